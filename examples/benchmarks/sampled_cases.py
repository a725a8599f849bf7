"""The stress test's fits to sampled frequency responses, and their judge, by NumPy alone."""

from __future__ import annotations

from typing import Any

import control
import numpy as np
from multiports import KINDS, multiport, textbook_fits
from scipy.linalg import block_diag
from stress_claims import Failure

import controlmr as mr

# Reducer, norm or option, and what is sampled.
JOBS = [
    ("hinf_reduce", "auto", "resonant"),
    ("h2_reduce", "auto", "resonant"),
    ("passive_reduce", "auto", "impedance"),
    ("hinf_reduce", "dead time", "lags"),
    ("positive_reduce", "auto", "lags"),
    ("hinf_reduce", "auto", "scattering"),
    ("ifni_reduce", "auto", "structure"),
    ("h2_reduce", "auto", "lags"),
    ("passive_reduce", "auto", "scattering"),
    ("hinf_reduce", "auto", "lags"),
    ("h2_reduce", "auto", "scattering"),
    ("passive_reduce", "multiport", "lines"),
    ("passive_reduce", "multiport", "plane"),
    ("passive_reduce", "multiport", "package"),
    ("hinf_reduce", "multiport", "lines"),
    ("hinf_reduce", "multiport", "plane"),
    ("h2_reduce", "multiport", "package"),
]
_AGREEMENT = 1e-6  # between two sums over the same samples
_RIVALS = 1.05  # times the error of the textbook's fit, or of a constant: a greater one fails
_ROUNDING = 1e-9  # of the gain
_TAME = 2.0  # times the samples' peak: a model's gain above it needs a note
_BETWEEN = 4.0  # times the worst error at the samples: an error between them needs a note too


def norms(values: np.ndarray, kind: Any = 2) -> np.ndarray:
    return np.linalg.norm(values, kind, (1, 2))


def response(sys: Any, omega: np.ndarray) -> np.ndarray:
    """By a solve at each frequency, with any dead times at the inputs."""
    dt = float(sys.dt or 0)
    s = 1j * omega[:, None, None]
    A, C = (sys.A0, sys.C0) if hasattr(sys, "A0") else (sys.A, sys.C)
    B, D = sys.B + 0 * s, sys.D + 0 * s
    for k, delay in enumerate(getattr(sys, "delays", ())):
        turn = np.exp(-s * delay * (dt or 1))
        B, D, C = B + turn * sys.Bd[k], D + turn * sys.Dd[k], C + turn * sys.Cd[k]
    return C @ np.linalg.solve((np.exp(s * dt) if dt else s) * np.eye(len(A)) - A, B) + D


def _plant(rng: np.random.Generator, kind: str) -> control.StateSpace:
    """A stable system whose poles are about 1 rad/s fast."""
    count, ports = int(rng.integers(2, 6)), int(rng.choice([1, 1, 2]))
    if kind == "lags":
        rates = 10 ** rng.uniform(-1, 0.7, count + 1)
        A = np.diag(rates[1:], -1) - np.diag(rates)
        return control.ss(A, rates[0] * np.eye(count + 1, 1), np.eye(count + 1)[-ports:], 0)
    spread = 0.12 if kind == "scattering" else 0.7
    omega, zeta = 10 ** rng.uniform(-spread, spread, count), 10 ** rng.uniform(-1.7, -0.7, count)
    A = block_diag(*([[0, w], [-w, -2 * z * w]] for w, z in zip(omega, zeta, strict=True)))
    shapes = rng.normal(size=(count, ports)) * np.sqrt(zeta * omega)[:, None]
    B = np.kron(shapes, [[0], [1]])
    if kind == "structure":
        return control.ss(A, B, np.kron(shapes / omega[:, None], [[1], [0]]).T, 0)
    if kind == "resonant":
        C = rng.normal(size=(int(rng.integers(1, 4)), 2 * count))
        return control.ss(A, B, C, rng.choice([0, 1]) * rng.normal(size=(len(C), ports)))
    if kind == "impedance":
        return control.ss(A, B, B.T, rng.choice([0, 0.1]) * np.eye(ports))
    return control.ss(A - B @ B.T, 2 * B, B.T, -np.eye(ports))


