"""Numerical algorithms on matrices, with no knowledge of the public classes or of reports.

Start at `realization.py`, which defines the type that everything below the public classes uses.

- `statespace/` scales, transforms and connects realisations, and adds norm-bounded uncertainty.
- `poles/` classifies and separates poles, and finds hidden modes.
- `frequency/` evaluates frequency responses, and chooses grids. `bands.py` defines a band.
- `balancing/` has Gramians, balanced truncation and coprime factors.
- `delay/`, `polytopic/` and `descriptor/` have what only those kinds of system need.
- `structures/`, `dissipative/` and `factorization/` are for large sparse models.

Four small modules are used by every layer: `scalars.py` tests arguments, `words.py` inflects
messages, `warning.py` issues warnings, and `running.py` handles threads and progress.
"""
