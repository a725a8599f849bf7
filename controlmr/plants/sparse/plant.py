"""The plant of a large sparse system, and the bound on its reduction in two stages.

A first stage gives an intermediate model G1 of the system G. The reducer works on G1, as the plant
inside this one, and returns Gr. With the weights Wo and Wi, the triangle inequality gives

    |Wo (G - Gr) Wi| <= |Wo (G1 - Gr) Wi| + |Wo| |Wi| |G - G1|.

The norms of the errors are all H-infinity or all H2 norms in the band, and those of the weights are
peak gains. The first term is the second stage's bound. The second needs a bound from the first
stage. Without one the sum is only an estimate, and the report has no bound. The sum holds under the
conditions of both stages, and outside the larger of their gaps around a pole on the axis.

An H-infinity `error` does not rest on this inequality. It is measured on G itself, by direct solves
at a few frequencies.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import control
import numpy as np

from ...analysis.gain import Gain
from ...fitting.request import Request
from ...numerics.bands import intervals
from ...numerics.delay.sampling import response_grid
from ...numerics.frequency.grids import s_plane
from ...numerics.frequency.response import gains, sampler
from ...numerics.realization import Array
from ...numerics.warning import warn
from ...report.internals import internals
from ...report.report import Certifier, Report, amended
from ...systems.conversion.convert import realize
from ...systems.equations.sparse import SparseSystem, quiet_pymor
from ...wording import Condition, Fact, Finding, NoBound, Slack, Tested
from ..plant import Plant, PlantMaker, Proposal
from .first_stage import first_stage
from .stage import AIM, FirstStage, StageClock

# These constants tune speed or accuracy. No guarantee rests on them.
_LOOSE = 1.1  # a bound this many times the error calls for an explanation
_REPEATABLE = 1e-3  # two runs of a first stage may give errors that differ by this share


@dataclass(frozen=True, eq=False, repr=False)
class TwoStageReport(Report):
    """The report on a large model, whose `original` is the pyMOR model.

    Attributes
    ----------
    first_stage_error : float
        An estimate of the H-infinity distance between the original and the intermediate model,
        in the band and with the weights of the reduction.
    second_stage : Report
        The reduction of the intermediate model, with a bound that holds against that model.
    """

    first_stage_error: float = 0.0
    second_stage: Any = None

    @property
    def estimate(self) -> float:
        """The second stage's bound plus the first stage's error. It is no guarantee."""
        bound = self.second_stage.bound
        return np.inf if bound is None else max(self.error, bound + self.first_stage_error)

    def _rounding(self, fresh: Gain) -> float:
        """The gap between error and bound is no rounding here."""
        return 0.0


class SparsePlant(Plant):
    """A large sparse system, with the plant of its intermediate model as `inner`.

    Parameters
    ----------
    sys : SparseSystem
        The large system.
    request : Request
        The checked arguments of the call.
    make : callable
        Makes the plant of the intermediate model.
    stage : FirstStage or StageClock, optional
        A first stage that is ready, or the clock under which to compute one.

    Attributes
    ----------
    first_error, first_bound : float
        The first stage's error and its bound, times the peak gain of the weights. The error is an
        H-infinity norm. The bound is in the norm of the request, and is infinite if there is none.
    bounded : bool
        Whether the report gets the sum of the two bounds.
    """

    def __init__(
        self,
        sys: SparseSystem,
        request: Request,
        make: PlantMaker,
        stage: FirstStage | StageClock | None = None,
    ) -> None:
        super().__init__(sys, request)
        self._clock: StageClock | None = None
        if not isinstance(stage, FirstStage):
            self._clock = stage or StageClock.until(request.deadline)
            stage = first_stage(sys, request, self._clock)
        self.stage = stage
        if stage.lacks_unstable_pole:
            warn(str(Finding.MISSED_INSTABILITY()))
        self._make, self.inner = make, make(sys.build(self.stage.model), request)
        self.follows, self.measure = self.inner.follows, self.inner.measure
        amplification = self.measure.amplification
        self.first_error = self.stage.error * amplification
        bound = stage.h2_bound if self.measure.p == 2 else stage.bound
        self.first_bound = np.inf if bound is None else bound * amplification
        # A bound that takes most of `tol` would put it out of reach, where the estimate does not.
        self.bounded = self.follows and self.first_bound < (request.tol or np.inf) / 2

    @property
    def _is_peak(self) -> bool:
        """Whether the error is the peak distance between two frequency responses."""
        return self.follows and self.measure.p != 2

    def system(self, model: Any) -> control.StateSpace:
        """Return the user's system for a model of the core."""
        return self.inner.system(model)

    def floor(self, order: int) -> float | None:
        """Return the first stage's floor, since that of the second holds only for G1."""
        known = self._is_peak and self.measure.is_uniform and self.inner.floor(order) is not None
        floors = self.stage.floors
        return float(floors[order : order + 1].sum()) if known and floors is not None else None

    def proved_floor(self, report: Report) -> float:
        """Return the greatest floor that a report may claim, where the first stage was repeated."""
        return super().proved_floor(report) * (1 + _REPEATABLE) + self.stage.error

    def out_of_reach(self, tol: float) -> float | None:
        """Return an error that no order can get below, if it is above `tol`."""
        if not self.bounded and np.isfinite(tol):
            warn(
                "sys is large and sparse, so tol is met by an estimate and not by a guaranteed "
                "bound: see the report's estimate and first_stage_error"
            )
        return self.first_error if self.first_error > tol else self.inner.out_of_reach(tol)

    @property
    def needs_report(self) -> bool:
        """Whether the first stage may limit the result, which then calls for a warning."""
        return not self.stage.accurate or self.measure.is_weighted or self._ran_out

    @property
    def _ran_out(self) -> bool:
        """Whether the time limit ended the first stage."""
        return self._clock is not None and self._clock.ran_out and not self.stage.exact

    def _gain(self, second: Report) -> Gain:
        """Return the error against the large system, with the sum of the two stages' bounds."""
        gain = Gain(second.error, None)
        if self._is_peak and second.error < np.inf and not internals(second).find(Tested.UNSTABLE):
            gain = self._sampled(second)
        if not self.bounded or second.bound is None:
            return gain
        return gain.with_bound(second.bound + self.first_bound, ())

    def _sampled(self, second: Report) -> Gain:
        """Measure the error at the first stage's samples, and at the second stage's peak."""
        with quiet_pymor():
            samples = self.stage.samples.including(self._expected_peak(second))
        measure = internals(second).measure
        counts = measure.counts(samples.omega)
        omega, values = samples.omega[counts], samples.values[counts]
        # Direct solves keep the digits of a very slow pole, which a Schur form loses.
        errors = measure.gains(values - realize(second.reduced).response(omega), omega)
        peak = float(omega[errors.argmax()]) if len(omega) else None
        return Gain(float(errors.max(initial=0.0)), None, omega=peak)

    def _expected_peak(self, second: Report) -> Array:
        """Return where the second stage's error peaks, within the span of the samples."""
        (low, high), peak = self.stage.samples.span, np.array([second.peak_omega or 0.0])
        if low <= peak[0] <= high:
            return peak
        errors = self.stage.model - realize(second.reduced)
        omega = response_grid(errors, internals(second).measure.band).clip(low, high)
        return omega[[internals(second).measure.gains(sampler(errors)(omega), omega).argmax()]]

    def report(self, proposal: Proposal, certifier: Certifier) -> Report:
        """Return the second stage's report, with its figures restated for the large system."""
        second, stage = self.inner.report(proposal, certifier), self.stage
        gain = self._gain(second)
        if coarse := self.needs_report and self.first_error > stage.tolerable * gain.value:
            self._warn_of_first_stage()
        unproved = stage.unproved and stage.bound is None
        facts = [
            Finding.FIRST_STAGE(method=stage.method, states=stage.model.n, error=self.first_error),
            NoBound.UNPROVED_STAGE(cause=stage.unproved) if unproved else NoBound.ESTIMATED_STAGE(),
            *gain.facts,
            *stage.facts,
        ]
        if second.bound is not None:
            facts.append(Finding.SECOND_STAGE(bound=second.bound, covers=second.covers))
        if not self._is_peak:
            facts.append(Finding.AGAINST_FIRST_STAGE())
        if (shift := stage.rigid_shift) is not None:
            facts.append(Condition.RIGID_AT_ZERO(assumption=stage.assumption))
        if gap := max(stage.gap, internals(second).gap):
            facts.append(Condition.CLEAR_OF_POLES(gap=gap))
        facts += self._looseness(gain, second)
        # The second stage is rechecked as the plant that it was, behind this first stage.
        second = amended(second, certifier=certifier.behind(self._make))
        if self._clock is not None and self._clock.has_limit:
            certifier = certifier.behind(partial(_repeated, self._make, self._clock))
        return amended(
            second,
            *facts,
            without=(Finding.LOOSE, Condition.CLEAR_OF_POLES),
            gap=gap,
            kind=TwoStageReport,
            certifier=certifier,
            error=gain.value,
            bound=gain.bound,
            lower_bound=gain.consistent_floor(self.floor(second.order)),
            converged=second.converged and not coarse,
            certificate=None,
            projection=None,
            original=self.sys.source,
            first_stage_error=self.first_error,
            second_stage=second,
            peak_omega=gain.omega,
            rigid_shift=shift and control.ss(shift.A, shift.B, shift.C, shift.D),
        )

    def _looseness(self, gain: Gain, second: Report) -> list[Fact]:
        """Say why the sum of the bounds lies well above the error, if it does."""
        if gain.bound is None or not 0 < _LOOSE * gain.value < gain.bound < np.inf:
            return []
        cause = Slack.FIRST_STAGE(bound=self.first_bound)
        own = internals(second).find(Finding.LOOSE)
        if own and gain.bound - gain.value > 2 * self.first_bound:
            cause = own.values["cause"]
        return [Finding.LOOSE(ratio=gain.bound / gain.value, cause=cause)]

    def _warn_of_first_stage(self) -> None:
        """Warn that the first stage limits the result, with the cause and the remedy."""
        top = intervals(self.measure.band, np.inf)[-1][1]
        if self._ran_out:
            cause = "its share of time_limit ran out. Allow more time, or pass a band"
        elif self.stage.exact and top <= self.stage.exact[-1][1]:
            cause = (
                "the entries of M, D and K are so rounded that they couple the modes. Pass "
                "Rayleigh's pair and not its matrix, symmetric M and K, or a coarser mesh"
            )
        elif self.stage.exact:
            cause = (
                f"modes above {self.stage.exact[-1][1]:.4g} rad/s were not computed. Pass a band"
            )
        elif self.stage.accurate:
            cause = "the weights magnify it. Pass a larger eps as relative, or a band"
        else:
            cause = (
                "sys may have too many lightly damped modes for the sparse route, or time "
                "constants over 11 decades apart. Pass a band, or set a negligible leak or "
                "capacitance to 0"
            )
        warn(
            f"the first stage stopped at an error of about {self.first_error:.3g}, which limits "
            f"the result: {cause}"
        )

    def recheck(self, report: Report) -> Gain:
        """Recheck the second stage, and return the error and bound against the large system.

        This plant has just repeated the first stage on the report's original. The second stage's
        bound carries over only if that gave the same intermediate model, so the two are compared.
        """
        stage, second = self.stage, getattr(report, "second_stage", None)
        if second is None or self.sys.D.shape != second.original.shape:
            raise ValueError("the original is not the large system that was reduced")
        second = replace(second, reduced=report.reduced)
        second.verify()
        models = realize(second.original), stage.model
        poles = np.linalg.eigvals(stage.model.A)
        omega = np.append(stage.samples.omega, np.abs(s_plane(poles, stage.model.dt)) * 1.01)
        omega = omega.clip(*stage.samples.span).clip(max=stage.model.top_frequency)
        own, fresh = (sampler(model)(omega) for model in models)
        # ADI does not repeat itself exactly, so the two may differ by about their errors.
        noise = 0.0 if stage.exact else 10 * stage.error
        if gains(own - fresh).max() > noise + 10 * AIM * gains(fresh).max():
            raise ValueError("the original is not the large system that was reduced")
        return self._gain(second)

    def tightened(self, report: Report) -> Report:
        """Refuse `Report.tighten`, whose floor would hold for the intermediate model only."""
        raise ValueError(
            "tighten needs a dense system, and the original is sparse: tighten "
            "report.second_stage, for the intermediate model"
        )


def _repeated(make: PlantMaker, clock: StageClock, sys: SparseSystem, request: Request) -> Plant:
    """Make the plant anew, with a first stage that ends where it did under a time limit."""
    return SparsePlant(sys, request, make, clock.rewound())
