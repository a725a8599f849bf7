"""The error between a polytope G and a stable, continuous model M that has dead times.

The analysis of a polytope takes no delays, so the frequency axis is cut. Below the cut, M is
replaced by a Pade approximant H, and by the triangle inequality

    |G - M| <= |G - H| + |H - M|    below the cut,
    |G - M| <= |G| + |M|            above it.

In each sum the first term is a polytope without delays, and the second a fixed system with exact
delays, so `analysis` bounds both. The second inequality is nearly sharp for the peak error, since
the dead time turns M through every phase. The bound on the whole band is the largest of the parts'
bounds, or for H2 the root of the sum of their squares.

All of this is proved for any cut and any H, so no guarantee rests on the choice of either. The
value is the error of one member, with the exact dead times.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...analysis.gain import Gain
from ...analysis.polytopic.norms import polytope_scope
from ...fitting.measure import Measure
from ...numerics.bands import intervals
from ...numerics.delay.rational import pade
from ...numerics.polytopic.polytope import Polytope
from ...numerics.realization import Array, Realization
from ...numerics.statespace.scaling import equilibrated
from ...wording import Slack

# These constants tune speed or accuracy. No guarantee rests on them.
_PADE_ORDERS = (6, 12, 24, 48)  # tried in turn, until the part above the cut is small
_RADIANS = 0.9  # the cut, in radians of phase per order: below it, H is within 1e-3 of the delay
_PADE_STATES = 60  # that the delays may add, above which the proof for the polytope grows slow
# Further cuts, as multiples of the first, if the part above it matters. G and M may have their
# peaks far apart.
_TAIL_CUTS = (1, 2, 4, 8, 32, np.inf)
_TAIL_ENERGY = 0.15  # a part above the cut with this fraction of an H2 error adds 1% to the bound


@dataclass(frozen=True, eq=False)
class ErrorWithDeadTime:
    """The error of `model` over `polytope`, with `worst` and `bounded` as for a `Measure`."""

    polytope: Polytope
    model: Realization
    measure: Measure

    def _parts(self) -> list[tuple[Measure, Polytope, Realization]]:
        """Return for each part of the axis its measure, and the two terms whose norms are added."""
        polytope, model = self.polytope, self.model
        error = self._at(np.full(len(polytope), 1 / len(polytope))).value
        allowed = error * (_TAIL_ENERGY if self.measure.p == 2 else 1.0)
        for order in _PADE_ORDERS:
            rational, cut = equilibrated(pade(model, order)), _RADIANS * order / max(model.delays)
            high = self._within(cut, np.inf)
            tail = high.worst(polytope).value + high.gain(model).value if high else 0.0
            if tail <= allowed or 2 * (rational.n - model.n) > _PADE_STATES:
                break
        cuts = [cut, np.inf] if tail <= allowed else cut * np.array(_TAIL_CUTS)
        parts = [(self._within(0.0, cut), polytope - rational, rational - model)]
        parts += [(self._within(*ends), polytope, model) for ends in pairwise(cuts)]
        return [(measure, family, fixed) for measure, family, fixed in parts if measure]

    def _within(self, low: float, high: float) -> Measure | None:
        """Return the measure on the frequencies from `low` to `high`, or None if none counts."""
        band = intervals(self.measure.band, np.inf)
        band = tuple((max(a, low), min(b, high)) for a, b in band if a < high and b > low)
        return replace(self.measure, band=band) if band else None

    def _at(self, weights: Array) -> Gain:
        """Return the error of one member, with the exact dead times and no bound."""
        gain = self.measure.gain(equilibrated(self.polytope.at(weights) - self.model))
        return replace(gain, bound=None, worst=weights)

    def worst(self, hints: Sequence[Array]) -> Gain:
        """Return the largest error among the members that are worst on some part of the axis."""
        members = (measure.worst(family, hints).worst for measure, family, _ in self._parts())
        distinct = {weights.tobytes(): weights for weights in members}
        return max(map(self._at, distinct.values()), key=lambda gain: gain.value)

    def bounded(self, gain: Gain, proved: bool) -> Gain:
        """Add a bound to a result of `worst`. `proved` says that all members are stable."""
        bounds = []
        for measure, family, fixed in self._parts():
            found = measure.bounded(measure.worst(family, [gain.worst]), family, proved, None)
            if not np.array_equal(found.worst, gain.worst):
                gain = max(gain, self._at(found.worst), key=lambda each: each.value)
            other = measure.gain(equilibrated(fixed))
            if found.bound is None or other.bound is None:
                return gain.unbounded(*found.facts, *other.facts)
            bounds.append(found.bound + other.bound)
        facts = *self.measure.facts, *polytope_scope(self.measure.band)
        gain = gain.with_bound(float(np.linalg.norm(bounds, self.measure.p)), facts)
        return replace(gain, looseness=Slack.PHASE_IGNORED())
