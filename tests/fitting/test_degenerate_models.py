"""A model whose response is not a number is passed over, and the search goes on with the others."""

from dataclasses import replace

import numpy as np
import pytest

from controlmr.fitting.engine import SCREEN, Engine
from controlmr.fitting.entries import Entries
from controlmr.fitting.least_squares import Integrand, LeastSquares
from controlmr.fitting.target import Target
from controlmr.numerics.realization import Realization

PLANT = Realization(-np.diag([1.0, 5]), np.ones((2, 1)), np.ones((1, 2)), np.zeros((1, 1)))
START = PLANT.take(slice(1))
DEGENERATE = {
    "NaN": replace(START, B=np.full((1, 1), np.nan)),
    "overflow": replace(PLANT, B=1e200 * PLANT.B, C=np.array([[1e200, -1e200]])),
}
ENGINES = {
    "minimax": lambda parametrise: Engine([Target.of(PLANT)], parametrise),
    "H2": lambda parametrise: LeastSquares([Integrand(PLANT, 1)], parametrise),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", DEGENERATE)
def test_such_a_start_gives_no_model(name, engine):
    fit = ENGINES[engine](Entries).begin(DEGENERATE[name])
    assert fit is None or fit.model is None


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", DEGENERATE)
def test_a_fit_that_degenerates_keeps_its_best_model(name, engine):
    def parametrise(model):
        return Entries(model if model is START else DEGENERATE[name], keep_feedthrough=True)

    problem = ENGINES[engine](parametrise)
    begun = replace(problem.begin(START), current=START)
    fit = problem.advance(begun, SCREEN)
    assert fit.model.n == 1 and fit.error <= begun.error < np.inf
