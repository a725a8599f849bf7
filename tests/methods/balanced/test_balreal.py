"""`balreal`, against SciPy's Lyapunov solvers."""

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

import controlmr as mr
from controlmr.methods.truncation.balreal import balreal

S = 0.3 + 0.7j


def gramians(A, B, C, dt):
    if dt:
        return solve_discrete_lyapunov(A, B @ B.T), solve_discrete_lyapunov(A.T, C.T @ C)
    return solve_continuous_lyapunov(A, -B @ B.T), solve_continuous_lyapunov(A.T, -C.T @ C)


def assert_similar(balanced, sys, T, Ti, tolerance=1e-8):
    np.testing.assert_allclose(T @ Ti, np.eye(sys.nstates), atol=tolerance)
    for ours, theirs in [
        (balanced.A, T @ sys.A @ Ti),
        (balanced.B, T @ sys.B),
        (balanced.C, sys.C @ Ti),
    ]:
        np.testing.assert_allclose(ours, theirs, atol=tolerance * abs(theirs).max())
    ours, theirs = (G.C @ np.linalg.solve(S * np.eye(len(T)) - G.A, G.B) for G in (balanced, sys))
    np.testing.assert_allclose(ours, theirs, rtol=tolerance)


@given(st.integers(0, 1000), st.sampled_from([0, 0.1]))
def test_both_gramians_are_the_singular_values_in_any_units(seed, dt):
    rng = np.random.default_rng(seed)
    A, units = rng.standard_normal((5, 5)), 10.0 ** rng.uniform(-4, 4, 5)
    A -= (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(5)
    sys = control.ss(A, rng.standard_normal((5, 2)), rng.standard_normal((2, 5)), np.eye(2))
    sys = sys.sample(dt) if dt else sys
    sys = control.ss(
        sys.A * units / units[:, None], sys.B / units[:, None], sys.C * units, sys.D, dt
    )
    balanced, hsv, T, Ti = balreal(sys)
    assert_similar(balanced, sys, T, Ti)
    assert balanced.dt == dt and (np.diff(hsv) <= 0).all()
    for gramian in gramians(balanced.A, balanced.B, balanced.C, dt):
        np.testing.assert_allclose(gramian, np.diag(hsv), atol=1e-9 * hsv[0])


def test_unstable_states_come_first_and_idle_ones_last():
    mixing = np.random.default_rng(0).standard_normal((6, 6))
    modal = control.ss(np.diag([-1, 2, 0, -3, -4, 0]), [1, 1, 1, 0, 1, 0], [2, 1, 1, 1, 0, 1], 0)
    sys = control.similarity_transform(modal, mixing)
    sys.update_names(inputs="force")
    balanced, hsv, T, Ti = balreal(sys)
    assert_similar(balanced, sys, T, Ti)
    np.testing.assert_allclose(hsv, [np.inf, np.inf, 1, 0, 0, 0], atol=1e-9)
    np.testing.assert_allclose(np.sort(np.linalg.eigvals(balanced.A[:2, :2])), [0, 2], atol=1e-9)
    assert balanced.A[2, 2] == pytest.approx(-1) and balanced.input_labels == ["force"]


def test_a_model_whose_singular_values_fall_below_rounding():
    sys = mr.gallery.heat_chain(60)
    balanced, hsv, T, Ti = balreal(sys)
    assert_similar(balanced, sys, T, Ti, 1e-6)
    assert len(hsv) == balanced.nstates == 60 and hsv[-1] < 1e-14 * hsv[0]


def test_a_gain_has_no_states():
    balanced, hsv, T, _ = balreal(control.tf(2, 1))
    assert (balanced.D, hsv.shape, T.shape) == (2, (0,), (0, 0))


def test_other_classes_are_told_what_to_use():
    with pytest.raises(TypeError, match="pade"):
        balreal(mr.delayed(control.tf(1, [1, 1]), 1))
    with pytest.raises(TypeError, match="nominal"):
        balreal(mr.UncertainStateSpace(-2, 1, 1, M1=1, N1=1))
