import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import factorial, lambertw

import controlmr as mr
from controlmr.analysis.delay import method_of_steps
from controlmr.numerics.delay.sampling import krylov_surrogate
from controlmr.numerics.statespace.scaling import equilibrated
from controlmr.systems.conversion.convert import realize

s = control.tf("s")


def random_system(rng, dt, loop=0.6):
    """Skewed states, every kind of delayed term, and one to three delays."""
    n, p, m, count = (int(rng.integers(1, top)) for top in (5, 3, 3, 4))
    T = np.eye(n) + 3 * np.triu(rng.standard_normal((n, n)), 1)
    A, Ad = rng.standard_normal((n, n)), loop / n / count * rng.standard_normal((count, n, n))
    poles = np.linalg.eigvals(A)
    A = 0.6 * A / np.abs(poles).max() if dt else A - (poles.real.max() + 0.7) * np.eye(n)
    delays = (
        rng.integers(1, 40, count) if dt else rng.uniform(0.1, 8, count).round(rng.choice([1, 9]))
    )
    return mr.DelayStateSpace(
        np.linalg.solve(T, A @ T),
        *(rng.standard_normal(shape) for shape in ((n, m), (p, n), (p, m))),
        Ad=np.linalg.solve(T, Ad @ T),
        Bd=rng.standard_normal((count, n, m)),
        Cd=rng.standard_normal((count, p, n)),
        Dd=rng.standard_normal((count, p, m)) * rng.integers(2),
        delay=delays,
        dt=dt,
    )


def sweep(sys, omega):
    """The response and the characteristic matrix, written out."""
    x = np.exp(1j * omega * sys.dt) if sys.dt else 1j * omega
    z = np.exp(-1j * np.outer(omega * (sys.dt or 1), sys.delays))
    A, B, C, D = (
        M + np.tensordot(z, Md, 1)
        for M, Md in zip(
            (sys.A0, sys.B, sys.C0, sys.D), (sys.Ad, sys.Bd, sys.Cd, sys.Dd), strict=True
        )
    )
    pencil = x[:, None, None] * np.eye(sys.nstates) - A
    return C @ np.linalg.solve(pencil, B) + D, pencil


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.sampled_from([0, 0.5]))
def test_the_bound_encloses_a_dense_sweep(seed, dt):
    sys = random_system(np.random.default_rng(seed), dt, loop=0.3)
    gain = mr.norm(sys, "inf", full_output=True)[1]
    if np.isfinite(gain.value):
        values = sweep(sys, np.linspace(0, np.pi / dt if dt else 60, 20_000))[0]
        assert np.linalg.norm(values, 2, axis=(1, 2)).max() <= gain.bound
        assert gain.bound <= (1.5 if np.any(sys.Dd) and not dt else 1.01) * gain.value
        if np.isfinite(gain.omega):
            attained = np.linalg.norm(sweep(sys, np.array([gain.omega]))[0][0], 2)
            assert attained == pytest.approx(gain.value, rel=1e-5)


@settings(max_examples=24, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.sampled_from([0, 0.5]))
def test_stability_agrees_with_a_count_of_turns(seed, dt):
    sys = random_system(np.random.default_rng(seed), dt, loop=1.3)
    omega = np.linspace(0, np.pi / dt, 8000) if dt else np.sinh(np.linspace(0, 8, 8000))
    turned = np.unwrap(np.angle(np.linalg.det(sweep(sys, omega)[1])))
    unstable = sys.nstates / (1 if dt else 2) - (turned[-1] - turned[0]) / np.pi
    assert mr.is_stable(sys) == (round(unstable) == 0)


@pytest.mark.parametrize("gain", [0.99, 1.01])
def test_stability_at_a_very_long_delay(gain):
    loop = mr.feedback(mr.delayed(gain / (s + 1), 300))
    assert mr.is_stable(loop) == (lambertw(-gain * 300 * np.exp(300)).real / 300 < 1)


