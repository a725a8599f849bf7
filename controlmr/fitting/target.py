"""The frequency response that a fit aims at, and the working set that is drawn from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..numerics.bands import intervals, restrict
from ..numerics.frequency.grids import pole_grid, refine_grid
from ..numerics.frequency.peaks import find_peaks
from ..numerics.frequency.response import FrequencyResponse
from ..numerics.realization import Array, Realization
from .measure import PEAK, Measure
from .parametrisation import Parametrisation
from .weighting import SampledWeights

Response = Callable[[Array], Array]

# The greatest step of a grid, over its distance from a pole. At this value no peak hides between
# samples.
_FINENESS = 0.4


@dataclass(frozen=True, eq=False)
class WorkingSet:
    """The samples on which one stage of a fit minimises the error.

    `plant[k]` and `weights[k]` are the response to fit and the weights at `omega[k]`. For a family,
    the samples of its members follow one another.
    """

    omega: Array
    plant: Array
    weights: SampledWeights = field(default_factory=SampledWeights)
    starts: tuple[int, ...] = ()
    """Where the samples of each plant after the first begin."""

    def points(self, model_set: Parametrisation) -> Array:
        """Return the complex points at which the parametrisation is evaluated for these samples."""
        parts = enumerate(np.split(self.omega, self.starts))
        return np.concatenate([model_set.against(i).points(omega) for i, omega in parts])

    def errors(self, values: Array) -> Array:
        """Return the weighted errors Wo (Gr - G) Wi, given the `values` of Gr at the samples."""
        return self.weights(values - self.plant)


class Target:
    """The frequency response of one plant, sampled once on a grid that resolves it.

    Parameters
    ----------
    response : callable
        Maps frequencies in rad/s, which may be infinite, to an array of shape (len(omega), p, m).
    grid : ndarray
        Frequencies that resolve the response. They are restricted to the band, and refined near the
        poles of the weights.
    dt : float
        The sample time, or 0 in continuous time.
    measure : Measure
        The band and the weights.
    """

    min_budget = 60  # a working set may hold at least this many frequencies of high error

    def __init__(self, response: Response, grid: Array, dt: float, measure: Measure) -> None:
        self.response, self.dt, self.measure = response, dt, measure
        self.band = intervals(measure.band, np.pi / dt if dt else np.inf)
        self.grid = refine_grid(restrict(grid, self.band), measure.poles, dt, self.band, _FINENESS)
        self.values = response(self.grid)

    @classmethod
    def of(cls, model: Realization, measure: Measure = PEAK) -> Target:
        """Return the target of a stable, well-scaled, plain system."""
        response = FrequencyResponse(model, fast=True)
        grid = pole_grid(response.poles, model.dt, measure.band, _FINENESS)
        return cls(response, grid, model.dt, measure)

    def at(self, omega: Array) -> Array:
        """Return the response at `omega`. Values on the grid are not computed again."""
        index = np.searchsorted(self.grid, omega).clip(max=len(self.grid) - 1)
        values = self.values[index]
        fresh = self.grid[index] != omega
        if fresh.any():
            values[fresh] = self.response(omega[fresh])
        return values

    def including(self, omega: float | Array) -> Target:
        """Return the same target with these frequencies added to its grid."""
        return Target(self.at, np.append(self.grid, omega), self.dt, self.measure)

    def sweep(
        self, model: Response, poles: Array, rounds: int
    ) -> tuple[Array, Array, Array, Array]:
        """Evaluate the weighted error of a model over the whole band.

        The grid is first refined near the model's `poles`, and each high peak is located by
        `rounds` of interpolation. Returns the grid, the error on it, the frequencies of the peaks
        and their heights, highest first.
        """

        def curve(omega: Array) -> Array:
            return self.measure.gains(self.at(omega) - model(omega), omega)

        grid = refine_grid(self.grid, poles, self.dt, self.band, _FINENESS)
        errors = curve(grid)
        peaks = find_peaks(curve, grid, errors, self.band, rounds=rounds, above=errors.max() / 2)
        return grid, errors, *peaks

    def working_set(self, chosen: Array, poles: Array, ends: Array | None) -> Array:
        """Return the frequencies of a working set.

        They are the `chosen` ones and, if a coarse grid `ends` is given, that grid refined near the
        model's `poles`.
        """
        if ends is not None:
            chosen = np.append(chosen, refine_grid(ends, poles, self.dt, self.band, 1.5))
        return restrict(chosen, self.band)

    def with_penalties(self, samples: WorkingSet, model: Response) -> WorkingSet:
        """Return the working set for a stage that starts at this model. Here it is unchanged.

        A target made of measured samples overrides this, to penalise a model that strays between
        them.
        """
        return samples
