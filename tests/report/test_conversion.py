"""A report speaks of the system that the user gave, whatever a conversion made of it."""

from dataclasses import replace

import control
import mpmath
import numpy as np
import pytest
from scipy import signal

import controlmr as mr
from controlmr.numerics.descriptor.accurate import accurate_values, polynomial_values
from controlmr.numerics.realization import Realization
from controlmr.report.conversion import conversion_allowance
from controlmr.systems.conversion.convert import as_system
from controlmr.systems.conversion.source import Factors, source_of, with_source

pytestmark = pytest.mark.filterwarnings("ignore:the equations have poles")
s = control.tf("s")


def ladder(n=12, parasitic=1e-22):
    """Resistors of 1 Ohm, with 1 F at every second node and a parasitic capacitor at the port."""
    G = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    G[0, 0] = 1
    return np.diag([parasitic, *np.arange(1, n) % 2]), -G, np.eye(n, 1), np.eye(1, n)


def exactly(E, A, B, C, omega):
    with mpmath.workdps(60):
        E, A, B, C = (mpmath.matrix(M.tolist()) for M in (E, A, B, C))
        return complex((C * mpmath.lu_solve(mpmath.mpc(0, omega) * E - A, B))[0])


def top_of(report):
    return float(report.covers.split(" to ")[-1].split()[0])


@pytest.mark.parametrize("sparse", [False, True])
def test_a_dropped_pole_ends_what_the_bound_covers(sparse):
    if sparse:
        pytest.importorskip("pymor")
    with pytest.warns(UserWarning, match="left out"):
        small, report = mr.balred(mr.descriptor(*ladder(), sparse=sparse), 2, full_output=True)
    assert "all frequencies" not in report.covers and "very fast poles" in report.notes[0]
    assert "state-space form" in report.floor_class and report.verify()
    assert abs(exactly(*ladder(), 1e24) - small(1e24j)) > 5 * report.bound
    for omega in np.geomspace(1e-3, top_of(report), 12):
        assert abs(exactly(*ladder(), omega) - small(1j * omega)) <= report.bound


def test_a_band_that_reaches_a_dropped_pole_counts_it():
    small, report = mr.modal_reduce(mr.descriptor(*ladder()), band=(0, 1e23), full_output=True)
    at_peak = abs(exactly(*ladder(), report.peak_omega) - small(1j * report.peak_omega))
    assert report.error == pytest.approx(at_peak) and at_peak > 0.5
    assert report.bound >= abs(exactly(*ladder(), 1e23) - small(1e23j)) and report.verify()


def test_a_band_below_a_dropped_pole_needs_no_word():
    _, report = mr.balred(mr.descriptor(*ladder()), 3, band=(0, 10), full_output=True)
    assert report.covers == "0 to 10 rad/s" and not any("state-space" in n for n in report.notes)


def test_factors_and_loops_count_a_dropped_pole_too():
    plant = mr.descriptor(*ladder())
    controller = (s + 2) * (s + 3) / (s + 1) / (s + 5)
    for _, report in (
        mr.coprime_balred(plant, 2, full_output=True),
        mr.controller_reduce(
            plant, controller, 0, match_dc=True, time_limit=0.05, full_output=True
        ),
    ):
        assert "all frequencies" not in report.covers and report.verify()


def test_exact_algebraic_equations_cover_all_frequencies():
    _, report = mr.balred(mr.descriptor(*ladder(parasitic=0.0)), 2, full_output=True)
    assert report.covers == "all frequencies"


@pytest.mark.filterwarnings("error")
def test_a_mass_matrix_that_is_singular_but_for_rounding_gives_no_warning():
    E, A, B, C = ladder(parasitic=0.0)
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal(E.shape))[0]
    _, report = mr.balred(
        mr.descriptor(Q.T @ E @ Q, Q.T @ A @ Q, Q.T @ B, C @ Q), 2, full_output=True
    )
    assert top_of(report) > 1e9


def spoiled(given, converted):
    """A system whose conversion went wrong by a known amount."""
    return with_source(control.ss(converted), given)


LAGS = 1 / (s + 1) + 1 / (s + 10) + 1e-3 / (s + 3)
OMEGA = np.append(0.0, np.geomspace(1e-3, 1e4, 4000))


@pytest.mark.parametrize("weight", [1.0, 50.0])
def test_the_change_is_counted_between_its_samples_and_under_a_weight(weight):
    given = LAGS + 0.3 * s / (s**2 + 4 * s + 25)  # whose peak lies between two samples
    options = {"output_weight": control.tf(weight, 1)}
    small, report = mr.balred(spoiled(given, LAGS), 2, full_output=True, **options)
    truth = weight * abs((given - small)(1j * OMEGA)).max()
    assert 0.7 * truth < report.error <= truth <= report.bound
    assert any("conversion" in note for note in report.notes) and report.verify()
    with pytest.raises(ValueError, match="bound"):
        replace(report, bound=1.01 * truth).verify()


def test_the_change_is_counted_in_the_h2_norm():
    converted, change = 1e4 / (s + 1e4), 500 / (s + 2e4)
    small, report = mr.h2_reduce(spoiled(converted + change, converted), 1, full_output=True)
    truth = control.norm(converted + change - small, 2)
    assert truth <= report.bound < 10 * truth


