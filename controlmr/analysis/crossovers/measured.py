"""Crossovers of frequency data, on cubic splines through its Bode curves.

The splines give the logarithm of the gain and the unwrapped phase against log w. What the true
response does between the samples is unknown, so the result is an estimate.
"""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicSpline

from ...numerics.realization import Array
from .crossing import NOISE, Crossovers, sign_changes


def measured_crossovers(omega: Array, values: Array) -> Crossovers:
    """Return the crossovers that lie within the range of the data.

    The phase must turn by less than 180 degrees from one sample to the next.
    """
    if not (np.isfinite(omega).all() and (omega >= 0).all()):
        raise ValueError("loop has a frequency that is negative, NaN or inf: pass 0 or more rad/s")
    omega, order = np.unique(omega, return_index=True)
    values = values[order]
    usable = np.isfinite(values) & (values != 0)
    omega, values = omega[usable], values[usable]
    if (omega > 0).sum() < 2:
        raise ValueError("loop has fewer than two finite samples above 0 rad/s: pass more")
    ends = [(omega[k], values[k]) for k in (0, -1) if abs(np.angle(-values[k])) < 1e3 * NOISE]
    u, values = np.log(omega[omega > 0]), values[omega > 0]
    gain = CubicSpline(u, np.log(np.abs(values)))
    phase = CubicSpline(u, np.unwrap(np.angle(-values)))

    def crossings(curve: CubicSpline, is_phase: bool) -> list[tuple[float, complex]]:
        def height(u: Array) -> Array:
            return np.sin(curve(u) / 2) if is_phase else curve(u)

        extrema = curve.derivative().roots(extrapolate=False)
        grid = np.union1d(u, extrema[np.isfinite(extrema)])
        roots = sign_changes(height, grid, height(grid), NOISE)
        return list(zip(np.exp(roots), -np.exp(gain(roots) + 1j * phase(roots)), strict=True))

    return Crossovers(crossings(gain, False), crossings(phase, True) + ends)
