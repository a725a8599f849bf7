"""The H2 and H-infinity norms of a sparse dissipative system.

The norm of its projection Gv is computed by the dense methods. By the triangle inequality,
|G| <= |Gv| + |G - Gv|, and `projection.py` bounds the last term.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.bands import Band
from ...numerics.frequency.response import gains
from ...numerics.warning import warn
from ...systems.equations.sparse import SparseSystem
from ...wording import Condition, NoBound
from ..gain import UNSTABLE, Gain
from ..plain import h2_norm, hinf_norm
from .projection import project

# These constants tune speed or accuracy. No guarantee rests on them.
_ACCURACY = 1e-8  # of the norm: what the projection may add to its bound
_DOUBTFUL = 1e-3  # of the peak gain: a bound on the projection's error that the user should hear of


def norm(sys: SparseSystem, p: float, band: Band | None) -> Gain:
    """Return the norm `p` in the band. A system that is not dissipative raises `NotDissipative`."""
    found = project(sys, band, lambda model: _ACCURACY * hinf_norm(model, band).value)
    if found.kept.n:
        return UNSTABLE
    gain = (h2_norm if p == 2 else hinf_norm)(found.model, band)
    if found.bound() > _DOUBTFUL * found.peak > 0:
        warn(
            f"the projection that gives the norm may miss the gain of sys by {found.bound():.3g}, "
            f"against a peak of {found.peak:.3g}: pass a narrower band, or fewer inputs and outputs"
        )
    if gain.value == np.inf:
        return gain
    if p != 2 and (gain.omega or 0.0) >= found.lowest:  # the large system attains the value
        gain = replace(gain, value=float(gains(found.response(np.array([gain.omega])))[0]))
    if gain.bound is None or found.bound() == np.inf:
        return gain.unbounded(NoBound.PROJECTION())
    bound, facts = gain.bound + found.bound(p), (*gain.facts, *found.conditions)
    if found.gap:
        facts += (Condition.CLEAR_OF_POLES(gap=found.gap),)
    return replace(gain, gap=found.gap).with_bound(bound, facts)
