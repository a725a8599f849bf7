"""Residual vectors: a few shapes that stand for all the modes that were not computed.

Let V be the static deflection under the loads B, C' and Cv', less its part along the computed
modes, and let S = (K - shift M)^-1 M. The residual vectors are the Ritz modes of the structure in
the block Krylov space of V, S V, S^2 V and so on. Since that space holds V, they have the static
gain of all the other modes. They also match the next moments, so they follow the other modes
closely at the frequencies of the computed ones.

The same Krylov blocks give the moments from which `modal_bound.py` bounds the error.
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

# The bound rests on these constants.
# The computed modes leave this share of a load by rounding alone. It is dropped.
_EXHAUSTED = 1e-10

# These constants tune speed or accuracy. No guarantee rests on them.
_STEPS = 8  # The Krylov blocks for each shift. Each gains a digit or two.
_MOST_VECTORS = 96  # About this many Krylov vectors at most become states.
_INDEPENDENT = 1e-7  # This share of a vector must be new for it to join a basis.
_ORTHOGONAL = 1e-3  # With this share of the energy new, Gram-Schmidt needs no second pass.
_WELL_DAMPED = 0.7  # This damping ratio leaves a vector no peak.
_MASSLESS = 1e-12  # A vector whose 1 / v is below this share of the largest is taken as static.
_TOKEN_MASS = 1e-6  # A motion without mass gets this share of the last mode's 1 / v.


@dataclass(frozen=True, eq=False)
class ComputedModes:
    """The modes of a structure that were computed.

    Attributes
    ----------
    modes : NormalModes
        With the `rigid` ones put at 0.
    exact : Band
        The intervals of frequency in which no mode is missing.
    inverses : tuple of ShiftInvert
        The factorisations that found them, which the residual vectors reuse.
    """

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
        """Return displacements without their components along the computed modes."""
        shapes = self.modes.shapes
        return X - shapes @ (shapes.T @ (self.structure.problem.M @ X))

    def unbalanced(self, loads: Array) -> Array:
        """Return forces without the part that drives the computed modes."""
        shapes = self.modes.shapes
        return loads - self.structure.problem.M @ (shapes @ (shapes.T @ loads))

    def extended(self, basis: Array, block: Array) -> Array:
        """Extend a basis that is orthonormal in the strain energy q'Kq by what is new in a block.

        Unlike the mass, that energy also sees the motions without mass. Each column is scaled
        first, so that a weak load counts as much as a strong one. Gram-Schmidt runs a second time
        if the first has removed most of a column.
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
    """The Krylov blocks T_j(t(S)) V for each shift, where T_j is the Chebyshev polynomial.

    The affine map t takes the eigenvalues 1 / (v - shift) of the other modes into [-1, 1], which
    keeps the blocks well scaled. V, called `first`, is the deflection under an independent set of
    loads, and `mixing` combines those into the structure's loads. Each of `more_shifts` costs a
    factorisation.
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
        """Return the centre and the half-width of the range of the other modes' 1 / (v - shift)."""
        ends = 1 / (np.ravel(self.computed.unknown) - shift)
        return (ends.max() + ends.min()) / 2, np.ptp(ends) / 2

    def _recurrence(self, inverse: ShiftInvert) -> list[Array]:
        """Return the blocks of one shift, by T_(j+1) = 2 t T_j - T_(j-1)."""
        computed, (centre, radius) = self.computed, self._interval(inverse.shift)
        blocks = [self.first]
        for _ in range(_STEPS):
            image = inverse.solve(computed.unbalanced(inverse.problem.M @ blocks[-1]))
            image = (image - centre * blocks[-1]) / radius
            blocks.append(computed.deflated(2 * image - blocks[-2] if blocks[1:] else image))
        return blocks

    def basis(self) -> Array:
        """Return a basis of the first blocks of each shift, orthonormal in the strain energy."""
        basis = self.computed.extended(self.first[:, :0], self.first)
        steps = max(_MOST_VECTORS // max(len(self.mixing) * len(self.blocks), 1), 3)
        for blocks in self.blocks.values():
            for block in blocks[1 : steps + 1]:
                basis = self.computed.extended(basis, block)
        return basis

    def polynomials(self, values: Array) -> Array:
        """Return the values of the polynomials at these v, one column for each of the `moments`."""
        columns: list[Array] = [np.ones((len(values), 1))]
        for shift in self.blocks:
            centre, radius = self._interval(shift)
            t = (1 / (values - shift) - centre) / radius
            columns.append(np.polynomial.chebyshev.chebvander(t, 2 * _STEPS)[:, 1:])
        return np.hstack(columns)

    @cached_property
    def moments(self) -> Array:
        """For each polynomial T_j, the sum of l l' T_j(t) / (v - base shift) over the other modes.

        The vector l holds a mode's products with the loads. Two blocks give a moment of the sum of
        their degrees, since 2 T_i T_j = T_(i+j) + T_(i-j).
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
    """The Ritz modes that stand for the other modes.

    Attributes
    ----------
    values, shapes : ndarray
        The squared frequencies, and the shapes of unit mass, of the vectors that have dynamics.
    static : ndarray
        Shapes of unit strain energy that follow a force at once, and so add to the feedthrough.
    least_ratio : float or ndarray
        The damping ratio up to which each vector's own is raised.
    """

    computed: ComputedModes
    values: Array
    shapes: Array
    static: Array
    least_ratio: float | Array = 0.0

    @classmethod
    def of(cls, computed: ComputedModes, basis: Array, token_mass: bool = False) -> ResidualVectors:
        """Return the Ritz modes in a basis that is orthonormal in the strain energy.

        With `token_mass`, a motion without mass gets a tiny one. It then keeps its states, and so
        the lag that its damping causes.
        """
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
        """Return vectors with the same static gain and no peaks, for use on the whole axis.

        A vector's own resonance is usually false: see `modal_resonances.py`. Where damping couples
        no modes, they are also cut down to one for each independent load.
        """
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
        """Return the intermediate model: the computed modes, the vectors and the feedthrough."""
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
        """Return the model of the vectors alone, in well-scaled states."""
        return equilibrated(self._projected(self.values, self.shapes))

    def _projected(self, values: Array, shapes: Array) -> Realization:
        """Return the Galerkin projection on these shapes, of which the last are the vectors."""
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
        """Estimate the peak gain of the vectors that have dynamics."""
        if not self.least_ratio:
            return float(self.computed.structure.peaks(self.as_modes).max(initial=0.0))
        model = self.alone()
        return peak_gain(replace(model, D=0 * model.D)).value
