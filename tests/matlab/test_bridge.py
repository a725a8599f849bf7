"""What scripts do around a reduction: norms of errors, splits, conversions and comparisons."""

import pickle

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import brentq

import controlmr as mr
from controlmr import matlab as ours

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore:.*(pairs of poles|states of sys grow)"),
]

KEPT = {
    "integrator": [0],
    "unstable": [0.7],
    "double integrator": [0, 0],
    "undamped": [1.3j, -1.3j],
    "both": [0, 0.4 + 2j, 0.4 - 2j],
}


def random_factors(seed):
    rng = np.random.default_rng(seed)
    zeros, poles = (-(10 ** rng.uniform(-0.5, 1.5, count)) for count in (rng.integers(3), 4))
    return zeros, poles, 10 ** rng.uniform(-1, 3)


def swept_error(G, Gr):
    omega = np.logspace(-2, np.log10(np.pi / G.dt) if G.dt else 3, 4000)
    points = np.exp(1j * omega * G.dt) if G.dt else 1j * omega
    return np.abs(G(points) - Gr(points)).max()


@pytest.mark.parametrize("kept", KEPT)
@pytest.mark.parametrize("seed", range(2))
def test_a_kept_pole_cancels_and_one_that_differs_does_not(kept, seed):
    zeros, poles, gain = random_factors(seed)
    G = ours.zpk(zeros, [*poles, *KEPT[kept]], gain)
    Gr = ours.balred(G, len(KEPT[kept]) + 1)
    expected = pytest.approx(swept_error(G, Gr), rel=2e-3)
    assert ours.norm(G - Gr, np.inf) == expected
    assert ours.norm(ours.ss(G) - Gr, np.inf) == expected
    if kept in ("integrator", "unstable"):
        assert mr.norm(control.tf(G.num, G.den) - Gr, "inf") == expected
    moved = ours.zpk(zeros, [*poles, *np.add(KEPT[kept], 1e-6)], gain)
    for other in (moved, G * (1 + 1e-6)):
        assert ours.norm(other - Gr, np.inf) == np.inf
    assert mr.norm(moved - Gr, "inf") == np.inf


def test_the_error_of_a_servo_with_an_integrator():
    G = ours.zpk([], [0, -1.6, -33.8], 259.6)
    Gr = ours.balred(G, 2)
    expected = pytest.approx(swept_error(G, Gr), rel=1e-4)
    assert ours.norm(pickle.loads(pickle.dumps(G - Gr)), np.inf) == expected
    value, details = mr.norm(control.zpk([], [0, -1.6, -33.8], 259.6) - Gr, "inf", full_output=True)
    assert value == expected and details.bound is None and "cancel" in details.covers
    sampled = ours.c2d(G, 0.05)
    Gr = ours.balred(sampled, 2)
    assert ours.norm(sampled - Gr, np.inf) == pytest.approx(swept_error(sampled, Gr), rel=1e-3)


@pytest.mark.parametrize(
    ("zeros", "poles"),
    [([1j, -1j], [0, 0, -1e7]), ([-1e-12], [0, -1]), ([1j, -1j], [1, 2, -1e7])],
)
def test_a_pole_without_a_partner_counts_however_small_its_share(zeros, poles):
    assert mr.norm(control.zpk(zeros, poles, 1), "inf") == np.inf


@pytest.mark.parametrize("seed", range(4))
def test_ranges_of_modes_include_their_ends(seed):
    blocks = [[[0, 1], [-(w**2), -2 * zeta * w]] for w, zeta in [(2, 0), (5, 0.4), (9, 0.7)]]
    Q = np.linalg.qr(np.random.default_rng(seed).normal(size=(6, 6)))[0]
    A = Q @ sparse.block_diag(blocks).toarray() @ Q.T
    R = ours.reducespec(control.ss(A, np.ones((6, 1)), np.ones((1, 6)), 0), "modal")
    assert R.Damping[0] == 0
    for criterion in ({"Damping": [0, 0.4]}, {"Frequency": [2, 5]}):
        small, _ = ours.getrom(R, **criterion)
        assert np.sort(np.abs(small.poles())) == pytest.approx([2, 2, 5, 5])


