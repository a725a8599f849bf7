"""Read MAT-files of every version, and NumPy's .npz and .npy files."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import varmats_from_mat

from ...numerics.warning import filtered
from ..variables import MATLAB_EXTRA, Unusable, Variables, is_matrix
from .text import first_bytes
from .values import flatten


def read_mat(path: Path, hdf5: bool) -> Variables:
    """Return the variables of a MAT-file. `hdf5` says that it is of version 7.3."""
    if hdf5 and not _has_matio():
        raise ImportError(
            f"it is a MATLAB v7.3 file, which cannot be opened without {MATLAB_EXTRA}"
        )
    contents = _contents(path, objects=hdf5)
    if not hdf5 and "__function_workspace__" in contents:
        contents = (
            _contents(path, objects=True) if _has_matio() else _with_each_object(path, contents)
        )
    return flatten(contents)


def _with_each_object(path: Path, contents: dict[str, Any]) -> dict[str, Any]:
    """Add the objects that older releases of SciPy lose, by reading them one at a time.

    Those releases call every object "None", and so keep only the last.
    """
    with path.open("rb") as file, filtered():
        parts = [part for name, part in varmats_from_mat(file) if name == "None"]
        objects = {
            f"None{k}": loadmat(part, spmatrix=False)["None"] for k, part in enumerate(parts)
        }
    return {name: value for name, value in contents.items() if name != "None"} | objects


def variable_names(path: Path) -> list[str]:
    """Return the names of the variables in a MAT-file up to version 7, or [] for another file."""
    try:
        with filtered():
            return [name for name, *_ in whosmat(path, appendmat=False)]
    except Exception:  # it may be any file in the user's folder
        return []


def read_one_matrix(path: Path, name: str) -> Any:
    """Return the array of a .npy file, or a MAT-file's variable `name`, or else its only one."""
    if path.suffix.lower() == ".npy":
        try:
            return _array(partial(np.load, path, allow_pickle=False))
        except (EOFError, SyntaxError, TokenError) as error:
            raise ValueError(f"it is damaged or cut short ({error})") from error
    found = read_mat(path, hdf5=first_bytes(path).startswith(b"MATLAB 7.3"))
    if name not in found and len(found) != 1:
        raise ValueError(f"it holds {len(found)} variables, and none is {name}")
    return found[name] if name in found else found.popitem()[1]


def _has_matio() -> bool:
    try:
        with filtered():  # about its own use of pandas
            import matio  # noqa: F401
    except ImportError:
        return False
    return True


@contextmanager
def _parsing(kind: str) -> Iterator[None]:
    """Turn any error of a parser into one that says that the file is damaged."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"it is damaged, cut short or not {kind} file ({error}). Save the model again"
        ) from error


def _contents(path: Path, objects: bool) -> dict[str, Any]:
    """Read a MAT-file with SciPy, or with mat-io if `objects` asks for model objects or v7.3."""
    with _parsing("a .mat"), filtered():  # about variables that may have nothing to do with us
        if not objects:
            return loadmat(path, appendmat=False, spmatrix=False)
        from matio import load_from_mat

        return load_from_mat(path, spmatrix=False)


def read_npz(path: Path) -> Variables:
    """Return the variables of an .npz file."""
    with _parsing("an .npz"), np.load(path, allow_pickle=False) as archive:
        return {name: _array(partial(archive.get, name)) for name in archive.files}


def _array(read: Callable[[], Any]) -> Any:
    """Call `read`, and return its numeric array or its strings. Anything else is `Unusable`."""
    try:
        value = read()
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        return Unusable("a pickled object, which is never opened: save it as a dense array")
    if is_matrix(value):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        return value.ravel().tolist()
    return Unusable("not a numeric array")
