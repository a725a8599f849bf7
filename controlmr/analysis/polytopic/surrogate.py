"""A small polytope that stands in for a large one, with a bound on each member's error.

The offsets of the vertices from the centre are factored as M Delta_i N. So each member is one fixed
system H, from (u, w) to (y, z), closed by w = Delta z, where Delta is a convex combination of the
Delta_i. Balanced truncation of H gives a small polytope, and leaves a stable error E with peak gain
at most epsilon.

Let T be the small polytope with a disturbance e added to z, from (u, e) to (y, w). Suppose that its
members are stable, with peak gain at most tau, and that epsilon tau < 1. By the small-gain theorem,
every member of the large polytope is then stable. Its signals satisfy |(u,
w)| <= sqrt(1 + tau^2) |u| / (1 - epsilon tau), and its output differs from that of the small member
with the same weights by [I, T_ye] E (u, w). Hence, in the H-infinity or the H2 norm,

    norm of the difference <= (norm of E) (1 + tau^2) / (1 - epsilon tau).

- Proved: this inequality. epsilon and the norm of E are bounds from `analysis.plain`, and tau is
  one from `subdivision`, each with its own rounding allowance.
- Not counted: the directions of the offsets below `_FLAT`, which are put down to the rounding of
  the vertices.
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

# The bound rests on these constants.
# A direction of the offsets is dropped if it is below this fraction of the varying entries in its
# own rows and columns.
_FLAT = 1e-13

# These constants tune speed or accuracy. No guarantee rests on them.
_MAX_STATES = 110  # of a surrogate: above this order, subdivision runs out of work
_TARGET_ERROR = 3e-3  # the fraction of the peak gain that the surrogate's error is meant to be


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A small `polytope`, each of whose members is within `error` of the large one's.

    Its existence proves that every member of the large polytope is stable.
    """

    polytope: Polytope
    error: float


def surrogate(polytope: Polytope, p: float, peak: float) -> Surrogate | None:
    """Return a surrogate for the norm `p` of a well-scaled polytope whose gain is about `peak`.

    The result is None if the offsets have too high a rank, or if the small-gain condition fails.
    """
    family, offsets = _factored(polytope)
    if sum(family.shape) > polytope.n / 3 or not 0 < peak < np.inf:
        return None
    channels = family.nominal.p, family.nominal.m
    lft = _normalised(family, peak)
    balanced = balance(lft)

    def truncated(tau: float) -> Realization:
        return balanced.truncate(min(balanced.order_for(_TARGET_ERROR / (1 + tau**2)), _MAX_STATES))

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
    """Estimate the largest peak gain among some of the vertices."""
    some = np.eye(len(polytope))[:: max(1, len(polytope) // 8)]
    return max(norm_at(polytope, np.inf, None, weights) for weights in some)


def _factored(polytope: Polytope) -> tuple[Perturbed, Array]:
    """Return the centre with the factors M and N, and the Delta of each vertex.

    M spans the columns of all the offsets, and N their rows. They are scaled so that each Delta has
    a gain of about 1 at most. The rank is decided after each row and column is scaled by its own
    varying entries. Otherwise a small entry, such as D beside a fast A, would be taken as constant.
    """
    offsets = polytope.K - pack(polytope.centre)
    sizes = np.abs(polytope.K).max(axis=0) * offsets.any(axis=0)
    rows, columns = (np.sqrt(sizes.max(axis=axis))[:, None] for axis in (1, 0))
    offsets = offsets / np.where(sizes > 0, rows * columns.T, 1.0)

    def directions(side: Array) -> tuple[Array, Array]:
        U, sigma, _ = np.linalg.svd(np.hstack([*side]) / np.sqrt(len(side)), full_matrices=False)
        return U[:, sigma > _FLAT], np.sqrt(sigma[sigma > _FLAT])

    (U, left), (V, right) = directions(offsets), directions(offsets.swapaxes(1, 2))
    M, N = rows * U * left, (columns * V * right).T
    return Perturbed(polytope.centre, M, N), (U / left).T @ offsets @ (V / right)


def _normalised(family: Perturbed, peak: float) -> Realization:
    """Return H, scaled so that H11 has a gain of about 1, and H12 and H21 have equal gains."""
    lft, (p, m) = family.lft(), family.nominal.D.shape
    rows, columns = np.eye(lft.p), np.eye(lft.m)
    out = plain.hinf_norm(lft.between(rows[:p], columns[:, m:])).value
    into = plain.hinf_norm(lft.between(rows[p:], columns[:, :m])).value
    d = np.sqrt(out / into) if out and into else 1.0
    return DScaling((p, m), peak, d).system(lft)


def _closed_loops(lft: Realization, channels: tuple[int, int], offsets: Array) -> Polytope:
    """Return the polytope T, from (u, e) to (y, w), in which w = Delta (z + e)."""
    family = Perturbed.from_lft(lft, *channels)
    (i, j), (p, m) = family.shape, channels
    nominal = family.nominal.between(np.eye(p + i, p), np.eye(m, m + j))
    M, N = np.vstack([family.M, np.eye(i)]), np.hstack([family.N, np.eye(j)])
    return Polytope.of(map(Perturbed(nominal, M, N).at, offsets))
