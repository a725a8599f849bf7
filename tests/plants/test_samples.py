"""Fits to a sampled frequency response."""

import pickle
from dataclasses import replace

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import delay_response, resonant

import controlmr as mr
from controlmr.systems.frequency_data import ScatteringData

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

s = control.tf("s")
OMEGA = np.geomspace(0.05, 30, 120)
LAGS = control.ss(1 / (s + 1) ** 5)
MODES = resonant([1, 2.5, 6], 0.04, 1, 1, 0)


def sampled(sys, omega=OMEGA, noise=0.0):
    clean = delay_response(sys, omega)
    draws = np.random.default_rng(0).normal(size=(*clean.shape, 2)) @ [1, 1j] / np.sqrt(2)
    noisy = clean + noise * np.abs(clean).max() * draws
    return control.frd(np.moveaxis(noisy, 0, 2), omega, dt=sys.dt)


def errors(model, data):
    return delay_response(model, data.omega) - np.moveaxis(data.frdata, 2, 0)


def worst(stack):
    return np.linalg.norm(stack, 2, (1, 2)).max()


def notes(report):
    return " ".join(report.notes)


@pytest.mark.parametrize("reduce", [mr.hinf_reduce, mr.h2_reduce])
def test_few_exact_samples_give_the_plant_back(reduce):
    plant = resonant([1, 2.5, 6], 0.02, 2, 2, 1)
    small, report = reduce(sampled(plant, OMEGA[::5]), 6, full_output=True)
    assert mr.norm(plant - small, "inf") < 1e-8 * mr.norm(plant, "inf")
    assert "has a peak" not in notes(report) and "noise" not in notes(report)


def test_the_report_speaks_of_the_samples():
    data = sampled(LAGS)
    (_, small), (_, report) = mr.hinf_reduce(data, [1, 2], full_output=True)
    best = mr.hinf_reduce(LAGS, 2, full_output=True)[1].error
    assert report.error == pytest.approx(worst(errors(small, data)), rel=1e-9)
    assert 0.8 * best < report.lower_bound <= report.error <= report.bound <= 1.005 * best
    assert report.covers.startswith("the 120 samples from 0.05 to 30 rad/s")
    assert report.original is data and "fit of order 2 to 120 samples" in repr(report)
    assert report.verify()
    for fault in ({"bound": 0.99 * report.error}, {"lower_bound": 0.999 * report.error}):
        with pytest.raises(ValueError):
            replace(report, **fault).verify()
    with pytest.raises(ValueError, match="bound|error"):
        replace(report, original=1.1 * data).verify()
    with pytest.raises(ValueError, match="only samples"):
        report.tighten()
    with pytest.raises(ValueError, match="no state"):
        report.initial_state([1.0])
    assert (
        pickle.loads(pickle.dumps(report._internals.certifier)).recheck(report)[1]
        == report.lower_bound
    )


@settings(max_examples=4)
@given(st.integers(0, 999), st.sampled_from([0, 0.1]))
def test_the_floor_holds_for_the_plant_behind_any_noise(seed, dt):
    plant = resonant([1, 4], 0.1, 2, 1 + seed % 2, seed)
    plant = plant.sample(dt) if dt else plant
    data, weight = sampled(plant, OMEGA[::3], 0.02), control.frd(1 + OMEGA, OMEGA)
    options = {"output_weight": weight, "time_limit": 1e-3, "full_output": True}
    report = mr.hinf_reduce(data, 4, **options)[1]
    assert 0 < report.lower_bound < worst((1 + data.omega)[:, None, None] * errors(plant, data))


@pytest.mark.parametrize("rate, gain", [(1 / 60, 1e3), (6e11, 1e-9)])
def test_the_error_ignores_units_and_the_order_of_the_samples(rate, gain):
    data = sampled(MODES, noise=0.01)
    other = control.frd(gain * data.frdata[..., ::-1], rate * data.omega[::-1])
    clean, scaled = (mr.hinf_reduce(each, 4, full_output=True)[1] for each in (data, other))
    assert scaled.error == pytest.approx(gain * clean.error, rel=5e-3)


def test_least_squares_under_noise_ends_near_the_fit_to_the_plant():
    data = sampled(MODES, np.geomspace(0.01, 100, 1000), 0.02)
    small, report = mr.h2_reduce(data, 4, full_output=True)
    squares = np.abs(errors(small, data)[:, 0, 0]) ** 2
    integral = np.diff(data.omega) @ (squares[1:] + squares[:-1]) / 2
    assert report.error == pytest.approx(np.sqrt(integral / np.pi)) and report.verify()
    assert not small.D.any()
    assert mr.norm(MODES - small, 2) < 1.05 * mr.h2_reduce(MODES, 4, full_output=True)[1].error


def test_least_squares_fits_a_feedthrough_that_the_samples_show():
    assert mr.h2_reduce(sampled(LAGS + 0.05), 5).D.item() == pytest.approx(0.05)


