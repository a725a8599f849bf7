"""The stress test's thermal and RC networks, and their judge, by direct solves on what was drawn.

The kinds are insulated bodies, nodes without capacitance, discrete heat conduction, many ports,
and closed flows, which have a pole at 0 and are not dissipative. A sparse case has just too many
states to be made dense. With the storage "both" it is also reduced as a dense model, and the two
results must agree.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from stress_claims import Failure

import controlmr as mr

# Reducer, storage and kind of network.
JOBS = [
    ("balred", "sparse", "insulated"),
    ("balred", "sparse", "massless"),
    ("balred", "sparse", "discrete"),
    ("balred", "sparse", "many_ports"),
    ("balred", "sparse", "flow"),
    ("hinf_reduce", "dense", "insulated"),
    ("h2_reduce", "sparse", "massless"),
    ("hinf_reduce", "sparse", "discrete"),
    ("balred", "dense", "massless"),
    ("h2_reduce", "sparse", "insulated"),
    ("balred", "both", "insulated"),
    ("balred", "dense", "discrete"),
    ("hinf_reduce", "sparse", "massless"),
    ("h2_reduce", "sparse", "discrete"),
    ("balred", "both", "massless"),
    ("balred", "dense", "many_ports"),
    ("hinf_reduce", "sparse", "insulated"),
    ("balred", "both", "discrete"),
    ("balred", "dense", "flow"),
]
_TIGHT = 1.05  # a bound may be this many times the error, unless that is near rounding
_RESOLVED = 1e-7  # of the gain: an error that is far above rounding
_NOISE = 1e-11  # of the gain at a frequency: what the judge's own solves may lose
_PER_DECADE = 8  # frequencies


def _incidence(nodes: int, first: np.ndarray, second: np.ndarray) -> Any:
    identity = sparse.eye_array(nodes, format="csc")
    return identity[:, first] - identity[:, second]


class Network:
    """One call. It has `reduce()`, and `check` for what that returns."""

    def __init__(self, seed: int) -> None:
        self.seed, self.rng, self.words = seed, np.random.default_rng([seed, 4]), []
        self.function, self.storage, self.kind = JOBS[seed % len(JOBS)]
        rng, self.dt = self.rng, 0.0
        self.n = int(rng.integers(24, 70) if self.storage == "dense" else rng.integers(405, 440))
        self.floats = self.kind in ("insulated", "flow") or self.chance(0.3, "no ground")
        self.bodies = int(rng.choice([1, 1, 2, 3])) if self.floats else 1
        self.A = self._conductances()
        self.E = self._capacitances()
        self._draw_ports()
        self.rate = 10 ** rng.uniform(-4, 12) if self.chance(0.6, "other units") else 1.0
        self.E, self.C = self.E / self.rate, self.C * 10 ** rng.uniform(-6, 6)
        if self.kind == "discrete":
            self._discretise()
        if self.chance(0.3, "scaled states"):
            T = sparse.diags_array(10 ** rng.uniform(-2, 2, self.n))
            self.E, self.A, self.B, self.C = T @ self.E @ T, T @ self.A @ T, T @ self.B, self.C @ T
        self.orders = self.bodies * self.floats + int(rng.integers(1, 6))
        self.options: dict[str, Any] = {}
        if self.function != "balred" and self.chance(0.3):
            top = min(self.rate * 10 ** rng.uniform(-2, 0), 3 / (self.dt or 1e-300))
            self.options["band"] = (rng.choice([0, 0.01]) * top, top)

    def chance(self, share: float, word: str = "") -> bool:
        drawn = bool(self.rng.random() < share)
        if drawn and word:
            self.words.append(word)
        return drawn

    def _conductances(self) -> Any:
        """Strips of a grid, one for each body, of one material or of several."""
        rng, n = self.rng, self.n
        self.body = np.arange(n) * self.bodies // n
        width = int(rng.choice([1, 4, int(np.sqrt(n / self.bodies))]))
        first = np.concatenate([np.arange(n - 1), np.arange(n - width)])
        second = first + np.repeat([1, width], [n - 1, n - width])
        inside = self.body[first] == self.body[second]
        first, second = first[inside], second[inside]
        spread = 1.5 if self.chance(0.6, "mixed materials") else 0.0
        values = 0.237 * 10 ** rng.uniform(-spread, 0, len(first))
        X = _incidence(n, first, second)
        A = -X @ sparse.diags_array(values) @ X.T
        if self.kind == "flow":  # each link also carries a share of its first node to the second
            drift = sparse.diags_array(values * rng.uniform(0, 10 / n, len(first)))
            A = A - X @ drift @ sparse.eye_array(n, format="csr")[first]
        elif self.kind != "discrete" and self.chance(0.2, "a circulation"):
            loop = np.flatnonzero(self.body == 0)
            ring = sparse.coo_array((np.full(len(loop), 0.01), (loop, np.roll(loop, 1))), (n, n))
            A = A + ring - ring.T
        if not self.floats:
            A = A - sparse.diags_array(0.1 * np.isin(np.arange(n), rng.choice(n, 3)))
        return A

    def _capacitances(self) -> Any:
        rng, n = self.rng, self.n
        values = 10 ** rng.uniform(-1, 0, n)
        if self.kind == "massless":
            values *= rng.random(n) < rng.uniform(0.3, 0.9)
        E = sparse.diags_array(values)
        if self.kind in ("insulated", "massless") and self.chance(0.4, "coupling capacitors"):
            X = _incidence(n, *rng.choice(n, (2, n // 8)))
            E = E + X @ sparse.diags_array(10 ** rng.uniform(-1, 0, n // 8)) @ X.T
        return E

    def _draw_ports(self) -> None:
        rng, identity = self.rng, np.eye(self.n)
        m, p = rng.integers(5, 11, 2) if self.kind == "many_ports" else rng.integers(1, 3, 2)
        nodes = rng.choice(self.n - 3, m, replace=False)
        self.B = identity[:, nodes]
        self.C = identity[rng.choice(nodes, p) + rng.integers(0, 3, p)]
        if self.floats and self.chance(0.2, "a port across two nodes"):
            self.B[nodes[0] + 3, 0] = -1.0
        if self.chance(0.3, "an impedance"):
            self.C = self.B.T.copy()

    def _discretise(self) -> None:
        """By the theta method: forward Euler, Crank and Nicolson's, or backward Euler."""
        theta = self.rng.choice([0.0, 0.5, 1.0, 1.0])
        limit = 1 / (abs(self.A).sum(axis=1) / self.E.diagonal()).max()
        self.dt = float(limit * 10 ** self.rng.uniform(-1, 3 * theta if theta else 0.25))
        E, step = self.E, self.dt * self.A
        self.E, self.A, self.B = E - theta * step, E + (1 - theta) * step, self.dt * self.B
        self.words.append(f"theta {theta}")

    def __str__(self) -> str:
        ports = f"{len(self.C)} by {self.B.shape[1]}"
        words = [f"{self.storage} {self.kind}", f"{self.bodies} bodies", ports, *self.words]
        call = f"{', '.join(words)}; {self.orders}, {self.options}"
        return f"network seed {self.seed}: {self.function}({call})"

    def reduce(self, storage: str = "") -> tuple[Any, Any]:
        is_sparse = (storage or self.storage) != "dense"
        sys = mr.descriptor(self.E, self.A, self.B, self.C, dt=self.dt, sparse=is_sparse)
        return getattr(mr, self.function)(sys, self.orders, full_output=True, **self.options)

    def response(self, omega: np.ndarray) -> np.ndarray:
        """By sparse LU, refined with residuals in extended precision where the platform has it."""
        values = []
        for s in np.exp(1j * omega * self.dt) if self.dt else 1j * omega:
            solve = splu(sparse.csc_array(s * self.E - self.A)).solve
            x = solve(self.B + 0j).astype(np.clongdouble)
            for _ in range(2):
                x += solve((self.B - s * (self.E @ x) + self.A @ x).astype(complex))
            values.append((self.C @ x).astype(complex))
        return np.array(values)

    def _frequencies(self, report: Any) -> np.ndarray:
        """Those that the report covers, from below the slowest pole to above the fastest."""
        gap = re.search(r"within (\S+) rad/s", report.covers)
        low = max(self.rate * 1e-3 / self.n**2, 1.1 * float(gap[1]) if gap else 0.0)
        high = np.pi / self.dt if self.dt else 1e5 * self.rate
        band = self.options.get("band", (low, high))
        low, high = max(low, band[0]), min(high, band[1])
        return np.geomspace(low, high, int(_PER_DECADE * np.log10(high / low)) + 20)

    def check(self, small: Any, report: Any) -> None:
        _require(small.nstates <= self.orders and (small.dt or 0) == self.dt, "the order or dt")
        poles = small.poles()
        growth = (abs(poles) - 1) / self.dt if self.dt else poles.real
        kept = growth > -1e-10 * self.rate
        _require(kept.sum() <= self.bodies * self.floats, "the model has too many marginal poles")
        _require(growth.max(initial=0.0) <= 1e-10 * self.rate, "the model is unstable")
        self._check_figures(small, report)
        _require(report.verify(), "verify failed")
        if self.storage == "both":
            other = self.reduce("dense")[1]
            gap = abs(other.error - report.error) - _RESOLVED * self.size
            _require(gap <= 1e-3 * report.error, f"the dense model's error is {other.error:.6g}")
            same = np.isinf(other.hsv).sum() == np.isinf(report.hsv).sum()
            _require(same, "the dense model keeps another number of poles")

    def _check_figures(self, small: Any, report: Any) -> None:
        omega = self._frequencies(report)
        exact = self.response(omega)
        points = np.exp(1j * omega * self.dt) if self.dt else 1j * omega
        errors = exact - small(points, squeeze=False).transpose(2, 0, 1)
        kind = "fro" if self.function == "h2_reduce" else 2
        sizes, gains = (np.linalg.norm(values, kind, (1, 2)) for values in (errors, exact))
        if self.storage == "dense" or report.bound is None:
            # Such a route puts a pole at 0 that the rounding of the entries has moved.
            sizes = sizes - self.floats * gains * 1e-13 * self.rate / omega
        sizes = (sizes - _NOISE * gains).clip(min=0.0)
        true, self.size = sizes.max(), 2 * report.hsv[np.isfinite(report.hsv)][:1].sum()
        if kind == "fro":
            energy = np.trapezoid(sizes**2 * omega, np.log(omega)) * (self.dt or 1) / np.pi
            true = np.sqrt(energy) / 1.02  # for the error of that rule
            self.size *= np.sqrt(self.rate * (self.dt or 1))
        _require(true <= 1.02 * report.error + _NOISE * self.size, f"the error is {true:.6g}")
        _require((report.lower_bound or 0) <= report.error * 1.001, "the model beats the floor")
        is_resolved = report.error > _RESOLVED * self.size
        _require(true >= 0.7 * report.error or not is_resolved, f"the error is only {true:.6g}")
        if report.bound is None:
            _require(self.kind == "flow", "a dissipative model has no bound")
            return
        _require(true <= report.bound, f"the bound is below the true error {true:.6g}")
        _require(report.bound <= _TIGHT * report.error or not is_resolved, "the bound is loose")


case = Network


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise Failure(fault)
