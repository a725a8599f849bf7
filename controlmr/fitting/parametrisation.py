"""The contract of a parametrisation: a map from a vector theta to the matrices of a model.

The matrices are packed into one, K = [A B; C D], with any delayed terms as further columns. A
subclass says which entries of K are free, and how they depend on theta. This class then supplies
the response G(s) = C (sI - A)^-1 B + D and its first and second derivatives in theta, by the chain
rule from the derivatives in K that `expansion.py` computes.
"""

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

# This many models are cached, since a step compares a few points and then differentiates at one of
# them.
_REMEMBERED = 3
_BATCH_ENTRIES = 500_000  # the greatest size of a temporary product, in complex entries


class Parametrisation(ABC):
    """The models near one start. The engine makes a new one for each stage of a fit.

    A subclass must implement `poles` and `admissible`. By default each free entry is a parameter.
    To tie entries together linearly, set `entry_map` and `theta`. For a nonlinear dependence,
    override `entries`, `entry_jacobian` and `entry_curvature`.

    Parameters
    ----------
    template : Realization
        The start. The entries that are not free keep its values.
    free : ndarray of bool
        Which entries of `pack(template)` may vary.

    Attributes
    ----------
    theta : ndarray
        The parameters of the start.
    lower, upper : ndarray
        Bounds on the parameters.
    rows, columns : ndarray
        The positions of the free entries in K, row by row.
    entry_map : matrix or None
        The matrix S in (free entries) = S theta. None stands for the identity.
    """

    def __init__(self, template: Realization, free: Array) -> None:
        self.template = template
        self._K = pack(template)
        self.rows, self.columns = np.nonzero(free)
        self.theta = self._K[free]
        self.entry_map: Array | sparse.csr_array | None = None
        self.lower = np.full(len(self.theta), -np.inf)
        self.upper = np.full(len(self.theta), np.inf)
        pattern = unpack(free | (self._K != 0), template)
        self._blocks = Blocks(np.any([pattern.A, *pattern.Ad], axis=0))
        rows, columns = np.nonzero(self._blocks.coupled)
        self._coupled = rows, columns
        self._recent: dict[bytes, Evaluator] = {}

    def against(self, index: int) -> Parametrisation:
        """Return the parametrisation whose response is compared with target number `index`.

        That is this one, unless the response depends on the member of a family, as a closed loop
        does.
        """
        return self

    @abstractmethod
    def poles(self, theta: Array) -> Array:
        """Return the poles of `model(theta)`. With delays, return the rightmost roots."""

    @abstractmethod
    def admissible(self, theta: Array) -> bool:
        """Return whether the model is stable. The engine takes no step to one that is not."""

    def entries(self, theta: Array) -> Array:
        """Return the values of the free entries of K."""
        return theta if self.entry_map is None else self.entry_map @ theta

    def entry_jacobian(self, theta: Array) -> Array | sparse.csr_array | None:
        """Return the Jacobian of `entries`, or None for the identity."""
        return self.entry_map

    def entry_curvature(self, theta: Array, slope: Array) -> Array | float:
        """Return the Hessian in theta of sum(K * slope). It is zero if `entries` is linear."""
        return 0.0

    def inner(self, theta: Array) -> Realization:
        """Return the realisation whose matrices are K."""
        return self._evaluator(theta).model

    def modes(self, theta: Array) -> Eigendecomposition:
        """Return the eigenvalues and eigenvectors of `inner(theta).A`."""
        return self._evaluator(theta).modes

    @property
    def partners(self) -> Array:
        """For each of the `modes`, the index of the other mode in its 2 by 2 block, or its own."""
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
        """Return the model. It is `inner`, unless that is the model's bilinear transform."""
        return self.inner(theta)

    def inner_points(self, points: Array) -> Array:
        """Map the model's values of s or z to the points where `inner` has the same response."""
        return points

    def points(self, omega: Array) -> Array:
        """Map frequencies in rad/s to the points at which `inner` has the model's response."""
        finite = np.isfinite(omega)
        return np.where(finite, self.template.points(np.where(finite, omega, 0.0)), np.inf)

    def response(self, theta: Array, points: Array) -> Array:
        """Return the transfer matrix of `inner` at complex points, which may be infinite."""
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
        """Return the frequency response of `model(theta)` at `omega`, in rad/s."""
        return self.response(theta, self.points(omega))

    def expand(self, theta: Array, points: Array) -> ResponseDerivatives:
        """Return the transfer matrix of `inner` at complex points, with its derivatives in K."""
        at = self._evaluator(theta)
        return (at.by_fractions if at.is_modal else at.by_inversion)(points, self._coupled)

    def chain(self, theta: Array, by_entry: Array) -> Array:
        """Turn derivatives in the free entries, along the last axis, into derivatives in theta."""
        jacobian = self.entry_jacobian(theta)
        return by_entry if jacobian is None else by_entry @ jacobian

    def moves_feedthrough(self) -> Array:
        """Return, for each parameter, whether an entry of D depends on it."""
        n, m = self.template.n, self.template.m
        in_D = np.flatnonzero((self.rows >= n) & (self.columns >= n) & (self.columns < n + m))
        if not len(in_D):
            return np.zeros(len(self.theta), bool)
        selector = (in_D[:, None] == np.arange(len(self.rows))).astype(float)
        return np.abs(self.chain(self.theta, selector)).sum(axis=0) > 0

    def entry_gradient(self, theta: Array, points: Array, slopes: Array) -> Array:
        """Return the gradient in K of the sum over k of Re trace(slopes[k]^H G(points[k])).

        The result has the shape of K, but only its free entries are valid.
        """
        if type(self).expand is Parametrisation.expand and (at := self._evaluator(theta)).is_modal:
            return at.gradient(points, slopes, self._coupled)  # the response is that of `inner`
        return self.expand(theta, points).gradient(slopes)

    def gradient(self, theta: Array, points: Array, slopes: Array) -> Array:
        """Return the gradient in theta of the sum over k of Re trace(slopes[k]^H G(points[k]))."""
        by_entry = self.entry_gradient(theta, points, slopes)
        return self.chain(theta, by_entry[self.rows, self.columns])

    def directional(self, theta: Array, left: Array, right: Array) -> Array:
        """Return the gradients in theta of several scalars u' G v, one in each row.

        For each pair (u, v), `left` has the row u' L and `right` has the row (R v)', where L and R
        are the factors in the result of `expand`.
        """
        return self.chain(theta, left[:, self.rows] * right[:, self.columns])

    def sensitivity(self, theta: Array, points: Array, weights: SampledWeights) -> Array:
        """Estimate for each parameter how far a unit change moves the weighted response.

        The estimate is the greatest over the points. The optimiser scales its steps by it.
        """
        at = self.expand(theta, points).weighted(weights)
        left, right = np.linalg.norm(at.left, axis=1), np.linalg.norm(at.right, axis=2)
        by_entry = (left.T[self.rows] * right.T[self.columns]).max(axis=1)
        jacobian = self.entry_jacobian(theta)
        return by_entry if jacobian is None else by_entry @ abs(jacobian)

    def curvature(self, expansion: ResponseDerivatives, weights: Array) -> Array:
        """Return the Hessian in the free entries of the sum of Re trace(weights[k]^H G_k).

        A change dK of [A B; C D] changes G by L dK R + L dK M dK R and terms of higher order. The
        factors are in `expansion`: without delays, and with P = (sI - A)^-1, they are L = [C P, I],
        R = [P B; I] and M = diag(P, 0). So the term for the entries e = (i, j) and f = (k, l) is
        the sum over the points of Re (R weights^H L)[l, i] M[j, k]. The Hessian is the matrix of
        these terms plus its transpose.
        """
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
        """The indices that `curvature` needs, for the pairs (e, f) whose M[j, k] can be nonzero.

        They are the pairs themselves, the entries (l, i) of R weights^H L that occur, and the
        position of each pair in the table of products of those entries with the stored entries of
        M.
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
