"""Polytopes of matrices, and enclosures of their frequency responses.

Start at `polytope.py`. `cells.py` partitions a polytope, and `enclosure.py` encloses the response
over a cell and an interval of frequency. `modal_enclosure.py` does so at less cost for many states.
`hidden_modes.py` removes the unstable modes that all members hide.
"""
