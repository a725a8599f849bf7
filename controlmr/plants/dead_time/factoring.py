"""A system as dead times round a core."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import control
import numpy as np
from scipy.sparse import csgraph

from ...fitting.measure import Measure
from ...numerics.delay.dead_time import DeadTimes, factor_dead_time
from ...numerics.delay.sampling import response_grid
from ...numerics.realization import SAME_DELAY, Array, Realization, pack, unpack
from ...systems.build import build
from ...systems.convert import realize_family, signals
from ...systems.delay import DelayedSystem

_UNCOUPLED = 1e-12  # of the gains of two channels: a weight couples them only by rounding


@dataclass(frozen=True, eq=False)
class Factored:
    """The `core` has the system's states, though shifted in time unless `same_states`."""

    core: control.StateSpace
    times: DeadTimes
    same_states: bool = True
    side: str | None = None


def factored(sys: Any, side: str | None = None) -> Factored | None:
    """The dead times of a system with constant delays, and what is left; None if it has none.

    With a `side` they must fit into the numerator of a rational core's "right" coprime factors,
    which takes those of the outputs, or of its "left" ones.
    """
    found = _factored(sys) if getattr(sys, "delays", ()) and not sys.delay_rate else None
    if found is None or side is None:
        return found
    inputs, outputs = found.times.inputs, found.times.outputs
    if isinstance(found.core, DelayedSystem) or np.ptp(inputs if side == "right" else outputs):
        return None
    moved = inputs[0] if side == "right" else -outputs[0]
    times = DeadTimes(inputs - moved, outputs + moved)
    return Factored(found.core, times, found.same_states and not moved, side)


def _factored(sys: Any) -> Factored | None:
    family = realize_family(sys)
    wide, (p, m) = family.lft().merged(), sys.shape
    times = _at_the_ends(wide, p, m)
    core = taken_off(wide, times)
    assert core is not None
    if core.delays and 0 in family.shape:
        if found := factor_dead_time(wide):
            return Factored(build(found[0], sys), found[1], same_states=False)
        if wide.delays_inputs and not _any(times) and (found := _retimed(wide)):
            return Factored(build(found[0], sys), found[1], same_states=False)
    # A core with two equal delays would lose which is which when the dead times are put back.
    if not _any(times) or (core.delays and len(set(sys.delays)) < len(sys.delays)):
        return None
    times = DeadTimes(times.inputs[:m], times.outputs[:p])
    return Factored(type(sys)._holding(family.with_lft(core), 0.0, **signals(sys)), times)


def _any(times: DeadTimes) -> bool:
    return bool(times.inputs.any() or times.outputs.any())


def _least_delays(model: Realization) -> Array:
    """For each entry of [A B; C D], the least delay at which it is not zero; else infinity."""
    delays = [np.where(pack(part) != 0, delay, np.inf) for delay, part in model.parts]
    return np.min(delays, axis=0)


def _finite(times: Array) -> Array:
    return np.where(np.isfinite(times), times, 0.0)


def _at_the_ends(wide: Realization, p: int, m: int) -> DeadTimes:
    """The delay that all terms of each of the first m inputs share, and then of p outputs."""
    n, least = wide.n, _least_delays(wide)
    own = np.arange(wide.m) < m, np.arange(wide.p) < p
    # A feedthrough has both dead times. It goes to the output if only that has one in the states.
    read = _finite(least[n:, :n].min(axis=1, initial=np.inf)) * own[1]
    entered = np.vstack([least[:n, n:], (least[n:, n:] - read[:, None]).clip(0)])
    inputs = _finite(entered.min(axis=0)) * own[0]
    outputs = _finite((least[n:] - np.append(np.zeros(n), inputs)).min(axis=1)) * own[1]
    return DeadTimes(inputs, outputs)


def _retimed(model: Realization) -> tuple[Realization, DeadTimes] | None:
    """Dead time that lies inside, as in a closed loop: each state runs on a clock of its own.

    The delay round every loop stays the same. None if that would take more delays.
    """
    n, m = model.n, model.m
    lags = np.full((n + m + model.p,) * 2, np.inf)
    lags[: n + m, np.r_[:n, n + m : len(lags)]] = _least_delays(model).T
    graph = csgraph.csgraph_from_dense(lags, null_value=np.inf)
    arrivals = csgraph.dijkstra(graph, indices=np.arange(n, n + m))
    inputs = _finite(arrivals[:, n + m :].min(axis=1))
    clocks = _finite((arrivals - inputs[:, None]).min(axis=0))
    times = DeadTimes(inputs, clocks[n + m :])
    core = taken_off(model, times, clocks[:n]) if _any(times) else None
    return (core, times) if core and len(core.delays) <= len(model.delays) else None


def taken_off(
    model: Realization, times: DeadTimes, clocks: Array | None = None
) -> Realization | None:
    """The inverse of `times.around`; None if the system lacks some of these dead times.

    With `clocks`, each state of the result runs so much ahead of the system's.
    """
    clocks = np.zeros(model.n) if clocks is None else clocks
    shifts = np.append(clocks, -times.inputs) - np.append(clocks, times.outputs)[:, None]
    rounding = 8 * SAME_DELAY * max(model.delays, default=0.0)
    sums = {0.0: np.zeros(shifts.shape)}
    for delay, part in model.parts:
        K = pack(part)
        for shift in np.unique(shifts[K != 0]):
            rest = next((d for d in sums if abs(d - delay - shift) <= rounding), delay + shift)
            sums[rest] = sums.get(rest, 0) + K * (shifts == shift)
    delays = sorted(sums)
    if delays[0] < 0:
        return None
    first, *terms = (unpack(sums[delay], model.undelayed) for delay in delays)
    return first.with_terms(terms, delays[1:])


def commutes(measure: Measure, times: DeadTimes) -> bool:
    """Whether the dead times leave the error as it is: no weight mixes channels where they differ.

    A relative error passes, since the plant's own gain turns with its dead times.
    """
    given = measure.asked or measure
    right = given.right.transpose() if given.right else None
    for weight, lags in ((given.left, times.outputs), (right, times.inputs)):
        if weight and np.ptp(lags):
            W = weight.response(response_grid(weight))
            overlap, sizes = np.abs(W.conj().swapaxes(1, 2) @ W), np.linalg.norm(W, axis=1)
            mixed = overlap > _UNCOUPLED * sizes[:, :, None] * sizes[:, None]
            if (mixed & (lags != lags[:, None])).any():
                return False
    return True
