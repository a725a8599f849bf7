"""Bounds, norms and stability of sparse systems, judged by dense solves and closed forms."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import eigh
from scipy.sparse.linalg import spsolve

import controlmr as mr
from controlmr.analysis.sparse.projection import project
from controlmr.analysis.sparse.residual_bound import certified_projection
from controlmr.fitting.request import Request
from controlmr.numerics.dissipative.definite import cholesky_bound, is_definite
from controlmr.numerics.dissipative.pencil import Dissipative, NotDissipative
from controlmr.plants.sparse.first_stage import first_stage
from controlmr.systems.equations.sparse import from_pymor

iosys = pytest.importorskip("pymor.models.iosys")
from pymor.operators.numpy import NumpyMatrixOperator  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LARGE = 4100  # too many states for the dense methods to step in


def bands(n, *values):
    return sparse.diags_array(values, offsets=[-1, 0, 1], shape=(n, n), format="csc", dtype=float)


def rod(n, speed=0.0):
    """A of diffusion and convection on a line of length 1."""
    return bands(n, 1, -2, 1) * (n + 1) ** 2 + bands(n, 1, 0, -1) * speed * (n + 1) / 2


def model(A, E=None, B=None, C=None, **keywords):
    n = A.shape[0]
    B = np.eye(n, 1, -(n // 4)) * (n + 1) if B is None else B
    C = np.eye(1, n, n // 2) if C is None else C
    return iosys.LTIModel.from_matrices(A.tocsc(), B, C, E=E, **keywords)


def rod_response(n, omega):
    """That of model(rod(n)), from the Green's function of the second difference."""
    s = 1j * np.maximum(omega, 1e-30) / (n + 1) ** 2
    theta, i, j = 2 * np.arcsinh(np.sqrt(s) / 2), n // 4 + 1, n // 2 + 1
    ends = np.expm1(-2 * i * theta) * np.expm1(-2 * (n + 1 - j) * theta)
    whole = -2 * np.sinh(theta) * np.expm1(-2 * (n + 1) * theta)
    return np.exp((i - j) * theta) * ends / whole / (n + 1)


def solves(E, A, B, C, omega):
    return C @ np.linalg.solve(1j * omega[:, None, None] * E - A, B[None])


def gap(first, second):
    return np.linalg.norm(first - second, 2, axis=(1, 2)).max()


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([0.0, 3.0, 30.0]), st.sampled_from([None, (2, 9)]))
def test_the_bound_holds_for_any_basis_and_is_the_product_of_the_residuals(seed, skew, band):
    random, n = np.random.default_rng(seed), 12
    X, Y, Z = random.standard_normal((3, n, n))
    units = 10.0 ** random.uniform(-4, 4, n)
    E, Q = (units[:, None] * (M @ M.T + np.eye(n)) * units for M in (X, Y))
    E, A = (E + E.T) / 2, skew * units[:, None] * (Z - Z.T) * units - Q
    B, C = units[:, None] * random.standard_normal((n, 2)), random.standard_normal((3, n)) * units
    system = Dissipative.of(sparse.csc_array(E), sparse.csc_array(A), B, C)
    V = random.standard_normal((n, random.integers(1, n)))
    V = V @ eigh(V.T @ system.Q @ V, V.T @ system.E @ V)[1]
    small, terms = certified_projection(system, V, band and (band,))
    bound = sum(term.height for term in terms)

    omega = np.linspace(*band, 600) if band else np.append(0, np.geomspace(1e-2, 1e5, 1500))
    assert gap(solves(E, A, B, C, omega), small.response(omega)) <= bound
    K = 1j * omega[:, None, None] * system.E.toarray() - system.A.toarray()
    root, product = np.linalg.inv(np.linalg.cholesky(system.Q.toarray())), 1.0
    for pencil, ports in ((K, system.B), (K.transpose(0, 2, 1), system.C.T)):
        residual = ports - pencil @ V @ np.linalg.solve(V.T @ pencil @ V, (V.T @ ports)[None])
        product *= gap(root @ residual, 0)
    assert product <= bound < 1.6 * product


def test_the_bound_covers_the_rounding_of_a_stiff_rod():
    n, omega = 8000, np.append(0, np.geomspace(0.1, 1e10, 300))
    found = project(from_pymor(model(rod(n))), None, lambda _: 0.0)
    exact = rod_response(n, omega)
    error = abs(found.model.response(omega).ravel() - exact).max()
    assert error <= found.bound() < 1e-9 * abs(exact[0])
    assert found.response(omega[:2]).ravel() == pytest.approx(exact[:2], rel=1e-9)


