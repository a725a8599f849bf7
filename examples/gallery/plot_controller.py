"""
From mixsyn to a second-order controller
========================================

A motor drives a load through a flexible shaft. `control.mixsyn` gives a controller with as many
states as the plant and the weights together. Reduce it to two, for the same specification.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

import controlmr as mr

s = control.tf("s")
shaft = 900 / (s**2 + 6 * s + 900)
plant = control.ss(10 / ((s + 1) * (0.1 * s + 1) * (0.01 * s + 1)) * shaft)
on_error = control.ss((s / 2 + 3) / (s + 3e-3))
on_effort = control.ss((s + 10) / (0.1 * s + 20))
controller, _, (level, _) = control.mixsyn(plant, on_error, on_effort)
print(f"{controller.nstates} states reach the level {level:.4f}")

# %%
# The generalised plant holds the weights, so the error is that same level. No pole may be faster
# than 200 rad/s, which a controller sampled at 1 kHz can run.

weighted = control.augw(plant, on_error, on_effort)
small, report = mr.controller_reduce(
    weighted, controller, 2, nmeas=1, ncon=1, fastest=200, full_output=True
)
print(report, control.tf(small), sep="\n")
report.plot()

# %%
# A step of the reference, and one of a load at the plant's input.

t = np.linspace(0, 4, 801)
figure, axes = plt.subplots(2, sharex=True, layout="constrained")
for K, style in ((controller, "-"), (small, "--")):
    loops = control.feedback(plant * K), control.feedback(plant, K)
    for ax, loop in zip(axes, loops, strict=True):
        ax.plot(t, control.step_response(loop, t).outputs, style, label=f"{K.nstates} states")
axes[0].set(ylabel="After a reference step")
axes[1].set(ylabel="After a load step", xlabel="Time [s]")
axes[0].legend()
plt.show()
