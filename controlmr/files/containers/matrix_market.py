"""Read a Matrix Market file."""

from __future__ import annotations

import io
import re
from typing import Any

from scipy.io import mmread
from scipy.sparse import coo_array

from .text import NUMBER, Lines, filled_lines, require_lines

_BANNER = re.compile(r"%%MatrixMarket\s+matrix\s+(array|coordinate)\s+(\w+)\s+([\w-]+)\s*$", re.I)
_INDEX = r"[0-9]{1,18}"
_NUMBERS_IN_ENTRY = {"real": 1, "double": 1, "integer": 1, "complex": 2}


def parse_matrix_market(text: str) -> Any:
    """Return the matrix. Each line is checked first, since SciPy reads "1,5" and "1D3" as 1."""
    lines = filled_lines(text)
    banner = _BANNER.match(lines[0][1]) if lines else None
    if not banner:
        raise ValueError(
            f"it starts with {lines[0][1][:60] if lines else ''!r}, and must start with a line "
            "like %%MatrixMarket matrix array real general"
        )
    layout, field, symmetry = (word.lower() for word in banner.groups())
    if field not in _NUMBERS_IN_ENTRY:
        raise ValueError(f"its entries are of the kind {field!r}, and a model needs real numbers")
    lines = [(number, line) for number, line in lines if not line.startswith("%")]
    if not lines:
        raise ValueError("it has no line with the size of the matrix")
    indices = 2 if layout == "coordinate" else 0
    _check(lines[:1], [_INDEX] * (3 if indices else 2), "the size of the matrix")
    entry = [_INDEX] * indices + [NUMBER] * _NUMBERS_IN_ENTRY[field]
    _check(lines[1:], entry, "a row, a column and a value" if indices else "one value")
    _check_count(lines, symmetry)
    if len(lines) == 1:  # SciPy's reader kills the interpreter on an array with no entries
        return coo_array(tuple(map(int, lines[0][1].split()[:2])))
    header = f"%%MatrixMarket matrix {layout} {'complex' if field == 'complex' else 'real'}"
    body = "\n".join(line for _, line in lines).lower().replace("d", "e").replace("+", "")
    return mmread(io.BytesIO(f"{header} {symmetry}\n{body}\n".encode()), spmatrix=False)


def _check(lines: Lines, tokens: list[str], meaning: str) -> None:
    must = f"be {meaning}, with decimal points and only spaces between numbers"
    require_lines(lines, re.compile(" ".join(tokens), re.I), must)


def _check_count(lines: Lines, symmetry: str) -> None:
    """Raise unless the entries fill the stated size, and a symmetric file has one triangle only."""
    rows, columns, *stored = (int(word) for word in lines[0][1].split())
    if symmetry != "general" and rows != columns:
        raise ValueError(f"it is marked {symmetry} but is {rows}x{columns}")
    diagonal = -rows if symmetry == "skew-symmetric" else rows
    full = rows * columns if symmetry == "general" else (rows * rows + diagonal) // 2
    expected = stored[0] if stored else full
    if len(lines) - 1 != expected:
        raise ValueError(f"its size calls for {expected} entries, and it has {len(lines) - 1}")
    if stored and symmetry != "general":
        places = {tuple(map(int, line.split()[:2])) for _, line in lines[1:]}
        if any(i < j and (j, i) in places for i, j in places):
            raise ValueError(f"it is marked {symmetry} but stores both triangles: mark it general")
