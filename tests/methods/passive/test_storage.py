"""Passivity and the negative-imaginary property, where the matrices show them by themselves."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import controlmr as mr
from controlmr.methods.ifni.phase import NegativeImaginaryTest
from controlmr.methods.passive.structure import PassivityTest
from controlmr.methods.ports.storage import is_plainly_negative_imaginary, is_plainly_passive
from controlmr.systems.conversion.convert import realize


def test_a_symmetric_model_of_1300_states_is_answered():
    n = 1300
    A = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)
    rod = control.ss(A, np.eye(n, 1), 3 * np.eye(1, n), 0)
    assert mr.is_passive(rod) and mr.is_ifni(rod)


def port_hamiltonian(rng, n=6):
    """In states of any scale, so that its energy matrix is diagonal."""
    J, R, B = rng.standard_normal((n, n)), np.diag(rng.random(n) < 0.5), rng.standard_normal((n, 2))
    energy = 10 ** rng.uniform(-6, 6, n)
    return (J - J.T - R) * energy, B, B.T * energy


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(-9, 9), st.integers(-9, 9))
def test_a_port_hamiltonian_model_is_recognised_in_any_units(seed, time, gain):
    A, B, C = port_hamiltonian(np.random.default_rng(seed))
    A, B = A * 10.0**time, B * 10.0 ** (time + gain)
    assert is_plainly_passive(control.ss(A, B, C, 0))
    growth = np.zeros(len(A))
    growth[np.argmin(abs(np.diag(A)))] = 2 * abs(np.diag(A)).min() + 1e-20
    for spoiled in ((A + np.diag(growth), B, C, 0), (A, B, -C, 0), (A, B, C, -1e-30 * np.eye(2))):
        assert not is_plainly_passive(control.ss(*spoiled))


@settings(max_examples=30)
@given(st.integers(0, 9999))
def test_the_shortcut_never_contradicts_the_general_test(seed):
    rng = np.random.default_rng(seed)
    A = rng.integers(-1, 2, (3, 3)) - np.diag(rng.integers(0, 4, 3))
    A, B = A + rng.choice([-1, 1]) * np.tril(A, -1).T - np.triu(A, 1), rng.integers(-1, 2, (3, 1))
    system = control.ss(A, B, B.T * rng.choice([1, 1, 1, -1, 2], 3), rng.choice([0, 1]))
    if is_plainly_passive(system):
        assert PassivityTest(realize(system), False).holds
    if is_plainly_negative_imaginary(system):
        assert NegativeImaginaryTest(realize(system)).bands() == ((0, np.inf),)


def test_modes_with_colocated_ports_are_negative_imaginary():
    modes = [control.ss([[0, 1], [-w * w, -0.01]], [[0], [1]], [[1, 0]], 0) for w in (1, 30)]
    assert is_plainly_negative_imaginary(modes[0] + modes[1])
    assert not is_plainly_negative_imaginary(modes[0] - modes[1])
    assert not is_plainly_negative_imaginary(
        control.ss([[0, 1], [-1, -1]], [[0], [1]], [[0, 1]], 0)
    )
    lags = -np.eye(2), np.eye(2), np.eye(2)
    assert not is_plainly_negative_imaginary(control.ss(*lags, [[0, 1], [0, 0]]))


@pytest.mark.parametrize(
    "E, A", [([[1, 0], [0, -1]], -np.eye(2)), ([[1, 0], [5, 1]], [[-0.1, 1], [-1, -0.1]])]
)
def test_a_mass_matrix_must_be_symmetric_and_semidefinite(E, A):
    system = mr.descriptor(E, A, [[1], [1]], [[1, 1]])
    assert not (is_plainly_passive(system) or PassivityTest(realize(system), False).holds)


def test_a_discrete_model_is_left_to_the_general_test():
    assert not mr.is_passive(control.ss(-2, 1, 1, 0, dt=1))


@settings(max_examples=25)
@given(st.integers(0, 999))
def test_a_circuit_with_a_triple_pole_at_zero_is_passive(seed):
    def stamped(elements):
        matrix = np.zeros((6, 6))
        for a, b, value in elements:
            matrix[np.ix_([a, b], [a, b])] += value * np.array([[1, -1], [-1, 1]])
        return matrix[1:, 1:]

    rng = np.random.default_rng(seed)
    farads, siemens = 10 ** rng.uniform(-14, -9, 5), 10 ** rng.uniform(-3, 0, 2)
    E = stamped(zip([1, 2, 3, 4, 5], [0, 1, 1, 1, 4], farads, strict=True))
    G = stamped(zip([5, 3], [1, 1], siemens, strict=True))
    circuit = mr.descriptor(E, -G, np.eye(5, 1), np.eye(1, 5))
    assert circuit.nstates == 5 and mr.is_passive(circuit) and mr.is_ifni(circuit)
