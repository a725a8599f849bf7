"""The first stage of a dissipative system: a Galerkin projection, with a guaranteed bound.

`analysis/sparse/projection.py` makes the projection Gv and bounds |G - Gv|. This module decides how
small that bound must be, and derives floors from it. A model Gr with r stable poles has
|Gv - Gr| >= sigma_(r+1)(Gv) in the H-infinity norm, and so by the triangle inequality

    |G - Gr| >= sigma_(r+1)(Gv) - |G - Gv|.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ...analysis.plain import h2_norm
from ...analysis.sparse.projection import Projection, project
from ...fitting.request import Request
from ...numerics.balancing.gramians import balance
from ...numerics.bands import intervals
from ...numerics.frequency.response import gains
from ...numerics.realization import Array, Realization
from ...numerics.statespace.scaling import equilibrated
from ...numerics.warning import filtered
from ...systems.equations.sparse import SparseSystem
from ...wording import Finding, Stage
from ..decomposition import BalancedDecomposition
from .stage import ACCURATE, AIM, FirstStage, SampledResponse, StageClock

# These constants tune speed or accuracy. No guarantee rests on them.
_SHARE = 1e-4  # of the error that is expected of the result: what the stage may add to its bound
_TOLERABLE = 0.1  # of that error: with a larger bound, the methods that estimate are tried too
_PARASITIC = 1e-7  # of the median time constant of a node: a smaller one may be taken for 0
_PROBES = 8  # frequencies at which the effect of that is measured
_FITTED = 0.01  # how far a fit in a band or with weights may get below their singular value


def galerkin_stage(sys: SparseSystem, request: Request, clock: StageClock) -> FirstStage:
    """Project a dissipative system. Any other raises `NotDissipative`, with the reason."""
    measure = request.measure
    found = project(sys, measure.band, partial(_needed, sys, request), measure.p, clock.expired)
    model, bound = found.model, found.bound()
    omega = np.array([max(found.peak_frequency, found.lowest), *([] if sys.dt else [np.inf])])
    samples = SampledResponse(omega, found.response(omega), found.response, (found.lowest, np.inf))
    stage = FirstStage(model, bound, samples, Stage.GALERKIN(), gap=found.gap)
    if bound == np.inf:
        return stage
    facts = found.conditions
    if hidden := len(found.system.dissipation.grounded) - found.kept.n:
        facts += (Finding.HIDDEN_POLES(poles=np.full(hidden, float(sys.dt > 0))),)
    # The second term counts where a feedthrough or a pole at 0 is nearly all of the response.
    suffices = bound <= ACCURATE * found.peak + AIM * gains(samples.values).max()
    if not suffices:
        suffices = _SHARE * found.bound(measure.p) <= _TOLERABLE * _needed(sys, request, model)
    stage = replace(stage, bound=bound, h2_bound=found.bound(2), floors=_floors(found))
    return replace(stage, suffices=suffices, facts=facts)


def without_parasitics(
    sys: SparseSystem, request: Request, clock: StageClock, samples: SampledResponse
) -> list[FirstStage]:
    """Return the stage of a dissipative system whose negligible masses are set to 0, if it has any.

    Beside such a mass, as of a parasitic capacitance, the time constants may span more than doubles
    resolve. The stage has no bound. Its error is measured on `sys` itself, up to its fastest pole.

    Parameters
    ----------
    sys, request, clock
        As for `galerkin_stage`.
    samples : SampledResponse
        Those of the stage of `sys` itself.
    """
    times = abs(sys.E.diagonal()) / abs(sys.A.diagonal()).clip(min=1e-150)
    typical = np.median(times[times > 0])
    parasitic = (times > 0) & (times < _PARASITIC * typical)
    if sys.dt or not parasitic.any():
        return []
    others = sparse.diags_array(1.0 * ~parasitic)
    stage = galerkin_stage(replace(sys, E=others @ sys.E @ others), request, clock)
    top = intervals(request.measure.band, np.inf)[-1][1]
    omega = np.geomspace(1 / typical, 100 * sys.fastest_rate, _PROBES).clip(max=top)
    samples = samples.including(omega)
    errors = samples.errors(stage.model)[samples.omega <= top]
    error = stage.error + float(errors.max())
    return [FirstStage(stage.model, error, samples, stage.method)]


def _floors(found: Projection) -> Array | None:
    """Return the floor of each order, which counts the poles at 0. In a band there is none."""
    if found.band is not None:
        return None
    balanced = balance(equilibrated(found.stable))
    floors = np.array([balanced.floor(order) for order in range(found.stable.n)])
    return np.append(np.zeros(found.kept.n), floors - found.bound()).clip(min=0.0)


def _needed(sys: SparseSystem, request: Request, model: Realization) -> float:
    """Return the unweighted error below which the stage no longer matters, judged by a first model.

    That is a small share of `tol`, or of the error that balanced truncation would have at the
    highest order. A request with neither orders nor tol asks for the singular values alone.
    """
    try:
        with filtered("ignore", UserWarning):
            measure = request.measure.about(sys.build(model))
            parts = BalancedDecomposition(model, None, measure, exact=False)
            hsv = parts.limited.hsv
    except ValueError:  # the second stage meets the same fault, and explains it
        return np.inf
    errors = [request.tol or np.inf]
    if request.orders is not None:
        order = max(max(request.orders) - parts.kept.n, 0)
        expected = hsv[order:][:1].sum()
        if measure.p == 2 and expected:
            difference = parts.limited.model - parts.limited.truncate(order)
            expected = h2_norm(measure.weigh(difference), measure.band).value
        errors.append(expected * (1 if measure.is_uniform else _FITTED))
    elif request.tol is None:
        errors.append(AIM / _SHARE * hsv[:1].sum())
    return _SHARE * min(errors) / measure.amplification if measure.amplification else np.inf
