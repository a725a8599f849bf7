"""Reduction of a polytope by the LMIs of Trofino and Coutinho, with one Lyapunov matrix."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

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

_MOST_COST = 20.0  # seconds, about
_SETTLED = 3e-3  # the gain of one round at which the iteration stops


def require_small(vertices: int, states: int, shape: tuple[int, ...]) -> None:
    """Refuse at once a synthesis that would take minutes."""
    if cost(vertices, 2 * states, shape) <= _MOST_COST:
        return
    limit = max((n for n in range(states) if cost(vertices, 2 * n, shape) <= _MOST_COST), default=0)
    raise ValueError(
        f"sys is too large for the LMIs: it has {states} states, and with {vertices} vertices, "
        f"{shape[1]} inputs and {shape[0]} outputs the limit is {limit}. Reduce it first, select "
        'fewer inputs or outputs, or use method="auto" without time_varying and parametric'
    )


@dataclass(frozen=True, eq=False)
class Design:
    """A model for each vertex, and the certificate of the primal or the `dual` inequality."""

    models: Polytope
    certificate: Proof
    dual: bool

    @property
    def bound(self) -> float:
        return self.certificate.level


def _oriented(polytope: Polytope, dual: bool) -> Polytope:
    return polytope.map(Realization.transpose) if dual else polytope


class TrofinoReducer(Reducer):
    """Theorem 5.1 in its primal and dual forms.

    With method="auto" the theorem is applied again and again, in states taken from the last
    Lyapunov matrix; the last model is feasible in those, so the bound falls.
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
        if order == self.most and self.plant.minimal:  # it needs no LMI
            return Proposal(self.plant.whole(self.plant.minimal))
        request, order = self.request, order - self.least
        design, failed, truncated = self._first(order)
        designs, run = [design], Alternation([], converged=request.time_left > 0, failed=failed)

        def steps() -> Iterator[float]:
            one_solve = cost(len(design.models), 2 * self.family.polytope.n, self.plant.sys.shape)
            for _ in range(int(np.clip(_MOST_COST / one_solve, 1, 20))):
                if not (better := self._synthesised(order, design.dual, designs[-1], hurry=True)):
                    raise NoSolution("the synthesis failed")
                designs.extend(better[: better[0].bound < designs[-1].bound])
                yield better[0].bound

        if request.method == "auto" and order and request.time_left > 0:
            run = alternate(steps(), _SETTLED, request.deadline, before=[design.bound])
        facts = [Finding.STEP_FAILED()] * (run.failed and request.time_left > 0)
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
        """The best first design; whether the synthesis failed, and whether this is a truncation."""
        request, q = self.request, len(self.family.polytope)
        designs: list[Design] = []
        for dual in (False, True):
            if not designs or request.time_left > 0:
                designs += self._synthesised(order, dual, None, hurry=bool(designs))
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
        self, order: int, dual: bool, last: Design | None, hurry: bool
    ) -> list[Design]:
        request, p = self.request, self.measure.p
        given = self.options.T0 is not None
        polytope = (
            realize_polytope(self.plant.sys).equilibrated() if given else self.family.polytope
        )
        polytope = _oriented(polytope, dual)
        size = norm_at(
            polytope.map(lambda s: replace(s, D=0 * s.D)), p, None, np.eye(len(polytope))[0]
        )
        units = units_for(polytope.centre, p, 0.3 * size)
        deadline = request.deadline if hurry else np.inf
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
        """The change to the states in which the theorem is applied, and T0 in them."""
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
            turn = np.linalg.qr(coupling, mode="complete")[0]
            left, right = turn.T @ left, right @ turn
        return left, right, eye

    def _certified(self, models: Polytope, dual: bool, deadline: float) -> list[Design]:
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
        for gain in (max(estimate, 1e-9 * family.size), 30 * estimate) if estimate < np.inf else ():
            with suppress(NoSolution):
                found = least_norm(
                    errors,
                    p,
                    gain,
                    common=True,
                    solver=request.solver,
                    dual=dual,
                    deadline=deadline,
                )
                return [Design(models, found, dual)]
        return []
