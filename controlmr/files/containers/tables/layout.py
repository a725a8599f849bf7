"""Find the layout of a table: its delimiter, titles, header, row labels and cells of numbers.

A heading is any line above the numbers. The header is those headings that name the columns.
"""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass
from pathlib import Path

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")

Row = tuple[int, list[str]]
"""A line's number in the file, and its cells."""

_NUMBER = re.compile(
    r"[-+]?(?:(?:[0-9]++[.,]?+[0-9]*+|[.,][0-9]++)(?:[ed][-+]?[0-9]++)?|nan|inf"
    r"|[1-9][0-9]{0,2}(?:(?:,[0-9]{3})++(?:\.[0-9]++)?|(?:\.[0-9]{3})++(?:,[0-9]++)?))",
    re.I,
)
_ACCOUNTING = re.compile(r"\(([0-9.,]++)\)|([0-9.,]++)-")  # (1.5) and 1.5- are negative
_THIN_GROUPS = re.compile(r"(?<![\w.,])[1-9][0-9]{0,2}(?:[\xa0\u202f\u2019'][0-9]{3}(?![0-9]))++")
_COMMENT = re.compile(r"%|//|!|```|END$|#(?!N/A|[A-Z/0]+[!?]|#+($|[,;\t]))")  # not Excel's #DIV/0!
# A label in an unknown code page may start with any sign, but a sign before a digit is a number's.
_WORD = re.compile(r"(?!nan$|inf$|n/?a$)([^\W\d]|[\xd7\xf7\ufffd]|[^\0-\x7f](?![\d.,]))", re.I)
_VALUE = re.compile(r"[-+.(]*+\d|#|[-+]?(nan|inf|n/?a)$", re.I)  # meant as a number, if not one
_TOTAL = re.compile(
    r"(?i)((grand |sub-?)?total[es]?|sum|summe|somme|suma|gesamt|mean|average|"
    r"итого|всего|сумма|合计|总计|合計)( ?:)?"
)
_REMARKS = re.compile(r"(?i)(remark|note|comment|description|unit)s?")
_TYPOGRAPHY = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u3000": " ", "\u200b": None}
)
_MAX_HEADINGS = 1000  # lines: an instrument lists its settings above the header


@dataclass(frozen=True)
class Table:
    """The rows of numbers in a file, still as text. `delimiter` is "" for a single column.

    Each of `headers` has a cell for each column of numbers. `labels` has one for each row, or none.
    """

    file: Path
    rows: list[Row]
    delimiter: str
    headers: list[list[str]]
    labels: list[str]

    def cells(self, mark: str) -> list[tuple[int, str]]:
        """Return the cells that contain `mark`, each with its line number."""
        return [(line, cell) for line, row in self.rows for cell in row if mark in cell]


def parse_table(text: str, file: Path, notes: list[str]) -> Table:
    """Separate a file's numbers from its comments, titles, header, labels and empty margins."""
    text = _THIN_GROUPS.sub(lambda groups: re.sub(r"\D", "", groups[0]), text)
    numbered = enumerate(text.translate(_TYPOGRAPHY).split("\n"), 1)
    filled = [(number, line) for number, line in numbered if line.strip(' \t,;"')]
    lines = [(number, line) for number, line in filled if not _COMMENT.match(line.strip())]
    delimiter = _delimiter([line for _, line in lines])
    rows = [(number, _split(line, delimiter)) for number, line in lines]
    start = _first_data_row([row for _, row in rows])
    headings, rows = [row for _, row in rows[:start]], rows[start:]
    if not rows:
        raise ValueError("it holds no numbers")
    if not headings:  # numpy.savetxt makes a comment of its header
        above = [line.lstrip("#%!/ ") for number, line in filled if number < rows[0][0]][-1:]
        headings = [_split(line, _delimiter([line])) for line in above]
    left, right, label = _number_columns(rows, headings)
    headers = _headers(headings, left, right)
    labels = [] if label is None else [row[label] for _, row in rows]
    _check_beside(rows, headings, right, label, file, notes)
    _refuse_totals(rows, labels, headers)
    rows = [(line, _numbers(row[left:right], line, left, headers)) for line, row in rows]
    return Table(file, rows, delimiter, headers, labels)


