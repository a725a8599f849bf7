"""
An uncertain process
====================

Hot water flows through a valve, a pipe and two tanks to a sensor. The pipe gives a :term:`dead
time`, and two parameters change with the operating point. To tune a PI controller, you want one
model with a gain, a time constant and a dead time, and you want to know how far any operating
point can be from it.

Describe the family
-------------------

Write a function from the parameters to a state-space model. Time is in minutes. The parameter
``rate`` is the flow over the volume of the large tank. We use it in place of that tank's time
constant, because the matrices are affine in it. The corners of the box of parameters then enclose
every operating point.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

import controlmr as mr


def tanks(gain, rate):
    """Return the valve (0.5 min), the small tank (2 min), the large tank and the sensor (1 min)."""
    A = [[-2, 0, 0, 0], [0.5, -0.5, 0, 0], [0, rate, -rate, 0], [0, 0, 1, -1]]
    return control.ss(A, [[2 * gain], [0], [0], [0]], [[0, 0, 0, 1]], 0)


intervals = {"gain": (1.8, 2.2), "rate": (1 / 12, 1 / 8)}
family = mr.PolytopicStateSpace.from_intervals(tanks, intervals)
pipe = 3.0  # the dead time, the same at every operating point
print(f"{len(family.vertices)} vertices with {family.nstates} states")

# %%
# Fit one model to all of it
# --------------------------
#
# This :term:`family` is a :term:`polytope`, and each operating point is one :term:`member` of it.
# The pipe's dead time changes no gain, so the error is the same with or without it. We leave it out
# of the fit, and add it afterwards.
#
# ``dead_time=True`` lets the fit replace the short lags by more dead time. ``match_dc=True`` gives
# the model the gain of the central member.

lag, report = mr.hinf_reduce(family, 1, dead_time=True, match_dc=True, full_output=True)
print(report)

# %%
# The :term:`bound` holds for every member, and not only for the four corners. The :term:`floor`
# shows that most of the error is the spread of the family itself, which no single model can avoid.
# A higher order would gain little.

model = mr.delayed(lag, pipe)
K, T, theta = model.dcgain(), -1 / model.poles()[0].real, model.delays[0]
print(f"gain {K:.3g}, time constant {T:.3g} min, dead time {theta:.3g} min")

corners = [mr.delayed(vertex, pipe) for vertex in family.vertices]
t = np.linspace(0, 70, 351)
for corner in corners:
    plt.plot(t, mr.step_response(corner, t).outputs, color="0.7")
plt.plot(t, mr.step_response(model, t).outputs, label="the model, among the four corners")
plt.xlabel("Time [min]")
plt.ylabel("Temperature")
plt.legend()
plt.show()

# %%
# Tune, and prove that it works everywhere
# ----------------------------------------
#
# Skogestad's SIMC rule gives the PI controller. ``mr.margin`` and ``mr.feedback`` work with the
# exact dead time.

s = control.tf("s")
pi = control.ss(T / (2 * K * theta) * (1 + 1 / (min(T, 8 * theta) * s)))
gain_margin, phase_margin = mr.margin(model * pi)[:2]
print(f"gain margin {gain_margin:.2f}, phase margin {phase_margin:.0f} degrees")

# %%
# Those margins are the model's. Every member differs from the model by at most the bound. So, as in
# :doc:`the previous tutorial <plot_2_bound>`, the small-gain theorem proves that every operating
# point is stable if this product is below 1:

effort = mr.feedback(pi, model)
_, details = mr.norm(effort, "inf", full_output=True)
print(f"stable with the model: {mr.is_stable(effort)}; product: {details.bound * report.bound:.2f}")

# %%
# The closed loops of the four corners show what the spread costs in performance.

for corner in corners:
    plt.plot(t, mr.step_response(mr.feedback(corner * pi), t).outputs, color="0.7")
plt.plot(t, mr.step_response(mr.feedback(model * pi), t).outputs, label="the loop with the model")
plt.xlabel("Time [min]")
plt.ylabel("Temperature")
plt.legend()
plt.show()
