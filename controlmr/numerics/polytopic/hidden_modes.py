"""Removal of the unstable hidden modes that all members of a polytope share.

If a subspace is invariant under the A of every vertex, and every C vanishes on it, then the same
holds for each member. By duality this extends to modes that no input reaches. `find_deflation`
finds such a subspace to a tolerance, so a bound that is computed afterwards names the removal among
its conditions.
"""

from __future__ import annotations

import numpy as np

from ..poles.common_hidden import find_deflation
from ..poles.split import clearly_stable
from ..realization import Array
from .polytope import Polytope


def without_hidden_modes(polytope: Polytope) -> tuple[Polytope, Array]:
    """Return the polytope without its shared unstable or marginal hidden modes, and their poles.

    Each member keeps its transfer matrix, and the outputs stay the same even if the weights vary in
    time. The poles are those at the centre or at a vertex. A polytope that has no such modes is
    returned unchanged.
    """
    removed = [np.zeros(0, complex)]
    while polytope.n and (step := _deflated(polytope)):
        polytope = step[0]
        removed.append(step[1])
    return polytope, np.concatenate(removed)


def _deflated(polytope: Polytope) -> tuple[Polytope, Array] | None:
    """Remove one shared hidden subspace with a mode that is not stable; None if none is found."""
    scale = polytope.equilibrate()
    for member in (polytope.centre, *(polytope.vertices if polytope.varying.A.any() else ())):
        if clearly_stable(member.scale_states(scale)).all():
            continue
        for dual in (False, True):
            if found := find_deflation(polytope.vertices, member, scale, dual):
                return polytope.map(found.apply), found.hidden_poles(member, scale)
    return None
