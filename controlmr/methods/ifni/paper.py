"""Algorithm 3 of Yu and Xiong (2019) as printed: Algorithm 2 for a start, then Algorithm 1.

The paper gives no rule for lowering gamma. Here each level lies a fixed fraction below the best
error so far. As in `lmi.py`, a model counts only if it passes the exact test of the phase.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from ...lmi.certificate import NoSolution
from ...numerics.realization import Realization
from ...plants.fitted import FittedPlant
from ...wording import Finding
from ..by_lmi.paper import require_printed
from .algorithms import Step
from .lmi import BestIterate, IfniLmi

_SIGMA_1 = 1e-2  # the paper's sigma_1: a model with a smaller epsilon is taken to be NI
_MIN_DECREASE = 5e-2  # its delta and sigma_2, as fractions of mu and epsilon
# (40) and (43) have no interior at the least mu or epsilon, so they get this multiple of it.
_ROOM = 1.2
_DELTA_GAMMA = (0.3, 0.1)  # the fractions by which gamma falls, each until a level is missed
_PASSES = 20  # the limit on passes through the loops of both algorithms, with two LMIs in each


@dataclass(eq=False)
class _Algorithms:
    """The state of one run of Algorithms 2 and 1.

    `accept` applies the exact test of the phase. `passes` yields an item for each pass that is
    still allowed, and `cut_short` records that they ran out.
    """

    step: Step
    accept: Callable[[Realization], bool]
    passes: Iterator[int]
    cut_short: bool = False

    def meets(self, gamma: float) -> bool:
        """Return whether a model is found at this level, or raise `NoSolution`.

        U~ moves only if one is found.
        """
        step = self._initial(replace(self.step, gamma=gamma))
        step = step and self._negative_imaginary(step)
        self.step = step or self.step
        return step is not None

    def _initial(self, step: Step) -> Step | None:
        """Algorithm 2: move U~ until (17) and (18) hold."""
        before = np.inf
        for _ in self.passes:
            if (mu := step.least_mu()) <= 0:
                return step
            if mu > (1 - _MIN_DECREASE) * before:
                return None
            before, step = mu, replace(step, known=step.moved(_ROOM * mu))
        self.cut_short = True
        return None

    def _negative_imaginary(self, step: Step) -> Step | None:
        """Algorithm 1 at one level: move U~ until (19) holds too."""
        before = np.inf
        while True:
            epsilon, model = step.least_epsilon()
            if epsilon <= _SIGMA_1 and self.accept(model):
                return step
            self.cut_short = next(self.passes, None) is None
            if self.cut_short or epsilon > (1 - _MIN_DECREASE) * before:
                return None
            before, step = epsilon, replace(step, known=step.moved(0.0, _ROOM * epsilon))


class IfniPaper(IfniLmi):
    """The reducer for the printed algorithm. It keeps D, as the paper's systems have none."""

    def __init__(self, plant: FittedPlant) -> None:
        require_printed(
            plant.sys, plant.request, "Yu and Xiong", "match_dc", "alpha", instead="auto"
        )
        super().__init__(plant)

    def starts(self, order: int) -> list[Realization]:
        return super().starts(order)[:1]

    def iterate(self, model: Realization) -> BestIterate:
        request, plant, run = self.request, self.family.nominal, BestIterate()
        units, model = self.units(self.size), replace(model, D=plant.D)
        # Twice the start's error is "sufficiently large" if the start is nearly NI.
        large = 2 * self.prepared.error(model).value or self.size
        gamma = request.tol or large
        band = units.band(self.band) or self.band
        passes = range(self.rounds(2 * model.n, _PASSES) + 3)
        algorithms = _Algorithms(
            Step(units.apply(plant), units.apply(model), band, gamma, request.solver),
            lambda found: self.offer(run, units.undo(found)),
            takewhile(lambda _: request.time_left > 0 or run.model is None, passes),
        )
        shares = list(_DELTA_GAMMA)
        while shares and not algorithms.cut_short:
            try:
                met, run.facts = algorithms.meets(gamma / units.gain), ()
            except NoSolution:
                met, run.facts = False, (Finding.STEP_FAILED(),)
            if run.model is None:
                gamma = max(2 * gamma, large)
                continue
            if request.tol and run.errors[-1] <= request.tol:
                break
            shares = shares if met else shares[1:]
            gamma = run.errors[-1] * (1 - sum(shares[:1]))
        run.converged = not (algorithms.cut_short or run.facts)
        return run
