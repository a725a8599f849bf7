"""Residual vectors: a few shapes that stand for all the modes that were not computed.

They are the Ritz modes of a rational Krylov space that is orthogonal to the computed modes. They
have the static gain of all the others, and follow them closely among the computed ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy.linalg import eigh, orth

from ...analysis.plain import peak_gain
from ...numerics.bands import Band, in_band
from ...numerics.realization import Array, Realization
from ...numerics.statespace.scaling import equilibrated
from ...numerics.structures.normal_modes import damping_of, oscillators
from ...numerics.structures.rigid_body import RigidBodyModes
from ...numerics.structures.sparse_modes import NormalModes, ShiftInvert
from .structure import Structure

_STEPS = 8  # Krylov blocks for each shift, each of which gains a digit or two
_MOST_VECTORS = 96  # about the most Krylov vectors of one shift that become states
_EXHAUSTED = 1e-10  # the share of a load that the computed modes leave by rounding alone
_INDEPENDENT = 1e-7  # the share of a vector that must be new for it to join a basis
_ORTHOGONAL = 1e-3  # with this share of the energy new, a second pass has nothing to mend
_WELL_DAMPED = 0.7  # the damping ratio of a vector that stands for many modes, and so has no peak
_MASSLESS = 1e-12  # of the slowest vector's 1 / frequency^2: one that follows at once
_TOKEN_MASS = 1e-6  # of the last mode's 1 / frequency^2: what lets a massless motion be damped


@dataclass(frozen=True, eq=False)
class ComputedModes:
    """Every mode of a structure in the intervals `exact`, and the shifted inverses at hand."""

    structure: Structure
    modes: NormalModes
    rigid: RigidBodyModes
    exact: Band
    inverses: tuple[ShiftInvert, ...]

    @property
    def highest(self) -> float:
        """The frequency above which no mode was computed."""
        return self.exact[-1][1]

    @property
    def unknown(self) -> list[tuple[float, float]]:
        """The intervals that hold the squared frequencies of the other modes."""
        ends = np.append(np.ravel(self.exact)[1:] ** 2, np.inf)
        return list(zip(ends[::2], ends[1::2], strict=True))

    def deflated(self, X: Array) -> Array:
        """Displacements without their components along the modes."""
        shapes = self.modes.shapes
        return X - shapes @ (shapes.T @ (self.structure.problem.M @ X))

    def unbalanced(self, loads: Array) -> Array:
        """Forces without the part that drives the modes."""
        shapes = self.modes.shapes
        return loads - self.structure.problem.M @ (shapes @ (shapes.T @ loads))

    def extended(self, basis: Array, block: Array) -> Array:
        """A basis that is orthonormal in the strain energy, with what is new in a block.

        That energy also sees the motions without mass. Each column is scaled first, so that a weak
        load counts as much as a strong one.
        """
        K = self.structure.problem.stiffness
        for _ in range(2):
            block = self.deflated(block)
            forces = K @ block
            energy = np.einsum("ik,ik->k", block, forces)
            block, forces = (
                X[:, energy > 0] / np.sqrt(energy[energy > 0]) for X in (block, forces)
            )
            block = block - basis @ (basis.T @ forces)
            sizes, directions = eigh(block.T @ (K @ block))
            new = sizes > _INDEPENDENT**2
            block = block @ (directions[:, new] / np.sqrt(sizes[new]))
            if sizes.min(initial=1.0) > _ORTHOGONAL:
                break
        return np.hstack([basis, block])


class ChebyshevKrylov:
    """The blocks T_j(t(S)) V for S = (K - shift M)^-1 M of each inverse, with the modes deflated.

    V is the deflection under the independent loads, and `mixing` makes the structure's loads of
    them. t takes the eigenvalues of S that belong to the other modes into [-1, 1].
    """

    def __init__(self, computed: ComputedModes, more_shifts: Sequence[float] = ()) -> None:
        self.computed = computed
        problem, loads = computed.structure.problem, computed.structure.loads
        sizes = np.linalg.norm(loads, axis=0)
        rest = computed.unbalanced(computed.unbalanced(loads))
        U, values, Vh = np.linalg.svd(rest / np.where(sizes, sizes, 1.0), full_matrices=False)
        rank = int((values > _EXHAUSTED).sum()) if len(computed.modes) < len(loads) else 0
        self.mixing = values[:rank, None] * Vh[:rank] * sizes
        self.first = computed.deflated(problem.base.solve(U[:, :rank]))
        self.blocks: dict[float, list[Array]] = {}
        if rank and computed.highest < np.inf:
            for inverse in computed.inverses:
                self.blocks[inverse.shift] = self._recurrence(inverse)
            with suppress(MemoryError):  # these only sharpen the result, and are held one at a time
                for shift in more_shifts:
                    self.blocks[shift] = self._recurrence(problem.inverse(shift))

    def _interval(self, shift: float) -> tuple[float, float]:
        """The centre and the half-width of the eigenvalues of S."""
        ends = 1 / (np.ravel(self.computed.unknown) - shift)
        return (ends.max() + ends.min()) / 2, np.ptp(ends) / 2

    def _recurrence(self, inverse: ShiftInvert) -> list[Array]:
        computed, (centre, radius) = self.computed, self._interval(inverse.shift)
        blocks = [self.first]
        for _ in range(_STEPS):
            image = inverse.solve(computed.unbalanced(inverse.problem.M @ blocks[-1]))
            image = (image - centre * blocks[-1]) / radius
            blocks.append(computed.deflated(2 * image - blocks[-2] if blocks[1:] else image))
        return blocks

    def basis(self) -> Array:
        """A basis of the first blocks, orthonormal in the strain energy."""
        basis = self.computed.extended(self.first[:, :0], self.first)
        steps = max(_MOST_VECTORS // max(len(self.mixing) * len(self.blocks), 1), 3)
        for blocks in self.blocks.values():
            for block in blocks[1 : steps + 1]:
                basis = self.computed.extended(basis, block)
        return basis

    def polynomials(self, values: Array) -> Array:
        """Each T_j(t) that has a moment, at these squared frequencies; one in each column."""
        columns: list[Array] = [np.ones((len(values), 1))]
        for shift in self.blocks:
            centre, radius = self._interval(shift)
            t = (1 / (values - shift) - centre) / radius
            columns.append(np.polynomial.chebyshev.chebvander(t, 2 * _STEPS)[:, 1:])
        return np.hstack(columns)

    @cached_property
    def moments(self) -> Array:
        """For each polynomial, the sum over the other modes of l l' T_j(t) / (value - base shift).

        l holds a mode's products with the loads. Two blocks give a moment of twice their degree,
        since 2 T_i T_j = T_(i+j) + T_(i-j).
        """
        problem = self.computed.structure.problem
        forces = partial(problem.forces, problem.base.shift)
        moments = [zeroth := self.first.T @ forces(self.first)]
        for blocks in self.blocks.values():
            first = blocks[0].T @ forces(blocks[1])
            for before, block in pairwise(blocks):
                image = forces(block)
                moments += [2 * before.T @ image - first, 2 * block.T @ image - zeroth]
        return self.mixing.T @ np.array(moments) @ self.mixing


@dataclass(frozen=True, eq=False)
class ResidualVectors:
    """`shapes` have unit mass. `static` holds shapes of unit strain energy and no dynamics."""

    computed: ComputedModes
    values: Array
    shapes: Array
    static: Array
    least_ratio: float | Array = 0.0

    @classmethod
    def of(cls, computed: ComputedModes, basis: Array, token_mass: bool = False) -> ResidualVectors:
        """From a basis that is orthonormal in the strain energy."""
        inverses, directions = eigh(basis.T @ (computed.structure.problem.M @ basis))
        basis, scale = basis @ directions, 1 / (np.abs(computed.modes.values).max() or 1.0)
        if token_mass:
            inverses = np.maximum(inverses, _TOKEN_MASS * scale)
        moving = inverses > _MASSLESS * max(inverses.max(initial=0.0), scale)
        # Among the computed modes a Ritz value is a false one, whose residue is next to nothing.
        if computed.highest < np.inf:
            moving[moving] = ~in_band(inverses[moving] ** -0.5, computed.exact)
        elif not token_mass:
            moving[:] = False
        values = 1 / inverses[moving]
        return cls(computed, values, basis[:, moving] * np.sqrt(values), basis[:, ~moving])

    def well_damped(self) -> ResidualVectors:
        """Fewer vectors with the same static gain and no peaks, for use on the whole axis."""
        shapes, structure = self.shapes / np.sqrt(self.values), self.computed.structure
        if structure.modal is not None:
            loads = shapes.T @ structure.loads
            shapes = shapes @ orth(loads / np.maximum(np.linalg.norm(loads, axis=0), 1e-300), 1e-10)
        fewer = ResidualVectors.of(self.computed, shapes)
        return replace(
            fewer, static=np.hstack([fewer.static, self.static]), least_ratio=_WELL_DAMPED
        )

    def only(self, which: Array) -> ResidualVectors:
        """Return these of the vectors that have dynamics, with all the static ones."""
        return replace(self, values=self.values[which], shapes=self.shapes[:, which])

    def with_resonances(self, sharp: NormalModes) -> ResidualVectors:
        """Return well-damped vectors together with others, which keep their own damping."""
        ratios = np.repeat([self.least_ratio, 0.0], [len(self.values), len(sharp)])
        values, shapes = (
            np.append(self.values, sharp.values),
            np.hstack([self.shapes, sharp.shapes]),
        )
        return replace(self, values=values, shapes=shapes, least_ratio=ratios)

    @property
    def as_modes(self) -> NormalModes:
        """The vectors that have dynamics, as if they were modes."""
        return NormalModes(self.values, self.shapes, 0 * self.values)

    @property
    def basis(self) -> Array:
        """All the vectors, orthonormal in the strain energy."""
        return np.hstack([self.shapes / np.sqrt(self.values), self.static])

    @property
    def with_modes(self) -> tuple[Array, Array]:
        """The squared frequencies and the shapes of the computed modes, and then of the vectors."""
        modes = self.computed.modes
        return np.append(modes.values, self.values), np.hstack([modes.shapes, self.shapes])

    def whole(self) -> Realization:
        """The computed modes, the residual vectors and the feedthrough."""
        model = self._projected(*self.with_modes)
        return replace(model, D=self.computed.structure.sys.D + model.D)

    def response(self, omega: Array) -> Array:
        """Return the response of `whole` as a sum over modes, for damping that couples none."""
        structure, (values, shapes) = self.computed.structure, self.with_modes
        losses, s = structure.losses(NormalModes(values, shapes, values)), 1j * omega[:, None, None]
        B, C, Cv = structure.ports(shapes)
        static = structure.sys.D + (structure.C @ self.static) @ (self.static.T @ structure.B)
        return (C + s * Cv) / (s * s + losses * s + values) @ B + static

    def alone(self) -> Realization:
        return equilibrated(self._projected(self.values, self.shapes))

    def _projected(self, values: Array, shapes: Array) -> Realization:
        """The Galerkin projection on these shapes, of which the last are the residual vectors."""
        structure, noise = self.computed.structure, self.computed.rigid.noise
        damping = damping_of(
            values, shapes, structure.modal, structure.D, noise, structure.damping_forces
        )
        own = np.arange(len(values) - len(self.values), len(values))
        least = 2 * self.least_ratio * np.sqrt(self.values)
        damping[own, own] += np.maximum(least - damping[own, own], 0.0) * (least > 0)
        model = oscillators(values, damping, *structure.ports(shapes))
        if structure.circulatory:
            model.A[len(values) :, : len(values)] -= shapes.T @ (structure.N @ shapes)
        return replace(model, D=(structure.C @ self.static) @ (self.static.T @ structure.B))

    def peak(self) -> float:
        """The peak gain of the vectors that have dynamics."""
        if not self.least_ratio:
            return float(self.computed.structure.peaks(self.as_modes).max(initial=0.0))
        model = self.alone()
        return peak_gain(replace(model, D=0 * model.D)).value
