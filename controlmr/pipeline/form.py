"""The contract of a form: the class of models among which the search looks.

A form supplies starts, a parametrisation, constraints and an exact test of its structure.
`multistart.py` does the rest. docs/architecture.md has a complete small example.
"""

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
from ..systems.conversion.convert import realize
from ..wording import Fact
from .reducer import Property

NEAR_FLOOR = 1.08
"""A quick first fit this near the floor leaves other starts little to gain."""
FAR_FROM_FLOOR = 1.5
"""Above this many times its floor, a fit may well have ended in a poor local minimum."""

_FAR_BEYOND_THE_PLANT = 10.0  # times its fastest pole: a lag this fast acts as a feedthrough
_FEW_PARAMETERS = 60  # up to this many parameters, a fit takes a fraction of a second
_MANY_PARAMETERS = (
    250  # from this many parameters, a fit takes seconds, and its local minima differ little
)


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The result of a search: a model that has passed its tests, and how it was found.

    Attributes
    ----------
    model : Realization
        The model as its form represents it, without the kept poles. `Form.whole` adds them.
    gain : Gain
        Its error, as measured by the plant.
    history : tuple of float
        The error after each improvement.
    converged : bool
        False if the search was cut short.
    members : sequence
        The members of a family to which the model was last fitted.
    seen : float
        The worst error over those members alone, as the fit estimated it.
    """

    model: Realization
    gain: Gain
    history: tuple[float, ...] = ()
    converged: bool = True
    members: Sequence[Member] = ()
    seen: float = np.inf


Models = Sequence[Realization]
Searcher = Callable[["Form", int, Models], SearchResult]
"""From a form, an order and some guides to the best model."""


class Form(ABC):
    """A class of models, such as the stable or the positive ones, for one plant.

    A subclass must implement `starts` and `parametrisation`, and should set `structure`. The other
    methods have defaults. A form uses only what `FittedPlant` declares, and never tests the class
    of its plant. One that makes sense for a single kind of plant annotates `plant` with that class.

    With G = Gk + Gs, where Gk has the poles that are kept, a form's models approximate Gs. So they
    do not contain the kept poles, and the orders passed to its methods do not count them. The
    exceptions are `best` and `max_order`.

    Attributes
    ----------
    structure : tuple of Property
        The exact tests that every model must pass.
    delays : tuple of float
        The state delays that every model has.
    max_order : int
        The highest useful order.
    highest_for_tol : int
        The order at which a search for `tol` gives up.
    finalists : int
        How many of the starts may be fitted to full accuracy, after a quick fit of each.
    cap : PoleCap or None
        The constraint of the option `fastest`.
    """

    finalists = 3
    highest_for_tol = 10**9
    delays: tuple[float, ...] = ()
    structure: tuple[Property, ...] = ()

    def __init__(self, plant: FittedPlant) -> None:
        self.plant, self.request, self.measure = plant, plant.request, plant.measure
        self.max_order, fastest = plant.max_order, plant.request.fastest
        self.cap = PoleCap(fastest, plant.kept.dt) if fastest else None

    # Starts.

    @abstractmethod
    def starts(
        self, order: int, rng: np.random.Generator, members: Sequence[Member], guides: Models
    ) -> list[Realization]:
        """Return models of this form from which to start a fit. Unstable ones are ignored.

        Parameters
        ----------
        order : int
            The number of states of each start.
        rng : numpy.random.Generator
            The only source of randomness, so that a call can be repeated.
        members : sequence
            The members of a family that are being fitted, to pass to `FittedPlant.surrogates`.
        guides : sequence of Realization
            Good models of this order from elsewhere, such as the user's `init`. They may lack the
            structure. Some of the starts should be made from them.
        """

    def variations(self, model: Realization, rng: np.random.Generator) -> list[Realization]:
        """Return changed copies of the best model so far, which may lead to a better minimum."""
        return []

    def slowed(self, start: Realization, cap: PoleCap) -> Realization:
        """Return a start of the same form whose poles meet the cap."""
        return cap.slowed(start)

    def given_start(self) -> Realization | None:
        """Return the user's `init` as a model of this form, or None if there is none."""
        return given_start(self.plant, self.delays)

    def exact(self) -> Realization | None:
        """Return a model of the highest useful order that has no error, if there is one.

        It is used only if it passes the tests of the structure.
        """
        minimal = self.plant.minimal
        return minimal if minimal and set(minimal.delays) <= set(self.delays) else None

    # The fit.

    @abstractmethod
    def parametrisation(self) -> Callable[[Realization], Parametrisation]:
        """Return a function from a start to the `Parametrisation` of the models near it."""

    def constraints(self) -> list[Constraint]:
        """Return the constraints that the parametrisation does not enforce, such as the DC gain.

        The search adds the `cap` to them.
        """
        plant, match_dc = self.plant, self.request.match_dc
        keep = plant.keeps_feedthrough
        return matching(plant.nominal, plant.size, match_dc=match_dc, keep_feedthrough=keep)

    def engine(self, order: int, members: Sequence[Member]) -> Engine:
        """Return the optimisation problem for this order and these members of a family."""
        kind: type[Engine] = LeastSquares if self.measure.p == 2 else Engine
        targets = [self.plant.target(member, order) for member in members]
        parametrise = self.parametrisation()
        if self.plant.keeps_feedthrough and not self.plant.kept.discrete:
            parametrise = partial(with_fixed_feedthrough, parametrise, self.plant.nominal.D)
        return kind(targets, parametrise, self.constraints())

    @property
    def limits(self) -> PoleRange:
        """The region in which the poles of a model may lie."""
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

    def best(self, search: Searcher, order: int, guides: Models) -> SearchResult:
        """Return the best model of this order, which here counts the kept poles too.

        `search(form, order, guides)` runs one multistart search. Override this method to run
        several, for example first without the structure.
        """
        return search(self, order, guides)

    # How much effort an order is worth.

    def parameters(self, order: int) -> int:
        """Estimate the number of parameters of a model. A full matrix A has more."""
        p, m = self.plant.sys.shape
        terms = len(self.delays) + bool(self.delays)
        return order * (p + m + 2) + p * m + terms * order * (order + p)

    def is_quick(self, order: int) -> bool:
        """Return whether a fit is so quick that more starts cost little."""
        return self.parameters(order) <= _FEW_PARAMETERS

    def is_large(self, order: int) -> bool:
        """Return whether a fit is so slow that fewer starts and fewer stages are affordable."""
        return self.parameters(order) >= _MANY_PARAMETERS

    def extra_starts(self, order: int, over_floor: float) -> int | None:
        """Return how many more starts to fit after the best one, or None for all of them.

        `over_floor` is the error of the first fit divided by the floor.
        """
        if self.is_large(order):
            return int(over_floor > FAR_FROM_FLOOR)
        return None if over_floor > NEAR_FLOOR else 0

    def worth_varying(self, order: int, over_floor: float) -> bool:
        """Return whether to try `variations` of a fit at `over_floor` times the floor."""
        return over_floor > NEAR_FLOOR

    # The result.

    def tidy(self, model: Realization) -> Realization:
        """Return the model with the entries that must be exact, such as a kept D, set exactly."""
        plant = self.plant.nominal
        if not self.plant.keeps_feedthrough:
            return model
        terms = [replace(own, D=its.D) for own, its in zip(model.terms, plant.terms, strict=False)]
        return replace(model, D=plant.D).with_terms(terms, model.delays)

    def whole(self, model: Realization) -> Realization:
        """Return the model as the plant measures it, with the kept poles in its first states."""
        return self.plant.whole(model)

    @property
    def properties(self) -> tuple[Property, ...]:
        """The tests of a whole model: the cap on its poles, and the `structure`."""
        properties = list(self.structure)
        if self.cap:
            properties.insert(0, Property(partial(_too_fast, self.cap), exempts_kept_poles=True))
        return tuple(each.after_kept_poles(self.plant.kept.n) for each in properties)

    def certify(self, model: Realization, members: Sequence[Member] = ()) -> Gain | None:
        """Return the error as the plant measures it, or None if the model fails a test."""
        whole = self.whole(model)
        if any(each.fault(whole) for each in self.properties):
            return None
        return self.plant.error(whole, members)

    def facts(self, model: Realization) -> list[Fact]:
        """Return what the report should say about this particular model."""
        return []


