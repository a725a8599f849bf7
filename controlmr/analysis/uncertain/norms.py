"""Stability and worst-case norms of a system with norm-bounded uncertainty.

The members are those with a constant, real F of norm at most 1. A search finds the worst member,
whose norm is the value. A separate proof then bounds all members, and needs them to be stable. This
module only chooses the proof:

- For a large family with a scalar F and no delays: that of `analysis.polytopic`, since the members
  form the segment from F = -1 to F = 1.
- For any other large family without delays: `level_sets`.
- Otherwise: `small_gain`.

The H2 norm is bounded in `h2_bound`. Delays that vary in time need an LMI, from `delay.varying`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.bands import Band
from ...numerics.delay.hidden_modes import without_hidden_modes
from ...numerics.polytopic.polytope import Polytope
from ...numerics.realization import Array
from ...numerics.statespace.perturbed import Perturbed
from ...numerics.warning import warn
from ...systems.conversion.convert import realize_family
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

# These constants tune speed or accuracy. No guarantee rests on them.
_TIGHT = 1.011  # if the bound is within this factor of the value, no worse member is sought
_SEARCHES = 3  # for a worse member, each at the frequency that set the last bound


def _as_polytope(family: Perturbed) -> Polytope | None:
    """Return a large family with a scalar F as the segment from F = -1 to 1; any other as None."""
    if family.shape != (1, 1) or not is_large(family):
        return None
    return as_segment(family).equilibrated()


def stability(family: Perturbed) -> tuple[bool, Array | None]:
    """Return whether all members are proved stable at constant delay, and any F that is not.

    The answer (False, None) means that neither a proof nor an unstable member was found.
    """
    family = family.equilibrated()
    if segment := _as_polytope(family):
        verdict = polytope_stability(segment)
        return verdict.proved, None if verdict.unstable is None else scalar_at(verdict.unstable)
    if is_large(family):
        proved = delay.is_stable(family.nominal) and level_sets.avoids_axis(family)
        return proved, None if proved else destabilising(family)
    if family.shape == (1, 1):  # the ends are quick to test, and the proof may not be
        for F in (np.ones((1, 1)), -np.ones((1, 1))):
            if not delay.is_stable(family.at(F)):
                return False, F
    return (True, None) if small_gain.proves_stability(family) else (False, destabilising(family))


def worst_gain(family: Perturbed, band: Band | None, stable: bool = False) -> Gain:
    """Return the largest peak gain that a search finds among the members, with no bound.

    A family that has only one member gets that member's bound. `stable` says that this member is
    known to be stable, which saves the test.
    """
    if family.is_exact:
        return (delay.peak_gain if stable else delay.hinf_norm)(family.nominal, band)
    if segment := _as_polytope(family):
        gain = polytopic.worst_gain(segment, np.inf, band)
        return replace(gain, bound=None, worst=scalar_at(gain.worst))
    F = worst_peak(family, band)
    return replace(delay.hinf_norm(family.at(F), band), bound=None, worst=F)


def with_bound(gain: Gain, family: Perturbed, band: Band | None, proved_stable: bool) -> Gain:
    """Add to a peak gain a bound for every member, or the reason why there is none.

    Parameters
    ----------
    gain : Gain
        A result of `worst_gain`. If the proof reveals a worse member, that one is returned.
    family : Perturbed
        The family.
    band : Band or None
        The frequencies that count.
    proved_stable : bool
        Whether `stability` has proved every member stable. Without that there is no bound.
    """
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
    """Return the worst member known and the bound of `level_sets`.

    A loose bound may mean that the search has missed a member. So it is repeated at the frequency
    that set the bound.
    """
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
    """Return whether every member is proved stable, and warn if that cannot be decided."""
    family = realize_family(sys)
    proved, F = stability(family)
    if not proved and F is None:
        warn(f"{NoBound.UNDECIDED_F()}: the answer is False")
    return proved and (not sys.delay_rate or is_stable_at_rate(family, sys.delay_rate))


def norm(sys: UncertainStateSpace, p: float, band: Band | None) -> Gain:
    """Compute the worst norm `p` of an `UncertainStateSpace`, without its hidden modes."""
    family, hidden = without_hidden_modes(realize_family(sys))
    return noting_hidden(_norm(family, p, band, sys.delay_rate), hidden, family.nominal.discrete)


def _norm(family: Perturbed, p: float, band: Band | None, rate: float) -> Gain:
    """Compute the worst norm `p` of a family whose delays vary at most at this `rate`."""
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
    """Compute the worst H2 norm. Its bound needs `proved` stability and constant delays."""
    gain = worst_h2(family, band)
    if rate or not proved:
        return gain.unbounded(NoBound.VARYING_H2() if rate else NoBound.UNDECIDED_F())
    return with_h2_bound(gain, family, band)
