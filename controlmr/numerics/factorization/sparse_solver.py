"""Sparse factorisation: the ordering, the memory that it needs, the inertia, and solves.

A mesh with short separators, such as a beam or a small plate, goes to SuperLU with its minimum
degree ordering. A solid mesh fills that ordering in badly. It is ordered by nested dissection,
and a symmetric matrix on it is factored by the multifrontal method, which stores one triangle,
shows progress and can be interrupted.
"""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..realization import Array
from ..running import tick
from .assembly_tree import AssemblyTree
from .multifrontal import MultifrontalLdl
from .ordering import metis, nested_dissection

_NARROW = 400  # a bandwidth up to which the separators are so short that SuperLU is the faster
_SMALL = 3000  # rows up to which even a full factor is cheap
_PIVOTING = 0.01  # SuperLU keeps a diagonal pivot that is this share of its column's largest entry
_LU_COPIES = 3  # SuperLU's memory over that of one triangle: it keeps two, with indices


class SuperLu:
    """SciPy's sparse LU factorisation, with an ordering for a symmetric pattern.

    That ordering halves the fill of SuperLU's default one.

    Parameters
    ----------
    matrix : sparse matrix
        A square matrix, real or complex.
    tree : AssemblyTree or None
        Gives the `order` of the rows and columns. With None, SuperLU orders them by minimum degree.
    pivoting : float
        A diagonal pivot is kept if it is at least this share of the largest entry of its column.
    """

    def __init__(self, matrix: Any, tree: AssemblyTree | None, pivoting: float) -> None:
        tick()
        matrix, ordering = sparse.csc_array(matrix), "MMD_AT_PLUS_A"
        self.order = slice(None) if tree is None else tree.order
        if tree is not None:
            matrix, ordering = matrix[tree.order][:, tree.order], "NATURAL"
        try:
            self.lu = splu(matrix, ordering, pivoting, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        self.entries, self._is_real = self.lu.nnz, not np.iscomplexobj(matrix)

    @property
    def negatives(self) -> int:
        """The number of negative eigenvalues of a real symmetric matrix, factored unpivoted."""
        if not np.array_equal(self.lu.perm_r, self.lu.perm_c):
            raise np.linalg.LinAlgError("a pivot is zero")
        return int((self.lu.U.diagonal() < 0).sum())

    def solve(self, sides: Array, transposed: bool = False) -> Array:
        """Solve with the matrix or its transpose, for a vector or for the columns of a matrix."""
        if self._is_real and np.iscomplexobj(sides):  # which SuperLU refuses
            return self.solve(sides.real, transposed) + 1j * self.solve(sides.imag, transposed)
        x = self.lu.solve(sides[self.order], "T" if transposed else "N")
        solution = np.empty_like(x)
        solution[self.order] = x
        return solution


SparseFactorization = SuperLu | MultifrontalLdl
"""Either has `solve`, the inertia `negatives`, and the `entries` of both triangular factors."""


class SparseSolver:
    """Factors matrices whose entries lie in the pattern of these, which is analysed once.

    A singular matrix raises LinAlgError. One whose factors cannot fit raises MemoryError, before
    any are computed.
    """

    def __init__(self, *matrices: Any) -> None:
        graph: Any = sum(abs(sparse.csr_array(matrix)) for matrix in matrices)
        self.tree: AssemblyTree | None = None
        if graph.shape[0] <= _SMALL:
            return
        graph = sparse.csr_array(sparse.triu(graph + graph.T, 1).astype(bool))
        graph = graph + graph.T
        if _bandwidth(graph) > _NARROW:
            self.tree = AssemblyTree(graph, nested_dissection(graph))

    def factor(self, matrix: Any) -> SparseFactorization:
        """Return the factors of any square matrix in the pattern, real or complex."""
        if self.tree is not None:
            if not (matrix != matrix.T).nnz:
                return self._ldl(matrix, keep=True)
            self._require_memory(_LU_COPIES * self.tree.factor_entries, matrix)
        return SuperLu(matrix, self.tree, _PIVOTING)

    def factor_definite(self, matrix: Any) -> SparseFactorization | None:
        """Return the factors of a real symmetric matrix, or None if a pivot is not positive."""
        with suppress(np.linalg.LinAlgError):
            if not (factors := self._ldl(matrix, keep=True)).negatives:
                return factors
        return None

    def count_negative(self, matrix: Any) -> int:
        """Count the negative eigenvalues of a real symmetric matrix, and store no factors."""
        return self._ldl(matrix, keep=False).negatives

    def _ldl(self, matrix: Any, keep: bool) -> SparseFactorization:
        """Factor a symmetric matrix as L D L'. By Sylvester's law, a real D has its inertia."""
        if self.tree is None:
            return SuperLu(matrix, None, 0.0)
        stored = self.tree.factor_entries if keep else 0
        self._require_memory(stored + self.tree.working_entries, matrix)
        return MultifrontalLdl(self.tree, matrix, keep)

    def _require_memory(self, entries: int, matrix: Any) -> None:
        """Raise MemoryError if so many numbers of the matrix's type do not fit in memory."""
        needed, available = entries * matrix.dtype.itemsize, available_memory()
        if needed > available:
            remedy = "" if metis() else "pip install pymetis for a better ordering, or "
            raise MemoryError(
                f"factoring a sparse matrix of {matrix.shape[0]} rows needs about "
                f"{needed / 1e9:.2g} GB, and {available / 1e9:.2g} GB are available: {remedy}use a "
                "coarser mesh, or a machine with more memory"
            )


def available_memory() -> float:
    """Return the free memory in bytes, within a container's limit; infinite if unknown."""
    limits = [np.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(ImportError):
        import psutil  # type: ignore[import-untyped]

        limits.append(psutil.virtual_memory().available)
    return min(limits)


def _bandwidth(graph: Any) -> int:
    """Return the bandwidth in the reverse Cuthill-McKee order: about a separator's size."""
    place = reverse_cuthill_mckee(graph, symmetric_mode=True).argsort()
    rows, columns = graph.nonzero()
    return int((place[rows] - place[columns]).max(initial=0))
