"""Check that the LMIs of Trofino and Coutinho apply, and make their plant and reducer."""

from __future__ import annotations

from dataclasses import replace

import control
import numpy as np

from ...fitting.request import Request
from ...pipeline.reducer import Reducer
from ...plants.fitted import FittedPlant
from ...plants.plain import PlainPlant
from ...plants.polytopic import PolytopicPlant
from ...systems.delay import DelayedSystem
from ...systems.polytopic import PolytopicStateSpace, realize_polytope
from ..by_lmi.paper import beyond, require_printed
from .lmi import TrofinoReducer, require_small
from .options import PolytopeOptions

_AUTHORS = "Trofino and Coutinho"


def by_lmi(request: Request, options: PolytopeOptions) -> bool:
    """Return whether the call needs the LMIs, as opposed to the direct fit."""
    return request.method != "auto" or options.time_varying or options.parametric


def trofino_plant(
    sys: control.StateSpace, request: Request, options: PolytopeOptions
) -> FittedPlant:
    """Return the plant for these LMIs, or raise ValueError for what they do not cover.

    A plain system counts as a polytope with one vertex.
    """
    if isinstance(sys, DelayedSystem):
        raise ValueError(
            f"the LMIs of {_AUTHORS} are those of a polytope, and sys has a delay or "
            'norm-bounded uncertainty: use method="auto"'
        )
    polytope, p = realize_polytope(sys), request.measure.p
    if request.method == "paper":
        require_printed(sys, request, _AUTHORS, "discrete time", "alpha", "match_dc", "init")
    require_small(len(polytope), polytope.n, sys.shape)
    remedy = 'use method="auto" without time_varying and parametric'
    if not request.measure.is_uniform:
        raise ValueError(f"these LMIs cover all frequencies and take no band or weight: {remedy}")
    if request.match_dc and (request.keep_feedthrough or (p == 2 and not polytope.discrete)):
        raise ValueError(f"these LMIs can keep match_dc only with a free feedthrough: {remedy}")
    if isinstance(sys, PolytopicStateSpace):
        return PolytopicPlant(sys, request, options.parametric)
    return PlainPlant(sys, request)


def trofino_reducer(plant: FittedPlant, options: PolytopeOptions) -> Reducer:
    """Return the reducer, for either norm. With method="paper", T0 is I unless it is given."""
    if plant.request.method == "paper":
        if plant.kept.n or len(plant.hidden):
            raise beyond(_AUTHORS, "poles that are unstable or marginal")
        if options.T0 is None:
            options = replace(options, T0=np.eye(plant.sys.nstates))
    if options.T0 is not None and (plant.kept.n or len(plant.hidden)):
        raise ValueError(
            "T0 is in the states of sys, which change when poles are kept or left out: leave it out"
        )
    return TrofinoReducer(plant, options)
