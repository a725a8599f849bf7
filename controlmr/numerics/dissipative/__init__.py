"""Large sparse systems that dissipate energy, such as heat conduction and RC networks.

Read the modules in this order:

- `pencil.py` defines a dissipative system, and proves the inequality on which its bounds rest;
- `definite.py` proves a sparse matrix positive definite, or semidefinite with a known null space;
- `exact_part.py` splits off the poles at 0 and the feedthrough, which are kept as they are;
- `krylov.py` builds the basis on which the rest is projected. No guarantee rests on it.
"""
