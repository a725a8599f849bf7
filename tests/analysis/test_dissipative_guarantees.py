"""Each term of the bounds on a dissipative system, against dense algebra or 50-digit arithmetic."""

import mpmath
import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import eigh, null_space, sqrtm

from controlmr.analysis.sparse import residual_bound
from controlmr.analysis.sparse.residual_bound import ErrorTerm, certified_projection
from controlmr.numerics.dissipative.definite import cholesky_bound
from controlmr.numerics.dissipative.exact_part import exact_part
from controlmr.numerics.dissipative.pencil import Dissipative, NotDissipative, cayley
from controlmr.numerics.realization import Realization

EPS = np.finfo(float).eps
OMEGA = np.append(0, np.geomspace(1e-3, 1e7, 400))


@pytest.fixture(autouse=True)
def fifty_digits():
    with mpmath.workdps(50):
        yield


def exact(matrix):
    """The same numbers, in an array on which NumPy computes with 50 digits."""
    matrix = matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix, float)
    return np.vectorize(mpmath.mpf, otypes=[object])(matrix)


def exact_response(E, A, B, C, s):
    inverse = mpmath.inverse(mpmath.matrix((s * exact(E) - exact(A)).tolist()))
    return exact(C) @ np.array(inverse.tolist()) @ exact(B)


def of_model(model, s):
    states = exact_response(np.eye(model.n), model.A, model.B, model.C, s) if model.n else 0
    return states + exact(model.D)


def size(matrix):
    return np.linalg.norm(np.array(matrix, complex), 2)


def line(values, ground=0.0):
    values = np.asarray(values, float)
    diagonal = np.r_[ground, values] + np.r_[values, 0]
    return np.diag(diagonal) - np.diag(values, 1) - np.diag(values, -1)


def proved(E, A, B=None, C=None, dt=0.0):
    B = np.eye(len(A), 1) if B is None else B
    C = B.T if C is None else C
    return Dissipative.of(sparse.csc_array(E), sparse.csc_array(A), B, C, dt)


def modal_basis(system, V):
    E = cayley(system.E, system.A, system.dt)[0]
    return V @ eigh(V.T @ system.Q @ V, V.T @ E @ V)[1]


K = line([1, 2, 0.7, 1.3, 0.9], 0.5)
SPIN = np.eye(6, k=1) - np.eye(6, k=-1)
WEAKLY_HELD = line([1, 2, 1, 3, 1], 1e-3)
TURN = np.array([[0, 1.0], [-1, 0]])
PENCILS = {
    "heat": (np.eye(6), -K, 0),
    "a full mass matrix": (np.eye(6) + 0.55 * abs(SPIN), -K, 0),
    "a dominant mass matrix": (np.eye(6) + 0.49 * abs(SPIN), -K, 0),
    "oscillation": (np.eye(6), 300 * SPIN - K, 0),
    "a skew mass matrix": (np.eye(2) + 4e-11 * TURN, 2e9 * TURN - np.eye(2), 0),
    "a gyrator to a node without mass": (np.diag([1.0, 0]), 30 * TURN - np.eye(2), 0),
    "forward Euler near its limit": (np.eye(6), np.eye(6) - 1.99 * K / eigh(K)[0][-1], 1.0),
    "long implicit steps": (np.eye(6) + 8e4 * WEAKLY_HELD, np.eye(6) - 2e4 * WEAKLY_HELD, 1.0),
}


@pytest.mark.parametrize("name", PENCILS)
def test_the_resolvent_stays_below_its_bound(name):
    E, A, dt = PENCILS[name]
    system = proved(E, A, dt=dt)
    E, A, root = system.E.toarray(), system.A.toarray(), sqrtm(system.Q.toarray())
    Z = system.massless.toarray()
    loads = null_space((root @ Z).T) if Z.size else np.eye(len(A))
    omega = np.append(OMEGA[1:], abs(np.linalg.eigvals(np.linalg.pinv(E) @ A).imag) + 1e-9)
    for w in np.linspace(0, np.pi, 50) if dt else omega:
        s = np.exp(1j * w) if dt else 1j * w
        allowed = system.resolvent_gain * (1 if dt else min(1, system.corner / w))
        assert size(root @ np.linalg.solve(s * E - A, root @ loads)) <= allowed * (1 + 1e-4)


