"""The thresholds that decide which poles are stable or hidden, on matrices with known poles."""

import numpy as np
import pytest
from reference import mixing
from scipy.linalg import hadamard

from controlmr.numerics.poles.common_hidden import find_deflation
from controlmr.numerics.poles.split import clearly_stable
from controlmr.numerics.realization import Realization


def with_matrix(A):
    return Realization(A, np.ones((len(A), 1)), np.ones((1, len(A))), np.zeros((1, 1)))


@pytest.mark.parametrize("largest", [1, 9], ids=["nearly normal", "far from normal"])
def test_a_pole_at_zero_is_not_stable_wherever_rounding_puts_it(largest):
    """The change of states and its inverse hold integers, so the poles are exactly 0, -1 and -2."""
    random = np.random.default_rng(0)
    for _ in range(20):
        entries = random.integers(-largest, largest + 1, (3, 3))
        T = (np.tril(entries, -1) + np.eye(3)) @ (np.triu(entries, 1) + np.eye(3))
        inverse = np.linalg.inv(T).round()
        assert np.array_equal(T @ inverse, np.eye(3))
        assert not clearly_stable(with_matrix(T * [0, -1, -2] @ inverse)).all()


# A double pole at -2^-30. With e in the entry (1, 0), the poles are -2^-30 +- sqrt(e).
NEARLY_MARGINAL = np.diag([-(2.0**-30), -(2.0**-30), -1, -4]) + np.diag([1.0, 0, 0], 1)


def test_the_error_of_the_schur_form_may_hide_an_unstable_pole():
    A = NEARLY_MARGINAL.copy()
    A[1, 0] = 2.0**-56
    model = with_matrix(A)
    vars(model)["schur"] = NEARLY_MARGINAL, np.eye(4)
    assert not clearly_stable(model).all()


def test_a_rounding_of_the_entries_may_hide_an_unstable_pole():
    """The Schur form is exact here. In the dense states, e = 2^-56 is less than a rounding."""
    Z = hadamard(4) / 2
    model = with_matrix(Z @ NEARLY_MARGINAL @ Z.T)
    vars(model)["schur"] = NEARLY_MARGINAL, Z
    assert (2.0**-56 * abs(np.outer(Z[:, 1], Z[:, 0])) < 2.0**-53 * abs(model.A)).all()
    assert not clearly_stable(model).all()


def in_dense_states(pole, seen):
    T = mixing(3, 0)
    inverse = np.linalg.inv(T)
    A, B, C = T * [pole, -1, -2] @ inverse, T @ np.ones((3, 1)), np.array([[seen, 1, 1]]) @ inverse
    return Realization(A, B, C, np.zeros((1, 1)))


def test_an_unstable_mode_that_is_faintly_seen_is_not_hidden():
    model = in_dense_states(1.0, 1e-10)
    assert find_deflation([model], model, np.ones(3), False) is None


@pytest.mark.parametrize("pole", [0.0, 1e-9])
def test_a_hidden_mode_stays_hidden_in_rounded_states_and_on_its_side_of_the_axis(pole):
    model = in_dense_states(pole, 0.0)
    deflation = find_deflation([model], model, np.ones(3), False)
    assert deflation.hidden_poles(model, np.ones(3)) == pytest.approx([pole], rel=1e-4, abs=0)
    assert deflation.apply(model).dc_gain().item() == pytest.approx(1 + 1 / 2)
