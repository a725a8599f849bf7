"""Large thermal and electrical networks, judged by direct solves on their own matrices."""

import logging
import threading
from dataclasses import replace

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import splu

import controlmr as mr
from controlmr.analysis.sparse import projection
from controlmr.plants.sparse.stage import StageClock
from controlmr.systems.equations import sparse as sparse_systems

pytest.importorskip("pymor")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

OMEGA = np.geomspace(1e-5, 1e3, 97)


@pytest.fixture(autouse=True)
def sparse_at_any_size(monkeypatch):
    monkeypatch.setattr(sparse_systems, "EXACT_LIMIT", 0)


def line(values, ground=0.0):
    k = np.asarray(values, float)
    return sparse.diags_array([-k, np.r_[ground, k] + np.r_[k, 0], -k], offsets=[-1, 0, 1]).tocsc()


def errors(matrices, small, omega):
    E, A, B, C = matrices
    points = np.exp(1j * omega * small.dt) if small.dt else 1j * omega
    exact = np.array([C @ splu(sparse.csc_array(s * E - A)).solve(B + 0j) for s in points])
    return np.linalg.norm(exact - small(points, squeeze=False).transpose(2, 0, 1), 2, (1, 2))


N = 60
EYE, PORTS = sparse.eye_array(N, format="csc"), np.eye(N)[:, [0, 41]]
LINKS = 0.237 * (1 + np.arange(N - 1) % 3)
INSULATED, GROUNDED = line(LINKS), line(LINKS, 0.1)
ONE, EVERY_OTHER = (PORTS[:, :1], PORTS[:, :1].T), sparse.diags_array(np.arange(N) % 2 * 1.0)
BRIDGES = line(np.arange(N - 1) % 3 == 0) * 0.3
NETWORKS = {  # matrices, sample time, and the poles that are kept
    "insulated": ((EYE, -INSULATED, *ONE), 0, 1),
    "two bodies": ((EYE, -line(LINKS * (np.arange(N - 1) != 30)), PORTS, PORTS.T), 0, 2),
    "a port across a floating net": ((EYE, -INSULATED, PORTS @ [[1.0], [-1]], ONE[1]), 0, 0),
    "a port without capacitance": ((EVERY_OTHER, -GROUNDED, PORTS, PORTS.T), 0, 0),
    "floating capacitors": ((BRIDGES, -GROUNDED - 0.01 * EYE, PORTS, PORTS.T), 0, 0),
    "insulated and massless": ((EVERY_OTHER, -INSULATED, *ONE), 0, 1),
    "backward Euler": ((EYE + 2 * GROUNDED, EYE, *ONE), 2.0, 0),
    "insulated forward Euler": ((EYE, EYE - 0.5 * INSULATED, *ONE), 0.5, 1),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_the_bound_is_tight_and_the_dense_route_agrees(name):
    matrices, dt, kept = NETWORKS[name]
    small, report = mr.balred(mr.descriptor(*matrices, dt=dt, sparse=True), 5, full_output=True)
    true = errors(matrices, small, OMEGA[OMEGA * dt < np.pi]).max()
    assert report.lower_bound < true <= report.bound < 1.02 * true
    assert report.error == pytest.approx(true, rel=0.02) and report.verify()
    assert (small.poles() == bool(dt)).sum() == kept
    assert ("E to be singular" in report.covers) == (name == "floating capacitors")
    dense = mr.balred(mr.descriptor(*matrices, dt=dt), 5, full_output=True)[1]
    assert report.error == pytest.approx(dense.error, rel=1e-3)
    assert report.lower_bound == pytest.approx(dense.lower_bound, rel=1e-3)


@settings(max_examples=2)
@given(st.integers(0, 10**6), st.integers(-9, 9), st.integers(-9, 9))
def test_units_do_not_matter_beside_a_pole_at_zero(seed, time, gain):
    E, A, B, C = NETWORKS["insulated and massless"][0]
    T = sparse.diags_array(10.0 ** np.random.default_rng(seed).uniform(-3, 3, N))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sparse_systems, "EXACT_LIMIT", 0)
        plain, other = (
            mr.balred(mr.descriptor(*matrices, sparse=True), 4, full_output=True)[1].bound
            for matrices in (
                (E, A, B, C),
                (T @ E @ T * 10.0**time, T @ A @ T, T @ B, C @ T * 10.0**gain),
            )
        )
    assert other == pytest.approx(plain * 10.0**gain, rel=1e-3, abs=0)


