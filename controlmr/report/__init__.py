"""The report of a reduction, its independent check, and its plots.

Start at `report.py`, which defines `Report`. `internals.py` has the fields that the rest of the
package may read, and users may not.

Three modules hold a report to the system that the user gave. `conversion.py` counts what a
conversion to state space changed. `direct.py` evaluates the user's matrices by direct solves, and
`spot_check.py` compares the report with those.

`remarks.py` adds notes on faults that a norm does not show, `initial_state.py` maps a state to the
reduced model, and `plots/` draws the figures.
"""
