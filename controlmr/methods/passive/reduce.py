"""Reduction that keeps a system passive."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal, Unpack, overload

import control
import numpy as np

from ...fitting.request import Request
from ...numerics.warning import warn
from ...pipeline.arguments import highest_order, parse, tested_name
from ...pipeline.driver import run
from ...pipeline.keywords import Order, Orders, PassiveKeywords, PortForm, WithReport, WithReports
from ...pipeline.options import ALPHA, MEASURE, NORM, PER_SAMPLE, SEARCH, takes
from ...pipeline.reducer import Reducer
from ...pipeline.search import Search
from ...plants.choose import core_plant, plant_for
from ...plants.fitted import FittedPlant
from ...plants.samples.findings import activity
from ...plants.samples.plant import SampledPlant
from ...systems.frequency_data import ScatteringData
from ...systems.types import No, System, Yes
from ..ports import tested_model, unkept_feedthrough
from .form import Passive
from .structure import PassivityTest, has_passive_feedthrough, is_scattering, port_model

_Method = Literal["auto"]


@overload
def passive_reduce(
    sys: System, orders: Order = ..., method: _Method = ..., **kw: Unpack[PassiveKeywords[No]]
) -> control.StateSpace: ...
@overload
def passive_reduce(
    sys: System, orders: Order = ..., method: _Method = ..., **kw: Unpack[PassiveKeywords[Yes]]
) -> WithReport: ...
@overload
def passive_reduce(
    sys: System, orders: Orders, method: _Method = ..., **kw: Unpack[PassiveKeywords[No]]
) -> list[control.StateSpace]: ...
@overload
def passive_reduce(
    sys: System, orders: Orders, method: _Method = ..., **kw: Unpack[PassiveKeywords[Yes]]
) -> WithReports: ...
@overload
def passive_reduce(
    sys: System,
    orders: Order | Orders = ...,
    method: _Method = ...,
    **kw: Unpack[PassiveKeywords[bool]],
) -> Any: ...


@takes(NORM, PER_SAMPLE, ALPHA, *MEASURE, *SEARCH)
def passive_reduce(
    sys: System,
    orders: Order | Orders = None,
    method: _Method = "auto",
    *,
    form: PortForm | None = None,
    **options: Any,
) -> Any:
    """A small passive model, with the least error found.

    The result passes `is_passive`, so no passive load makes it unstable. That holds at every
    frequency, whatever band or weight the error has, and even if the input is not passive; a
    warning then says where it fails. Undamped poles are kept, and count toward the order. A
    family, such as a circuit with tolerances, gives one fixed model, whose worst error is never
    above that of the nominal member's model. Delays are approximated by the model's own states.

    Parameters
    ----------
    sys : LTI system
        Square, continuous or discrete, with no unstable pole. D may be 0. Or a
        FrequencyResponseData.
    method : {"auto"}
        Minimise the true error among passive models, and then certify it.
    form : {"impedance", "scattering"}, optional
        What the system stands for. An admittance, or a structure from forces to the velocities at
        the same points, is an "impedance". That is the default, except for S-parameters with a
        reference impedance `z0`, as `load` gives for a Touchstone file.

    Returns
    -------
    reduced : StateSpace or list of StateSpace
    report : Report or list of Report
        With `full_output`.

    References
    ----------
    .. [1] T. Breiten and B. Unger, "Passivity preserving model reduction via spectral
       factorization", Automatica 142, 110368, 2022.
       https://doi.org/10.1016/j.automatica.2022.110368
    .. [2] J. C. Willems, "Dissipative dynamical systems, part II: linear systems with quadratic
       supply rates", Arch. Rational Mech. Anal. 45, 352-393, 1972.
       https://doi.org/10.1007/BF00276494

    Examples
    --------
    >>> import controlmr as mr
    >>> small = mr.passive_reduce(mr.gallery.passive_chain(20), 4, keep_feedthrough=True)
    >>> mr.is_passive(small), bool(small.D.any())
    (True, False)
    """
    options |= {"highest": highest_order(sys), "samples": True}
    sys, request = parse(sys, orders, method, ("auto",), **options)
    make = partial(_reducer, scattering=_is_scattering(sys, form), subject=tested_name(sys))
    return run(partial(plant_for, core=_plant, keep_delay=False), make, sys, request)


def _is_scattering(sys: Any, form: str | None) -> bool:
    has_reference = isinstance(sys, ScatteringData)
    if form is None:
        return has_reference
    if has_reference and not is_scattering(form):
        raise ValueError(
            f"form is {form!r}, but sys holds S-parameters, with a reference impedance z0: leave "
            "form out. If the numbers are an impedance, pass control.frd(sys.frdata, sys.omega)"
        )
    return is_scattering(form)


def _plant(sys: control.StateSpace, request: Request) -> FittedPlant:
    port_model(control.ss([], [], [], np.zeros(sys.shape), sys.dt))
    return core_plant(sys, request)


def _reducer(plant: FittedPlant, scattering: bool, subject: str) -> Reducer:
    if isinstance(plant, SampledPlant):
        if plant.request.match_dc and not has_passive_feedthrough(plant.dc_gain(), scattering):
            raise ValueError(
                "the sample of sys at 0 rad/s is not passive, so no passive model matches it: "
                "correct that sample, or drop match_dc"
            )
        for fact in activity(plant.omega, plant.all_values, scattering):
            warn(f"{fact}. The reduced model will be passive")
        return Search(plant, partial(Passive, scattering=scattering, offset=0 * plant.kept.D))
    model = tested_model(plant)
    test = PassivityTest(model, scattering)
    if test.fault:
        raise ValueError(
            f"sys is not passive, nor is any model that keeps its undamped and unstable poles: "
            f"{test.fault}. Check form, or use hinf_reduce or coprime_balred"
        )
    if plant.keeps_feedthrough and not has_passive_feedthrough(model.D, scattering):
        raise unkept_feedthrough(plant.request, "passive", "passive")
    if violation := test.violation():
        warn(f"{subject} is not passive: {violation}. The reduced model will be")
    return Search(plant, partial(Passive, scattering=scattering, offset=test.offset))
