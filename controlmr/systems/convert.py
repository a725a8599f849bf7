"""From whatever a user passes to checked matrices."""

from __future__ import annotations

from typing import Any

import control
import numpy as np
from scipy import signal

from ..numerics.realization import Realization
from ..numerics.statespace.perturbed import Perturbed
from .matrices import real_array
from .source import Factors, with_source
from .transfer import realize_factors, realize_transfer


def as_system(sys: Any, name: str = "sys") -> control.StateSpace:
    """Check a system and give it as a StateSpace. A subclass is returned as it is."""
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
    A, C = ("A0", "C0") if hasattr(sys, "A0") else ("A", "C")
    return {label: getattr(sys, label) for label in (A, "B", C, "D")}


def sample_time(sys: Any) -> float:
    """0 for continuous time or an unspecified time base, and 1 for `dt=True`."""
    return float(sys.dt or 0)


def realize(sys: control.StateSpace) -> Realization:
    """Copies of a checked system's matrices; the nominal ones if it is uncertain."""
    A, B, C, D = (np.array(np.real(M), float, order="C") for M in _matrices(sys).values())
    n, (p, m) = sys.nstates, D.shape
    A, B, C = A.reshape(n, n), B.reshape(n, m), C.reshape(p, n)
    names = ("Ad", "Cd", "Bd", "Dd") if delays_inputs(sys) else ("Ad", "Cd")
    terms = {name: tuple(np.array(M, float) for M in getattr(sys, name, ())) for name in names}
    delays = tuple(map(float, getattr(sys, "delays", ())))
    return Realization(A, B, C, D, sample_time(sys), delays=delays, **terms)


def delays_inputs(sys: Any) -> bool:
    """Whether a system has a Bd or a Dd that is not zero, or that is uncertain."""
    return any(np.any(M) for name in ("Bd", "Dd", "N4") for M in getattr(sys, name, ()))


def require_undelayed_inputs(sys: Any, function: str, remedy: str | None = None) -> None:
    """Refuse a system or a `Realization` whose Bd or Dd `function` would ignore."""
    if delays_inputs(sys):
        raise ValueError(
            f"sys has dead time at its inputs (Bd or Dd), which {function} cannot serve: "
            + (remedy or "use hinf_reduce, or pass sys.pade(n)")
        )


def realize_family(sys: control.StateSpace) -> Perturbed:
    """The matrices of a plain, delay or norm-bounded system, with its uncertainty."""
    return sys._perturbed() if hasattr(sys, "_perturbed") else Perturbed.exact(realize(sys))


def state_space(model: Realization, dt: Any, **keywords: Any) -> control.StateSpace:
    """The system of a realisation's A, B, C and D, with every state kept. It holds copies."""
    matrices = model.A, model.B, model.C, model.D
    return control.StateSpace(*matrices, dt, remove_useless_states=False, **keywords)


def plain_system(model: Realization, like: Any, **keywords: Any) -> control.StateSpace:
    """The `state_space` with the time base and signals of `like`."""
    return state_space(model, **signals(like) | keywords)


def signals(like: Any) -> dict[str, Any]:
    """The keywords that give another system this one's time base and signal names."""
    return {"dt": like.dt, **signal_names(like)}


def signal_names(like: Any, states: bool = False) -> dict[str, Any]:
    """The keywords for the names of its inputs and outputs, and if asked of any states."""
    names = {"inputs": like.input_labels, "outputs": like.output_labels}
    return names | ({"states": like.state_labels} if states and like.nstates else {})


def is_uncertain(sys: Any) -> bool:
    """Whether a system stands for a family: norm-bounded, or a polytope."""
    return hasattr(sys, "nominal")


def require_fixed(sys: Any, function: str, name: str = "sys", needs: str = "") -> None:
    """Refuse a family, since `function` would drop its uncertainty. It `needs` a member's own."""
    if is_uncertain(sys):
        reason = f", since the members of a family have different {needs}" * bool(needs)
        raise TypeError(
            f"{name} is uncertain, and {function} serves one fixed system{reason}: pass "
            f"{name}.nominal, or reduce it with hinf_reduce"
        )
