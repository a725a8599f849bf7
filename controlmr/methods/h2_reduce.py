"""H2 reduction of every class of system."""

from __future__ import annotations

from typing import Any, Unpack, overload

import control

from ..pipeline.keywords import H2Keywords, Method, Order, Orders, WithReport, WithReports
from ..pipeline.options import ALPHA, MEASURE, PER_SAMPLE, SEARCH, SOLVER, takes
from ..systems.types import No, System, Yes
from .polytopic.options import POLYTOPE
from .unstructured import run_unstructured


@overload
def h2_reduce(
    sys: System,
    orders: Order = ...,
    method: Method = ...,
    alpha: float | None = ...,
    **kw: Unpack[H2Keywords[No]],
) -> control.StateSpace: ...
@overload
def h2_reduce(
    sys: System,
    orders: Order = ...,
    method: Method = ...,
    alpha: float | None = ...,
    **kw: Unpack[H2Keywords[Yes]],
) -> WithReport: ...
@overload
def h2_reduce(
    sys: System,
    orders: Orders,
    method: Method = ...,
    alpha: float | None = ...,
    **kw: Unpack[H2Keywords[No]],
) -> list[control.StateSpace]: ...
@overload
def h2_reduce(
    sys: System,
    orders: Orders,
    method: Method = ...,
    alpha: float | None = ...,
    **kw: Unpack[H2Keywords[Yes]],
) -> WithReports: ...
@overload
def h2_reduce(
    sys: System,
    orders: Order | Orders = ...,
    method: Method = ...,
    alpha: float | None = ...,
    **kw: Unpack[H2Keywords[bool]],
) -> Any: ...
@takes(PER_SAMPLE, ALPHA, *MEASURE, *SEARCH, SOLVER, *POLYTOPE)
def h2_reduce(
    sys: System,
    orders: Order | Orders = None,
    method: Method = "auto",
    alpha: float | None = None,
    *,
    dead_time: bool = False,
    **options: Any,
) -> Any:
    """A small stable model whose error under white noise is as small as can be found.

    The error is the H2 norm of the difference, with any weights and on any band, not squared; for a
    family, the worst over its members. Unstable and marginal poles of a plain system are kept,
    and count toward the order.

    Parameters
    ----------
    sys : LTI system
        A plain, delay, norm-bounded or polytopic system, continuous or discrete. The model has its
        state delays, and dead time at the inputs and outputs is kept as it is. For a
        FrequencyResponseData this is a least-squares fit, the one to use on noisy samples.
    method : {"auto", "lmi", "paper"}
        "auto" minimises the true error from several starts, and is never worse than balanced
        truncation. "lmi" is the method of Trofino and Coutinho, for small systems only. "paper" is
        their Theorem 5.1 as printed, with T0 = I in the given states; `tol` with `orders` is then
        the level to meet.
    dead_time : bool
        Fit a dead time for each input too. The model is then rational inside it, and strictly
        proper if `sys` is or has only samples.
    keep_feedthrough : bool
        Keep D as it is. In continuous time it is kept anyway where any other would give an
        infinite error: unless a band ends, or a weight rolls off.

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
    return run_unstructured(sys, orders, method, dead_time, p=2.0, alpha=alpha, **options)
