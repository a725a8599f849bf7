"""The loop and the stopping rule of every method that alternates between two convex problems."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..numerics.running import tick
from .certificate import NoSolution


class Alternation(NamedTuple):
    """The outcome of an alternation.

    `levels` holds the objective after each step. `converged` says that the stopping rule was met in
    time, and `failed` that the solver gave up before the time limit.
    """

    levels: list[float]
    converged: bool = False
    failed: bool = False


def alternate(
    steps: Iterable[float],
    min_decrease: float,
    deadline: float,
    *,
    before: Sequence[float] = (np.inf,),
    goal: float | None = None,
    stride: int = 1,
    are_errors: bool = True,
) -> Alternation:
    """Run the steps of an iteration until its objective stops falling, meets a goal or is late.

    Parameters
    ----------
    steps : iterable of float
        Each item performs one step and yields the objective, or raises `NoSolution`.
    min_decrease : float
        The iteration stops when the objective falls by less than this fraction.
    deadline : float
        The value of `time.time()` after which no further step begins.
    before : sequence of float
        The objectives before the first step. Each objective is compared with the one that came
        `len(before)` steps earlier.
    goal : float, optional
        An objective that is low enough. If it is given, only meeting it counts as convergence.
    stride : int
        The stopping rule is tested after every `stride` steps.
    are_errors : bool
        Whether the objectives are errors of a model, which the progress bar then shows.
    """
    levels: list[float] = []
    try:
        for level in steps:
            earlier = [*before, *levels][-len(before)]
            levels.append(level)
            tick(level if are_errors else None)
            met, in_time = goal is not None and level <= goal, time.time() < deadline
            if (met or level > (1 - min_decrease) * earlier) and len(levels) % stride == 0:
                return Alternation(levels, in_time and (met or goal is None))
            if not in_time:
                break
    except NoSolution:
        return Alternation(levels, failed=time.time() < deadline)
    return Alternation(levels)
