"""A weighted floor holds for the given system, and not only for its balanced realisation."""

import control
import numpy as np
import pytest
from precise import precise_response

import controlmr as mr
from controlmr.numerics.realization import Realization


@pytest.mark.parametrize(("rate", "seed"), [(1e-12, 3), (1e-13, 8), (1e-13, 9), (1e-13, 10)])
def test_weighted_floor_allows_for_the_rounding_of_a_slow_pole(rate, seed):
    """The weight is at most 2. The constant G(0) / 2 misses a sum of lags by G(0) / 2 at most."""
    Q = np.linalg.qr(np.random.default_rng(seed).standard_normal((3, 3)))[0]
    ones = np.ones((3, 1))
    matrices = Q.T @ -np.diag([rate, 1e-5, 1]) @ Q, Q.T @ ones, ones.T @ Q, np.zeros((1, 1))
    reached = abs(precise_response(Realization(*matrices), 0.0))
    weight = control.tf([2, 2], [1, 1.0000001])
    report = mr.balred(control.ss(*matrices), 0, output_weight=weight, full_output=True)[1]
    assert 0.9 * reached < report.lower_bound <= reached
