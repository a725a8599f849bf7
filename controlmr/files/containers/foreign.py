"""Recognise the formats that are not read, and say what to do with each."""

from __future__ import annotations

from pathlib import Path

from .abaqus import is_abaqus
from .harwell_boeing import harwell_boeing_title
from .text import HEAD, first_bytes, read_text

HDF5 = b"\x89HDF"
_OP4_STARTS = (b"\x18\0\0\0", b"\0\0\0\x18")  # the length of a binary OUTPUT4 file's first record


def foreign_format(path: Path) -> str | None:
    """Return a sentence on what the file is and what to do with it, or None if it is unknown."""
    suffix, head, text = path.suffix.lower(), first_bytes(path), read_text(path, HEAD)
    if suffix == ".op4" or head.startswith(_OP4_STARTS):
        return (
            "it is Nastran's OUTPUT4. Read it with pyYeti, and take your matrices by their names "
            f"in lower case:\n    from pyyeti.nastran import op4; m = op4.read({str(path)!r})\n"
            "    sys = controlmr.second_order(m['mxx'], m['kxx'], B, damping=0.02)\n"
            "B says where the forces act"
        )
    if suffix == ".lin" or "Linearized model:" in text:
        return (
            "it is an OpenFAST linearisation. Read it with openfast_toolbox:\n    from "
            "openfast_toolbox.io import FASTLinearizationFile; lin = "
            f"FASTLinearizationFile({str(path)!r})\n"
            "    sys = control.ss(lin['A'], lin['B'], lin['C'], lin['D'])\n"
            "It has B, C and D only if it was written with inputs and outputs"
        )
    if "%%matrixmarket" in text.lower():
        return "it is a single Matrix Market matrix. Pass the folder with A.mtx, B.mtx and C.mtx"
    if harwell_boeing_title(text) is not None or (".mtx" in path.suffixes and is_abaqus(text)):
        return "it is a single finite-element matrix. Pass the folder with the stiffness and mass"
    if ".mtx" in path.suffixes:
        return "it is a single matrix. Pass the folder with A.mtx, B.mtx and C.mtx, or with M and K"
    if head.startswith((b"Octave-1-", HDF5)):
        return "it is in Octave's binary format, or plain HDF5. Write it again with save -v7"
    if head.startswith(b"# Created by Octave"):
        return "it is Octave's text, but holds no variables. Write it again, or with save -v7"
    if head.startswith(b"version https://git-lfs"):
        return "it is only a Git LFS pointer. Fetch the real file with git lfs pull"
    if head.startswith(b"\x93NUMPY"):
        return "it holds a single array. Pass the folder with A.npy, B.npy and C.npy"
    if suffix in (".xlsx", ".xls", ".ods"):
        return (
            "it is a workbook. Save its sheets as A.csv, B.csv and C.csv, and pass their folder; "
            "or save a frequency response as one .csv file"
        )
    return None
