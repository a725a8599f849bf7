"""The constructor of a structure, M q'' + D q' + K q = B u, y = C q + Cv q'.

A dense result is simplified: it lacks the degrees of freedom that a penalty fixes, M is inverted,
and rigid-body modes are put at 0. So it keeps the equations that were given (see `source.py`), and
reports are checked against those. A large sparse result holds the matrices unchanged.
"""

from __future__ import annotations

from typing import Any, overload

import control
import numpy as np
from scipy.sparse import block_array, block_diag, csc_array, eye_array, issparse, tril, triu

from ...numerics.descriptor.mass import dense
from ...numerics.realization import Array, Realization
from ...numerics.scalars import is_integer
from ...numerics.structures.normal_modes import (
    ModalDamping,
    damping_of,
    free_dofs,
    is_symmetric,
    normal_modes,
    oscillators,
    rigid_shift,
)
from ...numerics.structures.rigid_body import rigid_body_modes
from ...numerics.warning import warn
from ...wording import Condition, Facts
from ..conversion.matrices import real_array
from ..conversion.source import Equations, with_source
from ..types import No, SparseLike
from .descriptor import descriptor, require_size, signal_matrix, square
from .sparse import DENSE_LIMIT, EXACT_LIMIT, lti_model, require_regular

# q + beta q' and q' + alpha q are good states if |1 - alpha beta| exceeds this.
_INDEPENDENT = 0.01
_FORMS = "a modal damping ratio such as 0.01, Rayleigh's pair (alpha, beta), or a matrix"


@overload
def second_order(
    M: SparseLike,
    K: SparseLike,
    B: SparseLike,
    C: SparseLike | None = ...,
    *,
    Cv: SparseLike | None = ...,
    damping: SparseLike | None = ...,
    rigid_modes: int | None = ...,
    sparse: No = ...,
) -> control.StateSpace: ...
@overload
def second_order(
    M: SparseLike,
    K: SparseLike,
    B: SparseLike,
    C: SparseLike | None = ...,
    *,
    Cv: SparseLike | None = ...,
    damping: SparseLike | None = ...,
    rigid_modes: int | None = ...,
    sparse: bool,
) -> Any: ...
def second_order(
    M: SparseLike,
    K: SparseLike,
    B: SparseLike,
    C: SparseLike | None = None,
    *,
    Cv: SparseLike | None = None,
    damping: SparseLike | None = None,
    rigid_modes: int | None = None,
    sparse: bool = False,
) -> Any:
    """Build a system from the mass, damping and stiffness matrices of a structure.

    The model is M q'' + D q' + K q = B u, y = C q + Cv q', as finite-element tools export it.

    Parameters
    ----------
    M, K : (n, n) array_like or sparse matrix
        Mass and stiffness. Either may be singular: M where degrees of freedom have no mass, and
        K for a free-free structure.
    B : (n, m) array_like or sparse matrix
        Where the forces act.
    C, Cv : (p, n) array_like or sparse matrix, optional
        The outputs' shares of displacement and of velocity. With neither, the outputs are the
        displacements where the forces act: C is the transpose of B.
    damping : float, (float, float) or (n, n) matrix, optional
        The damping ratio of every mode, as 0.01 for 1%; Rayleigh's pair, for D = alpha M + beta K;
        or the matrix D. A ratio needs symmetric M and K. The default is no damping.
    rigid_modes : int, optional
        How many modes are rigid-body modes: those nearest to 0 rad/s are put there. By default
        they are the modes that the precision of K cannot tell from 0, with a warning in a
        doubtful case: if K then has fewer than 9 good digits, or if the next frequency is less than
        1,000 times as high. With 0, K is taken as exact.
    sparse : bool
        Keep the matrices sparse and return a pyMOR model, which every reducer accepts. This needs
        the ``large`` extra.

    Returns
    -------
    StateSpace
        Or with `sparse` a pyMOR ``LTIModel``. Its states are q and then q'. A dense model has the
        modal displacements and velocities instead if `damping` is a ratio, or if rigid-body modes
        had to be put back at 0; and none for degrees of freedom that a penalty in K fixes.

    See Also
    --------
    modal_reduce : Keep some of the modes.

    Examples
    --------
    >>> import numpy as np, controlmr as mr
    >>> two_masses = mr.second_order(np.eye(2), [[2, -1], [-1, 2]], [[1], [0]], damping=0.02)
    >>> poles = two_masses.poles()
    >>> (-poles.real / abs(poles)).round(9).tolist()
    [0.02, 0.02, 0.02, 0.02]
    """
    M = square(M, "M")
    n = M.shape[0]
    require_size(2 * n, sparse)
    K, B = square(K, "K", n), signal_matrix(B, "B", n, None)
    outputs = _outputs(B, C, Cv)
    if not (symmetric := is_symmetric(M) and is_symmetric(K)):
        _refuse_triangles(M, K)
    modal, D = _damping(damping, M, K)
    ratio = modal.ratio if modal else 0.0
    if (ratio or rigid_modes) and not symmetric and all(is_symmetric(X, True) for X in (M, K)):
        warn(
            "M or K is slightly unsymmetric, as if by rounding: their symmetric parts are used "
            "for the modes"
        )
        symmetric = True
    if ratio and not symmetric:
        raise ValueError(
            "damping is a modal ratio, which needs symmetric M and K: pass Rayleigh's pair or a "
            "damping matrix, or if the asymmetry is only rounding, (K + K.T) / 2"
        )
    _check_rigid_modes(rigid_modes, symmetric)
    # The reducers make a small sparse model dense as it stands, so its modes are settled here.
    if sparse and (2 * n > EXACT_LIMIT or ratio):
        return _sparse_model(M, D, K, B, outputs, modal, rigid_modes)
    given = _equations(M, D, K, B, outputs, modal)
    conditions: Facts = ()
    if ratio and ((M - M.T).count_nonzero() or (K - K.T).count_nonzero()):
        conditions = (Condition.SYMMETRIC_PARTS(),)
    free = free_dofs(M, K, np.hstack([B, *np.vsplit(outputs.T, 2)]))
    if not free.all():
        conditions += (Condition.FIXED_SUPPORTS(),)
    M, D, K = (X[free][:, free] for X in (M, D, K))
    B, outputs, shift = B[free], outputs[:, np.tile(free, 2)], None
    if symmetric and (found := _in_modes(M, D, K, B, outputs, modal, rigid_modes)):
        system, at_zero, shift = found
        conditions += at_zero
        if sparse:
            system = descriptor(None, system.A, system.B, system.C, system.D, sparse=True)
    elif sparse:
        system = _sparse_model(M, D, K, B, outputs, modal, rigid_modes)
    else:
        system = descriptor(*_first_order(M, D, K, B), outputs)
    if sparse:
        system._made_from = given, conditions, shift  # `from_pymor` passes them to `with_source`
        return system
    return with_source(system, given, conditions, shift)


