"""The smaller allowances of the dissipative bound, each on a case in which the others fall short.

Where an allowance is for a worst case that rounding seldom reaches, the test plants that error.
"""

from dataclasses import replace
from math import fsum

import mpmath
import numpy as np
import pytest
from scipy import sparse
from test_dissipative_guarantees import exact, exact_response, line, of_model, proved, size

from controlmr.analysis.sparse import residual_bound
from controlmr.numerics.dissipative import definite
from controlmr.numerics.dissipative.exact_part import exact_part
from controlmr.numerics.factorization.sparse_solver import SparseSolver

EPS = np.finfo(float).eps
LONG = 2**14
# In a running sum, each small term is lost beside the ones that came before it.
ABSORBED = np.r_[np.ones(64), np.full(LONG - 64, 0.49 * EPS)]


@pytest.fixture(autouse=True)
def fifty_digits():
    with mpmath.workdps(50):
        yield


def identity(n):
    return sparse.eye_array(n, format="csc")


def residual_of_first_state(system):
    """For E = -A = I and B = 1, the projection on the first state leaves B in the other rows."""
    one = np.eye(1)
    found = residual_bound._Residual.of(system, np.eye(system.n, 1), one, -one, one)
    return size(found.model.dc_gain()) + found.slack


def test_the_slack_of_a_residual_covers_the_backward_error_of_the_solve():
    system = proved(np.eye(2), -np.eye(2), np.ones((2, 1)))
    proof = system.dissipation
    inexact = replace(proof, L=proof.L + 1e-9 * identity(2), rounding=1e-9)
    assert residual_of_first_state(replace(system, dissipation=inexact)) >= 1 / proof.L[1, 1]


def test_the_slack_of_a_residual_covers_the_error_of_a_long_qr(monkeypatch):
    n, qr = 2000, residual_bound.qr
    monkeypatch.setattr(residual_bound, "qr", lambda R, **more: qr(R * (1 - n * EPS / 2), **more))
    system = proved(identity(n), -identity(n), np.ones((n, 1)))
    assert residual_of_first_state(system) >= np.sqrt(n - 1) / system.dissipation.L[1, 1]


@pytest.mark.parametrize("seed", range(3))
def test_the_slack_of_a_residual_covers_what_the_accurate_product_leaves(seed):
    """The basis is the slow mode of a line that is barely grounded, so A V is nearly 0."""
    K = line(np.random.default_rng(seed).uniform(0.5, 1, 3), 1e-12)
    system = proved(np.eye(4), -K, np.ones((4, 1)))
    V = np.linalg.solve(system.Q.toarray(), system.B)
    V = 0.7 * V / V.max()
    E, A = (residual_bound._projected(M, V, V)[0] for M in (system.E, system.A))
    found = residual_bound._Residual.of(system, V, E, A, V.T @ system.B)
    x = exact_response(np.eye(1), found.model.A, found.model.B, np.eye(1), 0)
    r = np.array(exact(system.B) + exact(system.A) @ exact(V) @ x, float)
    assert abs(size(system.whiten(r)) - size(found.model.dc_gain())) <= found.slack


def test_the_product_term_falls_no_sooner_than_the_error():
    """The projection on the first state leaves out 1 / (s + 4)."""
    system = proved(np.eye(2), -np.diag([1.0, 4.0]), np.ones((2, 1)))
    terms = residual_bound.certified_projection(system, np.eye(2, 1), None)[1]
    for w in (1.0, 4.0, 1e3):
        assert 1 / abs(1j * w + 4) <= sum(term.height * min(1, term.corner / w) for term in terms)


def test_the_corner_lies_above_a_pole_that_a_node_without_mass_makes_fast():
    """A gyrator of gain g to a resistor moves the pole from -1 to -(1 + g^2)."""
    g = 30.0
    assert proved(np.diag([1.0, 0]), np.array([[-1, g], [-g, -1]])).corner >= 1 + g**2


def test_the_error_of_a_feedthrough_covers_a_long_sum():
    E = sparse.diags_array(np.r_[np.zeros(LONG), 1.0])
    C = np.r_[ABSORBED, 1.0][None]
    parts = exact_part(proved(E, -identity(LONG + 1), np.ones((LONG + 1, 1)), C))
    assert abs(fsum([*ABSORBED, -parts.kept.D.item()])) <= parts.feedthrough_error


@pytest.mark.parametrize("side", ["output", "input"])
def test_the_error_of_a_residue_covers_a_long_sum(side):
    """On an insulated line of unit masses, the residue at 0 is sum(C) sum(B) / n."""
    steps = sparse.eye_array(LONG - 1, LONG) - sparse.eye_array(LONG - 1, LONG, k=1)
    B, C = np.ones(LONG), ABSORBED
    if side == "input":  # the large terms cancel, so the computed residue is no guide
        B, C = np.r_[ABSORBED[:-64], -np.ones(64)], B
    parts = exact_part(proved(identity(LONG), -steps.T @ steps, B[:, None], C[None]))
    residue = (parts.kept.C @ parts.kept.B).item()
    assert abs(fsum(B) * fsum(C) / LONG - residue) <= parts.pole_errors[0]


@pytest.mark.parametrize("node", [0, 1], ids=["input", "output"])
def test_the_error_of_a_residue_covers_a_leak_at_a_port_without_mass(node):
    """The leak is added after the proof, which has taken the two nodes for insulated."""
    B, C = np.eye(2)[:, [node]], np.eye(2)[[1 - node]]
    system = proved(np.diag([0, 1.0]), -line([1.0]), B, C)
    system = replace(system, A=sparse.csr_array(-line([1.0], 1e-9)))
    parts, w = exact_part(system), 100.0
    whole = exact_response(system.E, system.A, B, C, 1j * w)
    rest = exact_response(system.E, system.A, parts.rest.B, parts.rest.C, 1j * w)
    error = size(whole - of_model(parts.kept, 1j * w) - rest)
    assert 1e-12 < error <= parts.pole_error(w) + parts.load_error + parts.feedthrough_error


def proof_with_shift(matrix, shift):
    matrix = sparse.csr_array(matrix)
    return definite._shifted(matrix, SparseSolver(matrix), shift)


def holds_for_ones(proof, matrix):
    """Whether v'M v >= |L'v|^2 + least |v|^2 for the vector of ones, in 50 digits."""
    return matrix.sum() >= (exact(proof.L).sum(axis=0) ** 2).sum() + len(matrix) * exact(
        proof.least
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_the_proof_of_definiteness_covers_unsymmetric_factors(sign):
    matrix = np.array([[1, 0.5 + sign * 1e-9], [0.5 - sign * 1e-9, 1]])
    assert holds_for_ones(proof_with_shift(matrix, 0.1), exact(matrix))


def test_the_proof_of_definiteness_covers_the_backward_error_of_elimination(monkeypatch):
    n, factor = 40, definite.SuperLu
    monkeypatch.setattr(definite, "SuperLu", lambda M, *more: factor(M * (1 + n * EPS / 2), *more))
    matrix = (np.ones((n, n)) + np.eye(n)) / 2
    assert holds_for_ones(proof_with_shift(matrix, 0.1), exact(matrix))


def test_the_proof_of_definiteness_covers_a_rounding_of_the_entries():
    """The shift leaves a tiny factor, whose own rounding errors are tiny too."""
    proof = proof_with_shift(np.eye(1), 1 - 2.0**-20)
    assert holds_for_ones(proof, exact(np.eye(1)) * (1 - EPS / 2))
