"""The mass matrix E of E x' = A x + ...: whether it is invertible, and dividing by it."""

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
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def divide(E: Any, matrices: Sequence[Any]) -> list[Array]:
    """The dense products of the inverse of E with each matrix. LinAlgError if there is none."""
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
    """The explicit form of a model whose E is invertible, and which delays no input."""
    A, B, *Ad = divide(E, [model.A, model.B, *model.Ad])
    return replace(model, A=A, B=B, Ad=tuple(Ad))


def is_invertible(matrix: Any) -> bool:
    """The same test as in `divide`, for a sparse matrix of any size."""
    try:
        scaled = _scaled(matrix)[0]
        lu = splu(scaled)
    except (RuntimeError, np.linalg.LinAlgError):
        return False
    inverse = LinearOperator(scaled.shape, lu.solve, lambda x: lu.solve(x, "T"), dtype=float)
    return bool(onenormest(inverse, t=1) * abs(scaled).sum(axis=0).max() < 1 / _SINGULAR)


def _scaled(matrix: Any) -> tuple[Any, Array, Array]:
    """Rows and columns scaled by powers of two, so that no choice of units looks singular."""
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
