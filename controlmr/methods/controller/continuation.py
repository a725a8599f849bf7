"""Continuation in the order: quick fits, each from the controller with one state more.

Local minima are common and stabilising starts are rare, so it begins a few orders higher and gives
up one state at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from itertools import pairwise

import numpy as np

from ...fitting.constraints import Constraint
from ...fitting.engine import SCREEN, Engine, Fit
from ...fitting.measure import Measure
from ...fitting.parametrisation import Parametrisation
from ...fitting.pole_cap import PoleCap
from ...numerics.poles.split import decay
from ...numerics.realization import Realization
from ...numerics.running import spread, tick
from ...plants.plant import Member
from .connections import sensitivity_plant
from .constraints import BoundedGain, SameAtDC
from .coordinates import block_form
from .integral import parts
from .loop_samples import LoopSamples
from .parametrisation import InLoop, Limits
from .plant import ControllerPlant
from .stabilise import Stabiliser, growth

WEAK_COUPLING = 1e-3
"""The strength of a new state: harmless, but enough to give it a gradient."""

_ORDERS_ABOVE = 3  # orders above the one asked for, at which the way down begins
_STARTS_ABOVE = 2  # starts that are fitted at each of those
_MARGIN = 1e-2  # of the full loop's slowest decay: the error alone may not see a pole drift
_FASTEST = 1e3  # times the crossover: a faster pole is as good as a feedthrough
_PEAKIER = 2.0  # times the full controller's peak of S: what it may reach outside a band
_SAME = 1e-6  # starts whose errors are this close are one controller in different states


class OrderContinuation:
    """`members` is the working set of plants, and `known` the best controller at each order.

    `with_margins`, a fit keeps the loop from the edge of stability where the error does not.
    """

    def __init__(
        self,
        plant: ControllerPlant,
        measure: Measure,
        cap: PoleCap | None,
        with_margins: bool = True,
    ) -> None:
        self.plant, self.measure, self.request, self.cap = plant, measure, plant.request, cap
        self.starts = starts = plant.balancing
        self.loop, full, request = starts.loop, starts.full, plant.request
        self.known: dict[int, Realization | None] = {}
        self.members = [plant.sampled(member, measure) for member in plant.members(0)]
        poles = np.concatenate([member.poles(full) for member in self.members])
        margin = _MARGIN * decay(poles, full.discrete).min() if with_margins and len(poles) else 0.0
        fastest = np.abs(np.append(poles, np.linalg.eigvals(full.A))).max(initial=0.0)
        greatest = max(2 * fastest, _FASTEST * (1.0 if full.discrete else self.loop.crossover))
        self.limits = Limits(starts.kept, starts.keep_feedthrough, margin, greatest)
        self.constraints = [self._guard(P) for P in self._rational if with_margins and measure.band]
        if request.match_dc:
            self.constraints.append(SameAtDC(self.members[0], full, self.limits))

    @property
    def _rational(self) -> list[Realization]:
        return [member.rational for member in self.members]

    def against(self, members: Sequence[Member], *constraints: Constraint) -> OrderContinuation:
        """A copy with this working set, and with these constraints too."""
        other = copy(self)
        other.members = [self.plant.sampled(member, self.measure) for member in members]
        other.constraints = [*self.constraints, *constraints]
        return other

    def _guard(self, plant: Realization) -> Constraint:
        """A limit on S outside the band."""
        ends = np.r_[0, np.ravel(self.measure.band or []), plant.top_frequency].reshape(-1, 2)
        outside = Measure(tuple((low, high) for low, high in ends if low < high))
        K = self.loop.controller
        S, limit = sensitivity_plant(plant, K), _PEAKIER * self.loop.peak_sensitivity(plant, K)
        return BoundedGain(LoopSamples(S, S, K, False, outside), limit, self.limits)

    def parametrisation(self) -> Callable[[Realization], Parametrisation]:
        return partial(InLoop, members=tuple(self.members), limits=self.limits)

    def engine(self, capped: bool = True) -> Engine:
        targets, caps = [each.target for each in self.members], [self.cap] if self.cap else []
        return Engine(targets, self.parametrisation(), [*self.constraints, *caps * capped])

    def slowed(self, controller: Realization) -> Realization:
        if self.cap is None or self.cap.holds(controller):
            return controller
        integrators, rest = parts(controller, self.starts.kept)
        return integrators + self.cap.slowed(block_form(rest)[0])

    def augmented(
        self, controller: Realization, order: int, strength: float, rng: np.random.Generator
    ) -> Realization:
        further = self.starts.random_lags(order - controller.n, strength, rng)
        return controller + (self.cap.slowed(further) if self.cap and further.n else further)

    def rng(self, order: int) -> np.random.Generator:
        return np.random.default_rng([self.request.seed, order])

    def candidates(self, order: int) -> list[Realization]:
        """Reductions of the full controller and of two higher results, and the next lower."""
        full = self.starts.full
        found = [full] if order == full.n else self.starts.classical(order)
        known = {r: K for r, K in sorted(self.known.items()) if K}
        for above in [K for r, K in known.items() if r > order][:2]:
            found += self.starts.reductions(above, order)
        if below := [K for r, K in known.items() if r <= order]:
            found.append(self.augmented(below[-1], order, WEAK_COUPLING, self.rng(order)))
        return found

    def stabilising(
        self, starts: list[Realization], count: int, repairs: slice = slice(0)
    ) -> list[Realization]:
        """The best few starts that stabilise; and some others, least unstable first, repaired."""
        engine = self.engine()
        begun = [(engine.begin(K), K) for K in map(self.slowed, starts)]
        fits = sorted((fit for fit, _ in begun if fit), key=lambda fit: fit.error)
        fits[1:] = [b for a, b in pairwise(fits) if not b.error - a.error < _SAME * a.error]
        failed = sorted((K for fit, K in begun if not fit), key=partial(growth, self._rational))
        caps = [self.cap] if self.cap else []
        repair = Stabiliser(self.loop, self._rational, self.limits, caps, self.request.deadline)
        repaired = spread(repair, failed[repairs], self.request.n_jobs)
        return [fit.current for fit in fits[:count]] + [K for K in repaired if K]

    def screened(self, starts: list[Realization]) -> list[Fit]:
        """Quick fits, best first."""
        engine = self.engine()
        screen = partial(engine.advance, powers=SCREEN, deadline=self.request.deadline)
        begun = [fit for fit in map(engine.begin, starts) if fit]
        return sorted(spread(screen, begun, self.request.n_jobs), key=lambda fit: fit.error)

    def quick_fit(self, order: int) -> Realization | None:
        """What is known at an order, or else the result of a quick fit, if there is one."""
        if order not in self.known:
            fits = self.screened(self.stabilising(self.candidates(order), _STARTS_ABOVE, slice(1)))
            self.known[order] = fits[0].model if fits else None
            tick()
        return self.known[order]

    def fit_orders_above(self, order: int) -> None:
        """Make quick fits at the orders just above this one."""
        if order + 1 not in self.known:
            for higher in range(min(order + _ORDERS_ABOVE, self.starts.full.n), order, -1):
                if self.request.time_left > 0:
                    self.quick_fit(higher)