def test_the_bound_is_tight_in_skewed_states():
    """A lightly damped mode whose delayed term nearly cancels the undelayed one."""
    T = np.array([[1, 30], [1, 31.0]])
    A, Ad = np.array([[0.5, 1], [-1, 0.48]]), -0.5 * np.eye(2)
    A, Ad = (np.linalg.solve(T, M @ T) for M in (A, Ad))
    sys = mr.DelayStateSpace(A, [1, 1], [1, -1], Ad=Ad, delay=0.05)
    gain = mr.norm(sys, "inf", full_output=True)[1]
    peak = np.abs(sweep(sys, np.linspace(0.9, 1.1, 20_001))[0]).max()
    assert gain.value == pytest.approx(peak) and peak <= gain.bound <= 1.001 * peak


def test_a_tiny_difference_has_a_tight_bound():
    plant = mr.DelayStateSpace([[-2, 1], [0, -9]], [0, 9], [1, 0], Ad=[[-1, 0], [0, 0]], delay=1.2)
    gain = mr.norm(plant - plant * (1 + 1e-11), "inf", full_output=True)[1]
    assert gain.value == pytest.approx(1e-11 * mr.norm(plant, "inf"), rel=1e-2, abs=0)
    assert gain.bound < 1.05 * gain.value


def test_a_surrogate_is_found_for_an_error_at_rounding_level():
    rod = equilibrated(realize(mr.gallery.heated_rod()))
    error = rod - krylov_surrogate(rod)
    assert krylov_surrogate(error).n < rod.n


def test_a_long_discrete_delay_has_a_tight_bound():
    sys = mr.DelayStateSpace(-0.5, 1, 1, Ad=0.3, delay=50_001, dt=1)
    gain = mr.norm(sys, "inf", full_output=True)[1]
    assert gain.value == pytest.approx(5) and 5 <= gain.bound < 5.01
    assert not mr.is_stable(mr.DelayStateSpace(0.5, 1, 1, Ad=-0.7, delay=10**6, dt=1))


@pytest.mark.parametrize(
    ("lags", "peak"), [((0.1, 0.2), np.sqrt(5)), ((1, np.sqrt(2)), 3), ((1, 3), 2.6602)]
)
def test_a_peak_that_is_reached_only_at_infinite_frequency(lags, peak):
    sys = control.ss(s / (s + 1)) * (1 + mr.delayed(1, lags[0]) - mr.delayed(1, lags[1]))
    gain = mr.norm(sys, "inf", full_output=True)[1]
    assert gain.value == pytest.approx(peak, rel=1e-3) and gain.value <= gain.bound < 1.001 * peak


def test_h2_norms_in_closed_form():
    lag = 1 / (s + 1)
    two_paths = mr.delayed(lag, 0.3, 0.9) + mr.delayed(lag, 2)
    assert mr.norm(two_paths, 2) == pytest.approx(np.sqrt(1 + np.exp(-0.8)), rel=1e-6)
    same_time = mr.delayed(lag, 1) + mr.delayed(lag, output_delay=1) + lag
    assert mr.norm(same_time, 2) == pytest.approx(np.sqrt(2.5 + 2 * np.exp(-1)), rel=1e-6)
    entries = mr.delayed(control.ss(-1, [[1, 2]], [[1], [3]], 0), io_delay=[[1, 3], [7, 3]])
    assert mr.norm(entries, 2) == pytest.approx(5, rel=1e-6)
    in_band = mr.norm(1 - mr.delayed(1, 1), 2, band=(0, 500))
    assert in_band == pytest.approx(np.sqrt((1000 - 2 * np.sin(500)) / np.pi), rel=1e-6)


