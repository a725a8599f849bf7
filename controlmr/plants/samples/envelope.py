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


@dataclass(frozen=True, eq=False)
class Envelope:
    """`slack` has, for each piece of the axis, how far a model may lie from the `centre`."""

    gaps: Gaps
    centre: Response
    slack: Array

    def radius(self, omega: Array, error: float) -> Array:
        """The weighted distance allowed to a model with this worst error at the samples."""
        return self.slack[self.gaps.piece(omega)] + _OVERSHOOT * error + np.finfo(float).tiny
