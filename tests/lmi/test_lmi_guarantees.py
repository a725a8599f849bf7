"""Each term of an LMI bound and of its recheck, on a system whose gain has a closed form."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from controlmr.lmi import krasovskii, polytopic
from controlmr.lmi.blocks import her, scalar
from controlmr.lmi.certificate import NoSolution, Proof, is_negative_definite
from controlmr.lmi.frame import ScaledCoordinates
from controlmr.lmi.solve import solve
from controlmr.methods.coprime.gramians import balance_factors, balance_stable
from controlmr.methods.delay import theorems
from controlmr.methods.ifni import yu
from controlmr.methods.positive.li import primal_step
from controlmr.numerics.polytopic.polytope import Polytope
from controlmr.numerics.realization import Realization
from controlmr.numerics.statespace.perturbed import Perturbed
from controlmr.numerics.statespace.scaling import Units


def lag(a, b=1.0, c=1.0, d=0.0, dt=0.0, ad=None):
    """x' = a x + ad x(t - 1) + b u, y = c x + d u."""
    model = Realization(*(np.array([[x]], float) for x in (a, b, c, d)), dt)
    if ad is None:
        return model
    return replace(model, Ad=(np.array([[ad]]),), Cd=(np.zeros((1, 1)),), delays=(1.0,))


def unscaled(states):
    return ScaledCoordinates(np.eye(states), Units(1.0, 1.0))


def assert_tight(level, truth, slack=1e-3):
    assert truth <= level <= (1 + slack) * truth


def test_a_singular_matrix_is_never_called_definite():
    rng = np.random.default_rng(0)
    for _ in range(40):
        factor = rng.integers(1, 99, (5, 4)).astype(float)  # so the product is exact, of rank 4
        assert not is_negative_definite(-factor @ factor.T)


def test_definiteness_does_not_depend_on_the_units_of_the_rows():
    units = np.diag([1e-12, 1e12])
    assert is_negative_definite(units @ np.array([[-1, 0.99], [0.99, -1]]) @ units)
    assert not is_negative_definite(units @ np.array([[-1, 1.01], [1.01, -1]]) @ units)


def test_an_answer_that_violates_its_inequality_is_not_returned():
    problem = {"t": scalar()}, lambda v: [1 - v.t], lambda v: v.t
    with pytest.raises(NoSolution, match="recheck"):
        solve(*problem, margins=(-1e-4,))
    assert solve(*problem, margins=(-1e-4, 1e-6))["t"] > 1


def test_a_proof_is_rechecked_when_made_and_when_applied():
    values, family = {"P": [[1.0]], "gamma": 1.1, **unscaled(1).entries}, Perturbed.exact(lag(-1))
    proof = Proof(values, krasovskii.lemma, family)
    with pytest.raises(NoSolution):
        Proof(values | {"gamma": 0.99}, krasovskii.lemma, family)
    with pytest.raises(ValueError, match="does not satisfy"):
        proof.level_for(Perturbed.exact(lag(-0.5)))
    proof.level *= 1 - 1e-8
    with pytest.raises(ValueError, match="claims"):
        proof.verify()


def test_a_level_allows_for_the_rounding_of_the_change_of_states():
    # The peak gain of 1 / (s + 1) + 2 / (s + 2) is 2, at DC.
    system, rng = lag(-1) + lag(-2, 2), np.random.default_rng(0)
    for _ in range(20):
        T = np.ones((2, 2)) + 1e-2 * rng.standard_normal((2, 2))
        frame = ScaledCoordinates(T, Units(3.0, 7.0))
        assert_tight(frame.level(frame.model(system).dc_gain()[0, 0]), 2.0, 1e-6)


@pytest.mark.parametrize(
    ("system", "radius", "rate", "gain"),
    [
        (lag(-1, ad=0.4), 0.0, 0.0, 1 / 0.6),
        # A delay with d' <= 3/4 stretches a signal up to fourfold in time, so its gain is 2.
        (lag(-1, ad=0.4), 0.0, 0.75, 1 / 0.2),
        (lag(-1, d=1), 0.5, 0.0, 1 / 0.5 + 1),
        (lag(0.25, dt=1, ad=0.25), 0.25, 0.0, 1 / 0.25),
    ],
)
def test_the_krasovskii_bound_counts_delays_their_rate_and_uncertainty(system, radius, rate, gain):
    family = Perturbed.exact(system)
    if radius:
        family = Perturbed(system, radius * np.eye(2, 1), np.eye(1, 2 + len(system.delays)))
    assert_tight(krasovskii.least_gain(family, rate, gain, "CLARABEL").level, gain)


