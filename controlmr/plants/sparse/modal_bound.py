"""Bounds on the modes of a structure that were not computed, where damping couples no modes.

The mode of squared frequency v adds (c + s cv) b' / (s^2 + d(v) s + v) to the response, and the
Sturm count says where such a v can lie. The sums of b b' / v and of c c' / v over those modes are
static gains, which one solve gives. So by the inequality of Cauchy and Schwarz, the modes with any
factor e(v) add at most the largest |e(v)| times the roots of the norms of those gains.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...analysis.plain import peak_gain
from ...numerics.frequency.response import gains, sampler
from ...numerics.realization import Array
from ...numerics.structures.sparse_modes import NormalModes
from .residual_vectors import ChebyshevKrylov, ComputedModes, ResidualVectors
from .structure import Structure

_NODES = 129  # Chebyshev points on an interval: several to each ripple of a function of degree 32
_BETWEEN_NODES = 1.25  # by which such a function can exceed its values at them
_DECADES = 16  # of squared frequency above the last mode, beyond which a mode is as if massless
_MOMENT_NOISE = 1e-11  # of the static gain: the error of a moment, after iterative refinement
VALUE_NOISE = 1e-11  # relative error of an eigenvalue of the projected problem


def bound_in_band(
    krylov: ChebyshevKrylov, vectors: ResidualVectors, band: tuple[float, float]
) -> tuple[float, float]:
    """An estimate of the error of `vectors.whole` in a band within `exact`, and a bound on it.

    At each s, (v - shift) / (s^2 + d(v) s + v) is fitted by the polynomials with known moments.
    Those moments give the other modes' response, but for the misfit, which is the factor e(v).
    """
    computed, (bottom, top) = vectors.computed, band
    structure, shift = computed.structure, computed.structure.problem.base.shift
    assert structure.modal is not None
    omega = np.union1d(_nodes(bottom, top), np.geomspace(max(bottom, 1e-9 * top), top, _NODES // 2))
    s, values = 1j * omega, _possible_values(computed)
    losses = structure.modal.at(np.sqrt(values))
    target = (values - shift)[:, None] / (s * s + losses[:, None] * s + values[:, None])
    polynomials = krylov.polynomials(values)
    weights = np.linalg.lstsq(polynomials, target, rcond=_MOMENT_NOISE**0.75)[0]
    misfit = np.abs(target - polynomials @ weights).max(axis=0)
    misfit += _MOMENT_NOISE * np.abs(weights).sum(axis=0)
    m, p = structure.sys.ninputs, structure.sys.noutputs
    parts = slice(m), slice(m, m + p), slice(m + p, None)
    sums = np.tensordot(weights.T, krylov.moments[:, :, parts[0]], 1)
    response = sums[:, parts[1]] + s[:, None, None] * sums[:, parts[2]]
    distance = gains(response - sampler(vectors.alone())(omega))
    sizes = np.sqrt([np.linalg.norm(krylov.moments[0, part, part], 2) for part in parts])
    b, c, cv = sizes
    bound = _BETWEEN_NODES * (distance + misfit * b * (c + omega * cv)).max()
    inexact = _inexact_modes(computed, band, sizes, np.abs(target).max())
    return float(distance.max()), float(bound + inexact)


def _nodes(low: float, high: float) -> Array:
    return low + (high - low) * np.sin(np.linspace(0, np.pi / 2, _NODES)) ** 2


def _possible_values(computed: ComputedModes) -> Array:
    """A grid of the squared frequencies that the other modes can have."""
    *gaps, (least, _) = computed.unknown
    if least == np.inf:
        return np.array([10.0 ** (2 * _DECADES) * (np.abs(computed.modes.values).max() or 1.0)])
    grids = [least / _nodes(0, 1)[1:], least * np.logspace(0, _DECADES, 30 * _DECADES)]
    for low, high in gaps:
        grids += [_nodes(low, high), 1 / _nodes(1 / high, 1 / low), np.geomspace(low, high, _NODES)]
    return np.concatenate(grids)


def bound_on_axis(vectors: ResidualVectors, band: tuple[float, float]) -> float | None:
    """A bound for a band that reaches beyond the computed modes, or None if it is infinite.

    The residual vectors and the modes that they stand for are each compared with their static gain.
    """
    computed, structure = vectors.computed, vectors.computed.structure
    shapes = vectors.basis
    sizes = np.array([np.linalg.svdvals(X).max(initial=0.0) for X in structure.ports(shapes)])
    model = vectors.alone()
    own = peak_gain(replace(model, D=model.D - model.dc_gain()), (band,)).bound
    tail = _at_resonance(structure, sizes, computed.highest) if shapes.size else 0.0
    if own is None or not np.isfinite(tail):
        return None
    assert structure.modal is not None
    loss = structure.modal.at(computed.highest) if computed.highest < np.inf else 0.0
    magnification = 1 + (computed.highest / loss if loss else 0.0)
    return own + tail + _inexact_modes(computed, band, sizes, magnification)


def _at_resonance(structure: Structure, sizes: Array, above: float) -> float:
    """With h = v / (s^2 + d s + v), at any frequency |h - 1| <= 2 + sqrt(v) / d, |s h| <= v / d."""
    assert structure.modal is not None
    b, c, cv = sizes
    if above == np.inf:  # only motions without mass are left, which lag if beta damps them
        beta = structure.modal.beta
        return b * (c + cv / beta) if beta else np.inf if b * cv else 0.0
    constant, linear, square = structure.modal.least(above)
    if not constant:
        return np.inf
    bound = 0.0
    if c:
        bound += 2 * b * c + c * (
            b / linear if linear else _mobility(structure, structure.B) / constant
        )
    if cv and square:
        bound += b * cv / square
    elif cv:
        output = cv / linear if linear else _mobility(structure, structure.Cv.T) / constant
        bound += _mobility(structure, structure.B) * output
    return float(bound)


def _mobility(structure: Structure, loads: Array) -> float:
    """The root of the norm of loads' M^-1 loads, which is a sum over all modes."""
    try:
        solve = structure.problem.solver.factor(structure.problem.M).solve
    except np.linalg.LinAlgError:
        return np.inf
    return float(np.sqrt(np.linalg.norm(loads.T @ solve(loads), 2)))