@pytest.mark.parametrize("dead_time", [0.5, 5e4])
def test_stepinfo_does_not_depend_on_the_dead_time(dead_time):
    def reaches(level, start, end):
        def step(t):
            return 1 - np.exp(-t / 2) * np.sin(0.75**0.5 * t + np.pi / 3) / 0.75**0.5

        return brentq(lambda t: step(t) - level, start, end)

    G = ours.tf(1, [1, 1, 1], "InputDelay", dead_time)
    info = ours.stepinfo(G, "SettlingTimeThreshold", 0.05)
    assert info["RiseTime"] == pytest.approx(reaches(0.9, 0, 3) - reaches(0.1, 0, 3), abs=5e-4)
    assert info["SettlingTime"] - dead_time == pytest.approx(reaches(1.05, 4, 6), abs=5e-4)
    assert info["PeakTime"] - dead_time == pytest.approx(np.pi / 0.75**0.5, abs=5e-4)
    assert info["Overshoot"] == pytest.approx(100 * np.exp(-np.pi / 3**0.5), rel=1e-6)


def test_stepinfo_takes_pairs_for_a_plain_system():
    lag, t = ours.tf(1, [1, 1]), np.linspace(0, 10, 2001)
    info = ours.stepinfo(lag, t, "settlingtimethreshold", 0.05, "RiseTimeLimits", [0, 0.5])
    assert [info["SettlingTime"], info["RiseTime"]] == pytest.approx(np.log([20, 2]), abs=0.006)


@pytest.mark.parametrize("dead_time", [0, 0.1])
def test_margin_warns_of_a_phase_in_radians(dead_time):
    L = ours.tf(2, [1, 3, 2, 0], "InputDelay", dead_time)
    mag, phase, omega = ours.bode(L, np.logspace(-2, 2, 400), plot=False)
    with pytest.warns(UserWarning, match="radians"):
        ours.margin(mag, phase, omega)
    expected = 32.613 - np.degrees(0.7494 * dead_time)
    assert ours.margin(mag, np.degrees(phase), omega)[1] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("tol", [1e-7, 1e-12])
def test_norm_takes_a_small_tol(tol):
    assert ours.norm(ours.tf(1, [1, 1, 1]), np.inf, tol) == pytest.approx(0.75**-0.5, rel=tol)


@pytest.mark.filterwarnings("ignore:pole_zero_plot:FutureWarning")
@pytest.mark.parametrize("name", ["nyquist", "pzmap"])
def test_plots_of_several_systems(name):
    draw, G = getattr(ours, name), ours.tf([1, 3], [1, 3, 2])
    plt.close("all")
    draw(G, ours.tf(1, [1, 1]), "g--")
    (axes,) = plt.gcf().axes
    colours = {line.get_markeredgecolor() for line in axes.lines}
    assert {"C0", "g"} <= colours and len(plt.get_fignums()) == 1
    plt.close("all")
    assert len(draw(G)) == {"nyquist": 3, "pzmap": 2}[name]
    plt.close("all")


def test_a_large_sparse_dss_stays_sparse():
    pytest.importorskip("pymor")
    eye = sparse.eye_array(5000, format="csc")
    G = ours.dss(-eye, np.ones((5000, 1)), np.ones((1, 5000)), 0, 2 * eye)
    assert G.transfer_function.eval_tf(1.0).item() == pytest.approx(5000 / 3)


def test_zeros_poles_and_gain():
    s = ours.zpk("s")
    G = 7 * (s + 3) / ((s + 1) * (s**2 + 2 * s + 5))
    for sys in (G, ours.ss(G), ours.zpk(ours.ss(G)), ours.zpk(G)):
        z, p, k = ours.zpkdata(sys, "v")
        assert [*z, k] == pytest.approx([-3, 7])
        assert sorted(p, key=np.imag) == pytest.approx([-1 - 2j, -1, -1 + 2j])
    z, p, k = ours.zpkdata(ours.ss(-1, [[1, 2]], 1, [[0, 4]]))
    assert k.tolist() == [pytest.approx([1, 4])] and z[0][1] == pytest.approx([-1.5])
    assert (ours.zpk("z", 0.1).dt, ours.zpk("z", 0.1)(2)) == (0.1, 2)
    assert ours.zpk(ours.ss(G), "InputDelay", 2)(1j) == pytest.approx(G(1j) * np.exp(-2j))


