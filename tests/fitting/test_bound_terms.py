"""Each term that the measure and the plant add to a bound has a case that fails without it."""

from dataclasses import replace

import control
import numpy as np
import pytest

from controlmr.analysis.gain import Gain
from controlmr.fitting.measure import PEAK
from controlmr.fitting.request import Request
from controlmr.numerics.realization import Realization
from controlmr.plants.plant import CorePlant, Proposal

LAG = Realization(-np.eye(1), np.eye(1), np.eye(1), np.zeros((1, 1)))  # its peak gain is 1


def test_the_bound_is_multiplied_by_the_allowance_of_the_weights():
    assert replace(PEAK, allowance=1.5).gain(LAG).bound == pytest.approx(1.5, rel=1e-3)


def test_an_infinite_allowance_leaves_no_bound():
    assert replace(PEAK, allowance=np.inf).described(Gain(1.0, 1.0)).bound is None


class Measured(CorePlant):
    """A plant whose error is 1, and which takes the level of a proof as its bound."""

    def error(self, model, members=()):
        return Gain(1.0, 1.0)

    def with_proof(self, gain, model, proof, level):
        return replace(gain, bound=level)


def bound_from(level):
    proof = type("Proof", (), {"level": level})()
    plant = Measured(control.ss(-1, 1, 1, 0), Request((0,), False, "lmi"))
    return plant.certified(Proposal(LAG, proof=proof)).gain.bound


def test_a_level_that_is_low_by_rounding_alone_still_gives_a_bound():
    assert 1.0 <= bound_from(1.0 - 1e-12) < 1.0 + 1e-8


def test_a_level_below_the_measured_error_is_refused():
    with pytest.raises(ArithmeticError, match="below the measured error"):
        bound_from(0.999)
