"""The weight (G G* + eps^2 I)^(-1/2), which makes an error relative to the plant G.

It is an inverse spectral factor: M / eps, where M^-1 N are normalised coprime factors of G / eps.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np

from ...analysis import delay
from ...numerics.balancing.gramians import balance
from ...numerics.bands import Band, intervals, restrict
from ...numerics.delay.dead_time import DeadTimes, factor_dead_time
from ...numerics.delay.rational import delayed_rank, pade
from ...numerics.delay.sampling import krylov_surrogate, response_grid
from ...numerics.frequency.grids import s_plane
from ...numerics.frequency.peaks import find_peaks
from ...numerics.frequency.response import FrequencyResponse, gains
from ...numerics.realization import Array, Realization
from ...numerics.statespace.scaling import equilibrated
from .rational import in_series, left_factors, split_minimal, within_band

_DEFAULT_EPS = 1e-3  # of the peak gain, for a plant that loses rank
_ROLLED_OFF = 1e-8  # of the greater gain: no small model follows a roll-off so far
_RESOLVED = 1e-12  # of the peak gain: a notch below it is lost in rounding
_NOTCH_FLANK = 1e-3  # a zero is on the axis if the gain falls by this share within it
_TINY_EPS = 1e-3  # of the least gain: it stands for eps = 0, and changes the weight by 5e-7
_DROPPED = 1e-8  # of the least gain or eps, that states left out of the weight may add to G
_MISMATCH = 1e-4  # relative: the most that rounding may put the weight's gain off
_ACCURATE = 1e-6  # a mismatch that is not worth the states of a further stage
_MOST_STAGES = 3  # which span the twelve decades that double precision allows
_NEAR_POLE = 1e6  # times the peak gain: such a sample lies on an undamped pole
_PADE_ORDERS = (4, 8, 16, 32, 64)
_PADE_STATES = 64  # that the delays may add: a larger weight makes the proof take minutes
_FAMILY_STATES = 8  # the same for a family or a varying delay, whose proof costs far more
_LEAST_IMPROVEMENT = 1.2  # a higher order must shrink the gap so many times, to be worth its states
_LARGEST_GAP = 0.9  # such a gap would make the bound ten times the error
_PADE_ENOUGH = 5e-3  # an allowance that hardly shows in a report


def checked_relative(value: Any) -> bool | float:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    wanted = "relative must be True, False, or the gain below which the error counts as absolute"
    if not isinstance(value, Real):
        raise TypeError(f"{wanted}; got {value!r}")
    if not 0 <= float(value) < np.inf:
        raise ValueError(f"{wanted}, which is finite and not negative; got {value!r}")
    return float(value)


@dataclass(frozen=True, eq=False)
class RelativeWeight:
    """A stable `weight` V for the outputs of a plant with no more outputs than inputs.

    V* V is about (G G* + level^2 I)^-1, where `level` is `eps` or, if that is 0, far below every
    gain in the band. The true relative error is at most `allowance` times the error under V.
    `delayed` is the plant itself, if its exact weight is not rational.
    """

    weight: Realization
    eps: float
    level: float
    allowance: float
    delayed: Realization | None = None

    @cached_property
    def _small(self) -> Realization:
        assert self.delayed is not None
        return krylov_surrogate(self.delayed)

    def exact(self, omega: Array) -> Array:
        """Samples of the exact weight of a `delayed` plant."""
        U, sizes, _ = np.linalg.svd(self._small.response(omega), full_matrices=False)
        has_limit = np.isfinite(omega) | (not self._small.Dd)
        scales = has_limit[:, None] / np.hypot(sizes, self.eps)
        return scales[:, :, None] * U.conj().transpose(0, 2, 1)

    def divides(self, plant: Realization) -> bool:
        """Whether this plain system is all of the plant, to which no kept poles are added."""
        known = _ACCURATE + self.allowance - 1
        return not self.weight.delays and _mismatch(self.weight, plant, self.level, None) < known


def divisor(
    plant: Realization, relative: bool | float, band: Band | None, few_states: bool
) -> RelativeWeight:
    """The weight of a plant, for a checked `relative` other than False.

    `few_states` asks for few states in place of a delay, where the bound is slow and loose anyway.
    """
    plant = equilibrated(plant.merged())
    if (factored := factor_dead_time(plant)) is None:
        if not delay.is_stable(plant):
            raise ValueError(
                "sys has delays and is not stable, so its relative error is not defined: use "
                "coprime_balred, or pass sys.pade(n)"
            )
        small = krylov_surrogate(plant)
        peak = delay.estimate_peak(small, band)[0]
        gain = _gain_range(small, small.response, band, peak)
        states = _FAMILY_STATES if few_states else _PADE_STATES
        return _with_eps(partial(_pade_weight, plant, peak, band, states), relative, gain)
    rational, times = factored
    kept, stable, undamped = split_minimal(rational)
    whole = kept + stable
    infinite = len(within_band(undamped, intervals(band, plant.top_frequency)))
    peak = delay.peak_gain(stable if infinite else whole, band).value or float(kept.n > 0)
    gain = _gain_range(whole, FrequencyResponse(whole), band, peak)

    def make(eps: float, level: float) -> RelativeWeight | None:
        if (factor := _inverse_spectral_factor(kept, stable, level, peak, band)) is None:
            return None
        weight, mismatch = factor
        found = RelativeWeight(
            weight, eps, level, _allowance(weight, 2 * mismatch, eps, level, band)
        )
        return found if found.allowance < 1 + 2 * _MISMATCH else None

    found = _with_eps(make, relative, gain)
    lags = times.outputs.max() - times.outputs  # these put the outputs back in step
    return replace(found, weight=DeadTimes(lags, 0 * lags).around(found.weight))


@dataclass(frozen=True)
class _GainRange:
    """The extreme singular values in the band, and whether the plant keeps its rank there."""

    least: float
    peak: float
    full_rank: bool


def chosen_eps(relative: bool | float, peak: float, full_rank: bool) -> float:
    """The eps that a checked `relative` asks for, given the plant's gain where the error counts."""
    if not peak:
        raise ValueError("sys is zero, so no error is relative to it: leave out relative")
    eps = (0.0 if full_rank else _DEFAULT_EPS * peak) if relative is True else float(relative)
    if not (eps or full_rank):
        raise ValueError(
            "relative=0 divides by the gain of sys, which vanishes or nearly so at a frequency "
            "that counts: pass relative=True, a positive number, or a narrower band"
        )
    return eps


