"""Gradients of a plain system's frequency response and H2 norm with respect to [A B; C D]."""

from __future__ import annotations

import numpy as np

from ..frequency.response import FrequencyResponse
from ..realization import Array, Realization
from .gramians import gramian_factors


def response_gradient(model: Realization, omega: Array, multiplier: Array) -> Array:
    """Return the gradient of the sum over k of Re trace(multiplier_k* G(omega_k)).

    It follows from dG = [C (sI - A)^-1, I] d[A B; C D] [(sI - A)^-1 B; I]. A frequency may be
    infinite, where G = D.
    """
    n = model.n
    gradient = np.zeros((n + model.p, n + model.m))
    gradient[n:, n:] = multiplier.real.sum(axis=0)
    finite = np.isfinite(omega)
    if n and finite.any():
        omega, multiplier = omega[finite], multiplier[finite].conj()
        right = FrequencyResponse(model).states(omega)
        left = FrequencyResponse(model.transpose()).states(omega)
        weighted = left.transpose(1, 0, 2) @ multiplier
        gradient[:n, :n] = np.tensordot(weighted, right, ((0, 2), (1, 2))).real
        gradient[:n, n:] = weighted.real.sum(axis=0)
        gradient[n:, :n] = np.tensordot(multiplier, right, ((0, 2), (1, 2))).real
    return gradient


def energy_gradient(model: Realization) -> tuple[float, Array]:
    """Return the H2 norm of a stable, well-scaled system, and the gradient of half its square.

    With the Gramians P and Q the gradient is [Q P, Q B; C P, D], and in discrete time its first
    block is Q A P. The norm includes |D|, so in continuous time D must be 0.
    """
    Lc, Lo = gramian_factors(model)
    P, Q = Lc @ Lc.T, Lo @ Lo.T
    by_A = Q @ model.A @ P if model.discrete else Q @ P
    norm = np.hypot(np.linalg.norm(model.C @ Lc), np.linalg.norm(model.D))
    return float(norm), np.block([[by_A, Q @ model.B], [model.C @ P, model.D]])
