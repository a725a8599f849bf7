"""A plant with its full controller: what the error of another controller is, and its proof."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...analysis import delay
from ...analysis.gain import UNSTABLE, Gain, scope
from ...fitting.measure import Measure
from ...numerics.delay.rational import pade
from ...numerics.delay.sampling import dominant_poles, response_grid
from ...numerics.frequency.grids import rates
from ...numerics.frequency.response import gains
from ...numerics.realization import Array, Realization
from ...numerics.statespace.scaling import equilibrated
from .connections import closed, inner, sensitivities, with_disturbances

_NEGLIGIBLE_GAIN = 0.05  # a loop gain below this cannot put a pole on the axis, whatever its phase
_LEAST_PADE = 5  # the order of a Pade approximant, before half a state for each radian of delay
_MOST_PADE = 30


class Loop:
    """The loop round one fixed generalised plant, which may have delays.

    With `change`, the error is the closed loop's distance from that of the full `controller`;
    otherwise it is the closed loop's own norm. For a family, `plant` is the nominal member, and a
    `member` is named as in `Gain.worst`.
    """

    def __init__(
        self, plant: Realization, controller: Realization, change: bool, measure: Measure
    ) -> None:
        self.plant, self.controller = plant, controller
        self.change, self.measure = change, measure

    def first_members(self) -> list[Any]:
        """The members with which a fit begins, the nominal one first."""
        return [None]

    def at(self, member: Any) -> Realization:
        return self.plant

    def describe(self, member: Any) -> str:
        return "plant"

    def require_served(self, controller: Realization) -> None:
        """Raise ValueError if the loop with this controller is of a kind that has no analysis."""
        closed(self.plant, controller)

    def stability(self, controller: Realization) -> tuple[bool, Gain | None]:
        """Whether every member's loop is proved internally stable; and any that is not."""
        stable = delay.is_stable(closed(self.plant, controller))
        return stable, None if stable else UNSTABLE

    def worst(self, controller: Realization) -> Gain:
        """The greatest error that a search finds; infinite at a member that is not stable."""
        return self.member_error(None, controller)

    def bounded(self, gain: Gain, controller: Realization) -> Gain:
        """A finite result of `worst` with a bound for every member, or with a worse member."""
        return gain

    def errors(self, plant: Realization, controller: Realization) -> Realization:
        """The system whose norm is the error at one member."""
        loop = closed(plant, controller)
        return loop - closed(plant, self.controller) if self.change else loop

    def is_full(self, controller: Realization) -> bool:
        return controller.same_as(self.controller)

    def is_stable(self, member: Any, controller: Realization) -> bool:
        return delay.is_stable(closed(self.at(member), controller))

    def member_error(self, member: Any, controller: Realization) -> Gain:
        if not self.is_stable(member, controller):
            return replace(UNSTABLE, worst=member)
        errors = self.errors(self.at(member), controller)
        if self.change and self.is_full(controller):
            return Gain(0.0, 0.0, scope(errors, self.measure.band), worst=member)
        return replace(self.measure.gain(equilibrated(errors)), worst=member)

    def rational(self, plant: Realization) -> Realization:
        """A member without its delays, accurate as far as the loop has any gain to speak of."""
        if not plant.delays:
            return plant
        grid, values = self._complementary
        alive = grid[(np.abs(values).max(axis=1) > _NEGLIGIBLE_GAIN) & np.isfinite(grid)]
        turn = alive.max(initial=0.0) * max(plant.delays)
        return equilibrated(pade(plant, int(min(_LEAST_PADE + turn / 2, _MOST_PADE))))

    def peak_sensitivity(self, plant: Realization, controller: Realization) -> float:
        return delay.estimate_peak(equilibrated(sensitivities(plant, controller)[0]), None)[0]

    def poles(self, plant: Realization, controller: Realization) -> Array:
        """The poles of a member's loop in the s-plane; with delays, the rightmost."""
        return rates(dominant_poles(closed(plant, controller)), plant.dt)

    @cached_property
    def allows_feedthrough(self) -> bool:
        """Whether the controller's D is free, or would make a loop that has no analysis."""
        K = self.controller
        other = K.D + np.cos(np.arange(K.D.size)).reshape(K.D.shape) * self.crossover_gain / 7
        try:
            self.require_served(replace(K, D=other))
        except ValueError:
            return False
        return True

    @cached_property
    def _complementary(self) -> tuple[Array, Array]:
        """A grid, and the eigenvalues of the full controller's T on it, which have no unit."""
        T = equilibrated(sensitivities(self.plant, self.controller)[1])
        grid = response_grid(T)
        return grid, np.linalg.eigvals(T.response(grid))

    @cached_property
    def bandwidth(self) -> float:
        """Where the loop first stops following slow signals; 0 if it never does follow."""
        grid, values = self._complementary
        following = np.abs(values).max(axis=1) > 0.5
        return float(grid[np.isfinite(grid)][-1] if following.all() else grid[following.argmin()])

    @cached_property
    def crossover(self) -> float:
        """The frequency at which S and T are both large: there the controller matters most."""
        grid, values = self._complementary
        inside = (grid > 0) & (grid < self.plant.top_frequency)
        return float(grid[inside][np.abs(values * (1 - values)).max(axis=1)[inside].argmax()])

    @cached_property
    def crossover_gain(self) -> float:
        """The controller's gain about there, which relates the units of u and y."""
        near = self.crossover * np.array([0.61, 0.83, 0.97])
        return float(np.median(gains(self.controller.response(near)))) or 1.0

    def gang_of_four(self, plant: Realization) -> Realization:
        """The generalised plant whose closed loop maps (d, n) to (u, y), in like units."""
        nu, ny = self.controller.D.shape
        left, right = np.ones(nu + 2 * ny), np.ones(2 * nu + ny)
        left[:nu], right[:nu] = 1 / self.crossover_gain, self.crossover_gain
        four = with_disturbances(inner(plant, self.controller), self.controller)
        return four.between(np.diag(left), np.diag(right))