FormMaker = Callable[[Any], Form]
"""From a `FittedPlant` to a form for it."""


def _too_fast(cap: PoleCap, model: Realization) -> str | None:
    return None if cap.holds(model) else f"has a pole faster than fastest={cap.fastest:g}"


def with_delays(model: Realization, delays: tuple[float, ...]) -> Realization:
    """Return the same model with exactly these delays. The terms that it lacked are zero.

    Two delays of equal length stay separate terms, and are matched in their order.
    """
    places = {(d, delays[:i].count(d)): i for i, d in enumerate(delays)}
    own = [places.get((d, model.delays[:i].count(d)), -1) for i, d in enumerate(model.delays)]
    return model if model.delays == delays else model.placed(own, delays)


def given_start(plant: FittedPlant, delays: tuple[float, ...] = ()) -> Realization | None:
    """Return the user's `init` without its kept poles, and with these delays, or None."""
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
    """Return the stable part of `init`, which must have as many poles to keep as the plant."""
    unstable, stable = split_poles(init, plant.request.alpha)
    if unstable.n != plant.kept.n:
        raise ValueError(
            f"init has {counted(unstable.n, 'pole')} that {agreeing(unstable.n, 'is', 'are')} "
            f"unstable, marginal or beyond alpha, and sys has {plant.kept.n}: pass a start that is "
            "stable apart from the poles to keep"
        )
    return stable
