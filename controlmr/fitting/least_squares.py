"""The H2 engine: minimise the worst H2 error over some plants, by nonlinear least squares.

The squared H2 error is the integral of |Wo (G - Gr) Wi|^2 / pi over the positive frequencies, in
the Frobenius norm. It is computed by quadrature, on nodes that resolve the poles of both plant and
model. Unlike the formula |G|^2 - 2 <G, Gr> + |Gr|^2, this stays accurate when the error is a tiny
share of the gain. The errors against several plants are combined by their p-norm.

The optimiser is that of the minimax engine. But the nodes follow the model's poles at every step,
so there is no working set to renew. No guarantee rests on this module.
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

_JACOBIAN_ENTRIES = 1_000_000  # the most entries of the Jacobian that are held at once
_NO_SHARE = 1e-9  # a plant with a smaller share of the p-norm is left out of the derivatives
# A parameter's squared scale is at least this share of what it would be if the effects of its
# entries did not cancel.
_UNCANCELLED = 1e-4
_CONVERGED_CHANGE = (
    4e-4  # a stage that lowers the squared error by less than this share has converged
)


class Integrand(Target):
    """The response of a plant, sampled on quadrature nodes for the H2 error.

    Parameters
    ----------
    plant : Realization
        A stable, well-scaled system, which may have delays. Each sample then costs a dense solve,
        so pass the `krylov_surrogate` of a large one.
    order : int
        The order of the models, which affects the nodes.
    measure : Measure
        The band and the weights.
    response : callable, optional
        The response to fit, if it is not that of `plant`. The poles of `plant` still place the
        nodes.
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
        """Return a copy whose nodes also resolve the ripple from a mismatch of this dead time."""
        other = copy(self)
        other.delays = (*self.delays, delay)
        return other

    def rule(self, poles: Array) -> tuple[Array, Array]:
        """Return the quadrature nodes and weights for the error of a model with these poles."""
        return quadrature(np.append(self.poles, poles), self.dt, self.band, 4, self.delays)

    def residuals(self, model: Response, poles: Array) -> tuple[Array, Array, Array]:
        """Return the nodes and weights of `rule`, and Gr - G at the nodes."""
        omega, widths = self.rule(poles)
        return omega, widths, model(omega) - self.at(omega)

    def coarse_rule(self, model: Response, poles: Array) -> tuple[Array, Array, Array]:
        """Return a cheaper rule for the Hessian, and the plant's response at its nodes.

        It resolves only the poles of the model and of the weights.
        """
        poles = np.append(poles, self.measure.poles)
        omega, widths = quadrature(poles, self.dt, self.band, 2, self.delays)
        return omega, widths, self.at(omega)


@dataclass(frozen=True, eq=False)
class LeastSquares(Engine):
    """One H2 problem. If infinite frequency counts, the models must have the plant's D."""

    targets: Sequence[Integrand]

    def begin(self, start: Realization) -> Fit | None:
        """Measure a start, and return it as a fit. Return None if it is unstable or degenerate."""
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
        """Continue a fit, with the arguments of `Engine.advance`.

        A higher power also tightens the tolerance at which a stage ends.
        """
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
        """Run one stage of at most `steps` steps. With no steps, only measure the model."""
        descent = _H2Descent(model_set, self.targets, self._watched(fit), power, fit.damping)
        converged = bool(steps) and descent.run(steps, tolerance, deadline)
        if (theta := descent.restored(descent.theta)) is not None:
            fit = fit.offer(model_set.model(theta), float(descent.measured(theta).errors.max()))
        return replace(
            fit,
            current=model_set.model(descent.theta),
            damping=descent.damping,
            converged=converged or (time.time() < deadline and descent.gained < _CONVERGED_CHANGE),
            watched=[points for _, points in descent.watched],
        )


@dataclass(frozen=True, eq=False)
class _H2Iterate(Iterate):
    """The errors at one vector of parameters.

    Attributes
    ----------
    errors : ndarray
        The H2 error against each plant.
    points, slopes : list of ndarray
        For each plant, the nodes, and the gradient of half its squared error in the values of Gr
        there.
    norm : float
        The p-norm of `errors`.
    level : float
        The size of Gr - G at the frequencies that contribute most, as a scale for the constraints.
    """

    errors: Array
    points: list[Array]
    slopes: list[Array]
    norm: float
    level: float


class _H2Descent(LevenbergMarquardt[_H2Iterate]):
    """The Levenberg-Marquardt iteration for the cost (norm / norm at the start)^2 / 2."""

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
        """Return the errors at these parameters, whether or not they meet the constraints."""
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
        """Return the gradient, the Gauss-Newton matrix and the rest of the Hessian of the cost.

        This also sets `_unit`, the scale of each parameter, from the diagonal of the Gauss-Newton
        matrix (Marquardt's scaling). That diagonal vanishes for a parameter whose entries have
        effects that cancel, and for one that enters by its square and is near 0. So a term is added
        for each of these cases.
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
