"""The MATLAB names, beside those of `control.matlab`."""

import re
import subprocess
from sys import executable

import control
import control.matlab as theirs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import same_color

import controlmr as mr
from controlmr import matlab as ours

A = np.array([[-1.0, 2, 0], [-2, -1, 1], [0, 0, -5]])
G = control.ss(A, [[1, 0], [0, 1], [1, 1]], [[1, 0, 1], [0, 2, 1]], 0)
T = np.linspace(0, 2, 41)
U = np.column_stack([np.ones(41), T])
SIMULATIONS = {
    "step": lambda names, sys: names.step(sys, T),
    "step of one channel": lambda names, sys: names.step(sys, T, 1, 0, return_x=True),
    "impulse": lambda names, sys: names.impulse(sys, T, input=1),
    "initial": lambda names, sys: names.initial(sys, T, [1, 2, 3], return_x=True),
    "lsim": lambda names, sys: names.lsim(sys, U, T, [1, 0, 0]),
}


@pytest.mark.parametrize("call", SIMULATIONS.values(), ids=SIMULATIONS)
def test_simulations_agree_with_control_matlab_with_and_without_a_delay(call):
    idle = ours.delayss(G.A, G.B, G.C, 0, Ad=np.zeros((3, 3)), delay=0.5)
    for sys in (G, idle):
        for got, expected in zip(call(ours, sys), call(theirs, G), strict=True):
            np.testing.assert_allclose(got, expected, atol=1e-5, strict=True)


def test_the_import_leaves_the_defaults_of_python_control_alone():
    script = """
import control
before = dict(control.config.defaults)
import controlmr as mr
mr.matlab.step(control.tf(1, [1, 1]))
assert dict(control.config.defaults) == before
from controlmr.matlab import *
assert control.config.defaults["freqplot.dB"]
"""
    subprocess.run([executable, "-c", script], check=True)


def test_the_delay_acts_in_a_step_response():
    y, t = ours.step(ours.delayss(0, 1, 1, 0, [{"delay": 1, "a": -1}]), T)
    np.testing.assert_allclose(y, t - np.maximum(t - 1, 0) ** 2 / 2, atol=1e-5)


def test_shared_names_agree_on_plain_systems():
    np.testing.assert_allclose(ours.hsvd(G), theirs.hsvd(G))
    for call in (
        lambda names: names.balred(G, 2),
        lambda names: names.balred(G, 2, "matchdc"),
        lambda names: names.feedback(G, G, 1),
        lambda names: names.feedback(control.tf(1, [1, 2])),
    ):
        got, expected = call(ours), call(theirs)
        assert type(got) is type(expected)
        np.testing.assert_allclose(got(2j), expected(2j))


def test_norm():
    resonance = control.tf(1, [1, 0.2, 1])
    assert ours.norm(resonance) == pytest.approx(np.sqrt(1 / 0.4))
    peak = ours.norm(resonance, np.inf, 1e-3, return_fpeak=True)
    assert peak == pytest.approx((1 / (0.2 * np.sqrt(0.99)), np.sqrt(0.98)), rel=1e-4)


@pytest.mark.parametrize(("pole", "dt", "mirrored"), [(2, 0, 1 / 4), (2, 0.1, 1 / 3)])
def test_hankelmr_keeps_and_describes_the_unstable_part(pole, dt, mirrored):
    stable = G[0, 1].sample(dt) if dt else G[0, 1]
    Gred, info = ours.hankelmr(stable + control.ss(pole, 1, 1, 0, dt), 2)
    assert Gred.nstates == 2 and Gred.poles().real.max() == pytest.approx(pole)
    assert info.UnstabSV == pytest.approx([mirrored])
    assert info["StabSV"] == pytest.approx(mr.hsvd(stable))
    assert info.StabSV[1] <= info.error <= info.ErrorBound <= 2 * info.StabSV[1:].sum()


def test_hankelmr_options():
    models, info = ours.hankelmr(G, [1, 2])
    assert [model.nstates for model in models] == [1, 2] and len(info.UnstabSV) == 0
    limits = 1.01 * info.ErrorBound
    assert [model.nstates for model in ours.hankelmr(G, 3, "MaxError", limits)[0]] == [1, 2]
    assert ours.hankelmr(G, MaxError=limits[1])[0].nstates == 2
    assert ours.hankelmr(G, "order", 1)[0].nstates == 1


def test_ncfmr_gives_the_left_factors_and_a_bound_for_each_order():
    plant = control.ss(A + 1.5 * np.eye(3), G.B, G.C[:1], [[1, 0]])
    nothing, info = ours.ncfmr(plant)
    factors = info.GL(2j)
    assert nothing is None and np.linalg.norm(factors) == pytest.approx(1)
    np.testing.assert_allclose(factors[:, 1:] / factors[0, 0], plant(2j))
    np.testing.assert_allclose(info.HSV, control.hsvd(info.GL))
    Gred, second = ours.ncfmr(plant, 1, info)
    assert Gred.nstates == 1 and info.HSV[1] <= second.error <= info.ErrorBound[1]


