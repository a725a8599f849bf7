"""The response of one model at many points, and its derivatives in K = [A B; C D].

With M = (sI - A)^-1, L = [C M, I] and R = [M B; I], a change dK of the matrices changes the
response G = C M B + D by

    L dK R + L dK[:, :n] M dK[:n] R + (terms of third order).

A delayed term adds columns to K, and to R and M the rows of its factor exp(-s delay). Storing L, M
and R is far cheaper than storing the derivative in each entry.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.realization import Array, Realization
from .blocks import Blocks, Eigendecomposition
from .weighting import SampledWeights


@dataclass(frozen=True, eq=False)
class ResponseDerivatives:
    """The response of a model at some points, and the factors of its derivatives there.

    `values`, `left` and `right` are G, L and R of the module's formula, stacked along the first
    axis. M is zero outside the diagonal blocks of A, so `middle` holds only the entries inside
    them.
    """

    values: Array
    left: Array
    middle: Array
    right: Array

    def gradient(self, slopes: Array) -> Array:
        """Return the gradient in K of the sum over the points k of Re trace(slopes[k]^H G_k)."""
        rights = slopes.conj() @ self.right.transpose(0, 2, 1)
        return (
            self.left.reshape(-1, self.left.shape[2]).T @ rights.reshape(-1, rights.shape[2])
        ).real

    def weighted(self, weights: SampledWeights) -> ResponseDerivatives:
        """Return the same for the weighted response Wo G Wi."""
        left, right = weights.after(self.left), weights.before(self.right)
        return ResponseDerivatives(weights(self.values), left, self.middle, right)


class Evaluator:
    """Evaluates one model, by partial fractions if they are well conditioned, else by solves.

    In its methods, `coupled` has the row and column indices of the entries in the diagonal blocks
    of A.
    """

    def __init__(self, model: Realization, blocks: Blocks) -> None:
        self.model, self._blocks = model, blocks

    @cached_property
    def modes(self) -> Eigendecomposition:
        return self._blocks.modes(self.model.A)

    @property
    def is_modal(self) -> bool:
        """Whether the response is a well-conditioned sum of partial fractions."""
        return not self.model.delays and self.modes.inverse is not None

    @cached_property
    def _residues(self) -> tuple[Array, Array, Array]:
        """For each mode: its output vector c, its input vector b, and its residue c b' as a row."""
        model, (_, V, inverse) = self.model, self.modes
        outputs, inputs = (model.C @ V).T, inverse @ model.B
        residues = outputs[:, :, None] * inputs[:, None]
        return outputs, inputs, residues.reshape(model.n, model.p * model.m)

    def fractions(self, points: Array) -> Array:
        """Return 1 / (s - pole) for each point s and each pole. It is 0 at an infinite point."""
        finite = np.isfinite(points)
        fractions = np.reciprocal(points[:, None] - self.modes.poles)
        fractions[~finite] = 0.0
        return fractions

    def values(self, fractions: Array) -> Array:
        """Return the response, D + the sum of residue / (s - pole), from the `fractions`."""
        D = self.model.D
        return (fractions @ self._residues[2]).reshape(-1, *D.shape) + D

    def gradient(self, points: Array, slopes: Array, coupled: tuple[Array, Array]) -> Array:
        """Return the result of `ResponseDerivatives.gradient` without forming L and R.

        The sums over the points are taken in modal coordinates. In A, only the entries inside the
        diagonal blocks are valid.
        """
        (_, V, inverse), (outputs, inputs, _) = self.modes, self._residues
        assert inverse is not None
        (a, b), n, shape = coupled, self.model.n, slopes.shape[1:]
        fractions, flat = self.fractions(points).T, slopes.conj().reshape(len(points), -1)
        once = (fractions @ flat).reshape(n, *shape)
        twice = ((fractions[a] * fractions[b]) @ flat).reshape(len(a), *shape)
        modal = np.zeros((n + shape[0], n + shape[1]), complex)
        modal[a, b] = (outputs[a, None] @ twice @ inputs[b, :, None])[:, 0, 0]
        modal[:n, n:] = (outputs[:, None] @ once)[:, 0]
        modal[n:, :n] = (once @ inputs[:, :, None])[:, :, 0].T
        modal[n:, n:] = flat.sum(axis=0).reshape(shape)
        modal[:n] = inverse.T @ modal[:n]
        modal[:, :n] = modal[:, :n] @ V.T
        return modal.real

    def by_fractions(self, points: Array, coupled: tuple[Array, Array]) -> ResponseDerivatives:
        """Return the response and its derivatives, from the eigendecomposition of A."""
        model, (_, V, inverse), (outputs, inputs, _) = self.model, self.modes, self._residues
        assert inverse is not None
        k, n, m, p = len(points), model.n, model.m, model.p
        # The constant parts come from one more fraction, which is 1.
        fractions = np.ones((k, n + 1), complex)
        fractions[:, :n] = self.fractions(points)
        left, right = np.zeros((n + 1, p, n + p), complex), np.zeros((n + 1, n + m, m), complex)
        left[:n, :, :n], left[n, :, n:] = outputs[:, :, None] * inverse[:, None], np.eye(p)
        right[:n, :n], right[n, n:] = V.T[:, :, None] * inputs[:, None], np.eye(m)
        return ResponseDerivatives(
            self.values(fractions[:, :n]),
            (fractions @ left.reshape(n + 1, -1)).reshape(k, p, n + p),
            fractions[:, :n] @ (V[coupled[0]] * inverse.T[coupled[1]]).T,
            (fractions @ right.reshape(n + 1, -1)).reshape(k, n + m, m),
        )

    def by_inversion(self, points: Array, coupled: tuple[Array, Array]) -> ResponseDerivatives:
        """Return the response and its derivatives, by inverting sI - A and any delayed terms."""
        model = self.model
        k, n, m, p = len(points), model.n, model.m, model.p
        finite = np.isfinite(points)
        s = np.where(finite, points, 1.0)
        pencil, inputs, outputs, direct = model.matrices_at(s)
        pencil[~finite] = np.eye(n)
        resolvent = np.linalg.inv(pencil) * finite[:, None, None]
        factors = (model.delay_factors(s) * finite[:, None]).T[:, :, None, None]
        states, middle = resolvent @ inputs, resolvent[:, coupled[0], coupled[1]]
        left = [outputs @ resolvent, np.broadcast_to(np.eye(p), (k, p, p))]
        right = [states, np.broadcast_to(np.eye(m), (k, m, m)), *(factors * states)]
        return ResponseDerivatives(
            np.where(finite[:, None, None], outputs @ states + direct, model.D),
            np.concatenate(left, axis=2),
            np.concatenate([middle, *(factors[..., 0] * middle)], axis=1),
            np.concatenate([*right, *(factors[: len(model.Bd)] * np.eye(m))], axis=1),
        )
