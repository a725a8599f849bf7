"""Fit a model to frequency responses by local optimisation, and define the error of a model.

Start at `engine.py`, which minimises the H-infinity error in stages, each a run of `descent.py`.
`least_squares.py` minimises the H2 error. Both use `optimiser/`, and are given three things:

- The responses to fit, as in `target.py`.
- The set of models, as in `parametrisation.py`. `modal.py` and `entries.py` are the two general
  ones. `expansion.py` and `blocks.py` evaluate a model and its derivatives.
- Constraints, as in `constraints.py`. `pole_cap.py` is the one for the option `fastest`.

`exchange.py` makes new starts from a finished fit. No guarantee rests on any of these modules.

Bounds do rest on the rest. `measure.py` bounds the error under the band and weights of
`weighting.py` and `weights/`, and `relaxation.py` proves floors. `request.py` holds the options of
a call.
"""
