"""Stability, norms and time responses with the exact delays. Start at `norms.peak_gain`.

The names here take delays as constant; `varying` covers those that change in time.
"""

from .norms import estimate_peak, h2_norm, hinf_norm, peak_gain
from .stability import is_stable

__all__ = ["estimate_peak", "h2_norm", "hinf_norm", "is_stable", "peak_gain"]
