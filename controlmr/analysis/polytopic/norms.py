"""Stability and worst-case norms of a polytope, its interior included."""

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

_TIGHT = 1.01  # an LMI bound this close to the worst member needs no subdivision
_QUICK = 3.0  # the `cost` up to which the LMI is tried


def member_gain(polytope: Polytope, p: float, band: Band | None, weights: Array) -> Gain:
    """The certified norm of one member."""
    gain = (plain.h2_norm if p == 2 else plain.hinf_norm)(polytope.at(weights), band)
    return replace(gain, worst=weights)


def worst_gain(
    polytope: Polytope, p: float, band: Band | None, hints: Sequence[Array] = ()
) -> Gain:
    """The norm of the worst member that a search finds; its bound is that member's alone."""
    return member_gain(polytope, p, band, worst_members(polytope, p, band, hints)[0].weights)


def bounded(
    gain: Gain, polytope: Polytope, p: float, band: Band | None, proved: bool, solver: str | None
) -> Gain:
    """A result of `worst_gain` with a bound for all constant weights, and any worse member found.

    `proved` says that all members are known to be stable. Without a `solver`, no LMI is used.
    """
    if np.isinf(gain.value) or not np.ptp(polytope.K, axis=0).any():
        return gain
    facts = polytope_scope(band)
    if polytope.is_affine:
        return _at_vertices(polytope, p, band, facts)
    bound, certificate = np.inf, None
    shape = polytope.centre.D.shape
    if solver and band is None and cost(len(polytope), 2 * polytope.n, shape) <= _QUICK:
        with suppress(NoSolution):
            certificate = least_norm(polytope, p, gain.value, common=False, solver=solver)
            bound = certificate.level
    slack = Slack.CONSERVATIVE()
    if bound > _TIGHT * gain.value:
        for found, weights, reason in _subdivided(gain, polytope, p, band, proved):
            if weights is not None:
                gain = max(gain, member_gain(polytope, p, band, weights), key=lambda g: g.value)
            if found < bound:
                bound, certificate, slack = found, None, reason
            if bound <= LOOSE * gain.value:
                break
    if np.isinf(bound):
        return gain.unbounded(NoBound.LARGE_POLYTOPE() if proved else NoBound.UNDECIDED_POLYTOPE())
    return replace(gain.with_bound(bound, facts, certificate), looseness=slack)


def polytope_scope(band: Band | None) -> Facts:
    """The conditions of a bound for all constant weights, on this band."""
    return Condition.CONSTANT_PARAMETERS(), *[Condition.BAND(band=band)] * bool(band)


def _at_vertices(polytope: Polytope, p: float, band: Band | None, facts: Facts) -> Gain:
    """The norm of a polytope whose response is affine in the weights."""
    gains = [member_gain(polytope, p, band, weights) for weights in np.eye(len(polytope))]
    worst = max(gains, key=lambda gain: gain.value)
    for gain in gains:
        if gain.bound is None:
            return worst.unbounded(*gain.facts)
    return worst.with_bound(max(gain.bound or 0.0 for gain in gains), facts)


def _subdivided(
    gain: Gain, polytope: Polytope, p: float, band: Band | None, proved: bool
) -> Iterator[tuple[float, Array | None, Fact]]:
    """Bounds with no LMI, the most promising first.

    Each comes with the weights of any worse member, and the reason why it may be loose.
    """
    if polytope.n > FEW_STATES:
        if proved and (modal := ModalEnclosure(polytope)).is_nearly_diagonal:
            yield *subdivide(modal, p, band, gain.value), Slack.OUT_OF_WORK()
        if small := surrogate(polytope, p, norm_at(polytope, np.inf, band, gain.worst)):
            bound, weights = subdivide(ResponseEnclosure(small.polytope), p, band, gain.value)
            reason = Slack.SURROGATE(states=small.polytope.n, error=small.error)
            reason = reason if small.error > bound - gain.value else Slack.OUT_OF_WORK()
            yield bound + small.error, weights, reason
    if proved:
        yield *subdivide(ResponseEnclosure(polytope), p, band, gain.value), Slack.OUT_OF_WORK()


def is_stable(sys: control.StateSpace) -> bool:
    verdict = stability(realize_polytope(sys))
    if not verdict.proved and verdict.unstable is None:
        warn(f"{NoBound.UNDECIDED_POLYTOPE()}: the answer is False")
    return verdict.proved


def norm(sys: control.StateSpace, p: float, band: Band | None) -> Gain:
    polytope, hidden = without_hidden_modes(realize_polytope(sys))
    return noting_hidden(_norm(polytope.equilibrated(), p, band), hidden, polytope.discrete)


def _norm(polytope: Polytope, p: float, band: Band | None) -> Gain:
    verdict = stability(polytope)
    if verdict.unstable is not None:
        return replace(UNSTABLE, worst=verdict.unstable)
    if p == 2 and any(passes_white_noise(vertex, band) for vertex in polytope.vertices):
        return WHITE_NOISE
    gain = bounded(worst_gain(polytope, p, band), polytope, p, band, verdict.proved, "CLARABEL")
    if gain.bound is None and not verdict.proved:
        warn(f"{NoBound.UNDECIDED_POLYTOPE()}: the norm may be infinite")
    return gain
