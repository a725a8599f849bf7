"""Stability and worst-case norms of a system with norm-bounded uncertainty."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.bands import Band
from ...numerics.delay.hidden_modes import without_hidden_modes
from ...numerics.polytopic.polytope import Polytope
from ...numerics.realization import Array
from ...numerics.statespace.perturbed import Perturbed
from ...numerics.warning import warn
from ...systems.convert import realize_family
from ...systems.uncertain import UncertainStateSpace
from ...wording import Condition, NoBound, Slack
from .. import delay, polytopic
from ..delay.varying import covering_rate, is_stable_at_rate
from ..gain import UNSTABLE, Gain, scope
from ..hidden_modes import noting_hidden
from ..polytopic.stability import stability as polytope_stability
from ..polytopic.subdivision import LOOSE
from . import level_sets, small_gain
from .h2_bound import with_h2_bound, worst_h2
from .scalar import as_segment, bounded_on, scalar_at
from .worst_perturbation import destabilising, is_large, worst_peak, worst_peak_near

_TIGHT = 1.011  # a bound this close to the worst member found shows that none was missed
_SEARCHES = 3  # for a worse member, each where the last bound points


def _as_polytope(family: Perturbed) -> Polytope | None:
    """A large family with a scalar F, as the segment from F = -1 to F = 1."""
    if family.shape != (1, 1) or not is_large(family):
        return None
    return as_segment(family).equilibrated()


def stability(family: Perturbed) -> tuple[bool, Array | None]:
    """Whether all members are proved stable at constant delay; if not, any F that destabilises."""
    family = family.equilibrated()
    if segment := _as_polytope(family):
        verdict = polytope_stability(segment)
        return verdict.proved, None if verdict.unstable is None else scalar_at(verdict.unstable)
    if is_large(family):
        proved = delay.is_stable(family.nominal) and level_sets.avoids_axis(family)
        return proved, None if proved else destabilising(family)
    if family.shape == (1, 1):  # the proof may subdivide, so first try what is quick
        for F in (np.ones((1, 1)), -np.ones((1, 1))):
            if not delay.is_stable(family.at(F)):
                return False, F
    return (True, None) if small_gain.proves_stability(family) else (False, destabilising(family))


def worst_gain(family: Perturbed, band: Band | None, stable: bool = False) -> Gain:
    """The greatest peak gain found among the members, with no bound for the others.

    `stable` says that a family of one member is known to be stable.
    """
    if family.is_exact:
        return (delay.peak_gain if stable else delay.hinf_norm)(family.nominal, band)
    if segment := _as_polytope(family):
        gain = polytopic.worst_gain(segment, np.inf, band)
        return replace(gain, bound=None, worst=scalar_at(gain.worst))
    F = worst_peak(family, band)
    return replace(delay.hinf_norm(family.at(F), band), bound=None, worst=F)


def with_bound(gain: Gain, family: Perturbed, band: Band | None, proved_stable: bool) -> Gain:
    """A result of `worst_gain`, with a bound for every member where there is one."""
    if family.is_exact:
        return gain
    if not proved_stable:
        return gain.unbounded(NoBound.UNDECIDED_F())
    facts = Condition.CONSTANT_F(), *scope(family.nominal, band)
    if segment := _as_polytope(family):
        gain = bounded_on(segment, gain, np.inf, band, None)
        return gain if gain.bound is None else replace(gain, facts=facts)
    if is_large(family):
        gain, bound = _by_level_sets(gain, family.equilibrated(), band)
    else:
        bound = small_gain.gain_bound(family, band, gain.value)
    if bound is None:
        return gain.unbounded(NoBound.SMALL_GAIN())
    looseness = Slack.SMALL_GAIN(scalar=family.shape == (1, 1))
    return replace(gain.with_bound(bound, facts), looseness=looseness)


def _by_level_sets(gain: Gain, family: Perturbed, band: Band | None) -> tuple[Gain, float | None]:
    """A bound, and any worse member that lies at the frequency which sets a loose one."""
    bound, omega = level_sets.gain_bound(family, band, gain.value, gain.omega or 0.0)
    for _ in range(_SEARCHES):
        if bound is not None and bound <= _TIGHT * gain.value:
            break
        F = worst_peak_near(family, band, np.array([omega]))
        worse = replace(delay.hinf_norm(family.at(F), band), bound=None, worst=F)
        if not gain.value * 1.001 < worse.value < np.inf:
            break
        gain = worse
        if bound is None or bound > LOOSE * gain.value:
            again, omega = level_sets.gain_bound(family, band, gain.value, gain.omega or 0.0)
            bound = min((b for b in (bound, again) if b is not None), default=None)
    return gain, bound


def is_stable(sys: UncertainStateSpace) -> bool:
    family = realize_family(sys)
    proved, F = stability(family)
    if not proved and F is None:
        warn(f"{NoBound.UNDECIDED_F()}: the answer is False")
    return proved and (not sys.delay_rate or is_stable_at_rate(family, sys.delay_rate))


def norm(sys: UncertainStateSpace, p: float, band: Band | None) -> Gain:
    family, hidden = without_hidden_modes(realize_family(sys))
    return noting_hidden(_norm(family, p, band, sys.delay_rate), hidden, family.nominal.discrete)


def _norm(family: Perturbed, p: float, band: Band | None, rate: float) -> Gain:
    proved, F = stability(family)
    if F is not None:
        return replace(UNSTABLE, worst=F)
    if not proved:
        warn(f"{NoBound.UNDECIDED_F()}: the norm may be infinite")
    if p == 2:
        return _h2_norm(family, band, proved, rate)
    gain = worst_gain(family, band)
    if np.isinf(gain.value):
        return replace(UNSTABLE, worst=gain.worst)
    if rate:
        return covering_rate(gain, family, rate, shared=False)
    return with_bound(gain, family, band, proved)


def _h2_norm(family: Perturbed, band: Band | None, proved: bool, rate: float) -> Gain:
    gain = worst_h2(family, band)
    if rate or not proved:
        return gain.unbounded(NoBound.VARYING_H2() if rate else NoBound.UNDECIDED_F())
    return with_h2_bound(gain, family, band)
