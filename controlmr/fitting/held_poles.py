"""Least squares in C and D, with A and B held, under a limit such as passivity.

Write X = [C D] and F(s) = [(sI - A)^-1 B; I]. The response G = X F is linear in X, so a weighted
sum of squared errors is a convex quadratic in X. A limit on the gain, and positive realness, are
convex in X too, since each is an infinite set of linear inequalities:

    gain at most g:   Re(u* G(jw) v) <= g   for all w and all unit vectors u and v,
    positive real:   -Re(v* G(jw) v) <= 0   for all w and all v.

Kelley's cutting-plane method imposes a few of them. Each round finds the frequencies at which the
model breaks the limit most, adds the inequalities of the singular vectors or eigenvectors there,
and solves the quadratic programme again. In coordinates in which the cost is a squared length, the
dual of that programme is a small non-negative least-squares problem. With passivity as the limit,
this is known as passivity enforcement by residue perturbation.

The limit is watched on a grid, so nothing here is a guarantee. The caller tests the result.
"""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from ..numerics.frequency.grids import pole_grid
from ..numerics.frequency.peaks import find_peaks
from ..numerics.frequency.response import FrequencyResponse, gains
from ..numerics.realization import Array, Realization, triangular_factor
from .measure import Measure

_ROUNDS = 40
_QUICK = 300  # unknowns up to which all rounds take a fraction of a second, so no deadline applies
_NEW_CUTS = 100  # in one round, whose time grows with the cube of the number of cuts
_HOPELESS = 4.0  # times a limit on the gain: from a greater excess the rounds do not converge
_IDLE_ROUNDS = 3  # a cut that has been inactive for so many rounds is dropped
_MARGIN = 0.004  # of the error: how far inside the limit a cut aims, so that the rounds end
_FINEST, _COARSEST = 1e-9, 0.03  # of the gain: the range of the error that prices other changes
_RIDGE = 1e-12  # keeps nearly parallel cuts, of unit length, from making the dual singular


@dataclass(frozen=True, eq=False)
class Limit:
    """A convex condition on G + `fixed`, at every frequency.

    Its gain is at most `gain`. If that is None, it is positive real.
    """

    gain: float | None
    fixed: Realization

    def directions(self, values: Array, omega: Array) -> tuple[Array, Array, Array]:
        """Return the excess over the limit along each singular vector or eigenvector of a stack.

        With it come the rows u* and v' of each, so that a change dG adds Re(u* dG v) to the excess.
        The greatest excess comes first.
        """
        values = values + self.fixed.response(omega)
        if self.gain is None:
            levels, V = np.linalg.eigh((values + values.conj().swapaxes(1, 2)) / 2)
            return -levels, -V.conj().swapaxes(1, 2), V.swapaxes(1, 2)
        U, levels, Vh = np.linalg.svd(values, full_matrices=False)
        return levels - self.gain, U.conj().swapaxes(1, 2), Vh.conj()