def test_the_dc_gain_of_a_hold_is_its_length():
    hold = (1 - mr.delayed(1, 0.1)) / s
    assert hold.dcgain() == pytest.approx(0.1) and (hold * hold).dcgain() == pytest.approx(0.01)
    assert hold([0, 1j]) == pytest.approx([0.1, (1 - np.exp(-0.1j)) / 1j])
    mixed = control.similarity_transform(control.ss(1 / s / (3 * s + 1)), [[1, 0.3], [0.7, 1.1]])
    assert (mixed * (1 - mr.delayed(1, 0.1))).dcgain() == pytest.approx(0.1)
    assert mr.delayed(1 / s, 1).dcgain() == (hold / s).dcgain() == np.inf
    average = (1 - mr.delayed(control.tf(1, 1, 1), 5)) / control.tf([1, -1], 1, 1)
    assert average.dcgain() == pytest.approx(5)


@pytest.mark.parametrize("gain", [0.3, 1.4])
def test_a_step_round_an_integrator_follows_the_series(gain):
    t, k = np.linspace(0, 12, 8), np.arange(1, 14)[:, None]
    exact = -((-gain * (t - k).clip(min=0)) ** k / factorial(k)).sum(axis=0)
    for loop in (mr.delayed(gain / s, 1), mr.delayed(gain / s, 0.25, 0.75)):
        np.testing.assert_allclose(mr.step_response(loop.feedback(), t).outputs, exact, atol=2e-6)


@pytest.mark.parametrize(("lag", "delay"), [(100, 1e-3), (3600, 1), (1e6, 1e-4)])
def test_a_tiny_dead_time_beside_the_lag(lag, delay):
    plant = mr.delayed(1 / (lag * s + 1), delay)
    t, y = mr.step_response(plant)
    assert 4 * lag < t[-1] < 10 * lag
    np.testing.assert_allclose(y, 1 - np.exp(-(t - delay).clip(min=0) / lag), atol=1e-9)
    loop = mr.feedback(5 * plant)
    t, y = mr.step_response(loop)
    root = lambertw(-5 * delay / lag * np.exp(delay / lag)).real / delay - 1 / lag
    residue = 5 * np.exp(-root * delay) / root / (lag - 5 * delay * np.exp(-root * delay))
    np.testing.assert_allclose(y[1:], 5 / 6 + residue * np.exp(root * t[1:]), atol=1e-6)


@pytest.mark.filterwarnings("ignore:System has direct feedthrough")
@pytest.mark.parametrize("dt", [0, 0.25])
def test_dead_time_shifts_every_response(dt):
    G = control.ss([[-1, 9], [-9, -1]], [[1, 0], [1, 2]], [[1, 0], [1, -1]], [[0.5, 0], [0, 1]])
    G, samples, t = G.sample(dt) if dt else G, np.array([[1, 3], [7, 3]]), np.arange(20) / 4
    plant = mr.delayed(G, io_delay=samples if dt else samples / 4)

    def shifted(y):
        return np.array(
            [
                [np.pad(y[i, j], (k, 0))[:20] for j, k in enumerate(row)]
                for i, row in enumerate(samples)
            ]
        )

    for name in ("step_response", "impulse_response"):
        ours, theirs = getattr(mr, name)(plant, t).y, shifted(getattr(control, name)(G, t).y)
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
        assert not ours[1, 0, :7].any()
    assert mr.impulse_response(plant, t, input=1, output=0).y[0, 0] == pytest.approx(ours[0, 1])
    u = np.random.default_rng(0).standard_normal((2, 20))
    parts = np.stack([control.forced_response(G[:, j], t, u[j]).y for j in (0, 1)], axis=1)
    np.testing.assert_allclose(mr.forced_response(plant, t, u).y, shifted(parts).sum(1), atol=1e-9)
    assert mr.step_response(mr.delayed(2, 0.5), t[:4]).outputs == pytest.approx([0, 0, 2, 2])


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(0, 10_000))
def test_a_response_does_not_depend_on_the_times_asked_for(seed):
    rng = np.random.default_rng(seed)
    sys, t = random_system(rng, 0), np.linspace(0, 20, 6)
    u, fine = rng.standard_normal((sys.ninputs, 6)), np.linspace(0, 20, 101)
    dense = mr.forced_response(sys, fine, [np.interp(fine, t, row) for row in u]).y[:, ::20]
    np.testing.assert_allclose(mr.forced_response(sys, t, u).y, dense, atol=1e-5 * np.ptp(dense))


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_margins_of_an_integrator_with_dead_time(unit):
    expected = [np.pi, 90 - np.degrees(0.5), np.pi / unit, 1 / unit]
    assert mr.margin(mr.delayed(1 / (unit * s), 0.5 * unit)) == pytest.approx(expected)


