"""Check whatever system a user passes, and take its matrices.

`as_system` gives a StateSpace, and `realize` gives the `Realization` on which the numerical code
works. `build.py` has the way back.
"""

from __future__ import annotations

from typing import Any

import control
import numpy as np
from scipy import signal

from ...numerics.realization import Realization
from ...numerics.statespace.perturbed import Perturbed
from .matrices import real_array
from .source import Factors, with_source
from .transfer import realize_factors, realize_transfer


def as_system(sys: Any, name: str = "sys") -> control.StateSpace:
    """Check a system and return it as a StateSpace. `name` is the argument's, for error messages.

    A StateSpace, of any subclass, is returned as it is. A transfer function is realised, and the
    result keeps it as its source.
    """
    if isinstance(sys, signal.lti | signal.dlti):
        sys = _from_scipy(sys, name)
    if isinstance(sys, control.TransferFunction):
        model = realize_transfer(sys.num_list, sys.den_list, sample_time(sys), name)
        sys = with_source(plain_system(model, sys, name=sys.name), sys)
    if hasattr(type(sys), "_as_system"):  # an improper product, which says why it is none
        sys = sys._as_system()
    if not isinstance(sys, control.StateSpace):
        raise TypeError(
            f"{name} must be a StateSpace, a TransferFunction or a SciPy LTI system, not "
            f"{type(sys).__name__}: build one with control.ss(A, B, C, D) or controlmr.load(path)"
        )
    if sys.ninputs == 0 or sys.noutputs == 0:
        raise ValueError(f"{name} has no inputs or no outputs: give it at least one of each")
    for label, matrix in _matrices(sys).items():
        real_array(matrix, f"{name}.{label}")
    return sys


def _from_scipy(sys: Any, name: str) -> control.StateSpace:
    """Convert one of SciPy's systems. Zeros and poles are realised without forming polynomials."""
    dt = sys.dt or 0
    if isinstance(sys, signal.StateSpace):
        matrices = [real_array(getattr(sys, label), f"{name}.{label}") for label in "ABCD"]
        return control.StateSpace(*matrices, dt)
    if isinstance(sys, signal.ZerosPolesGain):
        model = realize_factors(sys.zeros, sys.poles, sys.gain, float(dt), name)
        given = Factors(np.array(sys.zeros), np.array(sys.poles), float(np.real(sys.gain)))
    else:
        rows = [[numerator] for numerator in np.atleast_2d(sys.num)]
        model = realize_transfer(rows, [[sys.den]] * len(rows), float(dt), name)
        given = control.tf(
            [[np.real(row[0])] for row in rows], [[np.real(sys.den)]] * len(rows), dt
        )
    return with_source(control.StateSpace(model.A, model.B, model.C, model.D, dt), given)


def _matrices(sys: control.StateSpace) -> dict[str, Any]:
    """Return the undelayed A, B, C and D by their attribute names."""
    A, C = ("A0", "C0") if hasattr(sys, "A0") else ("A", "C")
    return {label: getattr(sys, label) for label in (A, "B", C, "D")}


def sample_time(sys: Any) -> float:
    """Return the sample time: 0 in continuous time or if it is None, and 1 for `dt=True`."""
    return float(sys.dt or 0)


def realize(sys: control.StateSpace) -> Realization:
    """Return copies of a checked system's matrices. Of a family, they are the nominal ones."""
    A, B, C, D = (np.array(np.real(M), float, order="C") for M in _matrices(sys).values())
    n, (p, m) = sys.nstates, D.shape
    A, B, C = A.reshape(n, n), B.reshape(n, m), C.reshape(p, n)
    names = ("Ad", "Cd", "Bd", "Dd") if delays_inputs(sys) else ("Ad", "Cd")
    terms = {name: tuple(np.array(M, float) for M in getattr(sys, name, ())) for name in names}
    delays = tuple(map(float, getattr(sys, "delays", ())))
    return Realization(A, B, C, D, sample_time(sys), delays=delays, **terms)


def delays_inputs(sys: Any) -> bool:
    """Return whether a system has a Bd or a Dd that is not zero, or that is uncertain."""
    return any(np.any(M) for name in ("Bd", "Dd", "N4") for M in getattr(sys, name, ()))


def require_undelayed_inputs(sys: Any, function: str, remedy: str | None = None) -> None:
    """Raise if a system or a `Realization` has a Bd or a Dd, which `function` would ignore."""
    if delays_inputs(sys):
        raise ValueError(
            f"sys has dead time at its inputs (Bd or Dd), which {function} cannot handle: "
            + (remedy or "use hinf_reduce, or pass sys.pade(n)")
        )


def realize_family(sys: control.StateSpace) -> Perturbed:
    """Return the matrices of a plain, delay or norm-bounded system, with its uncertainty."""
    return sys._perturbed() if hasattr(sys, "_perturbed") else Perturbed.exact(realize(sys))


def state_space(model: Realization, dt: Any, **keywords: Any) -> control.StateSpace:
    """Return a StateSpace with copies of a realisation's A, B, C and D. Every state is kept."""
    matrices = model.A, model.B, model.C, model.D
    return control.StateSpace(*matrices, dt, remove_useless_states=False, **keywords)


def plain_system(model: Realization, like: Any, **keywords: Any) -> control.StateSpace:
    """Return the `state_space` of a realisation, with the time base and signal names of `like`."""
    return state_space(model, **signals(like) | keywords)


def signals(like: Any) -> dict[str, Any]:
    """Return the keywords that give a new system the time base and the signal names of `like`."""
    return {"dt": like.dt, **signal_names(like)}


def signal_names(like: Any, states: bool = False) -> dict[str, Any]:
    """Return the keywords for the names of the inputs and outputs, and if asked of the states."""
    names = {"inputs": like.input_labels, "outputs": like.output_labels}
    return names | ({"states": like.state_labels} if states and like.nstates else {})


def is_uncertain(sys: Any) -> bool:
    """Return whether a system stands for a family: a norm-bounded one, or a polytope."""
    return hasattr(sys, "nominal")


def require_fixed(sys: Any, function: str, name: str = "sys", needs: str = "") -> None:
    """Raise TypeError for a family, whose uncertainty a function would drop.

    Parameters
    ----------
    sys : LTI system
    function, name : str
        The function and its argument, for the message.
    needs : str, optional
        What the function uses that differs between the members, such as "modes".
    """
    if is_uncertain(sys):
        reason = f", since the members of a family have different {needs}" if needs else ""
        raise TypeError(
            f"{name} is uncertain, and {function} takes one fixed system{reason}: pass "
            f"{name}.nominal, or reduce it with hinf_reduce"
        )
