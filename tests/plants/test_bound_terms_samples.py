"""The allowances for rounding in the bound and the floor on samples, against known errors."""

import control
import mpmath
import numpy as np
import pytest
from test_sample_guarantees import plant_of

import controlmr as mr
from controlmr.plants.samples import loewner, plant
from controlmr.systems.conversion.convert import realize

EPS = np.finfo(float).eps
OMEGA = np.geomspace(0.01, 100, 401)
s = control.tf("s")
# Its gain peaks at 0.1 rad/s, away from every pole. It has a faint resonance at 10 rad/s.
MODEL = s / (s + 0.02) / (s + 0.5) + 1e-4 / (s**2 + 0.01 * s + 100)


def test_the_bound_covers_the_rounding_of_a_small_phase():
    """A pure dead time has no states to round, and here w T is too small to matter."""
    model = realize(mr.delayed(control.ss([], [], [], 1), input_delay=1e-6))
    omega = np.arange(1.0, 9.0)
    values = plant._response_of(model)[1](omega)
    with mpmath.workdps(50):
        phases = [mpmath.expj(-mpmath.mpf(w) * 1e-6) for w in omega]
        error = np.abs(np.array(phases) - values.ravel()).max()
    assert 0 < error <= plant_of(values, omega).error(model).bound


@pytest.mark.parametrize(
    ("sample", "times", "misfit"),
    [(250, 3, 0), (250, 1e3, 1e-11), (101, 1e3, 0), (400, 1e3, 0), (300, 1e3, 0)],
    ids=["not probed", "largest error", "high gain", "end of the sweep", "resonance"],
)
def test_the_bound_covers_a_sample_with_more_rounding(monkeypatch, sample, times, misfit):
    """The computed response is too high by 1e-9, and at one sample by several times that."""
    model, noise = realize(control.ss(MODEL)), np.full(len(OMEGA), 1e-9)
    noise[sample] *= times
    core, truth = plant._response_of(model)[0], MODEL(1j * OMEGA)
    computed = truth + noise
    values = computed + np.linspace(1e-12, 0, len(OMEGA))
    values[sample] += misfit
    sampled = plant_of(values[:, None, None], OMEGA)
    monkeypatch.setattr(plant, "_PROBED_SAMPLES", 8)
    monkeypatch.setattr(core, "roundings", lambda omega: np.interp(omega, OMEGA, noise))
    monkeypatch.setattr(plant, "_response_of", lambda _: (core, lambda _: computed[:, None, None]))
    assert np.abs(values - truth).max() <= sampled.error(model).bound


def test_the_error_of_a_large_svd_gives_no_floor_at_the_order_of_exact_samples(monkeypatch):
    """The samples are of an all-pass of order 1. Each singular value errs by 4 eps for each row."""
    omega, svd = 4.0 ** np.arange(-10, 10), np.linalg.svd
    values = np.zeros((len(omega), 10, 10), complex)
    values[:, 0, 0] = (1 - 1j * omega) / (1 + 1j * omega)
    measure = plant_of(values, omega).measure

    def inexact(matrix, **options):
        sigma = svd(matrix, **options)
        return sigma + 4 * len(sigma) * EPS * sigma[0]

    monkeypatch.setattr(np.linalg, "svd", inexact)
    assert len(loewner.loewner_floors(values, measure)) == 1
