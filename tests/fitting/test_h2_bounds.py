"""Guaranteed H2 errors of delay systems and norm-bounded families, against independent values."""

from dataclasses import replace

import control
import numpy as np
import pytest
from scipy.linalg import polar, solve_continuous_lyapunov, solve_discrete_lyapunov

import controlmr as mr
from controlmr.analysis.uncertain.h2_bound import quadratic_bound
from controlmr.fitting.measure import Measure
from controlmr.numerics.realization import Realization, pack
from controlmr.numerics.statespace.perturbed import Perturbed
from controlmr.numerics.statespace.scaling import Units
from controlmr.systems.conversion.convert import realize

H2, ONE = Measure(p=2), np.ones((1, 1))


def random_system(seed, delays=(), dt=0.0, n=4, p=2, m=2):
    rng = np.random.default_rng(seed)
    J = np.triu(rng.normal(size=(n, n)), 1)
    A = J - J.T - np.diag(rng.uniform(1, 2, n))
    A, size = (0.15 * A, 0.04) if dt else (A, 0.15)
    model = Realization(A, rng.normal(size=(n, m)), rng.normal(size=(p, n)), np.zeros((p, m)), dt)
    shapes = [(n, n), (n, m), (p, n)]
    terms = [Realization(*(size * rng.normal(size=s) for s in shapes), model.D) for _ in delays]
    return model.with_terms(terms, delays)


def swept(model, band=None, weight=lambda omega: 1.0):
    """By the trapezoid rule, with a tail that falls like 1 / omega^2."""
    low, high = band or (0.0, model.top_frequency)
    omega = np.linspace(low, high if high < np.inf else 20, 3000)
    if np.isinf(high):
        omega = np.append(omega, np.linspace(20.1, 400, 4000))
    squares = (np.linalg.norm(model.response(omega), axis=(1, 2)) * weight(omega)) ** 2
    tail = (squares * omega**2)[-1000:].mean() / omega[-1] if np.isinf(high) else 0.0
    return np.sqrt((np.trapezoid(squares, omega) + tail) * (model.dt or 1.0) / np.pi)


def exact(model):
    solve = solve_discrete_lyapunov if model.dt else lambda A, Q: solve_continuous_lyapunov(A, -Q)
    return np.sqrt(np.trace(model.C @ solve(model.A, model.B @ model.B.T) @ model.C.T))


def certified(errors, measure=H2, **options):
    return measure.bounded(measure.worst(errors), errors, True, None, **options)


@pytest.mark.parametrize("delay", [1e-3, 1.0, 30.0])
@pytest.mark.parametrize("b", [-0.5, 0.8])
def test_a_state_delay_against_the_closed_form(delay, b):
    """x' = -x - b x(t - delay) + u, whose delay Lyapunov equation is solved by hand."""
    model = Realization(-ONE, ONE, ONE, 0 * ONE, 0.0, (-b * ONE,), (0 * ONE,), (delay,))
    root = np.sqrt(1 - b * b)
    turn = root * delay / 2
    cosh, sinh = np.cosh(turn), np.sinh(turn)
    truth = np.sqrt((root * cosh + (1 + b) * sinh) / ((1 + b) * cosh + root * sinh) / (2 * root))
    gain = H2.gain(model)
    assert truth <= gain.bound <= 1.001 * truth
    assert gain.covers == f"delay {delay:g}"


@pytest.mark.parametrize("delay", [1e-6, 1.0, 1e3])
def test_a_dead_time_left_out_against_the_closed_form(delay):
    lag = Realization(-ONE, ONE, ONE, 0 * ONE)
    late = replace(lag, B=0 * ONE).with_terms(
        [Realization(0 * ONE, ONE, 0 * ONE, 0 * ONE)], [delay]
    )
    truth = np.sqrt(-np.expm1(-delay))
    assert truth <= H2.gain(late - lag).bound <= 1.001 * truth


@pytest.mark.parametrize(
    ("delays", "dt", "band"),
    [((0.7, 2**0.5), 0.0, None), ((1.0,), 0.0, (0.5, 30.0)), ((60.0,), 0.1, None)],
)
def test_the_error_of_a_truncation_in_any_units(delays, dt, band):
    plant = random_system(0, delays, dt)
    errors = plant - plant.take(slice(3))
    truth = swept(errors, band)
    for units in Units(), Units(1.0 if dt else 1e4, 1e-5):
        measure = Measure(units.band(band and (band,)), 2)
        gain = certified(Perturbed.exact(units.apply(errors)), measure)
        scale = units.gain * np.sqrt(units.frequency)
        assert gain.value * scale == pytest.approx(truth, rel=3e-4)
        assert gain.value <= gain.bound <= 1.001 * gain.value


def test_no_error_at_all_has_a_bound_near_rounding():
    plant = random_system(0, (1.0,))
    assert H2.gain(plant - plant).bound < 1e-10


