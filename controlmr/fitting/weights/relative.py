"""The weight (G G* + eps^2 I)^(-1/2), which makes an error relative to the plant G.

The analysis needs a stable, rational V with that gain, which is an inverse spectral factor. It is
V = M / level, where M^-1 N are the normalised coprime factors of G / level. The level is eps, or if
that is 0 or negligible, a value far below the gain of G in the band. V is not exact, so suppose
that no singular value of V [G, level I] is below 1 - gap on the band. Then for any error E

    |(G G* + eps^2 I)^(-1/2) E| <= allowance |V E|,
    allowance = ((1 - gap)^2 - (level^2 - eps^2) |V|^2)^(-1/2).

For a plant with state delays, V is computed for a Pade approximant H, and gap includes the peak of
V (G - H). Dead time at the outputs is undone exactly, by dead time in V.

- Proved: the inequality, and the peaks of V and of V (G - H), which are bounds from `analysis`.
- Sampled: the part of gap that is the rounding error of V. It is `_MISMATCH_SAFETY` times the
  largest deviation at the frequencies of the poles of V and G.

The search for the smallest gain of G only chooses eps and the level, and the report states eps.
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

# The bound rests on these constants.
_MISMATCH_SAFETY = 2  # the factor on the sampled mismatch, for the frequencies between samples
# A sample above this many times the peak gain lies on an undamped pole, and is left out of the
# mismatch.
_NEAR_POLE = 1e6

# These constants tune speed or accuracy. No guarantee rests on them.
_DEFAULT_EPS = 1e-3  # eps over the peak gain, for a plant that loses rank in the band
# A roll-off to this fraction of the gain is a loss of rank: no small model follows it.
_ROLLED_OFF = 1e-8
_RESOLVED = 1e-12  # a notch below this fraction of the peak gain is lost in rounding
# A notch is a zero on the axis if its gain is below this fraction of the gain that lies this
# fraction of its frequency away.
_NOTCH_FLANK = 1e-3
_TINY_EPS = 1e-3  # the lowest level, over the smallest gain: it changes the weight by 5e-7
_DROPPED = 1e-8  # the error, over the level, of the truncation of G from which V is computed
_MAX_MISMATCH = 1e-4  # a weight whose gain is off by more than this fraction is rejected
_ACCURATE = 1e-6  # a mismatch below this is not worth the states of a further stage
_MAX_STAGES = 3  # enough for the twelve decades of gain that double precision allows
_PADE_ORDERS = (4, 8, 16, 32, 64)  # tried in turn
_PADE_STATES = 64  # that the delays may add: a larger weight makes the proof take minutes
_FAMILY_STATES = 8  # the same for a family or a varying delay, whose proof costs far more
_MIN_IMPROVEMENT = 1.2  # a higher Pade order is kept only if it shrinks the gap by this factor
_LARGEST_GAP = 0.9  # above this gap, no proof is tried: the bound would be ten times the error
_PADE_ENOUGH = 5e-3  # a gap below this hardly shows in a report


def checked_relative(value: Any) -> bool | float:
    """Check the option `relative`, and return it as a bool or a float."""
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
    """The output weight of a relative error, for a plant with no more outputs than inputs.

    Attributes
    ----------
    weight : Realization
        The stable V, for which V* V is about (G G* + level^2 I)^-1.
    eps : float
        The gain below which the error counts as absolute.
    level : float
        eps, or if that is negligible, a value far below every gain of G in the band.
    allowance : float
        The relative error is at most this many times the error under V. It may be infinite.
    delayed : Realization or None
        The plant itself, if it has state delays, so that its exact weight is not rational.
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
        """Sample the exact weight of a `delayed` plant, from the SVD of its response.

        A delayed feedthrough has no limit at infinite frequency, so that sample is 0.
        """
        U, sizes, _ = np.linalg.svd(self._small.response(omega), full_matrices=False)
        has_limit = np.isfinite(omega) | (not self._small.Dd)
        scales = has_limit[:, None] / np.hypot(sizes, self.eps)
        return scales[:, :, None] * U.conj().transpose(0, 2, 1)

    def divides(self, plant: Realization) -> bool:
        """Return whether this is the weight of `plant`, and not of a plant with further poles."""
        known = _ACCURATE + self.allowance - 1
        return not self.weight.delays and _mismatch(self.weight, plant, self.level, None) < known


