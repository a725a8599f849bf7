"""Eliminate the algebraic equations of E x' = A x + B u, y = C x + D u, at any index.

The staircase algorithm of Van Dooren ("The computation of Kronecker's canonical form of a singular
pencil") compresses the rows of E. The zero rows are algebraic equations, which are solved for some
of the variables. That is repeated until E is invertible. The result is a proper model and a
polynomial in s.

Each step decides a rank, and a wrong decision loses a pole or invents one. So several scalings and
tolerances are tried, until a result agrees with direct solves. That comparison only chooses among
the results: `systems/conversion/source.py` measures the remaining change for the reports.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack, qr, svd
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import connected_components

from ..frequency.response import gains
from ..poles.split import EPS, schur_form, schur_poles, separate
from ..realization import Array, Realization
from ..statespace.scaling import equilibrated
from .accurate import solutions
from .mass import divided

# Singular values of the scaled E that count as zero, tried in turn. The first is well above
# rounding, since circuit tools add tiny leaks whose poles are very fast and often unstable.
_RANK_TOLERANCES = (1e-10, 1e-13, 1e-7)
_SINGULAR = 1e-15  # a pivot of the scaled pencil that is no more than a rounding error
_AGREEMENT = 1e-8  # of the peak gain: agreement with direct solves that ends the search
_PERTURBATION = 1e-13  # a relative change of the entries, well above rounding
_SIGNIFICANT = 100.0  # how many times larger a true term is than its change by a perturbation
_PIVOT_PREFERENCE = 100.0  # how much smaller a pivot may be if it keeps the zeros of E
_AT_ZERO = 1e-6  # of the median pole: so slow that it may be a scattered pole at 0
_DERIVATIVE_LAG = (
    5e-7  # the phase by which a derivative may lag: a smaller one makes a stiffer model
)
FAST = 1e-3  # a pole counts as infinite in a band that ends below this share of it
_TAYLOR_TERMS = 4  # of the Taylor series of such poles, which also hold derivatives up to the third
_SOLVES = 12  # points at which an elimination is compared with direct solves
_BEYOND_POLES = 1e3  # times the fastest pole: a pole or a derivative that was lost shows by then
SINGULAR_PENCIL = (
    "the model is a singular pencil: det(sE - A) is zero for every s, so its equations do not "
    "determine its states. Look for a variable that is in no equation, such as a node with no path "
    "to ground, or for an equation that repeats others"
)


@dataclass(frozen=True, eq=False)
class ExplicitForm:
    """The transfer matrix `model` + sum `polynomial[k]` s^(k+1). It is proper if the sum is empty.

    Attributes
    ----------
    mismatch : float
        Its distance from direct solves at a few points, as a share of their largest value.
    drops_poles : bool
        Whether a singular value of E that is more than rounding was taken for zero. The equations
        then have very fast poles that the model lacks.
    """

    model: Realization
    polynomial: tuple[Array, ...] = ()
    mismatch: float = 0.0
    drops_poles: bool = False

    def evaluate(self, points: Array) -> Array:
        """Return the transfer matrix at these values of s, along the first axis."""
        s = points[:, None, None]
        improper_part = sum(term * s ** (k + 1) for k, term in enumerate(self.polynomial))
        return equilibrated(self.model).evaluate(points) + improper_part

    def proper_up_to(self, omega: float) -> Realization:
        """Return a proper model whose derivatives are accurate up to the frequency `omega`.

        Each s becomes s / (1 + s / fast), with `fast` far above `omega`. That keeps an inductance
        or a capacitance passive.
        """
        fast, model, m = omega / _DERIVATIVE_LAG, self.model, self.model.m
        for power, term in enumerate(self.polynomial, 1):
            # Each stage takes u to u - x, with x' = fast (u - x).
            A = -fast * np.kron(np.tril(np.ones((power, power))), np.eye(m))
            gain = term * fast**power
            B, C = fast * np.tile(np.eye(m), (power, 1)), -np.tile(gain, power)
            model = model + Realization(A, B, C, gain)
        return model


def explicit_form(E: Array, model: Realization) -> ExplicitForm:
    """Divide a plain model by E or, if E is singular, eliminate the algebraic equations.

    The result has one state for each finite eigenvalue, except those that are some ten decades
    faster than the rest. A singular pencil raises ValueError.
    """
    with suppress(np.linalg.LinAlgError):
        return ExplicitForm(divided(E, model))
    results: list[ExplicitForm] = []
    solves: _DirectSolves | None = None
    for scaled_E, scaled, units in _scalings(E, replace(model, D=0 * model.D)):
        if _is_singular(scaled_E, scaled.A):
            continue
        for tolerance in _RANK_TOLERANCES:
            with suppress(np.linalg.LinAlgError):
                found = _eliminated(scaled_E, scaled, tolerance)
                solves = solves or _DirectSolves(scaled_E, scaled, units, found.model)
                found = units.undo(found)
                proper = replace(found.model, D=found.model.D + model.D, dt=model.dt)
                results.append(replace(found, model=proper, mismatch=solves.mismatch(found)))
                if results[-1].mismatch <= _AGREEMENT:
                    return results[-1]
    if not results:
        raise ValueError(SINGULAR_PENCIL)
    return min(results, key=lambda found: found.mismatch)


def band_limited_form(E: Array, model: Realization, top: float, negligible: float) -> ExplicitForm:
    """Return an explicit form that holds for |s| up to `top`, and needs no decision on a rank.

    With F = (top E - A)^-1 E, the transfer matrix is C (I + (s - top) F)^-1 (top E - A)^-1 B + D.
    The small eigenvalues of F belong to the infinite and the very fast poles. Their part is
    replaced by its Taylor series at 0.

    Parameters
    ----------
    E, model : ndarray and Realization
        The equations.
    top : float
        The highest frequency of interest, in rad/s.
    negligible : float
        The last terms of the series are dropped if they stay below this gain.
    """
    F, B = np.hsplit(np.linalg.solve(top * E - model.A, np.hstack([E, model.B])), [model.n])
    whole = schur_form(replace(model, A=top * F, B=B))
    fast, slow = separate(whole, np.abs(schur_poles(whole.A)) < FAST)
    inverse, resolvent = np.linalg.inv(slow.A), np.linalg.inv(np.eye(fast.n) - fast.A)
    terms, states = [], resolvent @ fast.B
    for _ in range(_TAYLOR_TERMS):
        terms.append(fast.C @ states)
        states = -resolvent @ (fast.A @ states)
    while len(terms) > 1 and np.linalg.norm(terms[-1]) <= negligible:
        terms.pop()
    D = model.D + terms[0] * (np.abs(terms[0]) > negligible)
    slow = replace(slow, A=top * (np.eye(slow.n) - inverse), B=top * inverse @ slow.B, D=D)
    return ExplicitForm(slow, tuple(term / top**k for k, term in enumerate(terms) if k))


@dataclass(frozen=True, eq=False)
class _PencilScaling:
    """The units of frequency, inputs and outputs in which a scaled pencil is written."""

    frequency: float
    inputs: Array
    outputs: Array

    def undo(self, found: ExplicitForm) -> ExplicitForm:
        """Return the explicit form of the scaled pencil in the user's units."""
        A, B, C, D = found.model.A, found.model.B, found.model.C, found.model.D
        gain, rate = np.outer(self.outputs, self.inputs), self.frequency
        B, C = rate * B / self.inputs, C / self.outputs[:, None]
        model = Realization(rate * A, B, C, D / gain)
        polynomial = tuple(term / gain / rate ** (k + 1) for k, term in enumerate(found.polynomial))
        return replace(found, model=equilibrated(model), polynomial=polynomial)


