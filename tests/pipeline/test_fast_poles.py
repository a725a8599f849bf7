"""Under `keep_feedthrough`, a very fast pole stands in for the feedthrough only where that pays.

The best first-order model of a sharp resonance would be a constant of half its peak. Without a
feedthrough, a lag imitates that constant, and the faster it is, the less its phase adds.
"""

import control
import numpy as np
import pytest
from reference import swept_error, transformed

import controlmr as mr

RESONANCE = control.ss(control.tf([1, 0], [1, 0.02, 1]))
WITH_A_WEAK_LAG = RESONANCE + control.ss(-10, 1, 0.1, 0)


def reduced(plant, cap=None):
    """The model's speed over the plant's, and its error. `cap` is such a ratio too."""
    speed = np.abs(plant.poles()).max()
    small = mr.hinf_reduce(plant, 1, keep_feedthrough=True, fastest=cap and cap * speed)
    assert not small.D.any()
    return np.abs(small.poles()).max() / speed, swept_error(plant, small)


@pytest.mark.parametrize("time", [1.0, 300.0])
def test_a_pole_that_gains_little_is_slowed_unless_fastest_allows_it(time):
    plant = transformed(WITH_A_WEAK_LAG, time=time)
    (speed, error), (allowed, least) = reduced(plant), reduced(plant, 1e4)
    assert speed <= 10 < allowed and error <= 1.02 * least


def test_a_pole_that_gains_more_than_two_per_cent_stays():
    (speed, error), (_, capped) = reduced(RESONANCE), reduced(RESONANCE, 10)
    assert speed > 10 and 1.02 * error < capped
