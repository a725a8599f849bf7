"""The normal modes of mechanical structures, M q'' + D q' + K q = B u.

Start at `normal_modes.py`, which solves K q = v M q for dense matrices and builds the state-space
model of the modes. `sparse_modes.py` finds the lowest modes of a large structure, and counts them
so that none is missed. `rigid_body.py` decides which modes belong at 0 rad/s, and `proportional.py`
whether a damping matrix is Rayleigh's. All rest on `accurate_product.py`, which forms K q without
the cancellation of a fine mesh.
"""
