"""Residuals in nearly twice the working precision, by error-free splitting in doubles.

A matrix is cut into slices of b bits each, aligned to the largest entry of its row or column. A sum
of k products of such entries has at most 2 b + log2(k) bits. If that fits in a double, the matrix
product of two slices has no rounding error, whatever the order of summation (Ozaki, Ogita, Oishi
and Rump 2012).
"""

from __future__ import annotations

import numpy as np

from ..realization import Array


def residual(A: Array, X: Array, Y: Array, B: Array) -> Array:
    """Return A X - Y B in nearly twice the working precision.

    The products of the leading slices, in which the cancellation takes place, are exact. Only terms
    that are 2 b bits smaller are rounded.

    Parameters
    ----------
    A, X, Y, B : ndarray
        Real matrices, for which the products A X and Y B have the same shape.
    """
    left, right = np.hstack([A, -Y]), np.vstack([X, B])
    bits = (51 - len(right).bit_length()) // 2

    def slices(M: Array, axis: int) -> list[Array]:
        largest = np.abs(M).max(axis=axis, keepdims=True)
        first = leading_bits(M, largest, bits)
        second = leading_bits(M - first, largest, 2 * bits)
        return [first, second, M - first - second]

    (L1, L2, L3), (R1, R2, R3) = slices(left, 1), slices(right, 0)
    return (L1 @ R1 + (L1 @ R2 + L2 @ R1)) + (L1 @ R3 + L2 @ (R2 + R3) + L3 @ right)


def leading_bits(values: Array, largest: Array, bits: int) -> Array:
    """Round `values` to multiples of the last of the first `bits` binary digits of `largest`."""
    unit = np.ldexp(1.0, np.frexp(largest)[1] - bits)
    return np.rint(values / unit) * unit
