"""Unstable and marginal modes that are hidden in every member of a family."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import mixing, random_stable, response, transformed

import controlmr as mr
from controlmr.numerics.delay import hidden_modes as perturbed
from controlmr.numerics.polytopic import hidden_modes as polytope
from controlmr.systems.conversion.convert import realize_family
from controlmr.systems.polytopic import realize_polytope

OMEGA = np.array([0.13, 0.9, 2.7])


def motor(a, position=0.0, pole=0.0):
    """Its speed is measured, so its position is hidden. The peak gain is 1 / a."""
    A = [[pole, 1, 0], [0, -a, 1], [0, 0, -10]]
    return control.ss(A, [[0], [0], [10]], [[position, 1, 0]], 0)


def dual(sys):
    return control.ss(sys.A.T, sys.C.T, sys.B.T, sys.D.T, sys.dt)


def deflated(vertices):
    return polytope.without_hidden_modes(realize_polytope(mr.PolytopicStateSpace(vertices)))


def test_hidden_integrator_has_no_part_in_the_norm():
    family = mr.PolytopicStateSpace([motor(1), motor(1.2)])
    value, details = mr.norm(family, "inf", full_output=True)
    assert value == pytest.approx(1) and 1 <= details.bound <= 1.01
    assert "hidden poles" in details.covers and not mr.is_stable(family)
    assert mr.norm(family, 2) == pytest.approx(np.sqrt(100 / 220))


def test_the_other_states_stay_as_they_are():
    small, poles = deflated([motor(1), motor(1.2)])
    assert poles.tolist() == [0] and small.K[1].tolist() == [[-1.2, 1, 0], [0, -10, 10], [1, 0, 0]]


@pytest.mark.parametrize("position", [1.0, 1e-12])
def test_integrator_that_one_vertex_sees_stays(position):
    assert mr.norm(mr.PolytopicStateSpace([motor(1), motor(1.2, position)]), "inf") == np.inf


def test_mode_that_only_the_vertices_hide_stays():
    unseen, unreached = (control.ss(np.diag([0, -1]), [b, 1], [1 - b, 1], 0) for b in (1, 0))
    assert mr.norm(mr.PolytopicStateSpace([unseen, unreached]), "inf") == np.inf


def test_stable_hidden_modes_stay():
    small, poles = deflated([motor(1, pole=-1), motor(1.2, pole=-2)])
    assert small.n == 3 and not len(poles)


def test_growth_at_one_vertex_is_told():
    with pytest.warns(UserWarning, match="unstable pole at 0.5 that"):
        value = mr.norm(mr.PolytopicStateSpace([motor(1, pole=-2), motor(2, pole=0.5)]), "inf")
    assert value == pytest.approx(1)


def test_every_state_may_be_hidden():
    family = mr.PolytopicStateSpace([control.ss(0, 1, 0, d) for d in (1, 2)])
    assert mr.norm(family, "inf") == pytest.approx(2)


@settings(max_examples=25)
@given(st.integers(0, 999), st.booleans(), st.sampled_from([1e-5, 1.0, 1e6]))
def test_both_kinds_are_found_in_any_states_and_units(seed, discrete, time):
    """A double integrator that no input reaches, and a varying block that no output sees."""
    rng, dt, vertices = np.random.default_rng(seed), 0.1 * discrete, []
    T = mixing(9, seed) * 10.0 ** rng.integers(-4, 5, (9, 1))
    for k in range(3):
        A, B, C = (rng.standard_normal(shape) for shape in ((9, 9), (9, 2), (2, 9)))
        A[2:, :2] = A[7:] = B[7:] = C[:, :2] = 0
        A[:2, :2] += 4 * np.eye(2)
        A[2:7, 2:7] = random_stable(5, 1, 1, seed, dt).A * (1 - 0.03 * k)
        A[7:, 7:] = discrete * np.eye(2) + np.eye(2, k=1)
        vertices.append(transformed(control.ss(A, B, C, 0, dt), T, 1 if dt else time, 1 / time))
    small, poles = deflated(vertices)
    assert small.n == 5 and len(poles) == 4
    weights, omega = rng.dirichlet(np.ones(3)), OMEGA * (1 if dt else time)
    truth = response(mr.PolytopicStateSpace(vertices).at(weights), omega)
    assert abs(small.at(weights).response(omega) - truth).max() <= 1e-7 * abs(truth).max()


def test_stiff_polytope_in_mixed_states():
    def stiff(a):
        A = np.diag([0, -0.01 * a, -1, -1e4]) + np.diag([1, 0.01, 1], 1)
        return transformed(control.ss(A, [0, 0, 0, 1e4], [0, 1, 0, 0], 0), mixing(4, 1))

    assert deflated([stiff(1), stiff(2)])[0].n == 3


@pytest.mark.parametrize("flip", [False, True])
@pytest.mark.parametrize("delay", [0.0, 0.4])
def test_norm_bounded_family_with_a_hidden_integrator(flip, delay):
    def family(sys, speed):
        lag = {"Ad": -0.2 * np.outer(speed, speed), "delay": delay} if delay else {}
        return mr.UncertainStateSpace(sys.A, sys.B, sys.C, 0, M1=speed, N1=0.1 * speed, **lag)

    whole = family(dual(motor(1)) if flip else motor(1), np.eye(3)[1])
    value, details = mr.norm(whole, "inf", full_output=True)
    assert value == pytest.approx(1 / (0.9 + 0.2 * bool(delay)))
    assert value <= details.bound <= 1.03 * value and "hidden poles" in details.covers


def test_mode_that_acts_through_f_or_a_delay_stays():
    sys, (position, speed, _) = motor(1), np.eye(3)
    for more in (
        {"M1": speed, "N1": 0.1 * position},
        {"M1": speed, "N1": 0.1 * speed, "Cd": position[None], "delay": 1},
    ):
        family = realize_family(mr.UncertainStateSpace(sys.A, sys.B, sys.C, 0, **more))
        assert perturbed.without_hidden_modes(family)[0] is family


@pytest.mark.parametrize("flip", [False, True])
def test_uncertain_pole_that_is_hidden(flip):
    sys, position = motor(2, pole=-0.5), np.eye(3)[0]
    sys = dual(sys) if flip else sys
    family = mr.UncertainStateSpace(sys.A, sys.B, sys.C, 0, M1=position, N1=position)
    with pytest.warns(UserWarning, match="unstable pole at 0.5 that"):
        assert mr.norm(family, "inf") == pytest.approx(0.5)


@pytest.mark.parametrize(("delay", "states"), [(1.5, 3), (1.6, 2)])
def test_hidden_loop_that_its_delay_destabilises(delay, states):
    """x' = -x(t - d) is stable for d below pi / 2."""
    sys = motor(1)
    family = mr.DelayStateSpace(sys.A, sys.B, sys.C, Ad=np.diag([-1, 0, 0]), delay=delay)
    small, roots = perturbed.without_hidden_modes(realize_family(family))
    assert small.nominal.n == states and len(roots) == 2 * (3 - states)
    assert np.allclose(roots + np.exp(-roots * delay), 0)
