"""The plain method that a fit to samples never loses to, and the notes on a fit that fails."""

import control
import numpy as np
import pytest
from reference import resonant
from scipy.optimize import brentq, minimize

import controlmr as mr
from controlmr.fitting.held_poles import HeldPoles, Limit
from controlmr.fitting.measure import PEAK
from controlmr.numerics.realization import Realization
from controlmr.pipeline import search

s = control.tf("s")
OMEGA = np.geomspace(0.05, 30, 60)
SWEEP = np.append(0.0, np.geomspace(1e-3, 1e4, 3000))


def worst(model, data):
    return np.linalg.norm(model(1j * data.omega, squeeze=False) - data.frdata, 2, (0, 1)).max()


def notes(report):
    return " ".join(report.notes)


def line(delay, omega, loss=0.05):
    """The S-parameters of a lossy transmission line whose impedance is 1.5 times the ports'."""
    turn, rho = np.exp(-1j * omega * delay - loss * np.sqrt(1j * omega)), 0.2
    reflected, through = np.array([rho * (1 - turn**2), (1 - rho**2) * turn]) / (
        1 - (rho * turn) ** 2
    )
    return control.frd(np.array([[reflected, through], [through, reflected]]), omega)


@pytest.mark.parametrize("gain", [1.0, None])
def test_enforcement_reaches_the_optimum_of_a_general_solver(gain):
    A, B = np.array([[-0.1, 1, 0], [-1, -0.1, 0], [0, 0, -3]]), np.array([[0.0], [1], [1]])
    model = Realization(A, B, np.array([[0.1, 0.17, -0.5]]), np.array([[0.25 * bool(gain)]]))
    values = model.response(OMEGA) + 0.002 * np.cos(9 * OMEGA)[:, None, None]
    limit = Limit(gain, Realization.static(np.zeros((1, 1))))
    found = HeldPoles(model).fitted((OMEGA, np.ones(60), values), PEAK, limit, True, np.inf)

    def basis(omega):
        states = np.linalg.solve(1j * omega[:, None, None] * np.eye(3) - A, B[None])[:, :, 0]
        return np.column_stack([states, np.ones(len(omega))])

    fitted, watched = basis(OMEGA), basis(np.append(SWEEP[::40], np.linspace(0.7, 1.3, 200)))

    def cost(x):
        return (abs(fitted @ x - values.ravel()) ** 2).sum()

    def slack(x, F=watched):
        return 1 - abs(F @ x) if gain else (F @ x).real

    assert slack(np.append(model.C, model.D)).min() < -0.05
    best = minimize(cost, np.full(4, 0.01), constraints={"type": "ineq", "fun": slack}, tol=1e-12)
    x = np.append(found.C, found.D)
    assert slack(x, basis(SWEEP)).min() > -1e-9 and cost(x) == pytest.approx(best.fun, rel=0.02)


def test_enforcement_keeps_the_dc_gain_and_the_feedthrough():
    """With the poles and both ends held, only the zero can move, until the peak is 1."""

    def with_slope(slope):
        return (slope * s + 0.5) / (s**2 + 0.6 * s + 1)

    plant = with_slope(0.37)
    nearest = with_slope(brentq(lambda b: abs(with_slope(b)(1j * SWEEP)).max() - 1, 0, 0.37))
    data = control.frd(plant, np.append(0.0, OMEGA))
    options = {"match_dc": True, "keep_feedthrough": True, "time_limit": 1e-3}
    with pytest.warns(UserWarning, match="not passive"):
        small = mr.passive_reduce(data, 2, form="scattering", **options)
    assert abs(small(1j * SWEEP)).max() <= 1
    assert worst(small, data) == pytest.approx(worst(nearest, data), rel=0.03)
    assert small.dcgain() == pytest.approx(plant.dcgain(), rel=1e-10) and not small.D.any()


@pytest.mark.parametrize("reduce", [mr.hinf_reduce, mr.passive_reduce])
def test_without_time_for_a_search_the_textbook_model_is_returned(reduce, monkeypatch):
    monkeypatch.delattr(search, "multistart")
    data = line(3, np.linspace(0.02, 1, 50))
    options = {"form": "scattering"} if reduce is mr.passive_reduce else {}
    small, report = reduce(data, 12, time_limit=1e-3, full_output=True, **options)
    assert small.nstates == 12 and worst(small, data) < 0.01 and not report.converged
    assert np.linalg.norm(small(1j * SWEEP), 2, (0, 1)).max() <= (1 if options else 1.6)


