"""The allowances of floors and of weighted bounds, each against an error put in on purpose."""

from dataclasses import replace
from importlib import import_module

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest

import controlmr as mr
from controlmr.fitting import relaxation
from controlmr.fitting.measure import PEAK, Measure
from controlmr.numerics.balancing.gramians import balance
from controlmr.numerics.polytopic.polytope import Polytope
from controlmr.numerics.realization import Realization
from controlmr.numerics.statespace.perturbed import Perturbed

ONE = np.ones((1, 1))
LAG = Realization(-ONE, ONE, ONE, 0 * ONE)  # the constant 1/2 is nearest to it, and errs by 1/2
WEIGHTED = Measure(left=Realization.static(100 * ONE))


def test_weighted_floor_allows_for_the_noise_of_the_balancing():
    inexact = replace(balance(replace(LAG, C=1.01 * ONE)), noise=0.01)
    assert 49 < WEIGHTED.floors(inexact)[0] <= 50


def test_weighted_floor_allows_for_an_inexact_hankel_problem(monkeypatch):
    inexact = WEIGHTED.hankel_problem(replace(LAG, C=(1 + 1e-6) * ONE))
    monkeypatch.setattr(Measure, "hankel_problem", lambda *_: inexact)
    assert 49.9 < WEIGHTED.floors(balance(LAG))[0] <= 50


@pytest.mark.parametrize("angle", [0.01, 0.3])
def test_relaxation_allows_for_a_numerator_as_large_as_the_error_permits(angle):
    """The samples are 1/2 and -1/2, so with exact bases z = (1, -1) proves a floor of 1/2.

    A model with the error gamma has a gain of up to 1/2 + gamma. If the basis is off by `angle`,
    then z sees up to angle |z| times that, and at the floor this and gamma add up to 1/2.
    """
    plant, omega = replace(LAG, D=-ONE / 2), np.array([0, np.inf])
    samples = relaxation._Samples(plant, PEAK, np.zeros(0, complex), omega, np.ones((2, 1)))
    samples.basis_error = angle
    gamma = samples.level(np.array([[0.5, 1, 0], [0.5, -1, 0]]))
    assert gamma + angle * np.sqrt(2) * (0.5 + gamma) == pytest.approx(0.5)


@pytest.fixture(scope="module")
def relative():
    """The error relative to a delay system, and the peak of that for the difference LAG."""
    plant = mr.DelayStateSpace(-1, 1, 1, 1, Ad=0.3, delay=0.5)
    s = 1j * np.linspace(0, 5, 5001)
    weight = 1 / np.hypot(np.abs(1 + 1 / (s + 1 - 0.3 * np.exp(-0.5 * s))), 0.1)
    return Measure.of(plant, np.inf, None, None, None, 0.1).about(plant), max(weight / abs(s + 1))


def test_a_rational_weight_that_is_too_low_does_not_contradict_the_true_error(relative):
    measure, truth = relative
    low = measure.left.between(ONE / 2, ONE)
    measure = replace(measure, left=low, allowance=2 * measure.allowance)
    errors = Perturbed(replace(LAG, C=0.75 * ONE), np.c_[[0, 1.0]], np.array([[0.25, 0]]))
    found = measure.worst(errors)
    gain = measure.bounded(found, errors, True, None)
    assert gain.value == pytest.approx(truth) and truth <= gain.bound < 1.1 * truth


def test_without_a_rational_weight_the_error_is_measured_and_has_no_bound(relative, monkeypatch):
    measure, truth = replace(relative[0], allowance=np.inf), relative[1]
    monkeypatch.setattr(Measure, "weigh", lambda *_: pytest.fail("this weight bounds nothing"))
    gain = measure.gain(LAG)
    assert gain.bound is None and gain.value == pytest.approx(truth, rel=1e-6)
    gain = measure.bounded(gain, Polytope.of([replace(LAG, C=ONE / 2), LAG]), True, None)
    assert gain.bound is None and gain.value == pytest.approx(truth, rel=1e-6)


def test_the_plotted_bound_and_floor_allow_for_the_first_stage(monkeypatch):
    """1 / (s + 1) stands for a model within 0.2 of it, such as 0.8 or 1.2 times itself."""
    module = import_module("controlmr.methods.truncation.hsv_plot")
    exact = module.hankel_values
    monkeypatch.setattr(module, "hankel_values", lambda *a: replace(exact(*a), distance=0.2))
    picture = mr.hsv_plot(control.ss(-1, 1, 1, 0))
    bound, floor = (line.get_ydata()[0] for line in picture.lines[0, 0])
    plt.close(picture.figure)
    assert bound == pytest.approx(1.2) and 0 < floor <= 0.8 / 2
