"""A rational plant with dead times, and the error of a model whose dead times may differ.

The plant is Gk + Gs inside dead times a, and the model is Gk + Gr inside dead times b. Gk has the
kept poles. The dead times may differ only if Gk is 0 or drift / s, a set of single integrators.
Entry by entry, the error is then

    Gs exp(-s a) - Gr exp(-s b) + drift (exp(-s a) - exp(-s b)) / s.

The last term is bounded, but its realisation has a pole at 0, so `_window` replaces it by a stable
system. For the peak error, Gs may be replaced by a balanced truncation. By the triangle inequality,

    bound = bound for that stable delay system + amplification (window + truncation + split),

where amplification bounds the gain of the weights, and the three terms bound the errors of the two
replacements and of the split into Gk and Gs.

- Proved: the window's error. The first term and the truncation's error are bounds from `analysis`.
- First order and sampled: the error of the split, from `with_split`.
- Assumed: kept poles within `_AT_ORIGIN` rounding errors of the origin are exact integrators.
"""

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
from ...systems.conversion.convert import realize
from ...systems.operators import StructuredStateSpace
from ...wording import Condition
from ..decomposition import BalancedDecomposition, stable_part
from ..fitted import FittedPlant
from ..plant import HIGHEST_RATIONAL, Member
from .factoring import Factored, factored, taken_off
from .response import by_entry, process_response

# The bound rests on these constants.
_AT_ORIGIN = 4.0  # kept poles within this many rounding errors of the origin are integrators

# These constants tune speed or accuracy. No guarantee rests on them.
_SLACK_FRACTION = 3e-4  # of the error, that the truncation or the split may add to its bound
_LEAK = 1e-7  # the decay rate e that replaces an integrator's 0, times the longest dead time
_FEW_STATES = 20  # up to this order, a truncation would save no time


def is_process(sys: Any) -> bool:
    """Return whether a system is plain, or is a plain core inside dead times."""
    found = factored(sys)
    return isinstance(sys, control.StateSpace) and not isinstance(
        found.core if found else sys, StructuredStateSpace
    )


