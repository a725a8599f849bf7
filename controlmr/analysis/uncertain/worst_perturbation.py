"""The search for the worst real F of a norm-bounded family, by projected gradient ascent.

The problem is not convex, so the ascent starts from several values of F. Its result is a member,
whose norm is attained. No bound rests on its being the worst.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import polar

from ...numerics.bands import Band, intervals
from ...numerics.delay.sampling import dominant_poles, krylov_surrogate, response_grid
from ...numerics.frequency.grids import quadrature
from ...numerics.frequency.response import FrequencyResponse, gains
from ...numerics.poles.split import decay
from ...numerics.polytopic.modal_enclosure import FEW_STATES
from ...numerics.realization import Array, pack
from ...numerics.statespace.perturbed import Perturbed
from .. import delay
from ..plain.h2 import passes_white_noise
from ..polytopic.worst_member import Objective, norm_and_gradient, slowest_time_constant

_ObjectiveOfF = Callable[[Array], tuple[float, Array]]
"""A function that maps F to a value and to its gradient in F."""


def is_large(family: Perturbed) -> bool:
    """Return whether the family has many states, and no delays to prevent the faster methods."""
    return family.nominal.n > FEW_STATES and not (family.nominal.delays or family.is_exact)


def _projected(F: Array) -> Array:
    """Return the nearest matrix with F'F <= I, by cutting the singular values at 1."""
    U, sigma, Vt = np.linalg.svd(F, full_matrices=False)
    return U * np.minimum(sigma, 1.0) @ Vt


