"""Read a table of frequency with real and imaginary parts, or with magnitude and phase."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....numerics.realization import Array
from ...variables import FREQUENCY_UNITS, ResponseSamples, Variables, as_frd
from .decimals import as_matrix, number_format
from .headers import (
    EXAMPLE,
    KINDS,
    LINEAR,
    Column,
    describe_column,
    in_common_units,
    unexplained_words,
)
from .layout import parse_table

Columns = Sequence[str | None]
"""The argument `columns` of `load`: a word for each column, or None to skip it."""

_Found = dict[str, list[tuple[Column, Array]]]  # for each quantity, its columns and their values

_WORDS = f"{', '.join(FREQUENCY_UNITS)}, re, im, abs, dB, deg, rad, or None to skip a column"
_PAIRS = (("re", "im"), ("magnitude", "phase"))
_OTHER_QUANTITY = re.compile(r"(\bm?V(pp|rms|pk?)?|[/(\[] ?[µμ]?[FW])[)\]]?$", re.I)
# Two forms of one response differ only in their printed digits. This is relative to the peak.
_SAME_RESPONSE = 1e-2


def checked_columns(columns: Any) -> Columns | None:
    """Check the argument `columns` of `load`, and return it."""
    if columns is None:
        return None
    if not isinstance(columns, list | tuple) or not all(isinstance(c, str | None) for c in columns):
        raise TypeError(f"columns must have a word for each column, as {EXAMPLE}; got {columns!r}")
    for word in columns:
        if word is not None and not _stated(word).kind:
            raise ValueError(f"columns has {word!r}, and its words are {_WORDS}")
    return columns


def read_frequency_table(
    text: str, file: Path, columns: Columns | None, notes: list[str]
) -> Variables:
    """Return the frequency response that a table holds.

    Parameters
    ----------
    text : str
        The contents of the file.
    file : Path
        The file, for messages.
    columns : sequence of str, or None
        What each column holds. If None, the header must say it.
    notes : list of str
        Warnings for the user are appended to it.
    """
    # An oscilloscope heads its column of sample numbers "#", which would start a comment.
    table = parse_table(re.sub(r"(?m)^#(?=[,;] ?[A-Za-z])", "No", text), file, notes)
    numbers = as_matrix(table, number_format([table]), notes)
    if columns is None:
        described = _from_headers(table.headers)
    else:
        described = [Column("") if word is None else _stated(word) for word in columns]
    if len(described) != numbers.shape[1]:
        raise ValueError(
            f"it has {numbers.shape[1]} columns of numbers, and {len(described)} are named. Pass "
            "columns with a word for each, or None to skip one"
        )
    found: _Found = {kind: [] for kind in KINDS}
    with np.errstate(all="ignore"):  # NaN and inf are refused later
        for column, values in zip(in_common_units(described, notes), numbers.T, strict=True):
            if column.kind and not column.fault:
                found[column.kind].append((column, _converted(column, values)))
        found = _without_repeats(found)
        _check_unclear([column for column in described if column.fault], found, notes)
        omega = _frequencies(found["frequency"], notes)
        names, responses = _responses(found, notes)
        return as_frd(ResponseSamples(omega, _as_matrices(names, responses, notes)))


def _from_headers(headers: list[list[str]]) -> list[Column]:
    described = [describe_column("\n".join(cells)) for cells in zip(*headers, strict=True)]
    if not any(column.kind == "frequency" for column in described):
        raise ValueError(
            "it is a single table, and no header names a frequency. If it is a frequency response, "
            f"say what its columns hold, as {EXAMPLE}. Is it one matrix? Pass the folder with "
            "A.csv, B.csv and C.csv, or .txt"
        )
    return described


def _stated(word: str) -> Column:
    """Describe a word of the argument `columns`. There, a magnitude with no unit is not in dB."""
    column = describe_column("abs" if word.lower() in ("mag", "magnitude", *LINEAR) else word)
    if column.fault:
        raise _unclear(column.name, column.fault)
    return replace(column, unknown=frozenset())


def _unclear(name: str, fault: str) -> ValueError:
    return ValueError(
        f"the column {name[:60]!r} {fault}. Say what each column holds, as {EXAMPLE}; a "
        "magnitude that is not in dB is 'abs'"
    )


def _converted(column: Column, values: Array) -> Array:
    """Return the column's numbers in rad/s, in radians, or as a plain ratio."""
    values = column.scale * values
    if column.decibels:
        return 10 ** (values / 20)
    if column.kind == "magnitude" and (values < 0).any():
        raise _unclear(column.name, "has negative numbers, which a magnitude has only in dB")
    return values


def _without_repeats(found: _Found) -> _Found:
    """Drop the columns that repeat an earlier one, perhaps in another unit."""
    for pair in _PAIRS:
        first, second = (found[kind] for kind in pair)
        # Equal columns with equal counts are several responses, unless the units differ.
        is_paired = len(first) == len(second) and len({c.decibels for c, _ in first}) < 2
        distinct = {kind: _distinct(found[kind], kind == "phase") for kind in pair}
        if not is_paired and len(distinct[pair[0]]) == len(distinct[pair[1]]):
            found = found | distinct
    return found


def _distinct(columns: list[tuple[Column, Array]], are_phases: bool) -> list[tuple[Column, Array]]:
    """Return the columns whose values differ from those of every earlier one."""
    return [
        (column, values)
        for k, (column, values) in enumerate(columns)
        if not any(_agree(values, earlier, are_phases) for _, earlier in columns[:k])
    ]


