"""Norms of a system with constant delays: H-infinity with a bound, and H2 by quadrature.

The response is not rational, so there is no level-set test. Instead, the band is covered by
intervals I, and `numerics.delay.taylor` gives for each a number b(I) with |G(jw)| <= b(I) for all w
in I. Then

    peak gain <= the largest b(I).

This holds for any cover, so it holds whenever the search stops. The search splits the interval with
the highest b(I), until that is close to a gain that is attained (branch and bound). An interval
that is short beside the ripple of the delays gets a Taylor polynomial, a longer one a bound that
holds for every phase of the delays, and the last one a bound on the roll-off up to infinity. The
system must have no characteristic root on the frequency axis.

- Proved: the cover, and each b(I).
- First order and sampled: the rounding allowance in b(I), which is computed at the middle of I.

The surrogate and the grid only supply the first attained gain. No guarantee rests on them.
"""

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

# These constants tune speed or accuracy. No guarantee rests on them.
_GAP = 2e-4  # the search stops when the bound is within this fraction of the highest gain found
_STRICT_INTERVALS = 500  # after this many intervals, the gap widens with their number squared
_LIMIT_FREQUENCY = 1e7  # this many times above the system's dynamics, only D and Dd matter
_TAYLOR_PHASE = 4.0  # the longest interval for a Taylor polynomial, in radians of the longest delay


def _without_delay(model: Realization) -> Realization | None:
    """Return a plain system with exactly the same gains, or None if there is no small one.

    Dead time at the inputs and outputs is all-pass, so it can be left out. In discrete time, a few
    delayed samples can become states. `pade` is called only for those, or for delayed terms that
    are zero, and is then exact.
    """
    if not model.delays:
        return model
    if factors := factor_dead_time(model):
        return factors[0]
    added = delayed_rank(model) * max(model.delays, default=0.0)
    return pade(model, 0) if not added or (model.discrete and added <= 150) else None


def hinf_norm(model: Realization, band: Band | None = None) -> Gain:
    """Compute the H-infinity norm over the band, which is infinite for an unstable system."""
    return peak_gain(model, band) if is_stable(model) else UNSTABLE


def h2_norm(model: Realization, band: Band | None = None) -> Gain:
    """Compute the H2 norm over the band. It has a bound only if the delays can be left out.

    It is infinite for an unstable system, and for a feedthrough on a band that does not end.
    """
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
    """Return the highest gain found on a grid, and its frequency, for a small, well-scaled system.

    It is attained, but it is no bound.
    """
    grid = response_grid(model, band)
    return _highest(model, grid, intervals(band, model.top_frequency), rounds=3)


def _highest(model: Realization, grid: Array, span: Band, rounds: int) -> tuple[float, float]:
    """Return the highest gain and its frequency, after refining the top few peaks on the grid."""
    return highest_gain(model.response, grid, span, rounds, share=0.9, max_peaks=8)


def peak_gain(model: Realization, band: Band | None = None, enough: float = 0.0) -> Gain:
    """Compute the peak gain of a system with no root on the frequency axis, by branch and bound.

    The system need not be stable. The search stops early if its bound is at most `enough`.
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
    """The search for the peak gain.

    `open` is a heap of intervals that cover the band, with the highest bound first. `value` is the
    highest gain found, at the frequency `omega`, which is known to within `width`. `work` counts
    the intervals that have been enclosed.
    """

    def __init__(self, model: Realization, value: float, omega: float) -> None:
        self.encloser = ResponseEnclosures(model)
        self.value, self.omega, self.width = value, omega, 0.0
        self.taylor_width = _TAYLOR_PHASE / self.encloser.lags.max()
        self.open: list[tuple[float, float, float, Enclosure]] = []
        self.work = 0

    def sample_high_frequency_limit(self, span: Band) -> None:
        """Raise `value` to the peak of the delayed feedthrough's ripple, if that is higher.

        That ripple never fades, so the gain may be highest in the limit of infinite frequency.
        """
        model = self.encloser.model
        far = max(_LIMIT_FREQUENCY * max(self.encloser.radius, self.taylor_width), span[-1][0])
        grid = far + 0.1 * self.taylor_width * np.arange(2000)
        omega = _highest(model.take(slice(0)), grid, span, 8)[1]
        if (value := float(gains(model.response(omega))[0])) > self.value * (1 + _GAP / 100):
            self.value, self.omega = value, omega

    def run(self, span: Band, enough: float) -> float:
        """Split intervals until the bound is close to `value` or at most `enough`, and return it.

        When the budget of work is used up, the bound is returned as it is, and may be infinite.
        """
        budget = 4000 / (1 + (self.encloser.model.n / 60) ** 2) + 150
        for low, high in span:
            self._add(low, high)
        while True:
            _, low, high, enclosure = self.open[0]
            bound = enclosure.bound
            gap = _GAP * max(1.0, self.work / _STRICT_INTERVALS) ** 2
            close = bound <= max(enough, self.value * (1 + gap) + 6 * enclosure.rounding)
            out_of_work = self.work > (budget if np.isfinite(bound) else 10 * budget)
            if close or out_of_work or self._is_final(low, high, bound):
                return float(bound)
            heapq.heappop(self.open)
            for start, end in pairwise(self._cuts(low, high, enclosure.pieces)):
                self._add(start, end)

    def _is_final(self, low: float, high: float, bound: float) -> bool:
        """Return whether a split cannot help: the interval is a point, or only D and Dd matter."""
        if np.isfinite(high):
            return high - low < 1e-14 * low
        return low > 1e100 or bound < self.encloser.beyond(np.inf) * (1 + _GAP / 100)

    def _cuts(self, low: float, high: float, pieces: int) -> Array:
        """Return the points that divide an interval into its parts, with both of its ends."""
        if np.isinf(high):
            return np.array([low, max(2.2 * low, low + self.taylor_width), high])
        if self.taylor_width < high - low <= 4 * self.taylor_width:
            pieces = int(np.ceil((high - low) / self.taylor_width))
        return np.linspace(low, high, pieces + 1)

    def _add(self, low: float, high: float) -> None:
        """Bound the gain on an interval, add it to the heap, and record any higher gain found."""
        encloser = self.encloser
        self.work += 1
        if np.isinf(high):
            enclosure = Enclosure(encloser.beyond(low))
        elif high - low <= self.taylor_width * (1 + 1e-9):
            enclosure = encloser.exact(low, high)
            step, is_high = (high - low) / 64, enclosure.value > self.value * (1 - 1e-3)
            if is_high and np.isclose(enclosure.omega, self.omega, 1e-3):
                self.width = self.width or step
            if enclosure.value > self.value:
                self.value, self.omega, self.width = enclosure.value, enclosure.omega, step
        else:
            enclosure = encloser.envelope(low, high, self.value)
        heapq.heappush(self.open, (-enclosure.bound, low, high, enclosure))
