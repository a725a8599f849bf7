"""Classify the poles of a plain system: stable, on the axis, or hidden.

Start at `split.py`, which decides what is stable beyond rounding error, and separates that part
from the rest. `axis_poles.py` expands the rest in partial fractions, for the tests of passivity.
`hidden.py` and `cancelling.py` find modes that no input reaches or no output sees, and
`common_hidden.py` finds those that are hidden in every member of a family.
"""
