"""The plant for a system with state delays, with norm-bounded uncertainty, or with both.

The fit uses a small interpolant of the system, and a few members. The error and its bound use
neither. They are the norms of the family G - Gr with the exact delays, which `Measure` takes from
`analysis.delay` and `analysis.uncertain`, and those packages state the proofs. The only change to
the user's system is that unstable hidden modes are removed, which the report's conditions name.
There is no floor, since the model may have delays.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import control
import numpy as np

from ..analysis import delay, uncertain
from ..analysis.gain import Gain, scope
from ..analysis.hidden_modes import warn_of_growth
from ..analysis.uncertain.worst_perturbation import trial_values
from ..fitting.least_squares import Integrand
from ..fitting.request import Request
from ..fitting.target import Target
from ..lmi import krasovskii
from ..lmi.certificate import Proof
from ..numerics.balancing.gramians import balance
from ..numerics.delay.dead_time import DeadTimes
from ..numerics.delay.hidden_modes import without_hidden_modes
from ..numerics.delay.rational import approximated, delayed_rank
from ..numerics.delay.sampling import dominant_poles, krylov_surrogate, response_grid
from ..numerics.frequency.response import gains
from ..numerics.poles.split import split_poles
from ..numerics.realization import Array, Realization
from ..numerics.statespace.perturbed import Perturbed
from ..numerics.statespace.scaling import equilibrated
from ..systems.conversion.convert import realize, realize_family
from ..wording import Condition, Fact
from .dead_time.factoring import factored
from .decomposition import BalancedDecomposition
from .fitted import FittedPlant
from .plant import HIGHEST_RATIONAL, Member, Proposal

# These constants tune speed or accuracy. No guarantee rests on them.
# They span a little more than one period of a ripple, and so include a peak.
_PERIOD_FRACTIONS = np.arange(1, 11) / 9
_RATIONAL_STATES = 300  # that the delays may add to a rational approximation
_PADE_ORDER = 10  # of each delay in that approximation: it is good up to twenty radians of phase


class DelayPlant(FittedPlant):
    """A stable system with state delays or norm-bounded uncertainty.

    `family` has its matrices in well-scaled states, and `rate` is the bound on the derivative of
    its delays. A member is an F, or None for the nominal system. `proved_stable` says whether all
    members are proved stable, which a bound needs.
    """

    highest_for_tol = 8

    def __init__(self, sys: control.StateSpace, request: Request) -> None:
        super().__init__(sys, request)
        if request.alpha is not None:
            raise ValueError(
                "alpha keeps poles as they are, and those of sys are infinitely many or differ "
                "between its members: leave it out, or use coprime_balred"
            )
        family, self.hidden = without_hidden_modes(realize_family(sys))
        self.family, self.rate = family.equilibrated(), float(sys.delay_rate)
        self.nominal = self.physical = self.family.nominal
        self.minimal = self.nominal if self.family.is_exact else None
        self.proved_stable = _proved_stable(self.family)
        warn_of_growth(self.hidden, self.nominal.discrete)
        self.max_order = max(self.nominal.n, HIGHEST_RATIONAL if self.nominal.delays else 0)
        if self.rate and self.measure.p == 2:
            raise ValueError(
                "the delays of sys vary in time, so it has no transfer function and no H2 norm: "
                "use the H-infinity norm, or build it with delay_rate=0"
            )
        if self.needs_feedthrough and _varies_at_infinity(self.family):
            raise ValueError(
                "the feedthrough of sys is uncertain, so in continuous time the H2 error of any "
                "fixed model is infinite: use the H-infinity norm, or a band that ends"
            )

    @cached_property
    def small(self) -> Perturbed:
        """A family with fewer states and nearly the same response, which only the fit uses."""
        return self.family.with_lft(krylov_surrogate(self.family.lft()))

    @cached_property
    def poles(self) -> Array:  # type: ignore[override]
        """The roots that shape the nominal response."""
        return dominant_poles(self.small.nominal)

    @cached_property
    def size(self) -> float:  # type: ignore[override]
        """The largest gain of the nominal system on the grid of the fit."""
        return float(gains(self.target(None, 0).values).max())

    def members(self, order: int) -> list[Member]:
        """Return the first working set: the nominal system, and two or six extreme values of F."""
        if self.small.is_exact:
            return [None]
        return [None, *trial_values(self.small.shape, 6 if max(self.small.shape) > 1 else 2)]

    def _target(self, member: Member, order: int) -> Target:
        model = self.small.nominal if member is None else self.small.at(member)
        if self.measure.p == 2:
            return Integrand(model, order, self.measure)
        if not model.delays:
            return Target.of(model, self.measure)
        grid = _with_every_phase(response_grid(model, self.measure.band), model)
        return Target(model.response, grid, model.dt, self.measure)

    def surrogates(self, order: int, members: Sequence[Member]) -> list[BalancedDecomposition]:
        """Return a Pade approximation of the nominal system, whose reductions are the starts."""
        rational = _rational(self.small.nominal, order)
        return [BalancedDecomposition(rational, None, self.measure, exact=False)]

    def process(self) -> tuple[Realization, DeadTimes]:
        """Return a stable rational approximation of the core, and the dead times round it."""
        if (found := factored(self.sys)) is None:
            return super().process()
        core = krylov_surrogate(equilibrated(realize(found.core)))
        return replace(balance(split_poles(_rational(core, 0))[1]).model, D=core.D), found.times

    def out_of_reach(self, tol: float) -> float | None:
        """Return an error above `tol` that no model can beat, if samples show one.

        No fixed model is nearer to two members than half their distance. Nor can a model be more
        accurate than rounding error, unless the search may go up to the full order.
        """
        if self.measure.p == 2:
            return None
        first, *others = (self.target(member, 0) for member in self.members(0))
        weights = self.measure.at(first.grid)
        gaps = [gains(weights(other.at(first.grid) - first.values)).max() / 2 for other in others]
        if self.nominal.n > self.highest_for_tol:
            gaps.append(1e-13 * gains(weights(first.values)).max())
        least = float(max(gaps, default=0.0))
        return least if least > tol else None

    def _is_itself(self, model: Realization) -> bool:
        """Return whether a model has exactly the matrices of the plant, so that its error is 0."""
        return self.family.is_exact and model.same_as(self.nominal)

    def error(self, model: Realization, members: Sequence[Member] = ()) -> Gain | None:
        """Return the error of the worst member found, or None if the model is not stable."""
        if self._is_itself(model):
            return Gain(0.0, 0.0, (*self.measure.facts, *scope(model, self.measure.band)))
        if not delay.is_stable(model):
            return None
        gain = self.measure.worst(self.family - model)
        if np.isinf(gain.value) and gain.worst is not None:
            raise _destabilised(gain.worst)
        return gain

    def bounded(self, gain: Gain, model: Realization, solver: str | None) -> Gain:
        """Add a bound for every member, and for delays that vary, to a result of `error`."""
        if self._is_itself(model):
            return gain
        if self.rate and not solver:  # only an LMI covers a delay that varies
            return replace(gain, bound=None)
        # At constant delays no LMI is used, since `verify` must reproduce the bound without one.
        solver = solver if self.rate else None
        errors, shared = self.family - model, bool(model.delays)
        return self.measure.bounded(gain, errors, self.proved_stable, solver, self.rate, shared)

    def with_proof(self, gain: Gain, model: Realization, proof: Proof, level: float) -> Gain:
        """Return `gain` with the bound `level`, which a method's Lyapunov-Krasovskii LMI proves."""
        facts = krasovskii.conditions(self.family, self.rate, bool(model.delays and model.n))
        return replace(gain, bound=level, facts=facts, certificate=proof)

    def proved_level(self, model: Realization, proof: Proof) -> float:
        """Return the bound that the certificate `proof` gives for the error of this model."""
        return proof.level_for(self.measure.weigh(self.family - model), self.rate)

    def facts(self, proposal: Proposal) -> list[Fact]:
        """Return the conditions for the report, which name any hidden modes that were removed."""
        facts = super().facts(proposal)
        return [*facts, Condition.HIDDEN_POLES()] if len(self.hidden) else facts


