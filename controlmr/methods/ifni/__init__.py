"""Reduction of systems that are negative imaginary (NI) on a band: j(G - G*) >= 0 there.

Start at `reduce.py`. `structure.py` has the public tests, and `phase.py` the exact test behind
them. The default method is a fit, defined by `form.py` and `parametrisation.py`.

The LMI methods follow Yu and Xiong (2019). For `method="lmi"`, `yu.py` has their lemmas and our
form of Theorem 1, which `lmi.py` iterates. For `method="paper"`, `algorithms.py` has Theorem 1 as
printed, which `paper.py` iterates.
"""
