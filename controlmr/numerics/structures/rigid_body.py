"""Which modes are rigid-body modes: those whose strain energy q'Kq is only the rounding of K.

A small eigenvalue does not show that. The first mode of a fine mesh, and an inverted pendulum on a
stiff arm, are both tiny beside the terms of their energy. So the precision is read from the entries
of K, and the rigid-body modes must also stand well apart from the next mode.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import gcd
from typing import Any

import numpy as np
from scipy import sparse

from ..poles.split import EPS
from ..realization import Array
from ..warning import warn
from ..words import agreeing, counted

_GAP = 100.0  # the next eigenvalue over the last rigid one; a cantilever's first two differ by 39
_CLEAR_GAP = 1e6  # with less, the choice is one that the user should hear of
_CLEAR_NOISE = 1e-9  # and so it is with more rounding than this, as a share of the terms
_CONDENSED = 1e-6  # of the terms: what a superelement's condensation can leave of a rigid mode
_FEWEST_DIGITS = 6  # as C's %g prints; numbers with fewer were typed, and are exact
_ALL_DIGITS = 14  # from here on the digits are those of a computation in double precision
_SHORT = 1000  # times a common factor: a multiple that is exact, and not so by chance
_SAMPLE = 500  # entries whose digits are counted
_DOUBLE = 16 * EPS  # of the terms: the most that assembly in double precision leaves
_SHAPE_NOISE = 1e-20  # of the largest eigenvalue: the square of the error of a computed shape


@dataclass(frozen=True, eq=False)
class RigidBodyModes:
    """`mask` marks them among some modes, and `stored` are the eigenvalues that K gives them.

    `noise` is the largest share of its terms that the energy of one is.
    """

    mask: Array
    stored: Array
    noise: float

    @property
    def beyond_double_precision(self) -> bool:
        return self.noise > 4 * EPS

    def describe(self) -> str:
        count, moved = len(self.stored), np.abs(self.stored).max() ** 0.5
        return (
            f"{counted(count, 'mode')} that K puts within {moved:.2g} rad/s of 0 "
            f"{agreeing(count, 'is', 'are')} taken as rigid"
        )


def energy_terms(K: Any, shapes: Array) -> Array:
    """The sum of the sizes of the terms in each mode's q'Kq. Its rounding is a share of this."""
    return np.einsum("ik,ik->k", np.abs(shapes), abs(K) @ np.abs(shapes))


def rigid_body_modes(
    K: Any, values: Array, shapes: Array, count: int | None, beyond: float = np.inf
) -> RigidBodyModes:
    """Those among the lowest modes of a sparse K: `count` of them, or as its precision shows."""
    terms, sizes = energy_terms(K, shapes), np.abs(values)
    floor = _SHAPE_NOISE * sizes.max(initial=0.0)
    if count is None:
        mask = _within_rounding(K, values, shapes, terms, floor, beyond)
    elif count > len(values):
        raise ValueError(f"rigid_modes is {count}, but sys has only {counted(len(values), 'mode')}")
    else:
        mask = sizes.argsort().argsort() < count
    noisy = mask & (sizes > floor)
    largest = float(sizes[mask].max(initial=0.0))
    rigid = RigidBodyModes(mask, values[mask], float((sizes[noisy] / terms[noisy]).max(initial=0)))
    following = sizes[sizes > largest].min(initial=beyond)
    if count is None and (rigid.noise > _CLEAR_NOISE or following < _CLEAR_GAP * largest):
        warn(
            f"{rigid.describe()}, since the precision of K does not resolve so low a frequency; "
            f"the next is at {following**0.5:.4g} rad/s. Pass rigid_modes="
            f"{mask.sum()} to confirm that, or another number to overrule it"
        )
    return rigid


def below_gap(values: Array, zero: Array, beyond: float = np.inf) -> Array:
    """The most of the eigenvalues that may be `zero`, and that lie well below the next one."""
    sizes = np.abs(values)
    ordered = np.sort(np.append(sizes, [beyond, np.inf]))
    for size in np.sort(sizes[zero & (sizes < beyond)])[::-1]:
        if ordered[np.searchsorted(ordered, size, "right")] >= _GAP * size:
            return zero & (sizes <= size)
    return np.zeros(len(values), bool)


def _scatter(errors: Any, shapes: Array) -> Array:
    """Return the root of the sum of the squares of the terms of q' errors q, for each shape q."""
    return np.sqrt(np.einsum("ik,ik->k", shapes**2, errors.power(2) @ shapes**2))


