"""The reducer for `method="auto"`: minimise the closed-loop error over the controller.

It runs the shared multistart search, from the starts that `continuation.py` finds.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

from ...pipeline.form import Models, SearchResult
from ...pipeline.multistart import multistart
from ...pipeline.reducer import NoModel
from ...pipeline.search import Search
from ...plants.plant import Proposal
from .constraints import IntegralGain
from .continuation import WEAK_COUPLING, OrderContinuation
from .form import FEW_STATES, Stabilising
from .integral import parts
from .plant import ControllerPlant
from .reducer import best_stabilising, classical, none_found, require_least

_STARTS = 5  # the number of starts among those that already stabilise
# This, divided by the number of parameters, gives further starts. A small fit is cheap, and its
# minima lie far apart.
_MORE_STARTS = 60
_REPAIRS = 3  # the number of unstable starts that are repaired
# An error above this multiple of the next higher order's shows that the loop is barely stabilised.
# Few stabilising starts then lead to a good minimum, so _MORE_REPAIRS further ones are repaired.
_STEEP = 3.0
_MORE_REPAIRS = 6
_EXACT = 1e-10  # a change of T below this is only rounding
_SLOW = 1e-2  # the integral gain is read at this fraction of the crossover
_IDLE = 0.1  # with less than this share of the integral gain, slow tracking errors grow tenfold
_ALLOWED_RISE = 1.02  # the error may rise by this factor to restore the integral gain
_ALLOWED_RISE_IF_IDLE = 1.25  # or by this one, if the gain had fallen below _IDLE


class ControllerSearch(Search):
    """The search for a controller, in which the result at one order gives starts for the next."""

    plant: ControllerPlant
    form: Stabilising

    def __init__(self, plant: ControllerPlant) -> None:
        require_least(plant)
        super().__init__(plant, Stabilising)
        self.continuation, self.cap = self.form.continuation, self.form.cap
        if self.cap and not self.cap.holds(plant.kept):
            raise ValueError(
                f"controller has undamped poles beyond fastest={self.cap.fastest:g}, or others "
                "that are kept for alpha: raise fastest"
            )

    @cached_property
    def guide(self) -> OrderContinuation:
        """The continuation without the band, whose controllers are good at all frequencies."""
        if self.measure.band is None:
            return self.continuation
        return OrderContinuation(self.plant, replace(self.measure, band=None), self.cap)

    def reduce_all(self, orders: Sequence[int]) -> list[Proposal]:
        """Fit the orders from the highest down, then refit any that a lower order beats."""
        rising = sorted(set(orders))
        found = {order: self.fit(order) for order in reversed(rising)}
        for low, high in pairwise(rising):
            if found[high].gain.value > found[low].gain.value:
                found[high] = self._at_least_as_good(found[low], high)
        return [self.certified(self.proposal(found[order])) for order in orders]

    def _at_least_as_good(self, lower: SearchResult, order: int) -> SearchResult:
        """Return a controller of `order` whose error is at most that of the `lower` one.

        It is a fit from `lower` with weak states added, or else `lower` with idle states.
        """
        continuation, rng = self.continuation, self.continuation.rng(order)
        if lower.gain.value > _EXACT:
            augmented = [
                continuation.augmented(lower.model, order, WEAK_COUPLING, rng) for _ in range(2)
            ]
            again = self._with_integral_gain(continuation, augmented, order)
            if again and again.gain.value <= lower.gain.value:
                return again
        return replace(lower, model=continuation.augmented(lower.model, order, 0.0, rng))

    def fit(self, order: int) -> SearchResult:
        """Return the best controller found at an order, or raise `NoModel`."""
        if exact := self._exact(order):
            return exact
        self._refuse_too_large(order)
        continuation, guide = self.continuation, self.guide
        starts = continuation.stabilising(guide.candidates(order), _STARTS)
        if order - self.min_order <= FEW_STATES or not starts:
            guide.fit_orders_above(order)
            count = _STARTS + _MORE_STARTS // self.form.parameters(order)
            starts = continuation.stabilising(guide.candidates(order), count, slice(_REPAIRS))
            if guide is not continuation and (unbanded := guide.quick_fit(order)):
                starts.append(unbanded)
        starts += [self.init] if self.init and self.init.n == order else []
        found = self._with_integral_gain(continuation, starts, order)
        found = found and self._with_more_repairs(found, order)
        if found is None and starts:  # a poor loop is still better than none
            without_margins = OrderContinuation(
                self.plant, self.measure, self.cap, with_margins=False
            )
            found = self._with_integral_gain(without_margins, starts, order)
        continuation.known[order] = found.model if found else None
        if found is None:
            raise none_found(self.plant, order, lambda r: guide.quick_fit(r) is not None)
        return found

    def _with_more_repairs(self, found: SearchResult, order: int) -> SearchResult:
        """Search again from more repaired starts, if the error is far above the next order's."""
        continuation, above = self.continuation, self.guide.known.get(order + 1)
        fit = above and continuation.engine().begin(above)
        if not fit or found.gain.value <= max(_STEEP * fit.error, _EXACT):
            return found
        more = slice(_REPAIRS, _REPAIRS + _MORE_REPAIRS)
        fits = continuation.screened(
            continuation.stabilising(self.guide.candidates(order), 0, more)
        )
        better = [fit.model for fit in fits if fit.model and fit.error < found.gain.value]
        again = self._with_integral_gain(continuation, better[:1], order) if better else None
        return again if again and again.gain.value < found.gain.value else found

    def _exact(self, order: int) -> SearchResult | None:
        """Return a classical reduction that leaves the loop unchanged to rounding, or None."""
        loop = self.plant.loop
        if not loop.change or (order < self.max_order and not self.measure.is_uniform):
            return None
        for K in classical(self.plant, order):
            allowed = self.cap is None or self.cap.holds(K)
            if allowed and loop.member_error(loop.first_members()[0], K).value <= _EXACT:
                found = best_stabilising(self.plant, [K])
                return found if found and found.gain.value <= _EXACT else None
        return None

    def _with_integral_gain(
        self, continuation: OrderContinuation, starts: Models, order: int
    ) -> SearchResult | None:
        """Search from the starts, and if that weakens the integrators, again with their gain held.

        The second result is preferred unless its error is markedly larger.
        """
        found, plant = self._searched(continuation, starts, order), self.plant
        if not (found and (count := plant.balancing.integrators)):
            return found
        integral = IntegralGain(plant.balancing.full, count, _SLOW * plant.loop.crossover)
        if integral.holds(found.model):
            return found
        restored = plant.kept + parts(found.model, self.min_order)[1]
        continuation = continuation.against(plant.members(order), integral)
        held = self._searched(
            continuation, continuation.stabilising([restored, found.model, *starts], 3), order
        )
        idle = integral.shares(found.model).min() < _IDLE
        allowed = _ALLOWED_RISE_IF_IDLE if idle else _ALLOWED_RISE
        return held if held and held.gain.value <= allowed * found.gain.value else found

    def _searched(
        self, continuation: OrderContinuation, starts: Models, order: int
    ) -> SearchResult | None:
        try:
            return multistart(Stabilising(self.plant, continuation, starts), order)
        except NoModel:
            return None
