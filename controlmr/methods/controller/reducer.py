"""The reducer for `method="balanced"`, and the error messages that both methods share."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...numerics.realization import Realization
from ...pipeline.form import Models, SearchResult
from ...pipeline.multistart import remedies
from ...pipeline.reducer import NoModel, Reducer
from ...plants.plant import Proposal
from .plant import ControllerPlant


class BalancedController(Reducer):
    """The reducer that returns the best stabilising truncation or residualisation."""

    cheap = True
    plant: ControllerPlant

    def __init__(self, plant: ControllerPlant) -> None:
        require_least(plant)
        super().__init__(plant)

    def propose(self, order: int) -> Proposal:
        plant = self.plant
        if found := best_stabilising(plant, classical(plant, order)):
            return Proposal(found.model, found.gain)

        def works(order: int) -> bool:
            return any(plant.loop.stability(K)[1] is None for K in classical(plant, order))

        raise none_found(plant, order, works)


def classical(plant: ControllerPlant, order: int) -> list[Realization]:
    """Return the truncations and residualisations of an order, or at full order the controller."""
    return [plant.loop.controller] if order == plant.max_order else plant.balancing.classical(order)


def best_stabilising(plant: ControllerPlant, controllers: Models) -> SearchResult | None:
    """Return the controller of least error with its bound, or None if none stabilises the loop."""
    measured = [(gain, K) for K in controllers if (gain := plant.error(K))]
    for gain, K in sorted(measured, key=lambda pair: pair[0].value):
        if np.isfinite(gain.value) and np.isfinite((gain := plant.bounded(gain, K, None)).value):
            return SearchResult(K, gain)
    return None


def require_least(plant: ControllerPlant) -> None:
    """Raise ValueError if a requested order is below the number of kept poles."""
    orders, least = plant.request.orders, plant.kept.n
    if orders and min(orders) < least:
        raise ValueError(
            f"orders has {min(orders)}, but controller has {least} integrating or undamped poles, "
            f"or poles beyond alpha, which are kept: the least order is {least}"
        )


def none_found(plant: ControllerPlant, order: int, works: Callable[[int], bool]) -> NoModel:
    """Return the exception for an order at which no stabilising controller was found.

    It names the lowest higher order that `works`, unless a search for `tol` will try those anyway.
    """
    request, balanced = plant.request, plant.request.method == "balanced"
    tried = "balancing gave no controller" if balanced else "no controller was found"
    text = f"{tried} of order {order} that stabilises the loop"
    if request.orders is None:
        return NoModel(text)
    lowest = next(filter(works, range(order + 1, plant.max_order + 1)), None)
    higher = f"the lowest order that worked is {lowest}" if lowest else "no higher order worked"
    advice = [higher, *remedies(request)]
    if balanced:
        advice.append('use method="auto"')
    return NoModel(f"{text}: {', or '.join(advice)}")