def _scalings(E: Array, model: Realization) -> Iterator[tuple[Array, Realization, _PencilScaling]]:
    """Yield E, the model and their units, in two scalings that make the entries about 1.

    The first does not depend on the user's units. The second stays close to them, and is for
    matrices with stray entries at rounding level, which mislead the first.
    """
    n = model.n
    S = np.block([[model.A, model.B], [model.C, model.D]])
    T = np.pad(E, ((0, model.p), (0, model.m)))
    ratio = np.abs(model.A).max() / np.abs(E).max() if E.any() and model.A.any() else 1.0
    own = np.ones(len(S)), np.ones(S.shape[1]), ratio
    for start in (_least_squares_scales(T, S), own):
        frequency = float(np.exp2(np.round(np.log2(start[2]))))
        rows, columns = _ruiz(np.maximum(np.abs(S), frequency * np.abs(T)), *start[:2])
        K = rows[:, None] * S * columns
        yield (
            frequency * rows[:n, None] * E * columns[:n],
            Realization(K[:n, :n], K[:n, n:], K[n:, :n], K[n:, n:]),
            _PencilScaling(frequency, columns[n:], rows[n:]),
        )


def _ruiz(sizes: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Improve scales by Ruiz's iteration, until each row and column has its maximum near 1."""
    for _ in range(20):
        now = rows[:, None] * sizes * columns
        by_row, by_column = (np.sqrt(now.max(axis=axis)) for axis in (1, 0))
        rows = rows / np.where(by_row == 0, 1.0, by_row)
        columns = columns / np.where(by_column == 0, 1.0, by_column)
    return np.exp2(np.round(np.log2(rows))), np.exp2(np.round(np.log2(columns)))


def _least_squares_scales(T: Array, S: Array) -> tuple[Array, Array, float]:
    """Return the scales of rows, columns and T that bring the logarithms of all entries nearest 0.

    This is Ward's balancing ("Balancing the generalized eigenvalue problem") of the pencil s T - S,
    with the unit of time as one more unknown.
    """
    has_T, has_S = (_entry_weights(M != 0) for M in (T, S))
    count = has_T + has_S
    log_T, log_S = (np.log2(np.abs(M), out=np.zeros_like(M), where=M != 0) for M in (T, S))
    log_T, log_S = has_T * log_T, has_S * log_S
    logs, shared = log_T + log_S, np.append(has_T.sum(axis=1), has_T.sum(axis=0))[:, None]
    both = np.block([[np.diag(count.sum(axis=1)), count], [count.T, np.diag(count.sum(axis=0))]])
    normal = np.block([[both, shared], [shared.T, has_T.sum()]])
    normal[np.diag_indices_from(normal)] += 1e-11 * normal.diagonal() + 1e-9
    side = np.concatenate([logs.sum(axis=1), logs.sum(axis=0), [log_T.sum()]])
    scales = np.exp2(-np.linalg.solve(normal, side))
    return scales[: len(S)], scales[len(S) : -1], float(scales[-1])


def _entry_weights(pattern: Array) -> Array:
    """Return least-squares weights under which a dense block cannot dominate the sparse entries.

    A block of weak mutual inductances would otherwise set the scales.
    """
    return pattern / np.maximum(pattern.sum(axis=0) + pattern.sum(axis=1)[:, None], 1)


def _is_singular(E: Array, A: Array) -> bool:
    """Return whether det(sE - A) is zero for every s, by testing three points.

    A regular pencil is singular at no more than n points, so hardly at all three.
    """
    for point in np.exp(1j) * np.array([1.0, 1e-3, 1e3]):
        pencil = point * E - A
        if lapack.zgecon(lapack.zgetrf(pencil)[0], np.linalg.norm(pencil, 1))[0] > _SINGULAR:
            return False
    return True


def _eliminated(E: Array, model: Realization, tolerance: float) -> ExplicitForm:
    """Run the staircase with this tolerance for ranks, and tell rounding from data.

    The staircase is repeated twice on slightly perturbed matrices, with the same ranks. A
    coefficient of the polynomial part that changes by much of its size is rounding error, and is
    set to 0. A discarded singular value that hardly changes belongs to a true pole.
    """
    ranks: list[int] = []
    proper, terms, dropped = _staircase(E, model, tolerance, ranks)
    if not (proper.is_finite() and np.isfinite(terms).all()):
        raise np.linalg.LinAlgError("overflow")
    random, change, is_real = np.random.default_rng(0), np.zeros(terms.shape), dropped > 0
    for _ in range(2):
        perturbed_E, A, B, C = (
            M * (1 + _PERTURBATION * random.standard_normal(M.shape))
            for M in (E, model.A, model.B, model.C)
        )
        _, others, moved = _staircase(perturbed_E, replace(model, A=A, B=B, C=C), tolerance, ranks)
        change = np.maximum(change, np.abs(terms - others))
        is_real &= dropped > _SIGNIFICANT * np.abs(dropped - moved)
    D, *polynomial = terms * (np.abs(terms) > _SIGNIFICANT * change)
    while polynomial and not polynomial[-1].any():
        polynomial.pop()
    return ExplicitForm(replace(proper, D=D), tuple(polynomial), drops_poles=bool(is_real.any()))


def _staircase(
    E: Array, model: Realization, tolerance: float, ranks: list[int]
) -> tuple[Realization, Array, Array]:
    """Return the strictly proper part, the polynomial part and the discarded singular values.

    The polynomial has the coefficients of 1, s, s^2 and so on. Solving an algebraic equation brings
    derivatives of u into the other equations, so B and D are polynomials along their first axis. A
    step takes its rank from `ranks` if it is there, and else decides it by `tolerance` and appends
    it.
    """
    A, B, C, D = model.A, model.B[None], model.C, model.D[None]
    dropped: list[float] = []
    while len(A):
        U, values = _row_compression(E)
        if len(ranks) < len(B):
            ranks.append(int((values > tolerance).sum()))
        if (r := ranks[len(B) - 1]) == len(A):
            break
        dropped.extend(values[r:])
        E, A, B = U.T[:r] @ E, U.T @ A, U.T @ B
        # Solve for the variables that have no derivative, where their pivots allow it.
        order = qr(
            A[r:] * np.where(E.any(axis=0), 1.0, _PIVOT_PREFERENCE), mode="r", pivoting=True
        )[1]
        fixed, identity = order[: len(A) - r], np.eye(len(A))
        solved = identity[:, fixed] @ np.linalg.inv(A[r:, fixed])
        x, free = -solved @ B[:, r:], np.delete(identity - solved @ A[r:], fixed, axis=1)
        B = _padded(B[:, :r] + A[:r] @ x)
        B[1:] -= E @ x
        D = _padded(D + C @ x)
        E, A, C = E @ free, A[:r] @ free, C @ free
    A, B = np.linalg.solve(E, A), np.linalg.solve(E, B)
    D = D.copy()
    states = B[-1]
    for k in range(len(B) - 2, -1, -1):  # s (sI - A)^-1 = I + (sI - A)^-1 A
        D[k] += C @ states
        states = B[k] + A @ states
    return Realization(A, states, C, model.D), D, np.array(dropped)


def _row_compression(E: Array) -> tuple[Array, Array]:
    """Return the left singular vectors of E and its singular values, largest first.

    Each decoupled block of E gets an SVD of its own, so that rounding does not mix the blocks.
    """
    U, values = np.eye(len(E)), np.zeros(len(E))
    graph = csr_array(E != 0)
    labels = connected_components(block_array([[None, graph], [graph.T, None]]))[1]
    for label in np.unique(labels[: len(E)][E.any(axis=1)]):
        rows, columns = (np.flatnonzero(side == label) for side in np.split(labels, 2))
        U[np.ix_(rows, rows)], found, _ = svd(E[np.ix_(rows, columns)], lapack_driver="gesvd")
        values[rows[: len(found)]] = found
    order = np.argsort(-values, kind="stable")
    return U[:, order], values[order]


def _padded(polynomial: Array) -> Array:
    """Return the coefficients of a polynomial, with a zero for the next power."""
    return np.concatenate([polynomial, np.zeros_like(polynomial[:1])])


class _DirectSolves:
    """The response of the scaled equations just off the axis, by direct solves.

    The points reach from the slowest pole of `explicit` to far beyond its fastest.
    """

    def __init__(
        self, E: Array, model: Realization, units: _PencilScaling, explicit: Realization
    ) -> None:
        sizes = np.abs(np.linalg.eigvals(explicit.A))
        sizes = np.append(sizes[sizes > _AT_ZERO * np.median(np.append(sizes, 1.0))], 1.0)
        points = np.exp(1.5j) * np.geomspace(
            sizes.min() / 2.1, sizes.max() * _BEYOND_POLES, _SOLVES
        )
        self.points, self.gain = units.frequency * points, np.outer(units.outputs, units.inputs)
        self.exact = np.zeros((_SOLVES, model.p, model.m), complex)
        self.noise = np.zeros(_SOLVES)
        for k, s in enumerate(points):
            right, left = solutions(s * E - model.A, model.B, model.C)
            self.exact[k] = model.C @ right
            terms = np.abs(left.T) @ ((np.abs(s * E) + np.abs(model.A)) @ np.abs(right))
            self.noise[k] = 10 * EPS * np.linalg.norm(terms)
        known = np.where(self.noise < gains(self.exact), gains(self.exact), 0.0)
        self.size = np.maximum(known, known[np.abs(points) <= 3 * sizes.max()].max())

    def mismatch(self, found: ExplicitForm) -> float:
        """Return the relative error of an explicit form, beyond the rounding error of the solves.

        At a high index that rounding error grows with s.
        """
        excess = gains(self.exact - self.gain * found.evaluate(self.points)) - self.noise
        return float((excess[self.size > 0] / self.size[self.size > 0]).max(initial=0.0))
