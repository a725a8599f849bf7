import copy
import inspect
import pickle

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference import delay_response, random_delay_matrices, random_stable
from scipy.linalg import block_diag
from scipy.special import lambertw

import controlmr as mr
from controlmr.systems.build import build
from controlmr.systems.conversion.convert import realize

OMEGA = np.array([0.4])


def delayed(seed=0, dt=0, p=2, m=2, **changes):
    return mr.DelayStateSpace(**random_delay_matrices(3, p, m, seed, dt) | changes)


def uncertain(dt=0, **changes):
    rng = np.random.default_rng(5)
    shapes = {"M1": (3, 2), "M2": (2, 2), "N1": (1, 3), "N2": (2, 1, 3), "N3": (1, 2)}
    factors = {name: 0.2 * rng.standard_normal(shape) for name, shape in shapes.items()}
    return mr.UncertainStateSpace(**random_delay_matrices(3, 2, 2, 0, dt) | factors | changes)


def value(sys):
    return delay_response(sys, OMEGA)[0]


OPERATIONS = {
    "sum": (lambda G, K: G + K, lambda g, k: g + k),
    "reflected difference": (lambda G, K: K - G, lambda g, k: k - g),
    "product": (lambda G, K: G * K, lambda g, k: g @ k),
    "reflected product": (lambda G, K: K * G, lambda g, k: k @ g),
    "numbers": (lambda G, K: 1 - G / 4, lambda g, k: 1 - g / 4),
    "array": (lambda G, K: np.array([[1, 2]]) * -G, lambda g, k: np.array([[1, 2]]) @ -g),
    "forward": (lambda G, K: G.feedback(K), lambda g, k: g @ np.linalg.inv(np.eye(2) + k @ g)),
    "back": (lambda G, K: mr.feedback(K, G, 1), lambda g, k: k @ np.linalg.inv(np.eye(2) - g @ k)),
    "append": (lambda G, K: G.append(K), block_diag),
    "index": (lambda G, K: G[1, ::-1], lambda g, k: g[1:, ::-1]),
}


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("name", OPERATIONS)
def test_operators_keep_delays_and_uncertainty(name, dt):
    on_systems, on_values = OPERATIONS[name]
    plain = random_stable(2, 2, 2, 1, dt)
    for other in (plain, delayed(1, dt, delay=[2, 3])):
        G = delayed(0, dt)
        np.testing.assert_allclose(value(on_systems(G, other)), on_values(value(G), value(other)))
    proper = control.ss(plain.A, plain.B, plain.C, 0, dt)
    family, F = uncertain(dt), [[0.6], [-0.7]]
    result = on_systems(family, proper)
    np.testing.assert_allclose(value(result.at(F)), on_values(value(family.at(F)), value(proper)))


def test_operators_refuse_what_one_f_cannot_hold():
    with pytest.raises(ValueError, match="independent"):
        uncertain() + uncertain()
    with pytest.raises(ValueError, match="not affine"):
        uncertain().feedback(np.eye(2))
    with pytest.raises(ValueError, match="delay_rate"):
        delayed() + delayed(delay_rate=0.1)
    with pytest.raises(ValueError, match="timebase"):
        delayed() + delayed(dt=0.1)


@pytest.mark.parametrize("make", [delayed, uncertain])
def test_copy_pickle_and_printing(make):
    sys = make(name="plant", inputs=["a", "b"], delay_rate=0.2)
    for twin in (copy.deepcopy(sys), pickle.loads(pickle.dumps(sys)), sys.copy(name="plant")):
        assert str(twin) == str(sys) and type(twin) is type(sys)
    assert "Ad[1] =" in str(sys) and "delay = (0.7, 1.9)" in str(sys)
    assert "delay=(0.7, 1.9)" in repr(sys) and sys["y[0]", "b"].input_labels == ["b"]


def test_matrices_that_would_hide_the_delay_raise():
    for kind in (TypeError, AttributeError):
        with pytest.raises(kind, match=r"\.A0.*\.pade"):
            _ = delayed().A
    without = mr.UncertainStateSpace(-2, 1, 1, M1=1, N1=1)
    assert control.step_response(without, 20).outputs[-1] == pytest.approx(0.5)


def _numbers(result):
    """What a python-control call returned, as an array; None if it holds no dynamics."""
    if isinstance(result, control.FrequencyResponseData):
        return result.frdata[0, 0][result.omega < 3][:0]
    if isinstance(result, control.LTI):
        return np.ravel(result(0.4j))
    if isinstance(result, control.TimeResponseData):
        return result.y
    return np.ravel(result) if isinstance(result, float | complex | np.ndarray) else None


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("states", [True, False])
def test_no_public_function_of_control_ignores_the_delay(states):
    """Each call raises, or gives what it gives for a close rational approximation."""
    sys = delayed(p=1, m=1) if states else 0.5 + mr.delayed(0.2, 1)
    close, other = sys.pade(10), random_stable(2, 1, 1, 3)
    # Tested apart: there are infinitely many roots, and a Pade approximant has other samples.
    incomparable = {"poles", "zeros", "sample_system", "c2d"}
    functions = [
        function
        for name, function in vars(control).items()
        if inspect.isfunction(function)
        and not name.startswith(
            ("_", "use_", "set_", "reset_", "test", "sisotool", "rootlocus_pid")
        )
        and name not in incomparable
    ]
    assert len(functions) > 100
    compared, wrong = set(), []
    for function in functions:
        for before, after in [((), ()), ((), (other,)), ((other,), ()), ((), (0.4,)), ((), (1,))]:
            try:
                ours = _numbers(function(*before, sys, *after))
            except Exception:
                continue
            finally:
                plt.close("all")
            if ours is not None and ours.size and ours.dtype != object:
                compared.add(function.__name__)
                theirs = _numbers(function(*before, close, *after))
                if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-4):
                    wrong.append(function.__name__)
    assert not wrong
    assert {"dcgain", "evalfr", "series", "parallel", "negate"} <= compared
    assert "feedback" in compared or not states


