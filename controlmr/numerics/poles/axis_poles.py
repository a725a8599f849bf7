"""Expand the poles that are not stable in partial fractions, with their multiplicities.

Passivity and the negative-imaginary property put conditions on each pole on the axis: on its order
and on its residue. Rounding splits a multiple pole into a cluster, and makes a zero coefficient
slightly nonzero. So a cluster counts as one pole p if A - p I is nilpotent on it to rounding error.
Its coefficients are then C (A - p I)^k B, each with a first-order estimate of its rounding error.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import schur, solve_sylvester

from ..realization import Array, Realization
from .hidden import Noise
from .split import EPS, schur_poles, separate, triangularised

_ZERO_ROUNDINGS = 1e3  # by which a pole or a coefficient may miss 0, and count as 0
_CANCELLATION = 1e-8  # of the products that a coefficient sums: what non-minimal states leave
_EIGENVECTOR_ROUNDINGS = 8.0  # few, or the residues of close poles would all count as 0
_MOST_TERMS = 6  # no structure allows a pole of higher order than 2
UNDAMPED = 1e-10
"""The damping ratio below which a pole that is not stable counts as on the axis."""


@dataclass(frozen=True, eq=False)
class Pole:
    """One pole in the closed upper half-plane, with its part of the response.

    Attributes
    ----------
    at : complex
        The pole. Its real part is exactly 0 if it lies on the axis to rounding error.
    terms : list of ndarray
        The response near it is the sum of `terms[k] / (s - at)^(k + 1)`. A term at rounding level
        is set to zero, and zero terms are cut off the end. So a hidden mode has no terms.
    noise : list of ndarray
        That rounding level, for each entry of each term.
    part : Realization
        The real states of this pole and of its conjugate.
    """

    at: complex
    terms: list[Array]
    noise: list[Array]
    part: Realization


def poles_with_terms(kept: Realization, noise: Noise) -> list[Pole]:
    """Group the poles of the kept part of a system, and expand each group.

    `noise` says how far rounding can have moved the matrices of `kept`.
    """
    kept = whole = triangularised(kept)
    size = noise.A / EPS or 1.0
    found, every = [], _folded_poles(kept)
    while kept.n:
        poles = _folded_poles(kept)
        seed = poles[np.abs(poles).argmin()]
        # Rounding scatters a pole of multiplicity k by its k-th root: take the tightest fit.
        for radius in (1e-3, 1e-5, 1e-7, 1e-10, 0.0):
            near = np.abs(poles - seed) <= radius * size
            gap = np.append(np.sort(np.abs(every - seed)), np.inf)[near.sum()]
            pole = _as_one_pole(kept, near, whole, noise, gap, radius == 0)
            if pole is not None:
                break
        assert pole is not None
        found.append(pole)
        kept = separate(kept, near)[1]
    return found


def _folded_poles(model: Realization) -> Array:
    """Return the poles of a Schur form, with those of the lower half-plane conjugated."""
    poles = schur_poles(model.A)
    return poles.real + 1j * np.abs(poles.imag)


def _as_one_pole(
    kept: Realization, near: Array, whole: Realization, noise: Noise, gap: float, force: bool
) -> Pole | None:
    """Expand the poles marked `near` as one multiple pole. Return None if they are not one.

    `kept` is what remains of `whole` after the earlier groups, and `gap` is the distance to the
    next pole of `whole`. With `force`, the poles are taken as one without the test.
    """
    size, norm = noise.A / EPS or 1.0, np.linalg.norm
    try:
        part = separate(kept, near)[0]
    except ValueError:
        if force:
            raise
        return None
    A, B, C = part.A, part.B, part.C
    poles = schur_poles(A)
    at = complex(poles.real.mean())
    is_complex = np.abs(poles.imag).min() > np.ptp(np.abs(poles.imag)) + np.ptp(poles.real)
    if is_complex and not _is_nilpotent(A - at.real * np.eye(part.n), size):
        T, Z, k = schur(A, "complex", sort=lambda pole: pole.imag > 0)
        X = solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
        B = Z.conj().T @ B
        A, B, C = T[:k, :k], B[:k] - X @ B[k:], C @ Z[:, :k]
        at = complex(np.trace(A) / k)
    shifted = A - at * np.eye(len(A))
    if not (force or _is_nilpotent(shifted, size)):
        return None
    terms, levels = [], []
    # An eigenvector turns by the error in A over the gap, and so picks up the other modes' B and C.
    turn = _EIGENVECTOR_ROUNDINGS * noise.A / max(gap, _ZERO_ROUNDINGS * EPS * size)
    rounding = _ZERO_ROUNDINGS * noise.of_residue(whole)
    rounding += turn * float(norm(C) * norm(whole.B) + norm(whole.C) * norm(B))
    products = np.outer(norm(C, axis=1), norm(B, axis=0))
    rate = max(float(norm(shifted)), 1e-5 * size)
    for k in range(min(len(A), _MOST_TERMS)):
        term = C @ np.linalg.matrix_power(shifted, k) @ B
        levels.append((_CANCELLATION * products + rounding) * rate**k)
        terms.append(term if (np.abs(term) > levels[-1]).any() else 0 * term)
    while terms and not terms[-1].any():
        terms.pop()
    rounding = _ZERO_ROUNDINGS * EPS * size
    at = complex(0 if abs(at.real) <= rounding + UNDAMPED * at.imag else at.real, at.imag)
    return Pole(at, terms, levels, part)


def _is_nilpotent(matrix: Array, size: float) -> bool:
    """Return whether the characteristic polynomial is s^k, to the rounding of `size`."""
    coefficients = np.poly(matrix / size)[1:]
    norm = np.linalg.norm(matrix) / size
    return bool(
        (np.abs(coefficients) <= _ZERO_ROUNDINGS * EPS * norm ** np.arange(len(matrix))).all()
    )
