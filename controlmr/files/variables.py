"""Hold the contents of a file as one flat table of variables, whatever its format."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..numerics.realization import Array

Variables = dict[str, Any]
"""From a MATLAB expression such as ``A``, ``plant.A`` or ``models{2}.A`` to its value.

A value is a numeric array, a sparse matrix, a tuple of those (a cell array of matrices), a list
of strings, a `Transfer`, `ResponseSamples` or an `Unusable`.
"""

Roles = dict[str, str]
"""From a role, such as "A" or "Ts", to the name of the variable that plays it."""

CLASS = "(class)"
"""The field that marks a model object and names its class. The object's others are roles."""

DOF_ROWS = "(rows)"
"""After the name of a matrix from Abaqus: a dict from each (node, direction) to its row."""

MATLAB_EXTRA = "the matlab extra: pip install 'controlmr[matlab]', which brings the mat-io package"

FREQUENCY_UNITS = {
    **{f"{name}Hz": 2 * np.pi * 1e3**k for k, name in enumerate(["m", "", *"kMGT"], -1)},
    **{"rad/s": 1.0, "rad/min": 1 / 60, "rad/h": 1 / 3600, "rpm": 2 * np.pi / 60},
}
"""The size of each in rad/s."""


@dataclass(frozen=True)
class Unusable:
    """A variable that cannot be used as a matrix or as text.

    It is an error only if the model needs it. `description` is for the list of a file's variables,
    and `reason` is the longer text for that error. `model` is the class of a MATLAB model that is
    recognised but cannot be read. `needs_extra` marks a MATLAB object that mat-io would have
    opened.
    """

    description: str
    reason: str = ""
    model: str = ""
    needs_extra: bool = False


@dataclass(frozen=True, eq=False)
class Transfer:
    """A transfer matrix. Each entry is (numerator, denominator) or (zeros, poles, gain)."""

    rows: list[list[tuple[Any, ...]]]


@dataclass(frozen=True, eq=False)
class ResponseSamples:
    """A frequency response of shape (outputs, inputs, frequencies), at `omega` in rad/s.

    S-parameters have `z0`, the reference impedance of each port at each frequency.
    """

    omega: Array
    response: Array
    z0: Array | None = None


def as_frd(samples: ResponseSamples, name: str = "data", **labels: list[str]) -> Variables:
    """Return the variables that a MATLAB frd object with this name and these samples would have.

    `labels` are further fields of the object, such as ``OutputName``.
    """
    fields = {CLASS: ["frd"], "transfer": samples, **labels}
    return {f"{name}.{field}": value for field, value in fields.items()}


def is_matrix(value: Any) -> bool:
    """Return whether the value is a numeric array, dense or sparse."""
    return sparse.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc")


def is_empty(value: Any) -> bool:
    """Return whether the value is MATLAB's ``[]`` or an empty list of names."""
    return 0 in value.shape if is_matrix(value) else value in ([], ())


def fault(value: Any) -> str:
    """Return the reason why a variable could not be read, or "" if there is none."""
    return value.reason if isinstance(value, Unusable) else ""


def split_name(name: str) -> tuple[str, str]:
    """Split "plant.A" into the prefix "plant." and the variable's own name "A"."""
    cut = name.rfind(".") + 1
    return name[:cut], name[cut:]


def objects(found: Variables) -> dict[str, list[Roles]]:
    """Return the roles of each model object, by its name. An array has one set for each model."""
    members: dict[str, Roles] = {split_name(name)[0]: {} for name in found if name.endswith(CLASS)}
    for name in found:
        prefix, role = split_name(name)
        if prefix in members:
            members[prefix][role] = name
    models: dict[str, list[Roles]] = {}
    for prefix, roles in members.items():
        models.setdefault(re.sub(r"(\(\d+\))?\.$", "", prefix), []).append(roles)
    return models


def outside(found: Variables, models: dict[str, list[Roles]]) -> Variables:
    """Return the variables that are no part of these model objects."""
    inside = {name for model in models.values() for roles in model for name in roles.values()}
    return {name: value for name, value in found.items() if name not in inside}


def describe(name: str, value: Any) -> str:
    """Return a variable's name with its size or kind, such as "A (3x3)"."""
    if isinstance(value, Unusable):
        return f"{name} ({value.description})"
    if not is_matrix(value):
        return f"{name} ({'text' if isinstance(value, list) else 'cell array'})"
    size = "x".join(map(str, value.shape)) or "1x1"
    return f"{name} ({size}{' complex' if value.dtype.kind == 'c' else ''})"


def inventory(found: Variables, max_entries: int = 40) -> str:
    """Return a sentence that lists the variables, for an error message."""
    if not found:
        return "It holds no variables."
    models = objects(found)
    entries = []
    for name, model in models.items():
        what = f"array of {len(model)}" if model[1:] else "object"
        entries.append(f"{name} ({found[model[0][CLASS]][0]} {what})")
    entries += [
        describe(*item) for item in outside(found, models).items() if DOF_ROWS not in item[0]
    ]
    rest = f" and {len(entries) - max_entries} more" if len(entries) > max_entries else ""
    unopened = any(isinstance(value, Unusable) and value.needs_extra for value in found.values())
    extra = f" Its MATLAB objects cannot be opened without {MATLAB_EXTRA}." if unopened else ""
    return f"It holds {', '.join(entries[:max_entries])}{rest}.{extra}"
