"""The reducers whose model needs no property but stability.

`hinf_reduce.py` and `h2_reduce.py` are the public functions. Both pass their arguments to
`choose.py`, which picks the form or the LMI method by the class of the system.
"""
