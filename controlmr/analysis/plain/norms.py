"""The H-infinity norm of a plain system, by the level sets of its singular values."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigvals

from ...numerics.bands import Band, intervals, restrict
from ...numerics.frequency.grids import pole_grid, steps
from ...numerics.frequency.peaks import highest_gain
from ...numerics.frequency.response import FrequencyResponse, gains
from ...numerics.realization import Array, Realization
from ...numerics.statespace.bilinear import to_continuous, unwarp
from ...numerics.statespace.scaling import Units, equilibrated
from ...wording import NoBound
from ..gain import UNSTABLE, Gain, scope
from .stability import has_stable_poles

_GAP = 1e-7  # the level that is proved to be uncrossed lies this far above the peak
_ROUNDS = 25  # that refine a peak: each at least halves its bracket
_FEW_STATES = 40  # up to which QZ is quick enough


def hinf_norm(model: Realization, band: Band | None = None) -> Gain:
    """The peak gain over the band; infinite for an unstable system."""
    model = equilibrated(model)
    return peak_gain(model, band) if has_stable_poles(model) else UNSTABLE


def peak_gain(model: Realization, band: Band | None = None) -> Gain:
    """The peak gain of a well-scaled system that has no pole on the frequency axis.

    A grid that resolves every pole gives a first peak. The level-set test of Boyd, Balakrishnan,
    Bruinsma and Steinbuch then shows that no frequency lies higher, or says where one does. The
    bound includes what rounding in the matrices can add.
    """
    gain = _peak_gain(FrequencyResponse(model), band)
    if gain.bound is not None and gain.bound <= gain.value * (1 + 1e-5):
        return gain
    return _peak_gain(FrequencyResponse(model, refined=True), band)


def _peak_gain(response: FrequencyResponse, band: Band | None) -> Gain:
    model = response.model
    span = intervals(band, model.top_frequency)

    grid = pole_grid(response.poles, model.dt, band, 0.4)
    value, omega = highest_gain(response, grid, span, _ROUNDS)
    rounding = response.rounding(restrict(np.append(response.probes(), omega), span))
    for _ in range(30):
        level = value * (1 + _GAP) + rounding
        if not (model.n and level):
            break
        grid = restrict(_crossings(model, response.poles, level, rounding), span)
        grid = np.union1d(grid, np.mean(steps(grid, span), axis=0))
        if gains(response(grid)).max() <= level:
            break
        value, omega = highest_gain(response, grid, span, _ROUNDS)
    else:
        return Gain(value, None, (NoBound.UNSETTLED(),), omega)
    return Gain(value, level + rounding, scope(model, band), omega)


def _crossings(model: Realization, poles: Array, level: float, rounding: float) -> Array:
    """Frequencies that include all those at which a singular value equals `level`.

    They are eigenvalues of a pencil that is linear in the level. That form squares nothing and
    needs no inverse of level^2 - D'D, which for a near-optimal error system is nearly singular.
    Eigenvalues far off the axis pass too: a spare one costs only a sample.
    """
    sizes = np.abs((poles - 1) / (poles + 1) if model.discrete else poles)
    centre = float(np.sqrt(sizes.min() * sizes.max())) or 1.0
    image = to_continuous(model)
    roots = None
    if model.n > _FEW_STATES:
        pencil = level_pencil(Units(centre, level).apply(image), 1.0)
        inverse = InvertedPencil(pencil, 2 * model.n, sizes / centre)
        # Cancellation in the response makes this way inexact.
        if np.abs(inverse.matrix).max() * rounding <= _GAP * level:
            roots = inverse.eigenvalues()
    if roots is None:
        A, B, C = (np.abs(M).max() for M in (image.A, image.B, image.C))
        gain = max(level, B * C / (A or 1.0), np.abs(image.D).max())
        centre = A or 1.0
        pencil = level_pencil(Units(centre, gain).apply(image), level / gain)
        roots = finite_eigenvalues(pencil, 2 * model.n, 1e-100)
    near = roots[(roots.imag >= 0) & (np.abs(roots.real) <= 0.3 * np.abs(roots))]
    return unwarp(centre * np.abs(near.imag), model.dt)


def level_pencil(model: Realization, level: float) -> Array:
    """Less s diag(I, 0), it is singular at s = jw if a singular value there equals the level."""
    A, B, C, D = model.A, model.B, model.C, model.D
    n, m, p = model.n, model.m, model.p
    zeros = np.zeros
    return np.block(
        [
            [A, zeros((n, n)), B, zeros((n, p))],
            [zeros((n, n)), -A.T, zeros((n, m)), -C.T],
            [zeros((m, n)), B.T, -level * np.eye(m), D.T],
            [C, zeros((p, n)), D, -level * np.eye(p)],
        ]
    )


def finite_eigenvalues(pencil: Array, states: int, tiny: float) -> Array:
    """Those of pencil - s diag(I, 0) by QZ, but for any whose denominator is `tiny`."""
    mass = np.diag(1.0 * (np.arange(len(pencil)) < states))
    top, bottom = eigvals(pencil, mass, homogeneous_eigvals=True)
    finite = np.abs(bottom) > tiny
    return top[finite] / bottom[finite]


class InvertedPencil:
    """The finite eigenvalues of pencil - s diag(I, 0), by shift and invert: faster than QZ.

    I has size `states`. The real shift lies near `centre`, and clear of the poles' `sizes`.
    """

    def __init__(self, pencil: Array, states: int, sizes: Array, centre: float = 1.0) -> None:
        shifts = centre * np.array([0.6180339, 1.1347241, 1.7724538])
        self.shift = shifts[np.abs(shifts[:, None] - sizes).min(axis=1).argmax()]
        mass = np.diag(1.0 * (np.arange(len(pencil)) < states))
        self.matrix = np.linalg.solve(pencil - self.shift * mass, mass[:, :states])[:states]

    def eigenvalues(self) -> Array:
        reciprocals = np.linalg.eigvals(self.matrix)
        return self.shift + 1 / reciprocals[np.abs(reciprocals) > 1e-100]
