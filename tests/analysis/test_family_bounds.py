"""Bounds for families: real matrix-valued F, and polytopes that are large or wide."""

from dataclasses import replace

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import random_stable, resonant, response, swept_delay_error, swept_error
from scipy.linalg import block_diag

import controlmr as mr
from controlmr.analysis.polytopic.surrogate import surrogate
from controlmr.analysis.uncertain.real_gain import best_real_scaling
from controlmr.analysis.uncertain.small_gain import gain_bound
from controlmr.systems.conversion.convert import realize_family
from controlmr.systems.polytopic import realize_polytope


def rotations(count):
    """The extreme points of the real contractions of size 2."""
    for a in np.linspace(0, 2 * np.pi, count, endpoint=False):
        turn = np.array([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]])
        yield from (turn * (1 - 1e-12), turn * [1, -1] * (1 - 1e-12))


def two_springs(size, **delay):
    K = np.array([[2.0, -1], [-1, 1]])
    A = np.block([[0 * K, np.eye(2)], [-K, -0.05 * K - 0.02 * np.eye(2)]])
    eye = np.eye(4)
    return mr.UncertainStateSpace(
        A, eye[:, [3]], eye[[1]], 0, M1=eye[:, 2:], N1=size * eye[:2], **delay
    )


@pytest.mark.parametrize("delay", [{}, {"Ad": np.diag([0, 0, -0.01, 0]), "delay": 0.5}])
def test_real_f_is_bounded_where_a_complex_one_would_destabilise(delay):
    # The lower mode has a damping term of 0.024 at resonance, which a complex F of 0.05 cancels.
    family = two_springs(0.05, **delay)
    omega = np.linspace(0.5, 0.75, 1500)
    truth = max(swept_delay_error(family.at(F), omega=omega) for F in rotations(36))
    value, details = mr.norm(family, "inf", full_output=True)
    assert value == pytest.approx(truth, rel=3e-3) and truth <= details.bound <= 1.1 * truth
    assert mr.is_stable(family)


def test_the_bound_does_not_lean_on_the_search():
    family = two_springs(0.05)
    truth = max(swept_error(family.at(F), count=100) for F in rotations(12))
    assert truth <= gain_bound(realize_family(family), None, truth / 5) <= 1.15 * truth
    assert not mr.is_stable(two_springs(0.4))  # a spring of 0.382 holds the lower mode


@settings(max_examples=20)
@given(st.integers(0, 999))
def test_second_singular_value_never_passes_a_gain_that_is_reached(seed):
    rng = np.random.default_rng(seed)
    H = 0.4 * (rng.standard_normal((3, 3)) + 1j * rng.standard_normal((3, 3)))
    F = rng.choice([0.5, 1.0]) * list(rotations(50))[seed % 100]
    closed = H[0, 0] + H[0, 1:] @ F @ np.linalg.solve(np.eye(2) - H[1:, 1:] @ F, H[1:, 0])
    H[0] /= abs(closed)
    assert best_real_scaling(H[None], (1, 1))[1][0] >= 1 - 1e-9


@pytest.mark.parametrize("p", [2, "inf"])
def test_vertices_are_the_worst_where_only_b_varies(p):
    base = resonant(np.linspace(1, 40, 45), 0.002, 1, 2, 0)
    scales = ([1, 0.5], [0.7, 1.1], [0.2, 0.3])
    vertices = [control.ss(base.A, base.B * k, base.C, 0) for k in scales]
    truth = max(control.norm(vertex, p, tol=1e-8) for vertex in vertices)
    value, details = mr.norm(mr.PolytopicStateSpace(vertices), p, full_output=True)
    assert value == pytest.approx(truth, rel=1e-5) and details.bound <= 1.0001 * value


def test_b_and_c_together_are_worst_inside():
    family = mr.PolytopicStateSpace([control.ss(-1, b, 4 - b, 0) for b in (1, 3)])
    value, details = mr.norm(family, "inf", full_output=True)
    assert value == pytest.approx(4) and 4 <= details.bound <= 4.05


