"""Make the guesses that `load` needs. A guess that may be wrong raises, or adds a warning.

Start at `selection.py`, which gives each variable of the model its role, such as "A" or "Ts". It
uses `choice.py` for what the user has said, and `names.py` for what people call their matrices.
`time_base.py` then decides whether the model is discrete, and `ambiguity.py` looks for variables
that were left over and for matrices of which only half is stored.
"""
