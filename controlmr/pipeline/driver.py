"""Carry out a request: reduce to one order, to several, or to the lowest that meets `tol`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..fitting.request import Request
from ..numerics.running import one_thread, progress_bar, tick
from ..numerics.warning import warn
from ..numerics.words import agreeing, counted
from ..plants.plant import Plant, PlantMaker, Proposal
from ..report.internals import internals
from ..report.remarks import remarks
from ..report.report import Report, amended
from ..wording import Finding
from .certifier import Recertifier, checked_report, spot_checked
from .reducer import NoModel, Reducer, ReducerMaker

# The search for `tol` tries this many orders one by one, and then takes longer steps.
_SINGLE_STEPS = 6
# The search for `tol` ends if three orders in a row do not get below this share of the best bound
# so far.
_STALLED = 0.98


class Reduction:
    """A plant and its reducer, which hold the work that all orders of a request share.

    `anew(request)` makes another reduction of the same system.
    """

    def __init__(
        self, make_plant: PlantMaker, make_reducer: ReducerMaker, sys: Any, request: Request
    ) -> None:
        self.anew, self.request = partial(Reduction, make_plant, make_reducer, sys), request
        self.plant = make_plant(sys, request)
        self.reducer = make_reducer(self.plant.core)
        certifier = Recertifier(make_plant, request, self.reducer.properties)
        self._report_on = partial(checked_report, self.plant, certifier)

    def reports(self, orders: Sequence[int] | None) -> list[Report]:
        """Return a report for each order, or for None one for the lowest that meets `tol`."""
        plant, reducer, request = self.plant, self.reducer, self.request
        if orders is None:
            return [_finished(plant, _lowest_order(plant, reducer, self._report_on))]
        proposals = reducer.reduce_all([_feasible(reducer, order) for order in orders])
        reports = [_at_level(self._report_on(each), request) for each in proposals]
        return [_finished(plant, each) for each in reports] if request.full_output else reports


class FullOutput(tuple[Any, Any]):
    """The pair (reduced, report) that a reducer returns with `full_output`.

    It also carries its `reduction`, so that the explorer can go on to other orders without
    repeating the shared work. It is pickled as a plain tuple.
    """

    reduction: Reduction

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)


def run(make_plant: PlantMaker, make_reducer: ReducerMaker, sys: Any, request: Request) -> Any:
    """Carry out a reduction, and return what the public function returns.

    Parameters
    ----------
    make_plant : callable
        Makes the `Plant` from `sys` and `request`, as `plant_for` does. `Report.verify` calls it
        again.
    make_reducer : callable
        Makes the `Reducer` from the plant's core.
    sys, request
        The two results of `arguments.parse`.

    Returns
    -------
    A model or a list of models. With `full_output`, that and the report or the list of reports.
    """
    with one_thread(), progress_bar(request.progress):
        reduction = Reduction(make_plant, make_reducer, sys, request)
        plant, reducer = reduction.plant, reduction.reducer
        if request.orders and reducer.cheap and not (request.full_output or plant.needs_report):
            orders = [_feasible(reducer, order) for order in request.orders]
            systems = [plant.system(reducer.propose(order).model) for order in orders]
        else:
            reports = reduction.reports(request.orders)
            systems = [report.reduced for report in reports]
    if not request.full_output:
        return systems if request.many else systems[0]
    output = FullOutput((systems, reports) if request.many else (systems[0], reports[0]))
    output.reduction = reduction
    return output


def _finished(plant: Plant, report: Report) -> Report:
    """Check a report by direct solves, and add the notes that do not concern its bound."""
    report = spot_checked(report)
    wanted = plant.request.full_output and plant.follows
    facts = list(remarks(getattr(report, "second_stage", report))) if wanted else []
    measure = internals(report).measure
    if report.bound is None and measure.facts:  # with a bound, `covers` names the measure
        facts.append(Finding.MEASURE(measure=measure.facts))
    return amended(report, *facts)


def _at_level(report: Report, request: Request) -> Report:
    """Return the report, or raise `NoModel` if it misses a paper's level gamma, given as `tol`."""
    reached = np.inf if report.bound is None else report.bound
    if request.method == "paper" and reached > (request.tol or np.inf):
        raise NoModel(
            f"the level tol={request.tol:g} was not met at order {report.order}: the least "
            f"reached was {reached:.4g}. Raise tol or the order, or leave tol out to minimise it"
        )
    return report


