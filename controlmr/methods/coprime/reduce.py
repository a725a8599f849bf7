"""The public function `coprime_balred`: reduction through coprime factors."""

from __future__ import annotations

from functools import partial
from typing import Literal

from ...pipeline.arguments import parse
from ...pipeline.driver import run
from ...pipeline.keywords import Order, Orders, Result, Side, public_reducer
from ...pipeline.options import shared_options
from ...plants.choose import plant_for
from ...systems.types import System
from .balancer import balancer_for
from .plant import CoprimePlant

_Method = Literal["truncate", "matchdc", "paper"]
_NO_ALPHA = "the factors do not have the poles of sys, so none can be kept. Use balred for that"


@public_reducer(alpha=_NO_ALPHA)
def coprime_balred(
    sys: System,
    orders: Order | Orders = None,
    method: _Method = "truncate",
    *,
    side: Side = "right",
    tol: float | None = None,
    full_output: bool = False,
) -> Result:
    """Reduce a system, stable or not, by balanced truncation of its coprime factors.

    Unstable poles are approximated like any others. The error is that of the factors, which is
    what matters in closed loop: a controller whose `ncf_margin` with the reduced model exceeds the
    report's `bound` stabilises the full plant, at its given, constant delays. The result depends
    on the units of the inputs and outputs, so scale or weight the plant as for loop shaping first.

    Parameters
    ----------
    sys : LTI system
        Stabilisable and detectable: plain, in either time domain, or continuous with state delays.
        Dead time is kept, in N: for the right side all inputs must have the same, and for the left
        side all outputs.
    orders : int or sequence of int
        The number of states to keep. A sequence gives a list of models.
    method : {"truncate", "matchdc", "paper"}
        How the factors are reduced, as in `balred`. A delay system takes "truncate", or with one
        delay "paper": Yoo's iteration from the identity in the given states.
    side : {"right", "left"}
        The factorisation: G = N M^-1 for "right", and G = M^-1 N for "left".
    tol : float, optional
        In place of `orders`: find the lowest order whose bound on the factors is at most this.
    full_output : bool
        Also return a `Report`. Its `hsv`, `error` and `bound` are those of the factors, and its
        `factors` holds (N, M) of the original and of the reduced model.

    Returns
    -------
    reduced : StateSpace or DelayStateSpace, or a list of them
    report : Report or list of Report
        With `full_output`.

    References
    ----------
    .. [1] K. Glover and D. McFarlane, "Robust stabilization of normalized coprime factor plant
       descriptions with H-infinity-bounded uncertainty", IEEE Trans. Autom. Control 34, 821-830,
       1989. https://doi.org/10.1109/9.29424
    .. [2] S.-H. Yoo, "A fractional model reduction for linear systems with state delay", 2004.

    Examples
    --------
    >>> import controlmr as mr
    >>> small, report = mr.coprime_balred(mr.gallery.yoo_example(), 3, full_output=True)
    >>> round(report.error, 3), round(report.bound, 2)
    (0.076, 0.22)
    """
    options = shared_options(locals())
    sys, request = parse(
        sys, orders, method, ("truncate", "matchdc", "paper"), samples=False, **options
    )
    make_plant = partial(plant_for, core=partial(CoprimePlant, side=side), side=side)
    return run(make_plant, balancer_for, sys, request)
