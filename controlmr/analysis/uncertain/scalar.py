"""A family whose F is a scalar: its interval can be halved, and without delays it is a polytope."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.bands import Band
from ...numerics.polytopic.polytope import Polytope
from ...numerics.realization import Array
from ...numerics.statespace.perturbed import Perturbed
from .. import polytopic
from ..gain import Gain


def halves(family: Perturbed) -> list[Perturbed]:
    """The members with F below 0, and those with F above."""
    M, N = family.M / np.sqrt(2), family.N / np.sqrt(2)
    return [Perturbed(family.at(np.full((1, 1), f)), M, N) for f in (-0.5, 0.5)]


def as_segment(family: Perturbed) -> Polytope:
    """The polytope from F = -1 to F = 1."""
    return Polytope.of(family.at(np.full((1, 1), f)) for f in (-1.0, 1.0))


def scalar_at(weights: Array) -> Array:
    """The F of the segment's member with these weights."""
    return np.full((1, 1), weights[1] - weights[0])


def bounded_on(
    segment: Polytope, gain: Gain, p: float, band: Band | None, solver: str | None
) -> Gain:
    """`polytopic.bounded` of a stable segment, for a gain whose `worst` is an F."""
    weights = (1 + np.array([-1, 1]) * gain.worst.item()) / 2
    found = polytopic.bounded(replace(gain, worst=weights), segment, p, band, True, solver)
    return replace(found, worst=scalar_at(found.worst))