@pytest.mark.parametrize(
    ("E", "A", "clause"),
    [
        (np.eye(6), SPIN - line([1, 2, 1, 3, 1]), "A \\+ A' is not"),  # A N is not 0
        (np.diag([1.0, 0, 0]), -line([0, 1], 1), "A \\+ A' is not"),  # a body without mass
        (np.diag([1.0, 0]) + 1e-11 * TURN, -np.eye(2), "E is not"),
        (np.eye(2) + 4e-11 * TURN, 1e11 * TURN - np.eye(2), "E is not symmetric"),
    ],
)
def test_a_pencil_outside_the_hypotheses_is_refused(E, A, clause):
    with pytest.raises(NotDissipative, match=clause):
        proved(E, A)


def test_the_proof_of_definiteness_leaves_room_for_its_rounding():
    matrix = line(np.random.default_rng(0).uniform(0.3, 0.6, 7), 1e-9)
    proof = cholesky_bound(sparse.csr_array(matrix))
    L, ordered = exact(proof.L), exact(matrix[np.ix_(proof.order, proof.order)])
    spare = mpmath.eigsy(mpmath.matrix((ordered - L @ L.T).tolist()), eigvals_only=True)
    assert proof.least <= min(spare) and max(spare) - min(spare) <= 2 * proof.rounding


def test_no_vector_is_stretched_further_than_stated():
    """A hub with a hundred leaves, and with a tail whose end has nearly all the mass."""
    X = np.eye(111)[:, 1:] - np.eye(111)[:, [*range(10)] + [0] * 100]
    system = proved(np.diag(np.where(np.arange(111) == 10, 1, 1e-6)), -X @ X.T)
    assert size(system.whiten(np.eye(111))) <= system.stretch


@pytest.mark.parametrize("dt", [0.0, 0.1])
def test_the_h2_norm_of_a_term_is_its_integral(dt):
    like, term = Realization.static(np.zeros((3, 2)), dt), ErrorTerm(0.3, 5.0)
    omega = np.linspace(2, 30, 20001)
    energy = 2 * np.trapezoid((0.3 * np.minimum(1, 5 / omega)) ** 2, omega) * (dt or 1) / np.pi
    assert term.norm(2, ((2, 30),), like) == pytest.approx(np.sqrt(energy), rel=1e-6)


@pytest.mark.parametrize("name", [*PENCILS][3:4] + [*PENCILS][6:7] + ["massless convection"])
def test_the_bound_holds_on_a_poor_basis(name):
    E, A, dt = PENCILS.get(name, (np.diag([1.0, 0, 1, 0, 2, 1]), 3 * SPIN - K, 0))
    for seed in range(3):
        random = np.random.default_rng(seed)
        B = np.diag(E)[:, None] * (-1.0) ** np.arange(6)[:, None] * random.uniform(1, 2, (6, 2))
        system = proved(E, A, B[:, :1], B[:, 1:].T, dt)
        V = modal_basis(system, system.constrained(np.ones((6, 1)) + random.random((6, 1))))
        model, terms = certified_projection(system, V, None)
        omega = np.linspace(0, np.pi, 200) if dt else OMEGA
        pencils = model.points(omega)[:, None, None] * E - A
        errors = B[:, 1:].T @ np.linalg.solve(pencils, B[None, :, :1]) - model.response(omega)
        with np.errstate(divide="ignore"):
            allowed = sum(term.height * np.minimum(1, term.corner / omega) for term in terms)
        assert (abs(errors).ravel() <= allowed).all()


def test_the_bound_on_a_complete_basis_is_rounding_and_holds():
    """Here the residuals vanish, so the other terms alone keep the bound above the error."""
    E, A, B, C = np.eye(6), -line([1, 2, 0.7, 1.3, 0.9], 1e-7), np.eye(6, 1), np.eye(1, 6, 5) / 3
    system = proved(E, A, B, C)
    model, terms = certified_projection(system, modal_basis(system, np.eye(6)), None)
    for w in (1e-12, 1e-8, 1e-3, 1.0, 1e3, 1e9):
        error = size(exact_response(E, A, B, C, 1j * w) - of_model(model, 1j * w))
        assert 0 < error <= sum(term.height * min(1, term.corner / w) for term in terms)
    assert sum(term.height for term in terms) < 1e-12 * model.dc_gain()


