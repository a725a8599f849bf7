"""An adaptive rational Krylov basis V for the states of a dissipative system and of its dual.

Each step finds the frequency at which the residual r = B - (jwE - A) V x, or its dual, is largest,
and adds (sE - A)^-1 r along its leading singular vectors. A shift s serves several steps, since a
factorisation costs far more than a solve. Residuals are only estimated here, by a random sketch.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..bands import Band
from ..factorization.sparse_solver import SparseFactorization
from ..frequency.grids import pole_grid
from ..frequency.response import FrequencyResponse, gains
from ..poles.split import EPS
from ..realization import Array, Realization
from ..running import tick
from .pencil import Dissipative

_SKETCH = 16  # rows of the sketch, which then gives a norm to about 20%
_DEPENDENT = 1e-7  # the share of a vector that must be new: a Gram matrix resolves no less
_MINOR = 0.05  # of the largest direction of a step: smaller ones wait for their turn
_SPAN = 4.0  # a real shift serves the frequencies within this factor of it
_STRIDE = 24  # basis vectors for each step that is taken without a new look at the residuals


@dataclass(frozen=True, eq=False)
class _Shift:
    """The factors of sE - A, and the frequencies that they serve."""

    resolvent: SparseFactorization
    is_real: bool
    low: float
    high: float


@dataclass(eq=False)
class _Side:
    """The system or its dual, whose B has this `norm`.

    `load`, `image` and `ports` are the sketches of B and A V, and V'B. The columns of `own` combine
    those of V to this side's Krylov space alone, in which the residual has the rank of B.
    """

    system: Dissipative
    is_dual: bool
    norm: float
    load: Array
    image: Array
    ports: Array
    own: Array


class RationalKrylov:
    """The basis, orthonormal in Q, with at most `most` columns. It starts exact at s = 0.

    `model` is the projection, and `peak` about its peak gain in the band. `estimate` is about the
    product of the peaks of the two residuals, and `scale` is that product for an empty basis.
    B and C must not be zero.
    """

    def __init__(self, system: Dissipative, band: Band | None, most: int) -> None:
        self.system, self.band, self.most = system, band, min(most, system.n)
        self._columns = np.empty((system.n, self.most), order="F")
        self._sketch = system.dissipation.sketch(_SKETCH).T
        self._E = self._A = empty = np.zeros((0, 0))
        self._mass = np.zeros((_SKETCH, 0))
        self._sides = []
        for side, is_dual in ((system, False), (system.dual, True)):
            norm = float(np.linalg.norm(load := self._sketch @ side.B, 2))
            self._sides.append(_Side(side, is_dual, norm, load, self._mass, load[:0], empty))
        self.scale = self._sides[0].norm * self._sides[1].norm

        resolvent = system.factor(0.0)
        blocks = [resolvent.solve(side.system.B, side.is_dual) for side in self._sides]
        blocks = [block[:, block.any(axis=0)] for block in blocks]
        self._extend([block / np.abs(block).max(axis=0) for block in blocks], _DEPENDENT)
        self._sample()
        self._shift: _Shift | None = _Shift(resolvent, True, 0.0, _SPAN * np.abs(self._poles).min())

    @property
    def size(self) -> int:
        return len(self._E)

    @property
    def _basis(self) -> Array:
        return self._columns[:, : self.size]

    def release(self) -> Array:
        """The basis, in the coordinates of `model`. The factorisation is freed for what follows."""
        self._shift = None
        return (self._modes.T @ self._basis.T).T

    def grow(self, goal: float, size: float) -> bool:
        """Add vectors until `estimate` meets the goal, or up to about this size.

        False if the basis can grow no more.
        """
        while self.estimate > goal and self.size < size:
            known, omega = self.size, self._choose(np.sqrt(goal / self.scale))
            while self._step(omega) and self.size < known + known // _STRIDE:
                pass
            if self.size == known:
                return False
            self._sample()
            tick()
        return True

    def _choose(self, enough: float) -> float:
        """The frequency whose residual is treated next, and a shift that serves it."""
        errors, rates = self._errors, np.abs(self._poles)
        omega = self._omega.clip(rates.min(), 2 * rates.max())
        if self._shift is not None:
            served = errors * ((omega >= self._shift.low) & (omega <= self._shift.high))
            # The fill measures a factorisation in solves: the dearer it is, the longer it is kept.
            fill = self._shift.resolvent.entries / self.system.n
            if served.max() >= min(max(errors.max() / fill, enough), errors.max()):
                return float(self._omega[served.argmax()])
        self._shift = None
        centre = omega[errors.argmax()]
        distance = np.abs(1j * centre - self._poles).min()
        if distance > centre / 2:
            self._shift = _Shift(self.system.factor(centre), True, centre / _SPAN, centre * _SPAN)
        else:  # near a resonance, which no real shift can single out
            resolvent = self.system.factor(1j * centre)
            self._shift = _Shift(resolvent, False, centre - distance, centre + distance)
        return float(self._omega[errors.argmax()])

    def _step(self, omega: float) -> bool:
        assert self._shift is not None
        known, blocks = self.size, []
        for side, A in zip(self._sides, (self._A, self._A.T), strict=True):
            pencil = side.own.T @ (1j * omega * self._E - A) @ side.own
            states = side.own @ np.linalg.solve(pencil, side.own.T @ side.ports)
            sketched = side.load + (side.image - 1j * omega * self._mass) @ states
            inputs = _leading(sketched) / side.norm
            states = _times(self._basis, states @ inputs)
            residual = side.system.B @ inputs + side.system.A @ states
            residual -= 1j * omega * (side.system.E @ states)
            if self._shift.is_real:
                residual = _real(residual) @ _leading(_real(sketched @ inputs))
            blocks.append(_real(self._shift.resolvent.solve(residual, side.is_dual)))
        self._extend(blocks, _MINOR)
        return self.size > known

    def _extend(self, blocks: list[Array], least: float) -> None:
        """Add what is new in a block for each side, down to this share of the largest."""
        if self.system.is_symmetric:  # both sides share one Krylov space
            self._append(np.hstack(blocks), least)
            self._sides[0].own = self._sides[1].own = np.eye(self.size)
            return
        for side, block in zip(self._sides, blocks, strict=True):
            block = self._new(block, least, side.own)
            self._append(block, _DEPENDENT)
            for each in self._sides:
                each.own = np.pad(each.own, ((0, self.size - len(each.own)), (0, 0)))
            both = np.hstack([side.own, self._basis.T @ (self.system.Q @ block)])
            side.own = np.linalg.qr(both)[0]

    def _new(self, block: Array, least: float, span: Array | None = None) -> Array:
        """Orthonormal columns for what a block adds to V, or to V span: Gram-Schmidt, twice.

        The columns keep their sizes, which say how much residual each one removes.
        """
        V, Q = self._basis, self.system.Q
        for again in (False, True):
            shares = V.T @ (Q @ block)
            block = block - V @ (shares if span is None else span @ (span.T @ shares))
            squares, directions = np.linalg.eigh(block.T @ (Q @ block))
            # What the second pass halves was rounding, and lay in the basis already.
            kept = squares > (0.25 if again else least**2 * squares.max(initial=0.0))
            block = block @ (directions[:, kept] / np.sqrt(squares[kept]))[:, ::-1]
        return block

    def _append(self, block: Array, least: float) -> None:
        system, known = self.system, self.size
        block = self._new(block, least)[:, : self.most - known]
        self._columns[:, known : known + block.shape[1]] = block
        images = [system.E @ block, *(side.system.A @ block for side in self._sides)]
        products = self._columns[:, : known + block.shape[1]].T @ np.hstack(images)
        mass, right, left = np.hsplit(products, 3)
        self._E = np.block([[self._E, mass[:known]], [mass.T]])
        self._A = np.block([[self._A, right[:known]], [left.T]])
        self._mass = np.hstack([self._mass, self._sketch @ images[0]])
        for side, image in zip(self._sides, images[1:], strict=True):
            side.image = np.hstack([side.image, self._sketch @ image])
            side.ports = np.vstack([side.ports, block.T @ side.system.B])

    def _sample(self) -> None:
        """Form the projection, and sketch its residuals on a grid that resolves its poles."""
        times, modes = np.linalg.eigh(self._E)
        self._modes = T = modes / np.sqrt(np.maximum(times, EPS * times.max()))
        B, C = T.T @ self._sides[0].ports, self._sides[1].ports.T @ T
        self.model = Realization(T.T @ self._A @ T, B, C, np.zeros((len(C), B.shape[1])))
        responses = [FrequencyResponse(model) for model in (self.model, self.model.transpose())]
        self._poles = responses[0].poles
        grid = pole_grid(self._poles, 0.0, self.band, 1.0)
        self._omega = grid[np.isfinite(grid)]
        sizes = []
        for side, response in zip(self._sides, responses, strict=True):
            states = response.states(self._omega).transpose(1, 0, 2)
            residuals = side.load + side.image @ T @ states
            residuals -= 1j * self._omega[:, None, None] * (self._mass @ T @ states)
            sizes.append(gains(residuals / side.norm))
        heights = gains(responses[0](self._omega))
        self.peak, self.peak_frequency = float(heights.max()), float(self._omega[heights.argmax()])
        self._errors = np.maximum(*sizes)
        self.estimate = float(self.scale * sizes[0].max() * sizes[1].max())


def _real(block: Array) -> Array:
    """Real columns that span the same space."""
    return np.hstack([block.real, block.imag]) if np.iscomplexobj(block) else block


def _times(real: Array, block: Array) -> Array:
    """The product with a complex block, without a complex copy of the real matrix."""
    first, second = np.hsplit(real @ _real(block), 2)
    return first + 1j * second


def _leading(matrix: Array) -> Array:
    """The right singular vectors that are not minor."""
    _, values, rows = np.linalg.svd(matrix, full_matrices=False)
    return rows[values >= _MINOR * values[0]].conj().T