def test_an_exact_fit_needs_no_search(monkeypatch):
    monkeypatch.delattr(search, "multistart")
    data = control.frd((s**2 + 0.1 * s + 1) / (s + 1) / (s + 0.5), OMEGA)
    small, report = mr.hinf_reduce(data, 2, full_output=True)
    assert worst(small, data) < 1e-10 and report.converged


def test_a_search_that_goes_astray_loses_to_a_constant(monkeypatch):
    usual = search.multistart

    def astray(form, order, guides):
        if not order:
            return usual(form, order, guides)
        model = Realization(-np.eye(1), np.eye(1), 30 * np.eye(1), np.eye(1))
        return search.SearchResult(model, form.certify(model))

    monkeypatch.setattr(search, "_search_if_needed", astray)
    small, report = mr.hinf_reduce(control.frd(1 / (s + 1), OMEGA), 1, full_output=True)
    assert small.nstates == 1 and report.error == pytest.approx(0.5, rel=1e-3) and report.verify()


def test_a_failed_fit_says_so_and_names_the_order():
    """Each half turn of the phase takes a state, in each direction: 2 * 60 / pi in all."""
    data = line(60, np.linspace(0.005, 1, 200))
    report = mr.hinf_reduce(data, 2, time_limit=1e-3, full_output=True)[1]
    needed = int(notes(report).split("would take about ")[1].split()[0])
    assert "the fit failed" in notes(report) and 38 <= needed <= 50
    with pytest.raises(ValueError, match="narrower band"):
        mr.hinf_reduce(data, 300, time_limit=1e-3)


def test_each_sample_can_count_the_same():
    omega, plant = np.geomspace(1e-3, 1e2, 50), (s + 0.01) / (s + 0.1) * (s + 10) / (s + 30)
    data = control.frd(plant, omega)
    small, report = mr.h2_reduce(data, 1, relative=True, per_sample=True, full_output=True)
    usual, other = mr.h2_reduce(data, 1, relative=True, full_output=True)
    rms = [
        np.sqrt(np.mean(abs(G(1j * omega) / plant(1j * omega) - 1) ** 2)) for G in (small, usual)
    ]
    assert report.error == pytest.approx(rms[0]) and rms[0] < 0.2 * rms[1] and report.verify()
    assert "root mean square" in report.covers and "per_sample" not in notes(report)
    assert "per_sample=True" in notes(other)


def test_a_network_of_scikit_rf_is_taken_as_s_parameters():
    skrf = pytest.importorskip("skrf")
    plant = resonant([2.0], 0.1, 2, 2, 0)
    data = control.frd(plant * (0.9 / control.linfnorm(plant)[0]), OMEGA)
    frequency = skrf.Frequency.from_f(OMEGA / 2 / np.pi, unit="Hz")
    network = skrf.Network(frequency=frequency, s=np.moveaxis(data.frdata, 2, 0), z0=[50, 75])
    small, report = mr.passive_reduce(network, 2, full_output=True)
    assert worst(small, data) < 1e-8 and "scattering" in report.structure and report.verify()
    assert list(report.original.z0) == [50, 75]


def test_the_package_is_fitted_well_without_a_search(data, monkeypatch):
    monkeypatch.setattr("controlmr.methods.passive.form._POWERS", ())
    samples = mr.load(data / "measured" / "PowerSI_example.S8P")
    small = mr.passive_reduce(samples, 64)
    assert worst(small, samples) < 0.005 and control.linfnorm(small, 1e-9)[0] <= 1 + 1e-9


def test_a_stable_beam_is_not_called_unstable(data):
    from scipy.io import loadmat

    found = loadmat(data / "measured" / "impact_test.mat")
    beam = control.frd(found["Hf_chan_2"].ravel(), 2 * np.pi * found["Freq_domain"].ravel())
    assert "unstable" not in notes(mr.h2_reduce(beam, 8, full_output=True)[1])


def test_a_logarithmic_sweep_is_followed_at_every_sample(data):
    sweep = mr.load(data / "measured" / "settings_above.csv")
    small = mr.h2_reduce(sweep, 6, relative=True, per_sample=True)
    assert abs(small(1j * sweep.omega) / sweep.frdata[0, 0] - 1).max() < 0.05
