"""The stress test passes honest reports, and notices each fault that is planted in one."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import controlmr as mr


@pytest.fixture
def stress(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "examples" / "benchmarks")
    monkeypatch.setattr(mr.Report, "verify", lambda self: True)  # the judge must see it alone
    return import_module("stress")


def result(stress, *job):
    """The first case of a job that is continuous and has states but no options."""
    seeds = (seed for seed in range(10**5) if stress.JOBS[seed % len(stress.JOBS)] == job)
    for case in map(stress.Case, seeds):
        simple = (
            case.hazard == "ordinary" and not case.sys.dt and not getattr(case.sys, "delay_rate", 0)
        )
        if simple and case.orders in (1, 2) and case.options.keys() <= {"seed"}:
            return case, *case.reduce()
    raise AssertionError("no such case is drawn")


def test_planted_figures_are_noticed(stress):
    case, small, report = result(stress, "balred", "truncate", "plain")
    stress.check(case, small, report)
    for fault, words in [
        ({"bound": 0.99 * report.error}, "below the true error"),
        ({"error": 0.9 * report.error}, "misses the true error"),
        ({"error": 1.2 * report.error, "bound": None}, "not attained"),
        ({"lower_bound": 1.1 * report.error}, "beats the floor"),
    ]:
        with pytest.raises(stress.Failure, match=words):
            stress.check(case, small, replace(report, **fault))


def test_a_planted_claim_about_other_delays_is_noticed(stress):
    case, small, report = result(stress, "hinf_reduce", "auto", "delay")
    stress.check(case, small, report)
    with pytest.raises(stress.Failure, match="at the delays"):
        stress.check(case, small, replace(report, covers="every delay"))


def test_a_planted_bound_for_the_nominal_member_alone_is_noticed(stress):
    case, small, report = result(stress, "hinf_reduce", "auto", "uncertain")
    nominal = mr.norm(case.sys.nominal - small, "inf")
    with pytest.raises(stress.Failure, match="below the true error"):
        stress.check(case, small, replace(report, error=nominal, bound=1.001 * nominal))


def physical(stress, job, wanted):
    """The first physical case of a job that is as `wanted`."""
    cases = stress.physical_cases
    seeds = (seed for seed in range(10**4) if cases.JOBS[seed % len(cases.JOBS)] == job)
    return next(filter(wanted, map(cases.case, seeds)))


def test_the_physical_judge_is_precise_on_a_fine_mesh(stress):
    """With 512 elements every entry is exact, so the tip's static gain is 1/3."""
    models, judge = import_module("physical_models"), import_module("physical_judge")
    M, _, K = (X[2:, 2:] for X in models._line(512, 1.0, False))
    tip = np.eye(1024, 1, -1022)
    beam = judge.Equations(models.Structure(M, K, tip, tip.T, None, False, 3.5, 0, []))
    (value,), (noise,) = beam(np.zeros(1), precise=True)
    assert abs(value.item() - 1 / 3) <= noise < 1e-13
    assert beam.squares[0] == pytest.approx(1.875104**4, rel=1e-4)


@pytest.mark.parametrize("damping", ["ratio", "Rayleigh"])
def test_planted_figures_about_a_structure_are_noticed(stress, damping):
    case = physical(
        stress,
        ("modal_reduce", "dense", "beam"),
        lambda case: case.words[1:] == [damping] and not case.rigid and [*case.options] == ["band"],
    )
    small, report = case.reduce()
    case.check(small, report)
    for fault, words in [
        ({"bound": 0.99 * report.error}, "below the true error"),
        ({"error": 0.9 * report.error}, "misses the true error"),
        ({"error": 1.2 * report.error, "bound": None}, "not attained"),
        ({"lower_bound": 1.1 * report.error}, "beats the floor"),
    ]:
        with pytest.raises(stress.Failure, match=words):
            case.check(small, replace(report, **fault))
    fewer = mr.modal_reduce(small, small.nstates - 2)
    with pytest.raises(stress.Failure, match="poles in the band"):
        case.check(fewer, replace(report, error=np.inf, bound=None, lower_bound=None))


def test_planted_margins_are_noticed(stress):
    case = physical(stress, ("margin", "dense", "loop"), lambda case: case.delay)
    (gm, pm, wcg, wcp), _ = case.reduce()
    case.check((gm, pm, wcg, wcp), None)
    for fault, words in [
        ((gm, 1.1 * pm, wcg, wcp), "phase margin"),
        ((gm**1.5, pm, wcg, wcp), "gain margin"),
        ((gm, pm, wcg, 1.1 * wcp), "the loop is not"),
    ]:
        with pytest.raises(stress.Failure, match=words):
            case.check(fault, None)


def test_only_physical_selects_the_physical_cases(stress):
    summary = stress.table(40, only="physical is_passive dense circuit").splitlines()
    assert summary[2].startswith("| is_passive | dense | circuit |")
    assert len(summary) == 4
    assert summary[-1].endswith("| 0 | 0 | 0 | |")


@pytest.mark.parametrize(
    "seed",
    [957, 1405, 1368],
    ids=["two integrators", "the same, sparse", "a peak below the samples"],
)
def test_physical_cases_that_need_care(stress, seed):
    _, verdict, details, _ = stress.run(seed, "physical")
    assert verdict in ("passed", "no bound"), details


def test_planted_faults_in_a_fit_to_samples_are_noticed(stress):
    cases = map(stress.sampled_cases.case, range(9, 10**4, len(stress.sampled_cases.JOBS)))
    case = next(c for c in cases if c.orders == 2 and not (c.options or c.dt))
    small, report = case.reduce()
    case.check(small, report)
    for fault, words in [
        ({"bound": 0.99 * report.error}, "below the true error"),
        ({"error": 0.9 * report.error}, "the error is"),
        ({"lower_bound": 1.1 * report.error}, "beats the floor"),
        ({"covers": "all frequencies"}, "omits the samples"),
    ]:
        with pytest.raises(stress.Failure, match=words):
            case.check(small, replace(report, **fault))
