"""The form of a controller that stabilises its loop."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...fitting.engine import Engine
from ...fitting.parametrisation import Parametrisation
from ...fitting.pole_cap import PoleCap
from ...numerics.realization import Realization
from ...pipeline.form import Form, Models
from ...plants.plant import Member
from ...systems.conversion.convert import realize, require_fixed
from .continuation import OrderContinuation
from .plant import ControllerPlant

FEW_STATES = 10
"""Above so many free states, balancing starts well and each further fit is dear."""

_PERTURBATION = 0.03  # the relative strength of a state that is added to reach another minimum


class Stabilising(Form):
    """Controllers that stabilise the loop of a `ControllerPlant`.

    Finding any stabilising controller of a low order is hard, so `continuation` does that
    beforehand, and `own` holds the starts that it has found. It also supplies the parametrisation
    and the constraints.
    """

    finalists = 2
    preferred_cap = None  # a controller's roll-off is set by its loop, and not by its own poles
    plant: ControllerPlant

    def __init__(
        self,
        plant: ControllerPlant,
        continuation: OrderContinuation | None = None,
        own: Models = (),
    ) -> None:
        super().__init__(plant)
        self.continuation = continuation or OrderContinuation(plant, self.measure, self.cap)
        self.own = own

    def given_start(self) -> Realization | None:
        if (init := self.request.init) is None:
            return None
        require_fixed(init, "controller_reduce", "init")
        return self.plant.balancing.given(realize(init))

    def starts(
        self, order: int, rng: np.random.Generator, members: Sequence[Member], guides: Models
    ) -> list[Realization]:
        """Return the continuation's starts, and the guides, changed to stabilise these members.

        A guide is the result of an earlier search, which was for fewer members of a family.
        """
        if not guides:
            return list(self.own)
        return self.continuation.against(members).stabilising([*guides, *self.own], 2, slice(1))

    def parametrisation(self) -> Callable[[Realization], Parametrisation]:
        return self.continuation.parametrisation()

    def engine(self, order: int, members: Sequence[Member]) -> Engine:
        return self.continuation.against(members).engine(capped=False)

    def worth_varying(self, order: int, over_floor: float) -> bool:
        return 0 < order <= FEW_STATES

    def variations(self, model: Realization, rng: np.random.Generator) -> list[Realization]:
        """Add a state, fit, and reduce again. The extra state lets the fit pass between minima."""
        continuation, balancing = self.continuation, self.plant.balancing
        augmented = [
            continuation.augmented(model, model.n + 1, _PERTURBATION, rng) for _ in range(2)
        ]
        larger = [fit.model for fit in continuation.screened(augmented) if fit.model]
        return continuation.stabilising(
            [K for one in larger for K in balancing.reductions(one, model.n)], 4
        )

    def slowed(self, start: Realization, cap: PoleCap) -> Realization:
        return self.continuation.slowed(start)

    def tidy(self, model: Realization) -> Realization:
        return model
