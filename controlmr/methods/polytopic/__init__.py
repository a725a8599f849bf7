"""Reduction of a polytope by the LMIs of Trofino and Coutinho (2004).

Start at `choose.py`, which decides whether the LMIs apply, given the `options.py` of a call.
`trofino.py` has the synthesis LMI, and `lmi.py` solves it and proves the bound. The default fit to
a polytope needs nothing here: it is the shared search on `plants/polytopic.py`.
"""
