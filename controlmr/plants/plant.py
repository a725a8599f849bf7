"""What every plant supplies. A method only proposes a model: its figures come from here."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import control
import numpy as np

from ..analysis.gain import Gain
from ..fitting.measure import Measure
from ..fitting.request import Request
from ..lmi.certificate import Proof
from ..numerics.realization import Array, Realization
from ..report.internals import internals
from ..report.report import Certifier, Report, new_report
from ..systems.build import build
from ..systems.convert import realize, sample_time
from ..wording import Fact, Facts, Finding, FloorClass, Slack, Tested

Member = Array | None
"""One system of a family: F, or the weights of the vertices. None is the nominal one."""

HIGHEST_RATIONAL = 100
"""The order up to which a model without the plant's delays may have more states than the plant."""

_LOOSE = 1.1  # a bound this many times the error calls for an explanation
_ROUNDING = 1e-9  # relative: what forming a bound in floating point may have lost


@dataclass(frozen=True, eq=False)
class Proposal:
    """A model of a `CorePlant`, with its kept poles, and how the method came by it.

    `proof` is a bound of the method's own. `gain` is the plant's verdict, once there is one.
    """

    model: Any
    gain: Gain | None = None
    proof: Proof | None = None
    history: tuple[float, ...] = ()
    converged: bool = True
    facts: tuple[Fact, ...] = ()
    projection: tuple[Array, Array] | None = None
    hsv: Array | None = None


class Plant(ABC):
    """The user's system, made ready for one request. The constructor does what orders share.

    Methods work on its `core`, and the plant turns their models into the user's, with a report.
    `follows` says that the error is the distance between the two models' responses.
    """

    follows = True
    inner: Plant

    def __init__(self, sys: Any, request: Request) -> None:
        self.sys, self.request, self.measure = sys, request, request.measure

    @property
    def core(self) -> CorePlant:
        return self.inner.core

    @abstractmethod
    def system(self, model: Any) -> control.StateSpace:
        """What the user gets for a model of the core."""

    def floor(self, order: int) -> float | None:
        """An error that no model of this order can beat."""
        return self.inner.floor(order)

    def out_of_reach(self, tol: float) -> float | None:
        """The least bound of any order, if that is quickly known to be above `tol`."""
        return self.inner.out_of_reach(tol)

    @property
    def needs_report(self) -> bool:
        """Whether a model must be measured even if nobody asks, since it may call for a warning."""
        return False

    @abstractmethod
    def report(self, proposal: Proposal, certifier: Certifier) -> Report:
        """The report on a proposal that the core has certified."""

    @abstractmethod
    def recheck(self, report: Report) -> Gain:
        """The error of a report's model, with the bound that holds without an SDP solver."""

    def proved_floor(self, report: Report) -> float:
        """The greatest `lower_bound` that a report may claim."""
        return self.floor(report.order) or 0.0

    def tightened(self, report: Report) -> Report:
        """Serve `Report.tighten`."""
        raise ValueError(
            "tighten needs a plain system and a plain model, and the error between their "
            "responses: for a system with delays or uncertainty, reduce .pade(n) or .nominal"
        )


PlantMaker = Callable[[Any, Request], Plant]


