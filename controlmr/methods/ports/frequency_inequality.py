"""The constraint that a Hermitian function of the response be positive semidefinite on a band.

Passivity, G + G* >= 0, is an example. During a fit the constraint is imposed on the eigenvalues at
a working set of frequencies, to which each new minimum is added. That proves nothing, so a model is
accepted only after the exact test of the subclass.
"""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ...fitting.constraints import Constraint
from ...fitting.parametrisation import Parametrisation
from ...numerics.bands import Band, restrict
from ...numerics.frequency.grids import pole_grid, s_plane
from ...numerics.frequency.peaks import find_peaks
from ...numerics.poles.split import decay
from ...numerics.realization import Array, Realization
from ...plants.fitted import FittedPlant

_MARGIN = 1e-4  # the fit aims for eigenvalues of at least this fraction of the error
_SPREAD = 30  # the number of working frequencies that are spread over the whole band
_REMEMBERED = 50  # the number of minima that are kept from earlier stages
_CLEAR_VIOLATION = 1e-6  # an eigenvalue below minus this fraction of the gain needs no exact test


class FrequencyInequality(Constraint):
    """A frequency-wise inequality on the sum of the model and a `fixed` system.

    `fixed` is the part with the kept poles. `corners` is the range in rad/s that `corners_of`
    gives.
    """

    def __init__(self, fixed: Realization, band: Band, corners: tuple[float, float]) -> None:
        self.fixed, self.band, self.corners = fixed, band, corners

    @abstractmethod
    def matrices(self, values: Array, omega: Array) -> tuple[Array, Array]:
        """Return, for samples G, the matrices that must be semidefinite, and their sensitivities L.

        A change dG changes a matrix by L* dG + dG* L, to first order.
        """

    @abstractmethod
    def holds_exactly(self, model: Realization) -> bool:
        """Return whether the inequality holds on the whole band, by a test that needs no grid."""

    def _at(self, values: Array, omega: Array) -> tuple[Array, Array]:
        return self.matrices(values + self.fixed.response(omega), omega)

    def frequencies(self, grid: Array) -> Array:
        """Return the frequencies of a grid at which the inequality is not trivially met."""
        return grid

    def watch(self, model: Realization, points: Array) -> Array:
        """Return the next working frequencies: the minima, earlier minima, and a coarse grid."""
        poles = np.append(np.linalg.eigvals(model.A), np.linalg.eigvals(self.fixed.A))
        sizes = np.append(np.abs(s_plane(poles, model.dt)), self.corners)
        beyond = np.geomspace(1e-3 * sizes[sizes > 0].min(), 1e3 * sizes.max(), 24)
        grid = pole_grid(poles[decay(poles, model.discrete) > 0], model.dt, self.band)
        grid = self.frequencies(restrict(np.append(grid, beyond), self.band))

        def depth(omega: Array) -> Array:
            return -np.linalg.eigvalsh(self._at(model.response(omega), omega)[0])[:, 0]

        dips = find_peaks(depth, grid, depth(grid), self.band, rounds=8, max_peaks=10)[0]
        spread = grid[np.linspace(0, len(grid) - 1, _SPREAD).astype(int)]
        # Earlier dips come first in `points`, so the newest of them stay.
        return np.concatenate([dips, points[: max(len(points) - _SPREAD, 0)][:_REMEMBERED], spread])

    def values(self, family: Parametrisation, theta: Array, points: Array, level: float) -> Array:
        """Return the eigenvalues at the working frequencies, less the margin. They must be >= 0."""
        matrices = self._at(family.response(theta, family.points(points)), points)[0]
        return np.linalg.eigvalsh(matrices).ravel() - _MARGIN * level

    def linearise(
        self, family: Parametrisation, theta: Array, points: Array, level: float
    ) -> tuple[Array, Array]:
        """Return `values` and their gradients. An eigenvalue changes by 2 Re (L v)* dG v."""
        at = family.expand(theta, family.points(points))
        matrices, multipliers = self._at(at.values, points)
        values, V = np.linalg.eigh(matrices)
        left = ((multipliers @ V).conj().swapaxes(1, 2) @ at.left).reshape(values.size, -1)
        right = (at.right @ V).swapaxes(1, 2).reshape(values.size, -1)
        return values.ravel() - _MARGIN * level, 2 * family.directional(theta, left, right).real

    def holds(self, model: Realization) -> bool:
        """Return whether the inequality holds. A clear violation on a grid saves the exact test."""
        omega = self.watch(model, np.zeros(0))
        values = model.response(omega)
        least = np.linalg.eigvalsh(self._at(values, omega)[0]).min()
        return least >= -_CLEAR_VIOLATION * np.abs(values).max() and self.holds_exactly(model)


def corners_of(plant: FittedPlant, band: Band) -> tuple[float, float]:
    """Return the least and the greatest of the plant's pole moduli and the band's finite ends."""
    poles = s_plane(plant.poles, plant.kept.dt)
    sizes = np.append(np.abs(poles), [w for w in np.ravel(band) if 0 < w < np.inf])
    return (float(sizes.min()), float(sizes.max())) if len(sizes) else (1.0, 1.0)
