"""method="paper" against the figures that the papers print."""

from types import SimpleNamespace

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import (
    mixing,
    random_delay_matrices,
    random_stable,
    response,
    swept_delay_error,
    swept_error,
    transformed,
)

import controlmr as mr
from controlmr.methods.delay.theorems import Theorem
from controlmr.systems.conversion.convert import realize_family

XU = mr.gallery.xu_example()
PRINTED_X = [
    [1.4084, 0.0742, -0.1058, -0.0580, -0.0733, 0.0175],
    [0.0742, 1.2999, -0.3212, 0.0209, -0.0773, -0.0315],
    [-0.1058, -0.3212, 1.7865, -0.1524, -0.2251, 0.0282],
    [-0.0580, 0.0209, -0.1524, 2.3653, -0.1838, 0.0913],
    [-0.0733, -0.0773, -0.2251, -0.1838, 2.5822, -0.2297],
    [0.0175, -0.0315, 0.0282, 0.0913, -0.2297, 1.3262],
]
PRINTED_Z = [
    [12.3601, -0.9352, -0.5492, -1.1855, -1.1163, -0.9659],
    [-0.9352, 11.7715, -1.8297, -2.0521, -1.4671, -0.2537],
    [-0.5492, -1.8297, 10.6115, -1.5637, -1.1561, -0.2747],
    [-1.1855, -2.0521, -1.5637, 7.8749, -0.1273, -0.0376],
    [-1.1163, -1.4671, -1.1561, -0.1273, 6.4881, -1.9497],
    [-0.9659, -0.2537, -0.2747, -0.0376, -1.9497, 12.0658],
]


def paper(reducer, plant, order, **options):
    small, report = reducer(plant, order, "paper", full_output=True, **options)
    assert report.verify() and report.method == "paper"
    return small, report


def test_printed_matrices_of_xu_satisfy_theorem_3():
    epsilons = dict(epsilon1=11.1817, epsilon2=10.9434, epsilon3=10.9453, epsilon4=10.6013)
    v = SimpleNamespace(X=np.array(PRINTED_X), Z=np.array(PRINTED_Z), **epsilons)
    theorem, Y = Theorem(realize_family(XU), keep=True), v.X - np.diag([0.5, 0, 0, 0, 0, 0])

    def largest(gamma):
        return [np.linalg.eigvalsh(M)[-1] for M in theorem.conditions(v, Y, gamma)]

    assert max(largest(2.6)) < 0 < min(largest(1.0)[:2])


@pytest.mark.parametrize(
    ("plant", "order", "options", "low", "high"),
    [
        (XU, 1, {"tol": 2.6}, 2.599, 2.6),
        (XU, 1, {}, 0.55, 0.71),
        (XU, 1, {"keep_delay": False}, 0.81, 1.125),
        (XU, 0, {}, 1.274, 1.275),
        (XU.nominal, 1, {"tol": 0.9}, 0.899, 0.9),
        (XU.nominal, 0, {}, 1.252, 1.254),
    ],
    ids=["at 2.6", "theorem 3", "theorem 4", "corollary 2", "theorem 1", "corollary 1"],
)
def test_example_of_xu(plant, order, options, low, high):
    small, report = paper(mr.hinf_reduce, plant, order, **options)
    assert low <= report.bound <= high
    members = [XU.at(F) for F in (-1, 1)] if plant is XU else [plant]
    assert max(swept_delay_error(member, small) for member in members) <= report.bound
    assert ("epsilon4" in report.certificate) == (plant is XU) and "Z" in report.certificate
    gap = np.linalg.eigvalsh(report.certificate["X"] - report.certificate["Y"])
    assert gap[0] > -1e-12 and (gap > 1e-12).sum() == order
    assert bool(getattr(small, "delays", ())) == bool(order and options.get("keep_delay", True))


@settings(max_examples=2)
@given(st.integers(0, 999))
def test_level_of_xu_ignores_states_and_units(seed):
    plant = random_stable(3, 1, 2, seed)
    other = transformed(plant, np.geomspace(1e-4, 1e4, 3)[:, None] * mixing(3, seed), 1e6, 1e-5)
    (small, clean), (_, scaled) = (paper(mr.hinf_reduce, s, 1) for s in (plant, other))
    assert scaled.bound == pytest.approx(1e-5 * clean.bound, rel=2e-2)
    assert swept_error(plant, small) <= clean.bound


def test_tol_is_a_level_with_orders_and_chooses_the_order_without():
    plant = random_stable(4, 1, 1, 1)
    hsv = mr.hsvd(plant)
    with pytest.raises(ValueError, match="not met at order 1"):
        mr.hinf_reduce(plant, 1, "paper", tol=0.9 * hsv[1])
    small = mr.hinf_reduce(plant, method="paper", tol=0.9 * hsv[1])
    assert small.nstates > 1 and swept_error(plant, small) <= 0.9 * hsv[1]


