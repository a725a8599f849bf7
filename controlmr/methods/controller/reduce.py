"""The public function `controller_reduce`: reduction of a controller in its closed loop."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, Protocol, TypeAlias, cast, overload

from control import StateSpace

from ...pipeline.arguments import parse
from ...pipeline.driver import run
from ...pipeline.keywords import Arguments, Order, Orders, PublicReducer, public_reducer
from ...pipeline.options import MEASURE_OPTIONS, shared_options
from ...systems.types import BandLike, DenseSystem, No, System, SystemOrGain, Yes
from .interconnection import Interconnection
from .plant import ControllerPlant
from .reducer import BalancedController
from .report import ControllerReport
from .search import ControllerSearch

_Method = Literal["auto", "balanced"]
_WithReport: TypeAlias = tuple[StateSpace, ControllerReport]
_WithReports: TypeAlias = tuple[list[StateSpace], list[ControllerReport]]
_Result: TypeAlias = StateSpace | list[StateSpace] | _WithReport | _WithReports


class _ResultTypes(Protocol):
    """As `keywords.ResultTypes`, with the plant as a first argument and the controller's report."""

    __name__: str

    @overload
    def __call__(
        self,
        plant: Any,
        controller: Any,
        orders: Order = ...,
        *args: Any,
        full_output: No = ...,
        **kw: Any,
    ) -> StateSpace: ...
    @overload
    def __call__(
        self,
        plant: Any,
        controller: Any,
        orders: Order = ...,
        *args: Any,
        full_output: Yes,
        **kw: Any,
    ) -> _WithReport: ...
    @overload
    def __call__(
        self,
        plant: Any,
        controller: Any,
        orders: Orders,
        *args: Any,
        full_output: No = ...,
        **kw: Any,
    ) -> list[StateSpace]: ...
    @overload
    def __call__(
        self, plant: Any, controller: Any, orders: Orders, *args: Any, full_output: Yes, **kw: Any
    ) -> _WithReports: ...
    @overload
    def __call__(self, *args: Any, full_output: bool = ..., **options: Any) -> Any: ...


def _public_reducer(function: Callable[Arguments, Any]) -> PublicReducer[Arguments, _ResultTypes]:
    """Apply `public_reducer`, with the result types of a controller."""
    return cast(Any, public_reducer()(function))


@_public_reducer
def controller_reduce(
    plant: System,
    controller: DenseSystem,
    orders: Order | Orders = None,
    method: _Method = "auto",
    *,
    nmeas: int | None = None,
    ncon: int | None = None,
    sign: float = -1,
    tol: float | None = None,
    full_output: bool = False,
    alpha: float | None = None,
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
) -> _Result:
    """Reduce a controller, keeping the closed loop stable and minimising its H-infinity error.

    By default the loop is that of ``control.feedback(plant * controller)``, and the error is the
    H-infinity norm of the change in T, the response from reference to output. With `nmeas` and
    `ncon`, the error is the H-infinity norm of the closed loop of a generalised plant.

    The returned loop is internally stable, and the controller's integrators are kept.

    Parameters
    ----------
    plant : LTI system
        Continuous or discrete, and perhaps unstable. It may have constant delays or dead time, and
        be norm-bounded or a polytope: stability and the bound then hold for every member.
    controller : LTI system
        A plain system that stabilises the plant. It may be unstable itself.
    orders : int or sequence of int
        The number of states to keep. A sequence gives a list of models.
    method : {"auto", "balanced"}
        "auto" minimises the error and then certifies it. "balanced" is the quick classical answer,
        by balancing the controller's states in the closed loop.
    nmeas : int, optional
        As for `control.hinfsyn`: the plant's last `nmeas` outputs are the measurements y.
    ncon : int, optional
        Its last `ncon` inputs are the controls, and u = K y.
    sign : {-1, 1}
        The sign of the feedback, as for `control.feedback`. A generalised plant has its own.
    tol : float, optional
        In place of `orders`: find the lowest order whose bound is at most this. With `nmeas` and
        `ncon` it is the level that the closed loop must meet.
    full_output : bool
        Also return a `Report`, with the measured error and its bound.
    alpha : float, optional
        Also keep the controller's poles whose real part (in discrete time, modulus) is at least
        this, and any unstable ones. As for its integrators, their output gains are tuned.
    band : (low, high) or list of such pairs, optional
        Count the error only at these frequencies, in rad/s. `high` may be ``inf``.
    output_weight : LTI system or array_like, optional
        Wo in the error Wo (T - Tr) Wi, or on the closed loop of a generalised plant: a system, a
        matrix, or a scale for each output. It must have no pole on the axis where the error counts.
    input_weight : LTI system or array_like, optional
        Wi in the error Wo (G - Gr) Wi, given in the same way as `output_weight`.
    relative : bool or float
        Count the error relative to the full loop's gain at each frequency. A number is the gain
        below which the error counts as absolute; True chooses it, and the report states it.
    keep_feedthrough : bool
        Keep the controller's D as it is, so that a strictly proper one stays so.
    match_dc : bool
        Keep the DC gain of the closed loop; for an uncertain plant, the nominal one.
    fastest : float, optional
        No pole of the reduced controller is faster than this, in rad/s, apart from those kept.
    init : LTI system, optional
        A reduced controller to start from, in addition to the usual starts.
    time_limit : float, optional
        Stop improving after this many seconds, and return the best certified model so far, marked
        as not converged. Preparing and certifying always run to their end.
    progress : bool, optional
        Show a progress bar. By default, only on long runs in a terminal or a notebook.
    seed : int
        The seed of the random starts. The same call gives the same model.
    n_jobs : int
        The number of joblib workers for the starts; -1 for one per core.

    Returns
    -------
    reduced : StateSpace, or a list of them
        With ``method="auto"``, the error never rises with the order in a list.
    report : Report or list of Report
        With `full_output`. It also has the `plant` and, with `nmeas`, the full controller's norm
        as `full_error`. Its `plot` shows S and T.

    References
    ----------
    .. [1] B. D. O. Anderson and Y. Liu, "Controller reduction: concepts and approaches", IEEE
       Trans. Autom. Control 34, 802-812, 1989. https://doi.org/10.1109/9.29422
    .. [2] K. Zhou, J. C. Doyle and K. Glover, "Robust and Optimal Control", Prentice Hall, 1996.

    Examples
    --------
    >>> import controlmr as mr
    >>> plant, controller = mr.gallery.four_disk_hinf()
    >>> small, report = mr.controller_reduce(
    ...     plant, controller, 4, "balanced", nmeas=1, ncon=1, full_output=True
    ... )
    >>> round(report.error, 3), round(report.full_error, 3)
    (1.196, 1.196)
    """
    options = shared_options(locals())
    of_the_loop = {name: options.pop(name) for name in MEASURE_OPTIONS}
    controller, request = parse(
        controller,
        orders,
        method,
        ("auto", "balanced"),
        name="controller",
        samples=False,
        **options,
    )
    if request.method == "balanced":
        for name in ("match_dc", "fastest", "init"):
            if getattr(request, name) not in (None, False):
                raise ValueError(f'method="balanced" cannot honour {name}: use method="auto"')
    interconnection = Interconnection.of(plant, controller, nmeas, ncon, sign)
    make_plant = partial(ControllerPlant, interconnection=interconnection, options=of_the_loop)
    make = BalancedController if request.method == "balanced" else ControllerSearch
    return run(make_plant, make, controller, request)
