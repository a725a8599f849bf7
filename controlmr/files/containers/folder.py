"""Read a folder with one file for each matrix. Only files that the model may need are parsed."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any

from ..guessing.names import needed
from ..variables import DOF_ROWS, Unusable, Variables, split_name
from .abaqus import NodalMatrix, is_abaqus, on_common_rows, parse_abaqus
from .binary import read_one_matrix, variable_names
from .foreign import foreign_format
from .harwell_boeing import harwell_boeing_title, parse_harwell_boeing
from .matrix_market import parse_matrix_market
from .octave import is_octave_text, read_octave
from .tables.decimals import as_matrix, number_format
from .tables.layout import TABLE_SUFFIXES, Table, parse_table
from .tables.order import in_one_order
from .text import HEAD, read_text

_ROLE = "([ABCDEMK]|Ts)"
_MARKET, _BINARY = (".mtx", ".mm"), (".mat", ".npy")
_ABAQUS_NAME = re.compile(r"(?i)(STIF|MASS|DMP[VS])[0-9]*\.mtx")
_STRUCTURE = {
    role: re.compile(rf"(?i)((.*[-_ .])?({word})|{letter})[-_ ]?(mat|matrix)?[0-9]*")
    for role, word, letter in (
        ("K", "stif|stiff|stiffness", "k(?=_?mat)|matk"),
        ("M", "mass", "m(?=_?mat)|matm"),
        ("damping", "dmpv", "(?!)"),
        ("structural_damping", "dmps", "(?!)"),
    )
}
_ANSYS_TITLE = re.compile(r"(?i)\s*(stiffness|mass|damping) matrix")


def read_folder(folder: Path, named: Collection[str], notes: list[str]) -> Variables:
    """Return the variables of a folder, named after its files.

    ``A.csv`` gives the variable A. ``rail.A``, ``rail.A.mtx`` and ``rail_A.txt`` give rail.A.
    Binary files are looked at only if the text files make no model. The files that the user has
    `named` are always read.
    """
    entries = [f for f in sorted(folder.iterdir()) if f.is_file() and f.name[:1] not in ".~"]
    files, titles = _text_files(entries)
    aliases = _structure_roles(files, titles)
    if not (aliases or _has(files, "AB") or _has(files, "MK")):
        files = _binary_files(entries, files)
        aliases = _structure_roles(files, titles)
    if not files:
        foreign = (foreign_format(file) for file in entries if file.suffix in (".op4", ".lin"))
        raise ValueError(
            next(foreign, None)
            or "the folder has no matrices. Pass a folder with a .csv, .txt, .mtx or .mat file "
            "for each of A, B and C, or one file that holds them all"
        )
    several = any(len(names) > 1 for names in aliases.values())
    chosen = {} if several else {role: names[0] for role, names in aliases.items()}
    wanted = needed([*files, *aliases], named) | set(chosen.values())
    found = _read({name: paths for name, paths in files.items() if name in wanted}, notes)
    for role, names in aliases.items():
        reason = (
            f"it holds several exports, so {role} may be {' or '.join(names)}. Name the files in "
            "variables, under 'K', 'M' and, for a damping, 'D'"
        )
        found[role] = Unusable("unclear", reason) if several else found[chosen[role]]
        if (rows := chosen.get(role, "") + DOF_ROWS) in found:
            found[role + DOF_ROWS] = found[rows]
    found = {name: v for name, v in found.items() if name not in chosen.values() or name in named}
    return found | {name: Unusable("not read") for name in files if name not in wanted}


def _text_files(entries: list[Path]) -> tuple[dict[str, list[Path]], dict[str, str]]:
    """Return the text files that may hold each variable, and the Harwell-Boeing files' titles.

    A table is passed over if the same variable has a file in a matrix format.
    """
    tables: dict[str, list[Path]] = {}
    others: dict[str, list[Path]] = {}
    titles = {}
    for file in entries:
        name = Path(re.sub(r"(?i)\.gz$", "", file.name))
        suffix = name.suffix.lower()
        title = None if suffix in (*_BINARY, ".csv") else harwell_boeing_title(_head(file))
        if re.search(r"(?i)(^|\.)[ABCDEMK]$", name.name):
            stem = name.name
        elif suffix in TABLE_SUFFIXES + _MARKET or title is not None:
            stem = name.stem
        else:
            continue
        variable = re.sub(rf"(?i)(?<!^[ABC])[-_ ](?={_ROLE}$)", ".", stem)
        if name.suffix in (".m", ".c") and not _is_matrix_market(_head(file)):
            continue  # source code
        (tables if suffix in TABLE_SUFFIXES else others).setdefault(variable, []).append(file)
        titles[variable] = title or ""
    return tables | others, titles


def _head(file: Path) -> str:
    """Return the first lines of a file, or "" if it cannot be read."""
    try:
        return read_text(file, HEAD)
    except (ValueError, OSError):
        return ""


def _binary_files(entries: list[Path], text: dict[str, list[Path]]) -> dict[str, list[Path]]:
    """Add the .mat and .npy files. ``grid_A_v2.mat`` gives grid_v2.A.

    A .mat file with no such letter in its name gives its only variable, under that one's name.
    """
    files: dict[str, list[Path]] = {}
    for file in entries:
        if file.suffix.lower() not in _BINARY:
            continue
        words = re.split("[-_ .]", file.stem)
        letters = [word for word in words if re.fullmatch(_ROLE, word, re.I)]
        inside = variable_names(file) if len(letters) != 1 else []
        if letters:
            letter = next(
                (word for word in letters if word in inside), max(letters, key=str.isupper)
            )
            words.remove(letter)
            files.setdefault(f"{'_'.join(words)}.{letter}".lstrip("."), []).append(file)
        elif len(inside) == 1 or file.suffix.lower() == ".npy":
            is_role = inside and re.fullmatch(_ROLE, inside[0], re.I)
            files.setdefault(inside[0] if is_role else file.stem, []).append(file)
    return files | text


def _structure_roles(files: dict[str, list[Path]], titles: dict[str, str]) -> dict[str, list[str]]:
    """Return the files that a finite-element program has named or titled as K, M or a damping."""
    roles: dict[str, list[str]] = {}
    for name in files:
        stated = _ANSYS_TITLE.match(titles.get(name, ""))
        if stated:
            role = {"stiffness": "K", "mass": "M"}.get(stated[1].lower(), "damping")
        else:
            role = next((key for key, form in _STRUCTURE.items() if form.fullmatch(name)), "")
        if role and role not in files and not re.fullmatch("[DE]", split_name(name)[1]):
            roles.setdefault(role, []).append(name)
    return {} if _has(files, "AB") or not {"M", "K"} <= {*roles, *files} else roles


def _has(files: Collection[str], letters: str) -> bool:
    """Return whether some prefix has a file for each of these letters."""
    parts = {(prefix, own.upper()) for prefix, own in map(split_name, files)}
    return any(all((prefix, letter) in parts for letter in letters) for prefix, _ in parts)


def _read(files: dict[str, list[Path]], notes: list[str]) -> Variables:
    """Read the files, and make those of one model agree with each other.

    Tables share their decimal mark and the order of their labelled rows. Abaqus's matrices share
    their degrees of freedom.
    """
    found = {
        name: _attempt(paths[0], partial(_matrix, name, paths, notes))
        for name, paths in files.items()
    }
    tables = {name: value for name, value in found.items() if isinstance(value, Table)}
    shared = number_format(list(tables.values()))
    for name, table in tables.items():
        found[name] = _attempt(table.file, partial(as_matrix, table, shared, notes))
    matrices = {name: found[name] for name in tables if not isinstance(found[name], Unusable)}
    nodal = {name: value for name, value in found.items() if isinstance(value, NodalMatrix)}
    for prefix in {split_name(name)[0] for name in nodal}:
        found |= on_common_rows({k: M for k, M in nodal.items() if split_name(k)[0] == prefix})
    return found | in_one_order(matrices, tables, notes)


def _matrix(name: str, paths: list[Path], notes: list[str]) -> Any:
    """Parse the one file of a variable, by its format. A table's cells remain text for now."""
    file, *others = paths
    if others:
        raise ValueError(
            f"two of the folder's files hold the matrix {name}. Remove {others[0].name}"
        )
    if file.suffix.lower() in _BINARY:
        return read_one_matrix(file, split_name(name)[1])
    text = read_text(file)
    head = text[:HEAD]
    is_table = file.name.lower().removesuffix(".gz").endswith(TABLE_SUFFIXES)
    if _is_matrix_market(head):
        return parse_matrix_market(text)
    if harwell_boeing_title(head) is not None:
        return parse_harwell_boeing(text)
    if not is_table:
        named = bool(_ABAQUS_NAME.search(file.name))
        return parse_abaqus(text) if named or is_abaqus(head) else parse_matrix_market(text)
    if is_octave_text(text):
        values = list(read_octave(text).values())
        if len(values) != 1:
            raise ValueError("it holds several of Octave's variables: pass the file itself")
        return values[0]
    return parse_table(text, file, notes)


def _is_matrix_market(head: str) -> bool:
    return head.lstrip()[:14].lower() == "%%matrixmarket"


def _attempt(file: Path, read: Callable[[], Any]) -> Any:
    """Call `read`, and return a fault as an `Unusable`: it matters only if the model needs it."""
    try:
        return read()
    except (ValueError, OverflowError, OSError) as error:
        return Unusable("faulty", f"{file.name} cannot be read: {error}")
