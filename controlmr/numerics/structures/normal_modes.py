"""The normal modes of M q'' + K q = 0, for symmetric M and K."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from ..poles.split import EPS
from ..realization import Array, Realization
from .accurate_product import AccurateProduct
from .rigid_body import RigidBodyModes, energy_terms

_SYMMETRY = 1e-9  # of the diagonal: what exporting a matrix as text can leave of asymmetry
_NEARLY_EQUAL = 1e-3  # and of an entry itself, which cancellation may have made small
_RESOLVED = 1e-4  # of the largest eigenvalue: smaller ones are computed again, on their own
_PENALTY = 1e13  # times any other K[i, i] / M[i, i]: a spring that fixes a degree of freedom
_MASSLESS = 1e-13  # an eigenvalue of M, scaled to a unit diagonal, that is rounding


@dataclass(frozen=True)
class ModalDamping:
    """The mode of frequency w obeys q'' + (alpha + 2 ratio w + beta w^2) q' + w^2 q = b u."""

    alpha: float = 0.0
    ratio: float = 0.0
    beta: float = 0.0

    def at(self, frequencies: Any) -> Any:
        return self.alpha + 2 * self.ratio * frequencies + self.beta * frequencies**2

    def least(self, above: float) -> tuple[float, float, float]:
        """The least that `at(w) / w^k` can be above a frequency, for k = 0, 1 and 2."""
        turn = max(above, np.sqrt(self.alpha / self.beta)) if self.beta else np.inf
        return self.at(above), self.at(turn) / turn if self.beta else 2 * self.ratio, self.beta


def is_symmetric(matrix: Any, loosely: bool = False) -> bool:
    """Whether a sparse matrix is symmetric, whatever the units of its degrees of freedom.

    On a fine mesh a bearing's cross-coupling is as small beside the diagonal as rounding is. But
    rounding leaves two opposite entries nearly equal, which is not asked for if `loosely`.
    """
    scale = np.sqrt(np.abs(matrix.diagonal()))
    skew = abs(matrix - matrix.T).tocoo()
    if not skew.nnz:
        return True
    size = scale[skew.row] * scale[skew.col]
    entries = np.abs(sparse.csr_array(matrix)[skew.row, skew.col])
    nearly_equal = loosely | (skew.data <= _NEARLY_EQUAL * entries + 64 * EPS * size)
    return bool((nearly_equal & (skew.data <= _SYMMETRY * size)).all())


def free_dofs(M: Any, K: Any, loads: Array) -> Array:
    """Which degrees of freedom are not fixed by a penalty, such as the 1e36 that Abaqus writes.

    One that has an entry in `loads` stays: a force on such a spring is how a support is moved.
    """
    stiffness, mass = np.abs(K.diagonal()), M.diagonal()
    couplings = sparse.triu(abs(K) + abs(K.T), 1, format="coo")
    i, j = couplings.coords
    tied = _PENALTY * couplings.data**2 > stiffness[i] * stiffness[j]
    free = (mass <= 0) | loads.any(axis=1)
    free[i[tied]] = free[j[tied]] = True
    rates = np.divide(stiffness, mass, out=np.zeros(len(mass)), where=mass > 0)
    return free | (rates <= _PENALTY * (rates[free].max(initial=0.0) or np.inf))


def normal_modes(M: Array, K: Array) -> tuple[Array, Array, Array]:
    """The squared frequencies, the shapes of unit mass, and the flexibility where M has no mass.

    LinAlgError if M is indefinite, or if some motion has neither mass nor stiffness.
    """
    size = np.sqrt(np.abs(np.diag(M)))
    size[size == 0] = 1.0
    masses, basis = eigh(M / size / size[:, None])
    if masses[0] < -_MASSLESS * masses[-1]:
        raise np.linalg.LinAlgError("M is indefinite")
    basis, massive = basis / size[:, None], masses > _MASSLESS * masses[-1]
    moving, massless = basis[:, massive] / np.sqrt(masses[massive]), basis[:, ~massive]
    flexibility = massless @ np.linalg.solve(massless.T @ K @ massless, massless.T)
    moving = moving - flexibility @ (K @ moving)
    return *_diagonalised(AccurateProduct(K), moving), flexibility


def _diagonalised(K: AccurateProduct, shapes: Array) -> tuple[Array, Array]:
    """The Rayleigh-Ritz method on shapes of unit mass, repeated for the slower modes.

    An eigensolver errs by a rounding of the largest eigenvalue, which on a fine mesh is a large
    share of the first.
    """
    values, slow = np.zeros(shapes.shape[1]), np.arange(shapes.shape[1])
    while len(slow):
        values[slow], rotation = eigh(shapes[:, slow].T @ (K @ shapes[:, slow]))
        shapes[:, slow] = shapes[:, slow] @ rotation
        slow = slow[np.abs(values[slow]) < _RESOLVED * np.abs(values[slow]).max()]
    order = np.argsort(values, kind="stable")
    return values[order], shapes[:, order]


def damping_of(
    values: Array,
    shapes: Array,
    modal: ModalDamping | None,
    D: Any,
    noise: float,
    times_D: Any = None,
) -> Array:
    """The damping matrix of some modes: from `modal` if there is one, and otherwise from D.

    A rigid-body mode has none if D gives it no more than K's `noise`, as a share of the terms.
    """
    if modal is not None:
        return np.diag(modal.at(np.sqrt(np.abs(values))))
    damping = shapes.T @ (times_D(shapes) if times_D else AccurateProduct(D) @ shapes)
    rounding = (2 * noise + 4 * EPS) * energy_terms(D, shapes)
    undamped = (values == 0) & (np.abs(damping.diagonal()) <= rounding)
    # A gyroscopic moment does no work, so it stays.
    return np.where(
        undamped | undamped[:, None], 0.0 if is_symmetric(D) else (damping - damping.T) / 2, damping
    )


def rigid_shift(
    rigid: RigidBodyModes,
    shapes: Array,
    ports: tuple[Array, Array, Array],
    modal: ModalDamping | None,
    D: Any,
) -> Realization:
    """Return the response that is lost by putting the rigid-body modes at 0."""
    zeros = 0 * rigid.stored
    damping = damping_of(zeros, shapes, modal, D, rigid.noise)
    stored = shapes.T @ (AccurateProduct(D) @ shapes)
    return oscillators(rigid.stored, stored, *ports) - oscillators(zeros, damping, *ports)


def oscillators(values: Array, damping: Array, B: Array, C: Array, Cv: Array) -> Realization:
    """q'' + damping q' + diag(values) q = B u, y = C q + Cv q', in the states (q, q')."""
    identity = np.eye(len(values))
    A = np.block([[0 * identity, identity], [-np.diag(values), -damping]]) + 0.0
    return Realization(A, np.vstack([0 * B, B]), np.hstack([C, Cv]), np.zeros((len(C), B.shape[1])))
