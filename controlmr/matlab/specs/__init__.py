"""Provide MATLAB's reducespec, process, view and getrom on top of the public reducers.

Start at `workflow.py`, which has those four functions. `spec.py` has the base class of a
specification and its options. `balanced.py`, `modal.py` and `fitting.py` have a subclass for each
method.
"""
