"""An adaptive rational Krylov basis V for the states of a dissipative system and of its dual.

The error of the projection on V is at most the product of the norms of two residuals:
r = B - (jwE - A) V x, and that of the dual system. Each step finds the frequency at which either is
largest, and adds (sE - A)^-1 r to the basis, along the leading singular vectors of r. A shift s is
used for several steps, since a factorisation costs far more than a solve. A discrete system has the
Krylov spaces of its Cayley transform, so the work is done on that.

No guarantee rests on this module: it only estimates the residuals, on a grid and by a random
sketch. `analysis/sparse/residual_bound.py` then bounds them, for whatever basis it is given.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..bands import Band, intervals
from ..factorization.sparse_solver import SparseFactorization
from ..frequency.grids import pole_grid
from ..frequency.response import FrequencyResponse, gains
from ..poles.split import EPS
from ..realization import Array, Realization
from ..running import tick
from ..statespace.bilinear import unwarp, warp
from .pencil import Dissipative, cayley

_SKETCH = 16  # the fewest rows of the sketch, which then gives a norm to about 20%
_DEPENDENT = 1e-7  # the share of a vector that must be new: a Gram matrix resolves no less
_MINOR = 0.05  # of the largest direction of a step: smaller ones wait for their turn
_SPAN = 4.0  # a real shift is used for the frequencies within this factor of it
# The time for the bound and for a second stage, over that of one look at the residuals, which is
# far quicker if the system is symmetric.
_DENSE_COST = {True: 25.0, False: 5.0}
_UNRESOLVED = 50  # basis vectors at which to give up, if the time constants cannot be resolved
_STRIDE = 24  # basis vectors for each step that is taken without a new look at the residuals


@dataclass(frozen=True, eq=False)
class _Shift:
    """The factors of sE - A, and the frequencies from `low` to `high` for which they are used."""

    resolvent: SparseFactorization
    is_real: bool
    low: float
    high: float


@dataclass(eq=False)
class _Side:
    """The system or its dual, whose B has this `norm`.

    `load` and `image` are the sketches of B and A V, and `ports` is V'B. The columns of `own`
    combine those of V to this side's Krylov space alone, in which the residual has the rank of B.
    It is None if both sides share one space.
    """

    system: Dissipative
    is_dual: bool
    norm: float
    load: Array
    image: Array
    ports: Array
    own: Array | None


class RationalKrylov:
    """A growing basis, orthonormal in the inner product x'Q y. It starts exact at s = 0.

    Parameters
    ----------
    system : Dissipative
        Its B and C must not be zero, nor drive a pole at 0 or a feedthrough.
    band : Band or None
        The frequencies at which the residuals count.
    max_size : int
        The greatest number of basis vectors.

    Attributes
    ----------
    estimate : float
        About the bound on the error: the product of the peaks of the two residuals.
    scale : float
        That product for an empty basis.
    peak, peak_frequency : float
        About the peak gain of the projection in the band, and its frequency.
    """

    def __init__(self, system: Dissipative, band: Band | None, max_size: int) -> None:
        self._dt, self.max_size = system.dt, min(max_size, system.n)
        E, A = cayley(system.E, system.A, system.dt)
        self.system = system = replace(system, E=E, A=A, dt=0.0)
        self.band = band and tuple(map(tuple, warp(np.array(band), self._dt)))
        self._has_top = intervals(self.band, np.inf)[-1][1] < np.inf
        self._columns = np.empty((system.n, self.max_size), order="F")
        self._sketch = system.dissipation.sketch(max(_SKETCH, system.B.shape[1], len(system.C))).T
        self._E = self._A = np.zeros((0, 0))
        self._mass = np.zeros((len(self._sketch), 0))
        self._sides, own = [], None if system.is_symmetric else self._E
        for side, is_dual in ((system, False), (system.dual, True)):
            norm = float(np.linalg.norm(load := self._sketch @ side.B, 2))
            self._sides.append(_Side(side, is_dual, norm, load, self._mass, load[:0], own))
        self.scale = system.resolvent_gain * self._sides[0].norm * self._sides[1].norm

        resolvent = system.factor(0.0)
        blocks = [resolvent.solve(side.system.B, side.is_dual) for side in self._sides]
        blocks = [block[:, block.any(axis=0)] for block in blocks]
        self._extend([block / np.abs(block).max(axis=0) for block in blocks], _DEPENDENT)
        self._sample()
        self._shift: _Shift | None = _Shift(resolvent, True, 0.0, _SPAN * np.abs(self._poles).min())

    @property
    def size(self) -> int:
        """The number of basis vectors."""
        return len(self._E)

    @property
    def _basis(self) -> Array:
        return self._columns[:, : self.size]

    @property
    def model(self) -> Realization:
        """The projection so far, in the time base of the system."""
        model = self._continuous
        if not self._dt:
            return model
        identity = np.eye(model.n)
        A, B = (np.linalg.solve(identity - model.A, M) for M in (identity + model.A, 2 * model.B))
        return replace(model, A=A, B=B, dt=self._dt)

    def release(self) -> Array:
        """Free the factorisation, and return the basis that makes V'E V = I and V'Q V diagonal."""
        self._shift = None
        return (self._modes.T @ self._basis.T).T

    def grow(self, goal: float, size: float, expired: Callable[[float], bool]) -> bool:
        """Add vectors until `estimate` meets the goal, or up to about this size.

        Return False if the basis can grow no more, or if `expired` says that time is up. That is
        given the seconds that the dense methods will need for a model of the present size.
        """
        while self.estimate > goal and self.size < size:
            # Time constants that span over 1 / eps cannot be resolved, by any number of vectors.
            if (self.size > _UNRESOLVED and not self._is_resolved) or expired(self._dense_seconds):
                return False
            known, omega = self.size, self._choose(np.sqrt(goal / self.scale))
            while self._step(omega) and self.size < known + known // _STRIDE:
                pass
            if self.size == known:
                return False
            self._sample()
            tick()
        return True

    def _choose(self, enough: float) -> float:
        """Return the frequency whose residual is treated next, and factor at a shift near it.

        The last shift is kept while the residual near it is above `enough`, and not far below the
        largest.
        """
        errors, rates = self._errors, np.abs(self._poles)
        omega = self._omega.clip(rates.min(), 2 * rates.max())
        if self._shift is not None:
            near = errors * ((omega >= self._shift.low) & (omega <= self._shift.high))
            # The fill is the cost of a factorisation in solves: the higher, the longer it is kept.
            fill = self._shift.resolvent.entries / self.system.n
            if near.max() >= min(max(errors.max() / fill, enough), errors.max()):
                return float(self._omega[near.argmax()])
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
        """Add (sE - A)^-1 r for both residuals at this frequency. Return whether that was new."""
        assert self._shift is not None
        known, blocks = self.size, []
        for side, A in zip(self._sides, (self._A, self._A.T), strict=True):
            pencil, own = 1j * omega * self._E - A, side.own
            if own is None:
                states = np.linalg.solve(pencil, side.ports)
            else:
                states = own @ np.linalg.solve(own.T @ pencil @ own, own.T @ side.ports)
            sketched = side.load + (side.image - 1j * omega * self._mass) @ states
            inputs = _leading(sketched) / side.norm
            states = side.system.constrained(_times(self._basis, states @ inputs))
            residual = side.system.B @ inputs + side.system.A @ states
            residual -= 1j * omega * (side.system.E @ states)
            if self._shift.is_real:
                residual = _real(residual) @ _leading(_real(sketched @ inputs))
            blocks.append(_real(self._shift.resolvent.solve(residual, side.is_dual)))
        self._extend(blocks, _MINOR)
        return self.size > known

    def _extend(self, blocks: list[Array], min_share: float) -> None:
        """Add what is new in a block for each side, down to this share of its largest direction."""
        if self.system.is_symmetric:
            self._append(np.hstack(blocks), min_share)
            return
        for side, block in zip(self._sides, blocks, strict=True):
            block = self._new(block, min_share, side.own)
            known = self.size
            self._append(block, _DEPENDENT)
            for each in self._sides:
                each.own = np.pad(np.asarray(each.own), ((0, self.size - known), (0, 0)))
            both = np.hstack([np.asarray(side.own), self._basis.T @ (self.system.Q @ block)])
            side.own = np.linalg.qr(both)[0]

    def _new(self, block: Array, min_share: float, span: Array | None = None) -> Array:
        """Return orthonormal columns for what a block adds to V, or to V span: Gram-Schmidt, twice.

        The sizes of the block's columns say how much residual each one removes, so the directions
        below `min_share` of the largest are left out.
        """
        V, Q = self._basis, self.system.Q
        for again in (False, True):
            shares = V.T @ (Q @ block)
            block = block - V @ (shares if span is None else span @ (span.T @ shares))
            block = self.system.constrained(block)
            squares, directions = np.linalg.eigh(block.T @ (Q @ block))
            # What the second pass halves was rounding, and lay in the basis already.
            kept = squares > (0.25 if again else min_share**2 * squares.max(initial=0.0))
            block = block @ (directions[:, kept] / np.sqrt(squares[kept]))[:, ::-1]
        return block

    def _append(self, block: Array, min_share: float) -> None:
        """Add what is new in a block to V, and update V'E V, V'A V, V'B and the sketches."""
        system, known = self.system, self.size
        block = self._new(block, min_share)[:, : self.max_size - known]
        self._columns[:, known : known + block.shape[1]] = block
        images = [system.E @ block, system.A @ block, system.A.T @ system.dual.constrained(block)]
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
        began = time.perf_counter()
        times, modes = np.linalg.eigh(self._E)
        self._modes = T = modes / np.sqrt(np.maximum(times, EPS * times.max()))
        self._is_resolved = times.min() > EPS * times.max() or self._has_top
        B, C = T.T @ self._sides[0].ports, self._sides[1].ports.T @ T
        self._continuous = model = Realization(
            T.T @ self._A @ T, B, C, np.zeros((len(C), len(B.T)))
        )
        if self.system.is_symmetric:  # A is diagonal, and the ports share its real poles
            self._poles = np.diag(model.A)
            distinct = np.append(self._poles[:: min(model.m, model.p)], self._poles[-1])
        else:
            responses = [FrequencyResponse(each) for each in (model, model.transpose())]
            self._poles = distinct = responses[0].poles
        grid = pole_grid(distinct, 0.0, self.band, 1.0)
        self._omega = grid[np.isfinite(grid)]
        s = 1j * self._omega[:, None, None]

        def outputs(matrix: Array, dual: bool) -> Array:
            """Return the matrix times the states of the projection or its dual, on the grid."""
            if self.system.is_symmetric:
                return matrix / (s - self._poles) @ (C.T if dual else B)
            return matrix @ responses[dual].states(self._omega).transpose(1, 0, 2)

        primal, dual = (
            gains(outputs(side.image @ T - s * (self._mass @ T), side.is_dual) + side.load)
            / side.norm
            for side in self._sides
        )
        self._errors = np.maximum(primal, dual)
        self.estimate = float(self.scale * primal.max() * dual.max())
        heights = gains(outputs(C, False)) * (np.hypot(1, self._omega) if self._dt else 1)
        self.peak = float(heights.max())
        self.peak_frequency = float(unwarp(self._omega, self._dt)[heights.argmax()])
        self._dense_seconds = (time.perf_counter() - began) * _DENSE_COST[self.system.is_symmetric]


def _real(block: Array) -> Array:
    """Return real columns that span the same space."""
    return np.hstack([block.real, block.imag]) if np.iscomplexobj(block) else block


def _times(real: Array, block: Array) -> Array:
    """Return the product with a complex block, without a complex copy of the real matrix."""
    first, second = np.hsplit(real @ _real(block), 2)
    return first + 1j * second


def _leading(matrix: Array) -> Array:
    """Return the right singular vectors whose singular values are not minor."""
    _, values, rows = np.linalg.svd(matrix, full_matrices=False)
    return rows[values >= _MINOR * values[0]].conj().T
