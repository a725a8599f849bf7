"""The error of a reduced controller in the loop with a fixed plant, and its bound.

Write Tzw(K) for the closed loop with the controller K. The error of a reduced controller Kr is the
weighted H-infinity norm of Tzw(Kr) - Tzw(K) for an ordinary plant, where Tzw is the complementary
sensitivity T. For a generalised plant it is the norm of Tzw(Kr) itself.

The loop is first tested for internal stability, with the exact delays. The error system is then
formed in state space, and `Measure.gain` measures and bounds its norm as it does for any system.
The rounding in closing the loop is not counted separately. The Pade approximant, the bandwidth and
the crossover that are also found here only guide the fit.
"""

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

# These constants tune speed or accuracy. No guarantee rests on them.
_NEGLIGIBLE_GAIN = 0.05  # a loop gain below this cannot put a pole on the axis, whatever its phase
# The order of a Pade approximant is the first, plus half the delay's phase lag in radians, and at
# most the second.
_MIN_PADE, _MAX_PADE = 5, 30


class Loop:
    """A generalised plant with its full controller. Subclasses handle a family of plants.

    For a family, `plant` is the nominal member, and the argument `member` of a method identifies
    another as `Gain.worst` does. For a fixed plant it is None.

    Parameters
    ----------
    plant : Realization
        The generalised plant, which may have delays.
    controller : Realization
        The full controller.
    change : bool
        Whether the error is the change of the closed loop, as opposed to its norm.
    measure : Measure
        The band and the weights of the error.
    """

    def __init__(
        self, plant: Realization, controller: Realization, change: bool, measure: Measure
    ) -> None:
        self.plant, self.controller = plant, controller
        self.change, self.measure = change, measure

    def first_members(self) -> list[Any]:
        """Return the members with which a fit begins, the nominal one first."""
        return [None]

    def at(self, member: Any) -> Realization:
        """Return the generalised plant of one member."""
        return self.plant

    def describe(self, member: Any) -> str:
        """Return the expression by which a message names a member."""
        return "plant"

    def require_analysable(self, controller: Realization) -> None:
        """Raise ValueError if the loop is ill-posed, or of a kind that `analysis` cannot treat."""
        closed(self.plant, controller)

    def stability(self, controller: Realization) -> tuple[bool, Gain | None]:
        """Test the internal stability of the loop with every member.

        Returns whether it is proved, and an infinite `Gain` that names an unstable member if one
        was found. For a family the result (False, None) means that the question is undecided.
        """
        stable = delay.is_stable(closed(self.plant, controller))
        return stable, None if stable else UNSTABLE

    def worst(self, controller: Realization) -> Gain:
        """Return the largest error that a search of the members finds: inf if one is unstable."""
        return self.member_error(None, controller)

    def bounded(self, gain: Gain, controller: Realization) -> Gain:
        """Add a bound for all members to a finite result of `worst`, which may rise meanwhile.

        For a fixed plant that result already has its bound.
        """
        return gain

    def errors(self, plant: Realization, controller: Realization) -> Realization:
        """Return the system whose norm is the error, for the plant of one member."""
        loop = closed(plant, controller)
        return loop - closed(plant, self.controller) if self.change else loop

    def is_full(self, controller: Realization) -> bool:
        return controller.same_as(self.controller)

    def is_stable(self, member: Any, controller: Realization) -> bool:
        return delay.is_stable(closed(self.at(member), controller))

    def member_error(self, member: Any, controller: Realization) -> Gain:
        """Return the error for one member, with a bound for that member, or inf if unstable."""
        if not self.is_stable(member, controller):
            return replace(UNSTABLE, worst=member)
        errors = self.errors(self.at(member), controller)
        if self.change and self.is_full(controller):
            return Gain(0.0, 0.0, scope(errors, self.measure.band), worst=member)
        return replace(self.measure.gain(equilibrated(errors)), worst=member)

    def rational(self, plant: Realization) -> Realization:
        """Return the plant with its delays replaced by Pade approximants.

        They are accurate up to the last frequency at which the loop gain is significant.
        """
        if not plant.delays:
            return plant
        grid, values = self._complementary
        significant = grid[(np.abs(values).max(axis=1) > _NEGLIGIBLE_GAIN) & np.isfinite(grid)]
        phase_lag = significant.max(initial=0.0) * max(plant.delays)
        return equilibrated(pade(plant, int(min(_MIN_PADE + phase_lag / 2, _MAX_PADE))))

    def peak_sensitivity(self, plant: Realization, controller: Realization) -> float:
        """Estimate the peak gain of the sensitivity S."""
        return delay.estimate_peak(equilibrated(sensitivities(plant, controller)[0]), None)[0]

    def poles(self, plant: Realization, controller: Realization) -> Array:
        """Return the closed-loop poles in the s-plane. With delays, only the rightmost ones."""
        return rates(dominant_poles(closed(plant, controller)), plant.dt)

    @cached_property
    def allows_feedthrough(self) -> bool:
        """Whether the loop can still be analysed if the controller's D is changed arbitrarily."""
        K = self.controller
        other = K.D + np.cos(np.arange(K.D.size)).reshape(K.D.shape) * self.crossover_gain / 7
        try:
            self.require_analysable(replace(K, D=other))
        except ValueError:
            return False
        return True

    @cached_property
    def _complementary(self) -> tuple[Array, Array]:
        """A grid, and the eigenvalues of T with the full controller on it.

        Unlike singular values, they do not depend on the units of the signals.
        """
        T = equilibrated(sensitivities(self.plant, self.controller)[1])
        grid = response_grid(T)
        return grid, np.linalg.eigvals(T.response(grid))

    @cached_property
    def bandwidth(self) -> float:
        """The lowest frequency at which |T| is at most 1/2. It is 0 if that holds at DC."""
        grid, values = self._complementary
        following = np.abs(values).max(axis=1) > 0.5
        return float(grid[np.isfinite(grid)][-1] if following.all() else grid[following.argmin()])

    @cached_property
    def crossover(self) -> float:
        """The frequency at which |S T| is largest. There the controller matters most."""
        grid, values = self._complementary
        inside = (grid > 0) & (grid < self.plant.top_frequency)
        return float(grid[inside][np.abs(values * (1 - values)).max(axis=1)[inside].argmax()])

    @cached_property
    def crossover_gain(self) -> float:
        """The full controller's gain near the crossover, which relates the units of u and y."""
        near = self.crossover * np.array([0.61, 0.83, 0.97])
        return float(np.median(gains(self.controller.response(near)))) or 1.0

    def gang_of_four(self, plant: Realization) -> Realization:
        """Return the generalised plant whose closed loop maps (d, n) to (u, y).

        u and d are divided by `crossover_gain`, so that all four blocks have comparable sizes.
        """
        nu, ny = self.controller.D.shape
        left, right = np.ones(nu + 2 * ny), np.ones(2 * nu + ny)
        left[:nu], right[:nu] = 1 / self.crossover_gain, self.crossover_gain
        four = with_disturbances(inner(plant, self.controller), self.controller)
        return four.between(np.diag(left), np.diag(right))
