"""H-infinity reduction of a system whose delays vary in time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...fitting.measure import PEAK
from ...pipeline.form import SearchResult, with_delays
from ...pipeline.multistart import with_bound
from ...pipeline.search import Search
from ...plants.plant import Proposal
from ...wording import Finding
from ..by_lmi.lmi_reducer import lmi_plant
from .lmi import XuReducer

_LOOSER = 2.0  # the fit is kept unless its bound exceeds this multiple of the LMI design's


class VaryingDelaySearch(Search):
    """The usual search, with an LMI design as a second candidate.

    The search fits at constant delays, and its result can have a poor bound, or none, when they
    vary. The LMI design allows for the variation from the start.
    """

    def propose(self, order: int) -> Proposal:
        fitted, form = self.fit(order), self.form
        if fitted.gain.bound == 0:
            return self.proposal(fitted)
        try:
            plant = lmi_plant(self.plant.sys, replace(self.request, measure=PEAK, init=None))
            designed = XuReducer(plant, bool(form.delays)).propose(order)
        except ValueError:  # too large, or infeasible
            return self.proposal(fitted)
        level, model = designed.history[-1], with_delays(designed.model, form.delays)
        if (fitted.gain.bound or np.inf) > _LOOSER * level and (gain := form.certify(model)):
            found = with_bound(form, SearchResult(model, gain, converged=designed.converged))
            if found.gain.bound is not None:
                return replace(self.proposal(found), facts=(Finding.LMI_DESIGN(),))
        return self.proposal(fitted)
