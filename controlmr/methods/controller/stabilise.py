"""Turn a controller that does not stabilise the loop into one that does.

On a line Re s = shift to the right of all closed-loop poles, the gang of four has a finite peak
gain. Minimising that peak pushes the nearest poles to the left. The line is then moved after them,
until it has crossed the imaginary axis or the poles stop moving.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...fitting.constraints import Constraint
from ...fitting.engine import SCREEN, Engine
from ...fitting.measure import PEAK
from ...numerics.frequency.grids import rates
from ...numerics.realization import Realization
from .connections import inner, loop_poles
from .loop import Loop
from .loop_samples import LoopSamples
from .parametrisation import InLoop, Limits

_ROUNDS = 12
_STEPS = 8  # steps on one line; the first few already move the nearest poles well away
# The line lies beyond the rightmost pole by this fraction of the distance that is still to go. Each
# later value is used once the search has stalled with the one before.
_GAPS = (0.3, 0.05)
_CLEARANCE = 3.0  # the aim is this multiple of a fit's stability margin, so the fit can begin
_PROGRESS = 0.97  # a round that leaves more than this fraction of the distance has stalled


def growth(plants: Sequence[Realization], controller: Realization) -> float:
    """Return the largest real part of a closed-loop pole, in rad/s, over some rational plants."""
    try:
        poles = [loop_poles(inner(plant, controller), controller) for plant in plants]
    except np.linalg.LinAlgError:
        return np.inf
    return float(rates(np.concatenate(poles), controller.dt).real.max(initial=-np.inf))


@dataclass(frozen=True)
class Stabiliser:
    """A callable that searches for a controller which stabilises all the rational `plants`."""

    loop: Loop
    plants: Sequence[Realization]
    limits: Limits
    constraints: Sequence[Constraint]
    deadline: float

    def __call__(self, start: Realization) -> Realization | None:
        """Return a stabilising controller of the same order as `start`, or None.

        The first attempt moves only C and D. This search hardly depends on the controller's slow
        poles, so if they were free they would drift from where the error needs them.
        """
        for kept in dict.fromkeys([start.n, self.limits.kept]):
            if found := self._search(start, replace(self.limits, kept=kept)):
                return found
        return None

    def _search(self, controller: Realization, limits: Limits) -> Realization | None:
        fours = [self.loop.gang_of_four(plant) for plant in self.plants]
        margin = _CLEARANCE * limits.margin / (controller.dt or 1.0)
        excess, gaps = growth(self.plants, controller) + margin, list(_GAPS)
        for _ in range(_ROUNDS):
            if not 0 < excess < np.inf or not gaps or time.time() > self.deadline:
                break
            shift = (1 + gaps[0]) * excess - margin
            members = [LoopSamples(P, P, self.loop.controller, False, PEAK, shift) for P in fours]
            form = partial(InLoop, members=members, limits=replace(limits, margin=0.0))
            engine = Engine([member.target for member in members], form, self.constraints)
            fit = engine.begin(controller)
            moved = engine.advance(fit, SCREEN[:1], _STEPS, self.deadline).model if fit else None
            after = growth(self.plants, moved) + margin if moved else np.inf
            if after > _PROGRESS * excess:
                gaps.pop(0)
            if moved and after < excess:
                controller, excess = moved, after
        return controller if excess < margin else None
