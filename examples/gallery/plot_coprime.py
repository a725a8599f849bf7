"""
A controller from a reduced, unstable plant
===========================================

Reduce an unstable plant, design a controller on the small model with python-control, check the
margin, and close the loop on the full plant.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

import controlmr as mr

s = control.tf("s")
plant = control.ss(8 / ((s - 1) * (s + 2))) + 0.005 * mr.gallery.flexible_structure(10, 1)
small, report = mr.coprime_balred(plant, tol=0.1, full_output=True)
print(report)

# %%
# An LQG controller for the small model, with u = -K y.

A, B, C = small.A, small.B, small.C
gain = control.lqr(A, B, C.T @ C, 1)[0]
observer = control.lqe(A, B, C, 1, 1)[0]
controller = control.ss(A - B @ gain - observer @ C, observer, gain, 0)

# %%
# A margin above the bound guarantees that the full loop is stable.

margin = mr.ncf_margin(small, controller)
print(f"margin {margin:.3f}, bound {report.bound:.3f}")
loops = [mr.feedback(model, controller, name=f"{model.nstates} states") for model in (plant, small)]
print("the full loop is stable:", mr.is_stable(loops[0]))
mr.step_response(loops, np.linspace(0, 8, 400)).plot()

# %%
# The example of Yoo is unstable, and has a delay that varies in time.

_, report = mr.coprime_balred(mr.gallery.yoo_example(), 3, full_output=True)
print(report)
report.plot()
plt.show()
