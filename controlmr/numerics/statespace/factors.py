"""Realisations from zeros and poles, and accurate roots of ill-conditioned polynomials.

A companion form of high order can lose all its digits. A series connection of sections of order 1
and 2 keeps each pole and zero to working precision.
"""

from __future__ import annotations

from decimal import Decimal, localcontext

import numpy as np

from ..realization import Array, Realization
from .scaling import equilibrated

_MAX_ABERTH_STEPS = 400  # many, since the iteration converges only linearly to a multiple root
_REAL = 1e-13  # a root whose imaginary part is below this fraction of its size is real


def cascade(zeros: Array, poles: Array, gain: float, dt: float) -> Realization:
    """Realise gain * prod(s - zeros) / prod(s - poles) as sections of order 1 and 2 in series.

    Parameters
    ----------
    zeros, poles : ndarray
        Complex roots in exact conjugate pairs. There are no more zeros than poles.
    gain : float
        The leading coefficient.
    dt : float
        The sample time, or 0 in continuous time.
    """
    model = Realization.static(np.ones((1, 1)), dt)
    sections = _sections(zeros, poles)
    for own_poles, own_zeros in sections:
        part = _section(own_poles, own_zeros)
        A = np.block([[model.A, np.zeros((model.n, part.n))], [part.B @ model.C, part.A]])
        B, C = np.vstack([model.B, part.B @ model.D]), np.hstack([part.D @ model.C, part.C])
        model = Realization(A, B, C, part.D @ model.D, dt)
    return equilibrated(Realization(model.A, model.B, gain * model.C, gain * model.D, dt))


def _sections(zeros: Array, poles: Array) -> list[tuple[list[complex], list[complex]]]:
    """Group the roots into sections, as pairs of a list of poles and a list of zeros.

    Each zero joins the nearest section that still has fewer zeros than poles, so that the gain of
    no section varies more than it must.
    """
    sections: list[tuple[list[complex], list[complex]]] = [
        ([pole, pole.conjugate()] if pole.imag else [pole], []) for pole in poles[poles.imag >= 0]
    ]

    def nearest(zero: complex, among: list[int]) -> int:
        return min(among, key=lambda i: min(abs(zero - pole) for pole in sections[i][0]))

    upper = zeros[zeros.imag >= 0]
    for zero in sorted(upper, key=lambda zero: (not zero.imag, np.abs(poles - zero).min())):
        room = [len(own) - len(taken) for own, taken in sections]
        if not zero.imag:
            sections[nearest(zero, [i for i, free in enumerate(room) if free])][1].append(zero)
            continue
        if 2 in room:
            i = nearest(zero, [i for i, free in enumerate(room) if free == 2])
        else:  # two real poles make room for the pair
            single = [i for i, free in enumerate(room) if free]
            i = nearest(zero, single)
            j = nearest(zero, [j for j in single if j != i])
            sections[i][0].append(sections[j][0].pop())
        sections[i][1].extend([zero, zero.conjugate()])
    return [section for section in sections if section[0]]


def _section(poles: list[complex], zeros: list[complex]) -> Realization:
    """Realise prod(s - zeros) / prod(s - poles) for one or two poles.

    The polynomials are expanded about the real part of a pole, so that the small difference between
    a pole and a nearby zero is not lost.
    """
    a, b, square = poles[0].real, poles[-1].real, poles[0].imag ** 2
    numerator = np.atleast_1d(np.poly(np.array(zeros) - a).real)
    numerator = np.pad(numerator, (len(poles) + 1 - len(numerator), 0))
    if len(poles) == 1:
        A, C = np.array([[a]]), numerator[1:]
    else:
        A = np.array([[a, 1.0], [-square, b]])
        C = (numerator[1:] - numerator[0] * np.array([a - b, square]))[::-1]
    return Realization(A, np.eye(len(A))[:, -1:], C[None], numerator[None, :1])


def conjugate_pairs(roots: Array) -> Array | None:
    """Return the roots as real ones and exact conjugate pairs; None if they do not pair up."""
    roots = np.where(np.abs(roots.imag) <= _REAL * np.abs(roots), roots.real, roots).astype(complex)
    upper, lower = roots[roots.imag > 0], list(roots[roots.imag < 0].conj())
    if len(upper) != len(lower):
        return None
    for root in upper:
        partner = lower.pop(int(np.abs(np.array(lower) - root).argmin()))
        if abs(partner - root) > 100 * _REAL * abs(root):
            return None
    return np.concatenate([roots[roots.imag == 0], upper, upper.conj()])


def exact_roots(coefficients: Array) -> Array | None:
    """Return the roots of a polynomial to working precision, or None if the iteration fails.

    The coefficients, highest power first, are taken as exact. Aberth's iteration refines all roots
    together, and evaluates the polynomial in as many decimal digits as a multiple root needs.
    """
    trimmed = np.trim_zeros(coefficients, "b")
    n = len(trimmed) - 1
    roots = np.roots(trimmed) * (1 + 1e-9 * np.exp(1j * np.arange(1, n + 1)))
    exact = [Decimal(float(c)) for c in trimmed]
    moving = np.ones(n, bool)
    with localcontext(prec=17 * n + 20), np.errstate(all="ignore"):
        for _ in range(_MAX_ABERTH_STEPS):
            if not moving.any():
                return conjugate_pairs(np.append(roots, np.zeros(len(coefficients) - n - 1)))
            for i in np.flatnonzero(moving):
                newton, gaps = _newton_step(exact, roots[i]), roots[i] - roots
                step = newton / (1 - newton * (1 / gaps[gaps != 0]).sum())
                if not np.isfinite(step):
                    return None
                roots[i] -= step
                moving[i] = abs(step) > 4e-16 * abs(roots[i])
    return None


def _newton_step(coefficients: list[Decimal], point: complex) -> complex:
    """Return p(point) / p'(point), by Horner's rule in decimals: p is a + jb, and p' is c + jd."""
    x, y = Decimal(point.real), Decimal(point.imag)
    a = b = c = d = Decimal(0)
    for coefficient in coefficients:
        c, d = c * x - d * y + a, c * y + d * x + b
        a, b = a * x - b * y + coefficient, a * y + b * x
    if not (size := c * c + d * d):
        return complex(np.nan if a or b else 0.0)
    return complex((a * c + b * d) / size, (b * c - a * d) / size)
