"""Stability of a system with constant delays, by the argument principle (Mikhailov's criterion).

With P(s) = sI - A - sum Ad exp(-s d), the number of unstable roots is n / 2 less the change of
arg det P(jw) from 0 to infinity, over pi.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...numerics.delay.dead_time import loops
from ...numerics.delay.rational import shared_line
from ...numerics.poles.split import EPS
from ...numerics.realization import Array, Realization
from ...numerics.statespace.scaling import equilibrated
from .. import plain

# While a matrix changes by a factor I + X with |X| below this in the Frobenius norm, the phase of
# its determinant changes by Im trace X, give or take 1.5: so no turn can be missed.
_CHANGE = 0.9
_MANY_RIPPLES = 20.0  # radians of the longest delay, from which one long step over them is tried
_SLOW = 200  # steps between looks for one unstable root, which would spare the rest of the count
_norm = np.linalg.norm


def has_stable_comparison_system(model: Realization) -> bool:
    """Whether a stable positive system bounds the states, whatever the delays do in time."""
    sizes = np.abs(model.A)
    if not model.discrete:
        np.fill_diagonal(sizes, np.diag(model.A))
    rates = model.discrete * np.eye(model.n) - sizes - sum(np.abs(Ad) for Ad in model.Ad)
    try:
        levels = np.linalg.solve(rates, np.ones(model.n))
    except np.linalg.LinAlgError:
        return False
    rounding = 8 * EPS * (np.abs(sizes) + np.abs(rates)) @ np.abs(levels)
    return bool((levels > 0).all() and (rates @ levels > model.n**0.5 * rounding).all())


def is_stable(model: Realization, most_steps: int = 200_000) -> bool:
    """Whether every characteristic root is stable beyond rounding error."""
    if not model.is_finite():
        return False
    model = loops(model)
    if not model.delays:
        return plain.is_stable(model)
    model = equilibrated(model)
    return has_stable_comparison_system(model) or _unstable_count(model, most_steps) == 0


def _unstable_count(model: Realization, most_steps: int) -> int | None:
    """By the argument principle, along the frequency axis; None if a root lies on it.

    A long count may stop at the first unstable root.
    """
    path, omega, turned = _NyquistContour(model), 0.0, 0.0
    end = model.top_frequency if model.discrete else 2 * path.size
    for count in range(1, most_steps + 1):
        if count % _SLOW == 0 and path.has_unstable_root_near(omega):
            return 1
        if (step := path.step(omega, end)) is None:
            return None
        omega, turned = step[0], turned + step[1]
        if omega >= end:
            break
    else:
        raise ValueError(
            "the stability of sys could not be decided: its delays are too long for its speed. "
            "Leave out its fastest states, or use .pade(n)"
        )
    if model.discrete:
        return round(model.n - turned / np.pi)
    turned -= np.angle(np.linalg.eigvals(path.pencil(end) / (1j * end))).sum()
    return round(model.n / 2 - turned / np.pi)


class _NyquistContour:
    """The determinant of the characteristic matrix P, followed in steps that miss no turn."""

    def __init__(self, model: Realization) -> None:
        self.model, self.Ad = model, np.array(model.Ad)
        self.lags = np.array(model.delays) * (model.dt or 1.0)
        self.size = _norm(model.A) + _norm(self.Ad, axis=(1, 2)).sum() + model.discrete

    def undelayed(self, omega: float) -> Array:
        return self.model.points(omega) * np.eye(self.model.n) - self.model.A

    def _delayed(self, omega: complex, matrices: Array) -> Array:
        return (np.exp(-1j * omega * self.lags)[:, None, None] * matrices).sum(axis=0)

    def pencil(self, omega: float) -> Array:
        return self.undelayed(omega) - self._delayed(omega, self.Ad)

    def step(self, omega: float, end: float) -> tuple[float, float] | None:
        """The next frequency, and the change of phase up to it. None at a root."""
        here = self.pencil(omega)
        try:
            inverse = np.linalg.inv(here)
        except np.linalg.LinAlgError:
            return None
        if not _norm(inverse) * self.size < 0.1 / EPS:
            return None
        if (length := self._safe_length(omega, inverse)) < 8 * EPS * omega:
            return None
        longest = self.lags.max()
        rippling = min(omega, end - omega) * longest > _MANY_RIPPLES > 2 * length * longest
        if rippling and (long_step := self._small_gain_step(omega, end, length)):
            return long_step
        omega = min(omega + length, end)
        return omega, _turn(inverse @ self.pencil(omega))

    def has_unstable_root_near(self, omega: float) -> bool:
        """By Newton's method on the determinant, with a complex frequency."""
        model, width = self.model, 1 / self.lags.max()
        point, slopes = omega - 0.3j * width, self.lags[:, None, None] * self.Ad
        for _ in range(20):
            x = np.exp(1j * point * model.dt) if model.discrete else 1j * point
            pencil = x * np.eye(model.n) - model.A - self._delayed(point, self.Ad)
            slope = (model.dt * x or 1.0) * np.eye(model.n) + self._delayed(point, slopes)
            try:
                step = 1 / (1j * np.trace(np.linalg.solve(pencil, slope)))
            except np.linalg.LinAlgError:
                return False
            if not abs(step) < 5 * width:
                return False
            point -= step
            if abs(step) < 1e-9 * width:
                return bool(point.imag < -1e-5 * width)
        return False

    def _safe_length(self, omega: float, inverse: Array) -> float:
        """A step h changes P by I + X, with X = j h slope + a remainder of order h^2."""
        dt, lags = self.model.dt, self.lags
        parts = np.concatenate([inverse[None], inverse @ self.Ad])
        own = dt * self.model.points(omega) if dt else 1.0
        slope = own * inverse + self._delayed(omega, lags[:, None, None] * parts[1:])
        curvatures = np.append(dt, lags) ** 2 / 2

        def length(slope: Array, parts: Array) -> float:
            sizes = _norm(parts, axis=(1, 2))
            a, b = _norm(slope), curvatures @ sizes
            at_any_phase = (_CHANGE - 2 * sizes[1:].sum()) / (sizes[0] * (dt or 1.0))
            return float(max(2 * _CHANGE / (a + np.sqrt(a**2 + 4 * b * _CHANGE)), at_any_phase))

        # The norm may be taken in any basis. In skewed states, the eigenvectors' is far better.
        best = length(slope, parts)
        if _norm(slope) ** 2 > (3 + len(slope) / 4) * _norm(slope @ slope):
            V = np.linalg.eig(slope)[1]
            if np.linalg.cond(V) < EPS**-0.4:
                W = np.linalg.inv(V)
                best = max(best, length(W @ slope @ V, W @ parts @ V))
        return best

    @cached_property
    def _loop(self) -> tuple[list[Array], Array]:
        """For each delay an F, and one G, with Ad = F G."""
        F, G = shared_line(self.model)
        return np.hsplit(F[: self.model.n], len(self.lags)), G

    def _small_gain_step(
        self, omega: float, end: float, least: float
    ) -> tuple[float, float] | None:
        """A step over many ripples, where the loop through the delays has a gain below 1.

        det P = det P0 det(I - L), for the undelayed P0. Then the last factor never turns round.
        """
        (F, G), here = self._loop, self.undelayed(omega)
        try:
            inverse = np.linalg.inv(here)
        except np.linalg.LinAlgError:
            return None
        seen, size = G @ inverse, _norm(inverse)
        room = 0.99 * (1 - sum(_norm(seen @ part, 2) for part in F))
        if not room > 0:
            return None
        drift = _norm(seen, 2) * sum(_norm(inverse @ part, 2) for part in F)
        length = min(_CHANGE / size, room / (drift + room * size)) / (self.model.dt or 1.0)
        if not length > least:
            return None

        def ripple(omega: float) -> float:
            loop = G @ np.linalg.solve(self.undelayed(omega), self._delayed(omega, np.array(F)))
            return float(np.angle(1 - np.linalg.eigvals(loop)).sum())

        later = min(omega + float(length), end)
        return later, _turn(inverse @ self.undelayed(later)) + ripple(later) - ripple(omega)


def _turn(factor: Array) -> float:
    """The phase of the determinant of I + X, for a small X, without a jump by a whole turn."""
    expected = np.trace(factor).imag
    return float(expected + np.angle(np.linalg.slogdet(factor)[0] * np.exp(-1j * expected)))
