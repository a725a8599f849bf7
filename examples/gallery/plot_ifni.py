"""
Keeping the phase on a band
===========================

The three circuits of Yu and Xiong are negative imaginary on a low, a middle and a high band: there
the imaginary part of the response is not positive. Reduce each to two states, and keep that.
"""

import matplotlib.pyplot as plt
import numpy as np

import controlmr as mr

cases = [
    (mr.gallery.sallen_key(), (0, 0.69)),
    (mr.gallery.piezo_tube(), (6500, 9500)),
    (mr.gallery.rlc_ladder(), (1.63, np.inf)),
]
figure, axes = plt.subplots(1, 3, figsize=(10, 3.4), layout="constrained")
for (plant, band), ax in zip(cases, axes, strict=True):
    small, report = mr.ifni_reduce(plant, 2, band=band, keep_feedthrough=True, full_output=True)
    truncated = mr.balred(plant, 2)
    print(f"{plant.name}: NI on {np.round(mr.ni_bands(plant), 3).tolist()}")
    baseline = mr.norm(plant - truncated, "inf", band=band)
    print(f"  error {report.error:.4g}; truncation: {baseline:.4g}")
    omega = np.linspace(band[0], band[1] if band[1] < np.inf else 10, 300)
    for model, label, style in (
        (plant, "full", "-"),
        (small, "ifni_reduce", "--"),
        (truncated, "balred", ":"),
    ):
        phase = (np.angle(model(1j * omega), deg=True) + 270) % 360 - 270
        ax.plot(omega, phase, style, label=label)
    ax.axhspan(-180, 0, color="0.92", zorder=0)
    ax.set(title=plant.name, xlabel="Frequency [rad/s]")
axes[0].set(ylabel="Phase [deg]; NI is shaded")
axes[0].legend()

# %%
# The report of the last circuit.

report.plot()
plt.show()
