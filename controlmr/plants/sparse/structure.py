"""A large sparse system that is a structure: its matrices, and its response by direct solves."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import orth
from scipy.sparse import diags_array

from ...numerics.factorization.sparse_solver import SparseSolver
from ...numerics.realization import Array
from ...numerics.structures.accurate_product import AccurateProduct
from ...numerics.structures.normal_modes import ModalDamping, free_dofs, is_symmetric
from ...numerics.structures.proportional import matching_pair, rayleigh_pair
from ...numerics.structures.sparse_modes import Eigenproblem, NormalModes
from ...systems.equations.sparse import SparseSystem

_REFINEMENTS = 6  # The most steps of refinement after a direct solve.
_REFINED = 1e-8  # After a relative step this small, no other is needed.
_SEMIDEFINITE = 1e-10  # Negative damping below this share of a row of D is only its rounding.


@dataclass(frozen=True, eq=False)
class Structure:
    """M q'' + D q' + (K + N) q = B u, y = C q + Cv q', without its fixed degrees of freedom.

    M, D and `problem.K` + N are the user's matrices. The modes are those of `problem`, which has
    the symmetric parts of M and of the stiffness. So N is skew, but for the rounding of that part.
    It is `circulatory`, as the forces of a rotor's bearings are, if it is more than an export's
    rounding.

    `rayleigh` is the pair that the user gave, of which D is then only the rounded sum. `modal` is
    the damping of each mode if nothing couples the modes, or next to nothing: see `neglected`.
    """

    sys: SparseSystem
    problem: Eigenproblem
    M: Any
    D: Any
    N: Any
    circulatory: bool
    rayleigh: ModalDamping | None
    modal: ModalDamping | None
    B: Array
    C: Array
    Cv: Array

    @classmethod
    def of(cls, sys: SparseSystem) -> Structure | None:
        """Return the structure of a system in the states (q, q'), or None for another system.

        None is also returned if M and K have no normal modes, so that the general methods can try.
        With a modal damping ratio those cannot, and ValueError is raised.
        """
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
        pair = _argument(sys, "rayleigh")
        rayleigh = pair and matching_pair(M, D, K, *pair)  # pyMOR lets a user replace E, and so M
        circulatory = not is_symmetric(K, bool(sys.ratio or _argument(sys, "rigid_modes")))
        modal = ModalDamping(ratio=sys.ratio) if sys.ratio else None
        if not (sys.ratio or circulatory):
            modal = rayleigh or rayleigh_pair(M, D, K)
        ports = B[free], C[:, free], Cv[:, free]
        return cls(sys, problem, M, D, K - problem.K, circulatory, rayleigh, modal, *ports)

    @property
    def rigid_modes(self) -> int | None:
        """The number of rigid-body modes that the user gave to `second_order`."""
        return _argument(self.sys, "rigid_modes")

    @property
    def loads(self) -> Array:
        """The columns of B, C' and Cv' side by side: every force whose deflection matters."""
        return np.hstack([self.B, self.C.T, self.Cv.T])

    @cached_property
    def is_reciprocal(self) -> bool:
        """Whether there are no gyroscopic and no circulatory forces."""
        return self.modal is not None or (not self.circulatory and is_symmetric(self.D))

    @cached_property
    def may_gain_energy(self) -> bool:
        """Whether circulatory forces or negative damping may make a mode of any frequency grow."""
        if self.modal is not None or self.circulatory:
            return self.circulatory
        losses = self.D + self.D.T
        losses = losses + diags_array(
            _SEMIDEFINITE * abs(self.D).sum(axis=1) + np.finfo(float).tiny
        )
        return self.problem.solver.factor_definite(losses) is None

    @cached_property
    def _damping(self) -> AccurateProduct:
        return AccurateProduct(self.D)

    def damping_forces(self, X: Array) -> Array:
        """Return D X without cancellation, and from Rayleigh's pair if the user gave one."""
        if (pair := self.rayleigh) is None:
            return self._damping @ X
        return pair.alpha * (self.M @ X) + pair.beta * (self.problem.stiffness @ X + self.N @ X)

    def forces(self, s: Any, X: Array) -> Array:
        """Return (s^2 M + s D + K + N) X without cancellation, for one s or one for each column."""
        forces = self.problem.stiffness @ X + (self.damping_forces(X) + self.M @ X * s) * s
        return forces + self.N @ X

    def neglected(self, shapes: Array) -> Array:
        """Return what the user's K, D and M have beyond `problem` and `modal`, in these shapes.

        That is their slight asymmetry, and the misfit of a pair that was fitted to a matrix D.
        """
        assert self.modal is not None
        alpha, beta, problem = self.modal.alpha, self.modal.beta, self.problem
        stiffness, mass = self.N @ shapes, (self.M - problem.M) @ shapes
        damping = alpha * mass + beta * stiffness
        if self.rayleigh is None and self.D.count_nonzero():
            damping = self.damping_forces(shapes) - beta * (problem.stiffness @ shapes)
            damping -= alpha * (problem.M @ shapes)
        return np.array([shapes.T @ forces for forces in (stiffness, damping, mass)])

    def response(self, omega: Array) -> Array:
        """Return the frequency response by direct solves. A modal damping ratio allows none.

        Infinite frequency gets the feedthrough of `sys`.
        """
        values, is_finite = np.tile(self.sys.D.astype(complex), (len(omega), 1, 1)), omega < np.inf
        for k in np.flatnonzero(is_finite & self.B.any()):
            s = 1j * omega[k]
            values[k] += (self.C + s * self.Cv) @ self.displacements(s)
        return values

    def displacements(self, s: complex) -> Array:
        """Solve (s^2 M + s D + K + N) X = B, to nearly full precision.

        At a resonance of a fine mesh the factors have no correct digit, and plain iterative
        refinement diverges. So each step is a Galerkin solve on all the corrections so far.
        """
        M, K = self.M, self.problem.K + self.N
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
        """Return B, C and Cv in the coordinates of these shapes."""
        return shapes.T @ self.B, self.C @ shapes, self.Cv @ shapes

    def participations(self, shapes: Array) -> Array:
        """Return the norms of B'q, C q and Cv q for each shape q, in three rows."""
        return np.array([np.linalg.norm(X @ shapes, axis=0) for X in (self.B.T, self.C, self.Cv)])

    def losses(self, modes: NormalModes) -> Array:
        """Return each mode's own damping d, as in s^2 + d s + value: the width of its resonance."""
        if self.modal is None:
            return np.abs(np.einsum("ik,ik->k", modes.shapes, self.D @ modes.shapes))
        return self.modal.at(np.sqrt(np.abs(modes.values)))

    def peaks(self, modes: NormalModes) -> Array:
        """Estimate the peak gain of each mode with v > 0 alone. It is infinite without damping."""
        modes = modes[modes.values > 0]
        frequencies, losses = np.sqrt(modes.values), self.losses(modes)
        b, c, cv = self.participations(modes.shapes)
        sizes = b * (c * np.maximum(frequencies, losses) / modes.values + cv)
        return np.divide(sizes, losses, out=np.full(len(b), np.inf), where=losses > 0)


def _argument(sys: SparseSystem, name: str) -> Any:
    """Return an argument of `second_order` that travels with the operator A, or None."""
    return getattr(getattr(sys.source.A, "undamped", sys.source.A), name, None)
