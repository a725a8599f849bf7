"""Evaluate the transfer matrix of a system as the user gave it, by direct solves.

No reducer and no norm uses this code, so it is an independent check on all of them.

At a point s, write G = C P^-1 B + D, where P is sE - A, or M s^2 + D s + K for a structure, less
any delayed terms. Let x and y be the computed solutions of P x = B and P' y = C'. Then

    G - (C x + D) = y' (B - P x)

to first order. A relative change of e in every entry of P, B, C and D moves G by at most e (3 |y|'
|P| |x| + |D|), again to first order. So each value comes with the entrywise radius

    2 |y|' |B - P x| + e (3 |y|' |P| |x| + |D|),

in which the factor 2 allows for the error in y. The check subtracts the radius before it
contradicts a bound, so rounding cannot raise a false alarm.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import control
import numpy as np
from scipy import sparse
from scipy.linalg import orth
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..numerics.descriptor.accurate import is_worth_sparse, solutions
from ..numerics.factorization.sparse_solver import SparseSolver
from ..numerics.realization import Array, Realization
from ..systems.conversion.source import Equations, Factors, source_of

# The bound rests on these constants.
_ENTRY_ERROR = 16 * 2.0**-52  # relative, of each entry: generous, as a false alarm costs a bound

# These constants tune speed or accuracy. No guarantee rests on them.
_MANY_STATES = 10_000  # states, from which all points share one factorisation
_NARROW_BAND = 40  # diagonals on each side, up to which an LU at every point is quicker still
_ITERATIONS = 40  # of Davidson's method: about two for each mode below the highest point
_CONVERGED = 1e-9  # of a solution: a smaller correction ends that iteration


@dataclass(frozen=True, eq=False)
class Ball:
    """A stack of matrices, known to lie within `radius` of `centre` in each entry.

    The operators are those of midpoint-radius interval arithmetic. NaN stands for an unknown value.
    """

    centre: Array
    radius: Array

    @classmethod
    def exact(cls, centre: Array) -> Ball:
        """Return the enclosure of values that have no error but that of their own rounding."""
        return cls(centre, _ENTRY_ERROR * np.abs(centre))

    def __getitem__(self, index: Any) -> Ball:
        return Ball(self.centre[index], self.radius[index])

    def __neg__(self) -> Ball:
        return Ball(-self.centre, self.radius)

    def __sub__(self, other: Ball) -> Ball:
        return Ball(self.centre - other.centre, self.radius + other.radius)

    def __matmul__(self, other: Ball) -> Ball:
        radius = np.abs(self.centre) @ other.radius
        radius += self.radius @ (np.abs(other.centre) + other.radius)
        return Ball(self.centre @ other.centre, radius)

    def inverse(self) -> Ball:
        """Invert each matrix. The radius is twice the first-order one, |X| radius |X|."""
        known: Any = np.isfinite(self.centre).all(axis=(1, 2))
        known[known] = np.linalg.slogdet(self.centre[known])[0] != 0
        inverse = np.full(self.centre.shape, np.nan, complex)
        inverse[known] = np.linalg.inv(self.centre[known])
        return Ball(inverse, 2 * np.abs(inverse) @ self.radius @ np.abs(inverse))

    def joined(self, other: Ball, axis: int) -> Ball:
        """Concatenate two stacks: along axis 1 one above the other, along axis 2 side by side."""
        pairs = (self.centre, other.centre), (self.radius, other.radius)
        return Ball(*(np.concatenate(pair, axis) for pair in pairs))


class _Term(NamedTuple):
    """One term of P, B, C and D: these matrices times s^power exp(-s delay)."""

    power: int
    delay: float
    P: Any
    B: Any = 0.0
    C: Any = 0.0
    D: Any = 0.0


def solved(sys: Any, points: Array, member: Array | None = None) -> Ball:
    """Evaluate a system at values of s or z, with a radius for the rounding error.

    If the system was converted from another form, then that form is evaluated.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or pyMOR model
    points : ndarray
        Complex values of s or z.
    member : ndarray, optional
        For a family, the F or the vertex weights of a member. By default the nominal one.
    """
    if hasattr(sys, "nominal"):
        sys = sys.nominal if member is None else sys.at(member)
    source = source_of(sys)
    if source is None or source.given is None or getattr(source.given, "ratio", None):
        return _values(sys, points)
    values = _values(source.given, points)
    return values if source.shift is None else values - _values(source.shift, points)


def _values(sys: Any, points: Array) -> Ball:
    """Evaluate one fixed system, in any of the forms in which it can have been given."""
    if isinstance(sys, control.TransferFunction):
        return _of_polynomials(sys, points)
    if isinstance(sys, Factors):
        values = sys.evaluate(points)
        return Ball(values, (1 + len(sys.poles)) * _ENTRY_ERROR * abs(values))
    known = np.arange(len(points))
    if isinstance(sys, Equations):
        terms, discrete = _of_dense(sys.model, sys.E), sys.model.discrete
    elif isinstance(sys, control.StateSpace | Realization):
        terms, discrete = _of_dense(sys, None), bool(sys.dt)
    else:
        terms, discrete = _of_pymor(sys), bool(sys.sampling_time)
        if getattr(sys.A, "ratio", 0):  # a modal damping ratio is in no matrix, but is idle at 0
            known = known[points == 0]

    def at(point: complex) -> _Term:
        s = point if point.imag else point.real
        factors = [s**t.power * (s**-t.delay if discrete else np.exp(-s * t.delay)) for t in terms]
        sums = (sum(f * t[i] for f, t in zip(factors, terms, strict=True)) for i in range(2, 6))
        return _Term(0, 0.0, *sums)

    values = np.full((2, len(points), *terms[0].D.shape), np.nan, complex)
    sizes, systems = [abs(t.P) for t in terms], map(at, points[known])
    found: Iterable[_Solution] = map(_factored, systems)
    if terms[0].P.shape[0] >= _MANY_STATES and len(known):
        near = at(discrete + float(np.median(np.abs(points[known] - discrete)))).P
        place = np.argsort(reverse_cuthill_mckee(sparse.csr_matrix(near)))
        rows, columns = near.nonzero()
        if abs(place[rows] - place[columns]).max(initial=0) > _NARROW_BAND:
            found = _iterated(list(systems), near)
    for k, (system, x, y) in zip(known, found, strict=True):
        term_sizes = sum(
            abs(points[k]) ** t.power * (S @ abs(x)) for t, S in zip(terms, sizes, strict=True)
        )
        # Since B = P x and C = y' P, the roundings of B and of C do no more than those of P.
        defect = 2 * abs(system.B - system.P @ x) + 3 * _ENTRY_ERROR * term_sizes
        values[:, k] = system.C @ x + system.D, abs(y.T) @ defect + _ENTRY_ERROR * abs(system.D)
    return Ball(values[0], values[1].real)


_Solution = tuple[_Term, Array, Array]


def _factored(system: _Term) -> _Solution:
    """Solve for x and y by an LU factorisation of P."""
    return system, *solutions(system.P, system.B, system.C)


def _iterated(systems: list[_Term], near: Any) -> list[_Solution]:
    """Solve for x and y at all points by Davidson's method, which needs one factorisation.

    The preconditioner is the real matrix `near`, which is P at a point amid the others. The
    residuals are formed here, so a fault in its factors could not pass unseen. Where the iteration
    does not converge, x is NaN.
    """
    is_symmetric = all(not (each.P != each.P.T).nnz for each in systems)
    try:
        solver = SparseSolver(near)
        solves = [solver.factor(near).solve]
        solves += solves if is_symmetric else [solver.factor(near.T).solve]
    except np.linalg.LinAlgError:
        return [(each, np.nan * each.B, each.C.T) for each in systems]
    xs = _davidson([(each.P, each.B) for each in systems], solves[0])
    ys = _davidson([(each.P.T, each.C.T) for each in systems], solves[1])
    return list(zip(systems, xs, ys, strict=True))


def _davidson(equations: list[tuple[Any, Array]], solve: Callable[[Array], Array]) -> list[Array]:
    """Solve several equations P x = B by Galerkin projection on one real basis.

    Each step extends the basis by the preconditioned residual, `solve(B - P x)`.
    """
    basis = np.zeros((len(equations[0][1]), 0))
    found = []
    for P, B in equations:
        small, x = basis.T @ (P @ basis), np.nan * B
        for _ in range(_ITERATIONS):
            trial = basis @ np.linalg.lstsq(small, basis.T @ B, 0)[0]
            residual = B - P @ trial
            parts = np.hstack([residual.real, residual.imag])
            change = solve(parts[:, parts.any(axis=0)]) if parts.any() else parts[:, :0]
            if np.linalg.norm(change) <= _CONVERGED * np.linalg.norm(trial):
                x = trial
                break
            for _ in range(2):
                change = orth(change - basis @ (basis.T @ change), _CONVERGED)
            image, across = P @ change, (P.T @ change).T @ basis
            small = np.block([[small, basis.T @ image], [across, change.T @ image]])
            basis = np.hstack([basis, change])
        found.append(x)
    return found


def _of_dense(sys: Any, E: Array | None) -> list[_Term]:
    """Return the terms of a system with dense matrices. None for E stands for the identity."""
    A, C = (sys.A0, sys.C0) if hasattr(sys, "A0") else (sys.A, sys.C)
    terms = [_Term(0, 0.0, -A, sys.B, C, sys.D), _Term(1, 0.0, np.eye(len(A)) if E is None else E)]
    for i, delay in enumerate(getattr(sys, "delays", ())):
        terms.append(_Term(0, delay, -sys.Ad[i], sys.Bd[i], sys.Cd[i], sys.Dd[i]))
    if not is_worth_sparse(*(term.P for term in terms)):
        return terms
    return [term._replace(P=sparse.csc_array(term.P)) for term in terms]


def _of_pymor(sys: Any) -> list[_Term]:
    """Return the terms of a pyMOR model.

    If the states are (q, q'), the terms are those of M s^2 + D s + K. That matrix is half as large,
    and its factors have far less fill.
    """
    from pymor.algorithms.to_matrix import to_matrix

    def matrix(operator: Any) -> Any:
        return sparse.csc_array(to_matrix(getattr(operator, "undamped", operator), "csc"))

    A, E = matrix(sys.A), matrix(sys.E)
    B, C, D = (matrix(M).toarray() for M in (sys.B, sys.C, sys.D))
    pairs = zip(getattr(sys, "tau", ()), getattr(sys, "Ad", ()), strict=True)
    delayed, n = [_Term(0, delay, -matrix(Ad)) for delay, Ad in pairs], len(B) // 2
    if not (delayed or len(B) % 2 or B[:n].any()):
        velocity = E[:n] - sparse.eye_array(n, 2 * n), A[:n] - sparse.eye_array(n, 2 * n, k=n)
        if not any(block.count_nonzero() for block in velocity):
            first = _Term(1, 0.0, E[n:, :n] - A[n:, n:], C=C[:, n:])
            return [_Term(0, 0.0, -A[n:, :n], B[n:], C[:, :n], D), first, _Term(2, 0.0, E[n:, n:])]
    return [_Term(0, 0.0, -A, B, C, D), _Term(1, 0.0, E), *delayed]


def _of_polynomials(sys: control.TransferFunction, points: Array) -> Ball:
    """Evaluate a transfer function by Horner's rule, with that rule's usual error bound."""
    values = np.empty((2, len(points), *sys.shape), complex)
    for i, j in np.ndindex(sys.shape):
        pair = sys.num_list[i][j], sys.den_list[i][j]
        top, bottom = (np.polyval(p, points) for p in pair)
        above, below = (len(p) * _ENTRY_ERROR * np.polyval(np.abs(p), np.abs(points)) for p in pair)
        values[0, :, i, j] = top / bottom
        values[1, :, i, j] = (above + np.abs(top / bottom) * below) / (abs(bottom) - below).clip(0)
    return Ball(values[0], values[1].real)
