"""The matrices of Abaqus's ``*MATRIX OUTPUT``.

With ``FORMAT=MATRIX INPUT`` a line is node, direction, node, direction, value, for one triangle of
a symmetric matrix. With ``FORMAT=COORDINATE`` it is row, column, value.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...numerics.realization import Array
from ..matrices import mirrored
from ..variables import DOF_ROWS, Variables
from .text import NUMBER, Lines, filled_lines, require_lines

_GAP = r"(?:\s*+,\s*+|\s++)"
_BY_NODE = re.compile(rf"(?:-?[0-9]{{1,12}}{_GAP}[0-9]{{1,3}}{_GAP}){{2}}{NUMBER},?", re.I)
_BY_ROW = re.compile(rf"(?:[1-9][0-9]{{0,11}}{_GAP}){{2}}{NUMBER},?", re.I)


@dataclass(frozen=True)
class NodalMatrix:
    """A matrix's entries. A row or column is a (node, direction) pair or an equation number."""

    rows: Array
    columns: Array
    values: Array

    @property
    def by_node(self) -> bool:
        return self.rows.shape[1] == 2


def _lines(text: str) -> Lines:
    """Return the lines of data, without Abaqus's keywords and comments."""
    return [(number, line) for number, line in filled_lines(text) if not line.startswith("*")]


def is_abaqus(head: str) -> bool:
    """Return whether the first line of data has five numbers. One of three could be any format."""
    return bool(_BY_NODE.fullmatch(next((line for _, line in _lines(head)), "")))


def parse_abaqus(text: str) -> NodalMatrix:
    """Return the entries of one file, and refuse a faulty line or a repeated entry."""
    lines = _lines(text)
    if not lines:
        raise ValueError("it holds no numbers")
    by_node = not _BY_ROW.fullmatch(lines[0][1])
    pattern, width = (_BY_NODE, 2) if by_node else (_BY_ROW, 1)
    meaning = "node, direction, node, direction" if by_node else "row, column"
    require_lines(lines, pattern, f"be {meaning}, value")
    words = " ".join(line for _, line in lines).lower().replace(",", " ").replace("d", "e").split()
    numbers = np.array(words, float).reshape(len(lines), -1)
    places = numbers[:, :-1].astype(np.int64)
    first = np.unique(places, axis=0, return_index=True)[1]
    if len(first) < len(lines):
        number = lines[np.setdiff1d(np.arange(len(lines)), first)[0]][0]
        raise ValueError(f"line {number} repeats an earlier entry: write each matrix once")
    return NodalMatrix(places[:, :width], places[:, width:], numbers[:, -1])


def on_common_rows(matrices: dict[str, NodalMatrix]) -> Variables:
    """Return the sparse matrices, with a row for each degree of freedom that any of them has.

    The rows go by node and then by direction. Abaqus's internal nodes, whose numbers are negative,
    come last. A matrix that has no entry on both sides of the diagonal is mirrored.
    """
    if len({matrix.by_node for matrix in matrices.values()}) > 1:
        raise ValueError(f"{' and '.join(matrices)} must be written with the same FORMAT")
    places = np.vstack([side for M in matrices.values() for side in (M.rows, M.columns)])
    if places.shape[1] == 2:
        keys = np.column_stack([places[:, 0] < 0, abs(places[:, 0]), places[:, 1]])
        _, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        rows = {(node, direction): k for k, (node, direction) in enumerate(places[first].tolist())}
    else:
        index, rows = places - 1, {}
    n = int(index.max()) + 1
    ends = np.cumsum([2 * len(matrix.values) for matrix in matrices.values()])
    found: Variables = {name + DOF_ROWS: rows for name in matrices}
    for (name, matrix), part in zip(matrices.items(), np.split(index.ravel(), ends), strict=False):
        i, j = part.reshape(2, -1)
        stored = sparse.coo_array((matrix.values, (i, j)), (n, n))
        pairs = np.unique(np.sort([i, j], axis=0), axis=1).shape[1]
        found[name] = mirrored(stored) if pairs == len(i) else stored
    return found