def test_the_four_reducers_return_the_model_and_its_info():
    sys = mr.gallery.heat_chain(4)
    sysr, info = ours.hinf_reduce(sys, 1, match_dc=True)
    assert sysr.dcgain() == pytest.approx(sys.dcgain()) and info.verify()
    assert info.ErrorBound == pytest.approx(control.norm(sys - sysr, "inf", tol=1e-9), rel=1e-4)
    models, info = ours.h2_reduce(sys, [1, 2])
    assert info.ErrorBound == pytest.approx([control.norm(sys - m, 2) for m in models], rel=1e-4)


@pytest.mark.parametrize("name", ["balancmr", "hankelmr"])
def test_weights_divide_the_error(name):
    allowed, gains = control.tf([1, 0.1], [1, 10]), np.diag([1, 4.0])
    Gred, info = getattr(ours, name)(G, 1, "weight", [allowed, gains])

    def weighted_error(model):
        points = 1j * np.append(0, np.logspace(-3, 4, 3000))
        errors = np.moveaxis((G - model)(points) / allowed(points), 2, 0) @ np.linalg.inv(gains)
        return np.linalg.norm(errors, 2, axis=(1, 2)).max()

    assert info.ErrorBound == pytest.approx(weighted_error(Gred), rel=1e-3)
    assert weighted_error(Gred) < weighted_error(getattr(ours, name)(G, 1)[0])


def test_balred_takes_the_options_of_matlab():
    matched, truncated = (theirs.balred(G, 2, method)(2j) for method in ("matchdc", "truncate"))
    for args, named, expected in [
        (["MatchDC"], {}, matched),
        ([ours.balredOptions()], {}, matched),
        ([ours.balredOptions("StateElimMethod", "TRUNCATE")], {}, truncated),
        (["stateprojection", "Truncate"], {}, truncated),
        ([], {"StateProjection": "Truncate"}, truncated),
        (["FreqIntervals", [1, 3]], {}, mr.balred(G, 2, "matchdc", band=(1, 3))(2j)),
    ]:
        np.testing.assert_allclose(ours.balred(G, 2, *args, **named)(2j), expected)
    for sys, offset in ((G, 2), (G.sample(0.1), 0.2)):
        slow = ours.balred(sys, 2, "Offset", offset).poles()
        assert abs(slow[:, None] - sys.poles()).min(axis=1).max() < 1e-9


@pytest.mark.parametrize("name", ["balred", "margin", "norm", "step", "impulse", "initial", "lsim"])
def test_what_a_docstring_says_to_unpack_runs(name):
    statements = re.findall(rf"((?:\w+, )*\*?\w+ = {name}\([^()]*\))", getattr(ours, name).__doc__)
    assert statements
    names = {"G": G, "L": G[0, 0], "r": 2, "t": T, "u": U, "x0": [1, 0, 0]}
    exec(f"from controlmr.matlab import *\n{statements[0]}", names)


def test_unpacking_that_works_is_left_alone():
    first, second = ours.balred(G, [1, 2])
    whole, part = tuple(map(ours.norm, [G, first]))
    assert (first.nstates, second.nstates) == (1, 2) and whole > part


def test_a_typical_script_needs_one_import(tmp_path):
    script = """
from controlmr.matlab import *
s = tf("s")
save(path, exp(-0.5 * s) * (2 / ((s + 1) * (0.2 * s + 1) * (0.05 * s + 1))))
G = load(path)
P = pade(G, 4)
hsvplot(P)
Gr, info = balancmr(P, 4)
sysb, g, T, Ti = balreal(P)
error, stable = norm(P - Gr, inf), isstable(feedback(G, 1))
"""
    names = {"path": tmp_path / "plant"}
    exec(script, names)
    plt.close("all")
    assert names["stable"] and names["g"][4] <= names["error"] <= 2 * names["g"][4:].sum()
    assert all(hasattr(ours, name) for name in ours.__all__)


@pytest.mark.parametrize(
    "draw",
    [
        lambda *systems: ours.step(*systems, 2),
        lambda *systems: ours.impulse(*systems),
        lambda *systems: ours.lsim(*systems, np.sin(T), T),
        lambda *systems: ours.sigma(*systems, {0.1, 10}),
        lambda *systems: ours.bodemag(*systems),
        lambda *systems: ours.bode(*systems, plot_phase=False),
    ],
)
def test_several_systems_are_drawn_together(draw):
    plt.close("all")
    draw(ours.tf(1, [1, 1], "InputDelay", 0.5), G[0, 0], "r--")
    (panel,) = plt.gcf().axes
    plt.close("all")
    assert [line.get_linestyle() for line in panel.lines] == ["-", "--"]
    assert same_color([line.get_color() for line in panel.lines], ["C0", "r"])


