"""Keeping, fitting and dropping dead time, against sweeps of closed forms."""

from dataclasses import replace

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import mixing, random_stable, swept_delay_error, transformed

import controlmr as mr

s = control.tf("s")
HALF_RULE = control.ss(  # Skogestad (2003)
    (1 - 0.3 * s) * (0.08 * s + 1)
    / ((2 * s + 1) * (s + 1) * (0.4 * s + 1) * (0.2 * s + 1) * (0.05 * s + 1) ** 3)
)  # fmt: skip
OMEGA = np.append(np.linspace(1e-4, 12, 2500), np.geomspace(12, 1e4, 500))
SQUARE = random_stable(5, 2, 2, 1)


def response(sys, omega):
    """From the matrices, with every delayed term."""
    jw = 1j * omega[:, None, None]
    lags = [np.exp(-jw * d * (sys.dt or 1)) for d in getattr(sys, "delays", ())]
    names = ("A0", "B", "C0", "D") if lags else "ABCD"
    A, B, C, D = (
        getattr(sys, name) + sum(lag * getattr(sys, f"{name[0]}d")[i] for i, lag in enumerate(lags))
        for name in names
    )
    point = np.exp(jw * sys.dt) if sys.dt else jw
    return C @ np.linalg.solve(point * np.eye(sys.nstates) - A, B + 0 * jw) + D


def assert_honest(plant, small, report, weigh=lambda error, omega: error, omega=OMEGA):
    omega = np.linspace(1e-4, np.pi, 3000) / plant.dt if plant.dt else omega
    errors = weigh(response(plant, omega) - response(small, omega), omega)
    truth = np.linalg.norm(errors, 2, axis=(1, 2)).max()
    assert truth <= report.bound <= 1.01 * truth and report.error == pytest.approx(truth, rel=5e-3)
    assert report.verify()


@pytest.mark.parametrize("reducer", [mr.hinf_reduce, mr.balred, mr.h2_reduce])
def test_kept_dead_time_costs_nothing(reducer):
    plant = mr.delayed(SQUARE, input_delay=[1, 2.5], output_delay=[0, 0.7])
    small, report = reducer(plant, 2, full_output=True)
    core, plain = reducer(SQUARE, 2, full_output=True)
    turns = np.exp(-1j * OMEGA[:, None, None] * np.add.outer([0, 0.7], [1, 2.5]))
    np.testing.assert_allclose(response(small, OMEGA), turns * response(core, OMEGA), atol=1e-6)
    assert (report.error, report.lower_bound) == pytest.approx((plain.error, plain.lower_bound))
    np.testing.assert_allclose(mr.hsvd(plant), plain.hsv)
    assert "same dead times" in report.floor_class and report.verify()
    with pytest.raises(ValueError, match="dead times"):
        replace(report, reduced=core).verify()


def test_output_is_zero_until_the_dead_time_ends():
    plant = control.ss(1 / (s + 3)) * mr.delayed(HALF_RULE, 2)  # the dead time is inside
    small, report = mr.hinf_reduce(plant, 2, full_output=True)
    t = np.linspace(0, 4, 81)
    y = mr.step_response(small, t).outputs
    assert not y[t < 1.99].any()
    assert y[-1] == pytest.approx(mr.step_response(plant, t).outputs[-1], abs=2 * report.error)
    tight = report.tighten()
    assert report.lower_bound <= tight.lower_bound <= report.error and tight.verify()


def test_integrator_and_positivity_are_kept_with_the_dead_time():
    plant = mr.delayed(control.ss(1 / s) * HALF_RULE, 3)
    assert_honest(plant, *mr.balred(plant, 3, full_output=True))
    tanks = mr.delayed(mr.gallery.heat_chain(8), 1.5)
    small, report = mr.positive_reduce(tanks, 1, full_output=True)
    assert mr.is_positive(small) and small.delays == (1.5,) and report.verify()


def test_relative_error_turns_with_the_dead_times():
    plant = mr.delayed(SQUARE, output_delay=[0, 2])

    def relative(error, omega):
        G = response(plant, omega)
        gram = G @ G.conj().swapaxes(1, 2) + 0.25 * np.eye(2)
        return np.linalg.solve(np.linalg.cholesky(gram), error)

    assert_honest(plant, *mr.hinf_reduce(plant, 2, relative=0.5, full_output=True), relative)


def test_weight_that_mixes_two_dead_times():
    strict = control.ss(SQUARE.A, SQUARE.B, SQUARE.C, 0)
    plant, W = mr.delayed(strict, output_delay=[0, 2]), np.array([[1, 0.8], [0, 0.3]])
    small, report = mr.hinf_reduce(plant, 2, output_weight=W, full_output=True)
    assert_honest(plant, small, report, lambda error, omega: W @ error)
    assert small.delays == (2.0,) and report.lower_bound is None