@pytest.mark.parametrize("band", [None, ((30.0, 300.0),)])
def test_convection_with_a_mass_matrix_that_is_symmetric_only_to_rounding(band):
    n, random = 410, np.random.default_rng(0)
    E, A = bands(n, 1 / 6, 2 / 3, 1 / 6 + 1e-15), rod(n, 80.0)
    B, C = random.standard_normal((n, 2)), random.standard_normal((1, n))
    found = project(from_pymor(model(A, E, B, C)), band, lambda _: np.inf)
    omega = np.geomspace(*(band[0] if band else (1, 1e7)), 25)
    exact = solves(E.toarray(), A.toarray(), B, C, omega)
    assert gap(exact, found.model.response(omega)) <= found.bound() < 1e-6 * gap(exact, 0)


@pytest.mark.parametrize("speed", [0.0, 12.0])
def test_a_wide_network_which_is_ordered_by_nested_dissection(speed):
    n = 3200
    spokes = sparse.eye_array(n, format="csr")[2::2] - sparse.csr_array(np.eye(1, n))[[0] * 1599]
    A = (rod(n, speed) - 50 * spokes.T @ spokes).tocsc()
    B, C = np.eye(n, 1, -800), np.eye(1, n, 1300)
    found = project(from_pymor(model(A, None, B, C)), None, lambda _: np.inf)
    assert found.system.solver.tree is not None
    exact = C @ spsolve(300j * sparse.eye_array(n, format="csc") - A, B)
    assert (
        abs(found.model.response([300.0]) - exact).max() <= found.bound() < 1e-6 * abs(exact).max()
    )
    assert found.response(np.array([300.0])).ravel() == pytest.approx(exact, rel=1e-9)


def test_a_least_eigenvalue_is_proved_and_never_overstated():
    n = 300
    least = 4 * np.sin(np.pi / (2 * n + 2)) ** 2
    line, identity = bands(n, -1, 2, -1), sparse.eye_array(n)
    assert least / 10 < cholesky_bound(line).least < least
    assert 0 < cholesky_bound(line - (1 - 1e-6) * least * identity).least < 1e-6 * least
    # The second is indefinite, though its eigenvalue nearest to zero is positive.
    for shift in (1 + 1e-6, 3.9, 1):
        assert cholesky_bound(line - shift * least * identity) is None
        assert is_definite(line - shift * least * identity) is False


N = 420


@pytest.mark.parametrize(
    ("sys", "clause"),
    [
        (lambda: model(rod(N), bands(N, 0.1, 1, 0.2)), "E is not symmetric positive definite"),
        (lambda: model(rod(N) + 15 * sparse.eye_array(N)), "A + A' is not negative definite"),
        (
            lambda: model(bands(N, 0.1, 0.5, 0.3), C=np.ones((1, N)), sampling_time=1),
            "A + E is not symmetric",
        ),
    ],
)
def test_a_stage_without_a_bound_names_the_condition(sys, clause):
    stage = first_stage(from_pymor(sys()), Request((2,), False, "truncate"))
    assert stage.bound is None and clause in str(stage.unproved)


@pytest.mark.parametrize("E", [bands(N, 0.6, 1, 0.6), sparse.diags_array(np.arange(N) - 1.0)])
def test_a_mass_matrix_that_is_not_definite_is_noticed(E):
    with pytest.raises(NotDissipative, match="E is not"):
        Dissipative.of(E, rod(N), np.ones((N, 1)), np.ones((1, N)))


@settings(max_examples=2)
@given(st.integers(0, 10**6), st.sampled_from([1, -1]))
def test_the_units_of_the_states_and_the_sign_of_the_equations_do_not_matter(seed, sign):
    units, plain = 10.0 ** np.random.default_rng(seed).uniform(-6, 6, N), model(rod(N, 10.0))
    T, B, C = sparse.diags_array(units), plain.B.matrix, plain.C.matrix
    other = model(sign * T @ plain.A.matrix @ T, (sign * T @ T).tocsc(), sign * T @ B, C @ T)
    first, second = (mr.balred(sys, 4, full_output=True)[1] for sys in (plain, other))
    assert second.bound == pytest.approx(first.bound, rel=1e-5)


def test_the_stage_follows_a_high_order_and_a_steep_weight():
    omega = np.append(0, np.geomspace(0.1, 1e8, 3000))
    weight = control.tf([1e4, 1e4], [1, 1e4])
    for order, options in ((12, {}), (8, {"output_weight": weight}), (6, {"relative": 1e-4})):
        small, report = mr.balred(model(rod(N)), order, full_output=True, **options)
        assert report.error <= report.bound < 1.01 * report.error
        if "relative" not in options:
            errors = (rod_response(N, omega) - small(1j * omega)) * (
                weight(1j * omega) if options else 1
            )
            assert 0.99 * report.bound < abs(errors).max() <= report.bound


