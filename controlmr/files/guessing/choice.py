"""Check and apply the argument `variables` of `load`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ...systems.conversion.matrices import real_array
from ..variables import Roles, Variables, is_matrix
from .names import ROLES

SUPPLIED = "variables["
"""How the name of a matrix starts that the user has passed in."""


def checked_choice(variables: Any) -> str | dict[str, Any]:
    """Return `variables` as a name, or as a dict from each role to a name, an array or None."""
    if variables is None or isinstance(variables, str):
        return {} if variables is None else variables
    if not isinstance(variables, Mapping):
        raise TypeError(
            "variables must be the name of a struct or a model object, or a dict such as "
            f"{{'A': 'Af', 'B': 'Bf', 'C': 'Cf'}}; got {variables!r}"
        )
    choice = {}
    for key, value in variables.items():
        role = "ioDelay" if key == "IODelay" else key
        if role not in ROLES:
            raise ValueError(
                f"variables has the key {role!r}. Its values are the file's names, and its keys "
                f"are among {', '.join(ROLES)}"
            )
        as_given = value is None or isinstance(value, str) or sparse.issparse(value)
        choice[role] = value if as_given else real_array(value, f"variables[{key!r}]")
    return choice


def named_variables(choice: str | dict[str, Any]) -> set[str]:
    """Return the names of the file's variables that the user has asked for."""
    values = () if isinstance(choice, str) else choice.values()
    return {value.removesuffix("'") for value in values if isinstance(value, str)}


def apply_choice(found: Variables, choice: str | dict[str, Any]) -> tuple[Variables, Roles]:
    """Return the variables to choose from, and the roles that the user has assigned.

    A name keeps only the variables inside that struct or object. A dict adds the arrays that the
    user has passed, and the transposes asked for with "B'".
    """
    if isinstance(choice, str):
        inside = (f"{choice}.", f"{choice}(", f"{choice}{{")
        found = {key: value for key, value in found.items() if f"{key}.".startswith(inside)}
        if not found:
            raise ValueError(f"variables is {choice!r}, but no struct or object has that name")
        return found, {}
    given = {role: f"{SUPPLIED}{role!r}]" for role, value in choice.items() if is_matrix(value)}
    found = found | {name: choice[role] for role, name in given.items()}
    supplied = dict(given)
    for role, value in choice.items():
        if isinstance(value, str) and value:
            stem = value.removesuffix("'")
            name = (
                supplied[stem]
                if stem in supplied and stem != value
                else _resolve(found, role, stem)
            )
            if stem != value and is_matrix(matrix := found[name]):
                name = f"{name}'"
                found[name] = (matrix if matrix.ndim > 1 else np.atleast_2d(matrix)).T
            given[role] = name
    return found, given


def _resolve(found: Variables, role: str, name: str) -> str:
    """Return the full name of a variable, for which the user may leave out enclosing structs."""
    matches = [name] if name in found else [key for key in found if key.endswith(f".{name}")]
    if len(matches) != 1:
        fault = f"could mean {' or '.join(matches)}: give it in full" if matches else "is not there"
        raise ValueError(f"variables[{role!r}] is {name!r}, which {fault}")
    return matches[0]
