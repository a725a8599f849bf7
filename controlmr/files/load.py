"""Read a system from a file."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.warning import warn
from .assemble import assemble, check_format
from .assemble_frd import assemble_frd, is_sampled
from .assemble_sparse import assemble_sparse
from .containers import read_variables
from .containers.tables.frequency import checked_columns
from .guessing.ambiguity import unused_variables, with_both_triangles
from .guessing.choice import apply_choice, checked_choice, named_variables
from .guessing.selection import select
from .guessing.time_base import time_base
from .matrices import Fields
from .paths import existing
from .variables import Variables, inventory


def load(
    path: str | os.PathLike[str],
    *,
    variables: str | Mapping[str, Any] | None = None,
    dt: float | bool | None = None,
    sparse: bool = False,
    damping: float | tuple[float, float] | ArrayLike | None = None,
    rigid_modes: int | None = None,
    columns: Sequence[str | None] | None = None,
) -> Any:
    """Read a system, or a measured frequency response, from a file or a folder of matrices.

    A .mat file, an .npz file or Octave's text may hold A, B, C with optional D, E and Ts, in
    either letter case, loose or in a struct; a second-order model M, D, K, B, C; Modelica's ABCD
    and nx; an ``ss``, ``tf``, ``zpk``, ``pid``, ``idss``, ``idtf``, ``idproc`` or ``frd`` object,
    with its delays; or what `save` wrote. A folder holds one file for each matrix: a table, Matrix
    Market, .mat, .npy, or an export from Abaqus or ANSYS. A Touchstone file, an AC analysis from
    LTspice or a single table is a frequency response. A guess that may be wrong comes with a
    warning. Nothing in the file is unpickled or run.

    Parameters
    ----------
    path : str or path-like
        The file or folder. As in MATLAB, ``.mat`` may be left off.
    variables : str or dict, optional
        Which variables to use: the name of a struct or an object, or a dict from our names to the
        file's, such as ``{"A": "Af", "B": "Bf", "C": "Cf"}``. An array supplies a matrix that the
        file lacks, ``"B'"`` is the transpose of B, and None leaves a variable out.
    dt : float or True, optional
        The sample time, for a file that has none. The default is then continuous time. 0 says
        that a ``Ts`` beside the matrices is not theirs.
    sparse : bool
        Keep the matrices sparse and return a pyMOR model, which every reducer accepts. This
        needs the ``large`` extra.
    damping : float, (float, float) or matrix, optional
        For M and K with no damping in the file: a modal damping ratio, Rayleigh's pair or a
        matrix, as for `second_order`.
    rigid_modes : int, optional
        For M and K: how many modes are rigid-body modes, as for `second_order`.
    columns : sequence of str, optional
        For a table of a frequency response, in place of its header: what each column of numbers
        holds, as ``("Hz", "dB", "deg")``. The words are a unit of frequency (``"Hz"``, ``"kHz"``,
        ``"MHz"``, ``"GHz"``, ``"rad/s"``, ``"rad/min"``, ``"rpm"``), ``"re"`` and ``"im"``,
        ``"abs"`` or ``"dB"``, and ``"deg"`` or ``"rad"``. A minus sign, as in ``"-im"``, changes
        the column's sign. None skips a column.

    Returns
    -------
    StateSpace
        Or one of its three subclasses; a TransferFunction for an improper ``tf``, ``zpk`` or
        ``pid``; a list for a model array. With `sparse`, a pyMOR ``LTIModel`` or
        ``LinearDelayModel``.
    FrequencyResponseData
        For a Touchstone file, an ``frd`` object or a table, in order of frequency and in rad/s.
        Touchstone gives S-parameters, with the reference impedance as ``z0``.

    Raises
    ------
    ValueError
        If the file holds no usable system, or more than one. The message lists its variables
        and says what to pass.
    ImportError
        If the file needs the ``matlab`` extra, as v7.3 files and MATLAB's objects do, or the
        ``rf`` extra, as Touchstone files do.

    See Also
    --------
    save : Write a system to a .mat file.
    dof_rows : The row of each node and direction of a finite-element export.

    Examples
    --------
    >>> import tempfile, numpy as np, controlmr as mr
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(f"{folder}/lag.npz", F=[[0.5]], G=[[1]], H=[[2]])
    ...     lag = mr.load(f"{folder}/lag.npz", variables={"A": "F", "B": "G", "C": "H"}, dt=0.1)
    >>> print(lag.dt, lag.dcgain())
    0.1 4.0
    """
    file = existing(path)
    choice, columns = checked_choice(variables), checked_columns(columns)
    if dt is not None and not isinstance(dt, Real):
        raise TypeError(f"dt must be a sample time, 0 or True; got {dt!r}")
    if dt is not None and not 0 <= dt < np.inf:
        raise ValueError(f"dt must be a sample time above 0, True, or 0 if continuous; got {dt!r}")
    if not isinstance(sparse, bool | np.bool_):
        raise TypeError(f"sparse must be True or False; got {sparse!r}")
    if dt is not None and dt is not True:
        dt = float(dt) or 0
    found: Variables | None = None
    notes: list[str] = []
    try:
        found = read_variables(file, named_variables(choice), columns, notes)
        mechanics = {"damping": damping, "rigid_modes": rigid_modes}
        systems = _systems(found, choice, dt, bool(sparse), mechanics, notes)
    except (ValueError, ImportError) as error:
        kind = ImportError if isinstance(error, ImportError) else ValueError
        contents = "" if found is None or kind is ImportError else f" {inventory(found)}"
        raise kind(f"cannot load {file}: {error}.{contents}") from error.__cause__
    except MemoryError:
        raise ValueError(
            f"cannot load {file}: it does not fit in memory. Save the model without the rest of "
            "the workspace or, if it is sparse, pass sparse=True"
        ) from None
    for note in dict.fromkeys(notes):
        warn(f"{file}: {note}")
    return systems if len(systems) > 1 else systems[0]


def _systems(
    found: Variables,
    choice: Any,
    dt: Any,
    sparse: bool,
    mechanics: dict[str, Any],
    notes: list[str],
) -> list[Any]:
    """Build the system that the user means, or each system of a model array."""
    found, given = apply_choice(found, choice)
    decided = () if isinstance(choice, str) else choice.keys()
    systems = []
    for roles in select(found, given, decided, dt, notes):
        fields = Fields(found, roles)
        check_format(fields)
        for name, value in mechanics.items():
            if value is not None and "M" not in fields:
                raise ValueError(
                    f"{name} is for a model with M and K, and this has none. Leave it out"
                )
        if unit := "".join(fields.text("TimeUnit")).removeprefix("seconds"):
            notes.append(
                f"its unit of time is {unit}, so read that wherever controlmr says seconds"
            )
        if is_sampled(fields):
            if sparse:
                raise ValueError("it is a frequency response, with no matrices. Leave sparse out")
            systems.append(assemble_frd(fields, time_base(fields, dt, False, notes), notes))
            continue
        fields = with_both_triangles(fields, notes)
        step = time_base(fields, dt, "Ts" in decided, notes)
        systems.append((assemble_sparse if sparse else assemble)(fields, step, mechanics, notes))
        notes += unused_variables(fields, decided, mechanics["damping"] is not None)
    return systems
