"""Hidden modes, which are uncontrollable or unobservable to rounding error.

They are found by the orthogonal staircase form, and by the Popov-Belevitch-Hautus (PBH) test of
the rank of [A - pI, B].
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..realization import Array, Realization

_SAFETY = 30.0  # a coupling this many times its rounding error is taken to be real
_PBH_STATES = 40  # states up to which each pole is tested too, at the cost of an SVD


@dataclass(frozen=True)
class Noise:
    """The norms of the rounding errors in A, B and C."""

    A: float
    B: float
    C: float

    def of_residue(self, model: Realization) -> float:
        """The error that those in B and C give C B."""
        return float(self.B * np.linalg.norm(model.C) + np.linalg.norm(model.B) * self.C)


def minimal_part(model: Realization, noise: Noise) -> tuple[Realization, Array, Array]:
    """The model without its hidden modes, the orthonormal basis of that, and the hidden poles."""
    basis, hidden = np.eye(model.n), [np.zeros(0, complex)]
    for dual in (False, True):
        for test in (_staircase, _pbh_test):
            while model.n:
                A, B, level = (
                    (model.A.T, model.C.T, noise.C) if dual else (model.A, model.B, noise.B)
                )
                controllable = test(A, B, _SAFETY * noise.A, _SAFETY * level)
                if controllable.shape[1] == model.n:
                    break
                rest = _complement(controllable)
                hidden.append(np.linalg.eigvals(rest.T @ A @ rest))
                model, basis = model.project(controllable.T, controllable), basis @ controllable
    return model, basis, np.concatenate(hidden)


def _complement(basis: Array) -> Array:
    return np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]


def _staircase(A: Array, B: Array, noise_A: float, noise_B: float) -> Array:
    """An orthonormal basis of the controllable subspace. It copes with multiple poles."""
    basis, count = np.zeros_like(A), 0
    block, noise = B, noise_B
    while count < len(A):
        known = basis[:, :count]
        for _ in range(2):
            block = block - known @ (known.T @ block)
        U, sigma, _ = np.linalg.svd(block, full_matrices=False)
        if not (rank := min(int((sigma > noise).sum()), len(A) - count)):
            break
        basis[:, count : count + rank] = U[:, :rank]
        block, noise, count = A @ U[:, :rank], noise_A, count + rank
    return basis[:, :count]


def _pbh_test(A: Array, B: Array, noise_A: float, noise_B: float) -> Array:
    """The same, but for one hidden pole at most. It copes with poles that lie far apart."""
    eye = np.eye(len(A))
    for pole in np.linalg.eigvals(A) if len(A) <= _PBH_STATES and noise_A and noise_B else ():
        shifted = A - (pole if pole.imag else pole.real) * eye
        U, sigma, _ = np.linalg.svd(np.hstack([shifted / noise_A, B / noise_B]))
        if sigma[-1] <= 1:
            mode = U[:, -1:]
            span = np.hstack([mode.real, mode.imag]) if pole.imag else mode
            uncontrollable = np.linalg.qr(span)[0]
            rest = _complement(uncontrollable)
            couplings = (
                np.linalg.norm(uncontrollable.T @ A @ rest) / noise_A,
                np.linalg.norm(uncontrollable.T @ B) / noise_B,
            )
            if max(couplings) <= 2:
                return rest
    return eye
