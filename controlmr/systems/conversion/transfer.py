"""Realise transfer matrices in state space, even if their coefficients span many decades.

Each entry becomes a companion form. Where that form would lose the response to rounding, as for a
sharp filter, the roots are computed in high precision and the entry becomes a cascade of sections
of order 1 and 2. States that several entries share are then merged.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import slycot
from slycot.exceptions import SlycotError

from ...numerics.poles.split import EPS, decay
from ...numerics.realization import Array, Realization
from ...numerics.statespace.factors import cascade, conjugate_pairs, exact_roots
from ...numerics.statespace.scaling import Units, equilibrated

_CANCELLATION = 1e6  # beyond this a companion form keeps fewer than ten digits of the response
_OUTSIDE = 1e-4  # relative: how far from the axis the cancellation is measured
_MOST_ROOTS = 60  # for which the exact iteration takes under a second
_MANY_STATES = 50  # from which two responses are compared once an octave, not at every pole
_COEFFICIENT_ROUNDINGS = 100.0  # that the arithmetic behind a coefficient may have added up
_CANCELS = 1e-6  # the greatest relative distance at which a zero is taken to cancel a pole


def realize_transfer(
    numerators: Sequence[Sequence[Any]], denominators: Sequence[Sequence[Any]], dt: float, name: str
) -> Realization:
    """Return a well-scaled realisation, in which poles that several entries share appear once.

    python-control's conversion decides ranks before it scales, and so can lose states.

    Parameters
    ----------
    numerators, denominators : nested sequences
        The coefficients of entry (i, j), highest power first.
    dt : float
        The sample time, or 0.
    name : str
        The argument's name, for error messages.
    """
    p, m = len(numerators), len(numerators[0])
    rows = [Realization.static(np.zeros((p, m)), dt)] * p
    for i, j in np.ndindex(p, m):
        numerator = _coefficients(numerators[i][j], name)
        if len(numerator):
            denominator = _coefficients(denominators[i][j], name)
            _require_proper(len(numerator), len(denominator), dt, name)
            entry = _entry(numerator, denominator, dt)
            row, column = np.eye(p)[:, [i]], np.eye(m)[[j]]
            rows[i] += entry.between(row, column)
    model = sum(rows[1:], rows[0])
    return without_repeats(equilibrated(model)) if p * m > 1 and model.n else model


def _coefficients(polynomial: Any, name: str) -> Array:
    """Check a polynomial's coefficients, and return them without leading zeros."""
    values = np.atleast_1d(polynomial)
    if not np.isfinite(values).all():
        raise ValueError(f"{name} has a coefficient that is NaN or inf: all must be finite")
    if np.imag(values).any():
        raise ValueError(f"{name} has complex coefficients: pass a real system")
    return np.trim_zeros(np.real(values).astype(float), "f")


def _require_proper(zeros: int, poles: int, dt: float, name: str) -> None:
    if dt and zeros > poles:
        raise ValueError(
            f"{name} is not causal: it has more zeros than poles. python-control reads "
            "coefficients as falling powers of z, so pad the denominator of a filter in z^-1 with "
            "zeros: an FIR filter is tf(h, [1] + [0] * (len(h) - 1), dt)"
        )
    if zeros > poles:
        raise ValueError(
            f"{name} is improper (more zeros than poles), so it has no state-space form: "
            "add a roll-off, or take its polynomial part out first"
        )


def _entry(numerator: Array, denominator: Array, dt: float) -> Realization:
    """Realise one entry: in companion form, or as a cascade if that would lose too many digits."""
    if 3 < len(denominator) <= _MOST_ROOTS + 1 and _cancellation(denominator, dt) > _CANCELLATION:
        zeros, poles = exact_roots(numerator), exact_roots(denominator)
        if zeros is not None and poles is not None:
            zeros = _cancelling_zeros(zeros, poles, denominator, dt)
            return cascade(zeros, poles, numerator[0] / denominator[0], dt)
    return equilibrated(companion(numerator, denominator, dt))


def _cancellation(denominator: Array, dt: float) -> float:
    """Return the condition number of evaluating a polynomial on the frequency axis.

    That is the largest ratio of the sum of its terms' sizes to its value, next to any of its roots.
    """
    roots = np.roots(denominator)
    # A root on the axis cancels in any form, so the points lie a little outside.
    if dt:
        points = np.exp(1j * np.angle(roots)) * (1 + _OUTSIDE)
    else:
        points = (1j + _OUTSIDE) * np.abs(roots[roots != 0])
    with np.errstate(all="ignore"):
        terms = np.polyval(np.abs(denominator), np.abs(points))
        return float(np.nan_to_num(terms / np.abs(np.polyval(denominator, points))).max(initial=0))


