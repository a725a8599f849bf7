"""`verify` works from the two models and the certificate's matrices alone."""

import pickle
import subprocess
import sys
from copy import copy
from dataclasses import replace
from functools import cache

import control
import numpy as np
import pytest
from reference import random_delay_matrices, random_stable, swept_delay_error

import controlmr as mr
from controlmr.lmi.blocks import scalar
from controlmr.lmi.certificate import NoSolution
from controlmr.lmi.solve import solve


def plain(gain):
    return gain * random_stable(4, 2, 1, 0)


def positive(gain):
    return gain * mr.gallery.li_example()


def delayed(gain, shift=0.0, **changes):
    k = random_delay_matrices(3, 1, 1, 0) | {"Cd": None}
    return mr.DelayStateSpace(**k | {"A": k["A"] + shift * np.eye(3), "C": gain * k["C"]} | changes)


def one_delay(gain):
    return delayed(gain, Ad=0.3 * np.eye(3), delay=1.0)


def polytope(gain):
    centre = gain * random_stable(3, 1, 1, 1)
    A, B, C = centre.A, centre.B, centre.C
    return mr.PolytopicStateSpace([control.ss(A - k * np.eye(3), B, C, 0) for k in (0, 0.2)])


def circuit(gain):
    return gain * control.ss(control.tf(1, [1, 1]) + control.tf(1, [1, 4]) + control.tf(2, [1, 9]))


CASES = {
    "plain": (mr.hinf_reduce, plain, {"method": "lmi"}),
    "plain, H2": (mr.h2_reduce, plain, {"method": "lmi"}),
    "delay": (mr.hinf_reduce, delayed, {"method": "lmi"}),
    "delay, paper": (mr.hinf_reduce, one_delay, {"method": "paper", "tol": 5.0}),
    "delay_rate": (mr.hinf_reduce, lambda gain: delayed(gain, delay_rate=0.2), {}),
    "polytope": (mr.hinf_reduce, polytope, {"method": "lmi"}),
    "polytope, H2": (mr.h2_reduce, polytope, {"method": "lmi"}),
    "positive": (mr.positive_reduce, positive, {"method": "paper", "tol": 1.0}),
    "ifni": (mr.ifni_reduce, circuit, {"method": "paper", "tol": 0.3, "band": (0, 5)}),
    "balred": (mr.balred, delayed, {}),
    "coprime": (mr.coprime_balred, lambda gain: delayed(gain, shift=2.0), {"side": "left"}),
}


@cache
def reported(case):
    reducer, plant, options = CASES[case]
    return reducer(plant(1.0), 1, full_output=True, **options)[1]


@pytest.fixture(params=CASES)
def case(request):
    return request.param


def test_verify_needs_no_solver(case, monkeypatch):
    report = reported(case)
    monkeypatch.setattr("cvxpy.Problem.solve", None)
    assert report.verify() and pickle.loads(pickle.dumps(report.certificate)).verify()


def labelled(proof, level):
    """The same matrices, with another level claimed for them."""
    other = copy(proof)
    other.level = float(level)
    return other


def test_lower_label_fails(case):
    report = reported(case)
    level = (report.error + report.bound) / 2 * (1 - 1e-6)
    lower = labelled(report.certificate, level)
    for claim in (lower, replace(report, bound=level, certificate=lower)):
        with pytest.raises(ValueError, match="its matrices prove"):
            claim.verify()


def test_changed_matrices_fail(case):
    report = reported(case)
    proof = report.certificate
    lower = labelled(proof.changed(units=proof["units"] * [1, 1e-3]), proof.level * 1e-3)
    with pytest.raises(ValueError, match="certificate"):
        replace(report, certificate=lower).verify()


def test_certificate_of_another_original_fails(case):
    """The certificate is sound by itself, and no figure is wrong but for what it rests on."""
    report = reported(case)
    with pytest.raises(ValueError, match="certificate|not the truncation"):
        replace(report, original=CASES[case][1](30.0)).verify()


def test_changed_model_fails(case):
    report = reported(case)
    with pytest.raises(ValueError, match="certificate|not the truncation"):
        replace(report, reduced=30 * report.reduced).verify()


def test_faster_delay_is_not_covered():
    report = reported("delay_rate")
    with pytest.raises(ValueError, match="certificate"):
        replace(report, original=delayed(1.0, delay_rate=0.6)).verify()


def test_plain_factors_of_another_original_fail():
    report = mr.coprime_balred(plain(1.0), 2, full_output=True)[1]
    with pytest.raises(ValueError, match="not the truncation"):
        replace(report, original=plain(1.001)).verify()