def test_many_channels_need_no_lmi():
    base = random_stable(4, 120, 120, 0)
    vertices = [control.ss(base.A - k * np.eye(4), base.B, base.C, 0) for k in (0, 0.2)]
    value, details = mr.norm(mr.PolytopicStateSpace(vertices), "inf", full_output=True)
    assert details.certificate is None and value <= details.bound <= 1.02 * value
    peaks = abs(base.poles().imag)
    assert np.linalg.norm(response(vertices[0], peaks), 2, axis=(1, 2)).max() <= details.bound


def sprung_rod(stiffness, dt=0):
    """A resonance that moves with the stiffness, coupled to a rod of 90 states."""
    n = 90
    A = block_diag(40 * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)), [[0, 1], [0, -0.2]])
    A[-1, -2], A[-1, 3], A[0, -2] = -stiffness, 1.0, 2.0
    A = np.eye(n + 2) + dt * A if dt else A
    return control.ss(A, 40 * (dt or 1) * np.eye(n + 2, 1), np.eye(n + 2)[[1, -2]], 0, dt)


@pytest.mark.parametrize(("p", "dt"), [(np.inf, 0), (2, 0), (np.inf, 0.01)])
def test_surrogate_is_as_near_as_it_says(p, dt):
    family = mr.PolytopicStateSpace([sprung_rod(k, dt) for k in (1, 2)])
    small = surrogate(realize_polytope(family).equilibrated(), p, 5.0)
    assert small.polytope.n < 25 and small.error < 0.02
    for w in (0.0, 0.4):
        near = small.polytope.at(np.array([w, 1 - w]))
        gap = family.at([w, 1 - w]) - control.ss(near.A, near.B, near.C, near.D, dt)
        assert (control.norm(gap, 2) if p == 2 else swept_error(gap, count=40)) <= small.error


def test_large_polytope_with_a_moving_resonance_gets_a_tight_bound():
    family = mr.PolytopicStateSpace([sprung_rod(k) for k in (1, 1.3)])
    small, report = mr.hinf_reduce(family, 3, full_output=True)
    omega = np.linspace(0, 2, 100)
    errors = [swept_delay_error(family.at([w, 1 - w]), small, omega) for w in (0, 0.3, 0.6, 1)]
    assert max(errors) <= report.bound <= 1.02 * report.error <= 1.05 * max(errors)
    assert report.floor_class == "fixed model of this order"


def lags(*gains):
    return mr.PolytopicStateSpace([control.ss(-np.diag([k, 5]), [1, 1], [1, 1], 0) for k in gains])


def delayed_lags(gain):
    return mr.DelayStateSpace(-np.diag([2, 5]), [1, 1], [1, 1], Ad=np.full((2, 2), gain), delay=1)


@pytest.mark.parametrize("method", ["auto", "lmi"])
@pytest.mark.parametrize(
    ("plant", "other"), [(lags(1, 1.2), lags(1, 1.5)), (delayed_lags(0.3), delayed_lags(0.6))]
)
def test_verify_reads_the_two_models(plant, other, method):
    report = mr.hinf_reduce(plant, 1, method, full_output=True)[1]
    assert report.verify()
    for change in (
        {"original": other},
        {"reduced": 1.2 * report.reduced},
        {"error": 0.9 * report.error},
        {"error": 0.9 * report.error, "bound": 0.9 * report.bound},
    ):
        with pytest.raises(ValueError):
            replace(report, **change).verify()


def test_only_a_certificate_covers_a_varying_delay():
    plant = delayed_lags(0.3)
    report = mr.hinf_reduce(plant, 1, full_output=True)[1]
    varying = mr.DelayStateSpace(plant.A0, plant.B, plant.C0, Ad=plant.Ad, delay=1, delay_rate=0.5)
    with pytest.raises(ValueError, match="what can be proved"):
        replace(report, original=varying).verify()


