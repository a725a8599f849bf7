"""The error plot: the gains of both models, and the error against its bound and its floor.

Gains are plain ratios, not decibels, so that they can be read against the report's figures.
"""

from __future__ import annotations

from typing import Any

import control
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from ...numerics.frequency.response import gains, sampler
from ...numerics.realization import Array
from ...systems.conversion.convert import realize
from ...wording import Tested
from ..internals import internals
from .comparison import compared, shown_original
from .curves import DECADES, PlottedSamples, frequencies
from .panels import (
    ORIGINAL,
    POINTS,
    REDUCED,
    as_frequency,
    draw_gains,
    finished,
    frame_column,
    panels_for,
)

Drawn = tuple[Array, Array, str, str]
"""The frequencies, the responses, the style and the label of one model."""


def plot_error(report: Any, ax: Any) -> control.ControlPlot:
    """Draw the error plot. `ax` is None, one Axes for everything, or one for each panel."""
    pair, measure = compared(report), internals(report).measure
    omega = frequencies(pair.systems, span := pair.span(), measure, report.peak_omega)
    reduced: Drawn = omega, pair.reduced.at(omega), REDUCED, pair.reduced.label
    if is_sampled := isinstance(pair.original, PlottedSamples):
        omega, values = pair.original.omega, pair.original.values
        difference = values - pair.reduced.at(omega)
    else:
        values = pair.original.at(omega)
        difference = values - reduced[1] if report.factors is None else _of_factors(report, omega)
    models = (omega, values, POINTS if is_sampled else ORIGINAL, pair.original.label), reduced
    error = np.array([measure.gains(member, omega) for member in difference])
    if is_sampled and measure.is_weighted:  # only the samples that count have a weight
        error[:, ~np.isin(omega, measure.omega)] = np.nan

    with_phase = internals(report).find(Tested.NEGATIVE_IMAGINARY) is not None
    panels = panels_for(ax, 3 if with_phase else 2)
    if overlaid := len(panels) == 1:
        panels = [panels[0], panels[0], *([panels[0].twinx()] if with_phase else [])]
    _draw_models(panels[0], report, models)
    draw_error(panels[1], report, omega, error, "C3." if is_sampled else "C3-", overlaid)
    if with_phase:
        _draw_phase(panels[2], models, overlaid)
    frame_column(panels[:1] if overlaid else panels, span, report.band, pair.reduced.nominal.dt)
    name = f"{measure.kind} {report.norm} error".lstrip()
    title = f"{name} {report.error:.4g} at order {report.order}"
    panels[0].set_title(title[0].upper() + title[1:])
    return finished(list(dict.fromkeys(panels)))


def _of_factors(report: Any, omega: Array) -> Array:
    """Return the error of the coprime factors: that of [N; M] if right, and of [N, M] if left."""
    (N, M), (Nr, Mr) = ([sampler(realize(F))(omega) for F in pair] for pair in report.factors)
    side = internals(report).side
    return np.concatenate([N - Nr, M - Mr], axis=1 if side == "right" else 2)[None]


def _draw_models(panel: Axes, report: Any, models: tuple[Drawn, Drawn]) -> None:
    """Draw the gain of each model, and the level eps of a relative error."""
    for omega, values, style, label in models:
        draw_gains(panel, omega, np.array([*map(gains, values)]), style, label)
    if (divisor := internals(report).measure.divisor) and divisor.eps:
        label = f"eps {divisor.eps:.3g}"
        panel.axhline(divisor.eps, color="0.4", linewidth=1, label=label)
    panel.set_ylabel("Magnitude" if report.reduced.issiso() else "Largest singular value")
    low, high = panel.get_ylim()
    panel.set_ylim(max(low, 10.0**-DECADES * high), high)


def draw_error(
    panel: Axes, report: Any, omega: Array, error: Array, style: str, overlaid: bool
) -> None:
    """Draw the error against frequency, and for an H-infinity error its bound and its floor.

    Parameters
    ----------
    panel : Axes
    report : Report
    omega : ndarray
    error : ndarray
        With a row for each member of a family. The first is the nominal one.
    style : str
        A matplotlib format, such as "C3-".
    overlaid : bool
        Whether the panel also holds the gains, and so keeps their label.
    """
    name = f"{internals(report).measure.kind} error".lstrip()
    label = name if report.factors is None else "error of the coprime factors"
    label = f"nominal {name}" if len(error) > 1 else label
    if shown_original(report) is not report.original:
        label += " against the intermediate model"
    draw_gains(panel, omega, error, style, label)
    if not overlaid:
        panel.set_ylabel(name.capitalize())
    if report.norm != "H-infinity":
        return
    # One line for each level, broken between the intervals of the band.
    band = report.band or [(0.0, np.inf)]
    x = as_frequency(np.ravel([[*np.clip(ends, *omega[[0, -1]]), np.nan] for ends in band]))
    for line, level, dashes in (("bound", report.bound, "--"), ("floor", report.lower_bound, ":")):
        if level is not None and 0 < level < np.inf:
            panel.plot(x, np.full(len(x), level), f"k{dashes}", label=f"{line} {level:.4g}")
    if 0 < report.error < np.inf:
        low, high = panel.get_ylim()
        low = min(max(low, 1e-4 * report.error), report.error / 3)
        panel.set_ylim(low, 1.5 * max(high, report.error))


def _draw_phase(panel: Axes, models: tuple[Drawn, Drawn], overlaid: bool) -> None:
    """Draw where each model is negative imaginary.

    One channel is so where its phase lags by 0 to 180 degrees. For several, the curve is the least
    eigenvalue of j(G - G*), over twice the gain.
    """
    single = models[0][1].shape[2:] == (1, 1)
    for omega, (G, *_), style, _ in models:
        if single:
            curve = (np.angle(G[:, 0, 0], deg=True) + 270) % 360 - 270
            curve[1:][abs(np.diff(curve)) > 270] = np.nan  # no stroke across the wrap
        else:
            least = np.linalg.eigvalsh(0.5j * (G - G.conj().transpose(0, 2, 1)))[:, 0]
            curve = least / np.maximum(gains(G), np.finfo(float).tiny)
        panel.semilogx(
            as_frequency(omega), curve, style, markersize=3, alpha=0.4 if overlaid else 1
        )
    if single:
        panel.set(ylabel="Phase [deg]", ylim=(-270, 90))
        panel.yaxis.set_major_locator(MultipleLocator(90))
        allowed = (-180.0, 0.0)
    else:
        panel.set_yscale("symlog", linthresh=1e-3)
        panel.set(ylabel="Least eigenvalue of\nj(G - G*) / 2|G|", ylim=(-1.5, 1.5))
        allowed = (0.0, 1.5)
    if not overlaid:
        panel.axhspan(*allowed, color="C2", alpha=0.12, linewidth=0, label="negative imaginary")
