"""An entry too small for a normal float acts as a zero: it causes no overflow and no warning."""

import control
import numpy as np
import pytest

import controlmr as mr

pytestmark = pytest.mark.filterwarnings("error")

# The entries of [A B; C D] that are filled in. Only they tie the third state to the rest.
PLACES = {"A into": (2, 1), "A out": (0, 2), "B": (2, 3), "C": (3, 2)}


@pytest.mark.parametrize("tiny", [5e-324, -1e-310])
@pytest.mark.parametrize("places", [*([name] for name in PLACES), list(PLACES)], ids=str)
def test_subnormal_entries_change_no_norm_and_no_reduction(places, tiny):
    """The system is 1 / (s + 1) + 1 / (s + 2), whose Gramians are both [1/2 1/3; 1/3 1/4]."""
    K = np.array([[-1.0, 0, 0, 1], [0, -2, 0, 1], [0, 0, -3, 0], [1, 1, 0, 0]])
    for name in places:
        K[PLACES[name]] = tiny
    sys = control.ss(K[:3, :3], K[:3, 3:], K[3:, :3], 0)
    assert mr.norm(sys, np.inf) == pytest.approx(1.5)
    assert mr.norm(sys, 2) == pytest.approx(np.sqrt(1 / 2 + 2 / 3 + 1 / 4))
    small, report = mr.balred(sys, 1, full_output=True)
    error = 2 * (9 - np.sqrt(73)) / 24  # twice the second singular value, attained at s = 0
    assert abs(1.5 - small.dcgain()) == pytest.approx(error)
    assert report.error == pytest.approx(error) and report.bound == pytest.approx(error, rel=1e-4)


@pytest.mark.parametrize("matrix", "BC")
def test_a_matrix_with_only_subnormal_entries_gives_a_gain_of_nearly_zero(matrix):
    ports = {"B": np.ones((2, 1)), "C": np.ones((1, 2))}
    ports[matrix] *= 1e-310
    sys = control.ss(np.diag([-1.0, -2]), ports["B"], ports["C"], 0)
    assert 0 <= mr.norm(sys, np.inf) < 1e-300 and 0 <= mr.norm(sys, 2) < 1e-300
    assert abs(mr.balred(sys, 0).dcgain()) < 1e-300
