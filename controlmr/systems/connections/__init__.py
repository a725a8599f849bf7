"""The public functions that connect systems.

`feedback.py` closes a loop, and `dead_time.py` adds dead time at the inputs and outputs.
"""
