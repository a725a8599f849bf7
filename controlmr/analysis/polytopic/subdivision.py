"""Bounds on the norms of a stable polytope, by branch and bound over frequency and weights.

The weights are the convex coefficients of the vertices, and a cell is a convex part of their range.
A box is an interval of frequency times a cell. On each box, an enclosure gives an affine function L
of the frequency and the weights, and a number `slack`, such that

    |G - L|_F <= slack    throughout the box.

Any norm of L is convex, so it is largest at a corner of the box. The boxes always cover the band
and the polytope, so the bounds below hold whenever the search stops. The enclosure also gives a
number tail(W) with |G(jw) - D|_F <= tail(W) W / w, for every member and all w >= W.

H-infinity: the peak gain is at most the largest |L| + slack at a corner of any box. Above the last
interval, which ends at W, it is at most tail(W) + the largest |D|.

H2: (|L|_F + slack)^2 is convex in the frequency, so the trapezoidal rule overestimates its integral
over an interval. The sum over the intervals is convex in the weights, so it is largest at a corner
of the cell. Above W the response is at most tail(W) W / w, which adds tail(W)^2 W / pi to the
squared norm. D must then be 0.

- Proved: the enclosures, the two arguments from convexity, and the tails.
- First order: `ModalEnclosure` counts rounding in its slack. `ResponseEnclosure` does not.
- Assumed: the rounding error of `ResponseEnclosure` is covered by `_ALLOWANCE`, and by the amount
  by which its slack exceeds the true remainder.
"""

from __future__ import annotations

import heapq
from itertools import count

import numpy as np

from ...numerics.bands import Band, intervals
from ...numerics.frequency.grids import pole_grid, steps
from ...numerics.frequency.response import gains
from ...numerics.poles.split import schur_poles
from ...numerics.polytopic.enclosure import BoxEnclosures, ResponseEnclosure
from ...numerics.polytopic.modal_enclosure import ModalEnclosure
from ...numerics.realization import Array

# The bound rests on these constants.
_ALLOWANCE = 1 + 1e-6  # the factor on a bound that covers the rounding of its terms

# These constants tune speed or accuracy. No guarantee rests on them.
# Subdivision stops once the bound is within this fraction of a value that is attained.
_HINF_GAP, _H2_GAP = 1e-3, 1e-2
_EFFORT = 4.0  # the work that is allowed, in the units of `ResponseEnclosure.cost`
_PATIENCE = 6  # a large polytope gets this many times as much, while its bound is loose
LOOSE = 1.05  # a bound above this many times the largest value found is worth more work


def subdivide(
    enclosure: ResponseEnclosure, p: float, band: Band | None, value: float
) -> tuple[float, Array | None]:
    """Bound a norm of a polytope whose members are all stable.

    Parameters
    ----------
    enclosure : ResponseEnclosure
        Encloses the response of the polytope, and counts the work.
    p : float
        The norm, 2 or infinity.
    band : Band or None
        The frequencies that count.
    value : float
        The largest norm known. The search stops when the bound is close to it.

    Returns
    -------
    bound : float
        The bound, which is infinite if the work runs out before every box is enclosed.
    weights : ndarray or None
        The weights of a member whose norm exceeds `value`, if one turns up.
    """
    ends, tail = _first_intervals(enclosure, p, band, value)
    budget = _EFFORT * (_PATIENCE if isinstance(enclosure, ModalEnclosure) else 1)
    if len(ends) * len(enclosure.partition.cells) * enclosure.cost > budget / 2:
        return np.inf, None
    try:
        bound, point = (_h2_bound if p == 2 else _hinf_bound)(enclosure, ends, tail, value, budget)
    except np.linalg.LinAlgError:  # a pole lies on a sample
        return np.inf, None
    return bound * _ALLOWANCE, None if point is None else enclosure.partition.weights(point)


def avoids_axis(enclosure: ResponseEnclosure) -> bool:
    """Return whether it is proved that no member has a pole on the frequency axis.

    An enclosure is finite only if sI - A is regular throughout its box.
    """
    return subdivide(enclosure, np.inf, None, 1e150)[0] < np.inf


def _first_intervals(
    enclosure: ResponseEnclosure, p: float, band: Band | None, value: float
) -> tuple[Array, float]:
    """Return the first finite intervals, as rows (low, high), and a bound on the norm above them.

    Intervals are appended until that tail is negligible beside `value`.
    """
    polytope = enclosure.polytope
    grid = pole_grid(schur_poles(polytope.centre.schur[0]), polytope.dt, band, 2.0)
    ends = np.stack(steps(grid, intervals(band, polytope.centre.top_frequency)), axis=1)
    if np.isfinite(grid[-1]):
        return ends, 0.0
    top = grid[-2]
    for _ in range(30):
        ends, top = np.vstack([ends, [top, 3 * top]]), 3 * top
        tail = enclosure.tail(top) * (np.sqrt(top / np.pi) if p == 2 else 1.0)
        if tail <= value * (np.sqrt(_H2_GAP) if p == 2 else _HINF_GAP) / 2:
            break
    n = polytope.n
    return ends, tail + float(gains(polytope.K[:, n:, n:]).max())


def _out_of_work(enclosure: ResponseEnclosure, budget: float, bound: float, value: float) -> bool:
    """Return whether to stop. A bound that is still loose may use the whole `budget`."""
    return enclosure.work >= (_EFFORT if bound <= LOOSE * value else budget)


def _halved(ends: Array) -> Array:
    """Return the lower halves of the intervals, followed by the upper halves."""
    middle = ends.mean(axis=1)
    return np.concatenate([np.c_[ends[:, 0], middle], np.c_[middle, ends[:, 1]]])


