"""What a call asks of a reduction."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

import control
import numpy as np

from .measure import PEAK, Measure


@dataclass(frozen=True, eq=False)
class Request:
    """The checked arguments of one call, as far as all methods share them.

    `orders` is None when `tol` chooses the order, and `many` says that a list was asked for.
    `deadline` is a value of `time.time()`. `solved` holds the matrices of an earlier certificate,
    in place of an SDP solver.
    """

    orders: tuple[int, ...] | None
    many: bool
    method: str
    measure: Measure = PEAK
    tol: float | None = None
    full_output: bool = False
    alpha: float | None = None
    keep_feedthrough: bool = False
    match_dc: bool = False
    per_sample: bool = False
    fastest: float | None = None
    init: control.StateSpace | None = None
    deadline: float = np.inf
    progress: bool | None = None
    seed: int = 0
    n_jobs: int = 1
    solver: str = "CLARABEL"
    solved: Any = None

    @property
    def time_left(self) -> float:
        return self.deadline - time.time()
