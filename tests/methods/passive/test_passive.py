"""`is_passive` against closed forms and a sweep; `passive_reduce` against both and the targets."""

from dataclasses import replace

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import assert_honest, mixing, response, transformed

import controlmr as mr
from controlmr.fitting.modal import PoleRange
from controlmr.methods.passive.parametrisation import PortHamiltonian
from controlmr.methods.passive.starts import passive_starts
from controlmr.systems.conversion.convert import realize

s, z = control.tf("s"), control.tf([1, 0], 1, 0.1)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def port_system(n, m, seed, direct=0.0):
    rng = np.random.default_rng(seed)
    J, R, B = rng.normal(size=(n, n)), 0.2 * rng.normal(size=(n, n)), rng.normal(size=(n, m))
    return control.ss(J - J.T - R @ R.T, B, B.T, direct * np.eye(m))


def as_scattering(Z):
    eye = control.ss([], [], [], np.eye(Z.ninputs), Z.dt)
    return eye - 2 * control.feedback(eye, Z)


def swept_margin(sys, form):
    """The least eigenvalue of the power that is absorbed, over the peak gain."""
    top = np.pi / sys.dt if sys.dt else 1e6
    G = response(sys, np.geomspace(1e-6, top, 3000))
    H = G.conj().swapaxes(1, 2)
    absorbed = np.eye(sys.ninputs) - H @ G if form == "scattering" else G + H
    return np.linalg.eigvalsh(absorbed).min() / np.abs(G).max()


@pytest.mark.parametrize(
    ("sys", "passive"),
    [
        (1 / (s + 1), True),
        (-1 / (s + 1), False),
        (1 / s, True),
        (-1 / s + 1, False),
        (1 / s**2, False),
        (s / (s**2 + 4), True),
        (1 / (s**2 + 4), False),
        (1 / (s - 1) + 5, False),
        ((s + 1) / (s**2 + s + 1), True),  # the real part falls like 1 / w^4
        ((s + 1.001) / (s**2 + s + 1), False),
        (1 / (s + 1) ** 2 + 0.125, True),  # it touches 0 at sqrt(3)
        (1 / (s + 1) ** 2 + 0.124999, False),
        (1 - 1.001e-6 * 77 * s / (s**2 + 1e-6 * 77 * s + 77**2), False),  # a very narrow dip
        (control.ss([], [], [], [[0, 1], [-1, 0]]), True),
        (control.ss([], [], [], [[1, 3], [0, 1]]), False),
        ((z + 1) / (z - 1), True),
        (z / (z - 1), True),
        (1 / (z - 1), False),
        ((z - 1) / (z + 1), True),
        ((z**2 + 1) / (z**2 - 1), True),
        ((z**2 + 1) / (z**2 - 1) - 0.01, False),
        ((z + 1) / (z - 0.5), True),
        (1 / (z - 0.5), False),
    ],
)
def test_impedances_with_a_known_answer(sys, passive):
    assert mr.is_passive(sys) is passive


@pytest.mark.parametrize(
    ("sys", "passive"),
    [
        ((s - 1) / (s + 1), True),
        (1.000001 * (s - 1) / (s + 1), False),
        (0.1 / (s - 1), False),
        (1 / z**3, True),
        (0.6 / (z - 0.5), False),
    ],
)
def test_scattering_with_a_known_answer(sys, passive):
    assert mr.is_passive(sys, "scattering") is passive


@given(st.integers(0, 999), st.sampled_from([1e-6, 1, 1e8]), st.sampled_from([1e-6, 1e5]))
def test_the_answer_does_not_depend_on_states_or_units(seed, time, gain):
    Z = port_system(6, 1 + seed % 3, seed)
    active = Z - 1e-6 * np.eye(Z.ninputs)
    assert mr.is_passive(transformed(Z, mixing(6, seed), time, gain))
    assert not mr.is_passive(transformed(active, mixing(6, seed), time, gain))
    assert mr.is_passive(control.c2d(Z, 0.3, "tustin"))


