"""The loop of every method that alternates between two convex steps, and when it ends."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..numerics.running import tick
from .certificate import NoSolution


class Alternation(NamedTuple):
    """The level after each step. `failed`: the solver, and not the time limit, ended it."""

    levels: list[float]
    converged: bool = False
    failed: bool = False


def alternate(
    steps: Iterable[float],
    settled: float,
    deadline: float,
    *,
    before: Sequence[float] = (np.inf,),
    goal: float | None = None,
    stride: int = 1,
    are_errors: bool = True,
) -> Alternation:
    """Take the levels of some steps, which may raise `NoSolution`, until they stop falling.

    That is when one gains less than the share `settled` on the level as many steps earlier as
    `before` has values, or meets the `goal`. It is asked after every `stride` steps. The progress
    bar shows levels that `are_errors`.
    """
    levels: list[float] = []
    try:
        for level in steps:
            earlier = [*before, *levels][-len(before)]
            levels.append(level)
            tick(level if are_errors else None)
            met, in_time = goal is not None and level <= goal, time.time() < deadline
            if (met or level > (1 - settled) * earlier) and len(levels) % stride == 0:
                return Alternation(levels, in_time and (met or goal is None))
            if not in_time:
                break
    except NoSolution:
        return Alternation(levels, failed=time.time() < deadline)
    return Alternation(levels)
