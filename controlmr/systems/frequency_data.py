"""Sampled frequency responses: their checks, and S-parameters with their reference impedance."""

from __future__ import annotations

from sys import modules
from typing import Any

import numpy as np
from control import FrequencyResponseData

from ..numerics.realization import Array

_SAME_FREQUENCY = 1e-14  # relative: what a change of units leaves between equal frequencies
_SAME_RESPONSE = 1e-9  # of a sample's largest entry: rounding, and far below any instrument's noise
_AT_NYQUIST = 1e-6  # relative: what the digits of a file may put the last sample beyond it


def clean_samples(omega: Array, response: Array, name: str = "sys") -> tuple[Array, Array]:
    """Return the samples sorted by frequency, without repeats.

    `response` has shape (outputs, inputs, frequencies). NaN, inf, a negative frequency and repeats
    that disagree raise a ValueError about `name`.
    """
    omega, response = np.asarray(omega, float), np.asarray(response, complex)
    if not response.size:
        raise ValueError(f"{name} has no samples: give it at least one frequency and one channel")
    if len(bad := np.flatnonzero(~np.isfinite(omega) | (omega < 0))):
        raise ValueError(
            f"{name} has the frequency {omega[bad[0]]:g} rad/s, at index {bad[0]}. Each must be "
            "finite and not negative: remove that sample"
        )
    if len(bad := np.flatnonzero(~np.isfinite(response).all(axis=(0, 1)))):
        raise ValueError(
            f"{name} holds NaN or inf in {len(bad)} of its samples, first at "
            f"{_frequency(omega[bad[0]])}, index {bad[0]}: remove those samples"
        )
    order = np.argsort(omega, kind="stable")
    omega, response = omega[order], response[:, :, order]
    repeats = np.flatnonzero(np.diff(omega) <= _SAME_FREQUENCY * omega[1:]) + 1
    gaps = np.abs(response[:, :, repeats] - response[:, :, repeats - 1]).max(axis=(0, 1))
    conflicts = gaps > _SAME_RESPONSE * np.abs(response[:, :, repeats]).max(axis=(0, 1))
    if conflicts.any():
        raise ValueError(
            f"{name} repeats the frequency {_frequency(omega[repeats[conflicts][0]])} with "
            f"responses that differ by {gaps[conflicts][0]:.3g}: keep one of them, or their mean"
        )
    return np.delete(omega, repeats), np.delete(response, repeats, axis=2)


def is_sampled(sys: Any) -> bool:
    """Return whether `sys` is a sampled frequency response. Call `from_network` on it first."""
    return isinstance(sys, FrequencyResponseData)


def from_network(sys: Any) -> Any:
    """Convert a scikit-rf `Network` to `ScatteringData`, and return anything else as it is."""
    if "skrf" not in modules or not isinstance(sys, modules["skrf"].Network):
        return sys
    if not len(sys.f):
        raise ValueError("the skrf.Network has no samples: give it frequencies and S-parameters")
    return ScatteringData(np.moveaxis(sys.s, 0, 2), 2 * np.pi * sys.f, z0=sys.z0.T, dt=0)


def samples_of(sys: FrequencyResponseData, name: str = "sys") -> tuple[Array, Array]:
    """Return the checked, sorted frequencies, and the response with shape (len(omega), p, m)."""
    omega, response = clean_samples(sys.omega, sys.frdata, name)
    if sys.dt and omega[-1] * sys.dt > np.pi * (1 + _AT_NYQUIST):
        raise ValueError(
            f"{name} has dt={sys.dt} and a sample at {_frequency(omega[-1])}, above the Nyquist "
            f"frequency of {np.pi / sys.dt:.6g} rad/s: remove such samples, or correct dt"
        )
    return omega, np.ascontiguousarray(np.moveaxis(response, 2, 0))


def nearest(grid: Array, omega: Array) -> Array:
    """Return, for each frequency, the index of the nearest one in a sorted grid."""
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, omega)


def _frequency(omega: float) -> str:
    return f"{omega:.6g} rad/s ({omega / (2 * np.pi):.6g} Hz)"


class ScatteringData(FrequencyResponseData):
    """S-parameters with `z0`, their reference impedance in ohms.

    `z0` is a float if the ports share it, and otherwise an array with an entry for each port; or
    with a row for each port, if it changes with frequency. Arithmetic gives a plain
    FrequencyResponseData, since its result need not be the S-parameters of a network.
    """

    def __init__(self, *args: Any, z0: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        z0 = np.array(z0 if np.any(np.imag(z0)) else np.real(z0))
        while z0.ndim and (z0 == z0[..., :1]).all():
            z0 = z0[..., 0]
        self.z0: Any = z0 if z0.ndim else z0.item()

    def __getitem__(self, key: Any) -> Any:
        """Select outputs and inputs. The result keeps `z0` if its rows and columns agree on it."""
        part = super().__getitem__(key)
        if not isinstance(part, FrequencyResponseData):
            return part
        z0 = self.z0
        if np.ndim(z0):
            z0 = z0[[self.output_index[label] for label in part.output_labels]]
            columns = self.z0[[self.input_index[label] for label in part.input_labels]]
            if not (np.array_equal(z0, columns) or (np.concatenate([z0, columns]) == z0[0]).all()):
                return part
        return ScatteringData(part, z0=z0, name=part.name)
