"""Each term of the floor and of the bound on samples is needed by some model."""

import control
import mpmath
import numpy as np
import pytest

import controlmr as mr
from controlmr.fitting.request import Request
from controlmr.plants.samples.loewner import loewner_floors
from controlmr.plants.samples.measure import SampledMeasure
from controlmr.plants.samples.plant import SampledPlant, _response_of
from controlmr.systems.conversion.convert import realize

OMEGA = np.geomspace(0.01, 100, 80)


def plant_of(values, omega=OMEGA, left=None, right=None):
    data = control.frd(np.moveaxis(values, 0, 2), omega)
    measure = SampledMeasure.of(data, np.inf, None, left, right, False)
    return SampledPlant(data, Request((1,), False, "auto", measure))


def floors(*arguments, **weights):
    plant = plant_of(*arguments, **weights)
    return loewner_floors(plant.values, plant.measure)


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("weights", [(1, 1), (0.01, 5), (30, 50)])
def test_the_floor_is_below_a_known_error_and_near_it(side, weights):
    """A lag of order 1 misses these samples by an all-pass of gain 0.1, in the first channel."""
    s = 1j * OMEGA
    values = (1 / (s + 9) + 0.1 * ((1 - s) / (1 + s)) ** 4)[:, None, None] * np.diag([1, 0])
    error = 0.1 * weights[0]
    assert 0.6 * error < floors(values, **{side: np.diag(weights)})[1] <= error


@pytest.mark.parametrize(
    "omega, pole", [(OMEGA, -0.5 + 2j), (3 + 1e-9 * np.arange(40), -1e-8 + 3.00000002j)]
)
def test_rounding_gives_no_floor_at_the_order_of_exact_samples(omega, pole):
    """In the narrow sweep, the differences between the frequencies lose nine digits."""
    s = 1j * omega[:, None, None]
    assert len(floors(1 / (s - pole) + 1 / (s - pole.conjugate()), omega)) == 2


def test_a_weight_that_hides_a_channel_gives_no_floor():
    """The model 0 has no weighted error."""
    values = (1 / (1j * OMEGA + 1))[:, None, None] * np.diag([0, 1])
    assert not len(floors(values, left=np.array([[1.0, 0.0]])))


def exact_errors(sys, delay, omega, values):
    with mpmath.workdps(50):
        A, B, C = (mpmath.matrix(M.tolist()) for M in (sys.A, sys.B, sys.C))
        points = [mpmath.mpc(0, w) for w in omega]
        exact = [
            (C * mpmath.lu_solve(s * mpmath.eye(A.rows) - A, B))[0] * mpmath.exp(-s * delay)
            for s in points
        ]
        return [abs(G - complex(value)) for G, value in zip(exact, values.ravel(), strict=True)]


@pytest.mark.parametrize("weight", [1, 1e6])
@pytest.mark.parametrize("residue, delay", [(1e9, 0), (1, 1e7 / 3)])
def test_the_bound_covers_the_rounding_of_the_response(residue, delay, weight):
    """The samples are the computed response, so all of the error is rounding.

    It comes from two terms that cancel, or from the phase of a long delay.
    """
    sys = control.ss(np.diag([-1, -1 - 1 / residue]), [[1], [1]], [[residue, -residue]], 0)
    model, omega = realize(mr.delayed(sys, input_delay=delay) if delay else sys), OMEGA[::8]
    values = _response_of(model)[1](omega)
    gain = plant_of(values, omega, left=weight).error(model)
    assert gain.value == 0 < weight * max(exact_errors(sys, delay, omega, values)) <= gain.bound


def test_the_bound_covers_the_rounding_of_the_norm():
    """The model is 0, and the computed norms of these samples are rounded down."""
    zero, rounded_down = realize(control.ss([], [], [], 0)), 0
    for value in np.exp(1j * np.arange(1, 9)) / 3:
        gain = plant_of(np.full((2, 1, 1), value), OMEGA[:2]).error(zero)
        with mpmath.workdps(50):
            exact = abs(mpmath.mpc(value))
            assert exact <= gain.bound
            rounded_down += exact > gain.value
    assert rounded_down
