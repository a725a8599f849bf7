"""The arithmetic of the system classes: sums, products, feedback and indexing.

Every operator is a static interconnection. The operands are stacked side by side, and a `Wiring` of
constant matrices connects their inputs and outputs. So a class needs only one method, `_connect`,
to support all operators.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from numbers import Number
from typing import Any

import control
import numpy as np
from scipy.linalg import block_diag

from ..numerics.delay.derivatives import with_derivatives
from ..numerics.realization import Realization
from ..numerics.statespace.wiring import Wiring
from ..numerics.words import a_class, counted
from .conversion.convert import as_system, is_uncertain, signal_names
from .conversion.matrices import matrix, real_array
from .improper import IMPROPER, ImproperProduct, is_improper, polynomial_part


class StructuredStateSpace(control.StateSpace):
    """The base of the system classes: a StateSpace that also has delays or uncertainty.

    Its operators keep that structure, or raise. A subclass supplies three methods: `_connect` wires
    operands together, `_mapped` changes the matrices of every member, and `_arguments` gives the
    constructor's arguments, for pickles and `repr`. After the constructor has set `_is_built`,
    every assignment to an attribute goes through `_checked`.
    """

    _is_built = False

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, self._checked(name, value) if self._is_built else value)

    def _checked(self, name: str, value: Any) -> Any:
        """Check an attribute's new value, and return it as the constructor would have stored it."""
        if isinstance(old := vars(self).get(name), np.ndarray):
            return matrix(value, name, *old.shape)
        return value

    def _connect(
        self, operands: Sequence[control.StateSpace], wiring: Wiring, **keywords: Any
    ) -> Any:
        """Stack the operands, of which `self` is one, and wire them. `keywords` include `dt`."""
        raise NotImplementedError

    def _mapped(self, change: Callable[[Realization, int, int], Realization | None]) -> Any:
        """Apply `change` to the matrices of every member. Return None if `change` returns None.

        `change` also gets the numbers of outputs and inputs that are the system's own. Any others
        belong to the uncertainty, and it must leave those in the last places.
        """
        raise NotImplementedError

    def _arguments(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        """Return the constructor's arguments and keywords, without the time base and the names."""
        raise NotImplementedError

    def _names(self) -> dict[str, Any]:
        return {"dt": self.dt, **signal_names(self, states=True)}

    def __reduce__(self) -> tuple[Any, ...]:
        arguments, keywords = self._arguments()
        return _rebuild, (type(self), arguments, keywords | self._names() | {"name": self.name})

    def _repr_eval_(self) -> str:
        arguments, keywords = self._arguments()
        parts = [
            *map(repr, arguments),
            *(f"{k}={v!r}" for k, v in (keywords | self._names()).items()),
        ]
        return f"{type(self).__name__}(\n" + ",\n".join(parts) + ")"

    def _repr_html_(self) -> None:
        """Return None, since python-control's formula would show A, B, C and D alone."""

    def _join(self, operands: Sequence[control.StateSpace], wiring: Wiring) -> Any:
        """Connect the operands in their common time base."""
        dt = reduce(control.common_timebase, (part.dt for part in operands))
        return self._connect(operands, wiring, dt=dt)

    def __neg__(self) -> Any:
        return self._connect(
            [self], Wiring(np.eye(self.ninputs), -np.eye(self.noutputs)), **self._names()
        )

    def __add__(self, other: Any) -> Any:
        return self._parallel(self, operand(other), 1)

    def __radd__(self, other: Any) -> Any:
        return self._parallel(operand(other), self, 1)

    def __sub__(self, other: Any) -> Any:
        return self._parallel(self, operand(other), -1)

    def __rsub__(self, other: Any) -> Any:
        return self._parallel(operand(other), self, -1)

    def _parallel(self, first: Any, second: Any, sign: int) -> Any:
        """Return first + sign second. As in python-control, a SISO operand joins every entry."""
        p, m = max(first.noutputs, second.noutputs), max(first.ninputs, second.ninputs)
        if any(not part.issiso() and part.shape != (p, m) for part in (first, second)):
            raise ValueError(f"systems of shapes {first.shape} and {second.shape} cannot be added")
        feeds = [np.ones((1, m)) if part.issiso() else np.eye(m) for part in (first, second)]
        reads = [np.ones((p, 1)) if part.issiso() else np.eye(p) for part in (first, second)]
        return self._join(
            [first, second], Wiring(np.vstack(feeds), np.hstack([reads[0], sign * reads[1]]))
        )

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, ImproperProduct):
            return NotImplemented
        if is_improper(other):
            return self._improper_product(other, on_left=other.issiso())
        return self._series(operand(other), self)

    def __rmul__(self, other: Any) -> Any:
        if is_improper(other):
            return self._improper_product(other, on_left=True)
        return self._series(self, operand(other))

    def _improper_product(self, F: control.TransferFunction, on_left: bool) -> Any:
        """Return F G or G F for an improper F; an `ImproperProduct` if that is improper too."""
        if (parts := self._split_product(F, on_left)) is not None:
            return parts[1] * parts[0]
        if not F.issiso():
            raise ValueError(IMPROPER)
        return ImproperProduct(self, F)

    def _split_product(self, F: control.TransferFunction, on_left: bool) -> tuple[Any, Any] | None:
        """Write a product with F = Q + R as two proper systems in series, or return None.

        For F G they are [G; Q G] and then [R I]. For G F they are [R; I] and then [G, G Q].
        """
        control.common_timebase(self.dt, F.dt)
        G = self * np.eye(F.shape[on_left]) if self.issiso() else self
        Q, R = polynomial_part(F)
        if F.issiso():
            Q, R = Q * np.eye(G.noutputs), reduce(control.append, [R] * G.noutputs)
        given, taken = (G.noutputs, R.ninputs) if on_left else (R.noutputs, G.ninputs)
        if given != taken:
            raise _mismatch(given, taken)

        def change(model: Realization, p: int, m: int) -> Realization | None:
            model, own, M = (model, p, Q) if on_left else (model.transpose(), m, Q.swapaxes(1, 2))
            if (tall := with_derivatives(model, M @ np.eye(own, model.p))) is None:
                return None
            order = np.r_[:own, model.p : tall.p, own : model.p]
            tall = tall.between(np.eye(tall.p)[order], np.eye(tall.m))
            return tall if on_left else tall.transpose()

        if (both := G._mapped(change)) is None:
            return None
        n, (p, m) = R.nstates, R.shape
        if on_left:
            B, D = np.hstack([R.B, np.zeros((n, p))]), np.hstack([R.D, np.eye(p)])
            return both, control.ss(R.A, B, R.C, D, R.dt)
        C, D = np.vstack([R.C, np.zeros((m, n))]), np.vstack([R.D, np.eye(m)])
        return control.ss(R.A, R.B, C, D, R.dt), both

    def _series(self, first: Any, second: Any) -> Any:
        """Return the product in which the signal passes `first` and then `second`.

        A SISO operand acts on each channel.
        """
        if first.noutputs != second.ninputs and not (first.issiso() or second.issiso()):
            raise _mismatch(first.noutputs, second.ninputs)
        k = max(first.noutputs, second.ninputs)
        firsts, seconds = [first] * (k // first.noutputs), [second] * (k // second.ninputs)
        m, p = first.ninputs * len(firsts), second.noutputs * len(seconds)
        loop = np.zeros((m + k, k + p))
        loop[m:, :k] = np.eye(k)
        return self._join(firsts + seconds, Wiring(np.eye(m + k, m), np.eye(p, k + p, k), loop))

    def __truediv__(self, other: Any) -> Any:
        is_ratio = isinstance(other, control.TransferFunction) and other.issiso()
        if not (is_ratio or isinstance(other, Number)):
            raise TypeError(f"{a_class(self)} can be divided only by a number or a SISO tf")
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> Any:
        raise TypeError(f"{a_class(self)} has no inverse of its own kind: use feedback")

    def __pow__(self, power: Any) -> Any:
        if not isinstance(power, int) or power < 1:
            raise ValueError(f"the power of {a_class(self)} must be a positive integer")
        return self.copy() if power == 1 else self * self ** (power - 1)

    def feedback(self, other: Any = 1, sign: float = -1) -> Any:
        """Close a loop around this system.

        Parameters
        ----------
        other : LTI system, array_like or number
            The system in the feedback path.
        sign : float
            -1 for negative feedback, 1 for positive.

        Returns
        -------
        StateSpace
            Of the class that holds the delays and the uncertainty of both.
        """
        if not is_improper(other):
            return self._loop(self, operand(other), sign)
        if (parts := self._split_product(other, on_left=True)) is None:
            raise ValueError(IMPROPER)
        return parts[0].feedback(parts[1], sign)[: self.noutputs, :]

    def _loop(self, forward: Any, back: Any, sign: float) -> Any:
        """Return the loop y = forward (u + sign back y). A scalar gain acts on each channel."""
        p, m = forward.shape
        if (
            back.issiso()
            and not back.nstates
            and not isinstance(back, StructuredStateSpace)
            and p == m
        ):
            back = operand(back.D[0, 0] * np.eye(m))
        if back.shape != (m, p):
            raise ValueError(f"the feedback path must have shape {(m, p)}; it has {back.shape}")
        loop = np.roll(block_diag(sign * np.eye(m), np.eye(p)), p, axis=1)
        return self._join([forward, back], Wiring(np.eye(m + p, m), np.eye(p, p + m), loop))

    def append(self, other: Any) -> Any:
        """Put another system beside this one, unconnected.

        Parameters
        ----------
        other : LTI system, array_like or number
            Its inputs and outputs come last.

        Returns
        -------
        StateSpace
            Of the class that holds the delays and the uncertainty of both.
        """
        return self._beside(self, operand(other))

    def _beside(self, first: Any, second: Any) -> Any:
        """Return the block-diagonal system of the two."""
        p, m = np.add(first.shape, second.shape)
        return self._join([first, second], Wiring(np.eye(m), np.eye(p)))

    def __getitem__(self, key: Any) -> Any:
        p, m = self.shape
        entries = np.arange(p * m).reshape(p, m)
        numbered = control.ss([], [], [], entries, name=self.name, **signal_names(self))[key]
        rows, columns = (numbered.D[:, 0] // m).astype(int), (numbered.D[0] % m).astype(int)
        names = self._names() | signal_names(numbered) | {"name": numbered.name}
        return self._connect([self], Wiring(np.eye(m)[:, columns], np.eye(p)[rows]), **names)

    def _refuse(self, action: str) -> TypeError:
        """Return the exception for an operation whose result this class cannot hold."""
        remedy = ".pade(n)" if hasattr(self, "pade") and not is_uncertain(self) else ".nominal"
        return TypeError(
            f"{action} cannot keep the structure of {a_class(self)}: apply it to {remedy}"
        )

    def sample(self, *args: Any, **kwargs: Any) -> Any:
        """Not available: the sampled system would not be of the same class."""
        raise self._refuse("sampling")

    def minreal(self, *args: Any, **kwargs: Any) -> Any:
        """Not available: use a reducer of `controlmr`."""
        raise self._refuse("minreal")

    def lft(self, *args: Any, **kwargs: Any) -> Any:
        """Not available: use `feedback`, `append` and indexing."""
        raise self._refuse("lft")


def _mismatch(outputs: int, inputs: int) -> ValueError:
    return ValueError(
        f"in a product, {counted(outputs, 'output')} cannot drive {counted(inputs, 'input')}"
    )


def _rebuild(kind: type, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """Unpickle a system. Saved pickles name this function, so it must stay in this module."""
    return kind(*arguments, **keywords)


def operand(value: Any, name: str = "the other operand") -> control.StateSpace:
    """Check an operand and return it as a StateSpace. A constant gain gets no time base."""
    if isinstance(value, Number | np.ndarray | list | tuple):
        gain = np.atleast_2d(real_array(value, name))
        return control.StateSpace([], [], [], gain, None)

    return as_system(value, name)
