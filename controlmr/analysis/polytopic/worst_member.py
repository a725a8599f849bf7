"""The search for the worst members of a polytope, by SQP over the simplex of weights.

The problem is not convex, so the objective is sampled first, and the ascent starts from the best
few samples. The norms here are quick estimates. No bound rests on them, nor on finding the worst
member.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import eig
from scipy.optimize import minimize

from ...numerics.balancing.sensitivity import energy_gradient, response_gradient
from ...numerics.bands import Band, intervals
from ...numerics.frequency.grids import pole_grid, quadrature
from ...numerics.frequency.peaks import highest_gain
from ...numerics.frequency.response import FrequencyResponse
from ...numerics.poles.split import clearly_stable, decay
from ...numerics.polytopic.polytope import Polytope
from ...numerics.realization import Array, Realization

Objective = Callable[[Realization], tuple[float, Callable[[], Array]]]
"""Maps a member to a value, and to a function that computes its gradient in [A B; C D]."""

_ASCENTS = 4  # local maxima that a search looks for


@dataclass(frozen=True, eq=False)
class LocalMaximum:
    """The weights of a member, and its value of the objective."""

    weights: Array
    value: float


def worst_members(
    polytope: Polytope, p: float, band: Band | None, hints: Sequence[Array] = ()
) -> list[LocalMaximum]:
    """Return local maxima of a norm over a polytope, highest first.

    Parameters
    ----------
    polytope : Polytope
        A well-scaled polytope. An unstable member has an infinite norm.
    p : float
        The norm, 2 or infinity.
    band : Band or None
        The frequencies that count.
    hints : sequence of ndarray
        Vertex weights to sample as well.
    """
    if polytope.is_affine:
        vertices = [LocalMaximum(w, norm_at(polytope, p, band, w)) for w in np.eye(len(polytope))]
        return sorted(vertices, key=lambda member: -member.value)[:_ASCENTS]
    return _search(polytope, partial(norm_and_gradient, p=p, band=band), hints)


def norm_at(polytope: Polytope, p: float, band: Band | None, weights: Array) -> float:
    """Estimate the norm of one member, as the search does.

    Parameters
    ----------
    polytope, p, band
        As for `worst_members`.
    weights : ndarray
        The vertex weights of the member.
    """
    return norm_and_gradient(polytope.at(weights), p, band)[0]


def least_stable_member(polytope: Polytope) -> Array:
    """Return the weights of the member found whose slowest pole is nearest to instability."""
    return _search(polytope, slowest_time_constant, ())[0].weights


def sample_weights(vertices: int, count: int) -> Array:
    """Return the weights of the vertices, the centre, and `count` points on edges and faces."""
    rng = np.random.default_rng(0)
    if vertices <= 2:
        shares = np.arange(1, count + 1) / (count + 1) if vertices == 2 else np.zeros(0)
        extra = np.c_[shares, 1 - shares][:, :vertices]
    else:
        extra = np.zeros((count, vertices))
        for i, row in enumerate(extra):
            chosen = rng.permutation(vertices)[: 2 + i % 3]
            row[chosen] = rng.dirichlet(np.full(len(chosen), 1.5))
    return np.vstack([np.eye(vertices), np.full(vertices, 1 / vertices), extra])


def _search(polytope: Polytope, objective: Objective, hints: Sequence[Array]) -> list[LocalMaximum]:
    """Sample the objective, ascend from the best distinct samples, and return the local maxima."""
    q = len(polytope)
    count = int(np.clip(2e7 / (polytope.n + 1) ** 3, 4, min(12 * (q - 1), 40) or 4))
    samples = [
        LocalMaximum(weights, objective(polytope.at(weights))[0])
        for weights in [*sample_weights(q, count), *hints]
    ]
    samples.sort(key=lambda member: -member.value)
    starts = _distinct(samples, 0.2)[: _ASCENTS if count > 4 else 1]
    if q > 1 and 0 < starts[0].value < np.inf:
        starts = [_ascend(polytope, objective, start) for start in starts]
    return _distinct(sorted(starts, key=lambda member: -member.value), 1e-3)


def _distinct(members: Sequence[LocalMaximum], distance: float) -> list[LocalMaximum]:
    """Drop each member whose weights are all within `distance` of those of an earlier one."""
    kept: list[LocalMaximum] = []
    for member in members:
        if all(np.abs(member.weights - other.weights).max() > distance for other in kept):
            kept.append(member)
    return kept


def _ascend(polytope: Polytope, objective: Objective, start: LocalMaximum) -> LocalMaximum:
    """Return the best member that SLSQP visits from `start`. An unstable member ends the ascent."""
    best, unit = start, start.value or 1.0
    offsets = polytope.K - polytope.K.mean(axis=0)

    def visit(weights: Array) -> tuple[float, Array]:
        nonlocal best
        weights = np.where(weights > 1e-12, weights, 0.0)
        weights = weights / weights.sum()
        value, gradient = objective(polytope.at(weights))
        if value > best.value:
            best = LocalMaximum(weights, value)
        if not np.isfinite(value):
            raise StopIteration
        return -value / unit, -np.tensordot(offsets, gradient(), 2) / unit

    with suppress(StopIteration, np.linalg.LinAlgError):
        minimize(
            visit,
            start.weights,
            jac=True,
            method="SLSQP",
            bounds=[(0, None)] * len(polytope),
            constraints={"type": "eq", "fun": lambda w: w.sum() - 1, "jac": np.ones_like},
            options={"maxiter": 20, "ftol": 1e-9},
        )
    return best


def norm_and_gradient(
    model: Realization, p: float, band: Band | None
) -> tuple[float, Callable[[], Array]]:
    """Estimate the norm of a well-scaled system, as an `Objective`; infinite if it is unstable."""
    if not clearly_stable(model).all():
        return np.inf, partial(np.zeros, 0)
    if p == 2 and band is None:
        norm, gradient = energy_gradient(model)
        return norm, lambda: gradient / (norm or 1.0)
    response, span = FrequencyResponse(model, fast=True), intervals(band, model.top_frequency)
    if p == 2:
        omega, weights = quadrature(response.poles, model.dt, span, nodes=5)
        values = response(omega)
        norm = float(np.sqrt(weights @ np.linalg.norm(values, axis=(1, 2)) ** 2))
        adjoint = values * weights[:, None, None] / (norm or 1.0)
        return norm, partial(response_gradient, model, omega, adjoint)

    grid = pole_grid(response.poles, model.dt, band, 0.6)
    peak, frequency = highest_gain(response, grid, span, rounds=5)
    U, _, Vh = np.linalg.svd(response(frequency))
    return peak, partial(response_gradient, model, np.array([frequency]), U[..., :1] @ Vh[:, :1])


def slowest_time_constant(model: Realization) -> tuple[float, Callable[[], Array]]:
    """Return the time constant of the slowest pole, as an `Objective`; infinite if unstable."""
    poles, left, right = eig(model.A, left=True)
    rates = decay(poles, model.discrete)
    i = rates.argmin()

    def gradient() -> Array:
        outward = np.exp(-1j * np.angle(poles[i])) if model.discrete else 1.0
        overlap = np.vdot(left[:, i], right[:, i]) or 1.0
        by_A = (outward * np.outer(left[:, i].conj(), right[:, i]) / overlap).real
        return np.pad(by_A / rates[i] ** 2, ((0, model.p), (0, model.m)))

    return (1 / rates[i] if rates[i] > 0 else np.inf), gradient
