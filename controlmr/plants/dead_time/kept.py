"""A system whose dead times are kept: its core is reduced, and they are put back."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import control
import numpy as np

from ...analysis.gain import Gain
from ...fitting.measure import Measure
from ...fitting.request import Request
from ...numerics.delay.dead_time import DeadTimes
from ...numerics.realization import SAME_DELAY
from ...plants.plant import Plant
from ...report.internals import internals
from ...report.report import Certifier, Report, amended
from ...systems.build import build
from ...systems.convert import realize, sample_time
from ...wording import Condition, FloorClass, Tested, describe_times
from ..plant import PlantMaker, Proposal
from .factoring import Factored, taken_off


class DeadTimePlant(Plant):
    """A dead time is all-pass, so the error of the cores is the error of the whole."""

    def __init__(
        self, sys: control.StateSpace, request: Request, make: PlantMaker, found: Factored
    ) -> None:
        super().__init__(sys, request)
        self.found, self.times = found, found.times
        self.inner = make(found.core, replace(request, init=self._init()))
        self.follows = self.inner.follows

    def _init(self) -> control.StateSpace | None:
        init = self.request.init
        if not getattr(init, "delays", ()):
            return init
        core = taken_off(realize(init), self.times)
        if core is None or (core.delays and not getattr(self.found.core, "delays", ())):
            words = describe_times(self.times, sample_time(self.sys))
            raise ValueError(
                f"init must have the dead times of sys, {words}, or none: pass its rational part"
            )
        return build(core, self.sys)

    def system(self, model: Any) -> control.StateSpace:
        return self._delayed(self.inner.system(model), self.sys)

    def _delayed(self, core: control.StateSpace, like: control.StateSpace) -> control.StateSpace:
        """A sum of two dead times is rounded as it is in `sys`."""
        model, given = self.times.around(realize(core)), self.sys.delays
        delays = (
            next((d for d in given if abs(d - own) <= SAME_DELAY * d), own) for own in model.delays
        )
        return build(replace(model, delays=tuple(delays)), like)

    def _undelayed(self, system: control.StateSpace) -> control.StateSpace:
        if (core := taken_off(realize(system), self.times)) is None:
            raise ValueError("the reduced model no longer has the dead times of the original")
        return build(core, system)

    def report(self, proposal: Proposal, certifier: Certifier) -> Report:
        inner, given = self.inner.report(proposal, certifier), self.measure
        # Other dead times might not pass a weight.
        shared = (
            Condition.SAME_DEAD_TIMES if given.left or given.right else Condition.ANY_DEAD_TIMES
        )
        measure = given.about(self.sys) if _turns(given, self.times) else internals(inner).measure
        return amended(
            inner,
            shared(),
            FloorClass.SAME_DEAD_TIMES(),
            Tested.DEAD_TIMES(times=(self.times, sample_time(self.sys))),
            original=self.sys,
            reduced=self._delayed(inner.reduced, self.sys),
            projection=inner.projection if self.found.same_states else None,
            factors=inner.factors and tuple((self._delayed(N, N), M) for N, M in inner.factors),
            measure=measure,
        )

    def _on_cores(self, report: Report) -> Report:
        """The report on the two cores, which are taken afresh from its models."""
        factors = report.factors and tuple((self._undelayed(N), M) for N, M in report.factors)
        reduced = self._undelayed(report.reduced)
        return replace(report, original=self.found.core, reduced=reduced, factors=factors)

    def recheck(self, report: Report) -> Gain:
        return self.inner.recheck(self._on_cores(report))

    def proved_floor(self, report: Report) -> float:
        return self.inner.proved_floor(self._on_cores(report))

    def tightened(self, report: Report) -> Report:
        sharper = self.inner.tightened(self._on_cores(report))
        return replace(sharper, original=report.original, reduced=report.reduced)


def _turns(measure: Measure, times: DeadTimes) -> bool:
    """Whether the weight of a relative error turns with the dead times, unlike the core's."""
    return measure.relative is not False and bool(
        np.ptp(times.inputs if measure.tall else times.outputs)
    )