def _hinf_bound(
    enclosure: ResponseEnclosure, ends: Array, tail: float, value: float, budget: float
) -> tuple[float, Array | None]:
    """Return a bound on the peak gain, and the point of any member that beats `value`.

    The boxes with the highest bounds are halved, in the direction that reduces their slack most. A
    box whose bound is within the gap of `value` is dropped, so the result is never below that
    level.
    """
    partition, best = enclosure.partition, None
    cells = np.repeat(partition.cells, len(ends), axis=0)
    ends = np.tile(ends, (len(partition.cells), 1))
    # For each open box: its interval, its cell, its bound, and its cut, where 0 is the frequency.
    waiting = [ends[:0], cells[:0], np.zeros(0), np.zeros(0, int)]
    batch = max(8, int(_EFFORT / enclosure.cost) // 60)
    while True:
        boxes = enclosure(ends, cells)
        shape = boxes.corners.shape
        vertex_gains = gains(boxes.corners.reshape(-1, *shape[3:])).reshape(shape[:3]).max(axis=1)
        lower = vertex_gains - boxes.slack[:, None]
        if lower.max() > value:
            value, best = float(lower.max()), cells[np.unravel_index(lower.argmax(), lower.shape)]
        upper = vertex_gains.max(axis=1) + boxes.slack
        fresh = ends, cells, upper, boxes.sensitivities.argmax(axis=1)
        waiting = [np.concatenate(pair) for pair in zip(waiting, fresh, strict=True)]
        too_high = (waiting[2] > value * (1 + _HINF_GAP)).sum()
        ranking = np.argsort(-waiting[2], kind="stable")[:too_high]
        if not len(ranking) or _out_of_work(enclosure, budget, waiting[2].max(), value):
            return max(value * (1 + _HINF_GAP), waiting[2].max(), tail), best
        ends, cells, _, branch = (part[ranking[:batch]] for part in waiting)
        waiting = [part[ranking[batch:]] for part in waiting]
        cut = branch > 0
        ends = np.concatenate([_halved(ends[~cut]), ends[cut], ends[cut]])
        cells = np.concatenate(
            [cells[~cut], cells[~cut], partition.halve(cells[cut], branch[cut] - 1)]
        )


def _h2_bound(
    enclosure: ResponseEnclosure, ends: Array, tail: float, value: float, budget: float
) -> tuple[float, Array | None]:
    """Return a bound on the H2 norm, and the point of any member that beats `value`.

    Each cell has its own intervals of frequency. The cell with the highest bound is refined, by
    halving either some of its intervals or the cell itself. Only the intervals that leave most of
    the gap between its upper and lower bounds are enclosed afresh. The others keep their
    enclosures, which hold on any part of their box. The lower bound is the midpoint rule, which
    underestimates the integral of a convex function.
    """
    partition, best, tie = enclosure.partition, None, count()
    waiting: list[tuple[float, int, Array, Array, BoxEnclosures, Array]] = []

    def enclosed(ends: Array, cell: Array) -> BoxEnclosures:
        return enclosure(ends, np.broadcast_to(cell, (len(ends), *cell.shape)))

    fresh = [(ends, cell, enclosed(ends, cell)) for cell in partition.cells]
    while True:
        for ends, cell, boxes in fresh:
            enclosure.work += 1e-3 + 2e-7 * boxes.corners.size  # which limits the memory too
            weights = np.diff(ends)[:, 0] * (enclosure.polytope.dt or 1.0) / np.pi
            slack = boxes.slack[:, None]
            sizes = np.linalg.norm(boxes.corners, axis=(3, 4))
            upper = ((sizes + slack[..., None]) ** 2).mean(axis=1)
            lower = (np.linalg.norm(boxes.corners.mean(axis=1), axis=(2, 3)) - slack).clip(0) ** 2
            if (attained := np.sqrt(weights @ lower)).max() > value:
                value, best = float(attained.max()), cell[attained.argmax()]
            gaps = weights * (upper - lower).max(axis=1)
            gaps = np.isinf(gaps) if np.isinf(gaps).any() else gaps
            bound = float(np.sqrt((weights @ upper).max() + tail**2))
            shares = boxes.sensitivities / boxes.sensitivities.max(axis=1, keepdims=True)
            shares = np.nan_to_num(gaps[:, None] * shares)
            heapq.heappush(waiting, (-bound, next(tie), ends, cell, boxes, shares))
        negated, _, ends, cell, boxes, shares = heapq.heappop(waiting)
        if -negated <= value * (1 + _H2_GAP) or _out_of_work(enclosure, budget, -negated, value):
            return max(-negated, value * (1 + _H2_GAP)), best
        branch = shares.sum(axis=0).argmax()
        coarse = shares[:, branch] >= shares[:, branch].mean() / 2
        corners = boxes.corners[None, ~coarse]
        if branch:
            cut = np.array([branch - 1])
            cells, redone = partition.halve(cell[None], cut), ends[coarse]
            corners = partition.halve(corners.swapaxes(1, 3), cut).swapaxes(1, 3)
        else:
            cells, redone = cell[None], _halved(ends[coarse])
        ends, fresh = np.concatenate([ends[~coarse], redone]), []
        for part, own in zip(cells, corners, strict=True):
            kept = BoxEnclosures(own, boxes.slack[~coarse], boxes.sensitivities[~coarse])
            fresh.append((ends, part, BoxEnclosures.joined([kept, enclosed(redone, part)])))
