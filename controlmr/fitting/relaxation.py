"""A floor on the peak error of every model of one order, by a convex relaxation.

A model of order r is b / a on the axis, where a = |q|^2 for its characteristic polynomial q, and b
has degree 2r. Let a be any even polynomial of degree 2r, and b any matrix of such polynomials.
Then |a G - b| <= level a at some frequencies is a second-order cone problem, and if it has no
solution, no model reaches that level (after Sou, Daniel and Megretski). With several channels on
both sides, b / a can have a far higher order than r, so the floor is weaker.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..lmi.cones import least_excess
from ..numerics.bands import intervals, restrict
from ..numerics.frequency.grids import pole_grid
from ..numerics.frequency.response import FrequencyResponse
from ..numerics.poles.split import EPS
from ..numerics.realization import Array, Realization
from ..numerics.statespace.bilinear import warp
from .measure import Measure
from .target import Target

MOST_UNKNOWNS = 400
"""Coefficients of b. The solver's time grows with their cube, and is then about half a minute."""

_BISECTIONS = 13
_RESOLVED = 3e-3  # of the error: a narrower bracket changes nothing that an engineer would do
_SAMPLES = 240  # where the error is high, beside its peaks and a grid for the model's poles


def unknowns(model: Realization) -> int:
    return (2 * model.n + 1) * model.p * model.m


@dataclass(frozen=True, eq=False)
class Infeasibility:
    """The certificate: multipliers for the error at `omega`, along unit input `directions`.

    `poles` only choose the basis of the polynomials, and their number is the order.
    """

    poles: Array
    omega: Array
    directions: Array
    multipliers: Array

    def level(self, plant: Realization, measure: Measure) -> float:
        """The floor that this proves for a stable plant, found in NumPy alone."""
        if not measure.counts(self.omega).all():
            return 0.0
        return _Samples(plant, measure, self.poles, self.omega, self.directions).level(
            self.multipliers
        )


def sharpest(
    plant: Realization, model: Realization, measure: Measure, low: float, high: float
) -> Infeasibility | None:
    """The best certificate found by bisection between a floor and the model's error."""
    poles = np.linalg.eigvals(model.A).astype(complex)
    omega, directions = _chosen(plant, model, measure, poles)
    poles = (poles - 1) / (poles + 1) if model.discrete else poles
    poles = -np.maximum(np.abs(poles.real), 1e-9 * np.abs(poles)) + 1j * poles.imag
    samples, best = _Samples(plant, measure, poles, omega, directions), None
    for count in range(_BISECTIONS):
        if high - low <= _RESOLVED * high:
            break
        # The floor is mostly near the error; but a model that was not fitted can be far from it.
        trial = low + (high - low) * (0.5 if best else 0.7 ** (1 + count))
        multipliers = samples.multipliers(trial)
        level = 0.0 if multipliers is None else samples.level(multipliers)
        if multipliers is not None and level > low:
            low, best = level, Infeasibility(poles, omega, directions, multipliers)
        if level < trial:
            high = trial
    return best


def _chosen(
    plant: Realization, model: Realization, measure: Measure, poles: Array
) -> tuple[Array, Array]:
    """Frequencies where the model's error is high or its poles are near, and its directions."""
    target = Target.of(plant, measure)
    grid, errors, peaks, heights = target.sweep(model.response, poles, rounds=3)
    high = grid[errors > 0.3 * heights[0]]
    count = _SAMPLES // min(model.p, model.m)
    high = high[np.linspace(0, len(high) - 1, min(len(high), count)).astype(int)]
    near = pole_grid(poles, model.dt, measure.band, 0.8)
    span = intervals(measure.band, model.top_frequency)
    omega = restrict(np.concatenate([peaks[:count], high, near]), span)
    weighted = measure.at(omega)(target.at(omega) - model.response(omega))
    if weighted.shape[1] == 1:
        weighted = weighted.swapaxes(1, 2)
    directions = np.linalg.svd(weighted, full_matrices=False)[2].conj()
    return np.repeat(omega, directions.shape[1]), directions.reshape(-1, directions.shape[2])


