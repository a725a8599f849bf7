"""Each term of the bounds for delay systems, on a case in which the bound would fail without it.

At the usual degree the remainders lie far below rounding level, so most tests lower the degree.
"""

import numpy as np
import pytest
from precise import precise_response
from reference import mixing
from scipy.special import lambertw

from controlmr.analysis.delay import h2_bound, stability
from controlmr.numerics.delay import phases, taylor
from controlmr.numerics.delay.taylor import ResponseEnclosures
from controlmr.numerics.realization import Realization

EPS = np.finfo(float).eps
TAU = np.linspace(-1, 1, 401)


def scalar(a=-1.0, b=1.0, c=1.0, d=0.0, ad=0.0, bd=0.0, cd=0.0, dd=0.0, delay=1.0, dt=0.0):
    """A system with one state and one delay, and its response in closed form."""

    def response(omega):
        s = np.exp(1j * omega * dt) if dt else 1j * omega
        z = np.exp(-1j * omega * delay * (dt or 1.0))
        return (c + cd * z) * (b + bd * z) / (s - a - ad * z) + d + dd * z

    A, B, C, D, Ad, Bd, Cd, Dd = np.array([a, b, c, d, ad, bd, cd, dd], float).reshape(8, 1, 1)
    return Realization(A, B, C, D, dt, (Ad,), (Cd,), (delay,), (Bd,), (Dd,)), response


def distance(series, response, low, high):
    """The largest distance of a response from the sum that is said to enclose it."""
    omega = (low + high + (high - low) * TAU) / 2
    terms = np.polynomial.polynomial.polyval(TAU, series.polynomials[..., 0, 0].T)
    total = (terms * np.exp(-1j * np.outer(series.lags, omega))).sum(axis=0)
    return np.abs(response(omega) - total).max()


ONE_TERM_EACH = {
    "pole": {"a": -0.5},
    "Ad": {"a": -50, "ad": 10},
    "Bd": {"a": -50, "b": 0, "bd": 1},
    "Cd": {"a": -50, "c": 0, "cd": 1},
    "Dd": {"a": -50, "dd": 1},
    "discrete": {"a": 0.5, "ad": 0.1, "dt": 0.5},
}


@pytest.mark.parametrize("case", ONE_TERM_EACH)
def test_taylor_remainder_covers_each_delayed_term(monkeypatch, case):
    monkeypatch.setattr(taylor, "_DEGREE", 2)
    model, response = scalar(**ONE_TERM_EACH[case])
    enclosure = ResponseEnclosures(model).exact(0.8, 1.2)
    missed = distance(enclosure.taylor, response, 0.8, 1.2)
    assert 1e-7 < missed <= enclosure.taylor.remainder < 10 * missed


def test_bound_on_the_gain_includes_the_remainder(monkeypatch):
    monkeypatch.setattr(taylor, "_DEGREE", 0)
    model, response = scalar(c=-1, d=1)
    enclosure = ResponseEnclosures(model).exact(0.8, 1.2)
    assert enclosure.bound >= abs(response(1.2))
    assert enclosure.value <= abs(response(enclosure.omega))


def test_bound_on_the_gain_covers_a_peak_between_samples():
    """1 + exp(-s) has the gain 2 at 2 pi."""
    model = scalar(a=-1e3, c=0, d=1, dd=1)[0]
    assert ResponseEnclosures(model).exact(4.3, 8.3).bound >= 2


def test_no_taylor_polynomial_spans_more_turns_than_its_series_holds():
    model = scalar(a=-1e6, dd=1)[0]
    assert ResponseEnclosures(model).exact(0, 100).bound == np.inf


@pytest.mark.parametrize(
    ("options", "centre"), [({"a": -1e-6}, 1.0), ({"a": -50, "cd": -1}, 0.0)], ids=["root", "Cd"]
)
def test_bound_on_the_resolvent(options, centre):
    """In the first case a root lies near. In the second, C + Cd z is 0 at the centre."""
    model, response = scalar(**options)
    series = np.exp(-1j * centre) * taylor._exponentials(np.array([-0.4]))
    resolvent = taylor._ResolventSeries(ResponseEnclosures(model), centre, 0.4, series)
    largest = np.abs(response(centre + 0.4 * TAU)).max()
    assert largest <= resolvent.inverse_bounds()[0] < 1.5 * largest


