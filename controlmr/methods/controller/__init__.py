"""Controller reduction: find a controller of lower order that preserves the closed loop.

Start at `reduce.py`. The modules fall into four groups.

- The error and its bound. `interconnection.py` checks the arguments and makes a `Loop`, which
  `loop.py` defines for a fixed plant and `families.py` for an uncertain one. `connections.py`
  closes the loops, and `coordinates.py` keeps them well conditioned. `plant.py` presents the loop
  to the pipeline.
- The classical method. `starts.py` balances the controller in the closed loop, and `reducer.py`
  returns the best result. `integral.py` finds the poles that must be kept.
- The optimisation. `search.py` runs the shared search with `form.py`, from the starts of
  `continuation.py`, which `stabilise.py` repairs where needed. `loop_samples.py`,
  `parametrisation.py` and `constraints.py` pose the fit.
- The result. `report.py` and `plot.py` present it.
"""
