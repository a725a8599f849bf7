"""Stability of a sparse system, where its symmetry or its signs allow a proof without its poles.

There are three tests: for a structure, for a positive system, and by the Lyapunov function x'E x.
Each rests on a proof of definiteness (`numerics/dissipative/definite.py`), or on a solution whose
residual is checked with an allowance for rounding. None rests on sampling. A pole within rounding
error of the stability boundary counts as not stable.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...numerics.dissipative.definite import is_definite, scaled, semidefinite_bound, unit_scale
from ...numerics.dissipative.pencil import cayley
from ...numerics.factorization.sparse_solver import SparseSolver
from ...numerics.poles.split import EPS
from ...systems.equations.sparse import SparseSystem


def is_stable(sys: SparseSystem) -> bool | None:
    """Return whether the system is asymptotically stable, or None if no test decides that."""
    for test in (_as_structure, _as_positive, _as_dissipative):
        if (answer := test(sys)) is not None:
            return answer
    return None


def cannot_grow(sys: SparseSystem) -> bool:
    """Return whether x'E x is proved never to grow, as in a passive circuit.

    That holds if E is symmetric, and E and -(A + A') are positive semidefinite to within rounding.
    No pole then lies in the open right half-plane.
    """
    E, A = _continuous_pencil(sys)
    if sys.delays or not _is_symmetric(E):
        return False
    parts = (scaled(M + M.T, unit_scale(M)) for M in (E, -A))
    return all(not M.count_nonzero() or semidefinite_bound(M, abs(M)) for M in parts)


def _continuous_pencil(sys: SparseSystem) -> tuple[Any, Any]:
    """Return E and A, or their Cayley transform, with the sign that makes E's diagonal positive."""
    E, A = cayley(sys.E, sys.A, sys.dt)
    return (-E, -A) if (E.diagonal() <= 0).all() else (E, A)


def _as_structure(sys: SparseSystem) -> bool | None:
    """Test M q'' + D q' + K q = B u, with symmetric M and K, by its energy.

    If M and the damping are positive definite, it is stable if and only if K is too (the theorem of
    Kelvin, Tait and Chetaev). Without damping it is never asymptotically stable.
    """
    if (matrices := sys.second_order) is None:
        return None
    M, D, K = matrices
    if not (_is_symmetric(M) and _is_symmetric(K) and is_definite(M)):
        return None
    if not (sys.ratio or D.count_nonzero()):
        return False
    stiff = is_definite(K)
    if stiff is False and _is_symmetric(D):  # then a real pole lies at or beyond 0
        return False
    return stiff if sys.ratio or is_definite(D) else None


def _as_positive(sys: SparseSystem) -> bool | None:
    """Test a positive system, with a diagonal E, by one linear solve.

    A Metzler matrix M is stable if and only if M x = -b has a positive solution, for any positive
    b. Here -M is the pencil at s = 0, or at z = 1. The delays of a positive system do not change
    its stability. The computed x counts only if M x is negative beyond the rounding of that
    product.
    """
    masses = sys.E.diagonal()
    if sys.ratio or not masses.min() > 0 or sys.E.count_nonzero() > len(masses):
        return None
    coupling = sys.A if sys.dt else sys.A - sparse.diags_array(sys.A.diagonal())
    if min(matrix.min() for matrix in (coupling, *sys.Ad)) < 0:
        return None
    steady = sys.pencil(0.0)
    terms = sum(map(abs, sys.Ad), abs(sys.A) + sys.E if sys.dt else abs(sys.A))
    if not steady.diagonal().min() > 0:
        return False
    try:
        state = SparseSolver(steady).factor(steady).solve(steady.diagonal())
    except np.linalg.LinAlgError:
        return False
    rounding = (np.diff(terms.tocsr().indptr) + 2) * EPS * (terms @ np.abs(state))
    return bool(state.min() > 0) if (steady @ state > rounding).all() else None


def _as_dissipative(sys: SparseSystem) -> bool | None:
    """Test whether x'E x is a Lyapunov function: E positive and A + A' negative definite.

    For a symmetric A that is also necessary. A discrete system is judged by its Cayley transform.
    """
    if sys.delays or sys.ratio:
        return None
    E, A = _continuous_pencil(sys)
    if not (_is_symmetric(E) and is_definite(E)):
        return None
    answer = is_definite(-A)
    return answer if answer or _is_symmetric(A) else None


def _is_symmetric(matrix: Any) -> bool:
    """Return whether a matrix is symmetric to within a few roundings, not a file's lost digits."""
    skew, size = (matrix - matrix.T).tocoo(), np.sqrt(np.abs(matrix.diagonal()))
    return bool((np.abs(skew.data) <= 4 * EPS * size[skew.row] * size[skew.col]).all())
