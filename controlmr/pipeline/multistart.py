"""Minimise the error of a model by local fits from several starts.

The error has many local minima, so one search has these steps:

1. Every start is measured, and the best ones get a quick fit (screening).
2. Variations of the best fit are screened too, for as long as that gains (basin hopping).
3. The best few fits are continued to full accuracy (polishing).
4. The plant measures the winner, without the fit's grid. If it finds a peak of the error that the
fit had missed, or a worse member of a family, that joins the working set and the fit continues.
This is the idea of the Remez exchange algorithm.

The constants here tune speed and accuracy. No guarantee rests on them, since the error and the
bound that are returned come from the plant.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from ..fitting.engine import POLISH, SCREEN, Engine, Fit
from ..fitting.pole_cap import PoleCap
from ..fitting.request import Request
from ..fitting.target import Target
from ..numerics.realization import Realization
from ..numerics.running import parallel_map, tick
from ..plants.plant import Member
from .form import FAR_FROM_FLOOR, NEAR_FLOOR, Form, Models, SearchResult
from .reducer import NoModel

_CLOSE = 1e-3  # errors whose relative difference is below this count as equal
_SAME = 1e-9  # two starts whose errors are this close are taken for one model in different states
# A fit this many times worse than the best after the first power seldom catches up, and is dropped.
_DROP_FACTOR = 1.5
_MIN_SURVIVORS = 3  # this many fits go on to the next power, however poor they are
_MAX_HOPS = 3  # the greatest number of rounds of variations
_HOP_GAIN = 0.99  # variations that gain less than 1% have found the same minimum again
_DISTINCT = 1.01  # screened errors within this factor are taken to belong to one local minimum
_RUNNER_UP = 1.04  # polishing gains a few per cent, so a fit further behind than this cannot win
# The greatest number of refits of the winner, each with a peak or member that it had missed.
_CERTIFY_ROUNDS = 8
# A fit that a change has worsened by less than this factor needs only to be polished again.
_NEARLY_POLISHED = 1.05
_MAX_SEARCHES = 5  # the greatest number of whole searches, each with more members of a family
# The share by which a member outside the working set may exceed the fitted error.
_MEMBER_TOLERANCE = 3e-3
_FAST_POLE_GAIN = 1.02  # a pole beyond `Form.preferred_cap` must lower the error by this factor
# Two members are the same if their vertex weights, or the entries of their F, are this close.
_SAME_MEMBER = 1e-4


def multistart(form: Form, order: int, guides: Models = ()) -> SearchResult:
    """Return the best model that is found, with its error and bound, or raise `NoModel`.

    The result is never worse than a guide that has the structure and meets the constraints. The
    same holds for the starts, except that `Form.preferred_cap` may cost 2%. For a family the search
    is repeated for as long as the plant finds a member that is worse than those fitted. `order`
    counts the kept poles.
    """
    plant, states = form.plant, order - form.plant.kept.n
    members, best, is_bounded, settled = plant.members(states), None, False, False
    for _ in range(_MAX_SEARCHES):
        found = _search(form, order, members, [*([best.model] if best else []), *guides])
        if found is None:
            break
        if bounded := not _found_worse_member(found):
            found = with_bound(form, found)
        if best is None or found.gain.value <= best.gain.value * (1 + _MEMBER_TOLERANCE):
            best, is_bounded = found, bounded
        settled = not _found_worse_member(found)
        if settled or (form.request.time_left <= 0 and np.isfinite(best.gain.value)):
            break
        members = _including(found.members, found.gain.worst)
    if best and not is_bounded:
        best = with_bound(form, best)
    if best is None or np.isinf(best.gain.value):
        raise _no_model(form, order)
    for guide in map(form.tidy, guides):
        best = _better_of_fit_and_guide(form, best, guide)
    return replace(best, converged=best.converged and settled)


def _no_model(form: Form, order: int) -> NoModel:
    """Return the exception for a search that found no model, with the likely remedies."""
    message = (
        f"no stable model of order {order} was found that keeps the structure and meets the "
        f"options: {', or '.join(['raise the order', *remedies(form.request)])}"
    )
    kept = form.plant.kept
    for each in form.structure:
        if kept.n and not each.exempts_kept_poles and (fault := each.fault(kept)):
            message += f". Every model contains the poles that are kept, and that part {fault}"
    return NoModel(message)


def with_bound(form: Form, found: SearchResult) -> SearchResult:
    """Return the result of a search with the guaranteed bound on its error added."""
    if np.isinf(found.gain.value):
        return found
    gain = form.plant.bounded(found.gain, form.whole(found.model), form.request.solver)
    return replace(found, gain=gain)


def _found_worse_member(found: SearchResult) -> bool:
    """Return whether the plant found a new member that is worse than all those fitted."""
    is_new = len(_including(found.members, found.gain.worst)) > len(found.members)
    return is_new and found.gain.value > found.seen * (1 + _MEMBER_TOLERANCE)


def _including(members: Sequence[Member], worst: Member) -> list[Member]:
    """Return the members with `worst` added, unless it is one of them already."""
    known = (w for w in members if w is not None)
    if worst is None or any(np.abs(worst - w).max(initial=0.0) < _SAME_MEMBER for w in known):
        return list(members)
    return [*members, worst]


def _better_of_fit_and_guide(form: Form, best: SearchResult, guide: Realization) -> SearchResult:
    """Return the guide itself if it is admissible and better than `best`.

    A start that was made from the guide does not ensure this, as making it may have changed the
    model.
    """
    gain = form.certify(guide, [*best.members, best.gain.worst])
    if gain is None or gain.value >= best.gain.value:
        return best
    if not all(constraint.holds(guide) for constraint in form.constraints()):
        return best
    other = with_bound(form, replace(best, model=guide, gain=gain))
    return other if other.gain.value < best.gain.value else best


def _engine(form: Form, order: int, members: Sequence[Member], peaks: Sequence[float]) -> Engine:
    """Return the form's engine, with its cap and with these frequencies added to each grid."""
    engine = form.engine(order, members)
    targets = [reduce(Target.including, peaks, target) for target in engine.targets]
    caps = [form.cap] if form.cap else []
    return replace(engine, targets=targets, constraints=[*engine.constraints, *caps])


