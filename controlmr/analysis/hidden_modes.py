"""Norms of systems whose unstable or marginal poles do not show in the transfer matrix.

Such poles are left out of a norm. The functions here tell the user so: a warning if the hidden
states grow, and a condition on the bound.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..numerics.balancing.kept import AdditiveDecomposition
from ..numerics.poles.cancelling import without_cancelling_pairs
from ..numerics.poles.split import EPS, decay
from ..numerics.realization import Array, Realization
from ..numerics.warning import warn
from ..wording import Condition, NoBound
from .gain import Gain

# Paired poles within this share of the slowest stable pole from s = 0 are plainly integrators.
_AT_ORIGIN = 1e-12


def warn_of_growth(poles: Array, discrete: bool) -> None:
    """Warn if one of these hidden poles is unstable."""
    # The modulus of a pole on the unit circle can be rounded to just above 1.
    if (rates := decay(poles, discrete)).min(initial=0.0) < (-4 * EPS if discrete else 0.0):
        warn(
            f"sys has an unstable pole at {np.real_if_close(poles[rates.argmin()]):.4g} that no "
            "input reaches or no output sees. It is left out, but states grow without showing"
        )


def noting_hidden(gain: Gain, poles: Array, discrete: bool) -> Gain:
    """Return the norm of a family, given the norm `gain` of its part without the hidden `poles`.

    The value is the same. The bound gains the condition that those poles cancel exactly.
    """
    if not len(poles) or np.isinf(gain.value):
        return gain
    warn_of_growth(poles, discrete)
    return gain.noting(Condition.HIDDEN_POLES())


def norm_of_difference(
    model: Realization, split: AdditiveDecomposition | None, norm: Callable[[Realization], Gain]
) -> Gain | None:
    """Return the norm of a difference such as G - Gr, whose kept poles cancel only to rounding.

    The result has no bound, since the cancellation is a judgement: see `without_cancelling_pairs`.
    Unless the poles are plainly integrators, a warning says so. The result is None if the poles do
    not cancel, or if `split` has already found them all to be hidden.

    Parameters
    ----------
    model : Realization
        A plain system that is not stable.
    split : AdditiveDecomposition or None
        Its decomposition, if there is one.
    norm : callable
        Computes the norm of a stable system.
    """
    if (found := without_cancelling_pairs(model)) is None:
        return None
    stable, poles = found
    if split is not None and not split.kept.n and len(split.hidden) >= len(poles):
        return None
    # Where both copies are exactly equal, half of the poles are hidden exactly. If fewer are, this
    # is one multiple pole, such as a double integrator, and it counts however small its gain is.
    offsets = np.abs(poles - model.discrete)
    if split is not None and not offsets.any() and 2 * split.kept.n > len(poles):
        return None
    if offsets.max() > _AT_ORIGIN * np.abs(np.linalg.eigvals(stable.A) - model.discrete).min():
        pole = np.real_if_close(poles[decay(poles, model.discrete).argmin()])
        warn(
            f"sys has pairs of poles that are not stable, as at {pole:.4g}. They cancel to within "
            "rounding, as the poles that a reducer keeps do in G - Gr, so they are left out"
        )
    return norm(stable).unbounded(NoBound.CANCELLING_PAIRS())
