"""The H2 engine with every form of model, against integrals and searches written here."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov
from scipy.optimize import minimize

from controlmr.fitting.constraints import Interpolation
from controlmr.fitting.engine import POLISH, SCREEN, Engine
from controlmr.fitting.entries import Entries
from controlmr.fitting.least_squares import Integrand, LeastSquares
from controlmr.fitting.measure import Measure
from controlmr.fitting.modal import Modal, PoleRange
from controlmr.fitting.pole_cap import PoleCap
from controlmr.fitting.target import Target
from controlmr.methods.delay.parametrisation import DelayedEntries
from controlmr.methods.ifni.parametrisation import Colocated, PhaseCondition, Symmetry, colocated
from controlmr.methods.passive.parametrisation import Cayley, PortHamiltonian
from controlmr.numerics.delay.rational import lifted
from controlmr.numerics.frequency.grids import quadrature
from controlmr.numerics.frequency.response import sampler
from controlmr.numerics.realization import Realization
from controlmr.numerics.statespace.bilinear import to_discrete

LIMITS = PoleRange(1e-4, 1e4)
MODAL = partial(Modal, limits=LIMITS, keep_feedthrough=True)
ONE = np.ones((1, 1))
OMEGA = np.geomspace(1e-3, 1e3, 3000)


def h2(model):
    solve = solve_discrete_lyapunov if model.dt else lambda A, Q: solve_continuous_lyapunov(A, -Q)
    P = solve(model.A, model.B @ model.B.T)
    return np.sqrt(np.trace(model.C @ P @ model.C.T) + (model.D**2).sum())


def swept(errors):
    """The H2 norm by the trapezoid rule, with a tail that falls like 1 / omega^2."""
    omega = np.append(np.linspace(0, 20, 4000, endpoint=False), np.linspace(20, 1000, 12000))
    squares = np.linalg.norm(errors.response(omega), axis=(1, 2)) ** 2
    tail = (squares * omega**2)[-4000:].mean() / omega[-1]
    return np.sqrt((np.trapezoid(squares, omega) + tail) / np.pi)


def fitted(plants, start, parametrise, constraints=(), measure=Measure(p=2)):  # noqa: B008
    engine = LeastSquares(
        [Integrand(G, start.n, measure) for G in plants], parametrise, constraints
    )
    return engine.advance(engine.begin(start), SCREEN + POLISH)


def assert_locally_optimal(plant, fit, parametrise):
    """SciPy's quasi-Newton method, on the exact norm, finds nothing better nearby."""
    assert fit.error == pytest.approx(h2(plant - fit.model), rel=1e-4)
    models = parametrise(fit.model)

    def cost(theta):
        return h2(plant - models.model(theta)) / fit.error if models.admissible(theta) else 10.0

    bounds = list(zip(models.lower, models.upper, strict=True))
    assert minimize(cost, models.theta, bounds=bounds, options={"maxiter": 10}).fun > 0.998


def structure(m, modes=4):
    """Collocated forces and displacements."""
    shapes, model = np.random.default_rng(0).normal(size=(modes, m, 1)), None
    for k, shape in enumerate(shapes):
        A, C = np.array([[0, 1.0 + k], [-1.0 - k, -0.4]]), np.hstack([shape / (1 + k), 0 * shape])
        mode = Realization(A, -A @ C.T, C, np.zeros((m, m)))
        model = mode if model is None else model + mode
    return model


@pytest.mark.parametrize("dt", [0.0, 0.1])
def test_positive_entries(dt):
    rng = np.random.default_rng(1)
    A = np.diag(rng.uniform(0.5, 1, 4), -1) - np.diag([1.0, 1.5, 2, 2.5, 3])
    plant = Realization(
        np.eye(5) + dt * A if dt else A, np.eye(5, 1), np.eye(5)[3:], np.zeros((2, 1)), dt
    )
    start = replace(plant.take(slice(2)), C=np.full((2, 2), 0.02))
    positive = partial(Entries, keep_feedthrough=True, positive=True)
    fit = fitted([plant], start, positive)
    assert min(fit.model.B.min(), fit.model.C.min(), fit.model.A[0, 1], fit.model.A[1, 0]) >= 0
    assert_locally_optimal(plant, fit, positive)


