"""The form of a positive model: its entries are bounded below, and its starts are positive."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...fitting.entries import FULL_ORDER, Entries
from ...fitting.parametrisation import Parametrisation
from ...numerics.poles.split import decay
from ...numerics.realization import Realization
from ...numerics.statespace.scaling import equilibrated
from ...pipeline.form import Form, Models, Searcher, SearchResult, with_delays
from ...pipeline.reducer import Property
from ...plants.fitted import FittedPlant
from ...plants.plant import Member
from ...wording import Tested
from ..balanced.starts import balanced_starts
from ..delay.parametrisation import DelayedEntries
from .starts import lumped_starts, network_starts, with_duplicated_states, with_idle_state_reused
from .structure import clipped, first_negative


def _sign_fault(model: Realization) -> str | None:
    entry = first_negative(model, exact=True)
    return entry and f"is not positive: {entry}"


POSITIVE = Property(_sign_fault, (Tested.POSITIVE(),))


class Positive(Form):
    """Stable positive models, with the same state delays as the plant.

    Some starts are made by merging the states of a positive realisation, `source`. By default that
    is the plant in the user's own states. For a large sparse system the caller passes a coarse one.
    Samples have none, and get only the starts that are networks of first-order lags.
    """

    highest_for_tol = 30
    structure = (POSITIVE,)

    def __init__(self, plant: FittedPlant, source: Realization | None = None) -> None:
        super().__init__(plant)
        self.source = source or (plant.physical and clipped(plant.physical))
        self._is_coarse = source is not None  # its lumps are further from a good model
        self.delays = plant.nominal.delays
        if self.source:  # a positive realisation can need more than the minimal order
            self.max_order = self.source.n

    def exact(self) -> Realization | None:
        """Return the positive realisation itself, if it is the plant's own and has no error."""
        physical, is_exact = self.plant.physical, self.plant.minimal is not None
        return self.source if is_exact and physical and physical.n == self.max_order else None

    def parametrisation(self) -> Callable[[Realization], Parametrisation]:
        plant = self.plant
        margin = 1e-3 * np.abs(decay(plant.poles, plant.kept.discrete)).min(initial=np.inf)
        return partial(_parametrised, plant.nominal, plant.keeps_feedthrough, margin)

    def best(self, search: Searcher, order: int, guides: Models) -> SearchResult:
        """Above `FULL_ORDER`, also start from the best model of that order, with copied states."""
        if order > FULL_ORDER:  # the fit is weaker here, and must not fall behind a lower order
            guides = [*guides, with_duplicated_states(search(self, FULL_ORDER, ()).model, order)]
        return search(self, order, guides)

    def starts(
        self, order: int, rng: np.random.Generator, members: Sequence[Member], guides: Models
    ) -> list[Realization]:
        count = _start_count(order) * (2 if self._is_coarse and self.is_quick(order) else 1)
        starts = []
        if self.source:
            starts += lumped_starts(_with_prompt_inputs(self.source), order, rng, count)
        surrogate = self.plant.surrogates(order, members)[0]
        for guide in balanced_starts(surrogate.limited, order, rng)[:1]:
            starts += network_starts(guide, rng, count // 2 if self.delays else count)
        return [self.tidy(with_delays(start, self.delays)) for start in [*starts, *guides]]

    def variations(self, model: Realization, rng: np.random.Generator) -> list[Realization]:
        """Return copies of the model in which a state of little effect is moved elsewhere."""
        count = _start_count(model.n) * (2 if self._is_coarse else 1)
        return with_idle_state_reused(_with_prompt_inputs(model), rng, count)

    def tidy(self, model: Realization) -> Realization:
        """Also set to 0 the entries that rounding has made negative."""
        return clipped(super().tidy(model))


def _start_count(order: int) -> int:
    """Return how many starts of each random kind are affordable at this order."""
    return 4 if order <= 6 else 2 if order <= 12 else 1


def _with_prompt_inputs(model: Realization) -> Realization:
    """Return the model with the delays of its inputs set to 0. Its steady state is the same."""
    return replace(model, B=model.B + sum(model.Bd), D=model.D + sum(model.Dd), Bd=(), Dd=())


def _parametrised(plant: Realization, keep: bool, margin: float, start: Realization) -> Entries:
    """Return the positive models near a start. `keep` says whether D is fixed."""
    delayed = start.delays and (start.n or plant.delays_inputs)
    kind = partial(DelayedEntries, plant=plant) if delayed else Entries
    return kind(equilibrated(start), keep_feedthrough=keep, positive=True, margin=margin)
