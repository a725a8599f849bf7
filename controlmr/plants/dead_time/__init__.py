"""Plants with dead time at their inputs and outputs.

Start at `factoring.py`, which writes a system as dead times round a core. In `kept.py` the core is
reduced and the dead times stay as they are. In `process.py` the model's dead times may differ from
the plant's, and `response.py` samples such models. `polytope.py` bounds the error between a
polytope and a model with dead times.
"""
