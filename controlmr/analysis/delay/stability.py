"""Stability of a system with constant delays, by the argument principle (Mikhailov's criterion).

The characteristic matrix is P(s) = sI - A - sum of Ad_i exp(-s d_i). If det P has no zero on the
frequency axis, the number of its zeros in the right half-plane is

    n / 2 - (the change of arg det P(jw) from w = 0 to infinity) / pi.

In discrete time it is n minus the change up to the Nyquist frequency, over pi.

The phase is followed in steps that cannot miss a turn. If P(jw) = P(jw0) (I + X) with
|X|_F <= c < 1 throughout a step, then log det(I + X) differs from trace X by at most
-log(1 - c) - c. For c = `_MAX_CHANGE` that is below pi, so Im trace X picks the right branch of the
phase. Above W = 2 (|A|_F + sum of |Ad_i|_F), every eigenvalue of P(jw) / (jw) stays within 1/2 of
1, so the rest of the change is minus the sum of their angles at W.

- Proved: the count, the length of each step, and the quick test `has_stable_comparison_system`.
- First order: a root counts as lying on the axis, and the system as not stable, if P is singular to
  working precision at the start of a step, or if a step shrinks to rounding level.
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

# The bound rests on these constants.
# The largest |X|_F in one step. The phase of det(I + X) then differs from Im trace X by at most
# 1.41.
_MAX_CHANGE = 0.9

# These constants tune speed or accuracy. No guarantee rests on them.
_MANY_RIPPLES = 20.0  # radians of the longest delay, above which `_small_gain_step` is tried
_STEPS_PER_ROOT_SEARCH = 200  # finding one unstable root would spare the rest of the count

_norm = np.linalg.norm


def has_stable_comparison_system(model: Realization) -> bool:
    """Return whether a stable positive system bounds the moduli of the states.

    Let M have the moduli of the entries of A, except that in continuous time its diagonal keeps its
    sign. If some positive vector v has (M + sum of |Ad_i|) v < 0, or < v in discrete time, then the
    largest of |x_k| / v_k decays. That proves stability for all bounded delays, even if they vary
    in time. The inequality must hold by more than its rounding error.
    """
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


def is_stable(model: Realization, max_steps: int = 200_000) -> bool:
    """Return whether every characteristic root is stable by more than rounding error.

    Raises ValueError if the count needs more than `max_steps` steps.
    """
    if not model.is_finite():
        return False
    model = loops(model)
    if not model.delays:
        return plain.is_stable(model)
    model = equilibrated(model)
    return has_stable_comparison_system(model) or _unstable_count(model, max_steps) == 0


def _unstable_count(model: Realization, max_steps: int) -> int | None:
    """Count the unstable roots by the argument principle; None if a root lies on the axis.

    A long count stops with the answer 1 as soon as Newton's method finds one unstable root.
    """
    path, omega, turned = _NyquistContour(model), 0.0, 0.0
    end = model.top_frequency if model.discrete else 2 * path.size
    for count in range(1, max_steps + 1):
        if count % _STEPS_PER_ROOT_SEARCH == 0 and path.has_unstable_root_near(omega):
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
    """The phase of det P along the frequency axis. `size` bounds the norm of P(s) - sI."""

    def __init__(self, model: Realization) -> None:
        self.model, self.Ad = model, np.array(model.Ad)
        self.lags = np.array(model.delays) * (model.dt or 1.0)
        self.size = _norm(model.A) + _norm(self.Ad, axis=(1, 2)).sum() + model.discrete

    def undelayed(self, omega: float) -> Array:
        """Return P0 = sI - A at this frequency."""
        return self.model.points(omega) * np.eye(self.model.n) - self.model.A

    def _delayed(self, omega: complex, matrices: Array) -> Array:
        """Return the sum of matrices[i] exp(-j omega d_i)."""
        return (np.exp(-1j * omega * self.lags)[:, None, None] * matrices).sum(axis=0)

    def pencil(self, omega: float) -> Array:
        """Return the characteristic matrix P at this frequency."""
        return self.undelayed(omega) - self._delayed(omega, self.Ad)

    def step(self, omega: float, end: float) -> tuple[float, float] | None:
        """Return the next frequency and the change of phase up to it, or None at a root."""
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
        """Return whether Newton's method on det P, started near `omega`, finds an unstable root.

        The unknown is a complex frequency, whose imaginary part is negative at such a root.
        """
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
        """Return a step h over which X = P(omega)^-1 P - I stays within `_MAX_CHANGE`.

        Either of two bounds will do. By Taylor's theorem, |X| <= a h + b h^2, where a is the norm
        of the slope and b comes from the curvature of the exponentials. And since a delay factor
        changes by at most 2, |X| <= h |P^-1| + 2 sum of |P^-1 Ad_i|, with h dt in place of h in
        discrete time. `inverse` is P^-1 at `omega`.
        """
        dt, lags = self.model.dt, self.lags
        parts = np.concatenate([inverse[None], inverse @ self.Ad])
        own = dt * self.model.points(omega) if dt else 1.0
        slope = own * inverse + self._delayed(omega, lags[:, None, None] * parts[1:])
        curvatures = np.append(dt, lags) ** 2 / 2

        def length(slope: Array, parts: Array) -> float:
            sizes = _norm(parts, axis=(1, 2))
            a, b = _norm(slope), curvatures @ sizes
            at_any_phase = (_MAX_CHANGE - 2 * sizes[1:].sum()) / (sizes[0] * (dt or 1.0))
            by_taylor = 2 * _MAX_CHANGE / (a + np.sqrt(a**2 + 4 * b * _MAX_CHANGE))
            return float(max(by_taylor, at_any_phase))

        # The determinant and the trace are the same in every basis, so the norms may be taken in
        # any. If the slope is far from normal, its eigenvectors give a much longer step.
        best = length(slope, parts)
        if _norm(slope) ** 2 > (3 + len(slope) / 4) * _norm(slope @ slope):
            V = np.linalg.eig(slope)[1]
            if np.linalg.cond(V) < EPS**-0.4:
                W = np.linalg.inv(V)
                best = max(best, length(W @ slope @ V, W @ parts @ V))
        return best

    @cached_property
    def _loop(self) -> tuple[list[Array], Array]:
        """A matrix F_i for each delay, and one G, such that Ad_i = F_i G."""
        F, G = shared_line(self.model)
        return np.hsplit(F[: self.model.n], len(self.lags)), G

    def _small_gain_step(
        self, omega: float, end: float, shortest: float
    ) -> tuple[float, float] | None:
        """Take one step over many ripples, or return None if it would be no longer than `shortest`.

        Write det P = det P0 det(I - L), with the loop L = G P0^-1 sum of F_i exp(-s d_i). While
        |L| < 1, each eigenvalue of I - L stays in the right half-plane, so the phase of that factor
        follows from its values at the two ends. Over a step h, |L| grows by at most h
        drift / (1 - h size), and h is chosen to keep that within the `room` below 1. The phase of
        det P0 is followed as in an ordinary step.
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
        length = min(_MAX_CHANGE / size, room / (drift + room * size)) / (self.model.dt or 1.0)
        if not length > shortest:
            return None

        def ripple(omega: float) -> float:
            loop = G @ np.linalg.solve(self.undelayed(omega), self._delayed(omega, np.array(F)))
            return float(np.angle(1 - np.linalg.eigvals(loop)).sum())

        later = min(omega + float(length), end)
        return later, _turn(inverse @ self.undelayed(later)) + ripple(later) - ripple(omega)


def _turn(factor: Array) -> float:
    """Return the phase of det(I + X) on the branch nearest to Im trace X; `factor` is I + X."""
    expected = np.trace(factor).imag
    return float(expected + np.angle(np.linalg.slogdet(factor)[0] * np.exp(-1j * expected)))
