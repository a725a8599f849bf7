"""The value of a transfer matrix at a characteristic root that a delayed term may cancel.

The hold (1 - exp(-s d)) / s is an example: its realisation has a root at 0, and its value there is
d. The value is the constant term of the Laurent series about the root. That is computed from
Cauchy's integral round a small circle, by the trapezoidal rule.
"""

from __future__ import annotations

import numpy as np

from ..realization import Array, Realization
from ..statespace.scaling import equilibrated
from .sampling import dominant_poles

# The circle's radius is a fifth of the distance to the next root, so the rule errs by 5^-_POINTS.
_POINTS = 32
_CANCELLED = 1e-9  # a Laurent coefficient below this fraction of the values is rounding error
_SINGULAR = 1e13  # the componentwise condition number above which a matrix counts as singular


def is_singular(model: Realization, point: complex) -> bool:
    """Return whether a point is a characteristic root, up to the rounding of the entries."""
    pencil = model.matrices_at(np.array([point]))[0][0]
    sizes = np.abs(model.A) + sum(np.abs(Ad) for Ad in model.Ad) + abs(point) * np.eye(model.n)
    try:
        return bool(np.trace(np.abs(np.linalg.inv(pencil)) @ sizes) > _SINGULAR)
    except np.linalg.LinAlgError:
        return True


def limit(model: Realization, point: complex) -> Array:
    """Return the limit of each entry of the transfer matrix at a root, or inf if it has a pole."""
    model = equilibrated(model)
    radius = 1 / (max(model.delays) or 1.0)
    gaps = np.abs(dominant_poles(model) - point)
    # Rounding splits a multiple root, so roots that lie very near the point count as that root.
    apart = gaps[gaps > 1e-7 * np.linalg.norm(model.A + sum(model.Ad), 1)]
    turns = np.exp(2j * np.pi * np.arange(_POINTS) / _POINTS)
    values = model.evaluate(point + turns * apart[apart > 1e-9 * radius].min(initial=radius) / 5)
    laurent = np.fft.ifft(values, axis=0)
    is_pole = np.abs(laurent[1:9]).max(axis=0) > _CANCELLED * np.abs(values).max(axis=0)
    return np.where(is_pole, complex(np.inf, np.nan), laurent[0] if point.imag else laurent[0].real)