def test_norms_against_closed_forms():
    sys, omega = model(rod(LARGE)), np.geomspace(1e-5, 1e6, 4001)
    for band, at in ((None, 0.0), ((20, 50), 20.0)):
        value, gain = mr.norm(sys, "inf", band=band, full_output=True)
        exact = abs(rod_response(LARGE, np.array([at])))[0]
        assert value == pytest.approx(exact, rel=1e-9) and exact <= gain.bound < 1.00001 * exact
    squares = abs(rod_response(LARGE, omega)) ** 2
    exact = np.sqrt((np.trapezoid(squares * omega, np.log(omega)) + squares[0] * omega[0]) / np.pi)
    value, gain = mr.norm(sys, 2, full_output=True)
    assert value == pytest.approx(exact, rel=1e-8) and value < gain.bound < 1.01 * exact


def test_the_h2_bound_of_a_coarse_projection_holds():
    sys = from_pymor(model(rod(N, 20.0)))
    found = project(sys, None, lambda _: np.inf)
    V = found.system.factor(0.0).solve(found.system.B, False)
    V /= np.sqrt(V.T @ found.system.E @ V)
    small, terms = certified_projection(found.system, V, None)
    bound = sum(term.norm(2, None, small) for term in terms)
    assert mr.norm(sys.build(found.model - small), 2) <= bound < np.inf


def test_norms_with_a_feedthrough_or_no_input():
    assert mr.norm(model(rod(N), D=np.ones((1, 1))), 2) == np.inf
    assert mr.norm(model(rod(N), B=np.zeros((N, 1)), D=-2 * np.ones((1, 1))), "inf") == 2
    assert mr.norm(model(rod(N), B=np.zeros((N, 1))), 2) == 0


def test_a_norm_without_a_sparse_proof_is_dense_or_refused():
    poles = np.linspace(0.1, 0.5, N)
    A, B = sparse.block_diag([sparse.diags_array(poles), [[0, 3], [0, 0]]]), np.ones((N + 2, 1))
    B[N:] = 0
    sys = model(A, None, B, B.T, sampling_time=1)
    assert mr.norm(sys, 2) == pytest.approx(np.sqrt((1 / (1 - np.outer(poles, poles))).sum()))
    with pytest.raises(ValueError, match=r"4100 states.*since A \+ A' is not negative.*balred"):
        mr.norm(model(rod(LARGE) + 15 * sparse.eye_array(LARGE)))


def chain(damping, ground=0.0):
    n = LARGE // 2
    K = bands(n, -1, 2 + ground, -1)
    return mr.second_order(sparse.eye_array(n), K, np.eye(n, 1), damping=damping, sparse=True)


def delayed(gain):
    plain = model(rod(LARGE))
    Ad = NumpyMatrixOperator(gain * sparse.identity(LARGE, format="csc"))
    return iosys.LinearDelayModel(plain.A, (Ad,), (0.2,), plain.B, plain.C)


MASS, IDENTITY = bands(LARGE, 1 / 6, 2 / 3, 1 / 6), sparse.eye_array(LARGE)
INSULATED = bands(LARGE, 1, -2, 1) + sparse.diags_array(np.r_[1.0, np.zeros(LARGE - 2), 1])


@pytest.mark.parametrize(
    ("sys", "stable"),
    [  # the rod's slowest pole is at -pi^2 = -9.87
        (lambda: model(rod(LARGE) + 9.8 * MASS, MASS), True),
        (lambda: model(rod(LARGE) + 9.9 * MASS, MASS), False),
        (lambda: model(rod(LARGE, 1e5), MASS), True),
        (lambda: model(INSULATED), False),
        (lambda: model(INSULATED, MASS), False),
        (lambda: model(rod(LARGE, 4.0) + 13.8 * IDENTITY), True),
        (lambda: model(rod(LARGE, 4.0) + 13.9 * IDENTITY), False),
        (lambda: model(bands(LARGE, -0.2, 0.59, -0.2), sampling_time=1), True),
        (lambda: model(bands(LARGE, -0.2, 0.61, -0.2), sampling_time=1), False),
        (lambda: model(bands(LARGE, 0.1, 0.59, 0.3), sampling_time=1), True),
        (lambda: delayed(9.8), True),
        (lambda: delayed(9.9), False),
        (lambda: chain(0.01), True),
        (lambda: chain((0.0, 0.1)), True),
        (lambda: chain(None), False),
        (lambda: chain((0.1, 0.0), -1e-3), False),
    ],
)
def test_stability(sys, stable):
    assert mr.is_stable(sys()) is stable


def test_stability_without_a_sparse_proof_is_dense_or_refused():
    assert mr.is_stable(model(bands(N, 0, -2, -1) - 9 * sparse.eye_array(N, k=N - 1))) is True
    with pytest.raises(ValueError, match="stability cannot be proved"):
        mr.is_stable(delayed(-3.0))


def test_a_model_of_one_mode_is_reduced_without_error():
    sys = model(-IDENTITY, None, np.full((LARGE, 1), 0.1), np.full((1, LARGE), 0.7))
    small, report = mr.balred(sys, 1, full_output=True)
    assert small.dcgain() == pytest.approx(0.07 * LARGE)
    assert report.error <= report.bound < 1e-10
