"""How a `Measure` weighs frequencies and channels: in samples of a response, and in Gramians."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..analysis import delay
from ..numerics.balancing.gramians import Balanced, balance, gramian_factors
from ..numerics.bands import Band, in_band
from ..numerics.delay.rational import pade
from ..numerics.frequency.response import gains
from ..numerics.poles.split import split_poles
from ..numerics.realization import Array, Realization
from ..numerics.statespace.scaling import equilibrated
from ..systems.convert import is_uncertain, realize
from ..wording import Fact, Facts, Reference
from .weights.given import for_each, given_weight, relative_to, several_channels, weighted_sides
from .weights.gramians import enns_factors, stochastic_factors
from .weights.hankel import WeightedHankel
from .weights.rational import ALLOWANCE, in_series, weight_response
from .weights.relative import RelativeWeight, checked_relative, divisor

_PADE_ORDER = 8  # for a weight's delays, where it only ranks states
_FLOOR_ROUNDING = 1e-5  # relative: what the equations behind a weighted floor may have lost
_PLANT = Reference.PLANT()


@dataclass(frozen=True, eq=False)
class SampledWeights:
    """The weights at some frequencies: stacks of matrices, or None for the identity."""

    left: Array | None = None
    right: Array | None = None

    def __call__(self, values: Array) -> Array:
        """A stack of responses at those frequencies, weighted."""
        return self.after(self.before(values))

    def after(self, values: Array) -> Array:
        return values if self.left is None else self.left @ values

    def before(self, values: Array) -> Array:
        return values if self.right is None else values @ self.right

    @property
    def adjoint(self) -> SampledWeights:
        return SampledWeights(
            *(None if W is None else W.conj().swapaxes(1, 2) for W in (self.left, self.right))
        )

    def __getitem__(self, samples: Array) -> SampledWeights:
        return SampledWeights(*(None if W is None else W[samples] for W in (self.left, self.right)))


@dataclass(frozen=True, eq=False)
class Weighting:
    """The norm `p`, 2 or infinity, of left (G - Gr) right over a band.

    The weights are stable and well scaled, or None, and seldom have delays. They stand for the
    user's, under which an error is at most `allowance` times as great. `facts` name them in
    `covers`. A `relative` error has its weight only after `about`: that is then part of `left`, or
    for a plant with more outputs than inputs of `right`, and `asked` is the measure before.
    """

    band: Band | None = None
    p: float = np.inf
    left: Realization | None = None
    right: Realization | None = None
    facts: Facts = ()
    allowance: float = 1.0
    relative: bool | float = False
    divisor: RelativeWeight | None = None
    tall: bool = False
    asked: Self | None = None
    reference: Fact = _PLANT

    @classmethod
    def of(
        cls,
        sys: Any,
        p: float,
        band: Band | None,
        output_weight: Any,
        input_weight: Any,
        relative: Any,
    ) -> Self:
        """The measure that a user's options ask for. Only `band` has been checked."""
        left = given_weight(output_weight, "output_weight", sys, band)
        right = given_weight(input_weight, "input_weight", sys, band)
        relative, tall = checked_relative(relative), sys.noutputs > sys.ninputs
        if relative is not False and (right and right.p > 1 if tall else left and left.m > 1):
            raise several_channels(tall)
        return cls(
            band,
            p,
            for_each(left, sys.noutputs),
            for_each(right, sys.ninputs),
            weighted_sides(left, right),
            ALLOWANCE ** sum(W.n > 0 for W in (left, right) if W),
            relative,
            tall=tall,
        )

    @property
    def norm(self) -> str:
        return "H2" if self.p == 2 else "H-infinity"

    @property
    def is_weighted(self) -> bool:
        return self.left is not None or self.right is not None or self.relative is not False

    @property
    def kind(self) -> str:
        """An adjective for the error in a plot, or nothing."""
        return "relative" if self.relative is not False else "weighted" * self.is_weighted

    @property
    def is_share(self) -> bool:
        """Whether the error is relative to the plant's gain, with no other weight."""
        return self.asked is not None and not (self.asked.left or self.asked.right)

    @property
    def is_uniform(self) -> bool:
        """Whether every frequency and channel counts alike, as Hankel floors and LMIs need."""
        return self.band is None and not self.is_weighted

    @property
    def counts_infinity(self) -> bool:
        """Whether a change of feedthrough shows in the error at infinite frequency."""
        rolls_off = any(W and not (W.D.any() or W.Dd) for W in (self.left, self.right))
        return bool(self.counts(np.array([np.inf]))[0]) and not rolls_off

    def about(self, sys: Any) -> Self:
        """The measure for one dense plant, on which it may depend; of a family, the nominal one."""
        asked = self.asked or self
        if asked.relative is False:
            return self
        plant, tall = realize(sys), asked.tall
        family = is_uncertain(sys)
        rough = family or bool(getattr(sys, "delay_rate", 0))
        found = divisor(plant.transpose() if tall else plant, asked.relative, asked.band, rough)
        chain = [asked.right, found.weight.transpose()] if tall else [found.weight, asked.left]
        weight = equilibrated(in_series(chain).nominal)
        reference = Reference.NOMINAL() if family else asked.reference
        return replace(
            asked,
            left=asked.left if tall else weight,
            right=weight if tall else asked.right,
            facts=relative_to(asked.facts, reference, found.eps),
            allowance=asked.allowance * found.allowance,
            divisor=found,
            asked=asked,
        )

    @property
    def is_rational(self) -> bool:
        """Whether `left` and `right` give the error itself, and not only a bound on it."""
        return self.divisor is None or self.divisor.delayed is None

    # For the fit and the plot: samples.

    @cached_property
    def _samplers(self) -> list[tuple[Callable[[Array], Array], Array] | None]:
        return [None if W is None else weight_response(W) for W in (self.left, self.right)]

    @cached_property
    def poles(self) -> Array:
        """The poles of the weights, which a grid must resolve too."""
        return np.concatenate([np.zeros(0, complex), *(W[1] for W in self._samplers if W)])

    @property
    def delays(self) -> tuple[float, ...]:
        """The delays of the weights."""
        return tuple(d for W in (self.left, self.right) if W for d in W.delays)

    def at(self, omega: Array) -> SampledWeights:
        if self.is_rational:
            return SampledWeights(*(None if W is None else W[0](omega) for W in self._samplers))
        assert self.asked and self.divisor
        given, exact = self.asked.at(omega), self.divisor.exact(omega)
        if self.tall:
            return replace(given, right=given.before(exact.transpose(0, 2, 1)))
        return replace(given, left=given.after(exact))

    def gains(self, errors: Array, omega: Array) -> Array:
        """The size of the error at each frequency, given samples of the difference."""
        return gains(self.at(omega)(errors))

    def counts(self, omega: Array) -> Array:
        """Which frequencies count."""
        return np.ones(len(omega), bool) if self.band is None else in_band(omega, self.band)

    # For balancing: a stable, plain system.

    def gramian_factors(self, model: Realization) -> tuple[Array, Array]:
        """Factors of the Gramians that rank its states: stochastic ones where they exist."""
        if not self._is_stochastic(model):
            return self.weighted_factors(model)
        assert self.divisor
        plant = model.transpose() if self.tall else model
        first, second = stochastic_factors(plant, self.divisor.weight, self.divisor.level)
        return (second, first) if self.tall else (first, second)

    def weighted_factors(self, model: Realization) -> tuple[Array, Array]:
        """Factors of the Gramians under the weights, and on the band."""
        if not (self.is_weighted and model.n):
            return gramian_factors(model, self.band)
        left, right = (
            split_poles(pade(W, _PADE_ORDER))[1] if W and W.delays else W
            for W in (self.left, self.right)
        )
        return enns_factors(model, left, right, self.band)

    def _is_stochastic(self, model: Realization) -> bool:
        if not (self.asked and self.divisor and self.is_rational and model.n):
            return False
        alone = self.band is None and not (self.asked.left or self.asked.right)
        return alone and self.divisor.divides(model.transpose() if self.tall else model)

    def hankel_problem(self, model: Realization) -> WeightedHankel | None:
        """Its weighted Hankel-norm approximation, where the measure has one."""
        if self.band is not None or not self.is_rational:
            return None
        if self.divisor and self.divisor.weight.p > 1 and not self._is_stochastic(model):
            return None  # its zeros cannot be mirrored, and would cancel the plant's poles
        return WeightedHankel.of(model, self.left, self.right)

    def floors(self, balanced: Balanced) -> Array | None:
        """For each order, a weighted peak error that no stable model beats; None if unknown."""
        model = balanced.model
        if self.p == 2 or not model.n:
            return None
        if self._is_stochastic(model):
            hankel = balance(model, self.gramian_factors(model))
        elif problem := self.hankel_problem(model):
            hankel = problem.balanced
        else:
            return None
        floors = np.array([hankel.floor(order) for order in range(model.n + 1)])
        floors *= 1 - _FLOOR_ROUNDING - 10 * (self.allowance - 1)
        dropped = balanced.tail(model.n) + balanced.noise
        return (floors - self.amplification * dropped).clip(min=0.0)

    @cached_property
    def amplification(self) -> float:
        """A bound on how many times the weights can magnify a difference."""
        peaks = [delay.peak_gain(W, self.band).bound for W in (self.left, self.right) if W]
        return self.allowance * float(np.prod([np.inf if peak is None else peak for peak in peaks]))
