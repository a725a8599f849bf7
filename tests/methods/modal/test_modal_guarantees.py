"""Each term of the modal bounds, on a model whose true error exceeds the bound without it.

The matrices are diagonal, so the true response is a sum in closed form. Where a term allows for an
inaccuracy that is usually tiny, the test plants a larger one.
"""

from dataclasses import replace

import control
import numpy as np
import pytest
from scipy import sparse

import controlmr as mr
from controlmr.numerics.factorization.sparse_solver import SparseSolver
from controlmr.numerics.structures.normal_modes import ModalDamping
from controlmr.numerics.structures.rigid_body import RigidBodyModes
from controlmr.numerics.structures.sparse_modes import Eigenproblem, NormalModes
from controlmr.plants.sparse import modal_bound, modal_stage, residual_vectors
from controlmr.plants.sparse.residual_vectors import ChebyshevKrylov, ComputedModes, ResidualVectors
from controlmr.plants.sparse.structure import Structure
from controlmr.systems.equations.sparse import from_pymor

pytest.importorskip("pymor")

RATIO = ModalDamping(ratio=0.01)
AXIS = (0.0, np.inf)


def mode_of(problem, shape):
    """A shape as a computed mode, with its Rayleigh quotient and its residual."""
    shapes = np.array(shape, float)[:, None] / np.linalg.norm(shape)
    values = (shapes.T @ (problem.K @ shapes))[0]
    return NormalModes(values, shapes, problem._corrections(values, shapes, problem.base)[1])


class Diagonal:
    """A structure with M = I and these frequencies. The first mode is computed, up to `edge`."""

    def __init__(self, omega, b, c, modal=RATIO, velocity=False, edge=2.0, tilt=0.0):
        self.omega, self.b, self.c = (np.array(x, float) for x in (omega, b, c))
        n, self.modal, self.velocity = len(omega), modal, velocity
        outputs = {"Cv" if velocity else "C": self.c}
        sys = mr.second_order(
            np.eye(n), np.diag(self.omega**2), b, damping=1, sparse=True, **outputs
        )
        self.structure = replace(Structure.of(from_pymor(sys)), modal=modal)
        problem = self.structure.problem
        rigid = RigidBodyModes(np.zeros(1, bool), np.zeros(0), 0.0)
        first = mode_of(problem, [1, tilt, *[0] * (n - 2)])
        self.computed = ComputedModes(self.structure, first, rigid, ((0.0, edge),), (problem.base,))
        self.krylov = ChebyshevKrylov(self.computed)
        self.vectors = ResidualVectors.of(self.computed, self.krylov.basis())

    def error(self, vectors, omega):
        s = 1j * omega[:, None]
        terms = self.b * self.c / (s * s + s * self.modal.at(self.omega) + self.omega**2)
        exact = (terms * s**self.velocity).sum(axis=1)
        return np.abs(exact - vectors.response(omega).ravel()).max()

    def holds_in_band(self, top, vectors=None):
        vectors = vectors or self.vectors
        bound = modal_bound.bound_in_band(self.krylov, vectors, (0.0, top))[1]
        return self.error(vectors, np.append(np.linspace(0, top, 3001), min(top, 1))) <= bound

    def holds_on_axis(self, vectors=None):
        vectors = vectors or self.vectors
        omega = np.concatenate([np.geomspace(0.01, 1e3, 500), self.omega, vectors.values**0.5])
        return self.error(vectors, omega) <= modal_bound.bound_on_axis(vectors, AXIS) * (1 + 1e-14)

    @property
    def static_vectors(self):
        return replace(self.vectors.only(slice(0)), static=self.vectors.basis)


def test_the_distance_from_the_moments_between_the_grids_frequencies():
    case = Diagonal([1, 300], [0, 1], [0, 1], ModalDamping(ratio=0.03))
    between = np.mean(modal_bound._nodes(0, 1.5)[64:66])
    assert case.holds_in_band(1.5, replace(case.vectors, values=np.array([between**2])))


def test_the_factor_between_nodes_covers_a_polynomial_in_both_variables():
    """By the inequality of Ehlich and Zeller, for the degree that two shifts give."""
    degree = 4 * residual_vectors._STEPS
    assert np.cos(np.pi * degree / (2 * modal_bound._NODES - 2)) ** -2 <= modal_bound._BETWEEN_NODES


