"""The system classes, their interconnection, and their conversion to and from matrices.

- The classes. `delay.py`, `uncertain.py` and `polytopic.py` define them, and `frequency_data.py`
  holds measured responses. `build.py` makes a system of the right class from matrices.
- What the classes are made of. Every operator is a static interconnection, made in `operators.py`.
  `improper.py` handles factors such as an ideal PID controller, `sampling.py` gives discrete-time
  equivalents, and `intervals.py` makes the vertices of a polytope. `watch.py` warns when
  python-control would drop an uncertainty, and `types.py` has the annotations of arguments.
- `conversion/` checks a user's system and takes its matrices.
- `equations/` builds systems from descriptor and second-order equations, dense or sparse.
- `connections/` closes loops and adds dead time.
"""
