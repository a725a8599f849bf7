import pickle
import tracemalloc

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import random_delay_matrices, random_stable

import controlmr as mr
from controlmr import delayed
from controlmr.numerics.delay.dead_time import factor_dead_time
from controlmr.systems.conversion.convert import realize

s = control.tf("s")
COLUMN = control.tf(
    [[[12.8], [-18.9]], [[6.6], [-19.4]]], [[[16.7, 1], [21, 1]], [[10.9, 1], [14.4, 1]]]
)
WOOD_BERRY = np.array([[1, 3], [7, 3]])


def point(dt):
    return np.exp(0.1 + 0.4j) if dt else 0.1 + 0.4j


def shift(delay, dt):
    return np.exp(-(0.1 + 0.4j) * np.asarray(delay))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([0, 0.1]), st.booleans(), st.booleans())
def test_each_entry_gets_its_dead_time(seed, dt, state_delay, by_entry):
    rng = np.random.default_rng(seed)
    G = random_stable(3, 2, 3, seed, dt)
    if state_delay:
        G = mr.DelayStateSpace(**random_delay_matrices(3, 2, 3, seed, dt))
    into, out, io = rng.integers(0, 3, 3), rng.integers(0, 3, 2), rng.integers(0, 4, (2, 3))
    total = out[:, None] + into + io * by_entry
    P = delayed(G, into, out, io * by_entry)
    np.testing.assert_allclose(P(point(dt)), G(point(dt)) * shift(total, dt), atol=1e-11)
    np.testing.assert_allclose(P.pade(12)(point(dt)), P(point(dt)), atol=1e-9)
    assert by_entry or P.nstates == G.nstates


def test_wood_berry_keeps_four_states_and_its_names():
    named = control.ss(COLUMN, inputs=["reflux", "steam"], outputs=["top", "bottom"])
    for G in (COLUMN, named, control.similarity_transform(named, np.tri(4) + np.tri(4).T)):
        plant = delayed(G, io_delay=WOOD_BERRY)
        assert plant.nstates == 4 and plant.input_labels == G.input_labels
        assert plant(point(0)) == pytest.approx(COLUMN(point(0)) * shift(WOOD_BERRY, 0))
    assert np.sort(plant.poles().real) == pytest.approx(-1 / np.array([10.9, 14.4, 16.7, 21]))
    assert str(pickle.loads(pickle.dumps(plant))) == str(plant)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_products_and_loops_are_exact(dt):
    G, K = random_stable(3, 2, 2, 1, dt), random_stable(2, 2, 2, 2, dt)
    P, Q = (
        delayed(G, [1, 2], [0, 3]),
        delayed(control.ss(K.A, K.B, K.C, 0, dt), io_delay=WOOD_BERRY),
    )
    p, q = P(point(dt)), Q(point(dt))
    np.testing.assert_allclose((P * Q - P * P)(point(dt)), p @ q - p @ p)
    np.testing.assert_allclose(mr.feedback(P, Q)(point(dt)), p @ np.linalg.inv(np.eye(2) + q @ p))


def test_a_smith_predictor_takes_the_dead_time_out_of_the_loop():
    G, C = control.ss(2 / (5 * s + 1)), control.ss(4 + 1 / s)
    predictor = mr.feedback(C, G * (1 - delayed(1, 8)))
    loop = mr.feedback(delayed(G, 8) * predictor)
    ideal = control.feedback(G * C)
    assert loop(point(0)) == pytest.approx(ideal(point(0)) * shift(8, 0))
    assert mr.is_stable(loop) and not mr.is_stable(mr.feedback(delayed(G, 8) * C))
    assert mr.norm(loop, "inf") == pytest.approx(mr.norm(ideal, "inf"), rel=1e-6)
    assert mr.norm(loop, 2) == pytest.approx(mr.norm(ideal, 2), rel=1e-6)


def test_a_neutral_loop_is_refused_unless_it_is_discrete():
    with pytest.raises(ValueError, match="neutral"):
        mr.feedback(delayed((s + 2) / (s + 1), 1), 0.1)
    for samples in (1, 4):
        P = delayed(control.tf([1, 0.2], [1, -0.5], 1), samples)
        assert mr.feedback(P, 0.3)(2j) == pytest.approx(P(2j) / (1 + 0.3 * P(2j)))
    one_way = delayed([[0, 1], [0, 0]], 1).feedback(np.eye(2))
    assert one_way(point(0))[0, 1] == pytest.approx(shift(1, 0))


def test_a_pure_dead_time():
    line = delayed(3, 0.1) * delayed(1, 0.2) + delayed(1, 0.3)
    assert line.nstates == 0 and line.delays == pytest.approx((0.3,))
    assert mr.norm(line, "inf") == pytest.approx(4) and mr.norm(line, 2) == np.inf
    assert mr.is_stable(line) and mr.is_positive(line) and not mr.is_positive(-line)
    assert not len(line.poles()) and not len(line.zeros())
    assert mr.norm(1 - delayed(1, 2), "inf") == pytest.approx(2)
    assert (line / (s + 1))(1j) == pytest.approx(line(1j) / (1 + 1j))
    assert mr.DelayStateSpace([], [], [], Dd=np.eye(2), delay=1).shape == (2, 2)