class ProcessPlant(FittedPlant):
    """The plant `times.around(kept + stable)`, whose models have the same kept poles.

    The dead times are `movable` if there are no kept poles, or only single integrators, whose gain
    is `drift`. Shifting a ramp in time changes it by no more than a constant, so the error stays
    finite. With any other kept pole it would not.
    """

    drift: Array

    def __init__(self, sys: control.StateSpace, request: Request) -> None:
        super().__init__(sys, request)
        none = Factored(sys, DeadTimes(np.zeros(sys.ninputs), np.zeros(sys.noutputs)))
        found = factored(sys) or none
        self.prepared = prepared = BalancedDecomposition(realize(found.core), request.alpha)
        self.times, self.nominal, self.hidden = found.times, prepared.stable, prepared.split.hidden
        self.kept = kept = prepared.kept
        self.minimal, self.size = prepared.balanced.model, prepared.size
        self.max_order, self.poles = max(sys.nstates, HIGHEST_RATIONAL), self._response.poles
        offset = np.linalg.norm(kept.A - kept.discrete * np.eye(kept.n))
        self.movable = not kept.n or bool(offset <= _AT_ORIGIN * prepared.split.noise.A)
        self.drift = self.movable * kept.C @ kept.B

    @cached_property
    def _response(self) -> FrequencyResponse:
        return FrequencyResponse(self.prepared.balanced.model, fast=True)

    def _target(self, member: Member, order: int) -> Target:
        """Return the response to fit: the plant minus drift / s, which is finite at 0."""
        dt = self.kept.dt
        response = partial(process_response, self._response, self.times, self.drift, dt)
        if self.measure.p == 2:
            return Integrand(self.prepared.balanced.model, order, self.measure, response)
        return Target(response, pole_grid(self.poles, dt, self.measure.band, 0.4), dt, self.measure)

    def surrogates(self, order: int, members: Sequence[Member]) -> list[BalancedDecomposition]:
        """Return the core without its dead times, whose reductions are the starts."""
        return [self.prepared]

    def process(self) -> tuple[Realization, DeadTimes]:
        """Return the balanced stable part, and the plant's dead times."""
        return self.prepared.balanced.model, self.times

    def _parts(self, model: Realization) -> tuple[Realization, DeadTimes]:
        """Return the stable part of a model, and its dead times."""
        core, times = taken_off(model, self.times), self.times
        if core is None or core.delays:
            if not (self.movable and (found := factor_dead_time(model))):
                raise ValueError("the reduced model is not rational with the right dead times")
            core, times = found
        return stable_part(core, self.kept), times

    def _truncation(self, error: float) -> Realization:
        """Return the stable part, truncated with an error that is negligible beside `error`."""
        stable, balanced = self.prepared.stable, self.prepared.balanced
        order = balanced.order_for(_SLACK_FRACTION * error / self.measure.amplification)
        return stable if stable.n <= max(_FEW_STATES, 1.2 * order) else balanced.truncate(order)

    def error(self, model: Realization, members: Sequence[Member] = ()) -> Gain | None:
        """Return the error of a model with its bound, or None if its stable part is not stable."""
        model, times = self._parts(model)
        if not is_stable(model):
            return None
        prepared, measure, model = self.prepared, self.measure, equilibrated(model)

        def peak(plant: Response, omega: Array) -> float:
            full = process_response(plant, self.times, self.drift, model.dt, omega)
            own = process_response(model.response, times, self.drift, model.dt, omega)
            return float(measure.gains(full - own, omega).max())

        truncated = prepared.stable
        if measure.p != 2:  # `stable_error` bounds only the peak of a truncation's error
            grid = pole_grid(self.poles, model.dt, measure.band)
            truncated = self._truncation(peak(self._response, grid))
        # Input dead time that both systems share changes no gain, so it is left out. An input
        # weight may mix the inputs, and then only the part that all inputs share can go.
        shared = np.minimum(self.times.inputs, times.inputs)
        shared = shared.min() if measure.right else shared
        a, b = (replace(own, inputs=own.inputs - shared) for own in (self.times, times))
        window, slack = _window(self.drift, by_entry(a), by_entry(b), model.dt, measure.p)
        gain = measure.gain(a.around(truncated) - b.around(model) + window)
        if truncated is not prepared.stable:
            slack += prepared.stable_error(truncated).bound or np.inf
        if slack and measure.p != 2 and np.isfinite(gain.omega or 0.0):
            gain = replace(gain, value=peak(prepared.response, np.array([gain.omega or 0.0])))
        if gain.bound is None:
            return gain
        weight = measure.amplification
        facts = *measure.facts, Condition.BAND(band=measure.band)
        gain = gain.with_bound(gain.bound + (weight * slack if slack else 0.0), facts)
        allowed = _SLACK_FRACTION * gain.value / weight
        return with_split(gain, prepared.split, measure.band, measure.p, allowed, weight)


def _window(drift: Array, a: Array, b: Array, dt: float, p: float) -> tuple[Realization, float]:
    """Return a stable system near drift W(s), and a bound on the norm `p` of the difference.

    Entry by entry, W(s) = (exp(-s a) - exp(-s b)) / s, whose DC gain is b - a. The stable system is
    (s W + e (b - a)) / (s + e), with e = _LEAK / L and L the longest dead time. It differs from W
    by e (W - (b - a)) / (s + e). Since |W(jw) - (b - a)| <= |b - a| min(2, w L), the difference is
    at most

        _LEAK |b - a| min(1, 2 / (w L)).

    The H2 norm of that minimum is sqrt(4 / (pi L)). In discrete time, s is z - 1, and the H2 norm
    is at most the peak. There |s| / |s + e| can exceed 1 by e / 2, so L has one more sample.
    """
    whole, longest = Realization.static(0 * drift, dt), max(a.max(), b.max()) + bool(dt)
    leak, (rows, columns) = _LEAK / (longest or 1.0), map(np.eye, drift.shape)
    for i, j in np.argwhere((drift != 0) & (a != b)):
        B, C = columns[j : j + 1], drift[i, j] * rows[:, i : i + 1]
        lag = Realization(np.full((1, 1), bool(dt) - leak), leak * (b - a)[i, j] * B, C, 0 * drift)
        pulse = [Realization(0 * lag.A, sign * B, 0 * C, 0 * drift) for sign in (1, -1)]
        whole += replace(lag, dt=dt).with_terms(pulse, [a[i, j], b[i, j]]).merged()
    factor = np.sqrt(4 / np.pi / (longest or 1.0)) if p == 2 and not dt else 1.0
    return whole, _LEAK * factor * float(np.linalg.norm(drift * (a - b)))
