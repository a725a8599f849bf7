"""A controller in its loop, as the thing to reduce."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import control
import numpy as np

from ...analysis.gain import Gain
from ...fitting.measure import Measure
from ...fitting.request import Request
from ...fitting.target import Target
from ...numerics.poles.split import EPS
from ...numerics.realization import Realization
from ...numerics.warning import warn
from ...plants.decomposition import BalancedDecomposition
from ...plants.fitted import FittedPlant
from ...plants.plant import Member, Proposal
from ...report.report import Certifier, Report, amended
from ...wording import Condition, Fact, Finding, Tested
from .integral import integrators_first, kept_first, parts
from .interconnection import Interconnection
from .loop_samples import LoopSamples
from .report import ControllerReport, loop_findings
from .starts import ClosedLoopBalancing

_SAME_POLE = 1e-4  # relative: how far rounding can move a triple pole


class ControllerPlant(FittedPlant):
    """`sys` is the full controller, and the error is that of the `loop`. Its integrators are kept.

    The fit moves their gains, so a model in the search holds them too.
    """

    follows = False

    def __init__(
        self,
        sys: control.StateSpace,
        request: Request,
        interconnection: Interconnection,
        options: dict[str, Any],
    ) -> None:
        """`options` are those of the measure, which refer to the closed loop."""
        self.interconnection = interconnection
        self.loop = loop = interconnection.stable_loop(sys, options)
        super().__init__(sys, replace(request, measure=loop.measure))
        self.balancing = ClosedLoopBalancing(loop, request)
        self.kept = parts(self.balancing.full, self.balancing.kept)[0]
        self._sampled: dict[tuple[bytes, bool], LoopSamples] = {}

    def _measure_for(self, sys: Any, measure: Measure) -> Measure:
        return measure

    def whole(self, model: Realization) -> Realization:
        return model

    def members(self, order: int) -> list[Member]:
        return self.loop.first_members()

    def sampled(self, member: Member, measure: Measure) -> LoopSamples:
        """A member as the fit sees it, in the loop's measure or in that without its band."""
        key, loop = (b"" if member is None else member.tobytes(), measure.band is None), self.loop
        if key not in self._sampled:
            plant = loop.at(member)
            rational = loop.rational(plant)
            self._sampled[key] = LoopSamples(plant, rational, loop.controller, loop.change, measure)
        return self._sampled[key]

    def _target(self, member: Member, order: int) -> Target:
        return self.sampled(member, self.measure).target

    def surrogates(self, order: int, members: Sequence[Member]) -> list[BalancedDecomposition]:
        """None, since a controller that is near the full one need not stabilise."""
        return []

    def error(self, model: Realization, members: Sequence[Member] = ()) -> Gain | None:
        """An unstable member of a family is no failure yet: it joins the next search."""
        gain = self.loop.worst(model)
        return None if np.isinf(gain.value) and gain.worst is None else gain

    def bounded(self, gain: Gain, model: Realization, solver: str | None) -> Gain:
        return self.loop.bounded(gain, model)

    def facts(self, proposal: Proposal) -> list[Fact]:
        loop, K, tested = self.loop, proposal.model, Tested.LOOP_STABLE()
        if proposal.gain and proposal.gain.bound is None and not loop.stability(K)[0]:
            tested = Tested.LOOP_UNPROVED()
            warn(f"for the controller of order {K.n}, {tested}")
        integrators = self.balancing.integrators
        findings = loop_findings(loop, K, integrators) if self.request.full_output else []
        if count := self.kept.n - integrators:
            findings.append(Finding.BEYOND_ALPHA(count=count))
        return [
            tested,
            Condition.CHANGE_OF_T() if loop.change else Condition.CLOSED_LOOP(),
            *findings,
        ]

    @cached_property
    def _full_norm(self) -> float | None:
        return None if self.loop.change else self.loop.worst(self.loop.controller).value

    def report(self, proposal: Proposal, certifier: Certifier) -> Report:
        own: dict[str, Any] = vars(self.interconnection) | {"full_error": self._full_norm}
        return amended(super().report(proposal, certifier), kind=ControllerReport, **own)

    def recheck(self, report: Any) -> Gain:
        """With the loop that the report's own three systems give."""
        loop, controller = report._loop()
        for name, K in (("full", loop.controller), ("reduced", controller)):
            loop.require_served(K)
            if (failure := loop.stability(K)[1]) is not None:
                raise ValueError(
                    f"the {name} controller does not stabilise {loop.describe(failure.worst)}"
                )
        full, integrators, kept = kept_first(loop.controller, loop, self.request.alpha)
        if integrators_first(controller, loop)[1] < integrators:
            raise ValueError("the reduced controller has lost integral action")
        own = np.linalg.eigvals(controller.A)
        for pole in np.linalg.eigvals(full.take(slice(integrators, kept)).A):
            if not np.isclose(own, pole, _SAME_POLE, EPS * np.linalg.norm(full.A)).any():
                raise ValueError(
                    f"the reduced controller lacks one of the poles to keep, {pole:.6g}"
                )
        if not loop.change:
            norm = loop.worst(loop.controller).value
            if not np.isclose(report.full_error or 0.0, norm, rtol=1e-2, atol=0):
                raise ValueError(
                    f"full_error is {report.full_error}, but the loop gives {norm:.6g}"
                )
        return loop.bounded(loop.worst(controller), controller)

    def tightened(self, report: Report) -> Report:
        raise ValueError("tighten needs the error between two systems; this report's is a loop's")
