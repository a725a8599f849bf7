"""Reduction of a polytope by the LMIs of Trofino and Coutinho, with one Lyapunov matrix.

The models come from Theorem 5.1, in `trofino.py`, on which no guarantee rests. The error system of
each model is then analysed on its own by Lemma 3.1 or 4.1, which `lmi/polytopic.py` states and
rechecks. That analysis is the bound.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...analysis.polytopic.worst_member import norm_at
from ...lmi.alternation import Alternation, alternate
from ...lmi.certificate import NoSolution, Proof
from ...lmi.krasovskii import conditioned
from ...lmi.polytopic import cost, least_norm, units_for
from ...numerics.polytopic.polytope import Polytope
from ...numerics.realization import Array, Realization
from ...numerics.statespace.perturbed import Perturbed
from ...pipeline.form import given_start
from ...pipeline.reducer import Reducer
from ...pipeline.search import Search
from ...plants.fitted import FittedPlant
from ...plants.plant import Proposal
from ...plants.polytopic import PolytopicPlant
from ...systems.build import build
from ...systems.polytopic import realize_polytope
from ...wording import Finding
from ..stable.form import Stable
from .options import PolytopeOptions
from .trofino import Synthesis

# These constants tune speed or accuracy. No guarantee rests on them.
_MAX_SECONDS = 20.0  # the limit on the estimated time of one solve, and of an iteration
_MIN_DECREASE = 3e-3  # the iteration stops when a round lowers the bound by a smaller fraction


def require_small(vertices: int, states: int, shape: tuple[int, ...]) -> None:
    """Raise ValueError if the synthesis would take minutes. `shape` is (outputs, inputs)."""
    if cost(vertices, 2 * states, shape) <= _MAX_SECONDS:
        return
    limit = max(
        (n for n in range(states) if cost(vertices, 2 * n, shape) <= _MAX_SECONDS), default=0
    )
    raise ValueError(
        f"sys is too large for the LMIs: it has {states} states, and with {vertices} vertices, "
        f"{shape[1]} inputs and {shape[0]} outputs the limit is {limit}. Reduce it first, select "
        'fewer inputs or outputs, or use method="auto" without time_varying and parametric'
    )


@dataclass(frozen=True, eq=False)
class Design:
    """A reduced model for each vertex, with the proof of its bound.

    `dual` says that the LMIs were posed for the transposed systems.
    """

    models: Polytope
    certificate: Proof
    dual: bool

    @property
    def bound(self) -> float:
        return self.certificate.level


def _oriented(polytope: Polytope, dual: bool) -> Polytope:
    return polytope.map(Realization.transpose) if dual else polytope


class TrofinoReducer(Reducer):
    """The reducer that applies Theorem 5.1 in its primal and its dual form.

    With method="auto" the theorem is applied repeatedly, in states taken from the last Lyapunov
    matrix. The last model is feasible in those states, so the bound cannot rise.
    """

    plant: FittedPlant

    def __init__(self, plant: FittedPlant, options: PolytopeOptions) -> None:
        super().__init__(plant)
        self.init, self.options = given_start(plant), options
        if not isinstance(plant, PolytopicPlant):  # the stable part is a polytope of one vertex
            assert plant.minimal is not None
            request = replace(plant.request, alpha=None, init=None)
            plant = PolytopicPlant(build(plant.minimal, plant.sys), request)
        self.family = plant

    def propose(self, order: int) -> Proposal:
        if order == self.max_order and self.plant.minimal:  # it needs no LMI
            return Proposal(self.plant.whole(self.plant.minimal))
        request, order = self.request, order - self.min_order
        design, failed, truncated = self._first(order)
        designs, run = [design], Alternation([], converged=request.time_left > 0, failed=failed)

        def steps() -> Iterator[float]:
            one_solve = cost(len(design.models), 2 * self.family.polytope.n, self.plant.sys.shape)
            for _ in range(int(np.clip(_MAX_SECONDS / one_solve, 1, 20))):
                if not (better := self._synthesised(order, design.dual, designs[-1], timed=True)):
                    raise NoSolution("the synthesis failed")
                if better[0].bound < designs[-1].bound:
                    designs.append(better[0])
                yield better[0].bound

        if request.method == "auto" and order and request.time_left > 0:
            run = alternate(steps(), _MIN_DECREASE, request.deadline, before=[design.bound])
        facts = [Finding.STEP_FAILED()] if run.failed and request.time_left > 0 else []
        if truncated and len(designs) == 1:
            facts = [Finding.SYNTHESIS_FAILED()]
        models = designs[-1].models
        return Proposal(
            models if self.options.parametric else self.plant.whole(models.vertices[0]),
            proof=designs[-1].certificate,
            history=tuple(each.bound for each in designs),
            converged=run.converged and not facts,
            facts=tuple(facts),
        )

    def _first(self, order: int) -> tuple[Design, bool, bool]:
        """Return the best first design, whether the synthesis failed, and whether it is a fallback.

        The candidates are the primal and the dual synthesis, `init`, and for method="auto" the
        direct fit. If there is none of these, the fallback is the balanced truncation of the
        centre.
        """
        request, q = self.request, len(self.family.polytope)
        designs: list[Design] = []
        for dual in (False, True):
            if not designs or request.time_left > 0:
                designs += self._synthesised(order, dual, None, timed=bool(designs))
        failed = not designs
        fixed = [self.init] if self.init is not None and self.init.n == order else []
        if request.method == "auto" and not self.options.parametric:
            fixed.append(Search(self.family, Stable).fit(order).model)
        truncated = failed and not fixed and request.method != "paper"
        for model in [self.family.centre.balanced.truncate(order)] if truncated else fixed:
            for dual in (False, True) if self.measure.p == 2 else (False,):
                designs += self._certified(Polytope.of([model] * q), dual, np.inf)
        if not designs:
            raise ValueError(
                "the LMIs have no solution: they need one Lyapunov matrix for the whole polytope, "
                'and sys may be stable only for constant parameters. Use method="auto" without '
                "time_varying and parametric"
            )
        return min(designs, key=lambda design: design.bound), failed, truncated

    def _synthesised(
        self, order: int, dual: bool, last: Design | None, timed: bool
    ) -> list[Design]:
        """Solve Theorem 5.1 once. Return a list of the proved design, or an empty one.

        `last` is the design that chooses the states, if any. Only a `timed` solve obeys the time
        limit, so that a first design is always completed.
        """
        request, p = self.request, self.measure.p
        polytope = self.family.polytope
        if self.options.T0 is not None:
            polytope = realize_polytope(self.plant.sys).equilibrated()
        polytope = _oriented(polytope, dual)
        size = norm_at(
            polytope.map(lambda s: replace(s, D=0 * s.D)), p, None, np.eye(len(polytope))[0]
        )
        units = units_for(polytope.centre, p, 0.3 * size)
        deadline = request.deadline if timed else np.inf
        with suppress(NoSolution):
            left, right, T0 = self._states(polytope, dual, last)
            scaled = polytope.map(lambda vertex: units.apply(vertex).project(left, right))
            synthesis = Synthesis(
                scaled, p, order, T0, self.options.parametric, self.plant.keeps_feedthrough
            )
            models = synthesis.solve(request.solver, deadline).map(units.undo)
            return self._certified(_oriented(models, dual), dual, deadline)
        return []

    def _states(
        self, polytope: Polytope, dual: bool, last: Design | None
    ) -> tuple[Array, Array, Array]:
        """Return the change (left, right) to the states of the synthesis, and T0 in those states.

        Without a given T0, they balance the centre. After a `last` design they are also rotated, so
        that the first states span the off-diagonal block of its Lyapunov matrix.
        """
        n, T0 = polytope.n, self.options.T0
        eye = np.eye(n)
        if T0 is not None:  # the user's T0 belongs to the user's states, which were scaled
            scale = realize_polytope(self.plant.sys).equilibrate()[:, None]
            T0 = T0 * scale if dual else T0 / scale
            return eye, eye, T0 / np.linalg.norm(T0, axis=0)
        frame = conditioned(Perturbed.exact(polytope.centre), self.family.size)
        left, right = frame.T, frame.inverse
        if last is not None:
            T = last.certificate["T"]
            coupling = right.T @ (T.T @ last.certificate["P"] @ T)[:n, n:]
            rotation = np.linalg.qr(coupling, mode="complete")[0]
            left, right = rotation.T @ left, right @ rotation
        return left, right, eye

    def _certified(self, models: Polytope, dual: bool, deadline: float) -> list[Design]:
        """Correct the models for the options, and prove their bound. The list is empty on failure.

        The LMI is tried in two units of gain, since a poor scaling can defeat the solver.
        """
        family, request, p = self.family, self.request, self.measure.p
        polytope = family.polytope
        plants = polytope.vertices if self.options.parametric else [polytope.centre] * len(models)
        if not np.isfinite(models.K).all():
            return []
        if self.plant.keeps_feedthrough:
            models = Polytope.of(
                replace(m, D=s.D) for m, s in zip(models.vertices, plants, strict=True)
            )
        if request.match_dc:
            gap = polytope.centre.dc_gain() - models.centre.dc_gain()
            models = models.map(lambda model: replace(model, D=model.D + gap))
        errors = polytope - models
        estimate = max(norm_at(errors, p, None, w) for w in np.eye(len(errors))[:8])
        if not estimate < np.inf:
            return []
        prove = partial(least_norm, errors, p, common=True, solver=request.solver, dual=dual)
        for gain in (max(estimate, 1e-9 * family.size), 30 * estimate):
            with suppress(NoSolution):
                return [Design(models, prove(gain, deadline=deadline), dual)]
        return []
