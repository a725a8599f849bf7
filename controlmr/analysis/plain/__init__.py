"""Stability and norms of systems without delay or uncertainty.

Start at `norms.py`, which bounds the H-infinity norm by the level-set test. `h2.py` bounds the H2
norm, and `stability.py` tests the poles. `transfer.py` extends the norms to a realisation with
unstable hidden modes. `semidefinite.py` finds the frequencies at which a system is passive or
negative imaginary.
"""

from .h2 import h2_norm
from .norms import hinf_norm, peak_gain
from .stability import is_stable
from .transfer import transfer_norm

__all__ = ["h2_norm", "hinf_norm", "is_stable", "peak_gain", "transfer_norm"]
