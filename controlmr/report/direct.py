"""The transfer matrix of a system as the user passed it, by direct solves.

No reducer or analysis uses this code, so it is an independent check on all of them. Each value
comes with a componentwise bound on its rounding error, to first order: for the solutions x of P x =
B and y of P' y = C', that is |y|' (|B - P x| + eps (|P| |x| + |B|)).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import control
import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve, orth
from scipy.sparse.linalg import splu

from ..numerics.factorization.sparse_solver import SparseSolver
from ..numerics.realization import Array, Realization
from ..numerics.warning import filtered
from ..systems.source import Equations, Factors, source_of

_ROUNDING = 16 * 2.0**-52  # of each entry: generous, as a false alarm costs a bound
_SPARSE_SHARE = 0.05  # of the entries: with fewer, a sparse factorisation is the quicker
_MANY_STATES = 10_000  # from which all points share one factorisation
_ITERATIONS = 40  # with that one; about two are needed for each mode below the highest point
_CONVERGED = 1e-9  # of a solution: the last correction, by which it counts as exact
_FEW_STATES = 100  # up to which a dense one takes less time than setting up a sparse one


@dataclass(frozen=True, eq=False)
class Ball:
    """A stack of matrices, each entry within `radius` of `centre`. NaN stands for no value."""

    centre: Array
    radius: Array

    @classmethod
    def exact(cls, centre: Array) -> Ball:
        return cls(centre, _ROUNDING * np.abs(centre))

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
        known: Any = np.isfinite(self.centre).all(axis=(1, 2))
        known[known] = np.linalg.slogdet(self.centre[known])[0] != 0
        inverse = np.full(self.centre.shape, np.nan, complex)
        inverse[known] = np.linalg.inv(self.centre[known])
        return Ball(inverse, 2 * np.abs(inverse) @ self.radius @ np.abs(inverse))

    def joined(self, other: Ball, axis: int) -> Ball:
        pairs = (self.centre, other.centre), (self.radius, other.radius)
        return Ball(*(np.concatenate(pair, axis) for pair in pairs))


class _Term(NamedTuple):
    """s^power exp(-s delay) times these matrices. Their sums give G = C P^-1 B + D."""

    power: int
    delay: float
    P: Any
    B: Any = 0.0
    C: Any = 0.0
    D: Any = 0.0


def solved(sys: Any, points: Array, member: Array | None = None) -> Ball:
    """The values at these s or z; for a family, of a `member` or else of the nominal one."""
    if hasattr(sys, "nominal"):
        sys = sys.nominal if member is None else sys.at(member)
    source = source_of(sys)
    if source is None or source.given is None or getattr(source.given, "ratio", None):
        return _values(sys, points)
    values = _values(source.given, points)
    return values if source.shift is None else values - _values(source.shift, points)


def _values(sys: Any, points: Array) -> Ball:
    if isinstance(sys, control.TransferFunction):
        return _quotients(sys, points)
    if isinstance(sys, Factors):
        values = sys.evaluate(points)
        return Ball(values, (1 + len(sys.poles)) * _ROUNDING * abs(values))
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
    solutions: Iterable[_Solution] = map(_factored, systems)
    if terms[0].P.shape[0] >= _MANY_STATES and len(known):
        near = at(discrete + float(np.median(np.abs(points[known] - discrete)))).P
        if (solver := SparseSolver(near)).tree is not None:  # else it is a narrow band matrix
            solutions = _iterated(list(systems), near, solver)
    for k, (system, x, y) in zip(known, solutions, strict=True):
        spread = sum(
            abs(points[k]) ** t.power * (S @ abs(x)) for t, S in zip(terms, sizes, strict=True)
        )
        # Since B = P x and C = y' P, the roundings of B and of C do no more than those of P.
        defect = 2 * abs(system.B - system.P @ x) + 3 * _ROUNDING * spread
        values[:, k] = system.C @ x + system.D, abs(y.T) @ defect + _ROUNDING * abs(system.D)
    return Ball(values[0], values[1].real)


_Solution = tuple[_Term, Array, Array]


def _factored(system: _Term) -> _Solution:
    """x and y by an LU factorisation, with a step of iterative refinement; NaN at a pole."""
    P = system.P
    B, C = system.B.astype(P.dtype), system.C.astype(P.dtype)
    if not len(B):
        return system, B, C.T
    if sparse.issparse(P):
        try:
            solve = splu(sparse.csc_matrix(P)).solve
        except RuntimeError:
            return system, np.nan * B, C.T
    else:
        with filtered():
            factors = lu_factor(P, check_finite=False)

        def solve(sides: Array, trans: str = "N") -> Array:
            return lu_solve(factors, sides, int(trans == "T"), check_finite=False)

    x = solve(B)
    return system, x + solve(B - P @ x), solve(C.T, "T")


def _iterated(systems: list[_Term], near: Any, solver: SparseSolver) -> list[_Solution]:
    """x and y at all points by Davidson's method, with the factors of one real matrix `near` them.

    The residuals are formed here, so a fault in those factors could not pass unseen. Where the
    iteration does not converge, x is NaN.
    """
    is_symmetric = all(not (each.P != each.P.T).nnz for each in systems)
    try:
        solves = [solver.factor(near).solve]
        solves += solves if is_symmetric else [solver.factor(near.T).solve]
    except np.linalg.LinAlgError:
        return [(each, np.nan * each.B, each.C.T) for each in systems]
    xs = _davidson([(each.P, each.B) for each in systems], solves[0])
    ys = _davidson([(each.P.T, each.C.T) for each in systems], solves[1])
    return list(zip(systems, xs, ys, strict=True))


def _davidson(equations: list[tuple[Any, Array]], solve: Callable[[Array], Array]) -> list[Array]:
    """Galerkin solutions of several P x = B on one basis, which their residuals extend."""
    basis = np.zeros((len(equations[0][1]), 0))
    solutions = []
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
        solutions.append(x)
    return solutions


def _of_dense(sys: Any, E: Array | None) -> list[_Term]:
    A, C = (sys.A0, sys.C0) if hasattr(sys, "A0") else (sys.A, sys.C)
    terms = [_Term(0, 0.0, -A, sys.B, C, sys.D), _Term(1, 0.0, np.eye(len(A)) if E is None else E)]
    for i, delay in enumerate(getattr(sys, "delays", ())):
        terms.append(_Term(0, delay, -sys.Ad[i], sys.Bd[i], sys.Cd[i], sys.Dd[i]))
    if len(A) <= _FEW_STATES or sum(np.count_nonzero(t.P) for t in terms) > _SPARSE_SHARE * A.size:
        return terms
    return [term._replace(P=sparse.csc_array(term.P)) for term in terms]


def _of_pymor(sys: Any) -> list[_Term]:
    """The states (q, q') of a structure are halved, which spares the factors most of their fill."""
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


def _quotients(sys: control.TransferFunction, points: Array) -> Ball:
    values = np.empty((2, len(points), *sys.shape), complex)
    for i, j in np.ndindex(sys.shape):
        pair = sys.num_list[i][j], sys.den_list[i][j]
        top, bottom = (np.polyval(p, points) for p in pair)
        above, below = (len(p) * _ROUNDING * np.polyval(np.abs(p), np.abs(points)) for p in pair)
        values[0, :, i, j] = top / bottom
        values[1, :, i, j] = (above + np.abs(top / bottom) * below) / (abs(bottom) - below).clip(0)
    return Ball(values[0], values[1].real)
