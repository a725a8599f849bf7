"""The factors of a bound that sum a series, against that series summed term by term."""

import mpmath
import numpy as np
import pytest
from scipy.linalg import block_diag

from controlmr.analysis.polytopic import surrogate
from controlmr.analysis.uncertain import h2_bound
from controlmr.numerics.delay import taylor
from controlmr.numerics.polytopic import enclosure
from controlmr.numerics.polytopic.polytope import Polytope
from controlmr.numerics.realization import Realization
from controlmr.numerics.statespace.perturbed import Perturbed

ONE = np.ones((1, 1))
COARSE = 1e9  # an estimate of the norm so high that the tail is used wherever it is finite


@pytest.mark.parametrize(("k", "low"), [(0.5, 3.0), (0.9, 2.0)])
def test_h2_tail_counts_every_pass_round_the_loop(k, low):
    """1 / (s + 1 - k F) is the sum of (k F)^j / (s + 1)^(j + 1), and |jw + 1| >= w - 1."""
    family = Perturbed(Realization(-ONE, ONE, ONE, 0 * ONE), np.c_[[1.0, 0]], np.array([[k, 0]]))
    gain = sum(k**j / (low - 1) ** (j + 1) for j in range(400))
    energy = mpmath.quad(lambda w: (gain * (low - 1) / (w - 1)) ** 2, [low, mpmath.inf]) / np.pi
    bound = h2_bound._ball_bound(family, ((low, np.inf),), COARSE)
    assert bound**2 == pytest.approx(float(energy))


def test_h2_tail_does_not_start_below_the_resonance_of_a_member():
    """1 / (s^2 + c s + 1 + 0.9 F) resonates in the band at F = 1, with the energy 1 / (3.8 c)."""
    c, eye = 1e-5, np.eye(3)
    nominal = Realization(np.array([[0, 1], [-1, -c]]), eye[:2, 1:2], eye[:1, :2], 0 * ONE)
    family = Perturbed(nominal, eye[:, 1:2], -0.9 * eye[:1])
    with np.errstate(all="ignore"):
        assert h2_bound._ball_bound(family, ((1.2, np.inf),), COARSE) ** 2 >= 0.99 / (3.8 * c)


@pytest.mark.parametrize("p", [2, np.inf])
def test_surrogate_counts_every_pass_of_its_error_round_the_loop(monkeypatch, p):
    """Each pass through the error E and the small polytope T multiplies a signal by epsilon tau."""
    rates = np.geomspace(1, 100, 9)
    b = np.sqrt(rates / 9)[:, None]
    centre, change = np.block([[-np.diag(rates), b], [b.T, 0]]), block_diag(0.2 * b @ b.T, 0)
    polytope = Polytope(np.array([centre - change, centre + change]), 9)
    monkeypatch.setattr(surrogate, "_MAX_STATES", 2)

    def error(norm, tau):
        monkeypatch.setattr(surrogate, "subdivide", lambda *_: (tau, None))
        return surrogate.surrogate(polytope, norm, 1.0).error

    epsilon, size = error(np.inf, 0.0), error(p, 0.0)  # without a loop, these are the norms of E
    tau = 0.8 / epsilon
    into_error = np.hypot(1, tau) * sum((epsilon * tau) ** j for j in range(200))
    assert error(p, tau) == pytest.approx(np.hypot(1, tau) * size * into_error)


@mpmath.workdps(50)
def test_tails_cover_the_whole_series_of_an_exponential():
    """The sum of x^j / j! from j = k on is exp(x) times a regularised gamma function."""
    model = Realization(-ONE, ONE, ONE, 0 * ONE, 0.0, (0.1 * ONE,), (0 * ONE,), (1.0,))
    for turn in (0.3, 2.9, taylor._LONGEST_TURN):
        series = taylor._exponentials(np.array([-turn]))
        tails = taylor._ResolventSeries(taylor.ResponseEnclosures(model), 0.0, turn, series).tails
        for k in range(1, taylor._DEGREE + 2):
            truth = mpmath.exp(turn) * mpmath.gammainc(k, 0, turn, regularized=True)
            assert truth <= tails[k, 1] < 1.1 * truth


def test_a_series_whose_ratio_is_below_one_only_by_rounding_is_not_summed():
    ones = np.ones((1, 1, 1))
    ratio = ones / 49 * 49
    assert ratio < 1 and enclosure._remainder(ones, ratio, ones) == np.inf
    assert enclosure._remainder(ones, 0.9 * ones, ones) == pytest.approx(sum(0.9 ** np.arange(400)))
