"""A first guess of the dead time in sampled data. The search moves it afterwards.

If a dead time T is divided out of the samples, a few poles fit what is left. So T is scanned, in
three ever finer passes, for the least residual of a vector fit with four poles.
"""

from __future__ import annotations

import numpy as np

from ...numerics.realization import Array
from .envelope import Gaps
from .vector_fitting import VectorFitting

_MOST_SAMPLES = 200
_FEW_POLES, _MORE_POLES = 4, 12  # too few to imitate much of a dead time, and enough for a plant
_TRIALS = 7  # in each of the ever finer scans
_SCANS = 3
_SHARES = (1.0, 0.95, 0.85, 0.7, 0.5, 0.25, 0.0)  # of the first guess, tried in turn
_ENOUGH = 1e-5  # of the samples: a smaller residual gives no better start
_AS_GOOD = 1.5  # times the least residual


def dead_time_of(omega: Array, column: Array, weights: Array, dt: float) -> float:
    """Return a guess of one input's dead time, in seconds or in whole sample times.

    Parameters
    ----------
    omega : ndarray
        The frequencies, in rad/s.
    column : ndarray
        The responses to that input, with shape (len(omega), p, 1).
    weights : ndarray
        A weight for each sample.
    dt : float
        The sample time, or 0.
    """
    products = (column[1:] * column[:-1].conj()).sum(axis=(1, 2))
    if not products.any():
        return 0.0
    # The group delay is the dead time plus the lags, so its mean limits the search.
    steps, shares = np.diff(omega) * (dt or 1.0), np.abs(products) ** 2
    low, high = 0.0, 1.2 * max(-float(shares @ (np.angle(products) / steps) / shares.sum()), 0.0)
    chosen = np.unique(np.linspace(0, len(omega) - 1, _MOST_SAMPLES).round().astype(int))
    omega, column, weights = omega[chosen], column[chosen], weights[chosen]
    gaps = Gaps(omega, np.ones(len(omega) - 1, bool), dt)
    scales = np.ones(column.shape[1]), np.ones(1)

    def residual(lag: float, poles: int = _FEW_POLES) -> float:
        advanced = column * np.exp(1j * omega * (dt or 1.0) * lag)[:, None, None]
        fitting = VectorFitting(gaps, advanced, weights, scales, direct=False)
        fit = fitting.grown(fitting.constant, min(poles, len(omega) - 1))
        return max(fit.residual / fitting.size, _ENOUGH * (poles > _FEW_POLES))

    best = 0.0
    for _ in range(_SCANS if high else 0):
        trials, step = np.linspace(low, high, _TRIALS, retstep=True)
        best = min(np.unique(trials.round()) if dt else trials, key=residual)
        low, high = max(best - step, 0.0), best + step
    # Few poles take small lags for dead time. More can imitate a delay, but never an advance.
    trials = np.multiply(best, _SHARES).round() if dt else np.multiply(best, _SHARES)
    residuals = np.array([residual(lag, _MORE_POLES) for lag in trials])
    return float(trials[residuals <= _AS_GOOD * residuals.min()][0])
