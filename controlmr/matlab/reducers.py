"""Call the reducers with MATLAB's options, and return its info struct with the model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import control
import numpy as np

import controlmr as mr

from ..numerics.poles.split import split_poles
from ..numerics.realization import Realization
from ..numerics.warning import warn
from ..systems.build import build
from ..systems.conversion.convert import as_system, realize, signal_names, state_space
from ..systems.conversion.matrices import real_array
from .habits import number, pairs, word

_SELECTIONS = "elim_inputs elim_outputs keep_states keep_inputs keep_outputs warn_unstable".split()  # noqa: SIM905


class Info(SimpleNamespace):
    """MATLAB's struct: ``info.HSV`` or ``info["HSV"]``. It also has the fields of its `report`."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(vars(self).get("report"), name):
            raise AttributeError(f"info has no field {name!r}; it has {', '.join(vars(self))}")
        return getattr(self.report, name)

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)


class Reduced(tuple):
    """The pair of a model and its info. If it is used as the model, the error says what to write.

    MATLAB drops the results that a caller does not ask for, and Python does not.
    """

    _REMEDY = "this is the pair (Gr, info), which Python returns whole: write Gr, _ = ..."

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(self._REMEDY)

    def _misused(self, *_: Any) -> Any:
        raise TypeError(self._REMEDY)

    __neg__ = __sub__ = __rsub__ = __call__ = _misused


def balredOptions(*options: Any, **named: Any) -> dict[str, Any]:
    """Collect MATLAB's options for `balred`. With them it matches the DC gain by default.

    Parameters
    ----------
    *options
        Pairs of a key and a value: ``"StateProjection"`` or ``"StateElimMethod"`` (``"MatchDC"``
        or ``"Truncate"``), ``"ErrorBound"`` (``"absolute"`` or ``"relative"``),
        ``"FreqIntervals"`` and ``"Offset"``.
    **named
        The same keys, as keywords.

    Returns
    -------
    dict

    Examples
    --------
    >>> from controlmr.matlab import balred, balredOptions, tf
    >>> options = balredOptions("StateProjection", "Truncate")
    >>> balred(tf(6, [1, 6, 11, 6]), 2, options).D
    array([[0.]])
    """
    keys = ("StateProjection", "StateElimMethod", "ErrorBound", "FreqIntervals", "Offset")
    return pairs(options, named, keys)


def balred(sys: Any, orders: Any = None, *args: Any, **keywords: Any) -> Any:
    """Reduce a system by balanced truncation, with MATLAB's options or those of controlmr.

    Write ``Gr = balred(G, r)``, or ``Gr, info = balred(G, r, full_output=True)``.

    Parameters
    ----------
    sys : LTI system
        The system to reduce.
    orders : int or sequence of int
        The number of states to keep.
    *args, **keywords
        For `controlmr.balred`; or the result of `balredOptions`, or its pairs.

    Returns
    -------
    StateSpace or list of StateSpace
        With ``full_output=True``, also the report.

    Examples
    --------
    >>> from controlmr.matlab import balred, tf
    >>> round(float(balred(tf(6, [1, 6, 11, 6]), 2, "MatchDC").dcgain()), 9)
    1.0
    """
    if orders is None and keywords.get("tol") is None:
        raise ValueError(
            "pass orders or tol. For the info of balred(G), write hsvd(G) or hsvplot(G)"
        )
    named = {key: keywords.pop(key) for key in list(keywords) if key[0].isupper()}
    if args and isinstance(args[0], dict):
        chosen = balredOptions(*args[1:], **args[0] | named)
    elif named or (len(args) > 1 and str(args[0]).lower() not in ("matchdc", "truncate", "hankel")):
        chosen = balredOptions(*args, **named)
    else:
        return mr.balred(sys, orders, *args, **keywords)
    method = chosen.get("StateProjection", chosen.get("StateElimMethod", "MatchDC"))
    settings: dict[str, Any] = {
        "method": word(method, "StateProjection", ("MatchDC", "Truncate")),
        "band": chosen.get("FreqIntervals"),
    }
    error = word(chosen.get("ErrorBound", "absolute"), "ErrorBound", ("absolute", "relative"))
    settings["relative"] = error == "relative"
    if "Offset" in chosen:
        settings |= offset_as_alpha(chosen["Offset"], sys)
    return mr.balred(sys, orders, **settings | keywords)


