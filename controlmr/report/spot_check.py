"""The last check of every report: its error and its bound against direct solves.

The check computes a lower bound on the true error from values of E = G - Gr, with G evaluated by
`direct.py`. It can refute a bound, but cannot prove one.

- An H-infinity norm is at least the gain at any frequency. The check takes 0, the edges of the
  band, the reported peak and the model's resonances.
- An H2 norm over all frequencies is at least sqrt(2 Re s) |E(s)| at every s in the right
  half-plane, by Cauchy's formula and the Cauchy-Schwarz inequality. In discrete time the factor is
  sqrt(1 - |z|^-2). The check takes points near the same frequencies.
- For an H2 norm in a band, or under a weight that is not rational, values off the axis say nothing.
  The check integrates |E|^2 by quadrature, over those panels on which two rules agree.
- For measured data, the check takes some of the samples.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..fitting.measure import Measure
from ..numerics.bands import intervals
from ..numerics.frequency.grids import gauss_legendre, s_plane
from ..numerics.poles.split import EPS
from ..numerics.realization import Array
from ..systems.conversion.convert import realize, sample_time
from ..systems.frequency_data import is_sampled, nearest, samples_of
from ..wording import Finding
from .direct import Ball, solved
from .internals import internals

_WORK = 1e8  # floating-point operations that the resonances may take: some tens of milliseconds
_FEWEST_RESONANCES, _MOST_RESONANCES = 2, 24
_MOST_SAMPLES = 120  # of measured data, which are the only frequencies that count
_MULTIPLICITY = 4  # of a kept pole: allowing for a higher one would leave little to check
_CLEARANCE = 1e-2  # of the frequency of a pole on the axis, or for 0 of the slowest other pole
_PANELS = 4, 32  # the fewest and the most that a quadrature tries
_RULES_AGREE = 1e-3  # relative: two rules that agree so well have resolved their panel
_BEYOND_POLES = 100.0  # times the model's fastest pole: where a quadrature without an end stops
_ERROR_TOLERANCE = 1e-2  # of the error: how far apart two measurements of it may lie


class SpotCheck(NamedTuple):
    """The outcome of the check.

    Attributes
    ----------
    error : float
        The solves show that the true error is at least this.
    omega : float or None
        The frequency at which they show it.
    fault : str or None
        The figure of the report that they contradict, in words.
    """

    error: float
    omega: float | None = None
    fault: str | None = None


def spot_check(report: Any) -> SpotCheck:
    """Compare a `Report` with direct solves, after allowing for the rounding of those."""
    measure = internals(report).measure
    sampled = is_sampled(report.original)
    if not np.isfinite(report.error):
        return SpotCheck(0.0)
    if measure.p == 2 and not (sampled or _is_analytic(measure)):
        return _by_quadrature(report)
    omega = _some_samples(report) if sampled else _frequencies(report)
    with np.errstate(all="ignore"):
        evaluate = _at_samples if sampled else _off_the_axis if measure.p == 2 else _on_the_axis
        values, noise = evaluate(report, omega)
    lower, upper = np.nan_to_num(values - noise), np.nan_to_num(values + noise, nan=np.inf)
    reached = float(lower.max(initial=0.0))
    where = float(omega[lower.argmax()]) if len(omega) else None
    if report.bound is None:
        return SpotCheck(reached, where)
    if reached > report.bound:
        value = float(values[lower.argmax()])
        text = f"a direct solve at {where:.6g} rad/s gives an error of {reached:.6g}"
        return SpotCheck(value, where, f"{text}, above bound {report.bound:.6g}")
    at_peak = upper[omega == report.peak_omega]
    # The distance from the error up to its bound is rounding, which the error may hold too.
    expected = report.error * (2 - _ERROR_TOLERANCE) - report.bound
    if measure.p != 2 and len(at_peak) and at_peak[0] < expected:
        text = f"error is {report.error:.6g}, but a direct solve at its peak gives {at_peak[0]:.6g}"
        return SpotCheck(reached, where, text)
    return SpotCheck(reached, where)


def _by_quadrature(report: Any) -> SpotCheck:
    """Estimate an H2 error from below, by adaptive Gauss quadrature of direct solves.

    A panel counts only where the rules of 3 and of 4 nodes agree. The integrand is not negative,
    so leaving out the other panels can only lower the result. While work remains, the one of them
    that seems to hold the most is halved.
    """
    held, model = internals(report), realize(report.reduced)
    fastest = abs(s_plane(np.linalg.eigvals(model.A + sum(model.Ad)), model.dt)).max(initial=0.0)
    top = min(model.top_frequency, held.top, _BEYOND_POLES * (fastest or 1.0))
    (x3, w3), (x4, w4) = gauss_legendre(3), gauss_legendre(4)
    panels = []  # each is (an estimate of its share, low, high)
    for low, high in intervals(held.measure.band, top):
        panels.append((np.inf, max(low, held.gap), high if high < np.inf else max(top, 2 * low)))
    energy = 0.0
    for _ in range(int(np.clip(_WORK / max(report._states, 1) ** 3, *_PANELS))):
        if not panels:
            break
        panels.sort()
        _, low, high = panels.pop()
        omega, width = low + (high - low) * np.append(x3, x4), max(high - low, 0.0)
        with np.errstate(all="ignore"):
            values, noise = _on_the_axis(report, omega, "fro")
        squares = np.nan_to_num(values - noise).clip(min=0.0) ** 2
        coarse, fine = width * (w3 @ squares[:3]), width * (w4 @ squares[3:])
        if abs(coarse - fine) <= _RULES_AGREE * fine:
            energy += fine
        else:
            middle = np.sqrt(max(low, high / 16) * high) if high > 4 * low else (low + high) / 2
            panels += [(width * squares[omega < middle].sum(), low, middle)]
            panels += [(width * squares[omega >= middle].sum(), middle, high)]
    reached = float((1 - _ERROR_TOLERANCE) * np.sqrt(energy * (model.dt or 1.0) / np.pi))
    if report.bound is None or reached <= report.bound:
        return SpotCheck(reached)
    text = f"direct solves give an H2 error of at least {reached:.6g}"
    return SpotCheck(reached, None, f"{text}, above bound {report.bound:.6g}")


def _is_analytic(measure: Measure) -> bool:
    """Return whether the weighted error extends analytically into the right half-plane."""
    return measure.band is None and measure.is_rational


def _axis_poles(report: Any, poles: Array) -> tuple[Array, Array]:
    """Return which of the model's poles are at 0, and which are on the axis.

    Only kept poles can be. Rounding scatters a pole of multiplicity k by about the k-th root of the
    precision, so the tolerance grows with their number.
    """
    fact = internals(report).find(Finding.KEPT_POLES)
    kept = fact.values["count"] if fact else 0
    dt, scatter = sample_time(report.reduced), 10 * EPS ** (1 / np.clip(kept, 2, _MULTIPLICITY))
    is_kept = np.argsort(np.argsort(-poles.real)) < kept
    scale = 1 / dt if dt else abs(poles).max(initial=0.0)
    at_zero = is_kept & (abs(poles) <= max(internals(report).gap, scatter * scale))
    return at_zero, at_zero | (is_kept & (abs(poles.real) <= scatter * abs(poles)))


def _frequencies(report: Any) -> Array:
    """Return the frequencies to check: 0, the peak, the band's edges and the highest resonances.

    They keep clear of the poles on the axis, where two infinite gains would have to cancel.
    """
    model, held, peak = realize(report.reduced), internals(report), report.peak_omega
    poles = s_plane(np.linalg.eigvals(model.A + sum(model.Ad)), model.dt)
    at_zero, on_axis = _axis_poles(report, poles)
    slowest = np.abs(poles[~at_zero]).min(initial=np.inf)
    slowest = min(slowest, model.top_frequency) if np.isfinite(slowest) else peak or 1.0
    resonances = poles[(poles.imag > np.abs(poles.real)) & ~on_axis].imag
    resonances = resonances[held.measure.counts(resonances)]
    count = int(np.clip(_WORK / max(report._states, 1) ** 3, _FEWEST_RESONANCES, _MOST_RESONANCES))
    if len(resonances) > count:
        heights = held.measure.gains(model.response(resonances), resonances)
        resonances = resonances[np.argsort(-heights)[:count]]
    axis = poles[on_axis].imag
    clearance = np.maximum(_CLEARANCE * np.where(at_zero[on_axis], slowest, axis), held.gap)
    lowest = 2 * clearance[at_zero[on_axis]].max(initial=0.0)
    own = [lowest, peak or 0.0, *np.ravel(held.measure.band or []), *resonances]
    if held.measure.p == 2:
        own.append(slowest)
    omega = np.unique(own)
    omega = omega[np.isfinite(omega) & held.measure.counts(omega)]
    omega = omega[(held.gap <= omega) & (omega <= held.top)]
    return omega[(np.abs(omega[:, None] - axis) > clearance).all(axis=1)]


def _some_samples(report: Any) -> Array:
    """Return evenly spaced frequencies of the data, and that of the reported peak."""
    omega = internals(report).measure.omega
    count = int(np.clip(_WORK / max(report.order, 1) ** 3, _MOST_RESONANCES, _MOST_SAMPLES))
    chosen = omega[np.linspace(0, len(omega) - 1, count).astype(int)]
    return np.union1d(chosen, omega[omega == report.peak_omega])


def _at_samples(report: Any, omega: Array) -> tuple[Array, Array]:
    """Return the error at these samples, and its radius. For H2, the partial sums up to each."""
    measure, (own, values) = internals(report).measure, samples_of(report.original)
    points = np.exp(1j * omega * measure.dt) if measure.dt else 1j * omega
    errors = Ball.exact(values[nearest(own, omega)]) - solved(report.reduced, points)
    weights = measure.at(omega)
    sizes = _weighted_norms(errors, weights.left, weights.right, "fro" if measure.p == 2 else 2)
    if measure.p != 2:
        return sizes
    widths = measure.widths[nearest(measure.omega, omega)]
    return np.sqrt(np.cumsum(widths * sizes[0] ** 2)), np.sqrt(np.cumsum(widths * sizes[1] ** 2))


def _on_the_axis(report: Any, omega: Array, norm: Any = 2) -> tuple[Array, Array]:
    """Return the norm of the weighted error at these frequencies, and its radius."""
    dt, weights = sample_time(report.reduced), internals(report).measure.at(omega)
    errors = report._direct_errors(np.exp(1j * omega * dt) if dt else 1j * omega)
    return _weighted_norms(errors, weights.left, weights.right, norm)


def _off_the_axis(report: Any, omega: Array) -> tuple[Array, Array]:
    """Return the lower bounds sqrt(2 Re s) |E(s)| at s = (0.1 + j) omega, and their radii."""
    dt, measure, s = sample_time(report.reduced), internals(report).measure, omega * (0.1 + 1j)
    points = np.exp(s * dt) if dt else s
    scale = np.sqrt(1 - np.abs(points) ** -2.0 if dt else 2 * s.real)
    left, right = (W and W.evaluate(points) for W in (measure.left, measure.right))
    values, noise = _weighted_norms(report._direct_errors(points), left, right, "fro")
    return scale * values, scale * noise


def _weighted_norms(errors: Ball, left: Any, right: Any, norm: Any) -> tuple[Array, Array]:
    """Return the norms of `left` E `right`, and how far rounding may have moved them."""
    errors = errors if left is None else Ball.exact(left) @ errors
    errors = errors if right is None else errors @ Ball.exact(right)
    known = np.isfinite(errors.centre + errors.radius).all(axis=(1, 2))
    sizes = np.full((2, len(known)), np.nan)
    sizes[:, known] = [
        np.linalg.norm(M[known], norm, (1, 2)) for M in (errors.centre, errors.radius)
    ]
    return sizes[0], sizes[1]
