"""Loops with plain plants, judged by python-control's interconnections and a dense sweep."""

from dataclasses import replace
from fractions import Fraction

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import mixing, random_stable, response, swept_error, transformed

import controlmr as mr

pytestmark = pytest.mark.filterwarnings("ignore:connect:FutureWarning")

s = control.tf("s")
LAGS = control.ss(1 / (s + 1) ** 3)
PID = control.ss((1.2 + 0.5 / s + 0.8 * s / (0.05 * s + 1)) / (0.02 * s + 1))
SINGLE = {"nmeas": 1, "ncon": 1}


def tracking(plant, controller, sign=-1):
    return control.feedback(plant * controller, np.eye(plant.noutputs), sign)


def is_stable(loop):
    return bool((abs(loop.poles()) < 1).all() if loop.dt else (loop.poles().real < 0).all())


def assert_true(report, loop, full=None, band=None):
    """`loop` is stable, and its distance from `full` is what the report says."""
    truth = swept_error(loop, full, band)
    assert is_stable(loop)
    assert truth <= report.bound <= 1.001 * truth
    assert report.error == pytest.approx(truth, rel=1e-3)
    assert report.verify() is True


def assert_true_change(plant, controller, report, band=None):
    assert_true(report, tracking(plant, report.reduced), tracking(plant, controller), band)


def lqg(plant):
    """An observer-based controller for u = -K y."""
    eye = np.eye(plant.nstates)
    F = control.lqr(plant, eye, np.eye(plant.ninputs))[0]
    L = control.lqe(plant.A, eye, plant.C, eye, np.eye(plant.noutputs))[0]
    if plant.dt:
        L = control.dlqe(plant.A, eye, plant.C, eye, np.eye(plant.noutputs))[0]
    return control.ss(plant.A - plant.B @ F - L @ (plant.C - plant.D @ F), L, F, 0, plant.dt)


def unstable_plant(seed, dt=0):
    """Two outputs, three inputs and a feedthrough."""
    G = random_stable(4, 2, 3, seed, dt)
    return control.ss(1.25 * G.A if dt else G.A + 0.6 * np.eye(4), G.B, G.C, 0.3 * G.D, dt)


@pytest.fixture(scope="module")
def mixsyn():
    """The plant, the generalised plant, and a controller with poles at -1e-3 and about -1e8."""
    plant = control.ss(200 / ((10 * s + 1) * (0.05 * s + 1) ** 2))
    weights = (s / 1.5 + 10) / (s + 1e-3), control.tf(1, 1)
    controller, _, (level, _) = control.mixsyn(plant, *weights)
    assert abs(controller.poles()).max() > 1e6
    return plant, control.augw(plant, *weights), controller, level


def test_four_disks_at_an_order_where_balancing_is_unstable():
    plant, controller = mr.gallery.four_disk_hinf()
    with pytest.raises(ValueError, match=r"order 2 that stabilises.*worked is 3, or use method"):
        mr.controller_reduce(plant, controller, 2, "balanced", **SINGLE)
    small, report = mr.controller_reduce(plant, controller, 2, full_output=True, **SINGLE)
    assert small.nstates == 2 and report.error < 1.25
    assert_true(report, plant.lft(small))
    assert report.full_error == pytest.approx(swept_error(plant.lft(controller)), rel=1e-5)
    assert "closed loop's H-infinity norm; 1.1964 with the full controller" in str(report)


def test_the_gallery_has_the_published_designs():
    plant, controller = mr.gallery.himat()
    assert not is_stable(plant) and is_stable(plant.lft(controller))
    assert 1 < swept_error(plant.lft(controller)) < 1.1
    poles = mr.gallery.four_disk_lqg()[0].poles()
    modes = np.sort(poles[poles.imag > 0.1])
    assert sorted(abs(modes)) == pytest.approx([0.765, 1.41, 1.85], rel=1e-3)
    assert -modes.real / abs(modes) == pytest.approx(0.02, rel=1e-2)


def test_a_list_keeps_the_integrator_and_never_rises():
    smalls, reports = mr.controller_reduce(LAGS, PID, [3, 1, 2], full_output=True)
    assert [small.nstates for small in smalls] == [3, 1, 2]
    assert 0 == reports[0].bound < reports[2].error < reports[1].error
    assert reports[0].verify()
    for small, report in zip(smalls[1:], reports[1:], strict=True):
        assert 0 in small.poles()
        assert_true_change(LAGS, PID, report)
    # The best PI controller, by a search of its two gains.
    omega = np.geomspace(1e-2, 30, 300)
    G, T = response(LAGS, omega).ravel(), response(tracking(LAGS, PID), omega).ravel()
    kp, ki = np.meshgrid(np.linspace(0.8, 1.8, 80), np.linspace(0.05, 0.6, 110))
    L = G * (kp[..., None] + ki[..., None] / (1j * omega))
    assert reports[1].error == pytest.approx(abs(L / (1 + L) - T).max(axis=2).min(), rel=0.01)


