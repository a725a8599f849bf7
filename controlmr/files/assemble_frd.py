"""Build python-control's frequency-response data from the samples that were selected."""

from __future__ import annotations

from typing import Any

import numpy as np
from control import FrequencyResponseData

from ..systems.frequency_data import ScatteringData, clean_samples
from .dead_time import signal_delays
from .labels import labels
from .matrices import Fields
from .variables import ResponseSamples


def is_sampled(fields: Fields) -> bool:
    """Return whether the selected model is a sampled frequency response."""
    return isinstance(fields.found.get(fields.roles.get("transfer", "")), ResponseSamples)


def assemble_frd(fields: Fields, dt: Any, notes: list[str]) -> FrequencyResponseData:
    """Return the samples in order of frequency. A dead time T multiplies them by exp(-jwT)."""
    samples = fields.found[fields.roles["transfer"]]
    omega, response = clean_samples(samples.omega, samples.response, "it")
    p, m, _ = response.shape
    inputs, outputs, entries = signal_delays(fields, p, m, dt)
    times = (inputs + outputs[:, None] + entries) * float(dt or 1)
    response = response * np.exp(-1j * times[:, :, None] * omega)
    names = labels(fields, m, p, None, notes)
    if samples.z0 is None:
        return FrequencyResponseData(response, omega, dt=dt, **names)
    if dt:
        raise ValueError("dt is given, and S-parameters are continuous in time. Leave dt out")
    order = np.argsort(samples.omega, kind="stable")
    z0 = samples.z0[:, order[np.searchsorted(samples.omega[order], omega)]]
    return ScatteringData(response, omega, z0=z0, dt=0, **names)
