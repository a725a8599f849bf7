"""What every method of reduction provides: it proposes models, and its plant certifies them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..numerics.realization import Realization
from ..numerics.running import spread
from ..plants.plant import CorePlant, Proposal
from ..wording import Fact


class NoModel(ValueError):
    """No model of one order was found. A search for `tol` goes on to the next."""


class Property(NamedTuple):
    """A structure that every model must have: its exact test, and what a report then says.

    `fault` gives None, or what is wrong. It holds no system, as a report keeps it for `verify`.
    """

    fault: Callable[[Realization], str | None]
    facts: tuple[Fact, ...] = ()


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

    def certified(self, proposal: Proposal) -> Proposal:
        if proposal.gain is None:  # the search has tested its own
            require_properties(proposal.model, self.properties)
        facts = [fact for each in self.properties for fact in each.facts]
        return self.plant.certified(replace(proposal, facts=(*proposal.facts, *facts)))


ReducerMaker = Callable[[Any], Reducer]
"""From a `CorePlant` to its reducer."""
