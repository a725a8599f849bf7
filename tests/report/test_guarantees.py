"""Each allowance of the direct check, of a plain plant's bound and of its floor is needed."""

from dataclasses import replace

import control
import mpmath
import numpy as np
import pytest

import controlmr as mr
from controlmr.fitting.measure import Measure
from controlmr.numerics.realization import Realization
from controlmr.plants import decomposition
from controlmr.plants.decomposition import BalancedDecomposition
from controlmr.report import direct
from controlmr.report.direct import Ball, solved
from controlmr.report.report import amended
from controlmr.report.spot_check import spot_check

POINT = np.array([0.3j])
s = control.tf("s")


def exactly(sys):
    with mpmath.workdps(50):
        A, B, C, D = (mpmath.matrix(M.tolist()) for M in (sys.A, sys.B, sys.C, sys.D))
        return (C * mpmath.lu_solve(POINT[0] * mpmath.eye(len(sys.A)) - A, B) + D)[0]


def encloses(ball, truth):
    return abs(truth - ball.centre.item()) <= ball.radius.item()


def test_a_direct_solve_allows_for_the_rounding_of_the_matrices():
    A = -np.array([[1e9 + 1, -1e9], [-1e9, 1e9 + 1]])
    stiff, nearby = (control.ss(M, [[1], [0]], [[1, 0]], 0) for M in (A, A - 1e-6 * np.eye(2)))
    assert encloses(solved(stiff, POINT), exactly(nearby))
    offset = control.ss(-1, 1, 1e-9, 1 / 3)
    assert encloses(solved(offset, POINT), exactly(offset))


def test_a_direct_solve_allows_for_its_residual(monkeypatch):
    lag, factored = control.ss(-1, 1, 1, 0), direct._factored

    def inexact(system):
        _, x, y = factored(system)
        return system, 1.001 * x, 0.9 * y

    monkeypatch.setattr(direct, "_factored", inexact)
    assert encloses(solved(lag, POINT), exactly(lag))


def test_a_transfer_function_allows_for_cancellation_in_both_polynomials():
    point, crowded = np.array([1 + 0.03j]), np.poly(np.ones(8))
    with mpmath.workdps(50):
        truth = (mpmath.mpc(point[0]) - 1) ** 8
        assert encloses(solved(control.tf(crowded, [1]), point), truth)
        point = np.array([1 + 0.1j])
        truth = (mpmath.mpc(point[0]) - 1) ** -8
        assert encloses(solved(control.tf([1], crowded), point), truth)


def test_the_arithmetic_of_enclosures_holds_their_ends():
    a, b = (Ball(np.full((1, 1, 1), c), np.full((1, 1, 1), r)) for c, r in ((2.0, 0.5), (4.0, 1.0)))
    assert encloses(a - b, 2.5 - 3) and encloses(a @ b, 2.5 * 5) and encloses(a.inverse(), 1 / 1.5)
    assert encloses(Ball.exact(np.full((1, 1, 1), 1 / 3)), mpmath.fdiv(1, 3, dps=50))


def test_the_rounding_of_a_direct_solve_raises_no_alarm():
    T = np.array([[1, 1], [1, 1 + 1e-4]])
    twin = control.ss(np.diag([-1.0, -3]), [[1], [1]], [[1, 1]], 0)
    report = mr.balred(twin, 2, full_output=True)[1]
    skewed = control.similarity_transform(twin, T)
    assert spot_check(amended(report, original=skewed, error=0.0, bound=0.0)).fault is None


def test_the_direct_check_finds_a_false_bound_at_each_kind_of_frequency():
    """The report names a harmless peak, so only the check's own choice can find the fault."""
    base = mr.balred(1 / (s + 1) + 1 / (s**2 + 0.01 * s + 25), 3, full_output=True)[1]
    banded = mr.balred(1 / (s + 1), 1, band=(0, 50), full_output=True)[1]
    for report, extra in (
        (base, 1e-3 / (s + 1e-3)),
        (base, 0.05 / (s**2 + 0.01 * s + 25)),
        (banded, (s / (s + 10)) ** 2),
    ):
        wrong = amended(report, original=report.original + extra, bound=0.5, peak_omega=1.0)
        assert "above bound" in spot_check(wrong).fault