def trial_values(shape: tuple[int, int], count: int) -> list[Array]:
    """Return `count` values of F that are spread over its range, and the same in every call.

    A scalar F takes evenly spaced values, the extreme ones first. A matrix F takes pairs of
    opposite random matrices whose singular values are all 1.
    """
    if shape == (1, 1):
        return [np.full(shape, f) for f in sorted(np.linspace(-1, 1, count), key=lambda f: -abs(f))]
    draws = np.random.default_rng(0).standard_normal((count // 2, *shape))
    return [sign * polar(F)[0] for F in draws for sign in (1, -1)]


def _at_frequency(family: Perturbed, F: Array, omega: float, copies: int) -> tuple[float, Array]:
    """Return the gain of a member at one frequency, and its gradient in F.

    With the LFT H taken about that member, a change dF changes the response by H12 dF H21.
    """
    p, m = family.nominal.D.shape
    member = family.at(np.kron(np.eye(copies), F))
    H = replace(family, nominal=member).lft().response(omega)[0]
    U, sigma, Vh = np.linalg.svd(H[:p, :m])
    gradient = np.outer(U[:, 0].conj() @ H[:p, m:], H[p:, :m] @ Vh[0].conj()).real
    return sigma[0], _over_copies(gradient, copies)


def _over_copies(gradient: Array, copies: int) -> Array:
    """Return the gradient in F, given the gradient in the block diagonal matrix of its copies."""
    return np.einsum("aiaj->ij", gradient.reshape(copies, len(gradient) // copies, copies, -1))


def _steepest(family: Perturbed, omega: float, copies: int) -> list[Array]:
    """Return the extreme F that raises the gain at `omega` most, to first order, and also -F.

    Where the nominal gain is small, as in an error system, it grows in both directions.
    """
    zero = np.zeros([size // copies for size in family.shape])
    F = polar(_at_frequency(family, zero, omega, copies)[1])[0]
    return [F, -F]


def worst_peak(family: Perturbed, band: Band | None, copies: int = 1) -> Array:
    """Return the F whose member has the largest peak gain found.

    The family's own F is block diagonal, and holds this many `copies` of the result.
    """
    family = family.equilibrated()
    if is_large(family):
        return worst_peak_near(family, band, _sensitive_frequencies(family, band), copies)
    family = family.with_lft(krylov_surrogate(family.lft()))
    shape = family.shape[0] // copies, family.shape[1] // copies

    def objective(F: Array) -> tuple[float, Array]:
        try:
            value, omega = delay.estimate_peak(family.at(np.kron(np.eye(copies), F)), band)
            return value, _at_frequency(family, F, omega, copies)[1]
        except np.linalg.LinAlgError:  # a root on the axis
            return np.inf, F

    starts = [np.zeros(shape), *trial_values(shape, 12)]
    if shape != (1, 1):
        for omega in _sensitive_frequencies(family, band):
            starts += _steepest(family, omega, copies)
    return _ascend(objective, starts, 2 if shape == (1, 1) else 4)


def worst_peak_near(family: Perturbed, band: Band | None, omega: Array, copies: int = 1) -> Array:
    """Search a large family for the worst F, from starts that suit given frequencies.

    Parameters
    ----------
    family : Perturbed
        A well-scaled family without delays.
    band : Band or None
        The frequencies that count.
    omega : ndarray
        Frequencies near which the worst peak is expected.
    copies : int
        As for `worst_peak`.
    """
    starts = [(F, w) for w in omega for F in _steepest(family, w, copies)]
    starts.sort(key=lambda start: -_at_frequency(family, start[0], start[1], copies)[0])
    objective = _as_function_of_f(family, partial(norm_and_gradient, p=np.inf, band=band), copies)
    return _ascend(objective, [F for F, _ in starts[:5]], 2)


def _sensitive_frequencies(family: Perturbed, band: Band | None) -> Array:
    """Return the frequencies of the highest peaks of |H11| + |H12| |H21|.

    To first order in F, that sum bounds the gain of every member.
    """
    lft, (p, m) = family.lft(), family.nominal.D.shape
    grid = response_grid(family.nominal, band)
    if is_large(family):  # without H22, which may be as large as A
        to_y = FrequencyResponse(lft.between(np.eye(p, lft.p), np.eye(lft.m)), fast=True)(grid)
        from_u = FrequencyResponse(lft.between(np.eye(lft.p), np.eye(lft.m, m)), fast=True)(grid)
    else:
        to_y = from_u = lft.response(grid)
    bound = gains(to_y[:, :p, :m]) + gains(to_y[:, :p, m:]) * gains(from_u[:, p:, :m])
    maxima = np.flatnonzero((bound >= np.roll(bound, 1)) & (bound >= np.roll(bound, -1)))
    return grid[maxima[np.argsort(-bound[maxima])][:6]]


def _as_function_of_f(family: Perturbed, objective: Objective, copies: int = 1) -> _ObjectiveOfF:
    """Turn a function of a member's matrices K into one of F, by the chain rule for dK = M dF N."""

    def evaluate(F: Array) -> tuple[float, Array]:
        value, gradient = objective(family.at(np.kron(np.eye(copies), F)))
        if np.isinf(value):
            return value, F
        return value, _over_copies(family.M.T @ gradient() @ family.N.T, copies)

    return evaluate


def worst_h2_perturbation(family: Perturbed, band: Band | None) -> Array:
    """Return the F whose member has the largest H2 norm found."""
    family, starts = family.equilibrated(), trial_values(family.shape, 8)
    for F in starts[:2]:  # the ascent ignores a feedthrough, which makes the norm infinite
        if passes_white_noise(family.at(F).merged(), band):
            return F
    if family.nominal.delays:
        objective = _h2_on_nodes(family, band, starts[:2])
    else:
        objective = _as_function_of_f(family, partial(norm_and_gradient, p=2, band=band))
    if is_large(family):
        return _ascend(objective, [np.zeros(family.shape), *trial_values(family.shape, 2)], 2)
    return _ascend(objective, starts, 2 if family.shape == (1, 1) else 4)


def _h2_on_nodes(family: Perturbed, band: Band | None, extremes: list[Array]) -> _ObjectiveOfF:
    """Return the squared H2 norm of a delay family as a function of F, by one quadrature rule.

    The LFT is sampled once, on nodes that resolve the members with F = 0 and with the `extremes`.
    """
    family = family.with_lft(krylov_surrogate(family.lft()))
    model = family.nominal
    (p, m), span = model.D.shape, intervals(band, model.top_frequency)
    poles = np.concatenate(
        [dominant_poles(member) for member in (model, *map(family.at, extremes))]
    )
    omega, widths = quadrature(poles, model.dt, span, 4, model.delays)
    H = family.lft().response(omega)

    def objective(F: Array) -> tuple[float, Array]:
        """Return the squared norm, and half its gradient."""
        into = np.linalg.solve(np.eye(len(F.T)) - H[:, p:, m:] @ F, H[:, p:, :m])
        out = H[:, :p, m:] @ np.linalg.inv(np.eye(len(F)) - F @ H[:, p:, m:])
        G = H[:, :p, :m] + H[:, :p, m:] @ F @ into
        slope = np.tensordot(widths, into @ G.conj().swapaxes(1, 2) @ out, 1).real.T
        return float(widths @ np.linalg.norm(G, axis=(1, 2)) ** 2), slope

    return objective


def _ascend(objective: _ObjectiveOfF, starts: list[Array], count: int) -> Array:
    """Return the best F that projected gradient ascent reaches from the best `count` starts."""
    ranked = sorted(((*objective(F), F) for F in starts), key=lambda entry: -entry[0])
    maxima = []
    for value, gradient, F in ranked[:count]:
        step = 0.1 if F.size == 1 else 2.0
        for _ in range(25):
            if np.isinf(value) or not gradient.any():
                break
            trial = _projected(F + step * gradient / np.linalg.norm(gradient))
            if np.linalg.norm(trial - F) < 1e-3:
                break
            higher, its_gradient = objective(trial)
            if higher > value:
                gained, value, gradient, F = higher - value, higher, its_gradient, trial
                step *= 2
                if gained < 1e-5 * value:
                    break
            else:
                step /= 4
        maxima.append((value, F))
    return max(maxima, key=lambda maximum: maximum[0])[1]


def loop_family(family: Perturbed) -> Perturbed:
    """Return the family from w to z, whose nominal system is H22.

    Its members are (I - H22 F)^-1 H22, so their gain grows without limit as a root nears the axis.
    """
    lft, (p, m), n = family.lft(), family.nominal.D.shape, family.nominal.n
    loop = lft.between(np.eye(lft.p)[p:], np.eye(lft.m)[:, m:])
    return Perturbed(loop, np.pad(loop.B, ((0, loop.p), (0, 0))), pack(loop)[n:])


def _least_stable(family: Perturbed) -> Array:
    """Return the F with the slowest pole found, from starts that move the most sensitive poles."""
    poles, right = np.linalg.eig(family.nominal.A)
    n, discrete = len(poles), family.nominal.discrete
    into, out = np.linalg.solve(right, family.M[:n]), (family.N[:, :n] @ right).T
    outward = np.exp(-1j * np.angle(poles)) if discrete else np.ones(n)
    sensitivity = (
        np.linalg.norm(into, axis=1) * np.linalg.norm(out, axis=1) / decay(poles, discrete)
    )
    chosen = np.argsort(-sensitivity * (poles.imag >= 0))[:8]
    starts = [polar((outward[i] * np.outer(into[i], out[i])).real)[0] for i in chosen]
    return _ascend(_as_function_of_f(family, slowest_time_constant), starts, 4)


def destabilising(family: Perturbed) -> Array | None:
    """Return an F whose member is not stable, or None if the search finds none."""
    for F in (np.zeros(family.shape), *trial_values(family.shape, 12)):
        if not delay.is_stable(family.at(F)):
            return F
    near = _least_stable(family) if is_large(family) else worst_peak(loop_family(family), None)
    # The search ends near the boundary of stability, so try values on both sides of its result.
    for F in (near, _projected(1.01 * near), _projected(1.2 * near), polar(near)[0], 0.99 * near):
        if not delay.is_stable(family.at(F)):
            return F
    return None
