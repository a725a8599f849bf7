"""Reduction of systems with state delays or norm-bounded uncertainty.

For `method="auto"`, start at `form.py`. It fits a model with delays, using `parametrisation.py`,
`starts.py` and the quick stability test of `winding.py`. `varying.py` adds an LMI design as a
candidate when the delays vary in time.

The LMI methods follow Xu, Lam, Huang and Yang (2001). For `method="lmi"`, `xu.py` has one synthesis
step and `lmi.py` iterates it. For `method="paper"`, `theorems.py` has the inequalities as printed
and `paper.py` solves them.
"""