def offset_as_alpha(offset: Any, sys: Any) -> dict[str, float]:
    """Convert MATLAB's `Offset`, a distance from the stability boundary, to the keyword `alpha`.

    `alpha` is the real part, or in discrete time the modulus, from which poles are kept.
    """
    is_discrete = bool(getattr(sys, "dt", 0) or getattr(sys, "sampling_time", 0))
    return {"alpha": is_discrete - number(offset, "Offset")}


def modred(
    sys: Any, elim_states: Any = None, method: str = "matchdc", *args: Any, **keywords: Any
) -> Any:
    """Eliminate states as `control.modred` does, also by a mask such as ``g < 1e-3``.

    It keeps the sample time and the signal names, and matches the DC gain in discrete time too.

    Parameters
    ----------
    sys : StateSpace
        Usually from `balreal`.
    elim_states : sequence of int or of bool
        The states to remove. Their numbers start at 0.
    method : {"MatchDC", "Truncate"}
        Hold them at their steady state, or drop them.
    *args, **keywords
        For `control.modred`.

    Returns
    -------
    StateSpace

    Examples
    --------
    >>> from controlmr.matlab import balreal, modred, tf
    >>> sysb, g, T, Ti = balreal(tf(6, [1, 6, 11, 6]))
    >>> modred(sysb, g < 0.05, "MatchDC").nstates
    2
    """
    if np.asarray(elim_states).dtype == bool:
        elim_states = np.flatnonzero(elim_states).tolist()
    method = word(method, "method", ("MatchDC", "Truncate"))
    if not isinstance(sys, control.StateSpace):
        raise TypeError(f"sys must be a StateSpace, such as from balreal; got {type(sys).__name__}")
    sys = control.ss(sys)  # which refuses delays, and warns that uncertainty is dropped
    keywords |= zip(_SELECTIONS, args, strict=False)
    if keywords.pop("warn_unstable", True) and not mr.is_stable(sys):
        warn("sys is unstable, so the model may be far from it: balred keeps unstable poles")
    # A discrete system's steady state is that of the continuous one with A - I.
    shift = float(sys.isdtime(strict=True) and method == "matchdc")
    labels = signal_names(sys, states=True)
    shifted = state_space(_shifted(sys, -shift), 0, **labels)
    small = control.modred(shifted, elim_states, method, warn_unstable=False, **keywords)
    names = {kind: _kept(labels[kind], kind, keywords) for kind in ("inputs", "outputs")}
    return state_space(_shifted(small, shift), sys.dt, **names)


def _shifted(sys: control.StateSpace, shift: float) -> Realization:
    """Return the system's matrices with A + shift I in place of A."""
    return Realization(sys.A + shift * np.eye(sys.nstates), sys.B, sys.C, sys.D)


def _kept(labels: list[str], kind: str, keywords: dict[str, Any]) -> list[str]:
    """Return the names of the inputs or outputs that `control.modred` keeps.

    They are found by applying the same selection to a static gain whose entries are their numbers.
    """
    count = len(labels)
    numbers = np.arange(count).reshape((1, count) if kind == "inputs" else (count, 1))
    own = {key: value for key, value in keywords.items() if key.endswith(kind)}
    kept = control.modred(control.ss([], [], [], numbers, **{kind: labels}), **own).D
    return [labels[int(place)] for place in kept.ravel()]