def _search(
    form: Form, order: int, members: Sequence[Member], guides: Models
) -> SearchResult | None:
    """Run one search for these members. For a family the result has no bound yet."""
    request, states = form.request, order - form.plant.kept.n
    rng = np.random.default_rng([request.seed, order])
    engine = _engine(form, states, members, ())
    begun = _begin(form, engine, form.starts(states, rng, members, guides))
    floor = form.plant.floor(order) or 0.0

    def over_floor(fit: Fit) -> float:
        return fit.error / floor if floor else np.inf

    fits = begun[:1]
    if fits and over_floor(fits[0]) > NEAR_FLOOR:
        # The error of a good start is nearly flat already. The lowest power would give that up for
        # a smaller mean, and the way back often ends in a poorer minimum.
        flat = over_floor(fits[0]) <= FAR_FROM_FLOOR
        fits = [engine.advance(fits[0], SCREEN[1:] if flat else SCREEN, deadline=request.deadline)]
        extra_starts = begun[1:][: form.extra_starts(states, over_floor(fits[0]))]
        fits = _ranked(fits + _screened(request, engine, extra_starts, fits[0].error))
    if not fits:
        return None
    for _ in range(_MAX_HOPS):
        best = fits[0]
        if best.model is None or request.time_left <= 0:
            break
        if not form.worth_varying(states, over_floor(best)):
            break
        tick(best.error)
        others = _begin(form, engine, form.variations(best.model, rng))
        fits = _ranked(fits + _screened(request, engine, others, best.error))
        if fits[0].error > _HOP_GAIN * best.error:
            break
    powers, count = (POLISH[:2], 1) if form.is_large(states) else (POLISH, form.finalists)
    polish = partial(engine.advance, powers=powers, deadline=request.deadline)
    polished = _ranked(parallel_map(polish, _finalists(fits, count), request.n_jobs))

    found: SearchResult | None = None
    for fit in _ranked([*polished, *begun]):
        if fit.model is None or (found and found.gain.value <= fit.error * (1 + 1e-6)):
            break
        rounds = _CERTIFY_ROUNDS if fit in polished and not found else 1
        candidate = _certified(form, states, members, fit, rounds)
        if candidate and not (found and found.gain.value <= candidate.gain.value):
            found = candidate
    if found and (cap := form.preferred_cap) and not cap.holds(found.model):
        slow = [fit.model for fit in _ranked([*polished, *fits, *begun]) if fit.model]
        found = _slowed_if_cheap(form, cap, found, [*filter(cap.holds, slow)][:1])
    converged = bool(polished) and polished[0].converged and request.time_left > 0
    return found and replace(found, converged=converged)


