"""Multiply a system by an improper transfer function, such as an ideal PID controller.

The factor is split as F = Q + R, with Q a polynomial and R strictly proper. If the other system
rolls off enough, the derivatives Q y of its output are linear in its own states and inputs. Then F
y = [R I] [y; Q y] is a product of proper systems, with no more states than it needs.
"""

from __future__ import annotations

from numbers import Number
from typing import Any, NoReturn

import control
import numpy as np

from ..numerics.realization import Array
from .conversion.convert import as_system


def is_improper(value: Any) -> bool:
    """Return whether it is a transfer function with more zeros than poles in some entry."""
    return isinstance(value, control.TransferFunction) and any(
        len(value.num_array[entry]) > len(value.den_array[entry])
        for entry in np.ndindex(value.shape)
    )


def polynomial_part(F: control.TransferFunction) -> tuple[Array, control.StateSpace]:
    """Split F = Q + R by long division. Return Q's coefficients, highest power first, and R."""
    degree = max(len(F.num_array[k]) - len(F.den_array[k]) for k in np.ndindex(F.shape))
    Q, rests = np.zeros((degree + 1, *F.shape)), [[0.0] * F.ninputs for _ in range(F.noutputs)]
    for i, j in np.ndindex(F.shape):
        rest, denominator = np.array(F.num_array[i, j], float), F.den_array[i, j]
        while len(rest) >= len(denominator):  # numpy's division drops small remainders
            Q[len(denominator) - len(rest) - 1, i, j] = quotient = rest[0] / denominator[0]
            rest[: len(denominator)] -= quotient * denominator
            rest = rest[1:]
        rests[i][j] = np.append(0.0, rest)  # type: ignore[call-overload]
    return Q, as_system(control.tf(rests, F.den_list, F.dt), "the other operand")


class ImproperProduct:
    """A system with delays or uncertainty, times a factor with too many zeros.

    It is a step in a product such as ``exp(-s) * (s + 2) / (s + 3)``, and becomes a system again
    once further factors bring enough poles. Any other use raises.
    """

    __array_ufunc__ = None  # so that NumPy leaves products to this class

    def __init__(self, sys: Any, factor: control.TransferFunction) -> None:
        self._sys, self._factor = sys, factor

    def _times(self, other: Any, on_left: bool) -> Any:
        """Multiply by another factor. A SISO transfer function first joins the improper one."""
        if isinstance(other, ImproperProduct):
            return self._times(other._sys, on_left) * other._factor
        if isinstance(other, control.TransferFunction) and other.issiso():
            return self._sys * (self._factor * other)
        product = self._sys.__rmul__(other) if on_left else self._sys * other
        return product * self._factor

    def __mul__(self, other: Any) -> Any:
        return self._times(other, False)

    def __rmul__(self, other: Any) -> Any:
        return self._times(other, True)

    def __truediv__(self, other: Any) -> Any:
        is_ratio = isinstance(other, Number | control.TransferFunction)
        return self * (1 / other) if is_ratio else NotImplemented

    def __neg__(self) -> Any:
        return self * -1

    def __repr__(self) -> str:
        return f"an improper product of\n{self._factor}\nand\n{self._sys}"

    def _as_system(self, *_: Any) -> NoReturn:
        raise ValueError(IMPROPER)

    __add__ = __radd__ = __sub__ = __rsub__ = __rtruediv__ = __call__ = _as_system

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(IMPROPER)


IMPROPER = (
    "the product is improper (more zeros than poles), so it has no state-space form: multiply it "
    "by a roll-off first, such as the filter of a derivative"
)
