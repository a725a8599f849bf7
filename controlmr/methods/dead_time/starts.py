"""Starting values for a fitted dead time, and the rational system that remains after it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from ...numerics.realization import Array, Realization

_PER_OCTAVE = 12  # the number of samples of a step response in each doubling of the time
_SETTLED = 5.0  # the step response is followed for this many of its slowest time constants
_FIRST = 1e-2  # the first _PER_OCTAVE samples span this fraction of the fastest time constant


def _propagator(A: Array, time: float, discrete: bool) -> Array:
    return np.linalg.matrix_power(A, round(time)) if discrete else expm(A * time)


def advanced(model: Realization, lags: Array) -> Realization:
    """Return the system whose impulse response is this one's, with the first `lags` cut off.

    For input j that replaces column j of B by exp(A lags[j]) times it.
    """
    B = model.B.copy()
    for lag in np.unique(lags):
        B[:, lags == lag] = _propagator(model.A, lag, model.discrete) @ B[:, lags == lag]
    return replace(model, B=B, D=model.D * (lags == 0))


class StepRise:
    """The largest size that the step response to each input has reached by each time.

    A model stays at rest during its dead time. So the best dead time ends about when the step
    response reaches the size of the error. The system is `stable` plus integrators of gain `drift`.
    `times` are in seconds, or in samples, and `heights` has a column for each input.
    """

    def __init__(self, stable: Realization, drift: Array) -> None:
        n, m, discrete = stable.n, stable.m, stable.discrete
        poles = np.linalg.eigvals(stable.A) if n else np.ones(1) - discrete / 2
        rates = -np.log(np.abs(poles).clip(0.5)) if discrete else -poles.real
        step = 1.0 if discrete else _FIRST / np.abs(poles).max() / _PER_OCTAVE
        held = np.block([[stable.A, stable.B], [np.zeros((m, n)), discrete * np.eye(m)]])
        propagator, state = _propagator(held, step, discrete), np.eye(n + m)[:, n:]
        times, states = [0.0], [state]
        while times[-1] < _SETTLED / rates.min():
            for _ in range(_PER_OCTAVE):
                times.append(times[-1] + step)
                states.append(state := propagator @ state)
            if times[-1] > 1.5 * _PER_OCTAVE * step:
                propagator, step = propagator @ propagator, 2 * step
        self.times = np.array(times)
        outputs = np.hstack([stable.C, stable.D]) @ states + self.times[:, None, None] * drift
        self.heights = np.maximum.accumulate(np.linalg.norm(outputs, axis=1))

    def until(self, level: float, share: float) -> Array:
        """Return for each input the last time below `level` and below `share` of its full rise."""
        below = self.heights < np.minimum(level, share * self.heights[-1])
        return self.times[(below.sum(axis=0) - 1).clip(0)]
