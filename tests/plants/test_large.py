"""The two-stage route for large sparse pyMOR models, judged by closed forms."""

import logging
from dataclasses import replace

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import loadmat, savemat
from scipy.sparse.linalg import spsolve

import controlmr as mr
from controlmr.plants.sparse.stage import StageClock

iosys = pytest.importorskip("pymor.models.iosys")
from pymor.operators.numpy import NumpyMatrixOperator  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 500
OMEGA = np.append(0, np.geomspace(1e-2, 1e5, 1500))
LINE = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (N, N), format="csc") * (N + 1) ** 2
IDENTITY = sparse.identity(N, format="csc")
B = np.eye(N)[:, [100, 300]] * (N + 1)
C = np.eye(N)[[200, 420]]


def modes(n):
    """The eigenvalues and eigenvectors of the second difference on n points."""
    k = np.arange(1, n + 1)
    vectors = np.sqrt(2 / (n + 1)) * np.sin(np.pi * np.outer(k, k) / (n + 1))
    return -((2 * (n + 1) * np.sin(np.pi * k / (2 * n + 2))) ** 2), vectors


RATES, SHAPES = modes(N)


def modal(denominators):
    """The response of a rod in which each mode has the given denominator at each frequency."""
    return np.einsum("pk,wk,km->wpm", C @ SHAPES, 1 / denominators, SHAPES.T @ B, optimize=True)


def worst(exact, reduced, points=1j * OMEGA):
    values = reduced(points, squeeze=False).transpose(2, 0, 1)
    return np.linalg.norm(exact - values, 2, axis=(1, 2)).max()


def lti(A=LINE, B=B, C=C, **keywords):
    return iosys.LTIModel.from_matrices(A, B, C, **keywords)


def delayed(gain):
    A, Ad, into, out_of = map(NumpyMatrixOperator, (LINE, gain * IDENTITY, B[:, :1], C[:1]))
    return iosys.LinearDelayModel(A, (Ad,), (0.2,), into, out_of)


S = 1j * OMEGA[:, None]
ROD = modal(S - RATES)


def assert_honest(report, truth, bounded=True):
    if bounded:
        assert truth <= report.bound < 1.01 * truth
    else:
        assert report.bound is None and "estimate" in report.covers
    assert report.verify()
    assert report.error == pytest.approx(truth, rel=2e-3)
    assert report.first_stage_error < 1e-3 * truth


def test_the_plate_is_reduced_near_its_floor_and_in_silence(capfd):
    plate = mr.gallery.heat_2d(25)
    level = logging.getLogger("pymor").level
    small, report = mr.hinf_reduce(plate, 3, full_output=True)
    rates, shapes = modes(25)
    shapes = np.kron(shapes, shapes)
    residues = (plate.C.matrix @ shapes).ravel() * (shapes.T @ plate.B.matrix).ravel()
    exact = (1 / (S - np.add.outer(rates, rates).ravel())) @ residues
    assert_honest(report, worst(exact[:, None, None], small))
    assert report.lower_bound <= report.error < 1.1 * report.lower_bound
    assert report.original is plate and "from 625 to 3 states" in repr(report)
    assert capfd.readouterr() == ("", "") and logging.getLogger("pymor").level == level


def test_a_list_of_orders_a_mass_matrix_and_a_feedthrough():
    E, D = IDENTITY + LINE / (6 * (N + 1) ** 2), np.array([[1.0, 0], [2, 3]])
    exact = modal(S * (1 + RATES / (6 * (N + 1) ** 2)) - RATES) + D
    models, reports = mr.balred(lti(E=E, D=D), [0, 4], full_output=True)
    for small, report in zip(models, reports, strict=True):
        assert_honest(report, worst(exact, small))


def test_discrete_time():
    dt = 1e-3  # implicit Euler
    rod = lti(IDENTITY, dt * B, E=IDENTITY - dt * LINE, sampling_time=dt)
    z = np.exp(1j * dt * np.append(OMEGA[np.pi / dt > OMEGA], np.pi / dt))
    small, report = mr.balred(rod, 4, full_output=True)
    assert small.dt == dt and "Galerkin" in report.notes[0]
    assert_honest(report, worst(dt * modal(z[:, None] * (1 - dt * RATES) - 1), small, z))


