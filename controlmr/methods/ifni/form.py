"""The form of a model that is negative imaginary (NI) on a band: j (G - G*) >= 0 there."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...analysis.plain.semidefinite import uncovered
from ...fitting.constraints import Constraint
from ...fitting.parametrisation import Parametrisation
from ...numerics.bands import Band, intervals
from ...numerics.poles.split import split_poles
from ...numerics.realization import Realization
from ...pipeline.form import Form, Models, Searcher, SearchResult
from ...pipeline.reducer import NoModel, Property
from ...plants.fitted import FittedPlant
from ...plants.plant import Member
from ...systems.conversion.convert import realize
from ...wording import Tested
from ..balanced.starts import balanced_starts, stable_starts
from ..ports.frequency_inequality import corners_of
from ..stable.form import Stable
from .parametrisation import Colocated, PhaseCondition, Symmetry, colocated, has_modes
from .phase import NegativeImaginaryTest

_FEW_STATES = 6  # up to this order a fit is so quick that random starts pay


def negative_imaginary(band: Band | None) -> Property:
    """Return the property of being NI on the band, or at all frequencies for None."""
    return Property(partial(_phase_fault, band), (Tested.NEGATIVE_IMAGINARY(band=band),))


def _phase_fault(band: Band | None, model: Realization) -> str | None:
    holds = not uncovered(intervals(band, np.inf), NegativeImaginaryTest(model).bands())
    return None if holds else "is not negative imaginary on the band"


class NegativeImaginary(Form):
    """Stable models that, with the kept poles, are NI on the band of the measure.

    There are up to two searches. The first is among models that are NI at every frequency by
    construction. The second is among all stable models, with constraints on the phase. It can use
    the freedom outside a band, and also starts from the result of the first.

    `lossy` is the part of the kept poles that contributes to j (G - G*). If it is empty, the first
    search always finds a model, and without a band the second is not needed.
    """

    def __init__(self, plant: FittedPlant) -> None:
        super().__init__(plant)
        self.structure, self.free = (negative_imaginary(self.measure.band),), Stable(plant)
        phase = NegativeImaginaryTest(realize(plant.sys) if plant.kept.n else plant.kept)
        self.lossy = phase.lossy + split_poles(plant.kept)[1]

    def exact(self) -> Realization | None:
        minimal = self.free.exact()
        return minimal and self.tidy(minimal)

    def best(self, search: Searcher, order: int, guides: Models) -> SearchResult:
        first, results = _ByConstruction(self.plant), []
        if self.measure.band is None and not self.lossy.n:
            # A reduction that happens to be NI may not be among the models of that construction.
            states, rng = order - self.plant.kept.n, np.random.default_rng(self.request.seed)
            reductions = self.free.reductions(states, rng, [None])
            with suppress(NoModel):
                return search(first, order, [*guides, *reductions])
        else:
            with suppress(NoModel):
                results.append(search(first, order, guides))
        try:
            results.append(search(self, order, [*(found.model for found in results), *guides]))
        except NoModel:
            if not results:
                raise
        return min(results, key=lambda found: found.gain.value)

    def parametrisation(self) -> Callable[[Realization], Parametrisation]:
        return self.free.parametrisation()

    def constraints(self) -> list[Constraint]:
        """Add the phase condition and, for several ports, symmetry at the ends of the axis."""
        band, constraints = intervals(self.measure.band, np.inf), super().constraints()
        if self.plant.kept.m > 1:
            ends = [np.inf, 0.0] if band[0][0] == 0 and not self.lossy.n else [np.inf]
            constraints += [Symmetry(omega, self.plant.size) for omega in ends]
        return [*constraints, PhaseCondition(self.lossy, band, corners_of(self.plant, band))]

    def starts(
        self, order: int, rng: np.random.Generator, members: Sequence[Member], guides: Models
    ) -> list[Realization]:
        starts = self.free.reductions(order, rng, members)
        if 0 < order <= _FEW_STATES:
            # Balanced states do not depend on those of the plant, so neither do these starts.
            balanced = balanced_starts(self.plant.surrogates(order, members)[0].limited, order, rng)
            starts += [_perturbed(model, rng) for model in balanced * 3]
        return [*map(self.tidy, [*starts, *guides])]

    def tidy(self, model: Realization) -> Realization:
        """Make D exactly symmetric, unless it is kept."""
        if self.plant.keeps_feedthrough:
            return super().tidy(model)
        return replace(model, D=(model.D + model.D.T) / 2)


class _ByConstruction(NegativeImaginary):
    """The models that satisfy the negative-imaginary lemma, and so are NI at every frequency."""

    def parametrisation(self) -> Callable[[Realization], Parametrisation]:
        return partial(Colocated, limits=self.limits, keep_feedthrough=self.plant.keeps_feedthrough)

    def constraints(self) -> list[Constraint]:
        return self.free.constraints()

    def starts(
        self, order: int, rng: np.random.Generator, members: Sequence[Member], guides: Models
    ) -> list[Realization]:
        starts = map(colocated, filter(has_modes, super().starts(order, rng, members, guides)))
        return [self.tidy(start) for start in starts if start.n == order]


def _perturbed(model: Realization, rng: np.random.Generator) -> Realization:
    """Return a random stable model nearby, in which real poles may have become complex."""
    twist = np.triu(rng.normal(0, 0.5, model.A.shape), 1)
    sizes = np.sqrt(np.abs(np.diag(model.A)))
    speed = np.exp(rng.normal(0, 0.3))
    moved = replace(
        model, A=speed * (model.A + sizes[:, None] * (twist - twist.T) * sizes), B=speed * model.B
    )
    return (stable_starts([lambda: moved], model.n, rng) or [model])[0]