def hankelmr(G: Any, *options: Any, **named: Any) -> tuple[Any, Info]:
    """Reduce a system by optimal Hankel-norm approximation. The unstable part is kept.

    Parameters
    ----------
    G : LTI system
        The system to reduce.
    *options
        The order or a sequence of orders, then pairs of a key and a value: ``"MaxError"`` (a
        number or a sequence, which overrides the order), ``"Order"``, ``"Display"`` and
        ``"Weights"``. As in MATLAB, the weights ``[Wout, Win]`` divide the error, which becomes
        inv(Wout) (G - Gred) inv(Win): a small weight asks for a small error.
    **named
        The same keys, as keywords.

    Returns
    -------
    Gred : StateSpace or list of StateSpace
    redinfo : Info
        ``ErrorBound`` (one for each order), ``StabSV``, ``UnstabSV`` and the ``report``.

    Examples
    --------
    >>> from controlmr.matlab import hankelmr, tf
    >>> G = tf([1, 8, 19, 13], [1, 6, 11, 6])
    >>> Gred, redinfo = hankelmr(G, "MaxError", 0.02)
    >>> Gred.nstates < 3, redinfo.ErrorBound < 0.02
    (True, True)
    """
    return _by_singular_values(G, options, named, method="hankel")


def balancmr(G: Any, *options: Any, **named: Any) -> tuple[Any, Info]:
    """Reduce a system by balanced truncation. The unstable part is kept.

    Parameters
    ----------
    G : LTI system
        The system to reduce.
    *options
        The order or a sequence of orders, then pairs of a key and a value: ``"MaxError"`` (a
        number or a sequence, which overrides the order), ``"Order"``, ``"Display"`` and
        ``"Weights"``. As in MATLAB, the weights ``[Wout, Win]`` divide the error, which becomes
        inv(Wout) (G - Gred) inv(Win): a small weight asks for a small error.
    **named
        The same keys, as keywords.

    Returns
    -------
    Gred : StateSpace or list of StateSpace
    redinfo : Info
        ``ErrorBound`` (one for each order), ``StabSV``, ``UnstabSV`` and the ``report``.

    Examples
    --------
    >>> from controlmr.matlab import balancmr, tf
    >>> G = tf([1, 8, 19, 13], [1, 6, 11, 6])
    >>> Gred, redinfo = balancmr(G, "MaxError", 0.02)
    >>> Gred.nstates < 3, redinfo.ErrorBound < 0.02
    (True, True)
    """
    return _by_singular_values(G, options, named)


def bstmr(G: Any, *options: Any, **named: Any) -> tuple[Any, Info]:
    """Reduce a system by balanced stochastic truncation. The unstable part is kept.

    Parameters
    ----------
    G : LTI system
        The system to reduce.
    *options
        The order or a sequence of orders, then pairs of a key and a value: ``"MaxError"`` (a
        number or a sequence, which overrides the order), ``"Order"``, ``"Display"`` and
        ``"Weights"``. As in MATLAB, the weights ``[Wout, Win]`` divide the error, which becomes
        inv(Wout) (G - Gred) inv(Win): a small weight asks for a small error.
    **named
        The same keys, as keywords.

    Returns
    -------
    Gred : StateSpace or list of StateSpace
    redinfo : Info
        ``ErrorBound`` (one for each order), ``StabSV``, ``UnstabSV`` and the ``report``.

    Examples
    --------
    >>> from controlmr.matlab import bstmr, tf
    >>> G = tf([1, 8, 19, 13], [1, 6, 11, 6])
    >>> Gred, redinfo = bstmr(G, "MaxError", 0.02)
    >>> Gred.nstates < 3, redinfo.ErrorBound < 0.02
    (True, True)
    """
    return _by_singular_values(G, options, named, relative=True)


def _by_singular_values(G: Any, options: tuple, named: dict, **settings: Any) -> Reduced:
    """Run `controlmr.balred` with these settings and MATLAB's options, and add MATLAB's info."""
    chosen = _options(options, named, "Weights")
    weights = _inverse_weights(chosen.get("Weights", (1, 1)))
    Gred, report = run_by_order_or_error(partial(mr.balred, G, **settings, **weights), chosen)
    if chosen["Display"] == "on":
        mr.hsv_plot(G, relative=settings.get("relative", False), **weights)
    first = _first(report)
    stable = None if first.hsv is None else first.hsv[np.isfinite(first.hsv)]
    info = info_of(report, StabSV=stable, UnstabSV=_unstable_values(first.reduced))
    return Reduced((Gred, info))


