"""Draw the explorer's four panels. Each system's responses are computed only once."""

from __future__ import annotations

import textwrap
from typing import NamedTuple

import control
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from ...report.plots.bode import draw_bode, frame_bode
from ...report.plots.comparison import Comparison, compared, shown_original
from ...report.plots.curves import DECADES, Steps, Sweep
from ...report.plots.panels import VERBATIM, draw_legend, frequency_label
from ...report.plots.step import draw_step, step_title
from ...report.report import Report

_TITLE = 64  # characters that fit above a panel


class _Responses(NamedTuple):
    """The curves for one report.

    `span` is the range of frequencies, and `end` the final time. `sweeps` has the frequency
    responses of the original and the model, and `steps` a step response for each of `pair.systems`.
    """

    pair: Comparison
    span: tuple[float, float]
    end: float
    sweeps: tuple[Sweep, Sweep]
    steps: list[Steps]


class ExplorerView:
    """The panels: the error against the order, and one channel's step response and Bode plot."""

    def __init__(self, figure: Figure) -> None:
        margins = {"left": 0.085, "right": 0.98, "top": 0.9, "bottom": 0.29, "wspace": 0.22}
        halves = figure.add_gridspec(1, 2, **margins)
        left = halves[0].subgridspec(2, 1, hspace=0.55)
        right = halves[1].subgridspec(2, 1, hspace=0.08)
        self.orders, self.step = figure.add_subplot(left[0]), figure.add_subplot(left[1])
        self.magnitude = figure.add_subplot(right[0])
        self.phase = figure.add_subplot(right[1], sharex=self.magnitude)
        self.magnitude.tick_params(which="both", labelbottom=False)
        self._by_report: dict[Report, _Responses] = {}
        self._by_original: dict[int, _Responses] = {}  # by its id: the reports keep it alive
        self._channel: tuple[int, int] | None = None
        self.orders.set(yscale="log", xlabel="Order (number of states)")
        self.orders.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        self.step.set_xlabel(control.config.defaults["timeplot.time_label"])
        self.phase.set_xlabel(frequency_label())
        for panel in (self.orders, self.step, self.magnitude, self.phase):
            panel.grid(True, alpha=0.3)
        self._limits: dict[Axes, tuple[tuple[float, float], tuple[float, float]]] = {}

    def responses(self, report: Report) -> _Responses:
        """Return the curves for a report.

        The ranges of frequency and time are chosen for the original, so they do not change with the
        order.
        """
        if report in self._by_report:
            return self._by_report[report]
        pair, key = compared(report), id(shown_original(report))
        if earlier := self._by_original.get(key):
            span, sweep, steps = earlier.span, earlier.sweeps[0], earlier.steps[:-1]
            end = earlier.end if steps else pair.reduced.horizon
        else:
            span, end = pair.span(with_reduced=False), pair.systems[0].horizon
            sweep, steps = pair.original.sweep(span), [each.step(end) for each in pair.systems[:-1]]
        sweeps = sweep, pair.reduced.sweep(span)
        found = _Responses(pair, span, end, sweeps, [*steps, pair.reduced.step(end)])
        self._by_report[report] = self._by_original[key] = found
        return found

    def strongest_channel(self, report: Report) -> tuple[int, int]:
        """Return the output and the input between which the original has its highest gain."""
        peaks = np.nan_to_num(abs(self.responses(report).sweeps[0].values[0])).max(axis=0)
        i, j = np.unravel_index(peaks.argmax(), peaks.shape)
        return int(i), int(j)

    def draw_responses(self, report: Report, channel: tuple[int, int]) -> None:
        """Draw the step response and the Bode plot. A zoom is kept until the channel changes."""
        pair, span, _, sweeps, steps = self.responses(report)
        panels = self.step, self.magnitude, self.phase
        views = {panel: (panel.get_xlim(), panel.get_ylim()) for panel in panels}
        stays = channel == self._channel
        zoomed = {
            each: view for each, view in views.items() if stays and view != self._limits[each]
        }
        for panel in panels:
            _erase(panel)
        draw_step(self.step, pair, steps, channel)
        draw_bode(self.magnitude, self.phase, pair, sweeps, channel)
        frame_bode(self.magnitude, self.phase, pair, span)
        self._limits = {panel: (panel.get_xlim(), panel.get_ylim()) for panel in panels}
        self._channel = channel
        for panel, (xlim, ylim) in zoomed.items():
            panel.set(xlim=xlim, ylim=ylim)
        _thin_out(self.magnitude)  # the phase shares its frequencies
        names = f"from {pair.inputs[channel[1]]} to {pair.outputs[channel[0]]}"
        self.magnitude.set_title(
            textwrap.fill(f"{pair.title('Bode plot')} {names}", _TITLE), **VERBATIM
        )
        self.step.set(title=step_title(pair), ylabel="Output")
        draw_legend(self.magnitude, [self.magnitude], loc="lower left")

    def draw_orders(self, reports: dict[int, Report], order: int, highest: int) -> None:
        """Draw the errors found so far, and the Hankel singular values if the method has them."""
        panel, hsv = self.orders, reports[order].hsv
        _erase(panel)
        values = np.zeros(0) if hsv is None else hsv[: highest + 1]
        bars = np.flatnonzero(np.isfinite(values) & (values > 0))
        errors, bounds = (
            np.array([getattr(each, name) or np.nan for each in reports.values()])
            for name in ("error", "bound")
        )
        shown = np.concatenate([values[bars], errors, bounds])
        shown = shown[np.isfinite(shown)] if np.isfinite(shown).any() else np.ones(1)
        low, high = max(shown.min(), 10.0**-DECADES * shown.max()) / 3, 3 * shown.max()
        if len(bars):
            width = float(np.clip(200 / (highest + 1), 1, 12))  # in points
            label = "Hankel singular value"
            panel.vlines(bars + 1, low, values[bars], linewidth=width, alpha=0.5, label=label)
        panel.plot(list(reports), errors, "C3o:", linewidth=0.8, markersize=4, label="error")
        if np.isfinite(bounds).any():
            panel.plot(list(reports), bounds, "k_", label="bound")
        panel.axvline(order, color="C1", linestyle="--")
        panel.set(xlim=(-0.6, highest + 0.6), ylim=(low, high), ylabel="Magnitude")
        panel.set_title(f"{'Hankel values and error' if len(bars) else 'Error'} against order")
        panel.legend(loc="upper right")
        _thin_out(panel)


def _thin_out(panel: Axes) -> None:
    """Remove the minor ticks of a wide logarithmic axis. They take half the time of a redraw."""
    for axis in (panel.xaxis, panel.yaxis):
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            axis.set_minor_locator(NullLocator() if high > 100 * low else LogLocator(subs="auto"))


def _erase(panel: Axes) -> None:
    """Remove the curves. `Axes.clear` would also remove the ticks, which are slow to make."""
    for artist in (*panel.lines, *panel.collections, *panel.patches):
        artist.remove()
    panel.relim()
    panel.set_autoscale_on(True)
