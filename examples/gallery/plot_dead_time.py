"""
From a high-order process to a PI controller
============================================

Fit a first-order model with dead time to eight tanks behind a pipe, tune a PI controller on it by
Skogestad's SIMC rule, and close the loop on the full plant.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

import controlmr as mr

s = control.tf("s")
tanks = 2 / ((20 * s + 1) * (4 * s + 1) * (2 * s + 1) ** 2 * (s + 1) ** 4)
plant = mr.delayed(tanks, input_delay=3)
model, report = mr.hinf_reduce(plant, 1, dead_time=True, match_dc=True, full_output=True)
print(report)

# %%
# The SIMC rule, with the closed loop's time constant equal to the dead time.

gain, lag, dead_time = model.dcgain(), -1 / model.poles()[0].real, model.delays[0]
pi = control.ss(lag / (2 * gain * dead_time) * (1 + 1 / (min(lag, 8 * dead_time) * s)))
for name, sys in (("model", model), ("plant", plant)):
    gain_margin, phase_margin, *_ = mr.margin(sys * pi)
    print(f"{name}: gain margin {gain_margin:.2f}, phase margin {phase_margin:.1f} degrees")

# %%
# The model predicts the closed loop of the full plant.

t = np.linspace(0, 150, 601)
figure, (opened, closed) = plt.subplots(2, sharex=True, layout="constrained")
for sys, label, style in ((plant, "8 states", "-"), (model, "1 state and dead time", "--")):
    opened.plot(t, mr.step_response(sys, t).outputs, style, label=label)
    closed.plot(t, mr.step_response(mr.feedback(sys * pi), t).outputs, style)
opened.set(ylabel="Open loop")
closed.set(ylabel="With the PI controller", xlabel="Time [s]")
opened.legend()
plt.show()
