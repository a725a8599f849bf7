"""The checked options of one call of a reducer."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

import control
import numpy as np

from .measure import PEAK, Measure


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments that all methods share, as `arguments.parse` returns them.

    A field that is not listed here is the public option of the same name.

    Attributes
    ----------
    orders : tuple of int or None
        None if `tol` chooses the order.
    many : bool
        Whether the user gave a sequence of orders, and so expects lists back.
    measure : Measure
        The norm, the band and the weights.
    deadline : float
        The value of `time.time()` at which `time_limit` runs out.
    solved : Proof, optional
        The certificate of an earlier report. `Report.verify` passes it, so that a plant that needs
        the solution of an LMI can recheck this one instead of calling an SDP solver.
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
        """The seconds until the deadline. It is negative once that has passed."""
        return self.deadline - time.time()
