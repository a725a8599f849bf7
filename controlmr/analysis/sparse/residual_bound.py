"""A guaranteed bound on the error of a Galerkin projection of a dissipative system.

Let K = jwE - A, or zE - A in discrete time. Let x be the state of the projection on a basis V, and
y that of its dual, whose basis W is V unless the system has algebraic equations. With the residuals
r = B - K V x and d = C' - K* W y,

    C K^-1 B - C V x = d* K^-1 r + y* W'r.

This identity holds for any V, W, x and y, so nothing is assumed of the basis.

- The system is dissipative: E is symmetric positive semidefinite, and Q = -(A + A') / 2 is positive
  definite. Write |r| for sqrt(r* Q^-1 r). Since Re v*K v = v*Q v for every v, the first term is at
  most |d| |r|. `numerics/dissipative/pencil.py` proves that, and extends it to a singular Q and to
  discrete time. It then carries a factor, `resolvent_gain`, which is 1 in the plain case.
- Each residual is the output of a small system, so its peak over the band is an H-infinity norm,
  which the level-set test of `peak_gain` bounds. Only that test's allowance for its own rounding
  rests on samples.
- W'r would vanish but for rounding. It is computed and bounded, as is every other rounding error,
  to first order.

In a stiff system the terms of A V cancel, by as much as the ratio of the fastest pole to the
slowest. So the products are formed by error-free splitting (Ozaki, Ogita, Oishi and Rump,
"Error-free transformations of matrix multiplication by using fast routines of matrix multiplication
and its applications", 2012), which needs nothing but doubles.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr

from ...numerics.bands import Band, intervals
from ...numerics.dissipative.definite import terms_per_row
from ...numerics.dissipative.pencil import Dissipative
from ...numerics.poles.split import EPS
from ...numerics.realization import Array, Realization
from ...numerics.running import tick
from ...numerics.statespace.bilinear import to_continuous
from ...numerics.statespace.exact import leading_bits, residual
from ...numerics.statespace.scaling import equilibrated
from ...numerics.structures.accurate_product import AccurateProduct
from ..plain import peak_gain

# The bound rests on these constants.
# A sum of 2^10 products of numbers of 21 bits has 52 bits, and so no rounding error.
_ROWS, _BITS = 1024, 21
# The error of `_inner(X, Y)` over |X_i| |Y_j|: half an eps for a rounding of Y, half for that of
# the result, and _ROWS^1.5 2^-_BITS eps = eps / 64 for the products with the remainders.
_INNER_ERROR = 1.1 * EPS

# These constants tune speed or accuracy. No guarantee rests on them.
_ENTRIES = 2**23  # of the blocks of columns that are worked on, to save memory
_LEAST_DISSIPATION = 0.5  # of a projection whose A is scaled to a unit diagonal


class ErrorTerm(NamedTuple):
    """A part of the error whose gain is at most `height` min(1, `corner` / w) in the band."""

    height: float
    corner: float

    def norm(self, p: float, band: Band | None, like: Realization) -> float:
        """Bound the H-infinity norm, or for p = 2 the H2 norm, of a system shaped `like` this."""
        if p != 2 or self.height in (0.0, np.inf):
            return self.height
        energy, corner = 0.0, min(self.corner, like.top_frequency)
        for low, high in intervals(band, like.top_frequency):
            energy += min(high, corner) - min(low, corner)
            if corner:
                energy += corner**2 * (1 / max(low, corner) - 1 / max(high, corner))
        # The squared Frobenius norm is at most the rank times the squared gain.
        return float(self.height * np.sqrt(min(like.m, like.p) * energy * (like.dt or 1) / np.pi))


def certified_projection(
    system: Dissipative, V: Array, band: Band | None
) -> tuple[Realization, list[ErrorTerm]]:
    """Return the projection on a basis, and two terms whose sum bounds its error in the band.

    The bound is finite if V'Q V and V'E V are about diagonal; in discrete time, V'(A + E) V.
    """
    k = V.shape[1]
    is_reciprocal = _equals_dual(system)
    W = system.dual.constrained(V) if system.massless.shape[1] and not is_reciprocal else V
    (E, E_error), (A, A_error) = (_projected(M, W, V) for M in (system.E, system.A))
    B, C = _inner(W, system.B), _inner(V, system.C.T)
    primal = _Residual.of(system, V, E, A, B)
    dual = primal if is_reciprocal else _Residual.of(system.dual, W, E.T, A.T, C)
    model = replace(primal.model, C=C.T, D=np.zeros((C.shape[1], B.shape[1])))
    if not np.isfinite(primal.slack + dual.slack):
        return model, [ErrorTerm(np.inf, np.inf)]

    # W'r = ([W'A V, W'B] - W'E V [Ar Br]) [x; u], and `defect` bounds that matrix entry by entry.
    small = np.hstack([model.A, model.B])
    defect = np.abs(residual(np.hstack([A, B]), np.eye(small.shape[1]), E, small))
    errors = np.append(A_error, _INNER_ERROR * _lengths(system.B)) + E_error @ np.abs(small)
    defect += np.outer(_lengths(W), errors)
    output_error = _INNER_ERROR * np.linalg.norm(system.C) * _lengths(V)
    height = dual.peaks[:k] @ defect @ primal.peaks + output_error @ primal.peaks[:k]
    slope = dual.slopes @ defect @ primal.peaks + output_error @ primal.slopes
    peak = primal.peak(band)
    product = system.resolvent_gain * peak * (peak if is_reciprocal else dual.peak(band))
    rounding = ErrorTerm(height, np.inf if system.dt else slope / height)
    return model, [ErrorTerm(product, system.corner), rounding]


def _equals_dual(system: Dissipative) -> bool:
    """Return whether the system is its own dual, as the impedance matrix of an RC network is."""
    is_symmetric = not any((M != M.T).nnz for M in (system.E, system.A))
    return is_symmetric and np.array_equal(system.B, system.C.T)


@dataclass(frozen=True, eq=False)
class _Residual:
    """The residual r = R [x; u] of the projection x' = Ar x + Br u.

    Here R = [A V - E V Ar, B - E V Br]. The length of the output of `model`, plus `slack`, bounds
    |r| for an input of length 1. `peaks` bounds each entry of [x; u] at every frequency.
    """

    model: Realization
    slack: float
    peaks: Array

    @classmethod
    def of(cls, system: Dissipative, V: Array, E: Array, A: Array, B: Array) -> _Residual:
        """Form the residual from the basis, and the projections of E, A and B on it."""
        (n, k), m = V.shape, B.shape[1]
        small = np.linalg.solve(E, np.hstack([A, B]))
        states = Realization(small[:, :k], small[:, k:], np.eye(k), np.zeros((k, m)), system.dt)
        peaks = np.append(_state_peaks(states), np.ones(m))
        # `errors` bounds the length of the rounding error in each column of R.
        R, accurate = np.empty((n, k + m), order="F"), AccurateProduct(system.A)
        errors = (k + terms_per_row(system.E)) * EPS * _moduli(system.E, V) @ np.abs(small)
        R[:, k:] = system.B
        for block in _blocks(V):
            R[:, block] = accurate @ V[:, block]
            errors[block] += accurate.error_bound(V[:, block])
        errors += EPS * _lengths(R)
        for block in _blocks(R):
            R[:, block] = system.whiten(R[:, block] - system.E @ (V @ small[:, block]))
            tick()
        # The triangular factor T has few rows, and |T v| = |R v| for every v.
        T = qr(R, overwrite_a=True, mode="raw", check_finite=False)[1]
        solve_error, qr_error = 2 * system.dissipation.rounding * system.stretch, n * k * EPS
        slack = system.stretch * errors + (solve_error + qr_error) * _lengths(T)
        return cls(replace(states, C=T[:, :k], D=T[:, k:]), float(slack @ peaks), peaks)

    @property
    def slopes(self) -> Array:
        """A bound on each entry of w x at every frequency w, since jw x = Ar x + Br u."""
        return np.abs(np.hstack([self.model.A, self.model.B])) @ self.peaks

    def peak(self, band: Band | None) -> float:
        """Bound |r| over the band. The result is infinite if the level-set test gives no bound."""
        # The residuals of a Krylov basis span few directions. The others are dropped from the
        # output, and the largest of their singular values is added to the bound.
        model = self.model
        outputs = np.hstack([model.C, model.D])
        U, values, _ = np.linalg.svd(outputs * self.peaks, full_matrices=False)
        values *= np.sqrt(len(self.peaks))
        rank = max(1, int((values > self.slack).sum()))
        model = replace(model, C=U.T[:rank] @ model.C, D=U.T[:rank] @ model.D)
        bound = peak_gain(equilibrated(model), band).bound
        return np.inf if bound is None else bound + self.slack + values[rank:].max(initial=0.0)


def _state_peaks(states: Realization) -> Array:
    """Bound the length of each row of the response at every frequency; inf if A is not dissipative.

    With the rates a = -diag(A), the state x = (jwI - A)^-1 B u has |sqrt(a) x| <= `energy`, by the
    real part of x*(jwI - A) x = x*B u. Each x_i is also at most (|B_i| + |coupling_i x|) / a_i, by
    its own equation. A discrete system is bounded through its continuous image.
    """
    image = to_continuous(states)
    A, B, rates = image.A, image.B, -np.diag(image.A)
    if not rates.min() > 0:
        return np.full(len(A), np.inf)
    weights = rates**-0.5
    least = np.linalg.eigvalsh(-weights[:, None] * (A + A.T) / 2 * weights)[0]
    if not least > _LEAST_DISSIPATION:
        return np.full(len(A), np.inf)
    energy = np.linalg.norm(weights[:, None] * B, 2) / least
    coupling = np.linalg.norm((A + np.diag(rates)) * weights, axis=1) * energy
    peaks = np.minimum(weights * energy, (np.linalg.norm(B, axis=1) + coupling) / rates)
    return np.abs(image.C) @ peaks + np.linalg.norm(image.D, axis=1)


def _projected(matrix: Any, W: Array, V: Array) -> tuple[Array, Array]:
    """Return W'M V, and e for which the error of entry (i, j) is at most |W_i| e_j."""
    accurate, products, errors = AccurateProduct(matrix), [], []
    for block in _blocks(V):
        image = accurate @ V[:, block]
        products.append(_inner(W, image))
        errors.append(_INNER_ERROR * _lengths(image) + accurate.error_bound(V[:, block]))
    return np.hstack(products), np.concatenate(errors)


