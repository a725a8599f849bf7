"""What the LMI reducers of plain, delay and norm-bounded systems share."""

from __future__ import annotations

from collections.abc import Sequence

import control
import numpy as np

from ..analysis import delay
from ..fitting.request import Request
from ..lmi import krasovskii
from ..lmi.certificate import NoSolution, Proof
from ..lmi.size import require_rows, require_size, rows
from ..numerics.delay.sampling import response_grid
from ..numerics.realization import Realization
from ..numerics.statespace.perturbed import Perturbed
from ..pipeline.reducer import Reducer
from ..plants.choose import core_plant
from ..plants.delay import DelayPlant
from ..plants.fitted import FittedPlant
from ..plants.plain import PlainPlant
from ..plants.plant import Proposal
from ..systems.convert import require_undelayed_inputs
from ..wording import Fact

STATE_LIMIT = 50
_QUICK_ROWS = 20  # up to which an iteration gets all its rounds


def lmi_plant(sys: control.StateSpace, request: Request) -> FittedPlant:
    """The plant of a system, once that is known to be small enough for an LMI."""
    require_size(sys.nstates, STATE_LIMIT)
    require_rows(sys.nstates, sys.shape)
    require_undelayed_inputs(sys, f"method={request.method!r}", 'use method="auto"')
    return core_plant(sys, request)


def require_plain_plant(plant: FittedPlant, authors: str) -> PlainPlant:
    """For the LMIs of a structure, which also have no place for the DC gain."""
    if not isinstance(plant, PlainPlant):
        raise ValueError(
            f"the LMIs of {authors} are those of one system without delay, and sys has a delay or "
            'uncertainty: use method="auto"'
        )
    if plant.request.match_dc:
        raise ValueError(f'the LMIs of {authors} cannot keep match_dc: use method="auto"')
    return plant


class LmiReducer(Reducer):
    """`family` is what the LMIs see: for a plain system, the minimal stable part."""

    plant: FittedPlant

    takes_band = False

    def __init__(self, plant: FittedPlant) -> None:
        super().__init__(plant)
        if self.measure.band is not None and not self.takes_band:
            raise ValueError('this LMI covers all frequencies and takes no band: use method="auto"')
        if isinstance(plant, DelayPlant):
            self.family, self.rate = plant.family, plant.rate
        else:
            assert plant.minimal is not None
            self.family, self.rate = Perturbed.exact(plant.minimal), 0.0
        nominal = self.family.nominal
        self.most = self.least + nominal.n
        self.size = float(np.abs(nominal.response(response_grid(nominal))).max()) or 1.0

    def rounds(self, order: int, most: int) -> int:
        """How many rounds of an iteration the size of the LMIs allows."""
        s, plant = krasovskii.Signals.of(self.family), self.family.nominal
        own = order * (1 + len(plant.delays))
        require_size(s.size + own, krasovskii.SIZE_LIMIT)
        inner = s.inner_rows + own + order * plant.discrete
        require_rows(inner, plant.D.shape)
        return int(np.clip(most * (_QUICK_ROWS / rows(s.size + own, plant.D.shape)) ** 3, 1, most))

    def analyse(self, model: Realization, deadline: float = np.inf) -> Proof | None:
        """The least bound that Lemma 1 proves for a model; None if it proves none."""
        if not delay.is_stable(model):
            return None
        error = self.family - model
        grid = response_grid(error.nominal)
        members = [error.nominal, error.at(np.eye(*error.shape))]
        estimate = max(np.abs(member.response(grid)).max() for member in members)
        for floor in (1e-7, 1e-3):
            try:
                gain = max(estimate, floor * self.size)
                return krasovskii.least_gain(error, self.rate, gain, self.request.solver, deadline)
            except NoSolution:
                continue
        return None

    def proposal(
        self,
        model: Realization,
        proof: Proof,
        earlier: Sequence[float],
        converged: bool = True,
        facts: Sequence[Fact] = (),
    ) -> Proposal:
        """That of a proved model. `earlier` is the history before this proof's level."""
        history = (*earlier, proof.level)
        return Proposal(self.plant.whole(model), None, proof, history, converged, tuple(facts))
