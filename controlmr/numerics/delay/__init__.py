"""Matrix computations for systems with constant delays.

`taylor.py` encloses the response on an interval of frequencies, with help from `phases.py`: every
bound for a delay system rests on these two. `rational.py` turns a delay system into a plain one,
and `sampling.py` makes the grids and surrogates that searches use. `roots.py` finds the
characteristic roots, `limits.py` evaluates the response at one of them, and `hidden_modes.py`
removes the unstable ones that do not show. `dead_time.py` finds the delays that lie at the inputs
and outputs, `discretisation.py` samples such a system, and `derivatives.py` differentiates outputs.
"""
