"""Draw plots from MATLAB's list of arguments: systems, each with a style, then frequencies."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import control
import numpy as np

from ..numerics.realization import Array
from ..numerics.warning import filtered
from ..systems.conversion.convert import as_system
from .habits import Function

_GRID = ("omega", "omega_limits", "omega_num")
_PHASE = ("deg", "initial_phase", "wrap_phase")


def curves(args: Sequence[Any]) -> tuple[list[Any], list[tuple[str, ...]], Sequence[Any]]:
    """Split arguments into the systems, the line style of each, and whatever follows them."""
    systems: list[Any] = []
    styles: list[tuple[str, ...]] = []
    rest = list(args)
    while rest:
        group = rest[0] if isinstance(rest[0], list | tuple) else [rest[0]]
        if group and all(isinstance(one, control.LTI) for one in group):
            systems += group
            styles += [()] * len(group)
        elif isinstance(rest[0], str) and systems:
            styles[-1] = (rest[0],)
        else:
            break
        del rest[0]
    if not systems:
        raise TypeError("the first argument must be a system, as in (G, Gr, 'r--')")
    return systems, [style or (f"C{k}",) for k, style in enumerate(styles)], rest


def _responses(
    compute: Function, args: Sequence[Any], keywords: dict[str, Any]
) -> tuple[Any, list[tuple[str, ...]]]:
    """Return the frequency responses of the systems on one grid, and their line styles."""
    systems, styles, rest = curves(args)
    if rest and isinstance(rest[-1], str):  # python-control's order: the style comes last
        rest, styles = rest[:-1], [(rest[-1],)] * len(styles)
    grid = {key: keywords[key] for key in (*_GRID, "Hz") if key in keywords}
    if len(rest) + ("omega" in grid) > 1:
        raise TypeError("after the systems and their line styles, pass only the frequencies")
    if rest and isinstance(rest[0], set):  # MATLAB's {wmin, wmax} is a set in Python
        return compute(systems, omega_limits=sorted(rest[0]), **grid), styles
    return compute(systems, *rest, **grid), styles


def _draw(plot: Function, responses: Any, styles: list[tuple[str, ...]], keywords: Any) -> Any:
    """Plot each response with its own style and label, in decibels unless the keywords differ."""
    settings = {"dB": True} | {key: keywords[key] for key in keywords if key not in _GRID}
    labels: Any = settings.get("label")
    for k, (response, style) in enumerate(zip(responses, styles, strict=True)):
        if np.ndim(labels) and len(labels) == len(styles):
            settings["label"] = labels[k]
        picture = plot(response, None, *style, **settings)
    return picture


def sigma(*args: Any, plot: bool = True, **keywords: Any) -> tuple[Array, Array]:
    """Plot the singular values of frequency responses.

    Parameters
    ----------
    *args
        Systems, each perhaps followed by a line style, and then the frequencies or
        ``{wmin, wmax}``, in rad/s.
    plot : bool
        False only returns the values.
    **keywords
        For `control.singular_values_plot`.

    Returns
    -------
    sv : ndarray
        Those of the first system, with one column for each frequency, largest first.
    w : ndarray

    Examples
    --------
    >>> from controlmr.matlab import sigma, tf
    >>> sv, w = sigma(tf(5, [1, 3]), [0.1, 4, 10], plot=False)
    >>> round(float(sv[0, 1]), 9)
    1.0
    """
    responses, styles = _responses(control.singular_values_response, args, keywords)
    if plot:
        _draw(control.singular_values_plot, responses, styles, keywords)
    return np.abs(responses[0].frdata[:, 0]), responses[0].omega


def bode(*args: Any, **keywords: Any) -> Any:
    """Draw Bode plots as `control.matlab.bode` does, also with line styles and ``{wmin, wmax}``.

    Parameters
    ----------
    *args
        As for `sigma`.
    **keywords
        For `control.bode_plot`.

    Returns
    -------
    mag, phase, omega : ndarray, or lists of them for several systems
        The phase is in radians, as from `control.matlab.bode`.

    Examples
    --------
    >>> from controlmr.matlab import bode, tf
    >>> mag, phase, omega = bode(tf(5, [1, 3]), "r--", [0.1, 4, 10])
    >>> round(float(mag[1]), 9)
    1.0
    """
    with filtered("ignore", FutureWarning):  # it warns of its own return value
        if not any(isinstance(arg, str | set) for arg in args) and "omega" not in keywords:
            return import_module("control.matlab").bode(*args, **keywords)
        plot = keywords.pop("plot", True)
        responses, styles = _responses(control.frequency_response, args, keywords)
        if plot:
            _draw(control.bode_plot, responses, styles, keywords)
        phase = {key: keywords[key] for key in _PHASE if key in keywords}
        return control.bode_plot(responses, plot=False, **phase)


def bodemag(*args: Any, **keywords: Any) -> control.ControlPlot:
    """Plot the magnitudes of frequency responses.

    Parameters
    ----------
    *args
        As for `sigma`.
    **keywords
        For `control.bode_plot`.

    Returns
    -------
    control.ControlPlot

    Examples
    --------
    >>> from controlmr.matlab import bodemag, tf
    >>> bodemag(tf(1, [1, 1]), tf(1, [1, 2]), "r--").axes.shape
    (1, 1)
    """
    responses, styles = _responses(control.frequency_response, args, keywords)
    return _draw(control.bode_plot, responses, styles, keywords | {"plot_phase": False})


def _overlay(name: str, draw: Function, args: Sequence[Any], keywords: dict[str, Any]) -> Any:
    """Draw several systems in their colours. One with no style goes to `control.matlab`."""
    if len(args) < 2 or not isinstance(args[1], control.LTI | str):
        return getattr(import_module("control.matlab"), name)(*args, **keywords)
    systems, styles, rest = curves(args)
    for k, (sys, (style,)) in enumerate(zip(systems, styles, strict=True)):
        colour = next((letter for letter in style if letter in "bgrcmykw"), f"C{k}")
        picture = draw(sys, *rest, **{"color": colour} | keywords)
    return picture


def nyquist(*args: Any, **keywords: Any) -> Any:
    """Draw the Nyquist plots of one or more systems, as in ``nyquist(G, Gr, "r")``.

    Parameters
    ----------
    *args
        Systems, each perhaps followed by a line style, and then the frequencies. Only the colour of
        a style is used, since dashes mark the negative frequencies.
    **keywords
        For `control.nyquist_plot`.

    Returns
    -------
    control.ControlPlot
        For one system with no style, the arrays that `control.matlab.nyquist` returns.

    Examples
    --------
    >>> from controlmr.matlab import nyquist, tf
    >>> nyquist(tf(1, [1, 1]), tf(1, [1, 2]), "r").axes.shape
    (1, 1)
    """
    return _overlay("nyquist", control.nyquist_plot, args, keywords)


def pzmap(*args: Any, **keywords: Any) -> Any:
    """Draw the poles and zeros of one or more systems, as in ``pzmap(G, Gr, "r")``.

    Parameters
    ----------
    *args
        Systems, each perhaps followed by a style, of which only the colour is used.
    **keywords
        For `control.pole_zero_plot`.

    Returns
    -------
    control.ControlPlot
        For one system with no style, the poles and zeros that `control.matlab.pzmap` returns.

    Examples
    --------
    >>> from controlmr.matlab import pzmap, tf
    >>> pzmap(tf(1, [1, 1]), tf(1, [1, 2]), "r").axes.shape
    (1, 1)
    """
    # python-control finds the zeros of several channels only in state space.
    is_matrix = [isinstance(x, control.TransferFunction) and not x.issiso() for x in args]
    args = tuple(as_system(x) if convert else x for x, convert in zip(args, is_matrix, strict=True))
    return _overlay("pzmap", control.pole_zero_plot, args, keywords)