class SampledFit:
    """One call. It has `reduce()`, and `check` for what that returns."""

    def __init__(self, seed: int) -> None:
        self.seed, self.rng = seed, np.random.default_rng([seed, 3])
        self.function, variant, self.kind = JOBS[seed % len(JOBS)]
        rng, self.options, self.words = self.rng, {}, []
        if variant == "multiport":
            plant, omega = multiport(rng, self.kind), self._sweep()
            self.words.append(self.kind)
            self.kind = KINDS[self.kind]
        else:
            plant, omega = _plant(rng, self.kind), self._frequencies()
        step = 0.0
        if self.function != "ifni_reduce" and self.chance(0.2, "discrete"):
            step = np.pi / omega[-1] / rng.choice([1, 1.5])
            plant = plant.sample(step, "zoh" if self.kind == "lags" else "tustin")
        self.rate = 10 ** rng.uniform(-4, 12) if self.chance(0.6, "other units") else 1.0
        gain = 1.0 if self.kind == "scattering" or self.rate == 1 else 10 ** rng.uniform(-9, 6)
        speed, self.dt = 1.0 if step else self.rate, step / self.rate
        self.plant = control.ss(
            speed * plant.A, speed * plant.B, gain * plant.C, gain * plant.D, self.dt
        )
        self.omega, self.lag = self.rate * omega, 0.0
        if variant == "dead time":
            self.options["dead_time"] = True
            self.lag = float(rng.integers(8) * self.dt or 10 ** rng.uniform(-1, 1) / self.rate)
            self.lag = round(self.lag / self.dt) * self.dt if self.dt else self.lag
        self.values = self.truth(self.omega)
        if self.chance(0.5, "noisy"):
            sizes = norms(self.values)[:, None, None]
            noise = rng.normal(size=(*self.values.shape, 2)) @ [1, 1j] * 10 ** rng.uniform(-4, -1.5)
            self.values = self.values + noise * (sizes if rng.random() < 0.5 else sizes.max())
        self.orders: Any = int(rng.integers(0, min(plant.nstates + 2, 7)))
        if variant == "multiport":
            most = min(plant.nstates, 4 + 3 * plant.ninputs, len(omega) // 2)
            self.orders = int(rng.integers(most // 2, most + 1))
        self._draw_measure()
        self._draw_options()

    def chance(self, share: float, word: str = "") -> bool:
        drawn = bool(self.rng.random() < share)
        self.words += [word] * bool(drawn and word)
        return drawn

    def truth(self, omega: np.ndarray) -> np.ndarray:
        return response(self.plant, omega) * np.exp(-1j * omega * self.lag)[:, None, None]

    def _frequencies(self) -> np.ndarray:
        count = int(20 * 40 ** self.rng.random())
        if self.kind == "scattering":
            omega = np.linspace(0.6, 1.6, count)
        elif self.chance(0.3, "even steps"):
            omega = np.linspace(0.02, 8, count)
        else:
            omega = np.geomspace(0.02, 20, count)
        if self.chance(0.1, "a gap"):
            omega = np.delete(omega, slice(count // 2, 2 * count // 3))
        return np.append(0.0, omega) if self.chance(0.3, "a sample at 0") else omega

    def _sweep(self) -> np.ndarray:
        """That of a network analyser: often coarse, and linear or logarithmic."""
        count, top = int(25 * 12 ** self.rng.random()), self.rng.uniform(0.5, 1.5)
        if self.chance(0.5, "even steps"):
            return np.linspace(top / count, top, count)
        return np.geomspace(top * 10 ** self.rng.uniform(-5, -2), top, count)

    def _draw_measure(self) -> None:
        """Set the options, and what they mean: `counted` samples, and weights `left`, `right`."""
        rng, omega, (_, p, m) = self.rng, self.omega, self.values.shape
        self.counted = np.ones(len(omega), bool)
        self.left, self.right = (np.ones((len(omega), 1, 1)) * np.eye(size) for size in (p, m))
        if self.chance(0.25):
            low, high = np.quantile(omega, [rng.uniform(0, 0.3), rng.uniform(0.6, 1)])
            self.options["band"] = (low, high)
            self.counted = (omega >= low) & (omega <= high)
        if self.chance(0.25):
            pole = np.exp(-self.rate * self.dt) if self.dt else -self.rate
            weight = control.ss(pole, bool(self.dt) - pole, 1, 0.01, self.dt)
            self.left = self.left * response(weight, omega)
            as_samples = control.frd(response(weight, omega)[:, 0, 0], omega)
            self.options["output_weight"] = as_samples if rng.random() < 0.5 else weight
        if self.chance(0.15):
            self.options["input_weight"] = scales = 10 ** rng.uniform(-1, 1, m)
            self.right = self.right * scales
        elif self.chance(0.2) and p <= m:
            self.options["relative"] = eps = 0.03 * norms(self.values).max()
            G = self.values
            squares, U = np.linalg.eigh(G @ G.conj().swapaxes(1, 2) + eps**2 * np.eye(p))
            self.left = self.left @ (U / np.sqrt(squares)[:, None]).conj().swapaxes(1, 2)

    def _draw_options(self) -> None:
        options, structured = self.options, self.function[0] != "h"
        if structured and self.chance(0.3):
            options["norm"] = 2
        self.is_h2 = self.function == "h2_reduce" or "norm" in options
        if self.is_h2 and self.chance(0.3):
            options["per_sample"] = True
        if self.function == "passive_reduce":
            options["form"] = self.kind
        if self.kind != "scattering" and self.chance(0.2):
            options["keep_feedthrough"] = True
        if not self.omega[0] and self.orders > 1 and self.chance(0.4):
            options["match_dc"] = True
        if self.chance(0.15):
            options["fastest"] = 3 * self.rate
        if not structured and "match_dc" not in options and self.chance(0.1):
            options["tol"], self.orders = 0.4 * self.error(0 * self.values), None

    def __str__(self) -> str:
        shown = {
            k: type(v).__name__ if isinstance(v, control.LTI) else v
            for k, v in self.options.items()
        }
        words = ", ".join([f"{self.values.shape} samples of {self.kind}", *self.words])
        return f"sampled seed {self.seed}: {self.function}({words}; {self.orders}, {shown})"

    def reduce(self) -> tuple[Any, Any]:
        shuffled = self.rng.permutation(len(self.omega))
        values = np.moveaxis(self.values[shuffled], 0, 2)
        self.data = control.frd(values, self.omega[shuffled], dt=self.dt)
        return getattr(mr, self.function)(self.data, self.orders, full_output=True, **self.options)

    def error(self, values: np.ndarray) -> float:
        errors, omega = (
            (self.left @ (values - self.values) @ self.right)[self.counted],
            self.omega[self.counted],
        )
        if not self.is_h2:
            return float(norms(errors).max())
        squares = norms(errors, "fro") ** 2
        if "per_sample" in self.options:
            return float(np.sqrt(squares.mean()))
        return float(
            np.sqrt(np.diff(omega) @ (squares[1:] + squares[:-1]) * (self.dt or 1) / 2 / np.pi)
        )

    def check(self, small: Any, report: Any) -> None:
        poles = np.linalg.eigvals(small.A0 if hasattr(small, "A0") else small.A)
        s = np.log(poles + 1e-300j) / self.dt if self.dt else poles
        _require(bool((s.real < 0).all()), "the model is not stable")
        _require(self.orders in (None, small.nstates), "the order is wrong")
        _require(report.original is self.data and report.verify(), "the report is of other data")
        self._check_figures(small, report)
        top = np.pi / self.dt if self.dt else 1e4 * self.omega[-1]
        near = np.abs(s.imag)[:, None] + np.outer(s.real, np.linspace(-3, 3, 25))
        dense = np.append(np.geomspace(1e-7 * self.omega[-1], top, 1500), near).clip(0, top)
        self._check_options(small, s)
        self._check_structure(small, dense)
        self._check_peaks(small, report, dense)
        self._check_rivals(small)

    def _check_figures(self, small: Any, report: Any) -> None:
        true, noise = (
            self.error(response(small, self.omega)),
            _ROUNDING * self.error(0 * self.values),
        )
        _require(abs(report.error - true) <= _AGREEMENT * true + noise, f"the error is {true:.6g}")
        _require(
            true <= report.bound + 1e-5 * noise, f"the bound is below the true error {true:.6g}"
        )
        _require(report.bound <= self.options.get("tol", np.inf), "tol is not met")
        _require((report.lower_bound or 0) <= true, "the model beats the floor")
        _require(f"{self.counted.sum()} samples" in report.covers, "covers omits the samples")
        if "match_dc" not in self.options:
            _require(true <= 1.01 * self.error(0 * self.values), "the model is worse than none")
        is_free = self.options.keys().isdisjoint({"fastest", "keep_feedthrough", "match_dc", "tol"})
        if is_free and small.nstates >= self.plant.nstates and self.function[0] == "h":
            limit = 1.1 * self.error(self.truth(self.omega)) + 1e5 * noise
            _require(true <= limit, f"the error {true:.4g} is above the plant's own, {limit:.4g}")
        if "noisy" not in self.words:
            _require("reached the noise" not in " ".join(report.notes), "there is no noise")

    def _check_rivals(self, small: Any) -> None:
        """No constant and no textbook fit does better, where the options admit them."""
        if self.options.keys() & {"keep_feedthrough", "match_dc", "dead_time"}:
            return
        if self.is_h2 and not small.D.any():  # the samples roll off, so D had to be 0
            return
        omega, values = self.omega[self.counted], self.values[self.counted]
        mean = values.real.mean(axis=0)
        if self.function == "positive_reduce":
            mean = mean.clip(0)
        elif self.function == "ifni_reduce":
            mean = (mean + mean.T) / 2
        elif self.function == "passive_reduce" and self.kind == "scattering":
            mean = mean / max(np.linalg.norm(mean, 2), 1)
        elif self.function == "passive_reduce":
            mean = mean - min(np.linalg.eigvalsh(mean + mean.T)[0] / 2, 0) * np.eye(len(mean))
        rivals = [("a constant", mean + 0 * self.values)]
        has_ports = self.kind in ("impedance", "scattering")
        if has_ports and small.nstates and not (self.dt or "fastest" in self.options):
            for fit in textbook_fits(omega, values, small.nstates, self.kind == "scattering"):
                if fit.peak <= 1.5 * norms(values).max():
                    fitted = self.values.copy()
                    fitted[self.counted] = fit.values
                    rivals.append(("the textbook's fit", fitted))
        own = self.error(response(small, self.omega))
        name, least = min(((n, self.error(v)) for n, v in rivals), key=lambda pair: pair[1])
        limit = _RIVALS * least + 1e3 * _ROUNDING * self.error(0 * self.values)
        _require(own <= limit, f"{name} has the error {least:.4g}, and the model {own:.4g}")

    def _check_options(self, small: Any, poles: np.ndarray) -> None:
        options, size = self.options, norms(self.values).max()
        if options.keys() & {"keep_feedthrough", "dead_time"}:
            direct = np.abs([small.D, *getattr(small, "Dd", ())]).max()
            _require(direct <= _ROUNDING * size * bool(self.dt), "the model has a feedthrough")
        if "match_dc" in options:
            gap = response(small, np.zeros(1)) - self.values[:1].real
            _require(norms(gap)[0] <= _ROUNDING * size, "the DC gain is off")
        _require(bool((abs(poles) <= options.get("fastest", np.inf)).all()), "a pole is too fast")

    def _check_structure(self, small: Any, omega: np.ndarray) -> None:
        if self.function == "positive_reduce":
            A = small.A - (not self.dt) * np.diag(np.diag(small.A))
            signs = (M.min(initial=0) >= 0 for M in (A, small.B, small.C, small.D))
            _require(all(signs), "the model is not positive")
        if self.function not in ("passive_reduce", "ifni_reduce"):
            return
        if self.function == "ifni_reduce":
            omega = omega.clip(*self.options.get("band", (0, np.inf)))
        G = response(small, omega) * (1j if self.function == "ifni_reduce" else 1)
        least = np.linalg.eigvalsh(G + G.conj().swapaxes(1, 2))
        least = 1 - norms(G) if self.kind == "scattering" else least
        _require(least.min() >= -10 * _ROUNDING * norms(G).max(), "the structure is lost")

    def _check_peaks(self, small: Any, report: Any, omega: np.ndarray) -> None:
        if any("has a peak" in note for note in report.notes):
            return
        peak = max(norms(self.values).max(), norms(self.truth(omega)).max())
        gain = norms(response(small, omega)).max()
        _require(gain <= _TAME * peak, f"a peak of {gain / peak:.3g} times the plant's has no note")
        counted = self.omega[self.counted]
        if len(counted) < 100 or "a gap" in self.words or self.options.keys() & _WEIGHTS:
            return
        inside = omega[(omega > counted[1]) & (omega < counted[-1])]
        at_samples = norms(response(small, counted) - self.values[self.counted]).max()
        between = norms(response(small, inside) - self.truth(inside)).max(initial=0.0)
        _require(
            between <= _BETWEEN * at_samples + 1e3 * _ROUNDING * peak,
            f"the error between the samples is {between / at_samples:.3g} times that at them",
        )


_WEIGHTS = {"output_weight", "input_weight", "relative"}
case = SampledFit


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise Failure(fault)
