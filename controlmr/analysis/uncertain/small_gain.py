"""Guaranteed bounds for a norm-bounded family, by the small-gain theorem with D-scalings.

At one frequency, let H map (u, w) to (y, z). If H, with y and u divided by the root of a level and
z and w weighted by d and 1/d, has gain at most 1, then no F gives a gain above that level. The axis
is cut into bands that one d serves, and each is checked by the certified norm of a fixed system.
The theorem covers complex F too, so for a real one it can be loose. A scalar F is then subdivided,
and for a matrix the bands where the theorem fails go to the test of `real_gain`.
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

_MOST_PIECES = 64  # of a scalar F: each takes its own certified norms
_MARGINS = (3e-3, 0.015, 0.04, 0.08, 0.2, 2.0)  # above the level on the grid, tried in turn
_NEAR_ONE = 0.999  # a scaled gain above this leaves too little room for one d to serve a band


def _loop_is_small(family: Perturbed) -> bool:
    bound = delay.hinf_norm(loop_family(family).nominal).bound
    return bound is not None and bound < 1


def proves_stability(family: Perturbed) -> bool:
    """Whether every member is shown to be stable."""
    pieces = [family]
    for _ in range(8 * _MOST_PIECES):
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
    """A bound on the peak gain of every member, all of which must be stable."""
    pieces = _pieces(family, band, attained)
    level = max(piece.estimate for piece in pieces)
    for margin in _MARGINS if 0 < level < np.inf else ():
        pieces = [piece for piece in pieces if not piece.stays_below(level * (1 + margin))]
        if not pieces:
            return level * (1 + margin)
    return None


def _pieces(family: Perturbed, band: Band | None, attained: float) -> list[_ScaledTest]:
    """The family; or for a scalar F, parts of it for which the theorem is nearly tight."""
    pieces = [_ScaledTest(family.equilibrated(), band, attained)]
    most = _MOST_PIECES if family.nominal.n <= 40 else 8
    while family.shape == (1, 1):
        pieces.sort(key=lambda piece: piece.estimate)
        worst = pieces[-1].estimate
        if worst <= 1.02 * attained or len(pieces) >= (most if np.isfinite(worst) else 8 * most):
            break
        pieces += [_ScaledTest(half, band, attained) for half in halves(pieces.pop().family)]
    return pieces


class _ScaledTest:
    """The scaled small-gain test of one family, on a grid.

    No level below the gain that is `attained` is of interest.
    """

    def __init__(self, family: Perturbed, band: Band | None, attained: float) -> None:
        self.family, self.lft, self.attained = family, family.lft(), attained
        self.channels = family.nominal.p, family.nominal.m
        self.is_matrix = family.shape != (1, 1)
        self.span = intervals(band, family.nominal.top_frequency)
        self._small = krylov_surrogate(self.lft)
        self._sample(response_grid(self._small, band))

    def _sample(self, grid: Array) -> None:
        self.grid, self.values = grid, self._small.response(grid)

    def _failing(self, H: Array, level: float) -> Array:
        """The samples at which no test proves the level."""
        for search in (best_complex_scaling, best_real_scaling)[: 1 + self.is_matrix]:
            if len(H):
                H = H[search(DScaling(self.channels, level).samples(H), self.channels)[1] > 1]
        return H

    @cached_property
    def estimate(self) -> float:
        """The least level that the tests allow on the grid."""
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
        """Check each band. Where the check finds a frequency that the grid missed, add it."""
        pending, scaling = list(self.span), partial(DScaling, self.channels, level)
        for _ in range(200):
            if not pending:
                return True
            low, high = pending.pop()
            grid = restrict(self.grid, ((low, high),))
            H = self._small.response(grid)
            logs, least = best_complex_scaling(scaling().samples(H), self.channels)
            if self.is_matrix and (critical := _first_run(grid, least > _NEAR_ONE)):
                scaled = scaling(np.exp(logs[least.argmax()])).system(self.lft)
                if not stays_below_one(scaled, self.channels, *critical):
                    return False
                pending += [(a, b) for a, b in ((low, critical[0]), (critical[1], high)) if a < b]
                continue
            if least.max() >= 1:
                return False
            # Of the best weights, take the one that serves the whole band best.
            trials = np.append(np.quantile(logs, np.linspace(0, 1, 9)), logs[least.argmax()])
            choices = [scaling(d) for d in np.exp(trials)]
            worst = [gains(choice.samples(H)).max() for choice in choices]
            cut = grid[len(grid) // 2]
            if min(worst) < 1 - (1 - least.max()) / 4:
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
    """The band round the first run of marked samples, out to its neighbours, if it is finite."""
    if not marked.any():
        return None
    first = int(marked.argmax())
    after = first + int(np.append(~marked[first:], True).argmax())
    low, high = grid[max(first - 1, 0)], grid[min(after, len(grid) - 1)]
    return (low, high) if np.isfinite(high) else None