class _Samples:
    """The problem on some samples: `values` of the plant, and orthonormal bases for a and b."""

    def __init__(
        self, plant: Realization, measure: Measure, poles: Array, omega: Array, directions: Array
    ) -> None:
        weights, response = measure.at(omega), FrequencyResponse(plant, refined=True)
        directions = (directions / np.linalg.norm(directions, axis=1, keepdims=True))[..., None]

        def seen(values: Array) -> Array:
            """The real and imaginary parts of weighted responses along the directions."""
            values = weights(values)
            values = (values.swapaxes(1, 2) if values.shape[1] == 1 else values) @ directions
            return np.hstack([values.real, values.imag])[..., 0]

        self.values = seen(response(omega))
        even, odd = _fractions(poles, warp(omega, plant.dt))
        units = np.eye(plant.p * plant.m).reshape(-1, plant.p, plant.m)
        terms = [
            seen(fraction[:, None, None] * unit).ravel()
            for unit in units
            for fraction in (*even.T, *(1j * odd.T))
        ]
        self.a, spread_a = _orthonormal(even)
        self.b, spread_b = _orthonormal(np.transpose(terms))
        self.doubt = 8 * EPS * np.sqrt(len(terms)) * max(spread_a, spread_b)
        finite = np.isfinite(omega)
        self.rounding = np.zeros(len(omega))
        self.rounding[finite] = response.roundings(omega[finite])
        for W in (weights.left, weights.right):
            self.rounding *= 1.0 if W is None else np.linalg.norm(W, axis=(1, 2))

    def multipliers(self, level: float) -> Array | None:
        """Solve at one level. What b can cancel of a G is taken out first, to spare the solver."""
        count, size = self.values.shape
        products = (self.values[..., None] * self.a[:, None]).reshape(count * size, -1) / level
        products -= self.b @ (self.b.T @ products)
        joint = np.linalg.qr(np.vstack([self.a, products]))[0]
        a, products = joint[:count], joint[count:]
        first = np.hstack([a, np.zeros((count, self.b.shape[1]))])
        rest = np.hstack([products, self.b]).reshape(count, size, -1)
        found = least_excess(np.concatenate([first[:, None], rest], axis=1), first.mean(axis=0))
        if found is None:
            return None
        return np.column_stack([level * found[2][:, 0], -found[2][:, 1:]])

    def level(self, multipliers: Array) -> float:
        """The greatest level that the multipliers rule out.

        Make z orthogonal to every b, and v to every a. A model within the level would give
        sum a_k (z_k . G_k + v_k - level |z_k|) <= 0 with every a_k > 0, so not all terms can be
        positive. `doubt` is how far rounding leaves the orthogonality short.
        """
        norm = np.linalg.norm
        z = multipliers[:, 1:].ravel()
        z = (z - self.b @ (self.b.T @ z)).reshape(self.values.shape)
        pulls = (z * self.values).sum(axis=1)
        v = multipliers[:, 0] - pulls
        v -= self.a @ (self.a.T @ v)
        lost = self.doubt * (norm(z) * norm(self.values, axis=1) + norm(v))
        lost += norm(z, axis=1) * self.rounding
        with np.errstate(all="ignore"):
            levels = (pulls + v - lost) / (norm(z, axis=1) + self.doubt * norm(z))
        return float(np.nan_to_num(levels, nan=0.0).min().clip(min=0))


def _fractions(poles: Array, omega: Array) -> tuple[Array, Array]:
    """Bases of the even and the odd polynomials of degree 2r, over |q|^2 for these r poles.

    They are the parts of the Takenaka-Malmquist functions, which equal poles do not degrade.
    """
    finite = np.isfinite(omega)
    s = 1j * np.where(finite, omega, 0.0)
    passed, columns = finite.astype(complex), []
    for pole in poles[poles.imag >= 0]:
        own = np.array([pole, pole.conjugate()] if pole.imag else [pole])
        below = np.prod(s[:, None] - own, axis=1)
        columns += [passed * s**power / below for power in range(len(own))]
        passed = passed * below.conj() / below
    functions = np.reshape(columns, (len(poles), len(omega))).T
    return np.column_stack([np.ones(len(omega)), functions.real]), functions.imag


def _orthonormal(columns: Array) -> tuple[Array, float]:
    """An orthonormal basis that holds the columns, and their condition number."""
    sizes = np.linalg.norm(columns, axis=0)
    U, sigma, _ = np.linalg.svd(columns[:, sizes > 0] / sizes[sizes > 0], full_matrices=False)
    return U, float(sigma[0] / max(sigma[-1], 1e-300))
