"""Compute time responses with the exact delays, as python-control's `TimeResponseData`.

A system without delays goes to python-control. One with delays is integrated by the method of
steps, in `delay/method_of_steps.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import control
import numpy as np

from ..numerics.delay.dead_time import loops
from ..numerics.delay.limits import is_singular
from ..numerics.delay.sampling import dominant_poles, krylov_surrogate
from ..numerics.frequency.grids import s_plane
from ..numerics.realization import Array, Realization
from ..numerics.statespace.scaling import equilibrated
from ..systems.conversion.convert import as_system, realize, signal_names
from ..systems.conversion.matrices import real_array
from ..systems.types import DenseSystem
from .delay.method_of_steps import simulate

_INTEGRATOR = 1e-13  # a root below this share of the fastest is at 0, and sets no time scale


def step_response(
    sys: DenseSystem | Sequence[DenseSystem] | None = None, *args: Any, **kwargs: Any
) -> control.TimeResponseData:
    """Compute the step response of a system, with exact delays, for each input in turn.

    Parameters
    ----------
    sys : LTI system or list of LTI systems
        Plain or with delays. An uncertain system responds as its nominal one.
    *args, **kwargs
        As for `control.step_response`. With a delay, the state before the first time is taken to be
        constant, and equal to the initial state, and the input to be zero.

    Returns
    -------
    control.TimeResponseData

    Examples
    --------
    >>> import controlmr as mr
    >>> lag = mr.DelayStateSpace(0, 1, 1, Ad=-1, delay=1)
    >>> mr.step_response(lag, [0, 1, 2]).outputs.round(6)
    array([0. , 1. , 1.5])
    """
    return _respond(control.step_response, sys, args, kwargs)


def impulse_response(
    sys: DenseSystem | Sequence[DenseSystem] | None = None, *args: Any, **kwargs: Any
) -> control.TimeResponseData:
    """Compute the impulse response of a system, with exact delays, for each input in turn.

    Parameters
    ----------
    sys : LTI system or list of LTI systems
        Plain or with delays. An uncertain system responds as its nominal one.
    *args, **kwargs
        As for `control.impulse_response`. With a delay, the state before the first time is taken to
        be constant, and equal to the initial state, and the input to be zero.

    Returns
    -------
    control.TimeResponseData

    Examples
    --------
    >>> import controlmr as mr
    >>> lag = mr.DelayStateSpace(0, 1, 1, Ad=-1, delay=1)
    >>> mr.impulse_response(lag, [0, 0.75, 1.5]).outputs.round(6)
    array([1. , 1. , 0.5])
    """
    return _respond(control.impulse_response, sys, args, kwargs)


def initial_response(
    sys: DenseSystem | Sequence[DenseSystem] | None = None, *args: Any, **kwargs: Any
) -> control.TimeResponseData:
    """Compute the response to an initial state and no input, with exact delays.

    Parameters
    ----------
    sys : LTI system or list of LTI systems
        Plain or with delays. An uncertain system responds as its nominal one.
    *args, **kwargs
        As for `control.initial_response`. With a delay, the state before the first time is taken to
        be constant, and equal to the initial state, and the input to be zero.

    Returns
    -------
    control.TimeResponseData

    Examples
    --------
    >>> import controlmr as mr
    >>> lag = mr.DelayStateSpace(0, 1, 1, Ad=-1, delay=1)
    >>> mr.initial_response(lag, [0, 0.25, 0.5], 1).outputs.round(6)
    array([1.  , 0.75, 0.5 ])
    """
    return _respond(control.initial_response, sys, args, kwargs)


def forced_response(
    sys: DenseSystem | Sequence[DenseSystem] | None = None, *args: Any, **kwargs: Any
) -> control.TimeResponseData:
    """Simulate a system with exact delays, for an input that is linear between its samples.

    Parameters
    ----------
    sys : LTI system or list of LTI systems
        Plain or with delays. An uncertain system responds as its nominal one.
    *args, **kwargs
        As for `control.forced_response`. With a delay, the state before the first time is taken to
        be constant, and equal to the initial state, and the input to be zero.

    Returns
    -------
    control.TimeResponseData

    Examples
    --------
    >>> import controlmr as mr
    >>> lag = mr.DelayStateSpace(0, 1, 1, Ad=-1, delay=1)
    >>> mr.forced_response(lag, [0, 0.5, 1], [0, 1, 2]).outputs.round(6)
    array([0.  , 0.25, 1.  ])
    """
    return _respond(control.forced_response, sys, args, kwargs)


def _respond(
    function: Callable[..., Any], sys: Any, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    """Compute the response that python-control's `function` would give, if it knew of delays.

    `function` is first called on a template that has the system's signals and no dynamics. That
    checks the arguments, and gives a result with the right shapes, labels, inputs and initial
    states. Its outputs and states are then replaced by the simulated ones.
    """
    if "sysdata" in kwargs:  # python-control's name
        if sys is not None:
            raise TypeError("the system was given twice: pass sys once")
        sys = kwargs.pop("sysdata")
    if isinstance(sys, list | tuple):
        responses = [_respond(function, one, args, dict(kwargs)) for one in sys]
        return control.TimeResponseList(responses)
    if not getattr(sys, "delays", ()):
        is_native = isinstance(sys, control.NonlinearIOSystem | control.TransferFunction)
        return function(sys if is_native else as_system(sys), *args, **kwargs)
    model = realize(as_system(sys))
    named = [kwargs.pop(name) for name in ("T", "timepts") if name in kwargs]
    if len(named) + bool(args) > 1:
        raise TypeError("the times were given twice: pass timepts once")
    times = (*args, *named, None)[0]
    if function is not control.forced_response:
        count = kwargs.pop("T_num", None) or kwargs.pop("timepts_num", None)
        times = _times(model, times, count)
    n = model.n
    D = np.abs([model.D, *model.Dd]).sum(axis=0)  # python-control warns of an impulse in it
    matrices = model.discrete * np.eye(n), 0 * model.B, model.C, D
    template = control.ss(*matrices, sys.dt, name=sys.name, **signal_names(sys, states=True))
    response = function(template, times, *args[1:], **kwargs)

    times = response.t
    if len(times) < 2 or (np.diff(times) <= 0).any():
        raise ValueError("timepts must hold at least two times, in increasing order")
    traces = response.y.size // (response.noutputs * len(times))
    start = response.x.reshape(n, traces, len(times))[..., 0] if n else np.zeros((0, traces))
    inputs, impulses = np.zeros((model.m, traces, len(times))), np.zeros((model.m, traces))
    if function is control.impulse_response and not model.discrete:
        driven = [sys.input_labels.index(label) for label in response.input_labels]
        impulses[driven, range(traces)] = 1
    elif response.u is not None:
        given = response.u.reshape(-1, traces, len(times))
        labels = sys.input_labels if len(given) == model.m else response.input_labels
        inputs[[sys.input_labels.index(label) for label in labels]] = given
    if sys.dt is True:
        model = replace(model, dt=float(times[1] - times[0]))
    states, outputs = simulate(model, times, inputs, start, impulses)
    rows = [sys.output_labels.index(label) for label in response.output_labels]
    response.y = outputs[rows].reshape(response.y.shape)
    if n:
        response.x = states.reshape(response.x.shape)
    return response


def resolved_step_response(sys: Any, end: float | None, levels: Array) -> tuple[Array, Array]:
    """Return times and the step responses of a continuous delay system, on an uneven grid.

    An even grid that spans a long dead time is too coarse for a rise time. This grid is fine after
    each delay. It is then refined round each channel's extremes, and round its first and last
    crossing of each level.

    Parameters
    ----------
    sys : DelayStateSpace
        The system.
    end : float or None
        The final time. By default it is long enough for the slowest root to decay.
    levels : ndarray of shape (outputs, inputs, count)
        The values whose crossings must be resolved.

    Returns
    -------
    times : ndarray
    outputs : ndarray of shape (outputs, inputs, times)
    """
    model = realize(as_system(sys))
    times, (duration, frequency) = _times(model, end, 50), _transient(model)
    transient = np.linspace(0, duration, max(200, int(4 * duration * frequency)))
    added = np.add.outer([0, *model.delays], transient).clip(max=times[-1])
    for _ in range(3):
        times = np.union1d(times, added)
        steps = np.repeat(np.eye(model.m)[..., None], len(times), axis=2)
        y = simulate(model, times, steps, np.zeros((model.n, model.m)), 0 * steps[..., 0])[1]
        crossed = np.diff(y[:, :, None] >= levels[..., None])
        first, last = crossed.argmax(axis=3), len(times) - 2 - crossed[..., ::-1].argmax(axis=3)
        extremes = np.add.outer([y.argmax(axis=2), y.argmin(axis=2)], [-1, 0])
        chosen = np.unique(np.append([first, last], extremes)).clip(0, len(times) - 2)
        added = np.linspace(times[chosen], times[chosen + 1], 32)
    return times, y


def _transient(model: Realization) -> tuple[float, float]:
    """Return seven time constants of the slowest characteristic root, and that root's modulus.

    A root with next to no damping counts as if its damping ratio were 0.01.
    """
    roots = equilibrated(loops(model))
    is_compressible = roots.delays and not is_singular(roots, complex(model.discrete))
    poles = s_plane(dominant_poles(krylov_surrogate(roots) if is_compressible else roots), model.dt)
    poles = poles[np.abs(poles) > _INTEGRATOR * np.abs(poles).max(initial=0.0)]
    longest = max(model.delays) * (model.dt or 1.0)
    slowest = poles[poles.real.argmax()] if len(poles) else complex(-1 / (longest or 1.0))
    rate = max(abs(slowest.real), abs(slowest) / 100) or 1 / (longest or 1.0)
    return 7 / rate, abs(slowest)


def _times(model: Realization, times: Any, count: int | None) -> Array:
    """Return the given times, or an even grid that shows the delays, the decay and the ringing."""
    if times is not None and np.size(times) > 1:
        return real_array(times, "timepts")
    duration, frequency = _transient(model)
    longest = max(model.delays) * (model.dt or 1.0)
    end = duration + 2 * longest if times is None else float(np.ravel(times)[0])
    if not 0 < end < np.inf:
        raise ValueError(
            f"timepts must be a positive final time, or an array of times; got {times}"
        )
    if model.discrete:
        return model.dt * np.arange(count or min(int(np.ceil(end / model.dt)), 100_000) + 1)
    return np.linspace(0, end, count or int(np.clip(4 * end * frequency, 400, 5000)))
