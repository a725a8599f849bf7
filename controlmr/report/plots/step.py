"""The step responses of both models, for each channel."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import control
import numpy as np
from matplotlib.axes import Axes

from .comparison import Comparison, compared
from .curves import Steps
from .panels import ORIGINAL, REDUCED, draw_family, finished_grid, grid_for, name_channels

_LONGEST = 3  # times the original's horizon: a slower tail of the reduced model is cut off


def plot_step(report: Any, ax: Any) -> control.ControlPlot:
    """Draw the step responses, with a row for each output and a column for each input."""
    pair = compared(report)
    p, m = len(pair.outputs), len(pair.inputs)
    horizons = [each.horizon for each in pair.systems]
    end = min(max(horizons), _LONGEST * horizons[0])
    steps = [each.step(end) for each in pair.systems]
    grid = grid_for(ax, p, m, per_channel=1)
    for i, j in np.ndindex(p, m):
        draw_step(grid[i % len(grid), j % grid.shape[1]], pair, steps, (i, j))
    for panel in grid[-1]:
        panel.set_xlabel(control.config.defaults["timeplot.time_label"])
    if grid.shape == (p, m):
        name_channels(grid, pair.outputs, pair.inputs)
    else:
        grid[0, 0].set_ylabel("Outputs")
    return finished_grid(grid, step_title(pair), ax is None)


def step_title(pair: Comparison) -> str:
    title = pair.title("step response")
    return title if len(pair.systems) > 1 else f"{title} (samples have none)"


def draw_step(
    panel: Axes, pair: Comparison, steps: Sequence[Steps], channel: tuple[int, int]
) -> None:
    """Draw the step responses of one channel.

    Parameters
    ----------
    panel : Axes
    pair : Comparison
    steps : sequence of Steps
        The responses of each of `pair.systems`.
    channel : (int, int)
        The output and the input.
    """
    for system, (times, outputs) in zip(pair.systems, steps, strict=True):
        style = REDUCED if system is pair.reduced else ORIGINAL
        held = "steps-post" if times[1] == system.nominal.dt else "default"
        draw_family(panel, times, outputs[..., *channel], style, system.label, drawstyle=held)
    panel.set_xlim(0, min(times[-1] for times, _ in steps))
    panel.yaxis.set_major_formatter("{x:.6g}")  # an offset would run into the panel above
