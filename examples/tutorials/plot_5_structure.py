"""
From mass and stiffness matrices to a model for control
=======================================================

A finite-element program gives you a mass matrix M and a stiffness matrix K. This tutorial turns
them into a model with eight states, and designs on it a controller that damps the first mode.

The matrices
------------

Yours would come from ``mr.load``, which reads the files of ANSYS and Abaqus. Here we assemble an
aluminium cantilever of 500 by 30 by 3 mm from 40 beam elements. Each node has a deflection and a
slope.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

import controlmr as mr

elements, length = 40, 0.5
bending, mass_per_length = 70e9 * 0.03 * 0.003**3 / 12, 2700 * 0.03 * 0.003
h = length / elements
lever = np.diag([1, h, 1, h])
element_K = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
element_M = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])

M, K = np.zeros((2, 2 * elements + 2, 2 * elements + 2))
for first in range(0, 2 * elements, 2):
    block = np.s_[first : first + 4, first : first + 4]
    K[block] += bending / h**3 * lever @ element_K @ lever
    M[block] += mass_per_length * h / 420 * lever @ element_M @ lever
M, K = M[2:, 2:], K[2:, 2:]  # the first node is clamped

# %%
# The matrices say nothing about inputs, outputs or damping, so we add these. A force acts on the
# tip, and by default the output is the displacement at the same place. Every mode gets 0.5% of
# critical damping. For a mesh with thousands of nodes, you would also pass ``sparse=True``.

B = np.zeros((len(M), 1))
B[-2] = 1
beam = mr.second_order(M, K, B, damping=0.005)
print(f"{beam.nstates} states")
print(f"static deflection {beam.dcgain():.5f} m/N; by beam theory {length**3 / 3 / bending:.5f}")

# %%
# Keep the modes in a band
# ------------------------
#
# The controller will act below 400 Hz, so we keep the modes up to there. ``modal_reduce`` leaves
# their frequencies and damping as they are, so they still match a modal test.

band = (0, 2 * np.pi * 400)
truncated = mr.modal_reduce(beam, band=band)
small, report = mr.modal_reduce(beam, band=band, match_dc=True, full_output=True)
print(report)

# %%
# The modes above the band still bend under a slow force. ``match_dc=True`` adds that *residual
# flexibility* to the model, as a :term:`feedthrough`. It is small, but it puts the antiresonances
# in their places, and these limit how much damping a controller can add.

hertz = np.geomspace(3, 1000, 3000)
for model, label, style in [
    (beam, "all modes", {"color": "0.75", "linewidth": 4}),
    (truncated, "four modes", {"color": "C1", "linestyle": "--"}),
    (small, "four modes, with match_dc", {"color": "C0"}),
]:
    plt.loglog(hertz, abs(model(2j * np.pi * hertz)), label=label, **style)
plt.xlabel("Frequency [Hz]")
plt.ylabel("Displacement over force [m/N]")
plt.legend()
plt.show()

# %%
# Damp the first mode
# -------------------
#
# The :term:`bound` above holds only in the band. A controller can also drive the modes that were
# left out, which is called spillover. Here it cannot destabilise the loop. With force and sensor at
# the same point, the beam is :term:`negative imaginary`, and so is the small model. ``is_ifni``
# tests that, by default at all frequencies. Its name stands for "interval-frequency negative
# imaginary".

print(mr.is_ifni(beam), mr.is_ifni(small))

# %%
# A resonant low-pass filter is strictly negative imaginary. By the theorem of Lanzon and Petersen,
# its positive feedback loop with such a plant is stable exactly if the product of the two DC gains
# is below 1. Since the small model has the exact :term:`DC gain`, the condition carries over to the
# whole beam. We tune the filter's frequency on the small model.

s = control.tf("s")
first_mode = min(abs(small.poles()))


def low_pass(omega):
    """Return a filter that gives the loop a DC gain of 0.2."""
    return control.ss(0.2 / small.dcgain() * omega**2 / (s**2 + omega * s + omega**2))


def least_decay_rate(omega):
    """Return the decay rate of the slowest poles of the closed loop near the first mode."""
    poles = control.feedback(small, low_pass(omega), sign=1).poles()
    return -poles[abs(poles) < 3 * first_mode].real.max()


best = max(first_mode * np.linspace(0.8, 2, 25), key=least_decay_rate)
closed = control.feedback(beam, low_pass(best), sign=1)
print(f"filter at {best / first_mode:.2f} times the first mode; stable: {mr.is_stable(closed)}")

# %%
# On the full beam, the first mode now dies out within a few periods.

t = np.linspace(0, 1, 2000)
plt.plot(t, 1e3 * control.impulse_response(beam / 1e3, t).outputs, color="0.75", label="open loop")
plt.plot(t, 1e3 * control.impulse_response(closed / 1e3, t).outputs, label="closed loop")
plt.xlabel("Time [s]")
plt.ylabel("Tip displacement after a tap of 1 mN s [mm]")
plt.legend()
plt.show()

# %%
# If the model's poles need not be the beam's own, ``mr.ifni_reduce`` finds a negative-imaginary
# model with a smaller error. :doc:`/structures` has that and the other choices.