@pytest.mark.parametrize("m", [1, 2])
def test_collocated_form(m):
    plant = structure(m)
    form = partial(Colocated, limits=LIMITS, keep_feedthrough=True)
    fit = fitted([plant], colocated(plant.take(slice(4))), form)
    np.testing.assert_allclose(fit.model.B, -fit.model.A @ fit.model.C.T, atol=1e-12)
    assert_locally_optimal(plant, fit, form)


@pytest.mark.parametrize("dt", [0.0, 0.5])
@pytest.mark.parametrize("scattering", [False, True])
def test_port_hamiltonian_form(dt, scattering):
    rng = np.random.default_rng(2)
    J, B = np.triu(rng.normal(size=(6, 6)), 1), rng.normal(size=(6, 2))
    plant = Realization(J - J.T - np.diag(rng.uniform(0.05, 0.5, 6)), B, B.T, 0.02 * np.eye(2))
    plant, start = (
        to_discrete(Cayley(np.eye(2)).scattering(G) if scattering else G, dt)
        for G in (plant, plant.take(slice(3)))
    )
    options = {"keep_feedthrough": not dt, "scattering": scattering, "offset": np.zeros((2, 2))}
    form = partial(PortHamiltonian, limits=LIMITS, **options)
    fit = fitted([plant], start, form)
    G = fit.model.response(OMEGA)
    if scattering:
        assert np.linalg.norm(G, 2, axis=(1, 2)).max() <= 1 + 1e-9
    else:
        assert np.linalg.eigvalsh(G + G.conj().swapaxes(1, 2)).min() >= -1e-9
    assert_locally_optimal(plant, fit, form)


@pytest.mark.parametrize(("m", "order", "top"), [(1, 2, np.inf), (2, 4, 5.0)])
@pytest.mark.parametrize("gain", [1.0, 1e-6])
def test_phase_constraints_cost_little_in_any_unit(m, order, top, gain):
    def least_phase(model):
        G = model.response(OMEGA[top > OMEGA])
        return np.linalg.eigvalsh(1j * (G - G.conj().swapaxes(1, 2))).min() / np.abs(G).max()

    plant = structure(m).between(gain * np.eye(m), np.eye(m))
    free = fitted([plant], plant.take(slice(order)), MODAL)
    assert least_phase(free.model) < -1e-5
    phase = PhaseCondition(Realization.static(0 * plant.D), ((0.0, top),), (1.0, 4.0))
    fit = fitted([plant], free.model, MODAL, [phase, *[Symmetry(0.0, gain)] * (m > 1)])
    assert least_phase(fit.model) > -1e-9
    assert free.error < h2(plant - fit.model) < 1.06 * free.error


def test_a_pole_cap_that_binds_gives_the_best_gain_at_that_pole():
    plant = Realization(-4 * ONE, ONE, ONE, 0 * ONE)
    fit = fitted([plant], replace(plant, A=-0.3 * ONE), MODAL, [PoleCap(1.0, 0.0)])
    assert fit.model.A[0, 0] == pytest.approx(-1, rel=1e-3)
    assert fit.error == pytest.approx(np.sqrt(1 / 8 - 2 / 25), rel=1e-3)


def delayed_plant(delays):
    rng = np.random.default_rng(3)
    A, B, C = -np.diag([1.0, 2, 3, 5]), rng.normal(size=(4, 1)), rng.normal(size=(2, 4))
    plant = Realization(A, B, C, np.zeros((2, 1)))
    terms = [
        Realization(0.3 * rng.normal(size=(4, 4)), 0.5 * rng.normal(size=(4, 1)), 0 * C, plant.D)
        for _ in delays
    ]
    return plant.with_terms(terms, delays)


