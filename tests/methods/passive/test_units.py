"""`is_passive`, `is_ifni` and `ni_bands` in any units of time and of each port, and at any size."""

import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import controlmr as mr

s = control.tf("s")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def models(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "examples" / "benchmarks")
    return import_module("physical_models")


def in_units(G, time, ports):
    S = np.diag(ports)
    return control.ss(time * G.A, time * G.B @ S, S @ G.C, S @ G.D @ S, G.dt)


def diagonal(*entries):
    return control.append(*(control.ss(entry * s**0) for entry in entries))


def gain(*rows):
    return control.ss([], [], [], rows)


UNITS = [(1, (1, 1)), (1e9, (1e6, 1e-3)), (1e-7, (1e-8, 1e4)), (1e12, (1e12, 1))]
MIXED = np.array([[1, 1], [0, 1]])


@pytest.mark.parametrize(
    ("G", "passive"),
    [
        (diagonal(1 / s, 1 / s), True),
        (diagonal(1 / s, -1 / s), False),
        (diagonal(1 / s + 1, 1 - 1e-9 / s), False),
        (diagonal(1 / s + 1 / (s + 1), 1 / (s + 1) - 1e-10 / s), False),
        (diagonal(1 / s, 1 / s**2), False),
        (diagonal(s / (s**2 + 1), -s / (s**2 + 1)), False),
        (diagonal(1 / (s + 1), 1 / (s + 1) ** 2), False),
        (diagonal(1 / (s + 1), 1 / (s - 1)), False),
        (diagonal(1, -1), False),
        (MIXED.T * diagonal(1 / s, 1 / (s + 1) ** 2 + 0.125) * MIXED, True),
        (MIXED.T * diagonal(1 / s, 1 / (s + 1) ** 2 + 0.1249) * MIXED, False),
        (np.ones((2, 1)) * control.ss(1 / s + 1 / (s + 1)) * np.ones((1, 2)), True),
        (gain([0, 1], [-1, 0]) + diagonal(0, 1 / s), True),
        (gain([0, 1], [-1, -1e-3]), False),
        (gain([1, 2.001], [0, 1]), False),
    ],
)
def test_passivity_has_no_units(G, passive):
    assert [mr.is_passive(in_units(G, *units)) for units in UNITS] == [passive] * len(UNITS)
    if G.nstates and abs(G.poles() - 20).min() > 1:
        assert mr.is_passive(in_units(G.sample(0.1, "tustin"), 1, (1e7, 1e-4))) is passive


@pytest.mark.parametrize(
    ("G", "bands"),
    [
        (diagonal(1 / s**2, 1 / (s + 1)), [(0, np.inf)]),
        (diagonal(1 / s**2, -1 / s**2), []),
        (diagonal(1 / s, -1 / s), []),
        (diagonal(1 / s, 1 / s**3), []),
        (diagonal(1 / (s**2 + 1), -1 / (s**2 + 1)), [(0, 1), (1, np.inf)]),
        (diagonal(1 / (s + 1), 1 / (s + 1) ** 3), [(0, 3**0.5)]),
        (MIXED.T * diagonal(1 / s, 1 / (s + 1) - 1.75 / (s + 2)) * MIXED, [(0, 3**0.5)]),
        (diagonal(1 / (s + 1) + 1, 1 / (s + 1) + 1) + gain([0, 1e-3], [0, 0]), []),
    ],
)
def test_negative_imaginary_bands_have_no_units(G, bands):
    for time, ports in UNITS:
        other = in_units(G, time, ports)
        np.testing.assert_allclose(np.array(mr.ni_bands(other)) / time, bands, rtol=1e-6)
        assert mr.is_ifni(other) is (bands == [(0, np.inf)])


@pytest.mark.parametrize("seed", [24, 35, 97, 121, 140, 1, 2, 3])
def test_circuits_in_picofarads_and_nanohenries(models, seed):
    """The first five have a pole at 0 that the elimination leaves in the right half-plane."""
    for active in (False, True):
        rng = np.random.default_rng(seed)
        circuit = models.circuit(rng, int(rng.integers(2, 9)), active)
        assert mr.is_passive(circuit.system(False)) is not active