def _within_rounding(
    K: Any, values: Array, shapes: Array, terms: Array, floor: float, beyond: float
) -> Array:
    sizes = np.abs(values)
    if not (sizes <= _CONDENSED**0.5 * terms + floor).any():
        return np.zeros(len(values), bool)
    # One rounding of every entry may add up over a regular mesh; further ones average out.
    double = EPS * terms + 8 * EPS * _scatter(K, shapes) + floor
    mask = below_gap(values, sizes <= double, beyond) | ((values < 0) & (sizes <= double))
    if (errors := _entry_errors(K)) is None:
        return mask
    double += _DOUBLE * terms * (values < 0)
    rounded = below_gap(values, sizes <= double + energy_terms(errors, shapes), beyond)
    # Errors that would swamp the next mode too could have left no gap. So they are not there.
    following = np.flatnonzero(~rounded)[:1]
    swamped = (sizes[following] < _scatter(errors, shapes[:, following])).any()
    if not swamped or (values[rounded & ~mask] < 0).any():
        mask |= rounded
    # Condensation loses digits without showing it. A free body then has a cluster around 0.
    cluster = below_gap(values, sizes <= _CONDENSED * terms + floor, beyond)
    negative, positive = (cluster & (sign * values > double) for sign in (-1, 1))
    free = negative.any() and (cluster.sum() == 6 or (cluster.sum() >= 3 and positive.any()))
    apart = sizes[~cluster].min(initial=beyond) >= _GAP**2 * sizes[cluster].max(initial=0.0)
    return mask | cluster if free and apart else mask


def _entry_errors(K: Any) -> Any:
    """How far saving can have moved each entry of K; None if the entries are exact.

    A file's format rounds all entries to as many digits. Where those off the diagonal are shorter
    than those on it, the digits are meant: a soft spring or a weight was added to a stiff one.
    """
    errors = abs(sparse.csr_array(K))
    errors.eliminate_zeros()
    couplings = sparse.triu(errors, 1).data
    digits, all_digits = _digits(couplings), max(_digits(couplings), _digits(errors.diagonal()))
    if digits < _FEWEST_DIGITS or digits < min(all_digits - 1, _ALL_DIGITS):
        return None
    if all_digits < _ALL_DIGITS and _is_scaled_typing(errors.data):
        return None
    if digits >= _ALL_DIGITS and np.array_equal(errors.data, errors.data.astype(np.float32)):
        return errors * float(np.finfo(np.float32).eps)
    # Three quarters of a unit in the last place: a half, and some for the rounding before that.
    errors.data = 0.75 * 10.0 ** (np.floor(np.log10(errors.data)) + 1 - all_digits)
    return errors


def _mantissas(entries: Array) -> set[int]:
    """Return the significant decimal digits of a sample of positive numbers, as integers."""
    sample = entries[:: 1 + len(entries) // _SAMPLE]
    return {int(np.format_float_scientific(x).split("e")[0].replace(".", "")) for x in sample}


def _digits(entries: Array) -> int:
    """The most significant decimal digits that any of a sample of these numbers needs."""
    return max((len(str(mantissa)) for mantissa in _mantissas(entries)), default=0)


def _is_scaled_typing(entries: Array) -> bool:
    """Return whether the entries are exactly one number, such as EI, times short numbers.

    Rounding each entry by itself would have destroyed the common factor of their digits.
    """
    mantissas = _mantissas(np.unique(entries))
    return max(mantissas) // gcd(*mantissas) < _SHORT
