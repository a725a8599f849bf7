"""The form of `hinf_reduce` and `h2_reduce`: any stable model without delays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from ...fitting.exchange import assembled, exchanged, modes_of
from ...fitting.modal import Modal
from ...fitting.parametrisation import Parametrisation
from ...fitting.pole_cap import PoleCap
from ...numerics.balancing.gramians import balance
from ...numerics.realization import Realization
from ...pipeline.form import FAR_FROM_FLOOR, Form, Models
from ...plants.decomposition import BalancedDecomposition
from ...plants.plant import Member
from ...systems.conversion.convert import is_uncertain
from ..balanced.starts import balanced_starts, hankel_model, padded, relative_starts, stable_starts
from .ends import with_matched_ends
from .h2_starts import exchanges, h2_starts, interpolated

# A fit to a plain system within this factor of its floor is hardly ever beaten by another start.
_NEAR_FLOOR = 1.2
# The most lags at each fixed end. Each takes a state from the resonances, so more seldom pay.
_MAX_END_LAGS = 3
_EXTRA_STARTS = 3  # the number of further starts that are fitted to samples, unless a fit is quick
_SCREENED = 3  # the number of H2 starts that are worth a fit
# H2 starts whose errors are within this factor have reached the same fixed point of IRKA.
_DISTINCT = 1.002


class Stable(Form):
    """All stable plain models, in the block-diagonal form of `Modal`.

    Since no structure ties the modes together, a variation can exchange one mode for another.
    """

    finalists = 2

    def parametrisation(self) -> Callable[[Realization], Parametrisation]:
        return partial(Modal, limits=self.limits, keep_feedthrough=self.plant.keeps_feedthrough)

    def reductions(
        self, order: int, rng: np.random.Generator, members: Sequence[Member]
    ) -> list[Realization]:
        """Return the classical reductions of each surrogate. Other forms start from them too.

        They are the balanced reductions and the Hankel-norm approximant. With a band or weights
        they include the weighted ones, and with a cap those of the surrogate's slow part.
        """
        starts = []
        for prepared in self.plant.surrogates(order, members):
            starts += balanced_starts(prepared.balanced, order, rng)
            hankel = partial(hankel_model, prepared.balanced, order, prepared.target(order))
            starts += stable_starts([partial(hankel, deadline=self.request.deadline)], order, rng)
            if not self.measure.is_uniform:
                starts += balanced_starts(prepared.limited, order, rng)
                starts += relative_starts(prepared.limited, order, prepared.target(order), rng)
            if self.cap and not self.cap.holds(prepared.surrogate(order)):
                with suppress(ValueError):  # poles on both sides of the cap may be inseparable
                    slow = balance(self.cap.slow_part(prepared.surrogate(order)))
                    starts += balanced_starts(slow, order, rng)
        return [*map(self.tidy, starts)]

    def starts(
        self, order: int, rng: np.random.Generator, members: Sequence[Member], guides: Models
    ) -> list[Realization]:
        if self.measure.p == 2:
            starts = self._for_h2(order, rng, members)
        else:
            starts = self.reductions(order, rng, members)
            starts += self._with_fixed_ends(order, rng) if len(members) == 1 else []
        return [*map(self.tidy, [*starts, *guides])]

    def _with_fixed_ends(self, order: int, rng: np.random.Generator) -> list[Realization]:
        """Return starts that spend some poles on meeting a fixed DC gain or feedthrough.

        A number of lags is tried only if the states that remain have a floor near that of the full
        order.
        """
        plant, request = self.plant.nominal, self.request
        dc_gain = plant.dc_gain() if request.match_dc else None
        D = plant.D if request.keep_feedthrough and not plant.discrete else None
        ends = (dc_gain is not None) + (D is not None)
        if not (ends and self.measure.is_uniform):
            return []
        prepared = self.plant.surrogates(order, [None])[0]

        def start(rank: int) -> Realization:
            free = hankel_model(prepared.balanced, order - ends * rank, prepared.target(order))
            return with_matched_ends(free, rank, dc_gain, D)

        def affordable(rank: int) -> bool:
            floor, left = prepared.balanced.floor, order - ends * rank
            return left > 0 and floor(left) < FAR_FROM_FLOOR * floor(order)

        ranks = filter(affordable, range(1, min(plant.p, plant.m, _MAX_END_LAGS) + 1))
        return stable_starts([partial(start, rank) for rank in ranks], order, rng)

    def _for_h2(
        self, order: int, rng: np.random.Generator, members: Sequence[Member]
    ) -> list[Realization]:
        """Return the starts for the H2 norm: balanced truncation, and the most promising others."""
        starts = []
        for prepared in self.plant.surrogates(order, members):
            made = h2_starts(prepared.balanced, order, rng)
            uniform = self.measure.is_uniform
            weighted = [] if uniform else balanced_starts(prepared.limited, order, rng)
            starts += [*made[:1], *weighted[:1], *self._promising(prepared, made + weighted)]
            if self.request.match_dc:
                starts += balanced_starts(prepared.balanced, order, rng)[1:]
        return starts

    def _promising(
        self, prepared: BalancedDecomposition, models: list[Realization]
    ) -> list[Realization]:
        """Return the few best distinct models in H2, among these and their improvements by IRKA."""
        if not models:
            return []
        useful = self.measure.is_uniform and self.request.time_left > 0  # IRKA knows no weights
        improved = [interpolated(prepared.balanced.model, model) for model in models if useful]
        engine = self.engine(models[0].n, [None])
        fits = [engine.begin(self.tidy(model)) for model in [*models, *improved]]
        chosen, last = [], -1.0
        for fit in sorted(filter(None, fits), key=lambda fit: fit.error):
            if fit.error > _DISTINCT * last:
                chosen.append(fit.current)
                last = fit.error
        return [*map(self.tidy, chosen[:_SCREENED])]

    def extra_starts(self, order: int, over_floor: float) -> int | None:
        plant, is_large = self.plant, self.is_large(order)
        # The floor of such a plant is too low to judge a fit by.
        if plant.has_loose_surrogates and not self.is_quick(order):
            return 0 if is_large else _EXTRA_STARTS
        if over_floor <= FAR_FROM_FLOOR and not (
            plant.has_loose_surrogates or is_large or is_uncertain(plant.sys)
        ):
            return int(over_floor > _NEAR_FLOOR)
        return super().extra_starts(order, over_floor)

    def worth_varying(self, order: int, over_floor: float) -> bool:
        """Exchange modes only if the fit is far from its floor, and not for a family.

        Each member of a family has different resonances in its error.
        """
        if self.plant.has_loose_surrogates and self.is_large(order):
            return False
        return order > 0 and over_floor > FAR_FROM_FLOOR and not is_uncertain(self.plant.sys)

    def variations(self, model: Realization, rng: np.random.Generator) -> list[Realization]:
        """Return copies of the model in which a weak mode is exchanged for one that it lacks."""
        if self.measure.p == 2:
            prepared = self.plant.surrogates(model.n, [None])[0]
            others = exchanges(prepared.balanced.model, model, prepared.measure, rng)
            return self._promising(prepared, others)
        target, count = self.plant.target(None, model.n), 2 if self.is_large(model.n) else 6
        try:
            others = exchanged(model, target, self.plant.poles, count)
        except (np.linalg.LinAlgError, ValueError):  # a pole is all but on the axis
            return []
        return [self.tidy(padded(other, model.n, rng)) for other in others]

    def slowed(self, start: Realization, cap: PoleCap) -> Realization:
        """Slow only the modes that are too fast, by first making A block diagonal."""
        return cap.slowed(assembled(modes_of(start), start.n, start))
