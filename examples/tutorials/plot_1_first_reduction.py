"""
A first reduction
=================

You have a model with 100 states, and your simulation can afford about ten. This tutorial picks an
order, reduces the model, reads the report, and checks the result on a Bode plot and a step
response.

The model is a flexible structure with 2% damping, from a force to the position at the same point.
Any python-control system would do, and ``mr.load("model.mat")`` reads one from a file.
"""

import control
import matplotlib.pyplot as plt

import controlmr as mr

plant = mr.gallery.flexible_structure(channels=1, damping=0.02)
print(f"{plant.nstates} states, peak gain {mr.norm(plant, 'inf'):.3g}")

# %%
# Choose the order
# ----------------
#
# The :term:`Hankel singular values` say how much each state matters. No model with r states has an
# error below value number r + 1, which controlmr calls the :term:`floor`.

mr.hsv_plot(plant)
plt.show()

# %%
# The values come in pairs, because each resonance takes two states. So choose an even order, and
# if you can, one that is followed by a drop. Here there is one after the eighth value.

print(mr.hsvd(plant)[:14].round(4))

# %%
# Reduce
# ------
#
# ``hinf_reduce`` looks for the model Gr that minimises the peak over frequency of ``|G - Gr|``.
# With ``full_output=True`` it also returns a :term:`report`.

first, report = mr.hinf_reduce(plant, 8, full_output=True)
print(report)

# %%
# Read the report line by line.
#
# ``error``
#     This is the largest difference between the two frequency responses that was found. It is in
#     the units of the plant, so compare it with the peak gain above.
# ``bound``
#     The true error is proved to be no larger than this. It lies between ``error`` and ``bound``,
#     which here agree to four digits. Where nothing can be proved, the bound is "none".
# ``covers``
#     These are the conditions of that proof. With a band, a delay or uncertainty, read it closely.
# ``floor``
#     No model with 8 states does better. If the error is near the floor, more searching cannot
#     help, and only more states can.
# ``model``
#     This is what the result was tested to be.
# ``converged``
#     The search ended by itself, and not at a limit on time or iterations.
# ``note``
#     This is a weakness of the model that the error does not show, with the option that prevents
#     it.
#
# Act on a note
# -------------
#
# The search was asked only for a small peak error, and it used every means. It gave the model a
# :term:`feedthrough`, so that the position jumps when a force is applied, which no mass can do. We
# pass the option that the note names. We also ask for the exact :term:`DC gain`, since a step
# response should settle at the right value.

small, report = mr.hinf_reduce(plant, 8, keep_feedthrough=True, match_dc=True, full_output=True)
print(report)

# %%
# The error is a little larger, and the notes are gone. For comparison, this is
# the error of python-control's balanced truncation, which does not keep the DC gain:

print(f"{mr.norm(plant - control.balred(plant, 8), 'inf'):.5g}")

# %%
# Look at the result
# ------------------
#
# A small norm is not yet a good model, so always look. The Bode plot shows that the four tallest
# resonances are kept, and that the lower ones are gone. At a deep notch the plant's gain is smaller
# than the error, so the model's phase can turn the other way there, and go on 360 degrees lower.
# ``mr.ifni_reduce`` would keep the phase of such a structure between -180 and 0 degrees.

report.plot(kind="bode")
plt.show()

# %%
# The step responses can hardly be told apart, because the resonances that were dropped are weak.

report.plot(kind="step")
plt.show()

# %%
# ``small`` is an ordinary ``control.StateSpace``, with the signal names of the plant. You can have
# every figure of its report checked again, from the two models alone:

print(small.input_labels, small.output_labels, report.verify())

# %%
# If the weak resonances matter to you as well, the peak of the absolute error was the wrong thing
# to minimise. :doc:`/error` shows how to ask for a relative error, a weight or a band.
