"""Read Octave's default text format into the values that SciPy gives for a .mat file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io.matlab import MatlabObject

from ...numerics.realization import Array
from ..variables import Unusable, Variables
from .text import HEAD
from .values import flatten

_NAME = re.compile(r"^[#%] name: *+(.*+)\n(?=\s*+[#%] type: )", re.M)
_KEYWORD = re.compile(r"^[#%] (\w++):(.*+)", re.M)
_LONGEST_RANGE = 100_000  # three numbers can claim any length, and a longer one is a time axis
_DAMAGE = ValueError, TypeError, LookupError, StopIteration, OverflowError, RecursionError

Records = Iterator[tuple[str, str]]
"""The name and the text of each value. Those inside a cell array or a struct follow its own."""


def is_octave_text(text: str) -> bool:
    """Return whether the text has Octave's "# name:" and "# type:" lines near its start."""
    return bool(_NAME.search(text[:HEAD]))


def read_octave(text: str) -> Variables:
    """Return the variables of the file."""
    parts = _NAME.split(text)
    records = zip(map(str.strip, parts[1::2]), parts[2::2], strict=True)
    found: Variables = {}
    for name, record in records:
        try:
            with np.errstate(all="ignore"):
                found |= flatten({name: _value(record, records)})
        except _DAMAGE as error:
            reason = f" ({error})" if isinstance(error, ValueError) else ""
            raise ValueError(
                f"its variable {name} is damaged or cut short{reason}. Save the model again"
            ) from error
    return found


def _value(record: str, records: Records) -> Any:
    """Return the value of one record. A cell array or a struct takes its members from `records`."""
    keys = {key: value.strip() for key, value in reversed(_KEYWORD.findall(record))}
    kind = keys["type"].removeprefix("global ")
    if kind.endswith("string"):
        return np.array(re.findall(r"^[#%] length:.*\n(.*)", record, re.M), str)
    if kind not in ("cell", "struct", "scalar struct", "class") and not re.search(
        "matrix|scalar|bool|range", kind
    ):
        _members(int(keys.get("length", 0)), records)  # what a function handle has captured
        return None
    words = re.sub(r"(?m)^[#%].*", "", record).split()
    rank = int(keys.get("ndims", 0))
    shape = tuple(map(int, words[:rank] or (keys.get("rows", 1), keys.get("columns", 1))))
    if min(shape) < 0 or len(shape) > 32:
        raise ValueError("its size is impossible")
    if kind == "cell":
        return _cell([value for _, value in _members(prod(shape), records)], shape)
    if kind in ("struct", "scalar struct", "class"):
        members = dict(_members(int(keys["length"]), records))
        if kind == "scalar struct":
            members = {name: _cell([value], shape) for name, value in members.items()}
        if not members:
            return None
        if any(np.shape(cell) != shape for cell in members.values()):
            raise ValueError("its fields do not have its size")
        struct = np.empty(shape, [(name, object) for name in members])
        for name, cell in members.items():
            struct[name] = cell
        return MatlabObject(struct, keys["classname"]) if kind == "class" else struct
    return _matrix(kind, keys, np.array([_number(word) for word in words[rank:]]), shape)


def _members(count: int, records: Records) -> list[tuple[str, Any]]:
    """Read the next `count` records, and return their names and values."""
    members = []
    for _ in range(count):
        name, record = next(records)
        members.append((name, _value(record, records)))
    return members


def _cell(values: list[Any], shape: tuple[int, ...]) -> Array:
    return np.fromiter(values, object, len(values)).reshape(shape, order="F")


def _number(word: str) -> complex:
    word = word.replace("NA", "nan")
    return complex(*map(float, word[1:-1].split(","))) if word[0] == "(" else float(word)


def _matrix(kind: str, keys: dict[str, str], numbers: Array, shape: tuple[int, ...]) -> Any:
    """Build a sparse, diagonal, permutation or full matrix, or a range, from its stored numbers."""
    if "sparse" in kind:
        rows, columns, entries = numbers.reshape(int(keys["nnz"]), 3).T
        places = (rows.real.astype(int) - 1, columns.real.astype(int) - 1)
        return sparse.coo_array((entries, places), shape)
    if "diagonal" in kind:
        return sparse.diags_array(numbers.reshape(min(shape)), shape=shape).tocoo()
    if "permutation" in kind:
        matrix = sparse.eye_array(len(numbers), format="csr")[numbers.astype(int) - 1]
        return matrix.T if keys["orient"] == "c" else matrix
    if "range" in kind:
        base, limit, step = numbers[:3]
        count = np.floor((limit - base) / step + 1e-9) + 1 if step else limit
        if not count <= _LONGEST_RANGE:
            return Unusable(f"a range of over {_LONGEST_RANGE:,} numbers")
        return (base + step * np.arange(int(max(count, 0))))[None]
    return numbers.reshape(shape, order="F" if "ndims" in keys else "C")
