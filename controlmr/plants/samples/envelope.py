"""Where a model may go at the frequencies that have no sample.

Between two neighbours it must stay near a rational interpolant, within the error that it has at the
samples and the doubt about that interpolant. In a gap, and beyond the ends, its gain is limited.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...fitting.target import Response
from ...numerics.bands import Band
from ...numerics.frequency.grids import in_s_plane
from ...numerics.realization import Array

_GAP = 10.0  # a step this many times as long as both its neighbours is a gap
_PER_GAP = 14  # fixed probes from each end of a gap
_FAR = 100.0  # times the top frequency: the last finite probe
_RESOLVED = 2.0  # steps: the samples show all that a pole with a greater decay does
_FLANKS = (-1.5, -0.6, 0.0, 0.6, 1.5)  # decay rates from a resonance, where it is probed
_RISING = 1.6  # in an octave: nearer an integrator's 2 than a corner's 1.3
_HIGH = 0.25  # of the peak gain: a rise to less is a flank of something small, or noise
_STEEPEST = 2.0  # the slope of a double integrator
_ENDLESS = 1e4  # times beyond an end: the rise stops there, which keeps poles clear of the axis
_OVERSHOOT = 1.1  # of the worst error at the samples: what a smooth error may reach between them


class Gaps:
    """The axis, cut at the samples: piece k ends at sample k. Gaps and both ends are `open`."""

    def __init__(self, omega: Array, linked: Array, dt: float) -> None:
        self.omega, self.dt, self.top = omega, dt, np.pi / dt if dt else np.inf
        steps = np.diff(omega)
        beside = np.maximum(np.append(steps[1:], 0.0), np.append(0.0, steps[:-1]))
        wide = (steps > _GAP * beside) & (len(steps) > 2)
        self.open = np.concatenate([[True], wide | ~linked, [True]])
        self.edges = np.concatenate([[0.0], omega, [self.top]])

    def piece(self, omega: Array) -> Array:
        return np.searchsorted(self.omega, omega)

    def is_sample(self, omega: Array) -> Array:
        return self.omega[self.piece(omega).clip(max=len(self.omega) - 1)] == omega

    @cached_property
    def span(self) -> Band:
        """The intervals that the samples cover."""
        ends = np.flatnonzero(self.open)
        pairs = zip(self.omega[ends[:-1]], self.omega[ends[1:] - 1], strict=True)
        covered = tuple((float(low), float(high)) for low, high in pairs if low < high)
        return covered or ((float(self.omega[0]), float(self.omega[-1])),)

    @cached_property
    def _fixed(self) -> Array:
        """Probes in the gaps, which are densest next to the samples."""
        probes, steps = [np.array([0.0, self.top])], np.gradient(self.omega)
        for k in np.flatnonzero(self.open):
            low, high = self.edges[k], min(self.edges[k + 1], _FAR * self.omega[-1])
            for end, sign, sample in ((low, 1, k - 1), (high, -1, k)):
                if 0 <= sample < len(steps) and high > low:
                    first = min(steps[sample], (high - low) / 10)
                    probes.append(end + sign * np.geomspace(first, 0.9 * (high - low), _PER_GAP))
        return np.concatenate(probes)

    def probes(
        self, poles: Array, flanks: Sequence[float] = _FLANKS, between: bool = True
    ) -> Array:
        """Frequencies without a sample, at which a model with these poles could hide a peak."""
        s = in_s_plane(poles[poles.imag >= 0], self.dt)
        omega = (s.imag[:, None] + np.outer(s.real, flanks)).clip(0, self.top)
        piece = self.piece(omega)
        sharp = -s.real[:, None] < _RESOLVED * np.diff(self.edges)[piece]
        omega = np.unique(np.append(self._fixed, omega[self.open[piece] | (sharp & between)]))
        return omega[~self.is_sample(omega)]

    def chord(self, values: Array, omega: Array) -> Array:
        """The samples, joined by straight lines; 0 in the gaps."""
        piece, exact = self.piece(omega), self.is_sample(omega)
        result = values[piece.clip(max=len(values) - 1)] * exact[:, None, None]
        inside = ~(exact | self.open[piece])
        k = piece[inside]
        share = (omega[inside] - self.omega[k - 1]) / (self.omega[k] - self.omega[k - 1])
        result[inside] = values[k - 1] + share[:, None, None] * (values[k] - values[k - 1])
        return result

    def greatest(self, omega: Array, sizes: Array) -> Array:
        """For each piece, the greatest of the sizes at these frequencies; 0 if it has none."""
        greatest = np.zeros(len(self.open))
        np.maximum.at(greatest, self.piece(omega), sizes)
        return greatest


def growth(omega: Array, sizes: Array) -> tuple[float, float]:
    """For each end, the power of the frequency by which the gain may go on rising beyond it.

    That is so for an integrator or an inductor, whose gain is high at the end and has been rising
    for an octave. Otherwise it is 0.
    """
    omega, sizes, powers = omega[omega > 0], sizes[omega > 0], []
    for end, inner in ((0, 2 * omega[0]), (-1, omega[-1] / 2)):
        before = float(np.interp(inner, omega, sizes, np.inf, np.inf))
        rises = sizes[end] > max(_RISING * before, _HIGH * sizes.max()) and before > 0
        powers.append(min(np.log2(sizes[end] / before), _STEEPEST) + 0.5 if rises else 0.0)
    return powers[0], powers[1]


@dataclass(frozen=True, eq=False)
class Envelope:
    """`slack` has, for each piece of the axis, how far a model may lie from the `centre`.

    Beyond the first and the last sample it grows by the `powers` of the frequency.
    """

    gaps: Gaps
    centre: Response
    slack: Array
    powers: tuple[float, float]

    def radius(self, omega: Array, error: float) -> Array:
        """The weighted distance allowed to a model with this worst error at the samples."""
        (first, last), (below, above) = self.gaps.omega[[0, -1]], self.powers
        finite = omega.clip(first / _ENDLESS or last / _ENDLESS, last * _ENDLESS)
        rise = np.maximum(first / finite, 1.0) ** below * np.maximum(finite / last, 1.0) ** above
        return self.slack[self.gaps.piece(omega)] * rise + _OVERSHOOT * error + np.finfo(float).tiny