@pytest.mark.parametrize("gain", [0.0, 1e9], ids=["all passes", "one pass"])
@pytest.mark.parametrize(
    "options",
    [{"ad": 0.0}, {"ad": 0.8, "a": -1.0}, {"ad": 0.5, "c": 0, "cd": 1}],
    ids=["no loop", "loop", "Cd"],
)
@pytest.mark.parametrize("high", [1e-3, 0.1])
def test_neumann_remainder_covers_residuals_and_left_over_terms(monkeypatch, options, gain, high):
    monkeypatch.setattr(taylor, "_DEGREE", 2)
    model, response = scalar(**options, delay=1e4)
    series = ResponseEnclosures(model).neumann_series(0, high, gain)
    assert distance(series, response, 0, high) <= series.remainder


@pytest.mark.parametrize(("a", "ad", "centre", "h"), [(-1e-9, 0.0, 1.0, 0.4), (-1, 0.95, 0.0, 0.0)])
def test_growth_of_the_resolvent_at_any_phase(a, ad, centre, h):
    """The first case drifts towards a root. The second needs the powers of its loop."""
    encloser = ResponseEnclosures(scalar(a=a, ad=ad)[0])
    resolvent = taylor._ResolventSeries(encloser, centre, h, np.zeros((len(taylor._POWERS), 1)))
    truth = abs(1j * centre - a) / (abs(1j * (centre - h) - a) - ad)
    assert truth * (1 - 1e-12) <= resolvent.growth_at_any_phase() < 1.1 * truth


def test_envelope_includes_the_remainder():
    model = scalar(ad=0.5, delay=1e4)[0]
    assert ResponseEnclosures(model).envelope(0, 0.01, 1e9).bound >= 2


def test_envelope_covers_a_peak_between_samples():
    """s / (s^2 + s + 1) has the gain 1 at 1 rad/s."""
    A, B, zero = np.array([[0, 1.0], [-1, -1]]), np.eye(2)[:, 1:], np.zeros((1, 1))
    model = Realization(A, B, 0 * B.T, zero, 0.0, (0 * A,), (B.T,), (1e4,))
    assert ResponseEnclosures(model).envelope(0.953, 1.053, 0.0).bound >= 1


def test_remainders_cover_rounding():
    """The response is 1e-13 of its two terms, and the intervals leave no other error."""
    T = mixing(2, 0)
    inverse, zero = np.linalg.inv(T), np.zeros((1, 1))
    A, B, C = T * [-1, -1 - 1e-13] @ inverse, T @ np.ones((2, 1)), np.array([[1, -1]]) @ inverse
    model = Realization(A, B, C, zero, 0.0, (1e-3 * np.eye(2),), (0 * C,), (1.0,))
    encloser, truth = ResponseEnclosures(model), precise_response(model, 0.5)
    for series in (encloser.exact(0.5, 0.5).taylor, encloser.neumann_series(0.5, 0.5, 0.0)):
        assert 1e-19 < distance(series, lambda _: truth, 0.5, 0.5) <= series.remainder


def test_rounding_sees_the_solve_the_entries_and_the_feedthrough():
    def resolvent(**options):
        encloser = ResponseEnclosures(scalar(**options)[0])
        return taylor._ResolventSeries(encloser, 0.0, 0.0, np.zeros((len(taylor._POWERS), 1)))

    B, inexact = np.ones((1, 1)), resolvent()
    inexact.inverse *= 1 + 1e-9
    assert inexact.rounding(B) >= 1e-9
    assert resolvent().rounding(B) >= EPS
    assert min(resolvent(d=100).rounding(B), resolvent(dd=100).rounding(B)) >= 100 * EPS


@pytest.mark.parametrize(
    "options", [{}, {"ad": 3}, {"bd": 1}, {"cd": 1}, {"d": 1}, {"d": 1, "dd": 1}], ids=str
)
def test_roll_off_covers_every_term(options):
    model, response = scalar(a=-1e-3, delay=10.0, **options)
    omega = np.linspace(5, 50, 2000)
    gains, (d, c, radius) = np.abs(response(omega)), h2_bound.roll_off(model)
    assert gains.max() <= ResponseEnclosures(model).beyond(5.0)
    assert (gains <= d + c / (omega - radius)).all()


def test_cheap_bound_on_the_norm_of_a_large_matrix():
    M = np.eye(taylor._MANY_STATES)
    M[0] = 1
    assert min(taylor._spectral(M), taylor._spectral(M.T)) >= np.linalg.norm(M, 2)


def test_sweep_of_tied_phases_covers_a_peak_between_samples(monkeypatch):
    monkeypatch.setattr(phases, "_MAX_SAMPLES", 16)
    values = np.exp([0, 0.2j]).reshape(2, 1, 1, 1)
    assert phases.Phases(np.ones(1)).greatest(values, np.array([0.0, 1.0]), 0.0) >= 2


