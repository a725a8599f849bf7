"""An independent judge of a reduction: dense sweeps and eigenvalues, from the matrices alone.

It judges against the numbers that a case drew, and never against what one of controlmr's
constructors made of them. A system that went through one carries those numbers as `drawn`.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from scipy.linalg import block_diag, matrix_balance

_NODES = 30  # of the Chebyshev grid that holds a continuous system's past


class Member:
    """One fixed system. `K` is [A B; C D], and `terms` has [Ad Bd; Cd Dd] for each of `delays`.

    `lags` has the dead time of each entry of the transfer matrix, where that is given apart.
    """

    lags: np.ndarray | None = None

    def __init__(self, sys: Any) -> None:
        if hasattr(sys, "drawn"):
            vars(self).update(vars(sys.drawn.nominal))
            return
        A, C = (sys.A0, sys.C0) if hasattr(sys, "A0") else (sys.A, sys.C)
        self.dt, self.n = float(sys.dt or 0), sys.nstates
        self.K = np.block([[A, sys.B], [C, sys.D]])
        self.factors = getattr(sys, "factors", None)
        self.delays = np.array(getattr(sys, "delays", ()), float)
        self.terms = [
            np.block([[sys.Ad[k], sys.Bd[k]], [sys.Cd[k], sys.Dd[k]]])
            for k in range(len(self.delays))
        ]

    @property
    def D(self) -> np.ndarray:
        return self.K[self.n :, self.n :]

    def at_delays(self, delays: np.ndarray) -> Member:
        other = copy.copy(self)
        other.delays = delays if len(self.delays) else self.delays
        return other

    def points(self, omega: np.ndarray) -> np.ndarray:
        return np.exp(1j * omega * self.dt) if self.dt else 1j * omega

    def __call__(self, omega: np.ndarray) -> np.ndarray:
        if self.factors is not None:
            zeros, poles, gain = self.factors
            s = self.points(omega)[:, None]
            return (gain * np.prod(s - zeros, axis=1) / np.prod(s - poles, axis=1))[:, None, None]
        n, K = self.n, self.K[None]
        for term, delay in zip(self.terms, self.delays, strict=True):
            K = K + np.exp(-1j * omega * delay * (self.dt or 1))[:, None, None] * term
        pencil = self.points(omega)[:, None, None] * np.eye(n) - K[:, :n, :n]
        states = np.linalg.solve(pencil, K[:, :n, n:])
        # Next to a sharp pole, a residual in working precision would leave too few digits.
        states += np.linalg.solve(pencil, _residual(K[:, :n, n:], pencil, states))
        values = K[:, n:, :n] @ states + K[:, n:, n:]
        if self.lags is not None:
            values = values * np.exp(-1j * omega[:, None, None] * self.lags * (self.dt or 1))
        return values

    def poles(self) -> np.ndarray:
        """In the s-plane. The past becomes a chain of samples, or of Chebyshev nodes."""
        n = self.n
        A, delayed = self.K[:n, :n], [term[:n, :n] for term in self.terms]
        if any(Ad.any() for Ad in delayed) and self.delays.max():
            shift, taps = _past(self.delays, bool(self.dt))
            sizes = abs(A) + sum(map(abs, delayed))
            scale = matrix_balance(sizes, permute=False, separate=True)[1][0]
            ratio = scale / scale[:, None]
            first = sum(np.kron(tap, Ad * ratio) for tap, Ad in zip(taps, delayed, strict=True))
            first[:, :n] += A * ratio
            A = np.vstack([first, np.kron(shift[1:], np.eye(n))])
        else:
            A = A + sum(delayed)
        poles = np.linalg.eigvals(A).astype(complex)
        return np.log(poles[abs(poles) > 1e-12]) / self.dt if self.dt else poles

    def is_positive(self) -> bool:
        K = self.K.copy()
        if not self.dt:
            np.fill_diagonal(K[: self.n, : self.n], 0)
        return all((M >= 0).all() for M in (K, *self.terms))

    def closed(self, controller: Member) -> Member:
        """A system with the poles of the loop u = K y, round the last inputs and outputs.

        Delays may act on the states alone.
        """
        n, r, (m, p) = self.n, controller.n, controller.D.shape
        B = block_diag(self.K[:n, -m:], controller.K[:r, r:])
        C = block_diag(self.K[-p:, :n], controller.K[r:, :r])
        swap = np.roll(np.eye(m + p), p, axis=1)
        direct = block_diag(self.K[-p:, -m:], controller.D)
        loop = copy.copy(self)
        loop.n, loop.K = n + r, block_diag(self.K[:n, :n], controller.K[:r, :r])
        loop.K += B @ np.linalg.solve(np.eye(m + p) - swap @ direct, swap @ C)
        loop.terms = [np.pad(term[:n, :n], (0, r)) for term in self.terms]
        return loop


def _residual(B: np.ndarray, P: np.ndarray, X: np.ndarray) -> np.ndarray:
    """B - P X for stacks of matrices. The product of the leading 22 bits of P and X is exact."""

    def unit(M: np.ndarray, axis: int) -> np.ndarray:
        return np.ldexp(1.0, np.frexp(abs(M).max(axis, keepdims=True, initial=0.0))[1])

    def leading(M: np.ndarray, axis: int) -> np.ndarray:
        last_bit = unit(M, axis) / 2**22
        return np.rint(M / last_bit) * last_bit

    scale = unit(X, 2)
    P, X = P * scale.swapaxes(1, 2), X / scale
    P1, X1 = leading(P, 2), leading(X, 1)
    return (B - P1 @ X1) - (P1 @ (X - X1) + (P - P1) @ X)


class Drawn:
    """The numbers behind a system with delays or uncertainty.

    Parameters
    ----------
    vertices : list of StateSpace
        One plain system, or the vertices of a polytope.
    delays, Ad : sequences
        The delayed terms of the state equation.
    M, N : ndarray
        The uncertainty A + M F N.
    lags : ndarray
        The dead time of each entry.
    """

    def __init__(
        self,
        vertices: list[Any],
        delays: Any = (),
        Ad: Any = (),
        M: Any = None,
        N: Any = None,
        lags: Any = None,
    ) -> None:
        self.vertices, self.M, self.N = np.array([Member(v).K for v in vertices]), M, N
        self.nominal = nominal = Member(vertices[0])
        nominal.K, nominal.lags = self.vertices.mean(axis=0), lags
        nominal.delays = np.array(delays if lags is None else np.unique(lags), float)
        nominal.terms = [self._padded(term) for term in Ad]
        if lags is not None:
            nominal.terms = [0 * nominal.K for _ in nominal.delays]

    def _padded(self, A: np.ndarray) -> np.ndarray:
        return block_diag(A, 0 * self.nominal.D)

    def members(self, seed: int) -> list[Member]:
        """The nominal system, then the corners and some more members of a family."""
        rng, count, matrices = np.random.default_rng(seed), len(self.vertices), []
        if count > 1:
            weights = np.vstack([np.eye(count), rng.dirichlet(np.full(count, 2 / count), 4)])
            matrices = list(np.tensordot(weights, self.vertices, 1))
        elif self.M is not None:
            draws = rng.standard_normal((3, self.M.shape[1], len(self.N)))
            U, _, Vh = np.linalg.svd(draws, full_matrices=False)
            corners = np.unique(np.concatenate([U @ Vh, -U @ Vh]), axis=0) * (1 - 1e-12)
            matrices = [self.nominal.K + self._padded(self.M @ F @ self.N) for F in corners]
        found = [copy.copy(self.nominal) for _ in range(1 + len(matrices))]
        for member, K in zip(found[1:], matrices, strict=True):
            member.K = K
        return found


def _past(delays: np.ndarray, discrete: bool) -> tuple[np.ndarray, np.ndarray]:
    """The matrix that moves the stored past on, and the row that reads each delay from it."""
    if discrete:
        size = int(delays.max()) + 1
        return np.eye(size, k=-1), np.eye(size)[delays.astype(int)]
    x = np.cos(np.pi * np.arange(_NODES + 1) / _NODES)
    weights = np.r_[2, np.ones(_NODES - 1), 2] * (-1.0) ** np.arange(_NODES + 1)
    shift = np.outer(weights, 1 / weights) / (x[:, None] - x + np.eye(_NODES + 1))
    shift = (shift - np.diag(shift.sum(axis=1))) * 2 / delays.max()
    basis = np.polynomial.chebyshev.chebvander
    return shift, basis(1 - 2 * delays / delays.max(), _NODES) @ np.linalg.inv(basis(x, _NODES))


def members(sys: Any, seed: int) -> list[Member]:
    """The system itself; or the nominal, the corners and some more members of an uncertain one."""
    return sys.drawn.members(seed) if hasattr(sys, "drawn") else [Member(sys)]


def frequencies(models: list[Member], band: Any = None) -> np.ndarray:
    """A dense grid through every resonance, and through the first ripples of the delays."""
    poles = np.concatenate([model.poles() for model in models])
    dt = models[0].dt
    poles = poles[abs(poles) > 1e-12 * abs(poles).max(initial=0)]
    sizes = abs(poles) if len(poles) else np.array([1 / (dt or 1)])
    top = np.pi / dt if dt else 1e5 * sizes.max()
    angles = np.tan(np.linspace(-1.55, 1.55, 41))
    sharp = poles[poles.imag > 0][np.argsort(-poles.real[poles.imag > 0])[:30]]
    around = abs(sharp.imag[:, None] + sharp.real[:, None] * angles).ravel()
    longest = max(model.delays.max(initial=0) for model in models) * (dt or 1)
    ripples = np.linspace(0, 60 / longest, 400) if longest else []
    spread = np.geomspace(1e-3 * min(sizes.min(), top), top, 1500)
    low, high = band or (0, top)
    return np.unique(np.concatenate([[0], spread, around, ripples]).clip(low, min(high, top)))


def through_notches(model: Member, omega: np.ndarray) -> np.ndarray:
    """The grid, refined where the least gain dips: a relative error peaks there."""
    for _ in range(3):
        least = np.linalg.svd(model(omega), compute_uv=False)[:, -1]
        dips = 1 + np.flatnonzero((least[1:-1] < least[:-2]) & (least[1:-1] < least[2:]))[:12]
        omega = np.union1d(omega, np.linspace(omega[dips - 1], omega[dips + 1], 20))
    return omega


def gains(values: np.ndarray) -> np.ndarray:
    if min(values.shape[1:]) == 1:
        return np.linalg.norm(values, axis=(1, 2))
    return np.sqrt(np.linalg.eigvalsh(values @ adjoint(values))[:, -1].clip(min=0))


def peak(values: np.ndarray) -> float:
    return float(gains(values).max())


def adjoint(values: np.ndarray) -> np.ndarray:
    return values.conj().swapaxes(1, 2)


def gauss_rule(edges: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes between the frequencies of a grid, and the weights that give a squared H2 norm."""
    x, w = np.polynomial.legendre.leggauss(3)
    widths = np.diff(edges)[:, None]
    omega = (edges[:-1, None] + widths * (x + 1) / 2).ravel()
    return omega, (widths * w / 2).ravel() * (dt or 1) / np.pi


