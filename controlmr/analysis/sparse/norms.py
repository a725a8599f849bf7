"""The norms of a sparse system: those of its projection, within the bound on the difference."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.bands import Band
from ...numerics.frequency.response import gains
from ...numerics.warning import warn
from ...systems.sparse import SparseSystem
from ...wording import NoBound
from ..gain import Gain
from ..plain import h2_norm, hinf_norm
from .projection import project

_ACCURACY = 1e-8  # of the norm: what the projection may add to its bound
_DOUBTFUL = 1e-3  # of the peak gain: a bound on the projection's error that the user should hear of


def norm(sys: SparseSystem, p: float, band: Band | None) -> Gain:
    """The norm `p` of a dissipative system. Any other raises `NotDissipative`."""
    found = project(sys, band, lambda model: _ACCURACY * hinf_norm(model, band).value)
    gain = (h2_norm if p == 2 else hinf_norm)(found.model, band)
    if found.bound > _DOUBTFUL * found.peak:
        warn(
            f"the projection that gives the norm may miss the gain of sys by {found.bound:.3g}, "
            f"against a peak of {found.peak:.3g}: pass a narrower band, or fewer inputs and outputs"
        )
    if gain.value == np.inf:
        return gain
    if p != 2:
        gain = replace(gain, value=float(gains(found.response(np.array([gain.omega])))[0]))
    if gain.bound is None or found.bound == np.inf:
        return gain.unbounded(NoBound.PROJECTION())
    return gain.with_bound(gain.bound + (found.h2_bound if p == 2 else found.bound), gain.facts)
