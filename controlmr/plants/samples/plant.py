"""Samples of a frequency response: the error is that at the samples, and the model is stable."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import control
import numpy as np

from ...analysis.gain import Gain
from ...analysis.plain import is_stable
from ...fitting.request import Request
from ...fitting.target import Response
from ...numerics.bands import describe_band
from ...numerics.delay.dead_time import DeadTimes, factor_dead_time
from ...numerics.frequency.response import FrequencyResponse, gains
from ...numerics.poles.split import EPS
from ...numerics.realization import Array, Realization
from ...numerics.statespace.scaling import equilibrated
from ...report.report import Report
from ...systems.frequency_data import ScatteringData, nearest, samples_of
from ...wording import Condition, Fact, Finding
from ..dead_time.response import sampled
from ..decomposition import BalancedDecomposition
from ..fitted import FittedPlant
from ..plant import Member, Proposal
from .findings import activity, on_model
from .loewner import loewner_floors
from .measure import SampledMeasure
from .surrogate import RationalSurrogate
from .target import SampledTarget

_ROUNDED = 64  # samples with the greatest errors, and as many others, whose rounding is found
_SPARE, _FEW_STATES = 1.5, 6  # times the surrogate's order, and more: what a structure may cost


def most_states(measure: SampledMeasure, shape: tuple[int, int]) -> int:
    """The order at which a model has as many parameters as the samples have real numbers."""
    (p, m), omega = shape, measure.omega
    real = 2 * len(omega) - int(omega[0] == 0) - int(omega[-1] * measure.dt >= np.pi)
    return (real - 1) * p * m // (p + m)


class SampledPlant(FittedPlant):
    """`values` are the samples that count. With `dead_time`, models have one at each input.

    Samples have no feedthrough to keep, so the one that is kept is zero.
    """

    rough = True
    measure: SampledMeasure

    def __init__(
        self, sys: control.FrequencyResponseData, request: Request, dead_time: bool = False
    ) -> None:
        if request.per_sample and request.measure.p == 2:
            request = replace(request, measure=cast(SampledMeasure, request.measure).evened())
        super().__init__(sys, request)
        omega, values = samples_of(sys)
        index = nearest(omega, self.measure.omega)
        if not np.array_equal(omega[index], self.measure.omega):
            raise ValueError("the original no longer has the frequencies that were fitted")
        self.omega, self.all_values, self.values = omega, values, values[index]
        self.dead_time, self.most = dead_time, most_states(self.measure, sys.shape)
        self.size = float(gains(values).max())
        self.is_scattering = isinstance(sys, ScatteringData) and sys.ninputs == sys.noutputs
        _require_served(request, omega)

    @cached_property
    def surrogate(self) -> RationalSurrogate:
        proper = self.request.keep_feedthrough or self.dead_time
        make = partial(RationalSurrogate, self.values, self.all_values, self.measure)
        found = make(proper, self.dead_time, time.time() + self.request.time_left / 2)
        # In the H2 norm over all frequencies, any other feedthrough than the plant's is fatal.
        if super().needs_feedthrough and not proper and found.rolls_off:
            return make(True, False, time.time() + self.request.time_left / 2)
        return found

    @property
    def needs_feedthrough(self) -> bool:
        return super().needs_feedthrough and self.surrogate.is_proper

    @cached_property
    def nominal(self) -> Realization:  # type: ignore[override]
        """The surrogate, with a slow lag that gives it the DC gain of a sample at zero."""
        model = self.surrogate.fitting.realised(self.surrogate.best)
        if not self.request.match_dc:
            return model
        pole = np.exp(-self.omega[1] * model.dt) if model.discrete else -self.omega[1]
        gap, eye = self.dc_gain() - model.dc_gain(), np.eye(model.m)
        return model + Realization(
            pole * eye, (model.discrete - pole) * eye, gap, 0 * gap, model.dt
        )

    @cached_property
    def poles(self) -> Array:  # type: ignore[override]
        """Those of the surrogate, and a lag at each end of the samples."""
        omega, dt = self.measure.omega, self.measure.dt
        ends = -omega[omega > 0][[0, -1]]
        own = self.surrogate.best.poles
        return np.concatenate([own, own[own.imag > 0].conj(), np.exp(ends * dt) if dt else ends])

    def _target(self, member: Member, order: int) -> SampledTarget:
        return SampledTarget(self.values, self.surrogate.envelope(order), self.measure)

    def surrogates(self, order: int, members: Sequence[Member]) -> list[BalancedDecomposition]:
        return self.surrogate.for_order(order)

    def dc_gain(self) -> Array:
        return self.all_values[0].real

    def process(self) -> tuple[Realization, DeadTimes]:
        surrogate = self.surrogate
        return surrogate.decomposition(surrogate.best).balanced.model, surrogate.times

    @cached_property
    def _floors(self) -> Array:
        known = self.measure.p != 2 and not self.dead_time
        return loewner_floors(self.values, self.measure) if known else np.zeros(0)

    def floor(self, order: int) -> float | None:
        return float(self._floors[order]) if order < len(self._floors) else None

    @property
    def highest_for_tol(self) -> int:  # type: ignore[override]
        """Far beyond the surrogate's order, a model only fits noise."""
        return int(_SPARE * self.nominal.n) + _FEW_STATES

    def out_of_reach(self, tol: float) -> float | None:
        if (floor := self.floor(self.highest_for_tol) or 0.0) > tol:
            raise ValueError(
                f"tol={tol:g} is below the noise in the samples: no model of order "
                f"{self.highest_for_tol} has an error below {floor:.4g}, and more states would "
                "only fit noise. Pass a larger tol, or orders"
            )
        return None

    def error(self, model: Realization, members: Sequence[Member] = ()) -> Gain | None:
        core, response = _response_of(model)
        if not is_stable(core.model):
            return None
        measure, omega = self.measure, self.measure.omega
        own = response(omega)
        sizes = measure.size_of(measure.factors(own - self.values))
        highest = np.append(np.argsort(-sizes)[:_ROUNDED], np.argsort(-gains(own))[:_ROUNDED])
        spread = np.linspace(0, len(omega) - 1, _ROUNDED).astype(int)
        probes = np.unique(np.concatenate([highest, spread, nearest(omega, core.probes())]))
        phases = 8 + omega[probes] * (model.dt or 1.0) * max(model.delays, default=0.0)
        rounding = core.roundings(omega[probes]) + EPS * phases * gains(own[probes])
        rounding = 4 * (rounding * measure.sizes[probes]).max() + 64 * EPS * sizes
        peak = None if measure.p == 2 else float(omega[sizes.argmax()])
        return Gain(measure.total(sizes), measure.total(sizes + rounding), measure.facts, peak)

    def facts(self, proposal: Proposal) -> list[Fact]:
        measure = self.measure
        facts = [
            *super().facts(proposal),
            Condition.SAMPLES(
                count=len(measure.omega), span=((measure.omega[0], measure.omega[-1]),)
            ),
        ]
        if measure.p == 2:
            facts.append(Condition.PER_SAMPLE() if measure.per_sample else Condition.TRAPEZOIDAL())
        if self.request.keep_feedthrough and not self.surrogate.has_fallen:
            facts.append(Finding.ZERO_FEEDTHROUGH())
        if self.is_scattering:
            facts += activity(self.omega, self.all_values, scattering=True)
        target = cast(SampledTarget, self.target(None, proposal.model.n))
        return facts + on_model(self.surrogate, target, *_response_of(proposal.model))

    def tightened(self, report: Report) -> Report:
        raise ValueError(
            "tighten needs the response at every frequency, and sys has only samples from "
            f"{describe_band(self.surrogate.gaps.span)}: lower_bound is the floor that they prove"
        )


def _response_of(model: Realization) -> tuple[FrequencyResponse, Response]:
    """The samplers of a model's rational part, and of the model with its dead times."""
    if (found := factor_dead_time(model)) is None:
        raise ValueError("the reduced model has delays that are no dead times")
    core = FrequencyResponse(equilibrated(found[0]), refined=True)
    return core, lambda omega: sampled(core, found[1], 0 * model.D, model.dt, omega)


def _require_served(request: Request, omega: Array) -> None:
    if request.alpha is not None:
        raise ValueError(
            "alpha keeps poles of sys as they are, and samples have no poles: leave it out. To "
            "keep a known factor, such as an integrator, divide the samples by it and fit the rest"
        )
    if request.match_dc and omega[0] > 0:
        raise ValueError(
            f"match_dc needs the DC gain, and the lowest sample of sys is at {omega[0]:.6g} rad/s: "
            "add a sample at 0 rad/s with the gain to keep, or leave out match_dc"
        )
