"""The public functions `norm` and `is_stable`, which pass each class of system to its analysis."""

from __future__ import annotations

from contextlib import nullcontext
from numbers import Real
from types import ModuleType
from typing import Any, Literal, overload

import numpy as np

from ..numerics.bands import Band, parse_band
from ..numerics.dissipative.pencil import NotDissipative
from ..numerics.warning import filtered
from ..systems.conversion.convert import realize, sample_time
from ..systems.delay import DelayStateSpace
from ..systems.equations.sparse import DENSE_LIMIT, SparseSystem, system_or_sparse
from ..systems.polytopic import PolytopicStateSpace
from ..systems.types import BandLike, No, System, Yes
from ..systems.uncertain import UncertainStateSpace
from . import plain, polytopic, sparse, uncertain
from .delay import varying
from .gain import Gain


def _analysis_for(sys: Any) -> ModuleType | None:
    """Return the module that analyses this class of system, or None for a plain system."""
    if isinstance(sys, PolytopicStateSpace):
        return polytopic
    if isinstance(sys, UncertainStateSpace):
        return uncertain
    if isinstance(sys, DelayStateSpace):
        return varying
    return None


def _gain(sys: Any, p: float, band: Band | None) -> Gain:
    """Compute the norm `p`. A sparse system that is not dissipative is made dense first."""
    if isinstance(sys, SparseSystem):
        try:
            return sparse.norm(sys, p, band)
        except NotDissipative as failure:
            remedy = "reduce it with balred, and take the norm of the result as an estimate"
            sys = _made_dense(sys, f"its norm cannot be proved, since {failure}: {remedy}")
    analysis = _analysis_for(sys)
    return analysis.norm(sys, p, band) if analysis else plain.transfer_norm(realize(sys), p, band)


def _made_dense(sys: SparseSystem, refusal: str) -> Any:
    """Return a sparse system as a dense one, or raise with the words `refusal` if that fails."""
    if sys.ratio:
        raise ValueError(f"sys is a sparse structure with a modal damping ratio, and {refusal}")
    if sys.nstates > DENSE_LIMIT:
        raise ValueError(f"sys has {sys.nstates} states, too many to make it dense, and {refusal}")
    return sys.to_dense()


