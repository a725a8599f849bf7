"""Positive reduction by the primal-dual iteration of Li, Yu, Gao and Zhang."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...lmi.alternation import Alternation, alternate
from ...lmi.certificate import Proof
from ...numerics.realization import Realization
from ...numerics.statespace.scaling import Units, equilibrated
from ...pipeline.form import given_start
from ...plants.fitted import FittedPlant
from ...plants.plant import Proposal
from ...systems.convert import realize
from ...wording import Fact, Finding
from ..balanced.starts import padded, stabilised
from ..lmi_reducer import LmiReducer, require_plain_plant
from .form import POSITIVE
from .li import primal_step
from .starts import Compartments
from .structure import clipped

_SETTLED = 5e-3  # the gain of one round of both steps at which the iteration stops


class _Iterates(NamedTuple):
    """One iteration: the best model and its proof, and how it went."""

    best: tuple[Realization, Proof] | None
    run: Alternation

    @property
    def facts(self) -> list[Fact]:
        return [Finding.STEP_FAILED()] * self.run.failed


class PositiveLmi(LmiReducer):
    """`history` has the bound after each step, primal and dual in turn, then that of Lemma 2."""

    properties = (POSITIVE,)

    def __init__(self, plant: FittedPlant, start: str) -> None:
        self.prepared = require_plain_plant(plant, "Li et al.").prepared
        super().__init__(plant)
        self.positive = clipped(equilibrated(realize(plant.sys)))
        self.most, self.init, self.start = self.positive.n, given_start(plant), start

    def propose(self, order: int) -> Proposal:
        return Proposal(self.positive) if order == self.most else self.iterated(order)

    def iterated(self, order: int) -> Proposal:
        found, facts = self.iterate(self.first_model(order)), []
        if found.best is None and self.start != "gbt":  # a positive start is always feasible
            found, facts = self.iterate(self.diagonal_truncation(order)), [Finding.OTHER_START()]
        model = found.best[0] if found.best else self.diagonal_truncation(order)
        proof, earlier, facts = self.analyse(model), found.run.levels, facts + found.facts
        if found.best is None:
            facts = [Finding.FIRST_STEP_FAILED()]
        elif proof is None or proof.level >= found.best[1].level:
            proof, earlier = found.best[1], earlier[:-1]
        if proof is None:
            raise ValueError('the LMIs have no solution that passes the recheck: use method="auto"')
        return self.proposal(model, proof, earlier, found.run.converged, facts)

    def diagonal_truncation(self, order: int) -> Realization:
        """By the diagonal Gramians that the steady flows give, with no LMI."""
        share = Compartments(self.positive).share
        return self.flow_balanced().take(np.argsort(-share, kind="stable")[:order])

    def flow_balanced(self) -> Realization:
        """The system in the states that balance those Gramians."""
        compartments = Compartments(self.positive)
        return self.positive.scale_states(np.sqrt(compartments.mass / compartments.worth))

    def first_model(self, order: int) -> Realization:
        """Step 1: the start that was asked for."""
        if self.start == "gbt":
            return self.diagonal_truncation(order)
        if self.init is not None and self.init.n == order:
            return equilibrated(self.init)
        rng = np.random.default_rng(self.request.seed)
        model = padded(stabilised(self.prepared.balanced.truncate(order)), order, rng)
        return model.scale_states(
            np.where(model.B.sum(axis=1) + model.C.sum(axis=0) < 0, -1.0, 1.0)
        )

    def iterate(self, start: Realization, stride: int = 1) -> _Iterates:
        """Steps 2 to 4. Whether to stop is asked after every `stride` steps."""
        request, plant = self.request, self.family.nominal
        best: list[tuple[Realization, Proof]] = []

        def steps() -> Iterator[float]:
            for step in range(2 * self.rounds(start.n, 30)):
                gain = np.sqrt(self.size * best[0][1].level) if best else self.size
                better, proof = primal_step(
                    plant,
                    best[0][0] if best else start,
                    Units.of(plant, gain),
                    dual=bool(step % 2),
                    keep_feedthrough=request.keep_feedthrough,
                    solver=request.solver,
                    deadline=request.deadline if best else np.inf,
                )
                if not best or proof.level < best[0][1].level:
                    best[:] = [(better, proof)]
                yield best[0][1].level

        rule: dict[str, Any] = {"before": [np.inf] * 2, "goal": request.tol, "stride": stride}
        run = alternate(steps(), _SETTLED, request.deadline, **rule)
        return _Iterates(best[0] if best else None, run)