@pytest.mark.parametrize("delays", [(1.0,), (0.4, np.sqrt(2))])
def test_a_plant_with_delays_is_fitted_better_by_a_model_that_has_them(delays):
    plant = delayed_plant(delays)
    start = plant.take(slice(2))
    plain = fitted([plant], start.undelayed, MODAL)
    same = fitted([plant], start, partial(DelayedEntries, plant=plant, keep_feedthrough=True))
    for fit in plain, same:
        assert fit.error == pytest.approx(swept(plant - fit.model), rel=3e-3)
    assert plain.error < 0.9 * swept(plant - start.undelayed)
    assert same.error < 0.5 * plain.error


@pytest.mark.parametrize("order", [0, 2])
def test_a_sampled_plant_with_a_delay_keeps_its_dc_gain(order):
    plant = delayed_plant((1.0,))
    plant = replace(
        plant, A=np.eye(4) + 0.1 * plant.A, Ad=(0.1 * plant.Ad[0],), dt=0.1, delays=(7.0,)
    )
    start, at_dc = (
        plant.take(slice(order)),
        Interpolation(float(plant.discrete), plant.dc_gain(), 10.0),
    )
    fit = fitted([plant], start, partial(DelayedEntries, plant=plant), [at_dc])
    np.testing.assert_allclose(fit.model.dc_gain(), plant.dc_gain(), rtol=1e-10)
    assert fit.error == pytest.approx(h2(lifted(plant - fit.model)), rel=1e-3)
    assert fit.error <= fit.history[0] * (0.9 if order else 1)


def test_dead_time_against_the_closed_form():
    """The best k / (s + a) for exp(-s) / (s + 1) leaves 1/2 - 2a exp(-2a) / (1 + a)^2."""
    plant = Realization(-ONE, 0 * ONE, ONE, 0 * ONE)
    plant = plant.with_terms([Realization(0 * ONE, ONE, 0 * ONE, 0 * ONE)], [1.0])
    a = np.linspace(0.01, 2, 5000)
    least = np.sqrt((0.5 - 2 * a * np.exp(-2 * a) / (1 + a) ** 2).min())
    fit = fitted([plant], plant.at_zero_delay(), MODAL)
    assert fit.error == pytest.approx(least, rel=1e-3)


def test_two_plants_meet_in_the_middle_and_not_where_the_minimax_fit_ends():
    plants = [Realization(-a * ONE, ONE, a * ONE, 0 * ONE) for a in (1.0, 4.0)]
    fit = fitted(plants, plants[0], MODAL)
    assert h2(plants[0] - fit.model) == pytest.approx(h2(plants[1] - fit.model), rel=2e-3)
    engine = Engine([Target.of(plant) for plant in plants], MODAL)
    other = engine.advance(engine.begin(plants[0]), SCREEN + POLISH).model
    assert fit.error < 0.99 * max(h2(plant - other) for plant in plants)


@pytest.mark.parametrize("delay", [1e-3, 1.0, 1e3])
def test_the_quadrature_of_a_ripple(delay):
    omega, weights = quadrature(np.array([-1.0]), 0.0, ((0.0, np.inf),), 4, [delay])
    squares = np.abs((1 - np.exp(-1j * omega * delay)) / (1j * omega + 1)) ** 2
    assert weights @ squares == pytest.approx(1 - np.exp(-delay), rel=1e-3)


@pytest.mark.parametrize("delays", [(), (1.0,)])
def test_the_sampler_does_not_mind_the_scale_of_the_states(delays):
    plant, omega = delayed_plant(delays), np.array([0, 0.7, 30, np.inf])
    plant = plant.project(np.tri(4), np.linalg.inv(np.tri(4)))
    scaled = plant.scale_states(np.array([1e-8, 1, 1e8, 1e3]))
    np.testing.assert_allclose(sampler(scaled)(omega), plant.response(omega), atol=1e-12)
