"""The bilinear (Tustin) transform s = (z - 1) / (z + 1).

It keeps the order, stability, the Gramians and the peak gain.
"""

from __future__ import annotations

import numpy as np

from ..realization import Array, Realization


def to_continuous(model: Realization) -> Realization:
    """The continuous image of a plain system without a pole at z = -1."""
    return _cayley(model, 1, 0.0) if model.discrete else model


def to_discrete(model: Realization, dt: float) -> Realization:
    """The inverse of `to_continuous`; with `dt` 0, the model itself."""
    return _cayley(model, -1, dt) if dt else model


def _cayley(model: Realization, sign: int, dt: float) -> Realization:
    """The image in which a pole p moves to (p - sign) / (1 + sign p)."""
    eye, root = np.eye(model.n), np.sqrt(2)
    inverse = np.linalg.inv(eye + sign * model.A)
    A, B = inverse @ (model.A - sign * eye), inverse @ model.B
    return Realization(A, root * B, root * model.C @ inverse, model.D - sign * model.C @ B, dt)


def warp(omega: Array, dt: float) -> Array:
    """The frequencies at which the continuous image takes the values that `omega` gives."""
    if not dt:
        return omega
    return np.where(omega >= np.pi / dt, np.inf, np.tan(omega * dt / 2))


def unwarp(omega: Array, dt: float) -> Array:
    """The inverse of `warp`."""
    return 2 * np.arctan(omega) / dt if dt else omega
