"""The numbers behind the plots: frequency responses, step responses and poles.

Responses have the shape (member, frequency or time, output, input). Member 0 is the nominal system,
and a fixed system has no other.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ...analysis.delay.method_of_steps import simulate
from ...fitting.measure import Measure
from ...numerics.delay.sampling import dominant_poles
from ...numerics.frequency.grids import s_plane
from ...numerics.frequency.response import sampler
from ...numerics.realization import Array, Realization
from ...numerics.statespace.scaling import equilibrated

DECADES = 12  # the most that a logarithmic axis spans: below that, a response is rounding error
_POINTS = 500  # on a curve, before resonances add theirs
_MOST_POINTS = 4000  # several for each pixel
_BISECTIONS = 6  # of a step in frequency over which the phase turns by more than a radian
_INTEGRATOR = 1e-9  # of the median pole: how far rounding moves a simple one
_SPLIT = 1e-5  # of the fastest pole: how far it splits a multiple one
_CENTRED = 1e-4  # of their size: the mean of its parts, and less than any real damping ratio
_SETTLED = 0.02  # of the range of a step response, as for its settling time
_RADIANS = 100.0  # of the slowest mode: more periods of ringing cannot be told apart
_MOST_SAMPLES = 20_000  # of a discrete delay system, which is simulated sample by sample


class Sweep(NamedTuple):
    """A frequency response, with its unwrapped phase in radians."""

    omega: Array
    values: Array
    phase: Array


class Steps(NamedTuple):
    """Step responses, with the shape (member, time, output, input)."""

    times: Array
    outputs: Array


@dataclass(frozen=True, eq=False)
class PlottedSamples:
    """Frequency response data, which is known at its own frequencies alone."""

    label: str
    omega: Array
    values: Array

    def sweep(self, span: tuple[float, float]) -> Sweep:
        return Sweep(self.omega, self.values, _unwrapped(self.values))


@dataclass(frozen=True, eq=False)
class PlottedSystem:
    """One system, or members of a family with the nominal one first."""

    label: str
    members: Sequence[Realization]

    @property
    def nominal(self) -> Realization:
        return self.members[0]

    @cached_property
    def _samplers(self) -> list[Callable[[Array], Array]]:
        return [sampler(member) for member in self.members]

    @cached_property
    def poles(self) -> Array:
        """The poles that shape the nominal response, in the upper half of the s-plane."""
        return s_plane(dominant_poles(equilibrated(self.nominal)), self.nominal.dt)

    @property
    def lags(self) -> Array:
        """The delays, in the unit of time."""
        delays = np.multiply(self.nominal.delays, self.nominal.dt or 1.0)
        return delays[delays > 0]

    def at(self, omega: Array) -> Array:
        """Return the frequency response of every member."""
        return np.array([response(omega) for response in self._samplers])

    def sweep(self, span: tuple[float, float]) -> Sweep:
        """Return the response on a grid that is refined until it resolves the peaks and notches."""
        omega = frequencies([self], span)
        values = self.at(omega)
        if len(self.lags):
            return Sweep(omega, values, _unwrapped(values, self._expected_turns(omega, values)))
        for _ in range(_BISECTIONS):
            turns = np.nan_to_num(abs(np.diff(_unwrapped(values[:1]), axis=1))).max(axis=(0, 2, 3))
            wide = np.argsort(-turns)[: min((turns > 1).sum(), max(0, _MOST_POINTS - len(omega)))]
            if not len(wide):
                break
            middle = (omega[wide] + omega[wide + 1]) / 2
            omega, first = np.unique(np.append(omega, middle), return_index=True)
            values = np.concatenate([values, self.at(middle)], axis=1)[:, first]
        return Sweep(omega, values, _unwrapped(values))

    def _expected_turns(self, omega: Array, values: Array) -> Array:
        """Estimate the change of phase over each step of the grid, from the group delay.

        A delay may turn the phase many times between two frequencies, which unwrapping cannot see.
        """
        step = np.minimum(1e-6 * omega, 1e-2 / self.lags.max())
        slopes = np.angle(self.at(omega + step) * values.conj()) / step[:, None, None]
        left, right = slopes[:, :-1], slopes[:, 1:]  # the gentler is not that of a notch
        return np.where(abs(left) < abs(right), left, right) * np.diff(omega)[:, None, None]

    def step(self, end: float) -> Steps:
        """Return the responses to a unit step on each input, up to about the time `end`."""
        times = self._times(end)
        return Steps(times, np.array([_step(member, times) for member in self.members]))

    def _times(self, end: float, most: int = _MOST_POINTS) -> Array:
        """Return times up to about `end` that resolve the ringing; if discrete, whole samples."""
        if dt := self.nominal.dt:
            samples = max(int(np.ceil(end / dt)), 10)
            if len(self.lags):
                return dt * np.arange(min(samples, _MOST_SAMPLES) + 1)
            return dt * np.arange(0, samples + 1, -(-samples // most))
        ringing = self.poles.imag[self.poles.imag > abs(self.poles.real)].max(initial=0.0)
        return np.linspace(0, end, int(np.clip(4 * end * ringing, _POINTS, most)))

    @cached_property
    def horizon(self) -> float:
        """A time by which the nominal step response has settled, or has shown that it does not."""
        poles, dt, lag = (
            _without_integrators(self.poles),
            self.nominal.dt,
            self.lags.max(initial=0.0),
        )
        least = 3 * lag + 10 * dt
        if not len(poles):
            return least + self.nominal.n * dt or 1.0
        # The sum of the time constants allows for a chain of lags, which acts as a dead time.
        decay = np.maximum(-poles.real, abs(poles).min() / _RADIANS)
        end = min(7 / decay.min(), _RADIANS / abs(poles).min()) + 2 * abs((1 / poles).real).sum()
        if (growth := poles.real.max()) * end > 4:
            return float(4 / growth + least)
        end += least
        for _ in range(4):  # a slow pole need not show in the response
            times = self._times(end, _POINTS)
            y = _step(self.nominal, times)
            spread = np.ptp(y, axis=0)
            tolerance = _SETTLED * np.maximum(spread, 1e-3 * spread.max())
            moving = (abs(y - y[-1]) > tolerance).any(axis=(1, 2))
            before, end = end, min(end, 1.4 * (times[moving].max(initial=0.0) + times[1]))
            if end > before / 20:
                break
        return float(max(end, 1.5 * lag))


def are_integrators(poles: Array) -> Array:
    """Return which poles are at 0 but for rounding, and so set no scale of time or frequency.

    Rounding splits a multiple one by far more than it moves a simple one, but keeps its mean.
    """
    if not len(poles):
        return np.zeros(0, bool)
    sizes, ranked = abs(poles), poles[np.argsort(abs(poles))]
    centred = abs(np.cumsum(ranked.real)) <= _CENTRED * np.cumsum(abs(ranked))
    split = abs(ranked)[centred & (abs(ranked) < _SPLIT * sizes.max())].max(initial=0.0)
    return sizes <= max(split, _INTEGRATOR * float(np.median(sizes)))


def _without_integrators(poles: Array) -> Array:
    return poles[~are_integrators(poles)]


def _unwrapped(values: Array, expected: Array | float = 0.0) -> Array:
    """Unwrap the phase, so that its steps are nearest to the `expected` ones.

    It is NaN where the gain is no more than rounding error.
    """
    sizes, phase = abs(values), np.angle(values)
    known = sizes > 10.0**-DECADES * sizes.max(axis=1, keepdims=True)
    turns = np.round((np.diff(phase, axis=1) - expected) / (2 * np.pi))
    phase[:, 1:] -= 2 * np.pi * np.cumsum(turns * (known[:, 1:] & known[:, :-1]), axis=1)
    return np.where(known, phase, np.nan)


def _step(model: Realization, times: Array) -> Array:
    """Return the step responses at evenly spaced times, with the shape (time, output, input).

    They are exact at those times. Unlike `control.step_response`, this takes all inputs at once,
    and can leap over many discrete samples in one step.
    """
    model, (n, m) = equilibrated(model), model.B.shape
    if model.delays:
        inputs = np.repeat(np.eye(m)[:, :, None], len(times), axis=2)
        outputs = simulate(model, times, inputs, np.zeros((n, m)), np.zeros((m, m)))[1]
        return np.moveaxis(outputs, -1, 0)
    held = np.block([[model.A, model.B], [np.zeros((m, n)), model.discrete * np.eye(m)]])
    output, state = np.hstack([model.C, model.D]), np.eye(n + m)[:, n:]
    outputs = np.empty((len(times), model.p, m))
    with np.errstate(over="ignore", invalid="ignore"):  # an unstable model may overflow
        if model.discrete:
            transition = np.linalg.matrix_power(held, round(times[1] / model.dt))
        else:
            transition = expm(held * times[1])
        for k in range(len(times)):
            outputs[k], state = output @ state, transition @ state
    return np.where(abs(outputs) < 1e100, outputs, np.nan)


def frequency_span(systems: Sequence[PlottedSystem], measure: Measure) -> tuple[float, float]:
    """Return the frequencies a decade below and above all poles, delays and edges of the band."""
    first = systems[0].nominal
    poles = [each.poles for each in systems]
    if measure.band is None:  # a weight may be cut off beyond a band
        poles.append(s_plane(measure.poles, first.dt))
    ends = np.ravel(measure.band or [])
    ends = ends[(ends > 0) & np.isfinite(ends)]
    marks = np.concatenate(
        [abs(_without_integrators(np.concatenate(poles))), ends, 1 / systems[0].lags]
    )
    if first.discrete:
        return marks.min(initial=first.top_frequency / 10) / 10, first.top_frequency
    return (marks.min() / 10, 10 * marks.max()) if len(marks) else (0.1, 10.0)


def frequencies(
    systems: Sequence[PlottedSystem],
    span: tuple[float, float],
    measure: Measure | None = None,
    peak: float | None = None,
) -> Array:
    """Return a logarithmic grid, with more points at each resonance and in a delay's ripples.

    Parameters
    ----------
    systems : sequence of PlottedSystem
    span : (low, high)
        The ends of the grid, in rad/s.
    measure : Measure, optional
        Adds the edges of its band and the resonances of its weights.
    peak : float, optional
        One more frequency, at which the error is greatest.
    """
    poles = np.concatenate([each.poles for each in systems])
    marks = [peak or 0.0]
    if measure is not None:
        poles = np.append(poles, s_plane(measure.poles, systems[0].nominal.dt))
        marks += list(np.ravel(measure.band or []) * (1 + 1e-12))
    sharp = poles[poles.imag > 5 * abs(poles.real)]
    widths = np.maximum(abs(sharp.real), 1e-6 * sharp.imag)
    # An undamped pole itself is left out.
    near = sharp.imag[:, None] + np.outer(widths, [-3, -1, -0.3, 0.01, 0.3, 1, 3])
    longest = max(each.lags.max(initial=0.0) for each in systems)
    ripples = np.linspace(0, 60 / longest, _POINTS // 2) if longest else np.zeros(0)
    grid = np.geomspace(*span, _POINTS)
    omega = np.unique(np.concatenate([grid, near.ravel(), ripples, marks]))
    return omega[(omega >= grid[0]) & (omega <= grid[-1])]
