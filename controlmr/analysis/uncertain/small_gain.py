"""Guaranteed bounds for a norm-bounded family, by the small-gain theorem with D-scalings.

Let H map (u, w) to (y, z), so that the feedback w = F z gives the member F. If at some frequency

    |diag(level^-1/2 I, d I) H diag(level^-1/2 I, I / d)| < 1    for some d > 0,

then no member has a pole there, and every member has a gain below `level` there (the main loop
theorem: Zhou, Doyle and Glover, "Robust and Optimal Control"). The band is cut into intervals on
each of which one d works. With d fixed the scaled H is an ordinary system, so `delay.peak_gain`
checks the inequality on the whole interval. The nominal system must be stable.

At an infinite level, the test over all frequencies proves robust stability. The roots move
continuously with F, and none can cross the axis.

The theorem covers complex F too, so for real F it can be loose. The range of a scalar F is then cut
into pieces, each of which is a family of its own. For a matrix F, the intervals on which the test
fails get the sharper test of `real_gain`.

- Proved: the inequality at every frequency, with the rounding allowance of `delay.peak_gain`.
- Sampled: only the choice of the level, of the intervals and of d, which no guarantee rests on.
"""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from ...numerics.bands import Band, intervals, restrict
from ...numerics.delay.sampling import krylov_surrogate, response_grid
from ...numerics.frequency.response import gains
from ...numerics.realization import Array
from ...numerics.statespace.perturbed import DScaling, Perturbed
from .. import delay
from .real_gain import best_complex_scaling, best_real_scaling, stays_below_one
from .scalar import halves
from .worst_perturbation import loop_family

# These constants tune speed or accuracy. No guarantee rests on them.
_MAX_PIECES = 64  # of the range of a scalar F, each of which needs its own proof
# The fractions by which the level of the grid is raised for the proof, tried in turn.
_MARGINS = (3e-3, 0.015, 0.04, 0.08, 0.2, 2.0)
_NEAR_ONE = 0.999  # a scaled gain above this leaves too little room for one d to cover an interval


def _loop_is_small(family: Perturbed) -> bool:
    """Return whether H22, from w to z, is stable with an H-infinity norm below 1.

    By the small-gain theorem, every member is then stable.
    """
    bound = delay.hinf_norm(loop_family(family).nominal).bound
    return bound is not None and bound < 1


def proves_stability(family: Perturbed) -> bool:
    """Return whether every member is proved stable. False does not mean that one is unstable."""
    pieces = [family]
    for _ in range(8 * _MAX_PIECES):
        if not _loop_is_small(piece := pieces.pop()):
            if not delay.is_stable(piece.nominal):
                return False
            if family.shape != (1, 1):  # no root can cross the axis if no gain is infinite
                return _ScaledTest(family, None, 0.0).stays_below(np.inf)
            pieces += halves(piece)
        if not pieces:
            return True
    return False


def gain_bound(family: Perturbed, band: Band | None, attained: float) -> float | None:
    """Return a bound on the peak gain of every member, or None. All members must be stable.

    Some member has the gain `attained`. The level is estimated on a grid, and raised until it is
    proved.
    """
    pieces = _pieces(family, band, attained)
    level = max(piece.estimate for piece in pieces)
    if 0 < level < np.inf:
        for margin in _MARGINS:
            pieces = [piece for piece in pieces if not piece.stays_below(level * (1 + margin))]
            if not pieces:
                return level * (1 + margin)
    return None


def _pieces(family: Perturbed, band: Band | None, attained: float) -> list[_ScaledTest]:
    """Return tests that cover the family: one, or for a scalar F one for each piece of its range.

    The piece with the highest estimate is halved until that is near the gain that is `attained`.
    """
    pieces = [_ScaledTest(family.equilibrated(), band, attained)]
    limit = _MAX_PIECES if family.nominal.n <= 40 else 8
    while family.shape == (1, 1):
        pieces.sort(key=lambda piece: piece.estimate)
        worst = pieces[-1].estimate
        if worst <= 1.02 * attained or len(pieces) >= (limit if np.isfinite(worst) else 8 * limit):
            break
        pieces += [_ScaledTest(half, band, attained) for half in halves(pieces.pop().family)]
    return pieces


