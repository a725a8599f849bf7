"""The contract of a plant: it measures the error of a model, bounds it, and makes the report.

A reduction method only proposes a model Gr. Every figure of the report is computed by the plant,
from Gr and the system G, so a fault in a search can give a poor model but not a false bound. A
proposal may already carry a `gain`, but only one that this plant has computed.

The bounds themselves are derived in `analysis/`, and this module adds no term to them. Its one rule
is about a method that brings a bound of its own, from an LMI. That level is raised by a rounding
allowance, and compared with the error that the plant has measured independently. If it is lower by
more than the uncertainty of that measurement, an exception is raised. The LMI itself was rechecked
when it was solved, and `Report.verify` derives the level again from its matrices.
"""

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
from ..systems.conversion.convert import realize, sample_time
from ..wording import Fact, Facts, Finding, FloorClass, Slack, Tested

Member = Array | None
"""One system of a family: F, or the weights of the vertices. None is the nominal one."""

HIGHEST_RATIONAL = 100
"""The order up to which a model without the plant's delays may have more states than the plant."""

# The bound rests on these constants.
# A relative allowance for the rounding in the few operations that turn an LMI's solution into its
# level. The solution itself is rechecked in `lmi/solve.py`.
_LEVEL_ALLOWANCE = 1e-9

# These constants tune speed or accuracy. No guarantee rests on them.
_LOOSE = 1.1  # a bound this many times the error gets a note that explains the gap


