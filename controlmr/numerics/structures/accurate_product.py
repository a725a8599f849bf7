"""K q without the cancellation of a fine mesh, by the splitting of Ozaki, Ogita, Oishi and Rump.

For the first mode of a beam of 1,000 elements, the terms of q'Kq are 1e12 times their sum.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..realization import Array
from ..statespace.exact import leading_bits

_FULL = 0.05  # the share of non-zero entries from which a dense product is the faster


class AccurateProduct:
    """`AccurateProduct(K) @ X` is K X, with about a millionth of the usual rounding error.

    Both factors are split into leading bits, whose product is exact, and a small remainder.
    """

    def __init__(self, matrix: Any) -> None:
        matrix = sparse.csr_array(matrix)
        self._scale = _power_of_two(np.sqrt(np.abs(matrix.diagonal())))[:, None]
        matrix = sparse.csr_array(matrix.multiply(1 / self._scale.T))
        counts = np.diff(matrix.indptr)
        self._bits = (52 - int(counts.max()).bit_length()) // 2
        largest = abs(matrix).max(axis=1).toarray().ravel()
        leading = leading_bits(matrix.data, np.repeat(largest, counts), self._bits)
        parts = [
            sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
            for data in (leading, matrix.data - leading)
        ]
        full = matrix.nnz > _FULL * len(counts) ** 2
        self._first, self._second = (part.toarray() if full else part for part in parts)

    def __matmul__(self, X: Array) -> Array:
        X = X * self._scale
        leading = leading_bits(X, np.abs(X).max(axis=0), self._bits)
        return self._first @ leading + (self._first @ (X - leading) + self._second @ X)

    def error_bound(self, X: Array) -> Array:
        """Bound the length of the error in each column of `self @ X`, before its last rounding.

        Only the two products with a remainder are rounded. Each of their entries is a sum of at
        most 2^(52 - 2 bits) terms, and a remainder of X is at most 2^-bits of its column's maximum.
        """
        rows = abs(self._first).sum(axis=1) * 2.0**-self._bits + abs(self._second).sum(axis=1)
        return 4.0**-self._bits * np.linalg.norm(rows) * np.abs(X * self._scale).max(axis=0)


def _power_of_two(values: Array) -> Array:
    return np.ldexp(1.0, np.frexp(values)[1])
