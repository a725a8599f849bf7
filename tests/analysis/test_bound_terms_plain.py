"""Each term of the bounds for plain systems, on a case in which the bound would fail without it."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from precise import precise_h2, precise_response
from reference import mixing, random_stable, response

from controlmr.analysis.gain import Gain
from controlmr.analysis.plain import h2, norms
from controlmr.analysis.plain.transfer import with_split
from controlmr.numerics.frequency.response import FrequencyResponse
from controlmr.numerics.realization import Realization

EPS = np.finfo(float).eps


def system(A, B, C, D=0.0, dt=0.0):
    return Realization(*(np.array(M, float, ndmin=2) for M in (A, B, C, D)), dt)


def lags(rates, residues, seed):
    """The sum of residue / (s + rate), in dense states."""
    T, n = mixing(len(rates), seed), len(rates)
    inverse = np.linalg.inv(T)
    return system(T * -np.array(rates) @ inverse, T @ np.ones((n, 1)), residues @ inverse)


def test_a_bound_that_rounding_puts_just_below_its_value_is_kept():
    assert Gain(0.1 + 0.2, None).with_bound(0.3, ()).bound >= 0.1 + 0.2


@pytest.mark.parametrize("seed", range(3))
def test_rounding_covers_the_error_of_a_stiff_solve(seed):
    model, omega = lags([1, 1e3, 1e6, 1e9], np.ones(4), seed), np.array([0.0, 1.0, 30.0])
    sampler = FrequencyResponse(model)
    errors = np.abs(sampler(omega)[:, 0, 0] - [precise_response(model, w) for w in omega])
    assert (errors <= sampler.roundings(omega)).all()


def test_rounding_sees_an_error_in_the_states():
    class Inexact(FrequencyResponse):
        def states(self, omega):
            return super().states(omega) * (1 + 1e-9)

    assert Inexact(system(-1, 1, 1)).rounding(np.zeros(1)) >= 1e-9


def test_rounding_counts_every_entry():
    """At s = j, the moduli of x dG/dx for x = a, s, b, c and d in c b / (s + a) + d."""
    sampler = FrequencyResponse(system(-1, 1, 1, 0.25))
    effect = 0.5 + 0.5 + 0.5**0.5 + 0.5**0.5 + 0.25
    assert sampler.roundings(np.ones(1))[0] / EPS == pytest.approx(effect)
    assert sampler.rounding(np.array([np.inf])) >= 0.25 * EPS


def test_peak_bound_covers_a_peak_whose_samples_are_too_low(monkeypatch):
    """The grid sees only the peak of 1 at DC. That of 1.009 at 10 rad/s is sampled as 0.999."""

    class Biased(FrequencyResponse):
        def __call__(self, omega):
            return 0.99 * super().__call__(omega)

        def rounding(self, omega):
            return 0.0101

    monkeypatch.setattr(norms, "pole_grid", lambda *_: np.array([0, 0.1, np.inf]))
    A, B = [[-1, 0, 0], [0, 0, 10], [0, -10, -1]], [[1, 0], [0, 0], [0, 1]]
    model = system(A, B, [[1, 0, 0], [0, 0, 1.009]], np.zeros((2, 2)))
    assert norms._peak_gain(Biased(model), None).bound >= 1.009


@pytest.mark.parametrize("top", [np.inf, 3.0])
@pytest.mark.parametrize(
    ("rates", "residues"),
    [([1, 1 + 1e-12], [1, -1]), ([1, 1e5, 1e10], [1, 1, 1])],
    ids=["cancelling", "stiff"],
)
def test_h2_bound_covers_rounding(rates, residues, top):
    band = None if np.isinf(top) else ((0.0, top),)
    for seed in range(6):
        model = lags(rates, np.array(residues), seed)
        assert h2.h2_norm(model, band).bound >= precise_h2(model, top)


def test_h2_bound_covers_rounding_if_a_is_zero():
    """The response is C B / z, and C B cancels to rounding level."""
    for B, C in np.random.default_rng(0).standard_normal((8, 2, 5)):
        C -= B * (B @ C) / (B @ B)
        truth = abs(sum(Fraction(b) * Fraction(c) for b, c in zip(B, C, strict=True)))
        assert h2.h2_norm(system(np.zeros((5, 5)), B[:, None], C, 0, 1.0)).bound >= truth


def test_h2_bound_covers_the_rounding_of_a_short_sum():
    """Here every other allowance is below one unit in the last place."""
    gain = h2.h2_norm(Realization.static(np.array([[1.0, 1e-9]]), 1.0))
    assert gain.bound > 1.0


@pytest.mark.parametrize(("dt", "pole"), [(0.0, -1.0), (1.0, 0.5), (1.0, -0.5)])
def test_h2_bound_covers_the_error_of_a_coarse_rule(monkeypatch, dt, pole):
    monkeypatch.setattr(h2, "_NODE_COUNTS", (1,))
    model, errors = system(pole, 1, 1, 0, dt), []
    for low, high in ((0.0, 0.3), (1.0, 1.3), (2.5, 3.0)):
        omega = np.linspace(low, high, 2001)
        points = np.exp(1j * omega) if dt else 1j * omega
        truth = np.sqrt(np.trapezoid(np.abs(points - pole) ** -2, omega) / np.pi)
        gain = h2.h2_norm(model, ((low, high),))
        assert gain.bound >= truth
        errors.append(truth / gain.value - 1)
    assert max(errors) > 1e-4


def test_h2_bound_counts_the_tail_apart_from_the_rounding(monkeypatch):
    monkeypatch.setattr(h2, "_GAP", 1e-4)
    assert h2.h2_norm(system(-1, 1, 1), ((1.0, np.inf),)).bound >= 0.5 * (1 + 1e-4)


@pytest.mark.parametrize("nodes", [2, 3, 4, 6])
def test_h2_bound_covers_the_weight_of_the_bilinear_map(monkeypatch, nodes):
    """A discrete gain of 1 is integrated as sqrt(2) / (s + 1), with that pole and that peak."""
    one = Realization.static(np.ones((1, 1)), 1.0)
    monkeypatch.setattr(h2, "_GAP", 1e-4)
    assert h2.h2_norm(one, ((np.pi / 2, np.pi),)).bound >= 0.5**0.5 * (1 + 1e-4) - 1e-12
    monkeypatch.setattr(h2, "_NODE_COUNTS", (nodes,))
    assert h2.h2_norm(one, ((0.0, 3.0),)).bound >= np.sqrt(3 / np.pi)


def test_gauss_constant_covers_the_integrand_on_the_ellipse():
    """G = 1 / (s + 1) has the peak 1, but G(s) G(-s) is larger off the axis."""
    rho, half = h2._ELLIPSE, 0.2
    circle = rho * np.exp(1j * np.linspace(0, 2 * np.pi, 400))
    s = 1j * half * (1 + (circle + 1 / circle) / 2)
    needed = 64 / 15 / (rho**2 - 1) * half * np.abs(1 / (1 - s**2)).max()
    pole, low = np.array([-1.0 + 0j]), np.zeros(1)
    assert h2._gauss_constant(pole, low, np.array([2 * half])) >= needed
    assert h2._gauss_constant(pole, low, np.array([20.0])) == np.inf


@given(st.integers(0, 999), st.sampled_from([0.0, 1.0]))
def test_coarse_peak_bounds_the_frobenius_norm(seed, dt):
    sys = random_stable(3, 3, 3, seed, dt)
    peak = np.linalg.norm(response(sys, np.linspace(0, np.pi, 50)), axis=(1, 2)).max()
    assert h2._peak_bound(system(sys.A, sys.B, sys.C, sys.D, dt)) >= peak
    assert h2._peak_bound(system(-1, 1, 1, 2)) >= 3


def test_the_error_of_a_split_is_weighted_and_added():
    split = SimpleNamespace(rounding=lambda *_: (0.25, 0.0), hidden=())
    assert with_split(Gain(1.0, 1.0), split, None, np.inf, 0.0, weight=8.0).bound == 3.0


def test_a_subnormal_entry_does_not_spoil_the_scaling():
    model = system([[-1, 1e-320], [0, -2]], [[1], [0]], [1, 0])
    assert norms.hinf_norm(model).bound == pytest.approx(1, rel=1e-6)