def test_an_unstable_pole_is_kept():
    small, report = mr.balred(lti(LINE + 15 * IDENTITY), 4, full_output=True)
    assert small.poles().real.max() == pytest.approx(RATES[0] + 15)
    assert_honest(report, worst(modal(S - RATES - 15), small), False)


def test_delays_are_kept():
    small, report = mr.hinf_reduce(delayed(-3.0), 1, full_output=True)
    assert small.delays == (0.2,) and mr.is_stable(small)
    assert_honest(report, worst(modal(S - RATES + 3 * np.exp(-0.2 * S))[:, :1, :1], small), False)


@pytest.mark.parametrize("gain", [0.0, 3.0])
def test_positive_reduce_is_exactly_positive(gain):
    rod, order = (delayed(gain), 1) if gain else (lti(), 2)
    small, report = mr.positive_reduce(rod, order, full_output=True)
    A, C = (small.A0, small.C0) if gain else (small.A, small.C)
    matrices = [A - np.diag(np.diag(A)), small.B, C, small.D, *getattr(small, "Ad", ())]
    assert min(matrix.min() for matrix in matrices) >= 0 and mr.is_stable(small)
    exact = modal(S - RATES - gain * np.exp(-0.2 * S))[:, : small.noutputs, : small.ninputs]
    assert_honest(report, worst(exact, small), not gain)
    assert report.error < 0.15 * np.linalg.norm(exact[0], 2)


def test_a_band_counts_only_its_own_frequencies():
    small, report = mr.hinf_reduce(lti(), 2, band=(OMEGA[700], OMEGA[900]), full_output=True)
    assert_honest(report, worst(ROD[700:901], small, 1j * OMEGA[700:901]))


def test_tol_is_met_by_the_bound():
    small, report = mr.balred(lti(), tol=1e-4, full_output=True)
    assert worst(ROD, small) <= report.bound <= 1e-4
    assert worst(ROD, mr.balred(lti(), small.nstates - 1)) > 1e-4


def test_without_a_bound_tol_is_met_by_an_estimate_and_says_so():
    with pytest.warns(UserWarning, match="estimate"):
        small = mr.balred(lti(LINE + 15 * IDENTITY), tol=1e-4)
    assert worst(modal(S - RATES - 15), small) <= 1e-4


def test_h2_and_coprime_reducers_agree_with_the_dense_route():
    # Fifty modes are driven, so a dense model of that order is the same system.
    A, driven = sparse.diags(RATES, format="csc"), (np.arange(N) < 50)[:, None]
    into, out_of = driven * (SHAPES.T @ B[:, :1]), C[:1] @ SHAPES
    dense = control.ss(np.diag(RATES[:50]), into[:50], out_of[:, :50], 0)
    for reducer in (mr.h2_reduce, mr.coprime_balred):
        report = reducer(lti(A, into, out_of), 2, full_output=True)[1]
        assert report.verify()
        assert report.error == pytest.approx(reducer(dense, 2, full_output=True)[1].error, rel=1e-3)
        if reducer is mr.h2_reduce:
            assert control.norm(dense - report.reduced, 2) <= report.bound <= 1.01 * report.error
        else:
            assert report.bound is None


def test_a_colocated_rod_stays_negative_imaginary():
    small, report = mr.ifni_reduce(lti(B=B[:, :1], C=B[:, :1].T), 2, full_output=True)
    assert small(1j * OMEGA).imag.max() <= 0 and report.verify()


@settings(max_examples=3)
@given(st.integers(-9, 9), st.integers(-9, 9))
def test_the_units_of_time_and_gain_do_not_matter(time, gain):
    scaled = lti(LINE * 10.0**time, B * 10.0**time, C * 10.0**gain)
    errors = [mr.balred(rod, 3, full_output=True)[1].error for rod in (lti(), scaled)]
    assert errors[1] == pytest.approx(errors[0] * 10.0**gain, rel=1e-5, abs=0)


