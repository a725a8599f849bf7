"""A proof that a sparse symmetric matrix is positive definite, which rounding cannot spoil.

If M - cI = L D L' + F with positive D and |F| < c, then M exceeds L D L' by (c - |F|) I. That is
the idea of S. M. Rump, "Verification of positive definiteness", BIT 46 (2006). Here |F| is bounded
from the computed factors.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from ..factorization.sparse_solver import SparseSolver, SuperLu
from ..poles.split import EPS
from ..realization import Array
from ..running import tick

_ITERATIONS = 5  # of inverse iteration, which give the least eigenvalue to a small factor
_SHIFTS = (1 / 4, 1 / 64)  # of that estimate: the second serves where it was far too high


@dataclass(frozen=True, eq=False)
class CholeskyBound:
    """M >= P' L L' P + least I, where P is the permutation that takes x to x[order].

    `rounding` bounds the backward error of the factorisation, and of a solve with L.
    """

    L: Any
    order: Array
    least: float
    rounding: float

    def whiten(self, vectors: Array) -> Array:
        """L^-1 P x for each column: its length is at least the norm of x in M^-1."""
        return spsolve_triangular(self.L, vectors[self.order], overwrite_b=True)

    def sketch(self, count: int) -> Array:
        """A random matrix S with this many columns, for which |S'x| is about |whiten(x)|."""
        noise = np.random.default_rng(0).standard_normal((len(self.order), count))
        solved = spsolve_triangular(self.L.T, noise / np.sqrt(count), lower=False, overwrite_b=True)
        return solved[np.argsort(self.order)]


def unit_scale(matrix: Any) -> Array:
    """Powers of two s, with which diag(s) M diag(s) has a diagonal of about 1 and no rounding."""
    return np.exp2(-np.round(np.log2(np.abs(matrix.diagonal())) / 2))


def scaled(matrix: Any, scale: Array) -> Any:
    return sparse.csr_array(sparse.diags_array(scale) @ matrix @ sparse.diags_array(scale))


def row_sum(matrix: Any) -> float:
    """The infinity norm, which bounds the 2-norm of a symmetric or skew matrix."""
    return float(abs(matrix).sum(axis=1).max())


def cholesky_bound(matrix: Any, solver: SparseSolver | None = None) -> CholeskyBound | None:
    """The proof for a well-scaled symmetric matrix, which also holds if each entry was rounded.

    None if the matrix is indefinite, or too near to singular.
    """
    solver = solver or SparseSolver(matrix)
    return _proof(matrix, solver, _least_eigenvalue(matrix, solver))


def is_definite(matrix: Any) -> bool | None:
    """Whether x'M x > 0 is proved, or refuted to within rounding error. None if it is neither."""
    if not matrix.diagonal().min() > 0:
        return False
    matrix = scaled((matrix + matrix.T) / 2, unit_scale(matrix))
    estimate = _least_eigenvalue(matrix, solver := SparseSolver(matrix))
    if estimate <= EPS * row_sum(matrix):
        return False
    return True if _proof(matrix, solver, estimate) else None


def _least_eigenvalue(matrix: Any, solver: SparseSolver) -> float:
    """A Rayleigh quotient, after inverse iteration; or 0 if a pivot is not positive."""
    if (factors := solver.factor_definite(matrix)) is None:
        return 0.0
    vector = 1 + np.random.default_rng(0).standard_normal(matrix.shape[0])
    for _ in range(_ITERATIONS):
        vector = factors.solve(vector)
        vector /= np.linalg.norm(vector)
    return float(vector @ (matrix @ vector))


def _proof(matrix: Any, solver: SparseSolver, estimate: float) -> CholeskyBound | None:
    for share in _SHIFTS if estimate > 0 else ():
        with suppress(np.linalg.LinAlgError):
            if found := _shifted(matrix, solver, share * estimate):
                return found
    return None


def _shifted(matrix: Any, solver: SparseSolver, shift: float) -> CholeskyBound | None:
    factors = SuperLu(matrix - shift * sparse.eye_array(matrix.shape[0]), solver.tree, 0.0)
    lu, order = factors.lu, np.arange(matrix.shape[0])[factors.order]
    L, U, order = sparse.csc_array(lu.L), sparse.csc_array(lu.U), order[np.argsort(lu.perm_c)]
    if not (np.array_equal(lu.perm_r, lu.perm_c) and (U.diagonal() > 0).all()):
        return None
    del factors, lu
    tick()
    root, terms = np.sqrt(U.diagonal()), np.diff(U.indptr).max() + 4
    L.data *= np.repeat(root, np.diff(L.indptr))
    U.data /= root[U.indices]
    # An LU factorisation is not exactly symmetric: U is L' only up to this gap.
    gap, size = _norm_bound(U.T - L), _norm_bound(L)
    rounding = size * gap + terms * EPS * size * (size + gap) + 2 * EPS * row_sum(matrix)
    return CholeskyBound(L, order, shift - rounding, rounding) if rounding < shift / 2 else None


def _norm_bound(matrix: Any) -> float:
    """A bound on the 2-norm of the matrix of moduli |M|: the root of a row sum of |M| |M|'."""
    moduli = abs(matrix)
    return float(np.sqrt((moduli @ (moduli.T @ np.ones(matrix.shape[0]))).max()))
