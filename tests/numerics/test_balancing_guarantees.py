"""The Hankel floor and the rounding of the additive split, against 50-digit arithmetic."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest

from controlmr.numerics.balancing.gramians import balance, gramian_factors
from controlmr.numerics.balancing.kept import AdditiveDecomposition
from controlmr.numerics.realization import Realization, pack, unpack


@pytest.fixture(autouse=True)
def _fifty_digits():
    with mpmath.workdps(50):
        yield


def exact_hsv(model):
    """The Hankel singular values of a system with one channel: the cross Gramian's eigenvalues."""
    poles, V = mpmath.eig(mpmath.matrix(model.A))
    B, C = V**-1 * mpmath.matrix(model.B), mpmath.matrix(model.C) * V
    gramian = mpmath.matrix(model.n)
    for i, j in np.ndindex(model.n, model.n):
        gap = 1 - poles[i] * poles[j] if model.discrete else -poles[i] - poles[j]
        gramian[i, j] = B[i] * C[j] / gap
    return sorted((abs(value) for value in mpmath.eig(gramian, right=False)), reverse=True)


def exact_response(model, omega):
    if not model.n:
        return mpmath.mpf(model.D[0, 0])
    pencil = mpmath.mpc(0, omega) * mpmath.eye(model.n) - mpmath.matrix(model.A)
    return (mpmath.matrix(model.C) * mpmath.lu_solve(pencil, mpmath.matrix(model.B)))[0] + model.D[
        0, 0
    ]


def rotated(A, B, C, seed, dt=0.0):
    Q = np.linalg.qr(np.random.default_rng(seed).standard_normal(np.shape(A)))[0]
    return Realization(Q.T @ A @ Q, Q.T @ np.c_[B], np.c_[C].T @ Q, np.zeros((1, 1)), dt)


def test_truncating_a_lag_attains_twice_its_singular_value():
    lag = balance(Realization(-2 * np.eye(1), np.eye(1), 6 * np.eye(1), np.zeros((1, 1))))
    assert lag.tail(0) == pytest.approx(3.0, rel=1e-14)
    assert 1.5 * (1 - 1e-8) < lag.floor(0) <= 1.5


@pytest.mark.parametrize(
    ("A", "C", "dt"),
    [
        (-np.diag([1, 1 + 1e-5, 1 + 2e-5]), [1, -2, 1], 0),  # the terms nearly cancel
        (-np.diag([1e-5, 1e-2, 1]), [1, 1, 1], 0),  # the Schur form moves the slow pole a little
        (-np.diag([1e-11, 1e-5, 1]), [1, 1, 1], 0),  # and here by parts in a million
        (np.diag([1 - 1e-10, 0.9, 0.3]), [1, 1, 1], 1),
        (np.array([[-1e-9, 1], [-1, -1e-9]]), [1, 1], 0),  # a lightly damped mode
        (np.array([[-1, 1e4, 0], [0, -2, 1e4], [0, 0, -3]]), [1, 1, 1], 0),  # sensitive poles
    ],
)
def test_the_floor_lies_below_the_exact_singular_value(A, C, dt):
    for seed in range(8):
        model = rotated(A, np.ones(len(A)), C, seed, dt)
        balanced, exact = balance(model), exact_hsv(model)
        assert all(balanced.floor(order) <= value for order, value in enumerate(exact))
        assert balanced.floor(0) > 0.9 * exact[0]


def split_error(model, split, omega):
    parts = (exact_response(part, omega) for part in (split.kept, split.stable))
    return float(abs(exact_response(model, omega) - sum(parts)))


def test_the_rounding_of_the_split_covers_its_exact_error():
    A = np.array([[1e-3, 1, 0], [0, -0.01, 1], [0, -1, -0.01]])
    omega = np.r_[0, 1e-3, 0.1, np.linspace(0.97, 1.03, 7), 30]
    for seed in range(4):
        model = rotated(A, [1, 1, 1], [1, 2, 3], seed)
        split = AdditiveDecomposition(model)
        errors = np.array([split_error(model, split, w) for w in omega])
        allowance, gap = split.rounding(None, np.inf, 0.0)
        assert gap == 0 and 0 < errors.max() <= allowance < 1e-8
        assert (
            np.sqrt(np.trapezoid(errors[3:-1] ** 2, omega[3:-1]) / np.pi)
            <= split.rounding(None, 2, 0.0)[0]
        )
        for w, error in zip(omega[1:], errors[1:], strict=True):  # bands that hold no sample
            assert error <= split.rounding(((w * 1.000001, w * 1.000002),), np.inf, 0.0)[0]