def _inverse_weights(weights: Any) -> dict[str, Any]:
    """Invert MATLAB's weights, which divide the error, into controlmr's, which multiply it."""
    if not isinstance(weights, list | tuple) or len(weights) != 2:
        raise TypeError("Weights must be a list [Wout, Win], with 1 for a side that has no weight")
    inverses = {}
    for key, weight in zip(("output_weight", "input_weight"), weights, strict=True):
        if not isinstance(weight, control.LTI):
            gain = np.atleast_2d(real_array(weight, "Weights"))
            if gain.size == 0 or (gain.shape == (1, 1) and gain == 1):
                continue
            weight = control.ss([], [], [], gain, None)
        W = as_system(weight, "Weights")
        if getattr(W, "delays", ()) or np.linalg.matrix_rank(W.D) < max(W.shape):
            raise ValueError(
                "Weights divide the error, so each must be square and have an invertible "
                "feedthrough and no delay. For a weight that multiplies the error, write "
                f"balred(G, r, {key}=W)"
            )
        V = realize(W).inverse()
        inverses[key] = state_space(V, W.dt) if V.n else V.D
    return inverses


def _unstable_values(reduced: Any) -> Any:
    """Return the Hankel singular values of the unstable part's mirror image, G(-s) or G(1/z)."""
    unstable = split_poles(realize(reduced).at_zero_delay())[0]
    mirror = np.linalg.inv(unstable.A) if unstable.discrete else -np.eye(unstable.n)
    A, C = (mirror, unstable.C @ mirror) if unstable.discrete else (-unstable.A, unstable.C)
    return mr.hsvd(build(replace(unstable, A=A, B=mirror @ unstable.B, C=C), reduced))


def ncfmr(G: Any, *options: Any, **named: Any) -> tuple[Any, Info]:
    """Reduce a system, stable or not, by balanced truncation of its normalised coprime factors.

    Parameters
    ----------
    G : LTI system
        A plain or delay system.
    *options
        As for `hankelmr`, without ``"Weights"``. With no order and no ``"MaxError"``, only `info`
        is returned.
    **named
        The same keys, as keywords.

    Returns
    -------
    Gred : StateSpace, list of StateSpace or None
    info : Info
        ``GL``, the factors [M, N] with G = inv(M) N; their ``HSV``; ``ErrorBound``, whose entry r
        bounds the error of the factors at order r; and the ``report``.

    Examples
    --------
    >>> from controlmr.matlab import ncfmr, tf
    >>> Gred, info = ncfmr(tf(100, [1, 99, -100]), 1)
    >>> Gred.nstates, bool(info.error <= info.ErrorBound[1] * (1 + 1e-6))
    (1, True)
    """
    truncate = partial(mr.coprime_balred, G, side="left")
    # MATLAB takes an earlier info to save time; the result is the same without it.
    chosen = _options(tuple(option for option in options if not isinstance(option, Info)), named)
    Gred, report = (
        run_by_order_or_error(truncate, chosen) if chosen.keys() - {"Display"} else (None, None)
    )
    first = _first(report) if report else truncate(orders=0, full_output=True)[1]
    N, M = first.factors[0]
    left, right = realize(M), realize(N)
    both = replace(left, B=np.hstack([left.B, right.B]), D=np.hstack([left.D, right.D]))
    bounds = np.append(2 * np.cumsum(first.hsv[::-1])[::-1], 0.0)
    GL = build(both, M, inputs=both.m)
    if chosen["Display"] == "on":
        mr.hsv_plot(GL)
    return Reduced((Gred, Info(GL=GL, HSV=first.hsv, ErrorBound=bounds, report=report)))


def _options(options: tuple, named: dict, *more: str) -> dict[str, Any]:
    """Read the options that the Robust Control Toolbox's reducers share, and those in `more`."""
    if options and not isinstance(options[0], str):
        options = ("Order", *options)
    chosen = pairs(options, named, ("MaxError", "Order", "Display", *more))
    return chosen | {"Display": word(chosen.get("Display", "off"), "Display", ("on", "off"))}