def _agree(first: Array, second: Array, are_phases: bool = False) -> bool:
    """Return whether two arrays are equal to their printed digits. Phases may differ by 2 pi."""
    if are_phases:
        first, second = np.exp(1j * first), np.exp(1j * second)
    tolerance = _SAME_RESPONSE * np.abs(first).max()
    return first.shape == second.shape and not (np.abs(first - second) > tolerance).any()


def _check_unclear(unclear: list[Column], found: _Found, notes: list[str]) -> None:
    """Leave out the columns with a faulty header if the others make a response, and else raise.

    Two kinds need no warning: an amplitude in volts, which is the level of the test signal, and a
    column in farads or watts, whose F or W only looks like a frequency.
    """
    has_pair = any(0 < len(found[first]) == len(found[second]) for first, second in _PAIRS)
    for column in unclear:
        if not (has_pair and found["frequency"]):
            raise _unclear(column.name, column.fault)
        if not _OTHER_QUANTITY.search(column.name):
            notes.append(f"the column {column.name[:60]!r} {column.fault}, and was left out")


def _note_unknown_words(column: Column, partner: Column, notes: list[str]) -> None:
    if words := unexplained_words(column, partner):
        notes.append(
            f"{', '.join(map(repr, words[:5]))} in the header {column.name[:60]!r} was not "
            "understood, and was ignored. Check that it changes no sign or scale. To settle it, "
            f"pass {EXAMPLE}; '-im' and '-deg' change the sign"
        )


def _frequencies(columns: list[tuple[Column, Array]], notes: list[str]) -> Array:
    """Return the frequencies. Some instruments repeat them beside each trace, or in two units."""
    if not columns:
        raise ValueError(f"columns names no frequency: pass its unit, as {EXAMPLE}")
    first, omega = columns[0]
    for column, repeated in columns[1:]:
        if not np.allclose(repeated, omega, 1e-3, 0):
            raise _unclear(column.name, f"has other frequencies than {first.name!r}")
    _note_unknown_words(first, Column(""), notes)
    return omega


def _responses(found: _Found, notes: list[str]) -> tuple[list[str], Array]:
    """Return the header of each pair's first column, and a complex row for each pair.

    A table may have both real and imaginary parts and magnitude and phase. They must then agree.
    """
    forms: list[tuple[list[str], Array]] = []
    for first, second in _PAIRS:
        if not found[first] or len(found[first]) != len(found[second]):
            continue
        rows = []
        for (column, x), (partner, y) in zip(found[first], found[second], strict=True):
            if len({_entry(column.name), _entry(partner.name)} - {None}) > 1:
                fault = f"is followed by {partner.name!r}, which is another entry's"
                raise _unclear(column.name, fault)
            if not forms:
                _note_unknown_words(column, partner, notes)
                _note_unknown_words(partner, column, notes)
            rows.append(x + 1j * y if first == "re" else x * np.exp(1j * y))
        forms.append(([column.name for column, _ in found[first]], np.array(rows)))
    if not forms:
        counts = ", ".join(f"{len(found[kind])} of {kind}" for kind in list(KINDS)[:4])
        raise ValueError(
            "a response needs a real and an imaginary part, or a magnitude and a phase, and its "
            f"columns are {counts}. Say what each column holds, as {EXAMPLE}; None skips a column"
        )
    (names, responses), (_, polar) = forms[0], forms[-1]
    if len(polar) == 1 and all(_agree(row, polar[0]) for row in responses):
        names, responses = names[:1], responses[:1]  # several traces of one response
    if not _agree(responses, polar):
        raise ValueError(
            "its real and imaginary parts are not the same response as its magnitude and phase. "
            "Pass columns with None for those to skip"
        )
    if len(found["phase"]) == len(responses) and not found["magnitude"]:
        for (column, phase), row in zip(found["phase"], responses, strict=True):
            if not _agree(row, np.abs(row) * np.exp(1j * phase)):
                notes.append(
                    f"the column {column.name[:60]!r} is not the phase of the real and imaginary "
                    "parts, which were used. Some instruments store minus the imaginary part: if "
                    "this one does, pass columns with '-im'"
                )
    return names, responses


def _entry(name: str) -> tuple[int, int] | None:
    """Return the row and column, counted from 0, in a name such as S21, H_12 or S(2,1)."""
    found = re.search(r"[GHSYZ][_(\[]?([1-9]),?([1-9])(?![0-9])", name)
    return (int(found[1]) - 1, int(found[2]) - 1) if found else None


def _as_matrices(names: list[str], responses: Array, notes: list[str]) -> Array:
    """Return the transfer matrix if the headers name all its entries, and otherwise a column."""
    entries = {entry: k for k, name in enumerate(names) if (entry := _entry(name))}
    rows, columns = (sorted({entry[k] for entry in entries}) for k in (0, 1))
    if len(entries) == len(names) == len(rows) * len(columns):
        return responses[[[entries[i, j] for j in columns] for i in rows]]
    if names[1:]:
        notes.append(
            f"its {len(names)} responses were taken as outputs of one input. For a matrix, name "
            "each entry in the header or in columns, as 'H21 re' and 'H21 im'"
        )
    return responses[:, None]
