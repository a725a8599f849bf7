"""Leave out parasitic poles that are so fast that rounding beside them swamps the slow ones.

A Schur form moves every pole by about eps times the fastest. With a stray femtofarad beside a
milliohm, that is more than the slow poles themselves, which then seem unstable or hidden. No dense
method can work on such a model. Without its fastest poles it is well conditioned again, and
`systems/conversion/source.py` measures up to which frequency it then follows the equations.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack, matrix_balance

from ..poles.split import EPS, schur_poles, to_keep
from ..realization import Array, Realization
from ..statespace.scaling import equilibrated
from .pencil import FAST, ExplicitForm, band_limited_form

_STIFF = 1e-11  # the reciprocal condition number of A above which every pole is resolved
_CUTS = np.logspace(-2, -14, 7)  # of the fastest pole: the speeds that are tried as the highest
_PERTURBATION = 1e-14  # a relative change of the entries of A, somewhat above their rounding
_UNSTABLE = 100 * EPS  # of the norm of A: a greater real part is no rounding error


def without_parasitic_poles(E: Array, model: Realization, found: ExplicitForm) -> ExplicitForm:
    """Return `found`, or an explicit form of the equations without their fastest poles.

    Poles are left out only if fewer of the others then fail to be clearly stable, and never if one
    of them is unstable. Of the cuts that do best, the one that leaves out least is taken.
    """
    if model.discrete or found.polynomial or found.model.n < 2 or np.array_equal(E, np.eye(len(E))):
        return found
    A = matrix_balance(found.model.A)[0]
    if lapack.dgecon(lapack.dgetrf(A)[0], np.linalg.norm(A, 1))[0] > _STIFF:
        return found
    scaled = equilibrated(found.model)
    poles, doubtful = schur_poles(scaled.schur[0]), int(to_keep(scaled, None).sum())
    for cut in abs(poles).max() * _CUTS:
        is_unstable = poles[abs(poles) > cut].real > _UNSTABLE * np.linalg.norm(scaled.A)
        if not (doubtful and cut) or is_unstable.any():
            break
        with suppress(np.linalg.LinAlgError, ValueError):
            slow, kept, decays = _below(E, model, cut)
            if kept < min(doubtful, slow.n) and decays[0] > _UNSTABLE * FAST * cut:
                # A pole at 0 that the rounding of the entries has moved must not pass for stable.
                noise = 1 + _PERTURBATION * np.random.default_rng(0).standard_normal(E.shape)
                moved = _below(E, replace(model, A=noise * model.A), cut)[2]
                if len(moved) == len(decays) and np.allclose(decays, moved, rtol=0.1, atol=0):
                    found, doubtful = replace(found, model=slow, drops_poles=True), kept
    return found


def _below(E: Array, model: Realization, cut: float) -> tuple[Realization, int, Array]:
    """Return the model of the poles below `cut`, how many are not stable, and the others' decay."""
    slow = equilibrated(band_limited_form(E, model, FAST * cut, 0.0).model)
    kept = to_keep(slow, None)
    return slow, int(kept.sum()), np.sort(-schur_poles(slow.schur[0])[~kept].real)
