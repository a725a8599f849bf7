"""The constructor `descriptor`, for models E x' = A x + B u in which E may be singular."""

from __future__ import annotations

from math import prod
from numbers import Real
from typing import Any, overload

import control
import numpy as np
from scipy.sparse import csc_array, eye_array, issparse

from ...numerics.descriptor.mass import dense
from ...numerics.descriptor.parasitic import without_parasitic_poles
from ...numerics.descriptor.pencil import explicit_form
from ...numerics.realization import Array, Realization
from ..conversion.convert import state_space
from ..conversion.matrices import matrix, real_array
from ..conversion.source import with_equations
from ..types import No, SparseLike
from .sparse import DENSE_LIMIT, lti_model, real_sparse, require_proper, require_regular

MOST_ENTRIES = 50_000_000
"""The most entries of a matrix that is held dense, which then takes 400 MB."""


@overload
def descriptor(
    E: SparseLike,
    A: SparseLike,
    B: SparseLike,
    C: SparseLike,
    D: SparseLike = ...,
    *,
    dt: float | None = ...,
    sparse: No = ...,
) -> control.StateSpace: ...
@overload
def descriptor(
    E: SparseLike,
    A: SparseLike,
    B: SparseLike,
    C: SparseLike,
    D: SparseLike = ...,
    *,
    dt: float | None = ...,
    sparse: bool,
) -> Any: ...
def descriptor(
    E: SparseLike,
    A: SparseLike,
    B: SparseLike,
    C: SparseLike,
    D: SparseLike = 0,
    *,
    dt: float | None = 0,
    sparse: bool = False,
) -> Any:
    """Build a system from the descriptor equations E x' = A x + B u, y = C x + D u.

    Circuit and multibody tools write models in this form. E may be singular, with any index. The
    algebraic equations are then eliminated. Poles that are some ten decades faster than the rest,
    as of a parasitic element, are eliminated with them, with a warning if that shows. That is also
    done with an invertible E, if rounding beside such poles would make slow ones seem unstable.

    The result keeps the equations. A reducer's report is checked against them, and its bound either
    counts what the conversion changed or says up to which frequency it holds. A sum, a product or
    any other system that is built from the result no longer has them.

    Parameters
    ----------
    E, A : (n, n) array_like or sparse matrix
        E may be None, for the identity.
    B, C, D : array_like or sparse matrix
        The input, output and feedthrough matrices.
    dt : float or True
        The sample time, for E x[k+1] = A x[k] + B u[k]. The default is continuous time.
    sparse : bool
        Keep the matrices as they are and return a pyMOR model, which every reducer accepts. This
        needs the ``large`` extra.

    Returns
    -------
    StateSpace
        With the given states if nothing is eliminated. Otherwise it has new states, one for each
        pole that is kept. With `sparse`, a pyMOR ``LTIModel``.

    Raises
    ------
    ValueError
        If the pencil sE - A is singular, or, without `sparse`, if the model is improper.

    See Also
    --------
    second_order : The same for M q'' + D q' + K q = B u.

    Examples
    --------
    A capacitor behind a resistor, with the current as an algebraic variable:

    >>> import controlmr as mr
    >>> lag = mr.descriptor([[2, 0], [0, 0]], [[0, 1], [-1, -1]], [[0], [1]], [[1, 0]])
    >>> lag.nstates, round(float(lag.poles()[0].real), 9), round(float(lag.dcgain()), 9)
    (1, -0.5, 1.0)
    """
    if dt is not None and not (isinstance(dt, Real) and 0 <= float(dt) < np.inf):
        raise ValueError(f"dt must be a sample time above 0, True, or 0 if continuous; got {dt!r}")
    A = square(A, "A")
    n = A.shape[0]
    require_size(n, sparse)
    E = eye_array(n, format="csc") if E is None else square(E, "E", n)
    B, C = signal_matrix(B, "B", n, None), signal_matrix(C, "C", None, n)
    D = signal_matrix(D, "D", len(C), B.shape[1])
    if sparse:
        require_regular(E, A)
        return lti_model(E, A, B, C, D, dt)
    E, model = dense(E), Realization(dense(A), B, C, D, float(dt or 0))
    found = without_parasitic_poles(E, model, explicit_form(E, model))
    return with_equations(state_space(require_proper(found), dt), E, model, found)


def signal_matrix(value: Any, name: str, rows: int | None, columns: int | None) -> Array:
    """Check B, C or D and return it dense, as it is held even in a sparse model.

    Parameters
    ----------
    value : array_like or sparse matrix
    name : str
        The argument's name, for an error message.
    rows, columns : int or None
        The size that it must have. None leaves one free.
    """
    shape = value.shape if issparse(value) else (rows or 0, columns or 0)
    if prod(shape) > MOST_ENTRIES:
        raise ValueError(
            f"{name} has shape {shape}, but B, C and D are held dense, and each may have "
            f"{MOST_ENTRIES:,} entries: pass only the inputs and outputs that matter"
        )
    if not (checked := matrix(value, name, rows, columns)).size:
        raise ValueError("B or C is empty: the system needs at least one input and one output")
    return checked


def square(value: Any, name: str, n: int | None = None) -> Any:
    """Check a real, finite, square matrix, of size `n` if that is given, and return it sparse."""
    value = real_sparse(value, name) if issparse(value) else np.atleast_2d(real_array(value, name))
    size = value.shape[0] if n is None else n
    if value.shape != (size, size) or not size:
        wanted = "square, and not empty" if n is None else f"{n} by {n} to fit the system"
        raise ValueError(f"{name} has shape {value.shape}, and must be {wanted}")
    return csc_array(value)


def require_size(states: int, sparse: Any) -> None:
    """Check the `sparse` argument, and that a dense result is not too large."""
    if not isinstance(sparse, bool | np.bool_):
        raise TypeError(f"sparse must be True or False; got {sparse!r}")
    if states > DENSE_LIMIT and not sparse:
        raise ValueError(
            f"the model has {states} states, and dense ones are limited to {DENSE_LIMIT}: pass "
            "sparse=True to get a pyMOR model, which the reducers accept"
        )
