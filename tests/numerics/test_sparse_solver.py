"""Sparse factorisation, judged on a grid's Laplacian, whose eigenvalues are sums of sines."""

import numpy as np
import pytest
from scipy import sparse

from controlmr.numerics.factorization import multifrontal, ordering, sparse_solver
from controlmr.numerics.factorization.sparse_solver import SparseSolver

SIDES = (11, 9, 8)
LINES = [sparse.diags([-1.0, 2, -1], [-1, 0, 1], (n, n)) for n in SIDES]
GRID = sparse.kronsum(sparse.kronsum(LINES[0], LINES[1]), LINES[2])
K = sparse.block_diag([GRID, GRID, 7.0 * sparse.identity(150)], format="csc")  # in separate parts
SINES = np.ix_(*(4 * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2)) ** 2 for n in SIDES))
VALUES = np.concatenate([sum(SINES).ravel()] * 2 + [np.full(150, 7.0)])
IDENTITY = sparse.identity(K.shape[0])
SIDES_OF_EQUATIONS = np.random.default_rng(0).standard_normal((K.shape[0], 3))


@pytest.fixture(params=["SuperLU", "METIS", "level sets"])
def solver(request, monkeypatch):
    if request.param != "SuperLU":
        monkeypatch.setattr(sparse_solver, "_SMALL", 0)
        monkeypatch.setattr(sparse_solver, "_NARROW", 0)
    if request.param == "METIS":
        pytest.importorskip("pymetis")
    else:
        monkeypatch.setattr(ordering, "metis", lambda: None)
    return SparseSolver(K)


def test_the_inertia_counts_the_eigenvalues_below_a_shift(solver):
    for shift in (0.0, 1.2345, 6.1234, 13.0):
        matrix, below = K - shift * IDENTITY, (shift > VALUES).sum()
        assert solver.count_negative(matrix) == below
        assert (solver.factor_definite(matrix) is None) == (below > 0)


@pytest.mark.parametrize(
    "change", [0 * IDENTITY, -3.21 * IDENTITY, (0.1j - 3) * IDENTITY, 0.3 * sparse.triu(K, 1)]
)
def test_definite_indefinite_complex_and_unsymmetric_solves(solver, change):
    solve = solver.factor(K + change).solve
    for sides in (SIDES_OF_EQUATIONS, (1 + 2j) * SIDES_OF_EQUATIONS[:, 0]):
        np.testing.assert_allclose((K + change) @ solve(sides), sides, atol=1e-7)
        np.testing.assert_allclose((K + change).T @ solve(sides, True), sides, atol=1e-7)


def test_a_singular_matrix_raises(solver):
    with pytest.raises(np.linalg.LinAlgError):
        solver.factor(K - 7.0 * sparse.diags(1.0 * (np.arange(K.shape[0]) == K.shape[0] - 1)))


def test_what_cannot_fit_is_refused_before_any_factoring(monkeypatch):
    monkeypatch.setattr(sparse_solver, "_SMALL", 0)
    monkeypatch.setattr(sparse_solver, "_NARROW", 0)
    solver = SparseSolver(K)
    blocks = multifrontal.MultifrontalLdl(solver.tree, K, keep=True)._blocks
    held = sum(block[2].nbytes + block[3].nbytes for block in blocks)
    assert held == 8 * solver.tree.factor_entries
    monkeypatch.setattr(sparse_solver, "available_memory", lambda: held)
    monkeypatch.setattr(sparse_solver, "MultifrontalLdl", None)
    with pytest.raises(MemoryError, match=r"needs about .* GB, and .* coarser mesh"):
        solver.factor(K)
