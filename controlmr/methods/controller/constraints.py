"""Constraints on a reduced controller: the loop's DC gain, the integral gain, and a peak gain.

The first implements `match_dc`. The other two protect properties that the error hardly reflects.
"""

from __future__ import annotations

import numpy as np

from ...fitting.constraints import Constraint, Interpolation
from ...fitting.parametrisation import Parametrisation
from ...numerics.frequency.response import gains
from ...numerics.realization import Array, Realization
from .integral import parts
from .loop_samples import LoopSamples
from .parametrisation import InLoop, Limits

_MIN_SHARE = 0.5  # of the integral gain is kept, so that slow tracking errors at most double
_SAFETY = 1.02  # the fit aims inside a limit by this factor, as its steps meet it only nearly
_NEAR_LIMIT = 0.6  # a gain below this fraction of its limit does not reach it within one stage
_WATCHED = 30  # the number of frequencies taken from the peaks' flanks, and from earlier stages
_MATCHED = 1e-10  # the relative difference that rounding leaves in an exact match


class SameAtDC(Interpolation):
    """The constraint that the closed loop keeps the DC gain that the full controller gives it."""

    def __init__(self, member: LoopSamples, controller: Realization, limits: Limits) -> None:
        self.member, self.limits = member, limits
        self._at_dc = member.points(np.zeros(1))
        value = self._gain(controller)
        super().__init__(float(controller.discrete), value, max(float(gains(value[None])[0]), 1.0))

    def _points(self, model_set: Parametrisation) -> Array:
        return self._at_dc

    def _gain(self, controller: Realization) -> Array:
        family = InLoop(controller, [self.member], self.limits)
        return family.response(family.theta, self._at_dc)[0].real

    def holds(self, model: Realization) -> bool:
        return bool(np.abs(self._gain(model) - self.value).max() <= _MATCHED * self.size)


class IntegralGain(Constraint):
    """The constraint that the integrators keep at least half their gain.

    The gain is that of the controller's first `kept` states, at the slow real point s = `rate`,
    along each of its singular directions. Where proportional action already makes S small, the
    error hardly depends on the integrators, and an unconstrained fit could turn them off.
    """

    def __init__(self, controller: Realization, kept: int, rate: float) -> None:
        self.kept, part = kept, parts(controller, kept)[0]
        point = np.exp(rate * part.dt) if part.discrete else rate
        states = np.linalg.solve(point * np.eye(kept) - part.A, part.B)
        U, sizes, Vt = np.linalg.svd(part.C @ states, full_matrices=False)
        rank = np.linalg.matrix_rank(np.diag(sizes), rtol=_MATCHED)
        self.slopes = np.einsum("ui,ki,i->iuk", U[:, :rank], states @ Vt[:rank].T, 1 / sizes[:rank])

    def shares(self, model: Realization) -> Array:
        """Return the model's integral gain in each direction, over that of the full controller.

        Only C of those states is free, so this is linear in the parameters.
        """
        return np.tensordot(self.slopes, model.C[:, : self.kept], 2)

    def holds(self, model: Realization) -> bool:
        return bool((self.shares(model) >= _MIN_SHARE).all())

    def linearise(
        self, family: Parametrisation, theta: Array, points: Array, level: float
    ) -> tuple[Array, Array]:
        """Return the slack of each share and its gradient, both scaled by `level`."""
        model = family.inner(theta)
        slopes = np.pad(self.slopes, ((0, 0), (model.n, 0), (0, model.n - self.kept + model.m)))
        values = self.shares(model) - _SAFETY * _MIN_SHARE
        return level * values, level * slopes[:, family.rows, family.columns]


class BoundedGain(Constraint):
    """The constraint that a closed loop's gain is at most `limit`, on the band of its measure."""

    def __init__(self, member: LoopSamples, limit: float, limits: Limits) -> None:
        self.member, self.limit, self.limits = member, limit, limits

    def _sweep(self, model: Realization) -> tuple[Array, ...]:
        """Return a grid, the loop's gain on it, and the frequencies and heights of its peaks."""
        family = InLoop(model, [self.member], self.limits)

        def response(omega: Array) -> Array:
            return family.response(family.theta, family.points(omega))

        return self.member.target.sweep(response, family.poles(family.theta), rounds=3)

    def holds(self, model: Realization) -> bool:
        return bool(self._sweep(model)[3][0] <= self.limit)

    def watch(self, model: Realization, points: Array) -> Array:
        """Return the points at which to impose the limit, as `LoopSamples.points` makes them.

        They are the peaks, some points on their flanks and on the whole grid, and some earlier
        points.
        """
        grid, curve, peaks, _ = self._sweep(model)
        high = grid[curve > _NEAR_LIMIT * min(self.limit, curve.max())]
        omega = np.concatenate([peaks, *(w[:: 1 + len(w) // _WATCHED] for w in (high, grid))])
        fresh = self.member.points(omega)
        return np.concatenate([fresh, points[:_WATCHED]]) if len(points) else fresh

    def linearise(
        self, family: Parametrisation, theta: Array, points: Array, level: float
    ) -> tuple[Array, Array]:
        """Return the slack log(limit / gain) at each point and its gradient, scaled by `level`."""
        at = family.expand(theta, points)
        U, sigma, Vh = np.linalg.svd(at.values)
        left = np.einsum("kp,kpi->ki", U[:, :, 0].conj(), at.left)
        right = np.einsum("kjm,km->kj", at.right, Vh[:, 0].conj())
        slopes = family.directional(theta, left, right).real / sigma[:, :1]
        return level * np.log(self.limit / _SAFETY / sigma[:, 0]), -level * slopes
