import control
import numpy as np
import pytest
from reference import assert_honest, resonant, swept_error
from scipy.io import loadmat
from scipy.linalg import block_diag

import controlmr as mr
from controlmr.fitting import descent
from controlmr.fitting.engine import Engine
from controlmr.fitting.exchange import exchanged
from controlmr.fitting.target import Target
from controlmr.methods.stable.ends import with_matched_ends
from controlmr.systems.conversion.convert import realize


def velocities(frequencies, peaks):
    """Modes of 0.2% damping, whose Nyquist circles have these signed diameters."""
    A = block_diag(*[[[0, w], [-w, -0.004 * w]] for w in frequencies])
    B = np.kron(np.ones((len(peaks), 1)), [[0], [1]])
    return control.ss(A, B, np.kron(0.004 * np.multiply(frequencies, peaks), [[0, 1]]), 0)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_an_exchange_takes_in_the_resonance_that_was_left_out(dt):
    plant, poor = velocities([1, 3, 9], [2, 0.5, 1]), velocities([1, 3], [2, 0.5])
    plant, poor = (realize(s.sample(dt, "bilinear") if dt else s) for s in (plant, poor))
    best = exchanged(poor, Target.of(plant), np.linalg.eigvals(plant.A), 1)[0]
    omega = np.linspace(0, 12, 30001)
    assert np.abs(plant.response(omega) - best.response(omega)).max() == pytest.approx(
        0.5, rel=0.05
    )


def test_the_fit_keeps_the_mode_that_a_feedthrough_cannot_halve():
    """Truncation drops the peaks 0.98 and -0.96. Dropping 1 and 0.98 leaves two that D halves."""
    plant = velocities([1, 3, 9], [1, 0.98, -0.96])
    small, report = mr.hinf_reduce(plant, 2, full_output=True)
    assert report.error < 0.51
    assert np.abs(small.poles()) == pytest.approx([9, 9], rel=0.01)
    assert_honest(plant, small, report)


def test_a_model_with_both_ends_fixed_still_halves_the_peaks():
    plant = velocities([1, 2, 4, 8], [3, 1, 1, 1])
    small, report = mr.hinf_reduce(plant, 4, keep_feedthrough=True, match_dc=True, full_output=True)
    assert not small.D.any() and abs(small.dcgain()) < 1e-12
    assert report.error < 0.55 and swept_error(plant, mr.balred(plant, 4)) > 0.99


def test_bending_meets_the_ends_and_leaves_the_middle():
    model = realize(velocities([1], [1]) + 0.5)
    result = with_matched_ends(model, 1, np.zeros((1, 1)), np.zeros((1, 1)))
    np.testing.assert_allclose(result.response([0, np.inf]), 0, atol=1e-14)
    np.testing.assert_allclose(result.response(1.0), model.response(1.0), atol=0.02)


def test_quasi_newton_steps_reach_what_newton_steps_reach(monkeypatch):
    plant = resonant(np.arange(1.0, 8), 0.02, 3, 3, 0)
    errors = [mr.hinf_reduce(plant, 6, full_output=True)[1].error]
    for threshold in ("_BFGS_PARAMETERS", "_NO_HESSIAN"):
        monkeypatch.setattr(descent, threshold, 1)
        errors.append(mr.hinf_reduce(plant, 6, full_output=True)[1].error)
    assert errors[1:] == pytest.approx([errors[0]] * 2, rel=0.01)


def test_a_fit_too_large_is_refused_before_any_order_is_fitted(monkeypatch):
    monkeypatch.setattr(descent.Descent, "run", lambda *_: pytest.fail("a fit began"))
    with pytest.raises(ValueError, match=r"order 100 .* use balred"):
        mr.hinf_reduce(resonant(np.arange(1.0, 61), 0.02, 50, 50, 0), [2, 100])


def test_a_fit_with_fewer_constraints_does_not_lose():
    """A chain whose error is 1e-5 of its gain: the descent runs along a narrow, curved valley."""
    K = 4 * (2 * np.eye(50) - np.eye(50, k=1) - np.eye(50, k=-1))
    K[0, 0] = 4
    Q = np.kron(K, np.diag([1, 0])) + np.kron(np.eye(50), np.diag([0, 0.25]))
    B = np.eye(100)[:, [1, 3]]
    plant = control.ss(np.kron(np.eye(50), [[0, 1], [-1, -1]]) @ Q, B, B.T @ Q, 0)
    free, held = (
        mr.hinf_reduce(plant, 20, keep_feedthrough=keep, full_output=True)[1].error
        for keep in (False, True)
    )
    assert free <= held


def test_the_space_structure_needs_another_choice_of_modes(data):
    matrices = loadmat(data / "other" / "dlr2_3.mat")
    plant = control.ss(*(matrices[name] for name in "ABC"), 0)
    assert mr.hinf_reduce(plant, 10, full_output=True)[1].error < 2.56e-3


def test_the_time_limit_ends_the_optimisation_of_a_start(monkeypatch):
    deadlines, advance = [], Engine.advance

    def recorded(self, fit, powers, steps=20, deadline=np.inf):
        deadlines.append(deadline)
        return advance(self, fit, powers, steps, deadline)

    monkeypatch.setattr(Engine, "advance", recorded)
    mr.hinf_reduce(mr.gallery.heat_chain(10), 2, time_limit=100)
    assert len(deadlines) > 1 and np.isfinite(deadlines).all()