def _with_eps(
    make: Callable[[float, float], RelativeWeight | None],
    relative: bool | float,
    gain: _GainRange,
) -> RelativeWeight:
    """`make(eps, level)` for the eps that `relative` asks for, given the plant's range of gain."""
    least, peak = gain.least, gain.peak
    eps = chosen_eps(relative, peak, gain.full_rank)
    if not eps:
        if found := make(0.0, _TINY_EPS * least):
            return found
        eps = chosen_eps(relative, peak, full_rank=False)
    level = max(eps, _TINY_EPS * least)  # a smaller eps does not show in the band
    if found := make(eps, level):
        return found
    raise ValueError(
        f"the error relative to sys could not be computed accurately for eps = {eps:.3g}, where "
        f"its peak gain is {peak:.3g}: pass a larger number as relative, and a minimal sys"
    )


def _gain_range(
    plant: Realization, response: Callable[[Array], Array], band: Band | None, peak: float
) -> _GainRange:
    """By a search of the band. `_allowance` sees a notch that it has missed.

    Rank is lost at a zero on the axis, and in a long roll-off. A tall resonance takes none away.
    """

    def singular_values(omega: Array) -> Array:
        values = response(omega)
        usable = np.abs(values).max(axis=(1, 2)) < _NEAR_POLE * peak
        values[~usable] = peak * np.eye(plant.p, plant.m)
        return np.linalg.svd(values, compute_uv=False)

    def depth(omega: Array) -> Array:
        return -(singular_values(omega)[:, -1] ** 2)

    grid, span = response_grid(plant, band), intervals(band, plant.top_frequency)
    with np.errstate(all="ignore"):
        omega, values = grid, depth(grid)
        if values.max() < 0:
            omega, values = find_peaks(depth, grid, values, span, rounds=40)
        least = float(np.sqrt(-values.max()))
        full_rank = least > _ROLLED_OFF * peak
        if not full_rank and least > _RESOLVED * peak:
            ends, notch = singular_values(np.ravel(span)), omega[values.argmax()]
            flank = singular_values(np.array([notch * (1 - _NOTCH_FLANK)]))[0, -1]
            full_rank = ends.min() > _ROLLED_OFF * ends.max() and least > _NOTCH_FLANK * flank
    return _GainRange(least, peak, bool(full_rank))


