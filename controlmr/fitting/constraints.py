"""Conditions on a fitted model that bounds on its parameters cannot express.

The descent imposes a constraint by a penalty, at finitely many points. A model is accepted only if
it then passes the constraint's exact test.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..numerics.poles.split import EPS
from ..numerics.realization import Array, Realization
from .parametrisation import Parametrisation


class Constraint(ABC):
    """A vector of values that must be zero if `equality` is set, and otherwise non-negative.

    The values are in the plant's unit of gain. A constraint keeps no state: the engine holds the
    points at which it is imposed, such as frequencies, and passes them back.
    """

    equality = False

    def watch(self, model: Realization, points: Array) -> Array:
        """Return the points at which to impose the constraint, given the earlier ones."""
        return points

    @abstractmethod
    def linearise(
        self, model_set: Parametrisation, theta: Array, points: Array, level: float
    ) -> tuple[Array, Array]:
        """Return the values of the constraint, and their Jacobian in theta.

        Parameters
        ----------
        model_set : Parametrisation
            The models.
        theta : ndarray
            The parameters at which to linearise.
        points : ndarray
            The result of `watch`.
        level : float
            The current error, for a constraint that needs a scale or a margin in proportion to it.
        """

    def values(
        self, model_set: Parametrisation, theta: Array, points: Array, level: float
    ) -> Array:
        """Return the first result of `linearise`. Override this if it can be had more cheaply."""
        return self.linearise(model_set, theta, points, level)[0]

    @abstractmethod
    def holds(self, model: Realization) -> bool:
        """Return whether a model meets the constraint, by a test that does not use the points."""


class Interpolation(Constraint):
    """The constraint G(point) = value, at a real s or z that may be infinite."""

    equality = True

    def __init__(self, point: float, value: Array, size: float) -> None:
        """`size` is about the plant's peak gain. The match is exact to rounding relative to it."""
        self.point, self.value, self.size = point, value, size

    def _points(self, model_set: Parametrisation) -> Array:
        return model_set.inner_points(np.array([self.point], complex))

    def linearise(
        self, model_set: Parametrisation, theta: Array, points: Array, level: float
    ) -> tuple[Array, Array]:
        at = model_set.expand(theta, self._points(model_set))
        i, j = np.indices(self.value.shape).reshape(2, -1)
        jacobian = model_set.directional(theta, at.left[0, i], at.right[0].T[j])
        return (at.values[0].real - self.value).ravel(), jacobian.real

    def holds(self, model: Realization) -> bool:
        """Compare with the value, allowing for the first-order effect of rounding in A and D."""
        if np.isinf(self.point):
            return bool(np.abs(model.D - self.value).max() <= 1e-13 * self.size)
        pencil, B, C, D = (M[0] for M in model.matrices_at(np.array([self.point])))
        resolvent, A = np.linalg.inv(pencil), self.point * np.eye(model.n) - pencil
        left, right = C @ resolvent, resolvent @ B
        rounding = 16 * EPS * (np.abs(left) @ np.abs(A) @ np.abs(right) + np.abs(D)).max()
        mismatch = np.abs(C @ right + D - self.value).max()
        return bool(mismatch <= 1e-13 * self.size + rounding)


def matching(
    plant: Realization, size: float, *, match_dc: bool, keep_feedthrough: bool
) -> list[Constraint]:
    """Return the constraints for the options `match_dc` and `keep_feedthrough`.

    Parameters
    ----------
    plant : Realization
        The system whose DC gain and feedthrough are matched.
    size : float
        About its peak gain.
    match_dc : bool
        Whether to require the plant's value at s = 0, or z = 1.
    keep_feedthrough : bool
        Whether to require its value at infinity. In continuous time that needs no constraint, since
        D is then simply not varied.
    """
    constraints: list[Constraint] = (
        [Interpolation(float(plant.discrete), plant.dc_gain(), size)] if match_dc else []
    )
    if keep_feedthrough and plant.discrete:
        constraints.append(Interpolation(np.inf, plant.D, size))
    return constraints
