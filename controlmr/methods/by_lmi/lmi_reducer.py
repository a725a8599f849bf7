"""The base class and the checks of the LMI reducers for plain, delay and norm-bounded systems."""

from __future__ import annotations

from collections.abc import Sequence

import control
import numpy as np

from ...analysis import delay
from ...fitting.request import Request
from ...lmi import krasovskii
from ...lmi.certificate import NoSolution, Proof
from ...lmi.size import require_rows, require_size, rows
from ...numerics.delay.sampling import response_grid
from ...numerics.realization import Realization
from ...numerics.statespace.perturbed import Perturbed
from ...pipeline.reducer import Reducer
from ...plants.choose import core_plant
from ...plants.delay import DelayPlant
from ...plants.fitted import FittedPlant
from ...plants.plain import PlainPlant
from ...plants.plant import Proposal
from ...systems.conversion.convert import require_undelayed_inputs
from ...wording import Fact

STATE_LIMIT = 50  # the most states of a system that an LMI method accepts
_QUICK_ROWS = 20  # an iteration gets all its rounds if its LMIs have at most this many rows


def lmi_plant(sys: control.StateSpace, request: Request) -> FittedPlant:
    """Return the plant of a system, or raise ValueError if it does not suit an LMI method."""
    require_size(sys.nstates, STATE_LIMIT)
    require_rows(sys.nstates, sys.shape)
    require_undelayed_inputs(sys, f"method={request.method!r}", 'use method="auto"')
    return core_plant(sys, request)


def require_plain_plant(plant: FittedPlant, authors: str) -> PlainPlant:
    """Return the plant if it is plain and `match_dc` is off, and otherwise raise ValueError.

    The positive and the negative-imaginary LMIs need both. `authors` names them in the message.
    """
    if not isinstance(plant, PlainPlant):
        raise ValueError(
            f"the LMIs of {authors} are those of one system without delay, and sys has a delay or "
            'uncertainty: use method="auto"'
        )
    if plant.request.match_dc:
        raise ValueError(f'the LMIs of {authors} cannot keep match_dc: use method="auto"')
    return plant


class LmiReducer(Reducer):
    """A reducer that finds its models by LMIs, and proves their bounds.

    `family` is the system in the LMIs: for a plain plant, its minimal stable part. `rate` limits
    the derivative of its delays, and `size` is about its peak gain.
    """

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
        self.max_order = self.min_order + nominal.n
        self.size = float(np.abs(nominal.response(response_grid(nominal))).max()) or 1.0

    def rounds(self, order: int, max_rounds: int) -> int:
        """Return how many rounds the size of the LMIs allows, or raise ValueError if none."""
        s, plant = krasovskii.Signals.of(self.family), self.family.nominal
        own = order * (1 + len(plant.delays))
        require_size(s.size + own, krasovskii.SIZE_LIMIT)
        inner = s.inner_rows + own + order * plant.discrete
        require_rows(inner, plant.D.shape)
        share = (_QUICK_ROWS / rows(s.size + own, plant.D.shape)) ** 3
        return int(np.clip(max_rounds * share, 1, max_rounds))

    def analyse(self, model: Realization, deadline: float = np.inf) -> Proof | None:
        """Return the proof of the least bound that `lmi/krasovskii.py` gives for a model, or None.

        The LMI is scaled by an estimate of the error. If that fails, a tiny estimate is raised, and
        the LMI is solved again.
        """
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
        """Return the `Proposal` of a proved model, with the kept poles added back.

        Parameters
        ----------
        model : Realization
            The reduction of `family`.
        proof : Proof
            The proof of its bound.
        earlier : sequence of float
            The bounds of earlier steps. The report's history is these and then the proof's.
        converged : bool
            Whether the iteration met its stopping rule.
        facts : sequence of Fact
            Remarks for the report.
        """
        history = (*earlier, proof.level)
        return Proposal(self.plant.whole(model), None, proof, history, converged, tuple(facts))
