"""A guaranteed bound on the H2 norm of a stable system with constant delays.

The band is cut into panels. On each, `numerics.delay.taylor` gives polynomials P_k and a remainder
r such that, in the Frobenius norm,

    |G(jw) - S(w)| <= r,    where    S(w) = sum over k of P_k(w) exp(-j w d_k).

S is one Taylor polynomial on a short panel, and a Neumann series in the delayed terms on a panel
that holds many ripples. Let share be the panel's width over pi, times dt in discrete time, and
|S|_2 the H2 norm of S over the panel. By Minkowski's inequality, the norm of G over the panel lies
within r sqrt(share) of |S|_2. Hence

    squared norm <= sum over the panels of (|S|_2 + r sqrt(share))^2 + tail.

The same sum with a minus sign, and without the tail, is a lower bound, and is returned as the
value. If the band reaches infinity, the panels end at some W. Above it the gain is at most
c / (w - radius), by `roll_off`, so tail = c^2 / (pi (W - radius)).

- Proved: r, the tail, and |S|_2, which a Filon-type rule integrates exactly.
- First order and sampled: the rounding allowance in r, which is computed at the panel's middle.

The estimate from a surrogate only decides when the panels are fine enough. The searches for a peak
and for crossovers cut the axis too, but they drop the intervals that cannot matter. They share no
loop with this module, in which every panel counts towards a sum.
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

# The bound rests on these constants.
ALLOWANCE = 1 + 1e-6  # the factor on a bound that covers the rounding of its sums, and of the value
_CANCELLATION = 1e-13  # the fraction of its terms' sizes that a panel's squared norm may lose
# This Gauss rule is exact up to degree 99. The enclosures have degree 24, so that includes the
# square of a product of two of them, and the square of one times a Legendre polynomial of degree
# 49.
NODES, WEIGHTS = legendre.leggauss(50)

# These constants tune speed or accuracy. No guarantee rests on them.
# Panels are split until their remainders add less than this fraction of the squared norm.
_GAP = 1e-5
_TAYLOR_PHASE = 6.0  # the longest panel for a Taylor polynomial, in radians of the longest delay


# Row n holds (2n + 1) j^n L_n(x) at the nodes: see `Panel.norm`.
_ORDERS = np.arange(len(NODES))
_PLANE_WAVE = ((2 * _ORDERS + 1) * 1j**_ORDERS)[:, None] * legendre.legvander(NODES, _ORDERS[-1]).T


@dataclass(frozen=True, eq=False)
class Panel(ResponseSeries):
    """The enclosure of a response on the frequencies from `low` to `high`.

    `share` is the squared H2 norm that a gain of 1 has over the panel.
    """

    low: float
    high: float
    share: float

    def part(self, rows: slice, columns: slice) -> Panel:
        """Return the enclosure of a block of the response, which has the same remainder."""
        return replace(self, polynomials=self.polynomials[..., rows, columns])

    def derivative(self, order: int) -> Array:
        """Return a derivative of each polynomial at the `NODES`, of shape (terms, nodes, p, m)."""
        coefficients = polynomial.polyder(self.polynomials, order, axis=1)
        powers = polynomial.polyvander(NODES, coefficients.shape[1] - 1)
        return np.tensordot(powers, coefficients, (1, 1)).swapaxes(0, 1)

    @cached_property
    def values(self) -> Array:
        """The value of each polynomial at the `NODES`."""
        return self.derivative(0)

    @cached_property
    def norm(self) -> float:
        """The H2 norm of the sum S over the panel, with no quadrature error.

        |S|_F^2 is a sum of polynomials times exp(j a x), with x from -1 to 1. That exponential is
        the sum over n of (2n + 1) j^n j_n(a) L_n(x), with the spherical Bessel functions j_n and
        the Legendre polynomials L_n. A polynomial is orthogonal to every L_n above its degree, so
        the series may be cut there, and the Gauss rule is exact for what is left.
        """
        values = self.values.reshape(len(self.lags), len(NODES), -1).swapaxes(0, 1)
        products = (values.conj() @ values.swapaxes(1, 2)).reshape(len(NODES), -1).T
        beats, place = np.unique(np.subtract.outer(self.lags, self.lags), return_inverse=True)
        turns = beats[:, None] * (self.high - self.low) / 2
        bessel = spherical_jn(_ORDERS, np.abs(turns)) * np.where(turns < 0, -1.0, 1.0) ** _ORDERS
        rules = np.exp(0.5j * (self.low + self.high) * beats)[:, None] * (bessel @ _PLANE_WAVE)
        mean = (rules[place.ravel()] * products).sum(axis=0).real @ WEIGHTS / 2
        cancelled = _CANCELLATION * (np.abs(products) @ WEIGHTS).sum()
        return float(np.sqrt(self.share * (mean + cancelled)))


def panels(
    model: Realization,
    band: Band | None,
    value: float,
    gap: float,
    excess: Callable[[Panel], float],
    tail: Callable[[float], float],
) -> tuple[list[Panel], float] | None:
    """Cover a band with enclosures of the response, splitting the coarsest panel first.

    Parameters
    ----------
    model : Realization
        A well-scaled system whose delays are distinct.
    band : Band or None
        The frequencies to cover.
    value, gap : float
        An estimate of the norm, and a fraction. Splitting stops when the excesses and the tail add
        up to at most gap * value^2, or when the budget of work is used up.
    excess : callable
        For a panel, how much splitting it could take off the squared bound.
    tail : callable
        For a frequency, a bound on the squared norm above it.

    Returns
    -------
    (list of Panel, float) or None
        The panels, and the bound on the squared norm above the last of them. None if some part of
        the band could not be enclosed.
    """
    encloser = ResponseEnclosures(model)
    taylor_width = _TAYLOR_PHASE / encloser.lags.max() if model.delays else np.inf
    first = min(taylor_width, encloser.radius or 1.0)
    waiting: list[tuple[float, float, float, Panel | None]] = []

    def add(low: float, high: float) -> None:
        panel = None if np.isinf(high) else _enclosed(encloser, low, high, taylor_width, value)
        removable = tail(low) if np.isinf(high) else np.inf if panel is None else excess(panel)
        heapq.heappush(waiting, (-removable if removable < np.inf else -np.inf, low, high, panel))

    for low, high in intervals(band, model.top_frequency):
        add(low, high)
    budget = 500 / (1 + (model.n / 60) ** 2) + 100  # in splits, so that results repeat
    for work in range(int(10 * budget)):
        removable, (_, low, high, _) = -sum(entry[0] for entry in waiting), waiting[0]
        final = high - low < 1e-14 * low or low > 1e60
        if removable <= gap * value**2 or final or (work > budget and removable < np.inf):
            break
        heapq.heappop(waiting)
        cut = max(2 * low, first) if np.isinf(high) else (low + high) / 2
        for ends in pairwise((low, cut, high)):
            add(*ends)
    if np.isinf(waiting[0][0]):
        return None
    above = sum(-removable for removable, _, high, _ in waiting if np.isinf(high))
    return [panel for *_, panel in waiting if panel], above


def _enclosed(
    encloser: ResponseEnclosures, low: float, high: float, taylor_width: float, value: float
) -> Panel | None:
    """Enclose the response on one panel, or return None if the series does not converge there."""
    share = (high - low) * (encloser.model.dt or 1.0) / np.pi
    if high - low > taylor_width:
        series = encloser.neumann_series(low, high, value / np.sqrt(share))
    else:
        series = encloser.exact(low, high).taylor
    return Panel(**vars(series), low=low, high=high, share=share) if series else None


def roll_off(model: Realization) -> tuple[float, float, float]:
    """Return (d, c, radius) such that |G(jw)|_F <= d + c / (w - radius) for every w > radius.

    The system is continuous. By the Neumann series, the inverse of the characteristic matrix has a
    norm of at most 1 / (w - radius), where radius is the sum of the norms of A and of each Ad. d is
    the sum of the norms of D and Dd, and c the product of such sums for B and for C.
    """
    parts = (model.undelayed, *model.terms)
    d, B, C = (sum(float(np.linalg.norm(getattr(t, name))) for t in parts) for name in "DBC")
    return d, B * C, ResponseEnclosures(model).radius


def h2_gain(model: Realization, band: Band | None = None) -> Gain:
    """Compute the H2 norm over the band with a bound. Both are infinite for an unstable system."""
    facts, model = scope(model, band), equilibrated(model.merged())
    if passes_white_noise(model, band) or factor_dead_time(model):  # that needs no quadrature
        gain = h2_norm(model, band)
        return gain if np.isinf(gain.value) else replace(gain, facts=facts)
    if not is_stable(model):
        return UNSTABLE
    surrogate, span = krylov_surrogate(model), intervals(band, model.top_frequency)
    omega, widths = quadrature(dominant_poles(surrogate), model.dt, span, 4, model.delays)
    estimate = float(np.sqrt(widths @ np.linalg.norm(surrogate.response(omega), axis=(1, 2)) ** 2))
    _, slope, radius = roll_off(model)

    def squared(panel: Panel, remainder: float) -> float:
        return float((panel.norm + np.sqrt(panel.share) * remainder) ** 2)

    def excess(panel: Panel) -> float:
        return squared(panel, panel.remainder) - squared(panel, unavoidable(panel))

    def tail(omega: float) -> float:
        return slope**2 / (omega - radius) / np.pi if omega > radius else np.inf

    noise = 1e-15 * slope / np.sqrt(radius or 1.0)  # so that a norm of 0 ends the splitting too
    if not (found := panels(model, band, max(estimate, noise), _GAP, excess, tail)):
        return Gain(estimate, None, (NoBound.LONG_DELAYS(),))
    energy = sum(squared(panel, panel.remainder) for panel in found[0]) + found[1]
    lower = [max(panel.norm - np.sqrt(panel.share) * panel.remainder, 0.0) for panel in found[0]]
    value, bound = float(np.linalg.norm(lower)), float(np.sqrt(energy)) * ALLOWANCE
    return Gain(value, bound, facts, looseness=Slack.LONG_DELAYS())


def unavoidable(panel: Panel) -> float:
    """Return the part of a panel's remainder that is rounding, which no split would remove.

    The factor allows for the growth of the rounding error from the middle to the ends of the panel.
    """
    return min(panel.remainder, 30 * panel.rounding)