def test_the_bound_holds_at_the_edge_of_the_gap_for_a_leak_as_small_as_rounding():
    """Two nodes, of which one leaks: G = (s + 1) / (s^2 + (2 + leak) s + leak)."""
    leak = 2.0**-51
    sys = mr.descriptor(None, -line([1], leak), np.eye(2, 1), np.eye(1, 2), sparse=True)
    small, report = mr.balred(sys, 1, full_output=True)
    s = 1j * float(report.covers.split("within ")[1].split()[0]) * 1.05
    assert small.poles() == 0
    assert abs((s + 1) / (s * (s + 2 + leak) + leak) - small(s)) <= report.bound < 0.26


def test_a_network_whose_response_is_a_feedthrough_or_an_integrator_alone():
    static = mr.balred(mr.descriptor(BRIDGES, -GROUNDED, *ONE, sparse=True), 0)
    assert static.D.item() == pytest.approx(10, rel=1e-12)
    heated_evenly = mr.descriptor(0.3 * EYE, -INSULATED, np.ones((N, 1)), ONE[1], sparse=True)
    small, report = mr.balred(heated_evenly, 1, full_output=True)
    assert small(2j) == pytest.approx(1 / 0.6j, rel=1e-12) and report.bound < 1e-5


def test_norms_beside_a_pole_at_zero_or_with_a_feedthrough():
    assert mr.norm(mr.descriptor(*NETWORKS["insulated"][0], sparse=True), "inf") == np.inf
    for name in ("a port across a floating net", "a port without capacitance", "backward Euler"):
        matrices, dt, _ = NETWORKS[name]
        value, gain = mr.norm(mr.descriptor(*matrices, dt=dt, sparse=True), "inf", full_output=True)
        true = errors(
            matrices, control.ss([], [], [], 0 * matrices[3] @ matrices[2], dt), OMEGA / 99
        )
        assert true.max() <= gain.bound and value == pytest.approx(true.max(), rel=1e-6)


@pytest.mark.parametrize("dt", [0, 0.2])
def test_a_closed_flow_keeps_its_pole_at_zero(dt):
    """What leaves one node enters the next, so the columns of A sum to 0 and the rows do not."""
    A = 0.05 * (sparse.eye_array(N, k=-1) - sparse.diags_array(np.arange(N) < N - 1, dtype=float))
    A = A - INSULATED
    matrices = EYE, EYE + dt * A if dt else A, PORTS[:, :1], PORTS[:, 1:].T
    small, report = mr.balred(mr.descriptor(*matrices, dt=dt, sparse=True), 5, full_output=True)
    assert report.bound is None and (small.poles() == bool(dt)).sum() == 1
    assert errors(matrices, small, OMEGA[:70]).max() == pytest.approx(report.error, rel=0.02)


def test_the_h2_bound_of_a_wire_does_not_grow_with_the_mesh():
    n = 2000
    A, B, C = -line(np.full(n - 1, n / 1e3), 1e-3), np.eye(n, 1), np.eye(1, n, n - 1)
    wire = mr.descriptor(sparse.eye_array(n) * 1e-12 / n, A, B, C, sparse=True)
    report = mr.h2_reduce(wire, 2, full_output=True)[1]
    assert report.error <= report.bound < 1.0001 * report.error


