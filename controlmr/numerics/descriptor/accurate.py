"""Values of a transfer matrix to nearly full precision, however badly it is conditioned.

They measure what a conversion to state space has changed. That is often no more than the
rounding error of an ordinary solve, which could therefore not show it.
"""

from __future__ import annotations

from decimal import Decimal, localcontext
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import splu

from ..realization import Array, Realization
from ..statespace.exact import residual
from ..warning import filtered

_FEW_STATES = 100  # up to which a dense LU takes less time than setting up a sparse one
_SPARSE_SHARE = 0.05  # of the entries: with fewer nonzero, a sparse LU is the quicker
_DIGITS = 80  # decimal digits for a polynomial, of which cancellation may take 64


def accurate_values(E: Array, model: Realization, points: Array) -> tuple[Array, Array]:
    """Evaluate C (sE - A)^-1 B + D at these values of s or z.

    Let x and y solve (sE - A) x = B and (sE - A)' y = C' by LU, and let r = B - (sE - A) x. Then
    C x + y' r + D errs only by the product of the errors in x and y, provided that r is accurate.
    So the products A x and E x in r are formed in nearly twice the working precision.

    Returns
    -------
    values : ndarray
        With shape (len(points), p, m). They are not finite at a pole.
    terms : ndarray
        |C| |x| + |D|. The last sum leaves an error of a few roundings of this.
    """
    n, count, A = model.n, len(points), model.A
    x, y = (np.zeros((n, count, k), complex) for k in (model.m, model.p))
    held_E, held_A = map(sparse.csc_array, (E, A)) if is_worth_sparse(E, A) else (E, A)
    for k, s in enumerate(points):
        x[:, k], y[:, k] = solutions(s * held_E - held_A, model.B, model.C)

    def times(M: Array) -> Array:
        columns = x.reshape(n, count * model.m).view(float)
        product = residual(M, columns, M[:, :0], columns[:0]) if n else columns
        return product.view(complex).reshape(x.shape)

    r = model.B[:, None] + times(A) - points[:, None] * times(E)
    x, y, r = x.swapaxes(0, 1), y.transpose(1, 2, 0), r.swapaxes(0, 1)
    return model.C @ x + y @ r + model.D, abs(model.C) @ abs(x) + abs(model.D)


def is_worth_sparse(*matrices: Array) -> bool:
    """Return whether a sparse LU of a sum of these dense matrices is quicker than a dense one."""
    n = len(matrices[0])
    return n > _FEW_STATES and sum(map(np.count_nonzero, matrices)) <= _SPARSE_SHARE * n * n


def solutions(P: Any, B: Array, C: Array) -> tuple[Array, Array]:
    """Solve P x = B and P' y = C' with one LU factorisation of a dense or a sparse P.

    x gets one step of iterative refinement. It is not finite if P is singular.
    """
    B, C = B.astype(P.dtype), C.astype(P.dtype)
    if not len(B):
        return B, C.T
    if sparse.issparse(P):
        try:
            solve = splu(sparse.csc_matrix(P)).solve
        except RuntimeError:
            return np.nan * B, C.T
    else:
        with filtered():
            factors = lu_factor(P, check_finite=False)

        def solve(sides: Array, trans: str = "N") -> Array:
            return lu_solve(factors, sides, int(trans == "T"), check_finite=False)

    x = solve(B)
    return x + solve(B - P @ x), solve(C.T, "T")


def polynomial_values(coefficients: Array, points: Array) -> Array:
    """Evaluate a real polynomial, highest power first, by Horner's rule in many decimal digits."""
    exact, values = [Decimal(float(c)) for c in np.real(coefficients)], []
    with localcontext(prec=_DIGITS):
        for point in points:
            x, y, real, imaginary = Decimal(point.real), Decimal(point.imag), Decimal(0), Decimal(0)
            for c in exact:
                real, imaginary = real * x - imaginary * y + c, real * y + imaginary * x
            values.append(complex(real, imaginary))
    return np.array(values)
