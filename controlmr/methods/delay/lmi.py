"""`hinf_reduce(method="lmi")` for plain, delay and norm-bounded systems.

The models come from the synthesis LMI of `xu.py`, on which no guarantee rests. Each model is then
analysed on its own by Lemma 1 of Xu, Lam, Huang and Yang (2001), which `lmi/krasovskii.py` states
and rechecks. That analysis is the bound.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...lmi.alternation import alternate
from ...lmi.certificate import UNDECIDED, NoSolution, Proof
from ...lmi.frame import ScaledCoordinates
from ...lmi.krasovskii import conditioned
from ...numerics.realization import Array, Realization
from ...pipeline.form import given_start
from ...plants.fitted import FittedPlant
from ...plants.plain import PlainPlant
from ...plants.plant import Proposal
from ...wording import Finding
from ..by_lmi.lmi_reducer import LmiReducer
from .xu import synthesise

# These constants tune speed or accuracy. No guarantee rests on them.
_MIN_DECREASE = 2e-3  # the iteration stops when a round lowers the bound by a smaller fraction
_EXTRAPOLATION = 1.0  # V moves on by this multiple of its last change; 2 overshoots


def _extrapolated(last: Array, V: Array, extrapolation: float) -> Array:
    """Return an orthonormal basis beyond V, by `extrapolation` times its change from `last`."""
    return np.linalg.qr(V + extrapolation * (V - last @ (last.T @ V)))[0] if extrapolation else V


class XuReducer(LmiReducer):
    """The reducer that alternates between synthesis and analysis.

    The paper's rank condition is met by writing X - Y = V W V', where V has r columns. One convex
    step finds the best model for a fixed V. The other finds the best Lyapunov matrix for that
    model, whose off-diagonal block is the next V. Neither can raise the bound. On their own they
    converge slowly, so V is extrapolated for as long as the bound falls.
    """

    def __init__(self, plant: FittedPlant, keep_delay: bool) -> None:
        super().__init__(plant)
        self.delays = self.family.nominal.delays if keep_delay else ()
        self.init = given_start(plant, self.delays)

    def propose(self, order: int) -> Proposal:
        if order == self.max_order and isinstance(self.plant, PlainPlant):  # it needs no LMI
            return Proposal(self.plant.whole(self.family.nominal))
        return self.design(order)

    def design(self, order: int) -> Proposal:
        """Run the iteration at one order, and return the model with the least bound."""
        request, r = self.request, order - self.min_order
        rounds = self.rounds(r, 15 if r else 1)
        frame = self.frame(order)
        scaled, n = frame.family(self.family), len(frame.T)
        found: list[tuple[Realization, Proof]] = []

        def offer(model: Realization) -> bool:
            """Return whether a model has a bound, and record it if that is the best so far."""
            model = self._with_options(model)
            proof = self.analyse(model, request.deadline if found else np.inf)
            if proof is not None and not (found and proof.level >= found[-1][1].level):
                found.append((model, proof))
            return proof is not None

        def directions() -> Array:
            """Return the next V. Before any model is found, it selects the first r states."""
            if not found:
                return -np.eye(n, r)
            T, P = found[-1][1]["T"], found[-1][1]["P"]
            return -np.linalg.qr(frame.inverse.T @ (T.T @ P @ T)[:n, n:])[0]

        options: dict[str, Any] = {"rate": self.rate, "solver": request.solver}
        options |= {"keep_delay": bool(self.delays), "keep_feedthrough": request.keep_feedthrough}

        def step(V: Array) -> bool:
            deadline = request.deadline if found else np.inf
            try:
                model = synthesise(scaled, V, deadline=deadline, **options)
            except NoSolution:
                return False
            return offer(replace(frame.units.undo(model), delays=self.delays))

        def steps() -> Iterator[float]:
            """Yield the best bound after each round. A failed extrapolation is undone."""
            V, extrapolation = directions(), 0.0
            for _ in range(rounds):
                before = found[-1][1].level if found else np.inf
                last, V = V, directions()
                solved = step(_extrapolated(last, V, extrapolation))
                if not found:
                    if not offer(self._truncated(frame, r)):
                        raise ValueError(self.refusal(UNDECIDED))
                    truncations.append(found[-1])
                improved = bool(r) and found[-1][1].level <= (1 - _MIN_DECREASE) * before
                if not (improved or extrapolation or solved):
                    raise NoSolution("the synthesis failed")
                if improved or not extrapolation:
                    yield found[-1][1].level
                extrapolation = _EXTRAPOLATION if improved and before < np.inf else 0.0

        if self.init is not None and self.init.n == r:
            offer(self.init)
        truncations: list[tuple[Realization, Proof]] = []
        first = found[-1][1].level if found else np.inf
        # At order 0 the problem is convex, so its first step is its last.
        run = alternate(steps(), _MIN_DECREASE, request.deadline, before=[first if r else 0.0])
        truncated = any(found[-1] is each for each in truncations)
        facts = [Finding.STEP_FAILED()] if run.failed else []
        if truncated:
            facts = [Finding.SYNTHESIS_FAILED()]
        earlier = [proof.level for _, proof in found[:-1]]
        return self.proposal(*found[-1], earlier, run.converged and not facts, facts)

    def frame(self, order: int) -> ScaledCoordinates:
        """Return states and units that suit the error to be expected at an order.

        The unit of gain is the geometric mean of the floor and the system's gain.
        """
        floor = self.plant.floor(order) or 0.1 * self.size
        try:
            return conditioned(self.family, np.sqrt(floor * self.size))
        except NoSolution as failure:
            raise ValueError(self.refusal(failure.verdict)) from None

    def _truncated(self, frame: ScaledCoordinates, order: int) -> Realization:
        """Return the truncation in the frame's balanced states, for use if the synthesis fails."""
        model = self.family.nominal.project(frame.T[:order], frame.inverse[:, :order])
        return model if self.delays else model.undelayed

    def _with_options(self, model: Realization) -> Realization:
        """Return the model corrected for `keep_feedthrough` and `match_dc`.

        The DC gain is matched through D if that is free, and otherwise by the least change of C.
        """
        plant, request = self.family.nominal, self.request
        if request.keep_feedthrough:
            model = replace(model, D=plant.D)
        if not (request.match_dc and model.is_finite()):
            return model
        gap = plant.dc_gain() - model.dc_gain()
        if not request.keep_feedthrough:
            return replace(model, D=model.D + gap)
        steady = np.linalg.solve(
            model.discrete * np.eye(model.n) - model.A - sum(model.Ad), model.B
        )
        change = gap @ np.linalg.pinv(steady)
        if np.abs(change @ steady - gap).max() > 1e-12 * self.size:
            raise ValueError(
                'method="lmi" cannot meet both match_dc and keep_feedthrough at this order: raise '
                'the order, drop one of them, or use method="auto"'
            )
        return replace(model, C=model.C + change)

    def refusal(self, verdict: str) -> str:
        """Return the error message for LMIs without a solution, with the likely cause."""
        if self.family.nominal.delays:
            return (
                f"the LMIs are {verdict}. They ask for stability at every delay, and sys may be "
                'stable only for some delays: method="auto" handles that'
            )
        cause = f"are {verdict}. They ask for stability however fast F varies"
        cause = "have no solution that passes the recheck" if self.family.is_exact else cause
        return f'the LMIs {cause}. Use method="auto"'