@pytest.mark.parametrize("entry", [(0, 0), (1, 1), (1, 2), (2, 1)])
def test_the_rounding_of_the_split_covers_an_error_in_each_matrix(entry):
    # The error is put in on purpose, so that it is known, and far above the rounding of the test.
    model = Realization(np.array([[1.0, 1], [0, -2]]), np.ones((2, 1)), np.ones((1, 2)), np.eye(1))
    split = AdditiveDecomposition(model)
    K = pack(split._blocks)
    K[entry] += 1e-6
    split._blocks = unpack(K, split._blocks)
    del split._residual  # it is cached
    error = np.abs((model - split._blocks).response(np.linspace(0, 5, 50))).max()
    assert 1e-8 < error <= split.rounding(None, np.inf, 0.0)[0] < 1e-4


def test_the_rounding_of_the_split_covers_a_peak_between_its_samples():
    # An error in B meets s / (s^2 + 0.4 s + 1), which peaks at 1 rad/s, above the poles' frequency.
    A = np.array([[3.0, 0, 0], [0, 0, 1], [0, -1, -0.4]])
    model = Realization(A, np.array([[1.0], [0], [1]]), np.array([[1.0, 0, 1]]), np.zeros((1, 1)))
    for row in (1, 2):
        split = AdditiveDecomposition(model)
        K = pack(split._blocks)
        K[row, 3] += 1e-6
        split._blocks = unpack(K, split._blocks)
        del split._residual  # it is cached
        error = np.abs((model - split._blocks).response(np.linspace(0, 2, 400))).max()
        assert error <= split.rounding(None, np.inf, 0.0)[0]


def test_the_rounding_of_the_split_covers_the_removal_of_a_hidden_pole():
    # Two copies of one unstable pole, and no stable part: only the removal rounds anything.
    model = Realization(
        np.eye(2), np.array([[0.3], [0.7]]), np.array([[1.1, 0.9]]), np.zeros((1, 1))
    )
    split = AdditiveDecomposition(model)
    assert len(split.hidden) == 1
    assert 0 < split_error(model, split, 0.0) <= split.rounding(None, np.inf, 0.0)[0] < 1e-13


def test_the_rounding_beside_an_integrator_holds_outside_its_gap():
    model = rotated(np.diag([0.0, -1, -3]), [1, 1, 1], [1, 2, 3], 0)
    split = AdditiveDecomposition(model)
    allowance, gap = split.rounding(None, np.inf, 1e-6)
    assert 0 < gap < 1e-3 and allowance <= 1e-6
    assert split_error(model, split, gap) <= allowance < split_error(model, split, gap / 1e3)


def test_the_floor_allows_for_cancellation_in_the_product_of_given_factors():
    for k in range(1, 9):
        A = -np.diag([1, 1 + k * 1e-9])
        model = Realization(A, np.ones((2, 1)), np.array([[1.0, -1]]), np.zeros((1, 1)))
        balanced = balance(model, gramian_factors(model))
        assert all(0 < balanced.floor(r) <= exact for r, exact in enumerate(exact_hsv(model)))


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_rounding_of_the_split_covers_a_sharp_resonance_of_either_part(sign):
    A = np.array([[-3.0 * sign, 0, 0], [0, 1e-5 * sign, 0.77], [0, -0.77, 1e-5 * sign]])
    model = Realization(A, np.ones((3, 1)), np.ones((1, 3)), np.zeros((1, 1)))
    split = AdditiveDecomposition(model)
    split._blocks = replace(split._blocks, B=split._blocks.B * (1 + 1e-8))
    del split._residual  # it is cached
    error = np.abs((model - split._blocks).response(0.77)).max()
    assert 1e-4 < error <= split.rounding(None, np.inf, 0.0)[0]
