"""Where a model may go at the frequencies that have no sample.

A fit that saw only the samples could hide a sharp peak between two of them, or a great gain beyond
the ends. So between two neighbours a model must stay near a rational interpolant, and in a gap or
beyond the ends its gain is limited. This envelope guides the search, and no guarantee rests on it.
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
    """The frequency axis, cut into pieces at the samples. Piece k ends at sample k.

    A piece is `open` if the samples say nothing about it: below the first sample, above the last,
    between two intervals of the band, and where a step is ten times as long as those beside it.
    `linked` tells, for each step, whether both its samples lie in one interval of the band.
    """

    def __init__(self, omega: Array, linked: Array, dt: float) -> None:
        self.omega, self.dt, self.top = omega, dt, np.pi / dt if dt else np.inf
        steps = np.diff(omega)
        beside = np.maximum(np.append(steps[1:], 0.0), np.append(0.0, steps[:-1]))
        wide = (steps > _GAP * beside) & (len(steps) > 2)
        self.open = np.concatenate([[True], wide | ~linked, [True]])
        self.edges = np.concatenate([[0.0], omega, [self.top]])

    def piece(self, omega: Array) -> Array:
        """Return the number of the piece in which each frequency lies."""
        return np.searchsorted(self.omega, omega)

    def is_sample(self, omega: Array) -> Array:
        """Return, for each frequency, whether it is exactly that of a sample."""
        return self.omega[self.piece(omega).clip(max=len(self.omega) - 1)] == omega

    @cached_property
    def span(self) -> Band:
        """The intervals that the samples cover, which are the pieces that are not open."""
        ends = np.flatnonzero(self.open)
        pairs = zip(self.omega[ends[:-1]], self.omega[ends[1:] - 1], strict=True)
        covered = tuple((float(low), float(high)) for low, high in pairs if low < high)
        return covered or ((float(self.omega[0]), float(self.omega[-1])),)

    @cached_property
    def _fixed(self) -> Array:
        """Frequencies in the open pieces, ever closer together towards the samples."""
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
        """Return frequencies without a sample at which a model with these poles could have a peak.

        They lie in the open pieces, and at each resonance there, shifted by `flanks` times its
        decay rate. With `between`, they also lie at each resonance that is too narrow for the
        samples to show.
        """
        s = in_s_plane(poles[poles.imag >= 0], self.dt)
        omega = (s.imag[:, None] + np.outer(s.real, flanks)).clip(0, self.top)
        piece = self.piece(omega)
        sharp = -s.real[:, None] < _RESOLVED * np.diff(self.edges)[piece]
        omega = np.unique(np.append(self._fixed, omega[self.open[piece] | (sharp & between)]))
        return omega[~self.is_sample(omega)]

    def chord(self, values: Array, omega: Array) -> Array:
        """Interpolate values at the samples by straight lines. The result is 0 in open pieces."""
        piece, exact = self.piece(omega), self.is_sample(omega)
        result = values[piece.clip(max=len(values) - 1)] * exact[:, None, None]
        inside = ~(exact | self.open[piece])
        k = piece[inside]
        share = (omega[inside] - self.omega[k - 1]) / (self.omega[k] - self.omega[k - 1])
        result[inside] = values[k - 1] + share[:, None, None] * (values[k] - values[k - 1])
        return result

    def greatest(self, omega: Array, sizes: Array) -> Array:
        """Return the greatest of the sizes in each piece, or 0 if no frequency lies in it."""
        greatest = np.zeros(len(self.open))
        np.maximum.at(greatest, self.piece(omega), sizes)
        return greatest


@dataclass(frozen=True, eq=False)
class Envelope:
    """A ball of responses about `centre` at each frequency, in the weighted norm of the error.

    `slack` has, for each piece of the axis, the radius for a model that has no error at the
    samples.
    """

    gaps: Gaps
    centre: Response
    slack: Array

    def radius(self, omega: Array, error: float) -> Array:
        """Return the radius for a model that has this worst error at the samples."""
        return self.slack[self.gaps.piece(omega)] + _OVERSHOOT * error + np.finfo(float).tiny
