"""
Choosing the error
==================

The least peak error is level: it is as large where the plant's gain is low as where it is high,
so the model loses both slopes. A relative error is what a Bode plot shows. This is the picture in
the README.
"""

import matplotlib.pyplot as plt
import numpy as np

import controlmr as mr

plant = mr.gallery.passive_chain()[0, 1]
absolute = mr.hinf_reduce(plant, 8)
relative, report = mr.hinf_reduce(plant, 8, relative=1e-5, keep_feedthrough=True, full_output=True)
print(report)

omega = np.geomspace(1e-5, 30, 1000)
figure, (gain, phase) = plt.subplots(
    2, figsize=(7.5, 5), sharex=True, height_ratios=(2, 1), layout="constrained"
)
for model, label, style in (
    (plant, "100 states", {"color": "0.75", "linewidth": 3.5}),
    (absolute, "8 states, least peak error", {"color": "C1", "linewidth": 1, "linestyle": "--"}),
    (relative, "8 states, least relative error", {"color": "C0", "linewidth": 1.2}),
):
    response = model(1j * omega)
    gain.semilogx(omega, 20 * np.log10(np.abs(response)), label=label, **style)
    phase.semilogx(omega, np.degrees(np.unwrap(np.angle(response))), **style)
gain.set(ylabel="Magnitude [dB]", title="A chain of masses, from a force to a velocity")
gain.legend(loc="lower center")
phase.set(xlabel="Frequency [rad/s]", ylabel="Phase [deg]", xlim=omega[[0, -1]])
phase.set(ylim=(-315, 135), yticks=(-270, -180, -90, 0, 90))
plt.show()