def test_the_rounding_term_covers_a_rounding_of_each_projected_matrix():
    """With one state, G = c b / a, and half an eps in each of the three moves it by that share."""
    system = proved(np.eye(1), -np.eye(1))
    terms = certified_projection(system, np.eye(1), None)[1]
    # Each sum may err by one eps: those of A, B and C, and that of E in both Ar and Br.
    assert 5 * EPS <= terms[1].height < 6 * EPS and terms[1].corner >= 2 * (1 - 1e-9)


def test_the_rounding_term_covers_an_inexact_small_model(monkeypatch):
    system, solve = proved(np.eye(1), -np.eye(1)), np.linalg.solve
    monkeypatch.setattr(np.linalg, "solve", lambda a, b: solve(a, b) * (1 + 1e-9 * np.isrealobj(b)))
    model, terms = certified_projection(system, np.eye(1), None)
    error = abs(model.response([1.0]) - 1 / (1 + 1j)).item()
    assert terms[0].height < 1e-3 * error < error <= terms[1].height


def test_the_computed_residual_bounds_the_exact_one():
    """On a complete basis, it is all rounding."""
    for seed in range(4):
        random = np.random.default_rng(seed)
        system = proved(np.diag(random.uniform(1, 2, 3)), -line(random.uniform(1, 2, 2), 0.1))
        V = modal_basis(system, np.eye(3))
        E, A, B = V.T @ system.E @ V, V.T @ system.A @ V, V.T @ system.B
        found = residual_bound._Residual.of(system, V, E, A, B)
        x = exact_response(np.eye(3), found.model.A, found.model.B, np.eye(3), 0)
        r = np.array(exact(system.B) + exact(system.A) @ exact(V) @ x, float)
        computed = size(found.model.dc_gain())
        assert abs(size(system.whiten(r)) - computed) <= found.slack
        assert found.peak(None) >= computed + found.slack * (1 - 1e-9)


def test_the_slack_of_a_residual_counts_each_operation_that_forms_it():
    """In R = [A V - E V Ar, B - E V Br], each column has two products and a difference."""
    one, system = np.eye(1), proved(np.eye(1), -np.eye(1))
    assert (
        residual_bound._Residual.of(system, one, one, -one, one).slack >= 5.9 * EPS * system.stretch
    )


def test_directions_that_are_dropped_from_a_residual_are_counted():
    model = Realization(-np.eye(1), np.zeros((1, 2)), np.zeros((2, 1)), np.diag([1.0, 0.4]))
    found = residual_bound._Residual(model, 0.9, np.ones(3))
    assert found.peak(None) >= 1 + 0.4 * np.sqrt(3) + 0.9  # each of the three peaks may be met


COUPLED = np.array([[-0.2, 0.5, 0], [-0.42, -0.3, 0.2], [0, -0.2, -0.9]])


@pytest.mark.parametrize(
    ("A", "B", "dt"),
    [
        (COUPLED, np.eye(3, 1), 0.0),
        (COUPLED + 0.6 * np.eye(3), np.eye(3, 1), 1.0),
        (np.array([[-1, 0.45], [0.45, -1]]), np.ones((2, 1)), 0.0),
    ],
)
def test_each_state_stays_below_its_peak(A, B, dt):
    states = Realization(A, B, np.eye(len(A)), 0 * B, dt)
    largest = abs(states.response(np.linspace(0, np.pi, 2000))).max(axis=0).ravel()
    peaks = residual_bound._state_peaks(states)
    assert (largest <= peaks).all() and np.isfinite(peaks).all()


