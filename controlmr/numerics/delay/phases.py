"""A bound on the gain of sum of M_k exp(-j w d_k) over all frequencies w.

Two bounds hold for any phases: the sum of the gains of the M_k, and the gain of the sum of their
entrywise moduli. They are loose if the delays are multiples of one base, since the phases are then
tied: d_k w = n_k theta for whole numbers n_k. In that case theta is swept round the circle, and

    gain <= highest sample + (step^2 / 8) sum of n_k^2 |M_k|,

since the sum bounds the second derivative in theta, and a norm is convex along a chord. All three
bounds are proved. Delays count as multiples of the base if they are so to 13 digits, as 0.1 and 0.3
are.
"""

from __future__ import annotations

from fractions import Fraction
from math import lcm

import numpy as np

from ..frequency.response import gains
from ..realization import SAME_DELAY, Array

# These constants tune speed or accuracy. No guarantee rests on them.
_MAX_PARTS = 100  # base delays in the shortest delay: a finer base needs too many samples
_MAX_SAMPLES = 40_000  # matrices in one sweep
_ACCURACY = 5e-5  # of a sweep: a quarter of the gap at which the search for a peak stops


class Phases:
    """The phases that some delays can take together.

    `base` is a delay of which all `lags` are whole multiples, or None if there is none.
    """

    def __init__(self, lags: Array) -> None:
        self.lags, self._known = lags, [0.0, *lags]
        ratios = lags / lags.min()
        parts = lcm(*(Fraction(r).limit_denominator(_MAX_PARTS).denominator for r in ratios))
        whole = np.allclose(parts * ratios, np.rint(parts * ratios), SAME_DELAY, 0)
        self.base = lags.min() / parts if whole and parts <= _MAX_PARTS else None

    def sums(self, lag: float) -> list[float]:
        """Return `lag` plus each delay. Sums that differ only by rounding are given one value."""
        found = []
        for total in lag + self.lags:
            same = [known for known in self._known if abs(known - total) <= SAME_DELAY * total]
            self._known += [] if same else [total]
            found.append(same[0] if same else total)
        return found

    def greatest(self, values: Array, lags: Array, enough: float) -> float:
        """Bound the gain of the sum over k of values[k, t] exp(-j w lags[k]), for all w and all t.

        `lags` are sums of the delays. A coarse bound that is at most `enough` is not refined.
        """
        count, trials, p, m = values.shape
        sizes = gains(values.reshape(-1, p, m)).reshape(count, trials)
        bounds = np.minimum(sizes.sum(axis=0), gains(np.abs(values).sum(axis=0)))
        if self.base is None or (top := bounds.max()) <= max(enough, 0.0):
            return float(bounds.max())
        powers, high = np.rint(lags / self.base), bounds > enough
        curvature = (powers**2 @ sizes[:, high]).max()
        wanted = 2 * np.pi * np.sqrt(curvature / (8 * _ACCURACY * top))
        samples = int(np.clip(wanted, 8, _MAX_SAMPLES / high.sum()))
        turns = np.exp(2j * np.pi / samples * np.outer(np.arange(samples), powers))
        swept = gains(np.tensordot(turns, values[:, high], 1).reshape(-1, p, m)).max()
        swept += (2 * np.pi / samples) ** 2 / 8 * curvature
        return float(min(top, max(swept, bounds[~high].max(initial=0.0))))
