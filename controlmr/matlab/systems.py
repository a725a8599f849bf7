"""Build, sample and load systems with MATLAB's arguments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import control
import numpy as np

import controlmr as mr

from ..numerics.warning import warn
from ..systems.conversion.convert import as_system, plain_system, realize, signal_names
from ..systems.conversion.matrices import matrix
from ..systems.equations.sparse import DENSE_LIMIT
from ..systems.improper import is_improper
from ..systems.operators import StructuredStateSpace
from ..systems.sampling import sampled
from .connections import adopted
from .conversions import factored
from .habits import pairs, sample_time

_DELAYS = {"InputDelay": "input_delay", "OutputDelay": "output_delay", "IODelay": "io_delay"}
_NAMES = {"InputName": "inputs", "OutputName": "outputs", "StateName": "states", "Name": "name"}
_PROPERTIES = (*_DELAYS, *_NAMES, "Ts")


def _construct(name: str, count: int, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """Call python-control's constructor `name`, and apply MATLAB's properties to the result.

    `count` is the number of that constructor's arguments before the sample time.
    """
    first = next((k for k, arg in enumerate(args) if k and isinstance(arg, str)), len(args))
    named = {key: keywords.pop(key) for key in (*_PROPERTIES, "ioDelay") if key in keywords}
    chosen, args = pairs(args[first:], named, _PROPERTIES), args[:first]
    keywords |= {key: chosen[known] for known, key in _NAMES.items() if known in chosen}
    if "Ts" in chosen:
        keywords["dt"] = sample_time(chosen["Ts"])
    if name != "ss" and len(args) == 2 and isinstance(args[0], str) and args[0] == "z":
        args = ([1, 0], [1], args[1]) if name == "tf" else ([0], [], 1, args[1])
    if len(args) == count + 1:
        args = (*args[:-1], sample_time(args[-1]))
    if name == "ss" and len(args) == 1 and isinstance(args[0], mr.DelayStateSpace):
        sys = args[0].copy(name=args[0].name)
        sys.update_names(**keywords)
    elif name == "zpk" and len(args) == 1:
        sys = factored(args[0], **keywords)
    else:
        sys = adopted(getattr(control, name)(*args, **keywords))
    if name == "ss" and len(args) == 1 and isinstance(args[0], control.TransferFunction):
        sys = _with_exact_poles(sys, args[0])
    delays = {key: chosen[known] for known, key in _DELAYS.items() if known in chosen}
    return mr.delayed(sys, **delays) if delays else sys


def _with_exact_poles(converted: control.StateSpace, ratio: control.TransferFunction) -> Any:
    """Return python-control's realisation of `ratio`, or ours if that has lost digits.

    This is done only for a system that is not stable. There, a pole that the conversion has moved
    would not cancel in ``ss(G) - Gr``, and an integrator could become a stable pole.
    """
    exact = as_system(ratio)
    if exact.nstates != converted.nstates or mr.is_stable(exact):
        return converted
    sizes = np.abs(exact.poles() - bool(exact.dt))
    points = bool(exact.dt) + sizes[sizes > 0] * np.exp(0.7j)
    if np.allclose(converted(points), exact(points), rtol=1e-13, atol=0):
        return converted
    names = signal_names(converted, states=True)
    return plain_system(realize(exact), converted, name=converted.name, **names)


def ss(*args: Any, **keywords: Any) -> Any:
    """Build a state-space model, with MATLAB's properties.

    Parameters
    ----------
    *args
        A, B, C, D and perhaps a sample time; or one system to convert. A sample time of -1 is
        unspecified. Pairs of a key and a value may follow: ``"InputDelay"``, ``"OutputDelay"``,
        ``"IODelay"``, ``"InputName"``, ``"OutputName"``, ``"StateName"``, ``"Name"`` and ``"Ts"``.
    **keywords
        Those of `control.ss`, and the same keys.

    Returns
    -------
    LTI system
        With dead time, a `controlmr.DelayStateSpace`.

    Examples
    --------
    >>> from controlmr.matlab import ss
    >>> ss(-1, 1, 1, 0, "InputDelay", 2).delays
    (2.0,)
    """
    return _construct("ss", 4, args, keywords)


def tf(*args: Any, **keywords: Any) -> Any:
    """Build a transfer function, with MATLAB's properties.

    Parameters
    ----------
    *args
        The numerator, the denominator and perhaps a sample time; one system to convert; ``"s"``; or
        ``"z"`` and a sample time. A sample time of -1 is unspecified. Pairs of a key and a value
        may follow: ``"InputDelay"``, ``"OutputDelay"``, ``"IODelay"``, ``"InputName"``,
        ``"OutputName"``, ``"StateName"``, ``"Name"`` and ``"Ts"``.
    **keywords
        Those of `control.tf`, and the same keys.

    Returns
    -------
    LTI system
        With dead time, a `controlmr.DelayStateSpace`.

    Examples
    --------
    >>> from controlmr.matlab import tf
    >>> tf(1, [1, 1], "InputDelay", 2).delays
    (2.0,)
    """
    return _construct("tf", 2, args, keywords)


def zpk(*args: Any, **keywords: Any) -> Any:
    """Build a transfer function from its zeros, poles and gain, with MATLAB's properties.

    Parameters
    ----------
    *args
        The zeros, the poles, the gain and perhaps a sample time; one system to convert; ``"s"``; or
        ``"z"`` and a sample time. A sample time of -1 is unspecified. Pairs of a key and a value
        may follow: ``"InputDelay"``, ``"OutputDelay"``, ``"IODelay"``, ``"InputName"``,
        ``"OutputName"``, ``"StateName"``, ``"Name"`` and ``"Ts"``.
    **keywords
        Those of `control.zpk`, and the same keys.

    Returns
    -------
    LTI system
        With dead time, a `controlmr.DelayStateSpace`.

    Examples
    --------
    >>> from controlmr.matlab import zpk
    >>> zpk([], [-1], 1, "InputDelay", 2).delays
    (2.0,)
    """
    return _construct("zpk", 3, args, keywords)


def dss(
    A: Any, B: Any, C: Any, D: Any, E: Any, Ts: float = 0, *, sparse: bool | None = None
) -> Any:
    """Build the descriptor system E x' = A x + B u, with MATLAB's order of arguments.

    Parameters
    ----------
    A, B, C, D, E : array_like
        The matrices of E x' = A x + B u, y = C x + D u. An empty E is the identity, and an
        empty D is zero.
    Ts : float
        The sample time; -1 is unspecified.
    sparse : bool, optional
        Keep the matrices sparse. This is the default beyond 4,000 states.

    Returns
    -------
    StateSpace
        In explicit form, with the algebraic equations eliminated. If sparse, a pyMOR model, which
        every reducer accepts.

    Examples
    --------
    >>> from controlmr.matlab import dss
    >>> dss(-1, 1, 1, 0, 2).A
    array([[-0.5]])
    """
    D, E = (None if np.shape(M) in ((0,), (0, 0), (1, 0)) else M for M in (D, E))
    sparse = max(np.shape(A), default=1) > DENSE_LIMIT if sparse is None else sparse
    return mr.descriptor(E, A, B, C, D, dt=sample_time(Ts), sparse=sparse)


def pid(Kp: float, Ki: float = 0, Kd: float = 0, Tf: float = 0) -> Any:
    """Build the continuous-time PID controller Kp + Ki / s + Kd s / (Tf s + 1).

    Parameters
    ----------
    Kp, Ki, Kd : float
        The proportional, integral and derivative gains.
    Tf : float
        The time constant of the filter on the derivative.

    Returns
    -------
    StateSpace
        A derivative with no filter gives a TransferFunction. Both can multiply a plant with dead
        time from either side.

    Examples
    --------
    >>> from controlmr.matlab import pid
    >>> complex(pid(2, 1)(1j))
    (2-1j)
    """
    law = control.tf(Kp, 1, 0)
    if Ki:
        law += control.tf(Ki, [1, 0])
    if Kd:
        law += control.tf([Kd, 0], [Tf, 1])
    return adopted(law) if Kd and not Tf else as_system(law, "the controller")


def c2d(sysc: Any, Ts: float, method: str = "zoh", *args: Any, **keywords: Any) -> Any:
    """Convert a system to discrete time as `control.c2d` does, with "matched" for any class.

    Parameters
    ----------
    sysc : LTI system
        A continuous system. For one with dead time, see `controlmr.DelayStateSpace.sample`.
    Ts : float
        The sample time.
    method : str
        Such as ``"zoh"``, ``"foh"``, ``"Tustin"`` or ``"matched"``.
    *args, **keywords
        For `control.c2d`.

    Returns
    -------
    LTI system

    Examples
    --------
    >>> from controlmr.matlab import c2d, tf
    >>> c2d(tf(1, [1, 1]), 0.1, "Tustin").dt
    0.1
    """
    method, is_ratio = str(method).lower(), isinstance(sysc, control.TransferFunction)
    if is_ratio and not sysc.issiso():  # which python-control samples only as a StateSpace
        sysc, is_ratio = as_system(sysc, "sysc"), False
    if is_improper(sysc) and method in ("tustin", "bilinear"):  # as for an ideal PID controller
        result = 1 / control.c2d(1 / sysc, Ts, method, *args, **keywords)
        result.update_names(**signal_names(sysc))
        return adopted(result)
    if method != "matched" or isinstance(sysc, StructuredStateSpace) or is_improper(sysc):
        return adopted(control.c2d(sysc, Ts, method, *args, **keywords))
    # python-control matches only transfer functions, and gives NaN for an integrator.
    plain = as_system(sysc, "sysc")
    result = plain_system(sampled(realize(plain), Ts, method), plain, dt=Ts)
    result = adopted(control.tf(result)) if is_ratio else result
    keywords |= zip(("alpha", "prewarp_frequency", "name", "copy_names"), args, strict=False)
    if keywords.pop("prewarp_frequency", None) is not None:
        warn('prewarp_frequency is ignored: it belongs to "tustin"')
    result.update_names(**{k: v for k, v in keywords.items() if k not in ("alpha", "copy_names")})
    return result


def order(sys: Any) -> int:
    """Return the number of states of a system.

    Parameters
    ----------
    sys : LTI system
        A proper system.

    Returns
    -------
    int

    Examples
    --------
    >>> from controlmr.matlab import order, tf
    >>> order(tf(1, [1, 2, 1]))
    2
    """
    return as_system(sys).nstates


def exp(x: Any) -> Any:
    """Return the dead time ``exp(-T * s)``, where ``s = tf("s")``, or `numpy.exp` of numbers.

    Parameters
    ----------
    x : TransferFunction or array_like
        The exponent.

    Returns
    -------
    DelayStateSpace or ndarray

    Examples
    --------
    >>> from controlmr.matlab import exp, tf
    >>> s = tf("s")
    >>> (exp(-2 * s) / (5 * s + 1)).delays
    (2.0,)
    """
    if not isinstance(x, control.LTI):
        return np.exp(x)
    if isinstance(x, control.TransferFunction) and x.issiso() and not x.dt:
        num, den = x.num_list[0][0], x.den_list[0][0]
        if len(den) == 1 and len(num) <= 2 and not num[-1] and num[0] / den[0] <= 0:
            return mr.delayed(control.ss([], [], [], 1, 0), -num[0] / den[0])
    raise ValueError('exp of a system must be exp(-T * s), with s = tf("s") and T at least 0')


def pade(T: Any, n: int = 1, numdeg: int | None = None) -> Any:
    """Replace each delay of a system by a Pade approximant; for a number, `control.pade`.

    Parameters
    ----------
    T : LTI system or float
        The system, or a dead time.
    n : int
        The order of each approximant.
    numdeg : int, optional
        For a dead time only, the degree of the numerator.

    Returns
    -------
    LTI system or (num, den)

    Examples
    --------
    >>> from controlmr.matlab import pade, tf
    >>> pade(tf(1, [1, 1], "InputDelay", 2), 3).nstates
    4
    """
    if not isinstance(T, control.LTI):
        return control.pade(T, n, numdeg)
    if numdeg is not None:
        raise TypeError("numdeg goes with a dead time: write pade(G, n) for a system")
    return T.pade(n) if getattr(T, "delays", ()) else T


def load(path: Any, variables: Any = None, **keywords: Any) -> Any:
    """Load a model from a file, as in ``G = load("plant.mat")`` or ``load("plant.mat", "G")``.

    Parameters
    ----------
    path : str or path-like
        The file or folder.
    variables : str or dict, optional
        The name of the model in the file, or those of its matrices.
    **keywords
        For `controlmr.load`.

    Returns
    -------
    LTI system, or a list of them
        Nothing is put into the caller's workspace.

    Examples
    --------
    >>> import tempfile
    >>> from controlmr.matlab import load, save, ss
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(f"{folder}/lag", ss(-1, 1, 1, 0))
    ...     load(f"{folder}/lag").nstates
    1
    """
    return mr.load(path, variables=variables, **keywords)


def delayss(A: Any, B: Any, C: Any, D: Any = 0, *terms: Any, **keywords: Any) -> Any:
    """Build a state-space model with delayed states and inputs.

    Parameters
    ----------
    A, B, C, D : array_like
        The terms without delay.
    *terms
        ``delayterms`` or ``ts, delayterms``. As in MATLAB, each term is a dict with the keys
        ``delay`` and any of ``a``, ``b``, ``c`` and ``d``. ``ts=-1`` is unspecified.
    **keywords
        For `controlmr.DelayStateSpace`. ``Ad``, ``Bd`` and ``delay`` may stand in for `delayterms`.

    Returns
    -------
    DelayStateSpace

    Examples
    --------
    >>> from controlmr.matlab import delayss
    >>> delayss(-2, 1, 1, 0, [{"delay": 1.2, "a": -1}]).delays
    (1.2,)
    """
    if terms and isinstance(terms[0], Real):
        keywords, terms = dict(dt=sample_time(terms[0]), **keywords), terms[1:]
    if not terms:
        return mr.DelayStateSpace(A, B, C, D, **keywords)
    listed = terms[0] if isinstance(terms[0], list | tuple) else terms
    if not all(
        isinstance(t, Mapping) and {"delay"} <= set(t) <= {"delay", *"abcd"} for t in listed
    ):
        raise TypeError("delayterms must be a list of dicts with the key delay, and a, b, c or d")
    keywords["delay"] = [term["delay"] for term in listed]
    n = len(np.atleast_2d(A)) if np.size(A) else 0
    p, m = (np.size(C) // n, np.size(B) // n) if n else np.atleast_2d(D).shape
    for key, size in {"a": (n, n), "b": (n, m), "c": (p, n), "d": (p, m)}.items():
        keywords[f"{key.upper()}d"] = [
            matrix(term[key], key, *size) if np.any(term.get(key, 0)) else None for term in listed
        ]
    return mr.DelayStateSpace(A, B, C, D, **keywords)


def uss(A: Any, B: Any, C: Any, D: Any = 0, Ts: float | None = None, **keywords: Any) -> Any:
    """Build a state-space model with norm-bounded uncertainty.

    Parameters
    ----------
    A, B, C, D : array_like
        The nominal model.
    Ts : float, optional
        The sample time; -1 is unspecified.
    **keywords
        For `controlmr.UncertainStateSpace`: at least ``M1`` and ``N1``, with dA = M1 F N1.

    Returns
    -------
    UncertainStateSpace

    Examples
    --------
    >>> from controlmr.matlab import norm, uss
    >>> round(norm(uss(-2, 1, 1, M1=1, N1=1), "inf"), 4)
    1.0
    """
    time_base = {} if Ts is None else {"dt": sample_time(Ts)}
    return mr.UncertainStateSpace(A, B, C, D, **time_base, **keywords)


def psys(vertices: Sequence[Any], **keywords: Any) -> Any:
    """Build a polytope of state-space models from its vertices.

    Parameters
    ----------
    vertices : sequence of StateSpace
        The corners.
    **keywords
        For `controlmr.PolytopicStateSpace`.

    Returns
    -------
    PolytopicStateSpace

    Examples
    --------
    >>> from controlmr.matlab import psys, ss
    >>> psys([ss(-1, 1, 1, 0), ss(-3, 1, 1, 0)]).nominal.A
    array([[-2.]])
    """
    return mr.PolytopicStateSpace(vertices, **keywords)
