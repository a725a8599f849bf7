"""Norms with exact, constant delays: H-infinity by branch and bound, and H2 by quadrature."""

from __future__ import annotations

import heapq
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...numerics.bands import Band, intervals, restrict
from ...numerics.delay.dead_time import factor_dead_time
from ...numerics.delay.rational import delayed_rank, pade
from ...numerics.delay.sampling import krylov_surrogate, response_grid
from ...numerics.delay.taylor import Enclosure, ResponseEnclosures
from ...numerics.frequency.peaks import highest_gain
from ...numerics.frequency.response import gains
from ...numerics.realization import Array, Realization
from ...numerics.statespace.scaling import equilibrated
from ...wording import NoBound
from .. import plain
from ..gain import UNSTABLE, WHITE_NOISE, Gain, scope
from ..plain.h2 import passes_white_noise
from .h2 import delay_energy
from .stability import is_stable

_GAP = 2e-4  # the search stops when the bound is this close to the peak
_STRICT_INTERVALS = 500  # intervals, after which that gap widens with the square of their number
_FAR = 1e7  # times the system's speed, the frequency from which only D and Dd count
_RIPPLE = 4.0  # the longest interval for a Taylor polynomial, in radians of the longest delay


def _without_delay(model: Realization) -> Realization | None:
    """A plain system with exactly the same gains, where there is a small one."""
    if not model.delays:
        return model
    if factors := factor_dead_time(model):
        return factors[0]
    added = delayed_rank(model) * max(model.delays, default=0.0)
    return pade(model, 0) if not added or (model.discrete and added <= 150) else None


def hinf_norm(model: Realization, band: Band | None = None) -> Gain:
    """The peak gain over the band; infinite for an unstable system."""
    return peak_gain(model, band) if is_stable(model) else UNSTABLE


def h2_norm(model: Realization, band: Band | None = None) -> Gain:
    """The H2 norm over the band; infinite for an unstable system or unbounded white noise."""
    model = model.merged()
    if (same := _without_delay(model)) is not None:
        return plain.h2_norm(same, band)
    if not is_stable(model):
        return UNSTABLE
    if passes_white_noise(model, band):
        return WHITE_NOISE
    span = intervals(band, model.top_frequency)
    energy = delay_energy(krylov_surrogate(equilibrated(model)), span)
    return Gain(float(np.sqrt(energy)), None, (NoBound.QUADRATURE(),))


def estimate_peak(model: Realization, band: Band | None) -> tuple[float, float]:
    """The highest gain on a fine grid, and its frequency, for a small, well-scaled system."""
    grid = response_grid(model, band)
    return _highest(model, grid, intervals(band, model.top_frequency), rounds=3)


def _highest(model: Realization, grid: Array, span: Band, rounds: int) -> tuple[float, float]:
    return highest_gain(model.response, grid, span, rounds, share=0.9, most=8)


def peak_gain(model: Realization, band: Band | None = None, enough: float = 0.0) -> Gain:
    """The peak gain of a system that has no root on the frequency axis, by branch and bound.

    Every frequency up to infinity lies in an interval with a guaranteed bound. The interval with
    the highest is split, until that is close to the highest gain found, or at most `enough`.
    """
    facts, model = scope(model, band), model.merged()
    if (same := _without_delay(model)) is not None:
        return replace(plain.peak_gain(equilibrated(same), band), facts=facts)
    model = equilibrated(model)
    span = intervals(band, model.top_frequency)
    omega = estimate_peak(krylov_surrogate(model), band)[1]
    search = _BranchAndBound(model, *_highest(model, restrict(np.array([omega]), span), span, 0))
    if model.n and model.Dd and np.isinf(span[-1][1]):
        search.sample_high_frequency_limit(span)
    bound = search.run(span, enough)
    near = search.omega + search.width * np.linspace(-1, 1, 3)
    value, omega = _highest(model, restrict(near, span), span, 12 if model.n <= 200 else 0)
    if np.isinf(bound):
        return Gain(value, None, (NoBound.LONG_DELAYS(),), omega)
    return Gain(value, None, omega=omega).with_bound(bound, facts)


class _BranchAndBound:
    """The intervals still open, highest bound first, and the highest gain found."""

    def __init__(self, model: Realization, value: float, omega: float) -> None:
        self.encloser = ResponseEnclosures(model)
        self.value, self.omega, self.width = value, omega, 0.0
        self.short = _RIPPLE / self.encloser.lags.max()
        self.open: list[tuple[float, float, float, Enclosure]] = []
        self.work = 0

    def sample_high_frequency_limit(self, span: Band) -> None:
        """The ripple of a delayed feedthrough never fades, and may be highest in the limit."""
        model = self.encloser.model
        far = max(_FAR * max(self.encloser.radius, self.short), span[-1][0])
        grid = far + 0.1 * self.short * np.arange(2000)
        omega = _highest(model.take(slice(0)), grid, span, 8)[1]
        if (value := float(gains(model.response(omega))[0])) > self.value * (1 + _GAP / 100):
            self.value, self.omega = value, omega

    def run(self, span: Band, enough: float) -> float:
        """The bound. Past its budget the search settles for a looser one, if that is finite."""
        budget = 4000 / (1 + (self.encloser.model.n / 60) ** 2) + 150
        for low, high in span:
            self._add(low, high)
        while True:
            _, low, high, enclosure = self.open[0]
            bound = enclosure.bound
            gap = _GAP * max(1.0, self.work / _STRICT_INTERVALS) ** 2
            close = bound <= max(enough, self.value * (1 + gap) + 6 * enclosure.rounding)
            spent = self.work > (budget if np.isfinite(bound) else 10 * budget)
            if close or spent or self._is_final(low, high, bound):
                return float(bound)
            heapq.heappop(self.open)
            for start, end in pairwise(self._cuts(low, high, enclosure.pieces)):
                self._add(start, end)

    def _is_final(self, low: float, high: float, bound: float) -> bool:
        """Whether no split can help: the interval is a point, or only D and Dd count in it."""
        if np.isfinite(high):
            return high - low < 1e-14 * low
        return low > 1e100 or bound < self.encloser.beyond(np.inf) * (1 + _GAP / 100)

    def _cuts(self, low: float, high: float, pieces: int) -> Array:
        if np.isinf(high):
            return np.array([low, max(2.2 * low, low + self.short), high])
        if self.short < high - low <= 4 * self.short:
            pieces = int(np.ceil((high - low) / self.short))
        return np.linspace(low, high, pieces + 1)

    def _add(self, low: float, high: float) -> None:
        encloser = self.encloser
        self.work += 1
        if np.isinf(high):
            enclosure = Enclosure(encloser.beyond(low))
        elif high - low <= self.short * (1 + 1e-9):
            enclosure = encloser.exact(low, high)
            step, is_high = (high - low) / 64, enclosure.value > self.value * (1 - 1e-3)
            if is_high and np.isclose(enclosure.omega, self.omega, 1e-3):
                self.width = self.width or step
            if enclosure.value > self.value:
                self.value, self.omega, self.width = enclosure.value, enclosure.omega, step
        else:
            enclosure = encloser.envelope(low, high, self.value)
        heapq.heappush(self.open, (-enclosure.bound, low, high, enclosure))
