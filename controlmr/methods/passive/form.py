"""The form of a passive model: how the search finds one.

The best stable model is often passive, or nearly so. Passivity enforcement then repairs it by a
convex problem in C and D (`fitting/held_poles.py`). Otherwise the search moves the poles too, among
port-Hamiltonian models. Every result passes the exact test of `structure.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...analysis.gain import UNSTABLE
from ...fitting.constraints import Constraint
from ...fitting.engine import POLISH, SCREEN
from ...fitting.held_poles import Limit
from ...fitting.parametrisation import Parametrisation
from ...numerics.poles.split import split_poles
from ...numerics.realization import Array, Realization
from ...pipeline.form import Form, Models, Searcher, SearchResult
from ...pipeline.multistart import with_bound
from ...pipeline.reducer import NoModel, Property
from ...pipeline.search import best_of
from ...pipeline.textbook import last_call, refitted
from ...plants.fitted import FittedPlant
from ...plants.plant import Member
from ...systems.conversion.convert import is_uncertain
from ...wording import Tested
from ..ports.frequency_inequality import corners_of
from ..stable.form import Stable
from .parametrisation import Dissipation, PortHamiltonian
from .starts import passive_starts, with_loss
from .structure import PassivityTest

_NEARLY_FREE = 1.005  # times the error without the structure: a search could gain no more
_POWERS = (*SCREEN, *POLISH[:2])  # of the soft maximum, in the stages of a large fit
_STEPS = 1  # Newton steps on one working set of frequencies, in such a stage
_WORTH_A_STAGE = 0.9  # stages end once one gains under a tenth, and enforcement costs over a tenth
_SPARE_STATES = 10  # beyond twice the order: such a truncation is passive but for a tiny error


def _passivity_fault(scattering: bool, model: Realization) -> str | None:
    return None if PassivityTest(model, scattering).holds else "is not passive"


class Passive(Form):
    """Models that are positive real, or with `scattering` bounded real.

    A discrete system's kept poles on the unit circle have a constant real part there. `offset` is
    the feedthrough that cancels it, so that the rest less `offset` must be passive by itself.

    The `damped` poles that `alpha` keeps need not be passive by themselves. With any of those the
    search is among ordinary stable models, and passivity is a constraint on the sum.
    """

    def __init__(self, plant: FittedPlant, scattering: bool, offset: Array) -> None:
        super().__init__(plant)
        self.scattering, self.offset, self.free = scattering, offset, Stable(plant)
        self.damped = split_poles(plant.kept)[1]
        self.last_call = last_call(self.request)
        tested = Tested.PASSIVE(scattering=scattering)
        self.structure = (Property(partial(_passivity_fault, scattering), (tested,)),)

    def exact(self) -> Realization | None:
        return self.free.exact()

    def best(self, search: Searcher, order: int, guides: Models) -> SearchResult:
        """Fit without the structure first, and enforce passivity on the result.

        Where that costs next to nothing, a search among passive models could gain no more.
        Otherwise that search follows, from the enforced models too. It is left out for a large fit
        to samples, since the dense A of a port-Hamiltonian model would then take minutes. If
        the guides of such a fit needed enforcement already, the first fit is cut short too.
        """
        is_large = self.plant.has_loose_surrogates and self.is_large(order)
        passive = [*map(self.enforced, guides)]
        was_passive = any(new is old for new, old in zip(passive, guides, strict=True))
        if is_large and not (self.cap or was_passive) and (found := best_of(self, passive)):
            errors = [(self.plant.error(model) or UNSTABLE).value for model in passive]
            return self._improved(found, guides[int(np.argmin(errors))])
        with suppress(NoModel):
            free = search(self.free, order, guides)
            if not self.structure[0].fault(self.whole(free.model)):
                return free
            guides, passive = [free.model, *guides], [self.enforced(free.model), *passive]
            found = None if is_uncertain(self.plant.sys) else best_of(self, passive)
            if found and (is_large or found.gain.value <= _NEARLY_FREE * free.gain.value):
                return with_bound(self, replace(free, model=found.model, gain=found.gain))
        return search(self, order, [*guides, *passive])

    def _improved(self, found: SearchResult, start: Realization) -> SearchResult:
        """Run the fit without the structure in short stages, and enforce passivity after each.

        The stages end when enforcement takes back most of what they gain.
        """
        request, order = self.request, found.model.n
        if request.time_left <= 0:
            return replace(found, converged=False)
        engine = self.free.engine(order, [None])
        fit = engine.begin(start)
        for power in _POWERS:
            if fit is None or request.time_left <= 0:
                break
            fit, before = engine.advance(fit, [power], _STEPS, request.deadline), found.gain.value
            if fit.model is not None:
                found = best_of(self, [self.enforced(self.tidy(fit.model))], found) or found
            if found.gain.value > max(_WORTH_A_STAGE * before, fit.error / _WORTH_A_STAGE):
                break
        return replace(found, converged=request.time_left > 0)

    def enforced(self, model: Realization) -> Realization:
        """Return the nearest passive model that has the poles of this one, if one is found."""
        if not self.structure[0].fault(self.whole(model)):
            return model
        limit = Limit(1.0 if self.scattering else None, replace(self.damped, D=-self.offset))
        with suppress(np.linalg.LinAlgError, ValueError):
            model = refitted(self.plant, model, limit, False, self.last_call)
        if self.structure[0].fault(self.whole(model)) and not self.plant.kept.n:
            return self.tidy(with_loss(model, self.scattering))
        return model

    def parametrisation(self) -> Callable[[Realization], Parametrisation]:
        if self.damped.n:
            return self.free.parametrisation()
        return partial(
            PortHamiltonian,
            limits=self.limits,
            keep_feedthrough=self.plant.keeps_feedthrough,
            scattering=self.scattering,
            offset=self.offset,
        )

    def constraints(self) -> list[Constraint]:
        if not self.damped.n:
            return super().constraints()
        fixed, corners = replace(self.damped, D=-self.offset), corners_of(self.plant, ())
        return [*super().constraints(), Dissipation(fixed, corners, self.scattering)]

    def starts(
        self, order: int, rng: np.random.Generator, members: Sequence[Member], guides: Models
    ) -> list[Realization]:
        """Return the guides and the closed-form reductions, each made port-Hamiltonian."""
        if self.damped.n:
            return self.free.starts(order, rng, members, guides)
        balanced, starts = self.plant.surrogates(order, members)[0].balanced, []
        larger = balanced.truncate(2 * order + _SPARE_STATES)
        for guide in [*guides, larger, *self.free.reductions(order, rng, members)]:
            made = passive_starts(replace(guide, D=guide.D - self.offset), order, self.scattering)
            starts += [replace(start, D=start.D + self.offset) for start in made]
        starts = [start for start in starts if start.n == order]
        return starts if self.plant.kept.discrete else [*map(self.tidy, starts)]
