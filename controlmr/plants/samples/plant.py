"""A sampled frequency response as a plant: the error of a model is its error at the samples.

The error is a maximum or a sum over finitely many numbers, which `measure.py` defines. So the bound
is the same expression with an allowance for rounding at each sample k:

    size_k + 4 max_j (w_j (rho_j + eps (8 + phase_j) |Gr_j|)) + 64 eps size_k.

Here size_k is the computed norm of the weighted error, and w the greatest gain of the weights. rho
is the rounding error of the model's response, from the residuals of its solves. The term in |Gr|
allows for the rounding of exp(-jwT), whose argument is `phase`, and the last term for that of the
weights and the norm. The allowances hold to first order. The maximum over j rests on sampling: it
visits the samples with the greatest errors and gains, the model's resonances, and an even spread.
Nothing is claimed between the samples. `loewner.py` has the floor.
"""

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
from ..dead_time.response import process_response
from ..decomposition import BalancedDecomposition
from ..fitted import FittedPlant
from ..plant import Member, Proposal
from .findings import activity, on_model
from .loewner import loewner_floors
from .measure import SampledMeasure
from .surrogate import RationalSurrogate
from .target import SampledTarget

# The bound rests on these constants.
_PROBED_SAMPLES = 64  # of each kind, at which the rounding error of the response is computed
_UNPROBED_FACTOR = 4  # for the other samples, and for the terms of second order
_PHASE_ROUNDINGS = 8  # in forming exp(-jwT) and multiplying by it, beyond that of wT itself
_NORM_ROUNDINGS = 64  # in the products with the weights, and in the norm

# These constants tune speed or accuracy. No guarantee rests on them.
_SPARE, _FEW_STATES = 1.5, 6  # times the surrogate's order, and more: what a structure may cost


def most_states(measure: SampledMeasure, shape: tuple[int, int]) -> int:
    """Return the order at which a model has as many parameters as the samples have real numbers."""
    (p, m), omega = shape, measure.omega
    real = 2 * len(omega) - int(omega[0] == 0) - int(omega[-1] * measure.dt >= np.pi)
    return (real - 1) * p * m // (p + m)


class SampledPlant(FittedPlant):
    """The plant for a `FrequencyResponseData`. With `dead_time`, models have one at each input.

    `values` are the samples that count, and `all_values` all of them, at `omega`. Samples have no
    feedthrough, so to keep the feedthrough means to make it 0.
    """

    has_loose_surrogates = True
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
        self.dead_time, self.max_order = dead_time, most_states(self.measure, sys.shape)
        self.size = float(gains(values).max())
        self.is_scattering = isinstance(sys, ScatteringData) and sys.ninputs == sys.noutputs
        _check_options(request, omega)

    @cached_property
    def surrogate(self) -> RationalSurrogate:
        """The vector fits. They may use half of the time that is left."""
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
        """The best vector fit. With `match_dc`, a slow lag gives it the gain of the sample at 0."""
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
        """The poles of the best vector fit, and a real one at each end of the samples."""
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
        """The order at which a search for `tol` ends, since more states would only fit noise."""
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
        """Return the error at the samples, with the bound above. None if the model is unstable."""
        core, response = _response_of(model)
        if not is_stable(core.model):
            return None
        measure, omega = self.measure, self.measure.omega
        own = response(omega)
        sizes = measure.size_of(measure.factors(own - self.values))
        highest = np.argsort([-sizes, -gains(own)])[:, :_PROBED_SAMPLES].ravel()
        spread = np.linspace(0, len(omega) - 1, _PROBED_SAMPLES).astype(int)
        probes = np.unique(np.concatenate([highest, spread, nearest(omega, core.probes())]))
        longest = max(model.delays, default=0.0)
        phases = _PHASE_ROUNDINGS + omega[probes] * (model.dt or 1.0) * longest
        rounding = core.roundings(omega[probes]) + EPS * phases * gains(own[probes])
        rounding = _UNPROBED_FACTOR * (rounding * measure.sizes[probes]).max()
        rounding += _NORM_ROUNDINGS * EPS * sizes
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
    """Return the responses of a model without its dead times, and with them."""
    if (found := factor_dead_time(model)) is None:
        raise ValueError("the reduced model has delays that are no dead times")
    core = FrequencyResponse(equilibrated(found[0]), refined=True)
    return core, lambda omega: process_response(core, found[1], 0 * model.D, model.dt, omega)


def _check_options(request: Request, omega: Array) -> None:
    """Refuse the options that samples cannot determine."""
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
