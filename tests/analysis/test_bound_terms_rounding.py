"""The allowances for rounding in the analysis, each against an error that only it covers.

Where no model loses enough digits by itself, the test puts an error into an intermediate result.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from precise import precise_response
from reference import mixing

from controlmr.analysis.delay import h2_bound as delay_h2
from controlmr.analysis.gain import Gain
from controlmr.analysis.plain import h2, norms
from controlmr.analysis.polytopic import stability, subdivision
from controlmr.analysis.uncertain import h2_bound as uncertain_h2
from controlmr.analysis.uncertain import level_sets, real_gain
from controlmr.numerics.balancing.gramians import balance, gramian_factors
from controlmr.numerics.delay import taylor
from controlmr.numerics.frequency.response import FrequencyResponse
from controlmr.numerics.polytopic.enclosure import ResponseEnclosure
from controlmr.numerics.polytopic.modal_enclosure import ModalEnclosure
from controlmr.numerics.polytopic.polytope import Polytope
from controlmr.numerics.realization import Realization
from controlmr.numerics.statespace.perturbed import DScaling, Perturbed

EPS = np.finfo(float).eps
ONE = np.ones((1, 1))
LAG = Realization(-ONE, ONE, ONE, 0 * ONE)


def lags(*rates):
    """The sum of 1 / (s + rate)."""
    ones = np.ones((len(rates), 1))
    return Realization(-np.diag(rates), ones, ones.T, 0 * ONE)


def band_pass(peak):
    """peak s / (s^2 + s + 1), whose gain is highest at 1 rad/s."""
    B = np.eye(2)[:, 1:]
    return Realization(np.array([[0, 1.0], [-1, -1]]), B, peak * B.T, 0 * ONE)


def with_delayed_term(model, ad):
    return replace(model, Ad=(ad * ONE,), Cd=(0 * ONE,), delays=(1.0,))


# Plain systems.


def test_coarse_peak_covers_an_error_in_every_singular_value(monkeypatch):
    """For a sum of lags, twice the sum of the singular values is exactly the gain at 0."""
    model = lags(1.0, 4.0, 20.0)
    exact = balance(model)
    inexact = replace(exact, hsv=exact.hsv - 0.9e-3, noise=1e-3)
    monkeypatch.setattr(h2, "balance", lambda _: inexact)
    assert 1.3 <= h2._peak_bound(model) < 1.31


def test_h2_bound_covers_a_schur_form_that_errs_by_several_roundings(monkeypatch):
    def inexact_factors(model):
        return gramian_factors(replace(model, A=model.A - 10 * EPS * np.eye(2)))

    monkeypatch.setattr(h2, "gramian_factors", inexact_factors)
    gain = h2.h2_norm(lags(1e-9, 1.0))
    assert gain.value < np.sqrt(1 / 2e-9 + 2 / (1 + 1e-9) + 1 / 2) <= gain.bound


def test_h2_bound_covers_errors_that_are_larger_away_from_the_middle_of_a_panel(monkeypatch):
    """Every sample is 1% too low. That error is convex here, so the midpoint rule misses some."""
    monkeypatch.setattr(FrequencyResponse, "roundings", lambda _, w: 0.01 / np.hypot(w, 1))
    bound = h2.h2_norm(replace(LAG, C=0.99 * ONE), ((10.0, 100.0),)).bound
    assert bound >= np.sqrt((np.arctan(100) - np.arctan(10)) / np.pi)


def test_rounding_covers_a_solve_whose_error_hides_part_of_itself():
    """The same inexact Schur form gives the response and weighs its residual."""
    response = FrequencyResponse(LAG)
    response._T = 1.5 * response._T
    omega = np.zeros(1)
    assert 0.3 < abs(response(omega).item() - 1) <= response.roundings(omega).item()


def test_crossings_survive_eigenvalues_that_have_left_the_axis(monkeypatch):
    """The gain is 1 / sqrt(2) where w - 1 / w is 1 or -1."""
    exact, model = norms.finite_eigenvalues, band_pass(1.0)
    monkeypatch.setattr(norms, "finite_eigenvalues", lambda *a: exact(*a) * (1 + 0.01j))
    found = norms._crossings(model, np.linalg.eigvals(model.A), np.sqrt(0.5), 0.0)
    assert np.sort(found) == pytest.approx((np.sqrt(5) + np.array([-1, 1])) / 2)


# Delay systems.


@pytest.mark.parametrize("kind", ["Taylor", "Neumann"])
def test_remainder_covers_rounding_that_grows_towards_a_pole(monkeypatch, kind):
    """In an arithmetic of four digits, P = jw errs by nearly four roundings of its central value.

    At the lower end of the interval, that changes 1 / P by 1 / 0.6^2 as much as at the centre.
    """
    monkeypatch.setattr(taylor, "EPS", 1e-4)
    encloser = taylor.ResponseEnclosures(with_delayed_term(lags(1e-9), 0.0))
    if kind == "Taylor":
        series = encloser.exact(0.6, 1.4).taylor
    else:
        series = encloser.neumann_series(0.6, 1.4, 0.0)
    at_lower_end = np.polynomial.polynomial.polyval(-1, series.polynomials[0, :, 0, 0])
    error = abs(at_lower_end - 1 / (1j * (0.6 - 3.9e-4)))
    assert error <= series.remainder < 2 * error


def test_rounding_covers_an_inverse_whose_error_hides_part_of_itself():
    encloser = taylor.ResponseEnclosures(with_delayed_term(LAG, 0.0))
    resolvent = taylor._ResolventSeries(encloser, 0.0, 0.0, np.zeros((len(taylor._POWERS), 1)))
    resolvent.inverse *= 0.7
    assert resolvent.rounding(ONE) >= 0.3


def test_delay_h2_bound_covers_sums_that_lose_half_their_digits(monkeypatch):
    monkeypatch.setattr(delay_h2, "WEIGHTS", delay_h2.WEIGHTS * (1 - 1e-8))
    nodes, weights = np.polynomial.legendre.leggauss(20)
    s = 0.05j * (nodes + 1)
    truth = np.sqrt(0.05 * weights @ np.abs(s + 1 - 0.2 * np.exp(-s)) ** -2 / np.pi)
    gain = delay_h2.h2_gain(with_delayed_term(LAG, 0.2), ((0.0, 0.1),))
    assert gain.value < truth <= gain.bound < 1.001 * truth


# Norm-bounded families.


def test_family_h2_bound_covers_sums_that_lose_half_their_digits(monkeypatch):
    """The worst member of (I + F / 2) / (s + 1) with two channels has the norm 1.5."""
    eye = np.eye(2)
    family = Perturbed(Realization(-eye, eye, eye, 0 * eye), np.eye(4, 2), np.eye(2, 4, 2) / 2)
    monkeypatch.setattr(uncertain_h2, "_ball_bound", lambda *_: 1.5 * (1 - 1e-8))
    assert uncertain_h2.with_h2_bound(Gain(1.0, None), family, None).bound >= 1.5


def test_real_test_passes_no_gain_that_only_rounding_puts_below_one(monkeypatch):
    monkeypatch.setattr(real_gain, "_MAX_SAMPLES", 8)  # halving cannot help a constant
    points = np.exp(1j * np.linspace(0.1, 1.5, 80))
    outside = [h for h in points if Fraction(h.real) ** 2 + Fraction(h.imag) ** 2 >= 1]
    assert len(outside) > 20
    for h in outside:
        coefficients = np.multiply.outer([h, 0, 0], np.diag([1, 0]))
        assert not real_gain._holds_for(coefficients, 0.0, (1, 1))
    assert real_gain._holds_for(0.999 * coefficients, 0.0, (1, 1))


def stays_open_at_the_peak(model, crossings):
    scaling = level_sets._Scaling(DScaling((1, 1), 1.0))
    bands = level_sets._unsettled(np.array([[0.0, 10.0]]), crossings, model, scaling)[0]
    return any(low <= 1 <= high for low, high in bands)


def test_level_sets_find_a_peak_that_the_hamiltonian_puts_just_below_one():
    assert stays_open_at_the_peak(band_pass(1 + 1e-7), level_sets._crossings(band_pass(1 - 1e-7)))
    assert not stays_open_at_the_peak(band_pass(0.99), level_sets._crossings(band_pass(0.99)))


def test_level_sets_keep_eigenvalues_that_have_left_the_axis_alone(monkeypatch):
    exact, model = np.linalg.eigvals, band_pass(1.1)
    monkeypatch.setattr(np.linalg, "eigvals", lambda M: exact(M) + 1e-4)
    assert stays_open_at_the_peak(model, level_sets._crossings(model))


def test_level_sets_keep_a_double_eigenvalue_that_has_left_the_axis_as_a_pair(monkeypatch):
    """Where the gain touches the level, rounding splits the eigenvalue by its square root."""
    split = np.add.outer([1j, -1j], [np.sqrt(EPS), -np.sqrt(EPS)]).ravel()
    monkeypatch.setattr(np.linalg, "eigvals", lambda _: split)
    assert 1.0 in level_sets._crossings(band_pass(level_sets._CROSSING))


# Polytopes.


def stiff_segment(seed):
    """1 / (s + 1e-6) + 1 / (s + 1) + D in dense states, for D from 1 to 2."""
    T, model = mixing(2, seed), lags(1e-6, 1.0)
    model = model.project(np.linalg.inv(T), T)
    return Polytope.of(replace(model, D=d * ONE) for d in (1, 2))


@pytest.mark.parametrize("seed", range(6))
def test_subdivision_covers_the_rounding_of_a_dense_enclosure(monkeypatch, seed):
    """The band is so narrow that the enclosure has no slack, and no gap is added to hide that."""
    monkeypatch.setattr(subdivision, "_out_of_work", lambda *_: True)
    monkeypatch.setattr(subdivision, "_HINF_GAP", 0.0)
    polytope = stiff_segment(seed)
    truth = abs(precise_response(polytope.at(np.array([0, 1.0])), 0.0))
    bound = subdivision.subdivide(ResponseEnclosure(polytope), np.inf, ((0.0, 1e-18),), 1.0)[0]
    assert truth <= bound < 1.001 * truth


@pytest.mark.parametrize("seed", range(3))
def test_modal_enclosure_covers_the_rounding_of_its_basis(seed):
    polytope = stiff_segment(seed)
    truth = abs(precise_response(polytope.at(np.array([0, 1.0])), 0.0))
    enclosure = ModalEnclosure(polytope)
    corners, (slack,), _ = enclosure(np.zeros((1, 2)), enclosure.partition.cells)
    assert abs(np.abs(corners).max() - truth) <= slack < 1e-6 * truth


def lyapunov_test():
    """The test for a polytope whose centre has two modes with decay rates of about 1."""
    return stability._LyapunovSubdivision(Polytope.of([lags(0.9, 1.0), lags(1.1, 1.0)]))


def test_lyapunov_test_allows_for_an_error_in_the_change_of_basis():
    """A coupling of 1 is not stable, and an inexact basis may have made 0.9999 of it."""
    P = np.eye(2)[None] / 2
    assert not lyapunov_test()._holds(np.array([[[-1, 0.9999], [0.9999, -1]]]), P)
    assert lyapunov_test()._holds(np.array([[[-1, 0.9], [0.9, -1]]]), P)


def test_no_lyapunov_matrix_is_large_enough_to_make_an_integrator_stable():
    """A is exactly singular. The rounding of P A grows with P, and exceeds any fixed margin."""
    test, A = lyapunov_test(), -np.outer([3.0, 7.0], [3.0, 7.0])
    assert not any(test._holds(A[None], s * np.eye(2)[None]) for s in np.geomspace(1e14, 1e18, 60))
