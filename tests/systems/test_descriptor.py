"""Singular E, judged by Weierstrass forms in disguise and by direct solves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import loadmat
from scipy.linalg import block_diag

import controlmr as mr

pytestmark = pytest.mark.filterwarnings("error")

POINTS = np.array([0.1j, 1j, 10j])
BLOCKS = st.lists(st.integers(1, 4), min_size=1, max_size=3)


def direct(E, A, B, C, points):
    return np.array([C @ np.linalg.solve(s * E - A, B) for s in points])


def weierstrass(random, n, blocks, proper):
    """n finite poles, and a chain of algebraic equations for each block."""
    N = block_diag(*(np.eye(k, k=1) for k in blocks))
    B, C = random.standard_normal((n + len(N), 2)), random.standard_normal((3, n + len(N)))
    if proper and random.random() < 0.5:
        B[n:][N.any(axis=0)] = 0
    elif proper:
        C[:, n:][:, N.any(axis=1)] = 0
    A = random.standard_normal((n, n)) - 3 * np.eye(n)
    return block_diag(np.eye(n), N), block_diag(A, np.eye(len(N))), B, C


def disguised(random, E, A, B, C, mixed):
    """The same system with other equations and variables, in units up to 1e16 apart."""
    n = len(A)
    bases = (random.standard_normal((n, n)) if mixed else np.eye(n) for _ in "LR")
    L, R = (random.permutation(M) * 10 ** random.uniform(-8, 8, n) for M in bases)
    return L.T @ E @ R, L.T @ A @ R, L.T @ B, C @ R


@settings(max_examples=40)
@given(st.integers(0, 999), st.integers(0, 6), BLOCKS, st.booleans(), st.integers(-9, 9))
def test_a_proper_model_of_any_index_keeps_its_finite_poles(seed, n, blocks, mixed, time):
    random = np.random.default_rng(seed)
    plain = weierstrass(random, n, blocks, proper=True)
    E, A, B, C = disguised(random, *plain, mixed)
    system = mr.descriptor(E / 10.0**time, A, B, C)
    assert system.nstates == n
    values = system(POINTS * 10.0**time).transpose(2, 0, 1)
    np.testing.assert_allclose(values, direct(*plain, POINTS), atol=1e-7)


@settings(max_examples=20)
@given(st.integers(0, 999), st.integers(0, 6), st.integers(2, 4), st.booleans())
def test_an_improper_model_is_refused_with_its_degree(seed, n, index, mixed):
    random = np.random.default_rng(seed)
    matrices = disguised(random, *weierstrass(random, n, [index, 1], proper=False), mixed)
    power = "s," if index == 2 else rf"s\^{index - 1},"
    with pytest.raises(ValueError, match=f"improper.*like {power}.*sparse=True.*band="):
        mr.descriptor(*matrices)


@given(st.integers(0, 999), st.booleans())
def test_a_singular_pencil_is_told_apart(seed, mixed):
    random = np.random.default_rng(seed)
    # Kronecker's blocks of sizes 1 by 2 and 2 by 1: no row or column is zero.
    E = block_diag(np.eye(2), [[1, 0]], [[1], [0]])
    A = block_diag(-np.diag([1, 2]), [[0, 1]], [[0], [1]])
    with pytest.raises(ValueError, match="singular pencil"):
        mr.descriptor(*disguised(random, E, A, np.ones((5, 1)), np.ones((1, 5)), mixed))


def test_a_weak_derivative_and_a_fast_pole_are_not_lost():
    E, A = block_diag(1, np.eye(2, k=1)), np.diag([-1.0, 1, 1])
    with pytest.raises(ValueError, match="improper"):
        mr.descriptor(E, A, [1, 0, 1e-14], [1, 1, 0])
    stiff = mr.descriptor(np.diag([1, 1e-15, 0]), -np.eye(3), np.ones(3), np.ones(3))
    assert np.sort(stiff.poles().real) == pytest.approx([-1e15, -1]) and stiff.D == 1


def test_a_strictly_proper_model_gets_no_feedthrough_from_rounding():
    random = np.random.default_rng(1)
    E, A, B, C = weierstrass(random, 3, [2, 1], proper=True)
    B[3:] = 0
    assert not mr.descriptor(*disguised(random, E, A, B, C, True)).D.any()


def test_an_invertible_E_keeps_the_states_and_discrete_time_is_served():
    lag = mr.descriptor(sparse.csr_array([[2]]), 1, 4, 3, 5, dt=0.1)
    assert (lag.A, lag.B, lag.C, lag.D, lag.dt) == (0.5, 2, 3, 5, 0.1)
    assert mr.descriptor(np.diag([2, 0]), np.eye(2), [1, 1], [1, 1], dt=True)(2) == pytest.approx(
        -2 / 3
    )
    with pytest.raises(ValueError, match="improper.*ahead"):
        mr.descriptor(np.eye(2, k=1), np.eye(2), [0, 1], [1, 0], dt=0.1)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"E": np.eye(3)}, ValueError, "E has shape .* 2 by 2"),
        ({"A": np.ones((2, 3))}, ValueError, "A has shape .* square"),
        ({"A": 1j * sparse.eye_array(2)}, ValueError, "A is complex"),
        ({"E": np.nan * sparse.eye_array(2)}, ValueError, "E holds NaN"),
        ({"B": np.ones((3, 1))}, ValueError, "B has shape"),
        ({"dt": -1}, ValueError, "dt must be"),
        ({"sparse": "yes"}, TypeError, "sparse must be"),
        ({"A": sparse.eye_array(10**5)}, ValueError, "sparse=True"),
        ({"E": np.ones((2, 2)), "A": np.ones((2, 2)), "sparse": True}, ValueError, "singular pen"),
    ],
)
def test_bad_input(changes, error, words):
    with pytest.raises(error, match=words):
        mr.descriptor(**{"E": np.eye(2), "A": -np.eye(2), "B": [1, 1], "C": [1, 1]} | changes)


@pytest.mark.parametrize("name", "BC")
def test_a_huge_sparse_b_or_c_is_refused_before_it_is_made_dense(name):
    identity, ones = sparse.eye_array(10**5), np.ones(10**5)
    with pytest.raises(ValueError, match=f"{name} has shape.*inputs and outputs that matter"):
        mr.descriptor(None, -identity, **{"B": ones, "C": ones, name: identity}, sparse=True)


def test_peec_agrees_with_direct_solves_and_is_stable(data):
    stored = loadmat(data / "slicot/peec.mat", spmatrix=False)
    E, A, B, C = (stored[name].toarray() * 1.0 for name in "EABC")
    system, points = mr.descriptor(E, A, B, C), 1j * np.geomspace(1e-2, 1e3, 15)
    exact = direct(E, A, B, C, points).ravel()
    assert abs(system(points) - exact).max() < 1e-6 * abs(exact).max()
    assert system.poles().real.max() < 0 and not system.D.any()


def test_mna_is_improper(data):
    stored = loadmat(data / "slicot/MNA_1.mat", spmatrix=False)
    with pytest.raises(ValueError, match="improper: its gain grows like s,"):
        mr.descriptor(stored["E"], stored["A"], stored["B"], stored["B"].T)


def test_a_sparse_vector_is_no_square_matrix():
    with pytest.raises(ValueError, match=r"A has shape \(1, 3\), and must be square"):
        mr.descriptor(None, sparse.coo_array(np.ones(3)), 1, 1)
