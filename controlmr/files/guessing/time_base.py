"""Decide whether a loaded model is in discrete or continuous time.

A Ts beside loose matrices is not proof: it is as often kept for a later c2d as it is the model's
own. So the poles are compared with those that sampling gives, and a mismatch adds a warning.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigvals

from ...numerics.descriptor.mass import dense
from ...numerics.realization import Array
from ..matrices import Fields
from ..variables import is_matrix
from .names import MARKERS, is_sample_time, is_stated

_MAX_EIG_STATES = 500  # states up to which the poles are computed; beyond, the diagonal stands in
_SLOW = 0.8  # a stable pole right of this marks a plant that was sampled
_FAST = 0.2  # with no pole right of this, every transient would be over in two samples
_MAX_GROWTH = 2.0  # nobody samples a plant so slowly that it doubles in one step
_POLE_SCATTER = 1e-6  # how far rounding can move a double pole


def time_base(fields: Fields, dt: Any, named: bool, notes: list[str]) -> Any:
    """Return python-control's `dt` for the model.

    Parameters
    ----------
    fields : Fields
        The variables of the system.
    dt : float, True or None
        The argument of `load`.
    named : bool
        Whether the user has named Ts in `variables`.
    notes : list of str
        Warnings for the user are appended to it.
    """
    if is_stated(fields.roles) or (named and "Ts" in fields):
        return _stored_or_given(fields, dt)
    name = fields.roles.get("Ts", "")
    certain = is_sample_time(name)
    if dt is not None:
        return _stored_or_given(fields, dt) if certain and dt else dt
    value = fields.found.get(name)
    stored = (
        _stored_or_given(fields, None)
        if certain or (is_matrix(value) and _is_positive_number(value))
        else 0
    )
    if stored is True:
        return stored
    if not stored:
        if not (certain or named) and _looks_discrete(_poles(fields)):
            notes.append(
                "it has no sample time, so it was read as continuous, but the poles look like "
                "those of a discrete-time model. Pass dt=<sample time> if it is one, and dt=0 if "
                "it is not"
            )
        return 0
    if "M" not in fields and _looks_sampled(_poles(fields)):
        return stored
    if certain and "M" not in fields:
        notes.append(
            f"{name} was taken as the sample time, but the poles look like those of a "
            f"continuous-time model. Pass dt=0 if it is one, and dt={stored:g} if it is not"
        )
        return stored
    notes.append(
        f"it looks like a continuous-time model and was read as one, so {name} was not taken as "
        f"the sample time. Pass dt=0 if that is right, and dt={stored:g} if it is not"
    )
    return 0


def _is_positive_number(value: Any) -> bool:
    """Return whether a matrix is one positive, finite number."""
    return np.prod(value.shape) == 1 and 0 < dense(value).item().real < np.inf


def _stored_or_given(fields: Fields, dt: Any) -> Any:
    """Return the stored sample time or `dt`, and raise if they contradict each other.

    MATLAB's -1, for a sample time that is not stated, becomes True.
    """
    stored: Any = None
    if "Ts" in fields and fields.numbers("Ts").size:
        stored = fields.number("Ts")
        if stored < 0 and stored != -1:
            raise ValueError(
                f"the sample time {fields.name('Ts')} is {stored:g}. Pass variables={{'Ts': None}} "
                "and dt=<sample time>"
            )
        stored = True if stored == -1 else stored or 0
    if dt is None:
        return 0 if stored is None and MARKERS[0] not in fields else stored
    if stored is None or (stored is True and dt):
        return dt
    if not (stored and (dt is True or np.isclose(dt, stored, 1e-6, 0))) and dt != stored:
        raise ValueError(
            f"dt is {dt!r}, but the file's sample time {fields.name('Ts')} is "
            f"{fields.number('Ts'):g}. Leave dt out, or also pass variables={{'Ts': None}}"
        )
    return stored if dt is True else dt


def _poles(fields: Fields) -> Array:
    """Return the finite poles of a first-order model.

    For a large model the result is one number: the mean of diag(A) / diag(E), which estimates the
    mean of the poles.
    """
    if "A" not in fields or not (n := (A := fields.square("A")).shape[0]):
        return np.zeros(0)
    E = fields.matrix("E", n, n) if "E" in fields else sparse.eye_array(n)
    with np.errstate(all="ignore"):
        if n <= _MAX_EIG_STATES:
            poles = eigvals(dense(A), dense(E) if "E" in fields else None)
            return poles[np.isfinite(poles)]
        ratios = A.diagonal() / E.diagonal()
    finite = ratios[np.isfinite(ratios)]
    return finite.mean(keepdims=True) if len(finite) else finite


def _looks_discrete(poles: Array) -> bool:
    """Return whether the poles are stable in discrete time, and unstable in continuous time."""
    return bool(len(poles) and np.abs(poles).max() < 1 + 1e-9 and poles.real.max() > _POLE_SCATTER)


def _looks_sampled(poles: Array) -> bool:
    """Return whether these may be the poles of a sampled plant.

    Sampling maps a pole s to exp(s Ts). That takes the slow poles to near 1, and none far into the
    left half-plane unless the sample time is much too long.
    """
    if not len(poles):
        return True
    radius, rightmost = np.abs(poles).max(), poles.real.max()
    if radius > 1 + _POLE_SCATTER:
        return bool(
            radius < _MAX_GROWTH and rightmost > _SLOW and poles.real.min() > -_FAST * radius
        )
    leans_right = poles.real.mean() > _POLE_SCATTER
    return bool(rightmost > _SLOW or (rightmost > _FAST and leans_right))
