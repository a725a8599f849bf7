"""Algorithm 3 of Yu and Xiong as printed: Algorithm 2 for a start, then Algorithm 1."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from ...lmi.certificate import NoSolution
from ...numerics.realization import Realization
from ...plants.fitted import FittedPlant
from ...wording import Finding
from ..paper import require_printed
from .algorithms import Step
from .lmi import BestIterate, IfniLmi

_SIGMA_1 = 1e-2  # the paper's: an epsilon below this counts as negative imaginary
_SETTLED = 5e-2  # its delta and sigma_2, as shares of mu and epsilon
_ROOM = 1.2  # times the least mu or epsilon, at which (40) and (43) have no interior
_DELTA_GAMMA = (0.3, 0.1)  # shares of gamma: each is used until a level is not met
_PASSES = 20  # through the loops of both algorithms together, with two LMIs in each


@dataclass(eq=False)
class _Algorithms:
    """One run. `accept` is the exact test of the phase, and `passes` yields while time is left."""

    step: Step
    accept: Callable[[Realization], bool]
    passes: Iterator[int]
    cut_short: bool = False

    def meets(self, gamma: float) -> bool:
        """Whether a model is found at this level; raises `NoSolution`. If not, U~ is put back."""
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
            if mu > (1 - _SETTLED) * before:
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
            if self.cut_short or epsilon > (1 - _SETTLED) * before:
                return None
            before, step = epsilon, replace(step, known=step.moved(0.0, _ROOM * epsilon))


class IfniPaper(IfniLmi):
    """The feedthrough is kept, as the paper's systems have none."""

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
