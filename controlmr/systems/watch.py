"""Attributes that notice when python-control reads them and would lose part of the system.

python-control offers no hook for this. The product ``tf * sys`` reads ``sys.A``, just as a step
response does, but only the product builds a new system that silently lacks the uncertainty. So
these attributes inspect the call stack, to see which of python-control's functions the user called.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from typing import Any

from ..numerics.words import a_class

_OPERATORS = ("add", "sub", "mul", "truediv")
_BUILDERS = frozenset(
    [
        *(f"__{side}{name}__" for name in _OPERATORS for side in ("", "r")),
        *("__init__", "append", "combine_tf", "connect", "feedback", "interconnect", "lft"),
        *("parallel", "series", "split_tf", "linearize", "flatsys", "nlsys", "frd"),
        *("ss", "ss2io", "ss2tf", "tf", "tf2io", "tf2ss", "to_ss", "to_tf", "sample_system"),
        *("balanced_reduction", "minimal_realization", "model_reduction", "similarity_transform"),
        *("canonical_form", "modal_form", "observable_form", "reachable_form", "augw", "mixsyn"),
        *("create_estimator_iosystem", "create_statefbk_iosystem", "returnScipySignalLTI"),
    ]
)


def watched(
    name: str, check: Callable[[Any, list[str]], None], get: Callable[[Any], Any] | None = None
) -> property:
    """Return a property for the attribute `name` that calls `check` when python-control reads it.

    `check` gets the system and the names of python-control's running functions, innermost first. So
    the last is the one that the user called. `get` takes the place of the plain look-up.
    """

    def read(sys: Any) -> Any:
        frame, calls = inspect.currentframe(), []
        while frame and (frame := frame.f_back) and _is_control(frame.f_globals):
            calls.append(frame.f_code.co_name)
        if calls and sys._is_built:
            check(sys, calls)
        if get:
            return get(sys)
        if name not in vars(sys):
            raise AttributeError(name)
        return vars(sys)[name]

    return property(read, lambda sys, value: vars(sys).update({name: value}))


def _is_control(namespace: dict[str, Any]) -> bool:
    return str(namespace.get("__name__")).partition(".")[0] == "control"


def warn_if_dropped(sys: Any, calls: list[str]) -> None:
    """Warn, at the user's line, if a system is being built from an uncertain one."""
    if calls[-1] not in _BUILDERS:
        return
    warnings.warn(
        f"python-control builds this system from the nominal matrices of {a_class(sys)}, "
        "and drops the uncertainty. To keep it, use control.ss(K) in place of a transfer function "
        "K, controlmr.feedback, sys.append and sys.update_names. To drop it, pass sys.nominal",
        UserWarning,
        stacklevel=len(calls) + 3,
    )
