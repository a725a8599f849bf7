"""A structure's report speaks of the numbers that were passed, judged in 40-digit arithmetic."""

import mpmath
import numpy as np
import pytest
from beams import CLAMPED, at, beam, frequencies
from scipy import sparse
from scipy.sparse.linalg import splu

import controlmr as mr

pytest.importorskip("pymor")
pytestmark = pytest.mark.filterwarnings("error")


def tip_response(M, K, alpha, beta, omega, output=-2):
    """A beam's response to a force at its tip, by banded Gaussian elimination."""
    with mpmath.workdps(40):
        s, n = mpmath.mpc(0, omega), K.shape[0]
        rows = [{} for _ in range(n)]
        for matrix, factor in ((M, s * s + s * alpha), (K, 1 + s * beta)):
            for (i, j), value in matrix.todok().items():
                rows[i][int(j)] = rows[i].get(j, 0) + factor * float(value)
        for k in range(n - 2):
            for row in (row for row in rows[k + 1 : k + 4] if k in row):
                share = row.pop(k) / rows[k][k]
                row.update({j: row.get(j, 0) - share * x for j, x in rows[k].items() if j > k})
        (a, b), (c, d) = ((row[n - 2], row[n - 1]) for row in rows[-2:])
        return complex((d if output == -2 else -c) / (a * d - b * c))


def typed_beam(elements, EI):
    """The stiffness has the exact decimal digits of EI, times 2, 4, 6, 8, 12 or 24."""
    M, K, _ = beam(elements)
    K.data = np.array([float(f"{x:.10g}") for x in EI * K.data])
    return 0.785 * M, K


def test_exact_entries_of_seven_digits_make_no_mode_rigid():
    M, K = typed_beam(1000, 174.93)
    system = mr.second_order(M, K, at(K, -2), damping=0.01, sparse=True)
    small = mr.modal_reduce(system, band=(0, 500))
    assert frequencies(small) == pytest.approx(CLAMPED[:2] * (174.93 / 0.785) ** 0.5, rel=1e-6)


@pytest.mark.parametrize(("elements", "extra"), [(50, 0.0), (500, 1e6)], ids=["scaled", "fine"])
def test_a_heavy_tip_mass_on_an_exact_mesh_is_not_rigid(elements, extra):
    """Its first mode lies far below the second. `extra` takes the entries' common factor away."""
    M, K = typed_beam(elements, 174.93)
    M = M + sparse.diags(50 * at(K, -2).ravel())
    K = K + sparse.diags(extra * at(K, 0).ravel())
    system = mr.second_order(M, K, at(K, -2), damping=0.01, sparse=elements > 100)
    assert mr.modal_reduce(system, band=(0, 10)).dcgain() == pytest.approx(
        1 / (3 * 174.93), rel=1e-3
    )


def test_the_end_of_a_partial_spectrum_is_no_gap():
    from controlmr.numerics.structures.rigid_body import below_gap

    values, doubtful = np.array([1.0, 39.0]), np.array([True, True])
    assert not below_gap(values, doubtful, beyond=300.0).any()
    assert below_gap(values, doubtful, beyond=3e4).all()


@pytest.mark.parametrize(("elements", "kind"), [(1000, True), (40, True), (40, False)])
def test_rayleighs_pair_is_not_rounded_into_the_damping_matrix(elements, kind):
    M, K, _ = beam(elements)
    M, K, pair = 0.785 * M, 175 * np.pi / 3 * K, (0.5, 1e-4)
    system = mr.second_order(M, K, at(K, -2), damping=pair, sparse=kind)
    small, report = mr.modal_reduce(system, band=(0, 2000), match_dc=True, full_output=True)
    first = frequencies(small)[0]
    errors = [abs(tip_response(M, K, *pair, w) - small(1j * w)) for w in (first, 2000)]
    assert report.error == pytest.approx(max(errors), rel=1e-3) and max(errors) <= report.bound


def test_the_equations_that_a_dense_model_keeps_hold_the_pair_exactly():
    from controlmr.systems.conversion.source import source_of

    M, K, _ = beam(60)
    system = mr.second_order(M, K, at(K, -2), at(K, -2).T, Cv=at(K, -2).T, damping=(1e-3, 1e-3))
    kept = source_of(system).evaluate(np.array([3.516j]))[0].item()
    assert kept == pytest.approx((1 + 3.516j) * tip_response(M, K, 1e-3, 1e-3, 3.516), rel=1e-11)


