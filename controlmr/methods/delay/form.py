"""The form of a model that has the state delays of its plant."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...fitting.modal import Modal, PoleRange
from ...fitting.parametrisation import Parametrisation
from ...numerics.balancing.truncation import hankel_approximant
from ...numerics.realization import Realization
from ...numerics.statespace.scaling import equilibrated
from ...pipeline.form import Form, Models, with_delays
from ...plants.delay import DelayPlant
from ...plants.plant import Member
from ..balanced.starts import balanced_starts, stable_starts
from .parametrisation import DelayedEntries
from .starts import perturbed, projections, with_best_outputs
from .winding import seems_stable

# A start this many times worse than the best one is dropped: no fit was seen to win from further
# off.
_DROP_FACTOR = 300.0
_TYPICAL_FIT_GAIN = 15.0  # a fit typically beats the best start by about this factor
_FEW_STATES = 6  # up to this order a fit is so quick that more random starts pay


class WithDelays(Form):
    """Stable models with the plant's state delays. All entries are free, the delayed ones too.

    The starts are reductions of a rational approximation, projections of the delay system itself,
    and random perturbations of these. The projections need the matrices of a `DelayPlant`.
    """

    plant: DelayPlant

    def __init__(self, plant: DelayPlant) -> None:
        super().__init__(plant)
        self.delays, self.max_order = plant.nominal.delays, plant.nominal.n

    def parametrisation(self) -> Callable[[Realization], Parametrisation]:
        return partial(_parametrised, self.plant.nominal, self.limits, self.plant.keeps_feedthrough)

    def starts(
        self, order: int, rng: np.random.Generator, members: Sequence[Member], guides: Models
    ) -> list[Realization]:
        rational = self.plant.surrogates(order, members)[0].balanced
        hankel = partial(hankel_approximant, rational.model, rational.hsv, order)
        starts = balanced_starts(rational, order, rng) + stable_starts([hankel], order, rng)
        starts = [with_delays(start, self.delays) for start in starts]
        if order:
            starts += projections(
                self.plant.small.nominal, self.plant.target(None, order).grid, order
            )
            count = 2 if order <= _FEW_STATES else 0
            starts += [
                other for start in starts[:3] for other in self._perturbed(start, rng, count)
            ]
        errors = [self._on_grid(start) for start in starts]
        limit = _DROP_FACTOR * min(errors, default=np.inf)
        starts = [start for start, error in zip(starts, errors, strict=True) if error <= limit]
        return [*map(self.tidy, [*starts, *guides])]

    def variations(self, model: Realization, rng: np.random.Generator) -> list[Realization]:
        count = 4 if model.n <= _FEW_STATES else 2
        others = self._perturbed(model, rng, count if model.n else 0)
        limit = _DROP_FACTOR * _TYPICAL_FIT_GAIN * self._on_grid(model)
        return [self.tidy(other) for other in others if self._on_grid(other) < limit]

    def _on_grid(self, model: Realization) -> float:
        """Estimate a model's peak error on a coarse grid. It is infinite if it seems unstable."""
        targets = [self.plant.target(member, model.n) for member in self.plant.members(model.n)]
        omega = np.concatenate([target.grid[::3] for target in targets])
        values = np.concatenate([target.values[::3] for target in targets])
        if not model.is_finite() or (model.n and seems_stable(model, 0.0) is False):
            return np.inf
        return float(self.measure.gains(values - model.response(omega), omega).max())

    def _perturbed(
        self, model: Realization, rng: np.random.Generator, count: int
    ) -> list[Realization]:
        """Return random perturbations of a model, each with its output matrices refitted."""
        target, keep = self.plant.target(None, model.n), self.plant.keeps_feedthrough
        return [with_best_outputs(other, target, keep) for other in perturbed(model, rng, count)]


def _parametrised(
    plant: Realization, limits: PoleRange, keep: bool, start: Realization
) -> Parametrisation:
    """Return the models near a start. Without any delayed term to fit, they are in modal form."""
    if start.delays and (start.n or plant.delays_inputs):
        margin = 0.1 * limits.least_decay
        return DelayedEntries(equilibrated(start), plant, keep_feedthrough=keep, margin=margin)
    return Modal(with_delays(start, ()), limits, keep_feedthrough=keep)
