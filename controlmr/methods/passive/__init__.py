"""Reduction that keeps a system passive, as an impedance or as a scattering matrix.

Start at `reduce.py`, the public function. `structure.py` is the exact test of passivity. `form.py`
fits without the structure, enforces passivity with the poles held, and searches further where that
pays. `parametrisation.py` has the port-Hamiltonian models of that search, which are all passive,
and `starts.py` puts a stable model in that form.
"""
