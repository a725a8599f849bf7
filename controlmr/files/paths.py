"""Check the argument `path`, and write a file so that a failure loses nothing."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO


def as_path(path: Any) -> Path:
    """Check the argument `path`, and return it with any leading ~ expanded."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a str or a path-like object, not {type(path).__name__}")
    if not os.fspath(path):
        raise ValueError("path is empty: give the name of a file")
    return Path(path).expanduser()


def existing(path: Any) -> Path:
    """Return the file or folder to read. As in MATLAB, .mat may be left off."""
    path = as_path(path)
    for candidate in (path, Path(f"{path}.mat")):
        if candidate.exists():
            return candidate
    raise FileNotFoundError(
        f"path {str(path)!r} does not exist (looked in {path.parent.resolve()})"
    )


def destination(path: Any, sys: Any, function: str, suffix: str) -> Path:
    """Check the arguments of ``function(path, sys)``, and return the file that it is to write.

    Parameters
    ----------
    path, sys : object
        The user's arguments. `sys` is looked at only to catch swapped arguments, and MATLAB's habit
        of passing a variable's name.
    function : str
        The public function's name, for messages.
    suffix : str
        The extension that is added to a name with none.
    """
    if isinstance(sys, str) and isinstance(path, str | os.PathLike):
        raise TypeError(
            f"sys is the name {sys!r}: pass the system itself, as in {function}(path, {sys})"
        )
    if isinstance(sys, str | os.PathLike):
        raise TypeError(f"sys is a path: the order of the arguments is {function}(path, sys)")
    file = as_path(path)
    if file.is_dir():
        raise ValueError(f"path is {str(file)!r}, but {function} writes {suffix} files: name one")
    if not file.parent.is_dir():
        raise FileNotFoundError(f"path lies in {str(file.parent)!r}: create that folder first")
    return file if file.suffix else file.with_suffix(suffix)


def write_whole(file: Path, write: Callable[[BinaryIO], object]) -> None:
    """Have `write` fill a temporary file, then rename that, so a failure leaves `file` whole."""
    file = file.resolve()
    if file.exists() and not os.access(file, os.W_OK):
        raise PermissionError(f"path {str(file)!r} is read-only: choose another name")
    draft = file.with_name(f".controlmr-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as stream:
            write(stream)
            stream.flush()
            os.fsync(stream.fileno())
        if file.exists():
            shutil.copymode(file, draft)
        os.replace(draft, file)
    finally:
        draft.unlink(missing_ok=True)