@pytest.mark.parametrize("velocity", [False, True])
def test_the_misfit_covers_a_mode_that_the_moments_do_not_show(velocity, monkeypatch):
    """The moments of the two other modes add up to 0, and their responses do not."""
    monkeypatch.setattr(residual_vectors, "_STEPS", 1)
    omega = np.array([2.01, 2.2, 3, 9])
    signs = np.linalg.svd(np.vander(omega**-2.0, 3).T)[2][-1] * omega**2
    case = Diagonal([1, *omega], [0, 1, 1, 1, 1], [0, *signs], velocity=velocity)
    assert case.holds_in_band(1.99, case.vectors.only(slice(0)))


def test_the_allowance_for_the_rounding_of_the_moments():
    case = Diagonal([1, 3], [0, 1], [0, 1], ModalDamping())
    case.krylov.moments[:] *= 1 + 8e-12
    assert case.holds_in_band(0.1, replace(case.vectors, shapes=case.vectors.shapes * (1 + 4e-12)))


@pytest.mark.parametrize("velocity", [False, True])
@pytest.mark.parametrize(
    ("b", "c"), [([1, 0], [1, 0]), ([1, 0], [0, 1]), ([0, 1], [1, 0])], ids=["own", "out", "in"]
)
def test_the_residual_of_a_mode_moves_it_and_couples_it_to_the_others(b, c, velocity):
    case = Diagonal([1, 30], b, c, velocity=velocity, tilt=1e-4)
    assert case.holds_in_band(1.5)


@pytest.mark.parametrize("c", [[1, 0], [0, 1]], ids=["own", "out"])
@pytest.mark.parametrize("modal", [RATIO, ModalDamping(beta=5)])
def test_a_near_mode_or_stiff_damping_magnifies_a_residual(c, modal):
    case = Diagonal([1, 1.2], [1, 0], c, modal, edge=1.2, tilt=1e-4)
    assert case.holds_in_band(1.01)


def test_the_residual_of_a_mode_counts_on_the_whole_axis():
    assert Diagonal([1, 1.2], [1, 0], [1, 0], edge=1.2, tilt=1e-4).holds_on_axis()


@pytest.mark.parametrize("modal", [ModalDamping(ratio=0.3), ModalDamping(beta=0.6)])
def test_the_allowance_for_the_rounding_of_an_eigenvalue_and_of_its_damping(modal):
    case = Diagonal([1, 30], [1, 0], [1, 0], modal)
    case.computed.modes.values[:] += 1e-11
    assert case.holds_in_band(1.5)


@pytest.mark.parametrize("velocity", [False, True])
@pytest.mark.parametrize(
    "modal", [RATIO, ModalDamping(alpha=0.05), ModalDamping(beta=0.003), ModalDamping(beta=30)]
)
def test_the_resonance_of_a_mode_that_was_not_computed(modal, velocity):
    case = Diagonal([1, 2.001], [0, 1], [0, 1], modal, velocity)
    assert case.holds_on_axis(case.static_vectors)


def test_a_false_peak_of_the_residual_vectors():
    case = Diagonal([1, 300], [0, 1], [0, 1], ModalDamping(beta=0.01), edge=200)
    assert case.holds_on_axis(replace(case.vectors, values=np.array([9.0])))


def test_motions_without_mass_lag_behind_their_static_gain():
    """One of unit stiffness responds with 1 / (1 + beta s), and its velocity with s times that."""
    structure = replace(Diagonal([1, 3], [0, 1], [0, 1]).structure, modal=ModalDamping(beta=0.1))
    assert modal_bound._at_resonance(structure, np.array([1, 1, 0]), np.inf) >= 1
    assert modal_bound._at_resonance(structure, np.array([1, 0, 1]), np.inf) >= 10


@pytest.mark.parametrize("matrix", ["N", "D", "M"])
def test_what_the_modes_neglect_of_each_matrix(matrix):
    case = Diagonal([1, 30], [1, 0], [1, 0], ModalDamping(alpha=0.03))
    first, K, M = sparse.diags([1.0, 0]), np.diag([1.0, 900]), sparse.identity(2)
    given = {"N": 0 * first, "D": 0.03 * M, "M": M}
    given[matrix] = given[matrix] - 0.01 * first
    computed = replace(case.computed, structure=replace(case.structure, **given))
    vectors = replace(case.vectors, computed=computed)
    s = 1j * np.linspace(0.9, 1.1, 401)
    N, D, M = (given[name].diagonal()[0] for name in "NDM")
    true = np.abs(1 / (s * s * M + s * D + K[0, 0] + N) - 1 / (s * s + 0.03 * s + 1)).max()
    assert true <= modal_bound.neglected_coupling(vectors, (0.0, 1.0 + (matrix != "D")))


