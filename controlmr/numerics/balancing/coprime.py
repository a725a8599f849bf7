"""Right coprime factors G = N M^-1, held as one stacked system [N; M].

For a state feedback K that makes A + B K stable, and any invertible W::

    [N]   [ A + B K | B W ]
    [M] = [ C + D K | D W ]
          [ K       | W   ]

The factors are normalized, N*N + M*M = I, if K is the LQR gain for the cost y'y + u'u and W is the
inverse square root of its input weight: I + D'D, plus B'X B in discrete time, where X solves the
Riccati equation. See Zhou, Doyle and Glover, "Robust and Optimal Control". Left factors are the
transposed right factors of the transposed system.
"""

from __future__ import annotations

from dataclasses import replace
from operator import itemgetter

import numpy as np
from scipy.linalg import solve_continuous_are, solve_discrete_are

from ..poles.split import split_poles, stable_poles
from ..realization import Array, Realization
from ..statespace.scaling import Units, equilibrate, equilibrated
from ..warning import filtered
from .gramians import gramian_factors

_RANK_TOLERANCE = 1e-11  # a singular value below this is zero, in a matrix of norm about 1
_NEWTON_STEPS = 80  # so many, because far from the solution each step only halves the error
# Newton's method ends when the relative change of K is below _CONVERGED, or when it is below
# _STALLED and no longer halves.
_CONVERGED, _STALLED = 1e-12, 1e-6


