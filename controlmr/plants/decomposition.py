"""A plain system made ready for reduction: split, balanced, and able to certify an error."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..analysis.gain import Gain
from ..analysis.plain.transfer import describe_hidden, with_split
from ..fitting.measure import PEAK, Measure
from ..fitting.target import Target
from ..numerics.balancing.gramians import Balanced, balance
from ..numerics.balancing.kept import AdditiveDecomposition
from ..numerics.bands import intervals, restrict
from ..numerics.frequency.response import FrequencyResponse, gains
from ..numerics.realization import Array, Realization
from ..numerics.statespace.scaling import equilibrated
from ..numerics.warning import warn

_SURROGATE_SHARE = 2e-4  # of the expected error, that a surrogate may add to a bound
_HOPE = 0.01  # how far the error may lie below a singular value that is no floor
_SWAMPED = 1e-7  # of the largest singular value: with more noise, the minimal model is tested
_FOLLOWS = 1e-5  # of the gain, by which it may then miss the system
_CANCELLED = 1e-11  # of its terms: a smaller response is zero, as that of G - G
_SPLIT_SHARE = 1e-4  # of a bound, that the split may add next to a pole on the axis
_SMALL = 60  # states up to which no surrogate is worth its while


class BalancedDecomposition:
    """The system as `kept` + `stable`. Models and orders here refer to the stable part alone.

    A system that is not `exact` only gives starts, so nothing about it is worth a warning or an
    error.
    """

    def __init__(
        self,
        model: Realization,
        alpha: float | None = None,
        measure: Measure = PEAK,
        exact: bool = True,
    ) -> None:
        self.measure, self._exact = measure, exact
        self._targets: dict[int, Target] = {}
        self.split = AdditiveDecomposition(model, alpha)
        self.kept, self.stable = self.split.kept, self.split.stable
        if exact and self.split.hides_growth:
            warn(describe_hidden(self.split))

    @cached_property
    def balanced(self) -> Balanced:
        balanced = balance(self.stable)
        if self._exact and balanced.noise > _SWAMPED * balanced.hsv[:1].sum():
            self._require_following(balanced.model)
        return balanced

    def _require_following(self, minimal: Realization) -> None:
        """Refuse a minimal model that lacks states because rounding hid them."""
        omega = self.response.probes()
        exact = self.response(omega)
        gap = gains(exact - minimal.response(omega)).max()
        own = gains(exact - self.stable.D).max()
        if gap > max(
            _FOLLOWS * own, min(self.response.rounding(omega), _CANCELLED * self._terms(omega))
        ):
            raise ValueError(
                "the states of sys are so badly conditioned, as in the companion form of a sharp "
                "filter, that rounding swamps its Hankel singular values: pass it as a transfer "
                "function, as SciPy's zeros, poles and gain, or as a product of small sections"
            )

    def _terms(self, omega: Array) -> float:
        """The size of the terms that add up to the response."""
        return float(
            np.tensordot(np.abs(self.stable.C), np.abs(self.response.states(omega)), 1).max()
        )

    @cached_property
    def limited(self) -> Balanced:
        """Balanced by the Gramians of the measure."""
        if self.measure.is_uniform:
            return self.balanced
        minimal = self.balanced.model
        return balance(minimal, self.measure.gramian_factors(minimal))

    @cached_property
    def response(self) -> FrequencyResponse:
        return FrequencyResponse(self.stable, refined=True)

    @property
    def hsv(self) -> Array:
        """The Hankel singular values of the whole system."""
        return self.whole_hsv(self.balanced.hsv)

    def whole_hsv(self, hsv: Array) -> Array:
        """The stable part's values, with inf for each kept pole and 0 for each hidden one."""
        return np.concatenate([np.full(self.kept.n, np.inf), hsv, np.zeros(len(self.split.hidden))])

    @property
    def coordinates(self) -> tuple[Array, Array]:
        """(left, right), with which the system's `project` gives `kept + stable`."""
        return self.split.coordinates

    @property
    def size(self) -> float:
        """About the peak gain of the stable part."""
        return float(2 * self.balanced.hsv[:1].sum() + np.abs(self.stable.D).max())

    def floor(self, order: int) -> float | None:
        """What no stable part of this order can beat, where that is known."""
        measure = self.measure
        if measure.p == 2 or measure.band is not None:
            return None
        if not measure.is_weighted:
            return max(self.balanced.floor(order) - self._split_error, 0.0)
        if (floors := self._weighted_floors) is None:
            return None
        return max(float(floors[min(order, len(floors) - 1)]) - self._split_error, 0.0) or None

    @cached_property
    def _split_error(self) -> float:
        """How far the computed stable part may lie from the true one, under the weights."""
        error = self.split.rounding(None, np.inf, 0.0)[0] if self._exact else 0.0
        return error * self.measure.amplification if error else 0.0

    @cached_property
    def _weighted_floors(self) -> Array | None:
        return self.measure.floors(self.balanced)

    def surrogate(self, order: int) -> Realization:
        """A truncation so accurate that it can stand for the system in a reduction to `order`."""
        expected = self.limited.floor(order) * (1.0 if self.measure.is_uniform else _HOPE)
        expected /= self.measure.amplification
        return self.balanced.truncate(self.balanced.order_for(_SURROGATE_SHARE * expected))

    def target(self, order: int) -> Target:
        """The response of that truncation."""
        surrogate = self.surrogate(order)
        if surrogate.n not in self._targets:
            self._targets = {surrogate.n: Target.of(surrogate, self.measure)}
        return self._targets[surrogate.n]

    def whole(self, model: Realization) -> Realization:
        """The kept poles, followed by a reduced stable part."""
        return self.kept + model

    def error(self, model: Realization) -> Gain:
        """The error of a reduced stable part, which must have no pole on the frequency axis."""
        gain, measure = self.stable_error(model), self.measure
        if gain.bound is None:
            return gain
        allowed = _SPLIT_SHARE * gain.bound / measure.amplification
        return with_split(gain, self.split, measure.band, measure.p, allowed, measure.amplification)

    def stable_error(self, model: Realization) -> Gain:
        """The same against the stable part, as if the split were exact."""
        if self.measure.p == 2:
            return self.measure.gain(self.stable - model)
        model = equilibrated(model)
        surrogate = self.surrogate(model.n)
        if self.stable.n <= max(_SMALL, 1.2 * surrogate.n):
            surrogate = self.stable
        gain = self.measure.gain(surrogate - model)
        if gain.bound is None or surrogate is self.stable:
            return gain
        span = intervals(self.measure.band, model.top_frequency)
        probes = restrict(np.append(self.response.probes(), gain.omega or 0.0), span)
        exact = self.response(probes)
        slack = self.response.rounding(probes)
        # The tail bounds an exact truncation; the probes show what rounding did to this one.
        seen = gains(exact - FrequencyResponse(surrogate, refined=True)(probes)).max()
        slack += max(self.balanced.tail(surrogate.n), 2 * float(seen))
        slack *= self.measure.amplification
        errors = self.measure.gains(exact - model.response(probes), probes)
        worst = errors.argmax()
        return replace(
            gain, value=float(errors[worst]), omega=float(probes[worst]), bound=gain.bound + slack
        )


def stable_part(model: Realization, kept: Realization) -> Realization:
    """The rest of a model, after checking that it begins with the poles that are kept."""
    if not kept.n:
        return model
    part = model.take(slice(kept.n, None))
    expected = kept + part
    if not all(np.array_equal(getattr(model, M), getattr(expected, M)) for M in "ABC"):
        raise ValueError("the reduced model no longer holds the poles that were kept")
    return part
