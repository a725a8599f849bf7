"""The contract of a reduction method: it proposes models, and its plant measures them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ..numerics.realization import Realization
from ..numerics.running import parallel_map
from ..plants.plant import CorePlant, Proposal
from ..wording import Fact

Fault = Callable[[Realization], str | None]


class NoModel(ValueError):
    """No model of one order was found. A search for `tol` then tries the next order."""


class Property(NamedTuple):
    """A structure that every model must have, such as positivity, with its exact test.

    Attributes
    ----------
    fault : callable
        Returns None if a model has the structure. Otherwise it returns a phrase that completes "the
        reduced model ...", such as "is not passive". A report keeps this function for `verify`, so
        it should hold no reference to a large system.
    facts : tuple of Fact
        What the report says about a model that passes.
    exempts_kept_poles : bool
        For the `structure` of a `Form`: test only the fitted part of a model. By default the test
        is applied to the whole model, with the plant's unstable and marginal poles.
    """

    fault: Fault
    facts: tuple[Fact, ...] = ()
    exempts_kept_poles: bool = False

    def after_kept_poles(self, count: int) -> Property:
        """Return the test of a whole model, whose first `count` states hold the kept poles."""
        if not self.exempts_kept_poles:
            return self
        return Property(partial(_fault_after, self.fault, count), self.facts)


def _fault_after(fault: Fault, count: int, model: Realization) -> str | None:
    return fault(model.take(slice(count, None)))


def require_properties(model: Realization, properties: Sequence[Property]) -> None:
    """Raise `NoModel` if the model lacks one of the properties."""
    for each in properties:
        if fault := each.fault(model):
            raise NoModel(f"the reduced model {fault}")


class Reducer(ABC):
    """One reduction method, applied to one plant.

    The constructor does the work that all orders share. A subclass implements `propose`.

    Attributes
    ----------
    min_order, max_order : int
        The lowest order, which is the number of kept poles, and the highest useful one.
    highest_for_tol : int
        The order at which a search for `tol` gives up.
    cheap : bool
        True if the method itself takes care of stability, and each further order costs next to
        nothing, as in balanced truncation. A search for `tol` then tries every order, and a model
        is measured only if a report is wanted.
    properties : tuple of Property
        The structure that every model is tested for.
    """

    cheap = False
    properties: tuple[Property, ...] = ()
    _notes: tuple[Fact, ...] = ()

    def __init__(self, plant: CorePlant) -> None:
        self.plant, self.request, self.measure = plant, plant.request, plant.measure
        self.min_order, self.max_order = plant.kept.n, plant.max_order
        self.highest_for_tol = plant.highest_for_tol

    @abstractmethod
    def propose(self, order: int) -> Proposal:
        """Return a model of this order, which counts the kept poles, or raise `NoModel`."""

    def reduce(self, order: int) -> Proposal:
        """Return a proposal whose structure has been tested, with its error and bound."""
        return self.certified(self.propose(order))

    def reduce_all(self, orders: Sequence[int]) -> list[Proposal]:
        """Call `reduce` for each order. Override this if one order can help with the next."""
        return parallel_map(self.reduce, orders, self.request.n_jobs)

    def noting(self, facts: Sequence[Fact]) -> Reducer:
        """Return this reducer, whose reports will now state these facts too."""
        self._notes = tuple(facts)
        return self

    def certified(self, proposal: Proposal) -> Proposal:
        """Test the structure of a proposal, and have the plant measure and bound its error."""
        if proposal.gain is None:  # the search has tested its own
            require_properties(proposal.model, self.properties)
        facts = [fact for each in self.properties for fact in each.facts]
        return self.plant.certified(
            replace(proposal, facts=(*proposal.facts, *self._notes, *facts))
        )


ReducerMaker = Callable[[Any], Reducer]
"""From a `CorePlant` to its reducer."""
