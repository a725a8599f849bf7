"""Dissipative systems, and the inequality on which the bounds of their projections rest.

The system is E x' = A x + B u, y = C x. It is dissipative if E is symmetric positive semidefinite,
and Q = -(A + A') / 2 is positive definite. Write K = jwE - A, and |r| = sqrt(r* Q^-1 r). Then

    |d* K^-1 r| <= resolvent_gain |d| |r| min(1, corner / w)    for all vectors d and r.

Proof. Let x = K^-1 r. The real part of x*K x = x*r is x*Q x, which gives the inequality with a
`resolvent_gain` of 1. If Q <= kappa E and |x*(A - A') x| / 2 <= nu x*E x, the imaginary part gives
the factor kappa / (w - nu), so `corner` is kappa + nu. The same real part shows that the system,
and every Galerkin projection of it, is stable. There are four extensions.

- E may be symmetric only to within rounding. That raises `resolvent_gain` slightly.
- E may be singular, as where nodes have no capacitance. With Z for its null vectors, the factor
  corner / w then needs Z'r = 0 or Z'd = 0.
- Q may have null vectors N, with A N = A'N = 0, as in an insulated body. Each is a pole at 0. The
  inequality holds for N'r = N'd = 0, with the pseudo-inverse of Q.
- In discrete time, z = (1 + s) / (1 - s) gives (zE - A)^-1 = (1 - s) (s (A + E) - (A - E))^-1. If
  that Cayley transform is dissipative, the inequality holds on the unit circle with its Q, since
  |1 - jw| min(1, corner / w) is at most sqrt(1 + corner^2).

Definiteness is proved in spite of rounding, by `definite.py`. A N = 0 holds only to within
rounding, and `exact_part.py` bounds the effect of that to first order.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..factorization.sparse_solver import SparseFactorization, SparseSolver
from ..poles.split import EPS
from ..realization import Array
from ..structures.accurate_product import AccurateProduct
from .definite import (
    CholeskyBound,
    is_definite,
    row_sum,
    scaled,
    semidefinite_bound,
    terms_per_row,
    unit_scale,
)

# These constants tune speed or accuracy. No guarantee rests on them.
_ASSEMBLY = 100 * EPS  # a relative asymmetry that counts as rounding
_ASYMMETRY = 1e-10  # of E scaled to a unit diagonal: what assembly or a text file may leave
_DOMINANT = 1e-4  # of its diagonal: an E that is diagonally dominant by this needs no factorisation
_MAX_BODIES = 400  # poles at 0, each of which has a dense null vector
_NULL_IMAGE = 1e-11  # of |A| |N|: with a larger (A - A') N, N is no null vector of A
_STIFF_STEP = 1e3  # a kappa from which a factorisation is spent on a better one, in discrete time
_SETTLED = 1e-8  # of a solution: a correction after which iterative refinement ends
_REFINEMENTS = 4  # the most steps of it


class NotDissipative(Exception):
    """The system was not proved dissipative. The message is a clause that says what failed."""


@dataclass(frozen=True, eq=False)
class Dissipative:
    """A system with the proof that it is dissipative. The module's docstring has the notation.

    Attributes
    ----------
    E, A, B, C, dt
        The system, with its states scaled by powers of two so that the diagonal of Q is about 1.
    Q : sparse matrix
        -(A + A') / 2, or in discrete time that of the Cayley transform.
    dissipation : CholeskyBound
        The proof that Q is definite, but for its null vectors N.
    massless : sparse matrix
        The null vectors Z of E, as columns.
    resolvent_gain, corner : float
        The constants of the inequality. In discrete time, `corner` is infinite.
    solver : SparseSolver
        The ordering for the factorisations of sE - A.
    """

    E: Any
    A: Any
    B: Array
    C: Array
    dt: float
    Q: Any
    dissipation: CholeskyBound
    massless: Any
    resolvent_gain: float
    corner: float
    solver: SparseSolver

    @classmethod
    def of(cls, E: Any, A: Any, B: Array, C: Array, dt: float = 0.0) -> Dissipative:
        """Prove that a system is dissipative, or raise `NotDissipative`.

        Parameters
        ----------
        E, A : sparse matrix
            The pencil. Its equations may all be negated.
        B, C : ndarray
            The input and output matrices.
        dt : float
            The sample time, or 0 in continuous time.
        """
        if (E.diagonal() <= 0).all():
            E, A, B = -E, -A, -B
        scale = unit_scale(cayley(E, A, dt)[1])
        E, A, B, C = scaled(E, scale), scaled(A, scale), scale[:, None] * B, C * scale
        Ec, Ac = cayley(E, A, dt)
        mass, skew_mass, Z = _mass(Ec, bool(dt))
        Q, skew, solver = -(Ac + Ac.T) / 2, (Ac - Ac.T) / 2, SparseSolver(E, A)
        proof = semidefinite_bound(Q, abs(A) + abs(E) if dt else abs(A), solver)
        if proof is None or not _are_integrators(proof.null, Ec, Ac):
            matrix = "the symmetric part of A - E" if dt else "A + A'"
            raise NotDissipative(f"{matrix} is not negative definite beyond rounding error")
        # |x*(A - A') x| / 2 is at most `skewness` times x*Q x.
        skewness = row_sum(skew) / proof.least
        # Turned by the angle of x*E x, the real part of x*(sE - A) x loses this share of x*Q x.
        if (loss := skew_mass * (1 + skewness)) > 0.5:
            raise NotDissipative(f"{'A + E' if dt else 'E'} is not symmetric")
        weights = np.where(mass > 0, mass, np.inf) ** -0.5
        kappa, nu = row_sum(scaled(Q, weights)), row_sum(scaled(skew, weights))
        if Z.shape[1]:  # x*Q x is at most (1 + skewness)^2 times that of the nodes with mass
            kappa *= (1 + skewness) ** 2
            nu = kappa * skewness
        if dt and kappa > _STIFF_STEP and is_definite(2 * Ec - Q):  # as for backward Euler
            kappa = 2.0
        gain, corner = 1 / (1 - loss), kappa + nu
        if dt:
            gain, corner = gain * np.hypot(1, corner), np.inf
        return cls(E, A, B, C, dt, Q, proof, Z, gain, corner, solver)

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.B)

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether A is symmetric, but for what assembly may have left."""
        return row_sum(self.A - self.A.T) <= 2 * _ASSEMBLY

    @cached_property
    def dual(self) -> Dissipative:
        """The system with the transposed transfer matrix."""
        return replace(self, E=self.E.T, A=self.A.T, B=self.C.T, C=self.B.T)

    @cached_property
    def integrators(self) -> tuple[Array, Array]:
        """N, and W = E N (N'E N)^-1. Of a load b, the part W N'b drives the poles at 0."""
        N = self.dissipation.null.toarray()
        EN = self.E @ N
        return N, np.linalg.solve(EN.T @ N, EN.T).T

    @cached_property
    def stretch(self) -> float:
        """A bound on the length of `whiten(x)` for x of length 1, as a rounding error may be."""
        N, W = self.integrators
        projector = np.sqrt(np.abs(np.linalg.eigvals(N.T @ N @ (W.T @ W))).max(initial=1.0))
        return float(projector / np.sqrt(self.dissipation.least))

    def whiten(self, loads: Array) -> Array:
        """Return columns whose lengths bound |r| for the loads r, less what drives a pole at 0."""
        N, W = self.integrators
        if not N.size:
            return self.dissipation.whiten(loads)
        return np.pad(self.dissipation.whiten(loads - W @ (N.T @ loads)), ((0, N.shape[1]), (0, 0)))

    @cached_property
    def _algebraic(self) -> SparseFactorization:
        """The factors of -Z'A Z."""
        matrix = -self.massless.T @ self.A @ self.massless
        return SparseSolver(matrix).factor(matrix)

    def instant_states(self, loads: Array) -> Array:
        """Return Z (-Z'A Z)^-1 Z'b for the loads b: the states at infinite frequency."""
        Z = self.massless
        return Z @ self._algebraic.solve(Z.T @ loads) if Z.shape[1] else np.zeros_like(loads)

    def constrained(self, states: Array) -> Array:
        """Add null vectors to the states, so that N'E x = 0 and Z'A x = 0.

        Such states have no part in a pole at 0, and they meet the algebraic equations.
        """
        if self.massless.shape[1]:
            states = states + self.instant_states(self.A @ states)
        N, W = self.integrators
        return states - N @ (W.T @ states) if N.size else states

    def factor(self, point: complex) -> SparseFactorization:
        """Factor sE - A, in real arithmetic at a real s.

        At a pole at 0, a node of each body is tied to ground. That changes no solution for a load
        with N'b = 0, but for a null vector.
        """
        pencil = (point if point.imag else point.real) * self.E - self.A
        if point == bool(self.dt) and len(nodes := self.dissipation.grounded):
            pencil = pencil + sparse.csr_array((np.ones(len(nodes)), (nodes, nodes)), pencil.shape)
        if self.solver.tree is not None and self.is_symmetric:
            pencil = (pencil + pencil.T) / 2  # as the multifrontal method needs it
        return self.solver.factor(pencil)

    def response(self, omega: Array) -> Array:
        """Return C (sE - A)^-1 B at frequencies that are no poles. Infinity gives the limit.

        Each costs a sparse factorisation. The solution is refined with accurate residuals.
        """
        if len(self.C) < self.B.shape[1]:
            return self.dual.response(omega).transpose(0, 2, 1)
        values = np.zeros((len(omega), len(self.C), self.B.shape[1]), complex)
        values[np.isinf(omega)] = self.C @ self.instant_states(self.B)
        E, A = AccurateProduct(self.E), AccurateProduct(self.A)
        for k in np.flatnonzero(np.isfinite(omega)):
            point = np.exp(1j * omega[k] * self.dt) if self.dt else 1j * omega[k]
            is_real = omega[k] == 0 or (self.dt and omega[k] == np.pi / self.dt)
            point = point.real if is_real else point
            solve = self.factor(point).solve
            states = solve(self.B)
            for _ in range(_REFINEMENTS):
                change = solve(self.B - point * _times(E, states) + _times(A, states))
                states = states + change
                if np.abs(change).max() <= _SETTLED * np.abs(states).max():
                    break
            values[k] = self.C @ states
        return values


def cayley(E: Any, A: Any, dt: float) -> tuple[Any, Any]:
    """Return E and A of a continuous system, or A + E and A - E of a discrete one."""
    return (A + E, A - E) if dt else (E, A)


def _times(matrix: AccurateProduct, states: Array) -> Array:
    """Return the accurate product with states that may be complex."""
    if np.iscomplexobj(states):
        return matrix @ states.real + 1j * (matrix @ states.imag)
    return matrix @ states


def _are_integrators(N: Any, E: Any, A: Any) -> bool:
    """Return whether the null vectors of Q are those of A and A' too, and all of them have mass."""
    if N.shape[1] > _MAX_BODIES:
        raise NotDissipative(f"the model has over {_MAX_BODIES} poles at 0")
    if not N.shape[1]:
        return True
    mass = scaled(N.T @ E @ N, unit_scale(abs(N.T) @ abs(E) @ abs(N))).toarray()
    is_null = abs((A - A.T) @ N).max() <= _NULL_IMAGE * (abs(A) @ abs(N)).max()
    return bool(is_null and np.linalg.eigvalsh(mass)[0] > _ASYMMETRY)


def _mass(E: Any, discrete: bool) -> tuple[Array, float, Any]:
    """Prove E symmetric positive semidefinite, or in discrete time definite.

    Returns
    -------
    mass : ndarray
        A diagonal for which x*E x >= x* diag(mass) x, if x is 0 wherever `mass` is. Null vectors
        can be added to any x to make it so.
    skew : float
        A bound on |Im x*E x| / Re x*E x.
    null : sparse matrix
        The null vectors of E.
    """
    failure = NotDissipative(f"{'A + E' if discrete else 'E'} is not symmetric positive definite")
    scale = unit_scale(E)
    E = scaled(E, scale)
    skew, E = (E - E.T) / 2, (E + E.T) / 2
    diagonal, sums = E.diagonal(), abs(E).sum(axis=1)
    if row_sum(skew) > _ASYMMETRY or not sums.any():
        raise failure
    # Gershgorin's theorem: E exceeds its diagonal less the moduli of the other entries of each row.
    mass = 2 * diagonal - sums * (1 + terms_per_row(E) * EPS)
    null = sparse.eye_array(len(mass), format="csc")[:, np.flatnonzero(sums == 0)]
    if (mass < _DOMINANT * sums).any():
        if (proof := semidefinite_bound(E, abs(E))) is None:
            raise failure
        mass, null = np.full(len(mass), proof.least), proof.null
        mass[proof.grounded] = 0.0
    if null.shape[1] and (discrete or ((abs(skew) - _ASSEMBLY * abs(E)) @ abs(null)).max() > 0):
        raise failure
    return mass / scale**2, row_sum(skew) / mass[mass > 0].min(), sparse.diags_array(scale) @ null
