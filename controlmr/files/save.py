"""Write a system to a .mat file."""

from __future__ import annotations

import os
import re
from typing import Any

import numpy as np
from control import StateSpace, TransferFunction
from scipy.io import savemat

from ..numerics.realization import Array
from ..systems.conversion.convert import as_system, delays_inputs, realize
from ..systems.delay import DelayedSystem, DelayStateSpace
from ..systems.polytopic import PolytopicStateSpace
from ..systems.uncertain import UncertainStateSpace
from .paths import destination, write_whole


def save(path: str | os.PathLike[str], sys: StateSpace | TransferFunction) -> None:
    """Write a system to a .mat file that `load`, MATLAB and Octave read.

    The matrices, time base, delays, uncertainty and names come back exactly. An existing file is
    replaced only once the new one is complete.

    Parameters
    ----------
    path : str or path-like
        Where to write. ``.mat`` is added to a name with no extension.
    sys : LTI system
        A plain, delay, norm-bounded or polytopic system. A transfer function is stored in
        state-space form.

    See Also
    --------
    load : Read a system from a file.
    save_spice : Write a system as a SPICE subcircuit.

    Examples
    --------
    >>> import tempfile, controlmr as mr
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mr.save(f"{folder}/rod.mat", mr.gallery.heated_rod(10))
    ...     mr.load(f"{folder}/rod.mat").delays
    (1.0,)
    """
    file = destination(path, sys, "save", ".mat")
    if file.suffix.lower() in (".npz", ".npy", ".mtx"):
        raise ValueError(f"path is {str(file)!r}, but save writes .mat files: name one")
    contents = _contents(as_system(sys))
    write_whole(file, lambda stream: savemat(stream, contents, do_compression=True))


def _contents(sys: StateSpace) -> dict[str, Any]:
    """Return the variables to write, in the oldest format that holds the system.

    docs/files.md lists them.
    """
    classes = (PolytopicStateSpace, UncertainStateSpace, DelayStateSpace, StateSpace)
    contents = {
        "controlmr_format": 2.0 if delays_inputs(sys) else 1.0,
        "controlmr_class": next(kind for kind in classes if isinstance(sys, kind)).__name__,
        "Ts": np.zeros((0, 0)) if sys.dt is None else -1.0 if sys.dt is True else float(sys.dt),
        "InputName": _cell(sys.input_labels),
        "OutputName": _cell(sys.output_labels),
        "StateName": _cell(sys.state_labels),
        "Name": "" if re.fullmatch(r"sys\[\d*\]", sys.name) else sys.name,
    }
    if isinstance(sys, PolytopicStateSpace):
        return contents | {
            role: np.dstack([getattr(realize(vertex), role) for vertex in sys.vertices])
            for role in "ABCD"
        }
    model = realize(sys)
    contents |= {role: getattr(model, role) for role in "ABCD"}
    for role, term in (sys._arguments()[1] if isinstance(sys, DelayedSystem) else {}).items():
        is_per_delay = isinstance(term, tuple) and role != "delay"
        contents[role] = np.dstack(term) if is_per_delay else np.array(term, float)
    return contents


def _cell(names: list[str]) -> Array:
    """Return the array that SciPy writes as a column cell array of strings."""
    return np.array(names, dtype=object).reshape(-1, 1)
