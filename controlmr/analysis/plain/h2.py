"""The H2 norm of a stable plain system, over all frequencies or over a band, with a bound.

Over all frequencies, the squared norm is |C Lc|_F^2 + |D|_F^2, where Lc Lc' is the controllability
Gramian and |.|_F the Frobenius norm. In continuous time D must be 0. The formula is exact, so the
bound adds only rounding: |C|_F |Lc|_F times `_relative_rounding`. That allowance is normwise, and
far too large for a stiff system. If it shows, the method for a band is tried on the whole axis, and
the smaller of the two bounds is used.

Over a band, the squared norm is the integral of |G(jw)|_F^2 / pi. The band is cut into panels, each
of which gets a Gauss-Legendre rule, and

    norm <= sqrt((sum of the rules + quadrature error + tail) / pi) + rounding.

The quadrature error is bounded in `_gauss_constant`. If the band reaches infinity, the panels end
at some frequency W. Then D = 0, so |G(jw)|_F <= peak(s G) / w, and the integral from W on is at
most tail = peak(s G)^2 / W. The rounding is a multiple of the H2 norm of the samples' errors, which
Minkowski's inequality lets one add to the norm.

- Proved: the Gramian formula, the quadrature error and the tail.
- First order: both rounding allowances. That of the Gramian is an estimate of the condition of the
  Lyapunov equation, which takes A to be not far from normal once it is well scaled.
- Sampled: in a band, the rounding error is evaluated at the middle of each panel.
"""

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

# The bound rests on these constants.
# The relative allowance for rounding in the final sums. The quadrature error and the tail are also
# driven below this fraction of the squared norm.
_GAP = 1e-9
_GRAMIAN_SAFETY = 8  # the factor on the estimated rounding error of a Gramian
_SAMPLE_SAFETY = 4  # the factor on the rounding error at a panel's middle, to cover the whole panel

# These constants tune speed or accuracy. No guarantee rests on them.
# The parameter rho of the Bernstein ellipse round each panel. With the grid that is used, this
# ellipse contains no pole, and `_gauss_constant` checks that.
_ELLIPSE = 3.0
_STIFF = 0.01  # if the Gramian's allowance exceeds this fraction of the norm, quadrature is tried
_MAX_QUADRATURE_STATES = 500  # up to this order, that is quick
_NODE_COUNTS = (16, 32, 64, 128)  # the Gauss nodes in each panel, tried in turn


def h2_norm(model: Realization, band: Band | None = None) -> Gain:
    """Compute the H2 norm over the band, with a bound.

    It is infinite for an unstable system, and for one that `passes_white_noise`.
    """
    model = equilibrated(model)
    if not has_stable_poles(model):
        return UNSTABLE
    if passes_white_noise(model, band):
        return WHITE_NOISE
    if band is not None:
        return Gain(*_in_band(model, band), scope(model, band))
    Lc = gramian_factors(model)[0]
    value = float(np.hypot(np.linalg.norm(model.C @ Lc), np.linalg.norm(model.D)))
    # In an error system the terms of C Lc cancel, so rounding is relative to the factors' sizes.
    size = float(np.linalg.norm(model.C) * np.linalg.norm(Lc))
    bound = value * (1 + _GAP) + size * _relative_rounding(model)
    if bound > (1 + _STIFF) * value > 0 and model.n <= _MAX_QUADRATURE_STATES:
        integral = _in_band(model, intervals(None, model.top_frequency))
        if integral[1] < bound:
            value, bound = integral
    return Gain(value, bound, scope(model, band))


def passes_white_noise(model: Realization, band: Band | None) -> bool:
    """Return whether a feedthrough, delayed or not, makes the H2 norm over the band infinite."""
    is_endless = np.isinf(intervals(band, model.top_frequency)[-1][1])
    return bool(is_endless and np.any([model.D, *model.Dd]))


