"""Passivity that the matrices show by themselves, with no eigenvalue problem.

E x' = A x + B u, y = C x + D u is passive, with the stored energy x' E x / 2, if E is symmetric and
positive semidefinite, and the matrix of the Kalman-Yakubovich-Popov lemma

    [ A + A'    B - C'    ]
    [ B' - C    -(D + D') ]

is negative semidefinite (Willems, "Dissipative dynamical systems, part II", 1972). Circuits from
nodal analysis, symmetric models and port-Hamiltonian ones in energy coordinates have this form.
The condition is only sufficient: where it fails, the general test decides.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from ...analysis.plain.semidefinite import ROUNDINGS
from ...numerics.poles.split import EPS
from ...numerics.realization import Array, Realization
from ...systems.conversion.convert import realize
from ...systems.conversion.source import Equations, source_of


def is_plainly_passive(sys: Any) -> bool:
    """Return whether the matrices of a plain, continuous impedance show that it is passive."""
    return any(_dissipates(*form) for form in _forms(sys))


def is_plainly_negative_imaginary(sys: Any) -> bool:
    """Return whether the matrices show that a plain, continuous system is negative imaginary.

    A passive system with a symmetric A is a sum of terms R / (s + a) with R, a >= 0, and so it is.
    Any system with a symmetric D is so if s (G - D), which has the outputs C x', is passive.
    """
    model = realize(sys)
    if _cancelled(model.D, -model.D.T).any():
        return False
    for E, form in _forms(sys):
        if not _cancelled(form.A, -form.A.T).any() and _dissipates(E, replace(form, D=0 * form.D)):
            return True
    rate = replace(model, C=model.C @ model.A, D=model.C @ model.B)
    return _dissipates(*_diagonally_weighted(rate))


def _forms(sys: Any) -> list[tuple[Array, Realization]]:
    """Return the pairs (E, model) to try: the equations that the user gave, then `sys` itself."""
    given = getattr(source_of(sys), "given", None)
    own = [given[:2]] if isinstance(given, Equations) and not given.ratio else []
    return [*own, _diagonally_weighted(realize(sys))]


def _diagonally_weighted(model: Realization) -> tuple[Array, Realization]:
    """Multiply the state equations by the diagonal E that makes |E A| symmetric and |E B| = |C'|.

    If there is such an E, each entry follows from its neighbour's in a search of the couplings.
    """
    n = model.n
    K = abs(np.block([[model.A, model.B], [model.C, np.ones(model.D.shape)]]))
    order, parents = breadth_first_order(csr_array((K > 0) & (K.T > 0)), n)
    weights = np.ones(len(K))
    with np.errstate(all="ignore"):
        for i in order[1:]:
            weights[i] = weights[parents[i]] * K[parents[i], i] / K[i, parents[i]]
        rows = weights[:n, None]
        return np.diag(weights[:n]), replace(model, A=rows * model.A, B=rows * model.B)


def _dissipates(E: Array, model: Realization) -> bool:
    """Return whether a continuous model meets the module's condition with this E, to rounding."""
    K = np.block([[-model.A, -model.B], [model.C, model.D]])
    if model.discrete or not np.isfinite(K).all() or _cancelled(E, -E.T).any():
        return False
    return _is_semidefinite(E) and _is_semidefinite(_cancelled(K, K.T))


def _cancelled(first: Array, second: Array) -> Array:
    """Return the sum of two matrices, with 0 wherever it is only the rounding of its terms."""
    total = first + second
    return np.where(abs(total) > ROUNDINGS * EPS * abs(first), total, 0.0)


def _is_semidefinite(matrix: Array) -> bool:
    """Test by Cholesky's method, after a few roundings have been added to the diagonal."""
    diagonal = np.diag(matrix)
    if matrix[diagonal <= 0].any():
        return False
    part = matrix[np.ix_(diagonal > 0, diagonal > 0)]
    return not lapack.dpotrf(part + np.diag(ROUNDINGS * EPS * np.diag(part)))[1]
