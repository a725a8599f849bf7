"""Residuals in nearly twice the working precision."""

from __future__ import annotations

import numpy as np

from ..realization import Array


def residual(A: Array, X: Array, Y: Array, B: Array) -> Array:
    """A X - Y B in nearly twice the working precision (Ozaki, Ogita, Oishi and Rump 2012).

    The factors are cut into slices of so few bits that their products have no rounding.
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
    """The values, rounded to the last of this many leading bits of `largest`."""
    unit = np.ldexp(1.0, np.frexp(largest)[1] - bits)
    return np.rint(values / unit) * unit
