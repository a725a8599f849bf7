"""A guaranteed bound on the H2 norm of a system with constant delays.

The frequency axis is cut into panels. On each, the response is within a known remainder of a sum of
terms P_k(w) exp(-j w d_k), with polynomials P_k: one Taylor polynomial on a short panel, and a
Neumann series in the delayed terms on one that holds many ripples. The square of such a sum has an
exact integral, by a Filon-type rule, and Minkowski's inequality adds the remainder. Above the last
panel, the response falls like 1 / w.

The searches for a peak and for crossovers cut the axis too, but each drops the intervals that
cannot matter. Here every panel counts towards a sum.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy.special import spherical_jn

from ...numerics.bands import Band, intervals
from ...numerics.delay.dead_time import factor_dead_time
from ...numerics.delay.sampling import dominant_poles, krylov_surrogate
from ...numerics.delay.taylor import ResponseEnclosures, ResponseSeries
from ...numerics.frequency.grids import quadrature
from ...numerics.realization import Array, Realization
from ...numerics.statespace.scaling import equilibrated
from ...wording import NoBound, Slack
from ..gain import UNSTABLE, Gain, scope
from ..plain.h2 import passes_white_noise
from .norms import h2_norm
from .stability import is_stable

ALLOWANCE = 1 + 1e-6
"""Of a bound, for the rounding of its sums and of the value beside it."""

# Exact for the square of a product of two enclosures, whose degree is 24.
NODES, WEIGHTS = legendre.leggauss(50)

_GAP = 1e-5  # of the squared norm: panels are split until their remainders add less than this
_SHORT = 6.0  # the longest panel for a Taylor polynomial, in radians of the longest delay
_ORDERS = np.arange(len(NODES))
_PLANE_WAVE = ((2 * _ORDERS + 1) * 1j**_ORDERS)[:, None] * legendre.legvander(NODES, _ORDERS[-1]).T


@dataclass(frozen=True, eq=False)
class Panel(ResponseSeries):
    """The series from `low` to `high`. `share` is the panel's weight in a squared H2 norm."""

    low: float
    high: float
    share: float

    def part(self, rows: slice, columns: slice) -> Panel:
        """The enclosure of a block of the response."""
        return replace(self, polynomials=self.polynomials[..., rows, columns])

    def derivative(self, order: int) -> Array:
        """Of each polynomial at the `NODES`, with shape (terms, nodes, p, m)."""
        coefficients = polynomial.polyder(self.polynomials, order, axis=1)
        powers = polynomial.polyvander(NODES, coefficients.shape[1] - 1)
        return np.tensordot(powers, coefficients, (1, 1)).swapaxes(0, 1)

    @cached_property
    def values(self) -> Array:
        return self.derivative(0)

    @cached_property
    def norm(self) -> float:
        """The H2 norm of the sum over the panel.

        exp(j a x) is the sum of (2n + 1) j^n j_n(a) L_n(x), with spherical Bessel functions and
        Legendre polynomials, and a polynomial is orthogonal to those above its degree.
        """
        values = self.values.reshape(len(self.lags), len(NODES), -1).swapaxes(0, 1)
        products = (values.conj() @ values.swapaxes(1, 2)).reshape(len(NODES), -1).T
        beats, place = np.unique(np.subtract.outer(self.lags, self.lags), return_inverse=True)
        turns = beats[:, None] * (self.high - self.low) / 2
        bessel = spherical_jn(_ORDERS, np.abs(turns)) * np.where(turns < 0, -1.0, 1.0) ** _ORDERS
        rules = np.exp(0.5j * (self.low + self.high) * beats)[:, None] * (bessel @ _PLANE_WAVE)
        mean = (rules[place.ravel()] * products).sum(axis=0).real @ WEIGHTS / 2
        cancelled = 1e-13 * (np.abs(products) @ WEIGHTS).sum()  # what the sum may have lost
        return float(np.sqrt(self.share * (mean + cancelled)))


