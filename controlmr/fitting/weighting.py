"""How an error is weighted: in samples of a response, in Gramians, and in its floor.

The error of a model Gr is the norm of Wo (G - Gr) Wi over a band. The user's weights may be
unstable or improper, and the weight of a relative error is not given at all. So the analysis uses
stable rational weights `left` and `right` instead, which satisfy

    the user's error <= allowance * norm of left (G - Gr) right.

`Measure` multiplies every bound by this allowance. It is the product of those of the weights, which
`weights.given` and `weights.relative` derive. Those modules say which steps rest on samples.

The floor is a Hankel singular value of the weighted system: see `Weighting.floors`.
"""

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
from ..systems.conversion.convert import is_uncertain, realize
from ..wording import Fact, Facts, Reference
from .weights.given import for_each, given_weight, relative_to, several_channels, weighted_sides
from .weights.gramians import enns_factors, stochastic_factors
from .weights.hankel import WeightedHankel
from .weights.rational import ALLOWANCE, in_series, weight_response
from .weights.relative import RelativeWeight, checked_relative, divisor

# The bound rests on these constants.
# The fraction by which a weighted floor is lowered, for the rounding in the Sylvester and Riccati
# equations behind it. It is a fixed margin, and is not computed.
_FLOOR_ROUNDING = 1e-5
_FLOOR_SAFETY = 10  # a floor is also lowered by this many times the allowance's excess over 1

# These constants tune speed or accuracy. No guarantee rests on them.
_PADE_ORDER = 8  # for the delays of a weight, where it only ranks states

_PLANT = Reference.PLANT()


@dataclass(frozen=True, eq=False)
class SampledWeights:
    """The two weights at some frequencies, as stacks of matrices. None stands for the identity."""

    left: Array | None = None
    right: Array | None = None

    def __call__(self, values: Array) -> Array:
        """Return left @ values @ right, for a stack of responses at those frequencies."""
        return self.after(self.before(values))

    def after(self, values: Array) -> Array:
        """Apply the output weight alone."""
        return values if self.left is None else self.left @ values

    def before(self, values: Array) -> Array:
        """Apply the input weight alone."""
        return values if self.right is None else values @ self.right

    @property
    def adjoint(self) -> SampledWeights:
        """The conjugate transposes of both weights, which a gradient needs."""
        return SampledWeights(
            *(None if W is None else W.conj().swapaxes(1, 2) for W in (self.left, self.right))
        )

    def __getitem__(self, samples: Array) -> SampledWeights:
        return SampledWeights(*(None if W is None else W[samples] for W in (self.left, self.right)))


