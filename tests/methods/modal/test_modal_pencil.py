"""Modal truncation of large symmetric pencils, judged by the modes of a rod in closed form."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

import controlmr as mr

pytest.importorskip("pymor")
pytestmark = pytest.mark.filterwarnings("error")

N = 1100
B, C = np.eye(N)[:, [100, 700]], np.eye(N)[[160]]


@pytest.fixture(autouse=True)
def too_large_to_be_dense(monkeypatch):
    """Take the route of a large pencil, on a rod that is small enough for a quick test."""
    monkeypatch.setattr("controlmr.methods.modal.reduce.DENSE_LIMIT", 1000)


def rod(end=2.0):
    """The conductance matrix: with end=2 both ends are cooled, and with end=1 insulated."""
    diagonal = np.r_[end, np.full(N - 2, 2.0), end]
    return N * N * sparse.diags([-np.ones(N - 1), diagonal, -np.ones(N - 1)], [-1, 0, 1]).tocsc()


def response(E, K, s):
    """With a step of refinement whose residual is formed from the heat flows, which are exact."""
    solve = splu(sparse.csc_array(s * E + K)).solve
    x = solve(B + 0j)
    flows = N * N * np.diff(x, axis=0, prepend=x[:1], append=x[-1:])
    cooling = np.asarray(K.sum(axis=1)).reshape(N, 1) * x
    return C @ (x + solve(B - s * (E @ x) + np.diff(flows, axis=0) - cooling))


def assert_true_figures(report, E, K, omega):
    exact = [response(E, K, 1j * w) for w in omega]
    errors = np.array(exact) - report.reduced(1j * omega, squeeze=False).transpose(2, 0, 1)
    true = np.linalg.norm(errors, 2, axis=(1, 2)).max()
    assert report.error == pytest.approx(true, rel=0.02)
    assert true <= report.bound < 1.05 * report.error


def test_the_modes_in_a_band_with_the_static_gain_of_the_others():
    E, K = sparse.identity(N), rod()
    system = mr.descriptor(E, -K, B, C, sparse=True)
    small, report = mr.modal_reduce(system, band=(0, 300), match_dc=True, full_output=True)
    rates = (2 * N * np.sin(np.pi * np.arange(1, 6) / (2 * N + 2))) ** 2
    assert np.sort(-small.poles().real) == pytest.approx(rates, rel=1e-9)
    assert small.dcgain() == pytest.approx(C @ splu(K).solve(B), rel=1e-8)
    assert_true_figures(report, E, K, np.linspace(0, 300, 7))
    assert report.verify()


@pytest.mark.parametrize(("insulated", "spacing"), [(True, 1), (False, 2), (True, 2)])
def test_a_pole_at_zero_and_nodes_without_capacity(insulated, spacing):
    E, K = sparse.diags(1.0 * (np.arange(N) % spacing == 0)), rod(2.0 - insulated)
    small, report = mr.modal_reduce(mr.descriptor(E, -K, B, C, sparse=True), 5, full_output=True)
    assert small.nstates == 5 and (small.poles() == 0).sum() == insulated
    assert_true_figures(report, E, K, np.geomspace(0.1, 1e7, 100))


def test_the_result_is_that_of_the_dense_model(monkeypatch):
    plate = mr.gallery.heat_2d(21)
    dense = mr.modal_reduce(plate, 4, match_dc=True)
    monkeypatch.setattr("controlmr.methods.modal.reduce.DENSE_LIMIT", 0)
    large, report = mr.modal_reduce(plate, 4, match_dc=True, full_output=True)
    assert large([0, 30j, 1e3j]) == pytest.approx(dense([0, 30j, 1e3j]), rel=1e-6)
    assert report.second_stage.original.nstates < 200


def test_tol_gives_the_lowest_order_that_meets_it():
    system = mr.descriptor(None, -rod(), B, C, sparse=True)
    options = {"band": (0, 5), "match_dc": True, "full_output": True}
    small, report = mr.modal_reduce(system, tol=1e-7, **options)
    lower = mr.modal_reduce(system, range(small.nstates), **options)[1]
    assert report.bound <= 1e-7 < min(each.error for each in lower)


@pytest.mark.parametrize("other", [-1.0, 1.0])
def test_a_very_slow_leak_is_not_put_at_zero(other):
    system = mr.descriptor(None, np.diag([-1e-14, other, -2]), np.ones(3), np.ones(3))
    assert np.sort(abs(mr.modal_reduce(system, 2).poles())) == pytest.approx(
        [1e-14, 1], rel=1e-9, abs=0
    )


def test_a_dominant_mode_among_the_fast_ones_is_warned_of():
    """A small bead is weakly attached to the rod, and heated and measured."""
    K = sparse.block_diag([rod(), [[0.0]]], format="lil")
    K[np.ix_([500, N], [500, N])] += np.array([[1.0, -1], [-1, 1]])
    E, bead = sparse.diags(np.append(np.ones(N), 1e-6)), np.eye(N + 1, 1, -N)
    with pytest.warns(UserWarning, match="far more gain"):
        mr.modal_reduce(mr.descriptor(E, -K, bead, bead.T, sparse=True), 4)


def test_the_stage_adds_up_its_three_errors(monkeypatch):
    """Planted: the bound of the other modes' model, a trace in that model, and inexact modes."""
    from dataclasses import replace

    from controlmr.fitting.request import Request
    from controlmr.numerics.realization import Realization
    from controlmr.plants.sparse import modal_pencil
    from controlmr.systems.equations.sparse import from_pymor

    def planted(sys, request, first_stage=modal_pencil.first_stage):
        stage = first_stage(sys, request)
        trace = Realization(-50 * np.eye(1), 100 * np.eye(1, 2), np.eye(1), np.zeros((1, 2)))
        return replace(stage, model=stage.model + trace, bound=1.0)

    monkeypatch.setattr(modal_pencil, "first_stage", planted)
    monkeypatch.setattr(modal_pencil, "_inexact_modes", lambda *arguments: 4.0)
    system = from_pymor(mr.descriptor(None, -rod(), B, C, sparse=True))
    stage = modal_pencil.pencil_stage(system, Request((2,), False, "modal"))
    assert stage.bound == pytest.approx(1 + 2 + 4, rel=1e-5)
