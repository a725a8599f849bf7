"""Carry a report over from a converted system to the system that the user gave.

A reducer works on a state-space model Gc. If the user gave G in another form, such as a descriptor
system or a transfer function, then by the triangle inequality

    |W (G - Gr)| <= |W (Gc - Gr)| + |W| |G - Gc|,

for the H-infinity or the H2 norm over any set of frequencies, and for the weights W. The first
term is the reducer's bound. The second is added to it here, and taken off the floor.

That term rests on sampling: it is twice what the samples of `systems/conversion/source.py` show. It
has no limit in two places, which are then left out of the set and named in `covers`: next to a pole
on the axis that rounding has moved, and towards very fast poles that the conversion has dropped.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..numerics.bands import enclosing_samples, intervals
from ..numerics.frequency.response import gains
from ..numerics.realization import Array
from ..systems.conversion.convert import realize
from ..systems.conversion.source import Change, source_of
from ..wording import Facts, Finding, FloorClass
from .direct import Ball, solved
from .internals import internals

# The bound rests on these constants.
_BETWEEN_SAMPLES = 2.0  # times the sampled change, for what lies between the samples

# These constants tune speed or accuracy. No guarantee rests on them.
_SHARE = 5e-4  # of the bound, that the change may add outside the range of the poles
_SAME_ERROR = 1e-3  # of the error: with a greater change, it is measured again
_NEARLY_INFINITE = 1e30  # rad/s, at which an error at infinite frequency is measured
_NOTABLE = 1e-2  # of the bound: a greater change gets a note


class Allowance(NamedTuple):
    """What conversions add to a bound, and where that holds.

    The bound plus `slack` holds up to the frequency `top`, except within `gap` of a pole on the
    axis. Both are in rad/s. `facts` say so. The change is `largest_at` these frequencies.
    """

    slack: float = 0.0
    gap: float = 0.0
    top: float = np.inf
    facts: Facts = ()
    largest_at: tuple[float, ...] = ()


def conversion_allowance(report: Any) -> Allowance:
    """Return the allowance for the original of a report and, for a controller, for its plant."""
    parts = [Allowance()]
    for sys in (report.original, getattr(report, "plant", None)):
        if (source := source_of(sys)) is not None:
            parts.append(Allowance(facts=source.conditions))
            if source.change is not None and source.change.difference.any():
                parts.append(_allowance(report, sys, source.change))
    slacks, gaps, tops, facts, largest_at = zip(*parts, strict=True)
    return Allowance(sum(slacks), max(gaps), min(tops), sum(facts, ()), sum(largest_at, ()))


def remeasured(report: Any, allowance: Allowance) -> tuple[float, float | None]:
    """Return the error and its frequency, measured on the given system where that matters.

    It matters if the conversion's change is a noticeable part of the error, or if the peak lies
    above the frequencies that are covered. The error is then taken at the old peak and where the
    change is largest.
    """
    measure, peak = internals(report).measure, report.peak_omega
    is_close = allowance.slack <= _SAME_ERROR * report.error
    if peak is None or not np.isfinite(report.error) or (is_close and peak <= allowance.top):
        return report.error, peak

    def solve(system: Any, points: Array, member: Array | None = None) -> Ball:
        if (source := source_of(system)) is None or source.change is None:
            return solved(system, points, member)
        return Ball.exact(source.evaluate(points)[0])

    nearest = min(max(peak, allowance.gap), allowance.top, _NEARLY_INFINITE)
    omega = np.array([nearest, *allowance.largest_at])
    omega = omega[measure.counts(omega) & (omega >= allowance.gap)]
    with np.errstate(all="ignore"):
        errors = report._direct_errors(realize(report.reduced).points(omega) + 0j, solve).centre
    if not (len(omega) and np.isfinite(errors[0]).all()):
        return report.error, peak
    sizes = measure.gains(np.nan_to_num(errors), omega)
    return float(sizes.max()), float(omega[sizes.argmax()])


def _allowance(report: Any, sys: Any, change: Change) -> Allowance:
    """Choose the widest set of frequencies on which the change is small, and measure it there."""
    measure, omega, model = internals(report).measure, change.omega, realize(report.reduced)
    weight = measure.amplification if np.isfinite(measure.amplification) else 1.0
    effect = _effect_on_error(report, sys, change, model.points(omega))
    span = intervals(measure.band, model.top_frequency)
    effect = np.where(enclosing_samples(omega, span), _BETWEEN_SAMPLES * weight * effect, 0.0)

    def size(gap: float, top: float) -> float:
        inside = (change.distance >= gap) & (omega <= top)
        if measure.p != 2:
            return float(effect[inside].max(initial=0.0))
        steps = np.diff(omega) * np.maximum(effect[1:], effect[:-1]) ** 2
        return float(np.sqrt(steps[inside[1:] & inside[:-1]].sum() * (model.dt or 1.0) / np.pi))

    # The range of the poles always counts, and so does a band up to its last finite edge. That
    # set is widened for as long as this costs little.
    last_edge = max(10 * change.fastest, *(edge for edge in np.ravel(span) if edge < np.inf))
    widest_gap = change.slowest / 10
    lowest_top = omega[min(np.searchsorted(omega, last_edge), len(omega) - 1)]
    level = report.error if report.bound is None else report.bound
    enough = max(_SHARE * level, 2 * size(widest_gap, lowest_top))
    gaps = [0.0, *np.unique(change.distance[change.distance < widest_gap]), widest_gap]
    gap = next(float(gap) for gap in gaps if size(gap, lowest_top) <= enough)
    tops = [np.inf, *omega[omega > lowest_top][::-1], lowest_top]
    top = next(float(top) for top in tops if size(gap, top) <= enough)
    slack, facts = size(gap, top), []
    if slack > _NOTABLE * level:
        facts.append(Finding.CONVERSION(change=slack / _BETWEEN_SAMPLES / weight))
    largest_at = (float(omega[np.argmax(effect * (change.distance >= gap) * (omega <= top))]),)
    if top < np.inf:
        beyond = effect[omega > top].max() / _BETWEEN_SAMPLES / weight
        facts += [Finding.FAST_POLES_LEFT_OUT(top=top, change=beyond), FloorClass.AS_CONVERTED()]
    return Allowance(slack, gap, top, tuple(facts), largest_at)


def _effect_on_error(report: Any, sys: Any, change: Change, points: Array) -> Array:
    """Return how far the unweighted error moves, at each sample, if `sys` changes by so much.

    That is the change itself for a plain reduction, but not for coprime factors or a closed loop.
    """

    def errors(values: Array) -> Array:
        def solve(system: Any, points: Array, member: Array | None = None) -> Ball:
            return Ball.exact(values) if system is sys else solved(system, points, member)

        return report._direct_errors(points, solve).centre

    moved = change.difference
    if report.factors is not None or hasattr(report, "plant"):
        with np.errstate(all="ignore"):
            moved = np.nan_to_num(errors(change.values + moved) - errors(change.values))
    return np.linalg.norm(moved, axis=(1, 2)) if internals(report).measure.p == 2 else gains(moved)