def test_equal_delays_stay_two_delays():
    def plant(delay, **rate):
        Ad = [np.diag([0.45, 0]), np.diag([-0.45, 0])]
        return mr.DelayStateSpace(np.diag([-1, -5]), [1, 1], [1, 0.1], Ad=Ad, delay=delay, **rate)

    small, report = mr.hinf_reduce(
        plant([1, 1], delay_rate=0.1), 1, keep_delay=False, full_output=True
    )
    assert 4 < swept_delay_error(plant([1, 20]), small) <= report.bound and report.verify()
    assert "rate up to 0.1" in report.covers and "reduced model's delay" not in report.covers
    assert mr.hinf_reduce(plant([1, 1], delay_rate=0.1), 1, time_limit=0.01).delays == (1, 1)


@pytest.mark.parametrize(("share", "stable"), [(0.6, True), (1.0001, False)])
def test_a_ring_whose_least_stable_member_is_off_centre(share, stable):
    """The ring's gain is k^6 w0^2 w1 w2 w3 w4, which is at most 4 (k / 6)^6."""
    k, ring = share * 6 / 4 ** (1 / 6), np.roll(np.eye(6), 1, axis=0)
    links = [np.isin(np.arange(6), own) for own in ([0, 5], 1, 2, 3, 4)]
    vertices = [(k * ring * own - np.eye(6), np.eye(6, 1), np.eye(1, 6), 0) for own in links]
    assert mr.is_stable(mr.PolytopicStateSpace(vertices)) is stable


def test_a_large_polytope_that_is_far_from_normal():
    """A cascade of 60 equal lags, whose peak is its DC gain."""
    vertices = [
        (np.eye(60, k=-1) - rate * np.eye(60), np.eye(60, 1), np.ones((1, 60)), 0)
        for rate in (1.5, 1.6)
    ]
    value, gain = mr.norm(mr.PolytopicStateSpace(vertices), "inf", full_output=True)
    exact = (1.5 ** -np.arange(1.0, 61)).sum()
    assert value == pytest.approx(exact) and exact <= gain.bound < 1.1 * exact


def test_the_h2_norm_of_a_delayed_lag_with_an_uncertain_rate():
    """x' = -a x + b x(t - 1) + u has a delay Lyapunov equation with a closed form."""
    sys = mr.UncertainStateSpace(-2, 1, 1, Ad=0.5, delay=1, M1=0.5, N1=1)
    a, b = 1.5, 0.5
    w = np.sqrt(a * a - b * b)
    exact = np.sqrt((w - b * np.sinh(w)) / (2 * w * (a - b * np.cosh(w))))
    value, gain = mr.norm(sys, 2, full_output=True)
    assert value == pytest.approx(exact, rel=1e-4) and exact <= gain.bound < 1.05 * exact


def test_a_pentagon_of_two_parameters_is_bounded_in_a_band():
    """The peak of 1 / (s^2 + c s + k) is 1 / (c sqrt(k - c^2 / 4)), and greatest at a corner."""
    angles = np.arange(5) * 2 * np.pi / 5
    k, c = 4 + np.cos(angles), 0.5 + 0.1 * np.sin(angles)
    vertices = [control.tf(1, [1, *own]) for own in zip(c, k, strict=True)]
    value, gain = mr.norm(mr.PolytopicStateSpace(vertices), "inf", band=(0, 5), full_output=True)
    exact = (1 / (c * np.sqrt(k - c * c / 4))).max()
    assert value == pytest.approx(exact, rel=1e-4) and exact <= gain.bound < 1.05 * exact


@pytest.mark.parametrize("delay", [{}, {"Ad": -0.1, "delay": 1}])
def test_h2_norm_is_infinite_if_one_member_has_feedthrough(delay):
    """The member F = -1 has no feedthrough, and by far the most energy in its states."""
    family = mr.UncertainStateSpace(-1, 1, 1, 1e-3, M1=0, M2=1, N1=-0.9, N3=1e-3, **delay)
    assert mr.norm(family.at(-1)) < np.inf
    assert mr.norm(family) == np.inf
