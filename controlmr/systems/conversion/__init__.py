"""From what a user passes to checked matrices.

Start at `convert.py`, which checks a system and takes its matrices. `transfer.py` realises transfer
functions, and `matrices.py` checks single arguments. `source.py` lets a converted system keep what
it was made from.
"""
