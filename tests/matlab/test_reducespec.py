"""reducespec, process, view and getrom."""

import copy

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference import random_stable
from scipy import sparse

import controlmr as mr
from controlmr.matlab import getrom, process, reducespec, view

s, x = control.tf("s"), 0.2 + 0.7j
G = random_stable(6, 2, 2, 0)
OMEGA, ZETA, GAIN = np.array([[1, 3, 10, 30], [0.02, 0.3, 0.01, 0.05], [1, 0.5, 0.001, 0.2]])
MODES = [
    k * w**2 / (s**2 + 2 * z * w * s + w**2) for w, z, k in zip(OMEGA, ZETA, GAIN, strict=True)
]
STRUCTURE = sum(map(control.ss, MODES))


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def peak(error):
    return mr.norm(error, "inf")


def test_a_script_from_the_plant_to_the_last_plot():
    script = """
from controlmr.matlab import *
s = tf("s")
G = 2/((s + 1)*(0.5*s + 1)*(0.1*s + 1)*(0.02*s + 1))*exp(-0.4*s)
R = reducespec(G, "balanced")
R = process(R)
view(R)
Gr, info = getrom(R, Order=2)
bode(G, Gr, "r--", {0.1, 10})
error = norm(G - Gr, inf)
"""
    exec(script, names := {})
    assert names["Gr"].delays == (0.4,) and names["Gr"].dcgain() == pytest.approx(2)
    assert names["R"].Sigma[2] <= names["error"] <= names["R"].Error[2]


@pytest.mark.parametrize("dt", [0, 0.1])
def test_balanced_properties_and_criteria(dt):
    sys = G.sample(dt) if dt else G
    R = reducespec(sys, "balanced")
    gramians = [control.gram(sys, kind) for kind in "co"]
    sigma = np.sqrt(np.sort(np.linalg.eigvals(gramians[0] @ gramians[1]).real)[::-1])
    np.testing.assert_allclose([R.Sigma, R.Energy], [sigma, sigma / sigma[0]], rtol=1e-5)
    models, info = getrom(R, Order=[1, 3])
    assert (
        peak(sys - models[1])
        <= info.ErrorBound[1]
        <= R.Error[3]
        == pytest.approx(2 * sigma[3:].sum())
    )
    np.testing.assert_allclose(models[0].dcgain(), sys.dcgain())
    np.testing.assert_allclose(getrom(R, "order", 2, "Method", "Truncate")[0].D, sys.D)
    assert getrom(R, MinEnergy=0.999 * R.Energy[2])[0].nstates == 3
    assert peak(sys - getrom(R, MaxError=R.Error[4])[0]) <= R.Error[4]
    assert getrom(reducespec(sys + sys, "balanced"))[0].nstates == 6


def test_options_reach_the_reducer_and_renew_the_results():
    R, W = reducespec(G, "balanced"), 1 / (s + 1)
    plain = R.Sigma
    R.Options.FreqIntervals, R.Options.InputWeight = [[0, 1], [2, 3]], W
    expected = mr.balred(G, 3, "matchdc", band=[(0, 1), (2, 3)], input_weight=W)
    np.testing.assert_allclose(getrom(R, Order=3)[0](x), expected(x))
    assert R.Sigma[0] < plain[0] and np.isnan(R.Error).all()
    twin = copy.deepcopy(R)
    twin.Options.FreqIntervals = twin.Options.InputWeight = []
    np.testing.assert_array_equal(twin.Sigma, plain)
    slow = reducespec(1 / (s + 1e-3) + 1 / (s + 1) + 1 / (s + 5), "balanced")
    slow.Options.Offset = 0.01
    assert np.isinf(slow.Sigma).sum() == 1 and getrom(slow, Order=1)[0].poles() == pytest.approx(
        -1e-3
    )


@pytest.mark.parametrize("option", ["Goal", "Algorithm"])
def test_a_relative_error_is_within_its_bound(option):
    sys = (s + 2) * (s + 4.5) * (s + 30) / ((s + 1) * (s + 5) * (s + 20))
    R = reducespec(sys, "balanced")
    setattr(R.Options, option, "relative")
    small, _ = getrom(R, Order=2, Method="truncate")
    assert R.Sigma[2] <= peak(control.ss(1 / sys) * (control.ss(sys) - small)) <= R.Error[2] * 1.001


def test_ncf_approximates_an_unstable_plant():
    plant = 100 / ((s - 1) * (s + 100))
    R = process(reducespec(plant, "ncf"))
    small, info = getrom(R, MinEnergy=0.1)
    assert small.nstates == 1 and small.poles()[0] == pytest.approx(1, rel=0.05)
    assert R.Sigma[1] <= info.error <= R.Error[1] * (1 + 1e-6)
    np.testing.assert_allclose(R.Sigma, control.hsvd(R.GL))


def test_hinf_beats_balanced():
    sys = control.ss(1 / (s + 1) ** 5)
    best, usual = (getrom(reducespec(sys, name), Order=2)[0] for name in ("hinf", "balanced"))
    assert peak(sys - best) < 0.9 * peak(sys - usual)


@pytest.mark.parametrize("dt", [0, 0.01])
def test_the_table_of_modes(dt):
    R = reducespec(STRUCTURE.sample(dt) if dt else STRUCTURE, "modal")
    np.testing.assert_allclose([R.Frequency, R.Damping, R.DCGain], [OMEGA, ZETA, GAIN / GAIN.sum()])