def test_the_direct_check_finds_a_false_h2_bound_on_the_whole_axis():
    for dt in (0, 0.1):
        lag = control.ss(-1, 1, 1, 0).sample(dt) if dt else control.ss(-1, 1, 1, 0)
        report = mr.h2_reduce(lag, 0, keep_feedthrough=True, full_output=True)[1]
        assert 0 < spot_check(report).error <= control.norm(lag, 2)
        assert spot_check(replace(report, bound=0.1 * report.bound)).fault


def many_lags(extra):
    """One lag, `extra`, and enough idle states for a surrogate to be used."""
    own = control.ss(1 / (s + 1) + extra)
    idle = Realization(-2 * np.eye(70), np.zeros((70, 1)), np.zeros((1, 70)), np.zeros((1, 1)))
    return Realization(own.A, own.B, own.C, own.D) + idle


def peak(difference):
    return abs(difference.response(np.append(0, np.geomspace(1e-2, 1e5, 300)))).max()


@pytest.mark.parametrize("weight", [1.0, 100.0])
def test_a_bound_counts_the_states_that_a_surrogate_leaves_out(weight, monkeypatch):
    monkeypatch.setattr(decomposition, "_SURROGATE_SHARE", 1e4)
    plant = many_lags(s / (s + 100) / (s + 300))  # which peaks far from every probe
    measure = Measure(left=Realization.static(np.array([[weight]])))
    prepared = BalancedDecomposition(plant, measure=measure)
    model = prepared.balanced.truncate(1)
    monkeypatch.setattr(prepared, "surrogate", lambda order: model)
    assert prepared.error(model).bound >= weight * peak(plant - model)


def test_a_bound_counts_what_a_surrogate_is_seen_to_miss(monkeypatch):
    plant = many_lags(0 * s)
    prepared = BalancedDecomposition(plant)
    spoiled = many_lags(1e-3 / (s + 1) + 5e-4 * s / (s + 0.1)).take(slice(-70))
    monkeypatch.setattr(prepared, "surrogate", lambda order: spoiled)
    assert prepared.error(spoiled).bound >= peak(plant - spoiled)


def test_a_bound_counts_the_rounding_of_the_plant(monkeypatch):
    prepared = BalancedDecomposition(many_lags(0 * s))
    monkeypatch.setattr(prepared.response, "rounding", lambda omega: 0.25)
    assert prepared.error(prepared.balanced.model).bound >= 0.25


def test_the_floor_is_that_of_the_stable_part_and_is_reached():
    """The optimal Hankel-norm model of one state less has exactly the error of the floor."""
    plant = 1 / (s - 1) + 1 / (s + 1) + 1 / (s + 5)
    report = mr.balred(plant, 2, method="hankel", full_output=True)[1]
    least = control.hsvd(control.ss(1 / (s + 1) + 1 / (s + 5)))[-1]
    assert least * (1 - 1e-4) < report.lower_bound <= least


def test_the_hankel_floor_is_withheld_where_it_does_not_hold():
    prepared = [
        BalancedDecomposition(many_lags(0 * s), measure=m)
        for m in (Measure(p=2), Measure(((5, 6),)))
    ]
    assert [each.floor(0) for each in prepared] == [None, None]


def test_the_floor_allows_for_the_rounding_of_the_split(monkeypatch):
    prepared = BalancedDecomposition(many_lags(1 / (s - 1)))
    monkeypatch.setattr(prepared.split, "rounding", lambda *_: (0.1, 0.0))
    assert prepared.floor(0) == pytest.approx(0.4, rel=1e-4)
