"""`ifni_reduce(method="lmi")`: negative-imaginary reduction by the iteration of Yu and Xiong.

No guarantee rests on the synthesis LMIs, whose phase condition is only approximate. An iterate
counts only if it is stable and passes the exact test of the phase. The bound of the best one then
comes from the generalized KYP lemma, which `yu.py` states and rechecks.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ...analysis.plain import is_stable
from ...lmi.alternation import alternate
from ...lmi.certificate import NoSolution, Proof
from ...lmi.krasovskii import conditioned
from ...lmi.size import require_rows, require_size
from ...numerics.bands import Band, intervals
from ...numerics.realization import Realization
from ...numerics.statespace.scaling import Units, equilibrated
from ...pipeline.form import given_start
from ...pipeline.reducer import NoModel
from ...pipeline.search import Search
from ...plants.fitted import FittedPlant
from ...plants.plant import Proposal
from ...wording import Fact, Finding
from ..balanced.starts import balanced_starts
from ..by_lmi.lmi_reducer import LmiReducer, require_plain_plant
from .form import NegativeImaginary, negative_imaginary
from .parametrisation import colocated, has_modes
from .yu import least_gain, step

# These constants tune speed or accuracy. No guarantee rests on them.
# Limits on the states of both models together, and on those plus the inputs and outputs. They are
# low because a band that starts above 0 and ends below infinity makes the LMIs complex.
_MAX_STATES, _MAX_ROWS = 24, 40
_MIN_DECREASE = 4e-3  # the iteration stops when a step lowers gamma by a smaller fraction


@dataclass
class BestIterate:
    """The state of one iteration: its best valid model, and the error after each improvement."""

    model: Realization | None = None
    errors: list[float] = field(default_factory=list)
    converged: bool = False
    facts: tuple[Fact, ...] = ()


class IfniLmi(LmiReducer):
    """The reducer that iterates `yu.step` from each start, and proves the best result."""

    takes_band = True

    def __init__(self, plant: FittedPlant) -> None:
        self.prepared = require_plain_plant(plant, "Yu and Xiong").prepared
        super().__init__(plant)
        self.init, self.properties = given_start(plant), (negative_imaginary(self.measure.band),)

    def propose(self, order: int) -> Proposal:
        plant, r = self.family.nominal, order - self.min_order
        exact = order == self.max_order and not self.properties[0].fault(self.plant.whole(plant))
        if exact or r == 0:  # the theorem does not apply, and the direct fit is exact or convex
            return Search(self.plant, NegativeImaginary).propose(order)
        require_size(plant.n + r, _MAX_STATES)
        require_rows(plant.n + r, plant.D.shape, _MAX_ROWS)
        runs = [self.iterate(equilibrated(start)) for start in self.starts(r)]
        for run in sorted((run for run in runs if run.errors), key=lambda run: run.errors[-1]):
            if run.model is not None and (proof := self.analyse(run.model)) is not None:
                return self.proposal(run.model, proof, run.errors[:-1], run.converged, run.facts)
        raise NoModel(
            'the LMIs gave no model that passes the exact test of the phase: use method="auto"'
        )

    def starts(self, order: int) -> list[Realization]:
        """Return any `init`, the balanced truncation, and with a band the frequency-limited one."""
        rng = np.random.default_rng(self.request.seed)
        starts = balanced_starts(self.prepared.balanced, order, rng)[:1]
        if self.measure.band is not None:
            starts += balanced_starts(self.prepared.limited, order, rng)[:1]
        return [self.init, *starts] if self.init is not None and self.init.n == order else starts

    @property
    def band(self) -> Band:
        return intervals(self.measure.band, np.inf)

    def units(self, gain: float) -> Units:
        """Return units with this gain, and with the geometric mean of the band's finite ends."""
        ends = [w for w in np.ravel(self.band) if 0 < w < np.inf]
        if not ends:
            return Units.of(self.family.nominal, gain)
        return Units(float(np.exp(np.log(ends).mean())), gain)

    def analyse(self, model: Realization, deadline: float = np.inf) -> Proof | None:
        """Return the proof of a bound on a stable model's error in the band, or None."""
        errors = self.family - model
        for floor in (1e-6, 1e-2):
            gain = max(self.prepared.error(model).value, floor * self.size)
            with suppress(NoSolution):
                frame = replace(conditioned(errors, gain), units=self.units(gain))
                return least_gain(errors, self.band, frame, self.request.solver)
        return None

    def offer(self, run: BestIterate, model: Realization) -> bool:
        """Return whether a model is stable and NI, and record it in `run` if it is the best yet."""
        if self.request.keep_feedthrough:
            model = replace(model, D=self.family.nominal.D)
        whole = self.prepared.whole(model)
        if not is_stable(model) or self.properties[0].fault(whole):
            return False
        if (error := self.prepared.error(model).value) < min(run.errors, default=np.inf):
            run.model = model
            run.errors.append(error)
        return True

    def _offer_nearest(self, run: BestIterate, model: Realization) -> None:
        """Offer an iterate. If it is not NI, offer it again with each mode made NI."""
        mendable = not self.offer(run, model) and is_stable(model) and has_modes(model)
        if mendable and (nearest := colocated(model)).n == model.n:
            self.offer(run, nearest)

    def iterate(self, model: Realization) -> BestIterate:
        """Run the iteration from one start."""
        request, units, run = self.request, self.units(self.size), BestIterate()

        def steps() -> Iterator[float]:
            plant, known = units.apply(self.family.nominal), units.apply(model)
            for _ in range(self.rounds(2 * model.n, 25)):
                known, level = step(
                    plant,
                    equilibrated(known),
                    units.band(self.band) or self.band,
                    keep_feedthrough=request.keep_feedthrough,
                    solver=request.solver,
                    deadline=request.deadline,
                )
                self._offer_nearest(run, units.undo(known))
                yield level * units.gain
                if not is_stable(known):
                    return

        self._offer_nearest(run, model)
        first, outcome = run.model, alternate(steps(), _MIN_DECREASE, request.deadline)
        facts = [Finding.STEP_FAILED()] if outcome.failed else []
        if run.model is first:
            facts.append(Finding.NO_STEP_IMPROVED())
        return replace(run, converged=outcome.converged, facts=tuple(facts))