@dataclass(frozen=True, eq=False)
class Weighting:
    """The definition of the error: the norm `p` of left (G - Gr) right over a band.

    The weight of a relative error depends on the plant, so it is there only after `about`.

    Attributes
    ----------
    band : Band or None
        The frequencies that count; None for all.
    p : float
        The norm, 2 or infinity.
    left, right : Realization or None
        The output and the input weight, which are stable and well scaled. They have delays only if
        the gain depends on those.
    facts : tuple
        The conditions that name the weights in `covers`.
    allowance : float
        The user's error is at most this many times the error under `left` and `right`.
    relative : bool or float
        The user's option: False, True, or the gain eps below which the error counts as absolute.
    divisor : RelativeWeight or None
        After `about`, the weight that divides by the plant's gain. It is then a factor of `left`,
        or of `right` if the plant is `tall`.
    tall : bool
        Whether the plant has more outputs than inputs.
    asked : Weighting or None
        After `about`, the weighting as it was before, with the user's weights alone.
    reference : Fact
        Names the system to which the error is relative.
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
        """Check a user's options, and return the weighting that they ask for.

        Parameters
        ----------
        sys : LTI system
            The plant, which gives the numbers of channels and the time base.
        p : float
            The norm, 2 or infinity.
        band : Band or None
            The frequencies that count, already checked.
        output_weight, input_weight, relative
            The options of a reducer, as the user gave them.
        """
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
        """The name of the norm."""
        return "H2" if self.p == 2 else "H-infinity"

    @property
    def is_weighted(self) -> bool:
        """Whether there is a weight or the error is relative. A band alone does not count."""
        return self.left is not None or self.right is not None or self.relative is not False

    @property
    def kind(self) -> str:
        """The adjective for the error in a plot: "relative", "weighted" or none."""
        if self.relative is not False:
            return "relative"
        return "weighted" if self.is_weighted else ""

    @property
    def is_purely_relative(self) -> bool:
        """Whether the error is a fraction of the plant's gain: relative, with no other weight."""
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
        """Return the weighting with the relative weight of this dense plant, if it needs one.

        For a family, the error is relative to the nominal member.
        """
        asked = self.asked or self
        if asked.relative is False:
            return self
        plant, tall = realize(sys), asked.tall
        is_family = is_uncertain(sys)
        loose = is_family or bool(getattr(sys, "delay_rate", 0))
        found = divisor(plant.transpose() if tall else plant, asked.relative, asked.band, loose)
        chain = [asked.right, found.weight.transpose()] if tall else [found.weight, asked.left]
        weight = equilibrated(in_series(chain).nominal)
        reference = Reference.NOMINAL() if is_family else asked.reference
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
        """Whether `left` and `right` give the error itself, and not only a bound on it.

        They do not if the error is relative to a plant with state delays.
        """
        return self.divisor is None or self.divisor.delayed is None

    # Samples of the weights, for the fit and the plot.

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
        """Return the weights at these frequencies. A relative weight with delays is exact here."""
        if self.is_rational:
            return SampledWeights(*(None if W is None else W[0](omega) for W in self._samplers))
        assert self.asked and self.divisor
        given, exact = self.asked.at(omega), self.divisor.exact(omega)
        if self.tall:
            return replace(given, right=given.before(exact.transpose(0, 2, 1)))
        return replace(given, left=given.after(exact))

    def gains(self, errors: Array, omega: Array) -> Array:
        """Return the weighted gain at each frequency, given samples of G - Gr."""
        return gains(self.at(omega)(errors))

    def counts(self, omega: Array) -> Array:
        """Return a mask of the frequencies that lie in the band."""
        return np.ones(len(omega), bool) if self.band is None else in_band(omega, self.band)

    # Weighted balancing. In all of these, `model` is a stable, plain system.

    def gramian_factors(self, model: Realization) -> tuple[Array, Array]:
        """Return factors of the Gramians that rank the states for this weighting.

        They are those of balanced stochastic truncation where it applies, and otherwise those of
        `weighted_factors`.
        """
        if not self._is_stochastic(model):
            return self.weighted_factors(model)
        assert self.divisor
        plant = model.transpose() if self.tall else model
        first, second = stochastic_factors(plant, self.divisor.weight, self.divisor.level)
        return (second, first) if self.tall else (first, second)

    def weighted_factors(self, model: Realization) -> tuple[Array, Array]:
        """Return factors of Enns' frequency-weighted Gramians, limited to the band."""
        if not (self.is_weighted and model.n):
            return gramian_factors(model, self.band)
        left, right = (
            split_poles(pade(W, _PADE_ORDER))[1] if W and W.delays else W
            for W in (self.left, self.right)
        )
        return enns_factors(model, left, right, self.band)

    def _is_stochastic(self, model: Realization) -> bool:
        """Return whether balanced stochastic truncation applies.

        The error must be relative to `model` itself, over all frequencies, with no other weight.
        """
        if not (self.asked and self.divisor and self.is_rational and model.n):
            return False
        alone = self.band is None and not (self.asked.left or self.asked.right)
        return alone and self.divisor.divides(model.transpose() if self.tall else model)

    def hankel_problem(self, model: Realization) -> WeightedHankel | None:
        """Return the weighted Hankel-norm problem of `model`, or None if there is none."""
        if self.band is not None or not self.is_rational:
            return None
        if self.divisor and self.divisor.weight.p > 1 and not self._is_stochastic(model):
            return None  # the weight's zeros cannot be mirrored, and would cancel the plant's poles
        return WeightedHankel.of(model, self.left, self.right)

    def floors(self, balanced: Balanced) -> Array | None:
        """Return for each order r a weighted peak error that no stable model beats, or None.

        It is singular value r + 1 of the weighted Hankel problem (see `weights.hankel`). For a
        relative error that is stochastic singular value r + 1 (Green 1988).

        These are computed for the minimal part of `balanced`. The states that were dropped change
        the plant by at most twice the sum of their singular values, and the weights magnify that by
        at most `amplification`, so the product is subtracted. So is that with `Balanced.drift`,
        which rests on sampling.
        """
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
        floors *= 1 - _FLOOR_ROUNDING - _FLOOR_SAFETY * (self.allowance - 1)
        dropped = balanced.tail(model.n) + balanced.noise + balanced.drift
        return (floors - self.amplification * dropped).clip(min=0.0)

    @cached_property
    def amplification(self) -> float:
        """A bound on the factor by which the user's weights can magnify a difference."""
        peaks = [delay.peak_gain(W, self.band).bound for W in (self.left, self.right) if W]
        return self.allowance * float(np.prod([np.inf if peak is None else peak for peak in peaks]))