def run_by_order_or_error(reducer: Callable[..., Any], chosen: dict[str, Any]) -> tuple[Any, Any]:
    """Call the reducer for `MaxError`, or else for `Order`, and return the model and its report.

    A sequence of errors or orders gives a list of models and a list of reports.
    """
    if np.ndim(chosen.get("MaxError", 0)):
        each = [reducer(tol=tol, full_output=True) for tol in chosen["MaxError"]]
        return [result[0] for result in each], [result[1] for result in each]
    if "MaxError" in chosen:
        return reducer(tol=chosen["MaxError"], full_output=True)
    if "Order" not in chosen:
        raise ValueError("pass an order or 'MaxError'; hsvplot(G) helps to choose one")
    return reducer(orders=chosen["Order"], full_output=True)


def _first(reports: Any) -> Any:
    return reports[0] if isinstance(reports, list) else reports


def info_of(report: Any, **fields: Any) -> Info:
    """Return the info struct of a report or of a list of reports, with these further fields."""
    bounds = np.array([one.bound for one in report]) if isinstance(report, list) else report.bound
    return Info(ErrorBound=bounds, **fields, report=report)


def controller_reduce(
    plant: Any, controller: Any, order: Any = None, *args: Any, **keywords: Any
) -> tuple[Any, Info]:
    """Reduce a controller in its loop, as in ``Kr, info = controller_reduce(P, K, order)``.

    Parameters
    ----------
    plant, controller : LTI system
        The loop.
    order : int or sequence of int
        The number of the controller's states to keep.
    *args, **keywords
        For `controlmr.controller_reduce`.

    Returns
    -------
    Kr : StateSpace or list of StateSpace
    info : Info
        ``ErrorBound`` (one for each order), ``HSV`` and the ``report``.

    Examples
    --------
    >>> from controlmr.matlab import controller_reduce, feedback, isstable, tf
    >>> P, K = tf(1, [1, -1]), tf([300, 600], [1, 25, 100])
    >>> Kr, info = controller_reduce(P, K, 1)
    >>> Kr.nstates, isstable(feedback(P * Kr, 1))
    (1, True)
    """
    return _run(partial(mr.controller_reduce, plant), controller, order, args, keywords)


def _run(reducer: Callable[..., Any], sys: Any, order: Any, args: tuple, keywords: dict) -> Reduced:
    """Call a reducer with ``full_output=True``, and return the model with its info struct."""
    orders = keywords.pop("orders", None) if order is None else order
    sysr, report = reducer(sys, orders, *args, **keywords | {"full_output": True})
    return Reduced((sysr, info_of(report, HSV=_first(report).hsv)))


def hinf_reduce(sys: Any, order: Any = None, *args: Any, **keywords: Any) -> tuple[Any, Info]:
    """Reduce a system by minimising the H-infinity norm of the error, and return (sysr, info).

    Parameters
    ----------
    sys : LTI system
        The system to reduce.
    order : int or sequence of int
        The number of states to keep.
    *args, **keywords
        For `controlmr.hinf_reduce`.

    Returns
    -------
    sysr : StateSpace or list of StateSpace
    info : Info
        ``ErrorBound`` (one for each order), ``HSV`` and the ``report``.

    Examples
    --------
    >>> import controlmr as mr
    >>> from controlmr.matlab import hinf_reduce
    >>> sysr, info = hinf_reduce(mr.gallery.heat_chain(5), 1)
    >>> sysr.nstates, info.error <= info.ErrorBound
    (1, True)
    """
    return _run(mr.hinf_reduce, sys, order, args, keywords)


def h2_reduce(sys: Any, order: Any = None, *args: Any, **keywords: Any) -> tuple[Any, Info]:
    """Reduce a system by minimising the H2 norm of the error, and return (sysr, info).

    Parameters
    ----------
    sys : LTI system
        The system to reduce.
    order : int or sequence of int
        The number of states to keep.
    *args, **keywords
        For `controlmr.h2_reduce`.

    Returns
    -------
    sysr : StateSpace or list of StateSpace
    info : Info
        ``ErrorBound`` (one for each order), ``HSV`` and the ``report``.

    Examples
    --------
    >>> import controlmr as mr
    >>> from controlmr.matlab import h2_reduce
    >>> sysr, info = h2_reduce(mr.gallery.heat_chain(5), 1)
    >>> sysr.nstates, info.error <= info.ErrorBound
    (1, True)
    """
    return _run(mr.h2_reduce, sys, order, args, keywords)


