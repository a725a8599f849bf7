"""The form of a passive model: port-Hamiltonian, where the best stable model is not passive."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...fitting.constraints import Constraint
from ...fitting.parametrisation import Parametrisation
from ...numerics.poles.split import split_poles
from ...numerics.realization import Array, Realization
from ...pipeline.form import Fitted, Form, Models, Searcher
from ...pipeline.reducer import NoModel, Property
from ...plants.fitted import FittedPlant
from ...plants.plant import Member
from ...plants.samples.findings import activity
from ...plants.samples.plant import SampledPlant
from ...wording import Fact, Tested
from ..frequency_inequality import corners_of
from ..stable.form import Stable
from .parametrisation import Dissipation, PortHamiltonian
from .starts import passive_starts
from .structure import PassivityTest

_SPARE_STATES = 10  # beyond twice the order: such a truncation is passive but for a tiny error


def _passivity_fault(scattering: bool, model: Realization) -> str | None:
    return None if PassivityTest(model, scattering).holds else "is not passive"


class Passive(Form):
    """`offset` is the feedthrough that makes up for a discrete system's poles on the circle.

    The damped poles that `alpha` keeps need not be passive by themselves. So with any of those the
    model is an ordinary one, and passivity is a constraint on the whole.
    """

    def __init__(self, plant: FittedPlant, scattering: bool, offset: Array) -> None:
        super().__init__(plant)
        self.scattering, self.offset, self.free = scattering, offset, Stable(plant)
        self.damped = split_poles(plant.kept)[1]
        tested = Tested.PASSIVE(scattering=scattering)
        self.structure = (Property(partial(_passivity_fault, scattering), (tested,)),)

    def exact(self) -> Realization | None:
        return self.free.exact()

    def best(self, search: Searcher, order: int, guides: Models) -> Fitted:
        """The fit without the structure comes first. Where it is passive, nothing beats it."""
        with suppress(NoModel):
            found = search(self.free, order, guides)
            if not self.structure[0].fault(self.whole(found.model)):
                return found
            guides = [found.model, *guides]
        if self.plant.rough and self.is_large(order):
            return search(_Enforced(self.plant, self.scattering, self.offset), order, guides)
        return search(self, order, guides)

    def facts(self, model: Realization) -> list[Fact]:
        plant = self.plant
        if isinstance(plant, SampledPlant) and not plant.is_scattering:  # or it says so itself
            return activity(plant.omega, plant.all_values, self.scattering)
        return []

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
        return [*super().constraints(), *[self.dissipation] * bool(self.damped.n)]

    @property
    def dissipation(self) -> Constraint:
        fixed = replace(self.damped, D=-self.offset)
        return Dissipation(fixed, corners_of(self.plant, ()), self.scattering)

    def starts(
        self, order: int, rng: np.random.Generator, members: Sequence[Member], guides: Models
    ) -> list[Realization]:
        if self.damped.n:
            return self.free.starts(order, rng, members, guides)
        balanced, starts = self.plant.surrogates(order, members)[0].balanced, []
        larger = balanced.truncate(2 * order + _SPARE_STATES)
        for guide in [*guides, larger, *self.free.reductions(order, rng, members)]:
            made = passive_starts(replace(guide, D=guide.D - self.offset), order, self.scattering)
            starts += [replace(start, D=start.D + self.offset) for start in made]
        starts = [start for start in starts if start.n == order]
        return starts if self.plant.kept.discrete else [*map(self.tidy, starts)]


class _Enforced(Passive):
    """Passivity enforcement: an ordinary model, moved until a constraint holds at all frequencies.

    It serves large fits to samples, where the dense A of a port-Hamiltonian model takes minutes.
    """

    def parametrisation(self) -> Callable[[Realization], Parametrisation]:
        return self.free.parametrisation()

    def constraints(self) -> list[Constraint]:
        return [*self.free.constraints(), self.dissipation]

    def starts(
        self, order: int, rng: np.random.Generator, members: Sequence[Member], guides: Models
    ) -> list[Realization]:
        lossy = [
            start for guide in guides for start in passive_starts(guide, order, self.scattering)
        ]
        return [self.tidy(start) for start in [*guides, *lossy] if start.n == order]