@pytest.mark.parametrize(
    ("init", "tol", "solves"), [("gbt", 0.1, 2), ("gbt", 0.05, 4), ("bt", 0.1, 6), ("bt", 0.05, 10)]
)
def test_table_1_of_li(init, tol, solves):
    plant = mr.gallery.li_example()
    small, report = paper(mr.positive_reduce, plant, 2, init=init, tol=tol)
    assert len(report.history) == solves and mr.is_positive(small)
    assert swept_error(plant, small) <= report.bound <= tol


def test_diagonal_gramians_in_discrete_time():
    plant = mr.gallery.li_example().sample(0.3)
    small, report = paper(mr.positive_reduce, plant, 2, init="gbt", tol=0.1)
    assert mr.is_positive(small) and swept_error(plant, small) <= report.bound <= 0.1


@pytest.mark.parametrize(
    ("name", "band", "tol"),
    [
        ("sallen_key", (0, 0.69), 0.598),
        ("piezo_tube", (6500, 9500), 0.140),
        ("rlc_ladder", (1.63, np.inf), 0.367),
    ],
)
def test_circuits_of_yu_meet_the_printed_errors(name, band, tol):
    plant = getattr(mr.gallery, name)()
    small, report = paper(mr.ifni_reduce, plant, 2, band=band, tol=tol)
    assert swept_error(plant, small, band) <= report.bound <= tol and not small.D.any()
    assert response(small, np.linspace(band[0], min(band[1], 1e4), 5000)).imag.max() <= 0


def test_algorithm_3_lowers_gamma_and_keeps_an_undamped_mode():
    stable = control.ss(control.tf(1, [1, 1]) + control.tf(3, [1, 8]))
    plant = stable + control.ss(control.tf(1, [1, 0, 4]))
    small, report = paper(mr.ifni_reduce, plant, 3)
    assert mr.is_ifni(small) and abs(small.poles() - 2j).min() < 1e-9
    assert report.error < swept_error(stable, mr.balred(stable, 1))


def test_examples_of_trofino():
    polytope = mr.gallery.trofino_polytope()
    for T0, bound in ((None, 6.024), (np.eye(4) + np.eye(4, k=2), 5.723)):
        small, report = paper(mr.hinf_reduce, polytope, 2, T0=T0)
        assert report.bound == pytest.approx(bound, abs=0.01)
        assert max(swept_error(vertex, small) for vertex in polytope.vertices) <= report.bound
    plant = mr.gallery.trofino_h2_example()
    small, report = paper(mr.h2_reduce, plant, 1)
    assert control.norm(plant - small, 2) <= report.bound <= 0.0205**0.5
    with pytest.raises(ValueError, match="not met"):
        mr.h2_reduce(plant, 1, "paper", tol=0.1)


def test_example_of_yoo_from_the_identity():
    report = paper(mr.coprime_balred, mr.gallery.yoo_example(), 3)[1]
    np.testing.assert_allclose(report.hsv, [0.9853, 0.5217, 0.3749, 0.1085], atol=6e-4)
    stable = mr.DelayStateSpace(-np.diag([1, 3]), [1, 1], [1, 1], Ad=0.2 * np.eye(2), delay=1)
    small, report = paper(mr.balred, stable, 1)
    assert swept_delay_error(stable, small) <= report.bound


TWO_DELAYS = mr.DelayStateSpace(**random_delay_matrices(3, 1, 1, 0))
STABLE = random_stable(3, 1, 1, 0)


@pytest.mark.parametrize(
    ("reducer", "plant", "options", "message"),
    [
        (mr.hinf_reduce, TWO_DELAYS, {}, 'several delays: use method="lmi"'),
        (mr.hinf_reduce, STABLE.sample(0.1), {}, 'discrete time: use method="lmi"'),
        (mr.hinf_reduce, mr.gallery.yoo_example(), {}, 'varies: use method="lmi"'),
        (mr.hinf_reduce, STABLE + control.tf(1, [1, 0]), {}, 'marginal: use method="lmi"'),
        (mr.hinf_reduce, STABLE, {"match_dc": True}, 'match_dc: use method="lmi"'),
        (
            mr.hinf_reduce,
            mr.UncertainStateSpace(
                -np.eye(2), [1, 1], [1, 1], M1=[[1], [0]], N1=[[0, 0.1]], N3=0.1
            ),
            {},
            'B or D: use method="lmi"',
        ),
        (mr.h2_reduce, STABLE.sample(0.1), {}, 'discrete time: use method="lmi"'),
        (mr.coprime_balred, TWO_DELAYS, {}, 'several delays: use method="truncate"'),
        (mr.balred, STABLE, {}, 'without delay: use method="truncate"'),
    ],
)
def test_what_a_paper_does_not_cover(reducer, plant, options, message):
    with pytest.raises(ValueError, match=message):
        reducer(plant, 1, "paper", **options)
