"""Balanced truncation of a polytope's linear fractional form, with a bound on each member's error.

The offsets of the vertices are M Delta N, so each member is one fixed system H, from (u, w) to
(y, z), closed by w = Delta z. Balanced truncation of H leaves an error E of gain epsilon. Let T be
the small polytope from u and a disturbance of z to y and w, with gain at most tau. By the
small-gain theorem every member is stable if epsilon tau < 1, and it differs from the small member
with the same weights by at most |E| (1 + tau^2) / (1 - epsilon tau).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.balancing.gramians import balance
from ...numerics.polytopic.enclosure import ResponseEnclosure
from ...numerics.polytopic.polytope import Polytope
from ...numerics.realization import Array, Realization, pack
from ...numerics.statespace.perturbed import DScaling, Perturbed
from .. import plain
from .stability import stability
from .subdivision import subdivide
from .worst_member import norm_at

_MOST_STATES = 110  # of a surrogate: beyond them subdivision runs out of work
_SHARE = 3e-3  # of the norm, that the surrogate's error is meant to add to a bound
_FLAT = 1e-13  # of the entries that vary: a weaker direction of the offsets is rounding


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Every member of the large polytope is stable, and within `error` of this one's."""

    polytope: Polytope
    error: float


def surrogate(polytope: Polytope, p: float, peak: float) -> Surrogate | None:
    """For a well-scaled polytope whose gain is about `peak`; None if it varies in too many ways."""
    family, offsets = _factored(polytope)
    if sum(family.shape) > polytope.n / 3 or not 0 < peak < np.inf:
        return None
    channels = family.nominal.p, family.nominal.m
    lft = _normalised(family, peak)
    balanced = balance(lft)

    def truncated(tau: float) -> Realization:
        return balanced.truncate(min(balanced.order_for(_SHARE / (1 + tau**2)), _MOST_STATES))

    small = truncated(1.0)
    tau = 1.5 * _highest_vertex(_closed_loops(small, channels, offsets))
    if np.isfinite(tau):
        small = truncated(tau)
    loops = _closed_loops(small, channels, offsets).equilibrated()
    if not (small.n and stability(loops).proved):
        return None
    tau = subdivide(ResponseEnclosure(loops), np.inf, None, 1.5 * _highest_vertex(loops))[0]
    epsilon = plain.hinf_norm(lft - small).bound
    size = plain.h2_norm(lft - small).bound if p == 2 else epsilon
    if epsilon is None or size is None or not epsilon * tau < 1:
        return None
    left, right = np.eye(channels[0], loops.centre.p), np.eye(loops.centre.m, channels[1])
    members = loops.map(lambda vertex: vertex.between(peak * left, right))
    return Surrogate(members.equilibrated(), peak * size * (1 + tau**2) / (1 - epsilon * tau))


def _highest_vertex(polytope: Polytope) -> float:
    some = np.eye(len(polytope))[:: max(1, len(polytope) // 8)]
    return max(norm_at(polytope, np.inf, None, weights) for weights in some)


def _factored(polytope: Polytope) -> tuple[Perturbed, Array]:
    """The centre with M and N, and the Delta of each vertex, whose gain is at most about 1."""
    offsets = polytope.K - pack(polytope.centre)
    noise = _FLAT * np.abs(polytope.K).max(axis=0)[offsets.any(axis=0)].max()

    def directions(side: Array) -> tuple[Array, Array]:
        U, sigma, _ = np.linalg.svd(np.hstack([*side]) / np.sqrt(len(side)), full_matrices=False)
        return U[:, sigma > noise], np.sqrt(sigma[sigma > noise])

    (U, left), (V, right) = directions(offsets), directions(offsets.swapaxes(1, 2))
    return Perturbed(polytope.centre, U * left, (V * right).T), (U / left).T @ offsets @ (V / right)


def _normalised(family: Perturbed, peak: float) -> Realization:
    """H in units in which the gain is about 1, and the ways into and out of Delta weigh alike."""
    lft, (p, m) = family.lft(), family.nominal.D.shape
    rows, columns = np.eye(lft.p), np.eye(lft.m)
    out = plain.hinf_norm(lft.between(rows[:p], columns[:, m:])).value
    into = plain.hinf_norm(lft.between(rows[p:], columns[:, :m])).value
    d = np.sqrt(out / into) if out and into else 1.0
    return DScaling((p, m), peak, d).system(lft)


def _closed_loops(lft: Realization, channels: tuple[int, int], offsets: Array) -> Polytope:
    """T: the inputs are u and e, the outputs y and w, and w = Delta (z + e)."""
    family = Perturbed.from_lft(lft, *channels)
    (i, j), (p, m) = family.shape, channels
    nominal = family.nominal.between(np.eye(p + i, p), np.eye(m, m + j))
    M, N = np.vstack([family.M, np.eye(i)]), np.hstack([family.N, np.eye(j)])
    return Polytope.of(map(Perturbed(nominal, M, N).at, offsets))
