"""Robust stability of a polytope with constant weights: a proof, an unstable member, or neither.

There are three proofs, which are tried in order of cost:

- A piecewise affine Lyapunov matrix. Let a cell have the corners A_i, each stable and with a
  Lyapunov matrix P_i > 0. For A = sum of l_i A_i and P = sum of l_i P_i, the matrix P A + A* P is
  the sum over i and j of l_i l_j (X_ij + X_ij*), where X_ij = (P_i A_j + P_j A_i) / 2. So every
  member of the cell is stable if X_ij + X_ij* < 0 for every pair of corners. In discrete time the
  same holds for [P, P A; A* P, P] > 0, with (P_i + P_j) / 2 on the diagonal. A cell that fails is
  halved.
- The LMI of `lmi.polytopic.proves_stability`.
- For many states, zero exclusion: one member is stable, and `subdivision` shows that none has a
  pole on the axis. The poles move continuously with the weights, so all members are stable.

The first holds in exact arithmetic. In floating point, each inequality must hold with the margin
`_MARGIN`, plus a first-order bound on the rounding of its products.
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

# The bound rests on these constants.
# Each Lyapunov inequality must hold by this fraction of what it is at a corner. That covers the
# rounding in the change to the modal basis, which is not computed.
_MARGIN = 0.01

# These constants tune speed or accuracy. No guarantee rests on them.
# About the seconds that the Lyapunov test may take. The work is counted and no clock is read, so
# results repeat.
_EFFORT = 4.0


@dataclass(frozen=True, eq=False)
class Stability:
    """The verdict on a polytope.

    `proved` says that all members are stable, and `unstable` has the weights of one that is not. If
    neither is set, the question is undecided.
    """

    proved: bool = False
    unstable: Array | None = None


def stability(polytope: Polytope, solver: str = "CLARABEL") -> Stability:
    """Decide whether every member is stable, by tests of rising cost."""
    polytope, q = polytope.equilibrated(), len(polytope)
    poles_vary = polytope.varying.A.any()
    for weights in [*np.eye(q), np.full(q, 1 / q)] if poles_vary else np.eye(1, q):
        if not plain.is_stable(polytope.at(weights)):
            return Stability(unstable=weights)
    if not poles_vary:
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
    """The proof by a piecewise affine Lyapunov matrix, which can be interrupted and resumed.

    It works in the modal basis of the centre. The inequality for two different corners differs from
    the mean of those at the corners by (P_i - P_j) (A_i - A_j) / 2. That falls with the square of
    the cell's size, so halving ends if all members are stable.
    """

    def __init__(self, polytope: Polytope) -> None:
        self.polytope, n = polytope, polytope.n
        self.partition = CellPartition.of(polytope.K[:, :n, :n])
        terms = np.array([self.partition.centre, *self.partition.directions])
        A = in_basis(terms, modal_basis(polytope.centre))
        self._centre, self._directions = A[0], A[1:]
        # The right-hand side diag(rates) gives every mode a Lyapunov function of the same size.
        self._rates = np.abs(decay(np.diag(A[0]), polytope.discrete)) + 1e-300
        self._units = np.sqrt(np.outer(self._rates, self._rates))
        effects = (self._directions / self._units).reshape(len(A) - 1, -1)
        self._metric = triangular_factor(effects.T).T
        self._waiting = list(self.partition.cells)
        self._solved: dict[bytes, Array | None] = {}
        self._work = 0.0

    def advance(self, effort: float) -> Stability | None:
        """Go on until the total work reaches `effort`. Return the verdict, or None if undecided."""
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
        """Return the Lyapunov matrix of a corner, which is cached, or None if A is not stable."""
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
        """Return whether the inequality holds for every pair of corners, by Cholesky's test."""
        n = A.shape[1]
        rounding = EPS * n * (np.abs(P).max(axis=0) @ np.abs(A).max(axis=0) / self._units).max()
        margin = _MARGIN + rounding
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
                factor = np.linalg.cholesky(decrease / self._units - margin * np.eye(n))
            except np.linalg.LinAlgError:
                return False
            if not np.isfinite(factor).all():
                return False
        return True
