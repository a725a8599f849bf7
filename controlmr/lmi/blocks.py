"""Unknowns and block matrices with which to write an LMI.

The functions on matrices accept CVXPY expressions and NumPy arrays alike. So the code that poses an
LMI to the solver also evaluates it on the solution, for the recheck.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics.realization import Array


@dataclass(frozen=True, eq=False)
class Unknown:
    """A matrix or scalar to solve for. Make one with the functions below."""

    shape: tuple[int, ...]
    kind: str = "full"
    nonnegative: Array | None = None

    def sample(self) -> Array:
        """Return a value with no accidental zeros, to show the sparsity pattern of an LMI."""
        value = np.random.default_rng(0).uniform(1, 2, self.shape)
        if self.kind == "diagonal":
            return value * np.eye(len(value))
        return value * (1 + 1j) if self.kind in ("hermitian", "complex") else value


def scalar() -> Unknown:
    return Unknown(())


def symmetric(n: int) -> Unknown:
    return Unknown((n, n), "symmetric")


def hermitian(n: int) -> Unknown:
    return Unknown((n, n), "hermitian")


def diagonal(n: int) -> Unknown:
    return Unknown((n, n), "diagonal")


def full(rows: int, columns: int, nonnegative: Array | None = None) -> Unknown:
    """Declare a real matrix. The entries marked `nonnegative` are exactly so in the solution."""
    return Unknown((rows, columns), "full", nonnegative)


def complex_full(rows: int, columns: int) -> Unknown:
    return Unknown((rows, columns), "complex")


def is_numeric(matrix: Any) -> bool:
    """Return whether `matrix` holds numbers, as opposed to being a CVXPY expression."""
    return isinstance(matrix, np.ndarray | np.number | int | float | complex)


def adjoint(matrix: Any) -> Any:
    """The conjugate transpose."""
    if is_numeric(matrix):
        return np.conj(matrix).T
    return matrix.H if matrix.is_complex() else matrix.T


def her(matrix: Any) -> Any:
    """Return M + M*, which papers write as He(M) or sym(M)."""
    return matrix + adjoint(matrix)


def times(left: Any, right: Any) -> Any:
    """Return left @ right, also where a dimension is zero, which CVXPY refuses."""
    if 0 in (*left.shape, *right.shape):
        return np.zeros((left.shape[0], right.shape[1]))
    return left @ right


def stack(rows: Sequence[Sequence[Any]]) -> Any:
    """Return the block matrix with these rows of blocks.

    A block may be the number 0 if its neighbours fix its size. Empty blocks are left out.
    """
    return _assemble(rows, _sizes(rows), _sizes(list(zip(*rows, strict=True)), axis=1))


def upper(*rows: Sequence[Any]) -> Any:
    """Return the Hermitian block matrix with the given upper triangle.

    Each row starts at the diagonal, so `upper([P, Q], [R])` is [P, Q; Q*, R]. A block may be the
    number 0 if its neighbours fix its size.
    """
    count = len(rows)
    if [len(row) for row in rows] != list(range(count, 0, -1)):
        raise AssertionError("each row of an upper triangle is one block shorter than the last")
    grid = [
        [rows[i][j - i] if j >= i else adjoint(rows[j][i - j]) for j in range(count)]
        for i in range(count)
    ]
    return _assemble(grid, _sizes(grid), _sizes(grid))


def _sizes(lines: Sequence[Sequence[Any]], axis: int = 0) -> list[int]:
    """Return the height of each block row, or with `axis=1` the width of each block column."""
    return [next(np.shape(b)[axis] for b in line if len(np.shape(b)) == 2) for line in lines]


def _assemble(grid: Sequence[Sequence[Any]], heights: list[int], widths: list[int]) -> Any:
    if not (sum(heights) and sum(widths)):
        return np.zeros((sum(heights), sum(widths)))
    filled = [
        [
            np.zeros((height, width)) if is_numeric(block) and not np.any(block) else block
            for block, width in zip(row, widths, strict=True)
            if width
        ]
        for row, height in zip(grid, heights, strict=True)
        if height
    ]
    if all(is_numeric(block) for row in filled for block in row):
        return np.block(filled)
    import cvxpy

    return cvxpy.bmat(filled)


def trace(matrix: Any) -> Any:
    """Return the real part of the trace."""
    if is_numeric(matrix):
        return np.trace(matrix).real
    import cvxpy

    return cvxpy.real(cvxpy.trace(matrix)) if matrix.is_complex() else cvxpy.trace(matrix)


def frobenius(matrix: Any) -> Any:
    """The Frobenius norm, as an objective."""
    import cvxpy

    return cvxpy.norm(matrix, "fro")
