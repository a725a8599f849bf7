"""Reduction that keeps a system negative imaginary."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, Unpack, overload

import control
import numpy as np

from ...analysis.plain.semidefinite import uncovered
from ...fitting.request import Request
from ...numerics.bands import describe_band, in_band, intervals
from ...numerics.warning import warn
from ...pipeline.arguments import highest_order, parse, tested_name
from ...pipeline.driver import run
from ...pipeline.keywords import IfniKeywords, Method, Order, Orders, WithReport, WithReports
from ...pipeline.options import ALPHA, MEASURE, NORM, PER_SAMPLE, SEARCH, SOLVER, takes
from ...pipeline.reducer import Reducer, ReducerMaker
from ...pipeline.search import Search
from ...plants.choose import core_plant, plant_for
from ...plants.fitted import FittedPlant
from ...plants.samples.findings import phase_lead
from ...plants.samples.plant import SampledPlant
from ...systems.types import BandLike, No, System, Yes
from ..lmi_reducer import lmi_plant
from ..paper import is_paper
from ..ports import tested_model, unkept_feedthrough
from .form import NegativeImaginary
from .lmi import IfniLmi
from .paper import IfniPaper
from .phase import NegativeImaginaryTest
from .structure import square_model

_METHODS: dict[str, ReducerMaker] = {
    "auto": partial(Search, make=NegativeImaginary),
    "lmi": IfniLmi,
    "paper": IfniPaper,
}


@overload
def ifni_reduce(
    sys: System, orders: Order = ..., method: Method = ..., **kw: Unpack[IfniKeywords[No]]
) -> control.StateSpace: ...
@overload
def ifni_reduce(
    sys: System, orders: Order = ..., method: Method = ..., **kw: Unpack[IfniKeywords[Yes]]
) -> WithReport: ...
@overload
def ifni_reduce(
    sys: System, orders: Orders, method: Method = ..., **kw: Unpack[IfniKeywords[No]]
) -> list[control.StateSpace]: ...
@overload
def ifni_reduce(
    sys: System, orders: Orders, method: Method = ..., **kw: Unpack[IfniKeywords[Yes]]
) -> WithReports: ...
@overload
def ifni_reduce(
    sys: System,
    orders: Order | Orders = ...,
    method: Method = ...,
    **kw: Unpack[IfniKeywords[bool]],
) -> Any: ...
@takes(NORM, PER_SAMPLE, ALPHA, *MEASURE, *SEARCH, SOLVER)
def ifni_reduce(
    sys: System,
    orders: Order | Orders = None,
    method: Method = "auto",
    *,
    band: BandLike | None = (0, np.inf),
    **options: Any,
) -> Any:
    """A small model that is negative imaginary on a band, with the least error found there.

    Poles on the imaginary axis are kept, and count toward the order. The result passes `is_ifni`
    on the whole band, even if the input does not; a warning then names where the input fails. A
    family gives one fixed model, whose worst error is never above that of the nominal member's
    model. Delays are approximated by the model's own states.

    Parameters
    ----------
    sys : LTI system
        Square and continuous, with no pole in the right half-plane. It need not be minimal. Or a
        FrequencyResponseData.
    method : {"auto", "lmi", "paper"}
        "auto" minimises the true error and then certifies it. "lmi" iterates the inequalities of
        Yu and Xiong, and "paper" is their Algorithm 3 as printed; both serve small systems only.
    tol : float, optional
        In place of `orders`: find the lowest order whose error bound is at most this. With
        `orders` and ``method="paper"``: the level gamma to meet.
    band : (low, high) or list of such pairs
        Where the phase is kept and the error counts, in rad/s. By default all frequencies.
    keep_feedthrough : bool
        Keep D as it is. Otherwise it is fitted, and symmetric.

    Returns
    -------
    reduced : StateSpace or list of StateSpace
    report : Report or list of Report
        With `full_output`.

    References
    ----------
    .. [1] L. Yu and J. Xiong, "H-infinity model reduction for interval frequency negative imaginary
       systems", IEEE Trans. Circuits Syst. I, 2019. https://doi.org/10.1109/TCSI.2018.2877268
    .. [2] A. Lanzon and I. R. Petersen, "Stability robustness of a feedback interconnection of
       systems with negative imaginary frequency response", IEEE Trans. Autom. Control 53,
       1042-1046, 2008.

    Examples
    --------
    >>> import controlmr as mr
    >>> small = mr.ifni_reduce(mr.gallery.piezo_tube(), 2, band=(6500, 9500))
    >>> mr.is_ifni(small, (6500, 9500))
    True
    """
    options |= {"band": band, "highest": highest_order(sys), "tol_is_level": is_paper(method)}
    sys, request = parse(sys, orders, method, tuple(_METHODS), samples=True, **options)
    if request.method == "paper":
        request = replace(request, keep_feedthrough=True)
    # A dead time turns the phase without end, so it is approximated like any other delay.
    make_plant = partial(plant_for, core=_plant, keep_delay=False)
    return run(make_plant, partial(_reducer, subject=tested_name(sys)), sys, request)


def _plant(sys: control.StateSpace, request: Request) -> FittedPlant:
    square_model(control.ss([], [], [], np.zeros(sys.shape), sys.dt))
    return (core_plant if request.method == "auto" else lmi_plant)(sys, request)


def _reducer(plant: FittedPlant, subject: str) -> Reducer:
    if isinstance(plant, SampledPlant):
        for fact in phase_lead(plant.measure.omega, plant.values):
            warn(f"{fact}. The reduced model will be negative imaginary on the whole band")
        return Search(plant, NegativeImaginary)
    request, model = plant.request, tested_model(plant)
    phase = NegativeImaginaryTest(model)
    band = intervals(request.measure.band, np.inf)
    fault = phase.fault
    for omega in np.extract(in_band(np.array(phase.faulty), band), phase.faulty):
        fault = f"its pole at {omega:.6g}j is multiple, or has a residue that is not semidefinite"
    if fault:
        raise ValueError(
            f"sys is not negative imaginary, nor is any model that keeps its undamped and unstable "
            f"poles: {fault}. Use hinf_reduce or coprime_balred"
        )
    if not phase.symmetric and plant.keeps_feedthrough:
        raise unkept_feedthrough(request, "symmetric", "negative-imaginary")
    if gaps := uncovered(band, phase.bands()):
        where = f"at {describe_band(gaps)}" if phase.symmetric else "as its D is not symmetric"
        warn(
            f"{subject} is not negative imaginary {where}; the reduced model will be, on the "
            "whole band"
        )
    return _METHODS[request.method](plant)
