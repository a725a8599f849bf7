"""The mass matrix E of E x' = A x + B u: test whether it is invertible, and divide by it.

Rows and columns are first scaled by powers of two. That is exact, and it keeps a mere choice of
units, such as farads beside henries, from making E look singular.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, onenormest, splu

from ..realization import Array, Realization
from ..statespace.exact import residual

_SINGULAR = 1e-14  # reciprocal condition number, once rows and columns are scaled


def dense(matrix: Any) -> Array:
    """Return a sparse or a dense matrix as a dense one."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def divide(E: Any, matrices: Sequence[Any]) -> list[Array]:
    """Return the dense product of the inverse of E with each matrix, by LU factorisation.

    The result is refined with an accurate residual. Without that, cancellation in a badly
    conditioned E would move a pole at 0 by many roundings of the fastest pole, perhaps into the
    right half-plane. A singular E raises LinAlgError.
    """
    scaled, rows, columns = _scaled(E)
    scaled = scaled.toarray()
    lu, pivots, _ = lapack.dgetrf(scaled)
    if not lapack.dgecon(lu, np.linalg.norm(scaled, 1))[0] > _SINGULAR:
        raise np.linalg.LinAlgError("singular mass matrix")
    is_diagonal = np.count_nonzero(scaled) == len(scaled)

    def solve(side: Array) -> Array:
        X = lapack.dgetrs(lu, pivots, side)[0]
        if not is_diagonal:  # one step of iterative refinement, with an accurate residual
            X -= lapack.dgetrs(lu, pivots, residual(scaled, X, np.eye(len(X)), side))[0]
        return columns[:, None] * X

    sides = [rows[:, None] * dense(matrix) for matrix in matrices]
    return [solve(side) if side.size else side for side in sides]


def divided(E: Array, model: Realization) -> Realization:
    """Return x' = E^-1 (A x + B u + ...) for an invertible E. The model must delay no input."""
    A, B, *Ad = divide(E, [model.A, model.B, *model.Ad])
    return replace(model, A=A, B=B, Ad=tuple(Ad))


def is_invertible(matrix: Any) -> bool:
    """Return whether a sparse matrix of any size passes the test of `divide`.

    If each diagonal entry exceeds the rest of its column by d, the 1-norm of the inverse is at most
    1 / d, which settles the question. That holds for E after an implicit step of heat conduction.
    Otherwise the condition number is estimated from a sparse LU factorisation, in the 1-norm.
    """
    sums = np.ravel(abs(matrix).sum(axis=0))
    if (2 * abs(matrix.diagonal()) - sums).min() > np.sqrt(_SINGULAR) * sums.max():
        return True
    try:
        scaled = _scaled(matrix)[0]
        lu = splu(scaled)
    except (RuntimeError, np.linalg.LinAlgError):
        return False
    inverse = LinearOperator(scaled.shape, lu.solve, lambda x: lu.solve(x, "T"), dtype=float)
    return bool(onenormest(inverse, t=1) * abs(scaled).sum(axis=0).max() < 1 / _SINGULAR)


def _scaled(matrix: Any) -> tuple[Any, Array, Array]:
    """Return diag(rows) M diag(columns), whose largest entries are about 1, with both scales."""
    scaled = sparse.csc_array(matrix)
    scales = []
    for axis in (1, 0):
        sizes = abs(scaled).max(axis=axis).toarray().ravel()
        if not sizes.all():
            raise np.linalg.LinAlgError("a row or a column is zero")
        scales.append(np.exp2(-np.round(np.log2(sizes))))
        factor = sparse.diags_array(scales[-1])
        scaled = factor @ scaled if axis else scaled @ factor
    return scaled.tocsc(), scales[0], scales[1]
