"""A Harwell-Boeing file, as ANSYS's HBMAT writes it: a matrix in compressed columns.

SciPy's `hb_read` takes neither a symmetric matrix nor a right-hand side, and ANSYS writes both.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from scipy import sparse

from ..matrices import mirrored
from .text import NUMBER

_HEADER = re.compile(
    r"(?P<title>.*+)\n\s*+(?P<lines>[0-9]++(?:[^\S\n]++[0-9]++){3,4})[^\S\n]*+\n"
    r"\s*+(?P<kind>[RICP][SUHZR][AE])(?P<size>(?:[^\S\n]++[0-9]++){3,4})[^\S\n]*+\n"
    r"\s*+(?P<formats>\(.*+)\n",
    re.I,
)
_WIDTH = re.compile(r"\([^()]{0,20}?(?:E[SN]?|[IDFG])([1-9][0-9]?)[^()]{0,20}\)", re.I)
_BARE_EXPONENT = re.compile(r"(?<=[0-9])(?=[-+][0-9]{3}$)")  # Fortran writes 0.1-100 for 0.1E-100
_MAPPING = re.compile(r"^[^\S\n]*+([0-9]++)[^\S\n]++([0-9]++)[^\S\n]++(\w++)[^\S\n]*+$", re.M)


def harwell_boeing_title(head: str) -> str | None:
    """Return the title of a file that starts with this text, or None if it is in another format."""
    header = _HEADER.match(head) or _HEADER.match(head.lstrip())
    return header["title"] if header else None


def parse_harwell_boeing(text: str) -> Any:
    """Return the sparse matrix, with both triangles if the file stores only one.

    The header gives the type, the size, and the Fortran formats of three lists: where each column
    starts, the row of each entry, and the entries.
    """
    header = _HEADER.match(text) or _HEADER.match(text := text.lstrip())
    if not header or len(widths := _WIDTH.findall(header["formats"])) < 3:
        raise ValueError("its first four lines are not a Harwell-Boeing header with three formats")
    kind = header["kind"].upper()
    if kind[0] in "CP" or kind[2] == "E":
        raise ValueError(f"its type is {kind}, and a model needs a real, assembled matrix")
    rows, columns, stored = map(int, header["size"].split()[:3])
    _, *lengths, right_sides = [*map(int, header["lines"].split()), 0][:5]
    lines = [line for line in text[header.end() :].split("\n") if line.strip()]
    if right_sides:  # a fifth line of the header describes them
        lines = lines[1:]
    if len(lines) < sum(lengths):
        raise ValueError(f"it is cut short: it has {len(lines)} of {sum(lengths)} lines of data")
    parts = []
    for length, width, count in zip(lengths, widths, (columns + 1, stored, stored), strict=False):
        parts.append(_numbers(lines[:length], int(width), count))
        lines = lines[length:]
    starts, places, values = parts
    sizes = np.diff(starts)
    if (starts[0], starts[-1]) != (1, stored + 1) or not _are_whole(sizes, 0, stored):
        raise ValueError("its column pointers do not rise from 1 to the number of entries")
    if not _are_whole(places, 1, rows):
        raise ValueError(f"its row indices are not all between 1 and {rows}")
    indices = places.astype(int) - 1, np.repeat(np.arange(columns), sizes.astype(int))
    matrix = sparse.coo_array((values, indices), (rows, columns))
    if kind[1] in "UR":
        return matrix
    if rows != columns or len({*np.sign(indices[0] - indices[1])} - {0}) > 1:
        raise ValueError(f"its type is {kind}, but it is not one triangle of a square matrix")
    return mirrored(matrix, -1.0 if kind[1] == "Z" else 1.0)


def _numbers(lines: list[str], width: int, count: int) -> Any:
    """Return the `count` numbers in these lines.

    They are first split at spaces, since some writers ignore their own field width. If that gives
    the wrong count, the fields touch, and the lines are cut by `width`.
    """
    words = " ".join(lines).split()
    if len(words) != count:
        fields = (line[k : k + width] for line in lines for k in range(0, len(line), width))
        words = [field.strip() for field in fields if field.strip()]
    if len(words) != count:
        raise ValueError(f"a part of it has {len(words)} numbers, and its header says {count}")
    number = re.compile(NUMBER, re.I)
    words = [word if number.fullmatch(word) else _BARE_EXPONENT.sub("e", word) for word in words]
    if bad := next((word for word in words if not number.fullmatch(word)), None):
        raise ValueError(f"it has {bad[:40]!r} where a number with a decimal point must be")
    return np.array([float(word.lower().replace("d", "e")) for word in words])


def _are_whole(numbers: Any, low: int, high: int) -> bool:
    return bool(((numbers >= low) & (numbers <= high) & (numbers == np.round(numbers))).all())


def parse_mapping(text: str) -> dict[tuple[int, int | str], int]:
    """Return the row of each node and direction, from HBMAT's lines of equation, node and label."""
    return {
        (int(node), int(label) if label.isdecimal() else label.upper()): int(equation) - 1
        for equation, node, label in _MAPPING.findall(text)
    }