def test_state_delay_and_uncertainty_inside_dead_time():
    A, Ad = -np.diag([1.0, 4, 9]), np.diag([-0.5, 0, 0])
    inner = mr.UncertainStateSpace(
        A, [1, 1, 1], [1, 1, 1], Ad=Ad, delay=1, M1=[0, 1, 0], N1=[0, 1, 0]
    )
    plant = mr.delayed(inner, 2.5)
    small, report = mr.hinf_reduce(plant, 1, full_output=True)
    errors = [abs(response(plant.at(f), OMEGA) - response(small, OMEGA)).max() for f in (-1, 0, 1)]
    assert max(errors) <= report.bound <= 1.03 * max(errors) and report.verify()
    assert not (small.B.any() or small.D.any()) and "dead time 2.5" in report.structure


def test_wood_berry_column():
    column = control.tf(
        [[[12.8], [-18.9]], [[6.6], [-19.4]]], [[[16.7, 1], [21, 1]], [[10.9, 1], [14.4, 1]]]
    )
    plant = mr.delayed(column, io_delay=[[1, 3], [7, 3]])
    small, report = mr.hinf_reduce(plant, 2, full_output=True)
    assert_honest(plant, small, report, omega=np.geomspace(1e-4, 30, 3000))
    assert report.error < 0.03 * 30.4 and not small.B.any()  # the column's peak gain is 30.4


@pytest.mark.parametrize("dt", [0, 0.1])
def test_rational_model_beats_pade_and_truncation(dt):
    lag = control.ss(1 / (s + 1))
    plant = mr.delayed(lag.sample(dt), 20) if dt else mr.delayed(lag, 2)
    small, report = mr.hinf_reduce(plant, 3, keep_delay=False, full_output=True)
    assert type(small) is control.StateSpace and small.nstates == 3
    assert_honest(plant, small, report)
    usual = mr.balred(plant.pade(10), 3)
    assert report.error < abs(response(plant, OMEGA) - response(usual, OMEGA)).max()
    assert report.error < 1.005 * mr.hinf_reduce(plant.pade(10), 3, full_output=True)[1].error


@pytest.mark.parametrize(
    ("plant", "order", "error", "dead_time"),
    [
        (HALF_RULE, 1, 0.07487, 1.32),
        (HALF_RULE, 2, 0.01128, 0.796),
        (control.ss(1 / (s + 1) ** 10), 1, 0.1553, 6.11),
        (mr.delayed(HALF_RULE, output_delay=40), 1, 0.07487, 41.32),
    ],
)
def test_fitted_dead_time(plant, order, error, dead_time):
    small, report = mr.hinf_reduce(plant, order, dead_time=True, full_output=True)
    assert_honest(plant, small, report)
    assert report.error <= 1.005 * error and small.delays == pytest.approx((dead_time,), abs=0.01)
    assert not np.any([small.D, *small.Dd]) and "lead" not in report.structure


def test_report_prints_the_parameters_of_the_model():
    plant = mr.delayed(3 / (7 * s + 1), 1.25)
    report = mr.hinf_reduce(plant, 1, dead_time=True, full_output=True)[1]
    assert "gain 3, time constant 7, dead time 1.25" in str(report) and report.error < 1e-12


def test_integrating_process():
    plant = control.ss(0.5 / s / (s + 1) ** 3)
    small, report = mr.hinf_reduce(plant, 1, dead_time=True, match_dc=True, full_output=True)
    # A ramp through three lags ends up late by their sum.
    assert "integrating gain 0.5, dead time 3" in report.structure
    assert_honest(plant, small, report)


def test_options_with_a_fitted_dead_time():
    weight = 1 / (5 * s + 1)
    small, report = mr.hinf_reduce(
        HALF_RULE, 1, dead_time=True, match_dc=True, output_weight=weight, band=(0, 2),
        fastest=0.3, full_output=True,
    )  # fmt: skip
    band = np.linspace(0, 2, 2000)
    assert_honest(HALF_RULE, small, report, lambda e, w: e / (5j * w[:, None, None] + 1), band)
    assert small.dcgain() == pytest.approx(1, abs=1e-10) and abs(small.A0[0, 0]) <= 0.3
    assert mr.hinf_reduce(HALF_RULE, tol=0.02, dead_time=True).nstates == 2


