"""Reduce a model of heat conduction from 200 states to 4, and act on the report's notes."""

import control

import controlmr as mr

plant = mr.gallery.heat_chain()
small, report = mr.hinf_reduce(plant, 4, full_output=True)
print(report)

# That model has the least peak error, and the note says what this cost. We pass the option that it
# names, and also ask for the exact steady state.
small, report = mr.hinf_reduce(plant, 4, keep_feedthrough=True, match_dc=True, full_output=True)
print(report)

# `small` is an ordinary python-control system, and its bound can be checked again at any time.
print(f"control.balred has an error of {mr.norm(plant - control.balred(plant, 4), 'inf'):.5g}")
print("bound verified:", report.verify())
