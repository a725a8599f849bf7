"""The H2 engine: minimise the worst H2 error over some plants, by nonlinear least squares.

Each error is a weighted sum of squares of samples of the difference, on quadrature nodes that
resolve the poles of both plant and model. Unlike a difference of squared norms, it stays accurate
when the error is a tiny share of the gain. Several plants are joined by the p-norm of their errors.

The descent is the minimax engine's. The stages differ: the nodes follow the model's poles at every
step, so there is no working set to renew.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..numerics.bands import intervals
from ..numerics.delay.sampling import dominant_poles
from ..numerics.frequency.grids import quadrature
from ..numerics.frequency.response import sampler
from ..numerics.realization import Array, Realization
from .engine import SCREEN, Engine, Fit
from .measure import PEAK, Measure
from .optimiser.levenberg_marquardt import Iterate, LevenbergMarquardt, Watched
from .parametrisation import Parametrisation
from .target import Response, Target

_JACOBIAN_ENTRIES = 1_000_000  # held at once
_NO_SHARE = 1e-9  # in the p-norm: such a plant adds nothing to a derivative
_UNCANCELLED = 1e-4  # of a parameter's effect if its entries did not cancel: the least scaling
_STILL = 4e-4  # a stage that lowers the squared error by less than this share has converged


class Integrand(Target):
    """A stable, well-scaled plant, sampled on quadrature nodes for models of one order.

    The plant may have delays, and a model may have them too. Each sample of such a plant costs a
    dense solve, so pass the `krylov_surrogate` of a large one.
    """

    def __init__(
        self,
        plant: Realization,
        order: int,
        measure: Measure = PEAK,
        response: Response | None = None,
    ) -> None:
        self.dt, self.band = plant.dt, intervals(measure.band, plant.top_frequency)
        own = dominant_poles(plant)
        self.poles, self.delays = np.append(own, measure.poles), plant.delays + measure.delays
        # Most nodes depend only on the plant's poles and on how many the model has.
        nodes = self.rule(np.resize(own, order if len(own) else 0))[0]
        super().__init__(response or sampler(plant, fast=True), nodes, plant.dt, measure)

    def with_delay(self, delay: float) -> Integrand:
        """The same, for models whose dead time differs from the plant's by about this."""
        other = copy(self)
        other.delays = (*self.delays, delay)
        return other

    def rule(self, poles: Array) -> tuple[Array, Array]:
        """Frequencies and weights for the error of a model with these poles."""
        return quadrature(np.append(self.poles, poles), self.dt, self.band, 4, self.delays)

    def residuals(self, model: Response, poles: Array) -> tuple[Array, Array, Array]:
        """The `rule`, and the model less the plant at its frequencies."""
        omega, widths = self.rule(poles)
        return omega, widths, model(omega) - self.at(omega)

    def coarse_rule(self, model: Response, poles: Array) -> tuple[Array, Array, Array]:
        """A rule for the model's own weighted response, as a Hessian needs; and the plant there."""
        poles = np.append(poles, self.measure.poles)
        omega, widths = quadrature(poles, self.dt, self.band, 2, self.delays)
        return omega, widths, self.at(omega)


