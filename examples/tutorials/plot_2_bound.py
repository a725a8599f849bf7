r"""
What a bound is for
===================

A controller that works on a reduced model need not work on the plant. This tutorial designs one on
a model with 2 states, and uses the error :term:`bound` to prove that it stabilises the plant with
200 states. It then reduces the controller too.

The plant is a rod that is heated at one point, with the temperature measured at another.
"""

import warnings

import control
import matplotlib.pyplot as plt
import numpy as np

import controlmr as mr

plant = 20 * mr.gallery.heat_chain(200)
print(f"DC gain {plant.dcgain():.3g}, slowest time constant {-1 / plant.poles().real.max():.3g} s")

# %%
# Reduce the plant
# ----------------
#
# The proof below needs the peak of the absolute error, which is what ``hinf_reduce`` minimises by
# default. We keep the model strictly proper, as the plant is.

small, report = mr.hinf_reduce(plant, 2, keep_feedthrough=True, full_output=True)
print(report)

# %%
# Design on the small model
# -------------------------
#
# This is a mixed-sensitivity design. The weight on the sensitivity S asks for a bandwidth of about
# 0.1 rad/s and a tiny steady-state error. The weight on KS limits the heater's effort.

s = control.tf("s")
on_error = (s / 2 + 0.1) / (s + 1e-4)
on_effort = 0.1 * (s + 1) / (s / 10 + 1)
with warnings.catch_warnings(action="ignore", category=FutureWarning):  # python-control's own
    controller = control.mixsyn(small, on_error, on_effort)[0]
print(f"the controller has {controller.nstates} states")

# %%
# Prove that it stabilises the plant
# ----------------------------------
#
# Write the plant as :math:`G = G_r + \Delta`. The report says that :math:`\Delta` is stable, and
# that :math:`\|\Delta\|_\infty` is at most ``report.bound``. Seen from :math:`\Delta`, the rest of
# the loop is :math:`-KS`, where :math:`S = (1 + G_r K)^{-1}`. By the small-gain theorem, the loop
# with the plant is stable if the loop with the model is stable and
#
# .. math:: \|KS\|_\infty \, \|\Delta\|_\infty < 1 .
#
# Both factors must be upper bounds. That is why we use ``bound``, and not the measured value.


def small_gain_product(K):
    """Return an upper bound on the loop gain that the model's error sees."""
    KS = control.feedback(K, small)
    assert mr.is_stable(KS)
    _, details = mr.norm(KS, "inf", full_output=True)
    return details.bound * report.bound


print(f"{small_gain_product(controller):.3g}")

# %%
# The product is far below 1, so the controller stabilises the plant. We never had to form a loop
# with the plant, which matters when it has a million states. If the product had been above 1, the
# test would have proved nothing. You would then raise the order, or weight KS more heavily.
#
# Reduce the controller
# ---------------------
#
# The controller has the states of the model and of both weights. Reducing it like a plant would
# ignore the loop. ``controller_reduce`` minimises the change in the closed loop's response from the
# reference to the output, and keeps the slow pole that gives integral action. ``fastest`` keeps its
# poles slow enough for a sampled implementation.

simple, loop_report = mr.controller_reduce(small, controller, 2, fastest=10, full_output=True)
print(loop_report)

# %%
# That report speaks of the loop with the small model. So we repeat the proof for the new
# controller.

print(f"{small_gain_product(simple):.3g}")

# %%
# This plant is small enough to simulate, so we can also see the result.

t = np.linspace(0, 60, 400)
for model, K, label, style in [
    (small, controller, "the design: small model, full controller", "-"),
    (plant, simple, "the result: plant, reduced controller", "--"),
]:
    response = control.step_response(control.feedback(model * K), t)
    plt.plot(t, response.outputs, style, label=label)
plt.xlabel("Time [s]")
plt.ylabel("Temperature")
plt.legend()
plt.show()
