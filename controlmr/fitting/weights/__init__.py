"""The weights of an error: those that a user gives, and the one that makes it relative.

Start at `given.py`, which turns a user's weight into a stable one with the same gain. `relative.py`
builds the weight of a relative error, and `rational.py` has the algebra that both use.
`gramians.py` and `hankel.py` are the classical reduction methods under weights, and the second
gives the floor. The code is written for an output weight: an input weight is transposed first.
"""