@pytest.mark.parametrize("case", ["plain", "delay", "polytope", "balred"])
def test_false_level_raises_and_is_not_clamped(case, monkeypatch):
    monkeypatch.setattr("controlmr.lmi.frame._SCALING_ALLOWANCE", 1e-3)
    monkeypatch.setattr("controlmr.numerics.balancing.gramians.Balanced.tail", lambda *_: 0.0)
    with pytest.raises(ArithmeticError, match="below the measured error"):
        reported.__wrapped__(case)


@pytest.mark.parametrize(
    ("case", "step"),
    [("delay", "delay.lmi.synthesise"), ("polytope", "polytopic.lmi.Synthesis.solve")],
)
def test_fall_back_on_truncation_is_said(case, step, monkeypatch):
    def fail(*_, **__):
        raise NoSolution("stalled")

    monkeypatch.setattr(f"controlmr.methods.{step}", fail)
    report = reported.__wrapped__(case)
    assert not report.converged and "truncation" in " ".join(report.notes) and report.verify()


def test_failed_step_is_not_convergence(monkeypatch):
    from controlmr.methods.positive.li import primal_step

    def primal_only(*arguments, dual, **keywords):
        if dual:
            raise NoSolution("stalled")
        return primal_step(*arguments, dual=dual, **keywords)

    monkeypatch.setattr("controlmr.methods.positive.lmi.primal_step", primal_only)
    report = mr.positive_reduce(positive(1.0), 2, "lmi", full_output=True)[1]
    assert not report.converged and "solver failed" in " ".join(report.notes)


@pytest.mark.parametrize("keep_delay", [False, True])
def test_equal_delays_are_told_apart(keep_delay):
    k = {"A": np.diag([-1, -5]), "B": [1, 1], "C": [1, 0.1]}
    k["Ad"] = [np.diag([0.45, 0]), np.diag([-0.45, 0])]
    plant = mr.DelayStateSpace(**k, delay=[1, 1], delay_rate=0.1)
    small, report = mr.hinf_reduce(plant, 1, "lmi", keep_delay=keep_delay, full_output=True)
    if keep_delay:
        matrices = small.A0, small.B, small.C0, small.D
        small = mr.DelayStateSpace(*matrices, Ad=small.Ad, Cd=small.Cd, delay=[1, 20])
    assert swept_delay_error(mr.DelayStateSpace(**k, delay=[1, 20]), small) <= report.bound
    assert ("changes with the plant's" in report.covers) == keep_delay


def test_varying_input_delay_is_bounded():
    """A delay of rate r can raise a signal's energy by 1 / (1 - r)."""
    plant = mr.DelayStateSpace(-1, 0, 1, Bd=1, delay=2.0, delay_rate=0.36)
    assert mr.norm(plant, "inf", full_output=True)[1].bound == pytest.approx(1 / 0.8, rel=1e-4)


@pytest.mark.parametrize(
    "reduce",
    [
        lambda plant: mr.hinf_reduce(plant, 1, "lmi"),
        lambda plant: mr.hinf_reduce(plant, 1, "paper"),
        lambda plant: mr.coprime_factors(plant, "left"),
        lambda plant: mr.coprime_balred(plant, 1),
        lambda plant: mr.balred(plant, 1),
    ],
)
def test_delayed_inputs_are_refused(reduce):
    plant = delayed(1.0, Ad=0.3 * np.eye(3), Bd=np.ones((3, 1)), delay=1.0)
    with pytest.raises(ValueError, match="Bd or Dd"):
        reduce(plant)


def test_solve_refuses_what_would_exhaust_memory():
    with pytest.raises(NoSolution, match="200 rows"):
        solve({"t": scalar()}, lambda v: [np.ones((200, 200)) - v.t * np.eye(200)], lambda v: v.t)


def test_many_inputs_and_one_output_are_served():
    assert mr.hinf_reduce(random_stable(2, 1, 120, 0), 0, "lmi", full_output=True)[1].verify()


WIDE = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
import control, numpy as np, pytest, controlmr as mr

rng = np.random.default_rng(0)
B, D = rng.random((4, 120)), rng.random((120, 120))
plant, other = (control.ss(-k * np.diag([1.0, 2, 3, 4]), B, B.T, D + D.T) for k in (1, 1.1))
polytope = mr.PolytopicStateSpace([plant, other])
assert mr.norm(polytope, "inf") == pytest.approx(np.linalg.norm(plant.dcgain(), 2))
for reducer, system in [
    (mr.hinf_reduce, plant), (mr.hinf_reduce, polytope), (mr.h2_reduce, plant),
    (mr.positive_reduce, plant), (mr.ifni_reduce, plant),
]:
    for method in ("lmi", "paper"):
        with pytest.raises(ValueError, match="too large.*120 inputs"):
            reducer(system, 2, method)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_many_inputs_and_outputs_under_a_cap_on_memory():
    result = subprocess.run([sys.executable, "-c", WIDE], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
