"""The classical method, balancing in the closed loop; and the refusals of both methods."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...numerics.realization import Realization
from ...pipeline.form import Fitted, Models
from ...pipeline.multistart import remedies
from ...pipeline.reducer import NoModel, Reducer
from ...plants.plant import Proposal
from .plant import ControllerPlant


class BalancedController(Reducer):
    """The best of truncation and residualisation that keeps the loop stable."""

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
    return [plant.loop.controller] if order == plant.most else plant.balancing.classical(order)


def best_stabilising(plant: ControllerPlant, controllers: Models) -> Fitted | None:
    """The one with the least error, with its bound; None if none keeps the loop stable."""
    measured = [(gain, K) for K in controllers if (gain := plant.error(K))]
    for gain, K in sorted(measured, key=lambda pair: pair[0].value):
        if np.isfinite(gain.value) and np.isfinite((gain := plant.bounded(gain, K, None)).value):
            return Fitted(K, gain)
    return None


def require_least(plant: ControllerPlant) -> None:
    orders, least = plant.request.orders, plant.kept.n
    if orders and min(orders) < least:
        raise ValueError(
            f"orders has {min(orders)}, but controller has {least} integrating or undamped poles, "
            f"or poles beyond alpha, which are kept: the least order is {least}"
        )


def none_found(plant: ControllerPlant, order: int, works: Callable[[int], bool]) -> NoModel:
    """The refusal of an order. It looks for one that `works`, unless `tol` is doing so."""
    request, balanced = plant.request, plant.request.method == "balanced"
    tried = "balancing gave no controller" if balanced else "no controller was found"
    text = f"{tried} of order {order} that stabilises the loop"
    if request.orders is None:
        return NoModel(text)
    lowest = next(filter(works, range(order + 1, plant.most + 1)), None)
    higher = f"the lowest order that worked is {lowest}" if lowest else "no higher order worked"
    advice = [higher, *remedies(request), *['use method="auto"'] * balanced]
    return NoModel(f"{text}: {', or '.join(advice)}")