def _proved_stable(family: Perturbed) -> bool:
    """Return whether every member is proved stable. Raise if one is found that is not."""
    if not delay.is_stable(family.nominal):
        where = f" at {scope(family.nominal, None)[0]}" if family.nominal.delays else ""
        nominal = "" if family.is_exact else ".nominal"
        raise ValueError(
            f"sys{nominal} is unstable{where}, so the error of a model is not defined: "
            f"use coprime_balred on sys{nominal}"
        )
    proved, F = (True, None) if family.is_exact else uncertain.stability(family)
    if F is not None:
        raise _destabilised(F)
    return proved


def _destabilised(F: Array) -> ValueError:
    """Return the error for a family whose member with this F is unstable."""
    return ValueError(
        f"the uncertainty destabilises sys, which is unstable at F = {F.round(6).tolist()}: "
        "make M1 or N1 smaller, or reduce sys.nominal"
    )


def _varies_at_infinity(family: Perturbed) -> bool:
    """Return whether F can change the feedthrough, delayed or not."""
    lft, (p, m) = family.lft(), family.nominal.D.shape
    return bool(lft.D[:p, m:].any() and any(D[p:, :m].any() for D in (lft.D, *lft.Dd)))


def _rational(model: Realization, order: int) -> Realization:
    """Return a Pade approximation that is accurate enough to guide a model of this order."""
    lines = (delayed_rank(model) or 1) * max(len(model.delays), 1)
    each = int(np.clip(_RATIONAL_STATES // lines, 1, max(_PADE_ORDER, order + 2)))
    return approximated(model, each)


def _with_every_phase(grid: Array, model: Realization) -> Array:
    """Add samples over one period of the delays' ripple to each step that is longer than that."""
    period = 2 * np.pi / (max(model.delays) or np.nan) / (model.dt or 1.0)
    sparse = grid[:-1][np.diff(grid) > period]
    return np.append(grid, np.add.outer(sparse, period * _PERIOD_FRACTIONS))
