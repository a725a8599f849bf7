"""H-infinity reduction of every class of system."""

from __future__ import annotations

from typing import Any, Unpack, overload

import control

from ..pipeline.keywords import HinfKeywords, Method, Order, Orders, WithReport, WithReports
from ..pipeline.options import ALPHA, MEASURE, SEARCH, SOLVER, takes
from ..systems.types import No, System, Yes
from .polytopic.options import POLYTOPE
from .unstructured import run_unstructured


@overload
def hinf_reduce(
    sys: System,
    orders: Order = ...,
    method: Method = ...,
    alpha: float | None = ...,
    **kw: Unpack[HinfKeywords[No]],
) -> control.StateSpace: ...
@overload
def hinf_reduce(
    sys: System,
    orders: Order = ...,
    method: Method = ...,
    alpha: float | None = ...,
    **kw: Unpack[HinfKeywords[Yes]],
) -> WithReport: ...
@overload
def hinf_reduce(
    sys: System,
    orders: Orders,
    method: Method = ...,
    alpha: float | None = ...,
    **kw: Unpack[HinfKeywords[No]],
) -> list[control.StateSpace]: ...
@overload
def hinf_reduce(
    sys: System,
    orders: Orders,
    method: Method = ...,
    alpha: float | None = ...,
    **kw: Unpack[HinfKeywords[Yes]],
) -> WithReports: ...
@overload
def hinf_reduce(
    sys: System,
    orders: Order | Orders = ...,
    method: Method = ...,
    alpha: float | None = ...,
    **kw: Unpack[HinfKeywords[bool]],
) -> Any: ...
@takes(ALPHA, *MEASURE, *SEARCH, SOLVER, *POLYTOPE)
def hinf_reduce(
    sys: System,
    orders: Order | Orders = None,
    method: Method = "auto",
    alpha: float | None = None,
    *,
    keep_delay: bool = True,
    dead_time: bool = False,
    **options: Any,
) -> Any:
    """A small model whose worst error over frequency is as small as can be found.

    Unstable and marginal poles of a plain system are kept, and count toward the order. For an
    uncertain system the result is one fixed model, and the error is the worst over the family.

    Parameters
    ----------
    sys : LTI system
        A plain, delay, norm-bounded or polytopic system, or a FrequencyResponseData; continuous
        or discrete.
    method : {"auto", "lmi", "paper"}
        "auto" minimises the true error and then certifies it. "lmi" improves on the method of Xu,
        Lam, Huang and Yang, or for a polytope that of Trofino and Coutinho: its bound is looser but
        covers more, and it serves small systems only. "paper" is that method as printed, where
        `tol` with `orders` is the level gamma to meet.
    keep_delay : bool
        Whether the reduced model of a delay system has the same delays, or none. Dead time at the
        inputs and outputs stays where it is. If False, `orders` may exceed the order of `sys`.
    dead_time : bool
        Fit a dead time for each input too. The model is then rational inside it, and strictly
        proper if `sys` is or has only samples; the report prints its gain, time constants and dead
        time.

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
    return run_unstructured(sys, orders, method, dead_time, keep_delay, alpha=alpha, **options)
