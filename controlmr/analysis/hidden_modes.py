"""What a family's norm says of the hidden modes that were left out of it."""

from __future__ import annotations

import numpy as np

from ..numerics.poles.split import EPS, decay
from ..numerics.realization import Array
from ..numerics.warning import warn
from ..wording import Condition
from .gain import Gain


def warn_of_growth(poles: Array, discrete: bool) -> None:
    """Warn if one of these hidden poles is unstable."""
    if (rates := decay(poles, discrete)).min(initial=0.0) < -4 * EPS * discrete:
        warn(
            f"sys has an unstable pole at {np.real_if_close(poles[rates.argmin()]):.4g} that no "
            "input reaches or no output sees. It is left out, but states grow without showing"
        )


def noting_hidden(gain: Gain, poles: Array, discrete: bool) -> Gain:
    """The norm of the rest as that of the whole family, with a warning if a hidden mode grows."""
    if not len(poles) or np.isinf(gain.value):
        return gain
    warn_of_growth(poles, discrete)
    return gain.noting(Condition.HIDDEN_POLES())
