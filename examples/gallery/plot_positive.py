"""
A compartment network
=====================

Example 1 of Li, Yu, Gao and Zhang is a network of six compartments. Balanced truncation gives a
model with negative entries; ``positive_reduce`` gives a network of two compartments.
"""

import matplotlib.pyplot as plt
import numpy as np

import controlmr as mr

plant = mr.gallery.li_example()
truncated = mr.balred(plant, 2)
print("truncation is positive:", mr.is_positive(truncated))

small, report = mr.positive_reduce(plant, 2, match_dc=True, full_output=True)
print(report)
print(np.block([[small.A, small.B], [small.C, small.D]]).round(4))
mr.step_response([plant, small], np.linspace(0, 8, 200)).plot()

# %%
# The paper's iteration lowers its bound at every step.

figure, ax = plt.subplots(layout="constrained")
for start in ("bt", "gbt"):
    history = mr.positive_reduce(plant, 2, "lmi", init=start, full_output=True)[1].history
    ax.semilogy(np.arange(len(history)) + 1, history, ".-", label=f'init="{start}"')
ax.set(xlabel="LMI solves", ylabel="Error bound")
ax.legend()
plt.show()
