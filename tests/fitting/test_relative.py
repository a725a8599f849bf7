"""`relative`, judged by a sweep of (G G* + eps^2 I)^(-1/2) (G - Gr) itself."""

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import mixing, random_stable, transformed
from scipy.linalg import solve_continuous_are
from weighted_reference import assert_attained, stated_eps

import controlmr as mr
from controlmr.fitting.measure import Measure
from controlmr.fitting.target import Target
from controlmr.methods.balanced.starts import relative_starts
from controlmr.numerics.balancing.gramians import balance
from controlmr.numerics.statespace.scaling import equilibrated
from controlmr.systems.conversion.convert import realize

s = control.tf("s")
SQUARE = random_stable(6, 2, 2, 1)
ROLLS_OFF = control.ss((s + 4) / (s + 1) ** 3 / (s**2 + 0.4 * s + 9))
NOTCH = control.ss(
    (s**2 + 4) * (s + 2) * (s + 7) / (s + 1) ** 2 / (s + 3) / (s**2 + s + 20) * (s + 5)
)


def report_of(reducer, *arguments, relative=True, **options):
    return reducer(*arguments, full_output=True, relative=relative, **options)[1]


@pytest.mark.parametrize(
    ("plant", "band", "full_rank"),
    [
        (SQUARE, None, True),
        (random_stable(6, 3, 2, 4), None, True),
        (random_stable(6, 1, 3, 4), (1, 5), True),
        (random_stable(6, 2, 3, 2, 0.1), None, True),
        (ROLLS_OFF.sample(0.1), None, True),
        (ROLLS_OFF, None, False),
        (ROLLS_OFF, (0, 20), True),
        (NOTCH, None, False),
        (NOTCH, (3, 10), True),
        (np.ones((2, 1)) * SQUARE[0, :], None, False),
        (SQUARE + control.ss(1, [[1, 1]], [[1], [2]], 0), None, True),
    ],
)
def test_eps_is_zero_exactly_where_the_plant_has_full_rank(plant, band, full_rank):
    report = report_of(mr.balred, plant, 3, band=band)
    assert_attained(plant, report, band=band, relative=True)
    expected = 0 if full_rank else 1e-3 * control.linfnorm(plant)[0]
    assert stated_eps(report) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("kept", [1 / s, 1 / s**2, 1 / (s**2 + 0.25)])
def test_with_an_undamped_pole_eps_follows_the_stable_part(kept):
    plant = ROLLS_OFF + control.ss(kept)
    report = report_of(mr.balred, plant, 5)
    assert_attained(plant, report, relative=True)
    assert stated_eps(report) == pytest.approx(1e-3 * control.linfnorm(ROLLS_OFF)[0], rel=1e-5)


@pytest.mark.parametrize("eps", [1e-9, 1e-2, 1e4])
def test_any_eps(eps):
    assert_attained(ROLLS_OFF, report_of(mr.balred, ROLLS_OFF, 4, relative=eps), relative=True)


def test_stochastic_values_solve_the_riccati_equation_of_the_method():
    G, P = SQUARE, control.gram(SQUARE, "c")
    Bw = P @ G.C.T + G.B @ G.D.T
    X = -solve_continuous_are(G.A, Bw, 0 * P, G.D @ G.D.T, s=G.C.T)
    expected = np.sqrt(np.sort(np.linalg.eigvals(P @ X).real)[::-1])
    np.testing.assert_allclose(mr.hsvd(G, relative=True), expected, rtol=1e-4)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_stochastic_truncation_keeps_the_unstable_zeros_and_meets_greens_bound(dt):
    plant = control.ss((1 - s) * (2 - s) * (s + 5) * (s + 0.3) / (s + 1) ** 2 / (s + 3) / (s + 0.2))
    plant = plant.sample(dt, "tustin") if dt else plant
    report = report_of(mr.balred, plant, 3)
    np.testing.assert_allclose(report.hsv[:2], 1, rtol=1e-5)
    last = report.hsv[3]
    assert 0.999 * last < report.lower_bound < report.error < 1.0001 * 2 * last / (1 - last)
    unstable = [np.sort(G.zeros().real)[-2:] for G in (plant, report.reduced)]
    np.testing.assert_allclose(*unstable, rtol=1e-3)


def test_the_fit_reaches_the_stochastic_floor():
    report = report_of(mr.hinf_reduce, SQUARE, 3)
    assert_attained(SQUARE, report, relative=True)
    assert report.error < 1.05 * report.lower_bound < 0.7 * report_of(mr.balred, SQUARE, 3).error


@pytest.mark.parametrize("tall", [False, True])
def test_weights_multiply_a_relative_error(tall):
    plant = random_stable(6, 2 + tall, 2, 4)
    lag, scales = 1 / (s + 1), [1, 5, 2][: 2 + tall]
    pair = (scales, lag) if tall else (lag, scales)
    weights = dict(zip(("output_weight", "input_weight"), pair, strict=True))
    assert_attained(plant, report_of(mr.balred, plant, 3, **weights), relative=True, **weights)


