"""The eigenvalues and eigenvectors of a block-diagonal matrix, computed block by block."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.realization import Array

# The greatest entry allowed in the inverse of the eigenvectors. A response computed from them then
# keeps about 13 digits.
_CONDITION = 1e3


class Eigendecomposition(NamedTuple):
    """A = vectors @ diag(poles) @ inverse. `inverse` is None if it is ill conditioned."""

    poles: Array
    vectors: Array
    inverse: Array | None


class Blocks:
    """The diagonal blocks of all matrices with a given pattern of nonzeros, `links`.

    Attributes
    ----------
    coupled : ndarray of bool
        Whether two states are in the same block. The states of a block need not be adjacent.
    partner : ndarray of int
        For a state in a 2 by 2 block, the other state. For any other state, itself.
    """

    def __init__(self, links: Array) -> None:
        own = np.arange(len(links))
        self.coupled = links | links.T | (own[:, None] == own)
        while ((wider := self.coupled @ self.coupled) != self.coupled).any():
            self.coupled = wider
        sizes = self.coupled.sum(axis=1)
        self._own, self.partner = own, np.where(sizes == 2, self.coupled @ own - own, own)
        self._paired = (sizes == 2).astype(float)
        self._side = np.where(own <= self.partner, 1.0, -1.0)
        large = np.flatnonzero(sizes > 2)
        self._large, self._large_block = large, np.ix_(large, large)

    def modes(self, A: Array) -> Eigendecomposition:
        """Return the eigendecomposition of a matrix that has these blocks.

        A block [a b; c d] is solved in closed form. With h = (a - d) / 2 and r = sqrt(h^2 + b c),
        an eigenvector is (1, t) with t = c / (h + sign(h) r), and its eigenvalue is a + b t. That
        choice of sign avoids cancellation. Larger blocks are passed to LAPACK.
        """
        i, j = self._own, self.partner
        diagonal, across, down = A[i, i], A[i, j] * self._paired, A[j, i] * self._paired
        half = (diagonal - diagonal[j]) / 2
        root = np.sqrt((half * half + across * down).astype(complex))
        gap = half + np.where(half, np.sign(half), self._side) * root  # never a difference
        defective = (gap == 0) & (down != 0)
        ratio = down / np.where(gap == 0, 1.0, gap)
        poles = diagonal + across * ratio
        determinant = 1 - ratio * ratio[j]
        determinant[defective | (determinant == 0)] = 1e-100
        vectors, inverse = np.zeros((2, *A.shape), complex)
        vectors[j, i], inverse[j, i] = ratio, -ratio / determinant
        vectors[i, i], inverse[i, i] = 1.0, 1 / determinant
        if len(self._large):
            block = self._large_block
            poles[self._large], V = np.linalg.eig(A[block])
            vectors[block] = V
            try:
                inverse[block] = np.linalg.inv(V)
            except np.linalg.LinAlgError:
                return Eigendecomposition(poles, vectors, None)
        usable = np.abs(inverse).max(initial=0.0) < _CONDITION
        return Eigendecomposition(poles, vectors, inverse if usable else None)
