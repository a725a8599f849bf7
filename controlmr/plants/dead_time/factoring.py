"""Write a system as dead times round a core: G = diag(exp(-s outputs)) G0 diag(exp(-s inputs)).

The core G0 may still have state delays or uncertainty. The factoring reads only which entries of
the matrices are zero, and subtracts delays, so it is exact but for the rounding of those
differences. `commutes` says whether the dead times can then be ignored in the error. It is the one
test here that rests on samples.
"""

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
from ...systems.conversion.convert import realize_family, signals
from ...systems.delay import DelayedSystem

# The bound rests on these constants.
# An entry of W* W below this fraction of the gains of its two channels is rounding error, and does
# not couple them.
_UNCOUPLED = 1e-12


@dataclass(frozen=True, eq=False)
class Factored:
    """A system as dead `times` round a `core`.

    The core has the system's states. They are shifted in time unless `same_states`. `side` is the
    argument of `factored`.
    """

    core: control.StateSpace
    times: DeadTimes
    same_states: bool = True
    side: str | None = None


def factored(sys: Any, side: str | None = None) -> Factored | None:
    """Factor the dead times out of a system with constant delays; None if it has none.

    With a `side`, the core must be rational, and the dead times must fit into the numerator of its
    coprime factors. For the "right" factors they are all moved to the outputs, and for the "left"
    ones to the inputs. The result is None if that cannot be done.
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
    """Take off the dead times that the matrices show, or else those that lie between states."""
    family = realize_family(sys)
    lft, (p, m) = family.lft().merged(), sys.shape
    times = _at_the_ends(lft, p, m)
    core = taken_off(lft, times)
    assert core is not None
    if core.delays and 0 in family.shape:
        if found := factor_dead_time(lft):
            return Factored(build(found[0], sys), found[1], same_states=False)
        if lft.delays_inputs and not _has_dead_time(times) and (found := _retimed(lft)):
            return Factored(build(found[0], sys), found[1], same_states=False)
    # A core with two equal delays would lose which is which when the dead times are put back.
    if not _has_dead_time(times) or (core.delays and len(set(sys.delays)) < len(sys.delays)):
        return None
    times = DeadTimes(times.inputs[:m], times.outputs[:p])
    return Factored(type(sys)._holding(family.with_lft(core), 0.0, **signals(sys)), times)


def _has_dead_time(times: DeadTimes) -> bool:
    return bool(times.inputs.any() or times.outputs.any())


def _least_delays(model: Realization) -> Array:
    """Return for each entry of [A B; C D] the shortest delay at which it is nonzero, or inf."""
    delays = [np.where(pack(part) != 0, delay, np.inf) for delay, part in model.parts]
    return np.min(delays, axis=0)


def _finite(times: Array) -> Array:
    """Replace infinite times, which belong to unconnected signals, by 0."""
    return np.where(np.isfinite(times), times, 0.0)


def _at_the_ends(lft: Realization, p: int, m: int) -> DeadTimes:
    """Return the delay that all terms of an input share, and likewise for each output.

    Only the first `m` inputs and `p` outputs get one. The others are the signals w and z of the
    uncertainty.
    """
    n, least = lft.n, _least_delays(lft)
    own = np.arange(lft.m) < m, np.arange(lft.p) < p
    # The delay of a feedthrough is the sum of both dead times. The output's part, as far as C shows
    # it, is subtracted before the input's is chosen.
    read = _finite(least[n:, :n].min(axis=1, initial=np.inf)) * own[1]
    entered = np.vstack([least[:n, n:], (least[n:, n:] - read[:, None]).clip(0)])
    inputs = _finite(entered.min(axis=0)) * own[0]
    outputs = _finite((least[n:] - np.append(np.zeros(n), inputs)).min(axis=1)) * own[1]
    return DeadTimes(inputs, outputs)


def _retimed(model: Realization) -> tuple[Realization, DeadTimes] | None:
    """Move dead time from between the states to the outputs, as in a closed loop; or return None.

    Each state is shifted in time by the shortest delay with which an input reaches it. That leaves
    the total delay round every loop unchanged. The result is None if it would have more distinct
    delays.
    """
    n, m = model.n, model.m
    lags = np.full((n + m + model.p,) * 2, np.inf)
    lags[: n + m, np.r_[:n, n + m : len(lags)]] = _least_delays(model).T
    graph = csgraph.csgraph_from_dense(lags, null_value=np.inf)
    arrivals = csgraph.dijkstra(graph, indices=np.arange(n, n + m))
    inputs = _finite(arrivals[:, n + m :].min(axis=1))
    clocks = _finite((arrivals - inputs[:, None]).min(axis=0))
    times = DeadTimes(inputs, clocks[n + m :])
    core = taken_off(model, times, clocks[:n]) if _has_dead_time(times) else None
    return (core, times) if core and len(core.delays) <= len(model.delays) else None


def taken_off(
    model: Realization, times: DeadTimes, clocks: Array | None = None
) -> Realization | None:
    """Return the core G0 for which `times.around(G0)` is the system, or None if it is not causal.

    With `clocks`, each state of the core runs that much earlier than the system's.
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
    """Return whether the weighted error is the same with the dead times as without them.

    For an output weight W and dead times T, the norm of W T E equals that of W E if T commutes with
    W* W. That is so if W* W couples no two channels whose dead times differ, which is checked on a
    grid that resolves the weight. The weight of a relative error need not be checked, since it
    contains the inverse of the plant's dead times.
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
