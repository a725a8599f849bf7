"""What a plant supplies to the search: responses to fit, and plain surrogates for the starts."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..fitting.target import Target
from ..numerics.delay.dead_time import DeadTimes
from ..numerics.realization import Array, Realization
from .decomposition import BalancedDecomposition
from .plant import CorePlant, Member


class FittedPlant(CorePlant):
    """A model has the kept poles in its first states, and its rest is fitted to the plant's rest.

    An order that is given to a method here counts the states of that rest.

    Attributes
    ----------
    nominal : Realization
        The plant's rest; of a family, that of the nominal member.
    size : float
        About its peak gain.
    poles : ndarray
        Those that shape its response.
    minimal : Realization or None
        A model of the rest that has no error.
    physical : Realization or None
        The nominal system in the user's states, rescaled, in which signs have a meaning.
    rough : bool
        Whether the surrogates' reductions are no more than guesses, so that more starts pay.
    """

    rough = False
    nominal: Realization
    size: float
    poles: Array
    minimal: Realization | None = None
    physical: Realization | None = None
    drift: Array | None = None
    movable = True

    @cached_property
    def _targets(self) -> dict[tuple[bytes, int], Target]:
        return {}

    @property
    def keeps_feedthrough(self) -> bool:
        """Whether D is fixed: on request, or because any other gives an infinite H2 error."""
        return self.request.keep_feedthrough or self.needs_feedthrough

    @property
    def needs_feedthrough(self) -> bool:
        return self.measure.p == 2 and not self.kept.discrete and self.measure.counts_infinity

    def members(self, order: int) -> list[Member]:
        """The working set with which a fit begins, the nominal member first."""
        return [None]

    def target(self, member: Member, order: int) -> Target:
        """The response to fit."""
        by_order = self.measure.p == 2 or self.rough
        key = b"" if member is None else member.tobytes(), order * by_order
        if key not in self._targets:
            self._targets[key] = self._target(member, order)
        return self._targets[key]

    @abstractmethod
    def _target(self, member: Member, order: int) -> Target: ...

    @abstractmethod
    def surrogates(self, order: int, members: Sequence[Member]) -> list[BalancedDecomposition]:
        """Plain systems whose reductions are good starts. Nothing guaranteed rests on them."""

    def dc_gain(self) -> Array:
        """That of the response which is fitted, for the nominal member."""
        return self.target(None, 0).at(np.zeros(1))[0].real

    def process(self) -> tuple[Realization, DeadTimes]:
        """A stable, rational system and dead times round it, with about the rest's response."""
        guide = self.surrogates(0, [None])[0].balanced.model
        return replace(guide, D=self.nominal.D), DeadTimes(np.zeros(guide.m), np.zeros(guide.p))