def ripple_rule(edges: np.ndarray, delay: float) -> tuple[np.ndarray, np.ndarray]:
    """`gauss_rule` for a response that ripples without end.

    The panels resolve the first 500 periods. Beyond, each node becomes four that average over one.
    """
    resolved = np.arange(3000) / delay
    omega, rule = gauss_rule(np.union1d(edges, resolved.clip(edges[0], edges[-1])), 0)
    far = omega > resolved[-1]
    quarters = omega[far, None] + (np.arange(4) - 1.5) * np.pi / (2 * delay)
    return np.append(omega[~far], quarters), np.append(rule[~far], np.repeat(rule[far] / 4, 4))


def relative(errors: np.ndarray, plant: np.ndarray, eps: float) -> np.ndarray:
    """(G G* + eps^2 I)^(-1/2) E; for a tall G, the same from the right."""
    if plant.shape[1] > plant.shape[2]:
        return adjoint(relative(adjoint(errors), adjoint(plant), eps))
    U, sizes, _ = np.linalg.svd(plant, full_matrices=False)
    return adjoint(U) @ errors / np.hypot(sizes, eps)[:, :, None]


def shortfall(hermitian: np.ndarray, values: np.ndarray) -> float:
    """How far some matrices are from semidefinite, relative to the peak gain of a response."""
    return float(-np.linalg.eigvalsh(hermitian).min() / (peak(values) or 1))