def test_sweep_of_tied_phases_keeps_the_samples_that_it_skips():
    """1 + z - z^2 has the peak sqrt(5) and is swept. The constant 2.5 is not."""
    values = np.array([[1, 2.5], [1, 0], [-1, 0]]).reshape(3, 2, 1, 1)
    assert phases.Phases(np.ones(1)).greatest(values, np.arange(3.0), 2.6) == 2.5


def test_h2_bound_covers_the_tail(monkeypatch):
    """The variance of x' = a x + b x(t - 1) + noise is known (Kuechler and Mensch 1992)."""
    monkeypatch.setattr(h2_bound, "_GAP", 0.01)
    a, b = -1.0, 0.2
    root = np.sqrt(a**2 - b**2)
    truth = np.sqrt((b * np.sinh(root) - root) / (2 * root * (a + b * np.cosh(root))))
    gain = h2_bound.h2_gain(scalar(a=a, ad=b)[0])
    assert gain.value <= truth <= gain.bound


@pytest.mark.parametrize("band", [(0.0, 0.2), (1.0, 1.3)])
def test_h2_bound_and_value_allow_for_the_remainder(monkeypatch, band):
    """A constant overestimates the norm in the first band, and underestimates it in the second."""
    monkeypatch.setattr(taylor, "_DEGREE", 0)
    monkeypatch.setattr(h2_bound, "_GAP", 10.0)
    model, response = scalar(ad=0.2)
    omega = np.linspace(*band, 2001)
    truth = np.sqrt(np.trapezoid(np.abs(response(omega)) ** 2, omega) / np.pi)
    gain = h2_bound.h2_gain(model, (band,))
    assert gain.value <= truth <= gain.bound


def test_norm_of_a_panel_allows_for_cancellation():
    """1 - exp(-s d) is about s d, whose square is lost beside those of the two terms."""
    lags, polynomials = np.array([0.0, 1e-7]), np.array([1.0, -1.0]).reshape(2, 1, 1, 1)
    for high in (0.01, 0.1, 0.3, 1.0):
        panel = h2_bound.Panel(lags, polynomials, 0.0, 0.0, low=0.0, high=high, share=1.0)
        assert panel.norm >= 1e-7 * high / np.sqrt(3)


@pytest.mark.parametrize(
    "options",
    [{}, {"ad": -1.0}, {"ad": 0.3, "delay": 30.0}, {"a": -0.1, "ad": -1.0, "delay": 1.0}],
    ids=str,
)
def test_no_step_of_the_root_count_can_hide_a_turn(options):
    contour = stability._NyquistContour(scalar(**options)[0])
    for omega in np.linspace(0, 3, 7):
        here = contour.pencil(omega)
        length = contour._safe_length(omega, 1 / here)
        change = max(abs(contour.pencil(omega + t * length) / here - 1) for t in TAU[200::10])
        assert -np.log(1 - change) - change < np.pi


def test_long_step_of_the_root_count_follows_the_phase():
    """The loop's gain rises through 1 on the way to a resonance at 5 rad/s."""
    A, B, zero = np.array([[-0.1, 5], [-5, -0.1]]), np.ones((2, 1)), np.zeros((1, 1))
    Ad = np.diag([1.2, 0.0])
    contour = stability._NyquistContour(Realization(A, B, B.T, zero, 0.0, (Ad,), (0 * B.T,), (30,)))
    for start in (3.0, 4.0, 4.2):
        end, turned = contour._small_gain_step(start, 20.0, 0.0)
        omega = np.linspace(start, end, 400)
        s = 1j * omega + 0.1
        phase = np.unwrap(np.angle(s**2 + 25 - 1.2 * s * np.exp(-30j * omega)))
        assert turned == pytest.approx(phase[-1] - phase[0])
        assert np.abs(1.2 * s / (s**2 + 25)).max() < 1


def test_root_count_includes_the_phase_above_its_last_frequency():
    """Sixty copies of x' = -x - 1.01 x(t - 0.01): at the end each still lacks a little phase."""
    assert lambertw(-0.0101 * np.exp(0.01)).real / 0.01 - 1 < 0
    eye, B = np.eye(60), np.ones((60, 1))
    model = Realization(-eye, B, B.T, np.zeros((1, 1)), 0.0, (-1.01 * eye,), (0 * B.T,), (0.01,))
    assert stability.is_stable(model)


def test_a_root_within_rounding_of_the_axis_is_not_stable():
    assert stability.is_stable(scalar(ad=1 - 1e-12)[0])
    assert not stability.is_stable(scalar(ad=1 - EPS)[0])
