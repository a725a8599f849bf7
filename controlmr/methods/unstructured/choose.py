"""Choose the plant and the reducer for a call of `hinf_reduce` or `h2_reduce`."""

from __future__ import annotations

from functools import partial
from typing import Any

import control

from ...fitting.request import Request
from ...numerics.words import a_class
from ...pipeline.arguments import highest_order, parse
from ...pipeline.driver import run
from ...pipeline.options import flag
from ...pipeline.reducer import Reducer
from ...pipeline.search import Search
from ...plants.choose import core_plant, plant_for
from ...plants.dead_time.process import ProcessPlant, is_process
from ...plants.delay import DelayPlant
from ...plants.fitted import FittedPlant
from ...plants.polytopic import PolytopicPlant
from ...plants.samples.plant import SampledPlant
from ...systems.delay import DelayStateSpace
from ...systems.frequency_data import is_sampled
from ...systems.polytopic import PolytopicStateSpace
from ..by_lmi.lmi_reducer import lmi_plant
from ..by_lmi.paper import is_paper
from ..dead_time.form import WithDeadTime
from ..delay.form import WithDelays
from ..delay.lmi import XuReducer
from ..delay.paper import XuPaper, require_xu
from ..delay.varying import VaryingDelaySearch
from ..polytopic.choose import by_lmi, trofino_plant, trofino_reducer
from ..polytopic.options import PolytopeOptions
from ..stable.form import Stable


def run_unstructured(
    sys: Any,
    orders: Any,
    method: Any,
    options: dict[str, Any],
    for_polytope: dict[str, Any],
    dead_time: Any,
    keep_delay: Any = True,
) -> Any:
    """Check the arguments of either function, carry out the call, and return its result.

    Parameters
    ----------
    sys, orders, method
        As the user passed them.
    options : dict
        The shared options for `parse`, with ``p=2`` for the H2 norm.
    for_polytope : dict
        The options `T0`, `parametric` and `time_varying`.
    dead_time, keep_delay
        The options of those names, not yet checked.
    """
    keep_delay, dead_time = flag(keep_delay, "keep_delay"), flag(dead_time, "dead_time")
    highest = highest_order(sys) if dead_time or not keep_delay else None
    options |= {"highest": highest, "tol_is_level": is_paper(method)}
    sys, request = parse(sys, orders, method, ("auto", "lmi", "paper"), **options)
    polytope = PolytopeOptions.of(sys, request, **for_polytope)
    if dead_time:
        _require_fittable(sys, request, polytope)
    core = partial(_plant, dead_time=dead_time, polytope=polytope)
    make_plant = partial(plant_for, core=core, keep_delay=keep_delay and not dead_time)
    make = partial(_reducer, keep_delay=keep_delay, dead_time=dead_time, polytope=polytope)
    return run(make_plant, make, sys, request)


def _require_fittable(sys: Any, request: Request, polytope: PolytopeOptions) -> None:
    """Refuse the options and systems with which a dead time cannot be fitted."""
    if by_lmi(request, polytope):
        raise ValueError(
            "LMIs are linear in a model's matrices, and so cannot fit a dead time: use "
            'method="auto", without time_varying and parametric'
        )
    if getattr(sys, "delay_rate", 0.0):
        raise ValueError(
            "dead_time=True fits constant dead times, and the delays of sys vary: build it with "
            "delay_rate=0, or leave out dead_time"
        )


def _plant(
    sys: control.StateSpace, request: Request, dead_time: bool, polytope: PolytopeOptions
) -> FittedPlant:
    """Return the innermost plant for a dense system or samples."""
    is_polytope, is_h2 = isinstance(sys, PolytopicStateSpace), request.measure.p == 2
    if by_lmi(request, polytope):
        if is_polytope or is_h2:
            return trofino_plant(sys, request, polytope)
        if polytope.T0 is not None:
            raise ValueError(
                f"T0 is for a PolytopicStateSpace, and sys is {a_class(sys)}: leave it out, or "
                "for a plain system pass PolytopicStateSpace([sys])"
            )
        require_xu(sys, request)
        return lmi_plant(sys, request)
    if is_sampled(sys):
        return SampledPlant(sys, request, dead_time)
    if dead_time and is_polytope:
        return PolytopicPlant(sys, request, dead_time=True)
    if (dead_time or (isinstance(sys, DelayStateSpace) and not is_h2)) and is_process(sys):
        return ProcessPlant(sys, request)
    return core_plant(sys, request)


def _reducer(
    plant: FittedPlant, keep_delay: bool, dead_time: bool, polytope: PolytopeOptions
) -> Reducer:
    """Return an LMI method if the options call for one, and otherwise a search with its form."""
    if by_lmi(plant.request, polytope):
        if isinstance(plant, PolytopicPlant) or plant.measure.p == 2:
            return trofino_reducer(plant, polytope)
        return (XuPaper if plant.request.method == "paper" else XuReducer)(plant, keep_delay)
    if dead_time or isinstance(plant, ProcessPlant):
        return Search(plant, partial(WithDeadTime, fitted=dead_time, keep_delay=keep_delay))
    if not isinstance(plant, DelayPlant):
        return Search(plant, Stable)
    form = WithDelays if plant.nominal.delays and keep_delay else Stable
    return (VaryingDelaySearch if plant.rate else Search)(plant, form)
