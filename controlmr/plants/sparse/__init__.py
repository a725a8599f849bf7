"""The plant of a large sparse system, which is reduced in two stages.

A first stage gives an accurate model of intermediate order, and the reducer then works on that.
Start at `plant.py`, which adds up the errors of the two stages. `stage.py` says what a first stage
returns, and `first_stage.py` chooses among these methods:

- for a dissipative system, `galerkin_stage.py`, which has a guaranteed bound;
- for a structure, `modal_stage.py`, which builds on `structure.py`, `residual_vectors.py`,
  `complex_modes.py` and `modal_resonances.py`, and is bounded by `modal_bound.py`;
- for any other system, balanced truncation by ADI, or `interpolation.py`. Their error is only
  estimated. `integrators.py` splits off poles at 0 beforehand, and `unstable_poles.py` looks for
  unstable poles that the result lacks.

`modal_pencil.py` is the first stage of `modal_reduce` for a symmetric pencil.
"""
