"""The factors and thresholds of the modal bounds, against responses in closed form."""

from dataclasses import replace

import control
import numpy as np
import pytest
from scipy import sparse
from test_modal_guarantees import Diagonal

import controlmr as mr
from controlmr.methods.modal import error, selection
from controlmr.numerics.realization import Realization
from controlmr.numerics.structures.sparse_modes import NormalModes
from controlmr.plants.sparse import modal_bound
from controlmr.plants.sparse.structure import Structure
from controlmr.systems.equations.sparse import from_pymor


def test_a_dense_bound_covers_an_error_of_the_form_between_its_samples(monkeypatch):
    """The form errs by 1e-3 (1 / (s + 1) - 7 / (s + 10)), whose peak is 1.8 times its DC gain."""
    exact = selection.block_diagonal_form

    def inexact(model):
        form = exact(model)
        factors = 1 + np.interp(-np.diag(form.model.A), [1, 10, 50], [1e-3, -7e-3, 0])
        return replace(form, model=replace(form.model, C=form.model.C * factors))

    monkeypatch.setattr(selection, "block_diagonal_form", inexact)
    system = control.ss(-np.diag([1.0, 10, 50]), np.ones((3, 1)), [[1, 1, 1e-5]], 0)
    small, report = mr.modal_reduce(system, 2, full_output=True)
    s = 1j * np.linspace(0, 10, 101)
    assert 1.5 * report.error < np.abs(system(s) - small(s)).max() <= report.bound


@pytest.mark.parametrize(("change", "cancel"), [(1e-13, True), (1e-5, False)])
def test_undamped_parts_cancel_only_if_they_differ_by_rounding(change, cancel):
    """Otherwise their difference is an undamped mode, whose gain is infinite."""
    mode = Realization(np.array([[0, 1.0], [-1, 0]]), np.eye(2, 1), np.eye(1, 2), np.zeros((1, 1)))
    assert error._same_response(mode, replace(mode, C=mode.C * (1 + change)), 1.0) is cancel


@pytest.mark.parametrize("edge", [2.0, np.inf], ids=["other modes", "all modes known"])
def test_the_possible_modes_reach_one_that_acts_as_static(edge):
    """With a damping ratio z, v h(v) nears its limit 1 only like 2 z w / sqrt(v)."""
    computed = Diagonal([1, 3], [1, 1], [1, 1], edge=edge).computed
    v, s = modal_bound._possible_values(computed).max(), 1.5j
    assert abs(v / (s * s + 0.02 * np.sqrt(v) * s + v) - 1) < 1e-9


def test_a_small_share_of_a_load_on_the_other_modes_is_not_dropped():
    """The output sees only the modes that take 1e-8 of the load."""
    case = Diagonal([1, 3, 900], [1, 1e-8, 0], [0, 1, 30])
    assert case.holds_in_band(1.5, case.vectors.only(slice(0)))


def test_a_sturm_count_keeps_clear_of_a_mode_that_is_slightly_wrong():
    """The third mode is computed just inside the interval, where it could pass for the second."""
    n = 400
    values = np.arange(1.0, n + 1)
    matrices = sparse.eye_array(n), sparse.diags_array(values), np.ones((n, 1))
    sys = mr.second_order(*matrices, C=np.ones((1, n)), damping=0.01, sparse=True)
    problem = Structure.of(from_pymor(sys)).problem
    known = NormalModes(values[[0, 2]] * (1 - 1e-9), np.eye(n)[:, [0, 2]], np.zeros(2))
    modes, low, high = problem.between(0.5, 3 * (1 - 5e-10), problem.base, known)
    assert np.sort(modes.values) == pytest.approx(values[(low < values) & (values < high)])
