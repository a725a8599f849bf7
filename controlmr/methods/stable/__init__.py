"""Models with no structure other than stability, as `hinf_reduce` and `h2_reduce` fit them.

Start at `form.py`. `h2_starts.py` makes the starts for the H2 norm, and `ends.py` those for a fixed
DC gain or feedthrough. The other starts come from `methods/balanced/starts.py`.
"""