def test_what_is_neglected_counts_to_all_orders():
    case = Diagonal([1, 30], [1, 0], [1, 0])
    structure = replace(case.structure, N=sparse.diags([-0.5, 0]))
    vectors = replace(case.vectors, computed=replace(case.computed, structure=structure))
    assert modal_bound.neglected_coupling(vectors, (0.0, 0.01)) >= 1 / 0.5 - 1


def test_the_stage_adds_what_is_neglected_or_gives_no_bound():
    case = Diagonal([1, 30], [1, 0], [1, 0])
    for lost, least in [(0.002, 4.9), (0.03, None)]:
        structure = replace(case.structure, N=sparse.diags([lost, 0.0]))
        bound = modal_stage._stage(replace(case.computed, structure=structure), (0.0, 1.5)).bound
        assert bound is None if least is None else bound >= least


@pytest.mark.parametrize(
    ("b", "c"), [([1, 0], [1, 0]), ([1, 0], [0, 1]), ([0, 1], [1, 0])], ids=["own", "out", "in"]
)
@pytest.mark.parametrize("fault", ["tilt", "value", "skew"])
def test_the_inexact_mode_of_a_symmetric_pencil(b, c, fault):
    from controlmr.plants.sparse import modal_pencil
    from controlmr.systems.equations.sparse import SparseSystem

    M, K = sparse.identity(2, format="csc"), sparse.diags([1.0, 30], format="csc")
    problem = Eigenproblem(M, K, SparseSolver(K))
    problem.base = problem.inverse(-100.0 * (fault == "tilt"))
    mode = mode_of(problem, [1, 0.01 * (fault == "tilt")])
    mode.values[:] += 5e-12 * (fault == "value")
    K = K + 0.01 * (fault == "skew") * sparse.csc_array([[0.0, 1], [-1, 0]])
    B, C, q = np.array(b, float)[:, None], np.array([c], float), mode.shapes
    sys = SparseSystem(M, -K, (), (), B, C, np.zeros((1, 1)), 0.0, None)
    others = replace(sys, B=B - q @ (q.T @ B), C=C - C @ q @ q.T)
    gains = [each.C @ np.linalg.solve(K.toarray(), each.B) for each in (sys, others)]
    true = abs(gains[0] - gains[1] - C @ q @ q.T @ B / mode.values).item()
    assert true <= modal_pencil._inexact_modes(problem, mode, sys, others)


@pytest.mark.parametrize("computed", [1, 2])
def test_the_asymmetric_mass_of_a_pencil(computed):
    """It couples the first mode to the second, which may be computed too."""
    from controlmr.plants.sparse import modal_pencil
    from controlmr.systems.equations.sparse import SparseSystem

    M, K = sparse.identity(2, format="csc"), sparse.diags([1.0, 2], format="csc")
    problem, E = Eigenproblem(M, K, SparseSolver(K)), M + sparse.csc_array([[0, 1e-3], [-1e-3, 0]])
    sys = SparseSystem(E, -K, (), (), np.eye(2, 1), np.eye(1, 2, 1), np.zeros((1, 1)), 0.0, None)
    others = replace(sys, B=0 * sys.B, C=sys.C * (computed == 1))
    true = abs(np.linalg.inv(1.4j * E.toarray() + K)[1, 0])
    assert true <= modal_pencil._inexact_modes(problem, problem.every_mode[:computed], sys, others)


def test_a_dense_bound_allows_for_the_errors_of_the_modal_form(monkeypatch):
    from controlmr.methods.modal import selection

    exact = selection.block_diagonal_form

    def inexact(model):
        form = exact(model)
        return replace(form, model=replace(form.model, C=form.model.C * 0.99))

    monkeypatch.setattr(selection, "block_diagonal_form", inexact)
    system = control.ss([[-0.1, 1, 0], [-1, -0.1, 0], [0, 0, -50]], [0, 1, 1], [1, 0, 1], 0)
    small, report = mr.modal_reduce(system, 2, full_output=True)
    s = 1j * np.linspace(0, 3, 3001)
    assert np.abs(system(s) - small(s)).max() <= report.bound


def test_a_dense_bound_allows_for_the_rounding_of_its_own_solves():
    system = control.ss([[-1e-9, 1], [-1, -1e-9]], [0, 1], [1, 0], 0)
    report = mr.modal_reduce(system, 2, full_output=True)[1]
    assert report.bound >= np.finfo(float).eps * abs(system(1j)) ** 2
