"""Stability and worst-case norms under norm-bounded uncertainty.

Start at `norms`. `worst_perturbation` searches for the worst F, and `small_gain` bounds them all,
with `real_gain` where it matters that F is real. `level_sets` does so for many states.
`h2_bound` has the H2 norm, and `scalar` what is special to a scalar F.
"""

from .norms import is_stable, norm, stability, with_bound, worst_gain

__all__ = ["is_stable", "norm", "stability", "with_bound", "worst_gain"]