def _delimiter(lines: list[str]) -> str:
    """Return the delimiter. The last line decides it, since titles and headers come first."""
    last = re.sub(r'"[^"]*"', "0", lines[-1]).strip(" ") if lines else ""
    last = re.sub(r"(?<=[^\0-\x7f])\|", "", last)  # in GBK, the second half of a character
    for delimiter in ";\t|":
        if delimiter in last.strip("\t"):
            return delimiter
    if re.search(r"[^,\s]\s+[^,\s]", last) and not (
        re.search(r",(\s|[^\W\d])|[^\W\d],", last) or (_WORD.match(last) and "," in last)
    ):
        return " "
    unquoted = (re.sub(r'"[^"]*"', "", line) for line in lines if not _WORD.match(line.lstrip('"')))
    return "," if "," in last or any("," in line for line in unquoted) else ""


def _split(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line, without quotes or surrounding spaces."""
    if not delimiter:
        return [line.strip().strip('"')]
    if delimiter == " ":  # a unit in brackets stays with its name
        cells = re.findall(r'"[^"]{0,200}"|\S++(?: [(\[][^\d\s)\]][^)\]]{0,40}[)\]])?', line)
        return [cell.strip('"') for cell in cells]
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        row = [line]
    return [cell.strip() for cell in row]


def _first_data_row(rows: list[list[str]]) -> int:
    """Return the index of the first row of data, which is the number of headings.

    The last row shows which columns hold numbers. A row of data with a fault in it must not pass
    for a heading, since it would then be dropped without an error.
    """
    last = rows[-1] if rows else []
    places = [k for k, cell in enumerate(last) if _VALUE.match(cell)]
    labelled = bool(places) and any(map(_WORD.match, last[: places[0]]))
    start, has_header = 0, False
    for k, row in enumerate(rows[:_MAX_HEADINGS]):
        filled = list(filter(None, row))
        cells = [row[place] if place < len(row) else "" for place in places]
        if _is_numbering(row, last):
            return k + 1
        if _is_labelled_alike(row, last) or (cells and all(map(_VALUE.match, cells))):
            break
        has_values, is_full = any(map(_VALUE.match, filled)), all(map(_is_name, cells))
        if has_header and labelled and _is_faulty_data(row, cells):
            break
        if not has_values and (k == start or (is_full and len(cells) > 1)):
            start = k + 1  # an instrument's settings, above its header, may hold numbers
            has_header |= is_full and len(filled) > 1
        elif k == start and filled and _WORD.match(filled[0]):
            is_as_wide_as_data = len(filled) == len(list(filter(None, last)))
            if any(map(_WORD.match, cells)) and not is_as_wide_as_data:
                start += 1  # a title or a setting that holds a number
    return start


def _is_faulty_data(row: list[str], cells: list[str]) -> bool:
    """Return whether a labelled row is data with gaps or with dashes, and not a row of units."""
    is_labelled = len(row) > len(cells) and row[0] and not _REMARKS.fullmatch(row[0])
    return bool(is_labelled) and ("" in cells or set(cells) == {"-"})


def _is_name(cell: str) -> bool:
    return bool(cell) and not _VALUE.match(cell)


def _is_numbering(row: list[str], last: list[str]) -> bool:
    """Return whether a row is an empty corner and then 0, 1, 2 ..., or 1, 2, 3 ..."""
    firsts = (0, 1) if last[0] else ()
    return len(row) > 1 and any(row == ["", *map(str, range(k, k + len(row) - 1))] for k in firsts)


def _is_labelled_alike(row: list[str], last: list[str]) -> bool:
    """Return whether two rows have labels that differ only in a number, such as y1 and y4."""
    place = next((k for k, cell in enumerate(last) if cell), 0)
    first, other = (re.sub(r"\d+", "0", "".join(cells[place : place + 1])) for cells in (row, last))
    is_label = _WORD.match(other) and any(map(_VALUE.match, last))
    return bool(is_label) and first == other and "0" in other


def _number_columns(rows: list[Row], headings: list[list[str]]) -> tuple[int, int, int | None]:
    """Return the first column of numbers, the one after the last, and that of any row labels."""

    def is_text(k: int) -> bool:
        return all(k < len(row) and _WORD.match(row[k]) for _, row in rows)

    used = sorted({k for _, row in rows for k, cell in enumerate(row) if cell}) or [0]
    left, right, label = used[0], used[-1] + 1, None
    indexed = bool(headings) and left == 0 and _is_numbering(headings[-1], rows[-1][1])
    if right - left > 1 and (indexed or is_text(left)):
        label, left = left, used[1]
        left = label + 1 if any(row[label + 1 : label + 2] > [""] for row in headings) else left
    has_header = any(len(row) >= right and all(row[left:right]) for row in headings)
    while has_header and right - left > 1:
        cells = [row[right - 1] for _, row in rows if row[right - 1 : right] > [""]]
        if not (cells and all(map(_WORD.match, cells))):
            break
        right -= 1
        label = right if label is None and is_text(right) else label
    return left, right, label


def _headers(headings: list[list[str]], left: int, right: int) -> list[list[str]]:
    """Return the lines of the header: one with a name for each column, and those below it.

    An instrument lists its settings above the header, and a setting may have as many cells as the
    header has. So a line of names starts the header anew if it follows a line that is too short
    or that holds a number.
    """
    headers: list[list[str]] = []
    after_setting = False
    for row in headings:
        cells = row if len(row) == right - left else row[left:right]  # R leaves out the corner
        is_full_width = len(cells) == right - left
        if after_setting and is_full_width and all(map(_is_name, cells)):
            headers, after_setting = [], False
        if is_full_width and (all(cells) or headers):
            headers.append(cells)
        after_setting |= not is_full_width or any(map(_VALUE.match, cells))
    return headers


def _check_beside(
    rows: list[Row],
    headings: list[list[str]],
    right: int,
    label: int | None,
    file: Path,
    notes: list[str],
) -> None:
    """Warn of a named column of text to the right of the numbers, and refuse an empty one.

    Its name suggests that it was meant to hold numbers too.
    """
    line, first = rows[0]
    header = next((row for row in reversed(headings) if all(row[right - 1 : right + 1])), [])
    for k, name in enumerate(header[right : len(first)], right):
        if not name or _REMARKS.fullmatch(name):
            continue
        if not any(row[k : k + 1] > [""] for _, row in rows):
            raise ValueError(
                f"line {line} has an empty cell in column {k + 1} ({name[:40]}), as have the "
                "others. Fill in that column, or delete its header"
            )
        use = "taken as row labels" if k == label else "left out"
        notes.append(f"the column {name[:40]!r} of {file.name} holds text, and was {use}")


def _refuse_totals(rows: list[Row], labels: list[str], headers: list[list[str]]) -> None:
    """Raise if a row or the last column is labelled as a spreadsheet's total or average."""
    names = [(f"line {line}", label) for (line, _), label in zip(rows, labels, strict=False)][1:]
    names += [("its last column", header[-1]) for header in headers if header[1:]]
    for place, name in names:
        if _TOTAL.fullmatch(name):
            raise ValueError(
                f"{place} is labelled {name!r}, so it may be a spreadsheet's summary of the "
                "others. Delete it or, if it is part of the matrix, give it another label"
            )


def _numbers(cells: list[str], line: int, left: int, headers: list[list[str]]) -> list[str]:
    """Check that each cell of a row is a number, and rewrite (1.5) and 1.5- as -1.5."""
    if all(map(_NUMBER.fullmatch, cells)) and cells:
        return cells
    numbers = []
    for k, cell in enumerate(cells or [""]):
        negative = _ACCOUNTING.fullmatch(cell)
        numbers.append(f"-{negative[1] or negative[2]}" if negative else cell)
        if not _NUMBER.fullmatch(numbers[-1]):
            what = repr(cell[:40]) if cell else "an empty cell"
            name = f" ({headers[0][k][:40]})" if headers else ""
            raise ValueError(
                f"line {line} has {what} in column {left + k + 1}{name}, where a real number must "
                "be, with no unit"
            )
    return numbers