def test_a_slight_asymmetry_is_counted():
    M, K, _ = beam(220)
    skew = sparse.triu(K, 1)
    K = K + 2e-11 * (skew - skew.T).multiply(np.arange(440)[:, None] % 4 == 0)
    system = mr.second_order(M, K, at(K, -2), at(K, -1).T, damping=(0.05, 1e-4), sparse=True)
    small, report = mr.modal_reduce(system, band=(0, 30), match_dc=True, full_output=True)
    omega = [*frequencies(small), 30]
    true = max(abs(tip_response(M, K, 0.05, 1e-4, w, -1) - small(1j * w)) for w in omega)
    assert report.error == pytest.approx(true, rel=0.02)
    assert report.bound is None or true <= report.bound


@pytest.mark.parametrize(("damping", "kind"), [(0.01, False), ((0.1, 1e-3), False), (0.01, True)])
def test_covers_names_the_modes_that_were_put_at_zero(damping, kind):
    K = np.array([[1.001, -1, 0], [-1, 2, -1], [0, -1, 1]])
    system = mr.second_order(np.eye(3), K, [1, 0, 0], damping=damping, rigid_modes=1, sparse=kind)
    for reduce in (mr.modal_reduce, mr.balred):
        report = reduce(system, 4, full_output=True)[1]
        assert "1 mode that K puts within 0.018 rad/s of 0 is taken as rigid" in report.covers
        assert report.bound < 1.01 * report.error and report.verify()


def test_covers_names_the_symmetric_parts():
    K = np.array([[2, -1 + 1e-12], [-1, 2]])
    report = mr.balred(mr.second_order(np.eye(2), K, [1, 0], damping=0.01), 2, full_output=True)[1]
    assert "symmetric parts" in report.covers


def probe(n=700):
    """A heavy chain with a light probe at its end, which resonates above its 100th mode."""
    springs = np.append(np.full(n - 2, 1e9), 1e6)
    diagonal = np.append(1e9, springs) + np.append(springs, 0)
    K = sparse.diags([-springs, diagonal, -springs], [-1, 0, 1], format="csc")
    return sparse.diags(np.append(np.full(n - 1, 0.01), 3e-6), format="csc"), K, at(K, -1)


@pytest.mark.parametrize(
    ("reduce", "damping"),
    [(mr.modal_reduce, "dashpot"), (mr.modal_reduce, 0.002), (mr.balred, 0.002)],
)
def test_a_tall_resonance_above_the_computed_modes_is_found(reduce, damping, monkeypatch):
    monkeypatch.setattr("controlmr.plants.sparse.modal_stage._MOST", 0)
    M, K, B = probe()
    omega = np.linspace(5.76e5, 5.79e5, 61)
    if damping == "dashpot":
        damping = 30 * M + 5e-9 * K + sparse.diags(5.0 * at(K, 200).ravel())
        true = [splu(K + 1j * w * damping - w * w * M).solve(B + 0j)[-1, 0] for w in omega]
    else:
        scale = M.diagonal() ** -0.5
        values, shapes = np.linalg.eigh(K.toarray() * scale * scale[:, None])
        w = omega[:, None]
        true = (1 / (values - w * w + 0.004j * w * values**0.5)) @ (shapes[-1] * scale[-1]) ** 2
    system = mr.second_order(M, K, B, damping=damping, sparse=True)
    with pytest.warns(UserWarning, match="were not computed"):
        small, report = reduce(system, 6, full_output=True)
    missed = np.abs(true - small(1j * omega)).max()
    assert missed <= 1.02 * report.error <= 1.02 * report.estimate
    if reduce is mr.balred:
        assert missed < 0.2 * np.abs(true).max()
    else:
        assert report.error == pytest.approx(missed, rel=0.02) and not report.converged


@pytest.mark.parametrize("dashpot", [5.0, -5.0])
def test_negative_damping_beyond_the_computed_modes_gets_a_note(dashpot):
    M, K, B = probe()
    system = mr.second_order(M, K, B, damping=30 * M + sparse.diags(dashpot * B[:, 0]), sparse=True)
    report = mr.modal_reduce(system, band=(0, 3000), full_output=True)[1]
    assert ("may have unstable poles" in str(report)) == (dashpot < 0)
