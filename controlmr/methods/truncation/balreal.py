"""The public function `balreal`: a balanced realisation and its change of states."""

from __future__ import annotations

import control
import numpy as np
from scipy.linalg import block_diag, qr

from ...numerics.realization import Array
from ...numerics.statespace.scaling import equilibrate
from ...pipeline.arguments import require_dense_size
from ...plants.decomposition import BalancedDecomposition
from ...systems.conversion.convert import as_system, plain_system, realize, require_fixed
from ...systems.types import DenseSystem


def balreal(sys: DenseSystem) -> tuple[control.StateSpace, Array, Array, Array]:
    """Compute a balanced realisation, whose two Gramians are equal and diagonal.

    Unstable and marginal poles come first, in a block of their own. States that rounding cannot
    tell from uncontrollable or unobservable ones come last; they cannot be balanced, and are there
    so that `T` is invertible. Its condition can be as bad as the spread of the singular values.

    Parameters
    ----------
    sys : LTI system
        A plain system, continuous or discrete. It need not be stable or minimal.

    Returns
    -------
    balanced : StateSpace
        With the order, time base and signal names of `sys`.
    hsv : ndarray
        One Hankel singular value for each state, as from `hsvd`: the diagonal of both Gramians.
    T, Ti : ndarray
        The balanced state is ``T @ x``, and `Ti` is the inverse of `T`. An observer gain becomes
        ``T @ L``, and a state feedback ``K @ Ti``.

    See Also
    --------
    balred : Keep the first states only. Its report has the rows of `T` as ``projection``.

    References
    ----------
    .. [1] B. C. Moore, "Principal component analysis in linear systems: controllability,
       observability, and model reduction", IEEE Trans. Autom. Control 26, 17-32, 1981.
       https://doi.org/10.1109/TAC.1981.1102568

    Examples
    --------
    >>> import control, numpy as np, controlmr as mr
    >>> plant = control.ss([[-1, 2], [0, -3]], [[1], [1]], [[1, 0]], 0)
    >>> balanced, hsv, T, Ti = mr.balreal(plant)
    >>> np.allclose(control.gram(balanced, "c"), np.diag(hsv)), np.allclose(T @ plant.B, balanced.B)
    (True, True)
    """
    sys = as_system(sys)
    require_fixed(sys, "balreal")
    if getattr(sys, "delays", ()):
        raise TypeError(
            "sys has delays, and balreal takes only plain systems: pass sys.pade(n), or reduce it "
            "with balred"
        )
    require_dense_size(sys)
    model = realize(sys)
    prepared = BalancedDecomposition(model)
    balanced, kept = prepared.balanced, np.eye(prepared.kept.n)
    left, right = prepared.coordinates
    T, Ti = _completed(
        block_diag(kept, balanced.left) @ left,
        right @ block_diag(kept, balanced.right),
        equilibrate(model),
    )
    result, first = model.project(T, Ti), prepared.whole(balanced.model)
    # The split has these more exactly, so that a pole on the axis stays there.
    k = first.n
    result.A[:k, :k], result.B[:k], result.C[:, :k] = first.A, first.B, first.C
    return plain_system(result, sys), prepared.hsv, T, Ti


def _completed(left: Array, right: Array, scale: Array) -> tuple[Array, Array]:
    """Extend a projection, with left @ right = I, to a square matrix T and its inverse.

    The added states span the null space of `left`. Their basis is orthonormal after the states are
    divided by `scale`, so that its condition does not depend on their units.
    """
    k, n = left.shape
    if k == n:
        return left, right
    unseen, unreached = (qr(M)[0][:, k:] for M in ((left * scale).T, right / scale[:, None]))
    more = np.linalg.solve(unreached.T @ unseen, unreached.T)
    return np.vstack([left, more / scale]), np.hstack([right, scale[:, None] * unseen])
