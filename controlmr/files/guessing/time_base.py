"""Whether a model is discrete. A loose Ts is as often kept for a later c2d as it is the model's."""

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

_CHECKED_POLES = 500  # states up to which the poles are computed; beyond, the diagonal stands in
_SLOW = 0.8  # a stable pole this near 1 marks a plant that was sampled
_FAST = 0.2  # if none is even here, every transient would be over in two samples
_MOST_GROWTH = 2.0  # nobody samples a plant so slowly that it doubles in one step
_ROUNDING = 1e-6  # the scatter of a double pole, as a share of the largest


def time_base(fields: Fields, dt: Any, named: bool, notes: list[str]) -> Any:
    """python-control's `dt`. `named` says that the user has named Ts in `variables`."""
    if is_stated(fields.roles) or (named and "Ts" in fields):
        return _agreed(fields, dt)
    name = fields.roles.get("Ts", "")
    certain = is_sample_time(name)
    if dt is not None:
        return _agreed(fields, dt) if certain and dt else dt
    value = fields.found.get(name)
    stored = _agreed(fields, None) if certain or (is_matrix(value) and _is_step(value)) else 0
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


def _is_step(value: Any) -> bool:
    return np.prod(value.shape) == 1 and 0 < dense(value).item().real < np.inf


def _agreed(fields: Fields, dt: Any) -> Any:
    """The stored sample time, checked against `dt`. MATLAB writes -1 where it is not stated."""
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
    """The finite poles of a first-order model; for a large one, only an estimate of their mean."""
    if "A" not in fields or not (n := (A := fields.square("A")).shape[0]):
        return np.zeros(0)
    E = fields.matrix("E", n, n) if "E" in fields else sparse.eye_array(n)
    with np.errstate(all="ignore"):
        if n <= _CHECKED_POLES:
            poles = eigvals(dense(A), dense(E) if "E" in fields else None)
            return poles[np.isfinite(poles)]
        ratios = A.diagonal() / E.diagonal()
    finite = ratios[np.isfinite(ratios)]
    return finite.mean(keepdims=True) if len(finite) else finite


def _looks_discrete(poles: Array) -> bool:
    """Stable in discrete time, and unstable in continuous time."""
    return bool(len(poles) and np.abs(poles).max() < 1 + 1e-9 and poles.real.max() > _ROUNDING)


def _looks_sampled(poles: Array) -> bool:
    """Sampling takes the poles that matter to near 1, and none to the negative axis."""
    if not len(poles):
        return True
    radius, rightmost = np.abs(poles).max(), poles.real.max()
    if radius > 1 + _ROUNDING:
        return bool(
            radius < _MOST_GROWTH and rightmost > _SLOW and poles.real.min() > -_FAST * radius
        )
    leans_right = poles.real.mean() > _ROUNDING
    return bool(rightmost > _SLOW or (rightmost > _FAST and leans_right))
