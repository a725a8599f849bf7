"""
One model for a family
======================

A spring of uncertain stiffness and damping is driven through a fast actuator. Find the one model
of two states whose worst error over the whole family is least.
"""

import control
import matplotlib.pyplot as plt

import controlmr as mr


def spring(k: float, c: float) -> control.StateSpace:
    return control.ss([[0, 1, 0], [-k, -c, 1], [0, 0, -10]], [[0], [0], [10]], [[1, 0, 0]], 0)


family = mr.PolytopicStateSpace.from_intervals(spring, {"k": (1, 1.3), "c": (0.2, 0.3)})
small, report = mr.hinf_reduce(family, 2, keep_feedthrough=True, full_output=True)
print(report)
print(f"truncating the centre gives {mr.norm(family - mr.balred(family.nominal, 2), 'inf'):.5g}")
report.plot()

# %%
# Example 6.2 of Trofino and Coutinho, for constant parameters and for ones that vary in time.

for options in ({}, {"time_varying": True}, {"method": "lmi"}):
    _, report = mr.hinf_reduce(mr.gallery.trofino_polytope(), 2, full_output=True, **options)
    print(f"{options}: at most {report.bound:.4g} for {report.covers}")
plt.show()
