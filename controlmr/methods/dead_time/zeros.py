"""The zeros of a single-channel model, and the removal of one that a dead time can absorb."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...analysis.plain.norms import finite_eigenvalues
from ...numerics.realization import Array, Realization, pack
from ...numerics.statespace.scaling import Units, equilibrated

_FAR = 1e8  # a zero beyond this multiple of the largest entry of A counts as infinite


def finite_zeros(kept: Realization, stable: Realization) -> Array:
    """Return the finite zeros of `kept` + `stable`, or none if there are several channels."""
    model = kept + stable
    if model.D.size > 1 or not (stable.B.any() and stable.C.any()):
        return np.zeros(0, complex)
    rate = 1.0 if model.discrete else float(np.abs(stable.A).max())
    gain = max(np.abs(model.B).max() * np.abs(model.C).max() / rate, np.abs(model.D).max())
    scaled = equilibrated(Units(rate, gain).apply(model))
    zeros = finite_eigenvalues(pack(scaled), model.n, 1 / _FAR**2)
    return rate * zeros[np.abs(zeros) < _FAR]


def without_lead(kept: Realization, stable: Realization) -> tuple[Realization, float] | None:
    """Return the stable part without the factor (T s + 1) of the farthest zero, and T.

    That factor is about exp(T s), so it duplicates the effect of a shorter dead time. The best fit
    then often has T = 0, which a descent only approaches. The result is None unless the model is
    continuous and strictly proper, and the zero is real and well beyond its poles.
    """
    zeros = finite_zeros(kept, stable)
    if stable.discrete or stable.D.any() or not len(zeros):
        return None
    zero = zeros[np.abs(zeros).argmax()]
    if zero.imag or abs(zero) <= 2 * np.linalg.norm(stable.A, 2):
        return None
    C = np.linalg.solve(np.eye(stable.n) - stable.A.T / zero.real, stable.C.T).T
    return replace(stable, C=C), -1 / zero.real
