"""The parametrisation of a rational model with a free dead time at each input.

Entry (i, j) of the model is that of a stable rational core times exp(-s (output_i + lag_j)), where
the dead times of the outputs are fixed. Integrators are fixed too: see `FixedParts`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ...fitting.blocks import Eigendecomposition
from ...fitting.constraints import Interpolation
from ...fitting.expansion import ResponseDerivatives
from ...fitting.modal import Modal
from ...fitting.parametrisation import Parametrisation
from ...fitting.weighting import SampledWeights
from ...numerics.realization import Array, Realization
from ...plants.dead_time.response import axis_points, delay_factors_at, hold, ramp_shift


def with_lags(core: Realization, lags: Array) -> Realization:
    """Return the core with input j delayed by `lags[j]`, as the engine stores a model.

    There is one delay for each input, even if it is 0 or equal to another.
    """
    none = Realization(0 * core.A, 0 * core.B, 0 * core.C, 0 * core.D, core.dt)
    terms = [replace(none, B=core.B * one, D=core.D * one) for one in np.eye(core.m)]
    return replace(none, A=core.A, C=core.C).with_terms(terms, list(lags))


@dataclass(frozen=True, eq=False)
class FixedParts:
    """The parts of a model with dead time that the fit does not change.

    `outputs` holds the dead times of the outputs, and `drift` the gain of the integrators, drift /
    s. The undelayed integrators are subtracted from the responses of both the plant and the model,
    which keeps them finite at s = 0. The dead times of the inputs lie between 0 and `longest`.
    """

    outputs: Array
    drift: Array
    longest: Array


class WithInputDelays(Parametrisation):
    """A model whose parameters are those of the `core`, followed by the `free` dead times.

    Its points are `axis_points`. `ResponseDerivatives` describes derivatives in the entries of K =
    [A B; C D], so each dead time is treated as one more entry, on a diagonal that extends K. An H2
    fit needs the second derivatives in the dead times: without them, the Hessian for a model that
    falls as 1 / s is a divergent integral.
    """

    def __init__(self, core: Modal, lags: Array, fixed: FixedParts, free: Array) -> None:
        self.core, self.fixed, self._lags = core, fixed, lags
        self._split, self.dt = len(core.theta), core.dt
        self.template = template = core.template
        self._height, self._width = template.n + template.p, template.n + template.m
        self._moving = moving = np.flatnonzero(free)
        self.rows = np.append(core.rows, self._height + moving)
        self.columns = np.append(core.columns, self._width + moving)
        self.theta = np.append(core.theta, lags[moving])
        self.lower = np.append(core.lower, np.zeros(len(moving)))
        self.upper = np.append(core.upper, np.maximum(fixed.longest, lags)[moving])
        spread = core.chain(core.theta, np.eye(len(core.rows)))
        self.entry_map = block_diag(spread, np.eye(len(moving))).reshape(
            len(self.rows), len(self.theta)
        )

    def _parts(self, theta: Array) -> tuple[Array, Array]:
        """Return the core's parameters, and the dead times of all the inputs."""
        lags = self._lags.copy()
        lags[self._moving] = theta[self._split :]
        return theta[: self._split], lags

    def poles(self, theta: Array) -> Array:
        return self.core.poles(theta[: self._split])

    def admissible(self, theta: Array) -> bool:
        return self.core.admissible(theta[: self._split])

    def inner(self, theta: Array) -> Realization:
        return self.core.inner(theta[: self._split])

    def modes(self, theta: Array) -> Eigendecomposition:
        return self.core.modes(theta[: self._split])

    @property
    def partners(self) -> Array:
        return self.core.partners

    def model(self, theta: Array) -> Realization:
        own, lags = self._parts(theta)
        return with_lags(self.core.model(own), lags)

    def points(self, omega: Array) -> Array:
        return axis_points(omega, self.dt)

    def inner_points(self, points: Array) -> Array:
        return np.where(np.isinf(points), np.inf, 0j)  # constraints hold at DC or at infinity

    def _core_points(self, s: Array) -> Array:
        """Convert points of the frequency axis to those that the core's parametrisation uses."""
        finite = np.isfinite(s)
        points = self.core.points(np.where(finite, s.imag, 0.0) / (self.dt or 1.0))
        return np.where(finite, points, self.core.inner_points(np.array([np.inf], complex)))

    def response(self, theta: Array, points: Array) -> Array:
        own, lags = self._parts(theta)
        values = self.core.response(own, self._core_points(points))
        values = values * delay_factors_at(points, self.fixed.outputs[:, None] + lags, self.dt)
        return values + self._shift(points, lags)

    def _shift(self, s: Array, lags: Array) -> Array | float:
        """Return the delayed integrators minus the undelayed ones, which is finite at s = 0."""
        return ramp_shift(s, self.fixed.outputs[:, None] + lags, self.fixed.drift, self.dt)

    def expand(self, theta: Array, points: Array) -> ResponseDerivatives:
        """Return the response and the factors of its derivatives.

        The derivative in dead time j is -s times column j of the delayed response, with its
        integrators.
        """
        own, lags = self._parts(theta)
        left, right = (
            delay_factors_at(points, side, self.dt)[:, None] * np.eye(len(side))
            for side in (self.fixed.outputs, lags)
        )
        at = self.core.expand(own, self._core_points(points)).weighted(SampledWeights(left, right))
        finite = np.isfinite(points)[:, None, None]
        s = np.where(finite, points[:, None, None], 0.0)
        slopes = -s * at.values - finite * hold(s, self.dt) * (left @ self.fixed.drift @ right)
        right = np.concatenate([at.right, np.broadcast_to(np.eye(len(lags)), right.shape)], axis=1)
        return ResponseDerivatives(
            at.values + self._shift(points, lags),
            np.concatenate([at.left, slopes], axis=2),
            np.hstack([(-s * right).reshape(len(s), -1), at.middle]),
            right,
        )

    def curvature(self, expansion: ResponseDerivatives, weights: Array) -> Array:
        """Return the core's Hessian term, bordered by the rows and columns of the dead times.

        Differentiating in dead time j multiplies any derivative of column j by -s. `expand` stores
        those products at the front of `middle`.
        """
        left, right, moving = expansion.left, expansion.right, self._moving
        turned, middle = np.hsplit(expansion.middle, [right.shape[1] * len(self._lags)])
        core = ResponseDerivatives(
            expansion.values, left[:, :, : self._height], middle, right[:, : self._width]
        )
        own = self.core.curvature(core, weights)
        outer = right[:, self._width + moving] @ weights.conj().swapaxes(1, 2) @ left
        turned = turned.reshape(len(left), right.shape[1], -1)[:, :, moving]
        mixed = np.einsum("kje,kej->je", outer[:, :, self.rows], turned[:, self.columns]).real
        return np.vstack([np.hstack([own, mixed[:, : len(own)].T]), mixed])


class DelayedInterpolation(Interpolation):
    """The constraint on a `WithInputDelays` model's value at DC, or its core's at z = infinity.

    At DC the delayed integrators contribute -drift times their dead time.
    """

    def __init__(self, point: float, value: Array, size: float, fixed: FixedParts) -> None:
        super().__init__(point, value, size)
        self.fixed = fixed

    def holds(self, model: Realization) -> bool:
        core, fixed = model.at_zero_delay(), self.fixed
        if np.isfinite(self.point):
            core = replace(core, D=core.D - fixed.drift * (fixed.outputs[:, None] + model.delays))
        return super().holds(core)
