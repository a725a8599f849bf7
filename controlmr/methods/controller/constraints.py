"""Conditions on a controller: `match_dc`, and what the error alone would neglect."""

from __future__ import annotations

import numpy as np

from ...fitting.constraints import Constraint, Interpolation
from ...fitting.parametrisation import Parametrisation
from ...numerics.frequency.response import gains
from ...numerics.realization import Array, Realization
from .integral import parts
from .loop_samples import LoopSamples
from .parametrisation import InLoop, Limits

_LEAST_SHARE = 0.5  # of the integral gain: slow errors are then at most twice what they were
_AIM = 1.02  # how far inside such a limit the fit aims: its steps meet a constraint only nearly
_NEAR_LIMIT = 0.6  # of a limit: lower gains do not rise to it within a stage
_WATCHED = 30  # frequencies on the flanks of the peaks, and as many from earlier stages
_MATCHED = 1e-10  # of the loop's gain: what rounding leaves of an exact match


class SameAtDC(Interpolation):
    """A member's closed loop has the DC gain that it has with the full controller."""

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
    """The integrators keep a share of their gain at a slow real s, in each of its directions.

    Where proportional action already makes S small, the error hardly sees them, and a fit would
    leave them idle.
    """

    def __init__(self, controller: Realization, kept: int, rate: float) -> None:
        self.kept, part = kept, parts(controller, kept)[0]
        point = np.exp(rate * part.dt) if part.discrete else rate
        states = np.linalg.solve(point * np.eye(kept) - part.A, part.B)
        U, sizes, Vt = np.linalg.svd(part.C @ states, full_matrices=False)
        rank = np.linalg.matrix_rank(np.diag(sizes), rtol=_MATCHED)
        self.slopes = np.einsum("ui,ki,i->iuk", U[:, :rank], states @ Vt[:rank].T, 1 / sizes[:rank])

    def shares(self, model: Realization) -> Array:
        return np.tensordot(self.slopes, model.C[:, : self.kept], 2)

    def holds(self, model: Realization) -> bool:
        return bool((self.shares(model) >= _LEAST_SHARE).all())

    def linearise(
        self, family: Parametrisation, theta: Array, points: Array, level: float
    ) -> tuple[Array, Array]:
        model = family.inner(theta)
        slopes = np.pad(self.slopes, ((0, 0), (model.n, 0), (0, model.n - self.kept + model.m)))
        values = self.shares(model) - _AIM * _LEAST_SHARE
        return level * values, level * slopes[:, family.rows, family.columns]


class BoundedGain(Constraint):
    """The gain of a member's closed loop is at most `limit`, on the band of its measure."""

    def __init__(self, member: LoopSamples, limit: float, limits: Limits) -> None:
        self.member, self.limit, self.limits = member, limit, limits

    def _sweep(self, model: Realization) -> tuple[Array, ...]:
        family = InLoop(model, [self.member], self.limits)

        def response(omega: Array) -> Array:
            return family.response(family.theta, family.points(omega))

        return self.member.target.sweep(response, family.poles(family.theta), rounds=3)

    def holds(self, model: Realization) -> bool:
        return bool(self._sweep(model)[3][0] <= self.limit)

    def watch(self, model: Realization, points: Array) -> Array:
        """The working points are the member's."""
        grid, curve, peaks, _ = self._sweep(model)
        high = grid[curve > _NEAR_LIMIT * min(self.limit, curve.max())]
        omega = np.concatenate([peaks, *(w[:: 1 + len(w) // _WATCHED] for w in (high, grid))])
        fresh = self.member.points(omega)
        return np.concatenate([fresh, points[:_WATCHED]]) if len(points) else fresh

    def linearise(
        self, family: Parametrisation, theta: Array, points: Array, level: float
    ) -> tuple[Array, Array]:
        at = family.expand(theta, points)
        U, sigma, Vh = np.linalg.svd(at.values)
        left = np.einsum("kp,kpi->ki", U[:, :, 0].conj(), at.left)
        right = np.einsum("kjm,km->kj", at.right, Vh[:, 0].conj())
        slopes = family.directional(theta, left, right).real / sigma[:, :1]
        return level * np.log(self.limit / _AIM / sigma[:, 0]), -level * slopes
