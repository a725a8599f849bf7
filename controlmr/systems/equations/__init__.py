"""Systems that are given by their equations.

`descriptor.py` takes E x' = A x + B u, and `second_order.py` takes mass and stiffness matrices.
`sparse.py` holds a model that is too large to be made dense.
"""
