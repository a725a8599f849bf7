"""The H-infinity norm of a plain system, with a guaranteed bound from the level-set test.

Let |G(jw)| be the largest singular value of the response, and let G have no pole on the frequency
axis. A number `level` is a singular value of G(jw) exactly when jw is an eigenvalue of the pencil
of `level_pencil` (Boyd, Balakrishnan and Kabamba 1989). Between two neighbouring such frequencies,
|G(jw)| - level keeps its sign. So if |G| <= level at all of them, at the ends of the band and at
the midpoints between these, then |G| <= level on the whole band. Otherwise the highest sample is a
better estimate of the peak, and the test is repeated (Bruinsma and Steinbuch 1990). A discrete
system is tested through its bilinear image.

With `value` the highest gain found and r the rounding error of a sample, the result is

    |G(jw)| <= level + r,    where    level = value (1 + _GAP) + r.

The first r keeps the level clear of the noise in the samples. The second covers the difference
between a computed sample and the true gain.

- Proved: the level-set argument. The grid only supplies the first estimate of the peak.
- First order: r, which `FrequencyResponse.roundings` computes.
- Sampled: r is the largest such error at the peak, at 0, at the ends of the band and at the least
  damped poles.
- Assumed: rounding moves no imaginary eigenvalue out of the wide sector `_NEAR_AXIS`, nor so far
  along the axis that no sample falls between two true crossings.
"""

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

# The bound rests on these constants.
# An eigenvalue counts as imaginary if its real part is at most this fraction of its modulus. That
# is far more than rounding explains, since a false crossing costs only one more sample.
_NEAR_AXIS = 0.3

# These constants tune speed or accuracy. No guarantee rests on them.
_GAP = 1e-7  # the relative distance from the highest gain found to the level that is tested
_PEAK_ROUNDS = 25  # steps that refine a peak, each of which at least halves its bracket
_MAX_QZ_STATES = 40  # above this order, shift and invert is tried before the slower QZ


def hinf_norm(model: Realization, band: Band | None = None) -> Gain:
    """Compute the H-infinity norm over the band, which is infinite for an unstable system."""
    model = equilibrated(model)
    return peak_gain(model, band) if has_stable_poles(model) else UNSTABLE


def peak_gain(model: Realization, band: Band | None = None) -> Gain:
    """Compute the peak gain of a well-scaled system that has no pole on the frequency axis.

    The system need not be stable. If the rounding allowance is a visible part of the bound, the
    computation is repeated with iterative refinement of every sample.
    """
    gain = _peak_gain(FrequencyResponse(model), band)
    if gain.bound is not None and gain.bound <= gain.value * (1 + 1e-5):
        return gain
    return _peak_gain(FrequencyResponse(model, refined=True), band)


def _peak_gain(response: FrequencyResponse, band: Band | None) -> Gain:
    """Run the iteration of Bruinsma and Steinbuch, starting from a grid that resolves the poles."""
    model = response.model
    span = intervals(band, model.top_frequency)

    grid = pole_grid(response.poles, model.dt, band, 0.4)
    value, omega = highest_gain(response, grid, span, _PEAK_ROUNDS)
    rounding = response.rounding(restrict(np.append(response.probes(), omega), span))
    for _ in range(30):
        level = value * (1 + _GAP) + rounding
        if not (model.n and level):
            break
        grid = restrict(_crossings(model, response.poles, level, rounding), span)
        grid = np.union1d(grid, np.mean(steps(grid, span), axis=0))
        if gains(response(grid)).max() <= level:
            break
        value, omega = highest_gain(response, grid, span, _PEAK_ROUNDS)
    else:
        return Gain(value, None, (NoBound.UNSETTLED(),), omega)
    return Gain(value, level + rounding, scope(model, band), omega)


def _crossings(model: Realization, poles: Array, level: float, rounding: float) -> Array:
    """Return frequencies that include all those at which a singular value equals `level`.

    They are eigenvalues of a pencil that is linear in the level. Unlike the Hamiltonian matrix, the
    pencil squares nothing and needs no inverse of level^2 I - D'D, which is nearly singular for the
    error of a near-optimal model. Time and gain are scaled first, so that its blocks have similar
    sizes. `rounding` is the rounding error of a sample of the response.
    """
    sizes = np.abs((poles - 1) / (poles + 1) if model.discrete else poles)
    centre = float(np.sqrt(sizes.min() * sizes.max())) or 1.0
    image = to_continuous(model)
    roots = None
    if model.n > _MAX_QZ_STATES:
        pencil = level_pencil(Units(centre, level).apply(image), 1.0)
        inverse = InvertedPencil(pencil, 2 * model.n, sizes / centre)
        # The inversion magnifies rounding errors. If they could reach the gap, QZ is used instead.
        if np.abs(inverse.matrix).max() * rounding <= _GAP * level:
            roots = inverse.eigenvalues()
    if roots is None:
        A, B, C = (np.abs(M).max() for M in (image.A, image.B, image.C))
        gain = max(level, B * C / (A or 1.0), np.abs(image.D).max())
        centre = A or 1.0
        pencil = level_pencil(Units(centre, gain).apply(image), level / gain)
        roots = finite_eigenvalues(pencil, 2 * model.n, 1e-100)
    near = roots[(roots.imag >= 0) & (np.abs(roots.real) <= _NEAR_AXIS * np.abs(roots))]
    return unwarp(centre * np.abs(near.imag), model.dt)


def level_pencil(model: Realization, level: float) -> Array:
    """Return the matrix H of the level-set test for a continuous system.

    H - s diag(I, 0), with I of size 2n, is singular at s = jw exactly when `level` is a singular
    value of G(jw). Its null vector is then (x, z, u, y), where u and y are the singular vectors,
    with G u = level y and G* y = level u, and x and z are the states of G and of its adjoint.
    """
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
    """Return the finite eigenvalues of pencil - s diag(I, 0), by the QZ algorithm.

    I has size `states`. QZ gives each eigenvalue as a quotient, and one whose denominator is at
    most `tiny` counts as infinite.
    """
    mass = np.diag(1.0 * (np.arange(len(pencil)) < states))
    top, bottom = eigvals(pencil, mass, homogeneous_eigvals=True)
    finite = np.abs(bottom) > tiny
    return top[finite] / bottom[finite]


class InvertedPencil:
    """The eigenvalue problem pencil - s diag(I, 0), solved by shift and invert.

    The leading block `matrix` of (pencil - shift diag(I, 0))^-1 has the eigenvalues
    1 / (s - shift). That standard problem is faster to solve than QZ, but less accurate.

    Parameters
    ----------
    pencil : ndarray
        The constant term of the pencil.
    states : int
        The size of I.
    sizes : ndarray
        The moduli of the system's poles, which the real shift avoids.
    centre : float
        A typical modulus of the eigenvalues, near which the shift is chosen.
    """

    def __init__(self, pencil: Array, states: int, sizes: Array, centre: float = 1.0) -> None:
        shifts = centre * np.array([0.6180339, 1.1347241, 1.7724538])
        self.shift = shifts[np.abs(shifts[:, None] - sizes).min(axis=1).argmax()]
        mass = np.diag(1.0 * (np.arange(len(pencil)) < states))
        self.matrix = np.linalg.solve(pencil - self.shift * mass, mass[:, :states])[:states]

    def eigenvalues(self) -> Array:
        """Return the finite eigenvalues s of the pencil."""
        reciprocals = np.linalg.eigvals(self.matrix)
        return self.shift + 1 / reciprocals[np.abs(reciprocals) > 1e-100]
