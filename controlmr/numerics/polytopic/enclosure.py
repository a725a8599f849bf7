"""Enclose a polytope's response over a box: an interval of frequency times a cell of members.

Z = sI - A, B, C and D are affine in s and in the weights. Let R = Z^-1, X = R B, Y = C R and G0 be
taken at the centre of the box, and let dZ, dB, dC and dD be the changes from there. Then

    G = G0 + (dD + dC X + Y dB - Y dZ X) + (dC - Y dZ) (I + R dZ)^-1 R (dB - dZ X).

This is a Taylor model of first order, with an exact remainder. The first bracket is affine, and is
returned by its values at the corners. The remainder has three affine factors, so the modulus of
each of their entries is largest at a corner. Call the matrices of these maxima left, loop and
right. If loop has a spectral radius below 1, the Neumann series shows that Z is regular on the
whole box, and that entry by entry

    |remainder| <= left (I - loop)^-1 right.

Bounds by entries are sharp only if A is nearly diagonal, so the modal basis of the centre is used.
In discrete time s runs along an arc, whose distance from its tangent is added to the remainder.

All of this is proved in exact arithmetic. Rounding is not counted here: see
`analysis.polytopic.subdivision`. The sensitivities only choose where to cut.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import slycot

from ..poles.split import complex_schur
from ..realization import Array, Realization
from .cells import CellPartition
from .polytope import Polytope

# The bound rests on these constants.
_CONTRACTION = 1 - 1e-12  # a spectral radius must be shown to be below this, despite rounding

# These constants tune speed or accuracy. No guarantee rests on them.
_BATCH_ENTRIES = 1_000_000  # complex entries that are held at once


def modal_basis(model: Realization, condition: float = 20.0) -> Array:
    """Return a complex basis in which A is diagonal, except for small triangular blocks.

    This is the block diagonalisation of Bavely and Stewart. A block stays if splitting it would
    need a transformation whose condition number exceeds about `condition`.
    """
    T, Z = model.schur
    size = np.abs(T).max() or 1.0
    blocks, X, orders, _ = slycot.mb03rd(model.n, T / size, Z.copy(), "U", "N", condition)
    T, basis = complex_schur(blocks, X)
    for end, order in zip(np.cumsum(orders), orders, strict=True):
        block = slice(end - order, end)
        vectors = np.linalg.eig(T[block, block])[1]
        if np.linalg.cond(vectors) <= condition:
            basis[:, block] = basis[:, block] @ vectors
    return basis


def in_basis(K: Array, basis: Array) -> Array:
    """Return a stack of matrices [A B; C D] in the states z, where x = basis z."""
    n, K = len(basis), K.astype(complex)
    K[:, :, :n] = K[:, :, :n] @ basis
    K[:, :n] = np.linalg.solve(basis, K[:, :n])
    return K


class BoxEnclosures(NamedTuple):
    """The enclosures of the response over several boxes.

    Attributes
    ----------
    corners : ndarray, shape (boxes, 2, corners of the cell, p, m)
        The values of an affine function, at both ends of the interval and each corner of the cell.
    slack : ndarray
        For each box, a bound on the Frobenius norm of the response minus that function.
    sensitivities : ndarray
        For each box, estimates of how much the slack depends on the width of the interval, and then
        on the length of each cut of the cell.
    """

    corners: Array
    slack: Array
    sensitivities: Array

    @classmethod
    def joined(cls, parts: Iterable[tuple[Array, Array, Array]]) -> BoxEnclosures:
        """Concatenate several results."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class ResponseEnclosure:
    """The enclosures of one well-scaled polytope. Calling it with boxes gives `BoxEnclosures`.

    `cost` is about the seconds that one box takes, and `work` is the sum so far. No clock is read,
    so results repeat.
    """

    def __init__(self, polytope: Polytope) -> None:
        self.polytope, self.partition = polytope, CellPartition.of(polytope.K)
        n, basis, self.work = polytope.n, modal_basis(polytope.centre), 0.0
        K = in_basis(np.array([self.partition.centre, *self.partition.directions]), basis)
        self._centre, self._directions = K[0], K[1:]
        corners, d = self.partition.cells.shape[1:]
        model = polytope.centre
        width = model.m + model.p
        self._entries = (corners + d) * (n + width) ** 2 + self.partition.cuts.size * n * width
        self.cost = 1e-5 + 3e-10 * (2 + d) * n**3 + 1e-8 * self._entries

    def tail(self, omega: float) -> float:
        """Return t such that |G(jw) - D|_F <= t omega / w for every member and every w >= omega.

        It is the Neumann series of C (sI - A)^-1 B in 1 / s, with the largest modulus of each
        entry. It is infinite if that series diverges. The polytope is continuous.
        """
        sizes = np.zeros(self._centre.shape)
        for vertex in self.partition.vertices:
            sizes = np.maximum(sizes, np.abs(self._matrices(vertex)))
        top = self.polytope.member(sizes)
        return float(_remainder(top.C[None], top.A[None] / omega, top.B[None] / omega)[0])

    def __call__(self, ends: Array, cells: Array) -> BoxEnclosures:
        """Enclose the response over boxes, given a finite row (low, high) and a cell for each."""
        step = max(1, _BATCH_ENTRIES // self._entries)
        self.work += self.cost * len(ends)
        with np.errstate(all="ignore"):
            parts = [
                self._enclose(ends[i : i + step], cells[i : i + step])
                for i in range(0, len(ends), step)
            ]
        return BoxEnclosures.joined(parts)

    def _matrices(self, points: Array) -> Array:
        """Return [A B; C D] in the modal basis, at these points of the partition."""
        return self._centre + np.tensordot(points, self._directions, 1)

    def _arcs(self, ends: Array) -> tuple[Array, Array, Array]:
        """Return for each interval its middle s, the tangent to its end, and the sag of the arc.

        No point of the interval is farther from s than the length of the tangent. The sag bounds
        the distance of the unit circle from the tangent, and is 0 in continuous time.
        """
        dt = self.polytope.dt
        s, half = self.polytope.centre.points(ends.mean(axis=1)), np.diff(ends)[:, 0] / 2
        return (s, 1j * half * dt * s, (half * dt) ** 2 / 2) if dt else (s, 1j * half, 0 * half)

    def _enclose(self, ends: Array, cells: Array) -> tuple[Array, Array, Array]:
        """Return the fields of `BoxEnclosures` for one batch of boxes."""
        n, middle = self.polytope.n, cells.mean(axis=1)
        K, offsets = self._matrices(middle), cells - middle[:, None]
        s, tangent, sag = (part[:, None, None] for part in self._arcs(ends))
        R = np.linalg.inv(s * np.eye(n) - K[:, :n, :n])
        X, Y = R @ K[:, :n, n:], K[:, n:, :n] @ R
        value = K[:, n:, :n] @ X + K[:, n:, n:]

        def at_corners(by_direction: Array) -> Array:
            flat = offsets @ by_direction.reshape(*by_direction.shape[:2], -1)
            return flat.reshape(*offsets.shape[:2], *by_direction.shape[2:])

        # For each direction of the weights: [dC + Y dA, dD + Y dB], and R [dA, dB].
        dK = self._directions
        dual_terms = Y[:, None] @ dK[:, :n] + dK[:, n:]
        primal_terms = R[:, None] @ dK[:, :n]
        affine = value[:, None] + at_corners(dual_terms[..., :n] @ X[:, None] + dual_terms[..., n:])
        along = np.stack([tangent * Y @ X, -tangent * Y @ X], axis=1)
        # The three factors of the remainder: left, loop and right.
        parts = (
            dual_terms[..., :n],
            primal_terms[..., :n],
            primal_terms[..., :n] @ X[:, None] + primal_terms[..., n:],
        )
        by_cell = tuple(map(at_corners, parts))
        by_frequency = tuple(np.abs(tangent) * M for M in (Y, R, R @ X))
        sizes = [
            np.abs(cell).max(axis=1) + np.abs(frequency)
            for cell, frequency in zip(by_cell, by_frequency, strict=True)
        ]
        slack = _remainder(*sizes) + np.linalg.norm(sag * Y @ X, axis=(1, 2))
        weights = _state_weights(*sizes)
        interval = 2 * np.linalg.norm(
            _effects(weights, *(M[:, None] for M in by_frequency)), axis=2
        )
        sensitivities = np.hstack([interval, self.partition.lengths(_effects(weights, *by_cell))])
        return affine[:, None] + along[:, :, None], slack, sensitivities


def _remainder(left: Array, loop: Array, right: Array) -> Array:
    """Return |left (I - loop)^-1 right|_F for stacks of non-negative matrices.

    The result is infinite unless the spectral radius of `loop` is proved to be below 1.
    """
    n = loop.shape[1]
    try:
        solved = np.linalg.solve(np.eye(n) - loop, np.dstack([right, np.ones((len(loop), n))]))
    except np.linalg.LinAlgError:
        return np.full(len(loop), np.inf)
    # A positive y with loop @ y < y shows that the spectral radius is below 1.
    y = solved[..., -1:]
    converges = ((y > 0) & (loop @ y < y * _CONTRACTION)).all(axis=(1, 2))
    return np.where(converges, np.linalg.norm(left @ solved[..., :-1], axis=(1, 2)), np.inf)


def _state_weights(left: Array, loop: Array, right: Array) -> tuple[Array, Array, Array, Array]:
    """Return weights for the states that make changes in the three factors comparable."""
    output_weights, input_weights = np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=2)
    total = np.linalg.norm(output_weights * input_weights, axis=1, keepdims=True) + 1e-300
    u, x = np.ones_like(output_weights), np.ones_like(output_weights)
    for _ in range(3):  # towards the Perron vectors of the loop
        u, x = (u[:, None] @ loop)[:, 0], (loop @ x[..., None])[..., 0]
    u /= np.linalg.norm(u * x, axis=1, keepdims=True) + 1e-300
    return (
        input_weights / total,
        output_weights / total,
        u,
        x * np.exp(1j * np.arange(x.shape[1]) ** 2),
    )


def _effects(weights: tuple[Array, ...], left: Array, loop: Array, right: Array) -> Array:
    """Return a vector for each box and corner, whose changes estimate those of log(slack)."""
    input_weights, output_weights, u, x = (share[:, None, :, None] for share in weights)
    parts = (input_weights * left.swapaxes(2, 3), 2 * u * (loop @ x), output_weights * right)
    return np.concatenate(parts, axis=3).reshape(*left.shape[:2], -1)
