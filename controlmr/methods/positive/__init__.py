"""Reduction of positive systems to positive models.

Start at `reduce.py`. `structure.py` tests the signs. The default method is a fit, defined by
`form.py`, from the starts of `starts.py`. For a large sparse system, `large.py` first makes a
coarse positive model.

The LMI methods follow Li, Yu, Gao and Zhang (2014). `li.py` has their inequalities, `lmi.py`
iterates them, and `paper.py` runs the iteration as printed.
"""
