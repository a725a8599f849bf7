"""Checks that the passive and the negative-imaginary functions share."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ...fitting.request import Request
from ...numerics.realization import Realization
from ...numerics.words import a_class, channels
from ...plants.fitted import FittedPlant
from ...plants.plain import PlainPlant
from ...systems.conversion.convert import is_uncertain, realize
from ...systems.operators import StructuredStateSpace

_OTHERWISE = "or reduce it with hinf_reduce"


def require_plain(sys: Any, topic: str) -> None:
    """Refuse a system with delays or uncertainty, which a test of `topic` would ignore."""
    if isinstance(sys, StructuredStateSpace):
        remedy = "sys.nominal" if is_uncertain(sys) else "sys.pade(n)"
        raise TypeError(
            f"sys is {a_class(sys)}, and the {topic} functions take only plain systems: "
            f"pass {remedy}, {_OTHERWISE}"
        )


def require_square(sys: Any, reason: str, pairs: str) -> None:
    """Refuse a system that is not square.

    `reason` says why it must be, and `pairs` names the signals that the user should select.
    """
    if sys.ninputs != sys.noutputs:
        raise ValueError(
            f"sys has {channels(*sys.shape)}, and {reason}: select the {pairs}, {_OTHERWISE}"
        )


def tested_model(plant: FittedPlant) -> Realization:
    """Return the plain system whose structure is tested on behalf of a plant.

    That is the system itself, the nominal member of a family, or a rational approximation of a
    delay system.
    """
    if isinstance(plant, PlainPlant):
        return realize(plant.sys)
    if plant.physical is None or plant.nominal.delays:
        return replace(plant.surrogates(0, [None])[0].balanced.model, D=plant.nominal.D)
    return plant.physical


def unkept_feedthrough(request: Request, lacks: str, kind: str) -> ValueError:
    """Return the error for a D that must be kept, although no model of this `kind` can have it.

    `lacks` is the property that D does not have, such as "symmetric".
    """
    option = "keep_feedthrough" if request.keep_feedthrough else "norm=2"
    return ValueError(f"sys.D is not {lacks}, so no {kind} model keeps it: drop {option}")
