"""Find the unstable or marginal modes that are hidden in every member of a family.

Let the family be the linear combinations of the terms (A_j, C_j). A subspace V with A_j V in V and
C_j V = 0 for all j is unobservable in every combination, whatever its coefficients do in time. So
the quotient by V, as in the Kalman decomposition, has the same outputs. Uncontrollable modes are
the dual.

A staircase over all states loses too many digits. So V starts in the unstable invariant subspace of
one member, grows until it is invariant, and is refined by Gauss-Newton steps. It is accepted only
if a rounding-sized change of the matrices makes it exact. A bound that relies on it says that the
hidden poles are taken to cancel exactly.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, qr

from ..realization import Array, Realization, pack, unpack
from .split import EPS, clearly_stable, nearest_on_boundary, reaches_boundary

# The bound rests on these constants.
_BACKWARD_ERROR = 500 * EPS  # relative: what a change of states in floating point leaves

# These constants tune speed or accuracy. No guarantee rests on them.
_RANK = 1e-8  # for rank decisions before V is refined, when it may have half its digits
_MOST_UNKNOWNS = 2500  # of a Gauss-Newton step, which is a dense least-squares problem


@dataclass(frozen=True, eq=False)
class Deflation:
    """A split of the states into those that remain and the hidden ones.

    Each is given as the pair (left, right) of a projection. The states that remain are some of the
    given ones, less their components along the hidden ones.
    """

    remaining: tuple[Array, Array]
    hidden: tuple[Array, Array]

    def apply(self, model: Realization) -> Realization:
        """Return the system without the hidden modes. Entries that cancel to rounding become 0."""
        left, right = self.remaining
        small = model.project(left, right)
        sizes = unpack(np.abs(pack(model)), model).project(np.abs(left), np.abs(right))
        K = pack(small)
        return unpack(np.where(np.abs(K) > _BACKWARD_ERROR * pack(sizes), K, 0.0), small)

    def hidden_poles(self, member: Realization, scale: Array) -> Array:
        """Return the eigenvalues of the hidden block of A, with those near the axis put on it.

        `scale` is a good scaling of the states, in which the rounding error is judged.
        """
        member = member.scale_states(scale)
        block = member.project(*_rescaled(self.hidden, 1 / scale)).A
        poles = np.linalg.eigvals(block).astype(complex)
        size = _BACKWARD_ERROR * np.linalg.norm(member.A)
        marginal = reaches_boundary(block, poles, member.discrete, size)
        return np.where(marginal, nearest_on_boundary(poles, member.discrete), poles)


def _rescaled(projection: tuple[Array, Array], scale: Array) -> tuple[Array, Array]:
    """Return the projection for the states diag(scale) x, with its own states in matching units."""
    left, right = projection
    own = np.abs(left * right.T) @ scale
    return own[:, None] * left / scale, scale[:, None] * right / own


def find_deflation(
    terms: Sequence[Realization],
    member: Realization,
    scale: Array,
    dual: bool,
    including: Array | None = None,
) -> Deflation | None:
    """Find the least common hidden subspace that holds a member's hidden, unstable modes.

    Parameters
    ----------
    terms : sequence of Realization
        Plain systems, of which every member is a linear combination.
    member : Realization
        One member, whose unstable and marginal modes are examined.
    scale : ndarray
        A good scaling of the states.
    dual : bool
        Look for uncontrollable modes, and not for unobservable ones.
    including : ndarray, optional
        Columns that the subspace must hold too.

    Returns
    -------
    Deflation or None
        None if there is no such subspace.
    """
    scaled = [model.scale_states(scale) for model in (member, *terms)]
    if dual:
        scaled, scale = [model.transpose() for model in scaled], 1 / scale
    unstable = _unstable_subspace(scaled[0])
    if not unstable.size:
        return None
    A, C = _generators(scaled[1:])
    V = _unobservable_part(unstable, scaled[0].A, C)
    if not V.size:
        return None
    held = np.zeros((member.n, 0)) if including is None else including / scale[:, None]
    held = held / (np.linalg.norm(held) or 1.0)
    hull = _invariant_hull(_extended(V, held), A, C)
    if hull is None or (found := _refined(hull, A, C, held)) is None:
        return None
    pairs = [_rescaled(pair, scale) for pair in found]
    return Deflation(*((right.T, left.T) if dual else (left, right) for left, right in pairs))


def _unstable_subspace(member: Realization) -> Array:
    """Return an orthonormal basis of the invariant subspace of the unstable and marginal poles."""
    chosen = ~clearly_stable(member) if member.n else np.zeros(0, bool)
    if not chosen.any():
        return np.zeros((member.n, 0))
    _, Z, _, _, count, *_, failed = lapack.dtrsen(chosen, *member.schur, job="N")
    return Z[:, : 0 if failed else count]


def _generators(terms: Sequence[Realization]) -> tuple[Array, Array]:
    """Return few matrices that span the A of all terms, and rows that span the rows of their C."""
    n = terms[0].n
    A = np.array([term.A.ravel() / (np.linalg.norm(term.A) or 1.0) for term in terms])
    U, sigma, _ = np.linalg.svd(A, full_matrices=False)
    A = (U[:, sigma > 10 * EPS * sigma[0]] / (sigma[0] or 1.0)).T @ A
    C = np.array([term.C for term in terms])
    sizes = np.linalg.norm(C, axis=(0, 2))
    return A.reshape(-1, n, n), (C[:, sizes > 0] / sizes[sizes > 0, None]).reshape(-1, n)


def _unobservable_part(V: Array, A: Array, C: Array) -> Array:
    """Return the greatest subspace of V that is invariant under A and lies in the kernel of C."""
    A = A / (np.linalg.norm(A) or 1.0)
    while V.size:
        _, sigma, Vt = np.linalg.svd(np.vstack([C @ V, A @ V - V @ (V.T @ A @ V)]), False)
        if sigma[0] <= _RANK:
            break
        V = V @ Vt[sigma <= _RANK].T
    return V


def _extended(V: Array, columns: Array) -> Array:
    """Extend the orthonormal basis V by the directions that the columns add to it."""
    for _ in range(2):
        columns = columns - V @ (V.T @ columns)
    U, sigma, _ = np.linalg.svd(columns, full_matrices=False)
    return np.hstack([V, U[:, sigma > _RANK]])


def _invariant_hull(V: Array, A: Array, C: Array) -> Array | None:
    """Return the least subspace that holds V and is invariant under each A; None if observable."""
    while np.linalg.norm(C @ V) <= np.sqrt(_RANK):
        larger = _extended(V, np.hstack([V, *(A @ V)]))
        if larger.shape == V.shape:
            return V
        V = larger
    return None


def _refined(V: Array, A: Array, C: Array, held: Array) -> list[tuple[Array, Array]] | None:
    """Refine V to an exact hidden subspace, and return the projections of its `Deflation`, or None.

    The subspace is written as x[keep] = X x[drop]. Its invariance under each A is a Riccati
    equation in X. Gauss-Newton steps solve these together with C V = 0, and with `held` lying in V.
    """
    n, k = V.shape
    order, eye = qr(V.T, pivoting=True)[2], np.eye(n)
    drop, keep = eye[np.sort(order[:k])], eye[np.sort(order[k:])]
    X = np.linalg.solve((drop @ V).T, (keep @ V).T).T
    for _ in range(4):
        X = np.where(np.abs(X) > 10 * EPS, X, 0.0)
        left, basis = keep - X @ drop, drop.T + keep.T @ X
        residual = np.concatenate([M.ravel() for M in (left @ A @ basis, C @ basis, left @ held)])
        if np.linalg.norm(residual) <= _BACKWARD_ERROR * np.linalg.norm(basis):
            return [(left, keep.T), (drop, basis)]
        if not 0 < X.size <= _MOST_UNKNOWNS:
            break
        rest, own = np.eye(n - k), np.eye(k)
        jacobian = [
            *(np.kron(left @ M @ keep.T, own) - np.kron(rest, (drop @ M @ basis).T) for M in A),
            np.kron(C @ keep.T, own),
            -np.kron(rest, (drop @ held).T),
        ]
        X = X - np.linalg.lstsq(np.vstack(jacobian), residual, rcond=None)[0].reshape(X.shape)
    return None
