"""What the engines minimise: the error at the samples, with a price on leaving the envelope.

At a probe, which is a frequency without a sample, let r be the model's distance from the centre of
the envelope, divided by its radius. With e the error at the samples, the costs are

    H-infinity:   e max(1, greatest r)
    H2, squared:  e^2 (1 + sum of (r - 1)^2 over the probes with r > 1).

Inside the envelope both equal the error. Outside it they are greater, so a fit is never ranked as
better than it is.
"""

from __future__ import annotations

import numpy as np

from ...fitting.target import Response, Target, WorkingSet
from ...fitting.weighting import SampledWeights
from ...numerics.frequency.grids import refine_grid
from ...numerics.frequency.peaks import find_peaks
from ...numerics.realization import Array
from ...systems.frequency_data import nearest
from .envelope import Envelope
from .measure import SampledMeasure

_ALL_AT_ONCE = 250  # samples up to which a working set, or a Hessian, takes all of them
_FEW_VALUES = 3500  # or entries of all samples
_SPREAD = 100  # of more samples, so many are always taken
_ROOM = 0.4  # of the radius: the least that a stage may move the model by at a probe
_MOST_PEAKS = 4000  # more than any working set holds


class SampledTarget(Target):
    """The samples as a `Target`. Its `grid` is their frequencies, and `band` their span."""

    min_budget = 250  # noise makes every other sample a peak
    measure: SampledMeasure

    def __init__(self, values: Array, envelope: Envelope, measure: SampledMeasure) -> None:
        self.envelope, self.gaps, self.measure = envelope, envelope.gaps, measure
        self.grid, self.values, self.dt = measure.omega, values, measure.dt
        self.band, self.response = self.gaps.span, envelope.centre

    def at(self, omega: Array) -> Array:
        return self.response(omega)

    def including(self, omega: float | Array) -> Target:
        """Return this target unchanged, since no further frequency has a sample."""
        return self

    def _resolving(self, poles: Array) -> Array:
        """Return the indices of enough samples to resolve a model with these poles."""
        if len(self.grid) <= _ALL_AT_ONCE or self.values.size <= _FEW_VALUES:
            return np.arange(len(self.grid))
        spread = self.grid[np.linspace(0, len(self.grid) - 1, _SPREAD).astype(int)]
        return np.unique(nearest(self.grid, refine_grid(spread, poles, self.dt, self.band, 0.7)))

    def strays(self, model: Response, omega: Array, error: float) -> tuple[Array, Array]:
        """Return the model less the centre of the envelope, and r, at some probes."""
        difference = model(omega) - self.at(omega)
        sizes = self.measure.size_of(self.measure.at(omega)(difference))
        return difference, sizes / self.envelope.radius(omega, error)

    # For the minimax engine.

    def sweep(
        self, model: Response, poles: Array, rounds: int
    ) -> tuple[Array, Array, Array, Array]:
        """Return the samples and probes, the cost at each, and its peaks and their heights."""
        errors = self.measure.size_of(self.measure.factors(model(self.grid) - self.values))
        error, probes = errors.max(), self.gaps.probes(poles)
        grid = np.append(self.grid, probes)
        errors = np.append(errors, error * self.strays(model, probes, error)[1])
        errors, order = np.nan_to_num(errors, nan=np.inf), np.argsort(grid)
        grid, errors, axis = grid[order], errors[order], ((0.0, self.gaps.top),)
        return grid, errors, *find_peaks(model, grid, errors, axis, rounds=0, max_peaks=_MOST_PEAKS)

    def working_set(self, chosen: Array, poles: Array, ends: Array | None) -> Array:
        """Return the `chosen` frequencies, and samples that resolve the poles."""
        return np.union1d(chosen, self.grid[self._resolving(poles)])

    def with_penalties(self, samples: WorkingSet, model: Response) -> WorkingSet:
        """Return the working set with a centre and a weight at each probe that give it its price.

        The engine minimises the greatest weighted distance from a centre. So a probe gets the
        weight e / radius, and then costs e r. A model at r = 0.9 could lower that by a tenth at
        most in one stage. So the probe uses a smaller ball inside the envelope, which is centred on
        the model if that leaves it enough room.
        """
        omega, weights, plant = samples.omega, samples.weights, samples.plant.copy()
        if (own := self.gaps.is_sample(omega)).all():
            return samples
        error = self.measure.size_of(samples.errors(model(omega))[own]).max()
        difference, ratios = self.strays(model, omega[~own], error)
        shift = ((1 - ratios) / _ROOM).clip(0, 1)
        plant[~own] += shift[:, None, None] * difference
        scales = np.ones((len(omega), 1, 1))
        scales[~own, 0, 0] = error / self.envelope.radius(omega[~own], error) / (1 - shift * ratios)
        left = np.eye(plant.shape[1]) if weights.left is None else weights.left
        return WorkingSet(omega, plant, SampledWeights(scales * left, weights.right))

    # For the H2 engine.

    def residuals(self, model: Response, poles: Array) -> tuple[Array, Array, Array]:
        """Return frequencies, weights and differences whose weighted squares sum to the cost."""
        difference, measure = model(self.grid) - self.values, self.measure
        sizes, probes = measure.size_of(measure.factors(difference)), self.gaps.probes(poles)
        strayed, ratios = self.strays(model, probes, sizes.max())
        out = ratios > 1
        widths = (measure.total(sizes) / self.envelope.radius(probes[out], sizes.max())) ** 2
        return (
            np.append(self.grid, probes[out]),
            np.append(measure.widths, widths),
            np.concatenate([difference, strayed[out] * (1 - 1 / ratios[out, None, None])]),
        )

    def coarse_rule(self, model: Response, poles: Array) -> tuple[Array, Array, Array]:
        """Return fewer frequencies for the Hessian, their weights, and the values to fit there."""
        omega, widths, difference = self.residuals(model, poles)
        chosen = np.append(self._resolving(poles), np.arange(len(self.grid), len(omega)))
        own = chosen < len(self.grid)
        cell = np.append(nearest(omega[chosen[own]], self.grid), np.flatnonzero(~own))
        total = np.bincount(cell, widths)
        # Each node stands for the mean error of its cell, in which the noise is averaged out.
        shares = widths / np.where(total > 0, total, 1.0)[cell]
        mean = np.zeros((len(chosen), *difference.shape[1:]), complex)
        np.add.at(mean, cell, shares[:, None, None] * difference)
        return omega[chosen], total, model(omega[chosen]) - mean
