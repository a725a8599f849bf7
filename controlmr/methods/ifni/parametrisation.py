"""Two ways to keep a fitted model negative imaginary (NI).

`Colocated` parametrises the models that are NI at all frequencies. For a band, the model is free,
and the constraints `PhaseCondition` and `Symmetry` are imposed.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...analysis.plain.semidefinite import uncovered
from ...fitting.constraints import Constraint
from ...fitting.modal import PoleRange
from ...fitting.parametrisation import Parametrisation
from ...numerics.realization import Array, Realization, pack
from ..ports.frequency_inequality import FrequencyInequality
from .phase import NegativeImaginaryTest, phase_matrices


class Colocated(Parametrisation):
    """The models with A = (skew-symmetric) - (positive diagonal), B = -A C' and D = D'.

    By the negative-imaginary lemma (Lanzon and Petersen 2008), a stable minimal system is NI at
    every frequency exactly if D = D', and some Y > 0 has A Y + Y A' <= 0 and B = -A Y C'. States
    can be chosen so that Y = I and A + A' is diagonal, which gives this form.

    The start must have A + A' <= 0 and this B. The parameters are the upper triangle of A, then C,
    and then the upper triangle of D.
    """

    def __init__(self, start: Realization, limits: PoleRange, *, keep_feedthrough: bool) -> None:
        n, m = start.n, start.m
        rotation = np.linalg.eigh(start.A + start.A.T)[1]
        start = start.project(rotation.T, rotation)
        free = np.ones(pack(start).shape, bool)
        free[n:, n:] = not keep_feedthrough
        super().__init__(start, free)
        self.margin = limits.least_decay
        self._in_A = in_A = np.triu_indices(n)
        self._in_D = in_D = np.triu_indices(0 if keep_feedthrough else m)
        self.theta = np.concatenate([start.A[in_A], start.C.ravel(), start.D[in_D]])
        count, k = len(self.theta), len(in_A[0])
        self.lower, self.upper = np.full(count, -np.inf), np.full(count, np.inf)
        self.lower[:k] = np.minimum(-limits.greatest_size, self.theta[:k])
        self.upper[:k] = np.where(in_A[0] == in_A[1], -1e-6 * self.margin, -self.lower[:k])
        self.theta = np.minimum(self.theta, self.upper)

    def _factors(self, theta: Array) -> tuple[Array, Array, Array]:
        """Return A, C and D for the parameters, or for each of a stack of parameter vectors."""
        n, m, stack = self.template.n, self.template.m, theta.shape[:-1]
        (i, j), k = self._in_A, len(self._in_A[0])
        A, D = np.zeros((*stack, n, n)), np.zeros((*stack, m, m))
        A[..., j, i] = -theta[..., :k]
        A[..., i, j] = theta[..., :k]
        i, j = self._in_D
        D[..., i, j] = D[..., j, i] = theta[..., k + m * n :]
        return A, theta[..., k : k + m * n].reshape(*stack, m, n), D

    def entries(self, theta: Array) -> Array:
        A, C, D = self._factors(theta)
        return np.vstack([np.hstack([A, -A @ C.T]), np.hstack([C, D])])[self.rows, self.columns]

    def chain(self, theta: Array, by_entry: Array) -> Array:
        """Turn derivatives in the entries of [A B; C D] into derivatives in the parameters.

        Besides their own entries, A and C act through dB = -dA C' - A dC'.
        """
        A, C, _ = self._factors(theta)
        (m, n), stack = C.shape, by_entry.shape[:-1]
        count = int(np.prod(stack))
        entries = by_entry.reshape(count, len(self.rows)).T
        top = entries[: n * (n + m)].reshape(n, n + m, count)
        bottom = entries[n * (n + m) :].reshape(m, len(self.rows[n * (n + m) :]) // m, count)
        in_A = top[:, :n] - C.T @ top[:, n:]
        in_C = bottom[:, :n] - (A.T @ top[:, n:].swapaxes(0, 1))
        (i, j), (a, b), in_D = self._in_A, self._in_D, bottom[:, n:]
        parts = [
            in_A[i, j] - (i != j)[:, None] * in_A[j, i],
            in_C.reshape(m * n, count),
            in_D[a, b] + (a != b)[:, None] * in_D[b, a],
        ]
        return np.concatenate(parts).T.reshape(*stack, len(theta))

    def entry_jacobian(self, theta: Array) -> Array:
        return self.chain(theta, np.eye(len(self.rows)))

    def entry_curvature(self, theta: Array, slope: Array) -> Array:
        """Return the Hessian term from B = -A C', given the gradient `slope` in [A B; C D]."""
        n, count = self.template.n, len(theta)
        dA, dC, _ = self._factors(np.eye(count))
        half = -dA.reshape(count, n * n) @ (slope[:n, n:] @ dC).reshape(count, n * n).T
        return half + half.T

    def poles(self, theta: Array) -> Array:
        return self.modes(theta).poles

    def admissible(self, theta: Array) -> bool:
        return bool((self.poles(theta).real < -self.margin).all())


