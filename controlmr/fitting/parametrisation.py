"""A set of models: chosen entries of the system matrices, as functions of parameters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..numerics.realization import Array, Realization, pack, unpack
from .blocks import Blocks, Eigendecomposition
from .expansion import Evaluator, ResponseDerivatives
from .weighting import SampledWeights

_REMEMBERED = 3  # a step compares so many points, and then expands about one of them
_BATCH_ENTRIES = 500_000  # complex entries of a product that is formed only to pick from it


class Parametrisation(ABC):
    """Models near one start. The engine asks for a new parametrisation at each stage.

    The entries of K marked `free` vary; the others stay as in `template`. By default each free
    entry is a parameter. A subclass ties entries together by setting `spread` (a matrix from
    parameters to free entries, in row order) and `theta`, or by overriding `entries` and
    `entry_jacobian`. `lower` and `upper` bound the parameters.
    """

    def __init__(self, template: Realization, free: Array) -> None:
        self.template = template
        self._K = pack(template)
        self.rows, self.columns = np.nonzero(free)
        self.theta = self._K[free]
        self.spread: Array | sparse.csr_array | None = None
        self.lower = np.full(len(self.theta), -np.inf)
        self.upper = np.full(len(self.theta), np.inf)
        pattern = unpack(free | (self._K != 0), template)
        self._blocks = Blocks(np.any([pattern.A, *pattern.Ad], axis=0))
        rows, columns = np.nonzero(self._blocks.coupled)
        self._coupled = rows, columns
        self._recent: dict[bytes, Evaluator] = {}

    def against(self, index: int) -> Parametrisation:
        """The models as the target with this index sees it."""
        return self

    @abstractmethod
    def poles(self, theta: Array) -> Array:
        """The poles of `model(theta)` that shape its response; for delays, the rightmost."""

    @abstractmethod
    def admissible(self, theta: Array) -> bool:
        """Whether the model is stable. The engine takes no step to one that is not."""

    def entries(self, theta: Array) -> Array:
        return theta if self.spread is None else self.spread @ theta

    def entry_jacobian(self, theta: Array) -> Array | sparse.csr_array | None:
        """The derivative of `entries`; None for the identity."""
        return self.spread

    def entry_curvature(self, theta: Array, slope: Array) -> Array | float:
        """The Hessian at `theta` of the sum of K * slope: zero unless `entries` is nonlinear."""
        return 0.0

    def inner(self, theta: Array) -> Realization:
        """The realisation whose entries the parameters set."""
        return self._evaluator(theta).model

    def modes(self, theta: Array) -> Eigendecomposition:
        """The eigenvalues and eigenvectors of `inner(theta).A`."""
        return self._evaluator(theta).modes

    @property
    def partners(self) -> Array:
        """For each of the `modes` the other one of its block of two, or else itself."""
        return self._blocks.partner

    def _evaluator(self, theta: Array) -> Evaluator:
        key = theta.tobytes()
        if key not in self._recent:
            if len(self._recent) == _REMEMBERED:
                del self._recent[next(iter(self._recent))]
            K = self._K.copy()
            K[self.rows, self.columns] = self.entries(theta)
            self._recent[key] = Evaluator(unpack(K, self.template), self._blocks)
        return self._recent[key]

    def model(self, theta: Array) -> Realization:
        """The model itself. It differs from `inner` if that lives in another time domain."""
        return self.inner(theta)

    def inner_points(self, points: Array) -> Array:
        """Where `inner` takes the values that `model` takes at these values of s or z."""
        return points

    def points(self, omega: Array) -> Array:
        """Where `inner` takes the values that `model` takes at these frequencies."""
        finite = np.isfinite(omega)
        return np.where(finite, self.template.points(np.where(finite, omega, 0.0)), np.inf)

    def response(self, theta: Array, points: Array) -> Array:
        """The values of `inner` at complex points, which may be infinite."""
        at = self._evaluator(theta)
        model = at.model
        if at.is_modal:
            return at.values(at.fractions(points))
        finite = np.isfinite(points)
        values = np.empty((len(points), model.p, model.m), complex)
        values[~finite] = model.D
        values[finite] = model.evaluate(points[finite])
        return values

    def sampled(self, theta: Array, omega: Array) -> Array:
        """The frequency response of `model(theta)`."""
        return self.response(theta, self.points(omega))

    def expand(self, theta: Array, points: Array) -> ResponseDerivatives:
        """The values of `inner` at complex points, with their derivatives."""
        at = self._evaluator(theta)
        return (at.by_fractions if at.is_modal else at.by_inversion)(points, self._coupled)

    def chain(self, theta: Array, by_entry: Array) -> Array:
        """Turn derivatives in the free entries, along the last axis, into ones in `theta`."""
        jacobian = self.entry_jacobian(theta)
        return by_entry if jacobian is None else by_entry @ jacobian

    def moves_feedthrough(self) -> Array:
        """Return, for each parameter, whether an entry of D depends on it."""
        n, m = self.template.n, self.template.m
        in_D = np.flatnonzero((self.rows >= n) & (self.columns >= n) & (self.columns < n + m))
        if not len(in_D):
            return np.zeros(len(self.theta), bool)
        return self.chain(self.theta, 1.0 * (in_D[:, None] == np.arange(len(self.rows)))).any(
            axis=0
        )

    def entry_gradient(self, theta: Array, points: Array, slopes: Array) -> Array:
        """The gradient in K of the sum of Re trace(slopes_k^H G_k), right at the free entries."""
        if type(self).expand is Parametrisation.expand and (at := self._evaluator(theta)).is_modal:
            return at.gradient(points, slopes, self._coupled)  # the response is that of `inner`
        return self.expand(theta, points).gradient(slopes)

    def gradient(self, theta: Array, points: Array, slopes: Array) -> Array:
        """The same in `theta`."""
        by_entry = self.entry_gradient(theta, points, slopes)
        return self.chain(theta, by_entry[self.rows, self.columns])

    def directional(self, theta: Array, left: Array, right: Array) -> Array:
        """The gradients of u' G v, given a row u' @ Expansion.left and Expansion.right @ v each."""
        return self.chain(theta, left[:, self.rows] * right[:, self.columns])

    def sensitivity(self, theta: Array, points: Array, weights: SampledWeights) -> Array:
        """About the most that a unit change of each parameter moves the response at the points."""
        at = self.expand(theta, points).weighted(weights)
        left, right = np.linalg.norm(at.left, axis=1), np.linalg.norm(at.right, axis=2)
        by_entry = (left.T[self.rows] * right.T[self.columns]).max(axis=1)
        jacobian = self.entry_jacobian(theta)
        return by_entry if jacobian is None else by_entry @ abs(jacobian)

    def curvature(self, expansion: ResponseDerivatives, weights: Array) -> Array:
        """The Hessian, in the free entries, of the sum of Re trace(weights_k^H G_k)."""
        (e, f), (columns, rows), slots = self._pairs
        left, right, middle = expansion.left, expansion.right, expansion.middle
        weighted = right @ weights.conj().transpose(0, 2, 1)
        if left.shape[1] == 1:
            outer = weighted[:, columns, 0] * left[:, 0, rows]
        else:
            outer = np.empty((len(left), len(rows)), complex)
            step = 1 + _BATCH_ENTRIES // (left.shape[2] * right.shape[1])
            for part in (slice(k, k + step) for k in range(0, len(left), step)):
                outer[part] = (weighted[part] @ left[part])[:, columns, rows]
        table = np.vstack([outer.real, outer.imag]).T @ np.vstack([middle.real, -middle.imag])
        half = np.zeros((len(self.rows), len(self.rows)))
        half[e, f] = table[slots]
        return half + half.T

    @cached_property
    def _pairs(self) -> tuple[tuple[Array, Array], ...]:
        """The pairs of free entries that `middle` joins, and what `curvature` needs for them.

        That is the entries of right @ weights^H @ left, and each pair's place in a table of the
        products of those with the entries of `middle`.
        """
        (height, width), template = self._K.shape, self.template
        j, i = self._coupled
        firsts = [0, *(template.n + template.m + template.n * np.arange(len(template.delays)))]
        slot = np.full((width, height), -1)
        for term, first in enumerate(firsts):
            slot[first + j, i] = term * len(j) + np.arange(len(j))
        e, f = np.nonzero((slot >= 0)[self.columns][:, self.rows])
        entry = self.columns[f] * height + self.rows[e]
        needed = np.bincount(entry, minlength=1) > 0
        places = (np.cumsum(needed) - 1)[entry], slot[self.columns[e], self.rows[f]]
        return (e, f), np.divmod(np.flatnonzero(needed), height), places


def with_fixed_feedthrough(
    parametrise: Callable[[Realization], Parametrisation], D: Array, start: Realization
) -> Parametrisation:
    """Return `parametrise(start)`, with bounds that hold its feedthrough at D if it could vary.

    A parametrisation therefore need not know of `keep_feedthrough`. One that does is left as it is.
    """
    model_set = parametrise(start)
    if model_set.moves_feedthrough().any():
        model_set = parametrise(replace(start, D=D))
        held = model_set.moves_feedthrough()
        model_set.lower[held] = model_set.upper[held] = model_set.theta[held]
    return model_set
