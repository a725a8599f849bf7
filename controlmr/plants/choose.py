"""Choose the kind of plant from the class of the user's system."""

from __future__ import annotations

from functools import partial
from typing import Any

from control import FrequencyResponseData

from ..fitting.request import Request
from ..systems.delay import DelayedSystem
from ..systems.equations.sparse import SparseSystem
from ..systems.polytopic import PolytopicStateSpace
from .dead_time.factoring import commutes, factored
from .dead_time.kept import DeadTimePlant
from .delay import DelayPlant
from .fitted import FittedPlant
from .plain import PlainPlant
from .plant import Plant, PlantMaker
from .polytopic import PolytopicPlant
from .samples.plant import SampledPlant
from .sparse.plant import SparsePlant


def core_plant(sys: Any, request: Request) -> FittedPlant:
    """Return the plant of a dense system or of samples. Any dead time is left in the system."""
    if isinstance(sys, FrequencyResponseData):
        return SampledPlant(sys, request)
    if isinstance(sys, PolytopicStateSpace):
        return PolytopicPlant(sys, request)
    return (DelayPlant if isinstance(sys, DelayedSystem) else PlainPlant)(sys, request)


def plant_for(
    sys: Any,
    request: Request,
    core: PlantMaker = core_plant,
    keep_delay: bool = True,
    side: str | None = None,
) -> Plant:
    """Return the plant of any system, wrapped in a first stage or in dead times if necessary.

    Parameters
    ----------
    sys : system
        The result of `arguments.checked_system`.
    request : Request
        The options of the call.
    core : callable
        Makes the innermost plant, from a dense system or samples and the request.
    keep_delay : bool
        Whether the model keeps the dead times of `sys`. If the error does not depend on them, they
        are then taken off before the reduction and put back after it.
    side : {"right", "left"}, optional
        Given if the error is that of the coprime factors on this side, which restricts the dead
        times that can be taken off.
    """
    if isinstance(sys, SparseSystem):
        inner = partial(plant_for, core=core, keep_delay=keep_delay, side=side)
        return SparsePlant(sys, request, inner)
    found = factored(sys, side) if keep_delay else None
    if found and commutes(request.measure, found.times):
        return DeadTimePlant(sys, request, core, found)
    return core(sys, request)