def test_uncertainty_follows_the_dead_time():
    family = mr.UncertainStateSpace(-2, 1, 1, M1=1, N1=0.5, N3=0.3)
    for late in (delayed(family, 2), delayed(family, 0.5, 1.5)):
        assert late.at(0.7)(point(0)) == pytest.approx(family.at(0.7)(point(0)) * shift(2, 0))
        assert late.pade(8).at(-1)(0.3j) == pytest.approx(late.at(-1)(0.3j))
        assert pickle.loads(pickle.dumps(late)).at(1)(1j) == late.at(1)(1j)
    with pytest.raises(ValueError, match="two times"):
        delayed(mr.UncertainStateSpace(-2, 1, 1, M1=1, M2=1, N1=0.5), output_delay=1)


def test_dead_times_are_found_however_the_system_was_built():
    G, H = random_stable(3, 2, 2, 1), random_stable(2, 1, 1, 2)
    built = [
        delayed(G, [1, 2.5], [0, 0.1]),
        delayed(G, io_delay=[[1, 2], [3, 4]]),
        H * delayed(H, 0.2) * delayed(H, output_delay=0.1) + delayed(H, 0.3),
        delayed(COLUMN, io_delay=WOOD_BERRY)[1, :],
        mr.DelayStateSpace(-1, 1, 0, Ad=0, Cd=1, delay=2),
    ]
    for sys in built:
        rational, times = factor_dead_time(realize(sys))
        assert not rational.delays and min(*times.inputs, *times.outputs) >= 0
        back = times.around(rational).evaluate(point(0))[0]
        np.testing.assert_allclose(back, sys(point(0), squeeze=False))
    times = factor_dead_time(realize(built[0]))[1]
    assert times.inputs == pytest.approx([1, 2.5]) and times.outputs == pytest.approx([0, 0.1])
    lag = delayed(1 / (s + 1), 1)
    for sys in (delayed(COLUMN, io_delay=WOOD_BERRY), lag + H, lag.feedback()):
        assert factor_dead_time(realize(sys)) is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"input_delay": -1}, "input_delay must not be negative"),
        ({"output_delay": [1, 2, 3]}, "output_delay must be one number, or 2"),
        ({"io_delay": [1, 2]}, "io_delay must be one number"),
        ({"input_delay": 0.5}, "whole number of samples"),
        ({"io_delay": np.inf}, "finite"),
    ],
)
def test_bad_dead_times(arguments, message):
    with pytest.raises(ValueError, match=message):
        delayed(random_stable(2, 2, 2, 0, 0.1), **arguments)


def test_positivity_covers_feedthrough_and_delayed_inputs():
    assert not mr.is_positive(control.ss(-1e-9, 100, 100, -0.5))
    tank = control.ss(-1, 1, 1, 0.5)
    assert mr.is_positive(delayed(tank, 1, 2)) and not mr.is_positive(tank - delayed(1e-3, 1))
    for spread, positive in ((0.9, True), (1.1, False)):
        family = mr.UncertainStateSpace(-2, 1, 1, M1=1, N1=0, N3=spread)
        assert mr.is_positive(delayed(family, 1)) == positive


def test_a_dead_time_for_each_of_900_entries_is_served_or_refused_in_little_memory():
    rng = np.random.default_rng(0)
    gains, lags, times = rng.uniform(1, 9, (3, 30, 30))
    G = control.tf(gains[..., None].tolist(), np.dstack([lags, np.ones_like(lags)]).tolist())
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="Round io_delay"):
            delayed(G, io_delay=times)
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()
    mixer = delayed(gains, io_delay=times)
    np.testing.assert_allclose(mixer(point(0)), gains * shift(times, 0))


def test_a_delayed_term_may_be_none():
    assert mr.DelayStateSpace(-1, 1, 1, Ad=None, delay=1)(1j) == pytest.approx(1 / (1 + 1j))
    with pytest.raises(TypeError, match="nothing is delayed"):
        mr.DelayStateSpace(-1, 1, 1, delay=1)


def test_powers_and_products_that_do_not_fit():
    lag = mr.delayed(control.tf(1, [1, 1]), 0.5)
    assert (lag**3)(2j) == pytest.approx(np.exp(-3j) / (1 + 2j) ** 3)
    with pytest.raises(ValueError, match="must be a positive integer"):
        lag**-1
    wide = mr.delayed(control.ss(-1, [[1, 2]], 1, 0), 0.5)
    with pytest.raises(ValueError, match="3 outputs cannot drive 2 inputs"):
        wide * control.ss(-1, 1, np.ones((3, 1)), 0)
