"""Frequency grids and quadrature rules that resolve given poles."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from ..bands import Band, intervals, restrict
from ..realization import Array

_BEYOND = 300.0  # a grid passes the fastest pole by this factor before it jumps to infinity
_RESOLVED = 16 * np.pi  # radians of a delay in one panel, up to which its ripple is integrated
_PHASES = 6  # samples that average a faster ripple: exactly, for five harmonics of one delay


def rates(poles: Array, dt: float) -> Array:
    """Each pole in the s-plane: in discrete time log(z) / dt."""
    poles = np.asarray(poles, complex)
    return np.log(np.where(poles == 0, 1e-300, poles)) / dt if dt else poles


def in_s_plane(poles: Array, dt: float) -> Array:
    """The same in the upper half-plane, and with no pole so fast that it swamps the others."""
    s = rates(np.where(np.abs(poles) < 1e-12, 1e-12, poles) if dt else poles, dt)
    return s.real + 1j * np.abs(s.imag)


def s_plane(poles: Array, dt: float) -> Array:
    """Those poles of the upper half-plane that shape a response; z near 0 does not."""
    poles = np.asarray(poles)
    return in_s_plane(poles[np.abs(poles) > 1e-3 if dt else poles.imag >= 0], dt)


def pole_grid(poles: Array, dt: float, band: Band | None = None, fineness: float = 0.3) -> Array:
    """Sorted frequencies, at most `fineness` times their distance from the nearest pole apart.

    The band's ends are included, infinity too.
    """
    top = np.pi / dt if dt else np.inf
    band = intervals(band, top)
    if dt:
        seeds = np.linspace(0, top, int((len(poles) + 8) / fineness))
    else:
        sizes = np.append(np.abs(poles), [w for w in np.ravel(band) if w < np.inf])
        seeds = np.array([_BEYOND * (sizes.max() or 1.0)])
    return refine_grid(restrict(seeds, band), poles, dt, band, fineness)


def refine_grid(grid: Array, poles: Array, dt: float, band: Band, fineness: float) -> Array:
    """Bisect the steps of a sorted grid, inside the band, until it resolves the poles too."""
    poles = s_plane(poles, dt)
    if not len(poles):
        return grid
    if np.isinf(grid[-1]) and grid[-2] < 30 * np.abs(poles).max():
        grid = np.insert(grid, -1, _BEYOND * np.abs(poles).max())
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
    """Which steps of a sorted grid are finite and lie in one interval of the band."""
    return np.isfinite(grid[1:]) & ~np.isin(grid[:-1], [high for _, high in band])


def steps(grid: Array, band: Band) -> tuple[Array, Array]:
    """The two ends of each finite step of a sorted grid inside the band."""
    inside = joined(grid, band)
    return grid[:-1][inside], grid[1:][inside]


def quadrature(
    poles: Array,
    dt: float,
    band: Band,
    nodes: int = 8,
    delays: Sequence[float] = (),
    resolved: float = _RESOLVED,
) -> tuple[Array, Array]:
    """Frequencies and weights that integrate a squared response over a band, divided by pi.

    The sum is the band's share of a squared H2 norm or of a Gramian. Each Gauss panel is shorter
    than its distance from the poles, so without `delays` the rule converges geometrically. Their
    ripple never ends: a panel is cut into half periods while it holds at most `resolved` radians,
    and in a longer one each node becomes a mean over the ripple. That is an estimate, not a bound.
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
    """The nodes and weights of Gauss's rule on each of these panels, one after the other."""
    x, w = gauss_legendre(nodes)
    return (low[:, None] + np.outer(widths, x)).ravel(), np.outer(widths, w).ravel()


@cache
def gauss_legendre(nodes: int) -> tuple[Array, Array]:
    """The nodes and weights on [0, 1]."""
    x, w = np.polynomial.legendre.leggauss(nodes)
    return (x + 1) / 2, w / 2


@lru_cache(maxsize=16)
def _ripple_shifts(lags: tuple[float, ...]) -> Array:
    """Evenly spaced frequencies about 0, over which the lags' ripples and beats cancel best."""
    count = _PHASES * min(len(lags), 2)
    beats = np.subtract.outer(lags, (0.0, *lags))
    shifts = np.outer(np.linspace(1, 8, 141), np.arange(count) - (count - 1) / 2)
    shifts *= 2 * np.pi / (count * max(lags))
    left = (np.cos(shifts[:, :, None] * beats[beats > 0]).mean(axis=1) ** 2).sum(axis=1)
    return shifts[left.round(6).argmin()]