@dataclass(frozen=True, eq=False)
class Proposal:
    """A reduced model of a `CorePlant`, and how the method obtained it.

    Attributes
    ----------
    model : Realization or Polytope
        The whole model, with the kept poles in its first states.
    gain : Gain, optional
        The error and its bound. It is None until the plant has measured the model.
    proof : Proof, optional
        The solution of an LMI by which the method itself bounds the error.
    history : tuple of float
        The error after each improvement.
    converged : bool
        False if an iteration was cut short.
    facts : tuple of Fact
        What the report should say about this model.
    projection : pair of ndarray, optional
        The left and right projection matrices, if the model is a projection of the system.
    hsv : ndarray, optional
        The singular values by which the method ranked the states, if they are not the plant's own.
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
    """The user's system, prepared for one request.

    The constructor does the work that all orders share. A method works on the plant's `core`, and
    the plant turns the method's models into systems for the user, with a report. A direct subclass
    wraps another plant, and a `CorePlant` wraps none.

    Attributes
    ----------
    sys, request, measure
        The system, the options of the call, and the definition of the error.
    inner : Plant
        The plant that this one wraps.
    follows : bool
        Whether the error is the difference between the responses of the system and the model. It is
        False if the error is, for example, that of coprime factors. The report's remarks on the DC
        gain and the feedthrough are made only if it is True.
    """

    follows = True
    inner: Plant

    def __init__(self, sys: Any, request: Request) -> None:
        self.sys, self.request, self.measure = sys, request, request.measure

    @property
    def core(self) -> CorePlant:
        """The innermost plant, which is the one that a method sees."""
        return self.inner.core

    @abstractmethod
    def system(self, model: Any) -> control.StateSpace:
        """Return the system that the user gets for a model of the core."""

    def floor(self, order: int) -> float | None:
        """Return a lower bound on the error of every model of this order, or None."""
        return self.inner.floor(order)

    def out_of_reach(self, tol: float) -> float | None:
        """Return the least bound of any order if it is cheaply known to exceed `tol`, else None."""
        return self.inner.out_of_reach(tol)

    @property
    def needs_report(self) -> bool:
        """Whether a model must be measured even without `full_output`, to decide on a warning."""
        return False

    @abstractmethod
    def report(self, proposal: Proposal, certifier: Certifier) -> Report:
        """Return the report on a proposal that the core has measured and bounded.

        The report keeps `certifier`, with which `Report.verify` and `Report.tighten` rebuild the
        plant.
        """

    @abstractmethod
    def recheck(self, report: Report) -> Gain:
        """Measure the model of a report again, and bound its error without calling an SDP solver.

        This is the work of `Report.verify`. A bound from an LMI is rechecked from its certificate.
        """

    def proved_floor(self, report: Report) -> float:
        """Return the greatest `lower_bound` that this report may claim, for `Report.verify`."""
        return self.floor(report.order) or 0.0

    def tightened(self, report: Report) -> Report:
        """Return the report with a sharper floor. This is the work of `Report.tighten`."""
        raise ValueError(
            "tighten needs a plain system and a plain model, and the error between their "
            "responses: for a system with delays or uncertainty, reduce .pade(n) or .nominal"
        )


PlantMaker = Callable[[Any, Request], Plant]


class CorePlant(Plant):
    """A plant that itself measures and bounds the error of a model.

    Write G = Gk + Gs, where Gk has the poles that are kept: those that are unstable, marginal or
    beyond `alpha`. Every model is Gk plus an approximation of Gs.

    Attributes
    ----------
    kept : Realization
        Gk. It has no states if no pole is kept.
    max_order : int
        The highest useful order, which for a plain system is the minimal order.
    highest_for_tol : int
        The order at which a search for `tol` gives up, for plants whose fits become very slow.
    floor_class : tuple of Fact
        The class of models for which `floor` holds, as the report names it.
    hidden : ndarray
        The poles that were removed because they are uncontrollable or unobservable.
    hsv : ndarray or None
        The Hankel singular values for the report.
    """

    highest_for_tol = 10**9  # no limit
    floor_class: tuple[Fact, ...] = (FloorClass.MODEL(),)
    hidden: Array = np.zeros(0)
    hsv: Array | None = None

    def __init__(self, sys: Any, request: Request) -> None:
        super().__init__(sys, replace(request, measure=self._measure_for(sys, request.measure)))
        self.kept = Realization.static(np.zeros(sys.shape), sample_time(sys))
        self.max_order: int = getattr(sys, "nstates", 0)

    def _measure_for(self, sys: Any, measure: Measure) -> Measure:
        """Return the measure with the weight of a relative error, which depends on the system."""
        return measure.about(sys)

    @property
    def core(self) -> CorePlant:
        return self

    def whole(self, model: Realization) -> Realization:
        """Return Gk + `model`, with the kept poles in the first states."""
        return self.kept + model if self.kept.n else model

    # For certification.

    @abstractmethod
    def error(self, model: Any, members: Sequence[Member] = ()) -> Gain | None:
        """Return the error of a whole model, or None if the model is not stable.

        The error is found without the grid of the fit. For a single system the result includes its
        bound. For a family it is the error of the worst member that a search finds, which also
        starts from `members`, and `bounded` adds the bound.
        """

    def bounded(self, gain: Gain, model: Any, solver: str | None) -> Gain:
        """Add the guaranteed bound to a result of `error`.

        If that reveals a worse member of a family, the error is raised to that member's. No LMI is
        solved if `solver` is None.
        """
        return gain

    def with_proof(self, gain: Gain, model: Any, proof: Proof, level: float) -> Gain:
        """Return a result of `error` with a method's own proof as its bound.

        Parameters
        ----------
        gain : Gain
            The result of `error` for this model.
        model : Realization or Polytope
            The whole model.
        proof : Proof
            The matrices that solve the method's LMI. They become the report's certificate.
        level : float
            The bound that they prove.
        """
        raise ValueError("the certificate does not belong to this class of system")

    def proved_level(self, model: Any, proof: Proof) -> float:
        """Return the bound that a proof's matrices establish for this plant and model.

        Raises ValueError if they do not satisfy their LMI.
        """
        raise ValueError("the certificate does not belong to this class of system")

    def certified(self, proposal: Proposal) -> Proposal:
        """Return the proposal with its error and bound.

        The bound of a method's own proof is used only if the measured error does not contradict it.
        The gap between the plant's own bound and its measured error is the tolerance of that
        comparison.
        """
        model, proof = proposal.model, proposal.proof
        if proposal.gain is not None:
            return proposal
        if (gain := self.error(model)) is None:
            raise ValueError("the method gave a model that is not stable: try another order")
        if proof is None:
            return replace(proposal, gain=self.bounded(gain, model, self.request.solver))
        level = proof.level * (1 + _LEVEL_ALLOWANCE)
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
        """Return the matrices of a reduced system. This is the inverse of `system`."""
        return realize(system)

    def floor(self, order: int) -> float | None:
        return None

    def out_of_reach(self, tol: float) -> float | None:
        return None

    def facts(self, proposal: Proposal) -> list[Fact]:
        """Return what the report should say about the stability and the poles of a model."""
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
    """Return a note that says why the bound is well above the error, or no note if it is not."""
    if gain.bound is None or not 0 < _LOOSE * gain.value < gain.bound < np.inf:
        return ()
    if gain.certificate is not None:
        usual = Slack.LMI()
    else:
        usual = Slack.ROUNDING() if gain.worst is None else Slack.FAMILY()
    return (Finding.LOOSE(ratio=gain.bound / gain.value, cause=gain.looseness or usual),)