def _first_order(M: Any, D: Any, K: Any, B: Array) -> tuple[Any, Any, Array]:
    """Return the sparse E and A, and the input matrix, for the states (q, q')."""
    identity = eye_array(len(B))
    E, A = block_diag([identity, M]), block_array([[None, identity], [-K, -D]])
    return E, A, np.vstack([np.zeros_like(B), B])


def _equations(
    M: Any, D: Any, K: Any, B: Array, outputs: Array, modal: ModalDamping | None
) -> Equations:
    """Return the structure as dense first-order equations, against which reports are checked.

    On a fine mesh, D holds few digits of Rayleigh's pair. In the states z = q + beta q' and
    y = q' + alpha q, the equations z' - beta y' = y - alpha z and M y' = -K z + B u hold M, K and
    the pair unrounded. Then (1 - alpha beta) (q, q') = (z - beta y, y - alpha z).
    """
    E, A, B = _first_order(M, D, K, B)
    E, A, n = dense(E), dense(A), M.shape[0]
    if modal and modal.beta and abs(determinant := 1 - modal.alpha * modal.beta) > _INDEPENDENT:
        E[:n, n:], A[:n, :n], A[n:, n:] = -modal.beta * np.eye(n), -modal.alpha * np.eye(n), 0.0
        C, Cv = np.hsplit(outputs / determinant, 2)
        outputs = np.hstack([C - modal.alpha * Cv, Cv - modal.beta * C])
    model = Realization(A, B, outputs, np.zeros((len(outputs), B.shape[1])))
    return Equations(E, model, modal.ratio if modal else 0.0)


def _sparse_model(
    M: Any, D: Any, K: Any, B: Array, outputs: Array, modal: ModalDamping | None, count: int | None
) -> Any:
    """Return the pyMOR model. Its operator A carries the damping and the `count` of rigid modes."""
    (E, A, B), n = _first_order(M, D, K, B), M.shape[0]
    if not (abs(M.diagonal()) + abs(K.diagonal())).all():
        require_regular(E, A)
    elif n <= DENSE_LIMIT:  # a larger one is tested by the modal stage, with the factors it needs
        require_regular(M, K + D)
    model = lti_model(E, A, B, outputs, np.zeros((len(outputs), B.shape[1])), 0)
    from ...numerics.modal_damping import ModallyDamped, WithRigidModes

    pair = (modal.alpha, modal.beta) if modal and (modal.alpha or modal.beta) else None
    A = WithRigidModes(model.A.matrix, count, pair)
    return model.with_(A=ModallyDamped(A, modal.ratio) if modal and modal.ratio else A)


def _check_rigid_modes(count: Any, symmetric: bool) -> None:
    """Refuse a `rigid_modes` that is no count, or that comes with unsymmetric matrices."""
    if count is None:
        return
    if not is_integer(count):
        raise TypeError(f"rigid_modes must be a number of modes, such as 6, or None; got {count!r}")
    if count < 0:
        raise ValueError(f"rigid_modes must not be negative; got {count}")
    if count and not symmetric:
        raise ValueError(
            "rigid_modes needs symmetric M and K: leave it out, or if the asymmetry is only "
            "rounding, pass (K + K.T) / 2"
        )