def has_modes(model: Realization) -> bool:
    """Return whether A can be diagonalised in floating point, as `colocated` needs."""
    return model.n == 0 or bool(np.linalg.cond(np.linalg.eig(model.A)[1]) < 1e12)


def colocated(model: Realization) -> Realization:
    """Return a model in the form of `Colocated` with the poles of a stable model.

    Each mode becomes c c' w^2 / (s^2 + 2 zeta w s + w^2), or c c' a / (s + a) if its pole is real.
    The matrix c c' is the nearest semidefinite one of rank 1 to the mode's DC gain. If that would
    be nearly 0, a small c is kept, so that a fit can still move the mode.
    """
    poles, V = np.linalg.eig(model.A)
    left, right = model.C @ V, np.linalg.solve(V, model.B)
    result = Realization.static((model.D + model.D.T) / 2)
    for i in np.flatnonzero(poles.imag >= 0):
        pole, size = poles[i], abs(poles[i])
        steady = -(np.outer(left[:, i], right[i]) / pole).real * (2 if pole.imag else 1)
        values, vectors = np.linalg.eigh(steady + steady.T)
        shape = vectors[:, -1:] * np.sqrt(max(values[-1], 1e-2 * abs(values[0])) / 2)
        if pole.imag:
            A, C = np.array([[0, size], [-size, 2 * pole.real]]), np.hstack([shape, 0 * shape])
        else:
            A, C = np.array([[pole.real]]), shape
        result += Realization(A, -A @ C.T, C, 0 * model.D)
    return result


class Symmetry(Constraint):
    """The constraint G = G' at one frequency, which is 0 or infinity.

    G is real there, so j(G - G*) can be semidefinite only if it is zero.
    """

    equality = True

    def __init__(self, omega: float, size: float) -> None:
        self.omega, self.size = np.array([omega]), size

    def linearise(
        self, family: Parametrisation, theta: Array, points: Array, level: float
    ) -> tuple[Array, Array]:
        at = family.expand(theta, family.points(self.omega))
        i, j = np.triu_indices(at.values.shape[1], 1)
        upper, lower = (
            family.directional(theta, at.left[0, a], at.right[0].T[b]) for a, b in ((i, j), (j, i))
        )
        return (at.values[0, i, j] - at.values[0, j, i]).real, (upper - lower).real

    def holds(self, model: Realization) -> bool:
        value = model.response(self.omega)[0]
        return bool(np.abs(value - value.T).max() <= 1e-12 * self.size)


class PhaseCondition(FrequencyInequality):
    """The constraint j(G - G*) >= 0 on the band.

    That matrix vanishes at 0 and at infinity. So outside the range `corners` it is weighted up, to
    keep it of the size of the gain.
    """

    def frequencies(self, grid: Array) -> Array:
        return grid[(grid > 0) & np.isfinite(grid)]

    def matrices(self, values: Array, omega: Array) -> tuple[Array, Array]:
        weights = (1 + self.corners[0] / omega + omega / self.corners[1])[:, None, None]
        return phase_matrices(values) * weights, -1j * weights * np.eye(values.shape[1])

    def holds_exactly(self, model: Realization) -> bool:
        return not uncovered(
            self.band, NegativeImaginaryTest(replace(model, D=0 * model.D) + self.fixed).bands()
        )