def divisor(
    plant: Realization, relative: bool | float, band: Band | None, few_states: bool
) -> RelativeWeight:
    """Compute the weight that makes an error relative to a plant.

    Parameters
    ----------
    plant : Realization
        The plant, with no more outputs than inputs. If it has state delays, it must be stable.
    relative : True or float
        A result of `checked_relative`.
    band : Band or None
        The frequencies that count.
    few_states : bool
        Whether to replace state delays by few states. That suits a family, whose bound is slow and
        loose anyway.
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
    has_pole_in_band = len(within_band(undamped, intervals(band, plant.top_frequency)))
    peak = delay.peak_gain(stable if has_pole_in_band else whole, band).value or float(kept.n > 0)
    gain = _gain_range(whole, FrequencyResponse(whole), band, peak)

    def make(eps: float, level: float) -> RelativeWeight | None:
        if (factor := _inverse_spectral_factor(kept, stable, level, peak, band)) is None:
            return None
        weight, mismatch = factor
        found = RelativeWeight(
            weight, eps, level, _allowance(weight, _MISMATCH_SAFETY * mismatch, eps, level, band)
        )
        return found if found.allowance < 1 + 2 * _MAX_MISMATCH else None

    found = _with_eps(make, relative, gain)
    lags = times.outputs.max() - times.outputs  # these give all outputs the same dead time
    return replace(found, weight=DeadTimes(lags, 0 * lags).around(found.weight))


@dataclass(frozen=True)
class _GainRange:
    """The smallest and the largest singular value in the band, and whether the rank is full."""

    least: float
    peak: float
    full_rank: bool


def chosen_eps(relative: bool | float, peak: float, full_rank: bool) -> float:
    """Return the eps that a checked `relative` asks for.

    True gives 0 if the plant has `full_rank` throughout the band, and otherwise a fraction of its
    `peak` gain.
    """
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
    """Return the weight `make(eps, level)` for the eps that `relative` asks for.

    If True asks for eps = 0 and that weight is not accurate, the plant is treated as losing rank.
    """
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
    """Search the band for the smallest singular value, and decide whether the plant loses rank.

    It does at a zero on the axis, and in a long roll-off. A large ratio of gains that is due to a
    tall resonance does not count. If the search misses a notch, V has a peak there, which
    `_allowance` includes.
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
    """Return the stable V with V* V = (G G* + level^2 I)^-1, and its `_mismatch`; or None.

    G is kept + stable. More stages are tried until the mismatch is small.
    """
    found = []
    for stages in range(1, _MAX_STAGES + 1):
        if weight := _staged_factor(kept, stable, level, peak, stages):
            found.append((weight, _mismatch(weight, kept + stable, level, band, _NEAR_POLE * peak)))
        if level > peak / 10 or (found and found[-1][1] < _ACCURATE):
            break
    return min(found, key=lambda pair: pair[1], default=None)


def _staged_factor(
    kept: Realization, stable: Realization, level: float, peak: float, stages: int
) -> Realization | None:
    """Compute V as a product of `stages` factors, each of which spans a few decades of gain.

    One Riccati equation loses its accuracy over many decades. So the factors N and M are first
    computed at a higher level l, which gives V1 = M / l. With d = level / l,

        V1 (G G* + level^2 I) V1* = (1 - d^2) N N* + d^2 I.

    That is the same problem for the plant sqrt(1 - d^2) N at the level d, and its solution times V1
    is V.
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
    """Return the largest distance from 1 of a singular value of V [G, level I], at some samples.

    It would be 0 without rounding. The samples are at the frequencies of the poles of V and G,
    where rounding shows most. Those at which G exceeds `top` are left out.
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
    """Bound the gain of (G G* + eps^2 I)^(-1/2) V^-1, which turns V E into the relative error.

    No singular value of V [G, level I] is below 1 - gap. Subtracting (level^2 - eps^2) V V* from
    its square shows that none of V [G, eps I] is below sqrt((1 - gap)^2 - (level^2 - eps^2) |V|^2).
    The bound is the reciprocal of that, or infinite.
    """
    peak = delay.peak_gain(weight, band).bound if level > eps else 0.0
    room = max(1 - gap, 0.0) ** 2 - (level**2 - eps**2) * (np.inf if peak is None else peak) ** 2
    return room**-0.5 if room > 0 else np.inf


def _pade_weight(
    plant: Realization, peak: float, band: Band | None, max_states: int, eps: float, level: float
) -> RelativeWeight | None:
    """Return the weight V of a Pade approximant H of a plant with state delays, or None.

    The order of H is chosen on a grid. The peak of V (G - H) is then bounded with the exact delays,
    and enters the allowance.
    """
    surrogate, best, best_gap = krylov_surrogate(plant), None, np.inf
    grid = response_grid(surrogate, band)
    values = surrogate.response(grid)
    for order in _PADE_ORDERS:
        if best and order * delayed_rank(surrogate) * len(surrogate.delays) > max_states:
            break
        kept, stable, _ = split_minimal(pade(surrogate, order))
        if (factor := _inverse_spectral_factor(kept, stable, level, peak, band)) is None:
            break
        weight, rational = factor[0], kept + stable
        missed = FrequencyResponse(weight)(grid) @ (values - FrequencyResponse(rational)(grid))
        if (seen := gains(missed).max()) < best_gap / _MIN_IMPROVEMENT:
            best, best_gap = (*factor, rational), seen
        if best_gap < _PADE_ENOUGH or surrogate.discrete:
            break
    if best is None:
        return None
    weight, mismatch, rational = best
    gap = None
    if best_gap < _LARGEST_GAP:
        gaps = in_series([plant - rational, weight]).nominal
        gap = delay.peak_gain(
            gaps, band, enough=_MIN_IMPROVEMENT * best_gap + _PADE_ENOUGH / 5
        ).bound
    gap = (np.inf if gap is None else gap) + _MISMATCH_SAFETY * mismatch
    allowance = _allowance(weight, gap, eps, level, band)
    return RelativeWeight(weight, eps, level, allowance, plant)
