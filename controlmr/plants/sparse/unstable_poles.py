"""Unstable poles of a large system that its intermediate model lacks.

A first stage that follows the frequency response misses such a pole if the inputs and outputs
barely touch it, or if it lies far outside the band. So the poles are looked for separately: by the
proofs of `analysis/sparse/stability.py` where one applies, and otherwise by a search. No bound
rests on this module.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

from ...analysis.norms import is_stable
from ...analysis.sparse import stability
from ...numerics.dissipative.pencil import cayley
from ...numerics.realization import Array, Realization
from ...systems.equations.sparse import SparseSystem, operator, solve
from ...wording import Facts, Finding
from .interpolation import distance_to_poles

_SHIFT_RATIO = 20.0  # between two shifts of the search
_SHIFTS = 9  # the most, which span over ten decades
_ARNOLDI = 30  # vectors for each shift
_OUTSIDE = 1e-4  # by which an eigenvalue must lie outside the unit circle
_SAME_POLE = 0.01  # the relative distance within which a model has a pole of the system


class UnstablePoles:
    """What is known of the stability of a large system. Each test is made once, when needed."""

    def __init__(self, sys: SparseSystem) -> None:
        self._sys = sys

    def findings(self, model: Realization) -> Facts:
        """Say whether the system has, or may have, an unstable pole that this model lacks."""
        sys = self._sys
        if model.n == sys.nstates or self._verdict:
            return ()
        if self._verdict is False and is_stable(sys.build(model)):
            return (Finding.MISSED_INSTABILITY(),)
        own = np.linalg.eigvals(model.A)
        for pole in self._found:
            if not (abs(own - pole) <= _SAME_POLE * abs(pole - model.discrete)).any():
                return (Finding.MISSED_INSTABILITY(),)
        return (Finding.UNPROVED_STABILITY(),)

    @cached_property
    def _verdict(self) -> bool | None:
        """True if no state can grow, False if the system is not stable, None without a proof."""
        return stability.cannot_grow(self._sys) or stability.is_stable(self._sys)

    @cached_property
    def _found(self) -> list[complex]:
        """Some unstable poles, of a system without delays. Finding none proves nothing.

        For a real shift r > 0, the unstable poles are the eigenvalues of (rE - A)^-1 (rE + A)
        outside the unit circle. Arnoldi's method finds those that stand out, which are the poles
        about as fast as r and not very near the axis. The shifts run from the fastest rate down to
        the slowest. A discrete system is searched through its Cayley transform.
        """
        sys, found = self._sys, list[complex]()
        if sys.delays or sys.nstates < _ARNOLDI:
            return found
        E, A = cayley(sys.E, sys.A, sys.dt)
        slowest = distance_to_poles(sys, float(sys.dt > 0))
        fastest = _SHIFT_RATIO**2 if sys.dt else sys.fastest_rate
        shifts = fastest / _SHIFT_RATIO ** np.arange(_SHIFTS)
        for shift in shifts[shifts > slowest / _SHIFT_RATIO]:
            with suppress(np.linalg.LinAlgError, ArpackError):
                images = _outer_eigenvalues(operator(shift * E - A), shift * E + A)
                poles = shift * (images - 1) / (images + 1)
                is_finite = abs(poles) < _SHIFT_RATIO * shift
                found.extend(poles[(abs(images) > 1 + _OUTSIDE) & is_finite])
        return [(1 + s) / (1 - s) for s in found] if sys.dt else found


def _outer_eigenvalues(pencil: Any, matrix: Any) -> Array:
    """Return those of the largest eigenvalues of pencil^-1 matrix that converge in a few steps."""
    product = LinearOperator(
        matrix.shape, lambda x: solve(pencil, matrix @ x[:, None]), dtype=float
    )
    start = np.random.default_rng(0).standard_normal(matrix.shape[0])
    try:
        return eigs(product, 4, v0=start, ncv=_ARNOLDI, maxiter=1, tol=_OUTSIDE**2)[0]
    except ArpackNoConvergence as partly:
        return partly.eigenvalues
