"""The test of whether a sparse mass matrix is invertible."""

import numpy as np
import pytest
from scipy import sparse

from controlmr.numerics.descriptor import mass

LINE = sparse.diags_array([-np.ones(5), [1, 2, 2, 2, 2, 1], -np.ones(5)], offsets=[-1, 0, 1])


def test_a_dominant_diagonal_needs_no_factorisation(monkeypatch):
    monkeypatch.setattr(mass, "splu", None)
    assert mass.is_invertible((LINE + 0.1 * sparse.eye_array(6)).tocsc())


@pytest.mark.parametrize(("shift", "expected"), [(0, False), (1e-15, False), (1e-10, True)])
def test_a_barely_dominant_diagonal_is_judged_by_its_condition(shift, expected):
    assert mass.is_invertible((LINE + shift * sparse.eye_array(6)).tocsc()) is expected
