"""The frequency response of a rational model with dead times and integrators.

An integrator has infinite gain at 0, so the samples are those of the model minus its integrators
without dead time. Plant and model have the same integrators, so their difference is unchanged.
"""

from __future__ import annotations

import numpy as np

from ...fitting.target import Response
from ...numerics.delay.dead_time import DeadTimes
from ...numerics.realization import Array


def by_entry(times: DeadTimes) -> Array:
    """Return the matrix of the total dead times from each input (column) to each output (row)."""
    return times.outputs[:, None] + times.inputs


def axis_points(omega: Array, dt: float) -> Array:
    """Return s = jw at these frequencies. In discrete time s = jw dt, so that z = exp(s)."""
    finite = np.isfinite(omega)
    return np.where(finite, 1j * np.where(finite, omega, 0.0) * (dt or 1.0), np.inf)


def delay_factors_at(s: Array, lags: Array, dt: float) -> Array:
    """Return exp(-s lags) at each s.

    For an infinite s it is, in continuous time, the mean over the ripple: 0 unless the lag is 0. In
    discrete time it is 1.
    """
    s = s.reshape(-1, *[1] * lags.ndim)
    finite = np.isfinite(s)
    return np.where(finite, np.exp(-np.where(finite, s, 0.0) * lags), (lags == 0) | bool(dt))


def hold(s: Array, dt: float) -> Array:
    """Return s times an integrator: 1 in continuous time, and s / (z - 1) in discrete time."""
    return np.exp(-s / 2) / np.sinc(s.imag / (2 * np.pi)) if dt else np.ones_like(s)


def ramp_shift(s: Array, lags: Array, drift: Array, dt: float) -> Array | float:
    """Return what dead times add to integrators: drift (exp(-s lags) - 1) / s, also at s = 0.

    Parameters
    ----------
    s : ndarray
        A result of `axis_points`.
    lags, drift : ndarray
        The dead time and the integrator's gain in each entry.
    dt : float
        The sample time, or 0. In discrete time the division is by z - 1.
    """
    if not drift.any():
        return 0.0
    finite = np.isfinite(s)[:, None, None]
    s = np.where(finite, s[:, None, None], 0.0)
    window = lags * np.exp(-s * lags / 2) * np.sinc(s.imag * lags / (2 * np.pi))
    return -drift * window * hold(s, dt) * finite


def process_response(
    stable: Response, times: DeadTimes, drift: Array, dt: float, omega: Array
) -> Array:
    """Sample a stable part and integrators inside dead times, minus the integrators alone.

    Parameters
    ----------
    stable : callable
        The frequency response of the stable part.
    times : DeadTimes
        The dead times round both.
    drift : ndarray
        The gain of the integrators.
    dt : float
        The sample time, or 0 in continuous time.
    omega : ndarray
        The frequencies in rad/s.
    """
    s, lags = axis_points(omega, dt), by_entry(times)
    return delay_factors_at(s, lags, dt) * stable(omega) + ramp_shift(s, lags, drift, dt)
