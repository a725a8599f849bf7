"""The public function `passive_reduce`, and its checks of the system."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal

import control
import numpy as np

from ...fitting.request import Request
from ...numerics.warning import warn
from ...pipeline.arguments import highest_order, parse, tested_name
from ...pipeline.driver import run
from ...pipeline.keywords import Norm, Order, Orders, PortForm, Result, public_reducer
from ...pipeline.options import shared_options
from ...pipeline.reducer import Reducer
from ...pipeline.search import Search
from ...plants.choose import core_plant, plant_for
from ...plants.fitted import FittedPlant
from ...plants.samples.findings import activity
from ...plants.samples.plant import SampledPlant
from ...systems.frequency_data import ScatteringData
from ...systems.types import BandLike, DenseSystem, System, SystemOrGain
from ..ports.checks import tested_model, unkept_feedthrough
from .form import Passive
from .structure import PassivityTest, has_passive_feedthrough, is_scattering, port_model

_Method = Literal["auto"]


@public_reducer()
def passive_reduce(
    sys: System,
    orders: Order | Orders = None,
    method: _Method = "auto",
    *,
    form: PortForm | None = None,
    tol: float | None = None,
    full_output: bool = False,
    norm: Norm = "inf",
    per_sample: bool = False,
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
) -> Result:
    """Reduce a system, or fit measured data, to a passive model with the least error found.

    The result passes `is_passive`, so no passive load makes it unstable. That holds at every
    frequency, whatever band or weight the error has, and even if the input is not passive; a
    warning then says where it fails. Undamped poles are kept, and count toward the order. A
    family, such as a circuit with tolerances, gives one fixed model, whose worst error is never
    above that of the nominal member's model. Delays are approximated by the model's own states.

    Parameters
    ----------
    sys : LTI system
        Square, continuous or discrete, with no unstable pole. D may be 0. Or a
        FrequencyResponseData or a ``skrf.Network``.
    orders : int or sequence of int
        The number of states to keep. A sequence gives a list of models.
    method : {"auto"}
        Minimise the true error among passive models, and then certify it.
    form : {"impedance", "scattering"}, optional
        What the system stands for. An admittance, or a structure from forces to the velocities at
        the same points, is an "impedance". That is the default, except for S-parameters with a
        reference impedance `z0`, as `load` gives for a Touchstone file.
    tol : float, optional
        In place of `orders`: find the lowest order whose error bound is at most this.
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
    alpha : float, optional
        Also keep the poles of a plain system whose real part (in discrete time, modulus) is at
        least this.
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
    options = shared_options(locals())
    sys, request = parse(sys, orders, method, highest=highest_order(sys), **options)
    make = partial(_reducer, scattering=_is_scattering(sys, form), subject=tested_name(sys))
    return run(partial(plant_for, core=_plant, keep_delay=False), make, sys, request)


def _is_scattering(sys: Any, form: str | None) -> bool:
    """Return whether the system holds S-parameters, from `form` or from its own class."""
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
    """Check that the system is square, and return its plant."""
    port_model(control.ss([], [], [], np.zeros(sys.shape), sys.dt))
    return core_plant(sys, request)


def _reducer(plant: FittedPlant, scattering: bool, subject: str) -> Reducer:
    """Return the search for a passive model. Warn if the plant itself is not passive.

    The call is refused if no model can be passive, because of the poles, the D or the DC gain that
    it must keep. `subject` is what a warning calls the system.
    """
    if isinstance(plant, SampledPlant):
        if plant.request.match_dc and not has_passive_feedthrough(plant.dc_gain(), scattering):
            raise ValueError(
                "the sample of sys at 0 rad/s is not passive, so no passive model matches it: "
                "correct that sample, or drop match_dc"
            )
        facts = activity(plant.omega, plant.all_values, scattering)
        for fact in facts:
            warn(f"{fact}. The reduced model will be passive")
        search = Search(plant, partial(Passive, scattering=scattering, offset=0 * plant.kept.D))
        return search if plant.is_scattering else search.noting(facts)  # or the plant says so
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
