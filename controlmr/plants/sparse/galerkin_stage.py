"""The first stage of a dissipative system: a Galerkin projection, with a guaranteed bound."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...analysis.sparse.projection import project
from ...fitting.request import Request
from ...numerics.balancing.gramians import balance
from ...numerics.realization import Realization
from ...numerics.statespace.scaling import equilibrated
from ...numerics.warning import filtered
from ...systems.sparse import SparseSystem
from ...wording import Stage
from .stage import ACCURATE, AIM, FirstStage, SampledResponse

_SHARE = 1e-4  # of the error that is expected of the result: what the stage may add to its bound
_TOLERABLE = 0.1  # of that error: with a larger bound, the methods that estimate are tried too
_FITTED = 0.01  # how far a fit in a band or with weights may get below their singular value


def galerkin_stage(sys: SparseSystem, request: Request) -> FirstStage:
    """Raises `NotDissipative`, with the condition that failed, for any other system."""
    band = request.measure.band
    found = project(sys, band, partial(_needed, sys, request))
    omega = np.array([found.peak_frequency, np.inf])
    samples = SampledResponse(omega, found.response(omega), found.response)
    method = Stage.GALERKIN()
    if found.bound == np.inf:
        return FirstStage(found.model, np.inf, samples, method)
    floors = None
    if band is None:  # no Hankel singular value moves by more than the H-infinity error
        balanced = balance(equilibrated(found.model))
        floors = np.array([balanced.floor(order) for order in range(found.model.n)])
        floors = (floors - found.bound).clip(min=0.0)
    stage = FirstStage(found.model, found.bound, samples, method, floors, found.bound)
    suffices = found.bound <= ACCURATE * found.peak or (
        _SHARE * found.bound <= _TOLERABLE * _needed(sys, request, found.model)
    )
    return replace(stage, h2_bound=found.h2_bound, suffices=suffices)


def _needed(sys: SparseSystem, request: Request, model: Realization) -> float:
    """The unweighted error below which the stage no longer matters, judged by a first model.

    A request with neither orders nor tol asks for the singular values alone.
    """
    try:
        with filtered("ignore", UserWarning):
            measure = request.measure.about(sys.build(model))
            minimal = balance(equilibrated(model)).model
            hsv = balance(minimal, measure.gramian_factors(minimal)).hsv
    except ValueError:  # the second stage meets the same fault, and explains it
        return np.inf
    errors = [request.tol or np.inf]
    if request.orders is not None:
        errors.append(hsv[max(request.orders) :][:1].sum() * (1 if measure.is_uniform else _FITTED))
    elif request.tol is None:
        errors.append(AIM / _SHARE * hsv[:1].sum())
    return _SHARE * min(errors) / measure.amplification if measure.amplification else np.inf