def test_a_long_inner_product_has_about_one_rounding():
    random = np.random.default_rng(0)
    x, y = random.uniform(0.5, 1, (2, 2**17, 6))
    x, y = x * np.repeat(2.0 ** -random.integers(0, 9, 128), 1024)[:, None], y[:, :1]
    whole = [[int(value) for value in column * 2.0**62] for column in (*x.T, *y.T)]
    for column, found in zip(whole, residual_bound._inner(x, y).ravel(), strict=False):
        true = sum(a * b for a, b in zip(column, whole[-1], strict=True))
        assert abs(int(found * 2.0**124) - true) <= 0.51 * EPS * true


def test_a_projected_matrix_is_within_its_error_when_its_terms_cancel():
    matrix, V = line([0.3, 0.7, 0.9, 0.1]), np.full((5, 1), 0.7) + 1e-15 * np.arange(5)[:, None]
    W = np.eye(5)
    found, errors = residual_bound._projected(sparse.csr_array(matrix), W, V)
    assert 0 < abs(exact(found) - exact(matrix) @ exact(V)).max() <= errors[0] < 1e-20


def split_error(E, A, B, C, w, dt=0.0):
    """The true error of the decomposition at one frequency, and its parts."""
    parts = exact_part(proved(E, A, B, C, dt))
    s, rest = mpmath.expj(mpmath.mpf(w) * dt) if dt else 1j * w, parts.rest
    whole = of_model(parts.kept, s) + exact_response(rest.E, rest.A, rest.B, rest.C, s)
    return size(exact_response(E, A, B, C, s) - whole), parts


ROUNDED = line([0.1, 0.7, 0.2, 0.6, 0.3])  # its rows sum to 0 only within rounding
MASSES, FIRST, LAST = np.diag([0.3, 0.7, 1.1, 0.9, 0.2, 0.6]), np.eye(6, 1), np.eye(1, 6, 5)


@pytest.mark.parametrize(
    ("E", "A", "B", "dt"),
    [
        (MASSES, -ROUNDED, FIRST, 0.0),
        (MASSES, -line([1, 2, 1, 4, 1]), FIRST, 0.0),
        (MASSES, -ROUNDED, FIRST - LAST.T * (1 - 1e-14), 0.0),  # a residue that is left out
        (MASSES, -ROUNDED + 1e-13 * (FIRST @ LAST - LAST.T @ FIRST.T), FIRST, 0.0),
        (MASSES + 9 * ROUNDED, MASSES, FIRST, 1.0),
        (MASSES, MASSES - 1e-5 * ROUNDED, FIRST, 1.0),
    ],
)
def test_splitting_off_a_pole_at_zero_errs_by_no_more_than_stated(E, A, B, dt):
    for w in (1e-11, 1e-6, 1e-2, 3.0):
        error, parts = split_error(E, A, B, LAST, w, dt)
        assert 0 < error <= parts.pole_error(w) + parts.load_error + parts.feedthrough_error


def test_each_error_of_a_feedthrough_is_needed():
    E, A = np.diag([0, 0, 1.1, 0.9, 0, 0.6]), -line([0.1, 0.7, 0.2, 0.6, 0.3], 1e-6)
    B, C = FIRST / 3, FIRST.T / 7
    error, parts = split_error(E, A, B, C, 1e12)
    assert 0 < error <= parts.feedthrough_error < 1e-12 * parts.kept.D
    error, parts = split_error(E, A, B, C, 1e-12)
    assert parts.feedthrough_error < error <= parts.load_error + parts.feedthrough_error


def test_the_error_of_a_feedthrough_covers_an_ill_conditioned_solve():
    E, A = np.diag([0, 0, 0, 0, 0, 1.0]), -line([0.1, 0.7, 0.2, 0.6, 1e-9], 1e-9)
    error, parts = split_error(E, A, FIRST, FIRST.T, 1e12)
    assert 1e-12 * parts.kept.D < error <= parts.feedthrough_error


def test_the_dual_of_a_decomposition_has_the_same_errors():
    system = proved(MASSES, -ROUNDED, FIRST, LAST)
    one, other = exact_part(system), exact_part(system.dual)
    assert other.load_error == pytest.approx(one.load_error, abs=0)
    assert other.pole_errors == pytest.approx(one.pole_errors, rel=0.9, abs=0)
