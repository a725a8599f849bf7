"""The public function `h2_reduce`: H2 model reduction of every class of system."""

from __future__ import annotations

from ...pipeline.keywords import Method, Order, Orders, Result, public_reducer
from ...pipeline.options import shared_options
from ...systems.types import BandLike, DenseSystem, MatrixLike, System, SystemOrGain
from .choose import run_unstructured


@public_reducer()
def h2_reduce(
    sys: System,
    orders: Order | Orders = None,
    method: Method = "auto",
    alpha: float | None = None,
    *,
    dead_time: bool = False,
    tol: float | None = None,
    full_output: bool = False,
    per_sample: bool = False,
    band: BandLike | None = None,
    output_weight: SystemOrGain | None = None,
    input_weight: SystemOrGain | None = None,
    relative: bool | float = False,
    keep_feedthrough: bool = False,
    match_dc: bool = False,
    fastest: float | None = None,
    init: DenseSystem | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    seed: int = 0,
    n_jobs: int = 1,
    solver: str = "CLARABEL",
    T0: MatrixLike | None = None,
    parametric: bool = False,
    time_varying: bool = False,
) -> Result:
    """Reduce a system by minimising the H2 norm of the error.

    The error is the H2 norm of the difference, with any weights and on any band, not squared; for a
    family, the worst over its members. Unstable and marginal poles of a plain system are kept,
    and count toward the order.

    Parameters
    ----------
    sys : LTI system
        A plain, delay, norm-bounded or polytopic system, continuous or discrete. The model has its
        state delays, and dead time at the inputs and outputs is kept as it is. For a
        FrequencyResponseData or a ``skrf.Network`` this is a least-squares fit, the one to use on
        noisy samples.
    orders : int or sequence of int
        The number of states to keep. A sequence gives a list of models.
    method : {"auto", "lmi", "paper"}
        "auto" minimises the true error from several starts, and is never worse than balanced
        truncation. "lmi" is the method of Trofino and Coutinho, for small systems only. "paper" is
        their Theorem 5.1 as printed, with T0 = I in the given states; `tol` with `orders` is then
        the level to meet.
    alpha : float, optional
        Also keep the poles of a plain system whose real part (in discrete time, modulus) is at
        least this.
    dead_time : bool
        Fit a dead time for each input too. The model is then rational inside it, and strictly
        proper if `sys` is or has only samples.
    tol : float, optional
        In place of `orders`: find the lowest order whose error bound is at most this.
    full_output : bool
        Also return a `Report`, with the measured error and its bound.
    per_sample : bool
        In a least-squares fit to samples, give each sample the same weight. By default a sample
        counts in proportion to the width of its frequency interval, as in the H2 norm, so that the
        low decades of a logarithmic sweep count for little.
    band : (low, high) or list of such pairs, optional
        Count the error only at these frequencies, in rad/s. `high` may be ``inf``.
    output_weight : LTI system or array_like, optional
        Wo in the error Wo (G - Gr) Wi: a system, a matrix, or a scale for each output. A
        single-channel weight applies to each. Only its gain matters, so it may be unstable.
    input_weight : LTI system or array_like, optional
        Wi in the error Wo (G - Gr) Wi, given in the same way as `output_weight`.
    relative : bool or float
        Count the error relative to the plant's gain at each frequency. A number is the gain below
        which the error counts as absolute; True chooses it, and the report states it.
    keep_feedthrough : bool
        Keep D as it is. In continuous time it is kept anyway where any other would give an infinite
        error: unless a band ends, or a weight rolls off.
    match_dc : bool
        Keep the DC gain: of the stable part if poles are kept, and of the nominal member of an
        uncertain system.
    fastest : float, optional
        No pole of the reduced model is faster than this, in rad/s, apart from those kept. A
        discrete pole z counts as log(z) / dt. With delays, it caps the eigenvalues of the undelayed
        matrix A.
    init : LTI system, optional
        A reduced model to start from, in addition to the usual starts.
    time_limit : float, optional
        Stop improving after this many seconds, and return the best certified model so far, marked
        as not converged. Preparing and certifying always run to their end.
    progress : bool, optional
        Show a progress bar. By default, only on long runs in a terminal or a notebook.
    seed : int
        The seed of the random starts. The same call gives the same model.
    n_jobs : int
        The number of joblib workers for starts and orders; -1 for one per core.
    solver : str
        The CVXPY solver for LMIs.
    T0 : array_like, optional
        For a polytope with "lmi" or "paper": the nonsingular matrix of Trofino and Coutinho's
        Theorem 5.1, in the states of `sys`. By default the identity: for "paper" in those states,
        and for "lmi" in the balanced states of the centre.
    parametric : bool
        For a polytope: return a reduced polytope, whose weights follow those of `sys`.
    time_varying : bool
        For a polytope: minimise a bound that holds however fast the parameters vary.

    Returns
    -------
    reduced : StateSpace, DelayStateSpace or PolytopicStateSpace, or a list of them
    report : Report or list of Report
        With `full_output`.

    See Also
    --------
    hinf_reduce : The least peak error.

    References
    ----------
    .. [1] S. Gugercin, A. C. Antoulas and C. Beattie, "H2 model reduction for large-scale linear
       dynamical systems", SIAM J. Matrix Anal. Appl. 30, 609-638, 2008.
       https://doi.org/10.1137/060666123
    .. [2] A. Trofino and D. F. Coutinho, on robust order reduction of polytopic systems by LMIs,
       2004.

    Examples
    --------
    >>> import controlmr as mr
    >>> small, report = mr.h2_reduce(mr.gallery.trofino_h2_example(), 1, full_output=True)
    >>> print(f"{report.error:.4f}")
    0.1287
    """
    options = shared_options(locals())
    polytope = {"T0": T0, "parametric": parametric, "time_varying": time_varying}
    return run_unstructured(sys, orders, method, options | {"p": 2.0}, polytope, dead_time)