def _inverse_spectral_factor(
    kept: Realization, stable: Realization, level: float, peak: float, band: Band | None
) -> tuple[Realization, float] | None:
    """The stable V with V* V = (G G* + level^2 I)^-1 for G = kept + stable, and its `_mismatch`."""
    found = []
    for stages in range(1, _MOST_STAGES + 1):
        if weight := _staged_factor(kept, stable, level, peak, stages):
            found.append((weight, _mismatch(weight, kept + stable, level, band, _NEAR_POLE * peak)))
        if level > peak / 10 or (found and found[-1][1] < _ACCURATE):
            break
    return min(found, key=lambda pair: pair[1], default=None)


def _staged_factor(
    kept: Realization, stable: Realization, level: float, peak: float, stages: int
) -> Realization | None:
    """One Riccati equation loses its accuracy over many decades of gain, so each takes a few.

    The factors N and M at a higher level l give V1 = M / l. With d = level / l, they leave
    V1 (G G* + level^2 I) V1* = (1 - d^2) N N* + d^2 I, which is the same problem for N.
    """
    balanced = balance(stable)
    plant = kept + balanced.truncate(balanced.order_for(_DROPPED * level))
    higher = level if stages == 1 else peak * (level / peak) ** (1 / stages)
    if (factors := left_factors(plant, higher)) is None:
        return None
    p, m = plant.D.shape
    first = equilibrated(factors.between(np.eye(p) / higher, np.eye(m + p, p, -m)))
    if stages == 1:
        return first
    d = level / higher
    N = equilibrated(factors.between(np.sqrt(1 - d**2) * np.eye(p), np.eye(m + p, m)))
    rest = _staged_factor(Realization.static(0 * N.D, N.dt), N, d, 1.0, stages - 1)
    return rest and equilibrated(in_series([first, rest]).nominal)


def _mismatch(
    weight: Realization, plant: Realization, level: float, band: Band | None, top: float = np.inf
) -> float:
    """How far rounding has put the singular values of V [G, level I] from 1.

    That shows most at the poles of V and G. Samples of G above `top` are left out.
    """
    responses = [FrequencyResponse(model, refined=True) for model in (weight, plant)]
    poles = s_plane(np.concatenate([response.poles for response in responses]), plant.dt)
    omega = restrict(np.append(poles.imag, np.abs(poles)), intervals(band, plant.top_frequency))
    with np.errstate(all="ignore"):
        V, G = (response(omega) for response in responses)
        usable = np.abs(G).max(axis=(1, 2)) < top
    joint = np.concatenate([V[usable] @ G[usable], level * V[usable]], axis=2)
    return float(np.abs(np.linalg.svd(joint, compute_uv=False) - 1).max(initial=0.0))


def _allowance(
    weight: Realization, gap: float, eps: float, level: float, band: Band | None
) -> float:
    """A bound on the gain of (G G* + eps^2 I)^(-1/2) V^-1, which turns one error into the other.

    No singular value of V [G, level I] is below 1 - gap. So none of V [G, eps I] is below
    sqrt((1 - gap)^2 - (level^2 - eps^2) |V|^2).
    """
    peak = delay.peak_gain(weight, band).bound if level > eps else 0.0
    room = max(1 - gap, 0.0) ** 2 - (level**2 - eps**2) * (np.inf if peak is None else peak) ** 2
    return room**-0.5 if room > 0 else np.inf


def _pade_weight(
    plant: Realization, peak: float, band: Band | None, states: int, eps: float, level: float
) -> RelativeWeight | None:
    """The weight of a Pade approximant H, with the proved peak of V (G - H) in its allowance."""
    small, best, least = krylov_surrogate(plant), None, np.inf
    grid = response_grid(small, band)
    values = small.response(grid)
    for order in _PADE_ORDERS:
        if best and order * delayed_rank(small) * len(small.delays) > states:
            break
        kept, stable, _ = split_minimal(pade(small, order))
        if (factor := _inverse_spectral_factor(kept, stable, level, peak, band)) is None:
            break
        weight, rational = factor[0], kept + stable
        missed = FrequencyResponse(weight)(grid) @ (values - FrequencyResponse(rational)(grid))
        if (seen := gains(missed).max()) < least / _LEAST_IMPROVEMENT:
            best, least = (*factor, rational), seen
        if least < _PADE_ENOUGH or small.discrete:
            break
    if best is None:
        return None
    weight, mismatch, rational = best
    gap = None
    if least < _LARGEST_GAP:
        gaps = in_series([plant - rational, weight]).nominal
        gap = delay.peak_gain(
            gaps, band, enough=_LEAST_IMPROVEMENT * least + _PADE_ENOUGH / 5
        ).bound
    gap = (np.inf if gap is None else gap) + 2 * mismatch
    allowance = _allowance(weight, gap, eps, level, band)
    return RelativeWeight(weight, eps, level, allowance, plant)
