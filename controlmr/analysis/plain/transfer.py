"""Norms of a transfer matrix whose realisation has hidden modes or kept poles.

`AdditiveDecomposition` splits a realisation into a stable part, the kept poles, and unstable or
marginal modes that are hidden. The split is computed in floating point, so the parts add up to
G - E for some small E, and by the triangle inequality

    norm of the weighted error <= bound for the stable part + peak of the weights * norm of E.

- First order and sampled: the norm of E, which `AdditiveDecomposition.rounding` estimates from the
  residual of the split, on a grid.
- Stated in the bound's conditions: that hidden modes were left out, and the distance from a pole on
  the axis within which E is not small.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...numerics.balancing.kept import AdditiveDecomposition
from ...numerics.bands import Band
from ...numerics.realization import Realization
from ...numerics.warning import warn
from ...wording import Condition
from ..gain import UNSTABLE, Gain
from ..hidden_modes import norm_of_difference
from .h2 import h2_norm
from .norms import hinf_norm


def transfer_norm(model: Realization, p: float, band: Band | None) -> Gain:
    """Compute the norm `p` of the transfer matrix, to which hidden modes do not contribute."""
    norm = h2_norm if p == 2 else hinf_norm
    if (gain := norm(model, band)) is not UNSTABLE:
        return gain
    try:
        split = AdditiveDecomposition(model)
    except ValueError:  # stable and unstable poles that cannot be told apart
        split = None
    if (difference := norm_of_difference(model, split, partial(norm, band=band))) is not None:
        return difference
    if split is None or split.kept.n:
        return UNSTABLE
    if split.hides_growth:
        warn(describe_hidden(split))
    return with_split(norm(split.stable, band), split, band, p, 0.0)


def describe_hidden(split: AdditiveDecomposition) -> str:
    """Return the note that lists the hidden poles that were left out."""
    poles = np.real_if_close(split.hidden[np.argsort(-np.abs(split.hidden))][:6])
    listed = ", ".join(f"{pole:.4g}" for pole in poles) + (", ..." if len(split.hidden) > 6 else "")
    note = f"poles of sys that no input reaches or no output sees are left out: {listed}"
    growth = ". One is unstable, so states of sys grow without showing"
    return note + growth if split.hides_growth else note


def with_split(
    gain: Gain,
    split: AdditiveDecomposition,
    band: Band | None,
    p: float,
    allowed: float,
    weight: float = 1.0,
) -> Gain:
    """Turn a bound for the stable part of a split system into one for the system itself.

    Parameters
    ----------
    gain : Gain
        The norm of the stable part, or of the error of a model of it.
    split : AdditiveDecomposition
        The split, whose rounding error is added to the bound.
    band : Band or None
        The frequencies that count.
    p : float
        The norm, 2 or infinity.
    allowed : float
        The rounding error that is acceptable next to a pole on the axis. Frequencies with a larger
        one are excluded from the bound, and the result's `gap` says how many, rounded up by 5%.
    weight : float
        A bound on the factor by which the weights magnify an error.
    """
    if gain.bound is None:
        return gain
    slack, gap = split.rounding(band, p, allowed)
    bound = gain.bound + (weight * slack if slack else 0.0)
    gain = replace(gain, bound=bound, gap=1.05 * gap)
    if gap:
        gain = gain.noting(Condition.CLEAR_OF_POLES(gap=gain.gap))
    if len(split.hidden):
        gain = gain.noting(Condition.HIDDEN_POLES())
    return gain
