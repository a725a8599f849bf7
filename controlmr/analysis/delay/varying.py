"""Stability and norms of a `DelayStateSpace`, whose delays may vary in time.

A system whose delays vary has no transfer function, so no argument in the frequency domain applies.
Its bound is on the L2 gain, the ratio of the output's energy to the input's. It is proved by a
Lyapunov-Krasovskii functional, which `lmi.krasovskii` finds and rechecks. The constant delays are
one of the admissible cases, so their norm is a value that is attained.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ...lmi import krasovskii
from ...lmi.certificate import NoSolution
from ...numerics.bands import Band
from ...numerics.delay.dead_time import connected, factor_dead_time
from ...numerics.statespace.perturbed import Perturbed
from ...numerics.statespace.scaling import equilibrated
from ...numerics.warning import warn
from ...systems.conversion.convert import realize, realize_family
from ...wording import NoBound
from .. import plain
from ..gain import Gain, scope
from . import norms as delay
from .stability import has_stable_comparison_system


def covering_rate(
    gain: Gain, family: Perturbed, rate: float, solver: str = "CLARABEL", shared: bool = True
) -> Gain:
    """Replace the bound of a peak gain at constant delays by one that lets the delays vary.

    Parameters
    ----------
    gain : Gain
        The peak gain of the family at its constant delays.
    family : Perturbed
        The system, which may have norm-bounded uncertainty too.
    rate : float
        The bound on the time derivative of the delays.
    solver : str
        The name of the LMI solver.
    shared : bool
        Whether the family is the error of a reduced model that has the plant's delays. That changes
        only the words of the conditions.
    """
    if not krasovskii.fits(family):
        return gain.unbounded(NoBound.RATE_TOO_LARGE())
    try:
        certificate = krasovskii.least_gain(family, rate, gain.value, solver)
    except NoSolution:
        return gain.unbounded(NoBound.RATE_INFEASIBLE(rate=rate))
    facts = krasovskii.conditions(family, rate, shared)
    return gain.with_bound(certificate.level or 0.0, facts, certificate)


def is_stable_at_rate(family: Perturbed, rate: float) -> bool:
    """Return whether stability is proved for varying delays, and warn if it is not."""
    if family.is_exact and has_stable_comparison_system(equilibrated(family.nominal)):
        return True
    if krasovskii.proves_stability(family, rate):
        return True
    warn(
        f"sys is stable at constant delay, but that could not be proved for delay_rate={rate:g}: "
        "the answer is False. Build it with delay_rate=0 to ask about the constant delay"
    )
    return False


def is_stable(sys: Any) -> bool:
    """Return whether a `DelayStateSpace` is stable, for delays that vary up to its `delay_rate`."""
    if not delay.is_stable(realize(sys)):
        return False
    return not sys.delay_rate or is_stable_at_rate(realize_family(sys), sys.delay_rate)


def norm(sys: Any, p: float, band: Band | None) -> Gain:
    """Compute the norm `p` of a `DelayStateSpace`, without states that no signal passes."""
    model = connected(realize(sys))
    if factors := factor_dead_time(model):  # dead time changes no gain
        gain = (plain.h2_norm if p == 2 else plain.hinf_norm)(factors[0], band)
        if gain.bound is not None and gain.bound < float("inf"):
            gain = replace(gain, facts=scope(model, band))
    else:
        gain = (delay.h2_norm if p == 2 else delay.hinf_norm)(model, band)
    return for_rate(gain, sys, p)


def for_rate(gain: Gain, sys: Any, p: float) -> Gain:
    """Give a norm at constant delays a bound that covers the system's `delay_rate`, or none."""
    if not sys.delay_rate or gain.value == float("inf"):
        return gain
    if p == 2:
        return gain.unbounded(NoBound.VARYING_H2())
    return covering_rate(gain, realize_family(sys), sys.delay_rate, shared=False)
