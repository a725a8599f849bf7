"""Balanced truncation of a delay system by generalized Gramians.

`gramians.py` states the error bound. This module connects it to the pipeline.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import control
import numpy as np

from ...analysis import delay
from ...analysis.gain import Gain
from ...fitting.request import Request
from ...lmi.certificate import NoSolution, Proof
from ...lmi.krasovskii import conditions
from ...numerics.realization import Realization, pack
from ...numerics.statespace.perturbed import Perturbed
from ...pipeline.reducer import Reducer
from ...plants.plain import PlainPlant
from ...plants.plant import CorePlant, Member, Proposal
from ...systems.conversion.convert import realize, require_undelayed_inputs
from ..balanced.balancer import Balancer
from ..by_lmi.paper import beyond, require_printed
from .gramians import DelayBalance, balance_stable

# The bound rests on these constants.
# `verify` accepts a model as the truncation if its entries agree to this relative tolerance, since
# two computations of one truncation differ by rounding.
_SAME = 1e-10


def require_yoo(sys: control.StateSpace, request: Request) -> None:
    """With method="paper", refuse a system outside the paper's class (1)."""
    if request.method != "paper":
        return
    if not getattr(sys, "delays", ()):
        raise beyond("Yoo", "a system without delay", "truncate")
    lacking = ("discrete time", "several delays", "a delayed output term")
    require_printed(sys, request, "Yoo", *lacking, instead="truncate")


def require_truncation(request: Request) -> None:
    """Raise ValueError for an option that balancing by generalized Gramians does not support."""
    given = {"alpha": request.alpha is not None, "band": request.measure.band is not None}
    given["a weight"] = request.measure.is_weighted
    given[f"method={request.method!r}"] = request.method not in ("truncate", "paper")
    if name := next((name for name in given if given[name]), None):
        raise ValueError(
            f'a delay system is balanced only with method="truncate", and without {name}: use '
            "hinf_reduce, or pass sys.pade(n)"
        )


class BalancedDelayPlant(CorePlant):
    """A stable delay system with its generalized Gramians, which bound each truncation's error."""

    def __init__(
        self, sys: control.StateSpace, request: Request, gramians: DelayBalance | None = None
    ) -> None:
        require_truncation(request)
        if gramians is None and request.solved is not None:
            require_undelayed_inputs(sys, "balred")
            gramians = DelayBalance(realize(sys), sys.delay_rate, request.solved)
        self.gramians = gramians or balance_stable(realize(sys), sys.delay_rate)
        super().__init__(sys, request)
        self.hsv, self.max_order = self.gramians.balanced.hsv, self.gramians.balanced.model.n

    def error(self, model: Realization, members: Sequence[Member] = ()) -> Gain | None:
        """Return the error at the given delays, or None if the model is unstable."""
        return delay.peak_gain(realize(self.sys) - model) if delay.is_stable(model) else None

    def with_proof(self, gain: Gain, model: Realization, proof: Proof, level: float) -> Gain:
        """Return `gain` with the LMI's bound, which holds for every length of the delays."""
        facts = conditions(Perturbed.exact(realize(self.sys)), self.sys.delay_rate, model.n > 0)
        return replace(gain, bound=level, facts=facts, certificate=proof)

    def proved_level(self, model: Realization, proof: Proof) -> float:
        """Return the bound for `verify`, after checking that `model` is the truncation.

        For `verify` this plant was built with the matrices of the report's proof as its Gramians,
        so `proof` is not read again here.
        """
        try:
            truncation = self.gramians.balanced.truncate(model.n)
            level = self.gramians.proof(model.n).level
        except (NoSolution, AttributeError, np.linalg.LinAlgError):
            raise ValueError("the certificate does not hold for the original") from None
        if not is_alike(realize(self.system(truncation)), model):
            raise ValueError("the reduced model is not the truncation of the original")
        return level


class DelayBalancer(Reducer):
    """The reducer that truncates a balanced delay system: Yoo's equation (10)."""

    cheap = True
    plant: BalancedDelayPlant

    def propose(self, order: int) -> Proposal:
        gramians = self.plant.gramians
        balanced = gramians.balanced
        if not delay.is_stable(model := balanced.truncate(order)):
            raise ValueError(
                f"rounding made the truncation to order {order} unstable: choose another order"
            )
        return Proposal(
            model,
            proof=gramians.proof(order),
            converged=gramians.converged,
            projection=(balanced.left[:order], balanced.right[:, :order]),
        )


def balancer_for(plant: CorePlant) -> Reducer:
    """Return the balancing reducer for a plain plant or a delay plant."""
    return Balancer(plant) if isinstance(plant, PlainPlant) else DelayBalancer(plant)


def is_alike(first: Realization, second: Realization) -> bool:
    """Return whether two systems have the same delays and, to rounding, the same matrices.

    Each entry is compared with the largest of its row or of its column, whichever is smaller.
    """
    K, other = pack(first), pack(second)
    sizes = np.minimum(np.abs(K).max(axis=1, keepdims=True), np.abs(K).max(axis=0))
    same_shape = (first.delays, K.shape) == (second.delays, other.shape)
    return same_shape and bool((np.abs(other - K) <= _SAME * sizes).all())
