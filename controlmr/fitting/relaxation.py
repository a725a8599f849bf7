"""A floor on the H-infinity error of every model of order r, by a convex relaxation.

On the frequency axis, a model of order r is b / a. Here a = |q|^2 > 0, where q is its
characteristic polynomial, and b is a matrix of real polynomials of degree 2r. The relaxation (after
Sou, Daniel and Megretski) lets a be any even polynomial of degree 2r, and b any such matrix. With
several inputs and outputs b / a can then have a far higher order than r, so the floor is weaker.
Discrete time is mapped to continuous time by the bilinear transformation.

Take samples k, each a frequency and a unit input direction, and write G_k and b_k for the weighted
responses there, as real vectors. A model with error gamma has |a_k G_k - b_k| <= gamma a_k. Let z
be orthogonal to every possible b, and v to every possible a. Then::

    sum of a_k (z_k . G_k + v_k)  =  sum of z_k . (a_k G_k - b_k)  <=  gamma sum of a_k |z_k|,

and since every a_k is positive::

    gamma  >=  min over k of (z_k . G_k + v_k) / |z_k|.

This is weak duality. It holds for any such z and v and for any samples in the band, so neither the
solver nor the choice of samples can make the floor false. A second-order cone problem only finds
good z and v. Rounding is allowed for to first order, in `_Samples.level`.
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

# The bound rests on these constants.
# The computed bases of a and b miss the true spaces by an angle of at most this, times the square
# root of the number of columns, times their condition number.
_BASIS_ERROR = 8 * EPS

# These constants tune speed or accuracy. No guarantee rests on them.
MAX_UNKNOWNS = 400
"""The limit on the coefficients of b. Time grows with their cube, to about half a minute."""

_BISECTIONS = 13
_RESOLUTION = 3e-3  # the bisection ends when its bracket is this fraction of its upper end
_SAMPLES = 240  # the number of samples where the error is high, besides its peaks


def unknowns(model: Realization) -> int:
    """Return the number of coefficients of b, for models of this order and shape."""
    return (2 * model.n + 1) * model.p * model.m


@dataclass(frozen=True, eq=False)
class Infeasibility:
    """A certificate that no model of some order has an error below some level.

    Sample k is the frequency `omega[k]` with the input direction `directions[k]`. Row k of
    `multipliers` is [z_k . G_k + v_k, z_k], before z and v are made orthogonal. The number of
    `poles` is the order. Their values only choose a well-conditioned basis of the polynomials.
    """

    poles: Array
    omega: Array
    directions: Array
    multipliers: Array

    def level(self, plant: Realization, measure: Measure) -> float:
        """Return the floor that this proves for a stable plant, computed without a solver.

        It is 0 if a sample lies outside the band, where the error of a model is not limited.
        """
        if not measure.counts(self.omega).all():
            return 0.0
        return _Samples(plant, measure, self.poles, self.omega, self.directions).level(
            self.multipliers
        )


def sharpest(
    plant: Realization, model: Realization, measure: Measure, low: float, high: float
) -> Infeasibility | None:
    """Search by bisection for the certificate with the highest floor.

    The result is None if none exceeds `low`.

    Parameters
    ----------
    plant : Realization
        The stable plain system.
    model : Realization
        A reduced model of the order in question. Its error and its poles guide the samples.
    measure : Measure
        The band and the weights.
    low, high : float
        The floor that is already known, and the error of `model`.
    """
    poles = np.linalg.eigvals(model.A).astype(complex)
    omega, directions = _choose_samples(plant, model, measure, poles)
    poles = (poles - 1) / (poles + 1) if model.discrete else poles
    poles = -np.maximum(np.abs(poles.real), 1e-9 * np.abs(poles)) + 1j * poles.imag
    samples, best = _Samples(plant, measure, poles, omega, directions), None
    for count in range(_BISECTIONS):
        if high - low <= _RESOLUTION * high:
            break
        # The floor is usually near the error, so the first trial is high. Until one succeeds the
        # trials fall ever faster, since a poor model's error can be far above the floor.
        trial = low + (high - low) * (0.5 if best else 0.7 ** (1 + count))
        multipliers = samples.multipliers(trial)
        level = 0.0 if multipliers is None else samples.level(multipliers)
        if multipliers is not None and level > low:
            low, best = level, Infeasibility(poles, omega, directions, multipliers)
        if level < trial:
            high = trial
    return best


def _choose_samples(
    plant: Realization, model: Realization, measure: Measure, poles: Array
) -> tuple[Array, Array]:
    """Return the frequencies and the input directions of the samples.

    The frequencies are those where the model's error is high, and a grid around its poles. Each is
    repeated for every right singular vector of the weighted error.
    """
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
    """The relaxation on a set of samples.

    Row k of `values` is G_k, and `rounding[k]` is a first-order bound on its error. The columns of
    `a` and `b` are orthonormal bases of the sampled polynomials, and `basis_error` allows for the
    angle between them and the exact spaces.
    """

    def __init__(
        self, plant: Realization, measure: Measure, poles: Array, omega: Array, directions: Array
    ) -> None:
        weights, response = measure.at(omega), FrequencyResponse(plant, refined=True)
        directions = (directions / np.linalg.norm(directions, axis=1, keepdims=True))[..., None]

        def along_directions(values: Array) -> Array:
            """Return the weighted responses times the directions, as real vectors."""
            values = weights(values)
            values = (values.swapaxes(1, 2) if values.shape[1] == 1 else values) @ directions
            return np.hstack([values.real, values.imag])[..., 0]

        self.values = along_directions(response(omega))
        even, odd = _fractions(poles, warp(omega, plant.dt))
        units = np.eye(plant.p * plant.m).reshape(-1, plant.p, plant.m)
        terms = [
            along_directions(fraction[:, None, None] * unit).ravel()
            for unit in units
            for fraction in (*even.T, *(1j * odd.T))
        ]
        self.a, condition_a = _orthonormal(even)
        self.b, condition_b = _orthonormal(np.transpose(terms))
        self.basis_error = _BASIS_ERROR * np.sqrt(len(terms)) * max(condition_a, condition_b)
        finite = np.isfinite(omega)
        self.rounding = np.zeros(len(omega))
        self.rounding[finite] = response.roundings(omega[finite])
        for W in (weights.left, weights.right):
            self.rounding *= 1.0 if W is None else np.linalg.norm(W, axis=(1, 2))

    def multipliers(self, level: float) -> Array | None:
        """Solve the cone problem |a_k G_k - b_k| <= level a_k, and return its multipliers.

        The part of a G that b can cancel is projected out first, which improves the conditioning.
        The result is None if the solver fails.
        """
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
        """Return the floor min (z_k . G_k + v_k) / |z_k| of the module's text, less its rounding.

        z and v are first projected, so that they are orthogonal to the bases. With e =
        `basis_error`, what remains is |z . b| <= e |z| sum of a_k (|G_k| + gamma), and |v . a| <= e
        |v| sum of a_k. So e (|z| |G_k| + |v|) is taken from each numerator, and e |z| is added to
        each denominator. The error in G_k takes a further |z_k| `rounding[k]` from the numerator.

        |z| and |v| are the norms before the projections, since the rounding error of a projection
        is relative to its input, however little of that remains.
        """
        norm = np.linalg.norm
        z, z_size = multipliers[:, 1:].ravel(), norm(multipliers[:, 1:])
        z = (z - self.b @ (self.b.T @ z)).reshape(self.values.shape)
        z_dot_G = (z * self.values).sum(axis=1)
        v = multipliers[:, 0] - z_dot_G
        v, v_size = v - self.a @ (self.a.T @ v), norm(v)
        allowance = self.basis_error * (z_size * norm(self.values, axis=1) + v_size)
        allowance += norm(z, axis=1) * self.rounding
        with np.errstate(all="ignore"):
            levels = (z_dot_G + v - allowance) / (norm(z, axis=1) + self.basis_error * z_size)
        return float(np.nan_to_num(levels, nan=0.0).min().clip(min=0))


def _fractions(poles: Array, omega: Array) -> tuple[Array, Array]:
    """Return bases of the even and the odd polynomials of degree at most 2r, divided by |q|^2.

    Here q has the r given poles. The bases are the constant 1 and the real parts of the
    Takenaka-Malmquist functions, and their imaginary parts. Those functions span the strictly
    proper fractions over q, and unlike partial fractions they stay independent when poles coincide.
    """
    finite = np.isfinite(omega)
    s = 1j * np.where(finite, omega, 0.0)
    all_pass, columns = finite.astype(complex), []
    for pole in poles[poles.imag >= 0]:
        own = np.array([pole, pole.conjugate()] if pole.imag else [pole])
        denominator = np.prod(s[:, None] - own, axis=1)
        columns += [all_pass * s**power / denominator for power in range(len(own))]
        all_pass = all_pass * denominator.conj() / denominator
    functions = np.reshape(columns, (len(poles), len(omega))).T
    return np.column_stack([np.ones(len(omega)), functions.real]), functions.imag


def _orthonormal(columns: Array) -> tuple[Array, float]:
    """Return an orthonormal basis that spans the columns, and their scaled condition number."""
    sizes = np.linalg.norm(columns, axis=0)
    U, sigma, _ = np.linalg.svd(columns[:, sizes > 0] / sizes[sizes > 0], full_matrices=False)
    return U, float(sigma[0] / max(sigma[-1], 1e-300))
