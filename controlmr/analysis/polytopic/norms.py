"""Stability and worst-case norms of a polytope, its interior included.

The members are the convex combinations of the vertices, with constant weights. The norm is in
general not convex in the weights, so the worst member need not be a vertex. A search finds the
worst member, whose norm is the value. The bound is the lowest of these that applies:

- If the response is affine in the weights, every norm is convex in them. The largest of the
  vertices' bounds then holds for all members.
- For a small polytope over all frequencies, an LMI with a parameter-dependent Lyapunov matrix, from
  `lmi.polytopic`. It proves stability too.
- Branch and bound over frequency and weights, from `subdivision`. It needs all members to be proved
  stable.
- For a large polytope, the bound of a small `surrogate` plus the bound on the distance between the
  two, by the triangle inequality. It proves stability too.

Each of those modules says which of its steps are proved.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import control
import numpy as np

from ...lmi.certificate import NoSolution
from ...lmi.polytopic import cost, least_norm
from ...numerics.bands import Band
from ...numerics.polytopic.enclosure import ResponseEnclosure
from ...numerics.polytopic.hidden_modes import without_hidden_modes
from ...numerics.polytopic.modal_enclosure import FEW_STATES, ModalEnclosure
from ...numerics.polytopic.polytope import Polytope
from ...numerics.realization import Array
from ...numerics.warning import warn
from ...systems.polytopic import realize_polytope
from ...wording import Condition, Fact, Facts, NoBound, Slack
from .. import plain
from ..gain import UNSTABLE, WHITE_NOISE, Gain
from ..hidden_modes import noting_hidden
from ..plain.h2 import passes_white_noise
from .stability import stability
from .subdivision import LOOSE, subdivide
from .surrogate import surrogate
from .worst_member import norm_at, worst_members

# These constants tune speed or accuracy. No guarantee rests on them.
_TIGHT = 1.01  # if the LMI's bound is within this factor of the value, subdivision is skipped
_MAX_LMI_COST = 3.0  # the `cost` up to which the LMI is tried


def member_gain(polytope: Polytope, p: float, band: Band | None, weights: Array) -> Gain:
    """Return the norm `p` over the band of the member with these `weights`, and its bound."""
    gain = (plain.h2_norm if p == 2 else plain.hinf_norm)(polytope.at(weights), band)
    return replace(gain, worst=weights)


def worst_gain(
    polytope: Polytope, p: float, band: Band | None, hints: Sequence[Array] = ()
) -> Gain:
    """Return the norm of the worst member that a search finds. Its bound is for that member alone.

    Parameters
    ----------
    polytope : Polytope
        A well-scaled polytope.
    p : float
        The norm, 2 or infinity.
    band : Band or None
        The frequencies that count.
    hints : sequence of ndarray
        Vertex weights from which the search starts too.
    """
    return member_gain(polytope, p, band, worst_members(polytope, p, band, hints)[0].weights)


def bounded(
    gain: Gain, polytope: Polytope, p: float, band: Band | None, proved: bool, solver: str | None
) -> Gain:
    """Add to a norm a bound for all constant weights, or the reason why there is none.

    Parameters
    ----------
    gain : Gain
        A result of `worst_gain`. If the proof reveals a worse member, that one is returned.
    polytope, p, band
        As for `worst_gain`.
    proved : bool
        Whether all members are known to be stable.
    solver : str or None
        The LMI solver. With None, no LMI is used.
    """
    if np.isinf(gain.value) or not np.ptp(polytope.K, axis=0).any():
        return gain
    facts = polytope_scope(band)
    if polytope.is_affine:
        return _at_vertices(polytope, p, band, facts)
    bound, certificate = np.inf, None
    shape = polytope.centre.D.shape
    if solver and band is None and cost(len(polytope), 2 * polytope.n, shape) <= _MAX_LMI_COST:
        with suppress(NoSolution):
            certificate = least_norm(polytope, p, gain.value, common=False, solver=solver)
            bound = certificate.level
    looseness = Slack.CONSERVATIVE()
    if bound > _TIGHT * gain.value:
        for found, weights, reason in _subdivided(gain, polytope, p, band, proved):
            if weights is not None:
                gain = max(gain, member_gain(polytope, p, band, weights), key=lambda g: g.value)
            if found < bound:
                bound, certificate, looseness = found, None, reason
            if bound <= LOOSE * gain.value:
                break
    if np.isinf(bound):
        return gain.unbounded(NoBound.LARGE_POLYTOPE() if proved else NoBound.UNDECIDED_POLYTOPE())
    return replace(gain.with_bound(bound, facts, certificate), looseness=looseness)


def polytope_scope(band: Band | None) -> Facts:
    """Return the conditions of a bound that holds for all constant weights, on this band."""
    constant = Condition.CONSTANT_PARAMETERS()
    return (constant, Condition.BAND(band=band)) if band else (constant,)


def _at_vertices(polytope: Polytope, p: float, band: Band | None, facts: Facts) -> Gain:
    """Return the worst norm, and its bound, if the response is affine in the weights."""
    gains = [member_gain(polytope, p, band, weights) for weights in np.eye(len(polytope))]
    worst = max(gains, key=lambda gain: gain.value)
    for gain in gains:
        if gain.bound is None:
            return worst.unbounded(*gain.facts)
    return worst.with_bound(max(gain.bound or 0.0 for gain in gains), facts)


def _subdivided(
    gain: Gain, polytope: Polytope, p: float, band: Band | None, proved: bool
) -> Iterator[tuple[float, Array | None, Fact]]:
    """Yield the bounds that need no LMI, the most promising first.

    Each comes with the weights of any worse member that it found, and the reason why it may be
    loose.
    """
    if polytope.n > FEW_STATES:
        if proved and (modal := ModalEnclosure(polytope)).is_nearly_diagonal:
            yield *subdivide(modal, p, band, gain.value), Slack.OUT_OF_WORK()
        if stand_in := surrogate(polytope, p, norm_at(polytope, np.inf, band, gain.worst)):
            bound, weights = subdivide(ResponseEnclosure(stand_in.polytope), p, band, gain.value)
            reason = Slack.SURROGATE(states=stand_in.polytope.n, error=stand_in.error)
            reason = reason if stand_in.error > bound - gain.value else Slack.OUT_OF_WORK()
            yield bound + stand_in.error, weights, reason
    if proved:
        yield *subdivide(ResponseEnclosure(polytope), p, band, gain.value), Slack.OUT_OF_WORK()


def is_stable(sys: control.StateSpace) -> bool:
    """Return whether every member is proved stable, and warn if that cannot be decided."""
    verdict = stability(realize_polytope(sys))
    if not verdict.proved and verdict.unstable is None:
        warn(f"{NoBound.UNDECIDED_POLYTOPE()}: the answer is False")
    return verdict.proved


def norm(sys: control.StateSpace, p: float, band: Band | None) -> Gain:
    """Compute the worst norm `p` of a `PolytopicStateSpace`, without its hidden modes."""
    polytope, hidden = without_hidden_modes(realize_polytope(sys))
    return noting_hidden(_norm(polytope.equilibrated(), p, band), hidden, polytope.discrete)


def _norm(polytope: Polytope, p: float, band: Band | None) -> Gain:
    """Compute the worst norm `p` of a well-scaled polytope; infinite if a member is unstable."""
    verdict = stability(polytope)
    if verdict.unstable is not None:
        return replace(UNSTABLE, worst=verdict.unstable)
    if p == 2 and any(passes_white_noise(vertex, band) for vertex in polytope.vertices):
        return WHITE_NOISE
    gain = bounded(worst_gain(polytope, p, band), polytope, p, band, verdict.proved, "CLARABEL")
    if gain.bound is None and not verdict.proved:
        warn(f"{NoBound.UNDECIDED_POLYTOPE()}: the norm may be infinite")
    return gain