def test_a_negative_lyapunov_matrix_proves_nothing():
    # 1 / (s - 1) has a gain of at most 1 on the axis, and is unstable.
    values = {"P": [[-1.0]], "gamma": 2.0, **unscaled(1).entries}
    with pytest.raises(NoSolution):
        Proof(values, krasovskii.lemma, Perturbed.exact(lag(1)))


@pytest.mark.parametrize("common", [True, False])
@pytest.mark.parametrize(
    ("vertices", "p", "norm"),
    [
        ([lag(-400, 100, d=1), lag(-100, 100, d=1)], np.inf, 2.0),
        ([lag(-400, 100), lag(-100, 100)], 2, 50**0.5),
        ([lag(0.1, d=1, dt=0.1), lag(0.5, d=1, dt=0.1)], np.inf, 3.0),
        ([lag(0.1, d=1, dt=0.1), lag(0.5, d=1, dt=0.1)], 2, (1 + 1 / 0.75) ** 0.5),
    ],
)
def test_the_polytopic_bound_is_that_of_the_worst_vertex(vertices, p, norm, common):
    proof = polytopic.least_norm(Polytope.of(vertices), p, norm, common=common, solver="CLARABEL")
    assert_tight(proof.level, norm)


@pytest.mark.parametrize(
    ("common", "values"),
    [(True, {"P": [[-1.0]]}), (False, {"P0": [[-1.0]], "G": [[-1.0], [0.1], [0.0]]})],
)
def test_an_unstable_vertex_has_no_polytopic_bound(common, values):
    v = SimpleNamespace(**{name: np.array(M) for name, M in values.items()}, gamma=9.0)
    matrices, _ = polytopic._lemma(
        np.inf,
        common,
        False,
        SimpleNamespace(**vars(v), **unscaled(1).entries),
        Polytope.of([lag(1)]),
    )
    assert sorted(map(is_negative_definite, matrices)) == [False, True]


@pytest.mark.parametrize(
    "band", [((0.0, 50.0),), ((120.0, 200.0),), ((200.0, np.inf),), ((0.0, 10.0), (70.0, 90.0))]
)
def test_the_kyp_bound_is_the_peak_on_each_kind_of_band(band):
    A = 100 * np.array([[0, 1], [-1, -0.2]])
    system = Realization(A, np.array([[0], [100.0]]), np.array([[1.0, 0]]), np.array([[0.1]]))
    s = 1j * np.concatenate([np.linspace(low, min(high, 1e4), 2000) for low, high in band]) / 100
    peak = np.abs(1 / (s**2 + 0.2 * s + 1) + 0.1).max()
    frame = ScaledCoordinates(np.eye(2), Units(100.0, 2.0))
    assert_tight(yu.least_gain(Perturbed.exact(system), band, frame, "CLARABEL").level, peak)


@pytest.mark.parametrize("dual", [False, True])
def test_the_proof_of_a_positive_step_is_about_the_model_returned(dual):
    plant = lag(-1) + lag(-3)
    options = {"keep_feedthrough": False, "solver": "CLARABEL", "deadline": np.inf}
    model, proof = primal_step(plant, lag(-1.5, 1.4, 1.4), Units(1.0, 1.0), dual=dual, **options)
    assert np.abs((plant - model).response(np.linspace(0, 30, 300))).max() <= proof.level
    with pytest.raises(ValueError, match="does not satisfy"):
        proof.level_for(Perturbed.exact(plant - replace(model, A=model.A / 2)))


