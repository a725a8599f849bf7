"""The Bode plot of both models: magnitude and phase, for each channel."""

from __future__ import annotations

from typing import Any

import control
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, MultipleLocator

from ...numerics.realization import Array
from .comparison import Comparison, compared
from .curves import DECADES, PlottedSamples, Sweep
from .panels import (
    ORIGINAL,
    POINTS,
    REDUCED,
    VERBATIM,
    as_frequency,
    draw_family,
    draw_frequency_axis,
    draw_gains,
    finished_grid,
    frequency_label,
    grid_for,
    name_channels,
)

_TURN = 2 * np.pi
_MOST_TURNS = 3  # of the phase of a delay, which falls without end and would flatten all else
_NARROWEST = 2.0  # the least ratio of the ends of a logarithmic axis that still has ticks to read


class _DegreeLocator(MaxNLocator):
    """Ticks at multiples of 45 degrees, unless the view is too narrow for them."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        if (width := abs(vmax - vmin)) < 90 or self.axis is None:
            return super().tick_values(vmin, vmax)
        count = np.clip(self.axis.get_tick_space(), 3, 8)
        step = 45 * 2 ** max(0, np.ceil(np.log2(width / count / 45)))
        return MultipleLocator(step).tick_values(vmin, vmax)


def plot_bode(report: Any, ax: Any) -> control.ControlPlot:
    """Draw both models. As in `control.bode_plot`, each output has a magnitude and a phase row."""
    pair = compared(report)
    span, p, m = pair.span(), len(pair.outputs), len(pair.inputs)
    sweeps = pair.original.sweep(span), pair.reduced.sweep(span)
    grid = grid_for(ax, p, m, per_channel=2)
    if overlaid := grid.size == 1:
        grid = np.vstack([grid, grid[0, 0].twinx()])
    rows, columns = len(grid) // 2, grid.shape[1]
    for i, j in np.ndindex(p, m):
        row, column = 2 * (i % rows), j % columns
        draw_bode(grid[row, column], grid[row + 1, column], pair, sweeps, (i, j))
    for i, j in np.ndindex(rows, columns):
        frame_bode(grid[2 * i, j], grid[2 * i + 1, j], pair, span, labelled=not j)
    if overlaid:
        for line in grid[1, 0].get_lines():
            line.set(alpha=0.4, label="_phase")
    for panel in grid[0 if overlaid else -1]:
        panel.set_xlabel(frequency_label())
    if overlaid and p == m == 1:
        grid[0, 0].set_title(f"From {pair.inputs[0]} to {pair.outputs[0]}", **VERBATIM)
    elif grid.shape == (2 * p, m):
        name_channels(grid, pair.outputs, pair.inputs)
    return finished_grid(grid, pair.title("Bode plot"), ax is None)


def draw_bode(
    magnitude: Axes,
    phase: Axes,
    pair: Comparison,
    sweeps: tuple[Sweep, Sweep],
    channel: tuple[int, int],
) -> None:
    """Draw the magnitude and the phase of one channel, for both models.

    Parameters
    ----------
    magnitude, phase : Axes
    pair : Comparison
    sweeps : (Sweep, Sweep)
        The responses of the original and of the reduced model.
    channel : (int, int)
        The output and the input.
    """
    styles = POINTS if isinstance(pair.original, PlottedSamples) else ORIGINAL, REDUCED
    labels = pair.original.label, pair.reduced.label
    phases = _aligned(pair, sweeps, channel)
    for sweep, angles, style, label in zip(sweeps, phases, styles, labels, strict=True):
        gain = abs(sweep.values[..., *channel])
        draw_gains(magnitude, sweep.omega, gain, style, label, _default("dB"))
        if _default("wrap_phase") is True:
            angles = angles - _TURN * np.round(angles[0] / _TURN)
        draw_family(phase, as_frequency(sweep.omega), angles * _per_radian(), style, label)


def _aligned(
    pair: Comparison, sweeps: tuple[Sweep, Sweep], channel: tuple[int, int]
) -> list[Array]:
    """Return both phases, shifted by whole turns to agree where the original's gain is greatest."""
    omega, nominal = sweeps[0].omega, sweeps[0].phase[0, :, *channel]
    if isinstance(pair.original, PlottedSamples) and len(pair.reduced.lags):
        # A dead time may turn the phase many times between samples: only the model tells how often.
        fitted = sweeps[1].phase[..., *channel]
        gaps = np.nan_to_num(nominal - np.interp(omega, sweeps[1].omega, fitted[0]))
        return [(nominal - _TURN * np.round(gaps / _TURN))[None], fitted]
    known = np.isfinite(nominal)
    if not known.any():
        return [sweep.phase[..., *channel] for sweep in sweeps]
    peak = (abs(sweeps[0].values[0, :, *channel]) * known * pair.measure.counts(omega)).argmax()
    # It starts between -225 and 135 degrees, so that -180 is not split by rounding.
    reference = nominal[peak] - _TURN * np.round(nominal[known][0] / _TURN + 1 / 8)
    phases = []
    for sweep in sweeps:
        angles = sweep.phase[..., *channel]
        gaps = angles[:, abs(sweep.omega - omega[peak]).argmin(), None] - reference
        phases.append(angles - _TURN * np.round(np.nan_to_num(gaps) / _TURN))
    return phases


def _default(name: str) -> Any:
    return control.config.defaults[f"freqplot.{name}"]


def _per_radian() -> float:
    return 180 / np.pi if _default("deg") else 1.0


def frame_bode(
    magnitude: Axes, phase: Axes, pair: Comparison, span: tuple[float, float], labelled: bool = True
) -> None:
    """Set the limits, ticks and labels of a pair of panels, after their curves are drawn.

    Parameters
    ----------
    magnitude, phase : Axes
    pair : Comparison
    span : (low, high)
        The frequencies to show, in rad/s.
    labelled : bool
        Whether the vertical axes get labels.
    """
    in_degrees = _default("deg")
    if phase.get_xscale() != "log":
        phase.set_xscale("log")
    for panel in (magnitude, phase):
        draw_frequency_axis(panel, span, pair.measure.band, pair.reduced.nominal.dt)
    limits, in_decibels = np.array(magnitude.get_ylim()), _default("dB")
    low, high = 10 ** (limits / 20) if in_decibels else limits
    if not _NARROWEST * low < high < 10.0**DECADES * low:
        limits = np.array([np.clip(low, 10.0**-DECADES * high, high / _NARROWEST), high])
        magnitude.set_ylim(*(20 * np.log10(limits) if in_decibels else limits))
    (low, high), turn = phase.get_ylim(), _TURN * _per_radian()
    if any(len(each.lags) for each in pair.systems) and high - low > (_MOST_TURNS + 0.5) * turn:
        row = phase.get_shared_y_axes().get_siblings(phase)
        top = max(each.dataLim.y1 for each in row)
        phase.set_ylim(top - _MOST_TURNS * turn, top + turn / 8)
    if in_degrees:
        phase.yaxis.set_major_locator(_DegreeLocator("auto", steps=[1, 2, 3, 5, 10]))
    if labelled:
        magnitude.set_ylabel(_default("magnitude_label") + (" [dB]" if in_decibels else ""))
        phase.set_ylabel(f"Phase [{'deg' if in_degrees else 'rad'}]")
