"""The partial-fraction expansion of the poles that are not stable, with their multiplicities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import schur, solve_sylvester

from ..realization import Array, Realization
from .hidden import Noise
from .split import EPS, schur_poles, separate, triangularised

_ROUNDINGS = 1e3  # by which a pole or a coefficient may miss 0, and still count as 0
_CANCELLATION = 1e-8  # of the products that a coefficient sums: what non-minimal states leave
_EIGENVECTOR_ROUNDINGS = 8.0  # fewer, or close poles would have no residue to speak of
_MOST_TERMS = 6  # no structure allows a pole of higher order than 2
UNDAMPED = 1e-10
"""The damping ratio below which a pole that is not stable counts as on the axis."""


@dataclass(frozen=True, eq=False)
class Pole:
    """A pole in the upper half-plane, with its conjugate's and its own states in `part`.

    The response near it is the sum of `terms[k] / (s - at)^(k + 1)`. Terms at rounding level are
    zero and are cut off the end, so an uncontrollable or unobservable mode has none. `noise`
    is that level for each entry of each term.
    """

    at: complex
    terms: list[Array]
    noise: list[Array]
    part: Realization


def poles_with_terms(kept: Realization, noise: Noise) -> list[Pole]:
    """Group the kept poles of a system. Rounding is judged by the entries that bear on them."""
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
    """The poles of a Schur form, with those of the lower half-plane conjugated."""
    poles = schur_poles(model.A)
    return poles.real + 1j * np.abs(poles.imag)


def _as_one_pole(
    kept: Realization, near: Array, whole: Realization, noise: Noise, gap: float, force: bool
) -> Pole | None:
    """The marked poles as one multiple pole, if they are one to rounding error.

    `kept` is what is left of `whole`, whose next pole is `gap` away.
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
    turn = _EIGENVECTOR_ROUNDINGS * noise.A / max(gap, _ROUNDINGS * EPS * size)
    rounding = _ROUNDINGS * noise.of_residue(whole)
    rounding += turn * float(norm(C) * norm(whole.B) + norm(whole.C) * norm(B))
    products = np.outer(norm(C, axis=1), norm(B, axis=0))
    rate = max(float(norm(shifted)), 1e-5 * size)
    for k in range(min(len(A), _MOST_TERMS)):
        term = C @ np.linalg.matrix_power(shifted, k) @ B
        levels.append((_CANCELLATION * products + rounding) * rate**k)
        terms.append(term if (np.abs(term) > levels[-1]).any() else 0 * term)
    while terms and not terms[-1].any():
        terms.pop()
    rounding = _ROUNDINGS * EPS * size
    at = complex(0 if abs(at.real) <= rounding + UNDAMPED * at.imag else at.real, at.imag)
    return Pole(at, terms, levels, part)


def _is_nilpotent(matrix: Array, size: float) -> bool:
    """Whether a change at rounding level, relative to `size`, can make it so."""
    coefficients = np.poly(matrix / size)[1:]
    norm = np.linalg.norm(matrix) / size
    return bool((np.abs(coefficients) <= _ROUNDINGS * EPS * norm ** np.arange(len(matrix))).all())
