from dataclasses import replace

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import assert_honest, mixing, resonant, transformed

import controlmr as mr
from controlmr.fitting.entries import Entries
from controlmr.fitting.modal import Modal, PoleRange
from controlmr.fitting.pole_cap import PoleCap
from controlmr.numerics.realization import Realization
from controlmr.numerics.statespace.bilinear import to_discrete

LAGS = control.ss(control.tf(1, [1, 1]) ** 10)


def top_speed(A, dt=0):
    poles = np.linalg.eigvals(A).astype(complex)
    return np.abs(np.log(poles) / dt if dt else poles).max()


@pytest.mark.parametrize("dt", [0, 0.3])
@pytest.mark.parametrize("make", [Entries, lambda start: Modal(start, PoleRange(1e-6, 1e6))])
def test_slopes_match_finite_differences(make, dt):
    A = np.diag([-0.2, -0.3, -0.1, -0.1, -0.6])
    A[2, 3], A[3, 2] = 0.4, -0.4
    ones = np.ones((5, 1))
    family = make(to_discrete(Realization(A, ones, ones.T, 0 * ones[:1]), dt))
    cap, theta, none = PoleCap(1.0, dt), family.theta, np.zeros(0)
    step = 1e-6 * np.random.default_rng(0).standard_normal(len(theta))
    ahead, behind = (cap.values(family, theta + s, none, 1.0) for s in (step, -step))
    slopes = cap.linearise(family, theta, none, 1.0)[1]
    np.testing.assert_allclose(slopes @ step, (ahead - behind) / 2, atol=1e-10)


@pytest.mark.parametrize("reduce", [mr.hinf_reduce, mr.h2_reduce])
def test_one_pole_goes_to_the_cap_with_the_best_gain(reduce):
    """For 1/(s + 4) and a pole at -1, the best residue is a search along a line."""
    plant = control.ss(-4, 1, 1, 0)
    small, report = reduce(plant, 1, fastest=1, keep_feedthrough=True, full_output=True)
    assert 0.999 < top_speed(small.A) <= 1
    if reduce is mr.h2_reduce:
        best = np.sqrt(1 / 8 - 2 / 25)
    else:
        s, residues = 1j * np.linspace(0, 20, 800), np.linspace(0, 1, 800)[:, None]
        best = np.abs(1 / (s + 4) - residues / (s + 1)).max(axis=1).min()
    assert report.error == pytest.approx(best, rel=3e-3)


@settings(max_examples=2, deadline=None, derandomize=True)
@given(time=st.sampled_from([1e-3, 50.0]), seed=st.integers(0, 9))
def test_a_double_pole_at_the_cap_in_any_units(time, seed):
    """A global search over the denominator, with the best numerator for each, gives 0.0393."""
    plant = transformed(LAGS, mixing(10, seed))
    plant = control.ss(time * plant.A, time * plant.B, plant.C, plant.D)
    small, report = mr.hinf_reduce(plant, 4, fastest=0.4 * time, full_output=True)
    assert top_speed(small.A) <= 0.4 * time
    assert report.error < 0.0393
    assert_honest(plant, small, report)


CHAIN = mr.gallery.heat_chain(6)
RATE = float(np.abs(CHAIN.poles()).min())
DELAYED = mr.DelayStateSpace(np.diag([-3.0, -8]), [[1], [1]], [[1, 1]], Ad=np.eye(2) / 2, delay=1)
KINDS = {
    "discrete": (mr.hinf_reduce, LAGS.sample(1.0), 3, 0.3),
    "discrete H2": (mr.h2_reduce, LAGS.sample(1.0), 2, 0.2),
    "positive": (mr.positive_reduce, CHAIN, 2, 1.5 * RATE),
    "NI": (mr.ifni_reduce, mr.gallery.flexible_structure(2, 1), 2, 0.8),
    "delay": (mr.hinf_reduce, DELAYED, 1, 1.0),
    "polytope": (mr.hinf_reduce, mr.gallery.trofino_polytope(), 1, 0.2),
    "full order": (mr.hinf_reduce, resonant([1.0, 5.0], 0.1, 1, 1, 0), 4, 3.0),
}


@pytest.mark.parametrize("name", KINDS)
def test_every_method_obeys_the_cap(name):
    reduce, plant, order, fastest = KINDS[name]
    small, report = reduce(plant, order, fastest=fastest, full_output=True)
    A = mr.systems.conversion.convert.realize(small).A
    assert len(A) == order and top_speed(A, small.dt) <= fastest
    assert mr.is_stable(small) and report.verify()


def test_kept_poles_are_exempt_and_verify_checks_the_rest():
    plant = LAGS + control.ss(30, 1, 1, 0)
    small, report = mr.hinf_reduce(plant, 3, fastest=0.2, full_output=True)
    slow, _, kept = np.sort(np.abs(small.poles()))
    assert kept == pytest.approx(30) and slow <= 0.2
    free = mr.hinf_reduce(plant, 3, full_output=True)[1]
    with pytest.raises(ValueError, match="faster than fastest"):
        replace(free, _internals=report._internals).verify()
