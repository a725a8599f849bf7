"""The axes, legends and labels of all figures, in the units of `control.config.defaults`."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import control
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from ...numerics.bands import Band
from ...numerics.realization import Array

ORIGINAL, REDUCED, POINTS = "C0-", "C1--", "C0."
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For a text that holds a user's names, in which a dollar sign is a dollar sign."""

_DEFAULTS = control.config.defaults
_CROWDED = 16  # panels, beyond which each has room for few ticks
_NAME_WIDTH = 20  # characters in a line of a signal's name, beside one of several panels


def panels_for(ax: Any, count: int) -> list[Axes]:
    """Return a column of `count` new panels, or the user's, which may be one for everything."""
    if ax is None:
        figure = plt.figure(figsize=(7, 2.4 + 1.7 * count), layout="constrained")
        return list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    return _given_panels(ax, {1, count})


def _given_panels(ax: Any, counts: set[int]) -> list[Axes]:
    """Check the argument `ax`, which must hold one of these numbers of panels."""
    panels = list(np.ravel(ax))
    if not all(isinstance(panel, Axes) for panel in panels):
        raise TypeError(f"ax must be a matplotlib Axes, or a sequence of them; got {ax!r}")
    if len(panels) not in counts:
        choices = " or ".join(map(str, sorted(counts)))
        raise ValueError(f"ax holds {len(panels)} axes, and this plot takes {choices}")
    return panels


def grid_for(ax: Any, p: int, m: int, per_channel: int) -> Array:
    """Return a grid of panels for the channels of a system.

    Parameters
    ----------
    ax : Axes, sequence of Axes or None
        The user's panels, which the channels may have to share. None makes a new figure.
    p, m : int
        The numbers of outputs and inputs.
    per_channel : int
        The panels of one channel, which lie above each other.
    """
    if ax is None:
        return _new_grid(per_channel * p, m, share_rows=per_channel > 1)
    panels = _given_panels(ax, {1, per_channel, per_channel * p * m})
    return np.array(panels, object).reshape(-1, m if len(panels) > per_channel else 1)


def _new_grid(rows: int, columns: int, share_rows: bool) -> Array:
    """Make a figure with a grid of panels. Its margins are fixed, as a layout engine is slow."""
    gap = 0.18 if share_rows else 0.7  # inches, as are the rest
    left, right, bottom, top = 1.15, 0.25, 0.85, 0.75
    width = np.clip(3.0 * columns, 6.0, max(9.0, (1.25 + gap) * columns))
    height = np.clip(1.8 * rows, 3.6, max(7.2, 1.0 * rows))
    size = np.array([left + width + right, bottom + height + top])
    layout = {
        "left": left / size[0],
        "right": 1 - right / size[0],
        "bottom": bottom / size[1],
        "top": 1 - top / size[1],
        "wspace": gap / (width / columns - gap),
        "hspace": 0.16 / (height / rows - 0.16),
    }
    figure = plt.figure(figsize=tuple(size), layout="none")
    sharey: Any = "row" if share_rows else False
    return figure.subplots(
        rows, columns, sharex="col", sharey=sharey, squeeze=False, gridspec_kw=layout
    )


def name_channels(grid: Array, outputs: Sequence[str], inputs: Sequence[str]) -> None:
    """Write an input's name above each column, and an output's beside each row or pair of rows."""
    width = _NAME_WIDTH * (3 if len(outputs) == len(inputs) == 1 else 1)
    for panel, name in zip(grid[0], inputs, strict=True):
        panel.set_title(textwrap.fill(f"From {name}", width), **VERBATIM)
    rows = len(grid) // len(outputs)
    for panel, name in zip(grid[::rows, 0], outputs, strict=True):
        text = textwrap.fill(f"To {name}", width if rows > 1 else width * 2 // 3)
        if rows == 1:
            panel.set_ylabel(text, **VERBATIM)
            continue
        place = {"xycoords": (panel.yaxis.label, panel), "textcoords": "offset points"}
        look = {"rotation": 90, "ha": "right", "va": "center", "size": panel.yaxis.label.get_size()}
        panel.annotate(text, (0, -0.08), (-4, 0), **place, **look, **VERBATIM)


def _thin_ticks(grid: Array) -> None:
    """Use fewer ticks if there are many panels."""
    if grid.size <= _CROWDED:
        return
    for axis in (axis for panel in grid.flat for axis in (panel.xaxis, panel.yaxis)):
        axis.set_minor_locator(NullLocator())
        if axis.get_scale() == "log":
            axis.set_major_locator(LogLocator(numticks=4))
        elif axis.isDefault_majloc:
            axis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))


def draw_legend(owner: Any, panels: Iterable[Axes], **look: Any) -> Any:
    """Draw a legend on a panel or a figure, with each label once. Return None if there are none."""
    pairs = (zip(*panel.get_legend_handles_labels(), strict=True) for panel in panels)
    entries = {label: artist for pair in pairs for artist, label in pair}
    return owner.legend(entries.values(), entries, **look) if entries else None