def positive_reduce(sys: Any, order: Any = None, *args: Any, **keywords: Any) -> tuple[Any, Info]:
    """Reduce a positive system to a smaller positive one, and return (sysr, info).

    Parameters
    ----------
    sys : LTI system
        The system to reduce.
    order : int or sequence of int
        The number of states to keep.
    *args, **keywords
        For `controlmr.positive_reduce`.

    Returns
    -------
    sysr : StateSpace or list of StateSpace
    info : Info
        ``ErrorBound`` (one for each order), ``HSV`` and the ``report``.

    Examples
    --------
    >>> import controlmr as mr
    >>> from controlmr.matlab import positive_reduce
    >>> sysr, info = positive_reduce(mr.gallery.heat_chain(5), 1)
    >>> sysr.nstates, info.error <= info.ErrorBound
    (1, True)
    """
    return _run(mr.positive_reduce, sys, order, args, keywords)


def ifni_reduce(sys: Any, order: Any = None, *args: Any, **keywords: Any) -> tuple[Any, Info]:
    """Reduce a system to one that is negative imaginary on a band, and return (sysr, info).

    Parameters
    ----------
    sys : LTI system
        The system to reduce.
    order : int or sequence of int
        The number of states to keep.
    *args, **keywords
        For `controlmr.ifni_reduce`.

    Returns
    -------
    sysr : StateSpace or list of StateSpace
    info : Info
        ``ErrorBound`` (one for each order), ``HSV`` and the ``report``.

    Examples
    --------
    >>> import controlmr as mr
    >>> from controlmr.matlab import ifni_reduce
    >>> sysr, info = ifni_reduce(mr.gallery.rlc_ladder(), 1, band=(2, 10))
    >>> sysr.nstates, info.error <= info.ErrorBound
    (1, True)
    """
    return _run(mr.ifni_reduce, sys, order, args, keywords)


def passive_reduce(sys: Any, order: Any = None, *args: Any, **keywords: Any) -> tuple[Any, Info]:
    """Reduce a system to a passive one, and return (sysr, info).

    Parameters
    ----------
    sys : LTI system
        The system to reduce.
    order : int or sequence of int
        The number of states to keep.
    *args, **keywords
        For `controlmr.passive_reduce`.

    Returns
    -------
    sysr : StateSpace or list of StateSpace
    info : Info
        ``ErrorBound`` (one for each order), ``HSV`` and the ``report``.

    Examples
    --------
    >>> import controlmr as mr
    >>> from controlmr.matlab import passive_reduce
    >>> sysr, info = passive_reduce(mr.gallery.passive_chain(4), 1)
    >>> sysr.nstates, info.error <= info.ErrorBound
    (1, True)
    """
    return _run(mr.passive_reduce, sys, order, args, keywords)


def modal_reduce(sys: Any, order: Any = None, *args: Any, **keywords: Any) -> tuple[Any, Info]:
    """Reduce a system by keeping some of its modes, and return (sysr, info).

    Parameters
    ----------
    sys : LTI system
        The system to reduce.
    order : int or sequence of int
        The number of states to keep.
    *args, **keywords
        For `controlmr.modal_reduce`.

    Returns
    -------
    sysr : StateSpace or list of StateSpace
    info : Info
        ``ErrorBound`` (one for each order), ``HSV`` and the ``report``.

    Examples
    --------
    >>> import controlmr as mr
    >>> from controlmr.matlab import modal_reduce
    >>> sysr, info = modal_reduce(mr.gallery.heat_chain(5), 1)
    >>> sysr.nstates, info.error <= info.ErrorBound
    (1, True)
    """
    return _run(mr.modal_reduce, sys, order, args, keywords)
