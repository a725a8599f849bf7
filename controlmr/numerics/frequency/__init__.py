"""Frequency responses, the grids on which to sample them, and their peaks.

Start at `response.py`, which evaluates a response and its rounding error. `grids.py` chooses
frequencies and quadrature rules from the poles, and `peaks.py` refines the local maxima on a grid.
"""
