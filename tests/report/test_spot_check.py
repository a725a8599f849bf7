"""Whatever a route believes, its figures must survive direct solves on the user's matrices."""

from dataclasses import replace

import control
import numpy as np
import pytest
from reference import mixing, resonant, swept_error, transformed
from scipy import sparse

import controlmr as mr
from controlmr.numerics.warning import DisagreementWarning
from controlmr.plants.plant import CorePlant
from controlmr.report import direct
from controlmr.report.spot_check import spot_check

PLANT = resonant([1, 3, 9], 0.02, 2, 2, 0)
LAGS = mr.gallery.heat_chain(5)
CALLS = {
    "plain": lambda **k: mr.balred(PLANT, 2, **k),
    "discrete": lambda **k: mr.balred(control.c2d(PLANT, 0.1), 2, **k),
    "transfer function": lambda **k: mr.balred(control.tf(1, [1, 1]) ** 4, 2, **k),
    "weighted": lambda **k: mr.balred(PLANT, 2, output_weight=control.tf(2, [1, 2]), **k),
    "band": lambda **k: mr.modal_reduce(PLANT, band=(2, 4), **k),
    "integrator": lambda **k: mr.balred(LAGS * control.ss(0, 1, 1, 0), 2, **k),
    "H2": lambda **k: mr.h2_reduce(LAGS, 1, **k),
    "dead time": lambda **k: mr.balred(mr.delayed(LAGS, 2.0), 1, **k),
    "delay": lambda **k: mr.balred(mr.gallery.xu_example().nominal, 1, **k),
    "polytope": lambda **k: mr.hinf_reduce(mr.PolytopicStateSpace([LAGS, 1.2 * LAGS]), 0, **k),
    "coprime": lambda **k: mr.coprime_balred(PLANT, 2, side="left", **k),
    "loop": lambda **k: mr.controller_reduce(control.tf(1, [1, 1]), LAGS, 1, "balanced", **k),
    "generalised loop": lambda **k: mr.controller_reduce(
        *mr.gallery.four_disk_hinf(), 4, "balanced", nmeas=1, ncon=1, **k
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_route_that_understates_its_error_gets_no_bound(name, monkeypatch):
    true = CALLS[name](full_output=True)[1]
    report_on = CorePlant.report

    def understated(self, proposal, certifier):
        gain = replace(proposal.gain, value=true.error / 100, bound=true.error / 99)
        return replace(report_on(self, replace(proposal, gain=gain), certifier), lower_bound=1e-99)

    monkeypatch.setattr(CorePlant, "report", understated)
    monkeypatch.setattr("controlmr.analysis.gain.Gain.consistent_floor", lambda self, floor: None)
    with pytest.warns(DisagreementWarning, match="direct solve"):
        report = CALLS[name](full_output=True)[1]
    assert report.bound is None and report.lower_bound is None and "direct solves" in report.covers
    assert (0.02 if name == "H2" else 0.999) * true.error < report.error <= true.bound * (1 + 1e-9)


def test_verify_does_not_rest_on_the_route(monkeypatch):
    report = mr.balred(PLANT, 2, full_output=True)[1]
    false = replace(report, error=report.error / 2, bound=report.bound / 2, lower_bound=None)
    gain = mr.norm(0.5 * (PLANT - report.reduced), "inf", full_output=True)[1]
    monkeypatch.setattr(CorePlant, "recheck", lambda self, report: gain)
    with pytest.raises(ValueError, match="above bound"):
        false.verify()


def test_an_error_that_is_not_attained_is_found():
    report = mr.balred(PLANT, 2, full_output=True)[1]
    assert spot_check(report).error == pytest.approx(swept_error(PLANT, report.reduced), rel=1e-4)
    assert spot_check(report).fault is None
    doubled = replace(report, error=2 * report.error, bound=2 * report.bound)
    assert "at its peak" in spot_check(doubled).fault


@pytest.mark.parametrize("drift", [0.0, 0.1])
def test_many_points_from_one_factorisation(drift, monkeypatch):
    n = 300
    K = sparse.diags_array([-1.0 - drift, 2.5, -1.0], offsets=[-1, 0, 1], shape=(n, n)).toarray()
    M, B, C = np.eye(n), np.eye(n)[:, [0, 5]], np.eye(n)[[3]]
    structure = mr.second_order(M, K, B, C, damping=0.05 * K, sparse=True)
    points = 1j * np.array([0.0, 0.3, 0.55])
    expected = [C @ np.linalg.solve(s * s * M + (1 + 0.05 * s) * K, B) for s in points]
    monkeypatch.setattr(direct, "_NARROW_BAND", 0)
    for many in (10**9, 1):
        monkeypatch.setattr(direct, "_MANY_STATES", many)
        found = direct.solved(structure, points)
        assert (np.abs(found.centre - expected) <= found.radius + 1e-15).all()
        assert found.radius.max() < 1e-7


def test_rigid_body_modes_that_rounding_has_split_raise_no_alarm():
    rigid = control.ss([[0.0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
    plant = control.append(rigid, rigid) + resonant([2], 0.1, 2, 2, 0)
    report = mr.balred(transformed(plant, mixing(6, 1)), 4, full_output=True)[1]
    assert report.error <= report.bound < 1.01 * report.error and report.verify()
