"""Direct solves with large sparse matrices.

Start at `sparse_solver.py`, which chooses between SciPy's SuperLU and our own multifrontal method.
That method has three steps: `ordering.py` orders the rows by nested dissection, `assembly_tree.py`
works out the pattern of the factor, and `multifrontal.py` computes its numbers.

The multifrontal solver is our own for three reasons. On solid meshes it matches the speed of
CHOLMOD, since dense BLAS does nearly all the work in both. It gives the inertia of an indefinite
matrix, by which the modes in a band are counted. And it needs no compiler, so it installs wherever
NumPy and SciPy do.
"""