def test_a_controller_with_spare_states_gives_no_rise():
    padded = control.ss(1.5 + 0 * s) + control.ss(-np.diag([1.0, 2]), [[0], [0]], [[1, 1]], 0)
    _, reports = mr.controller_reduce(LAGS, padded, [0, 1], full_output=True)
    assert [report.order for report in reports] == [0, 1]
    assert reports[1].error <= reports[0].error < 1e-12


def test_a_discrete_unstable_plant_with_feedthrough_and_options():
    plant = unstable_plant(3, dt=0.1)
    controller = lqg(plant)
    assert not is_stable(plant)
    options = {"keep_feedthrough": True, "fastest": 12.0, "full_output": True}
    small, report = mr.controller_reduce(plant, controller, 2, **options)
    assert small.dt == 0.1 and not small.D.any()
    assert abs(np.log(small.poles().astype(complex))).max() <= 1.2
    assert_true_change(plant, controller, report)


def test_a_plant_that_needs_an_unstable_controller():
    plant = control.ss((s - 1) / ((s - 2) * (s + 3)))  # its real pole and zero interlace wrongly
    controller = lqg(plant)
    with pytest.raises(ValueError, match=r"no controller was found of order 0.*worked is 1"):
        mr.controller_reduce(plant, controller, 0)
    small, report = mr.controller_reduce(plant, controller, tol=1e3, full_output=True)
    assert small.nstates == 1 and small.poles().real > 0
    assert_true_change(plant, controller, report)


def closed_loop_peak(plant, controller):
    """By a sweep. The controller's entries are so large that its polynomials are found exactly."""
    A, B, C = (np.vectorize(Fraction)(M) for M in (controller.A, controller.B, controller.C))
    eye = adjugate = np.eye(len(A), dtype=int)
    top, bottom = [], [1]
    for k in range(1, len(A) + 1):  # the recursion of Faddeev and LeVerrier
        top.append((C @ adjugate @ B).item())
        bottom.append(-np.trace(A @ adjugate) / k)
        adjugate = A @ adjugate + bottom[-1] * eye
    points = 1j * np.geomspace(1e-6, 1e4, 5001)
    top, bottom = (np.polyval(np.array(p, float), points) for p in (top, bottom))
    P, K = plant(points), top / bottom + controller.D.item()
    return np.linalg.norm(P[:2, 0] + P[:2, 1] * K * P[2, 0] / (1 - P[2, 1] * K), axis=0).max()


def test_a_pole_at_1e8_becomes_a_feedthrough(mixsyn):
    _, weighted, controller, level = mixsyn
    small, report = mr.controller_reduce(
        weighted, controller, None, "balanced", tol=1.001 * level, full_output=True, **SINGLE
    )
    assert small.nstates == 3 and abs(small.poles()).max() < 100
    assert report.full_error == pytest.approx(closed_loop_peak(weighted, controller), rel=1e-6)
    assert_true(report, weighted.lft(small))


def test_a_slow_lag_keeps_its_gain_where_the_error_hardly_sees_it(mixsyn):
    plant, _, controller, _ = mixsyn
    small = mr.controller_reduce(plant, controller, 1)
    assert small.poles() == pytest.approx(-1e-3, rel=1e-5)
    assert small.dcgain() > 0.49 * controller.dcgain()
    with pytest.raises(ValueError, match="the least order is 1"):
        mr.controller_reduce(plant, controller, 0)


def test_integral_action_stays_on_its_own_channel():
    plant = control.ss([[-1, 0.5], [-0.3, -2]], np.eye(2), np.eye(2), 0)
    rest = transformed(random_stable(3, 2, 2, 1), gain=0.1)
    controller = transformed(rest + control.ss(0, [[1, 0]], [[1], [0.4]], 0), mixing(4, 0))
    loop = tracking(plant, mr.controller_reduce(plant, controller, 2, "balanced"))
    assert loop.dcgain()[0] == pytest.approx([1, 0], abs=1e-9)


