"""The reducer behind method="auto", which fits any form of model to any plant, in any measure.

`multistart.py` does the search. This module gives it guides: models that it starts from, and that
the result is never worse than. They are the user's `init`, the results of simpler searches, and for
samples the models of `textbook.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..analysis.gain import UNSTABLE
from ..numerics.warning import filtered
from ..plants.choose import core_plant
from ..plants.fitted import FittedPlant
from ..plants.plant import Proposal
from ..plants.samples.plant import SampledPlant
from ..systems.conversion.convert import is_uncertain
from .form import Form, FormMaker, Models, SearchResult
from .multistart import multistart, with_bound
from .reducer import NoModel, Reducer
from .textbook import last_call, textbook_models, with_idle_states

MOST_STATES = 200
MOST_PARAMETERS = 10_000
"""Limits on a fitted model. Near either, a fit takes minutes, and with constraints gigabytes."""

_EXACT = 1e-10  # of the error of a model of 0: a smaller error is rounding
_NEAR_A_CONSTANT = 0.5  # of the error of the samples' mean: the best constant is not below this


class Search(Reducer):
    """A `Reducer` that runs `multistart` on the form which `make` gives for the plant."""

    plant: FittedPlant

    def __init__(self, plant: FittedPlant, make: FormMaker) -> None:
        super().__init__(plant)
        self.make, self.form = make, make(plant)
        self.max_order, self.properties = self.form.max_order, self.form.properties
        self.highest_for_tol = min(plant.highest_for_tol, self.form.highest_for_tol)
        self.init, self.last_call = self.form.given_start(), last_call(self.request)

    def propose(self, order: int) -> Proposal:
        return self.proposal(self.fit(order))

    def proposal(self, found: SearchResult) -> Proposal:
        """Return the result of a search as a proposal, with the kept poles put back."""
        error = float(found.gain.value)
        return Proposal(
            self.form.whole(found.model),
            found.gain,
            history=(*(float(earlier) for earlier in found.history if earlier > error), error),
            converged=found.converged,
            facts=tuple(self.form.facts(found.model)),
        )

    def reduce_all(self, orders: Sequence[int]) -> list[Proposal]:
        for order in orders:
            if order < self.max_order:
                self._refuse_too_large(order)
        return super().reduce_all(orders)

    def fit(self, order: int) -> SearchResult:
        """Return the best model found. The order counts the kept poles too."""
        form = self.form
        exact = form.exact() if order == self.max_order else None
        if exact and exact.n == order - self.min_order and (gain := form.certify(exact)):
            return with_bound(form, SearchResult(exact, gain))
        self._refuse_too_large(order)
        guides = [self.init] if self.init and self.init.n == order - self.min_order else []
        for simpler in self._simpler:
            with suppress(NoModel):
                guides += [simpler.fit(order).model] if order <= simpler.max_order else []
        if isinstance(self.plant, SampledPlant) and not self.plant.dead_time:
            return self._fit_to_samples(self.plant, order, guides)
        return form.best(multistart, order, guides)

    def _fit_to_samples(self, plant: SampledPlant, order: int, guides: Models) -> SearchResult:
        """Search from the textbook's models, and return a constant if that is better still."""
        form = self.form
        guides = [*guides, *textbook_models(plant, order, self.last_call)]
        found = form.best(_search_if_needed, order, guides)
        mean = plant.error(replace(plant.kept, D=plant.values.real.mean(axis=0)))
        if order and mean and found.gain.value > _NEAR_A_CONSTANT * mean.value:
            with suppress(NoModel):
                constant = with_idle_states(plant, self.fit(0).model, order)
                found = best_of(form, [constant], found) or found
        return found

    @cached_property
    def _simpler(self) -> list[Search]:
        """The searches whose results are guides for this one.

        A structure, such as passivity, leaves many local minima. So a structured fit in H2 also
        starts from the H-infinity model, and a structured fit to a family from the model of its
        nominal member.
        """
        plant, request = self.plant, self.request
        if not self.form.structure:
            return []
        plants = [core_plant(plant.sys.nominal, request)] if is_uncertain(plant.sys) else []
        if self.measure.p == 2:
            peak = replace(self.measure.asked or self.measure, p=np.inf)
            request = replace(request, measure=peak, keep_feedthrough=plant.keeps_feedthrough)
            with filtered("ignore", UserWarning):  # the same system has had its warnings
                plants.append(core_plant(plant.sys, request))
        return [Search(each, self.make) for each in plants]

    def _refuse_too_large(self, order: int) -> None:
        states = order - self.min_order
        if states > MOST_STATES or self.form.parameters(states) > MOST_PARAMETERS:
            other = "fit a narrower band" if isinstance(self.plant, SampledPlant) else "use balred"
            raise ValueError(
                f"a fit of order {order} would have {states} free poles and about "
                f"{self.form.parameters(states)} parameters, and the limits are {MOST_STATES} and "
                f"{MOST_PARAMETERS}: lower the order, select fewer channels, or {other}"
            )


def _search_if_needed(form: Form, order: int, guides: Models) -> SearchResult:
    """Run `multistart`, unless a guide has the form already, and is exact or time has run out."""
    plant, is_late = form.plant, form.request.time_left <= 0
    limit = np.inf if is_late else _EXACT * (plant.error(plant.kept) or UNSTABLE).value
    close = [guide for guide in guides if (plant.error(guide) or UNSTABLE).value <= limit]
    if found := best_of(form, close):
        return replace(found, converged=not is_late)
    return multistart(form, order, guides)


def best_of(form: Form, models: Models, best: SearchResult | None = None) -> SearchResult | None:
    """Return the best of these models that has the form, or `best` if none improves on it."""
    for model in map(form.tidy, models):
        gain = form.certify(model)
        if gain is None or (best and best.gain.value <= gain.value):
            continue
        if all(constraint.holds(model) for constraint in form.constraints()):
            best = SearchResult(model, gain, converged=best is None or best.converged)
    return best
