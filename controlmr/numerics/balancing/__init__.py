"""Gramians, balanced realisations, and the reduced models that follow from them in closed form.

Start at `gramians.py`, which balances a stable system and gives the truncation bound and the Hankel
floor. `truncation.py` has residualisation and Hankel-norm approximation. An unstable system is
first split by `kept.py`, or factored by `coprime.py`. `sensitivity.py` has the gradients of a
response and of the H2 norm.
"""
