"""Remove hidden modes: those that are uncontrollable or unobservable to within rounding error.

Two tests of controllability are applied, and then the same two to the transposed system.

- The orthogonal staircase form builds a basis of the span of B, A B, A^2 B, ... It copes with
  multiple poles.
- The Popov-Belevitch-Hautus (PBH) test finds a pole p at which [A - pI, B] loses rank. It copes
  with poles that lie far apart, where the staircase loses digits.

Both decide a rank by comparing a coupling with an estimate of its rounding error, so the result is
a judgement and no proof. A bound that relies on it states, as a condition, that the hidden poles
cancel exactly.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..realization import Array, Realization

# The bound rests on these constants.
# A coupling above this many times its rounding error is real. One below it is dropped, and a bound
# then holds only under its condition that the hidden poles cancel exactly.
_SAFETY = 30.0

# These constants tune speed or accuracy. No guarantee rests on them.
_MAX_PBH_STATES = 40  # the PBH test costs an SVD for each pole, so larger systems go without it


@dataclass(frozen=True)
class Noise:
    """The norms of the rounding errors dA, dB and dC in the matrices A, B and C."""

    A: float
    B: float
    C: float

    def of_residue(self, model: Realization) -> float:
        """Return |dB| |C| + |B| |dC|, the first-order bound on the error of the product C B."""
        return float(self.B * np.linalg.norm(model.C) + np.linalg.norm(model.B) * self.C)


def minimal_part(model: Realization, noise: Noise) -> tuple[Realization, Array, Array]:
    """Return the model without its hidden modes, a basis of its states, and the hidden poles.

    The basis V is orthonormal, and the model is (V'AV, V'B, CV, D). A coupling counts as zero if it
    is within `_SAFETY` times the `noise` of its matrix.
    """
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
    """Return an orthonormal basis of the orthogonal complement of the span of `basis`."""
    return np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]


def _staircase(A: Array, B: Array, noise_A: float, noise_B: float) -> Array:
    """Return an orthonormal basis of the controllable subspace, by block Arnoldi steps.

    Each new block is orthogonalised twice against the basis so far. Its directions with singular
    values up to `noise_B`, for B itself, or `noise_A`, for the later blocks, are dropped.
    """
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
    """Return an orthonormal basis of the states without one uncontrollable pole or pair, if any.

    The candidate is the left singular vector of [(A - pI) / noise_A, B / noise_B] for a singular
    value of at most 1. It is removed only if its real span is also coupled to B and to the other
    states by no more than twice the noise. If there is none, the result is the identity.
    """
    eye = np.eye(len(A))
    if len(A) > _MAX_PBH_STATES or not (noise_A and noise_B):
        return eye
    for pole in np.linalg.eigvals(A):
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