def _feasible(reducer: Reducer, order: int) -> int:
    """Return the order to use. One that is too low is refused, and one too high is lowered."""
    if order < reducer.min_order:
        kept = agreeing(reducer.min_order, "that is kept as it is", "that are kept as they are")
        raise NoModel(
            f"orders is {order}, but sys has {counted(reducer.min_order, 'pole')} {kept} "
            f"(unstable, marginal or beyond alpha): the least order is {reducer.min_order}. For an "
            "undamped structure, pass damping= to controlmr.load or controlmr.second_order, or use "
            "modal_reduce; to reduce unstable poles too, use coprime_balred"
        )
    if order > reducer.max_order:
        warn(
            f"order {order} is above the minimal order of sys, {reducer.max_order}: "
            f"returning the minimal model, with {counted(reducer.max_order, 'state')}"
        )
    return min(order, reducer.max_order)


def _lowest_order(
    plant: Plant, reducer: Reducer, report_on: Callable[[Proposal], Report]
) -> Report:
    """Return the report of the lowest order that is found to meet `tol`.

    The search begins at the first order whose floor is not above `tol`. It goes up one order at a
    time, then in steps that double. After a long step it bisects back, which assumes that the bound
    falls with the order.
    """
    tol = plant.request.tol
    assert tol is not None
    if (reached := plant.out_of_reach(tol)) is not None:
        raise ValueError(
            f"tol={tol:g} cannot be reached: no order has a bound below {reached:.4g}. "
            "Pass a larger tol, or orders"
        )
    tried: list[Report] = []

    def meets(order: int) -> bool:
        try:
            tried.append(report_on(reducer.reduce(order)))
        except NoModel:
            if order == last and not tried:
                raise
            return False
        tick(tried[-1].error)
        return _bound(tried[-1]) <= tol

    order = reducer.min_order
    while order < reducer.max_order and (plant.core.floor(order) or 0.0) > tol:
        order += 1
    failed, stride = order - 1, 1
    last = min(reducer.max_order, max(reducer.highest_for_tol, order))
    while not meets(order):
        if order == last or (stride > 2 and _stalled(tried)):
            raise ValueError(_unreached(tol, tried))
        if len(tried) >= _SINGLE_STEPS and not reducer.cheap:
            stride *= 2
        failed, order = order, min(order + stride, last)
    best = tried[-1]
    while order - failed > 1:
        middle = (order + failed) // 2
        if meets(middle):
            order, best = middle, tried[-1]
        else:
            failed = middle
    return best


def _bound(report: Report) -> float:
    """Return the figure that must meet `tol`: the bound, or else a sparse system's estimate."""
    return getattr(report, "estimate", np.inf) if report.bound is None else report.bound


def _stalled(tried: list[Report]) -> bool:
    """Return whether the last three orders have hardly lowered the bound."""
    return not min(map(_bound, tried[-3:])) < _STALLED * min(map(_bound, tried[:-3]))


def _unreached(tol: float, tried: list[Report]) -> str:
    """Return the message for a `tol` that no order has met."""
    best = min(tried, key=lambda report: (_bound(report), report.error))
    reached = f"bound {best.bound:.4g}" if best.bound else f"error {best.error:.4g}, {best.covers}"
    return (
        f"tol={tol:g} was not reached up to order {tried[-1].order}: the best was order "
        f"{best.order}, with {reached}. Pass a larger tol, or orders"
    )
