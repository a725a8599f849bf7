"""Norms of a transfer matrix whose realisation has hidden or kept poles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.balancing.kept import AdditiveDecomposition
from ...numerics.bands import Band
from ...numerics.realization import Realization
from ...numerics.warning import warn
from ...wording import Condition
from ..gain import UNSTABLE, Gain
from .h2 import h2_norm
from .norms import hinf_norm


def transfer_norm(model: Realization, p: float, band: Band | None) -> Gain:
    """The norm `p`, in which poles that no input reaches or no output sees have no part."""
    norm = h2_norm if p == 2 else hinf_norm
    if (gain := norm(model, band)) is not UNSTABLE:
        return gain
    try:
        split = AdditiveDecomposition(model)
    except ValueError:  # stable and unstable poles that cannot be told apart
        return UNSTABLE
    if split.kept.n:
        return UNSTABLE
    if split.hides_growth:
        warn(describe_hidden(split))
    return with_split(norm(split.stable, band), split, band, p, 0.0)


def describe_hidden(split: AdditiveDecomposition) -> str:
    """The note on the poles that were left out."""
    poles = np.real_if_close(split.hidden[np.argsort(-np.abs(split.hidden))][:6])
    listed = ", ".join(f"{pole:.4g}" for pole in poles) + ", ..." * (len(split.hidden) > 6)
    note = f"poles of sys that no input reaches or no output sees are left out: {listed}"
    return note + ". One is unstable, so states of sys grow without showing" * split.hides_growth


def with_split(
    gain: Gain,
    split: AdditiveDecomposition,
    band: Band | None,
    p: float,
    allowed: float,
    weight: float = 1.0,
) -> Gain:
    """A bound for the stable part as one for the whole system, with the split's `rounding`."""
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
