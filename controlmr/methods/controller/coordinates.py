"""Changes of state that keep a controller well conditioned for analysis and for fitting."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import matrix_balance

from ...fitting.modal import dissipative_blocks
from ...numerics.poles.split import schur_poles, separating
from ...numerics.realization import Array, Realization
from ...numerics.statespace.exact import residual

_STIFF = 1e3  # poles are separated at a gap of this ratio between their moduli
_CLEARANCE = 1e-3  # a shift moves undamped poles off the axis by this fraction of the slowest pole


def with_fast_poles_apart(model: Realization) -> Realization:
    """Return the same system in states that separate its very fast poles from the others.

    A nearly optimal H-infinity controller can have a pole at 1e8 rad/s, and the rounding of its
    large entries would swamp the loop's slow poles. The transformed matrices are corrected once by
    residuals in extended precision, so that each entry is accurate relative to its own size.
    """
    sizes = np.sort(np.abs(np.linalg.eigvals(model.A)))
    gaps = np.flatnonzero((sizes[1:] > _STIFF * sizes[:-1]) & (sizes[1:] > sizes[-1:] / _STIFF))
    if model.discrete or not len(gaps):
        return model
    model = model.scale_states(matrix_balance(model.A, permute=False, separate=True)[1][0])
    T, Z = model.schur
    _, left, right = separating(T, Z, np.abs(schur_poles(T)) > sizes[gaps[0] + 1] / 2)
    near = model.project(left, right)
    A = near.A + left @ residual(model.A, right, right, near.A)
    B = near.B + left @ residual(model.B, np.eye(model.m), right, near.B)
    C = near.C + residual(model.C, right, near.C, np.eye(model.n))
    return replace(model, A=A, B=B, C=C)


def block_form(model: Realization) -> tuple[Realization, Array]:
    """Return a block-diagonal realisation, and the number of each state's block.

    The model need not be stable. It is shifted until it is, passed to `dissipative_blocks`, and
    shifted back.
    """
    poles = np.linalg.eigvals(model.A) - model.discrete
    slowest = np.abs(poles[poles != 0]).min() if poles.any() else 1.0
    shift = model.discrete + 2 * poles.real.max(initial=0.0) + _CLEARANCE * slowest
    offset = shift * np.eye(model.n)
    stable, group = dissipative_blocks(replace(model, A=model.A - offset, dt=0.0))
    return replace(stable, A=stable.A + offset, dt=model.dt), group
