"""What a form of model gives the search: starts, a parametrisation, constraints and a test."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..analysis import delay
from ..analysis.gain import Gain
from ..fitting.constraints import Constraint, matching
from ..fitting.engine import Engine
from ..fitting.least_squares import LeastSquares
from ..fitting.modal import PoleRange
from ..fitting.parametrisation import Parametrisation, with_fixed_feedthrough
from ..fitting.pole_cap import PoleCap
from ..numerics.poles.split import split_poles
from ..numerics.realization import Realization
from ..numerics.words import agreeing, counted
from ..plants.fitted import FittedPlant
from ..plants.plant import Member
from ..systems.convert import realize
from ..wording import Fact
from .reducer import Property

NEAR_FLOOR = 1.08
"""A screened fit this near the floor leaves other starts little to gain."""
FAR_FROM_FLOOR = 1.5
"""Above this many times its floor, a fit may well have ended in a poor local minimum."""

_FAR_BEYOND_THE_PLANT = 10.0  # times its fastest pole: a lag this fast acts as a feedthrough
_QUICK = 60  # parameters, up to which a fit takes a fraction of a second
_LARGE = 250  # parameters, from which a fit takes seconds and its local minima differ little


@dataclass(frozen=True, eq=False)
class Fitted:
    """A certified model in the terms of its form, and how the search for it went.

    `members` is the working set of the last fit, and `seen` the error against those alone.
    """

    model: Realization
    gain: Gain
    history: tuple[float, ...] = ()
    converged: bool = True
    members: Sequence[Member] = ()
    seen: float = np.inf


Models = Sequence[Realization]
Searcher = Callable[["Form", int, Models], Fitted]
"""From a form, an order and some guides to the best model."""


class Form(ABC):
    """A set of models, for one plant. It sees the plant only through `FittedPlant`.

    Its models, and the orders given to its methods, leave out the poles that are kept. `finalists`
    is how many of the screened starts may be polished. `delays` are those of every model.
    """

    finalists = 3
    highest_for_tol = 10**9
    delays: tuple[float, ...] = ()
    structure: tuple[Property, ...] = ()

    def __init__(self, plant: FittedPlant) -> None:
        self.plant, self.request, self.measure = plant, plant.request, plant.measure
        self.most, fastest = plant.most, plant.request.fastest
        self.cap = PoleCap(fastest, plant.kept.dt) if fastest else None

    # Starts.

    @abstractmethod
    def starts(
        self, order: int, rng: np.random.Generator, members: Sequence[Member], guides: Models
    ) -> list[Realization]:
        """Models of this form, some made from the `guides`. The unstable are passed over."""

    def variations(self, model: Realization, rng: np.random.Generator) -> list[Realization]:
        """Starts derived from the best model so far, which may lead to another local minimum."""
        return []

    def slowed(self, start: Realization, cap: PoleCap) -> Realization:
        """A start of the same form that meets the cap."""
        return cap.slowed(start)

    def given_start(self) -> Realization | None:
        """The user's `init`."""
        return given_start(self.plant, self.delays)

    def exact(self) -> Realization | None:
        """A model of the `most` states that has no error, though perhaps not the structure."""
        minimal = self.plant.minimal
        return minimal if minimal and set(minimal.delays) <= set(self.delays) else None

    # The fit.

    @abstractmethod
    def parametrisation(self) -> Callable[[Realization], Parametrisation]:
        """From a start to the models near it."""

    def constraints(self) -> list[Constraint]:
        """What the parametrisation does not see to. The search adds the `cap`."""
        plant, match_dc = self.plant, self.request.match_dc
        keep = plant.keeps_feedthrough
        return matching(plant.nominal, plant.size, match_dc=match_dc, keep_feedthrough=keep)

    def engine(self, order: int, members: Sequence[Member]) -> Engine:
        kind: type[Engine] = LeastSquares if self.measure.p == 2 else Engine
        targets = [self.plant.target(member, order) for member in members]
        parametrise = self.parametrisation()
        if self.plant.keeps_feedthrough and not self.plant.kept.discrete:
            parametrise = partial(with_fixed_feedthrough, parametrise, self.plant.nominal.D)
        return kind(targets, parametrise, self.constraints())

    @property
    def limits(self) -> PoleRange:
        """Where the poles of a model may lie."""
        return PoleRange.around(self.plant.poles, self.plant.kept.discrete)

    @property
    def preferred_cap(self) -> PoleCap | None:
        """The cap that a model should meet unless that raises its error, or None.

        Under `keep_feedthrough` a fit tends to replace the feedthrough by a very fast lag, which
        defeats the purpose of the option. The user's own `fastest` takes the place of this cap.
        """
        plant = self.plant
        if self.cap or not self.request.keep_feedthrough or plant.kept.discrete:
            return None
        fastest = float(np.abs(plant.poles).max(initial=0.0))
        return PoleCap(_FAR_BEYOND_THE_PLANT * fastest, 0.0) if fastest else None

    def best(self, search: Searcher, order: int, guides: Models) -> Fitted:
        """Override this to search more than once. The order counts the kept poles too."""
        return search(self, order, guides)

    # How much effort an order is worth.

    def parameters(self, order: int) -> int:
        """About how many parameters a model has; a full matrix A adds more."""
        p, m = self.plant.sys.shape
        terms = len(self.delays) + bool(self.delays)
        return order * (p + m + 2) + p * m + terms * order * (order + p)

    def is_quick(self, order: int) -> bool:
        """Whether a fit is so quick that more starts cost little."""
        return self.parameters(order) <= _QUICK

    def is_large(self, order: int) -> bool:
        """Whether a fit is so slow that few starts are tried, and it is polished less."""
        return self.parameters(order) >= _LARGE

    def rivals(self, order: int, over_floor: float) -> int | None:
        """How many more starts, or None for all, are tried after a fit this far above the floor."""
        if self.is_large(order):
            return int(over_floor > FAR_FROM_FLOOR)
        return None if over_floor > NEAR_FLOOR else 0

    def worth_varying(self, order: int, over_floor: float) -> bool:
        """Whether `variations` are tried on a fit this far above the floor."""
        return over_floor > NEAR_FLOOR

    # The result.

    def tidy(self, model: Realization) -> Realization:
        """The model as it is returned, with what rounding may have moved set exactly."""
        plant = self.plant.nominal
        if not self.plant.keeps_feedthrough:
            return model
        terms = [replace(own, D=its.D) for own, its in zip(model.terms, plant.terms, strict=False)]
        return replace(model, D=plant.D).with_terms(terms, model.delays)

    def whole(self, model: Realization) -> Realization:
        """The model as the plant takes it."""
        return self.plant.whole(model)

    @property
    def properties(self) -> tuple[Property, ...]:
        """The `structure`, and the cap on the poles."""
        properties = list(self.structure)
        if self.cap:
            properties.insert(0, Property(partial(_too_fast, self.cap), exempts_kept_poles=True))
        return tuple(each.after_kept_poles(self.plant.kept.n) for each in properties)

    def certify(self, model: Realization, members: Sequence[Member] = ()) -> Gain | None:
        """The plant's measurement of the error; None if the model lacks one of the `properties`."""
        whole = self.whole(model)
        if any(each.fault(whole) for each in self.properties):
            return None
        return self.plant.error(whole, members)

    def facts(self, model: Realization) -> list[Fact]:
        """What a report says of this model in particular."""
        return []


