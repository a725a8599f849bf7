"""The frequency response of a plain system by an LU factorisation at each frequency.

A Schur form errs by a rounding of the fastest pole. With Rayleigh damping on a fine mesh, that is
more than the slowest mode's decay rate. Gaussian elimination with a step of refinement errs only by
a rounding of each entry. If P x = B and P' y = C', that moves C x by at most eps |y|' |P| |x|, to
first order. The bound of a modal truncation includes this term.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lu_factor, lu_solve, matrix_balance

from ...numerics.poles.split import EPS
from ...numerics.realization import Array, Realization
from ...numerics.statespace.scaling import equilibrated


def is_second_order(model: Realization) -> bool:
    """Return whether the states are displacements q followed by their velocities q'."""
    n = model.n // 2
    if model.discrete or not n or model.B[:n].any():
        return False
    return np.array_equal(model.A[:n], np.eye(n, 2 * n, n))


class DirectResponse:
    """Solves (P0 + s P1 + s^2 P2) x = B u, y = (C0 + s C1) x + D u at given frequencies.

    For a structure the unknowns are the displacements alone, which halves the size. For any other
    system P0 = -A and P1 = I, and the higher terms are absent.
    """

    def __init__(self, model: Realization) -> None:
        self.model, n = model, model.n // 2
        if is_second_order(model):
            scale = matrix_balance(model.A[n:, :n], permute=False, separate=True)[1][0]
            model = model.scale_states(np.tile(scale, 2))
            self._terms = [*np.hsplit(-model.A[n:], 2), np.eye(n)]
            self._B, self._outputs = model.B[n:], np.hsplit(model.C, 2)
        else:
            model = equilibrated(model)
            self._terms, self._B, self._outputs = [-model.A, np.eye(model.n)], model.B, [model.C]

    @property
    def size(self) -> int:
        """The number of unknowns of one solve."""
        return len(self._B)

    def __call__(self, omega: Array) -> tuple[Array, Array]:
        """Return the responses, and how far a rounding of every entry can move each."""
        D = self.model.D
        values = np.tile(D.astype(complex), (len(omega), 1, 1))
        roundings = np.full(len(omega), 4 * EPS * np.linalg.norm(D))
        if not self.size:
            return values, roundings
        for k in np.flatnonzero(np.isfinite(omega)):
            s = self.model.points(omega[k]).item()
            pencil, C = _polynomial(self._terms, s), _polynomial(self._outputs, s)
            factors = lu_factor(pencil, check_finite=False)
            x = lu_solve(factors, self._B)
            x += lu_solve(factors, self._B - pencil @ x)
            values[k] += C @ x
            spread = sum(abs(s) ** j * (np.abs(X) @ np.abs(x)) for j, X in enumerate(self._terms))
            effects = np.abs(lu_solve(factors, C.T, trans=1)).T @ spread
            roundings[k] += EPS * np.linalg.norm(effects + np.abs(C) @ np.abs(x))
        return values, roundings


def _polynomial(terms: list[Array], s: complex) -> Array:
    return np.sum([s**power * term for power, term in enumerate(terms)], axis=0)
