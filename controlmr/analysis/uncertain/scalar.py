"""A family whose F is a scalar, from -1 to 1.

Its range can be halved, and each half is again such a family. Without delays it is also a polytope
with two vertices. Both descriptions are exact, since the matrices are affine in F.
"""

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
    """Return the families of the members with F <= 0 and with F >= 0, each rescaled to [-1, 1]."""
    M, N = family.M / np.sqrt(2), family.N / np.sqrt(2)
    return [Perturbed(family.at(np.full((1, 1), f)), M, N) for f in (-0.5, 0.5)]


def as_segment(family: Perturbed) -> Polytope:
    """Return the family as the polytope whose vertices are the members with F = -1 and F = 1."""
    return Polytope.of(family.at(np.full((1, 1), f)) for f in (-1.0, 1.0))


def scalar_at(weights: Array) -> Array:
    """Return the F of the segment's member that has these vertex weights."""
    return np.full((1, 1), weights[1] - weights[0])


def bounded_on(
    segment: Polytope, gain: Gain, p: float, band: Band | None, solver: str | None
) -> Gain:
    """Bound a norm over a segment by `polytopic.bounded`, with the worst member given as an F.

    Parameters
    ----------
    segment : Polytope
        A result of `as_segment`, whose members are all stable.
    gain : Gain
        The worst norm found so far. Its `worst` is an F, and so is that of the result.
    p, band, solver
        As for `polytopic.bounded`.
    """
    weights = (1 + np.array([-1, 1]) * gain.worst.item()) / 2
    found = polytopic.bounded(replace(gain, worst=weights), segment, p, band, True, solver)
    return replace(found, worst=scalar_at(found.worst))
