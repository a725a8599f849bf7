"""The H2 norm of a plain system: |C Lc| from the Gramian Lc Lc', or on a band by quadrature."""

from __future__ import annotations

import numpy as np

from ...numerics.balancing.gramians import balance, gramian_factors
from ...numerics.bands import Band, intervals
from ...numerics.frequency.grids import gauss_panels, pole_grid, steps
from ...numerics.frequency.response import FrequencyResponse
from ...numerics.poles.split import EPS, decay, schur_poles
from ...numerics.realization import Array, Realization
from ...numerics.statespace.bilinear import unwarp, warp
from ...numerics.statespace.scaling import equilibrated
from ..gain import UNSTABLE, WHITE_NOISE, Gain, scope
from .stability import has_stable_poles

_GAP = 1e-9  # of the squared norm, that the error of the quadrature is to stay below
_RHO = 3.0  # of a panel's Bernstein ellipse: at the grid's fineness, it stays clear of the poles
_NODES = (16, 32, 64, 128)


def h2_norm(model: Realization, band: Band | None = None) -> Gain:
    """The H2 norm over the band; infinite for an unstable system or unbounded white noise."""
    model = equilibrated(model)
    if not has_stable_poles(model):
        return UNSTABLE
    if passes_white_noise(model, band):
        return WHITE_NOISE
    if band is not None:
        return Gain(*_in_band(model, band), scope(model, band))
    Lc = gramian_factors(model)[0]
    value = float(np.hypot(np.linalg.norm(model.C @ Lc), np.linalg.norm(model.D)))
    # Where the terms cancel, as in an error system, rounding follows their size.
    size = float(np.linalg.norm(model.C) * np.linalg.norm(Lc))
    return Gain(value, value * (1 + _GAP) + size * _relative_rounding(model), scope(model, band))


def passes_white_noise(model: Realization, band: Band | None) -> bool:
    """Whether a feedthrough, delayed or not, makes the H2 norm infinite."""
    is_endless = np.isinf(intervals(band, model.top_frequency)[-1][1])
    return bool(is_endless and np.any([model.D, *model.Dd]))


def _relative_rounding(model: Realization) -> float:
    """The machine precision, amplified by how stiff the system is."""
    if model.n == 0:
        return 0.0
    slowest = decay(schur_poles(model.schur[0]), model.discrete).min()
    return 8 * EPS * float(model.n + np.linalg.norm(model.A, 1) / slowest)


def _in_band(model: Realization, band: Band) -> tuple[float, float]:
    """The norm by Gauss panels, and a bound that includes their error.

    A discrete system is integrated along its continuous image, times sqrt(2) / (s + 1).
    """
    response, dt = FrequencyResponse(model, refined=True), model.dt
    poles, peak = response.poles, _peak_bound(model)
    if dt:
        poles, peak = np.append((poles - 1) / (poles + 1), -1.0), np.sqrt(2) * peak
    span = tuple((float(low), float(high)) for low, high in warp(np.array(band), dt))
    grid = pole_grid(poles, 0.0, span, 0.7)
    low, high = steps(grid, span)

    def integral(low: Array, high: Array, count: int) -> float:
        nodes, weights = gauss_panels(low, high - low, count)
        squares = np.linalg.norm(response(unwarp(nodes, dt)), axis=(1, 2)) ** 2
        squares *= 2 / (1 + nodes**2) if dt else 1.0
        return float(weights @ squares)

    tail = 0.0
    if np.isinf(grid[-1]):  # above a frequency w, the integral is at most peak(s G)^2 / w
        rate = Realization(model.A, model.B, model.C @ model.A, model.C @ model.B)
        slope = peak if dt else _peak_bound(rate)
        top = slope**2 / max(_GAP * integral(low, high, 4), 1e-100 * slope**2 / grid[-2], 1e-300)
        ends = grid[-2] * 2.0 ** np.arange(int(np.log2(max(top / grid[-2], 1.0))) + 2)
        low, high, tail = np.append(low, ends[:-1]), np.append(high, ends[1:]), slope**2 / ends[-1]
    constant = peak**2 * _gauss_constant(poles, low, high)
    for count in _NODES:
        energy, error = integral(low, high, count), constant * _RHO ** (2.0 - 2 * count)
        if error <= _GAP * energy:
            break
    middle = (low + high) / 2
    rounding = response.roundings(unwarp(middle, dt)) ** 2 * (2 / (1 + middle**2) if dt else 1.0)
    slack = 4 * np.sqrt((high - low) @ rounding / np.pi)
    bound = np.sqrt((energy + error + tail) / np.pi) * (1 + _GAP) + slack
    return float(np.sqrt(energy / np.pi)), float(bound)


def _peak_bound(model: Realization) -> float:
    """A coarse bound on the Frobenius norm of the response at every frequency."""
    balanced = balance(model)
    spectral = balanced.tail(0) + 2 * model.n * balanced.noise
    return float(np.sqrt(min(model.m, model.p)) * spectral + np.linalg.norm(model.D))


def _gauss_constant(poles: Array, low: Array, high: Array) -> float:
    """K such that N nodes a panel err by at most K peak^2 rho^(2 - 2N).

    That is Theorem 19.3 of Trefethen's "Approximation Theory and Approximation Practice". Off the
    axis, the response is at most its peak times the all-pass function that has its poles.
    """
    half = (high - low)[:, None] / 2
    radius, depth = half * (_RHO + 1 / _RHO) / 2, half * (_RHO - 1 / _RHO) / 2
    clearance = np.abs(1j * (low[:, None] + half) - poles) - radius
    if (clearance <= 0).any():
        return np.inf
    growth = np.exp(np.log1p(4 * depth * np.abs(poles.real) / clearance**2).sum(axis=1) / 2)
    return float(64 / 15 / (_RHO**2 - 1) * half[:, 0] @ growth)
