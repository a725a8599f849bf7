"""`verify` fails on every false figure, and the notes tell what a plot would show."""

import threading
import warnings
from dataclasses import replace

import control
import numpy as np
import pytest
from reference import resonant

import controlmr as mr
from controlmr.analysis.gain import Gain
from controlmr.numerics.balancing.gramians import Balanced
from controlmr.numerics.warning import DisagreementWarning

PLANT = mr.gallery.heat_chain(8)
CALLS = {
    "balred": lambda: mr.balred(PLANT, 2, full_output=True),
    "hinf": lambda: mr.hinf_reduce(PLANT, 2, full_output=True),
    "h2": lambda: mr.h2_reduce(PLANT, 2, full_output=True),
    "positive": lambda: mr.positive_reduce(PLANT, 1, full_output=True),
}


@pytest.mark.parametrize("name", CALLS)
def test_verify_fails_on_each_false_figure(name):
    report = CALLS[name]()[1]
    assert report.verify()
    forgeries = [
        {"error": 0.0},
        {"error": 0.9 * report.error},
        {"error": 0.5 * report.error, "bound": 0.5 * report.bound},
        {"original": 1.05 * PLANT},
        {"original": control.c2d(PLANT, 0.1)},
        {"reduced": 1.3 * report.reduced},
        {"lower_bound": ((report.lower_bound or 0.0) + report.error) / 2},
        {"order": 5},
    ]
    for forgery in forgeries:
        with pytest.raises(ValueError):
            replace(report, **forgery).verify()


def test_a_floor_above_the_error_is_withheld(monkeypatch):
    monkeypatch.setattr(Balanced, "floor", lambda self, order: 1000 * self.hsv[order])
    with pytest.warns(DisagreementWarning, match="floor"):
        assert mr.balred(PLANT, 2, full_output=True)[1].lower_bound is None


def test_a_bound_below_the_error_is_withheld():
    with pytest.warns(DisagreementWarning, match="withheld"):
        assert Gain(1.0, None).with_bound(0.999, ()).bound is None


def notes(*args, reducer=mr.hinf_reduce, **options):
    return " ".join(reducer(*args, full_output=True, **options)[1].notes)


def test_the_notes_name_the_option_that_removes_them():
    plant = resonant([1, 3, 9, 20], 0.02, 1, 1, 3)
    assert "keep_feedthrough=True" in notes(plant, 2)
    assert "match_dc=True" in notes(plant, 2)
    assert notes(plant, 2, keep_feedthrough=True, match_dc=True) == ""
    assert 'method="matchdc"' in notes(control.tf(1, [1, 1]) ** 6, 1, reducer=mr.balred)
    assert 'method="truncate"' in notes(plant, 2, "matchdc", reducer=mr.balred)
    assert "prevents" not in notes(plant, 8)


def test_a_pole_far_faster_than_the_plant_gets_a_note():
    from controlmr.report.remarks import remarks

    report = mr.balred(control.tf(1, [1, 3, 2]), 1, full_output=True)[1]
    fast = control.ss(control.tf(250, [1, 500]))
    (note,) = map(str, remarks(replace(report, reduced=fast)))
    assert "500 rad/s" in note
    assert "fastest=4" in note


def test_an_endless_list_of_orders_is_refused_at_once():
    with pytest.raises(ValueError, match="orders must be from 0 to 8"):
        mr.balred(PLANT, range(10**12))


def test_threads_leave_no_warnings_filter_behind():
    mr.balred(PLANT, 2)
    before = list(warnings.filters)
    threads = [
        threading.Thread(target=lambda: [mr.balred(PLANT, 2) for _ in range(25)]) for _ in range(4)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert warnings.filters == before
    with pytest.warns(RuntimeWarning):
        np.log(np.zeros(1))
