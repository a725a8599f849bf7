"""The systems that are reduced, each prepared for one call. This package measures every error.

Start at `plant.py`, which says what every plant supplies, and `fitted.py`, which adds what the
search needs. `choose.py` picks the plant from the class of the user's system.

- `plain.py` is a rational system, and `decomposition.py` splits it and balances its stable part.
- `delay.py` is a system with delays or norm-bounded uncertainty, and `polytopic.py` a polytope.
- `samples/` is a frequency response that is known only at some frequencies.
- `sparse/` first reduces a large system to a dense one, and passes that to another plant.
- `dead_time/` handles delays at the inputs and outputs.
- `tighten.py` computes the sharper floor of `Report.tighten`.
"""
