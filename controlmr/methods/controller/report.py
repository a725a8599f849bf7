"""The report of `controller_reduce`, with its direct check and its notes on the loop."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import control
import numpy as np

from ...numerics.frequency.grids import rates
from ...numerics.frequency.response import gains
from ...numerics.realization import Array, Realization
from ...report.direct import Ball, solved
from ...report.internals import internals
from ...report.plots.comparison import Comparison
from ...report.report import Report
from ...systems.conversion.convert import as_system, realize
from ...wording import Fact, Finding
from .interconnection import Interconnection
from .loop import Loop
from .plot import closed_loops, plot_loops

_PEAK_RATIO = 1.25  # a rise of the peak of S by this factor, about 2 dB, gets a note
_FAR = 10.0  # a change by this factor in the speed of a pole, or in a gain, gets a note


@dataclass(frozen=True, eq=False, repr=False)
class ControllerReport(Report):
    """The report of `controller_reduce`, whose `original` and `reduced` are the controllers.

    Attributes
    ----------
    plant : StateSpace
        The plant, or the generalised plant.
    nmeas, ncon, sign
        How the loop is closed. With `nmeas`, `error` is the closed loop's norm, and not a change.
    full_error : float or None
        With `nmeas`, that norm for the full controller.
    """

    plant: Any = None
    nmeas: int | None = None
    ncon: int | None = None
    sign: float = -1.0
    full_error: float | None = None

    @property
    def _interconnection(self) -> Interconnection:
        return Interconnection(as_system(self.plant, "plant"), self.nmeas, self.ncon, self.sign)

    def _loop(self) -> tuple[Loop, Realization]:
        """Return the full loop and the reduced controller, built from the three systems alone."""
        loop = self._interconnection.loop(as_system(self.original), internals(self).measure)
        return loop, replace(realize(self.reduced), dt=loop.plant.dt)

    def _direct_errors(self, points: Array, solve: Any = solved) -> Ball:
        """Return the error at the points for the direct check, by closing the loop pointwise."""
        plant = solve(self.plant, points, internals(self).worst)
        loops = [self._closed(plant, solve(K, points)) for K in (self.reduced, self.original)]
        return loops[0] - loops[1] if self.nmeas is None else loops[0]

    def _closed(self, P: Ball, K: Ball) -> Ball:
        """Return T, or for a generalised plant P11 + P12 K (I - P22 K)^-1 P21, at each point."""
        nu, ny = K.centre.shape[1:]
        eye, L = Ball.exact(np.eye(ny)), P[:, -ny:, -nu:] @ K
        S = (eye - (L if self.sign > 0 else -L)).inverse()
        if self.nmeas is None:
            return L @ S
        return P[:, :-ny, :-nu] - (-P[:, :-ny, -nu:] @ K @ S @ P[:, -ny:, :-nu])

    @property
    def _comparison(self) -> Comparison:
        return closed_loops(self, *self._loop())

    def plot(self, ax: Any = None, *, kind: str = "error") -> control.ControlPlot:
        """Plot the closed loop with the reduced controller beside that with the full one.

        Parameters
        ----------
        ax : matplotlib Axes or array of them, optional
            Where to draw: one for everything, or one for each panel. By default a new figure.
        kind : {"error", "bode", "step", "poles"}
            "error" shows S and T, and the error against its bound. The others show T, or with
            `nmeas` the closed loop of the generalised plant.

        Returns
        -------
        control.ControlPlot
        """
        if isinstance(kind, str) and kind == "error":
            return plot_loops(self, *self._loop(), ax)
        return super().plot(ax, kind=kind)

    def _title(self) -> str:
        return super()._title().replace(f"{self.norm} reduction", "Controller reduction")

    def _rows(self) -> list[tuple[str, str]]:
        (_, error), *rows = super()._rows()
        if self.full_error is None:
            meaning = "the H-infinity norm of the change in T, from reference to output"
        else:
            meaning = (
                f"the closed loop's H-infinity norm; {self.full_error:.5g} with the full controller"
            )
        return [("error", f"{error} ({meaning})"), *rows]


def loop_findings(loop: Loop, controller: Realization, kept: int) -> list[Fact]:
    """Return remarks on the nominal loop that its error does not show.

    They concern the `kept` integrators, a higher sensitivity peak, a slower closed-loop pole, and a
    controller that has become faster, noisier or unstable.
    """
    both = loop.controller, controller
    found = [Finding.INTEGRAL_ACTION(count=kept)] if kept else []
    before, after = (loop.peak_sensitivity(loop.plant, K) for K in both)
    if after > _PEAK_RATIO * before:
        found.append(Finding.SENSITIVITY_PEAK(before=before, after=after))
    before, after = (-loop.poles(loop.plant, K).real.max(initial=-np.inf) for K in both)
    if _FAR * after < before < np.inf:
        found.append(Finding.SLOW_LOOP(before=before, after=after))
    full, own = (rates(np.linalg.eigvals(K.A), K.dt) for K in both)
    before, after = (np.abs(poles).max(initial=loop.crossover) for poles in (full, own))
    if after > _FAR * before and not controller.discrete:
        found.append(Finding.FAST_CONTROLLER(before=before, after=after, cap=2 * before))
    top = min(_FAR**3 * loop.crossover, controller.top_frequency)  # beyond any actuator
    before, after = (float(gains(K.response(top))[0]) for K in both)
    noisier = after > _FAR * before and _FAR**2 * after > loop.crossover_gain
    if noisier and not np.array_equal(controller.D, loop.controller.D):
        found.append(Finding.NOISY_CONTROLLER(before=before, after=after))
    before, after = (int((poles.real > 1e-5 * loop.crossover).sum()) for poles in (full, own))
    if after and not before:
        found.append(Finding.UNSTABLE_CONTROLLER())
    return found
