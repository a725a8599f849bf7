"""`positive_reduce(method="lmi")`: the primal-dual iteration of Li, Yu, Gao and Zhang (2014).

Each step, in `li.py`, gives a positive model and a proved bound. The last model is also analysed on
its own by the bounded real lemma, and the lower of the two bounds is reported.
"""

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
from ...systems.conversion.convert import realize
from ...wording import Fact, Finding
from ..balanced.starts import padded, stabilised
from ..by_lmi.lmi_reducer import LmiReducer, require_plain_plant
from .form import POSITIVE
from .li import primal_step
from .starts import Compartments
from .structure import clipped

# These constants tune speed or accuracy. No guarantee rests on them.
_MIN_DECREASE = 5e-3  # the iteration stops when two steps lower the bound by a smaller fraction


class _Iterates(NamedTuple):
    """The outcome of an iteration. `best` is the model and its proof, or None if step 1 failed."""

    best: tuple[Realization, Proof] | None
    run: Alternation

    @property
    def facts(self) -> list[Fact]:
        return [Finding.STEP_FAILED()] if self.run.failed else []


class PositiveLmi(LmiReducer):
    """The reducer that alternates primal and dual steps.

    `history` has the bound after each step, and last that of Lemma 2 if it is lower. `start` is
    "gbt" to begin from the truncation by diagonal Gramians.
    """

    properties = (POSITIVE,)

    def __init__(self, plant: FittedPlant, start: str) -> None:
        self.prepared = require_plain_plant(plant, "Li et al.").prepared
        super().__init__(plant)
        self.positive = clipped(equilibrated(realize(plant.sys)))
        self.max_order, self.init, self.start = self.positive.n, given_start(plant), start

    def propose(self, order: int) -> Proposal:
        return Proposal(self.positive) if order == self.max_order else self.iterated(order)

    def iterated(self, order: int) -> Proposal:
        """Iterate from the requested start, or if its first step fails, from a positive one."""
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
        """Return the truncation by the diagonal Gramians of `Compartments`, which need no LMI."""
        share = Compartments(self.positive).share
        return self.flow_balanced().take(np.argsort(-share, kind="stable")[:order])

    def flow_balanced(self) -> Realization:
        """Return the system in the scaled states that make those two Gramians equal."""
        compartments = Compartments(self.positive)
        return self.positive.scale_states(np.sqrt(compartments.mass / compartments.worth))

    def first_model(self, order: int) -> Realization:
        """Return the start that was asked for: step 1 of the paper's algorithm.

        The states of a balanced truncation get the signs that bring it nearest to a positive model.
        """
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
        """Run steps 2 to 4 of the algorithm, testing for the end after every `stride` steps."""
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
        run = alternate(steps(), _MIN_DECREASE, request.deadline, **rule)
        return _Iterates(best[0] if best else None, run)
