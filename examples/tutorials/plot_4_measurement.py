"""
From a measurement to SPICE
===========================

You have measured a decoupling capacitor with a network analyser, and need a subcircuit for a
simulation of the power supply. What matters there is the impedance at the resonance, which is the
capacitor's series resistance. This tutorial shows that getting it right depends on which error
you minimise.

The measurement
---------------

A real sweep would come from ``mr.load("capacitor.s2p")``. Here we make one up, so that the truth is
known. The capacitor has 10 uF, 0.6 nH and 2 mOhm, and its resistance rises at high frequency by the
skin effect. A tenth of its capacitance is lossy.
"""

import tempfile
from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np

import controlmr as mr

hertz = np.geomspace(1e2, 1e9, 281)
omega = 2 * np.pi * hertz
s = 1j * omega
dielectric = 9e-6 + 1e-6 / (1 + (s / 3e4) ** 0.5)
truth = 1 / (s * dielectric) + 2e-3 * (1 + (s / 2e8) ** 0.5) + s * 0.6e-9
Z = truth * np.random.default_rng(0).normal(1, 0.003, len(s))  # with 0.3% of noise
resonance = np.argmin(abs(truth))
print(f"series resistance {1e3 * truth[resonance].real:.2f} mOhm at {hertz[resonance]:.2g} Hz")

# %%
# The obvious fit
# ---------------
#
# The analyser reports S-parameters, so it is natural to fit those. ``passive_reduce`` returns a
# :term:`passive` model, which generates no energy. Connecting it to other passive parts therefore
# cannot make a simulation unstable.

S = control.frd((Z - 50) / (Z + 50), omega)
by_s, report = mr.passive_reduce(S, 3, form="scattering", full_output=True)
print(f"worst error in S: {report.error:.2g}")

# %%
# That error looks small, and it is mostly the noise, so more states would not lower it. But at the
# resonance S is nearly -1, and an error d in S is an error of 25 d Ohm in the impedance. That is
# far more than the whole series resistance, so nothing holds the model to the right value.

Z_by_s = 50 * (1 + by_s(s)) / (1 - by_s(s))
print(f"series resistance of the model: {1e3 * Z_by_s[resonance].real:.2f} mOhm")

# %%
# Ask for what you need
# ---------------------
#
# The impedance spans five decades, and we want the same percentage at each frequency. So we fit the
# impedance, with a :term:`relative error`.

data = control.frd(Z, omega)
model, report = mr.passive_reduce(data, 6, relative=True, full_output=True)
print(report)
print(f"series resistance of the model: {1e3 * model(s[resonance]).real:.2f} mOhm")

# %%
# The line ``covers`` says that the figures hold at the :term:`samples`, and nowhere else. Stability
# and passivity are tested on the model, so they hold at all frequencies. A note warns that the
# impedance grows large below the first sample. For a capacitor that is right, but its value at DC,
# the leakage resistance, was not measured.

figure, (magnitude, resistance) = plt.subplots(2, sharex=True, layout="constrained")
for values, label, style in [
    (Z, "measured", {"color": "0.75", "linewidth": 4}),
    (Z_by_s, "fit of S", {"color": "C1", "linestyle": "--"}),
    (model(s), "relative fit of Z", {"color": "C0"}),
]:
    magnitude.loglog(hertz, abs(values), label=label, **style)
    resistance.loglog(hertz, abs(values.real), **style)
magnitude.set(ylabel="|Z| [Ohm]")
magnitude.legend()
resistance.set(xlabel="Frequency [Hz]", ylabel="Re Z [Ohm]")
plt.show()

# %%
# Far from the resonance, the real part is a tiny share of the impedance. An error of 1% in the
# impedance can hide it there, so do not read the losses off those parts of the curve.
#
# Write the subcircuit
# --------------------
#
# The model takes a current to a voltage, so its form is ``"impedance"``. A netlist then needs the
# lines ``.include capacitor.cir`` and ``X1 supply 0 capacitor``.

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "capacitor.cir"
    mr.save_spice(path, model, "impedance")
    print(*path.read_text().splitlines()[:10], "...", sep="\n")

# %%
# :doc:`/measured` has the other options for samples, and :doc:`/spice` describes the netlist.
