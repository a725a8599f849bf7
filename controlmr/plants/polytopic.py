"""A polytope of plain systems: the error is the worst over its members, the interior included."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import control
import numpy as np

from ..analysis import delay
from ..analysis.gain import Gain
from ..analysis.hidden_modes import warn_of_growth
from ..analysis.polytopic.stability import stability
from ..fitting.least_squares import Integrand
from ..fitting.request import Request
from ..fitting.target import Target
from ..lmi.certificate import Proof
from ..numerics.balancing.gramians import balance
from ..numerics.delay.rational import lifted
from ..numerics.polytopic.hidden_modes import without_hidden_modes
from ..numerics.polytopic.polytope import Polytope, describe_weights
from ..numerics.realization import Array, Realization
from ..systems.build import build
from ..systems.convert import realize
from ..systems.polytopic import PolytopicStateSpace, realize_polytope
from ..wording import Condition, Fact, FloorClass
from .dead_time.polytope import ErrorWithDeadTime
from .decomposition import BalancedDecomposition
from .fitted import FittedPlant
from .plant import Member, Proposal

_SAMPLED_VERTICES = 16  # whose floors are taken; any vertex gives one
_FIRST_VERTICES = 8  # in the first working set; the others join when they are the worst


class PolytopicPlant(FittedPlant):
    """`parametric` says that the reduced model is a polytope too, with the same weights.

    With `dead_time` it has dead times, for which no Hankel floor holds.
    """

    def __init__(
        self,
        sys: control.StateSpace,
        request: Request,
        parametric: bool = False,
        dead_time: bool = False,
    ) -> None:
        super().__init__(sys, request)
        if request.alpha is not None:
            raise ValueError(
                "alpha keeps poles as they are, and those of a polytope differ between its "
                "members: leave it out"
            )
        polytope, self.hidden = without_hidden_modes(realize_polytope(sys))
        self.polytope, self.parametric = polytope.equilibrated(), parametric
        self.dead_time = dead_time
        if self.needs_feedthrough and polytope.varying.D.any() and not parametric:
            raise ValueError(
                "the feedthrough D of sys varies, so in continuous time the H2 error of any fixed "
                "model is infinite: use the H-infinity norm, or parametric=True in h2_reduce"
            )
        verdict = stability(self.polytope, request.solver)
        _refuse_unstable(verdict.unstable)
        warn_of_growth(self.hidden, polytope.discrete)
        self.proved_stable, self.most = verdict.proved, polytope.n
        self.nominal = self.physical = self.polytope.centre
        self.centre = BalancedDecomposition(self.nominal, None, self.measure, exact=False)
        self.hsv = np.pad(self.centre.balanced.hsv, (0, len(self.hidden)))
        self.size = self.centre.size
        self.poles = np.concatenate([np.linalg.eigvals(v.A) for v in (self.nominal, *self._some)])
        self.floor_class = (FloorClass.POLYTOPE() if parametric else FloorClass.FIXED_MODEL(),)

    @cached_property
    def _some(self) -> tuple[Realization, ...]:
        return self.polytope.vertices[:: max(1, len(self.polytope) // _SAMPLED_VERTICES)]

    def members(self, order: int) -> list[Member]:
        count = len(self.polytope)
        vertices = list(np.eye(count)) * (count > 1)
        if count > _FIRST_VERTICES:
            errors = self.polytope - self.centre.balanced.truncate(order)
            vertices.sort(key=lambda weights: -self.measure.at_member(errors, weights))
        return [np.full(count, 1 / count), *vertices[:_FIRST_VERTICES]]

    def _at(self, member: Member) -> Realization:
        return self.nominal if member is None else self.polytope.at(member)

    def _target(self, member: Member, order: int) -> Target:
        if self.measure.p == 2:
            return Integrand(self._at(member), order, self.measure)
        return Target.of(self._at(member), self.measure)

    def surrogates(self, order: int, members: Sequence[Member]) -> list[BalancedDecomposition]:
        """The centre, and the mean response, in which the resonances spread out."""
        mean = Realization.static(self.nominal.D, self.nominal.dt)
        for member in members:
            part = balance(self._at(member)).truncate(2 * order + 4)
            mean += replace(part, C=part.C / len(members), D=0 * part.D)
        return [self.centre, BalancedDecomposition(mean, None, self.measure, exact=False)]

    @cached_property
    def _vertex_floors(self) -> list[Array]:
        """For some members, the floor at each order."""
        balanced = [self.centre.balanced, *map(balance, self._some)]
        if self.measure.is_weighted:
            return [row for row in map(self.measure.floors, balanced) if row is not None]
        known = self.measure.p != 2 and self.measure.is_uniform
        return [np.array([*map(each.floor, range(self.most + 1))]) for each in balanced if known]

    @cached_property
    def _radius(self) -> float:
        """Half the distance between two vertices: no fixed model is closer to both."""
        others = () if self.parametric else self._some[1:]
        gaps = (Polytope.of([vertex - self._some[0]]) for vertex in others)
        return max((self.measure.at_member(gap, np.ones(1)) for gap in gaps), default=0.0) / 2

    def floor(self, order: int) -> float | None:
        rows = [] if self.dead_time else self._vertex_floors
        floors = (float(row[order]) for row in rows if order < len(row))
        return max([self._radius, *floors]) or None

    def out_of_reach(self, tol: float) -> float | None:
        return self._radius if self._radius > tol else None

    def error(self, model: Realization | Polytope, members: Sequence[Member] = ()) -> Gain | None:
        if isinstance(model, Realization) and not delay.is_stable(model):
            return None
        hints = [w for w in members if w is not None and w.shape == (len(self.polytope),)]
        if isinstance(model, Realization) and model.delays:
            if not model.discrete:
                return ErrorWithDeadTime(self.polytope, model, self.measure).worst(hints)
            model = lifted(model)
        gain = self.measure.worst(self.polytope - model, hints)
        if np.isinf(gain.value) and isinstance(model, Polytope):
            return None
        _refuse_unstable(gain.worst if np.isinf(gain.value) else None)
        return gain

    def bounded(self, gain: Gain, model: Realization | Polytope, solver: str | None) -> Gain:
        if isinstance(model, Realization) and model.delays:
            if not model.discrete:
                error = ErrorWithDeadTime(self.polytope, model, self.measure)
                return error.bounded(gain, self.proved_stable)
            model, solver = lifted(model), None  # a certificate would be in other states
        return self.measure.bounded(gain, self.polytope - model, self.proved_stable, solver)

    def with_proof(self, gain: Gain, model: Any, proof: Proof, level: float) -> Gain:
        return replace(gain, bound=level, facts=(), certificate=proof)

    def proved_level(self, model: Realization | Polytope, proof: Proof) -> float:
        return proof.level_for(self.measure.weigh(self.polytope - model))

    def system(self, model: Realization | Polytope) -> control.StateSpace:
        if isinstance(model, Realization):
            return build(model, self.sys)
        return PolytopicStateSpace([build(v, self.sys) for v in model.vertices], dt=self.sys.dt)

    def model_of(self, system: control.StateSpace) -> Realization | Polytope:
        is_family = len(getattr(system, "vertices", ())) > 1
        return realize_polytope(system) if is_family else realize(system)

    def facts(self, proposal: Proposal) -> list[Fact]:
        """A method's proof has one Lyapunov matrix for all members, so it covers more."""
        facts = super().facts(proposal) + [Condition.HIDDEN_POLES()] * bool(len(self.hidden))
        if proposal.proof is not None:
            facts += [Condition.VARYING_PARAMETERS()]
            facts += [Condition.PARAMETERS_FOLLOW()] * self.parametric
            facts += [Condition.RMS_OUTPUT()] * (self.measure.p == 2)
        return facts


def _refuse_unstable(weights: Array | None) -> None:
    if weights is not None:
        raise ValueError(
            f"sys has an unstable member, at weights {describe_weights(weights)} (see sys.at): "
            "narrow the polytope, or reduce one member with coprime_balred"
        )
