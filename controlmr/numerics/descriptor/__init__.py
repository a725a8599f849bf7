"""Descriptor systems E x' = A x + B u, y = C x + D u.

`mass.py` divides by an invertible E. `pencil.py` eliminates the algebraic equations of a singular
one. `accurate.py` evaluates the equations as they stand, to measure what either step has changed.
"""
