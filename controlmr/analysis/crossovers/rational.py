"""Crossovers of G(s) exp(-s T), by subdivision with enclosures from the poles and zeros of G.

The Bode curves are the real and imaginary parts of log G, against u = log w. Each pole or zero a
adds a term of modulus |a s / (s - a)^2| to the second derivative of log G in u. So on an interval
of length h, each curve lies within h^2 / 8 times the sum of those terms of its chord. An interval
is split as long as that leaves room for a crossover that its ends do not show. Each sign change is
then refined on the response itself. In discrete time, the frequency and the roots are those of the
bilinear image.

The enclosure is proved for exact roots. The computed ones only decide where to sample. Frequencies
at which rounding swamps the response are not searched.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigvals

from ...numerics.frequency.response import FrequencyResponse
from ...numerics.poles.split import EPS
from ...numerics.realization import Array, Realization, pack
from ...numerics.statespace.bilinear import unwarp
from ...numerics.statespace.scaling import equilibrated
from .crossing import NOISE, TIE, TOUCH, Crossovers, roots_between, sign_changes, too_many_turns

# Searched on either side of the roots: an integrator's crossover may lie far from them.
_DECADES = 40
# Above this many decades of tan(w dt / 2), w equals the Nyquist frequency in floating point.
_NYQUIST_DECADES = 13
_LONGEST_LAG = 1e11  # radians of dead time, up to which the phase still has five decimals
_TRUSTED = 1e-2  # the largest relative rounding error of a sample that is used
_BORDER = 1e-2  # the relative distance to which frequencies with larger errors are approached
_NARROWEST = 1e-12  # an interval of this relative width that is still unresolved holds a root
_FLAT = 1e-3  # a Bode curve has reached a real limit if its slope and phase are within this of it
_MAX_SAMPLES = 500_000  # an all-pass loop, whose gain is 1 throughout, takes a tenth of them
_CUTS = np.arange(1, 6) / 6  # the fractions of an interval at which it is cut


def rational_crossovers(model: Realization, dead_time: float) -> Crossovers:
    """Return the crossovers of a plain single loop with a dead time, given in the unit of time."""
    curve = _BodeCurve(equilibrated(model), dead_time)
    while len(unresolved := curve.unresolved()):
        if len(curve.grid) + len(_CUTS) * len(unresolved) > _MAX_SAMPLES:
            raise ValueError(
                "the crossovers of loop cannot be told apart, since its gain stays at 1 or its "
                "phase at 180 degrees over a wide band: ask is_stable(feedback(loop))"
            )
        curve.split(unresolved)
    return Crossovers(curve.gain_crossovers(), curve.phase_crossovers() + curve.real_limits())


def _poles_and_zeros(response: FrequencyResponse) -> Array:
    """Return the finite, nonzero poles and zeros of the system, or of its bilinear image."""
    model = response.model
    system, size = pack(model), np.abs(model.A).max(initial=0.0) or 1.0
    system[-1] *= size / (np.abs(system[-1]).max() or 1.0)
    system[:, -1] *= size / (np.abs(system[:, -1]).max() or 1.0)
    states = np.diag(np.append(np.ones(model.n), 0.0))
    top, bottom = eigvals(system, states, homogeneous_eigvals=True)
    top, bottom = np.append(top, response.poles), np.append(bottom, np.ones(model.n))
    roots = (top - bottom) / (top + bottom) if model.discrete else top / bottom
    return roots[np.isfinite(roots) & (roots != 0)]


class _BodeCurve:
    """Samples of the loop at the rising frequencies `grid`, which in discrete time are warped.

    `values` has the rational part, and `noise` its relative rounding error. `unresolved` sets the
    rest: the frequencies `omega` in rad/s, the logarithm `gain`, and the phase of minus the loop in
    `turns`, which is a whole number at a phase crossover. `clear` marks the samples whose phase is
    clearly not whole. Two samples have the same `branch` if the phase was followed between them.
    """

    def __init__(self, model: Realization, dead_time: float) -> None:
        self.response, self.dead_time = FrequencyResponse(model, refined=True), dead_time
        self.model, self.roots = model, _poles_and_zeros(self.response)
        sizes = np.abs(self.roots)
        centre = np.median(sizes) if len(sizes) and not model.discrete else 1.0
        low, high = centre * 10.0**-_DECADES, centre * 10.0**_DECADES
        if model.discrete:
            high = 10.0**_NYQUIST_DECADES
        elif dead_time:
            high = min(high, _LONGEST_LAG / dead_time)
            if abs(self._rational(np.array([high]))[0]) > 1 > abs(model.D[0, 0]):
                raise too_many_turns()
        self.grid = np.geomspace(low, 0.9 * high, 2 * _DECADES)
        self.values, self.noise = self._sampled(self.grid)

    def _rational(self, omega: Array) -> Array:
        return self.response(omega)[:, 0, 0]

    def _sampled(self, grid: Array) -> tuple[Array, Array]:
        """Return the rational part, with NaN where rounding swamps it, and its relative error."""
        omega = unwarp(grid, self.model.dt)
        values = self._rational(omega)
        noise = NOISE + 4 * self.response.roundings(omega) / np.abs(values)
        return np.where(np.isfinite(values) & (noise < _TRUSTED), values, np.nan), noise

    def split(self, intervals: Array) -> None:
        """Add samples inside the intervals with these indices."""
        low, high = self.grid[intervals, None], self.grid[intervals + 1, None]
        added, places = (low * (high / low) ** _CUTS).ravel(), intervals.repeat(len(_CUTS)) + 1
        values, noise = self._sampled(added)
        self.grid = np.insert(self.grid, places, added)
        self.values = np.insert(self.values, places, values)
        self.noise = np.insert(self.noise, places, noise)

    def unresolved(self) -> Array:
        """Update the Bode curves, and return the indices of the intervals that need a split.

        One does if it may hide a gain crossover, or a phase crossover whose gain may be nearer to 1
        than that of any crossover which is already certain.
        """
        omega = self.omega = unwarp(self.grid, self.model.dt)
        length, trusted = np.log(self.grid[1:] / self.grid[:-1]), np.isfinite(self.values)
        both, noise = trusted[:-1] & trusted[1:], np.fmax(self.noise[:-1], self.noise[1:])
        gain_bend, phase_bend, phase_slope = self._derivative_bounds()
        phase_bend += self.dead_time * np.minimum(omega[1:], self.model.top_frequency - omega[:-1])
        gain_room, phase_room = (bend * length**2 / 8 for bend in (gain_bend, phase_bend))

        gain = self.gain = np.log(np.abs(self.values))
        lowest, highest = _enclosure(gain, gain_room)
        hides_gain = (lowest <= 0) & (highest >= 0) & (gain_room > TOUCH + noise)

        # The phase is followed over intervals in which it cannot turn by pi, so not past a root.
        followed = both & (phase_slope * length < 1) & (phase_slope < np.inf)
        followed &= np.abs(np.angle(self.values[1:] / self.values[:-1])) < 2
        self.branch = np.append(0, np.cumsum(~followed))
        unwrapped = np.unwrap(np.nan_to_num(np.angle(-self.values)))
        self.turns = (unwrapped - self.dead_time * omega) / (2 * np.pi)
        phase_noise = self.noise + 4 * EPS * self.dead_time * omega
        self.clear = trusted & (2 * np.pi * np.abs(self.turns - self.turns.round()) > phase_noise)
        first, last = _enclosure(self.turns, phase_room / (2 * np.pi))
        possible = np.ceil(first) <= last
        certain = followed & self.clear[:-1] & self.clear[1:] & (np.diff(self.turns // 1) != 0)
        nearest = np.maximum(-lowest, highest)[certain].min(initial=np.inf)
        matters = ~(np.maximum(lowest, -highest) > nearest)
        vague = np.where(certain, highest - lowest > TIE + noise, phase_room > TOUCH + noise)
        hides_phase = matters & (~followed | (possible & vague))

        # A stretch that rounding swamps, as at an end of the axis, is approached but not entered.
        borders = (trusted[:-1] | trusted[1:]) & (length > _BORDER)
        is_open = np.where(both, hides_gain | hides_phase, borders)
        return np.flatnonzero(is_open & (length > _NARROWEST))

    def _derivative_bounds(self) -> Array:
        """Bound the gain's curvature, and the phase's curvature and slope, on each interval."""
        bounds = np.zeros((3, len(self.grid) - 1))
        low, high = self.grid[:-1], self.grid[1:]
        for root in self.roots:
            gap = np.maximum(np.maximum(low - root.imag, root.imag - high), 0.0)
            distance = np.hypot(gap, root.real)
            size, damping = abs(root) / distance, abs(root.real) / distance
            reach = high / distance
            terms = [size * reach, damping * reach * (reach + size), damping * reach]
            bounds += np.where(distance > 0, terms, np.inf)
        return bounds

    def _loop(self, omega: Array) -> list[tuple[float, complex]]:
        """Return each frequency with the response of the loop there, dead time included."""
        values = self._rational(omega) * np.exp(-1j * self.dead_time * omega)
        return list(zip(omega, values, strict=True))

    def gain_crossovers(self) -> list[tuple[float, complex]]:
        """Return every frequency at which the gain passes 1, with the response there."""

        def gain(omega: Array) -> Array:
            return np.log(np.abs(self._rational(omega)))

        return self._loop(sign_changes(gain, self.omega, self.gain, self.noise))

    def phase_crossovers(self) -> list[tuple[float, complex]]:
        """Return the first phase crossover in each of the intervals whose gain is nearest to 1."""
        clear = np.flatnonzero(self.clear)
        crosses = (np.diff(self.turns[clear] // 1) != 0) & (np.diff(self.branch[clear]) == 0)
        before, after = clear[:-1][crosses], clear[1:][crosses]
        ends = np.abs([self.gain[before], self.gain[after]])
        best = ends.min(axis=0) <= ends.max(axis=0).min(initial=np.inf) + 2 * TIE
        before, after = before[best], after[best]
        level = self.turns[before] // 1 + (self.turns[after] > self.turns[before])

        def phase(omega: Array, start: Array, level: Array) -> Array:
            start = start.astype(int)
            turned = np.angle(self._rational(omega) / self.values[start])
            turned -= self.dead_time * (omega - self.omega[start])
            return 2 * np.pi * (self.turns[start] - level) + turned

        return self._loop(roots_between(phase, *self.omega[[before, after]], before, level))

    def real_limits(self) -> list[tuple[float, complex]]:
        """Return the ends of the frequency axis at which the loop is finite and negative."""
        trusted, found = np.flatnonzero(np.isfinite(self.values)), []
        ends = [(0.0, trusted)] if len(trusted) else []
        if ends and (self.model.discrete or not self.dead_time):
            ends.append((self.model.top_frequency, trusted[::-1]))
        for omega, inward in ends:
            u, gain, noise = np.log(self.grid[inward]), self.gain[inward], self.noise[inward]
            u = np.abs(u - u[0])
            error = np.abs(np.interp(u + 1, u, gain) - gain) + noise
            phase = 2 * np.pi * self.turns[inward[0]]
            if error[0] < _FLAT + 3 * noise[0] and np.cos(phase) > 1 - _FLAT:
                # A cancelled pole leaves noise at the very end, and less of it further in.
                count = np.argmin(np.append(np.abs(gain - gain[0]) <= 2 * noise[0], False))
                found.append((omega, -np.exp(gain[error[:count].argmin()]) + 0j))
        return found


def _enclosure(samples: Array, room: Array) -> tuple[Array, Array]:
    """Return a lower and an upper bound on each interval: the values at its ends, plus `room`."""
    ends = samples[:-1], samples[1:]
    return np.minimum(*ends) - room, np.maximum(*ends) + room
