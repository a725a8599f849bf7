"""The system classes, their interconnection, and their conversion to and from matrices.

- To and from matrices. Start at `convert.py`, which checks a user's system and takes its matrices,
  and `build.py`, which goes back. `transfer.py` realises transfer functions. `source.py` lets a
  converted system keep what it was made from. `matrices.py` checks single arguments, and `types.py`
  has their annotations.
- The classes. `delay.py`, `uncertain.py` and `polytopic.py` define them, and `intervals.py` makes
  the vertices of a polytope. `watch.py` warns when python-control would drop an uncertainty.
- Their arithmetic. Every operator is a static interconnection, made in `operators.py`.
  `improper.py` handles factors such as an ideal PID controller. `feedback.py` closes loops,
  `dead_time.py` adds dead time, and `sampling.py` gives discrete-time equivalents.
- Other forms of a model. `descriptor.py` and `second_order.py` build systems from their equations,
  `sparse.py` holds the large ones, and `frequency_data.py` the measured ones.
"""
