"""Norms, stability and certified projections of large sparse systems.

Start at `projection.py`, which gives a small model of a dissipative system with a bound on its
error. `residual_bound.py` derives that bound, and `norms.py` uses it to enclose the norms of the
large system. `stability.py` has the proofs of stability that need no eigenvalues.
"""

from .norms import norm
from .stability import is_stable

__all__ = ["is_stable", "norm"]
