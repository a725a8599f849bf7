"""The noise of the additive split, against what a change in the last digits really does."""

from dataclasses import replace

import numpy as np
import pytest

from controlmr.numerics.balancing import kept
from controlmr.numerics.balancing.kept import AdditiveDecomposition
from controlmr.numerics.poles.hidden import Noise
from controlmr.numerics.realization import Realization, pack, unpack

EPS = np.finfo(float).eps
STEP = 1e-9  # a relative change that is linear in its effect, and far above the test's own rounding
OMEGA = np.array([0.0, 1.0, 1e2, 1e5])


def modal(poles, b, c, seed=None):
    """The sum of c b / (s - pole), in dense states if there is a seed."""
    Q = np.eye(len(poles))
    if seed is not None:
        Q = np.linalg.qr(np.random.default_rng(seed).standard_normal(Q.shape))[0]
    return Realization(Q.T * poles @ Q, Q.T @ np.c_[b], np.c_[c].T @ Q, np.zeros((1, 1)))


def figures(model):
    """The one unstable pole, its residue, and the responses of the unstable and the stable part."""
    poles, V = np.linalg.eig(model.A)
    residues = (model.C @ V)[0] * np.linalg.solve(V, model.B)[:, 0]
    terms, k = residues / (1j * OMEGA[:, None] - poles), poles.real.argmax()
    return np.r_[poles[k], residues[k], terms[:, k], np.delete(terms, k, axis=1).sum(axis=1)]


def effect_of_one_rounding(model):
    """The most that one rounding error in each entry can do to each of `figures`."""
    K, total = pack(model), 0.0
    for change in np.diag(STEP * K.ravel()):
        up, down = (figures(unpack(K + sign * change.reshape(K.shape), model)) for sign in (1, -1))
        total += np.abs(up - down) / 2
    return total * EPS / STEP


MODELS = {
    "no stable part": modal([2.0], [3.0], [5.0]),
    "diagonal": modal([1.0, -2], [1.0, 1], [1.0, 1]),
    "input leaks in": modal([1.0, -1, -1e3], [1e-2, 1, 1], [1.0, 1e-2, 1], 0),
    "output leaks in": modal([1.0, -1, -1e3], [1.0, 1e-2, 1], [1e-2, 1, 1], 0),
    "dense": modal([1.0, -1, -1e3], [1.0, 1, 1], [1.0, 1, 1], 1),
}


@pytest.mark.parametrize("case", MODELS)
def test_noise_and_uncertainty_cover_one_rounding_of_the_data(case):
    split = AdditiveDecomposition(MODELS[case])
    pole, residue, *responses = 0.999 * effect_of_one_rounding(MODELS[case])
    assert pole <= split.noise.A < 100 * pole
    assert residue <= split.noise.of_residue(split.kept) < 100 * residue
    assert (np.reshape(responses, (2, -1)) <= split.uncertainty(OMEGA)).all()


def test_noise_covers_the_rounding_of_the_terms_that_a_small_entry_came_from():
    """The entry 1e-3 may be a difference of terms as large as the rest of A, which is 1000."""
    model = replace(MODELS["diagonal"], A=np.array([[1e-3, 1e-2], [1e-2, -1e3]]))
    moved = replace(model, A=model.A + np.diag([STEP * 1e3, 0]))
    shift = abs(figures(moved)[0] - figures(model)[0]) * EPS / STEP
    assert 0.999 * shift <= AdditiveDecomposition(model).noise.A < 10 * shift


def test_noise_covers_an_inexact_split():
    split = AdditiveDecomposition(MODELS["dense"])
    split._blocks = replace(split._blocks, A=split._blocks.A + np.diag([1e-6, 0, 0]))
    for cached in ("_residual", "_perturbation", "noise"):
        vars(split).pop(cached, None)
    assert pytest.approx(1e-6, rel=1e-3) == split.noise.A


def test_uncertainty_covers_the_rounding_of_a_large_hidden_pole():
    """Removing the pole at 1000 may move the one at 1 by a rounding error of 1000."""
    split = AdditiveDecomposition(modal([1.0, 1e3], [1.0, 0], [1.0, 1]))
    assert len(split.hidden) == 1
    assert (split.uncertainty(OMEGA) >= 1e3 * EPS / (1 + OMEGA**2)).all()


@pytest.mark.parametrize("n", [2, 26])
def test_poles_a_few_roundings_from_the_axis_count_as_on_it(n):
    """A skew-symmetric matrix has all its poles on the axis."""
    M = np.random.default_rng(0).standard_normal((n, n))
    noise = Noise(EPS * np.linalg.norm(M - M.T), 0.0, 0.0)
    for shift, expected in [(4 * noise.A, True), (1e-10, False)]:
        A = M - M.T + shift * np.eye(n)
        block = Realization(A, M[:, :1], M[:1], np.zeros((1, 1)))
        assert (kept._on_axis(block, np.linalg.eigvals(A), noise) == expected).all()


def test_a_double_integrator_that_rounding_has_split_counts_as_on_the_axis():
    block = replace(MODELS["diagonal"], A=np.array([[0, 1], [EPS, 0]]))
    assert kept._on_axis(block, np.sqrt(EPS) * np.array([1, -1]), Noise(EPS, 0.0, 0.0)).all()