def _relative_rounding(model: Realization) -> float:
    """Estimate the relative error of the Gramian's factor: eps (n + |A|_1 / slowest decay rate).

    The quotient is the condition number of the Lyapunov equation if A is normal.
    """
    if model.n == 0:
        return 0.0
    slowest = decay(schur_poles(model.schur[0]), model.discrete).min()
    return _GRAMIAN_SAFETY * EPS * float(model.n + np.linalg.norm(model.A, 1) / slowest)


def _in_band(model: Realization, band: Band) -> tuple[float, float]:
    """Return the H2 norm over a band by Gauss quadrature, and its upper bound.

    For a discrete system, the substitution v = tan(w dt / 2) turns the integral into that of the
    continuous system Gc(s) sqrt(2) / (s + 1), where Gc is the bilinear image.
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
    if np.isinf(grid[-1]):  # add panels of one octave each, until the tail is negligible
        derivative = Realization(model.A, model.B, model.C @ model.A, model.C @ model.B)
        slope = peak if dt else _peak_bound(derivative)
        top = slope**2 / max(_GAP * integral(low, high, 4), 1e-100 * slope**2 / grid[-2], 1e-300)
        ends = grid[-2] * 2.0 ** np.arange(int(np.log2(max(top / grid[-2], 1.0))) + 2)
        low, high, tail = np.append(low, ends[:-1]), np.append(high, ends[1:]), slope**2 / ends[-1]
    constant = peak**2 * _gauss_constant(poles, low, high)
    for count in _NODE_COUNTS:
        energy, error = integral(low, high, count), constant * _ELLIPSE ** (2.0 - 2 * count)
        if error <= _GAP * energy:
            break
    middle = (low + high) / 2
    rounding = response.roundings(unwarp(middle, dt)) ** 2 * (2 / (1 + middle**2) if dt else 1.0)
    slack = _SAMPLE_SAFETY * np.sqrt((high - low) @ rounding / np.pi)
    bound = np.sqrt((energy + error + tail) / np.pi) * (1 + _GAP) + slack
    return float(np.sqrt(energy / np.pi)), float(bound)


def _peak_bound(model: Realization) -> float:
    """Return a coarse upper bound on |G(jw)|_F at every frequency.

    Truncating one state of a balanced realisation changes the response by a matrix of rank 1, whose
    norm is at most twice that state's Hankel singular value (Enns 1984, Glover 1984). So |G - D|_F
    is at most twice the sum of those values, each with its rounding error.
    """
    balanced = balance(model)
    return float(balanced.tail(0) + 2 * model.n * balanced.noise + np.linalg.norm(model.D))


def _gauss_constant(poles: Array, low: Array, high: Array) -> float:
    """Return K such that N Gauss nodes on each panel err by at most K peak^2 rho^(2 - 2N) in all.

    Here peak bounds |G(jw)|_F, and the panels run from `low` to `high`. If a function is analytic
    and at most M inside the Bernstein ellipse rho round [-1, 1], the error of the rule is at most
    (64 / 15) M rho^(2 - 2N) / (rho^2 - 1) (Trefethen, "Approximation Theory and Approximation
    Practice", Theorem 19.3).

    The integrand continues off the axis as trace G(s) G(-s)'. The factor whose argument lies in the
    right half-plane is at most peak, by the maximum principle. The other is at most peak times the
    modulus of the all-pass function with the poles p of G, which is the product of
    sqrt(1 + 4 |Re s| |Re p| / |s - p|^2). In the ellipse, |Re s| <= `depth` and
    |s - p| >= `clearance`. K is infinite if a pole may lie inside an ellipse.
    """
    half = (high - low)[:, None] / 2
    radius, depth = half * (_ELLIPSE + 1 / _ELLIPSE) / 2, half * (_ELLIPSE - 1 / _ELLIPSE) / 2
    clearance = np.abs(1j * (low[:, None] + half) - poles) - radius
    if (clearance <= 0).any():
        return np.inf
    growth = np.exp(np.log1p(4 * depth * np.abs(poles.real) / clearance**2).sum(axis=1) / 2)
    return float(64 / 15 / (_ELLIPSE**2 - 1) * half[:, 0] @ growth)