@dataclass(frozen=True, eq=False)
class LeastSquares(Engine):
    """One H2 problem. Where infinite frequency counts, the models must keep the feedthrough."""

    targets: Sequence[Integrand]

    def begin(self, start: Realization) -> Fit | None:
        """Measure a start. None if it is not stable."""
        with np.errstate(all="ignore"):
            try:
                model_set = self.parametrise(start)
                if not (
                    np.isfinite(model_set.theta).all() and model_set.admissible(model_set.theta)
                ):
                    return None
                fit = self._run(Fit(start, damping=1e-3), model_set, SCREEN[0], 0, 0.0, np.inf)
            except np.linalg.LinAlgError:
                return None
        return replace(fit, current=fit.model or start, converged=False)

    def advance(
        self, fit: Fit, powers: Sequence[float], steps: int = 12, deadline: float = np.inf
    ) -> Fit:
        """Run stages of at most `steps` steps; the higher the power, the more exactly."""
        # For one plant the power only stiffens the penalty, and a soft one is quicker to descend.
        stages = zip(powers, powers, strict=True) if self.targets[1:] else [(powers[0], powers[-1])]
        with np.errstate(all="ignore"):
            for power, exactness in stages:
                limits = steps, max(0.2 / exactness**2, 2e-7), deadline
                for _ in range(2 if exactness < 100 else 8):
                    try:
                        fit = self._run(fit, self.parametrise(fit.current), power, *limits)
                    except np.linalg.LinAlgError:  # the model degenerated: the best so far stands
                        return replace(fit, converged=False)
                    if fit.converged or time.time() > deadline:
                        break
        return fit

    def _run(
        self,
        fit: Fit,
        model_set: Parametrisation,
        power: float,
        steps: int,
        tolerance: float,
        deadline: float,
    ) -> Fit:
        descent = _H2Descent(model_set, self.targets, self._watched(fit), power, fit.damping)
        converged = bool(steps) and descent.run(steps, tolerance, deadline)
        if (theta := descent.restored(descent.theta)) is not None:
            fit = fit.offer(model_set.model(theta), float(descent.measured(theta).errors.max()))
        return replace(
            fit,
            current=model_set.model(descent.theta),
            damping=descent.damping,
            converged=converged or (time.time() < deadline and descent.gained < _STILL),
            watched=[points for _, points in descent.watched],
        )


@dataclass(frozen=True, eq=False)
class _H2Iterate(Iterate):
    """For each plant: the H2 error, the nodes, and the gradient of half its square in the samples.

    `norm` is the p-norm of the errors, and `level` the size of the difference where they arise.
    """

    errors: Array
    points: list[Array]
    slopes: list[Array]
    norm: float
    level: float


