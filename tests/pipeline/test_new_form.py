"""A form that supplies only what the guide asks for works with the plants and the options."""

import inspect
import re
from functools import partial
from pathlib import Path

import control
import numpy as np
import pytest
import real_poles
from real_poles import RealPoles, complex_pole, real_pole_reduce
from reference import swept_error

import controlmr as mr
from controlmr.pipeline.arguments import parse
from controlmr.pipeline.driver import run
from controlmr.pipeline.keywords import public_reducer
from controlmr.pipeline.reducer import Property
from controlmr.pipeline.search import Search
from controlmr.plants.choose import plant_for

A, B = np.array([[-2.0, 1, 0], [1, -3, 2], [0, 2, -9]]), np.array([[1.0], [0], [0.5]])
LAGS = control.ss(A, B, B.T, 0)
GROWING_OSCILLATION = control.ss(control.tf(1, [1, -0.2, 4]))
PLANTS = {
    "discrete": lambda: LAGS.sample(0.2),
    "dead time": lambda: mr.delayed(LAGS, 0.1),
    "state delay": lambda: mr.DelayStateSpace(A, B, B.T, Ad=np.diag([0.2, 0, 0]), delay=0.3),
    "polytope": lambda: mr.PolytopicStateSpace([LAGS, 1.1 * LAGS]),
    "samples": lambda: control.frd(LAGS, np.geomspace(1e-2, 1e3, 60)),
}


@pytest.mark.parametrize("name", PLANTS)
def test_it_works_on_every_kind_of_plant(name):
    report = real_pole_reduce(PLANTS[name](), 1, full_output=True)[1]
    assert report.order == 1 and report.error < 0.1 * LAGS.dcgain() and report.verify()


def test_its_poles_are_real_where_the_best_ones_are_not():
    plant = control.ss(control.tf(1, [1, 1]) ** 3)
    small, report = real_pole_reduce(plant, 2, full_output=True)
    assert mr.hinf_reduce(plant, 2).poles().imag.any() and not small.poles().imag.any()
    assert report.error == pytest.approx(swept_error(plant, small), rel=1e-3)


@pytest.mark.parametrize("options", [{"keep_feedthrough": True}, {"norm": 2}])
def test_the_feedthrough_is_held_although_the_parametrisation_leaves_it_free(options):
    """One pole is always real, so the unstructured fit has the same optimum."""
    small, report = real_pole_reduce(LAGS + 1, 1, full_output=True, **options)
    free = mr.h2_reduce if "norm" in options else mr.hinf_reduce
    best = free(LAGS + 1, 1, keep_feedthrough=True, full_output=True)[1]
    assert small.D == 1 and report.error == pytest.approx(best.error, rel=2e-3)


def test_kept_poles_can_be_exempt_from_the_structure():
    small, report = real_pole_reduce(LAGS + GROWING_OSCILLATION, 3, full_output=True)
    assert np.count_nonzero(small.poles().imag) == 2 and report.verify()


def test_a_structure_that_the_kept_poles_lack_is_named_as_the_cause():
    class AllReal(RealPoles):
        structure = (Property(complex_pole),)

    call = parse(LAGS + GROWING_OSCILLATION, 3)
    with pytest.raises(ValueError, match="poles that are kept, and that part has a complex pole"):
        run(plant_for, partial(Search, make=AllReal), *call)


def test_a_public_reducer_needs_no_docstring():
    reducer = public_reducer()(lambda sys, orders=None: orders)
    assert reducer(LAGS, 2) == 2
    with pytest.raises(TypeError, match="'band': it takes sys, orders"):
        reducer(LAGS, band=(0, 1))


def test_the_guide_shows_the_code_that_is_tested():
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text("utf-8")
    blocks = re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)
    assert len(blocks) >= 3 and all(block in inspect.getsource(real_poles) for block in blocks)
