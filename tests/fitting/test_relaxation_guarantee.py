"""The relaxation's floor holds for any multipliers, however they were found."""

import control
import numpy as np
import pytest

import controlmr as mr
from controlmr.fitting.measure import PEAK, Measure
from controlmr.fitting.relaxation import Infeasibility
from controlmr.numerics.realization import Realization
from controlmr.plants.tighten import sharper_floor
from controlmr.report.internals import internals
from controlmr.systems.conversion.convert import realize

OMEGA = np.array([0.0, 0.3, 0.7, 1.9, 4.0])
LAG = Realization(-np.eye(1), np.eye(1), np.eye(1), np.zeros((1, 1)))


def order_0(multipliers, omega=OMEGA):
    return Infeasibility(np.zeros(0, complex), omega, np.ones((len(omega), 1)), multipliers)


def test_no_multipliers_prove_more_than_the_best_error():
    # The response of 1 / (s + 1) is a circle of radius 1/2, so no constant comes closer.
    rng = np.random.default_rng(0)
    for _ in range(30):
        z = rng.standard_normal((len(OMEGA), 2)) + np.array([3, 0])
        assert order_0(np.column_stack([np.full(len(z), 9.0), z])).level(LAG, PEAK) <= 0.5
    ends = order_0(np.array([[0.5, 1, 0], [0.5, -1, 0]]), np.array([0, np.inf]))
    assert 0.5 - 1e-12 < ends.level(LAG, PEAK) <= 0.5
    assert ends.level(LAG, Measure(((0.0, 1.0),))) == 0


@pytest.mark.parametrize("hidden", [0.0, 1e6])
@pytest.mark.parametrize("weight", [None, 1e6])
def test_rounding_gives_a_constant_system_no_floor(hidden, weight):
    plant, rng = Realization.static(np.array([[0.7]])), np.random.default_rng(0)
    if hidden:  # three terms that cancel exactly, but not in floating point
        plant += Realization(
            -0.3 * np.eye(3),
            np.array([[3.0], [5], [8]]),
            hidden * np.array([[1, 1, -1]]),
            0 * LAG.D,
        )
    like = control.ss([], [], [], 1.0)
    report = mr.balred(like + control.ss(-1, 1, 1, 0), 0, output_weight=weight, full_output=True)[1]
    measure = internals(report).measure
    for _ in range(30):
        multipliers = np.column_stack([np.zeros(len(OMEGA)), rng.standard_normal((len(OMEGA), 2))])
        assert order_0(multipliers).level(plant, measure) == 0


def test_a_certificate_says_nothing_about_a_higher_order():
    plant = control.ss(control.tf(1, [1, 0.2, 1]) + control.tf(1, [1, 1]))
    small, report = mr.balred(plant, 0, band=(0.5, 2), full_output=True)
    tight, full = report.tighten(), realize(plant)
    assert sharper_floor(full, realize(small), tight) > 1
    assert sharper_floor(full, full, tight) == 0


@pytest.mark.parametrize(("gain", "v"), [(0.0, 1), (0.7, 1), (0.7, 0)])
def test_multipliers_that_the_projections_cancel_prove_nothing(gain, v):
    # A constant z lies in the space of b, and a constant v in that of a. Projecting leaves only
    # rounding errors, which are not orthogonal to either.
    plant, rng = Realization.static(np.array([[gain]])), np.random.default_rng(0)
    for count in range(2, 12):
        for _ in range(4):
            multipliers = np.tile(rng.standard_normal(3) * [v, 1, 0], (count, 1))
            if not gain:
                multipliers[:, 2] = 1e-6
            assert order_0(multipliers, np.arange(count, dtype=float)).level(plant, PEAK) == 0
