"""A fitted dead time for a polytope and in H2, against closed forms on a dense grid."""

import control
import numpy as np
import pytest
from reference import random_stable
from scipy.optimize import minimize

import controlmr as mr
from controlmr.fitting.modal import Modal, PoleRange
from controlmr.fitting.weighting import SampledWeights
from controlmr.methods.dead_time.parametrisation import FixedParts, WithInputDelays
from controlmr.systems.conversion.convert import realize

LAGS = np.array([1, 0.8, 0.5])
OMEGA = np.append(np.linspace(1e-6, 40, 8000), np.geomspace(40.005, 1e5, 2000))


def process(slow, gain=1.0, time=1.0):
    """gain / ((slow s + 1) (s + 1) (0.8 s + 1) (0.5 s + 1)), affine in 1 / slow."""
    rates = 1 / np.append(slow, LAGS) / time
    A = (np.eye(4, k=-1) - np.eye(4)) * rates[:, None]
    return control.ss(A, rates[0] * np.eye(4, 1), gain * np.eye(4)[-1:], 0)


def family(gain=1.0, time=1.0):
    return mr.PolytopicStateSpace([process(2.7, gain, time), process(3.3, gain, time)])


def exact(slow, s):
    return 1 / np.prod(np.append(slow, LAGS) * s[:, None] + 1, axis=1)


def lag_with_dead_time(model, s):
    return model.dcgain() * np.exp(-s * model.delays[0]) / (1 - s / model.poles()[0].real)


def size(errors, norm):
    squares = np.abs(errors) ** 2
    area = (squares[1:] + squares[:-1]) / 2 @ np.diff(OMEGA)
    return np.sqrt(area / np.pi if norm == 2 else squares.max())


@pytest.mark.parametrize(("reducer", "norm"), [(mr.hinf_reduce, np.inf), (mr.h2_reduce, 2)])
def test_one_process_model_for_a_polytope(reducer, norm):
    small, report = reducer(family(), 1, dead_time=True, full_output=True)
    s = 1j * OMEGA
    model = lag_with_dead_time(small, s)
    truth = max(size(exact(slow, s) - model, norm) for slow in np.linspace(2.7, 3.3, 13))
    assert report.error == pytest.approx(truth, rel=2e-3)
    assert report.lower_bound < truth <= report.bound <= 1.03 * truth
    assert truth < 0.6 * reducer(family(), 1, full_output=True)[1].error
    assert "every member" in report.covers


def test_the_model_of_a_polytope_does_not_depend_on_units():
    options = {"dead_time": True, "match_dc": True, "full_output": True}
    small, report = mr.hinf_reduce(family(), 1, **options)
    other, scaled = mr.hinf_reduce(family(1e4, 1e-3), 1, **options)
    assert scaled.bound == pytest.approx(1e4 * report.bound, rel=5e-3)
    assert other.delays[0] == pytest.approx(1e-3 * small.delays[0], rel=1e-2)
    assert scaled.verify()


def test_a_resonance_far_above_the_dead_time_is_in_the_bound():
    s = control.tf("s")
    ringing = control.ss(0.004 * 500**2 / (s**2 + 10 * s + 500**2))
    vertices = [process(3.0) + gain * ringing for gain in (0.5, 1.0)]
    plant = mr.PolytopicStateSpace(vertices)
    report = mr.hinf_reduce(plant, 1, dead_time=True, full_output=True)[1]
    points = 1j * np.linspace(490, 510, 4001)
    peak = np.abs(vertices[1](points) - lag_with_dead_time(report.reduced, points)).max()
    assert 0.19 < peak <= report.bound <= 1.03 * report.error


def test_whole_samples_for_a_discrete_polytope():
    plant = mr.PolytopicStateSpace([vertex.sample(0.5) for vertex in family().vertices])
    small, report = mr.hinf_reduce(plant, 1, dead_time=True, full_output=True)
    z = np.exp(1j * np.linspace(0, np.pi, 2000))
    truth = max(np.abs(plant.at([w, 1 - w])(z) - small(z)).max() for w in np.linspace(0, 1, 11))
    assert small.delays[0] == round(small.delays[0]) > 0
    assert truth <= report.bound <= 1.01 * truth and report.verify()


def test_the_h2_model_is_the_one_that_a_direct_search_finds():
    small, report = mr.h2_reduce(process(3.0), 1, dead_time=True, full_output=True)
    s = 1j * OMEGA
    plant = exact(3.0, s)

    def error(x):
        return size(plant - x[0] * np.exp(-s * x[2]) / (x[1] * s + 1), 2)

    best = minimize(error, [1, 3, 1], method="Nelder-Mead")
    assert report.error == pytest.approx(best.fun, rel=1e-3)
    assert small.delays[0] == pytest.approx(best.x[2], rel=1e-2)
    assert size(plant - lag_with_dead_time(small, s), 2) <= report.bound and report.verify()


def test_h2_with_an_integrator():
    plant = process(3.0) * control.ss(control.tf(1, [1, 0]))
    small, report = mr.h2_reduce(plant, 1, dead_time=True, full_output=True)
    s = 1j * OMEGA
    truth = size((exact(3.0, s) - np.exp(-s * small.delays[0])) / s, 2)
    assert truth <= report.bound <= 1.001 * truth


def test_second_derivatives_in_the_dead_times_against_differences():
    core = realize(random_stable(3, 2, 2, 0))
    modal = Modal(core, PoleRange(1e-3, 1e3), keep_feedthrough=True)
    fixed = FixedParts(np.array([0.0, 0.3]), np.array([[0.2, 0.1], [0.0, 0.4]]), np.full(2, 5.0))
    models = WithInputDelays(modal, np.array([0.7, 1.1]), fixed, np.ones(2, bool))
    rng, points = np.random.default_rng(0), models.points(np.array([0.3, 1.0, 2.5]))
    left, right, slopes = rng.normal(size=(3, 3, 2, 2)) + 1j * rng.normal(size=(3, 3, 2, 2))
    weights, theta, step = SampledWeights(left, right), models.theta, 1e-6

    def gradient(theta):
        return models.gradient(theta, points, weights.adjoint(slopes))

    by_entry = models.curvature(models.expand(theta, points).weighted(weights), slopes)
    hessian = models.chain(theta, models.chain(theta, by_entry).T)
    differences = [gradient(theta + d) - gradient(theta - d) for d in step * np.eye(len(theta))]
    np.testing.assert_allclose(hessian, np.divide(differences, 2 * step), atol=1e-5, rtol=1e-5)
