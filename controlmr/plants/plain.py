"""The plant of a plain system: its unstable and marginal poles are kept, and the rest is reduced.

The bound and the floor are derived in `decomposition.py`. This module fits them to the interface of
`FittedPlant`, in which an order counts the kept poles too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import control
import numpy as np

from ..analysis.gain import Gain
from ..analysis.plain import is_stable
from ..fitting.least_squares import Integrand
from ..fitting.request import Request
from ..fitting.target import Target
from ..lmi.certificate import Proof
from ..numerics.polytopic.polytope import Polytope
from ..numerics.realization import Array, Realization
from ..numerics.statespace.perturbed import Perturbed
from ..numerics.statespace.scaling import equilibrated
from ..report.report import Report
from ..systems.conversion.convert import realize
from ..wording import Fact, Finding, NoBound, Tested
from .decomposition import BalancedDecomposition, stable_part
from .fitted import FittedPlant
from .plant import Member, Proposal
from .tighten import sharper_floor, tightened

_SURELY_REACHED = 1e-6  # of the gain: the minimal model meets any larger tol


class PlainPlant(FittedPlant):
    """A system with no delay and no uncertainty. The error is that of the stable part."""

    def __init__(self, sys: control.StateSpace, request: Request) -> None:
        super().__init__(sys, request)
        self.prepared = prepared = BalancedDecomposition(realize(sys), request.alpha, self.measure)
        self.kept, self.nominal, self.hidden = prepared.kept, prepared.stable, prepared.split.hidden
        self.minimal, self.hsv, self.size = prepared.balanced.model, prepared.hsv, prepared.size
        self.max_order = self.kept.n + self.minimal.n

    @cached_property
    def poles(self) -> Array:  # type: ignore[override]
        return self.prepared.response.poles

    @cached_property
    def physical(self) -> Realization:  # type: ignore[override]
        return equilibrated(realize(self.sys))

    def target(self, member: Member, order: int) -> Target:
        return super().target(member, order) if self.measure.p == 2 else self.prepared.target(order)

    def _target(self, member: Member, order: int) -> Target:
        return Integrand(self.prepared.balanced.model, order, self.measure)

    def surrogates(self, order: int, members: Sequence[Member]) -> list[BalancedDecomposition]:
        return [self.prepared]

    def floor(self, order: int) -> float | None:
        """Return the Hankel floor for the states that remain after the kept poles."""
        return self.prepared.floor(order - self.kept.n)

    def out_of_reach(self, tol: float) -> float | None:
        """Return the bound of the minimal model if even that exceeds `tol`, and else None.

        That bound consists of rounding allowances alone, so no order can do better.
        """
        if self.measure.p != 2 and tol > _SURELY_REACHED * self.size:
            return None
        bound = self.prepared.error(self.prepared.balanced.model).bound
        return bound if bound is not None and bound > tol else None

    def error(self, model: Realization, members: Sequence[Member] = ()) -> Gain | None:
        """Return the error of a model with its bound, or None if its reduced part is not stable."""
        part = stable_part(model, self.kept)
        return self.prepared.error(part) if is_stable(part) else None

    def certified(self, proposal: Proposal) -> Proposal:
        """Measure a proposal. An unstable model, as balancing in a band can give, gets no bound."""
        part = stable_part(proposal.model, self.kept)
        if proposal.gain is not None or is_stable(part):
            return super().certified(proposal)
        try:
            gain = replace(self.prepared.error(part), bound=None)
        except np.linalg.LinAlgError:  # a pole on the axis
            gain = Gain(np.inf, None)
        facts = Tested.UNSTABLE(), NoBound.UNSTABLE(), Finding.RESPONSE_GAP()
        return replace(proposal, gain=gain, facts=(*proposal.facts, *facts))

    def with_proof(self, gain: Gain, model: Realization, proof: Proof, level: float) -> Gain:
        """Return the error with the larger of an LMI's `level` and the plant's own bound.

        The LMI speaks of the balanced minimal realisation. Only the plant's own bound allows for
        the rounding error in that realisation.
        """
        if gain.bound is None:
            return gain
        return replace(gain, bound=max(level, gain.bound), certificate=proof)

    def proved_level(self, model: Realization, proof: Proof) -> float:
        """Return the bound that the matrices of `proof` show for this model.

        For the H2 norm, the LMIs are those of a polytope with one vertex.
        """
        plant, part = self.prepared.balanced.model, stable_part(model, self.kept)
        if self.measure.p == 2:
            return proof.level_for(Polytope.of([plant]).equilibrated() - part)
        return proof.level_for(Perturbed.exact(plant) - part)

    def facts(self, proposal: Proposal) -> list[Fact]:
        facts = super().facts(proposal)
        if self.prepared.split.hides_growth:
            facts.append(Finding.HIDDEN_GROWTH())
        return facts

    def proved_floor(self, report: Report) -> float:
        return max(super().proved_floor(report), sharper_floor(*self._stable_parts(report), report))

    def tightened(self, report: Report) -> Report:
        return tightened(*self._stable_parts(report), report)

    def _stable_parts(self, report: Report) -> tuple[Realization, Realization]:
        """Return the system and the report's model, each without the kept poles."""
        return self.nominal, stable_part(realize(report.reduced), self.kept)