def test_the_error_counts_a_parasitic_pole_that_the_first_stage_leaves_out():
    """The port has a tiny capacitance and 1 Ohm to the next, so its gain falls by 1 at 1e17."""
    matrices = (
        EVERY_OTHER + 1e-17 * sparse.diags_array(np.eye(N)[0]),
        -line(np.ones(N - 1), 1e-3),
        *ONE,
    )
    with pytest.warns(UserWarning, match="decades apart"):
        small, report = mr.balred(mr.descriptor(*matrices, sparse=True), 6, full_output=True)
    true = errors(matrices, small, np.geomspace(1e-6, 1e22, 57)).max()
    assert true == pytest.approx(1, rel=0.02) and report.error == pytest.approx(true, rel=0.01)
    assert "apart from" not in report.structure and true <= (report.bound or report.estimate)


def test_a_weak_leak_keeps_its_bound_beside_a_huge_dc_gain():
    """All heat leaves by the leak, so the DC gain at the first node is its resistance exactly."""
    leak = 2.0**-27
    sys = mr.descriptor(0.007 * EYE, -line(np.ones(N - 1), leak), *ONE, sparse=True)
    small, report = mr.balred(sys, 5, full_output=True)
    true = abs(1 / leak - (small.C @ np.linalg.solve(-small.A, small.B)).item())
    assert report.error == pytest.approx(true, rel=1e-3) and true <= report.bound < 1.05 * true


def test_a_band_is_tried_before_the_whole_axis():
    n = 100
    X = sparse.diags_array([1.0, -1], offsets=[0, -1], shape=(n + 1, n))
    ends = sparse.diags_array(np.r_[1.0, np.zeros(n - 1), 1])
    A, B = (
        sparse.block_array([[-ends, -X], [X.T, -1e-4 * sparse.eye_array(n)]]),
        np.eye(2 * n + 1, 1),
    )
    matrices = sparse.eye_array(2 * n + 1), A, B, np.eye(1, 2 * n + 1, n)
    sys = mr.descriptor(*matrices, sparse=True)
    small, report = mr.balred(sys, 5, band=(0, 0.01), full_output=True)
    assert report.second_stage.original.nstates < 30 and "unstable" not in " ".join(report.notes)
    assert errors(matrices, small, np.linspace(0, 0.01, 60)).max() <= 1.001 * report.error


def hot_spot(drift, also_at_the_port=0.0):
    """A rod with a node far from the port that heats itself. With `drift`, no sign proves that."""
    A = -line(np.full(149, 100.0)) - 3 * sparse.eye_array(150)
    A = A + drift * (sparse.eye_array(150, k=2) - sparse.eye_array(150, k=-2))
    A = A + sparse.coo_array(([also_at_the_port, 60.0], ([0, 140], [0, 140])), A.shape)
    return mr.descriptor(None, A, np.eye(150, 1), np.eye(1, 150), sparse=True)


@pytest.mark.parametrize("options", [(0.0,), (0.1,), (0.0, 24.0)])
def test_an_unstable_pole_that_barely_shows_is_reported(options):
    with pytest.warns(UserWarning, match="sys is not stable"):
        report = mr.balred(hot_spot(*options), 4, full_output=True)[1]
    assert any("sys is not stable" in note for note in report.notes)


def test_an_unstable_pole_beyond_the_band_is_kept():
    A = sparse.block_diag([-GROUNDED, [[1e5]]])
    B = np.vstack([ONE[0], [[1e-3]]])
    small = mr.balred(
        mr.descriptor(None, A, B, B.T * np.r_[np.ones(N), 1e4], sparse=True), 3, band=(0, 1e-3)
    )
    assert small.poles().real.max() == pytest.approx(1e5, rel=0.01)


def test_stability_that_is_not_proved_is_noted():
    A = -EYE - 3 * sparse.eye_array(N, k=1) * (np.arange(N) % 2) - 0.01 * GROUNDED
    report = mr.balred(mr.descriptor(None, A, PORTS, PORTS.T, sparse=True), 2, full_output=True)[1]
    assert any("there is no proof" in note for note in report.notes)


@pytest.fixture
def no_time(monkeypatch):
    """The time is up before the first step of the first stage, and the second has enough."""
    monkeypatch.setattr(StageClock, "until", lambda _: StageClock(0.0, True))


