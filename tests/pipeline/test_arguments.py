import dataclasses

import control
import numpy as np
import pytest
from reference import random_stable

import controlmr as mr

PLANT = control.ss(-np.diag([1.0, 2, 4, 8]), np.ones((4, 1)), np.ones((1, 4)), 0)
REDUCERS = [
    "balred",
    "hinf_reduce",
    "h2_reduce",
    "positive_reduce",
    "ifni_reduce",
    "coprime_balred",
]


@pytest.mark.parametrize("name", REDUCERS)
@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"orders": 2.7}, "orders"),
        ({"orders": True}, "orders"),
        ({"orders": -1}, "orders"),
        ({"orders": 5}, "from 0 to 4"),
        ({"orders": "2"}, "orders"),
        ({"orders": np.nan}, "orders"),
        ({"orders": []}, "orders"),
        ({"orders": [1, 2.5]}, "orders"),
        ({}, "orders .* or tol"),
        ({"orders": 2, "tol": 0.1}, "both"),
        ({"tol": 0}, "tol"),
        ({"tol": np.nan}, "tol"),
        ({"tol": 1e-30}, "tol=1e-30"),
        ({"orders": 2, "method": "best"}, "method must be one of"),
        ({"orders": 2, "speed": 1}, "speed"),
        ({"orders": 2, "full_output": "yes"}, "full_output"),
    ],
)
def test_bad_arguments(name, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(mr, name)(PLANT, **keywords)


@pytest.mark.parametrize(
    "keywords",
    [
        {"alpha": 1},
        {"alpha": np.nan},
        {"seed": -1},
        {"n_jobs": 0},
        {"time_limit": -1},
        {"progress": "bar"},
        {"match_dc": 1},
        {"solver": 3},
        {"init": "bt"},
        {"init": control.tf(1, [1, 1])},
        {"init": control.tf(1, [1, 0, -1])},
        {"init": control.tf(1, [1, 0, 0.1], 1)},
        {"init": random_stable(2, 2, 2, 0)},
    ],
)
def test_bad_options_are_named(keywords):
    with pytest.raises((ValueError, TypeError), match=next(iter(keywords))):
        mr.hinf_reduce(PLANT, 2, **keywords)


@pytest.mark.parametrize("name", [*REDUCERS, "norm"])
@pytest.mark.parametrize(("value", "cause"), [(np.nan, "nan"), (np.inf, "inf"), (1j, "complex")])
def test_bad_entries(name, value, cause):
    plant = control.ss(PLANT)
    plant.B = plant.B + np.array([[0], [value], [0], [0]])
    with pytest.raises(ValueError, match=f"sys.B.* {cause}"):
        getattr(mr, name)(plant, 2)


def test_not_a_system():
    with pytest.raises(TypeError, match="sys must be a StateSpace"):
        mr.balred(np.eye(2), 1)


def test_dense_model_past_the_limit_points_to_the_sparse_route():
    plant = control.ss(-np.eye(4001), np.ones((4001, 1)), np.ones((1, 4001)), 0)
    with pytest.raises(ValueError, match="at most 4000.*sparse=True"):
        mr.hinf_reduce(plant, 2)


def test_progress_is_silent_unless_watched(capsys, monkeypatch):
    mr.hinf_reduce(PLANT, 1)
    assert capsys.readouterr() == ("", "")
    mr.hinf_reduce(PLANT, 1, progress=True)
    assert "reducing" in capsys.readouterr().err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr("controlmr.numerics.running._QUIET_SECONDS", 0)
    mr.hinf_reduce(PLANT, 1, progress=False)
    assert not capsys.readouterr().err
    mr.hinf_reduce(PLANT, 1)
    assert "reducing" in capsys.readouterr().err


def test_report_is_frozen_and_readable():
    report = mr.hinf_reduce(PLANT, 2, full_output=True)[1]
    with pytest.raises(dataclasses.FrozenInstanceError):
        report.error = 0
    for view in (str(report), report._repr_html_()):
        assert f"{report.error:.5g}" in view and "4 to 2 states" in view


@pytest.mark.parametrize("name", REDUCERS)
def test_reports_can_be_sent_between_workers(name):
    pickle = pytest.importorskip("cloudpickle")  # a plain StateSpace holds lambdas
    small, report = pickle.loads(pickle.dumps(getattr(mr, name)(PLANT, 2, full_output=True)))
    assert small.nstates == 2 and report.verify()


@pytest.mark.parametrize("name", REDUCERS)
def test_verify_catches_a_false_report(name):
    small, report = getattr(mr, name)(PLANT, 2, full_output=True)
    assert report.verify() is True
    low = 0.9 * report.error
    with pytest.raises(ValueError, match="bound"):
        dataclasses.replace(report, error=low, bound=low, lower_bound=None).verify()
    with pytest.raises(ValueError):
        dataclasses.replace(report, reduced=1.5 * small).verify()


def test_a_tol_that_no_order_reaches_names_the_best():
    lags = control.ss(-np.diag([1.0, 2, 5]), np.ones((3, 1)), np.ones((1, 3)), 0)
    with pytest.raises(ValueError, match="not reached up to order 3: the best was order 3"):
        mr.hinf_reduce(lags, tol=1e-6, fastest=1.5)


@pytest.mark.parametrize(
    ("reducer", "reason"), [(mr.positive_reduce, "both signs"), (mr.coprime_balred, "the factors")]
)
def test_a_reducer_without_alpha_says_why(reducer, reason):
    with pytest.raises(TypeError, match=f"'alpha': .*{reason}"):
        reducer(control.ss(-1, 1, 1, 0), 1, alpha=-1)


@pytest.mark.parametrize("name", ["passive_reduce", "positive_reduce", "ifni_reduce"])
def test_per_sample_is_refused_without_least_squares_on_samples(name):
    with pytest.raises(ValueError, match="per_sample.*sys is a model"):
        getattr(mr, name)(PLANT, 2, norm=2, per_sample=True)
    with pytest.raises(ValueError, match="per_sample.*norm=2"):
        getattr(mr, name)(control.frd(PLANT, np.logspace(-1, 1, 20)), 2, per_sample=True)
