"""The scaled small-gain test for a large family without delays, by level sets and with no grid.

Take a frequency that is still open, and find the scaling that is best there. The imaginary
eigenvalues of a Hamiltonian matrix show where the scaled gain crosses 1, and so every interval that
this scaling settles. Repeat until none is open, and raise the level where no scaling proves it.

The plain scaling covers complex F too. Where that is loose, the test of `real_gain` takes over.
Its real form of H(jw) has the singular values of [Re H, j Im H; j Im H, Re H], the response of a
real system made of H(s) and H(-s). So it has level sets too, at twice the order.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.bands import Band, intervals, restrict
from ...numerics.frequency.response import FrequencyResponse, gains, singular_values
from ...numerics.realization import Array, Realization
from ...numerics.statespace.bilinear import to_continuous, unwarp, warp
from ...numerics.statespace.perturbed import DScaling, Perturbed
from ...numerics.statespace.wiring import stacked
from ..plain.norms import level_pencil
from .real_gain import best_complex_scaling, best_real_scaling, channel_weights, scaled_real_form

# Levels, as multiples of the gain that is attained.
_LEVELS = (1.01, 1.025, 1.05, 1.075, 1.095, 1.15, 1.25, 1.5, 2, 3, 10, 100)
# A step of the real test costs eight of the complex one. Above so many states, it is not worth that
# for the first few levels.
_MANY_STATES, _COMPLEX_LEVELS = 150, 2
_ROOM = 1.007  # a scaling must prove a level this much lower, so that it settles a whole interval
_CROSSING = 1 - 1e-5  # the level set: the rest of 1 is for the error of its eigenvalues
_EFFORT = 15.0  # about the seconds after which the level rises every few steps; no clock is read
_MOST_STEPS = 150


@dataclass(frozen=True, eq=False)
class _Scaling:
    """The `weights` of the complex test.

    The real test also has a row of two `logs`: those of d for the real and the imaginary parts.
    """

    weights: DScaling
    logs: Array | None = None

    def gains(self, H: Array) -> Array:
        """The singular value that must stay below 1, for each sample."""
        H = self.weights.samples(H)
        if self.logs is None:
            return gains(H)
        return singular_values(scaled_real_form(H, self.weights.channels, self.logs))[:, 1]

    def system(self, model: Realization) -> Realization:
        """A continuous system that has these singular values."""
        model = self.weights.system(model)
        if self.logs is None:
            return model
        (rows,), (columns,) = channel_weights(model.D.shape, self.weights.channels, self.logs)
        mix = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
        left = rows[:, None] * np.kron(mix, np.eye(model.p))
        right = np.kron(mix, np.eye(model.m)) / columns
        return stacked(model, model.mirrored()).between(left, right)


def gain_bound(
    family: Perturbed, band: Band | None, attained: float, omega: float
) -> tuple[float | None, float]:
    """A bound on the peak gain of a stable, well-scaled family, and the frequency that sets it.

    Some member has the gain `attained` at `omega`.
    """
    if not 0 < attained < np.inf:
        return None, omega
    level, omega = _least_level(family, band, [attained * level for level in _LEVELS], omega)
    if level is None:
        return None, omega
    response = FrequencyResponse(family.nominal)
    span = intervals(band, family.nominal.top_frequency)
    return level + response.rounding(restrict(np.append(response.probes(), omega), span)), omega


def avoids_axis(family: Perturbed) -> bool:
    """Whether it is shown that no member has a pole on the frequency axis: all gains are finite."""
    return _least_level(family, None, [np.inf], 0.0)[0] is not None


def _least_level(
    family: Perturbed, band: Band | None, levels: list[float], first: float
) -> tuple[float | None, float]:
    """The lowest of the levels that is proved on the band, and the frequency that last raised it.

    The `first` frequency to be tried should be a hard one.
    """
    model, dt = to_continuous(family.lft()), family.nominal.dt
    channels = family.nominal.p, family.nominal.m
    still_open = warp(np.array(intervals(band, family.nominal.top_frequency), float), dt)
    omega = float(warp(np.array(first), dt))
    real_from = levels[min(_COMPLEX_LEVELS, len(levels) - 1) * (model.n > _MANY_STATES)]
    hardest, work, allowed = first, 0.0, _EFFORT
    for _ in range(_MOST_STEPS):
        H = model.response(omega)
        while (scaling := _best_scaling(H, channels, levels[0], levels[0] >= real_from)) is None:
            levels, hardest = levels[1:], float(unwarp(np.array(omega), dt))
            if not levels:
                return None, hardest
        system = scaling.system(model)
        try:
            still_open, omega = _unsettled(still_open, _crossings(system), model, scaling)
        except np.linalg.LinAlgError:  # a singular value is on the level set at infinity
            break
        if not len(still_open):
            return levels[0], hardest
        work += 0.01 + 3e-9 * system.n**3
        if work > allowed and len(levels) > 1:
            levels, allowed = levels[1:], allowed + _EFFORT / 2
        if work > 6 * _EFFORT:
            break
    return None, hardest


def _best_scaling(H: Array, channels: tuple[int, int], level: float, real: bool) -> _Scaling | None:
    """A scaling that proves the level at one sample, with room to spare."""
    H, enough = DScaling(channels, level / _ROOM).samples(H), _CROSSING**10
    (log,), (gain,) = best_complex_scaling(H, channels)
    if gain < enough:
        return _Scaling(DScaling(channels, level, np.exp(log)))
    if real and (found := best_real_scaling(H, channels))[1][0] < enough:
        return _Scaling(DScaling(channels, level), found[0])
    return None


def _crossings(system: Realization) -> Array:
    """Frequencies that include all those at which a singular value equals `_CROSSING`.

    Eigenvalues off the axis come in mirrored pairs. One that has no clear mirror image counts as on
    the axis, so rounding can only add frequencies.
    """
    size = np.sqrt((np.linalg.norm(system.B) or 1.0) / (np.linalg.norm(system.C) or 1.0))
    K, k = level_pencil(system.scale_states(np.full(system.n, size)), _CROSSING), 2 * system.n
    hamiltonian = K[:k, :k] - K[:k, k:] @ np.linalg.solve(K[k:, k:], K[k:, :k])
    roots = np.linalg.eigvals(hamiltonian)
    roots = roots[roots.imag >= 0]
    mismatch = np.abs(roots[:, None] + roots.conj()).min(axis=1)
    return roots.imag[np.abs(roots.real) <= 1e3 * mismatch + 1e-7 * np.abs(roots)]


def _unsettled(
    bands: Array, crossings: Array, model: Realization, scaling: _Scaling
) -> tuple[Array, float]:
    """The parts of the bands that a scaling leaves open, and the frequency where it fails most."""
    parts: list[list[float]] = []
    worst = 0.0, 0.0
    for low, high in bands:
        ends = np.unique([low, high, *crossings[(low < crossings) & (crossings < high)]])
        ends = np.resize(ends, max(2, len(ends)))
        a, b = ends[:-1], ends[1:]
        middle = np.where(a > 0, np.sqrt(a * b.clip(max=1e150)), b / 2)
        middle = np.where(np.isinf(b), 2 * a + (a == 0), middle)
        at_ends, inside = (scaling.gains(model.response(omega)) for omega in (ends, middle))
        # Ends at which the gain is above 1 are those of the band, or crossings that are inexact.
        failing = ~((inside < _CROSSING) & (np.maximum(at_ends[:-1], at_ends[1:]) < 1))
        for i in np.flatnonzero(failing):
            joined = i and failing[i - 1]
            parts.append([parts.pop()[0] if joined else a[i], b[i]])
            worst = max(worst, (inside[i], middle[i]))
            if inside[i] < _CROSSING:
                worst = max(worst, (at_ends[i], a[i]), (at_ends[i + 1], b[i]))
    return np.array(parts), worst[1]