@pytest.mark.parametrize("reduce", [mr.hinf_reduce, mr.h2_reduce])
def test_spare_states_make_no_peaks_between_or_beyond_the_samples(reduce):
    data = sampled(MODES, np.linspace(0.5, 8, 241), 0.02)
    seen = control.frd(data.frdata[..., ::2], data.omega[::2])
    small, report = reduce(seen, 12, full_output=True)
    assert worst(errors(small, data)[1::2]) < 2 * worst(errors(MODES, data))
    assert mr.norm(small, "inf") < 1.8 * mr.norm(MODES, "inf")
    assert "reached the noise" in notes(report) and "has a peak" not in notes(report)
    assert "noise" not in notes(reduce(seen, 2, full_output=True)[1])


def test_an_integrator_is_followed_and_its_gain_is_noted():
    data = sampled(control.ss(1 / s / (s + 1)))
    report = mr.hinf_reduce(data, 2, relative=True, full_output=True)[1]
    assert report.error < 1e-4 and "outside the samples" in notes(report)
    assert report.reduced.poles().real.max() < -1e-10


def test_a_peak_between_the_samples_is_noted():
    data, omega = sampled(LAGS, noise=0.01), np.sqrt(OMEGA[60] * OMEGA[61])
    output = mr.hinf_reduce(data, 4, full_output=True)
    spike = control.ss(2e-5 * omega * s / (s**2 + 2e-6 * omega * s + omega**2))
    plant, fit = output.reduction.plant, output.reduction.reducer.propose(4)
    model = fit.model + plant.model_of(spike)
    assert "between two samples" in " ".join(map(str, plant.facts(replace(fit, model=model))))
    assert "between" not in notes(output[1])


def test_samples_that_no_stable_model_has_are_noted():
    small, report = mr.hinf_reduce(sampled(control.ss(1 / (s - 1))), 1, full_output=True)
    assert small.poles().real.max() < 0 and "unstable poles" in notes(report)
    magnitudes = control.frd(1 / np.hypot(OMEGA, 1), OMEGA)
    assert "without a phase" in notes(mr.hinf_reduce(magnitudes, 1, full_output=True)[1])


def test_bands_weights_and_relative_error():
    data, band = sampled(resonant([1, 3], 0.1, 2, 2, 0), OMEGA[::2]), [(0.1, 0.5), (2, 10)]
    omega, G = data.omega, np.moveaxis(data.frdata, 2, 0)
    counts = ((omega > 0.1) & (omega < 0.5)) | ((omega > 2) & (omega < 10))
    reports = [
        mr.hinf_reduce(data, 2, band=band, input_weight=W, relative=True, full_output=True)[1]
        for W in (1 / s, control.frd(1 / s, OMEGA))
    ]
    for report in reports:
        relative = np.linalg.solve(G, errors(report.reduced, data)) / omega[:, None, None]
        assert report.error == pytest.approx(worst(relative[counts]))
        assert f"the {counts.sum()} samples" in report.covers and report.verify()
    assert reports[0].error == pytest.approx(reports[1].error, rel=0.02)


def test_discrete_samples_from_zero_to_the_nyquist_frequency():
    plant = LAGS.sample(0.5)
    data = sampled(plant, np.linspace(0, 2 * np.pi, 80))
    small = mr.hinf_reduce(data, 3, match_dc=True, keep_feedthrough=True, fastest=0.7)
    assert small.dt == 0.5 and not small.D.any() and small.dcgain() == pytest.approx(1, abs=1e-10)
    assert np.abs(np.log(small.poles())).max() <= 0.35 and worst(errors(small, data)) < 0.05


def test_tol_finds_the_lowest_order_and_stops_at_the_noise():
    data = sampled(MODES, noise=0.002)
    size = np.abs(data.frdata).max()
    assert mr.hinf_reduce(data, tol=0.01 * size).nstates == 6
    with pytest.raises(ValueError, match="below the noise"):
        mr.hinf_reduce(data, tol=1e-5 * size)


@pytest.mark.parametrize("reduce, noise, lag", [(mr.hinf_reduce, 0, 40), (mr.h2_reduce, 0.01, 2)])
def test_dead_time(reduce, noise, lag):
    data = sampled(mr.delayed(2 / (3 * s + 1), input_delay=lag), OMEGA / 10, noise)
    small, report = reduce(data, 1, dead_time=True, full_output=True)
    found = [small.dcgain(), small.A0.item(), *small.delays]
    assert found == pytest.approx([2, -1 / 3, lag], rel=3 * noise + 1e-4)
    assert report.lower_bound is None and "dead time" in report.structure and report.verify()


def test_a_dead_time_model_matches_a_dc_gain_outside_the_band():
    data = sampled(2 * LAGS, np.linspace(0, 3, 40))
    small = mr.hinf_reduce(data, 1, dead_time=True, match_dc=True, band=(0.2, 2))
    assert small.dcgain() == pytest.approx(2, rel=1e-10)


