"""Starts for a model whose gain is prescribed at zero or at infinite frequency.

The error of the best unconstrained model is nearly flat, so it is about as large at these two ends
as anywhere. A model that must be exact there can still follow that model in between, if it spends
real poles on correcting the ends. A descent does not find such a model, since it would first have
to give up a resonance.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.realization import Array, Realization
from ...numerics.statespace.bilinear import to_continuous, to_discrete

# A lag this many times faster or slower than all other poles hardly changes the response near them.
_SEPARATION = 10.0


def with_matched_ends(
    model: Realization, rank: int, dc_gain: Array | None, D: Array | None
) -> Realization:
    """Add lags to a model, so that it meets a given feedthrough and nearly meets a DC gain.

    Parameters
    ----------
    model : Realization
        A stable model with at least one state.
    rank : int
        The number of lags for each end. The mismatch there is approximated by a matrix of this
        rank.
    dc_gain : ndarray or None
        The DC gain to meet, by slow lags.
    D : ndarray or None
        The feedthrough to meet, in continuous time only. Fast lags take the place of the model's
        own.
    """
    image = to_continuous(model)
    speeds = np.abs(np.linalg.eigvals(image.A))
    if D is not None:
        image = replace(image, D=D) + _lag(image.D - D, rank, _SEPARATION * speeds.max())
    if dc_gain is not None:
        image += _lag(dc_gain - image.dc_gain(), rank, speeds.min() / _SEPARATION)
    return to_discrete(image, model.dt)


def _lag(gain: Array, rank: int, rate: float) -> Realization:
    """Return `rank` lags near this rate, whose DC gain is the truncated SVD of `gain`."""
    U, sigma, Vt = np.linalg.svd(gain)
    rates = rate * 1.5 ** np.arange(rank)  # distinct, so that each is a mode of its own
    root = np.sqrt(rates * sigma[:rank])
    return Realization(-np.diag(rates), root[:, None] * Vt[:rank], U[:, :rank] * root, 0 * gain)