def _slowed_if_cheap(form: Form, cap: PoleCap, found: SearchResult, slow: Models) -> SearchResult:
    """Refit a model under the cap, and return the result unless its error is over 2% higher.

    `slow` holds further starts, which meet the cap already.
    """
    request, order, limit = form.request, found.model.n, _FAST_POLE_GAIN * found.gain.value
    if request.tol and found.gain.value <= request.tol:
        limit = min(limit, request.tol / (1 + _CLOSE))  # the bound must still meet tol
    capped = copy(form)
    capped.cap = cap
    engine = _engine(capped, order, found.members, ())
    if not (begun := _begin(capped, engine, [found.model, *slow])):
        return found
    fit = begun[0]
    if fit.error > _NEARLY_POLISHED * found.gain.value:
        fit = engine.advance(fit, SCREEN[1:], deadline=request.deadline)
    if fit.error > _NEARLY_POLISHED * limit:
        return found
    fit = engine.advance(fit, POLISH[:2], deadline=request.deadline)
    other = _certified(capped, order, found.members, fit, _CERTIFY_ROUNDS)
    return other if other and other.gain.value <= limit else found


def _begin(form: Form, engine: Engine, starts: Sequence[Realization]) -> list[Fit]:
    """Measure the starts, and return the stable ones without repeats, best first.

    A start with a pole beyond the cap is also tried with that pole slowed.
    """
    starts = [start for start in starts if start.is_finite()]
    if (cap := form.cap) is not None:
        starts += [form.tidy(form.slowed(s, cap)) for s in starts if not cap.holds(s)]
    fits = _ranked([fit for fit in map(engine.begin, starts) if fit is not None])
    errors = [0.0, *(fit.error for fit in fits)]
    return [
        fit
        for before, fit in zip(errors, fits, strict=False)
        if fit is fits[0] or not abs(fit.error - before) <= _SAME * before
    ]


def _screened(
    request: Request, engine: Engine, fits: list[Fit], to_beat: float = np.inf
) -> list[Fit]:
    """Give each start a quick fit, and return the results, best first.

    If there are many, those that are far worse than the best, or than `to_beat`, are dropped after
    the first power.
    """

    def advanced(fits: list[Fit], powers: Sequence[float]) -> list[Fit]:
        advance = partial(engine.advance, powers=powers, deadline=request.deadline)
        return _ranked(parallel_map(advance, fits, request.n_jobs))

    if len(fits) <= _MIN_SURVIVORS:
        return advanced(fits, SCREEN)
    fits = advanced(fits, SCREEN[:1])
    cut = _DROP_FACTOR * min(to_beat, fits[0].error)
    survivors = max(_MIN_SURVIVORS, sum(fit.error <= cut for fit in fits))
    return advanced(fits[:survivors], SCREEN[1:])


def _ranked(fits: Sequence[Fit]) -> list[Fit]:
    return sorted(fits, key=lambda fit: fit.error)


def _finalists(fits: Sequence[Fit], count: int) -> list[Fit]:
    """Return the best fit, and close runners-up that seem to lie in other local minima."""
    chosen = list(fits[:1])
    for fit in fits[1:]:
        distinct = fit.error > _DISTINCT * chosen[-1].error or np.isinf(fit.error)
        if len(chosen) < count and distinct and fit.error <= _RUNNER_UP * chosen[0].error:
            chosen.append(fit)
    return chosen


def _certified(
    form: Form, order: int, members: Sequence[Member], fit: Fit, rounds: int
) -> SearchResult | None:
    """Have the plant measure a fit, and refit it while that finds a missed peak or member.

    Returns the best of at most `rounds` models, or None if the first fails a test.
    """
    found: SearchResult | None = None
    history: tuple[float, ...] = ()
    peaks: list[float] = []
    for remaining in reversed(range(rounds)):
        if fit.model is None:
            break
        model = form.tidy(fit.model)
        if (gain := form.certify(model, members)) is None:
            break
        tick(gain.value)
        history = history or tuple(error for error in fit.history if error > gain.value)
        if found is None or gain.value < found.gain.value:
            history += (gain.value,)
            found = SearchResult(model, gain, history, members=members, seen=fit.error)
        missed = gain.value > fit.error * (1 + _CLOSE)
        if not (missed and remaining and form.request.time_left > 0):
            break
        members, peaks = _including(members, gain.worst), [*peaks, *filter(None, [gain.omega])]
        engine = _engine(form, order, members, peaks)
        again = engine.begin(fit.model)
        if again is None or again.error <= fit.error * (1 + _CLOSE / 2):
            break  # a member is unstable, or the gap is the targets' own inaccuracy
        powers = POLISH if again.error < _NEARLY_POLISHED * fit.error else SCREEN[1:] + POLISH
        fit = engine.advance(again, powers, deadline=form.request.deadline)
    return found


def remedies(request: Request) -> list[str]:
    """Return the changes of options that might help a call that has found no model."""
    found = [f"drop {name}" for name in ("match_dc", "keep_feedthrough") if getattr(request, name)]
    if request.fastest:
        found.append("raise fastest")
    if request.time_left <= 0:
        found.append("allow a longer time_limit")
    return found