def test_s_parameters_are_not_taken_for_an_impedance():
    notch = control.ss(1.05 * (s**2 - 0.1 * s + 1) / (s**2 + 0.3 * s + 1))
    data = ScatteringData(sampled(notch, np.linspace(0.5, 1.5, 41)), z0=50)
    excess = np.abs(data.frdata).max() - 1
    with pytest.warns(UserWarning, match=f"exceeds 1 by up to {excess:.3g}"):
        small, report = mr.passive_reduce(data, 2, full_output=True)
    assert mr.is_passive(small, "scattering") and notes(report).count("not passive") == 1
    assert excess <= report.error < worst(errors(notch / 1.05, data))
    with pytest.raises(ValueError, match="S-parameters"):
        mr.passive_reduce(data, 2, form="impedance")


def test_structures_hold_at_all_frequencies_although_the_samples_lack_them():
    data = sampled(control.ss(1 / (s + 1) ** 3), OMEGA[::3])
    with pytest.warns(UserWarning, match="real part falls to -0.247"):
        small, report = mr.passive_reduce(data, 2, full_output=True)
    assert mr.is_passive(small) and "not passive" in notes(report)
    with pytest.warns(UserWarning, match="not negative imaginary"):
        assert mr.is_ifni(mr.ifni_reduce(data, 2, norm=2))
    small = mr.positive_reduce(data, 3)
    assert mr.is_positive(small) and worst(errors(small, data)) < 1e-3


DATA = sampled(LAGS)


@pytest.mark.parametrize(
    "reduce, sys, order, options, words",
    [
        (mr.balred, DATA, 2, {}, "Gramians.*hinf_reduce"),
        (mr.modal_reduce, DATA, 2, {}, "modes.*hinf_reduce"),
        (mr.coprime_balred, DATA, 2, {}, "coprime factors.*hinf_reduce"),
        (mr.hinf_reduce, DATA, 2, {"method": "lmi"}, "only samples"),
        (mr.hinf_reduce, DATA, 2, {"alpha": -1}, "samples have no poles"),
        (mr.hinf_reduce, DATA, 2, {"match_dc": True}, "add a sample at 0"),
        (mr.hinf_reduce, DATA, 2, {"band": (40, 50)}, "0.05 to 30 rad/s"),
        (mr.hinf_reduce, DATA, 9, {"band": (1, 1.2)}, "in the band can determine no more"),
        (mr.hinf_reduce, DATA, 2, {"output_weight": OMEGA}, "control.frd"),
        (mr.hinf_reduce, DATA, 2, {"output_weight": sampled(LAGS, OMEGA[::2])}, "no sample at"),
        (mr.hinf_reduce, DATA, 2, {"input_weight": LAGS.sample(1)}, "time base"),
        (mr.hinf_reduce, LAGS, 2, {"output_weight": DATA}, "between the samples"),
        (mr.passive_reduce, sampled(-LAGS, OMEGA - 0.05), 2, {"match_dc": True}, "not passive"),
        (mr.h2_reduce, control.frd([1, np.nan], [1, 2]), 1, {}, "NaN"),
        (mr.h2_reduce, control.frd([1, 1j], [1, 4], dt=1), 1, {}, "Nyquist"),
        (mr.h2_reduce, control.frd([1], [1]), 0, {}, "at least two"),
    ],
)
def test_refusals(reduce, sys, order, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        reduce(sys, order, **options)


@pytest.mark.parametrize(
    "reduce, name, reached",
    [
        (mr.hinf_reduce, "ring_slot_measured.s1p", 0.03755),
        (mr.passive_reduce, "ring_slot_measured.s1p", 0.04122),
    ],
)
def test_touchstone_files(data, reduce, name, reached):
    samples = mr.load(data / "measured" / name)
    small = reduce(samples, 4)
    assert worst(errors(small, samples)) < 1.02 * reached and mr.norm(small, "inf") < 1.6


def test_thousands_of_samples_are_all_measured():
    plant, omega = resonant([1, 3, 9], 0.01, 1, 1, 0), np.geomspace(0.1, 30, 4000)
    small, report = mr.hinf_reduce(control.frd(plant, omega), 4, full_output=True)
    assert report.error == pytest.approx(abs(plant(1j * omega) - small(1j * omega)).max())
    assert report.error < 1.02 * mr.hinf_reduce(plant, 4, full_output=True)[1].error


def test_a_large_fit_is_made_passive_by_enforcement():
    """A six-port whose gain peaks just above 1."""
    plant, omega = resonant(np.arange(1.0, 25), 0.03, 6, 6, 0), np.linspace(0.2, 30, 300)
    plant = plant * (1.01 / control.linfnorm(plant)[0])
    with pytest.warns(UserWarning, match="the data is not passive"):
        small = mr.passive_reduce(control.frd(plant, omega), 48, form="scattering")
    assert control.linfnorm(small, tol=1e-10)[0] <= 1
    assert np.linalg.norm(plant(1j * omega) - small(1j * omega), 2, axis=(0, 1)).max() < 0.015
