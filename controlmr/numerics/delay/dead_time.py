"""Dead time at the inputs and outputs: putting it round a system, and finding it there.

A delay that lies on no loop moves no pole. It only shifts signals in time.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np
from scipy.sparse import csgraph, csr_array

from ..realization import SAME_DELAY, Array, Realization, pack


@dataclass(frozen=True, eq=False)
class DeadTimes:
    """A dead time for each input and each output; in discrete time, in samples."""

    inputs: Array
    outputs: Array

    def around(self, model: Realization) -> Realization:
        """diag(exp(-s outputs)) G(s) diag(exp(-s inputs)), in the states of G."""
        none = Realization(0 * model.A, 0 * model.B, 0 * model.C, 0 * model.D, model.dt)
        outputs = self.outputs[:, None]
        added = {"A": np.zeros(1), "B": self.inputs, "C": outputs, "D": outputs + self.inputs}
        terms, delays = [], []
        for (delay, part), (name, times) in product(model.parts, added.items()):
            M = getattr(part, name)
            for d in np.unique(np.broadcast_to(times, M.shape)[M != 0]):
                terms.append(replace(none, **{name: M * (times == d)}))
                delays.append(delay + d)
        return none.with_terms(terms, delays).merged()


def factor_dead_time(model: Realization) -> tuple[Realization, DeadTimes] | None:
    """The rational G0 and the dead times with `times.around(G0)` equal to the system, or None.

    G0 has the system's states. The test is exact, since it reads only which entries are zero:
    every path from one input to one output must take the same time. A system without delay has
    dead times of zero.
    """
    model = model.merged()
    if loops(model).delays:
        return None
    n, m, live = model.n, model.m, _live(model)
    edges = []
    for delay, part in model.parts:
        target, source = np.nonzero(_links(part) & live & live[:, None])
        edges.append(np.column_stack([source, target, np.full(len(source), delay)]))
    times = _dead_times(np.vstack(edges), n, m, model.p)
    return None if times is None else (model.at_zero_delay(), times)


def factor_entries(delays: Array, used: Array) -> DeadTimes | None:
    """The dead times that add up to `delays[i, j]` in every entry that is used, or None."""
    p, m = delays.shape
    i, j = np.nonzero(used)
    return _dead_times(np.column_stack([j, m + i, delays[i, j]]), 0, m, p)


def _dead_times(edges: Array, n: int, m: int, p: int) -> DeadTimes | None:
    """From edges (source, target, delay) among the states, inputs and outputs, in that order."""
    size = n + m + p
    (source, target), delay = edges[:, :2].T.astype(int), edges[:, 2]
    lag = np.full((size, size), np.nan)
    lag[source, target], lag[target, source] = delay, -delay
    graph, clock = csr_array(np.isfinite(lag)), np.full(size, np.nan)
    kind = np.repeat([0, 1, 2], [n, m, p])
    rounding = 8 * SAME_DELAY * delay.max(initial=0.0)
    for root in range(size):
        if np.isnan(clock[root]):
            nodes, parents = csgraph.breadth_first_order(graph, root)
            clock[root] = 0.0
            for node in nodes[1:]:
                clock[node] = clock[parents[node]] + lag[parents[node], node]
            # Time 0 lies between the last input and the first output; at the first state if it can.
            last = clock[nodes[kind[nodes] == 1]].max(initial=-np.inf)
            first = clock[nodes[kind[nodes] == 2]].min(initial=np.inf)
            if last > first + rounding:
                return None
            if len(nodes) > 1:
                clock[nodes] -= np.clip(0.0 if root < n else np.inf, last, first)
    if (np.abs(clock[target] - clock[source] - delay) > rounding).any():
        return None
    times = np.where(np.abs(clock) > rounding, np.abs(clock), 0.0)
    return DeadTimes(times[kind == 1], times[kind == 2])


def _links(part: Realization) -> Array:
    """Whether a signal (column) drives another (row), among the states, inputs and outputs."""
    n, m = part.n, part.m
    links = np.insert(pack(part) != 0, [n] * m, False, axis=0)
    return np.pad(links, ((0, 0), (0, part.p)))


def _signal_flow_graph(model: Realization) -> csr_array:
    return csr_array(reduce(np.logical_or, map(_links, (model.undelayed, *model.terms))))


def connected_entries(model: Realization) -> Array:
    """For each output (row) and input, whether some path leads from the one to the other."""
    inputs = model.n + np.arange(model.m)
    steps = csgraph.dijkstra(_signal_flow_graph(model).T, indices=inputs, unweighted=True)
    return np.isfinite(steps[:, model.n + model.m :]).T


def _live(model: Realization) -> Array:
    """Which states, inputs and outputs lie on a path from an input to an output."""
    links = _signal_flow_graph(model)
    inputs, outputs = np.split(np.arange(model.n, links.shape[0]), [model.m])
    reached, seen = (
        np.isfinite(csgraph.dijkstra(graph, indices=ends, unweighted=True, min_only=True))
        for graph, ends in ((links.T, inputs), (links, outputs))
    )
    return reached & seen


def connected(model: Realization) -> Realization:
    """The system without the states that lie on no path from an input to an output."""
    return model.take(np.flatnonzero(_live(model)[: model.n]))


def loops(model: Realization) -> Realization:
    """A system with the same characteristic roots, and only those delayed terms that move them."""
    terms = {0.0: model.A}
    for delay, Ad in zip(model.delays, model.Ad, strict=True):
        terms[delay] = terms.get(delay, 0) + Ad
    links, A = np.any(list(terms.values()), axis=0), terms.pop(0.0)
    if any(Ad.any() for Ad in terms.values()) and not links.all():
        group = csgraph.connected_components(csr_array(links), connection="strong")[1]
        terms = {delay: Ad * (group == group[:, None]) for delay, Ad in terms.items()}
    terms = {delay: Ad for delay, Ad in terms.items() if Ad.any()}
    Cd = (0 * model.C,) * len(terms)
    return replace(model.at_zero_delay(), A=A, Ad=tuple(terms.values()), Cd=Cd, delays=tuple(terms))
