"""The modal form of any plain system: its real poles, its complex pairs and its Jordan blocks.

The real Schur form of A is made block diagonal by the method of Bavely and Stewart, "An algorithm
for computing reducing subspaces by block diagonalization" (1979), in SLICOT's MB03RD. Poles stay in
one block if only an ill-conditioned change of states could part them. Each block is then
classified, and poles that rounding has moved off the axis are put back. `error.py` measures what
all that changes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, null_space
from slycot import mb03rd

from ...numerics.poles.split import EPS, decay, schur_poles, stable_poles
from ...numerics.realization import Array, Realization
from ...numerics.statespace.scaling import equilibrate
from .modal_form import HIDDEN, REPEATED, ModalForm, Mode, ModeKind, residue_basis, states_of

_SEPARABLE = 1e5  # A change of states that parts two poles may have entries up to this size.
# The changes of states can move a simple pole by this share of the norm of A.
_POLE_ERROR = 1e3 * EPS

Block = tuple[Array, Array]
"""A diagonal block of A, and the columns of the basis that belong to it."""


def block_diagonal_form(model: Realization, natural: Array | None = None) -> ModalForm:
    """Return the modal form of a plain system.

    Rounding is judged by the norm of A, called `size` in this module. For a structure in modal
    states it is judged by the `natural` frequencies instead, as the huge damping of its fast modes
    does not disturb the slow ones.
    """
    if not model.n:
        return ModalForm(model, [], model.A, model.A)
    scale = equilibrate(model)
    model = model.scale_states(scale)
    T, Z = model.schur
    size = max(float(np.linalg.norm(T, 1)), float(model.discrete))
    margins, stable = decay(schur_poles(T), model.discrete), stable_poles(T, model.discrete)
    if natural is not None and natural.any():
        size = min(size, float(natural.max()))
        stable |= margins > _POLE_ERROR * size + np.sqrt(_POLE_ERROR) * natural[natural > 0].min()
    marginal = margins[~stable].max(initial=-np.inf) + _POLE_ERROR * size
    near_zero = size if marginal >= 0 else 0.0  # a pole that is surely stable is never put at 0
    T, X, sizes, _ = mb03rd(model.n, T.copy(), Z.copy(), pmax=_SEPARABLE)
    inputs = np.linalg.solve(X, model.B)
    blocks: list[Block] = []
    for states in _groups(T, sizes, size, near_zero, model.discrete):
        part = Realization(
            T[np.ix_(states, states)], inputs[states], model.C @ X[:, states], model.D
        )
        blocks += [(A, X[:, states] @ V) for A, V in _blocks(part, size, near_zero, model.discrete)]
    right = np.hstack([V for _, V in blocks])
    left = np.linalg.inv(right)
    modal = replace(model.project(left, right), A=block_diag(*(A for A, _ in blocks)))
    ends = np.cumsum([len(A) for A, _ in blocks])
    modes = [
        _mode(modal, states, marginal, size) for states in np.split(np.arange(model.n), ends[:-1])
    ]
    rigid = len(states_of([mode for mode in modes if mode.kind is ModeKind.RIGID]))
    moved = np.sort(np.abs(schur_poles(T) - model.discrete))[:rigid].max(initial=0.0)
    return ModalForm(
        _on_the_axis(modal, modes),
        _hidden(modal, modes),
        left / scale,
        scale[:, None] * right,
        float(moved) / (model.dt or 1.0),
    )


def _groups(T: Array, sizes: Array, size: float, near_zero: float, discrete: bool) -> list[Array]:
    """Return the states of each block of T, with the blocks that have the same poles joined."""
    blocks = np.split(np.arange(len(T)), np.cumsum(sizes)[:-1])
    poles = schur_poles(T)
    centres = np.array([_centre(poles[block]) for block in blocks])
    for k, block in enumerate(blocks):
        shifted = T[np.ix_(block, block)] - discrete * np.eye(len(block))
        if _squares_to_zero(shifted, near_zero):
            centres[k] = discrete
    tolerance = REPEATED * np.abs(centres) + _POLE_ERROR * size
    labels = (np.abs(centres - centres[:, None]) <= tolerance).argmax(axis=1)
    return [
        np.concatenate([blocks[k] for k in np.flatnonzero(labels == label)])
        for label in np.unique(labels)
    ]


def _centre(poles: Array) -> complex:
    """Return the mean of some poles, with each pair taken in the upper half-plane."""
    return complex(poles.real.mean(), np.abs(poles.imag).mean())


def _squares_to_zero(N: Array, size: float) -> bool:
    """Return whether N N = 0 but for rounding, as for integrators in chains of at most two."""
    return bool(np.linalg.norm(N @ N, 1) <= _POLE_ERROR * size * np.linalg.norm(N, 1))


def _blocks(part: Realization, size: float, near_zero: float, discrete: bool) -> Iterator[Block]:
    """Yield the single modes of a group, or the whole group if it cannot be diagonalised."""
    identity = np.eye(part.n)
    if _squares_to_zero(shifted := part.A - discrete * identity, near_zero):
        N, basis = _integrators(shifted, size)
        if N.any():
            yield N + discrete * identity, basis
            return
        part = replace(part, A=discrete * identity)
    poles, vectors = np.linalg.eig(part.A)
    tolerance = 10 * (REPEATED * np.abs(poles).max() + _POLE_ERROR * size)
    if np.abs(part.A - (pole := poles.real.mean()) * identity).max() <= tolerance:
        yield from ((np.array([[pole]]), v[:, None]) for v in residue_basis(part.B, part.C).T)
        return
    upper, pole = poles.imag > 0, _centre(poles)
    basis = np.linalg.qr(vectors[:, upper])[0]
    if 2 * upper.sum() < part.n or np.abs(part.A @ basis - pole * basis).max() > tolerance:
        yield part.A, identity
        return
    B = np.linalg.solve(np.hstack([basis, basis.conj()]), part.B)[: upper.sum()]
    A = np.array([[pole.real, pole.imag], [-pole.imag, pole.real]])
    for v in (basis @ residue_basis(B, part.C @ basis)).T:
        yield A, np.column_stack([v.real, v.imag])


def _integrators(N: Array, size: float) -> Block:
    """Return rigid-body modes that rounding has scattered as exact chains of two integrators."""
    _, values, Vh = np.linalg.svd(N)
    rank = int((values > _POLE_ERROR * size).sum())
    rates, kernel = Vh[:rank].T, Vh[rank:].T
    places = N @ rates / values[:rank]
    exact = np.zeros_like(N)
    exact[:rank, rank : 2 * rank] = np.diag(values[:rank])
    return exact, np.hstack([places, rates, kernel @ null_space(places.T @ kernel)])


def _mode(model: Realization, states: Array, marginal: float, size: float) -> Mode:
    """Classify the mode of these states.

    `marginal` is the furthest that a pole which is not stable beyond doubt lies inside the stable
    region.
    """
    poles = np.linalg.eigvals(model.A[np.ix_(states, states)])
    margins = decay(poles, model.discrete)
    centre = _centre(poles)
    if model.discrete:
        frequency = min(abs(np.log(centre)) if centre else np.pi, np.pi) / model.dt
    else:
        frequency = abs(centre)
    if margins.min() > marginal:
        return Mode(states, frequency, ModeKind.DAMPED)
    if margins.mean() < -_POLE_ERROR * size:
        return Mode(states, frequency, ModeKind.UNSTABLE)
    # Rounding scatters a multiple pole all around its place, while a pair lies in two places.
    scatter = np.abs(poles.real + 1j * np.abs(poles.imag) - centre).max()
    if abs(centre - model.discrete) <= 10 * scatter + _POLE_ERROR * size:
        return Mode(states, 0.0, ModeKind.RIGID)
    return Mode(states, frequency, ModeKind.UNDAMPED)


def _on_the_axis(model: Realization, modes: list[Mode]) -> Realization:
    """Return the model with its simple undamped pairs exactly on the axis."""
    if model.discrete:
        return model
    pairs = states_of([m for m in modes if m.kind is ModeKind.UNDAMPED and len(m.states) == 2])
    A = model.A.copy()
    A[pairs, pairs] = 0.0
    return replace(model, A=A)


def _hidden(model: Realization, modes: list[Mode]) -> list[Mode]:
    """Mark the modes whose residue, and whose static gain too, are only rounding."""
    sizes = np.array(
        [np.linalg.norm(model.B[m.states]) * np.linalg.norm(model.C[:, m.states]) for m in modes]
    )
    frequencies = np.array([mode.frequency for mode in modes])
    static = np.divide(sizes, frequencies, out=np.zeros_like(sizes), where=frequencies > 0)
    hidden = (sizes <= HIDDEN * sizes.max()) & (static <= HIDDEN * static.max())
    return [replace(mode, hidden=bool(flag)) for mode, flag in zip(modes, hidden, strict=True)]
