"""Read arguments as MATLAB does: options are pairs of a key and a value, in any letter case."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..systems.conversion.matrices import real_array

Function = Callable[..., Any]


def pairs(given: Sequence[Any], named: Mapping[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    """Return the options as a dict whose keys are among `keys`.

    `given` alternates keys and values, and `named` has those passed as keywords. As in MATLAB, a
    key may be in any case, and may be cut short if it stays unique.
    """
    if len(given) % 2 or not all(isinstance(key, str) for key in given[::2]):
        raise TypeError(f"options must be pairs of a key, such as {keys[0]!r}, and its value")
    chosen = {}
    for name, value in [*zip(given[::2], given[1::2], strict=True), *named.items()]:
        matches = [key for key in keys if key.lower().startswith(name.lower())]
        matches = [key for key in matches if len(key) == len(name)] or matches
        if len(matches) != 1:
            raise ValueError(f"option {name.lower()!r} is not supported: use {', '.join(keys)}")
        chosen[matches[0]] = value
    return chosen


def word(value: Any, key: str, choices: Sequence[str]) -> str:
    """Check that the option `key` is one of its choices, and return it in lower case."""
    if not isinstance(value, str) or value.lower() not in map(str.lower, choices):
        raise ValueError(f"{key} must be {' or '.join(map(repr, choices))}; got {value!r}")
    return value.lower()


def number(value: Any, key: str) -> float:
    """Check that the option `key` is one finite number, and return it."""
    if (values := real_array(value, key)).size != 1:
        raise ValueError(f"{key} must be one number; got {value!r}")
    return values.item()


def sample_time(Ts: Any) -> Any:
    """Return python-control's `dt`. MATLAB writes -1 for a sample time that is not stated."""
    return True if Ts == -1 else Ts
