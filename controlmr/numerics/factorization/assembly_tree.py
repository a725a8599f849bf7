"""Symbolic analysis for the multifrontal method: the elimination tree, merged into dense fronts.

In the elimination tree, the parent of row j is the first later row that column j of the factor L
touches. Eliminating a row changes only its ancestors. Rows that follow each other in the tree have
nearly the same pattern, so they are merged into one front, which dense BLAS can eliminate. See Liu,
"The multifrontal method for sparse matrix solution: theory and practice", SIAM Review 34 (1992).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from ..realization import Array
from ..running import tick

_LEAF = 96  # a subtree of this many rows is one front: its zeros cost less than Python's overhead
_WIDEST = 512  # pivots of one front: enough for full speed in BLAS, and Ctrl-C waits for one only


@dataclass(frozen=True, eq=False)
class Front:
    """A group of rows that are eliminated together, as one dense matrix.

    The front eliminates the rows from `start` up to `end`, and updates the later rows `boundary`.
    It has this many `children`, whose updates are on top of the stack when its turn comes.
    """

    start: int
    end: int
    boundary: Array
    children: int


class AssemblyTree:
    """The fronts of a symmetric pattern, in an order in which they can be eliminated.

    Parameters
    ----------
    graph : sparse matrix
        The pattern, without its diagonal.
    order : ndarray
        An ordering of the rows that keeps the factor sparse.

    Attributes
    ----------
    fronts : list of Front
        Each follows its children. They number the rows as the attribute `order` lists them.
    factor_entries, working_entries : int
        How many numbers the factor holds, and the most that the stack of updates holds beside it.
    """

    def __init__(self, graph: Any, order: Array) -> None:
        parents = _elimination_tree(graph[order][:, order])
        labels, children = _postorder(*_amalgamated(parents))
        self.order = order[np.argsort(labels, kind="stable")]
        upper = sparse.triu(graph[self.order][:, self.order], format="csr")
        self.fronts: list[Front] = []
        self.factor_entries = self.working_entries = 0
        stack: list[Array] = []
        start = 0
        for end, count in zip(np.cumsum(np.bincount(labels)).tolist(), children, strict=True):
            own = upper.indices[upper.indptr[start] : upper.indptr[end]]
            held = sum(len(rows) ** 2 for rows in stack)
            rows = np.unique(np.concatenate([own, *(stack.pop() for _ in range(count))]))
            stack.append(boundary := rows[rows >= end].astype(np.intp))
            self.fronts.append(Front(start, end, boundary, count))
            size = end - start + len(boundary)
            self.factor_entries += (end - start) * size
            self.working_entries = max(self.working_entries, held + 2 * size**2)
            start = end
        tick()


def _elimination_tree(graph: Any) -> list[int]:
    """Return each row's parent in the elimination tree, or the number of rows for a root.

    Give each edge the later of its two rows as its weight. A minimum spanning tree then joins the
    same components in the same order as the whole graph does, so only its edges need to be visited.
    """
    n = graph.shape[0]
    lower = sparse.tril(graph, -1, format="coo")
    edges = minimum_spanning_tree(sparse.csr_array((1.0 * lower.row, lower.coords), (n, n))).tocoo()
    first, last = np.sort([edges.row, edges.col], axis=0)[:, np.argsort(edges.data)]
    parents, ancestors = [n] * n, list(range(n))
    for row, parent in zip(first.tolist(), last.tolist(), strict=True):
        while (above := ancestors[row]) != row:
            ancestors[row], row = parent, above
        if row != parent:
            parents[row] = ancestors[row] = parent
    return parents


def _amalgamated(parents: list[int]) -> tuple[list[int], list[int]]:
    """Merge the rows into fronts, and return each row's front and each front's parent.

    A front is either a chain of the tree, which is what nested dissection makes of a separator, or
    a few small subtrees. Front 0 is an empty one above the roots.
    """
    n = len(parents)
    sizes, branches = [1] * n + [_LEAF + 1], [0] * n + [2]
    for row, parent in enumerate(parents):
        sizes[parent] += sizes[row]
        branches[parent] += sizes[row] > _LEAF
    labels, above, widths = [0] * (n + 1), [0], [0]
    leaves: dict[int, int] = {}
    for row in reversed(range(n)):
        parent = parents[row]
        label = labels[parent]
        if sizes[parent] <= _LEAF:
            labels[row] = label
            continue
        if small := sizes[row] <= _LEAF:
            joined = leaves.get(label, 0)
            fits = joined and widths[joined] + sizes[row] <= _LEAF
        else:
            joined, fits = label, branches[parent] == 1 and widths[label] < _WIDEST
        if not fits:
            joined = len(above)
            above.append(label)
            widths.append(0)
        if small:
            leaves[label] = joined
        labels[row] = joined
        widths[joined] += sizes[row] if small else 1
    return labels[:n], above


def _postorder(labels: list[int], above: list[int]) -> tuple[Array, list[int]]:
    """Renumber the fronts so that each follows its subtree. Also return their child counts."""
    children: list[list[int]] = [[] for _ in above]
    for front, parent in enumerate(above[1:], 1):
        children[parent].append(front)
    visited, waiting = [], list(children[0])
    while waiting:
        visited.append(front := waiting.pop())
        waiting += children[front]
    visited.reverse()
    places = np.zeros(len(above), int)
    places[visited] = np.arange(len(visited))
    return places[labels], [len(children[front]) for front in visited]