def test_margins_are_where_the_loop_loses_stability():
    plant = mr.DelayStateSpace([[-1, 1], [0, -3]], [0, 3], [1, 0], Ad=[[-0.4, 0], [0, 0]], delay=1)
    loop = mr.delayed(plant, 0.7) * control.ss(0.8 + 0.6 / s)
    gm, pm, _, wcp = mr.margin(loop)
    for share, stable in ((0.999, True), (1.001, False)):
        assert mr.is_stable(mr.feedback(share * gm * loop)) == stable
        assert mr.is_stable(mr.delayed(loop, share * np.radians(pm) / wcp).feedback()) == stable


def test_margins_agree_with_control():
    loop = mr.delayed(20 / (s + 1), 10)
    data = control.frd(loop, np.linspace(15, 25, 2000), smooth=True)
    assert mr.margin(loop) == pytest.approx(control.margin(data), rel=1e-4)
    assert not mr.is_stable(loop.feedback()) and (loop.feedback().poles().real > 0).sum() == 64
    sampled = mr.delayed(control.tf(0.15, [1, -0.9], 0.5), 4)
    assert mr.margin(sampled) == pytest.approx(control.margin(sampled.pade()), rel=1e-5)
    assert mr.margin(4 / (s + 1) ** 3) == pytest.approx(control.margin(4 / (s + 1) ** 3), 1e-12)
    with pytest.raises(ValueError, match="one input"):
        mr.margin(mr.delayed(np.eye(2), 1))


def test_a_short_pulse_is_not_lost_however_often_it_echoes():
    """Each echo of the impulse is half the last, and an integrator sums them."""
    rate = 1e5
    A, Ad = [[-rate, 0], [1, 0]], [[rate / 2, 0], [0, 0]]
    sys = mr.DelayStateSpace(A, [rate, 0], [0, 1], Ad=Ad, delay=1)
    t = np.linspace(0, 9.1, 8)
    y = mr.impulse_response(sys, t).outputs
    np.testing.assert_allclose(y[1:], 2 - 0.5 ** np.floor(t[1:]), atol=1e-5)


def ringing(frequency):
    """An undamped oscillation that a delay feeds back, so that the steps must resolve it."""
    A = frequency * np.array([[0, 1], [-1, 0]])
    return mr.DelayStateSpace(A, [0, frequency], [1, 0], Ad=-0.01 * np.eye(2), delay=1)


def test_a_hopeless_simulation_is_refused_early():
    with pytest.raises(ValueError, match=r"more than 300000 steps.*shorten timepts"):
        mr.step_response(ringing(1e4), np.linspace(0, 1000, 11))
    short = np.linspace(0, 0.01, 11)
    response = mr.step_response(ringing(1e4), short).outputs
    np.testing.assert_allclose(response, 1 - np.cos(1e4 * short), atol=1e-6)


def test_a_simulation_is_refused_at_the_limit(monkeypatch):
    times = np.linspace(0, 10, 11)
    assert np.isfinite(mr.step_response(ringing(10), times).outputs).all()
    monkeypatch.setattr(method_of_steps, "MOST_STEPS", 100)
    with pytest.raises(ValueError, match="more than 100 steps"):
        mr.step_response(ringing(10), times)