@pytest.mark.parametrize("weight", [1.0, 50.0])
def test_the_bound_is_the_sum_of_the_stages_when_time_runs_out(no_time, weight):
    matrices = EYE, -GROUNDED, PORTS[:, :1], PORTS[:, 1:].T
    options = {"output_weight": weight} if weight != 1 else {}
    with pytest.warns(UserWarning, match="time_limit ran out"):
        small, report = mr.balred(
            mr.descriptor(*matrices, sparse=True), 2, full_output=True, **options
        )
    true = weight * errors(matrices, small, OMEGA).max()
    assert 10 * report.second_stage.bound < true <= report.bound and not report.converged
    loose = [note for note in report.notes if "times the error" in note]
    assert len(loose) == 1 and f"is {report.bound / report.error:.3g} times" in loose[0]
    assert f"first stage adds {report.first_stage_error:.3g}" in loose[0]


def test_the_h2_bound_and_the_floor_allow_for_a_coarse_first_stage(no_time):
    matrices = 1e-6 * EYE, -GROUNDED, PORTS[:, :1], PORTS[:, 1:].T
    with pytest.warns(UserWarning, match="time_limit ran out"):
        small, report = mr.h2_reduce(mr.descriptor(*matrices, sparse=True), 2, full_output=True)
        coarse = mr.balred(mr.descriptor(*matrices, sparse=True), 1, full_output=True)[1]
    dense = mr.descriptor(*matrices)
    assert (
        report.second_stage.bound + report.first_stage_error < mr.norm(dense - small) < report.bound
    )
    floor = max(coarse.hsv[1] - coarse.first_stage_error, 0)
    assert coarse.lower_bound == pytest.approx(floor) and floor <= mr.hsvd(dense)[1]


def test_verify_repeats_a_first_stage_that_time_cut_short(monkeypatch):
    monkeypatch.setattr(StageClock, "until", lambda _: StageClock(np.inf, True, 2))
    sys = mr.descriptor(EYE, -GROUNDED, PORTS, PORTS.T, sparse=True)
    with pytest.warns(UserWarning, match="time_limit ran out"):
        report = mr.balred(sys, 3, full_output=True)[1]
    monkeypatch.setattr(StageClock, "until", lambda _: StageClock())
    assert report.verify()
    with pytest.raises(ValueError, match="bound"):
        replace(report, bound=report.second_stage.bound).verify()


def test_time_limit_reaches_the_first_stage():
    sys = mr.descriptor(EYE, -GROUNDED, PORTS, PORTS.T, sparse=True)
    with pytest.warns(UserWarning, match="time_limit ran out"):
        report = mr.hinf_reduce(sys, 1, time_limit=1e-9, full_output=True)[1]
    assert report.second_stage.original.nstates == 2 and report.error <= report.bound


def test_the_bound_on_a_norm_includes_that_of_the_projection(monkeypatch):
    monkeypatch.setattr(projection, "_FINE", 1e9)
    monkeypatch.setattr(projection, "_PER_PORT", 0)
    monkeypatch.setattr(projection, "_VECTORS", (1, 1))
    matrices = 1e-6 * EYE, -GROUNDED, *ONE
    with pytest.warns(UserWarning, match="may miss the gain"):
        value, gain = mr.norm(mr.descriptor(*matrices, sparse=True), full_output=True)
    assert 1.1 * value < mr.norm(mr.descriptor(*matrices)) <= gain.bound


def test_calls_that_overlap_in_threads_restore_the_level_of_the_log():
    logger, entered, may_leave = logging.getLogger("pymor"), threading.Event(), threading.Event()
    level = logger.level

    def second_call():
        with sparse_systems.quiet_pymor():
            entered.set()
            may_leave.wait(60)

    thread = threading.Thread(target=second_call)
    with sparse_systems.quiet_pymor():
        thread.start()
        entered.wait(60)
    assert logger.level == logging.CRITICAL
    may_leave.set()
    thread.join()
    assert logger.level == level < logging.CRITICAL
