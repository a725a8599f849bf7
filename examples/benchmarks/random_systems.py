"""Seeded random systems of every class, each with one of several numerical hazards."""

from __future__ import annotations

from typing import Any

import control
import numpy as np
from judge import Drawn
from scipy import signal
from scipy.linalg import block_diag, expm

import controlmr as mr

HAZARDS = ("ordinary", "stiff", "lightly damped", "non-minimal", "nearly unstable", "badly scaled")
Matrices = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Maker:
    """Draws the systems of one seed."""

    def __init__(self, seed: int, hazard: str, discrete: bool, largest: int) -> None:
        self.rng = rng = np.random.default_rng(seed)
        self.hazard, self.discrete = hazard, discrete
        self.n = int(rng.integers(3, largest + 1))
        self.p, self.m = (int(k) for k in rng.integers(1, 4, 2))
        scaled = hazard == "badly scaled"
        self.time, self.gain = 10 ** rng.uniform(-7, 7, 2) if scaled else (1.0, 1.0)
        self.states = 10 ** rng.uniform(-6, 6, self.n) if scaled else np.ones(self.n)
        self.dt = 0.3 / self.time if discrete else 0

    def _rates(self, count: int) -> np.ndarray:
        decades = 3 if self.hazard == "stiff" else 0.7
        return 10 ** self.rng.uniform(-decades, decades, count)

    def _general(self, unstable: int = 0) -> Matrices:
        rng, n = self.rng, self.n
        light = self.hazard == "lightly damped"
        pairs = n // 2 if light else int(rng.integers(n // 2 + 1))
        damping = 10 ** rng.uniform(*((-4, -2) if light else (-1, 0)), pairs)
        blocks = [
            w * np.array([[-z, 1], [-1, -z]])
            for w, z in zip(self._rates(pairs), damping, strict=True)
        ]
        blocks += [-w * np.eye(1) for w in self._rates(n - 2 * pairs)]
        if self.hazard == "nearly unstable":
            np.fill_diagonal(blocks[-1], -(10 ** rng.uniform(-7, -4)))
        if unstable:
            np.fill_diagonal(blocks[0], rng.uniform(0.1, 1))
        A = block_diag(*blocks)
        B = rng.standard_normal((n, self.m)) * np.sqrt(np.abs(A).sum(axis=1))[:, None]
        C = rng.standard_normal((self.p, n)) * np.sqrt(np.abs(A).sum(axis=0))
        if self.hazard == "non-minimal" and len(blocks) > 1:
            (B if rng.random() < 0.5 else C.T)[-len(blocks[-1]) :] = 0
        T = np.linalg.qr(rng.standard_normal((n, n)))[0] * rng.uniform(1, 3, n)
        D = rng.standard_normal((self.p, self.m)) * rng.integers(2)
        return T @ A @ np.linalg.inv(T), T @ B, C @ np.linalg.inv(T), D

    def _compartments(self) -> Matrices:
        rng, n = self.rng, self.n
        flows = rng.random((n, n)) * (rng.random((n, n)) < 0.4)
        if self.hazard == "lightly damped":  # a ring is as oscillatory as a positive system gets
            flows = np.roll(np.eye(n), 1, axis=0)
        np.fill_diagonal(flows, 0)
        leaks = rng.uniform(0.02, 0.5, n)
        if self.hazard == "nearly unstable":
            leaks *= 1e-5
        B, C = rng.random((n, self.m)) ** 3, rng.random((self.p, n)) ** 3
        if self.hazard == "non-minimal":
            flows[0], B[0] = 0, 0
        A = (flows - np.diag(flows.sum(axis=0) + leaks)) * self._rates(n)
        return A, B, C, rng.random((self.p, self.m)) * rng.integers(2)

    def _dissipative(self) -> Matrices:
        """A + A' < 0, and B = -A C': negative imaginary, and robustly stable."""
        rng, n = self.rng, self.n
        skew = np.triu(rng.standard_normal((n, n)), 1)
        loss = {"lightly damped": 1e-2, "nearly unstable": 1e-4}.get(self.hazard, 1.0)
        A = skew - skew.T - loss * np.diag(rng.uniform(0.3, 2, n))
        C = rng.standard_normal((self.p, n))
        if self.hazard == "non-minimal":
            A[0, 1:] = A[1:, 0] = C[:, 0] = 0
        root = np.sqrt(self._rates(n))
        A = root[:, None] * A * root
        self.m = self.p
        return A, -A @ C.T, C, np.zeros((self.p, self.p))

    def _sampled(self, matrices: Matrices) -> Matrices:
        A, B, C, D = matrices
        if not self.discrete:
            return matrices
        n, m = B.shape
        step = expm(0.3 * np.block([[A, B], [np.zeros((m, n + m))]]))
        return step[:n, :n], step[:n, n:], C, D

    def _state_matrix(self, A: np.ndarray) -> np.ndarray:
        return self._rows(A) / self.states

    def _rows(self, B: np.ndarray) -> np.ndarray:
        return (1 if self.discrete else self.time) * self.states[:, None] * B

    def _in_units(self, matrices: Matrices) -> Matrices:
        A, B, C, D = matrices
        return self._state_matrix(A), self._rows(B), self.gain * C / self.states, self.gain * D

    def plain(self, unstable: int = 0) -> Any:
        return control.ss(*self._in_units(self._sampled(self._general(unstable))), self.dt)

    def unstable(self) -> Any:
        return self.plain(unstable=1)

    def marginal(self) -> Any:
        """A plant with an integrator, in states that mix it with the rest."""
        return self._beside(self._sampled(self._general()), 0.0, reached=True)

    def hidden(self) -> tuple[Any, Any]:
        """A plant, and the same with an integrator or an unstable pole that no input reaches."""
        matrices = self._sampled(self._general())
        pole = self.rng.choice([0.0, 0.4])
        return control.ss(*self._in_units(matrices), self.dt), self._beside(matrices, pole, False)

    def _beside(self, matrices: Matrices, pole: float, reached: bool) -> Any:
        A, B, C, D = matrices
        rng, n = self.rng, self.n
        A = block_diag(A, np.exp(0.3 * pole) if self.discrete else pole)
        A[:n, n] = (
            0.1
            * rng.standard_normal(n)
            * np.abs(A[:n, :n] - self.discrete * np.eye(n)).max(1)
            * reached
        )
        B = np.vstack([B, reached * rng.standard_normal(self.m)])
        C = np.column_stack([C, rng.standard_normal(self.p)])
        self.states = np.append(self.states, 1.0)
        wide = control.ss(*self._in_units((A, B, C, D)), self.dt)
        self.states = self.states[:-1]
        return wide

    def transfer(self) -> tuple[Any, Any]:
        """A plant made from zeros and poles; and the same as SciPy's zpk, or as a tf."""
        rng = self.rng
        poles, zeros = (np.linalg.eigvals(self._general()[0]) for _ in "pz")
        zeros = np.sort_complex(zeros * rng.choice([-1, 1]))
        zeros = zeros[abs(zeros) < rng.choice(abs(zeros))]
        if self.discrete:
            poles, zeros = (
                np.exp(0.3 * poles),
                np.exp(0.3 * np.where(zeros.real > 5, -zeros, zeros)),
            )
        else:
            poles, zeros = self.time * poles, self.time * zeros
        point = np.exp(0.3j) if self.discrete else 1j * self.time
        gain = self.gain * abs(np.prod(point - poles) / np.prod(point - zeros))
        blocks = [
            [[a.real, -a.imag], [a.imag, a.real]] if a.imag else a.real
            for a in poles[poles.imag >= 0]
        ]
        plant = control.ss(block_diag(*blocks), np.ones((self.n, 1)), np.ones(self.n), 0, self.dt)
        plant.factors = zeros, poles, gain  # the judge takes the response from these
        self.p = self.m = 1
        # Rounding a polynomial's coefficients moves poles that lie close together.
        if self.hazard in ("ordinary", "badly scaled") and rng.random() < 0.7:
            return plant, control.zpk(zeros, poles, gain, self.dt)
        return plant, signal.ZerosPolesGain(
            zeros, poles, gain, **({"dt": self.dt} if self.dt else {})
        )

    def passive(self) -> Any:
        A, _, C, _ = self._dissipative()
        root = self.rng.standard_normal((self.p, self.p)) * self.rng.integers(2)
        plant = control.ss(A, C.T, C, 0.1 * root @ root.T)
        plant = control.c2d(plant, 0.3, "tustin") if self.discrete else plant
        return control.ss(*self._in_units((plant.A, plant.B, plant.C, plant.D)), self.dt)

    def scattering(self, impedance: Any) -> Any:
        eye = control.ss([], [], [], np.eye(self.p), self.dt)
        self.gain, reference = 1.0, self.gain
        return eye - 2 * control.feedback(eye, impedance * (1 / reference))

    def weight(self, channels: int) -> Any:
        """A scale for each channel, a lead or lag for all, or a matrix of dynamics."""
        rng, kind = self.rng, self.rng.integers(3)
        if kind == 0:
            return list(10 ** rng.uniform(-1, 1, channels))
        size = 1 if kind == 1 else channels
        rate = 10 ** rng.uniform(-1, 0.7) * rng.choice([1, 1, -1])
        A, B = -rate * np.eye(size), rate * rng.uniform(0.5, 5, (size, size))
        A, B = (
            (np.exp(-0.3 * rate) * np.eye(size), 0.3 * B)
            if self.discrete
            else (self.time * A, self.time * B)
        )
        return control.ss(A, B, np.eye(size), 0.3 * np.eye(size), self.dt)

    def controller(self, plant: Any, generalised: bool, plain: bool) -> Any:
        """For a plain plant an LQG controller, and else one with too little gain to harm."""
        if not plain or generalised:
            (p, m), n = (1, 1) if generalised else plant.shape, 4
            A, B = -np.diag(self._rates(n).clip(0.05, 5)), self.rng.standard_normal((n, p))
            A, B = (expm(0.3 * A), B) if self.discrete else (self.time * A, self.time * B)
            K = control.ss(A, B, self.rng.standard_normal((m, n)), np.zeros((m, p)), self.dt)
            sizes = [mr.norm(sys, "inf", print_warning=False) for sys in (plant, K)]
            return K * (0.5 / sizes[0] / sizes[1])
        time = 1 if self.discrete else self.time
        A = plant.A * self.states / self.states[:, None] / time
        B, C = plant.B / self.states[:, None] / time, plant.C * self.states / self.gain
        solve, eye = control.dare if self.discrete else control.care, np.eye(self.n)
        F = solve(A, B, eye, np.eye(B.shape[1]), method="scipy")[2]
        L = solve(A.T, C.T, eye, np.eye(len(C)), method="scipy")[2].T
        A = A - B @ F - L @ C + L @ plant.D @ F / self.gain
        return control.ss(time * A, time * L / self.gain, F, 0 * plant.D.T, self.dt)

    def positive(self) -> Any:
        return control.ss(*self._in_units(self._sampled(self._compartments())), self.dt)

    def negative_imaginary(self) -> Any:
        return control.ss(*self._in_units(self._dissipative()))

    def _perturbed(self) -> tuple[Matrices, np.ndarray, np.ndarray]:
        """A stable system, and a pair M, N for which A + M F N is stable whenever |F| <= 1."""
        A, B, C, D = self._sampled(self._dissipative())
        B = B @ self.rng.standard_normal((self.m, self.m))
        room = np.eye(self.n) - A.T @ A if self.discrete else -(A + A.T)
        values, vectors = np.linalg.eigh(room)
        root = vectors * np.sqrt(np.abs(values)) @ vectors.T
        rank = int(self.rng.integers(1, 3))
        left, right = (np.linalg.qr(self.rng.standard_normal((self.n, rank)))[0] for _ in "MN")
        size = np.sqrt(self.rng.uniform(0.05, 0.3))
        return (A, B, C, D), size * root @ left, size * right.T @ root

    def _delay(self) -> float:
        return (
            int(self.rng.integers(1, 5)) if self.discrete else self.rng.uniform(0.2, 3) / self.time
        )

    def delay(self) -> Any:
        """One delay, or two; and those are often equal, with terms that nearly cancel."""
        matrices, M, N = self._perturbed()
        shares = [[1.0], [0.5, 0.5], [0.55, -0.45]][self.rng.integers(3)]
        delays = [self._delay() for _ in shares]
        delays = [delays[0]] * len(shares) if self.rng.random() < 0.5 else delays
        rate = 0.1 * (not self.discrete and self.rng.random() < 0.2)
        Ad = [self._state_matrix(share * M @ N) for share in shares]
        return self._with_delays(matrices, Ad, delays, rate)

    def _with_delays(self, matrices: Matrices, Ad: Any, delays: Any, rate: float = 0.0) -> Any:
        matrices = self._in_units(matrices)
        sys = mr.DelayStateSpace(*matrices, Ad=Ad, delay=delays, delay_rate=rate, dt=self.dt)
        return _noting(sys, Drawn([control.ss(*matrices, self.dt)], delays, Ad))

    def _norm_bounded(self, matrices: Matrices, M: np.ndarray, N: np.ndarray) -> Any:
        matrices, M, N = self._in_units(matrices), self._rows(M), N / self.states
        sys = mr.UncertainStateSpace(*matrices, M1=M, N1=N, dt=self.dt)
        return _noting(sys, Drawn([control.ss(*matrices, self.dt)], M=M, N=N))

    def dead_time(self) -> Any:
        inputs, outputs = ([self._delay() for _ in range(count)] for count in (self.m, self.p))
        plain, outputs = self.plain(), outputs if self.rng.random() < 0.4 else 0
        lags = np.add.outer(np.broadcast_to(outputs, self.p), inputs)
        return _noting(mr.delayed(plain, inputs, outputs), Drawn([plain], lags=lags))

    def positive_delay(self) -> Any:
        A, B, C, D = self._sampled(self._compartments())
        Ad = np.maximum(A - np.diag(np.diag(A)), 0) * self.rng.uniform(0.1, 0.6)
        return self._with_delays((A - Ad, B, C, D), [self._state_matrix(Ad)], [self._delay()])

    def positive_family(self) -> Any:
        """Compartments whose outflows are uncertain by up to a third: all of them, or one."""
        A, B, C, D = self._sampled(self._compartments())
        leaks = self.discrete - A.sum(axis=0).clip(max=self.discrete)
        spread = leaks * self.rng.uniform(0.05, 0.3)
        spread = np.minimum(spread, np.diag(A)) if self.discrete else spread
        if self.rng.random() < 0.5:
            vertices = [(A + sign * np.diag(spread), B, C, D) for sign in (-1, 1)]
            return _polytope([control.ss(*self._in_units(v), self.dt) for v in vertices])
        last = np.eye(self.n)[-1:]
        return self._norm_bounded((A, B, C, D), spread[-1] * last.T, last)

    def uncertain(self) -> Any:
        return self._norm_bounded(*self._perturbed())

    def polytope(self) -> Any:
        (A, B, C, D), M, N = self._perturbed()
        vertices = []
        for _ in range(self.rng.integers(2, 4)):
            F = np.linalg.qr(self.rng.standard_normal((len(N), len(N))))[0] * self.rng.uniform(
                -1, 1
            )
            vertex = (A + M @ F @ N, B * self.rng.uniform(0.9, 1.1), C, D)
            vertices.append(control.ss(*self._in_units(vertex), self.dt))
        return _polytope(vertices)


def _polytope(vertices: list[Any]) -> Any:
    return _noting(mr.PolytopicStateSpace(vertices), Drawn(vertices))


def _noting(sys: Any, drawn: Drawn) -> Any:
    """Attach the numbers by which the judge knows a system that controlmr has built."""
    sys.drawn = drawn
    return sys
