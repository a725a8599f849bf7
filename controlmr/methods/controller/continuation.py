"""Starts for a controller by continuation in the order.

Local minima are common, and few reductions of the full controller stabilise the loop. So the search
begins a few orders above the requested one, and removes one state at a time, with a quick fit after
each.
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
from ...numerics.running import parallel_map, tick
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
"""The relative gain of an added state: too small to harm the loop, but enough for a gradient."""

_ORDERS_ABOVE = 3  # the continuation begins this many orders above the requested one
_STARTS_ABOVE = 2  # the number of starts that are fitted at each of those orders
# Each pole of the loop must decay at least this fraction as fast as the full loop's slowest one.
# The error alone may not stop a nearly cancelled pole from drifting to the axis.
_MARGIN = 1e-2
_FASTEST = 1e3  # a pole faster than this many times the crossover acts like a feedthrough
_PEAK_RATIO = 2.0  # outside a band, S may reach this multiple of its peak with the full controller
_SAME = 1e-6  # starts whose errors agree this closely count as one controller in different states


class OrderContinuation:
    """The best controllers found so far at each order, and the means to find more.

    `known` maps an order to its best controller, or to None if none stabilised. `members` is the
    working set of plants. If `with_margins` is True, a fit keeps the loop's poles away from the
    axis, and limits the sensitivity outside the band.

    Parameters
    ----------
    plant : ControllerPlant
        The full controller in its loop.
    measure : Measure
        The band and weights of the fits.
    cap : PoleCap or None
        The limit on the speed of the controller's poles.
    with_margins : bool
        Whether to impose the two margins above.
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
        banded = self._rational if with_margins and measure.band else []
        self.constraints = [self._sensitivity_limit(P) for P in banded]
        if request.match_dc:
            self.constraints.append(SameAtDC(self.members[0], full, self.limits))

    @property
    def _rational(self) -> list[Realization]:
        return [member.rational for member in self.members]

    def against(self, members: Sequence[Member], *constraints: Constraint) -> OrderContinuation:
        """Return a copy with this working set of plants, and with these constraints added."""
        other = copy(self)
        other.members = [self.plant.sampled(member, self.measure) for member in members]
        other.constraints = [*self.constraints, *constraints]
        return other

    def _sensitivity_limit(self, plant: Realization) -> Constraint:
        """Return the constraint that limits the sensitivity S outside the band."""
        ends = np.r_[0, np.ravel(self.measure.band or []), plant.top_frequency].reshape(-1, 2)
        outside = Measure(tuple((low, high) for low, high in ends if low < high))
        K = self.loop.controller
        S, limit = sensitivity_plant(plant, K), _PEAK_RATIO * self.loop.peak_sensitivity(plant, K)
        return BoundedGain(LoopSamples(S, S, K, False, outside), limit, self.limits)

    def parametrisation(self) -> Callable[[Realization], Parametrisation]:
        return partial(InLoop, members=tuple(self.members), limits=self.limits)

    def engine(self, capped: bool = True) -> Engine:
        """Return the fitting engine for the working set, with the pole cap if `capped`."""
        targets = [each.target for each in self.members]
        caps = [self.cap] if self.cap and capped else []
        return Engine(targets, self.parametrisation(), [*self.constraints, *caps])

    def slowed(self, controller: Realization) -> Realization:
        """Return the controller with any free poles beyond the cap moved inside it."""
        if self.cap is None or self.cap.holds(controller):
            return controller
        integrators, rest = parts(controller, self.starts.kept)
        return integrators + self.cap.slowed(block_form(rest)[0])

    def augmented(
        self, controller: Realization, order: int, strength: float, rng: np.random.Generator
    ) -> Realization:
        """Return the controller with random lags added in parallel, up to `order`.

        Parameters
        ----------
        controller : Realization
            A controller of at most that order.
        order : int
            The order of the result.
        strength : float
            The gain of each lag, relative to the controller's at the crossover. 0 changes nothing.
        rng : Generator
            The source of the lags.
        """
        further = self.starts.random_lags(order - controller.n, strength, rng)
        return controller + (self.cap.slowed(further) if self.cap and further.n else further)

    def rng(self, order: int) -> np.random.Generator:
        return np.random.default_rng([self.request.seed, order])

    def candidates(self, order: int) -> list[Realization]:
        """Return possible starts at an order, which need not stabilise.

        They are the reductions of the full controller and of the next two known ones above, and the
        next known one below with states added.
        """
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
        """Return the `count` best starts that stabilise, followed by some repaired ones.

        The starts that do not stabilise are sorted with the least unstable first. The slice
        `repairs` selects those that `Stabiliser` tries to repair.
        """
        engine = self.engine()
        begun = [(engine.begin(K), K) for K in map(self.slowed, starts)]
        fits = sorted((fit for fit, _ in begun if fit), key=lambda fit: fit.error)
        fits[1:] = [b for a, b in pairwise(fits) if not b.error - a.error < _SAME * a.error]
        failed = sorted((K for fit, K in begun if not fit), key=partial(growth, self._rational))
        caps = [self.cap] if self.cap else []
        repair = Stabiliser(self.loop, self._rational, self.limits, caps, self.request.deadline)
        repaired = parallel_map(repair, failed[repairs], self.request.n_jobs)
        return [fit.current for fit in fits[:count]] + [K for K in repaired if K]

    def screened(self, starts: list[Realization]) -> list[Fit]:
        """Return a quick fit from each stabilising start, the best first."""
        engine = self.engine()
        screen = partial(engine.advance, powers=SCREEN, deadline=self.request.deadline)
        begun = [fit for fit in map(engine.begin, starts) if fit]
        return sorted(parallel_map(screen, begun, self.request.n_jobs), key=lambda fit: fit.error)

    def quick_fit(self, order: int) -> Realization | None:
        """Return the best known controller of an order, after a quick fit if it is a new order."""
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
