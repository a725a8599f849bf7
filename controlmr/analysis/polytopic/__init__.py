"""Stability and worst-case norms of a polytope, its interior included.

Start at `norms.py`. `stability.py` proves all members stable, or finds one that is not.
`worst_member.py` searches for the member with the largest norm, and `subdivision.py` bounds the
norm of all members by branch and bound. A large polytope that has no good modal basis is bounded
through a small one, from `surrogate.py`.
"""

from .norms import bounded, is_stable, norm, worst_gain

__all__ = ["bounded", "is_stable", "norm", "worst_gain"]
