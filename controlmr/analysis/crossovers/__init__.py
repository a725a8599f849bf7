"""The frequencies at which a loop's gain passes 1, or its phase passes 180 degrees.

Start at `crossing.py`, which defines the result. `rational.py` searches a rational loop, with or
without dead time. `delayed.py` searches any other delay system, and `measured.py` frequency data.
"""