def finished(panels: Sequence[Axes]) -> control.ControlPlot:
    """Give each panel of a column its own legend, and return the plot."""
    legends = np.empty((len(panels), 1), object)
    for k, panel in enumerate(panels):
        legends[k, 0] = draw_legend(panel, [panel], loc="best", fontsize="small")
    return control_plot(np.array(panels, object)[:, None], legends)


def finished_grid(grid: Array, title: str, own_figure: bool) -> control.ControlPlot:
    """Give a grid of panels one legend and a title, and return the plot.

    A figure of the user's may hold other plots, so there the title goes on a panel.
    """
    _thin_ticks(grid)
    corner = grid[0, -1]
    if not own_figure:
        if not corner.get_title():
            corner.set_title(title)
        return control_plot(grid, draw_legend(corner, grid.flat, fontsize="small"))
    figure = corner.figure
    figure.align_ylabels(grid[:, 0])
    figure.suptitle(title, y=1 - 0.1 / figure.get_figheight())
    look = {"loc": "lower center", "ncols": 4, "fontsize": "small", "frameon": False}
    return control_plot(grid, draw_legend(figure, grid.flat, **look))


def control_plot(grid: Array, legend: Any) -> control.ControlPlot:
    """Collect the panels and their lines in the object that python-control's plots return."""
    lines = np.empty(grid.shape, object)
    for index, panel in np.ndenumerate(grid):
        lines[index] = list(panel.get_lines())
        if _DEFAULTS["freqplot.grid"]:
            panel.grid(True, alpha=0.3)
    return control.ControlPlot(lines, grid, grid[0, 0].figure, legend)


def draw_family(panel: Axes, x: Array, family: Array, style: str, label: str, **look: Any) -> None:
    """Draw the first of some curves, and shade the range of all if there are more.

    Parameters
    ----------
    panel : Axes
    x : ndarray
    family : ndarray
        With one curve in each row.
    style, label : str
        The matplotlib format and the legend's text for the first curve.
    **look
        More keywords for `Axes.plot`.
    """
    panel.plot(x, family[0], style, label=label, markersize=3, **look)
    if len(family) > 1:
        low, high = np.fmin.reduce(family), np.fmax.reduce(family)
        spread: dict[str, Any] = {"color": style[:2], "alpha": 0.25, "linewidth": 0}
        spread["step"] = "post" if look.get("drawstyle") == "steps-post" else None
        panel.fill_between(x, low, high, label="range of sampled uncertainty", **spread)


def as_frequency(omega: Any) -> Array:
    """Convert rad/s to the unit that python-control's defaults ask for."""
    return np.divide(omega, 2 * np.pi if _DEFAULTS["freqplot.Hz"] else 1.0)


def frequency_label() -> str:
    units = "Hz" if _DEFAULTS["freqplot.Hz"] else "rad/s"
    return str(_DEFAULTS["freqplot.freq_label"]).format(units=units)


def draw_gains(
    panel: Axes, omega: Array, family: Array, style: str, label: str, decibels: bool = False
) -> None:
    """Draw gains against frequency, on logarithmic scales. A gain of 0 leaves a gap.

    Parameters
    ----------
    panel : Axes
    omega : ndarray
        In rad/s.
    family, style, label
        As for `draw_family`.
    decibels : bool
        Show dB on a linear scale.
    """
    if panel.get_xscale() != "log":
        panel.set_xscale("log")
    if panel.get_yscale() != (scale := "linear" if decibels else "log"):
        panel.set_yscale(scale)
    family = np.where(family > 0, family, np.nan)
    family = 20 * np.log10(family) if decibels else family
    draw_family(panel, as_frequency(omega), family, style, label)


def draw_frequency_axis(panel: Axes, span: Sequence[float], band: Band | None, dt: float) -> None:
    """Set the limits of the frequency axis, shade the band, and mark the Nyquist frequency.

    Parameters
    ----------
    panel : Axes
    span : (low, high)
        In rad/s.
    band : tuple of (low, high) or None
    dt : float
        The sample time, or 0.
    """
    for ends in band or ():
        low, high = as_frequency(np.clip(ends, span[0], span[-1]))
        panel.axvspan(low, high, color="0.5", alpha=0.15, label="band", linewidth=0)
    if nyquist := dt > 0 and span[-1] * dt > 0.99 * np.pi:
        panel.axvline(float(as_frequency(np.pi / dt)), color="0.4", linewidth=1, label="Nyquist")
    panel.set_xlim(*as_frequency([span[0], span[-1] * (1.2 if nyquist else 1)]))


def frame_column(panels: list[Axes], span: Sequence[float], band: Band | None, dt: float) -> None:
    """Apply `draw_frequency_axis` to each of a column of panels, and label the last.

    Parameters
    ----------
    panels : list of Axes
    span, band, dt
        As for `draw_frequency_axis`.
    """
    for panel in panels:
        draw_frequency_axis(panel, span, band, dt)
    panels[-1].set_xlabel(frequency_label())