def test_inequality_67_of_xu_lies_above_the_bounded_real_inequality_of_each_member():
    rng = np.random.default_rng(0)
    for _ in range(30):
        a, ad, b, c, cd, m1, m2, n1, n2, X, X12, X22, Z, gamma = rng.standard_normal(14)
        (Dr, Cr, Cdr), (Br, Ar, Adr) = G = rng.standard_normal((2, 3))
        plant = replace(lag(a, b, c, ad=ad), Cd=(np.array([[cd]]),))
        family = Perturbed(plant, np.array([[m1], [m2]]), np.array([[n1, 0, n2]]))
        v = {name: np.array([[x]]) for name, x in {"X": X, "X12": X12, "X22": X22, "Z": Z}.items()}
        v |= {f"epsilon{i}": np.exp(rng.normal()) for i in (1, 2, 3, 4)}
        Omega, Psi, Phi = theorems.Theorem(family, True).affine(SimpleNamespace(**v, gamma=gamma))
        P, Q = np.array([[X, X12], [X12, X22]]), np.array([[Z, X12], [X12, X22]])
        x, past, u, y = np.vsplit(np.eye(6), [2, 4, 5])
        for F in (-1, 1):
            A, Ad = np.diag([a + m1 * F * n1, Ar]), np.diag([ad + m1 * F * n2, Adr])
            C, Cd = np.array([[c + m2 * F * n1, -Cr]]), np.array([[cd + m2 * F * n2, -Cdr]])
            exact = her(x.T @ P @ (A @ x + Ad @ past + np.array([[b], [Br]]) @ u))
            exact += her(y.T @ (C @ x + Cd @ past - Dr * u)) - gamma * (u.T @ u + y.T @ y)
            exact += x.T @ Q @ x - past.T @ Q @ past
            assert np.linalg.eigvalsh(Omega + her(Psi @ G @ Phi) - exact)[0] > -1e-12


def test_the_printed_theorem_of_xu_needs_a_stable_and_accurate_model():
    def prove(model, X22):
        values = {"X": [[1.0]], "Y": [[1.0]], "Z": np.zeros((0, 0)), "X12": [[0.0]], "gamma": 3.0}
        v = {name: np.array(M) for name, M in (values | {"X22": [[X22]]}).items()}
        errors = Perturbed.exact(lag(-1) - model)
        matrices, _ = theorems.proved(False, SimpleNamespace(**v, **unscaled(1).entries), errors)
        return all(map(is_negative_definite, matrices))

    assert prove(lag(-1, 0, 0), 1.0)
    assert not prove(lag(1, 0, 0), -1.0)
    assert not prove(lag(-1, 0, 0, d=5), 1.0)


@pytest.mark.parametrize(("rate", "gain"), [(0.0, 1 / 0.6), (0.75, 1 / 0.2)])
def test_the_truncation_bound_of_a_delayed_lag_is_its_gain(rate, gain):
    found = balance_stable(lag(-1, ad=0.4), rate)
    assert_tight(found.proof(0).level, gain)
    for name in ("observability_X", "controllability_X"):
        with pytest.raises(NoSolution):
            replace(found, values={**found.values, name: 0.9 * found.values[name]}).proof(0)


def test_the_truncation_bound_allows_for_the_rounding_of_the_balancing():
    plant = lag(-1, ad=0.4) + lag(-3, 0.7, 1.3, ad=0.3)
    found = balance_stable(plant, 0.0)
    error = np.abs((plant - found.balanced.model).response(np.linspace(0, 5, 50))).max()
    assert 0 < error <= found.proof(2).level < 1e-8


@pytest.mark.parametrize(("rate", "d"), [(0.0, 0.0), (0.75, 0.0), (0.75, 2.0)])
def test_the_factors_of_a_delayed_lag_have_the_gramians_of_its_worst_case(rate, d):
    # At worst the delayed term adds 0.4 / sqrt(1 - rate) to the pole. Z solves a scalar Riccati
    # equation, and the singular value is that of the normalized factors of that first-order system.
    a, weight = -0.5 + 0.4 / np.sqrt(1 - rate) - d / (1 + d**2), 1 / (1 + d**2)
    Z = (np.hypot(a, weight) - a) / weight
    found = balance_factors(lag(-0.5, d=d, ad=0.4), rate)
    assert_tight(found.proof(0).level, 2 / np.hypot(1, Z))


def test_the_kyp_multiplier_of_a_high_band_proves_nothing_on_the_low_one():
    # With Q negated, the inequality for (0, 10) is that for (10, inf), where the gain is 0.1.
    errors = Perturbed.exact(lag(-1))
    high = yu.least_gain(errors, ((10.0, np.inf),), unscaled(1), "CLARABEL")
    with pytest.raises(NoSolution):
        Proof({**high, "Q0": -high["Q0"]}, partial(yu._gain_lemma, ((0.0, 10.0),)), errors)
