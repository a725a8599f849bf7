"""Conditions on a fitted model that bounds on its parameters cannot express."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..numerics.poles.split import EPS
from ..numerics.realization import Array, Realization
from .parametrisation import Parametrisation


class Constraint(ABC):
    """Values that must be zero (`equality`) or non-negative, in the plant's unit of gain.

    A constraint keeps no state: the engine holds its working points and passes them back.
    `level` is the current error, for a constraint that wants a margin in proportion to it.
    """

    equality = False

    def watch(self, model: Realization, points: Array) -> Array:
        """The working points for this model, given the earlier ones (at first, none)."""
        return points

    @abstractmethod
    def linearise(
        self, model_set: Parametrisation, theta: Array, points: Array, level: float
    ) -> tuple[Array, Array]:
        """The values, and their Jacobian in `theta`."""

    def values(
        self, model_set: Parametrisation, theta: Array, points: Array, level: float
    ) -> Array:
        return self.linearise(model_set, theta, points, level)[0]

    @abstractmethod
    def holds(self, model: Realization) -> bool:
        """The exact test, which does not rely on the working points."""


class Interpolation(Constraint):
    """The transfer matrix has a given value at a real s or z, which may be infinite."""

    equality = True

    def __init__(self, point: float, value: Array, size: float) -> None:
        """`size` is the plant's gain: the match is exact to rounding error relative to it."""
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
    """The constraints behind the two options, for a plant whose peak gain is about `size`."""
    constraints: list[Constraint] = (
        [Interpolation(float(plant.discrete), plant.dc_gain(), size)] if match_dc else []
    )
    if keep_feedthrough and plant.discrete:
        constraints.append(Interpolation(np.inf, plant.D, size))
    return constraints
