"""Each claim of a report, held against the judge."""

from __future__ import annotations

import re
from typing import Any

import control
import numpy as np
from judge import (
    Member,
    adjoint,
    frequencies,
    gains,
    gauss_rule,
    members,
    peak,
    relative,
    ripple_rule,
    shortfall,
    through_notches,
)
from stress_cases import Case

import controlmr as mr
from controlmr.report.internals import internals


class Failure(Exception):
    """A result that breaks a promise."""


def check(case: Case, small: Any, report: Any) -> None:
    """Raise `Failure` at the first claim that does not hold."""
    sweep = Sweep(case, report)
    if case.reducer == "coprime_balred":
        truth, noise = _factor_error(case, report), 1e-12
    else:
        _structure(case, Member(small), report)
        truth, noise = sweep.worst(Member(small))
    bound = np.inf if report.bound is None else report.bound * (1 + 1e-7) + noise
    if truth > bound:
        raise Failure(f"bound {report.bound:.9g} is below the true error {truth:.9g}")
    if report.error > bound:
        raise Failure(f"error {report.error:.9g} is above the bound {report.bound:.9g}")
    if report.error < 0.98 * truth - 1e5 * noise:
        raise Failure(f"error {report.error:.6g} misses the true error {truth:.6g}")
    rational = len(sweep.plants) == 1 and not sweep.plants[0].terms and not Member(small).terms
    if (
        rational
        and case.family != "marginal"
        and np.inf > report.error > 1.05 * truth + 1e5 * noise
    ):
        raise Failure(f"error {report.error:.6g} is not attained: the sweep finds {truth:.6g}")
    if report.bound is not None and report.bound > case.options.get("tol", np.inf):
        raise Failure(f"bound {report.bound:.6g} is above tol")
    if report.bound is not None and "every delay" in report.covers and report.factors is None:
        _other_delays(sweep, Member(small), bound)
    if case.controller is None and report.factors is None:
        _peak(sweep, Member(small), report, noise)
    report = _floor(sweep, report)
    try:
        if report.structure != "unstable":  # which balancing in a band may give, with a warning
            report.verify()
    except ValueError as error:
        raise Failure(f"verify: {error}") from None


class Sweep:
    """The error of any model against the members of one case, by the case's measure."""

    def __init__(self, case: Case, report: Any) -> None:
        self.case, self.plants = case, members(case.sys, case.seed)
        gap = re.search(r"except within (\S+) rad/s", report.covers)
        self.gap = float(gap[1]) if gap else 0.0
        self.eps = case.options.get("relative") or None
        if self.eps is True:  # the reducer chooses it
            self.eps = internals(report).measure.divisor.eps
        self.weights = [_weight(case.options.get(f"{side}_weight")) for side in ("output", "input")]

    def worst(self, model: Member, plants: list[Member] | None = None) -> tuple[float, float]:
        """The worst error, and the noise of the judge's own arithmetic."""
        found = [self._error(plant, model) for plant in plants or self.plants]
        return max(error for error, _ in found), max(noise for _, noise in found)

    def _error(self, plant: Member, model: Member) -> tuple[float, float]:
        case = self.case
        shaping = [plant, model, *(W for W in self.weights if isinstance(W, Member))]
        if case.controller is not None:
            full = Member(case.controller)
            shaping += [_loop(case, plant, K) for K in (model, full)]
        omega = frequencies(shaping, case.options.get("band"))
        if case.family == "marginal":
            omega = omega[omega > self.gap]
        if self.eps is not None:
            omega = through_notches(self.plants[0], omega)
        if case.is_h2:
            if len(plant.delays) and not plant.dt:
                omega, rule = ripple_rule(omega, plant.delays.max())
            else:
                omega, rule = gauss_rule(omega, plant.dt)
        G, small = plant(omega), model(omega)
        if case.controller is None:
            errors, size = G - small, G
        elif "nmeas" in case.options:
            errors = size = _lower_fraction(G, small)
        else:
            size = _complementary(G, full(omega))
            errors = size - _complementary(G, small)
        errors, size = self.weighted(errors, omega), self.weighted(size, omega)
        share = 1e-9 if case.family in ("transfer", "hidden", "marginal") else 1e-12
        if case.kept or self.eps is not None or case.controller is not None:
            share = max(share, 1e-10)
        if not case.is_h2:
            return peak(errors), share * peak(size)
        noise = share * peak(size) * np.sqrt(np.median(omega) * (plant.dt or 1))
        return float(np.sqrt(rule @ np.linalg.norm(errors, axis=(1, 2)) ** 2)), noise

    def weighted(self, values: np.ndarray, omega: np.ndarray) -> np.ndarray:
        if self.eps is not None:
            return relative(values, self.plants[0](omega), self.eps)
        left, right = (W(omega) if isinstance(W, Member) else W for W in self.weights)
        values = left * values if left.shape[-1] == 1 else left @ values
        return values * right if right.shape[-1] == 1 else values @ right


def _weight(weight: Any) -> Any:
    if isinstance(weight, control.LTI):
        return Member(weight)
    return np.ones((1, 1)) if weight is None else np.diag(weight)


def _complementary(G: np.ndarray, K: np.ndarray) -> np.ndarray:
    return np.linalg.solve(np.eye(G.shape[1]) + G @ K, G @ K)


def _lower_fraction(P: np.ndarray, K: np.ndarray) -> np.ndarray:
    return P[:, :-1, :-1] + P[:, :-1, -1:] * (K / (1 - P[:, -1:, -1:] * K)) @ P[:, -1:, :-1]


def _loop(case: Case, plant: Member, controller: Member) -> Member:
    if "nmeas" not in case.options:
        controller = controller.at_delays(controller.delays)
        controller.K = (
            controller.K * np.where(np.arange(len(controller.K)) < controller.n, 1, -1)[:, None]
        )
    return plant.closed(controller)


