"""The fit of a rational model with dead time, in which the dead time is a parameter too.

Start at `form.py`. `parametrisation.py` adds the dead times to the parameters of the rational
model, and `starts.py` estimates them from the step response. `zeros.py` finds a zero that the dead
time can absorb. The error and its bound come from `plants/dead_time/`, which also keeps a dead time
that factors out of the system.
"""