def inverse_root(matrix: Array) -> Array:
    """Return M^(-1/2) for a symmetric positive definite matrix M."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(values) @ vectors.T


def factors_for(model: Realization, K: Array, weight: Array) -> Realization:
    """Return [N; M] for the state feedback K, with W = `weight`^(-1/2)."""
    W, m = inverse_root(weight), model.m
    return replace(
        model,
        A=model.A + model.B @ K,
        B=model.B @ W,
        C=np.vstack([model.C + model.D @ K, K]),
        D=np.vstack([model.D, np.eye(m)]) @ W,
        Cd=tuple(np.pad(Cd, ((0, m), (0, 0))) for Cd in model.Cd),
    )


def numerator_and_denominator(stack: Realization) -> tuple[Realization, Realization]:
    """Split the stacked system [N; M] into N and M."""
    top, bottom = itemgetter(slice(stack.p - stack.m)), itemgetter(slice(stack.p - stack.m, None))
    return stack.mapped(C=top, D=top), stack.mapped(C=bottom, D=bottom)


def quotient(stack: Realization) -> Realization:
    """Return N M^-1 in the states of the factors, so that it has their order."""
    N, M = numerator_and_denominator(stack)
    inverse = np.linalg.inv(M.D)
    B, D = stack.B @ inverse, N.D @ inverse
    return replace(N, A=stack.A - B @ M.C, B=B, C=N.C - D @ M.C, D=D)


def bezout_pair(stack: Realization, dual: Realization) -> tuple[Realization, Realization]:
    """Return stable X and Y with X N + Y M = I.

    `stack` is [N; M], and `dual` holds the factors of the transposed system, in the dual states.
    Those supply an observer gain L, and [X Y] = W^-1 ([0 I] + K (sI - A - L C)^-1 [L, -(B + L D)]).
    """
    M = numerator_and_denominator(stack)[1]
    inverse = np.linalg.inv(M.D)
    # These two have the state matrix A + L C, and the input matrices B + L D and L.
    through, injected = (part.transpose() for part in numerator_and_denominator(dual))
    C, Cd = inverse @ M.C, M.Cd
    X = replace(injected, C=C, D=np.zeros((M.m, injected.m)), Cd=Cd)
    return X, replace(through, B=-through.B, C=C, D=inverse, Cd=Cd)


def hidden_mode(model: Realization) -> tuple[str, complex] | None:
    """Find an unstable or marginal hidden mode of a plain system.

    Returns "not stabilisable" or "not detectable" with the pole, or None if there is none.
    """
    model = equilibrated(model)
    kept = split_poles(model)[0]
    size = np.linalg.norm(model.A, 1) or 1.0
    for pole in np.linalg.eigvals(kept.A):
        pencil = (kept.A - pole * np.eye(kept.n)) / size
        if fault := rank_fault(pencil, kept.B, kept.C, model):
            return fault, complex(pole)
    return None


def rank_fault(pencil: Array, B: Array, C: Array, whole: Realization) -> str | None:
    """Apply the Popov-Belevitch-Hautus rank test at one pole.

    Returns "not stabilisable" if [pencil, B] loses rank, "not detectable" if [pencil; C] does, and
    otherwise None.

    Parameters
    ----------
    pencil : ndarray
        The characteristic matrix, such as sI - A, at the pole. It is scaled to a norm of about 1.
    B, C : ndarray
        The input and output matrices, in the states of `pencil`.
    whole : Realization
        The system of which these are a part. B and C are measured against its own.
    """
    B, C = B / (np.linalg.norm(whole.B) or 1.0), C / (np.linalg.norm(whole.C) or 1.0)
    for fault, matrix in (
        ("not stabilisable", np.hstack([pencil, B])),
        ("not detectable", np.vstack([pencil, C])),
    ):
        if np.linalg.svd(matrix, compute_uv=False)[-1] < _RANK_TOLERANCE:
            return fault
    return None


def normalized_factors(model: Realization) -> Realization | None:
    """Return the normalized factors [N; M] of a plain system, or None if none are found.

    A Riccati solver gives a stabilising feedback K, which may be inaccurate. Newton's method
    (Kleinman; Hewer in discrete time) refines it: the observability Gramian of [N; M] is the
    cost-to-go of K, and gives the next K. The states are rescaled for the closed loop at each step.
    """
    total = equilibrate(model)
    model = model.scale_states(total)
    if (K := _stabilising(model)) is None:
        return None
    R = np.eye(model.m) + model.D.T @ model.D
    change = np.inf
    for _ in range(_NEWTON_STEPS):
        scale = equilibrate(factors_for(model, K, R))
        model, K, total = model.scale_states(scale), K * scale, total * scale
        loop = factors_for(model, K, R)
        if not stable_poles(loop.schur[0], model.discrete).all():
            return None
        Lc, Lo = gramian_factors(loop)
        next_K, weight = _lqr_gain(model, (model.B.T @ Lo) @ Lo.T, R, model.C.T @ model.D)
        norm = np.linalg.norm(loop.C @ Lc) or 1.0
        previous, change, K = change, float(np.linalg.norm((next_K - K) @ Lc) / norm), next_K
        if change < _CONVERGED or (change < _STALLED and change > previous / 2):
            return factors_for(model, K, weight).scale_states(1 / total)
    return None


def _lqr_gain(model: Realization, BX: Array, R: Array, S: Array) -> tuple[Array, Array]:
    """Return the optimal feedback K and its input weight, given B'X for a cost-to-go x'X x.

    The running cost has the terms u'R u + 2 x'S u.
    """
    if model.discrete:
        R, BX = R + BX @ model.B, BX @ model.A
    return -np.linalg.solve(R, BX + S.T), R


def _stabilising(model: Realization) -> Array | None:
    """Return a stabilising state feedback, or None.

    The Riccati equation of the normalized factors is tried first. If the solver fails on it, a
    better scaled one with Q = I is tried, since Newton's method can start from any stabilising K.
    """
    if model.n == 0:
        return np.zeros((model.m, 0))
    units = Units.of(model)
    scaled = units.apply(model)
    A, B, C, D = scaled.A, scaled.B, scaled.C, scaled.D
    input_norm = np.linalg.norm(B) or 1.0
    problems = [
        (C.T @ C, np.eye(model.m) + D.T @ D, C.T @ D),
        (np.eye(model.n), input_norm**2 * np.eye(model.m), 0 * B),
    ]
    riccati = solve_discrete_are if model.discrete else solve_continuous_are
    for Q, R, S in problems:
        try:
            with filtered(), np.errstate(all="ignore"):
                X = riccati(A, B, Q, R, s=S)
                K = _lqr_gain(scaled, B.T @ X, R, S)[0] * np.sqrt(units.frequency)
                loop = equilibrated(factors_for(model, K, R))
        except ValueError:
            continue
        if loop.is_finite() and stable_poles(loop.schur[0], model.discrete).all():
            return K
    return None
