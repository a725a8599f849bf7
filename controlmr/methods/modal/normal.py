"""The modal form of a dense structure, whose states are displacements and their velocities.

Such a system has A = [0, I; -M^-1 K, -M^-1 D]. M itself is not known here, so the undamped shapes
are the eigenvectors of M^-1 K. They are the modes if they make the damping diagonal too. This form
is not exact, as rounding is cleared from it: `error.py` measures the result against the system
itself.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, matrix_balance

from ...numerics.poles.split import EPS
from ...numerics.realization import Array, Realization
from ...numerics.structures.normal_modes import oscillators
from ...numerics.structures.rigid_body import below_gap
from .direct import is_second_order
from .general import block_diagonal_form
from .modal_form import HIDDEN, REPEATED, ModalForm, Mode, ModeKind, residue_basis

_CONDITION = 1e6  # Shapes with a larger condition number are not taken for normal modes.
_UNCOUPLED = 1e-7  # Damping between two modes below this share of their own changes no figure.
_ENERGY_ERROR = 16 * EPS  # Forming M^-1 K leaves a zero eigenvalue this share of its terms.
_SHAPE_ERROR = 1e4 * EPS  # The shapes' own errors can feign a coupling of this share of its terms.
_SAME = 1e-6  # The responses of two forms of one system differ by at most this share.
_COLOCATED = 1e-8  # Asymmetry or negativity below this share of the largest residue is rounding.


def structure_form(model: Realization) -> ModalForm | None:
    """Return the modal form of a system in the states (q, q'), or None for another system.

    Complex modes too are found by way of the undamped shapes. In those states each slow mode has a
    scale of its own, so that it is not mistaken for rigid beside the fast modes of a fine mesh.
    """
    if not is_second_order(model):
        return None
    A, n = model.A, model.n // 2
    outputs = np.vstack(np.hsplit(model.C, 2))
    if (found := _shapes(-A[n:, :n], model.B[n:], outputs)) is None:
        return None
    stiffness, right, moved = found
    values, left = stiffness.diagonal(), np.linalg.inv(right)
    B, (C, Cv) = left @ model.B[n:], np.vsplit(outputs @ right, 2)
    damping = _modal_damping(-A[n:, n:], left, right, values == 0)
    left, right = block_diag(left, left), block_diag(right, right)
    if np.array_equal(stiffness, np.diag(values)) and (real := _normal(values, damping, B, C, Cv)):
        return ModalForm(replace(real[0], D=model.D), real[1], left, right, moved)
    shaped = replace(oscillators(values, damping, B, C, Cv), D=model.D)
    shaped.A[n:, :n] = -stiffness
    form = block_diagonal_form(shaped, np.sqrt(np.abs(stiffness).max(axis=0)))
    moved = max(moved, form.moved)
    return replace(form, left=form.left @ left, right=right @ form.right, moved=moved)


def _normal(
    values: Array, damping: Array, B: Array, C: Array, Cv: Array
) -> tuple[Realization, list[Mode]] | None:
    """Return the model and its modes in real shapes, or None if it needs its complex modes.

    Where damping couples the shapes, they are no longer exact modes. They are still used for
    colocated pairs with symmetric damping, since they keep the model negative imaginary or passive,
    which complex modes would not. Gyroscopic forces move the frequencies, so a rotor always gets
    its complex modes.
    """
    own, n = damping.diagonal(), len(values)
    coupled = (damping != np.diag(own)).any(axis=0) | (damping != np.diag(own)).any(axis=1)
    positions, velocities = _colocated(B, C, Cv), _colocated(B, Cv, C)
    C, Cv = C if positions is None else positions, Cv if velocities is None else velocities
    if own.min() < 0 or values.min() < 0:
        return None
    colocated = positions is not None or velocities is not None
    if coupled.any() and not (colocated and _is_reciprocal(values, damping, B, C + Cv)):
        return None
    sizes = np.linalg.norm(B, axis=1) * np.linalg.norm(np.vstack([C, Cv]), axis=0)
    hidden = (sizes <= HIDDEN * sizes.max()) & ~coupled
    kinds = [
        ModeKind.RIGID if not value else ModeKind.DAMPED if loss else ModeKind.UNDAMPED
        for value, loss in zip(values, own, strict=True)
    ]
    modes = [
        Mode(np.array([k, n + k]), float(np.sqrt(values[k])), kinds[k], hidden[k], coupled[k])
        for k in range(n)
    ]
    return oscillators(values, damping, B, C, Cv), modes


def _shapes(stiffness: Array, B: Array, C: Array) -> tuple[Array, Array, float] | None:
    """Return M^-1 K in a real basis of its eigenvectors, that basis, and `ModalForm.moved`.

    The matrix is diagonal unless circulatory forces make some eigenvalues complex. Eigenvalues that
    are 0 but for rounding are put there, and repeated ones get their `residue_basis`. The result is
    None if the eigenvectors are nearly dependent.
    """
    scaled, (scale, _) = matrix_balance(stiffness, permute=False, separate=True)
    values, vectors = np.linalg.eig(scaled)
    order = np.argsort(values.real, kind="stable")
    values, vectors = values[order], vectors[:, order]
    vectors = np.where(values.imag < 0, vectors.imag, vectors.real)
    if np.linalg.cond(vectors) > _CONDITION:
        return None
    inverse = np.linalg.inv(vectors)
    terms = np.einsum("ki,ik->k", np.abs(inverse), np.abs(scaled) @ np.abs(vectors))
    projected = inverse @ (scaled @ vectors)
    quotients, vectors = projected.diagonal().copy(), scale[:, None] * vectors
    rounding = _ENERGY_ERROR * terms + EPS**1.5 * np.abs(quotients).max()
    rigid = below_gap(quotients, np.hypot(quotients, values.imag) <= rounding)
    moved = float(np.sqrt(np.abs(quotients[rigid]).max(initial=0.0)))
    quotients[rigid] = 0.0
    tolerance = REPEATED * np.abs(quotients) + _ENERGY_ERROR * terms
    if (np.abs(values.imag) > np.maximum(tolerance, _ENERGY_ERROR * np.abs(values).max())).any():
        return np.where(rigid | rigid[:, None], 0.0, projected), vectors, moved
    B = inverse @ (B / scale[:, None])
    starts = np.flatnonzero((np.diff(quotients) > tolerance[1:]) | np.diff(quotients == 0)) + 1
    for same in np.split(np.arange(len(values)), starts):
        if len(same) > 1:
            quotients[same] = quotients[same].mean()
            vectors[:, same] = vectors[:, same] @ residue_basis(B[same], C @ vectors[:, same])
    return np.diag(quotients), vectors, moved


def _modal_damping(damping: Array, left: Array, right: Array, rigid: Array) -> Array:
    """Return the damping between the shapes, with zeros for the entries that are only rounding."""
    modal, terms = left @ damping @ right, np.abs(left) @ np.abs(damping) @ np.abs(right)
    own = np.abs(modal.diagonal())
    undamped = own <= np.where(rigid, 4 * _ENERGY_ERROR, 4 * EPS) * terms.diagonal()
    sizes = np.sqrt(terms.diagonal())
    noise = _UNCOUPLED * np.sqrt(np.outer(own, own)) + _SHAPE_ERROR * np.outer(sizes, sizes)
    weak = np.maximum(np.abs(modal), np.abs(modal.T)) <= noise
    np.fill_diagonal(weak, undamped)
    return np.where(weak, 0.0, modal)


def _is_reciprocal(values: Array, damping: Array, B: Array, C: Array) -> bool:
    """Return whether shapes of unit mass would make the damping symmetric, and C equal to B'.

    Without M, the shapes cannot be scaled to unit mass. But the product of two opposite entries
    does not depend on their scaling, so it gives the only symmetric model that can have this
    response. The two responses are then compared at a few frequencies.
    """
    products = damping * damping.T
    if (products < -_UNCOUPLED * np.abs(products).max()).any() or (
        (damping == 0) != (damping.T == 0)
    ).any():
        return False
    symmetric = np.sign(damping) * np.sqrt(np.abs(products))
    b, c = np.linalg.norm(B, axis=1), np.linalg.norm(C, axis=0)
    ports = B * np.sqrt(np.divide(c, b, out=np.zeros_like(c), where=b > 0))[:, None]
    rates = np.sqrt(np.maximum(values, damping.diagonal() ** 2 * (values == 0)))
    for rate in np.quantile(rates[rates > 0], [0, 0.1, 0.5, 1]) if rates.any() else [1.0]:
        s = (0.01 + 1j) * rate
        own = C @ np.linalg.solve(np.diag(values + s * s) + s * damping, B)
        other = ports.T @ np.linalg.solve(np.diag(values + s * s) + s * symmetric, ports)
        if np.linalg.norm(own - other) > _SAME * np.linalg.norm(own):
            return False
    return True


def _colocated(B: Array, C: Array, other: Array) -> Array | None:
    """Return C with each mode's residue made symmetric, if that only undoes rounding, or else None.

    `other` is the output matrix of the other half of the states, which must be 0.
    """
    if other.any() or C.shape != B.T.shape:
        return None
    b, c = np.linalg.norm(B, axis=1), np.linalg.norm(C, axis=0)
    if np.linalg.norm(B.T * c - C * b, axis=0).max() > _COLOCATED * (b * c).max():
        return None
    return B.T * np.divide(c, b, out=np.zeros_like(c), where=b > 0)
