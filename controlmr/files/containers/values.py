"""Flatten MATLAB's structs, cell arrays and objects into one table of variables."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io.matlab import MatlabOpaque

from ..variables import MATLAB_EXTRA, ResponseSamples, Transfer, Unusable, Variables, is_matrix
from .objects import READERS, UNREAD, members

Entries = Iterator[tuple[str, Any]]


def flatten(contents: dict[str, Any]) -> Variables:
    """Return the variables of a MAT-file, given its contents from SciPy or mat-io."""
    return {
        name: value
        for key, entry in contents.items()
        if not key.startswith("__")
        for name, value in _entries(key, entry)
    }


def _entries(name: str, value: Any) -> Entries:
    """Yield the variables inside one value, named by MATLAB expressions such as ``s(2).A``."""
    if isinstance(value, MatlabOpaque):
        yield _unopened(name, value)
    elif hasattr(value, "classname"):
        yield from _object(name, value)
    elif isinstance(value, Transfer | ResponseSamples | Unusable | list):
        yield name, value
    elif is_matrix(value):
        yield name, _native(value)
    elif not isinstance(value, np.ndarray) or type(value).__name__ == "MatlabFunction":
        yield name, Unusable("not a matrix")
    elif value.dtype.names:
        for k, struct in enumerate(value.ravel("F"), 1):
            prefix = name if value.size == 1 else f"{name}({k})"
            for field in value.dtype.names:
                yield from _entries(f"{prefix}.{field}", struct[field])
    elif (text := _text(value)) is not None:
        yield name, text
    elif all(is_matrix(cell) for cell in value.flat):
        yield name, tuple(map(_native, value.ravel("F")))
    else:
        for k, cell in enumerate(value.ravel("F"), 1):
            yield from _entries(f"{name}{{{k}}}", cell)


def _native(matrix: Any) -> Any:
    """Return the matrix in this machine's byte order, which SciPy's sparse arithmetic needs."""
    if sparse.issparse(matrix):
        matrix.data = matrix.data.astype(matrix.dtype.newbyteorder("="), copy=False)
    return matrix


def _text(value: Any) -> list[str] | None:
    """Return the strings of a char array, a string array or a cell array of either, or None."""
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype.kind in "UT":
        lines = [line if isinstance(line, str) else "" for line in value.ravel("F").tolist()]
        padded = value.dtype.kind == "U" and len(lines) > 1
        return [line.rstrip() for line in lines] if padded else lines
    cells = [_text(cell) for cell in value.ravel("F")] if value.dtype == object else [None]
    return None if None in cells else ["".join(cell or []) for cell in cells]


def _unopened(name: str, value: MatlabOpaque) -> tuple[str, Unusable]:
    """Return the name and a description of an object that SciPy could not open.

    Newer releases of SciPy give the class as a field. Older ones call the variable "None", and
    keep its name and its class among the fields, as bytes.
    """
    fields = [field.decode("latin1") for field in value.flat[0] if isinstance(field, bytes)]
    own_name, classname = (fields[0], fields[2]) if len(fields) == 3 else ("", "unknown")
    if "_Class" in (value.dtype.names or ()):
        classname = str(value["_Class"].flat[0])
    description = f"a MATLAB {classname} object"
    reason = f"{description}, which cannot be opened without {MATLAB_EXTRA}"
    if classname in UNREAD:
        reason += f". Even then it is {UNREAD[classname]}"
    model = classname if classname in READERS.keys() | UNREAD.keys() else ""
    return own_name or name, Unusable(description, reason, model, needs_extra=True)


def _unread(classname: str, reason: str) -> Unusable:
    """Describe an object that is not read. Only a model has a `reason`, which errors show."""
    description = f"a MATLAB {classname} object"
    if not reason:
        return Unusable(description)
    return Unusable(description, f"{description}, {reason}", classname)


def _object(name: str, value: Any) -> Entries:
    """Yield the variables of an object from mat-io, or a description if it cannot be read."""
    if value.classname not in READERS:
        yield name, _unread(value.classname, UNREAD.get(value.classname, ""))
        return
    try:
        models = members(value)
    except (AttributeError, LookupError, TypeError, ValueError, ZeroDivisionError):
        contents = (
            "its frequency-response data as a table, from frdata(sys)"
            if value.classname == "frd"
            else "its matrices, from [A, B, C, D, E, Ts] = dssdata(sys)"
        )
        reason = f"whose layout is not known, perhaps from an old release: save {contents}"
        yield name, _unread(value.classname, reason)
        return
    for k, fields in enumerate(models, 1):
        prefix = name if len(models) == 1 else f"{name}({k})"
        for field, content in fields.items():
            if content is not None:
                yield from _entries(f"{prefix}.{field}", content)