class CorePlant(Plant):
    """A plant that measures and bounds the error of a model itself.

    Every model has the `kept` poles, and `most` is the order beyond which a model without delays
    gains nothing.
    """

    highest_for_tol = 10**9  # where fits grow very slow with the order, a search for `tol` ends
    floor_class: tuple[Fact, ...] = (FloorClass.MODEL(),)
    hidden: Array = np.zeros(0)  # the poles that were left out, as nothing reaches or sees them
    hsv: Array | None = None

    def __init__(self, sys: Any, request: Request) -> None:
        super().__init__(sys, replace(request, measure=self._measure_for(sys, request.measure)))
        self.kept = Realization.static(np.zeros(sys.shape), sample_time(sys))
        self.most: int = getattr(sys, "nstates", 0)

    def _measure_for(self, sys: Any, measure: Measure) -> Measure:
        return measure.about(sys)

    @property
    def core(self) -> CorePlant:
        return self

    def whole(self, model: Realization) -> Realization:
        """The kept poles, followed by a model of the rest."""
        return self.kept + model if self.kept.n else model

    # For certification.

    @abstractmethod
    def error(self, model: Any, members: Sequence[Member] = ()) -> Gain | None:
        """The worst error, found without the fit's grid; None if the model is not stable.

        A search of a family also visits the `members`, and leaves the bound to `bounded`.
        """

    def bounded(self, gain: Gain, model: Any, solver: str | None) -> Gain:
        """A result of `error` with its guaranteed bound, and any worse member that turns up."""
        return gain

    def with_proof(self, gain: Gain, model: Any, proof: Proof, level: float) -> Gain:
        """A result of `error` with the `level` of a method's own proof as its bound."""
        raise ValueError("the certificate does not belong to this class of system")

    def proved_level(self, model: Any, proof: Proof) -> float:
        """What the matrices of a proof show for this plant. Raises ValueError if nothing."""
        raise ValueError("the certificate does not belong to this class of system")

    def certified(self, proposal: Proposal) -> Proposal:
        """The proposal with its error and bound. A bound of its own must not contradict them."""
        model, proof = proposal.model, proposal.proof
        if proposal.gain is not None:
            return proposal
        if (gain := self.error(model)) is None:
            raise ValueError("the method gave a model that is not stable: try another order")
        if proof is None:
            return replace(proposal, gain=self.bounded(gain, model, self.request.solver))
        level = proof.level * (1 + _ROUNDING)
        if level + (gain.bound or gain.value) - gain.value < gain.value:
            raise ArithmeticError(
                f"the method proved a bound of {proof.level:.6g}, below the measured error "
                f"{gain.value:.6g}. This is a bug in controlmr: please report it"
            )
        return replace(proposal, gain=self.with_proof(gain, model, proof, level))

    # For the report.

    def system(self, model: Any) -> control.StateSpace:
        return build(model, self.sys)

    def model_of(self, system: control.StateSpace) -> Any:
        """The inverse of `system`."""
        return realize(system)

    def floor(self, order: int) -> float | None:
        return None

    def out_of_reach(self, tol: float) -> float | None:
        return None

    def facts(self, proposal: Proposal) -> list[Fact]:
        """What the plant has to say of a certified model."""
        facts = [Tested.STABLE_BUT_KEPT() if self.kept.n else Tested.STABLE()]
        if self.kept.n:
            facts += [Finding.KEPT_POLES(count=self.kept.n), FloorClass.SAME_KEPT()]
        if len(self.hidden):
            facts.append(Finding.HIDDEN_POLES(poles=self.hidden))
        return facts

    def report(self, proposal: Proposal, certifier: Certifier) -> Report:
        gain, reduced = proposal.gain, self.system(proposal.model)
        assert gain is not None
        gain = gain.checked()
        hsv = self.hsv if proposal.hsv is None else proposal.hsv
        facts = (*self.floor_class, *self.facts(proposal), *proposal.facts, *gain.facts)
        facts += _looseness(gain)
        return new_report(
            *facts,
            error=float(gain.value),
            bound=None if gain.bound is None else float(gain.bound),
            lower_bound=gain.consistent_floor(self.floor(reduced.nstates)),
            hsv=None if hsv is None else hsv.copy(),
            order=reduced.nstates,
            method=self.request.method,
            converged=proposal.converged,
            history=proposal.history or (float(gain.value),),
            certificate=gain.certificate,
            original=self.sys,
            reduced=reduced,
            norm=self.measure.norm,
            band=self.measure.band,
            projection=proposal.projection,
            certifier=certifier,
            measure=self.measure,
            peak_omega=gain.omega,
            worst=gain.worst,
            gap=gain.gap,
        )

    def recheck(self, report: Report) -> Gain:
        model, proof = self.model_of(report.reduced), report.certificate
        if (gain := self.error(model, [internals(report).worst])) is None:
            raise ValueError("the reduced model is not stable")
        if proof is not None:
            return self.with_proof(gain, model, proof, self.proved_level(model, proof))
        return gain if report.bound is None else self.bounded(gain, model, None)


def _looseness(gain: Gain) -> Facts:
    """Why a bound lies well above the error, if it does."""
    if gain.bound is None or not 0 < _LOOSE * gain.value < gain.bound < np.inf:
        return ()
    if gain.certificate is not None:
        usual = Slack.LMI()
    else:
        usual = Slack.ROUNDING() if gain.worst is None else Slack.FAMILY()
    return (Finding.LOOSE(ratio=gain.bound / gain.value, cause=gain.looseness or usual),)
