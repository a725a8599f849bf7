"""The choice of the rigid-body modes: those whose strain energy q'Kq is only the rounding of K.

A small eigenvalue does not show that. The first mode of a fine mesh, and an inverted pendulum on a
stiff arm, are both tiny beside |q|'|K||q|, the sum of the moduli of the terms of their energy. So a
mode is rigid only if its energy is within the precision of K, and the next eigenvalue is at least
100 times its own. The precision is read from the entries:

- Entries with all the digits of a double have double precision. So have short ones, as typed
  numbers are, and exact multiples of short ones.
- Entries with 6 to 15 digits, off the diagonal too, or in single precision, were rounded when they
  were saved. They are precise to their last digit.
- A superelement has lost digits in its condensation without showing it. It is precise to 1e-6 if
  six eigenvalues cluster around 0 with a negative one among them, or at least three on both sides.

This is a judgement and no proof. A doubtful case gives a warning, the user can state the number,
and a report names the choice as a condition of its bound.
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

_GAP = 100.0  # The least next eigenvalue over the last rigid one. A cantilever's first two give 39.
_CLEAR_GAP = 1e6  # With a smaller gap, the user is warned of the choice.
_CLEAR_NOISE = 1e-9  # So it is if the rounding of K exceeds this share of the terms of the energy.
_CONDENSED = 1e-6  # A superelement's condensation can leave a rigid mode this share of its terms.
_FEWEST_DIGITS = 6  # C's %g prints six digits. Numbers with fewer were typed, and are exact.
_ALL_DIGITS = 14  # From here on, the digits are those of a computation in double precision.
_SHORT = 1000  # Rounded entries are not by chance all multiples, up to this, of one number.
_SAMPLE = 500  # The digits of about this many entries are counted.
_DOUBLE = 16 * EPS  # Assembly in double precision leaves at most this share of the terms.
_SHAPE_NOISE = 1e-20  # A computed shape's error has this share of the largest eigenvalue as energy.


@dataclass(frozen=True, eq=False)
class RigidBodyModes:
    """The rigid-body modes among some computed modes.

    Attributes
    ----------
    mask : ndarray of bool
        Which of the modes are rigid.
    stored : ndarray
        The eigenvalues that K, as it is stored, gives them.
    noise : float
        The largest |q'Kq| / |q|'|K||q| among them: the relative precision that K shows.
    """

    mask: Array
    stored: Array
    noise: float

    @property
    def beyond_double_precision(self) -> bool:
        """Whether the modes lie further from 0 than rounding to doubles explains."""
        return self.noise > 4 * EPS

    def describe(self) -> str:
        """Return the choice in words, for a warning or for the conditions of a bound."""
        count, moved = len(self.stored), np.abs(self.stored).max() ** 0.5
        return (
            f"{counted(count, 'mode')} that K puts within {moved:.2g} rad/s of 0 "
            f"{agreeing(count, 'is', 'are')} taken as rigid"
        )


def energy_terms(K: Any, shapes: Array) -> Array:
    """Return |q|'|K||q| for each shape q. The rounding error of q'Kq is a share of it."""
    return np.einsum("ik,ik->k", np.abs(shapes), abs(K) @ np.abs(shapes))


def rigid_body_modes(
    K: Any, values: Array, shapes: Array, count: int | None, beyond: float = np.inf
) -> RigidBodyModes:
    """Choose the rigid-body modes among the lowest modes of a structure, and warn if in doubt.

    Parameters
    ----------
    K : sparse matrix
        The stiffness.
    values, shapes : ndarray
        The computed modes, in rising order.
    count : int or None
        The number that the user stated. Those nearest to 0 are then taken.
    beyond : float
        No mode below this eigenvalue is missing from `values`. The next may lie just above it, so
        the end of a partial spectrum is no gap.
    """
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
    """Return the largest set of the candidates `zero` that lies well below the next eigenvalue.

    An eigenvalue that is not among the `values` may lie anywhere from `beyond` on.
    """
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
    """Return the mask of the modes that are rigid by the rules at the top of this module.

    `terms` holds their `energy_terms`, and `floor` is the energy that the error of a shape can
    cause.
    """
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
    """Return how far saving can have moved each entry of K, or None if the entries are exact.

    A file's format rounds all entries to the same number of digits. Where those off the diagonal
    are shorter than those on it, the digits are meant: a soft spring or a weight was added to a
    stiff one.
    """
    errors = abs(sparse.csr_array(K))
    errors.eliminate_zeros()
    couplings = sparse.triu(errors, 1).data
    digits, all_digits = _digits(couplings), max(_digits(couplings), _digits(errors.diagonal()))
    if digits < _FEWEST_DIGITS or digits < min(all_digits - 1, _ALL_DIGITS):
        return None
    if all_digits < _ALL_DIGITS and _has_common_factor(errors.data):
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
    """Return the most significant decimal digits that any of a sample of these numbers needs."""
    return max((len(str(mantissa)) for mantissa in _mantissas(entries)), default=0)


def _has_common_factor(entries: Array) -> bool:
    """Return whether the entries are exactly one number, such as EI, times short numbers.

    Rounding each entry by itself would have destroyed the common factor of their digits.
    """
    mantissas = _mantissas(np.unique(entries))
    return max(mantissas) // gcd(*mantissas) < _SHORT
