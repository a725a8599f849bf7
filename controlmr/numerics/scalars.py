"""What counts as a number in an argument. True and False do not, though Python says they are."""

from __future__ import annotations

from numbers import Integral, Real


def is_real(value: object) -> bool:
    """Return whether the value is one real number, of Python or NumPy. It may be inf or NaN."""
    return isinstance(value, Real) and not isinstance(value, bool)


def is_integer(value: object) -> bool:
    """Return whether the value has an integer type, which 2.0 does not."""
    return isinstance(value, Integral) and not isinstance(value, bool)
