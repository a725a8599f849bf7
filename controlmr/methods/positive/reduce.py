"""The public function `positive_reduce`, and its checks of the system."""

from __future__ import annotations

from functools import partial
from typing import Literal

import control
import numpy as np

from ...analysis.plain import is_stable
from ...fitting.request import Request
from ...numerics.poles.split import decay
from ...numerics.realization import Realization
from ...pipeline.arguments import parse
from ...pipeline.driver import run
from ...pipeline.keywords import Method, Norm, Order, Orders, Result, public_reducer
from ...pipeline.options import shared_options
from ...pipeline.search import Search
from ...plants.choose import core_plant, plant_for
from ...plants.fitted import FittedPlant
from ...systems.conversion.convert import realize
from ...systems.equations.sparse import SparseSystem
from ...systems.frequency_data import is_sampled
from ...systems.types import BandLike, DenseSystem, System, SystemOrGain
from ..by_lmi.lmi_reducer import lmi_plant
from .form import Positive
from .large import coarse_model, intermediate_plant
from .lmi import PositiveLmi
from .paper import PositivePaper
from .structure import REMEDY, clipped, first_negative

_BY_LMI = {"lmi": PositiveLmi, "paper": PositivePaper}
_NO_ALPHA = (
    "modes that are split off have matrices of both signs, and no positive model of this order "
    "need have them. Use hinf_reduce to keep poles, or a band from 0 to follow the slow ones"
)


@public_reducer(alpha=_NO_ALPHA)
def positive_reduce(
    sys: System,
    orders: Order | Orders = None,
    method: Method = "auto",
    *,
    tol: float | None = None,
    full_output: bool = False,
    norm: Norm = "inf",
    per_sample: bool = False,
    band: BandLike | None = None,
    output_weight: SystemOrGain | None = None,
    input_weight: SystemOrGain | None = None,
    relative: bool | float = False,
    keep_feedthrough: bool = False,
    match_dc: bool = False,
    fastest: float | None = None,
    init: DenseSystem | Literal["bt", "gbt"] | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    seed: int = 0,
    n_jobs: int = 1,
    solver: str = "CLARABEL",
) -> Result:
    """Reduce a stable positive system to a positive model with the least error found.

    The result is stable and exactly positive: A is Metzler (in discrete time, non-negative) and
    no other entry is below zero. A positive delay system gives a positive delay system, and dead
    time at the inputs and outputs is kept as it is. A family gives one fixed model, whose worst
    error is never above that of the nominal member's model.

    Parameters
    ----------
    sys : LTI system
        Stable and positive, as `is_positive` tests; continuous or discrete. Of a polytope or a
        norm-bounded family, the nominal member must be positive. Or a FrequencyResponseData or a
        ``skrf.Network``.
    orders : int or sequence of int
        The number of states to keep. A sequence gives a list of models.
    method : {"auto", "lmi", "paper"}
        "auto" minimises the true error and then certifies it. "lmi" is the primal-dual iteration of
        Li, Yu, Gao and Zhang with some improvements, and "paper" is that iteration as printed; both
        are limited to small systems without delay or uncertainty.
    tol : float, optional
        In place of `orders`: find the lowest order whose error bound is at most this. With `orders`
        and "lmi": stop iterating at this bound. With "paper" it must be met.
    full_output : bool
        Also return a `Report`, with the measured error and its bound.
    norm : "inf" or 2
        Minimise the H-infinity error, or the H2 error. In continuous time the latter keeps D,
        unless a band ends or a weight rolls off; it is never above the H2 error of the H-infinity
        model.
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
        Keep D as it is, so that a strictly proper model stays so. A very fast pole would act as a
        feedthrough too. So in continuous time, unless `fastest` is given, a pole over ten times as
        fast as those of `sys` is returned only if it lowers the error by more than 2%.
    match_dc : bool
        Keep the DC gain, and with it the mass balance of a compartment model.
    fastest : float, optional
        No pole of the reduced model is faster than this, in rad/s, apart from those kept. A
        discrete pole z counts as log(z) / dt. With delays, it caps the eigenvalues of the undelayed
        matrix A.
    init : LTI system, "bt" or "gbt", optional
        A reduced model to start from. The LMI iteration starts from balanced truncation ("bt", its
        default) or truncation by diagonal Gramians ("gbt"); "auto" always tries both kinds.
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

    Returns
    -------
    reduced : StateSpace or DelayStateSpace, or a list of them
    report : Report or list of Report
        With `full_output`.

    References
    ----------
    .. [1] X. Li, C. Yu, H. Gao and L. Zhang, "A new approach to H-infinity model reduction for
       positive systems", 2014.
    .. [2] T. Reis and E. Virnik, "Positivity preserving balanced truncation for descriptor
       systems", SIAM J. Control Optim. 48, 2600-2619, 2009.

    Examples
    --------
    >>> import controlmr as mr
    >>> small, report = mr.positive_reduce(mr.gallery.li_example(), 2, full_output=True)
    >>> mr.is_positive(small), round(report.error, 4)
    (True, 0.0117)
    """
    options = shared_options(locals())
    start = options.pop("init") if isinstance(init, str) else "bt"
    if start not in ("bt", "gbt"):
        raise ValueError(
            f"init must be a reduced model to start from or 'bt' or 'gbt'; got {start!r}"
        )
    methods, by_lmi = ("auto", *_BY_LMI), str(method).lower() in _BY_LMI
    sys, request = parse(sys, orders, method, methods, tol_is_level=by_lmi, **options)
    if isinstance(sys, SparseSystem):
        core, form = intermediate_plant, partial(Positive, source=coarse_model(sys, request))
        return run(partial(plant_for, core=core), partial(Search, make=form), sys, request)
    make = (
        partial(_BY_LMI[request.method], start=start) if by_lmi else partial(Search, make=Positive)
    )
    return run(partial(plant_for, core=_plant), make, sys, request)


def _plant(sys: control.StateSpace, request: Request) -> FittedPlant:
    """Check that a dense system is positive and stable, and return its plant."""
    if is_sampled(sys):
        return core_plant(sys, request)
    model = realize(sys)
    if entry := first_negative(model):
        raise ValueError(f"sys is not positive: {entry} is negative. {REMEDY}")
    _require_stable(clipped(model))
    return (core_plant if request.method == "auto" else lmi_plant)(sys, request)


def _require_stable(model: Realization) -> None:
    """Refuse a positive system that is not asymptotically stable, and say why.

    A positive system is stable with its delays exactly when it is stable with them set to 0.
    """
    if is_stable(closed := model.at_zero_delay()):
        return
    poles = np.linalg.eigvals(closed.A)
    margins = decay(poles, model.discrete)
    if margins.min() < -1e-9 * np.abs(poles).max():
        raise ValueError(
            f"sys is unstable (a pole at {poles[margins.argmin()].real:.6g}"
            f"{' without its delays' if model.delays else ''}), and positive_reduce needs a stable "
            "system: use coprime_balred, which does not keep positivity"
        )
    raise ValueError(
        f"sys is not asymptotically stable: it has a pole at {int(model.discrete)}, as a closed "
        "compartment model does. Its gain is infinite, and splitting that pole off would lose "
        "positivity: add a small outflow, or use hinf_reduce, which keeps the pole"
    )
