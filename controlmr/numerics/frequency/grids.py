"""Frequency grids and quadrature rules that resolve the response of a system with given poles.

A rational response changes on the scale of the distance from jw to the nearest pole. A grid
resolves the poles if each of its steps is a small fraction of that distance. No bound follows from
a grid alone: the modules that prove one use it only as a first partition of the axis.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from ..bands import Band, intervals, restrict
from ..realization import Array

_PAST_FASTEST_POLE = 300.0  # a grid passes the fastest pole by this factor, then jumps to infinity
# A delay's ripple is integrated in detail on a panel over which its phase turns by at most this
# many radians.
_MAX_RESOLVED_PHASE = 16 * np.pi
# A faster ripple is averaged over this many samples, which is exact for five harmonics of one
# delay.
_RIPPLE_SAMPLES = 6


def rates(poles: Array, dt: float) -> Array:
    """Return the poles in the s-plane: log(z) / dt in discrete time, and otherwise unchanged."""
    poles = np.asarray(poles, complex)
    return np.log(np.where(poles == 0, 1e-300, poles)) / dt if dt else poles


def in_s_plane(poles: Array, dt: float) -> Array:
    """Return the poles in the s-plane, reflected into its upper half.

    A discrete pole within 1e-12 of z = 0 is moved out to that radius, so that its rate is moderate.
    """
    s = rates(np.where(np.abs(poles) < 1e-12, 1e-12, poles) if dt else poles, dt)
    return s.real + 1j * np.abs(s.imag)


def s_plane(poles: Array, dt: float) -> Array:
    """Return the poles that shape a response, in the upper half of the s-plane.

    Discrete poles near z = 0 are left out, since they only delay the response.
    """
    poles = np.asarray(poles)
    return in_s_plane(poles[np.abs(poles) > 1e-3 if dt else poles.imag >= 0], dt)


def pole_grid(poles: Array, dt: float, band: Band | None = None, fineness: float = 0.3) -> Array:
    """Return sorted frequencies in rad/s that resolve the poles, the ends of the band included.

    Parameters
    ----------
    poles : ndarray
        The poles, in the s-plane or the z-plane.
    dt : float
        The sample time, or 0 in continuous time.
    band : Band, optional
        The frequencies to cover, by default all. The last frequency may be infinite.
    fineness : float
        The longest step, as a fraction of its distance from the nearest pole.
    """
    top = np.pi / dt if dt else np.inf
    band = intervals(band, top)
    if dt:
        seeds = np.linspace(0, top, int((len(poles) + 8) / fineness))
    else:
        sizes = np.append(np.abs(poles), [w for w in np.ravel(band) if w < np.inf])
        seeds = np.array([_PAST_FASTEST_POLE * (sizes.max() or 1.0)])
    return refine_grid(restrict(seeds, band), poles, dt, band, fineness)


def refine_grid(grid: Array, poles: Array, dt: float, band: Band, fineness: float) -> Array:
    """Bisect the steps of a grid until it resolves these poles too.

    Parameters
    ----------
    grid : ndarray
        Sorted frequencies, with the ends of the band among them.
    poles, dt, fineness
        As for `pole_grid`.
    band : Band
        Only steps that lie inside it are bisected.
    """
    poles = s_plane(poles, dt)
    if not len(poles):
        return grid
    if np.isinf(grid[-1]) and grid[-2] < 30 * np.abs(poles).max():
        grid = np.insert(grid, -1, _PAST_FASTEST_POLE * np.abs(poles).max())
    low, high = steps(grid, band)
    found = [grid]
    decay, imaginary = np.abs(poles.real), poles.imag
    for _ in range(120):
        middle = (low + high) / 2
        closeness = 1 / np.maximum((middle[:, None] - imaginary) ** 2 + decay**2, 1e-300)
        # An error can ripple as fast as the phase of an all-pass system with these poles turns.
        rate = np.maximum(np.sqrt(closeness.max(axis=1)), 0.3 * closeness @ decay)
        wide = high - low > np.maximum(fineness / rate, 1e-13 * high)
        if not wide.any():
            break
        found.append(middle[wide])
        low, high = np.append(low[wide], middle[wide]), np.append(middle[wide], high[wide])
    return np.unique(np.concatenate(found))


def joined(grid: Array, band: Band) -> Array:
    """Return a mask of the steps of a sorted grid that are finite and lie inside the band."""
    return np.isfinite(grid[1:]) & ~np.isin(grid[:-1], [high for _, high in band])


def steps(grid: Array, band: Band) -> tuple[Array, Array]:
    """Return the lower and the upper ends of the finite steps of a sorted grid inside the band."""
    inside = joined(grid, band)
    return grid[:-1][inside], grid[1:][inside]


def quadrature(
    poles: Array,
    dt: float,
    band: Band,
    nodes: int = 8,
    delays: Sequence[float] = (),
    resolved: float = _MAX_RESOLVED_PHASE,
) -> tuple[Array, Array]:
    """Return frequencies and weights for the integral of a squared response over a band.

    The weights include the factor 1 / pi, or dt / pi, so the weighted sum is the band's part of a
    squared H2 norm or of a Gramian. Each Gauss panel is shorter than its distance from the poles,
    so without delays the rule converges geometrically. The range above the last panel, which ends
    at W, is mapped to (0, 1] by w = W / x. The sum is an estimate, not a bound.

    Parameters
    ----------
    poles, dt, band
        As for `pole_grid`.
    nodes : int
        The number of Gauss nodes in each panel.
    delays : sequence of float
        The delays of the response, in samples in discrete time. They make it ripple at all
        frequencies.
    resolved : float
        A panel over which a delay turns by at most this many radians is cut into half periods. In a
        longer one, each node is replaced by a mean over the ripple.
    """
    lags = np.unique([d * (dt or 1.0) for d in delays if d])
    grid = pole_grid(poles if dt else np.append(poles, -1 / lags), dt, band, 0.7)
    low, high = steps(grid, band)
    turns = np.outer(high - low, lags)
    pieces = np.ceil((turns * (turns <= resolved)).max(axis=1, initial=np.pi) / np.pi).astype(int)
    averaged = np.repeat((turns > resolved).any(axis=1), pieces * nodes)
    widths = np.repeat((high - low) / pieces, pieces)
    place = np.arange(len(widths)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    omega, weights = gauss_panels(np.repeat(low, pieces) + place * widths, widths, nodes)
    if np.isinf(grid[-1]):
        x, w = gauss_legendre(nodes)
        omega, weights = np.append(omega, grid[-2] / x), np.append(weights, grid[-2] * w / x**2)
        averaged = np.append(averaged, np.full(nodes, len(lags) > 0))
    if averaged.any():
        shifts = _ripple_shifts(tuple(lags))
        omega = np.append(omega[~averaged], np.abs(omega[averaged, None] + shifts))
        weights = np.append(
            weights[~averaged], np.repeat(weights[averaged] / len(shifts), len(shifts))
        )
    return omega, weights * (dt or 1.0) / np.pi


def gauss_panels(low: Array, widths: Array, nodes: int) -> tuple[Array, Array]:
    """Return the nodes and weights of the Gauss-Legendre rule on each panel, concatenated."""
    x, w = gauss_legendre(nodes)
    return (low[:, None] + np.outer(widths, x)).ravel(), np.outer(widths, w).ravel()


@cache
def gauss_legendre(nodes: int) -> tuple[Array, Array]:
    """Return the nodes and weights of the Gauss-Legendre rule on [0, 1]."""
    x, w = np.polynomial.legendre.leggauss(nodes)
    return (x + 1) / 2, w / 2


@lru_cache(maxsize=16)
def _ripple_shifts(lags: tuple[float, ...]) -> Array:
    """Return evenly spaced frequency offsets over which the ripple of these delays averages out.

    A squared response contains cos(w d) for each delay d and for each difference d of two. Of many
    spacings, the one is chosen for which the means of those cosines are nearest to 0.
    """
    count = _RIPPLE_SAMPLES * min(len(lags), 2)
    beats = np.subtract.outer(lags, (0.0, *lags))
    shifts = np.outer(np.linspace(1, 8, 141), np.arange(count) - (count - 1) / 2)
    shifts *= 2 * np.pi / (count * max(lags))
    residue = (np.cos(shifts[:, :, None] * beats[beats > 0]).mean(axis=1) ** 2).sum(axis=1)
    return shifts[residue.round(6).argmin()]
