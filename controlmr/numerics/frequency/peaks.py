"""Local maxima of a function of frequency, by safeguarded parabolic interpolation.

This is a search. The values that it returns are attained, but it can miss a peak that the grid does
not show.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..bands import Band
from ..realization import Array
from .grids import joined
from .response import gains


def find_peaks(
    function: Callable[[Array], Array],
    grid: Array,
    values: Array,
    band: Band,
    *,
    rounds: int,
    above: float = -np.inf,
    max_peaks: int = 200,
) -> tuple[Array, Array]:
    """Return the frequencies and heights of the highest local maxima, highest first.

    Parameters
    ----------
    function : callable
        Maps an array of frequencies to real values.
    grid, values : ndarray
        Sorted frequencies, and the function's values at them.
    band : Band
        No maximum is sought in a gap between two of its intervals.
    rounds : int
        The number of refinements, each of which at least halves the bracket of every maximum.
    above : float
        Maxima that are lower than this on the grid are left out, except for the highest.
    max_peaks : int
        The largest number of maxima to return.
    """
    linked = joined(grid, band)
    index = np.arange(len(grid))
    before, after = index - np.append(False, linked), index + np.append(linked, False)
    tops = np.flatnonzero((values >= values[before]) & (values >= values[after]))
    tops = tops[np.argsort(-values[tops], kind="stable")][:max_peaks]
    tops = tops[values[tops] >= min(above, values.max())]
    bracket = np.stack([before[tops], tops, after[tops]], axis=1)
    x, y = grid[bracket], values[bracket]
    movable = np.flatnonzero(x[:, 0] < x[:, 2])
    for _ in range(rounds):
        drop = y[movable, 1] - y[movable].min(axis=1)
        movable = movable[drop > 1e-11 * np.abs(y[movable, 1])]
        if not len(movable):
            break
        x[movable], y[movable] = _narrow(function, x[movable], y[movable])
    ranking = np.argsort(-y[:, 1], kind="stable")
    return x[ranking, 1], y[ranking, 1]


def highest_gain(
    response: Callable[[Array], Array],
    grid: Array,
    band: Band,
    rounds: int,
    share: float = 0.8,
    max_peaks: int = 200,
) -> tuple[float, float]:
    """Return the largest singular value found over the band, and its frequency.

    Parameters
    ----------
    response : callable
        Maps an array of frequencies to a stack of matrices.
    grid, band, rounds, max_peaks
        As for `find_peaks`.
    share : float
        Only the peaks that reach this fraction of the highest sample are refined.
    """

    def curve(omega: Array) -> Array:
        return gains(response(omega))

    values = curve(grid)
    above = share * values.max()
    omega, heights = find_peaks(
        curve, grid, values, band, rounds=rounds, above=above, max_peaks=max_peaks
    )
    return float(heights[0]), float(omega[0])


def _narrow(function: Callable[[Array], Array], x: Array, y: Array) -> tuple[Array, Array]:
    """Shrink brackets, given as rows of three points `x` with values `y`, highest in the middle.

    The new samples are the vertex of the parabola through the three, and the two midpoints. The
    best of all six points and its two neighbours form the next bracket.
    """
    a, b, c = x.T
    left, right = (b - a) * (y[:, 1] - y[:, 2]), (c - b) * (y[:, 1] - y[:, 0])
    total = left + right
    shift = ((c - b) * right - (b - a) * left) / np.where(total > 0, 2 * total, np.inf)
    fresh = np.stack([(a + b) / 2, b + shift, (b + c) / 2], axis=1)
    x = np.hstack([x, fresh])
    y = np.hstack([y, function(fresh.ravel()).reshape(fresh.shape)])
    rows = np.arange(len(x))
    best = y.argmax(axis=1)
    offset = x - x[rows, best][:, None]
    apart = 1e-6 * (c - a)[:, None]  # closer points differ by rounding alone
    below, beyond = offset < -apart, offset > apart
    low = np.where(below.any(axis=1), np.where(below, offset, -np.inf).argmax(axis=1), best)
    high = np.where(beyond.any(axis=1), np.where(beyond, offset, np.inf).argmin(axis=1), best)
    chosen = np.stack([low, best, high], axis=1)
    return x[rows[:, None], chosen], y[rows[:, None], chosen]
