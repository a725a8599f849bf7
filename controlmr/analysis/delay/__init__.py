"""Stability, norms and time responses of delay systems, with the delays treated exactly.

Start at `norms.py`, which bounds the H-infinity norm by branch and bound over frequency.
`stability.py` counts the unstable roots by the argument principle. `h2.py` estimates the H2 norm,
and `h2_bound.py` bounds it. All of these take the delays as constant: `varying.py` covers delays
that change in time. `method_of_steps.py` computes time responses.
"""

from .norms import estimate_peak, h2_norm, hinf_norm, peak_gain
from .stability import is_stable

__all__ = ["estimate_peak", "h2_norm", "hinf_norm", "is_stable", "peak_gain"]
