"""`peak_omega` and `worst_member` say where the error is attained, for every kind of plant."""

import control
import numpy as np
import pytest

import controlmr as mr
from controlmr.pipeline.certifier import spot_checked
from controlmr.report.report import amended
from controlmr.report.spot_check import spot_check

s = control.tf("s")
G = control.ss(1 / (s + 1) + 0.3 / (s**2 + 0.2 * s + 9) + 0.1 / (s + 7))
DELAYED = mr.DelayStateSpace(G.A, G.B, G.C, G.D, Ad=-0.01 * np.eye(4), delay=0.5)
UNCERTAIN = mr.UncertainStateSpace(G.A, G.B, G.C, G.D, M1=0.02 * G.B, N1=G.C)
POLYTOPE = mr.PolytopicStateSpace([G, control.ss(G.A, G.B, 1.2 * G.C, G.D)])
LAGGING = mr.DelayStateSpace(G.A, G.B, 0 * G.C, G.D, Cd=G.C, delay=0.5)


def at(system, omega):
    return system(np.exp(1j * omega * system.dt) if system.dt else 1j * min(omega, 1e12))


@pytest.mark.parametrize("sys", [G, G.sample(0.1), DELAYED, LAGGING, UNCERTAIN, POLYTOPE])
def test_the_error_is_attained_there(sys):
    small, report = mr.hinf_reduce(sys, 1, time_limit=0.05, full_output=True)
    member, is_family = report.worst_member, hasattr(sys, "nominal")
    assert (member is not None) == is_family and not hasattr(member, "nominal")
    gap = at(member if is_family else sys, report.peak_omega) - at(small, report.peak_omega)
    assert abs(gap) == pytest.approx(report.error, rel=1e-6)


def test_for_samples_it_is_one_of_them():
    data = control.frd(G, np.geomspace(0.1, 30, 40))
    small, report = mr.hinf_reduce(data, 1, time_limit=0.05, full_output=True)
    gaps = abs(data.frdata[0, 0] - small(1j * data.omega))
    assert gaps[data.omega == report.peak_omega] == pytest.approx([report.error])


def test_for_a_controller_it_is_a_member_of_the_plant():
    K = (s + 2) / (s + 3)
    small, report = mr.controller_reduce(UNCERTAIN, K, 0, time_limit=0.05, full_output=True)
    full, own = (
        at(report.worst_member, report.peak_omega) * at(k, report.peak_omega) for k in (K, small)
    )
    assert abs(full / (1 + full) - own / (1 + own)) == pytest.approx(report.error, rel=1e-6)


def test_an_h2_error_has_no_peak():
    assert mr.h2_reduce(G, 1, time_limit=0.05, full_output=True)[1].peak_omega is None


def test_the_direct_check_moves_the_peak_with_the_error():
    report = mr.balred(G, 3, full_output=True)[1]
    checked = spot_checked(amended(report, error=0.0, bound=None, peak_omega=500.0))
    gap = at(G, checked.peak_omega) - at(report.reduced, checked.peak_omega)
    assert checked.error == pytest.approx(abs(gap))


@pytest.mark.parametrize(
    "sys, band",
    [(G, (0, 5)), (G, (2, np.inf)), (G.sample(0.1), [(0, 1), (2, 9)]), (DELAYED, (0, 5))],
)
def test_an_h2_bound_in_a_band_is_checked(sys, band):
    report = mr.h2_reduce(sys, 1, band=band, time_limit=0.05, full_output=True)[1]
    assert spot_check(report).fault is None and spot_check(report).error <= report.error
    assert "H2 error of at least" in spot_check(amended(report, bound=0.9 * report.error)).fault


def test_the_internals_are_not_public():
    report = mr.balred(G, 1, full_output=True)[1]
    public = {name for name in dir(report) if not name.startswith("_")}
    documented = {name for name in public if name in type(report).__doc__}
    assert public - documented <= {"verify", "tighten", "initial_state", "plot"}