def test_a_resonator_is_kept():
    controller = control.ss(PID + 0.05 * s / (s**2 + 0.25))
    small = mr.controller_reduce(LAGS, controller, 4, "balanced")
    assert tracking(LAGS, small)(0.5j) == pytest.approx(1, abs=1e-9)
    with pytest.raises(ValueError, match=r"undamped poles beyond fastest=0\.4"):
        mr.controller_reduce(LAGS, controller, 4, fastest=0.4)


def test_weights_and_match_dc():
    controller, weight = control.ss(2 * (s + 1) ** 2 / (s**2 + 3 * s + 4)), 1 / (s + 0.5)
    small, report = mr.controller_reduce(
        LAGS, controller, 1, output_weight=weight, match_dc=True, full_output=True
    )
    loops = [control.ss(weight) * tracking(LAGS, K) for K in (small, controller)]
    assert small.dcgain() == pytest.approx(0.5, rel=1e-8)
    assert_true(report, *loops)


def test_a_band_leaves_a_sound_loop_outside_it():
    controller, band = control.ss(20 * (s + 1) ** 2 / (s**2 + 3 * s + 9)), (10, 100)
    small, report = mr.controller_reduce(LAGS, controller, 0, band=band, full_output=True)
    assert_true_change(LAGS, controller, report, band)
    # The band alone asks for a gain near 20, and the loop is unstable from 8.
    before, after = (swept_error(1 - tracking(LAGS, K)) for K in (controller, small))
    assert after == pytest.approx(2 * before, rel=0.04) and after <= 2.001 * before


@settings(max_examples=6)
@given(st.integers(0, 50), st.integers(-4, 4), st.integers(-4, 4), st.sampled_from([-1, 1]))
def test_balancing_ignores_states_units_and_sign(seed, time, gain, sign):
    plant = random_stable(4, 2, 3, seed)
    controller = lqg(plant)
    _, report = mr.controller_reduce(plant, controller, 3, "balanced", full_output=True)
    plant = transformed(plant, mixing(4, seed), 10.0**time, 10.0**gain)
    controller = transformed(controller, mixing(4, seed + 1), 10.0**time, -sign * 10.0**-gain)
    small, other = mr.controller_reduce(
        plant, controller, 3, "balanced", sign=sign, full_output=True
    )
    assert other.error == pytest.approx(report.error, rel=1e-2)
    assert_true(other, tracking(plant, small, sign), tracking(plant, controller, sign))


def test_a_time_limit_returns_a_certified_start():
    plant, controller = mr.gallery.four_disk_lqg()
    _, report = mr.controller_reduce(plant, controller, 6, time_limit=1e-6, full_output=True)
    _, balanced = mr.controller_reduce(plant, controller, 6, "balanced", full_output=True)
    assert not report.converged and report.error <= balanced.error * (1 + 1e-6)
    assert_true_change(plant, controller, report)


def test_init_is_a_start():
    plant, controller = mr.gallery.four_disk_lqg()
    init = 0.05 * (s + 0.02) / (s + 0.2)
    _, report = mr.controller_reduce(
        plant, controller, 1, init=init, time_limit=1e-6, full_output=True
    )
    start = swept_error(tracking(plant, control.ss(init)), tracking(plant, controller))
    assert report.error <= start * (1 + 1e-4)


@pytest.fixture(scope="module")
def report():
    controller = control.ss(PID, inputs="e", outputs="u")
    return mr.controller_reduce(LAGS, controller, 2, "balanced", full_output=True)[1]


def test_verify_works_from_the_three_systems(report):
    small = report.reduced
    assert (small.input_labels, small.output_labels) == (["e"], ["u"])
    leaky = control.ss(small.A - 0.2 * np.eye(2), small.B, small.C, small.D)
    for change, message in [
        ({"error": report.error / 2}, "error is"),
        ({"bound": report.bound / 2}, "above bound"),
        ({"plant": 1.5 * LAGS}, "above bound"),
        ({"original": 0.9 * PID}, "above bound"),
        ({"reduced": -small}, "reduced controller does not stabilise"),
        ({"reduced": leaky}, "lost integral action"),
    ]:
        with pytest.raises(ValueError, match=message):
            replace(report, **change).verify()
    with pytest.raises(ValueError):
        report.tighten()


def test_the_plot_shows_s_and_t_of_both_controllers(report):
    plot = report.plot()
    for k, K in enumerate((report.original, report.reduced)):
        for panel, offset in zip(plot.axes[:2, 0], (1, 0), strict=True):
            omega, drawn = panel.get_lines()[k].get_data()
            expected = abs(offset - response(tracking(LAGS, K), omega).ravel())
            assert drawn == pytest.approx(expected, rel=1e-6, abs=1e-12)
    assert len(report.plot(plt.figure().gca()).axes) == 1
    plt.close("all")


