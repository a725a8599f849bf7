"""Decide which poles are stable, and split a system by an ordered real Schur form.

Every bound for a plain system assumes that its stable part is stable. A computed eigenvalue in the
left half-plane does not show that, since the Schur form is exact only for a matrix A + dA with |dA|
of about eps |A|. So a pole counts as stable only if such a change cannot move it to the boundary.
That is tested at a few points between the pole and the boundary, by the least singular value of sI
- A, so it rests on sampling of the pseudospectrum. A pole that fails is kept as it is, which is
always safe.

The split G = Gk + Gs reorders the Schur form, and removes its coupling block by a Sylvester
equation (Bavely and Stewart 1979).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from ..realization import Array, Realization
from ..statespace.exact import residual
from ..statespace.scaling import equilibrated

EPS = float(np.finfo(float).eps)

# The bound rests on these constants.
_SCHUR_ERROR = 4 * EPS  # of the norm of A: the backward error that is assumed of its Schur form
_SMALL_GAIN = 0.25  # at 1, the errors of the entries could put a pole on the boundary

# These constants tune speed or accuracy. No guarantee rests on them.
_CLUSTER_GAP = 1e-3  # rounding scatters up to four integrators by less than this share of a pole
_CLUSTER_ROUNDINGS = 32.0  # that the coefficients of a cluster's characteristic polynomial may have
_LARGEST_CLUSTER = 24  # six rigid-body modes, and as many of a second model
_ON_THE_WAY = (0.4142, 0.5773)  # shares of the way to the boundary: two, as a pole may lie at one


def schur_form(model: Realization) -> Realization:
    """Return a plain system in well-scaled states in which A is quasi-triangular."""
    return triangularised(equilibrated(model))


def triangularised(model: Realization) -> Realization:
    """Return the system after the orthogonal change of states that gives its real Schur form."""
    T, Z = model.schur
    return replace(model, A=T, B=Z.T @ model.B, C=model.C @ Z)


def schur_poles(T: Array) -> Array:
    """Return the eigenvalues of a standard real Schur form, in the order of its diagonal."""
    poles = np.diag(T).astype(complex)
    for i in np.flatnonzero(np.diag(T, -1)):
        imaginary = np.sqrt(abs(T[i, i + 1])) * np.sqrt(abs(T[i + 1, i]))
        poles[i : i + 2] += 1j * imaginary * np.array([1, -1])
    return poles


def complex_schur(T: Array, Z: Array) -> tuple[Array, Array]:
    """Convert a real Schur form to a triangular, complex one.

    It does what `scipy.linalg.rsf2csf` does, but rotates all 2 by 2 blocks at once.
    """
    i = np.flatnonzero(np.diag(T, -1))
    poles = schur_poles(T)
    c, s = poles[i] - T[i + 1, i + 1], T[i + 1, i]
    c, s = c / np.hypot(np.abs(c), s), s / np.hypot(np.abs(c), s)
    T, Z = T.astype(complex), Z.astype(complex)
    for M, cosine in ((T, c), (Z, c), (T.T, c.conj())):
        a, b = M[:, i], M[:, i + 1]
        M[:, i], M[:, i + 1] = a * cosine + b * s, b * cosine.conj() - a * s
    return np.triu(T, 1) + np.diag(poles), Z


def decay(poles: Array, discrete: bool) -> Array:
    """Return how far each pole lies inside the stable region. It is negative outside."""
    return 1 - np.abs(poles) if discrete else -poles.real


def nearest_on_boundary(poles: Array, discrete: bool) -> Array:
    """Return the point of the imaginary axis, or of the unit circle, nearest to each pole."""
    return np.exp(1j * np.angle(poles)) if discrete else 1j * poles.imag


def reaches_boundary(A: Array, poles: Array, discrete: bool, radius: float) -> Array:
    """Return which poles a change of A by `radius` can move to the stability boundary.

    A point s is an eigenvalue of some such A + dA exactly if the least singular value of sI - A is
    at most `radius`.

    Parameters
    ----------
    A : ndarray
    poles : ndarray
        Some of its eigenvalues.
    discrete : bool
        Whether the boundary is the unit circle.
    radius : float
        The norm of the change.
    """
    # Midway, since the point on the boundary may be another pole.
    midway = (poles + nearest_on_boundary(poles, discrete)) / 2
    pencils = midway[:, None, None] * np.eye(len(A)) - A
    return np.linalg.svd(pencils, compute_uv=False)[:, -1] <= radius


def stable_poles(T: Array, discrete: bool) -> Array:
    """Return which eigenvalues of a real Schur form are stable beyond rounding error.

    Rounding scatters a multiple pole on the boundary to both sides of it, by far more than the
    machine precision. So a pole counts as marginal when a rounding-sized change of T can put an
    eigenvalue at points on the way from it to the boundary.
    """
    poles = schur_poles(T)
    margin = decay(poles, discrete)
    rounding = _SCHUR_ERROR * max(float(np.linalg.norm(T)), float(discrete))
    stable = margin > rounding
    near_boundary = np.flatnonzero(stable & (margin < 0.02 * np.linalg.norm(T)) & (poles.imag >= 0))
    # The mean of a scattered pole stays put, so one of its parts is very near the boundary.
    if not len(near_boundary) or margin.min() > 1e-8 * np.linalg.norm(T):
        return stable
    triangle = np.asfortranarray(complex_schur(T, T[:0])[0])
    diagonal = np.diag(triangle).copy()

    def is_nearly_a_pole(point: complex) -> bool:
        np.fill_diagonal(triangle, diagonal - point)
        return _least_singular_value(triangle) <= rounding

    cleared = 0
    for i in near_boundary[np.argsort(margin[near_boundary])]:
        outward = np.exp(1j * np.angle(poles[i])) if discrete else 1.0
        if all(is_nearly_a_pole(poles[i] + outward * margin[i] * share) for share in _ON_THE_WAY):
            stable[i : i + 1 + (poles[i].imag > 0)] = False
        elif (cleared := cleared + 1) == 4:
            break
    return stable


def _least_singular_value(triangle: Array) -> float:
    """Estimate the least singular value of a triangular matrix from above, by inverse iteration."""
    vector = np.cos(np.arange(len(triangle))).astype(complex)
    for trans in (0, 2):
        vector, singular = lapack.ztrtrs(triangle, vector / np.abs(vector).max(), trans=trans)
        if singular or not np.isfinite(vector).all():
            return 0.0
    return float(1 / np.abs(vector).max())


def clearly_stable(model: Realization) -> Array:
    """Return which poles of a well-scaled system are stable, with a sharper test for a stiff one.

    Beside a very fast pole, as in the loop of an H-infinity controller, a change as large as the
    rounding of the greatest entry can move the slow poles far, so `stable_poles` doubts them. But
    each entry has only its own rounding error dA. The small-gain condition rho(|(sI - A)^-1| |dA|)
    < 1 shows that no such change puts a pole at s. It is tested at the boundary point nearest each
    doubted pole.
    """
    T, Z = model.schur
    stable = stable_poles(T, model.discrete)
    poles = schur_poles(T)
    margin = decay(poles, model.discrete)
    if stable.all() or margin.min() <= _SCHUR_ERROR * max(float(np.linalg.norm(T)), model.discrete):
        return stable
    schur_error = np.abs(Z.T @ residual(model.A, Z, Z, T))
    undecided = poles[~stable & (poles.imag >= 0)]
    for point in np.unique(nearest_on_boundary(undecided, model.discrete)):
        resolvent = np.linalg.inv(point * np.eye(model.n) - T)
        loops = (
            np.abs(resolvent) @ schur_error,
            4 * EPS * np.abs(Z @ resolvent @ Z.T) @ np.abs(model.A),
        )
        if not sum(np.abs(np.linalg.eigvals(loop)).max() for loop in loops) < _SMALL_GAIN:
            return stable
    return np.ones(model.n, bool)


def scattered_integrators(T: Array, discrete: bool) -> Array:
    """Return which eigenvalues of a real Schur form are a multiple pole at 0, split by rounding.

    Such a cluster lies far below the next pole. In the units of that pole, its characteristic
    polynomial is s^k but for rounding. Unlike a singular value of T, this test does not depend on
    the scaling of the states. In discrete time the pole is at z = 1.
    """
    poles = schur_poles(T) - discrete
    sizes = np.sort(np.abs(poles))[: _LARGEST_CLUSTER + 1]
    for k in np.flatnonzero(sizes[:-1] < _CLUSTER_GAP * sizes[1:])[::-1]:
        cluster, unit = np.abs(poles) <= sizes[k], sizes[k + 1]
        coefficients = np.abs(np.poly(poles[cluster] / unit)[1:])
        if k and coefficients.max() <= _CLUSTER_ROUNDINGS * EPS * np.linalg.norm(T) / unit:
            return cluster & (decay(poles[cluster] + discrete, discrete).min() <= 0)
    return np.zeros(len(T), bool)


def to_keep(model: Realization, alpha: float | None) -> Array:
    """Return which poles of the Schur form are unstable, marginal, or at or beyond `alpha`."""
    T, discrete, stable = model.schur[0], model.discrete, clearly_stable(model)
    if not stable.all():
        stable &= ~scattered_integrators(T, discrete)
    if alpha is not None:
        poles = schur_poles(T)
        position = np.abs(poles) if discrete else poles.real
        stable &= position < alpha - 8 * EPS * np.linalg.norm(T)
    return ~stable


def split_poles(model: Realization, alpha: float | None = None) -> tuple[Realization, Realization]:
    """Write a plain system as the sum of a kept and a stable part, both well scaled.

    The kept part has the unstable and marginal poles, those at or beyond `alpha` (a real part, or a
    modulus in discrete time), and no feedthrough. The rounding error of the split is not tracked: a
    bound needs `AdditiveDecomposition` in `numerics/balancing/kept.py`.
    """
    scaled = equilibrated(model)
    model = triangularised(scaled)
    kept, rest = separate(model, to_keep(scaled, alpha))
    return kept, rest if kept.n else scaled


def separate(model: Realization, first: Array) -> tuple[Realization, Realization]:
    """Split a system in real Schur form into the poles marked `first`, and the rest with D."""
    n, k = model.n, int(first.sum())
    if 0 < k < n:
        T, left, right = separating(model.A, np.eye(n), first)
        model = replace(model, A=T, B=left @ model.B, C=model.C @ right)
    return replace(model.take(slice(k)), D=np.zeros_like(model.D)), model.take(slice(k, n))


def separating(T: Array, Z: Array, first: Array) -> tuple[Array, Array, Array]:
    """Return the reordered Schur form T and a change of states (left, right) that decouples it.

    The poles marked `first` come first. With X from the Sylvester equation T11 X - X T22 = -T12,
    the matrix left A right is diag(T11, T22). The returned T still holds T12.
    """
    k = int(first.sum())
    T, Z, *_, failed = lapack.dtrsen(first, T, Z, job="N")
    X, scale, close = lapack.dtrsyl(T[:k, :k], T[k:, k:], -T[:k, k:], isgn=-1)
    if failed or close or scale != 1:
        raise ValueError(
            "sys has poles to keep and poles to reduce that are too close to separate: "
            "pass an alpha that lies in a gap between its poles"
        )
    left, right = Z.T.copy(), Z.copy()
    left[:k] -= X @ left[k:]
    right[:, k:] += right[:, :k] @ X
    return T, left, right
