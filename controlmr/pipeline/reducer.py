"""What every method of reduction provides: it proposes models, and its plant certifies them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ..numerics.realization import Realization
from ..numerics.running import spread
from ..plants.plant import CorePlant, Proposal
from ..wording import Fact

Fault = Callable[[Realization], str | None]


class NoModel(ValueError):
    """No model of one order was found. A search for `tol` goes on to the next."""


class Property(NamedTuple):
    """A structure that every model must have: its exact test, and what a report then says.

    `fault` gives None, or what is wrong. It holds no system, as a report keeps it for `verify`.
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
    for fault in filter(None, (each.fault(model) for each in properties)):
        raise NoModel(f"the reduced model {fault}")


class Reducer(ABC):
    """One method, for one plant. The constructor does the work that orders share.

    Orders run from `least`, the number of poles that are kept, to `most`. `cheap` says that an
    order costs so little that a search for `tol` can try every one, and that the method itself sees
    to stability, so that a model needs no measuring unless a report is wanted.
    """

    cheap = False
    properties: tuple[Property, ...] = ()
    _notes: tuple[Fact, ...] = ()

    def __init__(self, plant: CorePlant) -> None:
        self.plant, self.request, self.measure = plant, plant.request, plant.measure
        self.least, self.most = plant.kept.n, plant.most
        self.highest_for_tol = plant.highest_for_tol

    @abstractmethod
    def propose(self, order: int) -> Proposal:
        """A model of this order, with its kept poles."""

    def reduce(self, order: int) -> Proposal:
        """A proposal with its structure tested, and its error and bound from the plant."""
        return self.certified(self.propose(order))

    def reduce_all(self, orders: Sequence[int]) -> list[Proposal]:
        """The same at several orders. Override this where one order helps the next."""
        return spread(self.reduce, orders, self.request.n_jobs)

    def noting(self, facts: Sequence[Fact]) -> Reducer:
        """Return this reducer, whose reports will now state these facts too."""
        self._notes = tuple(facts)
        return self

    def certified(self, proposal: Proposal) -> Proposal:
        if proposal.gain is None:  # the search has tested its own
            require_properties(proposal.model, self.properties)
        facts = [fact for each in self.properties for fact in each.facts]
        return self.plant.certified(
            replace(proposal, facts=(*proposal.facts, *self._notes, *facts))
        )


ReducerMaker = Callable[[Any], Reducer]
"""From a `CorePlant` to its reducer."""
