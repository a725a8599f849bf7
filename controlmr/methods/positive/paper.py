"""The algorithm of Li, Yu, Gao and Zhang as printed."""

from __future__ import annotations

import numpy as np

from ...lmi.certificate import NoSolution
from ...numerics.realization import Realization
from ...numerics.statespace.scaling import Units
from ...pipeline.reducer import NoModel
from ...plants.fitted import FittedPlant
from ...plants.plant import Proposal
from ..by_lmi.paper import require_printed
from .li import diagonal_gramian
from .lmi import PositiveLmi

_TRACE_ROUNDS = 2  # rounds that lower trace(P Q); further ones seldom change which states are kept


class PositivePaper(PositiveLmi):
    """The reducer for the printed algorithm.

    Unlike `PositiveLmi` it stops only after a dual step, reports the gamma of the iteration as its
    bound, and has no second start.
    """

    def __init__(self, plant: FittedPlant, start: str) -> None:
        super().__init__(plant, start)
        require_printed(plant.sys, plant.request, "Li, Yu, Gao and Zhang", "keep_feedthrough")

    def iterated(self, order: int) -> Proposal:
        try:
            found = self.iterate(self.first_model(order), stride=2)
        except NoSolution as failure:
            raise ValueError(
                f'the LMIs for the diagonal Gramians are {failure.verdict}: use method="lmi"'
            ) from None
        if found.best is None:
            raise NoModel('the first primal step has no solution from this start: use method="lmi"')
        return self.proposal(*found.best, found.run.levels[:-1], found.run.converged, found.facts)

    def diagonal_truncation(self, order: int) -> Realization:
        """Return Reis and Virnik's generalized balanced truncation, with Gramians from LMIs."""
        units = Units.of(self.positive, self.size)
        model, Q = units.apply(self.flow_balanced()), np.ones(self.positive.n)
        for _ in range(_TRACE_ROUNDS):
            P = diagonal_gramian(model.transpose(), Q, self.request.solver)
            Q = diagonal_gramian(model, P, self.request.solver)
        strongest = np.argsort(-P * Q, kind="stable")[:order]
        return units.undo(model.scale_states((P / Q) ** 0.25).take(strongest))