def panels(
    model: Realization,
    band: Band | None,
    value: float,
    gap: float,
    excess: Callable[[Panel], float],
    tail: Callable[[float], float],
) -> tuple[list[Panel], float] | None:
    """Panels that cover the band, and a bound on the squared norm above them; None if that fails.

    The panel with the greatest `excess`, what splitting could take off its squared norm, is split
    until all add up to `gap` times the square of `value`, or the work allowed is spent. `tail`
    bounds the squared norm above a frequency. The model must be well scaled.
    """
    encloser = ResponseEnclosures(model)
    short = _SHORT / encloser.lags.max() if model.delays else np.inf
    first = min(short, encloser.radius or 1.0)
    waiting: list[tuple[float, float, float, Panel | None]] = []

    def add(low: float, high: float) -> None:
        panel = None if np.isinf(high) else _enclosed(encloser, low, high, short, value)
        doubt = tail(low) if np.isinf(high) else np.inf if panel is None else excess(panel)
        heapq.heappush(waiting, (-doubt if doubt < np.inf else -np.inf, low, high, panel))

    for low, high in intervals(band, model.top_frequency):
        add(low, high)
    budget = 500 / (1 + (model.n / 60) ** 2) + 100  # splits; no clock, so that results repeat
    for work in range(int(10 * budget)):
        doubt, (_, low, high, _) = -sum(entry[0] for entry in waiting), waiting[0]
        final = high - low < 1e-14 * low or low > 1e60
        if doubt <= gap * value**2 or final or (work > budget and doubt < np.inf):
            break
        heapq.heappop(waiting)
        cut = max(2 * low, first) if np.isinf(high) else (low + high) / 2
        for ends in pairwise((low, cut, high)):
            add(*ends)
    if np.isinf(waiting[0][0]):
        return None
    above = sum(-doubt for doubt, _, high, _ in waiting if np.isinf(high))
    return [panel for *_, panel in waiting if panel], above


def _enclosed(
    encloser: ResponseEnclosures, low: float, high: float, short: float, value: float
) -> Panel | None:
    share = (high - low) * (encloser.model.dt or 1.0) / np.pi
    if high - low > short:
        series = encloser.neumann_series(low, high, value / np.sqrt(share))
    else:
        series = encloser.exact(low, high).taylor
    return Panel(**vars(series), low=low, high=high, share=share) if series else None


def roll_off(model: Realization) -> tuple[float, float, float]:
    """d, c and r such that the gain is at most d + c / (w - r) for w > r, in continuous time.

    That holds in the Frobenius norm too.
    """
    parts = (model.undelayed, *model.terms)
    d, B, C = (sum(float(np.linalg.norm(getattr(t, name))) for t in parts) for name in "DBC")
    return d, B * C, ResponseEnclosures(model).radius


def h2_gain(model: Realization, band: Band | None = None) -> Gain:
    """The H2 norm over the band, and a guaranteed bound; infinite for an unstable system."""
    facts, model = scope(model, band), equilibrated(model.merged())
    if passes_white_noise(model, band) or factor_dead_time(model):  # that needs no quadrature
        gain = h2_norm(model, band)
        return gain if np.isinf(gain.value) else replace(gain, facts=facts)
    if not is_stable(model):
        return UNSTABLE
    small, span = krylov_surrogate(model), intervals(band, model.top_frequency)
    omega, widths = quadrature(dominant_poles(small), model.dt, span, 4, model.delays)
    estimate = float(np.sqrt(widths @ np.linalg.norm(small.response(omega), axis=(1, 2)) ** 2))
    _, slope, radius = roll_off(model)

    def squared(panel: Panel, remainder: float) -> float:
        return float((panel.norm + np.sqrt(panel.share) * remainder) ** 2)

    def excess(panel: Panel) -> float:
        return squared(panel, panel.remainder) - squared(panel, unavoidable(panel))

    def tail(omega: float) -> float:
        return slope**2 / (omega - radius) / np.pi if omega > radius else np.inf

    floor = 1e-15 * slope / np.sqrt(radius or 1.0)  # a norm that is rounding ends the tail too
    if not (found := panels(model, band, max(estimate, floor), _GAP, excess, tail)):
        return Gain(estimate, None, (NoBound.LONG_DELAYS(),))
    energy = sum(squared(panel, panel.remainder) for panel in found[0]) + found[1]
    least = [max(panel.norm - np.sqrt(panel.share) * panel.remainder, 0.0) for panel in found[0]]
    value, bound = float(np.linalg.norm(least)), float(np.sqrt(energy)) * ALLOWANCE
    return Gain(value, bound, facts, looseness=Slack.LONG_DELAYS())


def unavoidable(panel: Panel) -> float:
    """The part of the remainder that is not worth a split: rounding, as it grows over a panel."""
    return min(panel.remainder, 30 * panel.rounding)
