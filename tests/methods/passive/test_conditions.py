"""Each condition of the general tests decides a case whose answer is known in closed form."""

import control
import numpy as np
import pytest

from controlmr.methods.ifni.phase import NegativeImaginaryTest
from controlmr.methods.passive.structure import PassivityTest
from controlmr.systems.conversion.convert import as_system, realize

s, z = control.tf("s"), control.tf("z")
SKEW = control.ss(np.zeros((2, 2)), np.eye(2), [[1, 1], [-1, 1]], 0)


@pytest.mark.parametrize(
    "sys, holds",
    [
        (1 / s + s / (s**2 + 4) + 1 / (s + 1), True),
        (5 + 1 / (s - 1), False),  # an unstable pole, although the real part is positive
        (1 / s**2 + 1 / s, False),
        (1 - 1 / s, False),
        (1 - s / (s**2 + 4), False),
        (1 + 1 / (s**2 + 4), False),  # an imaginary residue
        (SKEW, False),
        (1 / (s + 1) ** 2, False),
        (control.tf(-1, 1), False),
        ((z + 1) / (z - 1) + (z - 1) / (z + 1), True),
        (1 / (z - 1), False),  # whose real part is -1/2
        (1 / (z - 1) + 0.5, True),
        (-1 / (z + 1) + 0.49, False),
        (1 / (z + 1) + 5, False),
    ],
)
def test_positive_realness(sys, holds):
    assert PassivityTest(realize(as_system(sys)), False).holds == holds


@pytest.mark.parametrize(
    "sys, holds",
    [((s - 1) / (s + 1), True), ((s - 1) / (s + 1) * (1 + 1e-6), False), (0.1 / (s - 1), False)],
)
def test_bounded_realness(sys, holds):
    assert PassivityTest(realize(as_system(sys)), True).holds == holds


@pytest.mark.parametrize(
    "sys, bands",
    [
        (1 / s**2 + 1 / s + 1 / (s**2 + 4), [(0, np.inf)]),
        (1 / (s - 1), []),
        (1 / s**3 + 1 / s**2, []),
        (-1 / s**2 + 1 / (s + 1), []),
        (2 / (s + 1) - 1 / s, [(1, np.inf)]),
        (1 / (s + 1) - 1 / (s**2 + 4), [(0, 2), (2, np.inf)]),
        (1 / (s + 1) + 1 / (s**2 + 4) ** 2, [(0, 2), (2, np.inf)]),
        (s / (s**2 + 4), [(2, np.inf)]),
        (control.ss(-np.eye(2), np.eye(2), np.eye(2), [[0, 1], [0, 0]]), []),
    ],
)
def test_the_negative_imaginary_property(sys, bands):
    found = NegativeImaginaryTest(realize(as_system(sys))).bands()
    assert np.ravel(found) == pytest.approx(np.ravel(bands), rel=1e-6)