def test_a_delay_plant_has_its_exact_error_and_a_proved_bound():
    A, Ad = np.diag([-1.0, -3, -7]), 0.3 * np.eye(3, k=-2) - np.diag([0.4, 0, 0])
    plant = mr.DelayStateSpace(A, np.ones((3, 1)), [[1, 2, 3]], 0, Ad=Ad, delay=1.0)
    report = report_of(mr.hinf_reduce, plant, 1, band=(0, 15))
    assert_attained(plant, report, loose=1.02, relative=True, band=(0, 15))


@given(st.integers(0, 999), st.sampled_from([1e-4, 1e5]), st.sampled_from([1e-7, 1e6]))
def test_a_relative_error_has_no_units(seed, time, gain):
    plant = random_stable(5, 1, 2, seed)
    plant = control.ss(plant.A, plant.B, plant.C, 0)
    other = transformed(plant, mixing(5, seed), time, gain)
    first, second = (report_of(mr.balred, G, 3).error for G in (plant, other))
    assert second == pytest.approx(first, rel=1e-4)


@pytest.mark.parametrize(
    ("plant", "options", "error", "words"),
    [
        (SQUARE, {"relative": "yes"}, TypeError, "relative must be"),
        (SQUARE, {"relative": -1}, ValueError, "not negative"),
        (SQUARE, {"relative": np.nan}, ValueError, "finite"),
        (SQUARE, {"output_weight": [1, 2]}, ValueError, "use input_weight"),
        (ROLLS_OFF, {"relative": 0}, ValueError, "pass relative=True"),
        (ROLLS_OFF, {"relative": 1e-30}, ValueError, "larger number"),
        (0 * ROLLS_OFF, {}, ValueError, "sys is zero"),
    ],
)
def test_refusals_name_the_remedy(plant, options, error, words):
    with pytest.raises(error, match=words):
        report_of(mr.balred, plant, 2, **options)


def test_the_plots_are_those_of_the_relative_error():
    report = report_of(mr.balred, ROLLS_OFF, 4)
    lines = {line.get_label(): line for ax in report.plot().axes.flat for line in ax.lines}
    assert np.nanmax(lines["relative error"].get_ydata()) == pytest.approx(report.error, rel=0.02)
    assert any(label.startswith("eps") for label in lines)
    picture = mr.hsv_plot(SQUARE, relative=True)
    (floor,) = picture.lines[0, 0]
    np.testing.assert_allclose(floor.get_ydata(), mr.hsvd(SQUARE, relative=True), rtol=1e-3)


def test_the_players_error_is_far_below_stochastic_truncation(data):
    plant = mr.load(data / "slicot" / "CDplayer.mat")[0, 1] + 0.1
    assert report_of(mr.balred, plant, 8).error == pytest.approx(0.5596, rel=1e-3)
    assert report_of(mr.hinf_reduce, plant, 8).bound < 0.375


def mode(omega, ratio):
    return s**2 / omega**2 + 2 * ratio * s / omega + 1


@pytest.mark.parametrize("time", [1, 1e-4])
@pytest.mark.parametrize(
    ("plant", "band", "full_rank"),
    [
        (mode(300, 1e-3) / mode(1, 1e-3), None, True),
        (mode(300, 1e-3) / mode(1, 1e-3), (0.5, 1e3), True),
        (mode(300, 0) / mode(1, 1e-3), None, False),
        (mode(3, 1e-8) / mode(1, 1e-2), None, False),
        (1 / (s + 1) ** 3, (0, 2e3), False),
        (1 / (s + 1) ** 3 + 1e-10, None, False),
        ((s + 1e-10) / (s + 1), None, False),
    ],
)
def test_a_tall_resonance_costs_no_rank_as_a_zero_or_a_roll_off_does(plant, band, full_rank, time):
    plant = control.ss(plant) * control.ss((s + 12) / (s + 10))
    plant = transformed(plant, np.eye(plant.nstates), time, 1.0)
    report = report_of(mr.balred, plant, 2, band=band and tuple(time * w for w in band))
    assert (stated_eps(report) == 0) is full_rank


@pytest.fixture
def player(data):
    """Its gain spans 8.7 decades, with no zero on the axis."""
    return mr.load(data / "slicot" / "CDplayer.mat")[0, 0] + 1


def test_the_player_is_followed_into_its_notch(player):
    small = mr.hinf_reduce(player, 12, relative=True)
    points = 1j * np.append(np.geomspace(1, 1e6, 300), np.abs(player.zeros()))
    assert np.abs(small(points) / player(points) - 1).max() < 0.08


def test_a_damped_resonance_is_a_better_start_than_stochastic_truncation(player):
    measure = Measure.of(player, np.inf, None, None, None, 1e-4).about(player)
    minimal = balance(equilibrated(realize(player))).model
    weighted = balance(minimal, measure.gramian_factors(minimal))
    (start,) = relative_starts(weighted, 12, Target.of(minimal, measure), np.random.default_rng(0))
    start = control.ss(start.A, start.B, start.C, start.D)
    points = 1j * np.append(np.geomspace(1, 1e6, 300), np.abs(player.zeros()))
    assert np.abs(start(points) / player(points) - 1).max() < 0.09  # truncation has 0.113
