"""Find the row of each node and direction in a finite-element program's matrices."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from .containers.folder import read_folder
from .containers.harwell_boeing import parse_mapping
from .containers.text import read_text
from .guessing.choice import checked_choice, named_variables
from .paths import existing
from .variables import DOF_ROWS, fault


def dof_rows(
    path: str | os.PathLike[str], *, variables: str | Mapping[str, Any] | None = None
) -> dict[tuple[int, int | str], int]:
    """Return the matrix row of each node and direction in an Abaqus or ANSYS export.

    Parameters
    ----------
    path : str or path-like
        The folder that `load` is given. It holds Abaqus's .mtx files, or ANSYS's Harwell-Boeing
        files with the .mapping file that HBMAT writes on request.
    variables : str or dict, optional
        As for `load`, if the folder holds several of Abaqus's exports.

    Returns
    -------
    dict
        From (node, direction) to a row, counted from 0. A direction is a number from 1 for Abaqus,
        whose fixed degrees of freedom have rows too, and a label such as ``"UY"`` for ANSYS.

    See Also
    --------
    load : Read the model, with ``variables={"B": B, "C": "B'"}``.

    Examples
    --------
    >>> import pathlib, tempfile, controlmr as mr
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name in ("job_STIF1.mtx", "job_MASS1.mtx"):
    ...         _ = pathlib.Path(folder, name).write_text("7,2, 7,2, 1.0\\n3,2, 3,2, 1.0")
    ...     mr.dof_rows(folder)
    {(3, 2): 0, (7, 2): 1}
    """
    folder = existing(path)
    if not folder.is_dir():
        raise ValueError(f"path is the file {str(folder)!r}: pass the folder with the matrices")
    choice = checked_choice(variables)
    files = [file for file in folder.iterdir() if file.suffix.lower() == ".mapping"]
    if mappings := [parse_mapping(read_text(file)) for file in files]:
        rows = mappings[0]
        if not rows or sorted(rows.values()) != list(range(len(rows))):
            raise ValueError(f"{files[0]} does not list each equation once, with node and label")
        if any(other != rows for other in mappings):
            raise ValueError(f"the .mapping files in {folder} differ: keep one export in it")
        return rows
    found = read_folder(folder, named_variables(choice), [])
    stiffness = f"{choice}.K" if isinstance(choice, str) else str(choice.get("K", "K"))
    name = next((name for name in found if f".{name}".endswith(f".{stiffness}")), "")
    if reason := fault(found.get(name)):
        raise ValueError(f"cannot load {folder}: {reason}")
    if not found.get(name + DOF_ROWS):
        raise ValueError(
            f"the files in {folder} name no nodes. In Abaqus, write them with FORMAT=MATRIX INPUT; "
            "in ANSYS, set the last argument of HBMAT to YES, for a .mapping file"
        )
    return found[name + DOF_ROWS]
