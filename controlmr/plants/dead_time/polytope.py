"""A polytope, and the error of a model that has dead times.

The analysis of a polytope takes no delays, so the axis is cut in two. Below the cut, the model M is
replaced by a Pade approximant H, and |G - M| <= |G - H| + |H - M|. Above it, |G - M| <= |G| + |M|,
which the peak error comes near, since the dead time turns M through every phase.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import control
import numpy as np

from ...analysis import delay
from ...analysis.gain import Gain
from ...fitting.measure import Measure
from ...numerics.bands import intervals
from ...numerics.delay.rational import pade
from ...numerics.polytopic.polytope import Polytope
from ...numerics.realization import Realization
from ...numerics.statespace.scaling import equilibrated
from ...systems.convert import realize
from ...wording import Condition, Slack
from ..plant import Member
from ..polytopic import PolytopicPlant

_PADE_ORDERS = (6, 12, 24, 48)
_RADIANS = 0.9  # of phase for each order, up to which the approximant is within 1e-3 of the delay
_PADE_STATES = 60  # that the delays may add, beyond which the proof for the polytope grows slow
_TAIL_CUTS = (1, 2, 4, 8, 32, np.inf)  # for a tail that matters: G and M may peak far apart
_TAIL_ENERGY = 0.15  # of an H2 error: a tail this small adds 1% to the bound

_Part = tuple[Measure, Polytope, Realization]


class PolytopicProcess(PolytopicPlant):
    """Its floor is the distance between members alone: Hankel's holds for rational models."""

    def floor(self, order: int) -> float | None:
        return self._radius or None

    def model_of(self, system: control.StateSpace) -> Realization:
        return realize(system)

    def _parts(self, model: Realization) -> list[_Part]:
        """For each side of the cut: its measure, and the two terms whose norms add up."""
        error = self._member_error(None, model).value
        allowed = error * (_TAIL_ENERGY if self.measure.p == 2 else 1.0)
        for order in _PADE_ORDERS:
            rational, cut = equilibrated(pade(model, order)), _RADIANS * order / max(model.delays)
            low, high = self._within(0.0, cut), self._within(cut, np.inf)
            tail = high.worst(self.polytope).value + high.gain(model).value if high else 0.0
            if tail <= allowed or 2 * (rational.n - model.n) > _PADE_STATES:
                break
        cuts = [cut, np.inf] if tail <= allowed else cut * np.array(_TAIL_CUTS)
        sides = [(low, self.polytope - rational, rational - model)]
        sides += [(self._within(*ends), self.polytope, model) for ends in pairwise(cuts)]
        return [(measure, family, fixed) for measure, family, fixed in sides if measure]

    def _within(self, low: float, high: float) -> Measure | None:
        """The measure on these frequencies alone, if any of them counts."""
        band = intervals(self.measure.band, np.inf)
        band = tuple((max(a, low), min(b, high)) for a, b in band if a < high and b > low)
        return replace(self.measure, band=band) if band else None

    def _member_error(self, member: Member, model: Realization) -> Gain:
        gain = self.measure.gain(equilibrated(self._at(member) - model))
        return replace(gain, bound=None, worst=member)

    def error(self, model: Any, members: Sequence[Member] = ()) -> Gain | None:
        if model.discrete or not model.delays:  # whole samples are states
            return super().error(pade(model, 0), members)
        if not delay.is_stable(model):
            return None
        hints = [w for w in members if w is not None]
        worst = (measure.worst(family, hints).worst for measure, family, _ in self._parts(model))
        return max((self._member_error(w, model) for w in worst), key=lambda gain: gain.value)

    def bounded(self, gain: Gain, model: Any, solver: str | None) -> Gain:
        if model.discrete or not model.delays:  # no LMI: its certificate would be in other states
            return super().bounded(gain, pade(model, 0), None if model.delays else solver)
        bounds = []
        for measure, family, fixed in self._parts(model):
            found = measure.worst(family, [gain.worst])
            found = measure.bounded(found, family, self.proved_stable, None)
            gain = max(gain, self._member_error(found.worst, model), key=lambda each: each.value)
            terms = found, measure.gain(equilibrated(fixed))
            for term in (term for term in terms if term.bound is None):
                return gain.unbounded(*term.facts)
            bounds.append(sum(term.bound or 0.0 for term in terms))
        band = self.measure.band
        facts = *self.measure.facts, Condition.CONSTANT_PARAMETERS()
        facts += (Condition.BAND(band=band),) * bool(band)
        gain = gain.with_bound(float(np.linalg.norm(bounds, self.measure.p)), facts)
        return replace(gain, looseness=Slack.PHASE_IGNORED())