def uncertain(model, shape, size):
    rng = np.random.default_rng(1)
    rows, columns = pack(model).shape
    M, N = rng.normal(size=(rows, shape[0])), rng.normal(size=(shape[1], columns))
    N[:, model.n : model.n + model.m] = 0  # no feedthrough
    N[:, columns - len(model.Bd) * model.m :] = 0
    return Perturbed(model, size * M / np.linalg.norm(M, 2), N / np.linalg.norm(N, 2))


def members(family, count):
    draws = np.random.default_rng(2).normal(size=(count, *family.shape))
    return [family.at(sign * polar(F)[0]) for F in draws for sign in (1, -1)]


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (3, 2)])
@pytest.mark.parametrize(("delays", "dt"), [((), 0.0), ((), 0.1), ((1.0,), 0.0)])
def test_a_family_is_bounded_closely(shape, delays, dt):
    plant = random_system(3, delays, dt)
    errors = uncertain(plant, shape, 0.2) - plant.take(slice(3))
    gain, norm = certified(errors), swept if delays else exact
    assert gain.value == pytest.approx(norm(errors.at(gain.worst)), rel=3e-4)
    assert max(map(norm, members(errors, 1 if delays else 40))) <= gain.bound
    assert gain.value <= gain.bound <= (1.03 if shape == (1, 1) else 1.15) * gain.value
    assert gain.covers.startswith("every constant F")


def test_a_resonance_that_moves_further_than_its_width():
    """The small-gain theorem fails there, but every real F leaves the system stable."""
    A = np.array([[0, 1.0], [-1, -0.1]])
    plant = Realization(A, np.eye(2)[:, 1:], np.eye(2)[:1], 0 * ONE)
    M, N = np.array([[0, 0.2, 0]]).T, np.array([[1.0, 0, 0], [0, 0.1, 0]])
    errors = Perturbed(plant, M, N) - plant
    gain = certified(errors)
    assert max(map(exact, members(errors, 40))) <= gain.bound < 3 * gain.value


def test_weights_and_a_band():
    plant, band = random_system(4, (1.0,), p=1, m=1), (0.2, 8.0)
    sys = control.ss(plant.A, plant.B, plant.C, plant.D)
    measure = Measure.of(sys, 2, (band,), control.tf([1, 3], [1, 0.5]), None, False)
    errors = uncertain(plant, (2, 2), 0.1) - plant.take(slice(2))
    gain = certified(errors, measure)
    truth = swept(errors.at(gain.worst), band, lambda w: abs((1j * w + 3) / (1j * w + 0.5)))
    assert gain.value == pytest.approx(truth, rel=1e-4)
    assert truth <= gain.bound <= 1.15 * truth
    assert "weighted" in gain.covers
    assert "0.2 to 8 rad/s" in gain.covers


def test_a_relative_error_is_an_h2_norm_under_the_true_weight():
    sys = mr.DelayStateSpace([[-2.0]], [[1.0]], [[1.0]], [[0.0]], Ad=[[-1.0]], delay=1.0)
    plant, band = realize(sys), (0.0, 10.0)
    measure = Measure.of(sys, 2, (band,), None, None, 0.01).about(sys)
    errors = plant - plant.at_zero_delay()
    truth = swept(errors, band, lambda w: 1 / np.hypot(abs(plant.response(w)[:, 0, 0]), 0.01))
    for gain in measure.gain(errors), certified(Perturbed.exact(errors), measure):
        assert gain.value == pytest.approx(truth, rel=1e-4)
        assert truth <= gain.bound < 1.2 * truth


def test_what_has_no_bound_says_why():
    plant = random_system(5, (1.0,))
    varying = certified(Perturbed.exact(plant), rate=0.3)
    assert varying.bound is None
    assert "varies" in varying.covers
    family = uncertain(plant.undelayed, (2, 2), 0.1)
    unproved = H2.bounded(H2.worst(family), family, False, None)
    assert unproved.bound is None
    assert "stability" in unproved.covers
    through = replace(family, N=np.ones_like(family.N) / 4)
    assert certified(through).value == np.inf


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (2, 2), (3, 4)])
def test_the_bound_on_a_quadratic_function_of_a_contraction(shape):
    rng = np.random.default_rng(6)
    for size in (0.0, 1.0, 100.0):
        R, g = rng.normal(size=(3, np.prod(shape))), size * rng.normal(size=shape)
        U, _, Vt = np.linalg.svd(rng.normal(size=(20000, *shape)), full_matrices=False)
        f = (U @ Vt).reshape(len(U), -1)
        best = (((f @ R.T) ** 2).sum(axis=1) + 2 * f @ g.ravel()).max()
        assert best <= quadratic_bound(R.T @ R, g) <= 1.6 * best
