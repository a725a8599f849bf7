"""
From mass and stiffness to a small model
========================================

A steel cantilever of 120 beam elements is pushed at its tip, where its deflection is measured. Keep
its modes up to 600 Hz, with and without the static part of the rest.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse

import controlmr as mr

elements, length, bending, density = 120, 1.0, 175.0, 0.785  # 10 by 10 mm, in SI units
h = length / elements
units = np.outer([1, h, 1, h], [1, h, 1, h])
stiffness = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
mass = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
nodes = (2 * np.arange(elements)[:, None] + np.arange(4)).ravel()
gather = sparse.eye_array(2 * elements + 2, format="csr")[nodes][:, 2:]  # the root is clamped
M, K = (
    gather.T @ sparse.kron(sparse.eye_array(elements), units * element) @ gather
    for element in (np.multiply(mass, density * h / 420), np.multiply(stiffness, bending / h**3))
)
tip = np.eye(2 * elements)[:, [-2]]

beam = mr.second_order(M, K, tip, damping=(1.0, 2e-6), sparse=True)
band = (0, 2 * np.pi * 600)
truncated = mr.modal_reduce(beam, band=band)
corrected, report = mr.modal_reduce(beam, band=band, match_dc=True, full_output=True)
print(report)
print(f"static deflection {corrected.dcgain():.6g} m/N; in theory {length**3 / (3 * bending):.6g}")

# %%
# Both models have the beam's resonances. The static part puts the antiresonances right too.

hertz = np.geomspace(2, 2000, 600)
s = 2j * np.pi * hertz
exact = [sparse.linalg.spsolve((z * z + z) * M + (1 + 2e-6 * z) * K, tip)[-2] for z in s]
figure, ax = plt.subplots(layout="constrained")
ax.loglog(hertz, np.abs(exact), label=f"{beam.order} states")
ax.loglog(hertz, abs(truncated(s)), ":", label=f"{truncated.nstates} states")
ax.loglog(hertz, abs(corrected(s)), "--", label=f"{corrected.nstates} states, match_dc")
ax.axvspan(2, 600, color="0.92", zorder=0)
ax.set(xlabel="Frequency [Hz]; the band is shaded", ylabel="Deflection [m/N]")
ax.legend()
plt.show()