def test_frequency_plots_use_the_exact_delay():
    sys = delayed()
    data = control.frequency_response(sys)
    np.testing.assert_allclose(np.moveaxis(data.frdata, -1, 0), delay_response(sys, data.omega))
    for plot in (control.bode_plot, control.singular_values_plot, control.nyquist_plot):
        assert plot(sys[0, 0]).lines.size
        plt.close("all")
    loop = mr.DelayStateSpace(-1, 1, 1, Ad=0, Cd=4, delay=1) - control.ss(-1, 1, 1, 0)
    assert control.nyquist_response(loop).count == 2


@pytest.mark.parametrize("gain", [0.2, 1.0, 30.0])
def test_roots_are_those_of_the_lambert_function(gain):
    roots = mr.DelayStateSpace(0, 1, 1, Ad=-gain, delay=1).poles()
    exact = np.array([lambertw(-gain, k) for k in range(-40, 40)])
    assert len(roots) >= 4 and np.abs(roots[:, None] - exact).min(axis=1).max() < 1e-10
    assert (roots.real > 0).sum() == (exact.real > 0).sum()
    assert roots[0].real == pytest.approx(exact.real.max())


def test_zeros_are_zeros():
    sys = delayed(p=1, m=1)
    assert len(sys.zeros()) >= 2 and np.abs(sys(sys.zeros())).max() < 1e-6


def test_pade_matches_control_and_lifting_is_exact():
    lag = mr.DelayStateSpace(-1, 1, 0, Ad=0, Cd=1, delay=2)
    assert lag.pade(3)(0.9j) == pytest.approx(control.tf(*control.pade(2, 3))(0.9j) / (0.9j + 1))
    sys = delayed(dt=0.1)
    assert type(sys.pade()) is control.StateSpace and sys.pade().dt == 0.1
    np.testing.assert_allclose(value(sys.pade()), value(sys))
    np.testing.assert_allclose(value(uncertain().pade(8).at(0.5)), value(uncertain().at(0.5)))


def test_members():
    family = mr.UncertainStateSpace(-2, 1, 1, M1=1, M2=2, N1=3, N3=5)
    member = family.at(0.1)
    np.testing.assert_allclose(
        [member.A, member.B, member.C, member.D], [[[-1.7]], [[1.5]], [[1.6]], [[1]]]
    )
    assert [s.A for s in family.random(3, 1)] == [s.A for s in family.random(3, 1)]
    assert all(-5 <= s.A <= 1 for s in family.random(50))
    with pytest.raises(ValueError, match="singular value"):
        family.at(1.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Ad": [np.eye(2), np.eye(3)]}, r"Ad\[0\] has shape"),
        ({"Ad": np.eye(3)}, "one for each"),
        ({"B": np.ones((2, 2))}, "B has shape"),
        ({"delay": [-1, 1]}, "negative"),
        ({"delay": [np.nan, 1]}, "delay"),
        ({"dt": 0.1, "delay": [1.5, 2]}, "whole number"),
        ({"delay_rate": 1}, "delay_rate"),
        ({"M1": np.ones((2, 2))}, "M1 has shape"),
        ({"N3": np.ones((2, 2))}, "N3 has shape"),
        ({"A": 1j * np.eye(3)}, "complex"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        uncertain(**changes)


def test_equal_delays_are_told_apart_by_identity():
    first, second = (
        mr.DelayStateSpace(-1, 1, 1, Ad=gain, delay=1, delay_rate=0.1) for gain in (0.4, 0.4)
    )
    assert (first - second).delays == (1, 1)
    moved = first - second
    moved.delays, moved.delay_rate = (1, 20), 0
    assert mr.norm(first - second, "inf", full_output=True)[1].bound > mr.norm(moved, "inf") > 0.5
    assert (first - pickle.loads(pickle.dumps(first))).delays == (first * first).delays == (1,)
    both = first + second
    assert (both - build(realize(both), both)).delays == (1, 1)
    assert [Ad.any() for Ad in (realize(both) - realize(both)).Ad] == [True, True]


def test_a_sum_of_varying_delays_is_refused():
    sys = delayed(delay_rate=0.1)
    with pytest.raises(ValueError, match="two delays in series"):
        mr.delayed(sys, output_delay=1)
    assert mr.delayed(sys, input_delay=1).delay_rate == 0.1


def test_a_long_discrete_delay_is_not_turned_into_states():
    sys = mr.DelayStateSpace(0.5, 1, 1, Ad=0.1, delay=50_000, dt=1)
    for call in (sys.pade, sys.zeros, lambda: delayed().pade(10**6)):
        with pytest.raises(ValueError, match="the limit is"):
            call()
    assert mr.delayed(control.tf([1, 0.2], [1, 0.5], 1), 50_000).zeros() == pytest.approx([-0.2])