@pytest.mark.parametrize(
    ("plant", "controller", "options", "message"),
    [
        (LAGS, -PID, {}, "does not stabilise plant: it would with sign=1"),
        (LAGS, PID, {"sign": 1}, "it would with sign=-1"),
        (LAGS, 100 * PID, {}, r"the loop has a pole at \d"),
        (1 / (s - 1), (s - 1) / (s + 1), {}, "pole at 1, which it does not move"),
        (LAGS, PID, {"sign": 0}, "sign must be"),
        (LAGS, PID, {"nmeas": 1}, "both nmeas and ncon"),
        (LAGS, PID, SINGLE, "no closed loop to measure"),
        (random_stable(2, 2, 2, 0), PID, {}, "pass nmeas=1 and ncon=1"),
        (random_stable(2, 3, 3, 0), PID, {"nmeas": 2, "ncon": 1}, "nmeas must be 1"),
        (LAGS.sample(0.1), PID, {}, "one time base"),
        (LAGS, PID, {"orders": 4}, "from 0 to 3, the order of controller"),
        (LAGS, PID, {"method": "balanced", "fastest": 5}, "cannot honour fastest"),
        (LAGS, PID, {"output_weight": 1 / s}, "output_weight has a pole on the frequency axis"),
        (LAGS, PID, {"input_weight": [1, 2]}, "the closed loop has 1 input:"),
        (LAGS, PID, {"init": 1 / (s + 1)}, "same integral action"),
        (control.ss(-1, 1, 1, 1), control.ss(-1, 1, 1, -1), {}, "not well posed"),
    ],
)
def test_refusals(plant, controller, options, message):
    with pytest.raises(ValueError, match=message):
        mr.controller_reduce(plant, controller, **{"orders": 1} | options)


def test_refusals_for_a_generalised_plant():
    plant, controller = mr.gallery.four_disk_hinf()
    with pytest.raises(ValueError, match="-controller would"):
        mr.controller_reduce(plant, -controller, 2, **SINGLE)
    with pytest.raises(ValueError, match="pole of a weight, damp it"):
        mr.controller_reduce(control.augw(LAGS, 1 / s), PID, 2, **SINGLE)


def test_the_note_on_one_integrator_is_in_the_singular():
    report = mr.controller_reduce(LAGS, PID, 2, "balanced", full_output=True)[1]
    assert "1 of the controller's poles gives integral action, and is kept" in report.notes


def test_the_image_of_a_fast_pole_at_minus_one_is_no_integrator():
    plant = control.ss(1 / ((s + 1) * (0.1 * s + 1) ** 2))
    controller = control.mixsyn(plant, (s / 2 + 2) / (s + 0.002), control.tf(0.1, 1))[0]
    plant, controller = control.c2d(plant, 0.01), control.c2d(controller, 0.01, "tustin")
    assert np.abs(controller.poles() + 1).min() < 1e-3
    small, report = mr.controller_reduce(plant, controller, 2, full_output=True)
    assert report.error < 0.0066 and np.abs(small.poles() + 1).min() > 0.01
    assert_true_change(plant, controller, report)


def test_a_resonator_above_the_bandwidth_is_kept():
    plant = control.ss(1 / (s + 1))
    controller = control.ss(1 / s + 0.5 / (s + 20) - 30 / (s**2 + 100))
    small = mr.controller_reduce(plant, controller, 3, "balanced")
    np.testing.assert_allclose(np.sort(np.abs(small.poles())), [0, 10, 10], atol=1e-9)


@pytest.mark.parametrize("method", ["auto", "balanced"])
def test_alpha_keeps_a_slow_pole_beside_the_integrator(method):
    controller = PID * control.ss((s + 0.21) / (s + 0.2))
    small, report = mr.controller_reduce(LAGS, controller, 3, method, alpha=-1, full_output=True)
    np.testing.assert_allclose(np.sort(small.poles().real)[1:], [-0.2, 0], atol=1e-9)
    assert_true_change(LAGS, controller, report)
    assert "1 of the controller's poles is kept for alpha" in report.notes
    free = mr.controller_reduce(LAGS, controller, 3, method)
    assert abs(free.poles() + 0.2).min() > 0.01
    with pytest.raises(ValueError, match="poles to keep"):
        replace(report, reduced=free).verify()
    with pytest.raises(ValueError, match="least order is 2"):
        mr.controller_reduce(LAGS, controller, 1, method, alpha=-1)
