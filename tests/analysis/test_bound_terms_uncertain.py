"""Each term of the bounds for norm-bounded families, on a case in which it decides the bound."""

import numpy as np
import pytest

from controlmr.analysis.delay.h2_bound import WEIGHTS, Panel
from controlmr.analysis.uncertain import h2_bound, level_sets, real_gain, small_gain
from controlmr.numerics.frequency.response import FrequencyResponse
from controlmr.numerics.realization import Realization
from controlmr.numerics.statespace.perturbed import DScaling, Perturbed


def lags(size, of_a=0.0, of_b=0.0):
    """x' = -x + u + F (of_a x + of_b u) and y = x, with this many channels."""
    eye = np.eye(size)
    nominal = Realization(-eye, eye, eye, 0 * eye)
    return Perturbed(nominal, np.vstack([eye, 0 * eye]), np.hstack([of_a * eye, of_b * eye]))


def panel(*coefficients, remainder=0.0, lags=(0.0,)):
    """The same polynomial for each lag, on a panel whose share is 1."""
    polynomials = np.array([coefficients] * len(lags), complex)
    return Panel(np.array(lags), polynomials, remainder, 0.0, low=0.0, high=1.0, share=1.0)


@pytest.mark.parametrize("lags", [(0.0,), (0.0, 1e-9)], ids=["Taylor", "Neumann"])
def test_terms_of_a_panel_are_those_of_the_worst_member(lags):
    """Every block is positive and errs upwards, so F = 1 attains the bound."""
    H, r = np.array([[1, 2], [3, 0.4]]), 0.1
    worst = (1 + r) + (2 + r) * (3 + r) / (1 - 0.4 - r)
    terms = h2_bound._terms(panel(H / len(lags), remainder=r, lags=lags), 1, 1)
    assert terms.total == pytest.approx(worst**2)


def test_norms_rise_within_the_cell_of_a_node():
    edges = np.append(-1.0, np.cumsum(WEIGHTS) - 1)
    for coefficients in ([0, 1, 0], [0, 0, 1]):
        (sizes, _), rise = h2_bound._sizes(panel(*np.reshape(coefficients, (3, 1, 1))))
        at_edges = np.abs(np.polyval(coefficients[::-1], edges))
        assert (sizes + rise >= np.maximum(at_edges[:-1], at_edges[1:]) - 1e-15).all()


@pytest.mark.filterwarnings("ignore:divide by zero")
def test_terms_of_a_panel_cover_a_peak_between_its_nodes():
    """H22 = 0.89 (1 - t^2) and the remainder nearly close the loop at t = 0, which is no node."""
    constant, square = np.array([[0, 1], [1, 0.89]]), np.diag([0, -0.89])
    terms = h2_bound._terms(panel(constant, 0 * square, square, remainder=0.1099), 1, 1)
    t = np.linspace(-1, 1, 20001)
    worst = 0.1099 + 1.1099**2 / (1 - 0.1099 - 0.89 * (1 - t**2))
    assert terms.total >= np.trapezoid(worst**2, t) / 2


@pytest.mark.parametrize(
    ("family", "band", "truth"),
    [
        (lags(1, of_b=0.5), None, 1.5 / np.sqrt(2)),
        (lags(1, of_b=3.0), None, 4 / np.sqrt(2)),
        (lags(1, of_a=0.5), ((30.0, np.inf),), np.sqrt(2 / np.pi * np.arctan(0.5 / 30))),
        (lags(2, of_a=0.95), ((0.0, 0.01),), np.sqrt(2 / np.pi * np.arctan(0.2) / 0.05)),
    ],
    ids=["nominal tail", "linear tail", "only a tail", "large loop gain"],
)
def test_h2_bound_covers_the_worst_member(family, band, truth):
    """The worst member has F = I."""
    assert truth <= h2_bound._ball_bound(family, band, truth) <= 1.2 * truth


@pytest.mark.parametrize("seed", range(4))
def test_s_procedure_is_a_bound_whichever_maximum_the_ascent_finds(monkeypatch, seed):
    """The ascent is replaced by one fixed F, whose multiplier is far from the best."""
    rng = np.random.default_rng(seed)
    root, g = rng.standard_normal((4, 4)) * seed / 3, rng.standard_normal((2, 2))
    monkeypatch.setattr(h2_bound, "polar", lambda _: (np.diag([1.0, -1.0]), None))
    angle = np.linspace(0, 2 * np.pi, 400)
    c, s = np.cos(angle), np.sin(angle)
    f = np.hstack([[c, -s, s, c], [c, s, s, -c]])
    truth = (np.linalg.norm(root @ f, axis=0) ** 2 + 2 * g.ravel() @ f).max()
    assert h2_bound.quadratic_bound(root.T @ root, g) >= truth


@pytest.mark.parametrize(
    ("h11", "remainder", "passes"),
    [
        ([0.5, 0.499, 0], 0.0, True),
        ([0.5, 0.501, 0], 0.0, False),
        ([0.5, 0, 0.501], 0.0, False),
        ([0.5, 0.4999, 0], 2e-4, False),
    ],
    ids=["below", "slope", "curvature", "remainder"],
)
def test_real_test_covers_the_whole_interval(h11, remainder, passes):
    """H11 is highest at the end of the interval, beyond the centre of every step."""
    coefficients = np.multiply.outer(h11, np.diag([1.0 + 0j, 0]))
    assert real_gain._holds_for(coefficients, remainder, (1, 1)) == passes


def test_real_test_magnifies_the_remainder_with_its_scaling():
    """H12 H21 is 0.5, but within the remainder it may be 1.5."""
    coefficients = np.multiply.outer([1, 0, 0], np.array([[0j, 100], [0.005, 0]]))
    assert real_gain._holds_for(coefficients, 0.0, (1, 1))
    assert not real_gain._holds_for(coefficients, 0.01, (1, 1))


def test_small_gain_test_checks_the_frequencies_between_its_samples(monkeypatch):
    """The members (1 + F / 2) s / (s^2 + s + 100) have a peak of up to 1.5, at 10 rad/s."""
    monkeypatch.setattr(small_gain, "response_grid", lambda *_: np.array([0.0, 1.0, 100.0]))
    A, B = np.array([[0, 10.0], [-10, -1]]), np.eye(2)[:, 1:]
    nominal = Realization(A, B, B.T, np.zeros((1, 1)))
    family = Perturbed(nominal, np.eye(3)[:, 1:2], np.eye(3)[2:] / 2)
    test = small_gain._ScaledTest(family, ((0.0, 100.0),), 0.0)
    assert not test.stays_below(1.49)
    assert test.stays_below(1.6)


def test_level_sets_keep_an_interval_open_if_a_crossing_was_lost():
    """1.05 / (s + 1) is above 1 at the end 0, and below it in the middle of the band."""
    one = np.ones((1, 1))
    model, scaling = Realization(-one, one, 1.05 * one, 0 * one), DScaling((1, 1), 1.0)
    band = np.array([[0.0, 2.0]])
    still_open = level_sets._unsettled(band, np.zeros(0), model, level_sets._Scaling(scaling))[0]
    assert np.array_equal(still_open, band)


def test_level_sets_add_the_rounding_of_the_response(monkeypatch):
    monkeypatch.setattr(FrequencyResponse, "rounding", lambda *_: 1.0)
    assert 2.5 <= level_sets.gain_bound(lags(1, of_b=0.5), None, 1.5, 0.0)[0] <= 2.6
