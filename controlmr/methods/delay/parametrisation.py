"""The parametrisation of a reduced model that has the plant's delays."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...analysis.delay.stability import is_stable
from ...fitting.entries import Entries
from ...numerics.delay.sampling import dominant_poles
from ...numerics.realization import Array, Realization, pack, unpack
from .winding import seems_stable

# The stability margin is at most this over the longest delay, whose roots decay about that slowly.
_PER_DELAY = 1e-2
_MAX_STEPS = 600  # a model is rejected if its stability test needs more steps than this


class DelayedEntries(Entries):
    """A model whose parameters are the entries of its matrices, the delayed ones included.

    An input is delayed only where the `plant` delays it. A delayed feedthrough never dies away with
    frequency, so it is allowed only in the entries where the plant has one.
    """

    def __init__(self, start: Realization, plant: Realization, **options: Any) -> None:
        if plant.delays_inputs:
            terms = start.terms
            start = replace(start, Bd=tuple(t.B for t in terms), Dd=tuple(t.D for t in terms))
        super().__init__(start, **options)
        free = np.ones(pack(start).shape, bool)
        mask = unpack(free, start)
        for Bd, Dd, term in zip(mask.Bd, mask.Dd, plant.terms, strict=False):
            Bd[:] = term.B.any(axis=0) | term.D.any(axis=0)
            Dd[:] = (term.D != 0) & (not options.get("keep_feedthrough"))
        kept = free[self.rows, self.columns]
        self.rows, self.columns, self.theta = self.rows[kept], self.columns[kept], self.theta[kept]
        self.lower, self.upper = self.lower[kept], self.upper[kept]

    def poles(self, theta: Array) -> Array:
        return dominant_poles(self.inner(theta))

    def admissible(self, theta: Array) -> bool:
        """Return whether the model is stable at its delays, by the quick test if that decides."""
        model = self.inner(theta)
        if not model.is_finite():
            return False
        if not model.n:
            return True
        margin = min(self.margin, _PER_DELAY / (max(model.delays) or 1e-300))
        if (verdict := seems_stable(model, margin)) is not None:
            return verdict
        try:
            return is_stable(model, _MAX_STEPS)
        except ValueError:
            return False
