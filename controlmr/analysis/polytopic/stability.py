"""Robust stability of a polytope: a proof, an unstable member, or neither.

A proof is a parameter-dependent Lyapunov function, piecewise affine or from an LMI. For many states
it may be zero exclusion instead: one member is stable, and none has a pole on the axis.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from ...lmi.polytopic import proves_stability
from ...numerics.poles.split import EPS, decay
from ...numerics.polytopic.cells import CellPartition
from ...numerics.polytopic.enclosure import in_basis, modal_basis
from ...numerics.polytopic.modal_enclosure import FEW_STATES, ModalEnclosure
from ...numerics.polytopic.polytope import Polytope
from ...numerics.realization import Array, triangular_factor
from ...numerics.warning import filtered
from .. import plain
from .subdivision import avoids_axis
from .worst_member import least_stable_member

_EFFORT = 4.0  # about the seconds that subdivision may take; counted in work, so results repeat


@dataclass(frozen=True, eq=False)
class Stability:
    """`proved` says all members are stable; `unstable` has the weights of one that is not."""

    proved: bool = False
    unstable: Array | None = None


def stability(polytope: Polytope, solver: str = "CLARABEL") -> Stability:
    """Decide for constant parameters, by ever more costly tests."""
    polytope, q = polytope.equilibrated(), len(polytope)
    moves = polytope.varying.A.any()
    for weights in [*np.eye(q), np.full(q, 1 / q)][: None if moves else 1]:
        if not plain.is_stable(polytope.at(weights)):
            return Stability(unstable=weights)
    if not moves:
        return Stability(proved=True)
    cells = _LyapunovSubdivision(polytope)
    if (verdict := cells.advance(_EFFORT / 20)) is not None:
        return verdict
    weights = least_stable_member(polytope)
    if not plain.is_stable(polytope.at(weights)):
        return Stability(unstable=weights)
    if proves_stability(polytope, solver):
        return Stability(proved=True)
    if polytope.n > FEW_STATES:
        modal = ModalEnclosure(polytope)
        if modal.is_nearly_diagonal and avoids_axis(modal):
            return Stability(proved=True)
    return cells.advance(_EFFORT) or Stability()


class _LyapunovSubdivision:
    """Halve cells until in each, the interpolant of its corners' Lyapunov matrices is one too.

    The Lyapunov inequality is then quadratic in the weights of the corners, so it holds if it does
    for every pair of corners. What it lacks falls with the square of a cell's size.
    """

    def __init__(self, polytope: Polytope) -> None:
        self.polytope, n = polytope, polytope.n
        self.partition = CellPartition.of(polytope.K[:, :n, :n])
        terms = np.array([self.partition.centre, *self.partition.directions])
        A = in_basis(terms, modal_basis(polytope.centre))
        self._centre, self._directions = A[0], A[1:]
        # With this right-hand side every mode has a Lyapunov function of the same size.
        self._rates = np.abs(decay(np.diag(A[0]), polytope.discrete)) + 1e-300
        self._units = np.sqrt(np.outer(self._rates, self._rates))
        effects = (self._directions / self._units).reshape(len(A) - 1, -1)
        self._metric = triangular_factor(effects.T).T
        self._waiting = list(self.partition.cells)
        self._solved: dict[bytes, Array | None] = {}
        self._work = 0.0

    def advance(self, effort: float) -> Stability | None:
        """Go on until so much work is done in all; None if that decides nothing."""
        while self._waiting:
            if self._work > effort:
                return None
            cell = self._waiting.pop(0)
            A = self._centre + np.tensordot(cell, self._directions, 1)
            P = [self._lyapunov(corner, matrix) for corner, matrix in zip(cell, A, strict=True)]
            failed = [corner for corner, matrix in zip(cell, P, strict=True) if matrix is None]
            if failed:
                weights = self.partition.weights(failed[0])
                stable = plain.is_stable(self.polytope.at(weights))
                return Stability(unstable=None if stable else weights)
            if not self._holds(A, np.array(P)):
                cut = self.partition.lengths((cell @ self._metric)[None]).argmax(axis=1)
                self._waiting += list(self.partition.halve(cell[None], cut))
        return Stability(proved=True)

    def _lyapunov(self, corner: Array, A: Array) -> Array | None:
        key, discrete = corner.tobytes(), self.polytope.discrete
        if key not in self._solved:
            self._work += 2e-4 + 4e-8 * len(A) ** 3 / np.sqrt(1 + len(A) / 20)
            self._solved[key] = None
            if (decay(np.linalg.eigvals(A), discrete) > 0).all():
                Q = np.diag(self._rates).astype(complex)
                with filtered():  # the solution is checked
                    if discrete:
                        P = solve_discrete_lyapunov(A.conj().T, Q)
                    else:
                        P = solve_continuous_lyapunov(A.conj().T, -Q)
                self._solved[key] = (P + P.conj().T) / 2
        return self._solved[key]

    def _holds(self, A: Array, P: Array) -> bool:
        n = A.shape[1]
        rounding = EPS * n * (np.abs(P).max(axis=0) @ np.abs(A).max(axis=0) / self._units).max()
        for i in range(len(A)):
            self._work += 1e-4 + (len(A) - i) * (1e-5 + 2e-9 * n**3)
            PA = (P[i] @ A[i:] + P[i:] @ A[i]) / 2
            AP = PA.conj().swapaxes(1, 2)
            try:
                if self.polytope.discrete:
                    mean = (P[i] + P[i:]) / 2
                    np.linalg.cholesky(mean)
                    decrease = mean - AP @ np.linalg.solve(mean, PA)
                else:
                    decrease = -PA - AP
                factor = np.linalg.cholesky(decrease / self._units - (0.01 + rounding) * np.eye(n))
            except np.linalg.LinAlgError:
                return False
            if not np.isfinite(factor).all():
                return False
        return True
