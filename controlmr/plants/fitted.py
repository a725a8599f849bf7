"""The contract between a plant and the search: responses to fit, and surrogates for the starts.

Nothing in this module enters a bound. A fit may aim at an approximation of the plant, since the
model that it finds is afterwards measured by `CorePlant.error`.
"""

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
    """A plant to which any `Form` can be fitted. It declares all that a form may use.

    With G = Gk + Gs, where Gk has the poles that are kept, only Gs is fitted. An `order` passed to
    one of the methods here does not count the kept poles. The last two attributes describe Gk, and
    the others Gs.

    Attributes
    ----------
    nominal : Realization
        Gs. For a family it is that of the nominal member.
    size : float
        An estimate of the peak gain of Gs, which sets the scale of tolerances.
    poles : ndarray
        The poles that shape the response of Gs. With delays, the dominant roots.
    minimal : Realization or None
        A model of Gs that has no error, if there is one.
    physical : Realization or None
        The nominal system in the user's own states, scaled by positive factors only. The signs of
        its entries therefore keep their meaning.
    has_loose_surrogates : bool
        Whether the surrogates are only loose approximations, as they are for noisy samples. Their
        reductions are then poorer starts, so more starts are worth trying.
    drift : ndarray or None
        None unless `process` describes the plant exactly. It is then the gain K of the kept
        integrators K / s, or zero if there are none.
    movable : bool
        Whether a model may have other dead times than the plant and still have a finite error. That
        is false if any kept pole is not a single integrator.
    """

    has_loose_surrogates = False
    nominal: Realization
    size: float
    poles: Array
    minimal: Realization | None = None
    physical: Realization | None = None
    drift: Array | None = None
    movable: bool | np.bool_ = True

    @cached_property
    def _targets(self) -> dict[tuple[bytes, int], Target]:
        return {}

    @property
    def keeps_feedthrough(self) -> bool:
        """Whether every model must have the plant's D, on request or by `needs_feedthrough`."""
        return self.request.keep_feedthrough or self.needs_feedthrough

    @property
    def needs_feedthrough(self) -> bool:
        """Whether any other D gives an infinite error, as it does in the H2 norm over all omega."""
        return self.measure.p == 2 and not self.kept.discrete and self.measure.counts_infinity

    def members(self, order: int) -> list[Member]:
        """Return the members of a family that are fitted first. None is the nominal member."""
        return [None]

    def target(self, member: Member, order: int) -> Target:
        """Return the frequency response of one member, for a fit of this order. It is cached."""
        by_order = self.measure.p == 2 or self.has_loose_surrogates
        key = b"" if member is None else member.tobytes(), order if by_order else 0
        if key not in self._targets:
            self._targets[key] = self._target(member, order)
        return self._targets[key]

    @abstractmethod
    def _target(self, member: Member, order: int) -> Target:
        """Make the result of `target`: a `Target`, or for the H2 norm an `Integrand`."""

    @abstractmethod
    def surrogates(self, order: int, members: Sequence[Member]) -> list[BalancedDecomposition]:
        """Return plain systems near these members, whose balanced reductions are good starts."""

    def dc_gain(self) -> Array:
        """Return the DC gain of the response that is fitted, for the nominal member."""
        return self.target(None, 0).at(np.zeros(1))[0].real

    def process(self) -> tuple[Realization, DeadTimes]:
        """Return a stable rational system and dead times which together approximate Gs."""
        guide = self.surrogates(0, [None])[0].balanced.model
        return replace(guide, D=self.nominal.D), DeadTimes(np.zeros(guide.m), np.zeros(guide.p))