class _H2Descent(LevenbergMarquardt[_H2Iterate]):
    """The cost is half the squared p-norm of the errors, over that of the start."""

    _patience, _relief = 2, 0.1

    def __init__(
        self,
        model_set: Parametrisation,
        targets: Sequence[Integrand],
        watched: Watched,
        power: float,
        damping: float,
    ) -> None:
        super().__init__(model_set, watched, 1.0, power, damping)
        self.targets, self._scale = targets, 0.0
        self.views = [model_set.against(i) for i in range(len(targets))]
        self._recent: list[_H2Iterate] = []
        start = self.measured(self.theta)
        self.level, self._unit = start.level or 1.0, np.ones(len(self.theta))
        if watched and len(self.theta) and 0 < start.cost < np.inf:
            self._rescaled(start)
            # A constraint is not in the unit of an H2 error: judge it by the step that meets it.
            for i, (constraint, points) in enumerate(watched):
                slopes = constraint.linearise(model_set, self.theta, points, self.level)[1]
                if (norms := np.linalg.norm(slopes * self._unit, axis=1)).any():
                    self._weights[i] /= np.median(norms[norms > 0])

    def measured(self, theta: Array) -> _H2Iterate:
        """The errors at these parameters, whether or not they meet the constraints."""
        for known in self._recent:
            if np.array_equal(known.theta, theta):
                return known
        poles = {view: view.poles(theta) for view in set(self.views)}
        errors, points, slopes, level = np.zeros(len(self.views)), [], [], 0.0
        for i, (target, view) in enumerate(zip(self.targets, self.views, strict=True)):
            omega, widths, difference = target.residuals(partial(view.sampled, theta), poles[view])
            points.append(view.points(omega))
            weights = target.measure.at(omega)
            slopes.append(widths[:, None, None] * weights.adjoint(weights(difference)))
            energies = np.abs((slopes[i].conj() * difference).sum(axis=(1, 2)))
            errors[i] = np.sqrt(energies.sum())
            sizes = np.abs(difference).max(axis=(1, 2))
            level = max(level, energies @ sizes / (energies.sum() or 1.0))
        top = errors.max()
        norm = float(top * ((errors / top) ** self.power).sum() ** (1 / self.power)) if top else 0.0
        self._scale = self._scale or norm or 1.0
        cost = (norm / self._scale) ** 2 / 2 if norm < 1e100 * self._scale else np.inf
        point = _H2Iterate(theta, cost, errors, points, slopes, norm, level)
        self._recent = [point, *self._recent[:1]]
        return point

    def _evaluate(self, theta: Array) -> _H2Iterate:
        try:
            return self.measured(theta)
        except np.linalg.LinAlgError:  # a pole landed on a node, or the step overflowed
            return replace(self._recent[0], theta=theta, cost=np.inf)

    def _iterate(
        self, here: _H2Iterate, count: int, tolerance: float, deadline: float
    ) -> _H2Iterate | None:
        derivatives = self._rescaled(here)
        self._penalty = self._linearised(here.theta)
        return self._step(here, derivatives)

    def _rescaled(self, here: _H2Iterate) -> tuple[Array, Array, Array]:
        """Set `_unit`; return the gradient, the Gauss-Newton matrix and the rest of the Hessian.

        The scaling is Marquardt's, the Gauss-Newton diagonal. That vanishes for a parameter whose
        entries cancel, or that enters by its square and is near 0, so those add terms of their own.
        """
        model_set, theta, power = self.model_set, here.theta, self.power
        shares = (here.errors / here.norm) ** (power - 2)
        active = np.flatnonzero(shares > _NO_SHARE).tolist()
        by_entry = np.array(
            [self.views[i].entry_gradient(theta, here.points[i], here.slopes[i]) for i in active]
        )
        slopes = model_set.chain(theta, by_entry[:, model_set.rows, model_set.columns])
        gradient = shares[active] @ slopes
        weighted = slopes * (np.sqrt(shares) / here.errors)[active, None]
        gauss = (power - 2) * (weighted.T @ weighted - np.outer(gradient, gradient) / here.norm**2)
        curvature, squares = np.zeros(gauss.shape), np.zeros(len(model_set.rows))
        curvature += model_set.entry_curvature(theta, np.tensordot(shares[active], by_entry, 1))
        diagonal = np.abs(np.diag(curvature))
        for view in dict.fromkeys(self.views[i] for i in active):
            plants = [i for i in active if self.views[i] is view]
            first = self.targets[plants[0]]
            omega, widths, own = first.coarse_rule(partial(view.sampled, theta), view.poles(theta))
            widths, weights = widths[:, None, None], first.measure.at(omega)
            at = view.expand(theta, view.points(omega)).weighted(weights)
            left = at.left * np.sqrt(widths * shares[plants].sum())
            chunks = 1 + at.values.size * len(view.rows) // _JACOBIAN_ENTRIES
            for chunk in np.array_split(np.arange(len(omega)), chunks):
                right = at.right[chunk].swapaxes(1, 2)[:, None, :, view.columns]
                rows = (left[chunk][:, :, None, view.rows] * right).reshape(-1, len(view.rows))
                rows = np.vstack([rows.real, rows.imag])
                squares += np.einsum("ke,ke->e", rows, rows)
                jacobian = view.chain(theta, rows)
                gauss += jacobian.T @ jacobian
            values = [own, *(self.targets[i].at(omega) for i in plants[1:])]
            pairs = zip(shares[plants], values, strict=True)
            gaps = (share * (at.values - weights(each)) for share, each in pairs)
            curvature += view.chain(
                theta, view.chain(theta, view.curvature(at, widths * sum(gaps))).T
            )
        if (spread := model_set.entry_jacobian(theta)) is not None:
            diagonal += _UNCANCELLED * squares @ (spread * spread)
        diagonal, square = diagonal + np.diag(gauss), self._scale**2
        self._unit = self._scale / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
        return gradient / square, gauss / square, curvature / square
