"""The public function `ifni_reduce`, and its checks of the system."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import control
import numpy as np

from ...analysis.plain.semidefinite import uncovered
from ...fitting.request import Request
from ...numerics.bands import describe_band, in_band, intervals
from ...numerics.warning import warn
from ...pipeline.arguments import highest_order, parse, tested_name
from ...pipeline.driver import run
from ...pipeline.keywords import Method, Norm, Order, Orders, Result, public_reducer
from ...pipeline.options import shared_options
from ...pipeline.reducer import Reducer, ReducerMaker
from ...pipeline.search import Search
from ...plants.choose import core_plant, plant_for
from ...plants.fitted import FittedPlant
from ...plants.samples.findings import phase_lead
from ...plants.samples.plant import SampledPlant
from ...systems.types import BandLike, DenseSystem, System, SystemOrGain
from ..by_lmi.lmi_reducer import lmi_plant
from ..by_lmi.paper import is_paper
from ..ports.checks import tested_model, unkept_feedthrough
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


@public_reducer()
def ifni_reduce(
    sys: System,
    orders: Order | Orders = None,
    method: Method = "auto",
    *,
    band: BandLike | None = (0, np.inf),
    tol: float | None = None,
    full_output: bool = False,
    norm: Norm = "inf",
    per_sample: bool = False,
    alpha: float | None = None,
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
    solver: str = "CLARABEL",
) -> Result:
    """Reduce a system to a model that is negative imaginary (NI) on a frequency band.

    The error is minimised on the same band. Poles on the imaginary axis are kept, and count toward
    the order. The result passes `is_ifni` on the whole band, even if the input does not; a warning
    then names where the input fails. A family gives one fixed model, whose worst error is never
    above that of the nominal member's model. Delays are approximated by the model's own states.

    Parameters
    ----------
    sys : LTI system
        Square and continuous, with no pole in the right half-plane. It need not be minimal. Or a
        FrequencyResponseData or a ``skrf.Network``.
    orders : int or sequence of int
        The number of states to keep. A sequence gives a list of models.
    method : {"auto", "lmi", "paper"}
        "auto" minimises the true error and then certifies it. "lmi" iterates the inequalities of Yu
        and Xiong, and "paper" is their Algorithm 3 as printed; both are practical for small systems
        only.
    band : (low, high) or list of such pairs
        Where the phase is kept and the error counts, in rad/s. By default all frequencies.
    tol : float, optional
        In place of `orders`: find the lowest order whose error bound is at most this. With `orders`
        and ``method="paper"``: the level gamma to meet.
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
    solver : str
        The CVXPY solver for LMIs.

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
    options = shared_options(locals())
    options |= {"highest": highest_order(sys), "tol_is_level": is_paper(method)}
    sys, request = parse(sys, orders, method, tuple(_METHODS), **options)
    if request.method == "paper":
        request = replace(request, keep_feedthrough=True)
    # A dead time turns the phase without end, so it is approximated like any other delay.
    make_plant = partial(plant_for, core=_plant, keep_delay=False)
    return run(make_plant, partial(_reducer, subject=tested_name(sys)), sys, request)


def _plant(sys: control.StateSpace, request: Request) -> FittedPlant:
    """Check that the system is square and continuous, and return its plant."""
    square_model(control.ss([], [], [], np.zeros(sys.shape), sys.dt))
    return (core_plant if request.method == "auto" else lmi_plant)(sys, request)


def _reducer(plant: FittedPlant, subject: str) -> Reducer:
    """Return the reducer for the method. Warn if the plant itself is not negative imaginary.

    The call is refused if no model can be, because of the poles or the D that it must keep.
    `subject` is what a warning calls the system.
    """
    if isinstance(plant, SampledPlant):
        leads = phase_lead(plant.measure.omega, plant.values)
        for fact in leads:
            warn(f"{fact}. The reduced model will be negative imaginary on the whole band")
        return Search(plant, NegativeImaginary).noting(leads)
    request, model = plant.request, tested_model(plant)
    phase = NegativeImaginaryTest(model)
    band = intervals(request.measure.band, np.inf)
    fault = phase.fault
    if len(faulty := np.extract(in_band(np.array(phase.faulty), band), phase.faulty)):
        omega = faulty[-1]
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
