"""Dead time at the inputs and outputs: adding it to a system, and recognising it in one.

A delay that lies on no loop of the signal-flow graph moves no pole, and only shifts signals in
time. The functions here read only which entries of the matrices are zero, so their answers need no
tolerance, except that two sums of delays count as equal if they agree to rounding error.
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
        """Return diag(exp(-s outputs)) G(s) diag(exp(-s inputs)), in the states of G = `model`."""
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
    """Return a rational G0 and dead times such that the system is `times.around(G0)`, or None.

    G0 has the states of the system. The factors exist if each signal can be given a time of arrival
    such that every nonzero entry links two signals whose times differ by its delay. A system
    without delay has dead times of zero.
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
    """Return dead times with outputs[i] + inputs[j] = delays[i, j] wherever `used`, or None."""
    p, m = delays.shape
    i, j = np.nonzero(used)
    return _dead_times(np.column_stack([j, m + i, delays[i, j]]), 0, m, p)


def _dead_times(edges: Array, n: int, m: int, p: int) -> DeadTimes | None:
    """Return the dead times that a graph implies, or None if its delays are inconsistent.

    The nodes are the n states, the m inputs and the p outputs, in that order, and each row of
    `edges` is (source, target, delay). A breadth-first search gives each node a `clock`, and every
    edge is then checked against the clocks of its two ends.
    """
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
    """Return which signal (column) drives which (row), among the states, inputs and outputs."""
    n, m = part.n, part.m
    links = np.insert(pack(part) != 0, [n] * m, False, axis=0)
    return np.pad(links, ((0, 0), (0, part.p)))


def _signal_flow_graph(model: Realization) -> csr_array:
    """Return the union of the `_links` of the undelayed part and of every delayed term."""
    return csr_array(reduce(np.logical_or, map(_links, (model.undelayed, *model.terms))))


def connected_entries(model: Realization) -> Array:
    """Return for each output (row) and input (column) whether a path leads from input to output."""
    inputs = model.n + np.arange(model.m)
    steps = csgraph.dijkstra(_signal_flow_graph(model).T, indices=inputs, unweighted=True)
    return np.isfinite(steps[:, model.n + model.m :]).T


def _live(model: Realization) -> Array:
    """Return a mask of the states, inputs and outputs on some path from an input to an output."""
    links = _signal_flow_graph(model)
    inputs, outputs = np.split(np.arange(model.n, links.shape[0]), [model.m])
    reached, seen = (
        np.isfinite(csgraph.dijkstra(graph, indices=ends, unweighted=True, min_only=True))
        for graph, ends in ((links.T, inputs), (links, outputs))
    )
    return reached & seen


def connected(model: Realization) -> Realization:
    """Return the system without the states that lie on no path from an input to an output."""
    return model.take(np.flatnonzero(_live(model)[: model.n]))


def loops(model: Realization) -> Realization:
    """Return a system with the same characteristic roots, and only the delays that affect them.

    The determinant of a block-triangular matrix depends on its diagonal blocks alone. So an entry
    of Ad is kept only if it links two states of one strongly connected component.
    """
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
