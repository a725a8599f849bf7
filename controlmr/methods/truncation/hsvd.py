"""The public function `hsvd`, and the computation that it shares with `hsv_plot`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...fitting.measure import Measure
from ...fitting.request import Request
from ...numerics.realization import Array
from ...numerics.warning import warn
from ...pipeline.arguments import checked_system
from ...pipeline.options import CHECKS
from ...plants.dead_time.factoring import commutes, factored
from ...plants.decomposition import BalancedDecomposition
from ...plants.sparse.first_stage import first_stage
from ...systems.conversion.convert import realize, require_fixed
from ...systems.delay import DelayStateSpace
from ...systems.equations.sparse import SparseSystem
from ...systems.types import BandLike, System, SystemOrGain
from ..balanced.balancer import measure_hsv
from ..coprime.gramians import delay_hsv

# For a sparse model, values below this many times the error of its first stage are left out.
_RESOLVED = 2.0


@dataclass(frozen=True, eq=False)
class HankelValues:
    """Hankel singular values, and how far they can be trusted.

    Attributes
    ----------
    hsv : ndarray
        The values, largest first. For a sparse model they are those of its intermediate model.
    prepared : BalancedDecomposition or None
        The rational system that has them. It is None for the generalized values of a delay system.
    count : int
        How many of the leading values stand out from `distance`.
    distance : float
        The error of the intermediate model. No Hankel singular value differs from the sparse
        model's own by more, since the Hankel norm is at most the H-infinity norm.
    proved : bool
        Whether `distance` is a guaranteed bound, and not only an estimate.
    """

    hsv: Array
    prepared: BalancedDecomposition | None
    count: int
    distance: float = 0.0
    proved: bool = True


def hsvd(
    sys: System,
    *,
    band: BandLike | None = None,
    output_weight: SystemOrGain | None = None,
    input_weight: SystemOrGain | None = None,
    relative: bool | float = False,
) -> Array:
    """Compute the Hankel singular values of a system, largest first: one for each state.

    Each unstable or marginal pole gives ``inf``. No model of order r has an H-infinity error
    below value r + 1. Dead time at the inputs and outputs is left out, so the values are floors for
    models with the same dead times. Any other stable delay system gives the values of its
    generalized Gramians, which bound the error of `balred` but are no such floor.

    A large sparse model gives only its leading values: those of the intermediate model from which
    the reducers start, down to twice that model's error.

    Parameters
    ----------
    sys : LTI system
        A plain system or a stable delay system, continuous or discrete. It need not be minimal. Or
        a sparse pyMOR model.
    band, output_weight, input_weight, relative : optional
        Give the values by which `balred` ranks the states under these options: frequency-limited,
        Enns' or stochastic ones. Only the stochastic values are a floor.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import control, controlmr as mr
    >>> mr.hsvd(control.tf(1, [1, 1, 0])).round(6)
    array([inf, 0.5])
    >>> mr.hsvd(control.tf([1, 3], [1, 1]), relative=True).round(4)
    array([0.5])
    """
    found = hankel_values(sys, "hsvd", band, output_weight, input_weight, relative)
    return found.hsv[: found.count]


def hankel_values(sys: Any, function: str, band: Any, *weights: Any) -> HankelValues:
    """Compute the values that `hsvd` returns and `hsv_plot` draws.

    Parameters
    ----------
    sys, band
        As the user passed them.
    function : str
        The name of the public function, for error messages.
    *weights
        The options `output_weight`, `input_weight` and `relative`, in that order.
    """
    sys = checked_system(sys)
    require_fixed(sys, function)
    measure = Measure.of(sys, np.inf, CHECKS["band"](band, "band", sys), *weights)
    if not isinstance(sys, SparseSystem):
        return _of_dense(sys, function, measure)
    stage = first_stage(sys, Request(None, False, "truncate", measure))
    found = _of_dense(sys.build(stage.model), function, measure)
    distance = stage.error * (found.prepared.measure if found.prepared else measure).amplification
    count = int((found.hsv > _RESOLVED * distance).sum())
    if found.count and not count:
        warn(
            f"no singular value of sys stands out from the first stage's error of {distance:.3g}: "
            "pass a band, or a narrower one"
        )
    proved = stage.bound is not None and stage.bound <= stage.error
    return replace(found, count=count, distance=distance, proved=proved)


def _of_dense(sys: Any, function: str, measure: Measure) -> HankelValues:
    if (found := factored(sys)) and commutes(measure, found.times):
        sys = found.core
    if not isinstance(sys, DelayStateSpace):
        prepared = BalancedDecomposition(realize(sys), None, measure.about(sys))
        hsv = measure_hsv(prepared)
        return HankelValues(hsv, prepared, len(hsv))
    if not measure.is_uniform:
        raise ValueError(
            f"sys has delays that do not factor out of the error, so {function} takes no band, "
            "weight or relative: pass sys.pade(n)"
        )
    hsv = delay_hsv(sys)
    return HankelValues(hsv, None, len(hsv))
