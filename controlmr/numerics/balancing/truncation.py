"""Singular perturbation and optimal Hankel-norm approximation of a balanced realisation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..poles.split import schur_form, schur_poles, separate
from ..realization import Array, Realization
from ..statespace.bilinear import to_continuous, to_discrete

# Singular values within this relative distance count as equal, since Glover's formulas divide by
# their difference.
_EQUAL = 1e-7


def residualise(model: Realization, order: int) -> Realization:
    """Return the singular perturbation approximation, which keeps the DC gain.

    The states x2 after the first `order` are held at their steady state, x2 = -A22^-1 (A21 x1 + B2
    u). In discrete time A22 - I replaces A22.
    """
    if order >= model.n:
        return model
    r = order
    fast = model.A[r:, r:] - model.discrete * np.eye(model.n - r)
    steady = np.linalg.solve(fast, np.hstack([model.A[r:, :r], model.B[r:]]))
    K = np.block([[model.A[:r, :r], model.B[:r]], [model.C[:, :r], model.D]])
    K = K - np.vstack([model.A[:r, r:], model.C[:, r:]]) @ steady
    return Realization(K[:r, :r], K[:r, r:], K[r:, :r], K[r:, r:], model.dt)


def hankel_approximant(balanced: Realization, hsv: Array, order: int) -> Realization:
    """Return the optimal Hankel-norm approximant (Glover 1984), with a provisional D.

    Glover's formulas give a system whose difference from G is sigma = `hsv[order]` times an
    all-pass one. The approximant is its stable part. The order is lower than asked if the singular
    values on both sides of the cut are equal. Discrete time goes through the bilinear
    transformation.
    """
    if order >= balanced.n:
        return balanced
    model = to_continuous(balanced)
    sigma = hsv[order]
    ratio = hsv[: model.n] / sigma
    tied = np.abs(ratio - 1) < _EQUAL
    rest, ratio = model.take(~tied), ratio[~tied]
    U = -np.linalg.pinv(model.C[:, tied].T, rcond=_EQUAL) @ model.B[tied]
    gap = ratio**2 - 1
    right = 1 / np.sqrt(np.abs(gap))
    left = (np.sign(gap) * right)[:, None]
    A = rest.A.T + ratio[:, None] * rest.A * ratio - rest.C.T @ U @ rest.B.T / sigma
    dilation = schur_form(
        Realization(
            left * A * right,
            left * (ratio[:, None] * rest.B + rest.C.T @ U),
            (rest.C * ratio + U @ rest.B.T) * right,
            model.D - sigma * U,
        )
    )
    antistable, stable = separate(dilation, schur_poles(dilation.A).real >= 0)
    if antistable.n:  # the dropped part goes from its DC gain to 0, so D gets the midpoint
        stable = replace(stable, D=stable.D + antistable.dc_gain() / 2)
    return to_discrete(stable, balanced.dt)
