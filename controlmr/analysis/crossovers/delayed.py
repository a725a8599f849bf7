"""Crossovers of a loop whose delays do not factor out, by branch and bound over frequency.

The enclosures of `numerics.delay.taylor` put the response on an interval inside a tube round a
polynomial. On a short interval that is the Taylor polynomial. Over many ripples it is the largest
term of a Neumann series, and the other terms widen the tube. An interval is dropped if its tube
meets neither the unit circle nor the negative real axis. Otherwise it is halved until the tube is
thin. The roots of the polynomial then separate the crossovers, and each is refined on the exact
response.

The interval whose gain may be nearest to 1 is taken first. The search ends when no other can hold a
gain crossover, or improve on the phase crossover found. So a crossover can be missed only within
the tolerances below, and `TOUCH`.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import polynomial

from ...numerics.delay.limits import is_singular, limit
from ...numerics.delay.taylor import ResponseEnclosures
from ...numerics.realization import Array, Realization
from ...numerics.statespace.scaling import equilibrated
from .crossing import NOISE, TOUCH, Crossovers, sign_changes, too_many_turns

_TAYLOR_PHASE = 4.0  # the longest interval for a Taylor polynomial, in radians of the longest delay
# An interval of this relative width that has no enclosure holds a root, and is dropped.
_NARROWEST = 1e-11
_MAX_INTERVALS = 4000  # some seconds of work
# A phase crossover is not sought if it changes the margin by less than this.
_GAP = 1e-4
_SMALL_RIPPLE = 1e-3  # a ripple below this fraction of the gain is not searched for crossovers
# With a feedthrough, the search ends this many times above the system's dynamics, where the ripple
# only repeats.
_SETTLED = 1e3
_TAU = np.linspace(-1, 1, 65)  # the points at which a polynomial is sampled


@dataclass(frozen=True, eq=False)
class _Tube:
    """The response lies within `radius` of a polynomial on [-1, 1].

    If `is_turning`, the polynomial is multiplied by a delay factor, so it may have any phase.
    """

    coefficients: Array
    radius: float
    is_turning: bool = False

    def _range(self, coefficients: Array) -> tuple[float, float]:
        """Bound a real polynomial from both sides, by its samples and its second derivative."""
        values, k = polynomial.polyval(_TAU, coefficients), np.arange(len(coefficients))
        room = (_TAU[1] - _TAU[0]) ** 2 / 8 * (k * (k - 1)) @ np.abs(coefficients)
        return values.min() - room, values.max() + room

    @property
    def squared_gain(self) -> Array:
        """The coefficients of the squared modulus of the polynomial."""
        return np.convolve(self.coefficients, self.coefficients.conj()).real

    @property
    def distance(self) -> float:
        """A lower bound on |log gain| in the tube, which is 0 if the gain may be 1."""
        lowest, highest = np.sqrt(np.maximum(self._range(self.squared_gain), 0.0))
        return float(np.log(max(1.0, lowest - self.radius, 1 / (highest + self.radius))))

    @property
    def may_be_negative(self) -> bool:
        """Whether the response may meet the negative real axis."""
        below, above = self._range(self.coefficients.imag)
        meets_axis = below <= self.radius and above >= -self.radius
        return self.is_turning or (
            meets_axis and self._range(self.coefficients.real)[0] < self.radius
        )

    def separators(self) -> Array:
        """Return points between each two of which the polynomial has at most one crossover."""
        found = [-1.0, 1.0]
        for curve in (polynomial.polysub(self.squared_gain, [1.0]), self.coefficients.imag):
            roots = polynomial.polyroots(polynomial.polytrim(curve, 1e-14 * np.abs(curve).max()))
            found += list(roots.real[np.abs(roots) < 1])
        ends = np.unique(found)
        # They reach a little into the next interval, as a crossover may lie on the border.
        return np.concatenate([[-1.001], (ends[1:] + ends[:-1]) / 2, [1.001]])


def delayed_crossovers(model: Realization) -> Crossovers:
    """Return the crossovers of a single loop whose delays are distinct and positive."""
    search = _CrossoverSearch(equilibrated(model))
    for omega in (0.0, model.top_frequency) if model.discrete else (0.0,):
        point = complex(model.points(omega).real)
        value = limit(model, point) if is_singular(model, point) else model.evaluate(point)
        if -np.inf < (gain := value.real.item()) < -NOISE:
            search.found.phase.append((omega, complex(gain)))
    return search.run()


class _CrossoverSearch:
    """The search. `open` is a heap of intervals, with the smallest possible |log gain| first."""

    def __init__(self, model: Realization) -> None:
        self.model, self.encloser, self.found = model, ResponseEnclosures(model), Crossovers()
        self.max_width = _TAYLOR_PHASE / self.encloser.lags.max()
        self.open: list[tuple[float, float, float, _Tube | None]] = []

    def _response(self, omega: Array) -> Array:
        return self.model.response(omega)[:, 0, 0]

    def run(self) -> Crossovers:
        """Split or solve the open intervals until none can matter, and return the crossovers."""
        top = self.model.top_frequency
        if np.isinf(top) and np.any([self.model.D, *self.model.Dd]):
            top = max(_SETTLED * self.encloser.radius, 20 * self.max_width)
        self._add(0.0, top)
        for _ in range(_MAX_INTERVALS):
            gains = [abs(np.log(abs(value))) for _, value in self.found.phase]
            if not self.open or self.open[0][0] > max(min([-np.log(NOISE), *gains]) - _GAP, 0):
                return self.found
            _, low, high, tube = heapq.heappop(self.open)
            if tube is not None:
                self._solve(low, high, tube)
            elif high - low >= _NARROWEST * max(high, self.max_width / 1e3):
                middle = (low + high) / 2 if high < np.inf else max(2.2 * low, self.max_width)
                for start, end in pairwise((low, middle, high)):
                    self._add(start, end)
        raise too_many_turns()

    def _add(self, low: float, high: float) -> None:
        """Queue an interval if it may hold a crossover, with its tube if that is thin enough."""
        if np.isinf(high):
            distance = max(0.0, -np.log(self.encloser.beyond(low)))
            heapq.heappush(self.open, (distance, low, high, None))
            return
        tube, is_thin = (self._taylor if high - low <= self.max_width else self._neumann)(low, high)
        distance = tube.distance if tube else 0.0
        if tube is None or not distance or tube.may_be_negative:
            heapq.heappush(self.open, (distance, low, high, tube if is_thin else None))

    def _taylor(self, low: float, high: float) -> tuple[_Tube | None, bool]:
        """Return the tube of a short interval, or None, and whether it is thin enough to solve."""
        enclosure = self.encloser.exact(low, high)
        if enclosure.taylor is None:
            return None, False
        tube = _Tube(enclosure.taylor.polynomials[0, :, 0, 0], enclosure.taylor.remainder)
        return tube, tube.radius <= TOUCH * enclosure.bound + 10 * enclosure.rounding

    def _neumann(self, low: float, high: float) -> tuple[_Tube | None, bool]:
        """Return the same for an interval that holds many ripples."""
        try:
            gain = abs(self._response(np.array([(low + high) / 2]))[0])
        except np.linalg.LinAlgError:
            return None, False
        if (series := self.encloser.neumann_series(low, high, gain)) is None:
            return None, False
        terms = series.polynomials[..., 0, 0]
        sizes = np.abs(terms).sum(axis=1)
        largest = sizes.argmax()
        radius = series.remainder + np.delete(sizes, largest).sum()
        tube = _Tube(terms[largest], radius, bool(series.lags[largest]))
        is_smooth = radius <= _SMALL_RIPPLE * gain and not tube.is_turning and tube.distance > 0
        return tube, is_smooth or sizes.sum() <= 10 * series.rounding

    def _solve(self, low: float, high: float, tube: _Tube) -> None:
        """Find the crossovers in a thin tube, by root finding on the exact response."""
        omega = (low + high + (high - low) * tube.separators()) / 2
        omega = omega.clip(0.0, self.model.top_frequency)
        values = self._response(omega)
        noise = tube.radius + NOISE * np.abs(values)

        def crossings(height: Callable[[Array], Array]) -> list[tuple[float, complex]]:
            roots = sign_changes(lambda w: height(self._response(w)), omega, height(values), noise)
            return list(zip(roots, self._response(roots), strict=True))

        self.found.gain += crossings(lambda L: np.abs(L) - 1)
        self.found.phase += [(w, L) for w, L in crossings(np.imag) if L.real < -noise.max()]
