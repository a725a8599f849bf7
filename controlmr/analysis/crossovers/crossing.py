"""The result of a search for crossovers, and the root finder that ends each search."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize.elementwise import find_root

from ...numerics.realization import Array

TOUCH = 1e-8
"""In nepers or radians: a curve that passes its level by less may count as only touching it."""
NOISE = 1e-12
"""In nepers or radians, the least that rounding is taken to move a response."""
TIE = 1e-6
"""Margins that differ by less are equal, and the one at the lowest frequency counts."""


@dataclass
class Crossovers:
    """Pairs of a frequency in rad/s and the response there.

    `gain` has every gain crossover. `phase` has the phase crossover whose gain is nearest to 1,
    and perhaps others: with a delay there are infinitely many.
    """

    gain: list[tuple[float, complex]] = field(default_factory=list)
    phase: list[tuple[float, complex]] = field(default_factory=list)


def sign_changes(
    height: Callable[[Array], Array], grid: Array, heights: Array, noise: Array | float
) -> Array:
    """A root of `height` wherever its `heights` on the grid change sign beyond their `noise`."""
    clear = np.flatnonzero(np.abs(heights) > noise)
    changes = np.diff(heights[clear] > 0)
    return roots_between(height, grid[clear[:-1][changes]], grid[clear[1:][changes]])


def roots_between(height: Callable[..., Array], low: Array, high: Array, *args: Array) -> Array:
    """A root of `height(omega, *args)` in each bracket."""
    return np.asarray(find_root(height, (low, high), args=args).x) if len(low) else low


def too_many_turns() -> ValueError:
    """The refusal of a loop whose crossovers cannot be told apart."""
    return ValueError(
        "the delays of loop are too long for its speed: its phase turns too many times before its "
        "gain has fallen. Give it less gain at high frequency, or ask is_stable(feedback(loop))"
    )
