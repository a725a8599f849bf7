"""
From a network analyser's sweep to a passive model
==================================================

Fit a passive model to the noisy S-parameters of a band-pass filter at 10 GHz, and test it on
samples that it has not seen. A real sweep would come from ``mr.load("filter.s2p")``.
"""

import control
import matplotlib.pyplot as plt
import numpy as np

import controlmr as mr

# Three coupled resonators with a quality factor of 500, between two ports.
centre, x = 2 * np.pi * 10e9, np.linspace(0.9, 1.1, 201)
coupling, ports = 0.04 * (np.eye(3, k=1) + np.eye(3, k=-1)), np.sqrt(0.05) * np.eye(3)[:, [0, 2]]
loop = (1j * (x - 1 / x) + 1 / 500)[:, None, None] * np.eye(3) + 1j * coupling + ports @ ports.T
S = np.eye(2) - 2 * ports.T @ np.linalg.inv(loop) @ ports
S = 0.98 * S + 0.002 * np.random.default_rng(0).normal(size=(*S.shape, 2)) @ [1, 1j]
S, omega = np.moveaxis(S, 0, 2), centre * x

# %%
# Fit every second sample, by least squares since they are noisy.

data = control.frd(S[..., ::2], omega[::2])
model, report = mr.passive_reduce(data, 6, form="scattering", norm=2, full_output=True)
print(report)

# %%
# The other samples are as near the model as those that it was fitted to.

errors = np.linalg.norm(model(1j * omega) - S, 2, axis=(0, 1))
print(f"worst error: {errors[::2].max():.4f} where fitted, {errors[1::2].max():.4f} elsewhere")
report.plot(kind="bode")
plt.show()
