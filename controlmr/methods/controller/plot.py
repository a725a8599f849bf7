"""The plots of a reduced controller, which is judged by its closed loop."""

from __future__ import annotations

from typing import Any

import control
import matplotlib.pyplot as plt
import numpy as np

from ...numerics.frequency.response import gains
from ...numerics.realization import Realization
from ...numerics.words import counted
from ...report.internals import internals
from ...report.plots.comparison import Comparison
from ...report.plots.curves import PlottedSystem, frequencies, frequency_span
from ...report.plots.error import draw_error
from ...report.plots.panels import draw_gains, finished, frame_column, panels_for
from .connections import closed, sensitivities
from .loop import Loop

_LOWEST = 1e-4  # the least gain shown, since S and T fall without limit but matter only near 1
_SPAN = 1e4  # the plot ends within this factor of the crossover; poles of weights lie far beyond


def _plants(report: Any, loop: Loop) -> list[Realization]:
    """Return the nominal plant, and for a family a few more members, among them the worst."""
    worst = [] if internals(report).worst is None else [internals(report).worst]
    return [loop.at(key) for key in (*loop.first_members(), *worst)]


def _near_crossover(loop: Loop) -> tuple[float, float]:
    return loop.crossover / _SPAN, loop.crossover * _SPAN


def closed_loops(report: Any, loop: Loop, controller: Realization) -> Comparison:
    """Return the closed loops with the full and the reduced controller, for the shared plots."""
    plants = _plants(report, loop)
    full, reduced = (
        PlottedSystem(f"{name} controller, {counted(K.n, 'state')}", [closed(P, K) for P in plants])
        for name, K in (("full", loop.controller), ("reduced", controller))
    )
    outputs = report.plant.output_labels[: full.nominal.p]
    if loop.change:
        inputs = [f"reference of {name}" for name in outputs]
    else:
        inputs = report.plant.input_labels[: full.nominal.m]
    limits = _near_crossover(loop)
    return Comparison(full, reduced, outputs, inputs, loop.measure, "Closed-loop", limits)


def plot_loops(report: Any, loop: Loop, controller: Realization, ax: Any) -> control.ControlPlot:
    """Plot S and T with both controllers, and the error.

    Parameters
    ----------
    report : ControllerReport
        The report to plot.
    loop : Loop
        Its plant with the full controller.
    controller : Realization
        The reduced controller.
    ax : Axes, array of three Axes, or None
        Where to draw. In a single Axes the three panels are overlaid.
    """
    plants, controllers = _plants(report, loop), (loop.controller, controller)
    pairs = [[sensitivities(P, K) for P in plants] for K in controllers]
    S, T = (
        [
            PlottedSystem(f"{name}, {counted(K.n, 'state')}", [pair[k] for pair in family])
            for K, family in zip(controllers, pairs, strict=True)
        ]
        for k, name in enumerate("ST")
    )
    low, high = np.clip(frequency_span(S, loop.measure), *_near_crossover(loop))
    omega = frequencies(S, (low, high), loop.measure, report.peak_omega)
    errors = PlottedSystem("", [loop.errors(plant, controller) for plant in plants]).at(omega)
    error = np.array([loop.measure.gains(member, omega) for member in errors])
    with plt.rc_context(control.rcParams):
        panels = panels_for(ax, 3)
        shown, overlaid = panels * (3 // len(panels)), len(panels) == 1
        peaks = []
        for panel, systems, styles in ((shown[0], S, "C0- C1--"), (shown[1], T, "C2- C4--")):
            for system, style in zip(systems, styles.split(), strict=True):
                values = np.array([*map(gains, system.at(omega))])
                draw_gains(panel, omega, values, style, system.label)
                peaks.append(values.max(initial=1.0))
        draw_error(shown[2], report, omega, error, "C3-", overlaid)
        names = ["Gain of S", "Gain of T", "Change of T" if loop.change else "Closed loop's gain"]
        for panel, name in zip(panels, ["Gain"] if overlaid else names, strict=True):
            panel.set_ylabel(name)
        frame_column(panels, (low, high), report.band, controller.dt)
        for panel in shown[:2]:
            top = max(*peaks, report.error if overlaid else 0.0)
            panel.set_ylim(max(panel.get_ylim()[0], _LOWEST), 2 * top)
        panels[0].set_title(f"Controller of order {report.order}, error {report.error:.4g}")
        return finished(panels)