class _ScaledTest:
    """The scaled small-gain test of one family.

    `values` has samples of a surrogate of the LFT on `grid`, which guide the proof. No level below
    the gain that is `attained` is tried.
    """

    def __init__(self, family: Perturbed, band: Band | None, attained: float) -> None:
        self.family, self.lft, self.attained = family, family.lft(), attained
        self.channels = family.nominal.p, family.nominal.m
        self.is_matrix = family.shape != (1, 1)
        self.span = intervals(band, family.nominal.top_frequency)
        self._surrogate = krylov_surrogate(self.lft)
        self._sample(response_grid(self._surrogate, band))

    def _sample(self, grid: Array) -> None:
        self.grid, self.values = grid, self._surrogate.response(grid)

    def _failing(self, H: Array, level: float) -> Array:
        """Return the samples of H at which no scaling proves the level."""
        searches = [best_complex_scaling, best_real_scaling]
        for search in searches if self.is_matrix else searches[:1]:
            if len(H):
                H = H[search(DScaling(self.channels, level).samples(H), self.channels)[1] > 1]
        return H

    @cached_property
    def estimate(self) -> float:
        """The lowest level that passes the test at every sample, found by bisection to 0.1%."""
        (p, m), H = self.channels, self.values
        if len(self._failing(H, np.inf)):
            return np.inf
        low = max(self.attained, gains(H[:, :p, :m]).max())
        level, high = 1.001 * low, np.inf
        while high > 1.0011 * low and 0 < level < np.inf:
            if len(failing := self._failing(H, level)):
                low, H = level, failing
            else:
                high = level
            level = min(2 * low, np.sqrt(low * high))
        return float(high if low else 0.0)

    def stays_below(self, level: float) -> bool:
        """Return whether the level is proved at every frequency of the band.

        An interval is split if no single d fits its samples. It is also split if the check of the
        scaled system finds a peak that the grid has missed, and that frequency joins the grid.
        """
        pending, scaling = list(self.span), partial(DScaling, self.channels, level)
        for _ in range(200):
            if not pending:
                return True
            low, high = pending.pop()
            grid = restrict(self.grid, ((low, high),))
            H = self._surrogate.response(grid)
            logs, best_gains = best_complex_scaling(scaling().samples(H), self.channels)
            if self.is_matrix and (critical := _first_run(grid, best_gains > _NEAR_ONE)):
                scaled = scaling(np.exp(logs[best_gains.argmax()])).system(self.lft)
                if not stays_below_one(scaled, self.channels, *critical):
                    return False
                pending += [(a, b) for a, b in ((low, critical[0]), (critical[1], high)) if a < b]
                continue
            if best_gains.max() >= 1:
                return False
            # Each sample has its own best d. Of these, take the one that is best on the interval.
            trials = np.append(np.quantile(logs, np.linspace(0, 1, 9)), logs[best_gains.argmax()])
            choices = [scaling(d) for d in np.exp(trials)]
            worst = [gains(choice.samples(H)).max() for choice in choices]
            cut = grid[len(grid) // 2]
            if min(worst) < 1 - (1 - best_gains.max()) / 4:
                gain = delay.peak_gain(choices[np.argmin(worst)].system(self.lft), ((low, high),))
                if gain.bound is not None and gain.bound < 1:
                    continue
                if gain.bound is None or gain.value < 1 - (gain.bound - gain.value):
                    return False
                self._sample(np.union1d(self.grid, gain.omega or 0.0))
            if not low < cut < high:
                cut = (low + high) / 2 if np.isfinite(high) else 30 * low
            pending += [(low, cut), (cut, high)]
        return False


def _first_run(grid: Array, marked: Array) -> tuple[float, float] | None:
    """Return the interval that spans the first run of marked samples and its two neighbours.

    The result is None if no sample is marked, or if that interval is infinite.
    """
    if not marked.any():
        return None
    first = int(marked.argmax())
    after = first + int(np.append(~marked[first:], True).argmax())
    low, high = grid[max(first - 1, 0)], grid[min(after, len(grid) - 1)]
    return (low, high) if np.isfinite(high) else None