class HeldPoles:
    """The models that have the A and B of a given one, which must be stable and well scaled."""

    def __init__(self, model: Realization) -> None:
        self.model, self.response = model, FrequencyResponse(model)
        self.grid = pole_grid(self.response.poles, model.dt, None, 0.5)
        self.on_grid = self.basis(self.grid)
        self.X = np.hstack([model.C, model.D])
        self.free = np.eye(model.n + model.m)  # X may change by any combination of these rows

    def basis(self, omega: Array) -> Array:
        """Return F at these frequencies, infinity included, with shape (len(omega), n + m, m)."""
        (n, m), finite = self.model.B.shape, np.isfinite(omega)
        F = np.zeros((len(omega), n + m, m), complex)
        F[finite, :n], F[:, n:] = self.response.states(omega[finite]).swapaxes(0, 1), np.eye(m)
        return F

    def require(self, columns: Array, wanted: Array) -> None:
        """Change X until X @ columns = wanted, and allow only changes that keep this so."""
        U, sizes, Vt = np.linalg.svd(self.free @ columns)
        rank = int((sizes > 1e-12 * np.abs(columns).max(initial=0.0)).sum())
        inverse = Vt[:rank].T / sizes[:rank] @ U[:, :rank].T
        self.X = self.X + (wanted - self.X @ columns) @ inverse @ self.free
        self.free = U[:, rank:].T @ self.free

    def fitted(
        self,
        samples: tuple[Array, Array, Array],
        measure: Measure,
        limit: Limit,
        follow_samples: bool,
        deadline: float,
    ) -> Realization:
        """Return the model of least squared error that meets the limit, or is nearest to that.

        Where there are no samples the cost would be flat, and the cutting planes would converge
        very slowly. So a change of the response on the whole axis costs a little too: one as large
        as the samples costs as much as the present error. A gain of several times the limit cannot
        be repaired, and raises LinAlgError.

        Parameters
        ----------
        samples : tuple of ndarray
            Frequencies, their weights in the sum of squares, and the plant's response there.
        measure : Measure
            Its input weight is exact here. Its output weight counts as one number a frequency.
        limit : Limit
        follow_samples : bool
            If False, minimise the change of the model, and use the samples only for the size of
            its error. That disturbs a minimax fit the least.
        deadline : float
            A value of `time.time()`, after which no further round begins.
        """
        omega, widths, values = samples
        F = self.basis(omega)
        misfit = _weighted(values - self.X @ F, omega, widths, measure)
        # No model within the limit comes nearer to a sample than that sample lies outside it.
        outside = limit.directions(values, omega)[0][:, :1, None].clip(0) * np.eye(
            *values.shape[1:]
        )
        size, least = (
            np.linalg.norm(_weighted(each, omega, widths, measure)) for each in (values, outside)
        )
        accuracy = np.clip(max(np.linalg.norm(misfit), least) / (size or 1.0), _FINEST, _COARSEST)
        anchor = _weighted(self.on_grid, self.grid, np.ones(len(self.grid)), measure)
        rows = np.vstack([_weighted(F, omega, widths, measure), accuracy * anchor]) @ self.free.T
        count = len(self.free)
        wanted = np.pad(misfit * follow_samples, ((0, len(anchor)), (0, 0)))
        R = triangular_factor(np.hstack([rows, wanted]))
        # A change Z @ whitening of X then adds the sum of the squares of Z to the least cost.
        whitening = solve_triangular(R[:count, :count], self.free, "T")
        X = self.X + R[:count, count:].T @ whitening
        errors = max(measure.gains(each, omega).max() for each in (values - X @ F, outside))
        margin = max(_MARGIN * errors / measure.amplification, _FINEST * gains(values).max())
        X = self._within(limit, X, whitening, margin, deadline)
        return replace(self.model, C=X[:, : self.model.n], D=X[:, self.model.n :])

    def _within(
        self, limit: Limit, start: Array, whitening: Array, margin: float, deadline: float
    ) -> Array:
        """Return X = start + Z @ whitening with the shortest Z for which the limit holds."""
        X, Z = start, np.zeros(len(start) * len(whitening))
        cuts, bounds, idle = np.zeros((0, len(Z))), np.zeros(0), np.zeros(0)

        def curve(omega: Array) -> Array:
            return limit.directions(X @ self.basis(omega), omega)[0][:, 0]

        for _ in range(_ROUNDS):
            on_grid = limit.directions(X @ self.on_grid, self.grid)[0][:, 0]
            axis = ((0.0, self.model.top_frequency),)
            omega, heights = find_peaks(curve, self.grid, on_grid, axis, rounds=3)
            if heights[0] <= 1e-4 * _FINEST * margin or (
                len(Z) > _QUICK and time.time() > deadline
            ):
                break
            if limit.gain and heights[0] > _HOPELESS * limit.gain:
                raise np.linalg.LinAlgError("the gain is too far above the limit to be repaired")
            omega = np.union1d(omega[heights > 0], self.grid[on_grid > heights[0] / 2])
            F = self.basis(omega)
            excess, u, v = limit.directions(X @ F, omega)
            worst = np.argsort(-excess, axis=None)[: min(_NEW_CUTS, (excess > 0).sum())]
            i, j = np.unravel_index(worst, excess.shape)
            right = np.einsum("knm,km->kn", F[i], v[i, j]) @ whitening.T
            new = (u[i, j][:, :, None] * right[:, None]).real.reshape(len(i), -1)
            aims = new @ Z - excess[i, j] - np.minimum(10 * excess[i, j], margin)
            lengths = np.linalg.norm(new, axis=1)
            if not (movable := lengths > 1e-9 * lengths.max()).any():
                break
            cuts = np.vstack([cuts, new[movable] / lengths[movable, None]])
            bounds = np.append(bounds, aims[movable] / lengths[movable])
            # The shortest Z with cuts @ Z <= bounds is -cuts' y, where y >= 0 minimises
            # |cuts' y|^2 / 2 + bounds' y.
            U = cholesky(cuts @ cuts.T + _RIDGE * np.eye(len(cuts)))
            try:
                y = nnls(U, -solve_triangular(U, bounds, "T"), maxiter=20 * len(U))[0]
            except RuntimeError:  # its iterations ran out
                break
            Z = -y @ cuts
            X = start + Z.reshape(len(start), -1) @ whitening
            idle = np.where(y > 0, 0, np.pad(idle, (0, len(y) - len(idle))) + 1)
            cuts, bounds, idle = (each[idle < _IDLE_ROUNDS] for each in (cuts, bounds, idle))
        return X


def _weighted(stack: Array, omega: Array, widths: Array, measure: Measure) -> Array:
    """Return the real rows whose sum of squares is the weighted mean square of a stack.

    There is a column for each row of the matrices.
    """
    weights, roots = measure.at(omega), np.sqrt(widths / (widths.sum() or 1.0))
    if weights.left is not None:
        roots = roots * np.linalg.norm(weights.left, axis=(1, 2))
    rows = (weights.before(stack) * roots[:, None, None]).swapaxes(1, 2).reshape(-1, stack.shape[1])
    return np.vstack([rows.real, rows.imag])
