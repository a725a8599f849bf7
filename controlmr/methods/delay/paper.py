"""`method="paper"` for delay systems: the procedure of Xu, Lam, Huang and Yang (2001).

Gamma is minimised by bisection (Remark 1), with alternating projections for the rank condition. The
model then comes from the theorem's explicit formula. No guarantee rests on the search: the bound is
the recheck in `theorems.proved`.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import control
import numpy as np

from ...fitting.request import Request
from ...lmi.blocks import frobenius, scalar, stack, symmetric, times, trace
from ...lmi.certificate import UNDECIDED, Certificate, NoSolution, Proof
from ...lmi.frame import ScaledCoordinates
from ...lmi.solve import solve
from ...numerics.realization import Array, Realization
from ...numerics.running import tick
from ...pipeline.reducer import NoModel
from ...plants.fitted import FittedPlant
from ...plants.plant import Proposal
from ...wording import Finding
from ..by_lmi.paper import beyond, require_printed
from .lmi import XuReducer
from .theorems import Theorem, proved

_AUTHORS = "Xu, Lam, Huang and Yang"
_LACKING = ("discrete time", "several delays", "a delay that varies", "an uncertain B or D")
_OPTIONS = ("alpha", "match_dc", "keep_feedthrough", "init")

# These constants tune speed or accuracy. No guarantee rests on them.
_PROJECTIONS = 4  # at each level; they converge slowly, so `along` then makes the rank exact
_BISECTED = 1.01  # the bisection stops when its two ends have this ratio
# The explicit formula is singular at the least gamma, so it is tried at these fractions above it.
_ROOM = (1e-4, 1e-3, 1e-2, 1e-1)
_INSIDE = 1 - 1e-6  # `tol` is multiplied by this, so that the bound meets it after rounding up


@dataclass(frozen=True, eq=False)
class _Search:
    """The convex problems by which the rank condition, rank(X - Y) <= r, is approached."""

    theorem: Theorem
    solver: str

    def _solve(self, own: dict[str, Any], inequalities: Any, objective: Any) -> Certificate:
        unknowns = self.theorem.unknowns() | own
        return solve(unknowns, inequalities, objective, solver=self.solver, recheck=False)

    def along(self, V: Array, gamma: float | None = None) -> Certificate:
        """Solve the theorem's LMIs with X - Y = V W V', which meets the rank condition exactly.

        Gamma is minimised, unless it is given. The solver then returns an interior solution.
        """

        def inequalities(v: SimpleNamespace) -> list[Any]:
            Y = v.X - times(V, times(v.W, V.T))
            return [*self.theorem.conditions(v, Y, gamma or v.gamma), -v.W]

        own = {"W": symmetric(V.shape[1]), "gamma": scalar()}
        return self._solve(own, inequalities, None if gamma else lambda v: v.gamma)

    def relaxed(self, objective: Any, gamma: float | None = None) -> Certificate:
        """Solve (56) to (58), without the rank condition."""
        own = {"Y": self.theorem.unknowns()["X"], "gamma": scalar()}
        return self._solve(
            own,
            lambda v: [*self.theorem.conditions(v, v.Y, gamma or v.gamma), v.Y - v.X],
            objective,
        )

    def directions(self, gamma: float, order: int) -> Array:
        """Return a basis V of the dominant range of X - Y, found by alternating projections.

        One projection is onto the LMIs, and the other onto the pairs whose difference has rank
        `order`.
        """
        found = self.relaxed(lambda v: trace(v.X - v.Y), gamma)
        for remaining in reversed(range(_PROJECTIONS + 1)):
            values, vectors = np.linalg.eigh(found["X"] - found["Y"])
            rest = vectors[:, :-order] * values[:-order] @ vectors[:, :-order].T
            X, Y = found["X"] - rest / 2, found["Y"] + rest / 2
            if not remaining or values[:-order].sum() <= 1e-4 * values[-order]:
                break
            found = self.relaxed(lambda v, X=X, Y=Y: frobenius(stack([[v.X - X, v.Y - Y]])), gamma)
        return vectors[:, -order:]


def require_xu(sys: control.StateSpace, request: Request) -> None:
    """With method="paper", refuse a system or an option that the paper does not cover."""
    if request.method == "paper":
        require_printed(sys, request, _AUTHORS, *_LACKING, *_OPTIONS)


class XuPaper(XuReducer):
    """The reducer for the printed procedure. `history` has the levels of the bisection."""

    def __init__(self, plant: FittedPlant, keep_delay: bool) -> None:
        super().__init__(plant, keep_delay)
        if self.min_order:
            raise beyond(_AUTHORS, "poles that are unstable or marginal")

    def design(self, order: int) -> Proposal:
        frame = self.frame(order)
        theorem = Theorem(frame.family(self.family), bool(self.delays and order))
        search, goal = _Search(theorem, self.request.solver), self.request.tol
        goal = goal and goal * _INSIDE / frame.units.gain
        try:
            V, levels, fields = self._bisect(search, frame, order, goal)
        except NoSolution as failure:
            raise ValueError(self.refusal(failure.verdict)) from None
        above = [levels[-1] * (1 + room) + room**2 for room in _ROOM]  # the least may be 0
        for gamma in [goal, *above] if goal and goal > levels[-1] else above:
            with suppress(NoSolution):
                model, proof = self._explicit(search, frame, V, gamma)
                earlier = [frame.level(level) for level in levels[:-1] if level > gamma]
                return self.proposal(model, proof, earlier, **fields)
        raise NoModel(f'the explicit formula is {UNDECIDED} at order {order}: use method="lmi"')

    def _bisect(
        self, search: _Search, frame: ScaledCoordinates, order: int, goal: float | None
    ) -> tuple[Array, list[float], dict[str, Any]]:
        """Bisect on gamma, until the bracket is narrow or `goal` is met.

        Returns the best V, the levels that were met in turn, and keywords for the proposal.
        """
        trials, V = self.rounds(order, 10), np.eye(len(frame.T), order)
        levels = [float(search.along(V[:, :0])["gamma"])]  # order 0 is feasible for every V
        if not order:
            return V, levels, {}
        floor = (self.plant.floor(order) or 0.0) / frame.units.gain
        try:
            low = max(floor, float(search.relaxed(lambda v: v.gamma)["gamma"]))
            for trial in range(trials + 1):
                done = levels[-1] < max(_BISECTED * low, goal or 0.0)
                if done or trial == trials or (trial and self.request.time_left <= 0):
                    break
                first = goal and goal > low and not trial
                gamma = goal if goal and first else np.sqrt(low * levels[-1])
                other = search.directions(gamma, order)
                if (level := float(search.along(other)["gamma"])) < levels[-1]:
                    V = other
                    levels.append(level)
                    tick(frame.level(level))
                low = gamma if level > gamma else low
        except NoSolution:
            return V, levels, {"converged": False, "facts": [Finding.STEP_FAILED()]}
        return V, levels, {"converged": bool(done)}

    def _explicit(
        self, search: _Search, frame: ScaledCoordinates, V: Array, gamma: float
    ) -> tuple[Realization, Proof]:
        """Return the model of the explicit formula and its proof, or raise `NoSolution`.

        The formula's free matrices are X22 = I, L = 0, and the first W = I / 10^k that passes the
        recheck.
        """
        theorem = search.theorem
        values: dict[str, Any] = dict(search.along(V, gamma))
        weights, turn = np.linalg.eigh(values.pop("W"))
        X12, order = V @ turn * np.sqrt(np.abs(weights)), V.shape[1]
        values |= {"Y": values["X"] - X12 @ X12.T, "X12": X12, "X22": np.eye(order), "gamma": gamma}
        for size in 0.1 ** np.arange(12):
            W = size * np.eye(self.family.nominal.p + order)
            with suppress(NoSolution, np.linalg.LinAlgError):
                if (model := theorem.model(SimpleNamespace(**values), W)) is not None:
                    delays = self.delays if theorem.keep else ()
                    model = replace(frame.units.undo(model), delays=delays)
                    entries = {**values, "W": W, **frame.entries}
                    return model, Proof(entries, partial(proved, theorem.keep), self.family - model)
        raise NoSolution("the explicit formula gave no model that passes the recheck")
