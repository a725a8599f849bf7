"""Which poles are stable, and the additive decomposition by an ordered real Schur form."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from ..realization import Array, Realization
from ..statespace.exact import residual
from ..statespace.scaling import equilibrated

EPS = float(np.finfo(float).eps)
_SMALL_GAIN = 0.25  # at 1, the errors of the entries could put a pole on the boundary
_CLUSTER_GAP = 1e-3  # rounding scatters up to four integrators by less than this share of a pole
_CLUSTER_ROUNDINGS = 32.0  # that the coefficients of a cluster's characteristic polynomial may have
_LARGEST_CLUSTER = 24  # six rigid-body modes, and as many of a second model
_ON_THE_WAY = (0.4142, 0.5773)  # of the way; two, since another pole may happen to lie at one


def schur_form(model: Realization) -> Realization:
    """A plain system in well-scaled states in which A is quasi-triangular."""
    return triangularised(equilibrated(model))


def triangularised(model: Realization) -> Realization:
    """The system in the orthogonal states of its real Schur form."""
    T, Z = model.schur
    return replace(model, A=T, B=Z.T @ model.B, C=model.C @ Z)


def schur_poles(T: Array) -> Array:
    """The eigenvalues of a matrix in standard real Schur form, in the order of its diagonal."""
    poles = np.diag(T).astype(complex)
    for i in np.flatnonzero(np.diag(T, -1)):
        imaginary = np.sqrt(abs(T[i, i + 1])) * np.sqrt(abs(T[i + 1, i]))
        poles[i : i + 2] += 1j * imaginary * np.array([1, -1])
    return poles


def complex_schur(T: Array, Z: Array) -> tuple[Array, Array]:
    """The triangular form of a real Schur form: like `scipy.linalg.rsf2csf`, all blocks at once."""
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
    """How far each pole lies inside the stable region; negative outside."""
    return 1 - np.abs(poles) if discrete else -poles.real


def nearest_on_boundary(poles: Array, discrete: bool) -> Array:
    """The point of the imaginary axis, or of the unit circle, that is nearest to each pole."""
    return np.exp(1j * np.angle(poles)) if discrete else 1j * poles.imag


def reaches_boundary(A: Array, poles: Array, discrete: bool, radius: float) -> Array:
    """Which of these eigenvalues a change of A by `radius` can move to the stability boundary."""
    # Midway, since the point on the boundary may be another pole.
    midway = (poles + nearest_on_boundary(poles, discrete)) / 2
    pencils = midway[:, None, None] * np.eye(len(A)) - A
    return np.linalg.svd(pencils, compute_uv=False)[:, -1] <= radius


def stable_poles(T: Array, discrete: bool) -> Array:
    """Which eigenvalues of a real Schur form are stable beyond rounding error.

    Rounding scatters a multiple pole on the boundary to both sides of it, by far more than the
    machine precision. So a pole counts as marginal when a rounding-sized change of T can put an
    eigenvalue at points on the way from it to the boundary.
    """
    poles = schur_poles(T)
    margin = decay(poles, discrete)
    rounding = 4 * EPS * max(float(np.linalg.norm(T)), float(discrete))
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
    """An estimate from above, by one step of inverse iteration."""
    vector = np.cos(np.arange(len(triangle))).astype(complex)
    for trans in (0, 2):
        vector, singular = lapack.ztrtrs(triangle, vector / np.abs(vector).max(), trans=trans)
        if singular or not np.isfinite(vector).all():
            return 0.0
    return float(1 / np.abs(vector).max())


def clearly_stable(model: Realization) -> Array:
    """`stable_poles` of a well-scaled system, with a componentwise test for a stiff one.

    Beside a very fast pole, as in the loop of an H-infinity controller, a change as large as the
    rounding of the greatest entry can move the slow poles far. No entry has that error, though:
    the small-gain condition rho(|(sI - A)^-1| |dA|) < 1 shows that no pole crosses the boundary.
    """
    T, Z = model.schur
    stable = stable_poles(T, model.discrete)
    poles = schur_poles(T)
    margin = decay(poles, model.discrete)
    if stable.all() or margin.min() <= 4 * EPS * max(float(np.linalg.norm(T)), model.discrete):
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
    """Which eigenvalues of a real Schur form are a multiple pole at s = 0 that rounding has split.

    They lie far below the next pole, and in its units their characteristic polynomial is s^k but
    for rounding. Unlike a singular value of T, that does not depend on the scaling of the states.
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
    """Which poles of the Schur form are unstable, marginal, or at or beyond `alpha`."""
    T, discrete, stable = model.schur[0], model.discrete, clearly_stable(model)
    if not stable.all():
        stable &= ~scattered_integrators(T, discrete)
    if alpha is not None:
        poles = schur_poles(T)
        position = np.abs(poles) if discrete else poles.real
        stable &= position < alpha - 8 * EPS * np.linalg.norm(T)
    return ~stable


def split_poles(model: Realization, alpha: float | None = None) -> tuple[Realization, Realization]:
    """Write a plain system as kept + stable. Both parts are well scaled.

    `kept` has the unstable and marginal poles, those at or beyond `alpha` (a real part, or a
    modulus in discrete time), and no feedthrough. A bound needs `kept.AdditiveDecomposition`
    instead.
    """
    scaled = equilibrated(model)
    model = triangularised(scaled)
    kept, rest = separate(model, to_keep(scaled, alpha))
    return kept, rest if kept.n else scaled


def separate(model: Realization, first: Array) -> tuple[Realization, Realization]:
    """Split a system in real Schur form into the poles marked `first` and the rest, with D."""
    n, k = model.n, int(first.sum())
    if 0 < k < n:
        T, left, right = separating(model.A, np.eye(n), first)
        model = replace(model, A=T, B=left @ model.B, C=model.C @ right)
    return replace(model.take(slice(k)), D=np.zeros_like(model.D)), model.take(slice(k, n))


def separating(T: Array, Z: Array, first: Array) -> tuple[Array, Array, Array]:
    """The Schur form with the poles marked `first` on top, and the states that decouple them."""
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
