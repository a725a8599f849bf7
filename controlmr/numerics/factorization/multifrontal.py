"""The multifrontal L D L' factorisation of a symmetric matrix, real or complex, by dense BLAS.

Each front [F11 F21'; F21 F22] is assembled from the matrix and its children's updates. With
F11 = L D L' and Y = F21 L^-T, it passes the Schur complement F22 - Y D^-1 Y' to its parent.
Pivots are chosen within a front only, so the solves with an indefinite matrix may need refinement.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, eigvalsh_tridiagonal, get_blas_funcs, lapack, ldl

from ..realization import Array
from ..running import parallel_map
from .assembly_tree import AssemblyTree, Front

_STRIP = 64  # columns of an update that are added at once, so that their indices stay in cache


class MultifrontalLdl:
    """The factors L D L' of a sparse symmetric matrix, perhaps indefinite or complex.

    Parameters
    ----------
    tree : AssemblyTree
        The symbolic analysis of a pattern that holds the matrix's.
    matrix : sparse matrix
        The matrix. Only its upper triangle is read.
    keep : bool
        Whether to store the factors, which `solve` needs. Counting `negatives` does not.

    Attributes
    ----------
    negatives : int
        The number of a real matrix's negative eigenvalues, which by Sylvester's law is that of D.
    entries : int
        The number of entries in L and L' together.
    """

    def __init__(self, tree: AssemblyTree, matrix: Any, keep: bool) -> None:
        self._tree, self._keep, self.negatives = tree, keep, 0
        self.entries = 2 * tree.factor_entries
        self._upper = sparse.triu(sparse.csr_array(matrix)[tree.order][:, tree.order], format="csr")
        self._upper.eliminate_zeros()
        self._dtype = np.result_type(float, matrix.dtype)
        self._updates: list[tuple[Array, Array]] = []
        self._blocks: list[tuple[slice, Array, Array, Array, Any]] = []
        parallel_map(self._eliminate, tree.fronts, 1)
        del self._upper, self._updates

    def _assemble(self, front: Front) -> tuple[Array, Array]:
        """Return the lower triangles of [F11; F21] and F22, from the matrix and the children."""
        width, height = front.end - front.start, len(front.boundary)
        rows = np.concatenate([np.arange(front.start, front.end), front.boundary])
        panel = np.zeros((width + height, width), self._dtype, order="F")
        rest = np.zeros((height, height), self._dtype, order="F")
        starts = self._upper.indptr[front.start : front.end + 1]
        own = slice(starts[0], starts[-1])
        columns = np.repeat(np.arange(width), np.diff(starts))
        panel[np.searchsorted(rows, self._upper.indices[own]), columns] = self._upper.data[own]
        for _ in range(front.children):
            boundary, update = self._updates.pop()
            places = np.searchsorted(rows, boundary)
            pivots = int(np.searchsorted(places, width))
            _extend_add(panel, places, update[:, :pivots])
            _extend_add(rest, places[pivots:] - width, update[pivots:, pivots:])
        return panel, rest

    def _eliminate(self, front: Front) -> None:
        """Factor a front's pivot block, and push its Schur complement on the stack of updates."""
        panel, rest = self._assemble(front)
        width = panel.shape[1]
        inverse, middle = self._pivots(panel[:width])
        Y = (inverse @ panel[width:].T).T
        if rest.size and middle is None:
            rest = blas.dsyrk(-1.0, Y, 1.0, rest, lower=True, overwrite_c=True)
        elif rest.size:
            gemm = get_blas_funcs("gemm", (rest,))
            rest = gemm(-1.0, Y, middle @ Y.T, 1.0, rest, overwrite_c=True)
        self._updates.append((front.boundary, rest))
        if self._keep:
            self._blocks.append((slice(front.start, front.end), front.boundary, inverse, Y, middle))

    def _pivots(self, block: Array) -> tuple[Array, Any]:
        """Return L^-1 and D^-1 of a pivot block F11 = L D L'.

        Cholesky's method is tried first, and then D^-1 is None. Otherwise the pivots are Bunch and
        Kaufman's.
        """
        if real := not np.iscomplexobj(block):
            L, failed = lapack.dpotrf(block, lower=True)
            if not failed:
                return lapack.dtrtri(L, lower=True)[0], None
        L, D, _ = ldl(block, hermitian=real, check_finite=False)
        if real:
            size = np.sqrt(np.abs(D).max(axis=0, initial=np.finfo(float).tiny))
            scaled = D / size / size[:, None]
            values = eigvalsh_tridiagonal(np.diag(scaled), np.diag(scaled, -1))
            self.negatives += int((values < 0).sum())
        return np.linalg.inv(L), sparse.csr_array(np.linalg.inv(D))

    def solve(self, sides: Array, transposed: bool = False) -> Array:
        """Solve by forward and back substitution. By symmetry, `transposed` changes nothing."""
        x = sides[self._tree.order].astype(np.result_type(self._dtype, sides))
        for own, boundary, inverse, Y, middle in self._blocks:
            x[own] = inverse @ x[own] if middle is None else middle @ (inverse @ x[own])
            x[boundary] -= Y @ x[own]
        for own, boundary, inverse, Y, middle in reversed(self._blocks):
            later = Y.T @ x[boundary]
            x[own] = inverse.T @ (x[own] - (later if middle is None else middle @ later))
        solution = np.empty_like(x)
        solution[self._tree.order] = x
        return solution


def _extend_add(target: Array, places: Array, update: Array) -> None:
    """Add the lower triangle of a child's update at these rows and columns of a front."""
    flat, columns = target.reshape(-1, order="F"), update.shape[1]
    for first, last in pairwise([*range(0, columns, _STRIP), columns]):
        where = places[first:last, None] * len(target) + places[first:]
        np.add.at(flat, where.ravel(), update[first:, first:last].ravel(order="F"))