@pytest.mark.parametrize(
    ("criteria", "kept"),
    [
        ({}, [0, 1, 2, 3]),
        ({"Frequency": [2, 20]}, [1, 2]),
        ({"Damping": [0, 0.1]}, [0, 2, 3]),
        ({"MinDC": 0.01, "Frequency": [2, np.inf]}, [1, 3]),
        ({"Order": 2}, [0]),
    ],
)
def test_modes_are_chosen_as_in_matlab(criteria, kept):
    R, expected = reducespec(STRUCTURE, "modal"), sum(MODES[k](x) for k in kept)
    assert getrom(R, Method="truncate", **criteria)[0](x) == pytest.approx(expected)
    assert getrom(R, **criteria)[0].dcgain() == pytest.approx(GAIN.sum())


def test_sparse_models():
    pytest.importorskip("pymor")
    n = 30
    K = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    chain = mr.second_order(sparse.eye_array(n), K, np.eye(n, 1), damping=0.02, sparse=True)
    omega = 2 * np.sin(np.arange(1, 6) * np.pi / (2 * n + 2))
    for option, value in (("Focus", [0, 1.1 * omega[-1]]), ("MaxOrder", 10)):
        R = reducespec(chain, "modal")
        setattr(R.Options, option, value)
        np.testing.assert_allclose(process(R).Frequency, omega)
        small, _ = getrom(R)
        assert small.nstates == 10 and small.dcgain() == pytest.approx(n / (n + 1))
    R = process(reducespec(mr.gallery.heat_2d(21), "balanced"))
    small, info = getrom(R, MinEnergy=1e-3)
    assert R.Sigma[small.nstates] <= info.error <= R.Error[small.nstates] * 1.001


def test_frfit_meets_its_tolerance():
    sys, omega = mr.delayed(1 / (s + 1), 0.3), np.geomspace(0.01, 3, 40)
    R = reducespec(sys, "frfit")
    R.Options.Frequency, R.Options.RelTol, R.Options.Feedthrough = omega, 0.02, 0
    small, _ = getrom(process(R))
    assert type(small) is control.StateSpace and not small.D.any()
    assert np.abs(small(1j * omega) / sys(1j * omega) - 1).max() <= 0.02
    assert view(R).lines.size


@pytest.mark.parametrize(
    ("method", "kind", "count"),
    [("balanced", "energy", 8), ("ncf", "sigma", 8), ("modal", "mode", 8), ("modal", "contrib", 4)],
)
def test_views(method, kind, count):
    figure = plt.figure()
    (panel,) = view(reducespec(STRUCTURE, method), kind, Parent=figure, YScale="linear").axes[0]
    assert panel.figure is figure and panel.get_yscale() == "linear"
    assert (len(panel.patches) or len(panel.lines[0].get_xdata())) == count


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda R: reducespec(G, "pod"), ValueError, "'balanced' or"),
        (lambda R: setattr(R.Options, "TimeIntervals", [0, 1]), ValueError, "not supported"),
        (lambda R: setattr(R, "Goal", "relative"), AttributeError, "Goal"),
        (lambda R: getrom(R, MaxLoss=0.1), ValueError, "not supported"),
        (lambda R: getrom(R, Order=2, MaxError=1), ValueError, "pass one"),
        (lambda R: getrom(R, Order=2, Method="both"), ValueError, "'matchDC' or"),
        (lambda R: getrom(G, Order=2), TypeError, "reducespec"),
        (lambda R: getrom(R, Order=2).A, AttributeError, "write Gr, _"),
        (lambda R: view(R, "damp"), ValueError, "'sigma' or"),
        (lambda R: getrom(reducespec(G, "modal"), Frequency=3), ValueError, "low < high"),
        (lambda R: getrom(reducespec(G, "modal"), MinDC=[0, 1]), ValueError, "MinDC must be one"),
    ],
)
def test_what_is_not_served_raises(call, error, words):
    with pytest.raises(error, match=words):
        call(reducespec(G, "balanced"))


@pytest.mark.parametrize(
    "method, key",
    [("balanced", "Offset"), ("modal", "MaxOrder"), ("frfit", "RelTol"), ("frfit", "AbsTol")],
)
def test_an_option_that_must_be_one_number_is_named(method, key):
    R = reducespec(G, method)
    setattr(R.Options, key, [1, 2])
    with pytest.raises(ValueError, match=f"{key} must be one number"):
        getrom(R)


def test_frfit_of_frequency_data():
    sys, omega = (s + 3) / (s**2 + 0.4 * s + 4), np.geomspace(0.1, 30, 60)
    R = process(reducespec(control.frd(sys, omega), "frfit"))
    for small, _ in (getrom(R), getrom(R, Order=2)):
        assert small.nstates == 2 and small(x) == pytest.approx(sys(x), rel=1e-4)
    assert view(R).lines.size
    R.Options.Feedthrough = 0
    assert not getrom(R, Order=2)[0].D.any()
    with pytest.raises(TypeError, match='use "frfit"'):
        reducespec(control.frd(sys, omega), "balanced")


def test_a_double_pole_is_one_mode_and_the_options_are_shown():
    R = reducespec(control.tf(1, [1, 2, 1]) + control.tf(1, [1, 50]), "modal")
    assert np.sort(R.Mode.real) == pytest.approx([-50, -1])
    assert "Display: 'off'" in repr(R)