def _cancelling_zeros(zeros: Array, poles: Array, denominator: Array, dt: float) -> Array:
    """Move each zero onto an unstable or marginal pole from which only rounding parts it.

    The user then meant the factor to cancel, and the pole becomes a hidden mode.
    """
    for pole in poles:
        slope = abs(denominator[0] * np.prod(pole - poles[poles != pole]))
        root_error = (
            _COEFFICIENT_ROUNDINGS * EPS * np.polyval(np.abs(denominator), abs(pole)) / slope
        )
        root_error = min(root_error, _CANCELS * abs(pole))
        if decay(pole, dt > 0) <= root_error:
            alike = (zeros.imag != 0) == bool(pole.imag)
            zeros = np.where(alike & (np.abs(zeros - pole) <= root_error), pole, zeros)
    return zeros


def realize_factors(zeros: Any, poles: Any, gain: Any, dt: float, name: str) -> Realization:
    """Return a well-scaled cascade with given zeros, poles and gain. No polynomial is formed.

    Parameters
    ----------
    zeros, poles : array_like
        Complex ones must come in conjugate pairs.
    gain : float
        The factor before the monic numerator and denominator.
    dt : float
        The sample time, or 0.
    name : str
        The argument's name, for error messages.
    """
    given = [np.atleast_1d(np.asarray(roots, complex)) for roots in (zeros, poles)]
    if not all(np.isfinite(values).all() for values in (*given, gain)):
        raise ValueError(
            f"{name} has a zero, a pole or a gain that is NaN or inf: all must be finite"
        )
    zeros, poles = map(conjugate_pairs, given)
    if zeros is None or poles is None or np.imag(gain):
        raise ValueError(
            f"{name} has complex coefficients: give each complex zero and pole "
            "its conjugate, and a real gain"
        )
    _require_proper(len(zeros), len(poles), dt, name)
    return cascade(zeros, poles, float(np.real(gain)), dt)


def companion(numerator: Array, denominator: Array, dt: float) -> Realization:
    """Return the controllable canonical form of a proper transfer function, unscaled."""
    n = len(denominator) - 1
    numerator = np.pad(numerator, (n + 1 - len(numerator), 0)) / denominator[0]
    denominator = denominator / denominator[0]
    A = np.eye(n, k=-1)
    A[:1] = -denominator[1:]
    C = (numerator - numerator[0] * denominator)[None, 1:]
    return Realization(A, np.eye(n, 1), C, numerator[None, :1], dt)


def without_repeats(model: Realization) -> Realization:
    """Return a minimal realisation, by SLICOT's staircase TB01PD, or else the model itself.

    The smaller model is accepted only if its response agrees to 1e-11 at a point near each pole.
    """
    n, m, p = model.n, model.m, model.p
    units = Units.of(model)
    scaled = units.apply(model)
    sizes = np.abs(np.linalg.eigvals(scaled.A))
    sizes = np.unique(np.append(sizes[sizes > 1e-7], 1.0))
    if n > _MANY_STATES:
        sizes = sizes[np.unique(np.log2(sizes).round(), return_index=True)[1]]
    points = sizes * np.exp(1.3j)
    weight = np.abs(scaled.B).max() or 1.0
    for tolerance in (1e-9, 1e-12):
        B, C = np.zeros((n, max(m, p))), np.zeros((max(m, p), n))
        B[:, :m], C[:p] = scaled.B / weight, scaled.C / weight
        try:
            A, B, C, k = slycot.tb01pd(n, m, p, scaled.A.copy(), B, C, equil="N", tol=tolerance)
        except SlycotError:
            break
        if k == n:
            break
        exact = scaled.evaluate(points)
        minimal = replace(scaled, A=A[:k, :k], B=B[:k, :m] * weight, C=C[:p, :k] * weight)
        change = np.abs(minimal.evaluate(points) - exact).max(axis=(1, 2))
        if (change <= 1e-11 * np.abs(exact).max(axis=(1, 2))).all():
            return units.undo(minimal)
    return model