def _outputs(B: Array, C: Any, Cv: Any) -> Array:
    """Return the output matrix [C, Cv], which is [B', 0] if neither is given."""
    n = len(B)
    if C is None and Cv is None:
        C = B.T
    p = len(signal_matrix(Cv, "Cv", None, n) if C is None else signal_matrix(C, "C", None, n))
    return np.hstack([signal_matrix(C, "C", p, n), signal_matrix(Cv, "Cv", p, n)])


def _refuse_triangles(M: Any, K: Any) -> None:
    """Refuse triangular M and K, which some tools export in place of symmetric ones."""
    for half in (lambda X: tril(X, -1), lambda X: triu(X, 1)):
        if not (half(M).count_nonzero() or half(K).count_nonzero()):
            raise ValueError(
                "M and K are triangular, as when a tool exports half of each symmetric matrix: "
                "pass K + K.T - diag(K), and likewise for M. If they are meant, use descriptor"
            )


def _damping(damping: Any, M: Any, K: Any) -> tuple[ModalDamping | None, Any]:
    """Check `damping`, and return the damping of each mode and the matrix D.

    The first is None if a matrix was given. The second is 0 for a ratio, which has no sparse
    matrix.
    """
    n = M.shape[0]
    if damping is None:
        return ModalDamping(), csc_array((n, n))
    if isinstance(damping, bool | str):
        raise TypeError(f"damping must be {_FORMS}; got {damping!r}")
    if issparse(damping) or (values := real_array(damping, "damping")).shape == (n, n):
        return None, square(damping, "damping", n)
    if values.shape not in ((), (2,)):
        raise ValueError(f"damping has shape {values.shape}, and must be {_FORMS}, {n} by {n}")
    if (values < 0).any():
        raise ValueError(f"damping must not be negative; got {damping!r}")
    if values.ndim:
        return ModalDamping(alpha=values[0], beta=values[1]), values[0] * M + values[1] * K
    if values > 1:
        raise ValueError(
            f"damping is {damping!r}, above critical: a ratio is no percentage, so 2% is 0.02. "
            "For the constant of a dashpot, pass a matrix"
        )
    return ModalDamping(ratio=float(values)), csc_array((n, n))


def _in_modes(
    M: Any, D: Any, K: Any, B: Array, outputs: Array, modal: ModalDamping | None, count: int | None
) -> tuple[control.StateSpace, Facts, Realization | None] | None:
    """Return the structure in modal states, or None if it can keep the states (q, q').

    Modal states are needed for a damping ratio, and to put rigid-body modes back at 0. `count` is
    the number of those that the user stated. With the system come the condition that a report must
    state, and the response that is lost by moving those modes.
    """
    ratio = modal is not None and modal.ratio > 0
    try:
        values, shapes, flexibility = normal_modes(dense(M + M.T) / 2, dense(K + K.T) / 2)
    except np.linalg.LinAlgError:
        if not (ratio or count):
            return None
        raise ValueError(
            f"{'damping is a modal ratio' if ratio else 'rigid_modes is given'}, but M and K have "
            "no normal modes: M has a negative eigenvalue, or some motion has neither mass nor "
            "stiffness (a singular pencil). Remove the degrees of freedom that are unattached"
        ) from None
    rigid = rigid_body_modes(K, values, shapes, count)
    if not (ratio or rigid.beyond_double_precision):
        return None
    (C, Cv), shift = np.hsplit(outputs, 2), None
    conditions: Facts = ()
    if rigid.stored.any():
        moving = shapes[:, rigid.mask]
        conditions = (Condition.RIGID_AT_ZERO(assumption=rigid.describe()),)
        ports = moving.T @ B, C @ moving, Cv @ moving
        shift = rigid_shift(rigid, moving, ports, modal, D)
    if not ratio and flexibility.any() and D.count_nonzero():
        # Damped motions without mass have states of their own, so K itself is corrected.
        momenta = M @ shapes[:, rigid.mask]
        K = dense(K) - momenta * values[rigid.mask] @ momenta.T
        D = D if modal is None else modal.alpha * M + modal.beta * K
        return second_order(M, K, B, C, Cv=Cv, damping=D, rigid_modes=0), conditions, shift
    values[rigid.mask] = 0.0
    if ratio:
        require_frequencies(values)
    if (Cv @ flexibility @ B).any():
        raise ValueError(
            "the model is improper: Cv measures the velocity of a degree of freedom that has a "
            "force and no mass. Give it a mass, or measure its displacement"
        )
    viscous = damping_of(values, shapes, modal, D, rigid.noise)
    model = oscillators(values, viscous, shapes.T @ B, C @ shapes, Cv @ shapes)
    system = control.StateSpace(
        model.A, model.B, model.C, C @ flexibility @ B, remove_useless_states=False
    )
    return system, conditions, shift


def require_frequencies(values: Array) -> None:
    """Refuse a modal damping ratio if one of these squared frequencies is negative."""
    if values.min(initial=0.0) < 0:
        raise ValueError(
            f"damping is a modal ratio, but K has the negative eigenvalue {values.min():.4g}, "
            "whose mode has no frequency. If the structure is unstable, as under a buckling load, "
            "pass Rayleigh's pair or a damping matrix; if it is free, pass rigid_modes"
        )