def test_a_small_pymor_model_keeps_its_guaranteed_bound():
    small, report = mr.balred(lti(np.diag([-2.0, -8]), np.ones((2, 1)), np.ones((1, 2)),
                                  E=2 * np.eye(2)), 1, "matchdc", full_output=True)  # fmt: skip
    assert small.dcgain() == pytest.approx(1 / 2 + 1 / 8) and report.error <= report.bound


def test_verify_rechecks_the_reduced_model():
    small, report = mr.balred(lti(), 2, full_output=True)
    small.C[0, 0] *= 2
    with pytest.raises(ValueError, match="above bound"):
        report.verify()


def test_verify_notices_a_changed_error_floor_or_original():
    report = mr.balred(lti(), 2, full_output=True)[1]
    assert report.projection is None and report.second_stage.verify()
    changes = {"error": 0.9 * report.error, "lower_bound": 1.2 * report.lower_bound}
    for name, value in (
        changes | {"original": lti(C=1.01 * C), "bound": 0.9 * report.bound}
    ).items():
        with pytest.raises(ValueError, match=name):
            replace(report, **{name: value}).verify()


def test_weights_count_against_the_large_model():
    weight = control.tf([1e3, 1e4], [1, 1e3])
    small, report = mr.balred(lti(), 3, output_weight=weight, full_output=True)
    errors = weight(1j * OMEGA)[:, None, None] * (ROD - small(1j * OMEGA).transpose(2, 0, 1))
    assert_honest(report, np.linalg.norm(errors, 2, axis=(1, 2)).max())
    assert report.lower_bound is None


def ladder(port_capacitance, nodes=1201):
    """An RC line in modified nodal form, from a voltage source to its current."""
    conductances = sparse.diags([-1.0, 2, -1], [-1, 0, 1], (nodes, nodes), format="lil")
    conductances[0, 0] = 1
    capacitances = 1e-9 * np.append(port_capacitance, np.arange(nodes) % 2)
    capacitances[-1], port = 0, sparse.eye(nodes, 1)
    A, into = sparse.bmat([[-conductances, port], [-port.T, None]]), np.eye(nodes + 1, 1, -nodes)

    def admittance(s):
        beyond = np.full(s.shape, 1.0 + 0j)
        for capacitance in capacitances[nodes - 1 : 0 : -1]:
            beyond = 1 / (1 + 1 / (beyond + s * capacitance))
        return (beyond + s * capacitances[0])[:, None, None]

    return mr.descriptor(sparse.diags(capacitances), A, into, into.T, sparse=True), admittance


def test_a_singular_E_gives_its_feedthrough():
    (line, admittance), points = ladder(0), 1e7j * OMEGA
    small, report = mr.balred(line, 5, full_output=True)
    assert pytest.approx(0.5) == small.D
    assert_honest(report, worst(admittance(points), small, points), False)


def test_an_improper_circuit_needs_a_band_and_stays_passive():
    (line, admittance), points = ladder(1), 1e5j * OMEGA
    with pytest.raises(ValueError, match=r"improper: its gain grows like s,.*band="):
        mr.balred(line, 4)
    small, report = mr.passive_reduce(line, 4, band=(0, 1e10), full_output=True)
    assert report.error == pytest.approx(worst(admittance(points), small, points), rel=1e-2)
    assert report.error < 0.02 and mr.is_passive(small)


