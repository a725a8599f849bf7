"""A large sparse system that is a structure: its matrices, and its response by direct solves."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import orth

from ...numerics.factorization.sparse_solver import SparseSolver
from ...numerics.realization import Array
from ...numerics.structures.accurate_product import AccurateProduct
from ...numerics.structures.normal_modes import ModalDamping, free_dofs, is_symmetric
from ...numerics.structures.proportional import rayleigh_pair
from ...numerics.structures.sparse_modes import Eigenproblem, NormalModes
from ...systems.sparse import SparseSystem

_REFINEMENTS = 6  # the most steps after a direct solve
_REFINED = 1e-8  # a relative step after which no other is needed


@dataclass(frozen=True, eq=False)
class Structure:
    """M q'' + D q' + (K + N) q = B u, y = C q + Cv q', without its fixed degrees of freedom.

    `problem` has the symmetric M and K. N is skew, as the circulatory forces of a rotor's bearings
    are, or None. `modal` describes the damping if nothing couples the normal modes.
    """

    sys: SparseSystem
    problem: Eigenproblem
    D: Any
    N: Any
    modal: ModalDamping | None
    B: Array
    C: Array
    Cv: Array

    @classmethod
    def of(cls, sys: SparseSystem) -> Structure | None:
        """Recognise the states (q, q') by the blocks of E and A."""
        if sys.second_order is None or not is_symmetric(sys.second_order[0], loosely=True):
            return None
        (M, D, K), n = sys.second_order, sys.nstates // 2
        B, C, Cv = sys.B[n:], sys.C[:, :n], sys.C[:, n:]
        if not (free := free_dofs(M, K, np.hstack([B, C.T, Cv.T]))).all():
            M, K, D = (matrix[free][:, free] for matrix in (M, K, D))
        try:
            problem = Eigenproblem((M + M.T) / 2, (K + K.T) / 2, SparseSolver(M, K, D))
        except np.linalg.LinAlgError as error:
            if not sys.ratio:
                return None
            raise ValueError(
                f"sys has a modal damping ratio, but M and K have no normal modes ({error}): "
                "remove constraint equations, or pass Rayleigh's pair or a damping matrix"
            ) from None
        N, modal = (K - K.T) / 2, None
        if is_symmetric(K):
            N, modal = None, ModalDamping(ratio=sys.ratio) if sys.ratio else rayleigh_pair(M, D, K)
        return cls(sys, problem, D, N, modal, B[free], C[:, free], Cv[:, free])

    @property
    def rigid_modes(self) -> int | None:
        """The number of rigid-body modes that the user gave to `second_order`."""
        A = self.sys.source.A
        return getattr(getattr(A, "undamped", A), "rigid_modes", None)

    @property
    def loads(self) -> Array:
        """The columns of B, and of the transposes of C and Cv."""
        return np.hstack([self.B, self.C.T, self.Cv.T])

    @cached_property
    def is_reciprocal(self) -> bool:
        """Whether there are no gyroscopic and no circulatory forces."""
        return self.modal is not None or (self.N is None and is_symmetric(self.D))

    @cached_property
    def damping(self) -> AccurateProduct:
        return AccurateProduct(self.D)

    def forces(self, s: Any, X: Array) -> Array:
        """(s^2 M + s D + K + N) X, with one value of s or one for each column."""
        forces = self.problem.stiffness @ X + (self.damping @ X + self.problem.M @ X * s) * s
        return forces if self.N is None else forces + self.N @ X

    def response(self, omega: Array) -> Array:
        """By direct solves at finite frequencies, which a modal damping ratio does not allow."""
        values = np.tile(self.sys.D.astype(complex), (len(omega), 1, 1))
        for k, s in enumerate(1j * omega if self.B.any() else ()):
            values[k] += (self.C + s * self.Cv) @ self._displacements(s)
        return values

    def _displacements(self, s: complex) -> Array:
        """Iterative refinement, with a Galerkin solve on all the corrections so far.

        At a resonance of a fine mesh the factors have no correct digit, and plain steps diverge.
        """
        M, K = self.problem.M, self.problem.K if self.N is None else self.problem.K + self.N
        solve = self.problem.solver.factor(s * s * M + s * self.D + K if s else K).solve
        X = solve(self.B)
        sizes = np.linalg.norm(X, axis=0).clip(1e-300)
        steps = [X / sizes]
        for _ in range(_REFINEMENTS):
            step = solve(self.B - self.forces(s, X))
            if np.linalg.norm(step / sizes) <= _REFINED:
                return X + step
            steps.append(step / np.linalg.norm(step))
            basis = orth(np.hstack([part(np.hstack(steps)) for part in (np.real, np.imag)]), 1e-13)
            X = basis @ np.linalg.solve(basis.T @ self.forces(s, basis), basis.T @ self.B)
        return X

    def ports(self, shapes: Array) -> tuple[Array, Array, Array]:
        """B, C and Cv in the coordinates of these shapes."""
        return shapes.T @ self.B, self.C @ shapes, self.Cv @ shapes

    def participations(self, shapes: Array) -> Array:
        """The norms of B', C and Cv times each shape, in three rows."""
        return np.array([np.linalg.norm(X @ shapes, axis=0) for X in (self.B.T, self.C, self.Cv)])

    def peaks(self, modes: NormalModes) -> Array:
        """About the peak gain of each vibration mode alone; infinite where it has no damping."""
        modes = modes[modes.values > 0]
        frequencies, shapes = np.sqrt(modes.values), modes.shapes
        if self.modal is None:
            losses = np.abs(np.einsum("ik,ik->k", shapes, self.D @ shapes))
        else:
            losses = self.modal.at(frequencies)
        b, c, cv = self.participations(shapes)
        sizes = b * (c * np.maximum(frequencies, losses) / modes.values + cv)
        return np.divide(sizes, losses, out=np.full(len(b), np.inf), where=losses > 0)