FormMaker = Callable[[Any], Form]
"""From a `FittedPlant` to a form for it."""


def _too_fast(cap: PoleCap, model: Realization) -> str | None:
    return None if cap.holds(model) else f"has a pole faster than fastest={cap.fastest:g}"


def with_delays(model: Realization, delays: tuple[float, ...]) -> Realization:
    """The model with exactly these delays; the terms that it lacks are zero.

    Delays of equal length stay apart, and are matched in order.
    """
    places = {(d, delays[:i].count(d)): i for i, d in enumerate(delays)}
    own = [places.get((d, model.delays[:i].count(d)), -1) for i, d in enumerate(model.delays)]
    return model if model.delays == delays else model.placed(own, delays)


def given_start(plant: FittedPlant, delays: tuple[float, ...] = ()) -> Realization | None:
    """The user's `init` without the poles to keep, for a reduced model with these delays."""
    request, kept = plant.request, plant.kept.n
    if request.init is None:
        return None
    model = realize(request.init)
    if not set(model.delays) <= set(delays):
        allowed = f"it may have only those of the reduced model, {delays}"
        cause = allowed if delays else "the reduced model has none, so pass a plain model"
        raise ValueError(f"init has the delays {model.delays}: {cause}")
    if not kept and delay.is_stable(model):
        return with_delays(model, delays)
    if model.delays:
        raise ValueError("init is unstable: pass a stable model to start from")
    return without_kept(model, plant)


def without_kept(init: Realization, plant: FittedPlant) -> Realization:
    """The stable part of a plain start, which must have as many poles to keep as the plant."""
    unstable, stable = split_poles(init, plant.request.alpha)
    if unstable.n != plant.kept.n:
        raise ValueError(
            f"init has {counted(unstable.n, 'pole')} that {agreeing(unstable.n, 'is', 'are')} "
            f"unstable, marginal or beyond alpha, and sys has {plant.kept.n}: pass a start that is "
            "stable apart from the poles to keep"
        )
    return stable