def test_whole_samples_in_discrete_time():
    plant = HALF_RULE.sample(0.25)
    small, report = mr.hinf_reduce(plant, 1, dead_time=True, full_output=True)
    assert small.delays == (5,) and report.error < 0.09
    assert_honest(plant, small, report)


def test_a_dead_time_for_each_input():
    chain = mr.gallery.heat_chain(12)
    plant = control.ss(chain.A, np.eye(12)[:, [0, 6]] * abs(chain.A).max(), np.eye(12)[[11]], 0)
    small, report = mr.hinf_reduce(plant, 1, dead_time=True, full_output=True)
    assert_honest(plant, small, report, omega=np.geomspace(1e-5, 1e4, 3000))
    near, far = small.Bd
    assert near[0, 1] and far[0, 0] and not (near[0, 0] or far[0, 1])
    assert report.error < 0.8 * mr.hinf_reduce(plant, 1, full_output=True)[1].error


def test_dead_time_for_an_uncertain_plant():
    A = np.eye(4, k=-1) - np.eye(4)
    plant = mr.UncertainStateSpace(
        A, [1, 0, 0, 0], [0, 0, 0, 1], M1=[0.1, 0, 0, 0], N1=[1, 0, 0, 0]
    )
    small, report = mr.hinf_reduce(plant, 1, dead_time=True, full_output=True)
    errors = [abs(response(plant.at(f), OMEGA) - response(small, OMEGA)).max() for f in (-1, 0, 1)]
    assert max(errors) <= report.bound <= 1.03 * max(errors) < 0.2 and report.verify()


@settings(max_examples=2)
@given(st.integers(0, 999), st.sampled_from([1e-6, 1e5]))
def test_fit_ignores_states_and_units(seed, time):
    lags = control.ss(np.eye(5, k=-1) - np.eye(5), np.eye(5, 1), np.eye(5)[-1:], 0)
    states = np.geomspace(1e-5, 1e5, 5)[:, None] * mixing(5, seed)
    (one, clean), (other, scaled) = (
        mr.hinf_reduce(plant, 1, dead_time=True, full_output=True)
        for plant in (lags, transformed(lags, states, time, 1e-7))
    )
    assert scaled.error == pytest.approx(1e-7 * clean.error, rel=2e-3)
    assert other.delays[0] * time == pytest.approx(one.delays[0], rel=5e-3)


def test_long_discrete_delay_needs_no_states():
    A, Ad = np.diag([0.9, 0.5, 0.2]), np.diag([0.05, 0, 0])
    plant = mr.DelayStateSpace(A, [1, 1, 1], [1, 1, 1], Ad=Ad, delay=50_000, dt=1)
    small, report = mr.hinf_reduce(plant, 1, time_limit=1, full_output=True)
    omega = np.append(np.linspace(0, 1e-3, 2000), np.linspace(0, np.pi, 2000))
    assert abs(response(plant, omega) - response(small, omega)).max() <= report.bound
    assert report.error < 2 + 1.25  # what dropping the two fast states costs


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (1 / (s - 1) / (s + 1), {}, "poles to keep"),
        (1 / s**2 / (s + 1), {}, "double integrators"),
        (HALF_RULE, {"method": "lmi"}, 'method="auto"'),
        (mr.PolytopicStateSpace([HALF_RULE]), {"time_varying": True}, "cannot fit a dead time"),
        (HALF_RULE, {"dead_time": 1.5}, "True or False"),
    ],
)
def test_refusals(plant, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mr.hinf_reduce(plant, 2, **{"dead_time": True} | options)


def test_a_fitted_dead_time_with_nothing_to_vary():
    plant = control.tf(1, [1, 2, 1])
    report = mr.hinf_reduce(plant, 0, dead_time=True, keep_feedthrough=True, full_output=True)[1]
    assert report.error == pytest.approx(1)


@pytest.mark.parametrize("fitted", [False, True])
def test_a_start_may_have_a_dead_time(fitted):
    plant = mr.delayed(control.tf(1, [2, 3, 1]), 0.5)
    start = mr.delayed(control.tf(1, [3, 1]), 1.0 if fitted else 0.5)
    small = mr.hinf_reduce(plant, 1, init=start, dead_time=fitted)
    assert swept_delay_error(plant, small) < swept_delay_error(plant, start)


def test_a_start_with_another_dead_time_than_the_one_kept_is_refused():
    plant, start = (mr.delayed(control.tf(1, d), t) for d, t in (([2, 3, 1], 0.5), ([3, 1], 1)))
    with pytest.raises(ValueError, match="init must have the dead times of sys"):
        mr.hinf_reduce(plant, 1, init=start)