def test_a_reduced_circuit_keeps_its_capacitor_and_stays_passive(models):
    rng = np.random.default_rng(24)
    Z = models.circuit(rng, int(rng.integers(2, 9))).system(False)
    small, report = mr.passive_reduce(Z, 3, full_output=True)
    assert small.poles().real.max() == 0
    assert mr.is_passive(small)
    assert report.bound < 1.01 * report.error


@given(st.floats(-3, 12))
def test_a_slow_unstable_pole_is_not_rounding_beside_a_fast_one(decades):
    slow, fast = control.ss(1e-3, 1, 1, 0), control.ss(-(10**decades), 10**decades, 1, 0)
    assert not mr.is_passive(slow + fast)
    assert not mr.is_passive(slow * fast + 1)


def test_a_narrow_dip_is_found_in_a_model_of_many_states():
    w = np.linspace(1, 20, 80)
    A = block_diag(*[[[0, x], [-x, -0.2 * x]] for x in w])
    B = np.kron(np.ones((80, 1)), [[0], [1]])
    many = control.ss(A, B, B.T, 0)
    depth = many(7.3j).real
    notch = control.ss(1e-5 * s / (s**2 + 1e-5 * s + 7.3**2))
    assert mr.is_passive(many - 0.999 * depth * notch)
    assert not mr.is_passive(many - 1.001 * depth * notch)


def test_a_small_sparse_model_is_tested(models):
    pytest.importorskip("pymor")
    assert mr.is_passive(models.circuit(np.random.default_rng(0), 5).system(True))


CAPPED = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
import control, numpy as np, pytest, controlmr as mr

def lags(states, ports):
    return control.ss(-np.diag(np.arange(1.0, states + 1)), *(np.ones(shape) for shape in
        ((states, ports), (ports, states))), 0)

for large in (lags(4001, 1), mr.gallery.heat_2d(200)):
    for test in (mr.is_passive, mr.is_ifni, mr.ni_bands):
        with pytest.raises((ValueError, TypeError), match="4000.*use (passive|ifni)_reduce"):
            test(large)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")
def test_a_model_that_is_too_large_is_refused_within_a_cap_on_time_and_memory():
    pytest.importorskip("pymor")
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True, env=env)
    assert done.returncode == 0, done.stderr


def free_beam(models, seed, count, damping, velocity):
    beams = (models.beam(np.random.default_rng([seed, k]), count, damping) for k in range(99))
    beam = next(beam for beam in beams if beam.rigid)
    beam.C, beam.velocity = beam.B.T.copy(), velocity
    return beam


@pytest.mark.parametrize("damping", ["ratio", "Rayleigh", "dashpot", "undamped"])
@pytest.mark.parametrize("test", [mr.is_passive, mr.is_ifni])
def test_a_free_beam_has_the_property_unless_a_sensor_is_reversed(models, test, damping):
    for seed, count in enumerate((4, 15, 26)):
        beam = free_beam(models, seed, count, damping, test is mr.is_passive)
        assert test(beam.system(False))
        beam.C[-1] *= -1
        assert not test(beam.system(False))


def test_no_mode_that_matters_is_taken_for_hidden_in_a_stiff_free_beam(models):
    """A dashpot leaves three slow poles, whose block has entries from 1e-5 to 1e7."""
    beam = import_module("physical_cases").case(583).drawn
    assert beam.words == ["free beam of 37 elements", "dashpot"]

    def receptance(s):
        return beam.C @ np.linalg.solve(
            (s**2 * beam.M + s * beam.damping + beam.K).toarray(), beam.B
        )

    ports, point = np.abs(np.diag(receptance(1j * beam.rate))) ** -0.5, 0.3j * beam.rate
    small = mr.balred(in_units(beam.system(False), 1, ports), 20)
    np.testing.assert_allclose(small(point), np.outer(ports, ports) * receptance(point), rtol=1e-3)
