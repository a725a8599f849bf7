"""Sparse matrix products with far less rounding error than usual, in double precision alone.

A fine mesh needs them. For the first mode of a beam of 1,000 elements, the terms of q'Kq are 1e12
times their sum, so that a plain product leaves four correct digits.

The method is that of Ozaki, Ogita, Oishi and Rump, "Error-free transformations of matrix
multiplication by using fast routines of matrix multiplication and its applications" (2012). Split K
= K1 + K2 and X = X1 + X2, where each row of K1 and each column of X1 holds only the leading b bits
below its largest entry. If a row has at most 2^(52 - 2b) entries, every partial sum of K1 X1 is a
double, so that product is exact. Only K1 X2 + K2 X is rounded, and it is 2^-b times as large.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..realization import Array
from ..statespace.exact import leading_bits

# These constants tune speed or accuracy. No guarantee rests on them.
_DENSE_SHARE = 0.05  # With more non-zero entries than this share, a dense product is the faster.


class AccurateProduct:
    """`AccurateProduct(K) @ X` is K X, with about a millionth of the usual rounding error.

    K is square, and X has two dimensions. The columns of K are first scaled by powers of two near
    the roots of its diagonal, so that the units of the unknowns do not decide which bits lead.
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
        full = matrix.nnz > _DENSE_SHARE * len(counts) ** 2
        self._leading, self._remainder = (part.toarray() if full else part for part in parts)

    def __matmul__(self, X: Array) -> Array:
        X = X * self._scale
        leading = leading_bits(X, np.abs(X).max(axis=0), self._bits)
        return self._leading @ leading + (self._leading @ (X - leading) + self._remainder @ X)

    def error_bound(self, X: Array) -> Array:
        """Bound the length of the error in each column of `self @ X`, before its last rounding.

        Only the two products with a remainder are rounded. Each of their entries is a sum of at
        most 2^(52 - 2 bits) terms, and a remainder of X is at most 2^-bits of its column's maximum.
        """
        rows = abs(self._leading).sum(axis=1) * 2.0**-self._bits + abs(self._remainder).sum(axis=1)
        return 4.0**-self._bits * np.linalg.norm(rows) * np.abs(X * self._scale).max(axis=0)


def _power_of_two(values: Array) -> Array:
    """Return the least power of two above each value, and 1 for a zero."""
    return np.ldexp(1.0, np.frexp(values)[1])
