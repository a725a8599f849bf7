"""Load systems from files, and save them.

Start at `load.py`, which works in three steps.

- `containers/` reads the file into a flat table of named variables (`variables.py`).
- `guessing/` decides which variable is A, which is B, and so on. Each of these is called a role.
- `assemble.py`, `assemble_sparse.py` or `assemble_frd.py` builds the system. They get checked
  matrices from `matrices.py` and `equations.py`, transfer matrices from `transfer.py`, delays from
  `dead_time.py` and signal names from `labels.py`.

All three steps append warnings to one list, `notes`, which `load` issues only if it succeeds.

`save.py` writes a .mat file that `load` reads back, and `spice.py` writes a subcircuit. Both go
through `paths.py`. `dofs.py` gives the row of each node of a finite-element export.
"""