def _peak_heights(
    structure: Structure, modes: NormalModes, band: tuple[float, float]
) -> tuple[Array, Array]:
    """Return `height` and `rate` with |h| <= height and |s h| <= rate height in the band.

    h = 1 / (s^2 + d s + v) is the response of each mode. A pole on the axis in the band is kept as
    it is and does not enter the error, so it gets the height 0.
    """
    values, losses = modes.values, structure.losses(modes)
    omega = np.clip(np.sqrt(np.maximum(values - losses**2 / 2, 0.0)), *band)
    on_axis = (values == 0) | ((losses == 0) & (values >= band[0] ** 2) & (values <= band[1] ** 2))
    height = 1 / np.where(on_axis, np.inf, np.hypot(values - omega**2, losses * omega))
    return height, np.minimum(np.sqrt(np.abs(values)), band[1]) + omega


def _inexact_modes(
    computed: ComputedModes, band: tuple[float, float], others: Array, magnification: float
) -> float:
    """Bound what the residuals r = K q - v M q of the computed modes add in a band.

    A residual is a force on the other modes. Their static response to it has the size |r|, in the
    norm of (K - shift M)^-1, and their dynamic response is at most `magnification` times that. It
    reaches the outputs, and by reciprocity the inputs, in proportion to `others`: the roots of the
    other modes' static gains from B, C and Cv. It also acts back on the mode, whose eigenvalue it
    moves by at most `magnification` |r|^2. The damping d(v) follows the eigenvalue, which
    multiplies each of these by |1 + s d'(v)|. Terms of higher order in r are left out.
    """
    structure, modes, modal = computed.structure, computed.modes, computed.structure.modal
    assert modal is not None
    height, rate = _peak_heights(structure, modes, band)
    energy = modes.values - structure.problem.base.shift
    with_damping = 1 + modal.beta * rate + 2 * modal.ratio
    force = modes.residuals * np.sqrt(energy) * with_damping
    moved = magnification * force**2 + VALUE_NOISE * energy * with_damping
    b, c, cv = structure.participations(modes.shapes)
    coupling = (c + rate * cv) * others[0] + b * (others[1] + rate * others[2])
    own = b * (c + rate * cv) * height * moved
    return float(height @ (own + magnification * force * coupling))


def neglected_coupling(vectors: ResidualVectors, band: tuple[float, float]) -> float:
    """Bound how far `Structure.neglected` moves the response of the modes and vectors in a band.

    With H = diag(h) and the neglected P(s) = dK + s dD + s^2 dM, the response moves by
    c H P (I + H P)^-1 H b. Each term of the Neumann series is bounded entry by entry. The result
    is infinite if the series of those bounds diverges.
    """
    structure = vectors.computed.structure
    modes = vectors.computed.modes + vectors.as_modes
    height, rate = _peak_heights(structure, modes, band)
    stiffness, damping, mass = np.abs(structure.neglected(modes.shapes))
    loop = height[:, None] * (stiffness + (damping + mass * rate[:, None]) * rate)
    if np.abs(np.linalg.eigvals(loop)).max(initial=0.0) >= 1:
        return np.inf
    b, c, cv = structure.participations(modes.shapes)
    return float((c + rate * cv) @ np.linalg.solve(np.eye(len(b)) - loop, loop @ (height * b)))
