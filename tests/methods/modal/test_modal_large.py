"""Large structures, judged by the sum over all modes of a string."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import controlmr as mr

pytest.importorskip("pymor")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 900
K = sparse.diags([-1.0, 2, -1], [-1, 0, 1], (N, N), format="lil")
K[0, 0] = K[-1, -1] = 1
K, M = N * N * K.tocsc(), sparse.identity(N, format="csc")
FREQUENCIES = 2 * N * np.sin(np.pi * np.arange(N) / (2 * N))
PLACES = np.array([100, 555, 300])
SHAPES = np.cos(np.pi * np.outer(PLACES + 0.5, np.arange(N)) / N) * np.sqrt(2 / N)
SHAPES[:, 0] /= np.sqrt(2)
B = np.eye(N)[:, PLACES[:2]]
LOSSES = {None: 0, 0.01: 0.02 * FREQUENCIES, (0.05, 1e-4): 0.05 + 1e-4 * FREQUENCIES**2}


def receptance(omega, damping):
    s = 1j * omega[:, None]
    terms = 1 / (s * s + s * LOSSES[damping] + FREQUENCIES**2)
    return np.einsum("pk,wk,mk->wpm", SHAPES, terms, SHAPES)


def string(damping, **keywords):
    return mr.second_order(M, K, B, damping=damping, sparse=True, **keywords)


def assert_honest(report, omega, exact, looseness):
    errors = exact[:, :2, :2] - report.reduced(1j * omega).transpose(2, 0, 1)
    truth = np.linalg.norm(errors, 2, axis=(1, 2)).max()
    assert report.error == pytest.approx(truth, rel=1e-2)
    assert report.bound is None if looseness is None else truth <= report.bound < looseness * truth


@pytest.mark.parametrize("damping", LOSSES)
def test_the_modes_of_a_free_free_string_in_a_band(damping):
    small, report = mr.modal_reduce(string(damping), band=(0, 30), match_dc=True, full_output=True)
    omega = np.linspace(0.1, 30, 60)
    assert_honest(report, omega, receptance(omega, damping), 2)
    assert small.nstates == 20 and mr.is_ifni(small) and report.verify()


def test_velocities_and_a_band_high_in_the_spectrum():
    report = mr.modal_reduce(string(0.01, Cv=B.T), band=(500, 520), full_output=True)[1]
    omega = np.linspace(500, 520, 100)
    assert_honest(report, omega, 1j * omega[:, None, None] * receptance(omega, 0.01), 1e3)
    expected = FREQUENCIES[(FREQUENCIES == 0) | (abs(FREQUENCIES - 510) <= 10)]
    assert np.sort(abs(report.reduced.poles()))[::2] == pytest.approx(expected)


def test_the_dominant_modes_have_a_bound_on_the_whole_axis():
    report = mr.modal_reduce(string(0.01), 8, full_output=True)[1]
    assert_honest(report, FREQUENCIES[1:], receptance(FREQUENCIES[1:], 0.01), 2)
    for change in ({"bound": 1.01 * report.error}, {"original": string(0.02)}):
        with pytest.raises(ValueError, match=r"below what can be proved|not the large system"):
            replace(report, **change).verify()


def test_other_reducers_get_a_modal_first_stage():
    report = mr.hinf_reduce(string(0.01), 6, band=(1, 15), full_output=True)[1]
    omega = np.linspace(1, 15, 2000)
    assert_honest(report, omega, receptance(omega, 0.01), 2)


def test_a_dashpot_is_measured_by_direct_solves_and_has_no_bound():
    damping = 0.05 * M + 1e-4 * K + sparse.diags(200.0 * (np.arange(N) == PLACES[2]))
    small, report = mr.modal_reduce(string(damping), band=(0, 20), match_dc=True, full_output=True)
    omega = np.linspace(0.01, 20, 4000)
    H, force = receptance(omega, (0.05, 1e-4)), 200j * omega[:, None, None]
    exact = H - H[:, :, 2:] * H[:, 2:] * force / (1 + force * H[:, 2:, 2:])
    assert_honest(report, omega, exact, None)
    assert mr.is_ifni(small)


@pytest.mark.parametrize("spacing", [2, 30])
def test_repeated_modes_and_degrees_of_freedom_without_mass(spacing):
    """Two equal strings; the dense route is the reference."""
    n = 520
    stiffness, mass = K[1 : n + 1, 1 : n + 1], sparse.diags(1.0 * (np.arange(n) % spacing == 0))
    force, options = np.eye(n, 1, -7), {"band": (0, 25 * spacing**0.5), "match_dc": True}
    one = mr.modal_reduce(mr.second_order(mass, stiffness, force, damping=0.01), **options)
    twins = (sparse.block_diag([matrix] * 2) for matrix in (mass, stiffness))
    large = mr.second_order(*twins, np.vstack([force] * 2), damping=0.01, sparse=True)
    both, report = mr.modal_reduce(large, **options, full_output=True)
    assert both.nstates == 2 * one.nstates > 0 and report.bound is not None
    assert both([0, 5j]) == pytest.approx(2 * one([0, 5j]), rel=1e-6)


@pytest.mark.parametrize("spacing", [1, 3])
def test_where_every_mode_is_known_rounding_adds_no_flexibility(spacing):
    n, random = 60, np.random.default_rng(0)
    stiffness = K[:n, :n] - sparse.diags(1.0 * N * N * (np.arange(n) == n - 1))
    masses = 10 ** random.uniform(-6, 0, n) * (np.arange(n) % spacing == 0)
    arguments = sparse.diags(masses), stiffness, np.eye(n, 1, -6)
    small, large = (
        mr.modal_reduce(mr.second_order(*arguments, damping=0.01, sparse=kind), 6, full_output=True)
        for kind in (False, True)
    )
    assert large[0]([1j, 1e3j]) == pytest.approx(small[0]([1j, 1e3j]), rel=1e-6)
    assert large[1].bound == pytest.approx(small[1].bound, rel=1e-4)
    assert large[1].first_stage_error < 1e-6 * large[1].error


def test_modes_that_were_not_computed_are_warned_of():
    # With this damping, every mode's velocity peaks equally high.
    with pytest.warns(UserWarning, match="were not computed"):
        report = mr.balred(string((0.1, 0), Cv=B.T), 4, full_output=True)[1]
    assert not report.converged


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mr.hinf_reduce(string(None), 6), r"damping=.*modal_reduce"),
        (lambda: mr.modal_reduce(string(None), band=(1, np.inf)), "too many modes"),
        (lambda: mr.modal_reduce(mr.gallery.heat_2d(70), 900), "use hinf_reduce"),
        (
            lambda: mr.modal_reduce(mr.second_order(M, -K, B, damping=0.1, sparse=True), 4),
            "no normal",
        ),
    ],
)
def test_what_the_modal_stage_cannot_serve(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("damping", [0.01, (0.05, 1e-4)])
def test_the_bound_in_a_band_is_close_even_to_a_small_error(damping):
    report = mr.balred(string(damping), 16, band=(0, 14), full_output=True)[1]
    omega = np.linspace(0.5, 14, 500)
    assert_honest(report, omega, receptance(omega, damping), 1.2)
    assert report.error < 1e-4 * abs(receptance(omega, damping)).max()


def test_the_stage_says_what_putting_a_rigid_mode_at_zero_changed():
    from controlmr.fitting.request import Request
    from controlmr.plants.sparse.modal_stage import modal_stage
    from controlmr.plants.sparse.structure import Structure
    from controlmr.systems.equations.sparse import from_pymor

    hung = K + sparse.diags(0.1 * (np.arange(N) == 0))
    large = mr.second_order(M, hung, B, damping=(0.05, 1e-4), rigid_modes=1, sparse=True)
    structure = Structure.of(from_pymor(large))
    stage = modal_stage(structure, Request((4,), False, "modal"))
    omega = np.array([0.01, 0.1])
    exact = structure.response(omega)
    assert "1 mode" in stage.assumption
    assert stage.model.response(omega) != pytest.approx(exact, rel=1e-3)
    assert (stage.model + stage.rigid_shift).response(omega) == pytest.approx(exact, rel=1e-6)
