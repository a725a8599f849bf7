"""A strictly dissipative system: E is symmetric positive definite, and so is Q = -(A + A') / 2.

Then Re x*(sE - A) x >= x*Q x on the closed right half-plane. So the system is stable, every
Galerkin projection of it is stable, and |d*(jwE - A)^-1 r| <= |d| |r| in the norm of Q^-1.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..factorization.sparse_solver import SparseFactorization, SparseSolver
from ..poles.split import EPS
from ..realization import Array
from .definite import CholeskyBound, cholesky_bound, row_sum, scaled, unit_scale

_ASSEMBLY = 100 * EPS  # an asymmetry of the scaled A that a solve may ignore
_ASYMMETRY = 1e-10  # of E scaled to a unit diagonal: what assembly or a text file may leave


class NotDissipative(Exception):
    """The message is a clause that names the condition that failed."""


@dataclass(frozen=True, eq=False)
class Dissipative:
    """E x' = A x + B u, y = C x, with states scaled so that the diagonal of Q is about 1.

    `dissipation` proves Q definite. E exceeds the diagonal matrix `mass`, and no pole has an
    imaginary part above `oscillation`. `sector` is 1 if E is exactly symmetric, and otherwise the
    factor that its skew part adds to the bound on (jwE - A)^-1.
    """

    E: Any
    A: Any
    B: Array
    C: Array
    Q: Any
    dissipation: CholeskyBound
    mass: Array
    oscillation: float
    sector: float
    solver: SparseSolver

    @classmethod
    def of(cls, E: Any, A: Any, B: Array, C: Array) -> Dissipative:
        """Prove both conditions, or raise `NotDissipative`. Negated equations are accepted."""
        if (E.diagonal() < 0).all():
            E, A, B = -E, -A, -B
        mass, skew_mass = _mass(E)
        skew = (A - A.T) / 2
        failure = NotDissipative("A + A' is not negative definite beyond rounding error")
        if not (A.diagonal() < 0).all():
            raise failure
        scale = unit_scale(A)
        E, A, skew, mass = scaled(E, scale), scaled(A, scale), scaled(skew, scale), mass * scale**2
        Q = -(A + A.T) / 2
        if (dissipation := cholesky_bound(Q, solver := SparseSolver(E, A))) is None:
            raise failure
        # Turned by the angle of x*E x, the real part of x*(sE - A) x loses this share of x*Q x.
        loss = skew_mass * (1 + row_sum(skew) / dissipation.least)
        if loss > 0.5:
            raise NotDissipative("E is not symmetric")
        oscillation = row_sum(scaled(skew, mass**-0.5))
        B, C = scale[:, None] * B, C * scale
        return cls(E, A, B, C, Q, dissipation, mass, oscillation, 1 / (1 - loss), solver)

    @property
    def n(self) -> int:
        return len(self.B)

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether A is symmetric, but for what assembly may have left."""
        return row_sum(self.A + self.Q) <= _ASSEMBLY

    @property
    def dual(self) -> Dissipative:
        return replace(self, E=self.E.T, A=self.A.T, B=self.C.T, C=self.B.T)

    def factor(self, point: complex) -> SparseFactorization:
        """Factor sE - A, in real arithmetic at a real s."""
        pencil = (point if point.imag else point.real) * self.E - self.A
        if self.solver.tree is not None and self.is_symmetric:
            pencil = (pencil + pencil.T) / 2  # as the multifrontal method needs it
        return self.solver.factor(pencil)

    def response(self, omega: Array) -> Array:
        """C (jwE - A)^-1 B, by a sparse LU each, refined with a residual in extended precision."""
        if len(self.C) < self.B.shape[1]:
            return self.dual.response(omega).transpose(0, 2, 1)
        values = np.zeros((len(omega), len(self.C), self.B.shape[1]), complex)
        for k in np.flatnonzero(np.isfinite(omega)):
            solve, point = self.factor(1j * omega[k]).solve, 1j * omega[k] if omega[k] else 0.0
            states = solve(self.B)
            precise = states.astype(np.result_type(states, np.longdouble))
            residual = self.B - point * (self.E @ precise) + self.A @ precise
            values[k] = self.C @ (precise + solve(residual.astype(states.dtype)))
        return values


def _mass(E: Any) -> tuple[Array, float]:
    """A positive diagonal that E exceeds, and a bound on |Im x*E x| / Re x*E x."""
    failure = NotDissipative("E is not symmetric positive definite")
    if not (E.diagonal() > 0).all():
        raise failure
    if E.count_nonzero() == E.shape[0]:
        return E.diagonal(), 0.0
    scale = unit_scale(E)
    E = scaled(E, scale)
    skew = row_sum(E - E.T) / 2
    if skew > _ASYMMETRY or (proof := cholesky_bound((E + E.T) / 2)) is None:
        raise failure
    return proof.least / scale**2, skew / proof.least
