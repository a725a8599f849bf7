"""The allowances of the direct check, of a conversion and of an LMI's level, in closed form."""

import control
import numpy as np
import pytest

import controlmr as mr
from controlmr.fitting.measure import Measure
from controlmr.fitting.request import Request
from controlmr.numerics.realization import Realization
from controlmr.plants.plain import PlainPlant
from controlmr.report.report import amended
from controlmr.report.spot_check import spot_check
from controlmr.systems.conversion.source import Factors, Source

s = control.tf("s")
LAG = control.ss(-1, 1, 1, 0)


@pytest.mark.parametrize("top", [0.5, 1.0, 2.0, 30.0])
def test_the_quadrature_of_the_direct_check_stays_below_the_true_norm(top):
    """The error is 1 / (s + 1), and Gauss's rule overestimates its energy in some bands."""
    report = mr.h2_reduce(LAG, 0, band=(0, top), keep_feedthrough=True, full_output=True)[1]
    truth = np.sqrt(np.arctan(top) / np.pi)
    assert 0.9 * truth < spot_check(report).error <= truth


def test_the_direct_check_keeps_clear_of_an_undamped_pole():
    """The two poles differ by 1e-12, which matters only at the edge of the band, next to them."""
    system, moved = (control.ss(1 / (s**2 + v)) + LAG for v in (4, 4 + 4e-12))
    report = mr.balred(system, 3, band=(0, 2 - 1e-6), full_output=True)[1]
    assert spot_check(amended(report, original=moved, error=0.0, bound=1e-6)).fault is None


@pytest.mark.parametrize("change", [0.0, 2.0**-46])
def test_a_conversion_reports_a_change_of_the_last_digits_and_none_of_its_own(change):
    """1 / (s + 1) - 1 / (s + 3) is exactly 2 / ((s + 1) (s + 3))."""
    model = Realization(
        -np.diag([1.0, 3]), np.ones((2, 1)), np.array([[1.0, -1]]), np.zeros((1, 1))
    )
    found = Source(Factors(np.zeros(0), np.array([-1.0, -3]), 2 * (1 + change)), model).change
    assert np.abs(found.difference).max() == pytest.approx(2 / 3 * change, rel=0.1, abs=0)


def test_a_level_that_was_proved_for_a_rounded_plant_does_not_lower_the_bound():
    """The error of the model 0 is 1, and the level is that of a plant with 1e-9 less gain."""
    plant = PlainPlant(LAG, Request((0,), False, "auto", Measure()))
    zero = Realization.static(np.zeros((1, 1)))
    assert plant.with_proof(plant.error(zero), zero, None, 1 - 1e-9).bound >= 1
