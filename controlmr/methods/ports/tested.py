"""The check of the system that is passed to `is_passive`, `is_ifni` or `ni_bands`."""

from __future__ import annotations

from typing import Any

import control

from ...systems.conversion.convert import as_system
from ...systems.equations.sparse import DENSE_LIMIT, SparseSystem, from_pymor, is_pymor


def tested_system(sys: Any, reducer: str) -> control.StateSpace:
    """Check a system and make it dense. If it is too large, the error names the `reducer`."""
    remedy = f"use {reducer}, whose result has the property, and which warns if sys lacks it"
    if is_pymor(sys):
        sys = from_pymor(sys) if getattr(sys, "order", 0) <= DENSE_LIMIT else None
        if sys is None or getattr(sys, "ratio", None):
            raise TypeError(
                "sys is a sparse model that is large or has a modal damping ratio, and this test "
                f"needs a dense one of at most {DENSE_LIMIT} states: build it with sparse=False, "
                f"or {remedy}"
            )
    sys = sys.to_dense() if isinstance(sys, SparseSystem) else as_system(sys)
    if sys.nstates > DENSE_LIMIT:
        raise ValueError(
            f"sys has {sys.nstates} states, which is too large for this test: its time grows with "
            f"the cube of the states, and the limit is {DENSE_LIMIT}. Reduce it first, or {remedy}"
        )
    return sys
