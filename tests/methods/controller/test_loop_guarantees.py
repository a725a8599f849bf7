"""The enclosures behind the bound of a reduced controller, and the coprime factor margin."""

import control
import numpy as np
import pytest

import controlmr as mr
from controlmr.analysis.gain import Gain
from controlmr.fitting.measure import PEAK
from controlmr.methods.controller.connections import closed, tracking
from controlmr.methods.controller.families import PerturbedLoop, PolytopeLoop
from controlmr.numerics.polytopic.polytope import Polytope
from controlmr.numerics.realization import Realization, pack
from controlmr.numerics.statespace.perturbed import Perturbed

S = 1j * np.geomspace(1e-4, 1e2, 600)


def lag(a, b, c, d=0.0):
    return Realization(*(np.array([[x]], float) for x in (a, b, c, d)))


FULL, REDUCED = lag(-5, 1, 1, 1), Realization.static(np.array([[1.0]]))


def change_of_t(a, b, c):
    """The peak change of T round the plant b c / (s - a), from FULL to REDUCED."""
    G = b * c / (S - a)
    return np.abs(1 / (1 + G) - 1 / (1 + G * (1 + 1 / (S + 5)))).max()


def polytope_loop(*vertices):
    polytope = Polytope.of(tracking(lag(*vertex), -1.0) for vertex in vertices)
    return PolytopeLoop(polytope, FULL, True, PEAK)


def test_the_enclosure_holds_loops_that_are_quadratic_in_the_weights():
    loop = polytope_loop((-1, 0.1, 2), (-1, 2, 0.3))
    enclosure, _ = loop._enclosure(lambda plant: closed(plant, REDUCED))
    for w in np.linspace(0, 1, 6):
        # The pole does not depend on how the enclosure scales the state.
        pole = -1 - (0.1 * w + 2 * (1 - w)) * (2 * w + 0.3 * (1 - w))
        weights = np.array([w**2, (1 - w) ** 2, 2 * w * (1 - w)])
        assert pack(enclosure.at(weights))[0, 0] == pytest.approx(pole, rel=1e-12)


def test_a_loop_that_is_unstable_between_stable_vertices_is_not_proved_stable():
    loop = polytope_loop((-1, 0.1, -3), (-1, 3, -0.1))
    assert all(loop.is_stable(vertex, REDUCED) for vertex in np.eye(2))
    assert not loop.stability(REDUCED)[0]


def test_the_polytopic_bound_covers_a_worst_member_inside_an_edge():
    loop = polytope_loop((-1, 0.1, 1), (-1, 1, 0.2))
    errors = [change_of_t(-1, 0.1 * w + 1 - w, w + 0.2 * (1 - w)) for w in np.linspace(0, 1, 41)]
    gain = loop.bounded(loop.worst(REDUCED), REDUCED)
    assert max(errors) > 1.2 * max(errors[0], errors[-1])
    assert gain.value <= 1.001 * max(errors) and max(errors) <= gain.bound


@pytest.mark.parametrize("radius", [0.6, -0.6])
def test_the_norm_bounded_bound_covers_every_piece_of_the_range(radius):
    family = Perturbed(lag(0, 1, 1), np.array([[radius], [0]]), np.eye(1, 2))
    loop = PerturbedLoop(tracking(family, -1.0), FULL, True, PEAK)
    truth = max(change_of_t(a, 1, 1) for a in np.linspace(-0.6, 0.6, 21))
    nominal = loop.member_error(np.zeros((1, 1)), REDUCED)  # as if the search had missed the worst
    assert nominal.value < truth / 2
    assert truth <= loop.bounded(nominal, REDUCED).bound < 2 * truth


def test_the_coprime_margin_is_not_overstated():
    # Round 1 / s, the gain k has the margin min(1, k) / sqrt(1 + k^2).
    for k in (0.3, 1.0, 2.0, 7.0):
        exact = min(1, k) / np.hypot(1, k)
        assert exact * (1 - 1e-2) < mr.ncf_margin(control.tf(1, [1, 0]), k) < exact * (1 - 1e-14)


def test_a_controller_that_destabilises_every_member_has_no_bound():
    # The unstable loops still have a finite gain on the axis.
    family = Perturbed(lag(-1, 1, 1), np.array([[0.1], [0]]), np.eye(1, 2))
    loop = PerturbedLoop(tracking(family, -1.0), FULL, True, PEAK)
    gain = Gain(1.0, None, worst=np.zeros((1, 1)))
    assert loop.bounded(gain, Realization.static(np.array([[-4.0]]))).bound is None
