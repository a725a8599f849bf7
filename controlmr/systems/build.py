"""Turn matrices back into a system, of the simplest class that can hold them."""

from __future__ import annotations

from typing import Any

import control

from ..numerics.realization import Realization
from ..numerics.statespace.perturbed import Perturbed
from .conversion.convert import plain_system, signals
from .delay import DelayedSystem


def build(model: Realization, like: Any, **keywords: Any) -> control.StateSpace:
    """Return a realisation as a system, with the dt, signal names and delay rate of `like`.

    If it has the delays of `like`, they are marked as the same delays, and not merely as equal
    ones. That matters in the difference of the two systems when the delays vary in time.
    """
    if not (model.delays and (model.n or model.delays_inputs)):
        return plain_system(model, like, **keywords)
    rate = keywords.pop("delay_rate", getattr(like, "delay_rate", 0.0))
    system = DelayedSystem._holding(Perturbed.exact(model), rate, **signals(like) | keywords)
    if isinstance(like, DelayedSystem) and like.delays == system.delays:
        system._identities = like._identities
    return system
