"""Repeat one call of a public reducer at different orders, for the explorer."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import control
import numpy as np

from ..numerics.running import one_thread, progress_bar
from ..plants.sparse.plant import SparsePlant
from ..report.report import Report
from ..systems.conversion.convert import as_system
from ..systems.equations.sparse import is_pymor
from ..systems.frequency_data import from_network, is_sampled
from .driver import FullOutput, Reduction
from .options import whole_number
from .reducer import NoModel

# The default first order is at most this: quick to fit, and enough to show some modes.
_FIRST_ORDER = 8
# The number of orders that the slider offers at first, for truncation and for a fit.
_HIGHEST_CHEAP, _HIGHEST_FITTED = 60, 40
_SURVEYED = 11  # this many orders are enough to show how the error falls
_SURVEYED_STATES = 300  # with more states, the bound of each order takes seconds
_LONGEST_LITERAL = 60  # in the line of code, an option with a longer literal is shown as a variable
# These options cannot be shared by orders: a start has one order, and a time limit runs from one
# instant.
_FOR_ONE_CALL = ("init", "time_limit")


class OpenCall:
    """The call `reducer(sys, order, **options)`, with the order left open.

    The constructor makes one real call, at the order `first`. Later orders reuse its plant and
    reducer, and so its Gramians, unless an option forbids that.

    Parameters
    ----------
    reducer : callable
        One of the public reducers, or a `functools.partial` of one.
    sys : LTI system
        The system to reduce. For `controller_reduce` it is the controller.
    order : int or None
        The first order. By default that of `tol` or `init`, or else half the states and at most 8.
    options : dict
        The reducer's keyword arguments. For `controller_reduce` they include the plant.
    """

    def __init__(
        self, reducer: Callable[..., Any], sys: Any, order: Any, options: dict[str, Any]
    ) -> None:
        self._leading: tuple[Any, ...] = ()  # the arguments before sys, as a controller's plant
        if isinstance(reducer, partial):
            self._leading, options, reducer = reducer.args, reducer.keywords | options, reducer.func
        _require_reducer(reducer, options)
        self._function, self._sys, self._options = reducer, sys, dict(options)
        if "plant" in inspect.signature(reducer).parameters and not self._leading:
            if "plant" not in options:
                raise TypeError("sys is taken for the controller: pass its plant too, as plant=")
            self._leading = (self._options.pop("plant"),)
        self._reports: dict[int, Report] = {}
        if order is None and options.get("tol") is not None:
            order = self._called(None)[1].order
            del self._options["tol"]
        self.first, output = self._first_call(order)
        self._reduction: Reduction = output.reduction
        self.first = min(self.first, self.max_order)
        self._reports[self.first] = output[1]

    def _called(self, order: int | None) -> FullOutput:
        """Call the public reducer itself at this order."""
        arguments = *self._leading, self._sys, order
        output = self._function(*arguments, full_output=True, **self._options_at(order))
        if not isinstance(output, FullOutput):
            raise _no_reducer(self._function)
        return output

    def _first_call(self, order: Any) -> tuple[int, FullOutput]:
        """Make the first call. A default order is doubled until a model of that order is found."""
        if order is None and (states := self._states_of_init()) is not None:
            order = states
        if order is not None:
            return (order := whole_number(order, "order")), self._called(order)
        states = _states(self._sys)
        order = min(states, max(1, min(states // 2, _FIRST_ORDER)))
        while True:
            try:
                return order, self._called(order)
            except NoModel:
                if order == states:
                    raise
                order = min(2 * order, states)

    def _states_of_init(self) -> int | None:
        init = self._options.get("init")
        return None if init is None or isinstance(init, str) else as_system(init, "init").nstates

    def _options_at(self, order: int | None) -> dict[str, Any]:
        """Return the options for a call at this order. An `init` of another order is left out."""
        applies = order is None or self._states_of_init() in (None, order)
        return {name: value for name, value in self._options.items() if applies or name != "init"}

    @property
    def cheap(self) -> bool:
        """Whether a further order is quick, because it needs no search."""
        return self._reduction.reducer.cheap and not self._needs_separate_calls

    @property
    def _needs_separate_calls(self) -> bool:
        """Whether an option, such as `time_limit`, makes each order need a call of its own."""
        given = (self._options.get(name) for name in _FOR_ONE_CALL)
        return any(not isinstance(value, str | None) for value in given)

    @property
    def _is_coarse(self) -> bool:
        """Whether the first stage of a sparse system is accurate enough only for low orders."""
        plant = self._reduction.plant
        return isinstance(plant, SparsePlant) and not plant.stage.accurate

    @property
    def min_order(self) -> int:
        """The lowest possible order."""
        return self._reduction.reducer.min_order

    @property
    def max_order(self) -> int:
        """The highest possible order."""
        return _states(self._sys) if self._is_coarse else self._reduction.reducer.max_order

    @property
    def highest(self) -> int:
        """The highest order that the slider offers. It rises when a higher one is asked for."""
        usual = self.min_order + (_HIGHEST_CHEAP if self.cheap else _HIGHEST_FITTED)
        return max([min(self.max_order, max(usual, 3 * self.first // 2)), *self._reports])

    @property
    def reports(self) -> dict[int, Report]:
        """The reports that have been computed so far, by increasing order."""
        return dict(sorted(self._reports.items()))

    def report(self, order: int) -> Report:
        """Return the report at this order. It is computed only once."""
        if not self.min_order <= order <= self.max_order:
            raise ValueError(
                f"order must be from {self.min_order} to {self.max_order}; got {order}"
            )
        if order not in self._reports:
            self._reports[order] = (
                self._called(order)[1] if self._needs_separate_calls else self._shared(order)
            )
        return self._reports[order]

    def survey(self) -> list[int]:
        """Return a few evenly spaced orders whose errors can be computed quickly, or none."""
        if not self.cheap or self.max_order > _SURVEYED_STATES or self._is_coarse:
            return []
        orders = np.linspace(self.min_order, self.highest, _SURVEYED).round().astype(int)
        return [order for order in sorted(set(orders.tolist())) if order < self.max_order]

    def _shared(self, order: int) -> Report:
        """Reduce with the shared plant. A first stage that is too coarse is made again."""
        request = self._reduction.request
        with one_thread(), progress_bar(request.progress):
            if self._is_coarse and order > max(request.orders or [0]):
                orders = (min(max(2 * order, _HIGHEST_FITTED), self.max_order),)
                self._reduction = self._reduction.anew(replace(request, orders=orders))
            return self._reduction.reports([order])[0]

    def code(self, order: int) -> str:
        """Return the call as a line of Python. A value with no short literal becomes a variable."""
        name = getattr(self._function, "__name__", "")
        is_ours = getattr(self._function, "__module__", "").startswith("controlmr.")
        name = f"mr.{name}" if is_ours else name if name.isidentifier() else "reducer"
        options = (f"{k}={_literal(v) or k}" for k, v in self._options_at(order).items())
        arguments = *("plant" for _ in self._leading), "sys", str(order), *options
        return f"reduced = {name}({', '.join(arguments)})"


def _require_reducer(reducer: Any, options: dict[str, Any]) -> None:
    """Refuse a function that is no reducer, and the options that the explorer sets itself."""
    if not callable(reducer) or isinstance(reducer, control.InputOutputSystem):
        raise _no_reducer(reducer)
    parameters = inspect.signature(reducer).parameters
    if "full_output" not in parameters and all(
        p.kind != p.VAR_KEYWORD for p in parameters.values()
    ):
        raise _no_reducer(reducer)
    for name, remedy in (("orders", "pass one order"), ("full_output", "read .report")):
        if name in options:
            raise TypeError(f"explore takes no {name}: {remedy}")


def _no_reducer(reducer: Any) -> TypeError:
    name = getattr(reducer, "__name__", None) or type(reducer).__name__
    return TypeError(
        "reducer must be one of controlmr's reducers, such as controlmr.balred or "
        f"controlmr.hinf_reduce; got {getattr(reducer, '__module__', 'builtins')}.{name}"
    )


def _states(sys: Any) -> int:
    """Return the order of a system. For samples, return an order that they can determine."""
    sys = from_network(sys)
    if is_sampled(sys):
        return len(sys.omega) // 2
    return int(sys.order if is_pymor(sys) else as_system(sys).nstates)


def _literal(value: Any) -> str | None:
    """Return a short Python literal for a value, or None if it has none."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        if None in (parts := [_literal(each) for each in value]):
            return None
        text = ", ".join(map(str, parts))
        text = (
            f"[{text}]" if isinstance(value, list) else f"({text}{',' if len(parts) == 1 else ''})"
        )
    elif isinstance(value, float) and not np.isfinite(value):
        text = f'float("{value}")'
    elif isinstance(value, str):
        text = f'"{value}"' if value.isidentifier() else repr(value)
    elif value is None or isinstance(value, int | float):
        text = repr(value)
    else:
        return None
    return text if len(text) <= _LONGEST_LITERAL else None
