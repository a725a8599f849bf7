"""Read each kind of file into a flat table of variables. Nothing is unpickled or run.

`read_variables`, below, tells the format from the first bytes and calls its reader.

- MATLAB and NumPy: `binary.py` opens the files, and `octave.py` reads Octave's text. `values.py`
  flattens structs and cell arrays, `objects.py` reads model objects, and `modelica.py` splits ABCD.
- One matrix in each file: `folder.py` names the files and calls `matrix_market.py`,
  `harwell_boeing.py`, `abaqus.py` or `tables/`.
- Frequency responses: `touchstone.py`, `ltspice.py` and `tables/`.

`text.py` decodes text for all of them. `foreign.py` says what to do with a format that is not read.
"""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from ..variables import Variables
from .binary import read_mat, read_npz
from .folder import read_folder
from .foreign import HDF5, foreign_format
from .ltspice import is_ltspice, read_ltspice
from .modelica import with_split_abcd
from .octave import is_octave_text, read_octave
from .tables.frequency import Columns, read_frequency_table
from .tables.layout import TABLE_SUFFIXES
from .text import HEAD, first_bytes, read_text
from .touchstone import is_touchstone, read_touchstone


def read_variables(
    path: Path, named: Collection[str], columns: Columns | None, notes: list[str]
) -> Variables:
    """Return the variables of a file or of a folder.

    Parameters
    ----------
    path : Path
        The file or folder.
    named : collection of str
        The variables that the user has asked for. In a folder these are read, whatever their names.
    columns : sequence of str, or None
        The argument of `load`.
    notes : list of str
        Warnings for the user are appended to it.
    """
    reader = "folder" if path.is_dir() else _format(path, columns is not None)
    if reader == "table":
        return read_frequency_table(read_text(path), path, columns, notes)
    if columns is not None:
        raise ValueError("columns is for a table of a frequency response, and this is none")
    if reader == "touchstone":
        return read_touchstone(read_text(path), path, notes)
    if reader == "ltspice":
        return read_ltspice(read_text(path))
    if reader == "folder":
        found = read_folder(path, named, notes)
    elif reader == "octave":
        found = read_octave(read_text(path))
    else:
        found = read_npz(path) if reader == "npz" else read_mat(path, hdf5=reader == "hdf5")
    return with_split_abcd(found)


def _format(path: Path, has_columns: bool) -> str:
    """Return the name of a file's format, told by its first bytes and then by its extension."""
    head = first_bytes(path)
    if not head:
        raise ValueError("the file is empty")
    if head.startswith(b"MATLAB 7.3") or head[512:516] == HDF5:
        return "hdf5"
    if head.startswith(b"MATLAB") or (head[126:128] in (b"IM", b"MI") and 0 in head[124:126]):
        return "mat"
    text = read_text(path, HEAD)
    if is_octave_text(text):
        return "octave"
    if remedy := foreign_format(path):
        raise ValueError(remedy)
    if head.startswith(b"PK"):
        return "npz"
    if is_touchstone(path, text):
        return "touchstone"
    if is_ltspice(text) and not has_columns:
        return "ltspice"
    if has_columns or path.name.lower().removesuffix(".gz").endswith(TABLE_SUFFIXES):
        return "table"
    if 0 in head[:4]:  # version 4 starts with a small integer
        return "mat"
    raise ValueError(
        "it is not a .mat file, an .npz file, Touchstone or Octave's text. If it is a table of a "
        "frequency response, pass columns"
    )
