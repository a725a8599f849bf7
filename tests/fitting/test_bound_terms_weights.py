"""Each allowance of a weighted bound or floor, on a case in which it decides the result."""

from dataclasses import replace

import control
import numpy as np
import pytest

import controlmr as mr
from controlmr.fitting.measure import Measure
from controlmr.fitting.weights import rational, relative
from controlmr.numerics.balancing.gramians import balance
from controlmr.numerics.realization import Realization

S = control.tf("s")
LAG = control.ss(1 / (S + 1))
ONE = Realization.static(np.ones((1, 1)))


def weighted_gain(measure, omega):
    """The gain of the stable weight times the allowance, which must cover the user's weight."""
    return measure.allowance * np.abs(measure.left.response(omega)[:, 0, 0])


@pytest.mark.parametrize(
    ("weight", "band"),
    [(S, (0.0, 2.0)), (S**3, (0.0, 2.0)), (1 / S, (2.0, 5.0)), (1 / (S - 1), (0.0, 2.0))],
    ids=["improper", "cubic", "integrator", "unstable"],
)
def test_allowance_covers_the_gain_that_a_stable_weight_lacks(weight, band):
    measure, omega = Measure.of(LAG, np.inf, (band,), weight, None, False), np.linspace(*band, 9)
    truth = np.abs(weight(1j * omega))
    assert (truth <= weighted_gain(measure, omega)).all()
    assert weighted_gain(measure, omega) == pytest.approx(truth, rel=1e-6, abs=1e-3)


def test_a_stable_weight_whose_gain_is_off_is_rejected(monkeypatch):
    monkeypatch.setattr(rational, "_LEVEL_RATIO", 100.0)
    with pytest.raises(ValueError, match="no stable weight"):
        Measure.of(LAG, np.inf, None, 1 / (S - 1), None, False)


def test_relative_allowance_covers_a_level_above_eps():
    """With eps = 0 the weight is computed for a small level, and is a little too low."""
    measure = Measure.of(LAG, np.inf, ((0.0, 3.0),), None, None, 0.0).about(LAG)
    omega = np.linspace(0, 3, 7)
    assert (np.abs(1j * omega + 1) <= weighted_gain(measure, omega)).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_relative_allowance_covers_an_inexact_spectral_factor(monkeypatch, sign):
    """The factor is computed without the weak second state."""
    monkeypatch.setattr(relative, "_DROPPED", 1e-3)
    plant, omega = control.ss(1 + 1 / (S + 1) + sign * 2e-3 / (S + 100)), np.linspace(0, 30, 61)
    measure = Measure.of(plant, np.inf, None, None, None, 0.5).about(plant)
    assert measure.left.n == 1
    assert (1 / np.hypot(np.abs(plant(1j * omega)), 0.5) <= weighted_gain(measure, omega)).all()


def test_relative_allowance_covers_the_pade_approximant(monkeypatch):
    monkeypatch.setattr(relative, "_PADE_ORDERS", (1,))
    plant = mr.DelayStateSpace(-1, 1, 1, 1, Ad=0.3, delay=2.0)
    measure = Measure.of(plant, np.inf, None, None, None, 0.1).about(plant)
    s = 1j * np.linspace(0, 20, 200)
    truth = 1 / np.hypot(np.abs(1 + 1 / (s + 1 - 0.3 * np.exp(-2 * s))), 0.1)
    assert (truth <= weighted_gain(measure, s.imag)).all()
    assert measure.allowance < 1.5


def test_bounds_and_amplification_include_the_allowance():
    weight = replace(ONE, D=3 * ONE.D)
    measure = Measure(left=weight, right=weight, allowance=2.0)
    assert measure.amplification == pytest.approx(18)
    assert measure.gain(ONE).bound == pytest.approx(18)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("corner", [0.1, 10.0])
def test_floor_allows_for_the_states_that_were_dropped(sign, corner):
    """The floor at order 0 may not exceed the weighted Hankel norm of the whole plant."""
    rates, residues = np.array([1.0, 5.0]), np.array([1.0, 0.5 * sign])
    plant = Realization(-np.diag(rates), np.ones((2, 1)), residues[None], 0 * ONE.D)
    weight = Realization(-corner * ONE.D, corner * ONE.D, 100 * ONE.D, 0 * ONE.D)
    gramian = 1 / np.add.outer(rates, rates)
    weighted = residues * 100 * corner / (rates + corner)
    truth = np.abs(np.linalg.eigvals(gramian * weighted)).max()
    balanced = balance(plant)
    truncated = replace(balanced, model=balanced.truncate(1))
    assert Measure(left=weight).floors(balanced)[0] == pytest.approx(truth, rel=1e-4)
    assert Measure(left=weight).floors(truncated)[0] <= truth


def test_floor_allows_for_a_weight_that_is_too_high():
    """The user's weight is 1, and the constant 1/2 has an error of 1/2 against 1 / (s + 1)."""
    measure = Measure(left=replace(ONE, D=1.001 * ONE.D), allowance=1.001)
    lag = Realization(-ONE.D, ONE.D, ONE.D, 0 * ONE.D)
    assert 0.49 <= measure.floors(balance(lag))[0] <= 0.5