def test_mna_reduces_over_a_band(data, monkeypatch):
    monkeypatch.setattr(StageClock, "until", lambda _: StageClock())  # only the fit is limited
    stored = loadmat(data / "slicot/MNA_1.mat")
    E, A, ports = stored["E"], stored["A"], stored["B"].toarray()
    circuit = mr.descriptor(E, A, ports, ports.T, sparse=True)
    small = mr.hinf_reduce(circuit, 20, band=(0, 1e10), time_limit=5)
    points = 1e5j * OMEGA[::50]
    exact = np.array([ports.T @ spsolve(s * E - A, ports) for s in points])
    assert worst(exact, small, points) < 1e-3 * np.linalg.norm(exact[0], 2)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: mr.balred(lti(LINE * 1j), 2), ValueError, "sys.A is complex"),
        (lambda: mr.balred(lti(B=B * np.nan), 2), ValueError, "sys.B holds NaN"),
        (
            lambda: mr.balred(delayed(1).with_(E=NumpyMatrixOperator(0 * LINE)), 2),
            ValueError,
            "neutral",
        ),
        (lambda: mr.balred(delayed(-RATES[0]), 2), ValueError, "pole at 0 together with delays"),
        (lambda: mr.balred(lti(0 * LINE, E=0 * LINE), 2), ValueError, "singular pencil"),
        (lambda: mr.balred(lti(), N + 1), ValueError, "orders"),
        (lambda: mr.balred(lti().transfer_function, 2), TypeError, "not an LTIModel"),
        (lambda: mr.positive_reduce(lti(C=-C), 2), ValueError, r"not positive: C\[0, 200\]"),
        (lambda: mr.positive_reduce(lti(C=-C, E=IDENTITY + LINE / 1e7), 2), ValueError, "steady"),
        (lambda: mr.positive_reduce(lti(LINE + 15 * IDENTITY), 2), ValueError, "stable"),
        (lambda: mr.positive_reduce(lti(), 200), ValueError, "orders must be at most"),
        (lambda: mr.positive_reduce(lti(), 2, "lmi"), ValueError, 'method="auto"'),
    ],
)
def test_what_the_route_cannot_serve(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_load_returns_sparse_pymor_models(tmp_path):
    path, contents = tmp_path / "rod.mat", {"A": LINE, "B": B, "C": C, "E": 2 * IDENTITY}
    savemat(path, contents)
    rod = mr.load(path, sparse=True)
    assert rod.A.sparse and rod.E.sparse and mr.load(path, sparse=True, dt=2).sampling_time == 2
    np.testing.assert_allclose(rod.transfer_function.eval_tf(1j), modal(2j - RATES[None])[0])
    savemat(path, contents | {"Ad": IDENTITY, "delay": 0.5})
    value = mr.load(path, sparse=True).transfer_function.eval_tf(1j)
    np.testing.assert_allclose(value, modal(2j - RATES[None] - np.exp(-0.5j))[0])
    mr.save(path, mr.gallery.xu_example())
    with pytest.raises(ValueError, match="no uncertainty"):
        mr.load(path, sparse=True)


def test_rail_agrees_with_its_eigenvector_expansion(data):
    from scipy.linalg import eigh

    rail = mr.load(data / "other/rail_1357.mat", sparse=True)
    small, report = mr.balred(rail, 10, full_output=True)
    rates, shapes = eigh(rail.A.matrix.toarray(), rail.E.matrix.toarray())
    points = 1e-4j * OMEGA[::3]
    left, right = rail.C.matrix @ shapes, shapes.T @ rail.B.matrix
    exact = np.array([(left / (s - rates)) @ right for s in points])
    assert_honest(report, worst(exact, small, points))


def test_algebraic_equations_of_a_sparse_model_are_eliminated():
    """300 lags, each read through an algebraic copy of its state."""
    rates, eye = np.linspace(1, 30, 300) ** 2, sparse.eye_array(300)
    E = sparse.block_diag([eye, 0 * eye])
    A = sparse.block_array([[-sparse.diags_array(rates), None], [eye, -eye]])
    B, C = np.repeat([[1.0], [0]], 300, axis=0), np.repeat([[0.0, 1]], 300, axis=1)
    small, report = mr.balred(mr.descriptor(E, A, B, C, sparse=True), 4, full_output=True)
    s = 1j * np.append(0, np.geomspace(0.1, 1e5, 400))
    truth = abs((1 / (s[:, None] + rates)).sum(axis=1) - small(s)).max()
    assert report.error == pytest.approx(truth, rel=1e-3) and truth <= report.estimate


@pytest.mark.parametrize("nodes", [450, 1100])
def test_a_network_of_resistors_alone_is_its_static_gain(nodes):
    ladder = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (nodes, nodes))
    port = np.eye(nodes, 1, -3)
    small = mr.balred(mr.descriptor(0 * ladder, ladder, port, port.T, sparse=True), 0)
    assert small.D.item() == pytest.approx(4 * (nodes - 3) / (nodes + 1), rel=1e-9)
