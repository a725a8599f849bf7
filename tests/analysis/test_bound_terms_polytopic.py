"""Each term of the bounds for polytopes, on a case in which the bound would fail without it."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag

from controlmr.analysis.gain import Gain
from controlmr.analysis.polytopic import norms, stability, subdivision, surrogate
from controlmr.numerics.polytopic import modal_enclosure
from controlmr.numerics.polytopic.enclosure import ResponseEnclosure
from controlmr.numerics.polytopic.modal_enclosure import ModalEnclosure
from controlmr.numerics.polytopic.polytope import Polytope


def segment(centre, change, dt=0.0):
    """The polytope from centre - change to centre + change, with one input and one output."""
    centre, change = np.array(centre, float), np.array(change, float)
    return Polytope(np.array([centre - change, centre + change]), len(centre) - 1, dt)


def response(polytope, weights, omega):
    K, n = np.tensordot(weights, polytope.K, 1), polytope.n
    s = np.exp(1j * omega * polytope.dt) if polytope.dt else 1j * omega
    return K[n, :n] @ np.linalg.solve(s * np.eye(n) - K[:n, :n], K[:n, n]) + K[n, n]


def one_state(a, da=0.0, db=0.0, dc=0.0, b=1.0, c=1.0, dt=0.0):
    return segment([[a, b], [c, 0]], [[da, db], [dc, 1e-3]], dt)


def two_states(coupling, ports):
    """The states are coupled both ways by up to `coupling`, and B and C by up to `ports`."""
    change = [[0, coupling, 0], [coupling, 0, ports], [0, ports, 0]]
    return segment([[-1, 0, 1], [0, -1.1, 0], [1, 0, 0]], change)


TWO_LAGS = [[-1, 0, 1], [0, -1.1, 1], [1, 1, 0]]

# A polytope and an interval, on which the remainder is nearly attained.
BOXES = {
    "pole": (one_state(-1, da=0.5), 0.0, 0.0),
    "B and C": (one_state(-1, db=1, dc=1, b=0, c=0), 0.0, 0.0),
    "frequency": (one_state(-1e-3), 0.6, 1.4),
    "everything": (one_state(-1, 0.3, 0.3, 0.3), 0.0, 0.1),
    "arc": (one_state(0.0, dt=1.0), 0.9, 1.1),
    "arc near a pole": (one_state(0.9, dt=1.0), 0.4, 0.8),
    "long arc": (one_state(-0.5, dt=1.0), 0.0, 1.2),
    "arc inside a pole": (one_state(3.0, dt=1.0), -0.1, 0.1),
    "first-order coupling": (segment(TWO_LAGS, [[0, 0.01, 0], [0.01, 0, 0], [0, 0, 0]]), 0.0, 0.0),
    "couplings": (two_states(0.4, 0.0), 0.0, 0.0),
    "couplings and ports": (two_states(0.3, 1.0), 0.0, 0.0),
    "pole on the axis": (one_state(-1, da=1.01), 0.0, 0.0),
    "loop gain above 1": (two_states(1.06, 0.0), 0.0, 0.0),
}


@pytest.mark.parametrize("kind", ["dense", "modal", "modal without couplings"])
@pytest.mark.parametrize("case", BOXES)
def test_enclosure_holds_every_response_of_its_box(monkeypatch, case, kind):
    if kind == "modal without couplings":  # they are then all counted as noise
        monkeypatch.setattr(modal_enclosure, "_NEGLIGIBLE", 10.0)
    polytope, low, high = BOXES[case]
    enclosure = (ResponseEnclosure if kind == "dense" else ModalEnclosure)(polytope)
    partition = enclosure.partition
    (corners,), (slack,), _ = enclosure(np.array([[low, high]]), partition.cells)
    assert np.isinf(slack) == (case in ("pole on the axis", "loop gain above 1"))
    for t, share in product(np.linspace(0, 1, 5), repeat=2):
        shares = np.array([share, 1 - share])
        weights = partition.weights(shares @ partition.cells[0])
        truth = response(polytope, weights, low + t * (high - low))
        assert abs(truth - [1 - t, t] @ corners[..., 0, 0] @ shares) <= slack + 1e-13


def test_distance_from_a_pole_allows_for_the_arc():
    """The circle bends from z = 1 towards the pole at -0.9."""
    enclosure = ModalEnclosure(one_state(-0.9, dt=1.0))
    arc, poles = enclosure._arcs(np.array([[-0.5, 0.5]])), np.full((1, 2, 1), -0.9)
    assert 1.7 < enclosure._least_distance(*arc, poles).item() <= abs(np.exp(0.5j) + 0.9)


def test_tail_covers_a_resonance_below_it():
    polytope = segment([[-0.01, 1, 1], [-1, -0.01, 0], [1, 0, 0]], np.diag([0, 0, 1e-3]))
    gain = abs(response(polytope, [0.5, 0.5], 1.2))
    assert gain <= ResponseEnclosure(polytope).tail(1.2) < 10 * gain


@pytest.mark.parametrize("p", [2, np.inf])
def test_first_intervals_bound_what_lies_above_them(p):
    """The largest member is 2 / (s + 1), with a feedthrough of 5 for the peak gain."""
    d = 0 if p == 2 else 5
    enclosure = ResponseEnclosure(segment([[-1, 1.5], [1, d]], [[0, 0.5], [0, 0]]))
    ends, tail = subdivision._first_intervals(enclosure, p, None, 1.0)
    top = ends.max()
    truth = 2 * np.sqrt(np.arctan(1 / top) / np.pi) if p == 2 else abs(5 + 2 / (1j * top + 1))
    assert truth <= tail < 1.1 * truth


@pytest.mark.parametrize("bound", [subdivision._hinf_bound, subdivision._h2_bound])
def test_subdivision_includes_the_tail(monkeypatch, bound):
    monkeypatch.setattr(subdivision, "_out_of_work", lambda *_: True)
    enclosure = ResponseEnclosure(one_state(-1, db=0.5))
    assert bound(enclosure, np.array([[0.0, 0.1]]), 100.0, 1.0, 1.0)[0] >= 100


@pytest.mark.parametrize("p", [2, np.inf])
@pytest.mark.parametrize(
    ("polytope", "gain"),
    [(one_state(-1, db=1, dc=1, b=0, c=0), 1.0), (one_state(-1, db=0.5), 1.5)],
    ids=["all in the slack", "at a corner"],
)
def test_subdivision_gives_a_bound_whenever_it_stops(monkeypatch, p, polytope, gain):
    monkeypatch.setattr(subdivision, "_out_of_work", lambda *_: True)
    truth = gain * np.sqrt(np.arctan(0.01) / np.pi) if p == 2 else gain
    bound = subdivision.subdivide(ResponseEnclosure(polytope), p, ((0.0, 0.01),), 1e-3)[0]
    assert truth <= bound < 1.1 * truth


def test_subdivision_remembers_the_boxes_that_it_has_dropped():
    """The first box holds the peak of 1.501, and is dropped at once, as it is within the gap."""
    enclosure = ResponseEnclosure(one_state(-1, db=0.5))
    ends = np.array([[0.0, 1e-3], [0.5, 50.0]])
    assert subdivision._hinf_bound(enclosure, ends, 0.0, 1.5, 4.0)[0] >= 1.501


def test_a_member_is_reported_as_worse_only_if_it_is():
    """The tangent of (1 - t^2) / (s + 1) at t = 0.5 overestimates the corner t = 0 by a quarter."""
    polytope = segment([[-1, 1.5], [0.5, 0]], [[0, 0.5], [-0.5, 0]])
    bound = subdivision.subdivide(ResponseEnclosure(polytope), np.inf, ((0.0, 0.01),), 0.5)[0]
    assert 1 <= bound <= 1.002


@pytest.mark.parametrize("dt", [0.0, 1.0])
@pytest.mark.parametrize(("size", "stable"), [(1.9, True), (2.1, False)])
def test_lyapunov_test_looks_between_the_corners(dt, size, stable):
    """Both vertices are triangular and stable. The centre has the coupling size / 2 both ways."""
    A = np.array([[0, size / 2], [size / 2, 0]]) - (0 if dt else np.eye(2))
    change = block_diag([[0, size / 2], [-size / 2, 0]], 0)
    verdict = stability._LyapunovSubdivision(segment(block_diag(A, 0), change, dt)).advance(1.0)
    assert verdict.proved == stable


def feedback_round_lags(loop_gain):
    """g / (1 - k g) for a sum g of nine lags with g(0) = 1, and |k| up to `loop_gain`."""
    rates = np.geomspace(1, 100, 9)
    b = np.sqrt(rates / 9)[:, None]
    centre = np.block([[-np.diag(rates), b], [b.T, 0]])
    return segment(centre, block_diag(loop_gain * b @ b.T, 0))


def test_surrogate_counts_how_the_loop_magnifies_its_error(monkeypatch):
    monkeypatch.setattr(surrogate, "_MAX_STATES", 4)
    polytope = feedback_round_lags(0.8)
    small = surrogate.surrogate(polytope, np.inf, 1.0)
    assert 1e-3 < abs(5 - response(small.polytope, [0, 1], 0.0)) <= small.error


def test_no_surrogate_if_its_error_can_destabilise(monkeypatch):
    """The surrogate has a lower loop gain and is stable, but the polytope is not."""
    monkeypatch.setattr(surrogate, "_MAX_STATES", 1)
    assert surrogate.surrogate(feedback_round_lags(1.01), np.inf, 1.0) is None


def test_bound_through_a_surrogate_includes_its_error(monkeypatch):
    monkeypatch.setattr(norms, "FEW_STATES", 0)
    monkeypatch.setattr(surrogate, "_MAX_STATES", 2)
    gain = Gain(1.0, None, worst=np.array([0.5, 0.5]))
    bound = next(norms._subdivided(gain, feedback_round_lags(0.2), np.inf, None, False))[0]
    assert bound >= 1 / (1 - 0.2)


@pytest.mark.parametrize(("speed", "gain"), [(1.0, 1.0), (1e9, 1e-6), (1e-9, 1e6)])
def test_surrogate_keeps_a_small_entry_that_varies_beside_a_large_one(speed, gain):
    """A and D both vary. In the other units, one is 1e-15 of the other."""
    K = feedback_round_lags(0.2).K
    K = np.array([block_diag(-np.diag([200.0, 300, 400]), M) for M in K])
    K[1, -1, -1] = 1.0
    scale = np.append(np.full(12, np.sqrt(speed)), np.sqrt(gain))
    small = surrogate.surrogate(Polytope(scale[:, None] * K * scale, 12), np.inf, gain)
    assert abs(2.25 * gain - response(small.polytope, [0, 1], 0.0)) <= small.error < 0.01 * gain