@pytest.mark.parametrize("dt", [0, 0.1])
def test_splits(dt):
    poles = np.array([0.5, 0, -1, -20])
    G = ours.ss(np.diag(poles) + np.eye(4, k=1), np.ones((4, 2)), np.ones((1, 4)), [[1, 2]])
    G = ours.c2d(G, dt) if dt else G
    poles = np.exp(poles * dt) if dt else poles
    for (proper, rest), count in [(ours.stabsep(G), 2), (ours.freqsep(G, 1)[::-1], 3)]:
        assert np.sort(rest.poles())[::-1] == pytest.approx(poles[:count])
        assert not rest.D.any() and proper.nstates == 4 - count and proper.dt == dt
        np.testing.assert_allclose(proper(2j) + rest(2j), G(2j))


@pytest.mark.parametrize("method", ["zoh", "Tustin"])
def test_d2c_undoes_c2d(method):
    ratio = ours.tf([1, 2, 3, 4], [1, 1, 9, 0], inputs="force")
    for G in (ratio, ours.ss([[0, 1], [0, 0]], np.eye(2), [[1, 0]], [[0, 1]])):
        back = ours.d2c(ours.c2d(G, 0.2, method), method)
        assert type(back) is type(G) and back.dt == 0 and back.input_labels == G.input_labels
        np.testing.assert_allclose(back([0.1j, 30j]), G([0.1j, 30j]), rtol=1e-7)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ours.d2c(ours.tf(1, [1, 1])), "must be discrete"),
        (lambda: ours.d2c(ours.tf(1, [1, 0.5], 1)), "below z = 0"),
        (lambda: ours.d2c(ours.tf(1, [1, 0], 1)), "below z = 0"),
        (lambda: ours.d2c(ours.tf(1, [1, 1], 1), "tustin"), "z = -1"),
        (lambda: ours.d2c(ours.tf(1, [1, -0.5], 1), "foh"), "method must be"),
        (lambda: ours.stabsep(ours.tf(1, [1, 1], "InputDelay", 1)), "has delays"),
        (lambda: ours.freqsep(ours.tf(1, [1, 3, 3, 1]), 1), "nearly coincide"),
        (lambda: ours.freqsep(ours.tf(1, [1, 1]), -1), "fcut must"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_long_sum_stays_small_and_leaves_its_operands_alone():
    G = ours.zpk([], [0, -1.6, -33.8], 259.6)
    error = total = G - ours.balred(G, 2)
    before, sizes = ours.norm(error, np.inf), []
    for _ in range(20):
        total = total + ours.tf(1, 1)
        sizes.append(len(pickle.dumps(total)))
    assert sizes[-1] < 1.5 * sizes[1] and ours.norm(error, np.inf) == before


def test_rounding_leaves_no_zeros_near_infinity_and_true_ones_stay():
    G = ours.zpk([-3], [0, -1, -8, -40], 50)
    for method in ("zoh", "tustin"):
        z, _, k = ours.zpkdata(ours.d2c(ours.c2d(G, 0.005, method), method))
        assert [*z, k] == pytest.approx([-3, 50], rel=1e-5)
    z, _, k = ours.zpkdata(ours.ss(ours.zpk([-1e-3], [-1e-4, -2e-3, -1e-2, -1e-5], 2e-11)))
    assert [*z, k] == pytest.approx([-1e-3, 2e-11], rel=1e-6, abs=0)
    z, _, k = ours.zpkdata(ours.ss(ours.zpk([0, -1e6], [-1, -2], 1)))
    assert [*z, k] == pytest.approx([0, -1e6, 1], abs=1e-9, rel=1e-9)


def test_real_poles_by_their_damping_and_the_map_of_a_transfer_matrix():
    G = ours.tf(1, [1, 1]) + ours.tf(4, [1, 1, 4])
    small, _ = ours.getrom(ours.reducespec(G, "modal"), Damping=[1, 1])
    assert small.poles() == pytest.approx([-1])
    row = ours.tf([[[1], [2]]], [[[1, 1], [1, 3]]])
    assert ours.pzmap(row, ours.balred(row, 1)).axes.shape == (1, 1)
    plt.close("all")
