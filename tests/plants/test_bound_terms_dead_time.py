"""Each term of the bounds for models with dead times, and the floor of a polytope."""

import control
import numpy as np
import pytest

import controlmr as mr
from controlmr.analysis.gain import Gain
from controlmr.fitting.measure import Measure
from controlmr.fitting.request import Request
from controlmr.numerics.delay.dead_time import DeadTimes
from controlmr.numerics.polytopic.polytope import Polytope
from controlmr.numerics.realization import Realization
from controlmr.plants.dead_time import polytope, process
from controlmr.plants.dead_time.factoring import commutes
from controlmr.plants.polytopic import PolytopicPlant

ONE = np.ones((1, 1))


def request(**measure):
    return Request(orders=(1,), many=False, method="auto", measure=Measure(**measure))


def delayed_lag(rate, gain, dead_time):
    core = Realization(-rate * ONE, ONE, gain * ONE, 0 * ONE)
    return DeadTimes(np.array([dead_time]), np.zeros(1)).around(core)


@pytest.mark.parametrize(
    ("a", "b", "dt", "p"),
    [(0.99, 1.0, 0, np.inf), (0.0099, 0.01, 0, 2), (30, 31, 1, np.inf), (0, 1, 1, np.inf)],
)
def test_window_is_as_near_as_it_says(monkeypatch, a, b, dt, p):
    monkeypatch.setattr(process, "_LEAK", 1e-3)
    window, slack = process._window(3 * ONE, a * ONE, b * ONE, dt, p)
    omega = np.geomspace(1e-6, np.pi if dt else 300 / b, 3000)
    s = np.expm1(1j * omega) if dt else 1j * omega
    exact = 3 * (np.expm1(-1j * omega * a) - np.expm1(-1j * omega * b)) / s
    missed = np.abs(window.response(omega)[:, 0, 0] - exact)
    truth = np.sqrt(np.trapezoid(missed**2, omega) / np.pi) if p == 2 else missed.max()
    assert truth <= slack <= 3 * truth


def test_bound_includes_the_weighted_error_of_the_window(monkeypatch):
    """Before the weight of 10, the error's impulse response is 4 exp(-t), less 1 up to t = 1."""
    monkeypatch.setattr(process, "_LEAK", 0.3)
    sys = mr.delayed(control.ss(0, 1, 1, 0), 1.0)
    plant = process.ProcessPlant(sys, request(p=2, left=Realization.static(10 * ONE)))
    gain = plant.error(delayed_lag(0.0, 1.0, 0.0) + delayed_lag(1.0, -4.0, 0.0))
    assert gain.value < 10 * np.sqrt(1 + 8 / np.e) <= gain.bound


def test_bound_includes_the_error_of_the_truncated_plant(monkeypatch):
    """All three lags are positive, so the error has its peak at DC, where truncation errs most."""
    monkeypatch.setattr(process, "_SLACK_FRACTION", 0.5)
    monkeypatch.setattr(process, "_FEW_STATES", 0)
    core = control.ss(-np.diag([1.0, 2, 4]), np.ones((3, 1)), np.ones((1, 3)), 0)
    plant = process.ProcessPlant(mr.delayed(core, 1.0), request())
    assert plant._truncation(1.5).n == 1
    assert plant.error(delayed_lag(1.0, 0.25, 1.0)).bound >= 1.5


@pytest.mark.parametrize(
    ("p", "radians"), [(np.inf, 30.0), (np.inf, 0.1), (2, 1.0)], ids=["Pade", "tail", "H2"]
)
def test_bound_for_a_polytope_adds_both_terms_of_every_part(monkeypatch, p, radians):
    """The worst member is 1.1 / (s + 1), and the model is exp(-10 s) / (s + 1)."""
    monkeypatch.setattr(polytope, "_PADE_ORDERS", (1,))
    monkeypatch.setattr(polytope, "_RADIANS", radians)
    monkeypatch.setattr(polytope, "_TAIL_CUTS", (1, np.inf))
    family = Polytope.of(delayed_lag(1.0, gain, 0.0) for gain in (1.0, 1.1))
    measure = Measure(((0.0, 0.4),), p)
    error = polytope.ErrorWithDeadTime(family, delayed_lag(1.0, 1.0, 10.0), measure)
    s = 1j * np.linspace(0, 0.4, 400)
    gains = np.abs((1.1 - np.exp(-10 * s)) / (s + 1))
    truth = np.sqrt(np.trapezoid(gains**2, s.imag) / np.pi) if p == 2 else gains.max()
    assert error.bounded(Gain(0.0, None, worst=np.array([0.0, 1.0])), True).bound >= truth


def test_bound_for_a_polytope_adds_the_energies_of_its_parts(monkeypatch):
    """The model is negligible, so the error is the H2 norm of 2 / (s + 1)."""
    monkeypatch.setattr(polytope, "_PADE_ORDERS", (1,))
    monkeypatch.setattr(polytope, "_TAIL_CUTS", (1, np.inf))
    family = Polytope.of(delayed_lag(1.0, gain, 0.0) for gain in (1.0, 2.0))
    error = polytope.ErrorWithDeadTime(family, delayed_lag(1.0, 1e-6, 1.0), Measure(p=2))
    bound = error.bounded(Gain(0.0, None, worst=np.array([0.0, 1.0])), True).bound
    assert bound == pytest.approx(np.sqrt(2), rel=1e-4)


@pytest.mark.parametrize("side", ["left", "right"])
def test_dead_times_are_not_ignored_under_a_weight_that_mixes_them(side):
    lags = np.array([0.0, 1.0])
    times = DeadTimes(lags, 0 * lags) if side == "right" else DeadTimes(0 * lags, lags)
    for coupling in (0.0, 1e-9):
        weight = Realization.static(np.array([[1, coupling], [0, 2]]))
        assert commutes(Measure(**{side: weight}), times) == (not coupling)


def test_floor_of_a_polytope_is_met_by_its_centre():
    """The centre 2 / (s + 1) is within 1 of every member, and no model is nearer to both ends."""
    family = mr.PolytopicStateSpace([control.ss(-1, 1, gain, 0) for gain in (1, 3)])
    assert PolytopicPlant(family, request()).floor(1) == pytest.approx(1.0)
    assert PolytopicPlant(family, request(), parametric=True).floor(1) is None
