"""The plant for a system whose dead times are kept: its core is reduced, and they are put back.

With the same diagonal dead times To and Ti round both,

    To G0 Ti - To Gr0 Ti = To (G0 - Gr0) Ti.

To and Ti are unitary at every frequency, so the error of the whole equals that of the cores, in
either norm and on any band. With weights this needs `factoring.commutes`. So the core's bound holds
with no further term. Its floor holds for models with these dead times, as the report says.
"""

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
from ...report.internals import internals
from ...report.report import Certifier, Report, amended
from ...systems.build import build
from ...systems.conversion.convert import realize, sample_time
from ...wording import Condition, FloorClass, Tested, describe_times
from ..plant import Plant, PlantMaker, Proposal
from .factoring import Factored, taken_off


class DeadTimePlant(Plant):
    """A system with dead times, whose `inner` plant is its core.

    Parameters
    ----------
    sys : StateSpace
        The user's system.
    request : Request
        The options of the call.
    make : callable
        Makes the inner plant from the core and the request.
    found : Factored
        The core and the dead times.
    """

    def __init__(
        self, sys: control.StateSpace, request: Request, make: PlantMaker, found: Factored
    ) -> None:
        super().__init__(sys, request)
        self.found, self.times = found, found.times
        self.inner = make(found.core, replace(request, init=self._init()))
        self.follows = self.inner.follows

    def _init(self) -> control.StateSpace | None:
        """Return the user's starting model without the dead times, for the inner plant."""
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
        """Return a model of the core as a system for the user, with the dead times."""
        return self._delayed(self.inner.system(model), self.sys)

    def _delayed(self, core: control.StateSpace, like: control.StateSpace) -> control.StateSpace:
        """Put the dead times round `core`, with the signal names of `like`.

        A delay that equals one of `sys` to rounding error is given exactly that value.
        """
        model, given = self.times.around(realize(core)), self.sys.delays
        delays = (
            next((d for d in given if abs(d - own) <= SAME_DELAY * d), own) for own in model.delays
        )
        return build(replace(model, delays=tuple(delays)), like)

    def _undelayed(self, system: control.StateSpace) -> control.StateSpace:
        """Return the core of a system that has the plant's dead times."""
        if (core := taken_off(realize(system), self.times)) is None:
            raise ValueError("the reduced model no longer has the dead times of the original")
        return build(core, system)

    def report(self, proposal: Proposal, certifier: Certifier) -> Report:
        """Return the inner plant's report, restated for the systems with their dead times."""
        inner, given = self.inner.report(proposal, certifier), self.measure
        # Without weights, the bound holds for any dead times that both systems share.
        shared = (
            Condition.SAME_DEAD_TIMES if given.left or given.right else Condition.ANY_DEAD_TIMES
        )
        differs = _weight_has_dead_time(given, self.times)
        return amended(
            inner,
            shared(),
            FloorClass.SAME_DEAD_TIMES(),
            Tested.DEAD_TIMES(times=(self.times, sample_time(self.sys))),
            original=self.sys,
            reduced=self._delayed(inner.reduced, self.sys),
            projection=inner.projection if self.found.same_states else None,
            factors=inner.factors and tuple((self._delayed(N, N), M) for N, M in inner.factors),
            measure=given.about(self.sys) if differs else internals(inner).measure,
        )

    def _on_cores(self, report: Report) -> Report:
        """Return the report for the two cores. The model's is factored afresh from the report."""
        factors = report.factors and tuple((self._undelayed(N), M) for N, M in report.factors)
        reduced = self._undelayed(report.reduced)
        return replace(report, original=self.found.core, reduced=reduced, factors=factors)

    def recheck(self, report: Report) -> Gain:
        """Measure and bound the error of a report's model again, on the two cores."""
        return self.inner.recheck(self._on_cores(report))

    def proved_floor(self, report: Report) -> float:
        """Return the floor that the inner plant proves for a report."""
        return self.inner.proved_floor(self._on_cores(report))

    def tightened(self, report: Report) -> Report:
        """Return the report with the sharper floor that the inner plant finds."""
        sharper = self.inner.tightened(self._on_cores(report))
        return replace(sharper, original=report.original, reduced=report.reduced)


def _weight_has_dead_time(measure: Measure, times: DeadTimes) -> bool:
    """Return whether the weight of a relative error differs from the core's by dead times."""
    return measure.relative is not False and bool(
        np.ptp(times.inputs if measure.tall else times.outputs)
    )
