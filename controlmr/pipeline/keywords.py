"""The types of the reducers' arguments and results, and the decorator of a public reducer.

Each reducer writes out its own signature and docstring, so that an editor can complete its options
and show their text. The values are checked in `options.py`.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, Literal, Never, ParamSpec, Protocol, TypeAlias, TypeVar, overload

import numpy as np
from control import StateSpace
from numpy.typing import NDArray

from ..report.report import Report
from ..systems.types import No, Yes

Order: TypeAlias = int | np.integer | None
Orders: TypeAlias = Sequence[int] | NDArray[np.integer]
Method: TypeAlias = Literal["auto", "lmi", "paper"]
Norm: TypeAlias = Literal["inf"] | float
Side: TypeAlias = Literal["right", "left"]
PortForm: TypeAlias = Literal["impedance", "scattering"]
WithReport: TypeAlias = tuple[StateSpace, Report]
WithReports: TypeAlias = tuple[list[StateSpace], list[Report]]
Result: TypeAlias = StateSpace | list[StateSpace] | WithReport | WithReports


class ResultTypes(Protocol):
    """Which `Result` a reducer returns: for one order or several, without or with `full_output`.

    The last overload is for a call in which these are known only at run time.
    """

    __name__: str

    @overload
    def __call__(
        self, sys: Any, orders: Order = ..., *args: Any, full_output: No = ..., **options: Any
    ) -> StateSpace: ...
    @overload
    def __call__(
        self, sys: Any, orders: Order = ..., *args: Any, full_output: Yes, **options: Any
    ) -> WithReport: ...
    @overload
    def __call__(
        self, sys: Any, orders: Orders, *args: Any, full_output: No = ..., **options: Any
    ) -> list[StateSpace]: ...
    @overload
    def __call__(
        self, sys: Any, orders: Orders, *args: Any, full_output: Yes, **options: Any
    ) -> WithReports: ...
    @overload
    def __call__(self, *args: Any, full_output: bool = ..., **options: Any) -> Any: ...


Arguments = ParamSpec("Arguments")
Results = TypeVar("Results")

PublicReducer: TypeAlias = "Callable[Arguments, Never] | Results"
"""The type that lets all reducers share one set of overloads.

A type checker accepts a call of a union only if every member accepts it, and the result is the
union of the members' results. The first member checks the arguments against the function's own
signature, and `Never` adds nothing to the result. The second member gives the type of the result.
Jedi does not look into the quotes, and so shows the function's own signature alone.
"""


def public_reducer(
    **why_not: str,
) -> Callable[[Callable[Arguments, Any]], PublicReducer[Arguments, ResultTypes]]:
    """Return the decorator of a public reducer. It explains the refusal of an unknown keyword.

    `why_not` gives, for an option that other reducers take, the reason why this one does not. For
    any other unknown keyword the message lists the arguments that the reducer takes.
    """

    def decorate(function: Any) -> Any:
        known = inspect.signature(function).parameters

        @wraps(function)
        def reducer(*args: Any, **keywords: Any) -> Any:
            if unknown := keywords.keys() - known.keys():
                name = min(unknown)
                reason = why_not.get(name, f"it takes {', '.join(known)}")
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {name!r}: {reason}"
                )
            return function(*args, **keywords)

        return reducer

    return decorate
