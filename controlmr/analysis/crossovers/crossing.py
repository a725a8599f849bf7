"""The result of a search for crossovers, and the root finder with which each search ends."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize.elementwise import find_root

from ...numerics.realization import Array

# A Bode curve that passes its level by less than this, in nepers or radians, may be treated as only
# touching it.
TOUCH = 1e-8
NOISE = 1e-12  # the smallest rounding error that a Bode curve is taken to have, in the same units
TIE = 1e-6  # margins that differ by less are equal, and the one at the lowest frequency counts


@dataclass
class Crossovers:
    """The crossovers of a loop, as pairs of a frequency in rad/s and the response there.

    `gain` has every gain crossover. `phase` has the phase crossover whose gain is nearest to 1, and
    perhaps others. It cannot have all, since with a delay there are infinitely many.
    """

    gain: list[tuple[float, complex]] = field(default_factory=list)
    phase: list[tuple[float, complex]] = field(default_factory=list)


def sign_changes(
    height: Callable[[Array], Array], grid: Array, heights: Array, noise: Array | float
) -> Array:
    """Return a root of a function between each two samples whose signs clearly differ.

    Parameters
    ----------
    height : callable
        The function, which maps an array of frequencies to real values.
    grid, heights : ndarray
        Sorted frequencies, and the function's values at them.
    noise : ndarray or float
        Samples no larger than this have no clear sign, and are skipped.
    """
    clear = np.flatnonzero(np.abs(heights) > noise)
    changes = np.diff(heights[clear] > 0)
    return roots_between(height, grid[clear[:-1][changes]], grid[clear[1:][changes]])


def roots_between(height: Callable[..., Array], low: Array, high: Array, *args: Array) -> Array:
    """Return a root of `height(omega, *args)` in each bracket from `low` to `high`."""
    return np.asarray(find_root(height, (low, high), args=args).x) if len(low) else low


def too_many_turns() -> ValueError:
    """Return the error for a loop whose delays give it too many crossovers to tell apart."""
    return ValueError(
        "the delays of loop are too long for its speed: its phase turns too many times before its "
        "gain has fallen. Give it less gain at high frequency, or ask is_stable(feedback(loop))"
    )
