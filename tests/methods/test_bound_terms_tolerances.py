"""A tolerance behind a bound forgives rounding, and nothing that is much larger."""

from dataclasses import replace

import numpy as np
import pytest

from controlmr.fitting.measure import PEAK
from controlmr.methods.controller.connections import closed, tracking
from controlmr.methods.controller.families import PolytopeLoop
from controlmr.methods.coprime.balancer import is_alike
from controlmr.numerics.polytopic.cells import CellPartition
from controlmr.numerics.polytopic.polytope import Polytope
from controlmr.numerics.realization import Realization


def lag(a, b, c, d=0.0):
    return Realization(*(np.array([[x]], float) for x in (a, b, c, d)))


def closed_loop_poles(*vertices):
    """The pole of each vertex of the enclosure, for the plants b c / (s - a) under a gain of 1."""
    plants = Polytope.of(tracking(lag(*vertex), -1.0) for vertex in vertices)
    loop, gain = PolytopeLoop(plants, lag(-5, 1, 1, 1), True, PEAK), np.ones((1, 1))
    return loop._enclosure(lambda plant: closed(plant, Realization.static(gain)))[0].K[:, 0, 0]


def test_the_enclosure_of_loops_keeps_a_slight_curvature():
    """The pole is -1 - (1 + t) (1 - t). At t = 0 it lies 1e-10 beyond those of both vertices."""
    t = 1e-5
    assert closed_loop_poles((-1, 1 + t, 1 - t), (-1, 1 - t, 1 + t)).min() <= -2


def test_the_enclosure_of_loops_takes_no_rounding_for_curvature():
    """B varies along one edge and C along another, so only the third edge is curved."""
    for b, c in np.random.default_rng(0).uniform(0.1, 3, (5, 2)):
        assert len(closed_loop_poles((-0.7, 0.3, 1.1), (-0.9, b, 1.1), (-1.3, 0.3, c))) == 3 + 1


@pytest.mark.parametrize("name", "ABCD")
def test_a_truncation_is_recognised_up_to_rounding_only(name):
    """The entries differ in size by up to 1e12, and each is judged beside its own neighbours."""
    model = lag(-1e6, 1, 1, 1e-6) if name != "D" else lag(-1e6, 1e-6, 1, 1e-6)
    for change, expected in [(1e-14, True), (1e-8, False)]:
        other = replace(model, **{name: getattr(model, name) * (1 + change)})
        assert is_alike(model, other) == expected


@pytest.mark.parametrize(
    ("points", "direction"),
    [
        ([[1, 1], [2, 2], [1.5 + 1e-10, 1.5 - 1e-10]], [1, -1]),
        ([[1, 1], [2, 1], [1, 2], [1.5, 1 - 1e-10], [1.5, 1 + 1e-10]], [0, -1]),
    ],
    ids=["nearly flat", "thin simplex"],
)
def test_cells_cover_a_vertex_that_barely_stands_out(points, direction):
    points = np.array(points, float)
    partition = CellPartition.of(points[:, None])
    corners = partition.centre + np.tensordot(partition.cells, partition.directions, 1)
    assert (corners @ direction).max() >= (points @ direction).max() - 1e-13
