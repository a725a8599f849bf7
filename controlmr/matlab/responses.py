"""Compute time responses, with MATLAB's order of results."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

import control
import numpy as np

from ..analysis.simulation import (
    forced_response,
    impulse_response,
    initial_response,
    resolved_step_response,
    step_response,
)
from ..numerics.realization import Array
from .habits import Function, pairs
from .plots import curves

_ROWS = {"transpose": True, "return_x": True}  # time runs down the rows
_GRID = ("T", "timepts", "T_num", "timepts_num")
_THRESHOLDS = ("SettlingTimeThreshold", "RiseTimeLimits")


def _compares(draw: Callable[..., Any]) -> Callable[[Function], Function]:
    """Make a response function plot when it is given several systems or a line style.

    `draw` computes the responses to plot, for a call such as ``step(G, Gr, "r--")``.
    """

    def decorate(function: Function) -> Function:
        @wraps(function)
        def either(*args: Any, **keywords: Any) -> Any:
            if len(args) < 2 or not isinstance(args[1], control.LTI | str):
                return function(*args, **keywords)
            systems, styles, rest = curves(args)
            responses = draw(systems, *rest, **keywords)
            for response, style in zip(responses, styles, strict=True):
                picture = response.plot(*style, plot_inputs=False)
            return picture

        return either

    return decorate


@_compares(step_response)
def step(
    sys: Any, T: Any = None, input: int = 0, output: int | None = None, return_x: bool = False
) -> tuple[Array, ...]:
    """Compute the step response as `control.matlab.step` does, with exact delays.

    Write ``y, t = step(G)``, or ``y, t, x = step(G, return_x=True)``.
    With several systems, as in ``step(G, Gr, "r--")``, it draws them and returns the plot.

    Parameters
    ----------
    sys : LTI system
        A plain or delay system. An uncertain one gives its nominal response.
    T : array_like or float, optional
        The times, or the last of them.
    input : int
        The input to excite.
    output : int, optional
        The one output to return.
    return_x : bool
        Also return the states.

    Returns
    -------
    y, t : ndarray
        The outputs, with time along the first axis, and the times.
    x : ndarray
        With `return_x`.

    Examples
    --------
    >>> import numpy as np
    >>> from controlmr.matlab import delayss, step
    >>> y, t = step(delayss(-1, 1, 1, Ad=0.5, delay=2), np.linspace(0, 1, 11))
    >>> print(f"{y[-1]:.2f}")
    0.63
    """
    return _outputs_first(step_response(sys, T, input=input, output=output, **_ROWS), return_x)


@_compares(impulse_response)
def impulse(
    sys: Any, T: Any = None, input: int = 0, output: int | None = None, return_x: bool = False
) -> tuple[Array, ...]:
    """Compute the impulse response as `control.matlab.impulse` does, with exact delays.

    Write ``y, t = impulse(G)``, or ``y, t, x = impulse(G, return_x=True)``.
    With several systems, as in ``impulse(G, Gr, "r--")``, it draws them and returns the plot.

    Parameters
    ----------
    sys : LTI system
        A plain or delay system. An uncertain one gives its nominal response.
    T : array_like or float, optional
        The times, or the last of them.
    input : int
        The input to excite.
    output : int, optional
        The one output to return.
    return_x : bool
        Also return the states.

    Returns
    -------
    y, t : ndarray
        The outputs, with time along the first axis, and the times.
    x : ndarray
        With `return_x`.

    Examples
    --------
    >>> import numpy as np
    >>> from controlmr.matlab import delayss, impulse
    >>> y, t = impulse(delayss(-1, 1, 1, Ad=0.5, delay=2), np.linspace(0, 1, 11))
    >>> print(f"{y[-1]:.2f}")
    0.37
    """
    return _outputs_first(impulse_response(sys, T, input=input, output=output, **_ROWS), return_x)


def initial(
    sys: Any,
    T: Any = None,
    X0: Any = 0.0,
    input: int | None = None,
    output: int | None = None,
    return_x: bool = False,
) -> tuple[Array, ...]:
    """Compute the free response as `control.matlab.initial` does, with exact delays.

    Write ``y, t = initial(G, t, x0)``, or ``y, t, x = initial(G, t, x0, return_x=True)``.

    Parameters
    ----------
    sys : LTI system
        A plain or delay system. An uncertain one gives its nominal response.
    T : array_like or float, optional
        The times, or the last of them.
    X0 : array_like
        The initial state; see `controlmr.initial_response`.
    input : int
        Without effect, as in `control.matlab`.
    output : int, optional
        The one output to return.
    return_x : bool
        Also return the states.

    Returns
    -------
    y, t : ndarray
        The outputs, with time along the first axis, and the times.
    x : ndarray
        With `return_x`.

    Examples
    --------
    >>> import numpy as np
    >>> from controlmr.matlab import delayss, initial
    >>> y, t = initial(delayss(-1, 1, 1, Ad=0.5, delay=2), np.linspace(0, 1, 11), 3)
    >>> print(f"{y[0]:.2f}")
    3.00
    """
    n = getattr(sys, "nstates", None)
    no_state = np.ndim(X0) == 0 and X0 == 0
    if T is not None and np.size(T) == n and ((no_state and n > 1) or np.size(X0) not in (1, n)):
        raise ValueError(
            "initial takes the times before the state, as control.matlab does: write "
            "initial(G, t, x0), or initial(G, X0=x0)"
        )
    return _outputs_first(initial_response(sys, T, X0, output=output, **_ROWS), return_x)


@_compares(lambda systems, U, T=None: forced_response(systems, T, np.transpose(U)))
def lsim(sys: Any, U: Any = 0.0, T: Any = None, X0: Any = 0.0) -> tuple[Array, ...]:
    """Simulate the response to an input as `control.matlab.lsim` does, with exact delays.

    Write ``y, t, x = lsim(G, u, t)``, or ``y, *_ = lsim(G, u, t)``.
    With several systems, as in ``lsim(G, Gr, "r--", u, t)``, it draws them and returns the plot.

    Parameters
    ----------
    sys : LTI system
        A plain or delay system. An uncertain one gives its nominal response.
    U : array_like
        The input, with one row for each time.
    T : array_like
        Evenly spaced times.
    X0 : array_like
        The initial state; see `controlmr.forced_response`.

    Returns
    -------
    y, t, x : ndarray
        The outputs, the times and the states, with time along the first axis.

    Examples
    --------
    >>> import numpy as np
    >>> from controlmr.matlab import delayss, lsim
    >>> t = np.linspace(0, 1, 11)
    >>> y, t, x = lsim(delayss(-1, 1, 1, Ad=0.5, delay=2), np.ones(11), t)
    >>> print(f"{y[-1]:.2f}")
    0.63
    """
    return _outputs_first(forced_response(sys, T, U, X0, **_ROWS), True)


def stepinfo(sysdata: Any, *args: Any, **keywords: Any) -> Any:
    """Compute the rise time, settling time and overshoot of a step response, with exact delays.

    Parameters
    ----------
    sysdata : LTI system or array_like
        A plain or delay system, or a step response.
    *args, **keywords
        The times, and the other arguments of `control.matlab.stepinfo`. Pairs of a key and a value
        may follow: ``"SettlingTimeThreshold"`` and ``"RiseTimeLimits"``.

    Returns
    -------
    dict
        With several channels, a list for each output with one for each input.

    Examples
    --------
    >>> from controlmr.matlab import stepinfo, tf
    >>> round(stepinfo(tf(1, [1, 1], "InputDelay", 2))["SettlingTime"], 1)
    5.9
    """
    first_key = next((k for k, arg in enumerate(args) if isinstance(arg, str)), len(args))
    keywords |= zip(("T", "yfinal", *_THRESHOLDS), args[:first_key], strict=False)
    keywords |= pairs(args[first_key:], {}, _THRESHOLDS)
    if not getattr(sysdata, "delays", ()):
        return control.step_info(sysdata, **keywords)
    grid = {key: keywords.pop(key) for key in _GRID if key in keywords}
    final = keywords.pop("yfinal", keywords.pop("final_output", None))
    final = np.broadcast_to(np.real(sysdata.dcgain() if final is None else final), sysdata.shape)
    end = grid.get("T", grid.get("timepts"))
    if sysdata.dt or np.asarray(end).size > 1 or grid.get("T_num") or grid.get("timepts_num"):
        times, responses = step_response(sysdata, squeeze=False, **grid)
    else:
        margin = keywords.get("SettlingTimeThreshold", 0.02)
        shares = [*keywords.get("RiseTimeLimits", (0.1, 0.9)), 1 - margin, 1 + margin]
        times, responses = resolved_step_response(sysdata, end, final[..., None] * shares)
    # One channel at a time, and in a list: python-control asks whether yfinal is true.
    infos = [
        [
            control.step_info(y, times, yfinal=[value], **keywords)
            for y, value in zip(outputs, values, strict=True)
        ]
        for outputs, values in zip(responses, final, strict=True)
    ]
    return infos[0][0] if sysdata.issiso() else infos


def _outputs_first(response: Any, return_x: bool) -> tuple[Array, ...]:
    t, y, x = response
    return (y, t, x) if return_x else (y, t)
