"""Connect systems so that the delays and the uncertainty of every operand are kept."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import control

from ..numerics.realization import Realization
from ..systems.connections import feedback as loops
from ..systems.conversion.convert import as_system, plain_system, realize
from ..systems.improper import ImproperProduct, is_improper
from ..systems.operators import StructuredStateSpace, operand
from .habits import Function

_PLAIN = (control.TransferFunction, control.StateSpace)


def _deferring(name: str) -> Function:
    """Wrap an operator of `control.TransferFunction` so that it yields to controlmr's classes.

    For an operand with delays or uncertainty the wrapper returns NotImplemented, and Python then
    calls that operand's reflected operator. A sum or difference also records its terms, for
    `unmultiplied`.
    """

    def method(self: TransferFunction, *others: Any, **keywords: Any) -> Any:
        if any(isinstance(other, StructuredStateSpace) for other in others):
            return NotImplemented
        # As the base class: a reflected operator would otherwise be led back to this method.
        first, *rest = (_recast(sys, control.TransferFunction) for sys in (self, *others))
        if name.startswith("__r") and isinstance(rest[0], control.TransferFunction):
            return adopted(getattr(rest[0], name.replace("__r", "__"))(first))
        result = adopted(getattr(first, name)(*rest, **keywords))
        is_sum = name in ("__add__", "__sub__") and isinstance(rest[0], control.LTI)
        if is_sum and type(rest[0]) in _PLAIN and rest[0].shape == self.shape:
            other = -rest[0] if name == "__sub__" else rest[0]
            for term in (first, other):  # copies: a long sum must not keep all its partial sums
                vars(term).pop("_terms", None)
            result._terms = first, realize(other) if type(other) is control.StateSpace else other
        return result

    method.__name__ = name
    return method


class TransferFunction(control.TransferFunction):
    """python-control's class, which here may stand to the left of a delay or uncertain system.

    Its own operators convert the other operand to a transfer function, and so would refuse a delay
    and drop an uncertainty. Pickles name this class by its module, so it stays here.
    """

    __add__, __sub__, __mul__ = map(_deferring, ("__add__", "__sub__", "__mul__"))
    __radd__, __rsub__, __rmul__ = map(_deferring, ("__radd__", "__rsub__", "__rmul__"))
    __truediv__, __rtruediv__ = map(_deferring, ("__truediv__", "__rtruediv__"))
    __neg__, __pow__, __getitem__ = map(_deferring, ("__neg__", "__pow__", "__getitem__"))
    minreal, sample = map(_deferring, ("minreal", "sample"))

    def __setattr__(self, name: str, value: Any) -> None:
        if name.lower() in ("inputdelay", "outputdelay", "iodelay"):
            raise AttributeError(f"a dead time cannot be assigned: write G = ss(G, {name!r}, T)")
        super().__setattr__(name, value)

    def feedback(self, other: Any = 1, sign: float = -1) -> Any:
        """Close a loop around this system."""
        if isinstance(other, StructuredStateSpace):
            return loops.feedback(self, other, sign)
        return adopted(super().feedback(other, sign))


def _recast(sys: Any, kind: type) -> Any:
    """Return a shallow copy of a transfer function in the class `kind`, and anything else as is."""
    if type(sys) not in (control.TransferFunction, TransferFunction):
        return sys
    recast: Any = object.__new__(kind)
    vars(recast).update(vars(sys))
    return recast


def adopted(sys: Any) -> Any:
    """Return a transfer function in this module's class, and anything else as it is."""
    return _recast(sys, TransferFunction)


def unmultiplied(sys: Any) -> Any:
    """Return a sum or difference such as G - Gr in state space, built from its two terms.

    python-control multiplies out the polynomials of a sum. That moves the poles which the terms
    share by far more than rounding, so they no longer cancel. A `TransferFunction` of this module
    therefore remembers the terms. Any other system is returned as it is.
    """
    terms = getattr(sys, "_terms", ())
    if not terms or any(map(is_improper, terms)):
        return sys
    first, second = (x if isinstance(x, Realization) else realize(as_system(x)) for x in terms)
    return plain_system(first + second, sys)


def _connect(name: str, join: Callable[[Any, Any], Any], sys: tuple, keywords: dict) -> Any:
    """Call python-control's function `name`, or `join` in turn if it cannot take the operands."""
    if not any(isinstance(part, StructuredStateSpace | ImproperProduct) for part in sys):
        joined = getattr(control, name)(*sys, **keywords)
        return adopted(joined) if any(type(part) is TransferFunction for part in sys) else joined
    joined = reduce(join, map(adopted, sys)).copy()
    joined.update_names(**keywords)
    return joined


def _beside(first: Any, second: Any) -> Any:
    """Return the block-diagonal system with these two blocks."""
    first, second = operand(first), operand(second)
    if isinstance(second, StructuredStateSpace):
        return second._beside(first, second)
    return first.append(second)


def series(*sys: Any, **keywords: Any) -> Any:
    """Connect systems in series, and keep their delays and uncertainty.

    Parameters
    ----------
    *sys : LTI system, array_like or number
        The systems, in order.
    **keywords
        `name`, `inputs`, `outputs` and `states` of the result.

    Returns
    -------
    LTI system

    Examples
    --------
    >>> from controlmr.matlab import series, tf
    >>> series(tf(1, [1, 2]), tf(1, [1, 1], "InputDelay", 2)).delays
    (2.0,)
    """
    return _connect("series", lambda first, second: second * first, sys, keywords)


def parallel(*sys: Any, **keywords: Any) -> Any:
    """Connect systems in parallel, and keep their delays and uncertainty.

    Parameters
    ----------
    *sys : LTI system, array_like or number
        The systems, in order.
    **keywords
        `name`, `inputs`, `outputs` and `states` of the result.

    Returns
    -------
    LTI system

    Examples
    --------
    >>> from controlmr.matlab import parallel, tf
    >>> parallel(tf(1, [1, 2]), tf(1, [1, 1], "InputDelay", 2)).delays
    (2.0,)
    """
    return _connect("parallel", lambda first, second: first + second, sys, keywords)


def append(*sys: Any, **keywords: Any) -> Any:
    """Put systems side by side, as diagonal blocks, and keep their delays and uncertainty.

    Parameters
    ----------
    *sys : LTI system, array_like or number
        The systems, in order.
    **keywords
        `name`, `inputs`, `outputs` and `states` of the result.

    Returns
    -------
    LTI system

    Examples
    --------
    >>> from controlmr.matlab import append, tf
    >>> append(tf(1, [1, 2]), tf(1, [1, 1], "InputDelay", 2)).shape
    (2, 2)
    """
    return _connect("append", _beside, sys, keywords)
