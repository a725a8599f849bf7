"""The ordering of a sparse symmetric matrix by nested dissection, which keeps its factor sparse.

A separator is a set of rows without which the graph falls into two parts. If its rows are
eliminated last, the factor has no entry between those parts. Each part is ordered in the same way.
METIS finds the shortest separators. Without it, they are levels of a breadth-first search.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from ..realization import Array
from ..running import tick

_LEAF = 96  # rows that are left in any order, since they become one dense front


def metis() -> Any:
    """Return the module pymetis, or None if it is not installed."""
    try:
        import pymetis
    except ImportError:
        return None
    return pymetis


def nested_dissection(graph: Any) -> Array:
    """Return the order in which to eliminate the rows of a symmetric pattern with no diagonal."""
    tick()
    if (library := metis()) is not None:
        adjacency = library.CSRAdjacency(graph.indptr, graph.indices)
        return np.asarray(library.nested_dissection(adjacency)[0])
    last_first, waiting = [], [(np.arange(graph.shape[0]), graph.astype(float))]
    while waiting:
        tick()
        rows, part = waiting.pop()
        count, labels = connected_components(part, directed=False)
        separator = _separator(part) if count == 1 else np.bincount(labels)[labels] <= _LEAF
        last_first.append(rows[separator][np.argsort(labels[separator], kind="stable")])
        for label in np.unique(labels[~separator]):
            inside = (labels == label) & ~separator
            waiting.append((rows[inside], part[inside][:, inside]))
    return np.concatenate(last_first[::-1])


def _separator(graph: Any) -> Array:
    """Return a mask of the rows that separate a connected graph.

    Each level of a breadth-first search is a separator. The best has the fewest rows for the
    product of the two parts' sizes. A few searches are tried, each from the far end of the one
    before.
    """
    n = graph.shape[0]
    best, least = np.ones(n, bool), np.inf
    levels = dijkstra(graph, indices=0, unweighted=True)
    for whole_level in (False, False, True, True):
        far = np.flatnonzero(levels == levels.max())
        sources = far if whole_level else far[np.diff(graph.indptr)[far].argmin()]
        levels = dijkstra(graph, indices=sources, unweighted=True, min_only=True).astype(int)
        sizes = np.bincount(levels)
        after = n - np.cumsum(sizes)
        with np.errstate(divide="ignore"):
            costs = sizes / ((n - after - sizes) * after)
        if costs.min() < least:
            best, least = levels == costs.argmin(), costs.min()
    return best