def _inner(left: Array, right: Array) -> Array:
    """Return left' right, with an error of about one rounding however long the columns are.

    In each strip of rows, the product of the leading bits is exact. Knuth's TwoSum recovers the
    rounding error of adding it to the total.
    """
    total, lost = np.zeros((2, left.shape[1], right.shape[1]))
    for start in range(0, len(left), _ROWS):
        X, Y = left[start : start + _ROWS], right[start : start + _ROWS]
        X1, Y1 = (leading_bits(M, np.abs(M).max(axis=0), _BITS) for M in (X, Y))
        exact, before = X1.T @ Y1, total
        total = before + exact
        added = total - before
        lost += (before - (total - added)) + (exact - added) + (X1.T @ (Y - Y1) + (X - X1).T @ Y)
    return total + lost


def _moduli(matrix: Any, V: Array) -> Array:
    """Return the lengths of the columns of |M| |V|."""
    moduli = abs(matrix)
    return np.concatenate([_lengths(moduli @ np.abs(V[:, block])) for block in _blocks(V)])


def _blocks(matrix: Array) -> list[slice]:
    """Cut the columns into blocks of bounded size."""
    step, count = max(1, _ENTRIES // len(matrix)), matrix.shape[1]
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def _lengths(columns: Array) -> Array:
    """Return the Euclidean length of each column."""
    return np.sqrt(np.einsum("ij,ij->j", columns, columns))
