"""The poles at 0 of a large system that is not dissipative. No guarantee rests on this module.

Let the columns of N and L span the null spaces of A and A'. If L'E N is invertible, these poles
have no Jordan block, and with the rows M = (L'E N)^-1 L',

    G(s) = C N M B / s + C (I - N M E) (sE - A)^-1 (I - E N M) B + D.

The first term is kept as it is. In the second, no input reaches a pole at 0, so the other methods
can approximate it from samples at frequencies above 0. In discrete time, read z - 1 for s.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import schur

from ...numerics.dissipative.exact_part import HIDDEN_SHARE, minimal_integrators
from ...numerics.realization import Array, Realization
from ...systems.equations.sparse import SparseSystem, operator, solve
from .stage import MOST_STATES

_SHIFT = 1e-12  # of each row of A: what is added to its diagonal, so that it can be factored
_ITERATIONS = 5  # of inverse iteration
_SEMISIMPLE = 1e-7  # of its terms: a smaller singular value of L'E N shows a Jordan block


def split_integrators(sys: SparseSystem) -> tuple[Realization, SparseSystem, float] | None:
    """Return the poles at 0, the rest of the system, and about the rate of its slowest pole.

    Return None for a system with delays, or if these poles have a Jordan block.
    """
    if sys.delays:
        return None
    sizes = (abs(sys.A) + abs(sys.E) if sys.dt else abs(sys.A)).sum(axis=1)
    shifts = _SHIFT * np.where(sizes > 0, sizes, 1.0)
    pencil = operator(sys.pencil(0.0) + sparse.diags_array(shifts))
    N, L = (_null_space(pencil, shifts, adjoint) for adjoint in (False, True))
    if N.shape != L.shape or not N.size:
        return None
    mass, terms = L.T @ (sys.E @ N), abs(L.T) @ (abs(sys.E) @ abs(N))
    if np.linalg.norm(mass, -2) <= _SEMISIMPLE * np.linalg.norm(terms, -2):
        return None
    rows = np.linalg.solve(mass, L.T)
    B, C = sys.B - sys.E @ (N @ (rows @ sys.B)), sys.C - (sys.C @ N) @ (rows @ sys.E)
    vector = np.random.default_rng(0).standard_normal((sys.nstates, 1))
    for _ in range(_ITERATIONS):
        vector = solve(pencil, sys.E @ (vector / np.linalg.norm(vector)))
        vector -= N @ (rows @ (sys.E @ vector))
    kept = minimal_integrators(sys.C, N, rows, sys.B, HIDDEN_SHARE, sys.dt)
    return kept, replace(sys, B=B, C=C), float(1 / np.linalg.norm(vector) / (sys.dt or 1.0))


def _null_space(pencil: Any, shifts: Array, adjoint: bool) -> Array:
    """Return a basis of the null space of K, given K + S with S = diag(shifts).

    The iteration matrix (K + S)^-1 S has the eigenvalue 1 there, and tiny ones elsewhere. The
    block of vectors is doubled until it is larger than the null space.
    """
    count = 4
    while True:
        image = np.random.default_rng(0).standard_normal((len(shifts), count))
        for _ in range(_ITERATIONS):
            basis = np.linalg.qr(image)[0]
            image = solve(pencil, shifts[:, None] * basis, adjoint)
        _, vectors, nullity = schur(basis.T @ image, sort=lambda real, _: abs(real - 1) < 0.3)
        if nullity < count or count > MOST_STATES:
            return image @ vectors[:, : nullity if nullity < count else 0]
        count *= 2
