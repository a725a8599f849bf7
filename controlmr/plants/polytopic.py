"""The plant for a polytope of plain systems, whose error is the worst over all its members.

The error and its bound are the norms of the polytope G - Gr, interior included, which `Measure`
takes from `analysis.polytopic`. That package states the proofs. The only change to the user's
system is that unstable hidden modes are removed, which the report's conditions name.

The floor is the larger of two. The worst error is at least that at any one member, so each member's
Hankel floor holds. And by the triangle inequality, a fixed model Gr has

    max(|G1 - Gr|, |G2 - Gr|) >= |G1 - G2| / 2    for any two members.

Both are proved for whichever members are sampled. The distance |G1 - G2| is the search's estimate,
with no allowance for rounding: a gain that is attained, or a sum by Gramians or quadrature.
"""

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
from ..systems.conversion.convert import realize
from ..systems.polytopic import PolytopicStateSpace, realize_polytope
from ..wording import Condition, Fact, FloorClass
from .dead_time.polytope import ErrorWithDeadTime
from .decomposition import BalancedDecomposition
from .fitted import FittedPlant
from .plant import Member, Proposal

# These constants tune speed or accuracy. No guarantee rests on them.
_SAMPLED_VERTICES = 16  # about how many vertices are used for the floor
_FIRST_VERTICES = 8  # in the first working set. Another joins it when it is the worst member


class PolytopicPlant(FittedPlant):
    """A polytope of stable plain systems. A member is a vector of vertex weights.

    Parameters
    ----------
    sys : PolytopicStateSpace
        The user's system.
    request : Request
        The options of the call.
    parametric : bool
        Whether the reduced model is a polytope too, which is compared at the same weights.
    dead_time : bool
        Whether the reduced model has dead times, for which no Hankel floor holds.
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
        self.proved_stable, self.max_order = verdict.proved, polytope.n
        self.nominal = self.physical = self.polytope.centre
        self.centre = BalancedDecomposition(self.nominal, None, self.measure, exact=False)
        self.hsv = np.pad(self.centre.balanced.hsv, (0, len(self.hidden)))
        self.size = self.centre.size
        sampled = self.nominal, *self._vertices
        self.poles = np.concatenate([np.linalg.eigvals(member.A) for member in sampled])
        self.floor_class = (FloorClass.POLYTOPE() if parametric else FloorClass.FIXED_MODEL(),)

    @cached_property
    def _vertices(self) -> tuple[Realization, ...]:
        """Evenly spaced vertices, or all of them if there are few."""
        return self.polytope.vertices[:: max(1, len(self.polytope) // _SAMPLED_VERTICES)]

    def members(self, order: int) -> list[Member]:
        """Return the first working set: the centre, and the vertices with the largest errors."""
        count = len(self.polytope)
        vertices = list(np.eye(count)) if count > 1 else []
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
        """Return the centre, and the mean response of the members, which has their resonances."""
        mean = Realization.static(self.nominal.D, self.nominal.dt)
        for member in members:
            part = balance(self._at(member)).truncate(2 * order + 4)
            mean += replace(part, C=part.C / len(members), D=0 * part.D)
        return [self.centre, BalancedDecomposition(mean, None, self.measure, exact=False)]

    @cached_property
    def _vertex_floors(self) -> list[Array]:
        """For the centre and each sampled vertex, the Hankel floor at each order, if it has one."""
        balanced = [self.centre.balanced, *map(balance, self._vertices)]
        if self.measure.is_weighted:
            return [row for row in map(self.measure.floors, balanced) if row is not None]
        known = self.measure.p != 2 and self.measure.is_uniform
        return [
            np.array([*map(each.floor, range(self.max_order + 1))]) for each in balanced if known
        ]

    @cached_property
    def _half_distance(self) -> float:
        """Half the largest distance from the first vertex to another; 0 for a parametric model."""
        others = () if self.parametric else self._vertices[1:]
        gaps = (Polytope.of([vertex - self._vertices[0]]) for vertex in others)
        return max((self.measure.at_member(gap, np.ones(1)) for gap in gaps), default=0.0) / 2

    def floor(self, order: int) -> float | None:
        """Return an error that no model of this order can beat, or None if none is known."""
        rows = [] if self.dead_time else self._vertex_floors
        floors = (float(row[order]) for row in rows if order < len(row))
        return max([self._half_distance, *floors]) or None

    def out_of_reach(self, tol: float) -> float | None:
        """Return an error above `tol` that no fixed model of any order can beat, or None."""
        return self._half_distance if self._half_distance > tol else None

    def error(self, model: Realization | Polytope, members: Sequence[Member] = ()) -> Gain | None:
        """Return the error of the worst member found, or None if the model is not stable."""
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
        """Add a bound for all constant weights to a result of `error`."""
        if isinstance(model, Realization) and model.delays:
            if not model.discrete:
                error = ErrorWithDeadTime(self.polytope, model, self.measure)
                return error.bounded(gain, self.proved_stable)
            model, solver = lifted(model), None  # a certificate would be in other states
        return self.measure.bounded(gain, self.polytope - model, self.proved_stable, solver)

    def with_proof(self, gain: Gain, model: Any, proof: Proof, level: float) -> Gain:
        """Return `gain` with the bound `level`, which a method's LMI proves."""
        return replace(gain, bound=level, facts=(), certificate=proof)

    def proved_level(self, model: Realization | Polytope, proof: Proof) -> float:
        """Return the bound that the certificate `proof` gives for the error of this model."""
        return proof.level_for(self.measure.weigh(self.polytope - model))

    def system(self, model: Realization | Polytope) -> control.StateSpace:
        """Return a model as a system for the user, with the signal names of the original."""
        if isinstance(model, Realization):
            return build(model, self.sys)
        return PolytopicStateSpace([build(v, self.sys) for v in model.vertices], dt=self.sys.dt)

    def model_of(self, system: control.StateSpace) -> Realization | Polytope:
        """Return the matrices of a result of `system`."""
        is_family = len(getattr(system, "vertices", ())) > 1
        return realize_polytope(system) if is_family else realize(system)

    def facts(self, proposal: Proposal) -> list[Fact]:
        """Return the conditions for the report.

        A method's proof has one Lyapunov matrix for all members, so it also covers weights that
        vary in time.
        """
        facts = super().facts(proposal)
        if len(self.hidden):
            facts.append(Condition.HIDDEN_POLES())
        if proposal.proof is not None:
            facts.append(Condition.VARYING_PARAMETERS())
            if self.parametric:
                facts.append(Condition.PARAMETERS_FOLLOW())
            if self.measure.p == 2:
                facts.append(Condition.RMS_OUTPUT())
        return facts


def _refuse_unstable(weights: Array | None) -> None:
    """Raise ValueError if `weights`, those of an unstable member, are given."""
    if weights is not None:
        raise ValueError(
            f"sys has an unstable member, at weights {describe_weights(weights)} (see sys.at): "
            "narrow the polytope, or reduce one member with coprime_balred"
        )
