"""A quick test of the stability of a small delay system, for each step of a fit.

By the argument principle, the system is stable if the phase of det(sI - A(s)) rises by n pi / 2
along the positive imaginary axis, or by n pi along the upper half of the unit circle. Here the
phase is only sampled, so the test proves nothing. The final model is tested rigorously.
"""

from __future__ import annotations

import numpy as np

from ...numerics.realization import Array, Realization

_RIPPLE = np.arange(48) * 0.6  # first samples, in radians of phase lag of the longest delay
_LADDER = np.linspace(0, 1, 32)  # first samples, spread logarithmically over the poles' range
_MAX_TURN = 1.0  # a phase change below this, in radians, is assumed to hide no whole turn
_MAX_SAMPLES = 600


def seems_stable(model: Realization, margin: float) -> bool | None:
    """Return whether all roots seem to decay faster than `margin`, or None if undecided.

    Intervals over which the phase changes too much are subdivided.
    """
    n, poles = model.n, np.linalg.eigvals(model.A)
    omega = _first_samples(model, poles)

    def phases_at(omega: Array) -> Array:
        """Return three rows: s, the phase of det(sI - A(s)), and that over det(sI - A)."""
        s = np.exp(1j * omega) * (1 - margin) if model.discrete else 1j * omega - margin
        phase = np.linalg.slogdet(model.matrices_at(s)[0])[0]
        return np.array([s, phase, phase * np.exp(-1j * np.angle(s[:, None] - poles).sum(axis=1))])

    samples = phases_at(omega)
    while len(omega) <= _MAX_SAMPLES:
        s, phase, delayed = samples
        # Where the ratio of the determinants stays in the right half-plane, it adds no whole turn.
        weak = (delayed.real[1:] > 0) & (delayed.real[:-1] > 0)
        own = np.angle((s[1:, None] - poles) / (s[:-1, None] - poles)).sum(axis=1)
        turns = np.where(weak, own + np.diff(np.angle(delayed)), np.angle(phase[1:] / phase[:-1]))
        unclear = np.flatnonzero(~weak & ~(np.abs(turns) < _MAX_TURN))
        if not len(unclear):
            # Beyond the last sample the phase is that of s^n, give or take a quarter turn.
            return bool(abs(turns.sum() / np.pi - (n if model.discrete else n / 2)) < 0.5)
        fresh = omega[unclear, None] + np.diff(omega)[unclear, None] * [0.25, 0.5, 0.75]
        places = np.repeat(unclear + 1, 3)
        omega = np.insert(omega, places, fresh.ravel())
        samples = np.insert(samples, places, phases_at(fresh.ravel()), axis=1)
    return None


def _first_samples(model: Realization, poles: Array) -> Array:
    """Return the first frequencies: in rad/s, or in discrete time in radians per sample."""
    ripple = _RIPPLE / (max(model.delays) or 1.0)
    if model.discrete:
        top, slowest = np.pi, np.abs(poles - 1).min()
        own = np.append(np.abs(np.angle(poles)), np.linspace(0, np.pi, 4 * model.n + 8))
    else:
        top = 4 * model.n * (np.abs(poles).max() + np.linalg.norm(model.Ad, axis=(1, 2)).sum())
        own, slowest = np.abs(poles.imag), np.abs(poles).min()
    low = max(min(slowest, ripple[1]) / 4, 1e-9 * top)
    return np.unique(np.concatenate([ripple, own, low * (top / low) ** _LADDER]).clip(max=top))
