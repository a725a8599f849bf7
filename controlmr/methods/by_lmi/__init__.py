"""What the LMI methods share.

`lmi_reducer.py` has the base class of every reducer that solves LMIs. `paper.py` has the common
parts of ``method="paper"``.
"""
