"""Each tolerance of the passivity and phase tests accepts rounding, and refuses a real fault."""

import control
import numpy as np
import pytest
from reference import mixing

import controlmr as mr
from controlmr.analysis.plain.semidefinite import PopovFunction
from controlmr.methods.passive.structure import has_passive_feedthrough
from controlmr.numerics.realization import Realization

EPS = np.finfo(float).eps
WHOLE_AXIS = ((0.0, np.inf),)
RELATIVE = pytest.mark.parametrize(("fault", "holds"), [(1e-11, True), (1e-6, False)])
LAST_DIGITS = pytest.mark.parametrize(("fault", "holds"), [(8 * EPS, True), (1e-11, False)])


def nearly_singular(fault):
    """Its eigenvalues are about 2 and -fault / 2."""
    return np.array([[1, 1], [1, 1 - fault]])


@RELATIVE
def test_the_tolerance_on_the_gain_of_an_all_pass(fault, holds):
    system = control.ss(-1, 1, 2, -1) * (1 + fault)
    assert mr.is_passive(system, form="scattering") == holds
    assert has_passive_feedthrough(system.D, True) == holds


@RELATIVE
def test_the_tolerance_on_a_singular_gain_matrix(fault, holds):
    gain = nearly_singular(fault)
    lag = Realization(-np.eye(2), np.eye(2), gain, np.zeros((2, 2)))
    assert (PopovFunction(lag, 1.0).bands() == WHOLE_AXIS) == holds
    assert has_passive_feedthrough(gain, False) == holds


@LAST_DIGITS
def test_the_rounding_of_a_port_without_gain(fault, holds):
    assert has_passive_feedthrough(np.diag([1, -fault]), False) == holds


def notch(fault):
    """(s^2 + 1) / (s^2 + s + 1) is passive, and 0 at 1 rad/s. `fault` is taken off it."""
    A, B = np.array([[0, 1.0], [-1, -1]]), np.eye(2)[:, 1:]
    return Realization(A, B, -B.T, np.full((1, 1), 1 - fault))


@LAST_DIGITS
def test_the_rounding_of_a_gain_that_cancels_at_a_notch(fault, holds):
    assert (PopovFunction(notch(fault), 1.0).bands() == WHOLE_AXIS) == holds


@RELATIVE
def test_an_error_that_the_system_is_known_to_have(fault, holds):
    for known in ({"noise": 1e-10}, {"uncertainty": lambda omega: np.full(len(omega), 1e-10)}):
        assert (PopovFunction(notch(fault), 1.0, **known).bands() == WHOLE_AXIS) == holds


@pytest.mark.parametrize("seed", range(4))
def test_the_rounding_of_a_sharp_all_pass_in_dense_states(seed):
    """Rounding changes the damping, and so the gain at the resonance, by about 1e-5."""
    sharp = control.ss([[0, 1], [-1, -1e-10]], [[0], [1]], [[0, -2e-10]], 1)
    assert mr.is_passive(control.similarity_transform(sharp, mixing(2, seed)), "scattering")


@LAST_DIGITS
def test_the_rounding_of_a_gain_that_cancels_at_the_nyquist_frequency(fault, holds):
    """(z + 1) / (z - 1/2) is passive, and 0 at z = -1."""
    assert mr.is_passive(control.ss(0.5, 1, 1.5, 1 - fault, 1.0)) == holds


def oscillator(turn, direct):
    """direct + (s + turn) / (s^2 + 2 z s + 1), whose damping ratio z is lost in rounding."""
    return control.ss([[0, 1], [-1, -1e-15]], [[0], [1]], [[turn, 1]], direct)


@pytest.mark.parametrize(("turn", "holds"), [(5e-8, True), (1e-5, False)])
def test_damping_that_is_lost_in_rounding_allows_a_residue_to_turn(turn, holds):
    """Next to the resonance, the least real part is about 1 - turn^2 / (8 z)."""
    assert (1 - turn**2 / 4e-15 > 0) == holds
    assert mr.is_passive(oscillator(turn, 1.0)) == holds


def test_a_turned_residue_still_counts_away_from_its_pole():
    """The DC gain is negative."""
    assert not mr.is_passive(oscillator(-5e-8, 0.0))


@RELATIVE
def test_the_tolerance_on_a_singular_residue_at_zero(fault, holds):
    """R / s is negative imaginary exactly if R is positive semidefinite."""
    system = control.ss(np.zeros((2, 2)), np.eye(2), nearly_singular(100 * fault), 0)
    assert mr.is_ifni(system) == holds
