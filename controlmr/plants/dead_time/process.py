"""A rational plant with dead times, and the error of a model whose dead times may differ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import control
import numpy as np

from ...analysis.gain import Gain
from ...analysis.plain import is_stable
from ...analysis.plain.transfer import with_split
from ...fitting.least_squares import Integrand
from ...fitting.request import Request
from ...fitting.target import Response, Target
from ...numerics.delay.dead_time import DeadTimes, factor_dead_time
from ...numerics.frequency.grids import pole_grid
from ...numerics.frequency.response import FrequencyResponse
from ...numerics.realization import Array, Realization
from ...numerics.statespace.scaling import equilibrated
from ...plants.plant import Member
from ...systems.convert import realize
from ...systems.operators import StructuredStateSpace
from ...wording import Condition
from ..decomposition import BalancedDecomposition, stable_part
from ..fitted import FittedPlant
from ..plant import HIGHEST_RATIONAL
from .factoring import Factored, factored, taken_off
from .response import by_entry, sampled

_SHARE = 3e-4  # of an error, that the surrogate of the plant or the split may add to its bound
_LEAK = 1e-7  # over the longest dead time: the rate at which an error system's integrator leaks
_FEW_STATES = 20  # up to which a surrogate would save nothing
_AT_ORIGIN = 4.0  # roundings within which the kept poles are integrators


def is_process(sys: Any) -> bool:
    """Whether a system is plain, or has no other delays than dead times."""
    found = factored(sys)
    return isinstance(sys, control.StateSpace) and not isinstance(
        found.core if found else sys, StructuredStateSpace
    )


class ProcessPlant(FittedPlant):
    """The plant is `times.around(kept + stable)`, and a model has the same kept poles.

    Its dead times are `movable` if those poles are single integrators, whose gain is `drift`: a
    ramp that comes late is off by no more than a constant.
    """

    def __init__(self, sys: control.StateSpace, request: Request) -> None:
        super().__init__(sys, request)
        none = Factored(sys, DeadTimes(np.zeros(sys.ninputs), np.zeros(sys.noutputs)))
        found = factored(sys) or none
        self.prepared = prepared = BalancedDecomposition(realize(found.core), request.alpha)
        self.times, self.nominal, self.hidden = found.times, prepared.stable, prepared.split.hidden
        self.kept = kept = prepared.kept
        self.minimal, self.size = prepared.balanced.model, prepared.size
        self.most, self.poles = max(sys.nstates, HIGHEST_RATIONAL), self._response.poles
        offset = np.linalg.norm(kept.A - kept.discrete * np.eye(kept.n))
        self.movable = not kept.n or offset <= _AT_ORIGIN * prepared.split.noise.A
        self.drift = self.movable * kept.C @ kept.B

    @cached_property
    def _response(self) -> FrequencyResponse:
        return FrequencyResponse(self.prepared.balanced.model, fast=True)

    def _target(self, member: Member, order: int) -> Target:
        """The plant, less its integrators without dead time."""
        dt = self.kept.dt
        response = partial(sampled, self._response, self.times, self.drift, dt)
        if self.measure.p == 2:
            return Integrand(self.prepared.balanced.model, order, self.measure, response)
        return Target(response, pole_grid(self.poles, dt, self.measure.band, 0.4), dt, self.measure)

    def surrogates(self, order: int, members: Sequence[Member]) -> list[BalancedDecomposition]:
        return [self.prepared]

    def process(self) -> tuple[Realization, DeadTimes]:
        return self.prepared.balanced.model, self.times

    def _parts(self, model: Realization) -> tuple[Realization, DeadTimes]:
        """The stable part of a model, and its dead times."""
        core, times = taken_off(model, self.times), self.times
        if core is None or core.delays:
            if not (self.movable and (found := factor_dead_time(model))):
                raise ValueError("the reduced model is not rational with the right dead times")
            core, times = found
        return stable_part(core, self.kept), times

    def _truncation(self, error: float) -> Realization:
        """The stable part, as accurately as an error of this size needs it."""
        stable, balanced = self.prepared.stable, self.prepared.balanced
        order = balanced.order_for(_SHARE * error / self.measure.amplification)
        return stable if stable.n <= max(_FEW_STATES, 1.2 * order) else balanced.truncate(order)

    def error(self, model: Realization, members: Sequence[Member] = ()) -> Gain | None:
        model, times = self._parts(model)
        if not is_stable(model):
            return None
        prepared, measure, model = self.prepared, self.measure, equilibrated(model)

        def peak(plant: Response, omega: Array) -> float:
            full = sampled(plant, self.times, self.drift, model.dt, omega)
            own = sampled(model.response, times, self.drift, model.dt, omega)
            return float(measure.gains(full - own, omega).max())

        small = prepared.stable
        if measure.p != 2:  # a truncation's slack is known only for the peak
            grid = pole_grid(self.poles, model.dt, measure.band)
            small = self._truncation(peak(self._response, grid))
        # What both have of each dead time changes no gain, and would only make the error ripple.
        shared = np.minimum(self.times.inputs, times.inputs)
        shared = shared.min() if measure.right else shared
        a, b = (replace(own, inputs=own.inputs - shared) for own in (self.times, times))
        window, slack = _window(self.drift, by_entry(a), by_entry(b), model.dt, measure.p)
        gain = measure.gain(a.around(small) - b.around(model) + window)
        if small is not prepared.stable:
            slack += prepared.stable_error(small).bound or np.inf
        if slack and measure.p != 2 and np.isfinite(gain.omega or 0.0):
            gain = replace(gain, value=peak(prepared.response, np.array([gain.omega or 0.0])))
        if gain.bound is None:
            return gain
        weight = measure.amplification
        facts = *measure.facts, Condition.BAND(band=measure.band)
        gain = gain.with_bound(gain.bound + (weight * slack if slack else 0.0), facts)
        allowed = _SHARE * gain.value / weight
        return with_split(gain, prepared.split, measure.band, measure.p, allowed, weight)


def _window(drift: Array, a: Array, b: Array, dt: float, p: float) -> tuple[Realization, float]:
    """A stable system near drift (exp(-s a) - exp(-s b)) / s, entry by entry; and how near.

    The integrator leaks at the rate e, and a lag of that rate gives back the DC gain b - a. What is
    then missed is e / (s + e) times the window's distance from its DC gain, which grows with s.
    """
    whole, longest = Realization.static(0 * drift, dt), max(a.max(), b.max()) + bool(dt)
    leak, (rows, columns) = _LEAK / (longest or 1.0), map(np.eye, drift.shape)
    for i, j in np.argwhere((drift != 0) & (a != b)):
        B, C = columns[j : j + 1], drift[i, j] * rows[:, i : i + 1]
        lag = Realization(np.full((1, 1), bool(dt) - leak), leak * (b - a)[i, j] * B, C, 0 * drift)
        pulse = [Realization(0 * lag.A, sign * B, 0 * C, 0 * drift) for sign in (1, -1)]
        whole += replace(lag, dt=dt).with_terms(pulse, [a[i, j], b[i, j]]).merged()
    # The gap is below its peak times min(1, 2 / (w longest)), whose H2 norm is this factor.
    factor = np.sqrt(4 / np.pi / (longest or 1.0)) if p == 2 and not dt else 1.0
    return whole, 1.01 * _LEAK * factor * float(np.linalg.norm(drift * (a - b)))
