"""Put matrices with named rows and columns in one order of states, inputs and outputs."""

from __future__ import annotations

import re

import numpy as np

from ....numerics.realization import Array
from ...variables import split_name
from .layout import Table

_AXES = {"B": ("states", "inputs"), "C": ("outputs", "states"), "D": ("outputs", "inputs")}
_SQUARE = ("states", "states")


def in_one_order(
    matrices: dict[str, Array], tables: dict[str, Table], notes: list[str]
) -> dict[str, Array]:
    """Permute each matrix to the order in which A, or else B or C, lists the same names."""
    ordered = {}
    known: dict[tuple[str, str], list[tuple[list[str], str]]] = {}
    for name in sorted(matrices, key=lambda name: (_letter(name) in _AXES, _letter(name), name)):
        matrix, table = matrices[name], tables[name]
        if _ends_with_sum(matrix, table.labels):
            notes.append(
                f"line {table.rows[-1][0]} of {table.file.name} is the sum of those above, and was "
                "taken as part of the matrix. Delete it if it is a spreadsheet's total"
            )
        listed = table.labels, table.headers[0] if table.headers else []
        for axis, kind in enumerate(_axes(name, matrices)):
            names = [label.casefold() for label in listed[axis]]
            if len(set(names)) != matrix.shape[axis] or len(names) < 2:
                continue
            earlier = known.setdefault((split_name(name)[0], kind), [])
            if reference := next((old for old, _ in earlier if set(old) == set(names)), None):
                places = {label: k for k, label in enumerate(names)}
                matrix = np.take(matrix, [places[label] for label in reference], axis)
                continue
            if axis == 1 and not earlier and _is_shuffled(names):
                remedy = "label the rows of A too" if kind == "states" else "sort them"
                notes.append(
                    f"the columns of {table.file.name} are headed {', '.join(listed[1][:8])}, and "
                    f"were taken in that order. To settle it, {remedy}"
                )
            for old, file in earlier:
                _check_overlap(names, table.file.name, old, file, kind)
            earlier.append((names, table.file.name))
        ordered[name] = matrix
    return ordered


def _ends_with_sum(matrix: Array, labels: list[str]) -> bool:
    """Return whether the last labelled row is the sum of the others, and so may be a total.

    This finds a total under a label in any language. A numbered label, such as y3, is a signal's.
    """
    if len(labels) < 3 or labels[-1][-1:].isdigit() or not matrix[-1].any():
        return False
    with np.errstate(all="ignore"):
        return np.allclose(matrix[:-1].sum(axis=0), matrix[-1], 1e-6, 0)


def _letter(name: str) -> str:
    """Return the matrix's letter, such as the B of B, Bu or sysB."""
    own = split_name(name)[1]
    return next((c for c in own if c in "ABCDEMK"), own[:1].upper())


def _axes(name: str, matrices: dict[str, Array]) -> tuple[str, str]:
    """Return what the rows and the columns of a matrix stand for: states, inputs or outputs."""
    prefix, own = split_name(name)
    letter, shape = _letter(name), matrices[name].shape
    sizes = {
        _letter(other): len(M) for other, M in matrices.items() if split_name(other)[0] == prefix
    }
    n = sizes.get("A") or sizes.get("M")
    is_damping = "A" not in sizes and shape == (n, n) and own.upper() not in ("B", "C", "CP", "CV")
    if letter not in _AXES or is_damping:
        return _SQUARE
    is_flat = shape == {"B": (1, n), "C": (n, 1)}.get(letter)  # a vector may lie either way round
    return _AXES[letter][::-1] if is_flat else _AXES[letter]


def _is_shuffled(names: list[str]) -> bool:
    """Return whether numbered names are out of their natural order, as x2, x1, x3 are."""
    stem = names[0].rstrip("0123456789")
    numbers = [name.removeprefix(stem) for name in names]
    if not all(re.fullmatch("[0-9]{1,9}", number) for number in numbers):
        return False
    return numbers != sorted(numbers, key=int)


def _check_overlap(names: list[str], file: str, old: list[str], other: str, kind: str) -> None:
    """Raise if two lists share only some names, and one of those is in different places.

    Such lists cannot be lined up, and taking them as they stand would be wrong.
    """
    places = {label: k for k, label in enumerate(old)} if len(old) == len(names) else {}
    for k, label in enumerate(names):
        if places.get(label, k) != k:
            raise ValueError(
                f"{label!r} is number {k + 1} of the {kind} in {file} and number "
                f"{places[label] + 1} in {other}, and their other names differ. Use the same names"
            )