@overload
def norm(
    sys: System | None = ...,
    p: float | Literal["inf"] = ...,
    tol: float | None = ...,
    print_warning: bool = ...,
    method: str | None = ...,
    *,
    system: System | None = ...,
    band: BandLike | None = ...,
    full_output: No = ...,
) -> float: ...
@overload
def norm(
    sys: System | None = ...,
    p: float | Literal["inf"] = ...,
    tol: float | None = ...,
    print_warning: bool = ...,
    method: str | None = ...,
    *,
    system: System | None = ...,
    band: BandLike | None = ...,
    full_output: Yes,
) -> tuple[float, Gain]: ...
@overload
def norm(
    sys: System | None = ...,
    p: float | Literal["inf"] = ...,
    tol: float | None = ...,
    print_warning: bool = ...,
    method: str | None = ...,
    *,
    system: System | None = ...,
    band: BandLike | None = ...,
    full_output: bool,
) -> Any: ...
def norm(
    sys: System | None = None,
    p: float | str = 2,
    tol: float | None = None,
    print_warning: bool = True,
    method: str | None = None,
    *,
    system: System | None = None,
    band: BandLike | None = None,
    full_output: bool = False,
) -> Any:
    """Compute the H2 or H-infinity norm of a system, which is infinite if it is unstable.

    Delays are treated exactly. For an uncertain system the result is the largest norm found over
    all constant F or vertex weights, and `full_output` adds a guaranteed upper bound. For a plain
    system the norm is that of the transfer matrix: poles that no input reaches or no output sees do
    not count, and a warning is issued if one of them is unstable.

    Parameters
    ----------
    sys : LTI system
        A plain, delay, norm-bounded or polytopic system, continuous or discrete. A sparse pyMOR
        model of over 4000 states must be in continuous time without delays, with E symmetric
        positive definite and A + A' negative definite.
    p : 2, "inf" or numpy.inf
        Which norm. Neither is squared.
    tol, method : optional
        As in `control.norm`, and without effect: the result is always as accurate as it can be.
    print_warning : bool
        False suppresses warnings.
    system : LTI system
        The name that `control.norm` has for `sys`.
    band : (low, high) or list of such pairs, optional
        Count only these frequencies, in rad/s. `high` may be ``inf``.
    full_output : bool
        Also return the details.

    Returns
    -------
    value : float
        The norm.
    details : Gain
        With `full_output`: ``value``, a guaranteed ``bound`` or None, what that ``covers``, the
        peak frequency ``omega``, the ``worst`` uncertainty, and any LMI ``certificate``.

    Examples
    --------
    >>> import control, controlmr as mr
    >>> lag = control.tf(2, [1, 1])
    >>> round(mr.norm(lag, "inf"), 6), round(mr.norm(lag, "inf", band=(1, 10)), 6)
    (2.0, 1.414214)
    """
    if sys is not None and system is not None:
        raise TypeError("the system was given twice: pass sys or system, not both")
    sys = system_or_sparse(sys if system is None else system)
    if tol is not None and not (isinstance(tol, Real) and float(tol) > 0):
        raise ValueError(f"tol must be a relative accuracy above 0; got {tol!r}")
    if method not in (None, "slycot", "scipy"):
        raise ValueError(f'method must be None, "slycot" or "scipy"; got {method!r}')
    if isinstance(p, str) and p.lower() == "inf":
        p = np.inf
    if not isinstance(p, Real) or p not in (2, np.inf):
        raise ValueError(f'p must be 2, "inf" or numpy.inf; got {p!r}')
    span = parse_band(band, sample_time(sys))
    with nullcontext() if print_warning else filtered("ignore", UserWarning):
        gain = _gain(sys, float(p), span)
    return (gain.value, gain) if full_output else gain.value


def is_stable(sys: System) -> bool:
    """Test a system for asymptotic stability, or an uncertain system for robust stability.

    The test is on the realisation, so hidden poles count. An uncertain system must be stable for
    every constant F or vertex weights, and delays may vary in time up to their `delay_rate`. A pole
    on the stability boundary, or within rounding error of it, makes the answer False.

    Parameters
    ----------
    sys : LTI system
        A plain, delay, norm-bounded or polytopic system, continuous or discrete; or a sparse pyMOR
        model.

    Returns
    -------
    bool

    Raises
    ------
    ValueError
        For a sparse model of over 4000 states whose symmetry or signs prove neither answer.

    References
    ----------
    .. [1] K. Zhou, J. C. Doyle and K. Glover, "Robust and Optimal Control", Prentice Hall, 1996.
    .. [2] Qiu, Bernhardsson, Rantzer, Davison, Young and Doyle, "A formula for computation of the
       real stability radius", Automatica 31, 879-890, 1995.

    Examples
    --------
    >>> import control, controlmr as mr
    >>> mr.is_stable(control.tf(1, [1, 1e-9])), mr.is_stable(control.tf(1, [1, 0]))
    (True, False)
    """
    sys = system_or_sparse(sys)
    if isinstance(sys, SparseSystem):
        if (answer := sparse.is_stable(sys)) is not None:
            return answer
        sys = _made_dense(
            sys,
            "its stability cannot be proved: that needs a symmetric positive definite E with "
            "A + A' negative definite, a positive system, or a structure with definite mass and "
            "damping. Reduce it with balred, which keeps the unstable poles that show in its "
            "response",
        )
    analysis = _analysis_for(sys)
    return bool(analysis.is_stable(sys) if analysis else plain.is_stable(realize(sys)))
