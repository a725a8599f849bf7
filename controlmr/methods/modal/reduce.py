"""The public function `modal_reduce`, and its choice between the dense and the sparse route."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...fitting.request import Request
from ...numerics.bands import Band
from ...pipeline.arguments import parse
from ...pipeline.driver import run
from ...pipeline.keywords import Order, Orders, Result, public_reducer
from ...pipeline.options import shared_options
from ...plants.choose import plant_for
from ...plants.plant import Plant
from ...plants.sparse.modal_pencil import pencil_stage
from ...plants.sparse.modal_stage import modal_stage
from ...plants.sparse.plant import SparsePlant
from ...plants.sparse.structure import Structure
from ...systems.equations.sparse import DENSE_LIMIT, SparseSystem
from ...systems.types import BandLike, System
from .plant import ModalPlant
from .truncation import ModalTruncation

# Modes that were not computed matter only if they peak above those that are dropped.
_TOLERABLE = 1.0


@public_reducer()
def modal_reduce(
    sys: System,
    orders: Order | Orders = None,
    *,
    tol: float | None = None,
    full_output: bool = False,
    alpha: float | None = None,
    band: BandLike | None = None,
    match_dc: bool = False,
    progress: bool | None = None,
) -> Result:
    """Reduce a system by modal truncation: keep the modes in a band, or the dominant ones.

    The modes that are kept do not change. Unlike the other reducers, this one accepts undamped and
    free-free structures. A structure with colocated forces and positions stays negative imaginary.
    Rigid-body and unstable modes are always kept, and count toward the order.

    Parameters
    ----------
    sys : LTI system
        Continuous or discrete. Dead time at the inputs and outputs is kept as it is. A large
        structure comes from ``second_order(..., sparse=True)``. Another large sparse model needs
        symmetric E and A in continuous time, as of heat conduction or an RC network.
    orders : int or sequence of int, optional
        The number of states to keep, which is two for each vibration mode. They go to the modes
        whose own response peaks highest. A sequence gives a list of models.
    tol : float, optional
        In place of `orders`: find the lowest order whose error bound is at most this.
    full_output : bool
        Also return a `Report`, with the measured error and its bound.
    alpha : float, optional
        Also keep the poles of a plain system whose real part (in discrete time, modulus) is at
        least this.
    band : (low, high) or list of such pairs, optional
        In rad/s. Alone: keep every mode whose natural frequency lies in it. With `orders` or `tol`:
        prefer those modes. The error counts only in the band.
    match_dc : bool
        Add the static gain of the modes left out, their residual flexibility, to D.
    progress : bool, optional
        Show a progress bar. By default, only on long runs in a terminal or a notebook.

    Returns
    -------
    reduced : StateSpace or list of StateSpace
    report : Report or list of Report
        With `full_output`. Its error is infinite if an undamped mode is left out where it counts.

    See Also
    --------
    second_order : A structure from its mass and stiffness.
    hinf_reduce : A smaller error at the same order, with poles that move.

    References
    ----------
    .. [1] A. C. Antoulas, "Approximation of Large-Scale Dynamical Systems", SIAM, 2005.
       https://doi.org/10.1137/1.9780898718713
    .. [2] Bavely and Stewart, "An algorithm for computing reducing subspaces by block
       diagonalization", SIAM J. Numer. Anal. 16, 359-367, 1979.
    .. [3] Grimes, Lewis and Simon, "A shifted block Lanczos algorithm for solving sparse symmetric
       generalized eigenproblems", SIAM J. Matrix Anal. Appl. 15, 228-272, 1994.
       https://doi.org/10.1137/S0895479888151111

    Examples
    --------
    >>> import numpy as np, controlmr as mr
    >>> K = 2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1)
    >>> chain = mr.second_order(np.eye(30), K, np.eye(30)[:, [7]])
    >>> small = mr.modal_reduce(chain, band=(0, 0.35), match_dc=True)
    >>> small.nstates, mr.is_ifni(small), round(float(small.dcgain() / chain.dcgain()), 9)
    (6, True, 1.0)
    """
    options = shared_options(locals())
    whole_band = orders is None and tol is None
    if whole_band and band is None:
        raise ValueError(
            "pass band (the frequencies of the modes to keep), orders (the number of states to "
            "keep) or tol (the largest error)"
        )
    sys, request = parse(
        sys, 0 if whole_band else orders, "modal", ("modal",), samples=False, **options
    )
    if whole_band:
        request = replace(request, orders=None, tol=np.inf)
    return run(_plant, ModalTruncation, sys, request)


def _plant(sys: Any, request: Request, exact: Band | None = None) -> Plant:
    """Return the plant of a dense system, or that of a sparse one behind its modal first stage.

    For an intermediate model, `exact` holds the frequencies at which its modes are those of the
    user's system. Its other states are residual vectors, which must not be kept as modes.
    """
    if not isinstance(sys, SparseSystem):
        return plant_for(sys, request, partial(ModalPlant, exact=exact))
    stage = None
    if (structure := Structure.of(sys)) is not None:
        stage = modal_stage(structure, request, _TOLERABLE)
    elif sys.nstates > DENSE_LIMIT:
        stage = pencil_stage(sys, request)
    if stage is None:
        return ModalPlant(_made_dense(sys), request)
    return SparsePlant(sys, request, partial(_plant, exact=stage.exact), stage)


def _made_dense(sys: SparseSystem) -> Any:
    """Return a sparse system as a dense one, or refuse it if it is too large or has delays."""
    if sys.delays or sys.nstates > DENSE_LIMIT:
        raise ValueError(
            f"sys is sparse, with delays or over {DENSE_LIMIT} states, and modal_reduce then needs "
            "a structure from second_order, or a continuous-time model with symmetric E and A and "
            "at most a few hundred modes to keep. Either must be stable or nearly so, and its "
            "pencil regular: use hinf_reduce or balred, or pass a narrower band or a lower order"
        )
    return sys.to_dense()