def test_the_change_is_counted_in_a_band_that_holds_no_sample():
    given = LAGS + 0.05 / (s + 2)
    small, report = mr.balred(spoiled(given, LAGS), 3, band=(1.3, 1.4), full_output=True)
    assert abs((given - small)(1.3j)) <= report.bound


def test_the_change_is_sampled_at_a_sharp_resonance():
    mode = 1 / (s**2 + 1e-4 * s + 5.3)
    given = LAGS + 1 / (s**2 + 1.1e-4 * s + 5.3)
    small, report = mr.balred(spoiled(given, LAGS + mode), 4, full_output=True)
    assert report.bound >= abs((given - small)(1j * 5.3**0.5)) > 100


def test_the_change_lowers_the_floor():
    given = 1 / (s + 1)  # which a model of order 1 matches exactly
    _, report = mr.balred(spoiled(given, given + 1e-3 / (s + 9)), 1, full_output=True)
    assert not report.lower_bound
    _, report = mr.balred(spoiled(given, given + 1e-3 / (s + 9)), 1, band=(0, 20), full_output=True)
    assert not report.tighten().lower_bound


def test_an_integrator_that_was_moved_leaves_a_gap():
    given = LAGS + 1 / (s + 1e-17)
    converted = control.ss(LAGS) + control.ss(0, 1, 1, 0)
    small, report = mr.balred(spoiled(given, converted), 3, full_output=True)
    gap = float(report.covers.split("within ")[1].split()[0])
    omega = 1j * gap * np.array([1.05, 3, 100])
    assert gap < 0.1 and (abs(given(omega) - small(omega)) <= report.bound).all()


def test_tol_is_met_by_the_bound_for_what_was_given():
    system = spoiled(LAGS + 1e-2 / (s + 1), LAGS)
    order_one = mr.balred(LAGS, 1, full_output=True)[1].bound
    assert mr.balred(system, tol=1.01 * order_one).nstates == 2


def test_a_system_whose_matrices_were_changed_forgets_its_source():
    system = mr.descriptor(*ladder())
    assert source_of(system) and source_of(system.copy()) and not source_of(2 * system)
    system.A[0, 0] *= 2
    assert source_of(system) is None


def test_every_kind_of_transfer_function_keeps_what_was_given():
    zeros, poles, gain = signal.ellip(8, 1, 60, 0.1, output="zpk")
    for given in (
        signal.dlti(zeros, poles, gain),
        signal.dlti(*signal.zpk2tf(zeros, poles, gain)),
        control.tf(*signal.zpk2tf(zeros, poles, gain), True),
    ):
        _, report = mr.balred(given, 6, full_output=True)
        assert isinstance(source_of(report.original).given, Factors | control.TransferFunction)
        assert conversion_allowance(report).slack < 1e-9 and report.verify()


def test_a_conversion_that_only_rounds_adds_nothing():
    assert not source_of(as_system(1 / (s + 1) / (s + 2))).change.difference.any()


def test_values_are_accurate_where_a_plain_solve_is_not():
    A = -np.array([[1e11 + 1, -1e11], [-1e11, 1e11 + 0.1]])
    E, B, C = np.array([[1.0, 0.3], [0.3, 2.0]]), np.eye(2, 1), np.eye(1, 2)
    truth = exactly(E, A, B, C, 0.7)
    found = accurate_values(E, Realization(A, B, C, np.zeros((1, 1))), np.array([0.7j]))[0]
    assert abs(found.item() - truth) < 1e-9 < abs((C @ np.linalg.solve(0.7j * E - A, B)) - truth)
    assert polynomial_values(np.poly(np.ones(12)), np.array([1 + 2.0**-7 * 1j])) == 2.0**-84


def decoupling_network(stray, leak=0.0):
    """A regulator and three capacitors with series R and L, and a stray capacitor at each node."""

    def incidence(pairs):
        return np.array([np.eye(9)[a, 1:] - np.eye(9)[b, 1:] for a, b in pairs]).T

    r = incidence([(1, 2), (1, 0), (3, 4), (5, 6), (7, 8)])
    c, coils = incidence([(1, 3), (1, 5), (1, 7)]), incidence([(2, 0), (4, 0), (6, 0), (8, 0)])
    G = r / [1e-3, 50, 1e-2, 4e-3, 2e-2] @ r.T + leak * np.eye(8)
    E = np.diag([*[stray] * 8, 2e-8, 3e-9, 8e-10, 4e-10])
    E[:8, :8] += c * [470e-6, 1e-5, 1e-7] @ c.T
    return E, -np.block([[G, coils], [-coils.T, np.zeros((4, 4))]]), np.eye(12, 1), np.eye(1, 12)


@pytest.mark.parametrize("stray, leak", [(1e-12, 0), (1e-14, 0), (1e-15, 0), (1e-15, 1e-12)])
def test_parasitic_poles_do_not_swamp_the_slow_ones(stray, leak):
    equations = decoupling_network(stray, leak)
    network = mr.descriptor(*equations)
    small, report = mr.balred(network, 5, full_output=True)
    assert mr.is_stable(network) and report.structure == "stable" and report.verify()
    for omega in np.geomspace(1e4, 1e9, 8):
        assert abs(exactly(*equations, omega) - small(1j * omega)) <= report.bound < 0.1
