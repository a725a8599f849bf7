"""Bounds on the error of a structure's intermediate model, where damping couples no modes.

The structure is M q'' + D q' + K q = B u, y = C q + Cv q'. The hypotheses are that M and K are
symmetric, that K - shift M is positive definite for a number `shift` below all eigenvalues, and
that the mode of squared frequency v has the damping d(v) of a `ModalDamping`. That mode adds
(c + s cv) h(v) b' to the response, where h(v) = 1 / (s^2 + d(v) s + v). The vectors b, c and cv are
the products of its shape with B, C and Cv.

The "other" modes are those that were not computed. A Sturm count, which is the number of
eigenvalues below a value, says where their v can lie. In the intermediate model, a few extra
shapes, the residual vectors, stand in for them.

Over the other modes, let Sb be the sum of b b' / (v - shift), and Sc that of c c' / (v - shift).
They are the static gains of those modes under the stiffness K - shift M, so one solve gives them.
For any scalar function e, the Cauchy-Schwarz inequality then gives

    |sum of e(v) c b' / (v - shift)| <= max |e(v)| sqrt(|Sb| |Sc|),                           (1)

and likewise with cv. `bound_in_band` applies it to the misfit of a polynomial, and `bound_on_axis`
to the height of a resonance. Both add `_inexact_modes`. The caller adds `neglected_coupling`.

Inequality (1) and the heights of the resonances are proved. In a band, the maxima over v and over
frequency rest on sampling, at Chebyshev points. The effect of the residuals of the computed modes
is bounded to leading order. That of the neglected terms is bounded to all orders, but only within
the span of the modes and the residual vectors. Poles on the axis are kept, and do not count.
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

# The bound rests on these constants.
# Between N + 1 Chebyshev points, a polynomial of degree n exceeds its values there by a factor of
# at most 1 / cos(n pi / 2N) (Ehlich and Zeller). For n = 32 in two variables, that is 1.17. The
# functions sampled here are not polynomials. We assume, without proof, that they vary no faster.
_NODES = 129
_BETWEEN_NODES = 1.25
_DECADES = 16  # A mode this many decades of v above the last acts as one without mass.
_MOMENT_NOISE = 1e-11  # After iterative refinement, a moment errs by this share of the static gain.
VALUE_NOISE = 1e-11  # The projected eigenproblem gives v - shift with at most this relative error.


def bound_in_band(
    krylov: ChebyshevKrylov, vectors: ResidualVectors, band: tuple[float, float]
) -> tuple[float, float]:
    """Return an estimate and a bound of the error of `vectors.whole()` in a band of computed modes.

    At each frequency, (v - shift) h(v) is fitted over the possible v by the Chebyshev polynomials
    of `krylov`. The sums of c b' / (v - shift) times each polynomial are known: they are its
    moments. So the same combination of the moments is the response of the other modes, but for the
    misfit of the fit, which (1) bounds. The distance from that combination to the residual vectors
    is the estimate, and the bound is the sum of the two.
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
    """Return the Chebyshev points of an interval, with its ends."""
    return low + (high - low) * np.sin(np.linspace(0, np.pi / 2, _NODES)) ** 2


def _possible_values(computed: ComputedModes) -> Array:
    """Return a grid of the squared frequencies that the other modes can have.

    The polynomials are in 1 / (v - shift), so the Chebyshev points are taken in 1 / v. Logarithmic
    points are added for the high shifts. If every mode is known, one huge v stands for the motions
    without mass.
    """
    *gaps, (least, _) = computed.unknown
    if least == np.inf:
        return np.array([10.0 ** (2 * _DECADES) * (np.abs(computed.modes.values).max() or 1.0)])
    grids = [least / _nodes(0, 1)[1:], least * np.logspace(0, _DECADES, 30 * _DECADES)]
    for low, high in gaps:
        grids += [_nodes(low, high), 1 / _nodes(1 / high, 1 / low), np.geomspace(low, high, _NODES)]
    return np.concatenate(grids)


def bound_on_axis(vectors: ResidualVectors, band: tuple[float, float]) -> float | None:
    """Return a bound for a band that reaches beyond the computed modes, or None if it is infinite.

    The residual vectors and the other modes have the same static gain. By the triangle inequality,
    the error is at most the sum of how far each departs from it: `own` for the vectors, by the
    level-set test, and `tail` for the other modes, by (1).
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
    """Bound how far the modes above the frequency `above` can depart from their static gain.

    `sizes` holds the roots of the norms of their static gains from B, C and Cv. At every frequency,
    |v h - 1| <= 2 + sqrt(v) / d and |s v h| <= v / d. Inequality (1) is applied with the supremum
    of each. Where that is infinite, as for sqrt(v) / d with d = alpha, a factor sqrt(v) is moved
    into a static gain, which turns it into a `_mobility`.
    """
    assert structure.modal is not None
    b, c, cv = sizes
    if above == np.inf:  # only motions without mass are left, which lag if beta damps them
        beta = structure.modal.beta
        return b * (c + cv / beta) if beta else np.inf if b * cv else 0.0
    constant, linear, square = structure.modal.lower_envelope(above)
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
    """Return the root of |loads' M^-1 loads|, which is the sum of b b' over all modes.

    It is infinite if M is singular.
    """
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

    |h| rises to a single peak, at `omega` in the band. Below that, |s h| <= omega height. Above it,
    |s h| rises until sqrt(v) or the end of the band, and then falls, while |h| only falls.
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
