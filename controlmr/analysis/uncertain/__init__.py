"""Stability and worst-case norms under norm-bounded uncertainty.

Start at `norms.py`. `worst_perturbation.py` searches for the worst F, which gives the attained
value. `small_gain.py` bounds the peak gain for every F, with `real_gain.py` where it matters that F
is real. `level_sets.py` proves the same inequalities faster, for many states and no delays.
`h2_bound.py` bounds the H2 norm, and `scalar.py` has what is special to a scalar F.
"""

from .norms import is_stable, norm, stability, with_bound, worst_gain

__all__ = ["is_stable", "norm", "stability", "with_bound", "worst_gain"]
