"""Linear matrix inequalities (LMIs): solving them, rechecking them, and bounding norms with them.

Start at `solve.py`, which calls the SDP solver and rechecks its answer in NumPy. An LMI is written
with the block matrices of `blocks.py`, and `size.py` refuses one that is too large.
`certificate.py` holds a solution, and `frame.py` the scaled states and units in which it was found.

Two modules bound the norm of a given system: `krasovskii.py` for delays and norm-bounded
uncertainty, and `polytopic.py` for a polytope. An LMI that finds a reduced model is in the folder
of its method, and is iterated by `alternation.py`. `cones.py` solves the second-order cone problem
behind `Report.tighten`.
"""