@pytest.mark.parametrize("scattering", [False, True])
@pytest.mark.parametrize("keep", [False, True])
def test_the_derivatives_of_the_form(scattering, keep):
    Z = port_system(3, 2, 1, 0.3)
    (start,) = passive_starts(realize(as_scattering(Z) if scattering else Z), 3, scattering)
    options = {"keep_feedthrough": keep, "scattering": scattering, "offset": np.zeros((2, 2))}
    family = PortHamiltonian(start, PoleRange.around(Z.poles(), False), **options)
    theta, rng = family.theta, np.random.default_rng(0)
    np.testing.assert_allclose(family.model(theta).response(0.7), start.response(0.7), atol=1e-8)
    step, slope = 1e-4 * rng.normal(size=len(theta)), rng.normal(size=(5, 5))
    before, here, after = (family.entries(theta + k * step) for k in (-1, 0, 1))
    np.testing.assert_allclose((after - before) / 2, family.entry_jacobian(theta) @ step, atol=1e-9)
    bend = slope[family.rows, family.columns] @ (after - 2 * here + before)
    assert bend == pytest.approx(step @ family.entry_curvature(theta, slope) @ step, rel=1e-4)


@pytest.mark.parametrize(("order", "target"), [(4, 0.0765), (12, 2.2e-4)])
def test_the_chain_with_no_feedthrough(order, target):
    chain = mr.gallery.passive_chain()
    small, report = mr.passive_reduce(chain, order, keep_feedthrough=True, full_output=True)
    assert report.error <= target
    assert not small.D.any()
    assert swept_margin(small, "impedance") > -1e-10
    assert_honest(chain, small, report)


@pytest.mark.parametrize("dt", [0, 0.3])
@pytest.mark.parametrize("form", ["impedance", "scattering"])
@pytest.mark.parametrize(
    "options",
    [{}, {"band": (0.5, 2)}, {"match_dc": True}, {"keep_feedthrough": True}, {"relative": True}],
    ids=str,
)
def test_the_result_is_passive_everywhere(dt, form, options):
    plant = port_system(8, 2, 3)
    plant = as_scattering(plant) if form == "scattering" else plant
    plant = control.c2d(plant, dt, "tustin") if dt else plant
    small, report = mr.passive_reduce(plant, 4, form=form, full_output=True, **options)
    assert swept_margin(small, form) > -1e-10
    assert report.verify()
    if "relative" not in options:
        assert_honest(plant, small, report, options.get("band"))
    if "match_dc" in options:
        np.testing.assert_allclose(small.dcgain(), plant.dcgain(), atol=1e-9)
    if "keep_feedthrough" in options:
        np.testing.assert_array_equal(small.D, plant.D)


@pytest.mark.parametrize("dt", [0, 0.3])
def test_lossless_poles_are_kept(dt):
    plant = port_system(6, 1, 5) + control.ss(1 / s + s / (s**2 + 9))
    plant = control.c2d(plant, dt, "tustin") if dt else plant
    small, report = mr.passive_reduce(plant, 5, full_output=True)
    assert mr.is_passive(small)
    assert report.error <= 1.5 * mr.hinf_reduce(plant, 5, full_output=True)[1].error


@settings(max_examples=3)
@given(st.integers(0, 99), st.sampled_from([1e-5, 1e9]), st.sampled_from([1e-4, 1e6]))
def test_the_error_does_not_depend_on_states_or_units(seed, time, gain):
    Z = port_system(6, 1, seed)
    errors = [
        mr.passive_reduce(G, 2, keep_feedthrough=True, full_output=True)[1].error
        for G in (Z, transformed(Z, mixing(6, seed), time, gain))
    ]
    assert errors[1] == pytest.approx(gain * errors[0], rel=0.02)


def test_a_plant_that_is_not_passive_is_made_so():
    plant = 1 / (s + 1) ** 2 + 0.1
    with pytest.warns(UserWarning, match="delivers energy at 1.32813 to 2.49721"):
        small, report = mr.passive_reduce(plant, 2, full_output=True)
    assert 0.025 <= report.error < 0.0253  # the real part falls to -0.025
    assert swept_margin(small, "impedance") > -1e-10
    with pytest.raises(ValueError, match="not passive"):
        replace(report, reduced=control.ss(plant)).verify()


@pytest.mark.parametrize(
    ("sys", "options", "words"),
    [
        (1 / (s - 1), {}, "not stable"),
        (1 / s**2, {}, "multiple"),
        (1 / (s + 1), {"form": "hybrid"}, "form must be"),
        (1 / (s + 1) - 1, {"keep_feedthrough": True}, "drop keep_feedthrough"),
        (control.ss(-1, [[1, 1]], 1, [[0, 0]]), {}, "every port"),
        (mr.DelayStateSpace(-1, 1, 1, Ad=2, delay=1), {}, "unstable at delay 1"),
    ],
)
def test_refusals(sys, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        mr.passive_reduce(sys, 1, **options)