@pytest.mark.filterwarnings("error")
def test_bode_returns_the_same_with_and_without_a_style():
    omega = np.array([0.5, 1, 2])
    for style in ((), ("r",)):
        mag, phase, _ = ours.bode(G[0, 0], *style, omega, plot=False)
        np.testing.assert_allclose(mag * np.exp(1j * phase), G[0, 0](1j * omega))


def test_modred_reads_a_mask_as_a_mask():
    sysb, g, *_ = ours.balreal(G)
    small = ours.modred(sysb, g < g[0], "Truncate")
    np.testing.assert_allclose(small(2j), theirs.balred(G, 1)(2j))


def test_a_pid_multiplies_a_dead_time_from_the_left():
    loop = ours.pid(2, 3, 4, 0.5) * ours.exp(-2 * ours.tf("s"))
    assert loop(1j) == pytest.approx((2 - 3j + 4j / (0.5j + 1)) * np.exp(-2j))


def test_margin_of_a_dead_time_and_of_data():
    expected = (np.pi / 2, 90 - np.degrees(1), np.pi / 2, 1)
    assert ours.margin(ours.tf(1, [1, 0], "InputDelay", 1)) == pytest.approx(expected)
    omega = np.linspace(0.1, 3, 300)
    assert ours.margin(1 / omega, -90 - np.degrees(omega), omega) == pytest.approx(expected, 1e-4)


def test_sigma_gives_the_singular_values():
    values, omega = ours.sigma(G, np.array([0.5, 2]), plot=False)
    np.testing.assert_allclose(values[:, 1], np.linalg.svd(G(2j))[1])
    assert omega.tolist() == [0.5, 2]


def test_every_way_to_write_a_dead_time():
    s = ours.tf("s")
    for sys in (
        ours.tf(1, [1, 1], "inputdelay", 2),
        ours.tf(1, [1, 1], OutputDelay=2),
        ours.zpk([], [-1], 1, "ioDelay", 2),
        ours.ss(ours.ss(-1, 1, 1, 0, "InputDelay", 1), "OutputDelay", 1),
        ours.exp(-2 * s) / (s + 1),
        ours.delayss(-1, 0, 1, 0, [{"delay": 2, "b": 1}]),
    ):
        assert sys(0.7j) == pytest.approx(np.exp(-1.4j) / (1 + 0.7j))
    assert ours.pade(2, 3) == theirs.pade(2, 3) and ours.pade(G, 3) is G
    assert ours.tf(1, [1, 0.5], -1, "InputName", "u").dt is True and ours.tf("z", 0.1).dt == 0.1


def test_constructors():
    terms = [{"delay": 1, "a": 0.1 * A, "b": 0, "c": 0}, {"delay": 3, "c": G.C}]
    sys, z = ours.delayss(0.1 * A, G.B, G.C, 0, -1, terms), 2j
    expected = (1 + z**-3) * G.C @ np.linalg.solve(z * np.eye(3) - 0.1 * A * (1 + 1 / z), G.B)
    assert sys.dt is True
    np.testing.assert_allclose(sys(z), expected)
    assert pytest.approx(0.7) == ours.uss(0.5, 1, 1, 0, 0.1, M1=0.1, N1=2).at([[1]]).A


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: ours.hankelmr(G), ValueError, "pass an order"),
        (lambda: ours.hankelmr(G, 2, "Speed", 1), ValueError, "'speed' is not supported"),
        (lambda: ours.hankelmr(G, 2, "Weights", G), TypeError, r"\[Wout, Win\]"),
        (lambda: ours.hankelmr(G, 2, "Weights", [G, 1]), ValueError, "output_weight=W"),
        (lambda: ours.balred(G, 2, "StateProjection", "Both"), ValueError, "'MatchDC' or"),
        (lambda: ours.initial(G, [1, 0, 0], T), ValueError, r"initial\(G, t, x0\)"),
        (lambda: ours.initial(G, [1, 2, 3]), ValueError, "X0=x0"),
        (lambda: ours.save("model.mat", "G"), TypeError, r"save\(path, G\)"),
        (lambda: G - ours.balancmr(G, 1), TypeError, "write Gr, _ ="),
        (lambda: ours.hinf_reduce(G, 3).A, AttributeError, "write Gr, _ ="),
        (lambda: ours.exp(ours.tf("s")), ValueError, "at least 0"),
        (lambda: ours.ncfmr(G, "MaxError"), TypeError, "pairs"),
        (lambda: ours.delayss(1, 0, 0, 1, [{"tau": 1}]), TypeError, "delayterms"),
        (lambda: ours.norm(G, 2, return_fpeak=True), ValueError, "no peak"),
        (lambda: ours.norm(G, "inf", 1e-18), ValueError, "cannot be proved"),
        (lambda: ours.hankelmr(G, 1)[1].Ganticausal, AttributeError, "it has ErrorBound"),
    ],
)
def test_what_is_not_served_is_said(call, error, words):
    with pytest.raises(error, match=words):
        call()
