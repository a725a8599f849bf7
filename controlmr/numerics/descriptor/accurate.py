"""Values of a transfer matrix to nearly full precision, however badly it is conditioned.

They measure what a conversion to state space has changed. That is often no more than the
rounding error of an ordinary solve, which could therefore not show it.
"""

from __future__ import annotations

from decimal import Decimal, localcontext

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from ..realization import Array, Realization
from ..statespace.exact import residual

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
    is_sparse = n > _FEW_STATES and np.count_nonzero(abs(E) + abs(A)) < _SPARSE_SHARE * n * n
    held_E, held_A = (sparse.csc_array(M) if is_sparse else M for M in (E, A))
    for k, s in enumerate(points if n else ()):
        x[:, k], y[:, k] = _solutions(s * held_E - held_A, model.B + 0j, model.C.T + 0j)

    def times(M: Array) -> Array:
        columns = x.reshape(n, count * model.m).view(float)
        product = residual(M, columns, M[:, :0], columns[:0]) if n else columns
        return product.view(complex).reshape(x.shape)

    r = model.B[:, None] + times(A) - points[:, None] * times(E)
    x, y, r = x.swapaxes(0, 1), y.transpose(1, 2, 0), r.swapaxes(0, 1)
    return model.C @ x + y @ r + model.D, abs(model.C) @ abs(x) + abs(model.D)


def _solutions(P: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """Solve P x = B and P' y = C with one LU factorisation. A singular P gives NaN or inf."""
    if not sparse.issparse(P):
        lu, pivots, _ = lapack.zgetrf(P)
        return lapack.zgetrs(lu, pivots, B)[0], lapack.zgetrs(lu, pivots, C, trans=1)[0]
    try:
        solve = splu(P).solve
    except RuntimeError:
        return np.nan * B, np.nan * C
    return solve(B), solve(C, "T")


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
