"""
An uncertain system with a delay
================================

The example of Xu, Lam, Huang and Yang has six states, a delay of 1.6 and one uncertain
parameter. Reduce it to one state, by their LMIs and by direct minimisation.
"""

import matplotlib.pyplot as plt
import numpy as np

import controlmr as mr

plant = mr.gallery.xu_example()
by_lmi, lmi_report = mr.hinf_reduce(plant, 1, method="lmi", full_output=True)
small, report = mr.hinf_reduce(plant, 1, full_output=True)
print(lmi_report, report, sep="\n")
report.plot()

# %%
# The paper's experiment: every input is exp(-t), and F = sin(0.5).

t = np.linspace(0, 10, 501)
u = np.tile(np.exp(-t), (3, 1))
models = {"6 states": plant.at(np.sin(0.5)), "1 state, auto": small, "1 state, lmi": by_lmi}
figure, axes = plt.subplots(2, sharex=True, layout="constrained")
for (label, model), style in zip(models.items(), ("-", "--", ":"), strict=True):
    for ax, output in zip(axes, mr.forced_response(model, t, u).outputs, strict=True):
        ax.plot(t, output, style, label=label)
axes[0].set(ylabel="Output 1")
axes[1].set(ylabel="Output 2", xlabel="Time [s]")
axes[0].legend()
plt.show()