def _structure(case: Case, model: Member, report: Any) -> None:
    options, time = case.options, case.maker.time
    poles, original = (
        model.poles(),
        Member(case.sys if case.controller is None else case.controller),
    )
    if case.controller is not None:
        for plant in members(case.sys, case.seed):
            if (_loop(case, plant, model).poles().real >= 0).any():
                raise Failure("the loop is unstable")
    elif report.structure != "unstable":
        edge = (1e-9 if case.family == "marginal" else 0) * time
        if (poles.real >= edge).sum() != (original.poles().real >= edge).sum():
            raise Failure(f"stability is lost: a pole at {poles[poles.real.argmax()]:.3g}")
    if options.get("keep_feedthrough") and not model.terms and not original.terms:
        nominal = members(case.sys, 0)[0] if case.controller is None else original
        if not np.allclose(model.D, nominal.D, 1e-12, 1e-12 * case.maker.gain):
            raise Failure("the feedthrough is lost")
    if options.get("match_dc") and case.family != "marginal":
        full = members(case.sys, 0)[0]
        size = peak(full(frequencies([full])))
        if peak(full(np.zeros(1)) - model(np.zeros(1))) > 1e-6 * size:
            raise Failure("the DC gain is lost")
    too_fast = abs(poles) > options.get("fastest", np.inf) * (1 + 1e-9)
    if too_fast.sum() > case.kept and not any(
        term[: model.n, : model.n].any() for term in model.terms
    ):
        raise Failure(f"a pole at {abs(poles).max():.6g} is too fast")
    if case.reducer == "positive_reduce" and not model.is_positive():
        raise Failure("positivity is lost")
    if case.reducer in ("ifni_reduce", "passive_reduce"):
        G = model(
            frequencies([model], options.get("band") if case.reducer == "ifni_reduce" else None)
        )
        if case.reducer == "ifni_reduce":
            absorbed = 1j * (G - adjoint(G))
        else:
            absorbed = (
                np.eye(len(model.D)) - adjoint(G) @ G if "form" in options else G + adjoint(G)
            )
        if (violation := shortfall(absorbed, G)) > 1e-9:
            raise Failure(f"the phase or passivity condition is broken by {violation:.3g}")


def _peak(sweep: Sweep, model: Member, report: Any, noise: float) -> None:
    """The error is attained at `peak_omega`, by `worst_member`."""
    case, omega, member = sweep.case, report.peak_omega, report.worst_member
    if (member is None) != (len(sweep.plants) == 1) or (case.is_h2 and omega is not None):
        raise Failure(f"worst_member is {member}, and peak_omega is {omega}")
    if case.is_h2 or not 0 < report.error < np.inf or omega == np.inf or case.family == "marginal":
        return
    if omega is None:
        raise Failure("peak_omega is missing")
    plant, at = sweep.plants[0] if member is None else Member(member), np.array([omega])
    truth = peak(sweep.weighted(plant(at) - model(at), at))
    if abs(truth - report.error) > 0.01 * report.error + 1e5 * noise:
        raise Failure(f"error is {report.error:.6g}, but at peak_omega it is {truth:.6g}")


def _other_delays(sweep: Sweep, model: Member, bound: float) -> None:
    """Each delay takes a value of its own, which the reduced model's follows."""
    rng, first = sweep.case.rng, sweep.plants[0]
    for _ in range(3):
        delays = first.delays * 10 ** rng.uniform(-1, 1, len(first.delays))
        delays = np.ceil(delays) if first.dt else delays
        plants = [plant.at_delays(delays) for plant in sweep.plants[-2:]]
        if (model.at_delays(delays).poles().real >= 0).any():
            raise Failure(f"the model is unstable at the delays {delays}")
        if (truth := sweep.worst(model.at_delays(delays), plants)[0]) > bound:
            raise Failure(f"at the delays {delays} the error {truth:.6g} is above the bound")


def _floor(sweep: Sweep, report: Any) -> Any:
    """No model may beat the floor: not this one, and now and then not a freely fitted rival."""
    case = sweep.case
    plain = not hasattr(case.sys, "delays") and not hasattr(case.sys, "vertices")
    plain &= report.norm == "H-infinity" and report.factors is None and case.controller is None
    if not plain or hasattr(report.reduced, "delays") or not case.chance(0.12):
        rivals = [] if report.factors or case.controller is not None else [report.reduced]
    else:
        shared = ("alpha", "band", "relative", "output_weight", "input_weight")
        options = {name: case.options[name] for name in shared if name in case.options}
        rivals = [report.reduced, mr.hinf_reduce(case.given, report.order, **options)]
        report = report.tighten() if min(case.sys.shape) == 1 else report
    for rival in rivals if report.lower_bound else ():
        truth, noise = sweep.worst(Member(rival))
        if report.lower_bound > 1.02 * truth + 1e3 * noise:
            raise Failure(
                f"a model with error {truth:.6g} beats the floor {report.lower_bound:.6g}"
            )
    return report


def _factor_error(case: Case, report: Any) -> float:
    pairs = [[Member(factor) for factor in pair] for pair in report.factors]
    if any((N.poles().real >= 0).any() for N, _ in pairs):
        raise Failure("a coprime factor is unstable")
    omega = frequencies([N for N, _ in pairs])
    right = case.options["side"] == "right"
    (N, M), reduced = ([factor(omega) for factor in pair] for pair in pairs)
    G = Member(case.sys)(omega)
    if (gains((G @ M if right else M @ G) - N) > 1e-5 * (1 + gains(G))).any():
        raise Failure("the factors are not those of the plant")
    return peak(np.concatenate([N - reduced[0], M - reduced[1]], 1 if right else 2))
