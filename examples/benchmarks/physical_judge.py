"""The judge of a physical model: direct solves on the matrices that were drawn, by SciPy alone."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import product

import numpy as np
from judge import gains
from physical_models import Circuit, Structure
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import eigsh

EPS = np.finfo(float).eps
_ROUNDINGS = 4  # of each entry: what a solve in double precision can be off by
_REFINEMENTS = 4  # steps of a precise solve; on a beam of 700 elements each gains three digits
_MODES = 24  # whose resonances a sweep resolves
_DENSE = 150  # unknowns up to which a dense eigensolver is quicker


class Equations:
    """(P0 + s P1 + s^2 P2) x = B u, y = s^power C x, solved by a banded LU.

    The truth is the numbers that were drawn, and Rayleigh's pair is never rounded into a matrix.
    With the response comes its uncertainty. For a plain solve that is the effect of a few roundings
    of each entry: 1e-4 of the gain on a fine beam mesh. A `precise` solve is refined with exact
    products, and its uncertainty is its last correction. That is not so where poles lie on the
    axis, which a report takes as exact although the rounding of the entries has moved them.
    """

    def __init__(self, drawn: Structure | Circuit) -> None:
        self.drawn, self.ratio, self.pair = drawn, 0.0, None
        if isinstance(drawn, Circuit):
            terms, C, self.power = [-drawn.A, drawn.E], drawn.B.T, 0
        else:
            D, C, self.power = drawn.damping, drawn.C, int(drawn.velocity)
            if isinstance(D, tuple):
                self.pair, D = D, D[0] * drawn.M + D[1] * drawn.K
            elif not sparse.issparse(D):
                self.ratio, D = D or 0.0, 0 * drawn.M
            terms = [drawn.K, D, drawn.M]
        self.on_axis = getattr(drawn, "rigid", 0) or bool({"undamped", "floating"} & {*drawn.words})
        order = reverse_cuthill_mckee(sparse.csr_matrix(sum(map(abs, terms))))
        self.terms = [sparse.csr_array(P)[order][:, order] for P in terms]
        self.B, self.C, self._sizes = drawn.B[order], C[:, order], [abs(P) for P in self.terms]
        entries = [P.tocoo() for P in self.terms]
        self._width = w = max(int(abs(P.row - P.col).max(initial=0)) for P in entries)
        self._bands = np.zeros((len(terms), 3 * w + 1, len(order)))
        for band, P in zip(self._bands, entries, strict=True):
            band[2 * w + P.row - P.col, P.col] = P.data

    def __call__(self, omega: np.ndarray, precise: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The response, and its uncertainty at each frequency."""
        s = 1j * omega
        right, left, steps = (*self._by_modes(s), None) if self.ratio else self._by_lu(s, precise)
        values = np.einsum("pn,nkm->kpm", self.C, right) * s[:, None, None] ** self.power
        right, left = abs(right).sum(axis=2), abs(left).sum(axis=2)
        if precise and not (self.ratio or self.on_axis):
            noise = abs(self.C).sum(axis=0) @ (abs(steps).sum(axis=2) + _ROUNDINGS * EPS * right)
        else:
            terms = sum(P @ right * omega**k for k, P in enumerate(self._sizes))
            noise = _ROUNDINGS * EPS * (left * terms).sum(axis=0)
        return values, noise * omega**self.power

    def _by_lu(self, points: np.ndarray, precise: bool) -> list[np.ndarray]:
        """Return the solutions for B and for C', and the last correction of the former."""
        w, solve, solutions = self._width, linalg.lapack.zgbtrs, []
        for s in points:
            matrix = sum(band * s**k for k, band in enumerate(self._bands))
            lu, pivots, _ = linalg.lapack.zgbtrf(matrix, w, w)
            x = step = solve(lu, w, w, self.B + 0j, pivots)[0]
            for _ in range(_REFINEMENTS if precise else 0):
                step = solve(lu, w, w, self.B - self._forces(s, x), pivots)[0]
                x = x + step
            solutions.append((x, solve(lu, w, w, self.C.T + 0j, pivots, trans=1)[0], step))
        return [np.stack(each, axis=1) for each in zip(*solutions, strict=True)]

    def _forces(self, s: complex, x: np.ndarray) -> np.ndarray:
        """Return (P0 + s P1 + s^2 P2) x, with no cancellation within a product."""
        forces = [exact_product(P, x) for P in self.terms]
        if self.pair:
            forces[1] = self.pair[0] * forces[2] + self.pair[1] * forces[0]
        return sum(force * s**k for k, force in enumerate(forces))

    def _by_modes(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A modal ratio has no matrix. The sum is over every mode, the massless ones too."""
        mu, shapes = self._pencil
        s, stiffness = points[:, None], (1 - self._shift * mu) * (self.squares != 0)
        poles = 1 / (stiffness + 2 * self.ratio * s * np.sqrt(abs(mu * stiffness)) + mu * s**2)

        def states(X: np.ndarray) -> np.ndarray:
            modal = np.ascontiguousarray(poles.T[:, :, None] * (shapes.T @ X)[:, None])
            return (
                (shapes @ modal.reshape(len(mu), -1).view(float))
                .view(complex)
                .reshape(len(shapes), len(points), -1)
            )

        return states(self.B), states(self.C.T)

    @property
    def _shift(self) -> float:
        return 3 * self.drawn.rate**2

    @cached_property
    def _pencil(self) -> tuple[np.ndarray, np.ndarray]:
        """M x = mu (K + shift M) x. In this form the lowest modes are the most precise."""
        K, _, M = self.terms
        K = (K + K.T) / 2 + self._shift * M
        if self.ratio or len(self.B) <= _DENSE:
            mu, shapes = linalg.eigh(M.toarray(), K.toarray())
        else:
            mu, shapes = eigsh(M, _MODES, sparse.csc_array(K), v0=np.cos(np.arange(len(self.B))))
        return mu[::-1].clip(min=1e-18 * mu.max()), shapes[:, ::-1]

    @cached_property
    def squares(self) -> np.ndarray:
        """The squared natural frequencies of a structure, lowest first; 0 for a rigid body."""
        squares = 1 / self._pencil[0] - self._shift
        squares[: self.drawn.rigid] = 0
        return squares

    @cached_property
    def poles(self) -> np.ndarray:
        """A small circuit's; of a structure, those of its projection on the lowest modes."""
        rate = self.drawn.rate
        if isinstance(self.drawn, Circuit):
            if len(self.B) > _DENSE:
                return np.zeros(0, complex)
            K, E = (P.toarray() for P in self.terms)
            mu = linalg.eigvals(linalg.solve(K + rate * E, rate * E))
            return rate - rate / mu[abs(mu) > 1e-7]
        mu, shapes = self._pencil
        count = min(_MODES, int((mu > 1e-12 * mu[0]).sum()))
        V = shapes[:, :count] / np.sqrt(mu[:count])
        K, D, _ = self.terms
        squares = self.squares[:count]
        K = np.diag(squares) + V.T @ ((K - K.T) / 2 @ V)
        D = V.T @ (D @ V) + np.diag(2 * self.ratio * np.sqrt(abs(squares)))
        return linalg.eigvals(np.block([[0 * K, np.eye(count)], [-K, -D]]))


def exact_product(P: sparse.csr_array, x: np.ndarray) -> np.ndarray:
    """Return P x as if it were computed with twice the digits of a double, and then rounded.

    Veltkamp's splitting cuts each factor into two halves, whose four products have no rounding.
    Knuth's two-sum adds them and keeps the error of each addition. Both need only doubles.
    """

    def halves(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scaled = (2.0**27 + 1) * a
        high = scaled - (scaled - a)
        return high, a - high

    parts, counts = np.ascontiguousarray(x, complex).view(float), np.diff(P.indptr)
    total, errors = np.zeros((2, *parts.shape))
    for k in range(counts.max()):
        rows = np.flatnonzero(counts > k)
        entries = P.indptr[rows] + k
        for a, b in product(halves(P.data[entries, None]), halves(parts[P.indices[entries]])):
            before, term = total[rows], a * b
            total[rows] = after = before + term
            added = after - before
            errors[rows] += (before - (after - added)) + (term - added)
    return (total + errors).view(complex)


def sweep(poles: np.ndarray, low: float, high: float, count: int = 40) -> np.ndarray:
    """A coarse grid, with points on each resonance and its flanks."""
    poles = poles[poles.imag > 0]
    widths = np.maximum(abs(poles.real), 1e-3 * poles.imag)
    around = poles.imag[:, None] + widths[:, None] * np.array([-1, 0.01, 1])
    omega = np.append(np.geomspace(low, high, count), around)
    return np.unique(omega[(low <= omega) & (omega <= high)])


def worst(
    error: Callable[[np.ndarray, bool], tuple[np.ndarray, np.ndarray]], omega: np.ndarray
) -> tuple[float, float, float]:
    """The peak of an error with an uncertainty: at least, where, and at most as far as seen."""

    def measured(omega: np.ndarray, precise: bool) -> np.ndarray:
        values, noise = error(omega, precise)
        sizes = gains(np.nan_to_num(values))
        return np.array([omega, sizes - noise, sizes + noise])

    seen = measured(omega, False)
    for _ in range(3):
        omega, least, _ = seen
        padded = np.pad(least, 1, constant_values=-np.inf)
        tops = np.flatnonzero((least >= padded[:-2]) & (least >= padded[2:]))
        tops = tops[np.argsort(-least[tops])[:3]]
        sides = omega[(tops + np.array([[-1], [1]])).clip(0, len(omega) - 1)]
        fresh = np.linspace(sides, omega[tops], 4)[1:-1].ravel()
        seen = np.hstack([seen, measured(fresh, False)])
        seen = seen[:, np.unique(seen[0], return_index=True)[1]]
    # A precise solve is also needed where the uncertainty of a plain one could hide the peak.
    doubtful = np.union1d(np.argsort(-seen[1])[:3], np.argsort(-seen[2])[:2])
    best = measured(seen[0, doubtful], True)
    k = best[1].argmax()
    return float(best[1, k]), float(best[0, k]), float(np.nanmax(seen[2]))


def crossings(
    loop: Callable[[np.ndarray], np.ndarray],
    height: Callable[[np.ndarray], np.ndarray],
    omega: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Where `height` of a loop's response passes 0 without a jump, and the response there."""
    heights = height(loop(omega))
    k = np.flatnonzero((heights[1:] * heights[:-1] < 0) & (abs(np.diff(heights)) < 2))
    low, high, rising = omega[k], omega[k + 1], heights[k] < 0
    for _ in range(24 if len(k) else 0):
        middle = (low + high) / 2
        beyond = (height(loop(middle)) < 0) == rising
        low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
    return low, loop(low)
