"""Frequency bands: unions of closed intervals in rad/s."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from .realization import Array
from .scalars import is_real

Band = tuple[tuple[float, float], ...]
"""Sorted, disjoint intervals. Where a band is optional, None means every frequency."""


def parse_band(band: Any, dt: float = 0.0) -> Band | None:
    """Check a user's `band`, merge its intervals and cut them at the Nyquist frequency.

    The result is None when the band is absent or holds every frequency.
    """
    if band is None:
        return None
    form = "band must be (low, high) in rad/s, or a list of such pairs"
    try:
        pairs = list(band)
        if pairs and isinstance(pairs[0], Real):
            pairs = [pairs]
        pairs = [tuple(pair) for pair in pairs]
    except TypeError:
        raise TypeError(f"{form}; got {band!r}") from None
    if not pairs:
        raise ValueError(f"band is empty: {form}")
    top = np.pi / dt if dt else np.inf
    for pair in pairs:
        if len(pair) != 2 or not all(map(is_real, pair)):
            raise ValueError(f"{form}; got {band!r}")
        low, high = pair
        if np.isnan(low) or np.isnan(high):
            raise ValueError(f"band {pair} holds NaN: {form}")
        if low < 0 or high < 0:
            raise ValueError(f"band {pair} holds a negative frequency: use 0 <= low < high")
        if low >= high:
            fault = "empty" if low == high else "reversed"
            raise ValueError(f"band {pair} is {fault}: use 0 <= low < high")
        if low >= top:
            raise ValueError(
                f"band {pair} lies above the Nyquist frequency, {top:.6g} rad/s: lower it"
            )
    merged: list[tuple[float, float]] = []
    for low, high in sorted((float(low), min(float(high), top)) for low, high in pairs):
        if merged and low <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(high, merged[-1][1]))
        else:
            merged.append((low, high))
    return None if merged == [(0.0, top)] else tuple(merged)


def intervals(band: Band | None, top: float) -> Band:
    """Return the intervals of a band. For None that is the whole axis, from 0 to `top`."""
    return ((0.0, top),) if band is None else band


def in_band(omega: Array, band: Band) -> Array:
    """Return a mask of the frequencies that lie in the band."""
    return np.any([(omega >= low) & (omega <= high) for low, high in band], axis=0)


def restrict(omega: Array, band: Band) -> Array:
    """Return the frequencies that lie in the band, together with the band's ends, sorted."""
    return np.unique(np.concatenate([omega[in_band(omega, band)], np.ravel(band)]))


def describe_band(band: Band | None) -> str:
    """Return the band in words, as a report states it."""
    if band is None:
        return "all frequencies"
    return " and ".join(f"{low:.6g} to {high:.6g}" for low, high in band) + " rad/s"


def enclosing_samples(omega: Array, span: Band) -> Array:
    """Mark the ascending frequencies that lie in the intervals, or next to one of their ends.

    An end is seldom a sample itself, so a maximum over the intervals must include the samples on
    both sides of it.
    """
    marked, ends = in_band(omega, span), np.searchsorted(omega, np.ravel(span))
    marked[np.append(ends - 1, ends).clip(0, len(omega) - 1)] = True
    return marked
