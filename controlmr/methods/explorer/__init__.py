"""An interactive figure for choosing the order of a reduced model.

`explore.py` has the public function and the controls, and `view.py` draws the panels.
"""
