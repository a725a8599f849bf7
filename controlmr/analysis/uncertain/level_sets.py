"""The scaled small-gain test for a large family without delays, by level sets and with no grid.

The inequalities are those of `small_gain` and `real_gain`: at each frequency, some scaling must
take a singular value of the LFT below 1. The nominal system must be stable. The algorithm is:

1. Take a frequency that is not yet covered, and find the scaling that is best there. If none proves
   the level, raise the level.
2. With that scaling fixed, the LFT is an ordinary system. The imaginary eigenvalues of its
   Hamiltonian matrix are the frequencies at which a singular value crosses `_CROSSING`. One sample
   between each two of them shows all the intervals that this scaling covers.
3. Repeat until the whole band is covered. What is covered at one level stays so at a higher one.

The real form M of `real_gain` has the singular values of the scaled matrix [Re H, j Im H; j Im H,
Re H]. That is the response of a real system made of H(s) and H(-s), so it has level sets too, at
twice the order. A discrete family is tested through its bilinear image.

- Proved: the cover of the band.
- First order and sampled: the rounding error of the nominal response, which is added to the level.
- Assumed: the gap from `_CROSSING` to 1 exceeds the effect of rounding on the eigenvalues. As a
  check, the gain at each computed crossing must be below 1.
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

# The bound rests on these constants.
# The level set lies below 1 by this much, to allow for the error of the eigenvalues.
_CROSSING = 1 - 1e-5
# An eigenvalue counts as imaginary if its real part is within the first of these times the distance
# to its nearest mirror image, plus the second times its modulus.
_UNPAIRED, _NEAR_AXIS = 1e3, 1e-7

# These constants tune speed or accuracy. No guarantee rests on them.
# The levels to try, as multiples of the gain that is attained.
_LEVELS = (1.01, 1.025, 1.05, 1.075, 1.095, 1.15, 1.25, 1.5, 2, 3, 10, 100)
# A step of the real test costs eight of the complex one. Above this many states, it is not used for
# this many of the first levels.
_MANY_STATES, _COMPLEX_LEVELS = 150, 2
# A scaling must prove a level this much lower, so that it covers a whole interval.
_HEADROOM = 1.007
# After about this many seconds of work, the level is raised every few steps. The work is counted
# and no clock is read, so results repeat.
_EFFORT = 15.0
_MAX_STEPS = 150  # scalings in one proof


@dataclass(frozen=True, eq=False)
class _Scaling:
    """One scaling of the LFT.

    `weights` has the level, and the d of the complex test. For the real test, `logs` is the row
    (log d1, log d2).
    """

    weights: DScaling
    logs: Array | None = None

    def gains(self, H: Array) -> Array:
        """Return for each sample of the LFT the singular value that must stay below 1."""
        H = self.weights.samples(H)
        if self.logs is None:
            return gains(H)
        return singular_values(scaled_real_form(H, self.weights.channels, self.logs))[:, 1]

    def system(self, model: Realization) -> Realization:
        """Return a continuous system whose singular values include those of `gains`."""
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
    """Return a bound on the peak gain of every member, or None, and the frequency that sets it.

    Parameters
    ----------
    family : Perturbed
        A well-scaled family without delays, whose members are all stable.
    band : Band or None
        The frequencies that count.
    attained, omega : float
        A gain that some member has, and the frequency at which it has it.
    """
    if not 0 < attained < np.inf:
        return None, omega
    level, omega = _proved_level(family, band, [attained * level for level in _LEVELS], omega)
    if level is None:
        return None, omega
    response = FrequencyResponse(family.nominal)
    span = intervals(band, family.nominal.top_frequency)
    return level + response.rounding(restrict(np.append(response.probes(), omega), span)), omega


def avoids_axis(family: Perturbed) -> bool:
    """Return whether it is proved that no member has a pole on the frequency axis.

    If the nominal system is stable, then by continuity all members are.
    """
    return _proved_level(family, None, [np.inf], 0.0)[0] is not None


def _proved_level(
    family: Perturbed, band: Band | None, levels: list[float], first: float
) -> tuple[float | None, float]:
    """Return the lowest of the levels that is proved, and the frequency that last raised it.

    The level is None if none is proved. The search starts at the frequency `first`, which should be
    one where the test is nearly tight.
    """
    model, dt = to_continuous(family.lft()), family.nominal.dt
    channels = family.nominal.p, family.nominal.m
    still_open = warp(np.array(intervals(band, family.nominal.top_frequency), float), dt)
    omega = float(warp(np.array(first), dt))
    real_from = levels[min(_COMPLEX_LEVELS, len(levels) - 1) if model.n > _MANY_STATES else 0]
    hardest, work, allowed = first, 0.0, _EFFORT
    for _ in range(_MAX_STEPS):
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
    """Return a scaling that proves the level at one sample with room to spare, or None.

    The test of `real_gain` is tried if the complex one fails and `real` allows it.
    """
    H, enough = DScaling(channels, level / _HEADROOM).samples(H), _CROSSING**10
    (log,), (gain,) = best_complex_scaling(H, channels)
    if gain < enough:
        return _Scaling(DScaling(channels, level, np.exp(log)))
    if real and (found := best_real_scaling(H, channels))[1][0] < enough:
        return _Scaling(DScaling(channels, level), found[0])
    return None


def _crossings(system: Realization) -> Array:
    """Return frequencies that include all those at which a singular value equals `_CROSSING`.

    The eigenvalues of a Hamiltonian matrix that lie off the axis come in mirrored pairs. One that
    has no clear mirror image is counted as imaginary, so rounding can only add frequencies.
    """
    size = np.sqrt((np.linalg.norm(system.B) or 1.0) / (np.linalg.norm(system.C) or 1.0))
    K, k = level_pencil(system.scale_states(np.full(system.n, size)), _CROSSING), 2 * system.n
    hamiltonian = K[:k, :k] - K[:k, k:] @ np.linalg.solve(K[k:, k:], K[k:, :k])
    roots = np.linalg.eigvals(hamiltonian)
    roots = roots[roots.imag >= 0]
    mismatch = np.abs(roots[:, None] + roots.conj()).min(axis=1)
    return roots.imag[np.abs(roots.real) <= _UNPAIRED * mismatch + _NEAR_AXIS * np.abs(roots)]


def _unsettled(
    bands: Array, crossings: Array, model: Realization, scaling: _Scaling
) -> tuple[Array, float]:
    """Return the parts of `bands` that a scaling does not cover, and its worst frequency there.

    The `crossings` cut the bands into intervals. One is covered if the scaled gain is below
    `_CROSSING` at its middle, and below 1 at both ends.
    """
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
