"""The public function `hinf_reduce`: H-infinity model reduction of every class of system."""

from __future__ import annotations

from ...pipeline.keywords import Method, Order, Orders, Result, public_reducer
from ...pipeline.options import shared_options
from ...systems.types import BandLike, DenseSystem, MatrixLike, System, SystemOrGain
from .choose import run_unstructured


@public_reducer()
def hinf_reduce(
    sys: System,
    orders: Order | Orders = None,
    method: Method = "auto",
    alpha: float | None = None,
    *,
    keep_delay: bool = True,
    dead_time: bool = False,
    tol: float | None = None,
    full_output: bool = False,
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
    """Reduce a system by minimising the H-infinity norm of the error.

    Unstable and marginal poles of a plain system are kept, and count toward the order. For an
    uncertain system the result is one fixed model, and the error is the worst over the family.

    Parameters
    ----------
    sys : LTI system
        A plain, delay, norm-bounded or polytopic system; continuous or discrete. Or samples of a
        frequency response: a FrequencyResponseData or a ``skrf.Network``.
    orders : int or sequence of int
        The number of states to keep. A sequence gives a list of models.
    method : {"auto", "lmi", "paper"}
        "auto" minimises the true error and then certifies it. "lmi" improves on the method of Xu,
        Lam, Huang and Yang, or for a polytope that of Trofino and Coutinho: its bound is looser but
        covers more, and it is practical for small systems only. "paper" is that method as printed,
        where `tol` with `orders` is the level gamma to meet.
    alpha : float, optional
        Also keep the poles of a plain system whose real part (in discrete time, modulus) is at
        least this.
    keep_delay : bool
        Whether the reduced model of a delay system has the same delays, or none. Dead time at the
        inputs and outputs stays where it is. If False, `orders` may exceed the order of `sys`.
    dead_time : bool
        Fit a dead time for each input too. The model is then rational inside it, and strictly
        proper if `sys` is or has only samples; the report prints its gain, time constants and dead
        time.
    tol : float, optional
        In place of `orders`: find the lowest order whose error bound is at most this.
    full_output : bool
        Also return a `Report`, with the measured error and its bound.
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
        Keep D as it is, so that a strictly proper model stays so. A very fast pole would act as a
        feedthrough too. So in continuous time, unless `fastest` is given, a pole over ten times as
        fast as those of `sys` is returned only if it lowers the error by more than 2%.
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

    References
    ----------
    .. [1] K. Glover, "All optimal Hankel-norm approximations of linear multivariable systems and
       their L-infinity error bounds", Int. J. Control 39, 1115-1193, 1984.
       https://doi.org/10.1080/00207178408933239
    .. [2] N. A. Bruinsma and M. Steinbuch, "A fast algorithm to compute the H-infinity-norm of a
       transfer function matrix", Systems Control Lett. 14, 287-293, 1990.
       https://doi.org/10.1016/0167-6911(90)90049-Z
    .. [3] S. Xu, J. Lam, S. Huang and C. Yang, "H-infinity model reduction for linear time-delay
       systems: continuous-time case", 2001.
    .. [4] A. Trofino and D. F. Coutinho, on robust order reduction of polytopic systems by LMIs,
       2004.

    Examples
    --------
    >>> import control, controlmr as mr
    >>> plant = control.tf(1, [1, 1]) ** 10
    >>> small, report = mr.hinf_reduce(plant, 4, full_output=True)
    >>> print(f"{report.error:.4f} against a floor of {report.lower_bound:.4f}")
    0.0094 against a floor of 0.0093
    """
    options = shared_options(locals())
    polytope = {"T0": T0, "parametric": parametric, "time_varying": time_varying}
    return run_unstructured(sys, orders, method, options, polytope, dead_time, keep_delay)
