"""Convert a table's cells to numbers. A comma or a point may set off decimals or thousands."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from ....numerics.realization import Array
from .layout import Table

_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234: a fraction, or thousands
_UNGROUPED = re.compile(r"[-+]?[0-9]{4}")
_COMMA_FRACTION = re.compile(r"[-+]?[0-9]+(,[0-9]+([ed][-+]?[0-9]+)?)?", re.I)
_OTHER = {".": ",", ",": "."}


@dataclass(frozen=True)
class NumberFormat:
    """How the tables of one model write numbers. One table alone can often be read in two ways.

    `marks` has each decimal mark that some cell proves, as 0,5 and 1,234.5 do. `decimal_comma` says
    that a comma is the likely decimal mark. `tabs` says that a table has tabs and no decimal point,
    so that a comma in a single column is no delimiter. `numbered_columns` says that the first row
    of each table is pandas's header 0, 1, 2 ...
    """

    marks: frozenset[str]
    decimal_comma: bool
    tabs: bool
    numbered_columns: bool


def number_format(tables: list[Table]) -> NumberFormat:
    """Work out from all the tables of a model how they write numbers."""
    marks = [_proved_marks(table) for table in tables]
    commas = any(
        "," in proved or (table.delimiter == ";" and (table.cells(",") or not table.cells(".")))
        for table, proved in zip(tables, marks, strict=True)
    )
    # pandas heads the columns 0, 1, 2 ..., which leaves A with one row too many.
    numbered = all(
        table.rows[0][1] == list(map(str, range(len(table.rows[0][1])))) for table in tables
    ) and any(
        table.file.stem[-1] in "AaMm" and len(table.rows) == len(table.rows[0][1]) + 1
        for table in tables
    )
    tabs = any(table.delimiter == "\t" and not table.cells(".") for table in tables)
    return NumberFormat(frozenset().union(*marks), commas, tabs, numbered)


def _proved_marks(table: Table) -> set[str]:
    """Return the decimal marks of the cells that can be read in only one way."""
    marks = set()
    for _, row in table.rows:
        for cell in row:
            last = max(cell.rfind("."), cell.rfind(","))
            if last >= 0 and not _AMBIGUOUS.fullmatch(cell):
                marks.add(cell[last] if cell.count(cell[last]) == 1 else _OTHER[cell[last]])
    return marks


def as_matrix(table: Table, shared: NumberFormat, notes: list[str]) -> Array:
    """Return the numbers of a table, read in the format that the model's tables share."""
    rows = table.rows[1:] if shared.numbered_columns else table.rows
    if _is_column_of_fractions(table, shared):
        rows = [(line, [",".join(row)]) for line, row in rows]
    for line, row in rows:
        if len(row) != len(rows[0][1]):
            raise ValueError(
                f"line {line} has {len(row)} numbers, and line {rows[0][0]} has {len(rows[0][1])}"
            )
    thousands = _thousands_mark(replace(table, rows=rows), shared, notes)
    spelling = str.maketrans(",dD", ".ee", thousands)
    return np.array([[float(cell.translate(spelling)) for cell in row] for _, row in rows])


def _is_column_of_fractions(table: Table, shared: NumberFormat) -> bool:
    """Return whether each line, such as ``0,5``, is one number with a decimal comma and not two."""
    rows = [row for _, row in table.rows]
    if table.delimiter != "," or not all(_COMMA_FRACTION.fullmatch(",".join(row)) for row in rows):
        return False
    return (
        shared.decimal_comma
        or shared.tabs
        or any(re.match("0[0-9]", row[-1]) for row in rows if row[1:])
    )


def _thousands_mark(table: Table, shared: NumberFormat, notes: list[str]) -> str:
    """Return the mark that sets off thousands, or "" if there is none.

    A mark is taken for that only if all the model's tables prove the other one to be the decimal
    mark. Otherwise a number such as 1,234 raises.
    """
    commas, points = table.cells(","), table.cells(".")
    suspects = commas + points
    if not suspects:
        return ""
    if not (commas and points):
        mark = "," if commas else "."
        usual = shared.decimal_comma == bool(commas)
        if all(cell.count(mark) == 1 for _, cell in suspects) and (
            usual or not all(_AMBIGUOUS.fullmatch(cell) for _, cell in suspects)
        ):
            return ""
    line, cell = next((c for c in suspects if _AMBIGUOUS.fullmatch(c[1])), suspects[0])
    proved = _proved_marks(table)
    ungrouped = any(_UNGROUPED.match(cell) for _, row in table.rows for cell in row)
    if len(shared.marks) != 1 or shared.marks != proved or ungrouped:
        raise ValueError(
            f"line {line} has {cell[:40]!r}, whose mark may set off thousands or decimals. Save "
            "all the numbers with one decimal mark, and with no thousands separator"
        )
    thousands = _OTHER[min(proved)]
    for line, cell in table.cells(thousands):
        if _AMBIGUOUS.fullmatch(cell):
            notes.append(
                f"{cell!r} in line {line} of {table.file.name} was read as "
                f"{cell.replace(thousands, '')}, since the other numbers have the decimal mark "
                f"{min(proved)!r}"
            )
            break
    return thousands
