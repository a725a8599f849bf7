"""The steps from a call of a reducer to its result: check, propose, bound, report.

Start at `driver.py`, whose `run` carries out a call.

- `arguments.py` turns the arguments into a request, with the checks in `options.py`. `keywords.py`
  has their types.
- `reducer.py` is the contract of a reduction method. The default method is in `search.py`. It runs
  `multistart.py` on a plant and on a form, whose contract is `form.py`.
- `certifier.py` checks every report by direct solves, and does the work of `Report.verify`.
- `call.py` repeats one call at other orders, for the explorer.
"""
