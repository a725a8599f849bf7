"""Make new starts from a fitted model, by exchanging a weak mode for one that it lacks.

A descent moves the model's poles continuously. It cannot carry a pole along the frequency axis to a
distant resonance, since the error would rise on the way. These starts make that jump.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..numerics.balancing.gramians import balance
from ..numerics.frequency.grids import refine_grid
from ..numerics.frequency.response import FrequencyResponse, gains
from ..numerics.realization import Array, Realization
from ..numerics.statespace.bilinear import to_continuous, to_discrete, unwarp
from .modal import dissipative_blocks
from .target import Target

_DISPENSABLE = 2.5  # a mode whose peak is over this many times the error cannot be given up
_DOMINANT = 0.7  # a missed resonance below this share of the error is not what limits the fit
# At this many decay rates from its centre, the real part of a resonance is down to a tenth.
_FLANK = 3.0
_DAMPED = 0.7  # the damping ratio of a broad mode, which shifts many resonances at once


def modes_of(model: Realization) -> list[Realization]:
    """Split a stable plain model into small strictly proper ones, whose sum is G - D."""
    blocks, group = dissipative_blocks(to_continuous(model))
    parts = [to_discrete(blocks.take(group == g), model.dt) for g in np.unique(group)]
    return [replace(part, D=np.zeros_like(part.D)) for part in parts]


def assembled(parts: list[Realization], order: int, like: Realization) -> Realization:
    """Return the sum of the first parts that fit into `order` states, with the D of `like`.

    The last part is cut to size by balanced truncation.
    """
    model = Realization.static(like.D, like.dt)
    for part in parts:
        if (room := order - model.n) > 0:
            model += part if part.n <= room else balance(part).truncate(room)
    return model


def exchanged(model: Realization, target: Target, poles: Array, count: int) -> list[Realization]:
    """Return starts in which a weak mode of the model is replaced.

    The new mode is a resonance of the plant that the model has left out, or a well-damped mode of
    the same natural frequency. A free feedthrough would halve the peak of such a resonance in the
    error. Where D or the DC gain is fixed, the well-damped mode can do that instead.

    Parameters
    ----------
    model : Realization
        The fitted model.
    target : Target
        The response that it was fitted to.
    poles : ndarray
        The poles of the plant.
    count : int
        The greatest number of starts to return.
    """
    response = FrequencyResponse(model, fast=True)
    grid = refine_grid(target.grid, response.poles, model.dt, target.band, 1.0)
    weights = target.measure.at(grid)
    error = target.measure.gains(target.at(grid) - response(grid), grid).max()
    parts = modes_of(model)
    peaks = np.array(
        [gains(weights(FrequencyResponse(part, fast=True)(grid))).max() for part in parts]
    )
    own = [parts[i] for i in np.argsort(-peaks, kind="stable")]
    weak = int((peaks < _DISPENSABLE * error).sum())
    missed = (
        _missed(response, target, poles, _DOMINANT * error, count) if weak and model.n > 1 else []
    )
    if not missed:
        return []
    (pole, peak), *others = missed
    damped = abs(pole) * complex(-_DAMPED, np.sqrt(1 - _DAMPED**2))
    first = _resonance(pole, peak, model.dt)
    options = [[first, *own], [_resonance(damped, peak / 2, model.dt), *own]]
    if weak > 1:
        options.append([first, *own[:-2], own[-1], own[-2]])
    options += [[_resonance(*other, model.dt), *own] for other in others]
    return [assembled(option, model.n, model) for option in options[:count]]


def _missed(
    model: FrequencyResponse, target: Target, poles: Array, min_height: float, count: int
) -> list[tuple[complex, Array]]:
    """Return up to `count` resonances of the plant that stand out in the error, highest first.

    Each is its pole, after the bilinear transform in discrete time, and its contribution to the
    error at its peak. That is estimated from the error at the peak minus the mean on the two
    flanks.
    """
    dt = target.dt
    poles = (poles - 1) / (poles + 1) if dt else poles
    poles = poles[poles.imag > 0]
    poles = poles[target.measure.counts(unwarp(poles.imag, dt))]
    if not len(poles):
        return []
    omega = [unwarp(np.abs(poles.imag + k * poles.real), dt) for k in (0, _FLANK, -_FLANK)]
    top, below, above = (target.at(w) - model(w) for w in omega)
    peaks = (top - (below + above) / 2) * (1 + _FLANK**-2)
    found: list[tuple[complex, Array]] = []
    heights = target.measure.gains(peaks, omega[0])
    for i in np.argsort(-heights, kind="stable")[: (heights > min_height).sum()]:
        apart = all(abs(poles[i] - pole) > -_FLANK * pole.real for pole, _ in found)
        if apart and len(found) < count:
            found.append((poles[i], peaks[i]))
    return found


def _resonance(pole: complex, peak: Array, dt: float) -> Realization:
    """Return a mode with this continuous-time pole, whose peak is about `peak` cut to rank one."""
    U, sigma, Vh = np.linalg.svd(peak, full_matrices=False)
    root = np.sqrt(-2 * pole.real * sigma[0])
    b, c = root * Vh[0], root * U[:, 0]
    A = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])
    B, C = np.array([b.real, b.imag]), np.column_stack([c.real, -c.imag])
    mode = to_discrete(Realization(A, B, C, np.zeros(peak.shape)), dt)
    return replace(mode, D=np.zeros(peak.shape))
