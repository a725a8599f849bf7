"""The normal modes of M q'' + K q = 0, for symmetric M and K, and the state-space model of some.

A mode solves K q = v M q. Its eigenvalue v, called `value` throughout, is the square of its natural
frequency. Its `shape` q is scaled to unit mass, q'M q = 1.
"""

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

_SYMMETRY = 1e-9  # An export as text can leave this much asymmetry, relative to the diagonal.
_NEARLY_EQUAL = 1e-3  # The same, relative to the entry itself, which cancellation may have shrunk.
_RESOLVED = 1e-4  # Eigenvalues below this share of the largest are computed again, on their own.
_PENALTY = 1e13  # A K[i, i] / M[i, i] this many times any other is a spring that fixes its node.
_MASSLESS = 1e-13  # An eigenvalue of M, scaled to a unit diagonal, is rounding below this share.


@dataclass(frozen=True)
class ModalDamping:
    """Damping that couples no modes: Rayleigh's pair (alpha, beta), or one ratio for every mode.

    The mode of frequency w obeys q'' + d(w) q' + w^2 q = b u, with d(w) = alpha + 2 ratio w + beta
    w^2.
    """

    alpha: float = 0.0
    ratio: float = 0.0
    beta: float = 0.0

    def at(self, frequencies: Any) -> Any:
        """Return d(w) at these natural frequencies."""
        return self.alpha + 2 * self.ratio * frequencies + self.beta * frequencies**2

    def lower_envelope(self, above: float) -> tuple[float, float, float]:
        """Return the infima of d(w), d(w) / w and d(w) / w^2 over the frequencies w >= `above`."""
        turn = max(above, np.sqrt(self.alpha / self.beta)) if self.beta else np.inf
        return self.at(above), self.at(turn) / turn if self.beta else 2 * self.ratio, self.beta


def is_symmetric(matrix: Any, loosely: bool = False) -> bool:
    """Return whether a sparse matrix is symmetric but for the rounding of an export.

    The difference of two opposite entries is compared with the root of the product of their
    diagonal entries, so the units of the degrees of freedom do not matter. On a fine mesh, a
    bearing's cross-coupling passes that test too. But only rounding leaves the two entries nearly
    equal, and so that is required as well, unless `loosely` is true.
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
    """Return a mask of the degrees of freedom that no penalty in K fixes.

    A penalty is a huge diagonal entry, such as the 1e36 that Abaqus writes for a support. It is
    known by K[i, i] / M[i, i], and by couplings that are negligible beside it. A degree of freedom
    with an entry in `loads` counts as free, since a force on such a spring is how a support is
    moved.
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
    """Solve K q = v M q for dense symmetric matrices, of which M may be singular.

    The motions without mass follow the others at once, and are removed by static condensation.
    LinAlgError is raised if M is indefinite, or if some motion has neither mass nor stiffness.

    Returns
    -------
    values : ndarray
        The squared frequencies, in rising order.
    shapes : ndarray
        The shapes of unit mass, as columns.
    flexibility : ndarray
        The static response of the motions without mass to a force, which no mode holds.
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
    """Return the modes in the span of M-orthonormal shapes, by the Rayleigh-Ritz method.

    An eigensolver errs by a rounding of the largest eigenvalue, which on a fine mesh is a large
    share of the first. So the method is repeated on the slow modes alone, until each has been among
    the largest of some round.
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
    """Return the damping matrix in the coordinates of some modes.

    Parameters
    ----------
    values, shapes : ndarray
        The modes. A rigid-body mode has the value 0.
    modal : ModalDamping or None
        The damping of each mode. With None, D is projected on the shapes.
    D : sparse matrix
        The damping matrix of the structure.
    noise : float
        The relative precision of K. A rigid-body mode whose q'Dq is within twice that share of its
        terms gets no damping, since D has been rounded as K has.
    times_D : callable, optional
        It returns D X, where that is known more precisely than the entries of D.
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
    """Return the response that is lost by putting the rigid-body modes at 0.

    That is those modes as the matrices give them, less the same modes at 0. The direct check
    subtracts it from the user's system, so that it tests the bound under the condition that the
    report states.

    Parameters
    ----------
    rigid : RigidBodyModes
        The modes, with the eigenvalues that K gives them.
    shapes : ndarray
        Their shapes.
    ports : tuple of ndarray
        B, C and Cv in the coordinates of those shapes.
    modal, D
        As for `damping_of`.
    """
    zeros = 0 * rigid.stored
    damping = damping_of(zeros, shapes, modal, D, rigid.noise)
    stored = shapes.T @ (AccurateProduct(D) @ shapes)
    return oscillators(rigid.stored, stored, *ports) - oscillators(zeros, damping, *ports)


def oscillators(values: Array, damping: Array, B: Array, C: Array, Cv: Array) -> Realization:
    """Return q'' + damping q' + diag(values) q = B u, y = C q + Cv q' in the states (q, q').

    Parameters
    ----------
    values : (k,) ndarray
        The squared frequencies.
    damping : (k, k) ndarray
        The damping matrix in modal coordinates.
    B, C, Cv : ndarray
        The modal forces, and the outputs' shares of the modal displacements and velocities.
    """
    identity = np.eye(len(values))
    A = np.block([[0 * identity, identity], [-np.diag(values), -damping]]) + 0.0
    return Realization(A, np.vstack([0 * B, B]), np.hstack([C, Cv]), np.zeros((len(C), B.shape[1])))
