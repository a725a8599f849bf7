"""Proofs that a sparse symmetric matrix is positive definite, which rounding cannot spoil.

Factor M - cI = L L' + F in floating point. If |F| < c in the 2-norm, then

    M >= L L' + (c - |F|) I,

so M is positive definite. That is the idea of S. M. Rump, "Verification of positive definiteness",
BIT 46 (2006). Here |F| is bounded from the computed factors, by the backward error of Gaussian
elimination: an entry of L U that sums k terms differs from that of the matrix by at most about
k eps (|L| |U|). The shift c comes from an estimate of the least eigenvalue, on which nothing rests.

The matrix of a network with no path to ground is only semidefinite. `semidefinite_bound` grounds
one node of each such network, and proves the remaining rows and columns definite.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve_triangular

from ..factorization.sparse_solver import SparseSolver, SuperLu
from ..poles.split import EPS
from ..realization import Array
from ..running import tick
from ..structures.accurate_product import AccurateProduct

# The bound rests on these constants.
# The roundings of an entry beside those of its sum: the shift, a division, and two scalings.
_EXTRA_ROUNDINGS = 4
# A vector v is a null vector if |v'M v| is at most this share of the sum of its terms' moduli. A
# change of the entries by two roundings then makes M singular.
NULL_SHARE = 2 * EPS

# These constants tune speed or accuracy. No guarantee rests on them.
_ITERATIONS = 5  # of inverse iteration, which give the least eigenvalue to a small factor
_SHIFTS = (1 / 4, 1 / 64)  # of that estimate: the second is tried where it was far too high
_REFINEMENTS = 3  # solves for a null vector, each with an accurate residual


@dataclass(frozen=True, eq=False)
class CholeskyBound:
    """The proof that M[order][:, order] >= L L' + least I.

    Attributes
    ----------
    L : sparse matrix
        A lower triangular factor.
    order : ndarray
        The rows of M in the order of their elimination, without those in `grounded`.
    least : float
        A positive lower bound on the eigenvalues of M[order][:, order].
    rounding : float
        A bound on the backward error of the factorisation, and of a solve with L.
    null : sparse matrix
        The null vectors of M, as columns. A definite M has none.
    grounded : ndarray
        For each null vector a row in which it is 1, and the other null vectors are 0.
    """

    L: Any
    order: Array
    least: float
    rounding: float
    null: Any
    grounded: Array

    def whiten(self, vectors: Array) -> Array:
        """Return L^-1 x[order] for each column x. Its length is at least sqrt(x' M^-1 x).

        If M is singular, x must be orthogonal to the null vectors, and M^-1 is the pseudo-inverse.
        """
        return spsolve_triangular(self.L, vectors[self.order], overwrite_b=True)

    def sketch(self, count: int) -> Array:
        """Return a random matrix S with `count` columns, for which |S'x| is about |whiten(x)|."""
        noise = np.random.default_rng(0).standard_normal((len(self.order), count))
        sketch = np.zeros((self.null.shape[0], count))
        sketch[self.order] = spsolve_triangular(self.L.T, noise / np.sqrt(count), lower=False)
        return sketch


def unit_scale(matrix: Any) -> Array:
    """Return powers of two s, for which diag(s) M diag(s) has about 1, or 0, on its diagonal."""
    diagonal = np.abs(matrix.diagonal())
    return np.exp2(-np.round(np.log2(np.where(diagonal > 0, diagonal, 1.0)) / 2))


def scaled(matrix: Any, scale: Array) -> Any:
    """Return diag(scale) M diag(scale). With powers of two, that has no rounding error."""
    return sparse.csr_array(sparse.diags_array(scale) @ matrix @ sparse.diags_array(scale))


def row_sum(matrix: Any) -> float:
    """Return the infinity norm, which bounds the 2-norm of a symmetric or skew matrix."""
    return float(abs(matrix).sum(axis=1).max())


def terms_per_row(matrix: Any) -> int:
    """Return the greatest number of entries in a row, and so of terms in an entry of M x."""
    return int(np.diff(matrix.tocsr().indptr).max())


def cholesky_bound(matrix: Any, solver: SparseSolver | None = None) -> CholeskyBound | None:
    """Prove a well-scaled symmetric matrix definite. The proof allows for a rounding of each entry.

    Return None if the matrix is indefinite, or too near to singular.
    """
    solver = solver or SparseSolver(matrix)
    return _proof(matrix, solver, _least_eigenvalue(matrix, solver))


def semidefinite_bound(
    matrix: Any, sizes: Any, solver: SparseSolver | None = None
) -> CholeskyBound | None:
    """Prove a well-scaled symmetric matrix definite, but for null vectors that are found here.

    Each connected component of its graph may have one null vector, which need only be one to
    within rounding error (`NULL_SHARE`). The caller must allow for what M times it leaves.
    `sizes` holds the moduli of the numbers from which the entries were formed. Return None if
    there is no proof.
    """
    smallest = matrix.diagonal().min()
    proof = cholesky_bound(matrix, solver) if smallest > 0 else None
    if smallest < 0 or (proof and proof.least > NULL_SHARE * row_sum(sizes)):
        return proof
    null, grounded = _null_vectors(matrix, sizes)
    free = np.delete(np.arange(matrix.shape[0]), grounded)
    if not (len(grounded) and len(free)):
        return proof
    proof = cholesky_bound(matrix[free][:, free])
    return proof and replace(proof, order=free[proof.order], null=null, grounded=grounded)


def _null_vectors(matrix: Any, sizes: Any) -> tuple[Any, Array]:
    """Return the null vectors, one for each floating component, and a node of each.

    The first node of every component is held at 1, and the equations of the others are solved.
    The component floats if that state v dissipates nothing: v'M v = 0 to within rounding.
    """
    n, labels = matrix.shape[0], connected_components(matrix != 0, directed=False)[1]
    first = np.unique(labels, return_index=True)[1]
    others, vector = np.delete(np.arange(n), first), np.ones((n, 1))
    product, inner = AccurateProduct(matrix), matrix[others][:, others]
    if len(others):
        if (factors := SparseSolver(inner).factor_definite(inner)) is None:
            return None, first[:0]
        for _ in range(_REFINEMENTS):
            vector[others] -= factors.solve((product @ vector)[others])
    energy = np.bincount(labels, (vector * (product @ vector)).ravel())
    terms = np.bincount(labels, (abs(vector) * (sizes @ abs(vector))).ravel())
    floating = np.flatnonzero(abs(energy) <= NULL_SHARE * terms)
    return sparse.csc_array((vector.ravel(), (np.arange(n), labels)))[:, floating], first[floating]


def is_definite(matrix: Any) -> bool | None:
    """Return True if x'M x > 0 is proved, False if it fails within rounding error, else None."""
    if not matrix.diagonal().min() > 0:
        return False
    matrix = scaled((matrix + matrix.T) / 2, unit_scale(matrix))
    estimate = _least_eigenvalue(matrix, solver := SparseSolver(matrix))
    if estimate <= EPS * row_sum(matrix):
        return False
    return True if _proof(matrix, solver, estimate) else None


def _least_eigenvalue(matrix: Any, solver: SparseSolver) -> float:
    """Estimate the least eigenvalue by inverse iteration. Return 0 if a pivot is not positive."""
    if (factors := solver.factor_definite(matrix)) is None:
        return 0.0
    vector = 1 + np.random.default_rng(0).standard_normal(matrix.shape[0])
    for _ in range(_ITERATIONS):
        vector = factors.solve(vector)
        vector /= np.linalg.norm(vector)
    return float(vector @ (matrix @ vector))


def _proof(matrix: Any, solver: SparseSolver, estimate: float) -> CholeskyBound | None:
    """Try the proof with shifts below an estimate of the least eigenvalue."""
    if not estimate > 0:
        return None
    for share in _SHIFTS:
        with suppress(np.linalg.LinAlgError):
            if found := _shifted(matrix, solver, share * estimate):
                return found
    return None


def _shifted(matrix: Any, solver: SparseSolver, shift: float) -> CholeskyBound | None:
    """Factor M - shift I without pivoting, and return the proof if |F| is below half the shift."""
    factors = SuperLu(matrix - shift * sparse.eye_array(matrix.shape[0]), solver.tree, 0.0)
    lu, order = factors.lu, np.arange(matrix.shape[0])[factors.order]
    L, U, order = sparse.csc_array(lu.L), sparse.csc_array(lu.U), order[np.argsort(lu.perm_c)]
    if not (np.array_equal(lu.perm_r, lu.perm_c) and (U.diagonal() > 0).all()):
        return None
    del factors, lu
    tick()
    root, terms = np.sqrt(U.diagonal()), np.diff(U.indptr).max() + _EXTRA_ROUNDINGS
    L.data *= np.repeat(root, np.diff(L.indptr))
    U.data /= root[U.indices]
    # F has three parts: L (U - L'), since an LU factorisation is not exactly symmetric; the
    # backward error of L U; and the rounding of the entries of M.
    gap, size = _norm_bound(U.T - L), _norm_bound(L)
    rounding = size * gap + terms * EPS * size * (size + gap) + 2 * EPS * row_sum(matrix)
    if not rounding < shift / 2:
        return None
    no_vectors = sparse.csc_array((len(order), 0))
    return CholeskyBound(L, order, shift - rounding, rounding, no_vectors, order[:0])


def _norm_bound(matrix: Any) -> float:
    """Bound the 2-norm of the matrix of moduli |M|, by the root of a row sum of |M| |M|'."""
    moduli = abs(matrix)
    return float(np.sqrt((moduli @ (moduli.T @ np.ones(matrix.shape[0]))).max()))
