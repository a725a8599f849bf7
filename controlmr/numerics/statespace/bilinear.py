"""The bilinear (Tustin) transform s = (z - 1) / (z + 1), between discrete and continuous time.

It maps the unit circle to the imaginary axis, z = exp(j w dt) to s = j tan(w dt / 2). It preserves
the order, stability, the Gramians and the peak gain, but not the H2 norm.
"""

from __future__ import annotations

import numpy as np

from ..realization import Array, Realization


def to_continuous(model: Realization) -> Realization:
    """Return the continuous image of a plain system with no pole at z = -1.

    A continuous system is returned unchanged.
    """
    return _cayley(model, 1, 0.0) if model.discrete else model


def to_discrete(model: Realization, dt: float) -> Realization:
    """Return the discrete system whose continuous image is `model`, or `model` if `dt` is 0."""
    return _cayley(model, -1, dt) if dt else model


def _cayley(model: Realization, sign: int, dt: float) -> Realization:
    """Return the Cayley transform, in which a pole p moves to (p - sign) / (1 + sign p)."""
    eye, root = np.eye(model.n), np.sqrt(2)
    inverse = np.linalg.inv(eye + sign * model.A)
    A, B = inverse @ (model.A - sign * eye), inverse @ model.B
    return Realization(A, root * B, root * model.C @ inverse, model.D - sign * model.C @ B, dt)


def warp(omega: Array, dt: float) -> Array:
    """Return tan(omega dt / 2), the frequencies of the continuous image; `omega` if `dt` is 0."""
    if not dt:
        return omega
    return np.where(omega >= np.pi / dt, np.inf, np.tan(omega * dt / 2))


def unwarp(omega: Array, dt: float) -> Array:
    """Return the frequencies in rad/s that `warp` maps to `omega`."""
    return 2 * np.arctan(omega) / dt if dt else omega
