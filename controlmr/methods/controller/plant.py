"""The `Plant` of `controller_reduce`: the system to reduce is the controller, in its loop."""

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

_SAME_POLE = 1e-4  # rounding can move a triple pole by this fraction of its modulus


class ControllerPlant(FittedPlant):
    """The full controller `sys`, with errors that are measured and bounded by its `loop`.

    Its integrators are kept. Unlike the kept poles of other plants they are part of each model in
    the search, because the fit changes their gains.
    """

    follows = False

    def __init__(
        self,
        sys: control.StateSpace,
        request: Request,
        interconnection: Interconnection,
        options: dict[str, Any],
    ) -> None:
        """Form the loop, and raise ValueError unless it is stable.

        Parameters
        ----------
        sys : StateSpace
            The full controller.
        request : Request
            The parsed options.
        interconnection : Interconnection
            The controlled plant, and how it is connected.
        options : dict
            The user's band and weights, unparsed, since they refer to the closed loop and not to
            `sys`.
        """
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
        """Return a member's samples, for the loop's measure or for that without its band."""
        key, loop = (b"" if member is None else member.tobytes(), measure.band is None), self.loop
        if key not in self._sampled:
            plant = loop.at(member)
            rational = loop.rational(plant)
            self._sampled[key] = LoopSamples(plant, rational, loop.controller, loop.change, measure)
        return self._sampled[key]

    def _target(self, member: Member, order: int) -> Target:
        return self.sampled(member, self.measure).target

    def surrogates(self, order: int, members: Sequence[Member]) -> list[BalancedDecomposition]:
        """Return none, since a controller that is close to the full one need not stabilise."""
        return []

    def error(self, model: Realization, members: Sequence[Member] = ()) -> Gain | None:
        """Return the worst error, or None if the loop with a fixed plant is unstable.

        An unstable member of a family gives an infinite error, so that it joins the working set.
        """
        gain = self.loop.worst(model)
        return None if np.isinf(gain.value) and gain.worst is None else gain

    def bounded(self, gain: Gain, model: Realization, solver: str | None) -> Gain:
        return self.loop.bounded(gain, model)

    def facts(self, proposal: Proposal) -> list[Fact]:
        """Return what the report says about the loop, and warn if its stability is unproved."""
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
        """Rebuild the loop from the report's three systems, and return the error for `verify`.

        Raises ValueError if either controller fails to stabilise, if a kept pole is lost, or if
        `full_error` is wrong.
        """
        loop, controller = report._loop()
        for name, K in (("full", loop.controller), ("reduced", controller)):
            loop.require_analysable(K)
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
