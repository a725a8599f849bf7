"""A plain system prepared for reduction, and the bound on the error of a model of it.

The system is written as G = Gk + Gs. Gk has the kept poles: those that are unstable, on the axis,
or beyond `alpha`. A model is Gk + Gr, so its error is that of the stable Gr against Gs.

For a large Gs, the H-infinity norm is taken against a balanced truncation Gt of Gs, the surrogate.
With the weights W, the triangle inequality gives

    |W (G - Gk - Gr)| <= |W (Gt - Gr)| + |W| |Gs - Gt| + |W| |G - Gk - Gs|.

- The first term is proved, by the level-set test in `analysis/plain/norms.py`.
- The second is at most twice the sum of the discarded Hankel singular values (Enns 1984; Glover
  1984). That is proved for an exact truncation. The effect of rounding on the computed one rests on
  sampling: Gs - Gt is measured at 0 and at the least damped poles, and twice that is used if it is
  larger. The rounding error of those samples is added, to first order.
- The third is the rounding error of the split, to first order: see `numerics/balancing/kept.py`.

The floor is the Hankel singular value number r + 1 of Gs, which no stable model of order r can beat
(Glover 1984), less the third term.
"""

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

# The bound rests on these constants.
_BETWEEN_PROBES = 2.0  # times the gap measured at the probes, for the frequencies between them

# These constants tune speed or accuracy. No guarantee rests on them.
_SURROGATE_SHARE = 2e-4  # of the expected error, that a surrogate may add to a bound
_BELOW_ESTIMATE = 0.01  # how far the error may lie below a weighted singular value
_NOISY_HSV = 1e-7  # of the largest Hankel value: more noise makes the minimal model suspect
_MINIMAL_MODEL_GAP = 1e-5  # of the gain, by which a suspect minimal model may miss the system
_CANCELLED = 1e-11  # of its terms: a smaller response is zero, as that of G - G
_SPLIT_SHARE = 1e-4  # of a bound, that the split may add next to a pole on the axis
_FEW_STATES = 60  # states up to which the error is bounded without a surrogate


class BalancedDecomposition:
    """A plain system split as `kept` + `stable`, with the balanced realisation of the stable part.

    Models and orders in this class refer to the stable part alone.

    Parameters
    ----------
    model : Realization
        The system, without delays.
    alpha : float, optional
        Poles at or beyond this real part (in discrete time, this modulus) are kept too.
    measure : Measure
        The norm, the band and the weights of the error.
    exact : bool
        False for an approximation of the user's system that only supplies starts. Its faults then
        cause no warning and no exception.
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
        """The balanced minimal realisation of the stable part, with its Hankel singular values."""
        balanced = balance(self.stable)
        if self._exact and balanced.noise > _NOISY_HSV * balanced.hsv[:1].sum():
            self._require_accurate(balanced.model)
        return balanced

    def _require_accurate(self, minimal: Realization) -> None:
        """Raise if the minimal model misses the response, because rounding has hidden states."""
        omega = self.response.probes()
        exact = self.response(omega)
        gap = gains(exact - minimal.response(omega)).max()
        own = gains(exact - self.stable.D).max()
        if gap > max(
            _MINIMAL_MODEL_GAP * own,
            min(self.response.rounding(omega), _CANCELLED * self._largest_term(omega)),
        ):
            raise ValueError(
                "the states of sys are so badly conditioned, as in the companion form of a sharp "
                "filter, that rounding swamps its Hankel singular values: pass it as a transfer "
                "function, as SciPy's zeros, poles and gain, or as a product of small sections"
            )

    def _largest_term(self, omega: Array) -> float:
        """Return the largest entry of |C| |x|, which sets the rounding error of C x."""
        return float(
            np.tensordot(np.abs(self.stable.C), np.abs(self.response.states(omega)), 1).max()
        )

    @cached_property
    def limited(self) -> Balanced:
        """The stable part, balanced by the frequency-limited or weighted Gramians."""
        if self.measure.is_uniform:
            return self.balanced
        minimal = self.balanced.model
        return balance(minimal, self.measure.gramian_factors(minimal))

    @cached_property
    def response(self) -> FrequencyResponse:
        """The frequency response of the stable part, with iterative refinement."""
        return FrequencyResponse(self.stable, refined=True)

    @property
    def hsv(self) -> Array:
        """The Hankel singular values of the whole system."""
        return self.whole_hsv(self.balanced.hsv)

    def whole_hsv(self, hsv: Array) -> Array:
        """Extend the stable part's values by inf for each kept pole, and 0 for each hidden one."""
        return np.concatenate([np.full(self.kept.n, np.inf), hsv, np.zeros(len(self.split.hidden))])

    @property
    def coordinates(self) -> tuple[Array, Array]:
        """The matrices (left, right) for which the system's `project` gives `kept + stable`."""
        return self.split.coordinates

    @property
    def size(self) -> float:
        """An estimate of the stable part's peak gain: twice its largest Hankel value, plus D."""
        return float(2 * self.balanced.hsv[:1].sum() + np.abs(self.stable.D).max())

    def floor(self, order: int) -> float | None:
        """Return an error that no stable model of this order can beat, or None if none is known.

        Hankel singular values bound only the H-infinity error over all frequencies.
        """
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
        """The floor of the weighted error for each order, or None."""
        return self.measure.floors(self.balanced)

    def surrogate(self, order: int) -> Realization:
        """Return a balanced truncation whose own error is negligible in a reduction to `order`."""
        expected = self.limited.floor(order) * (1.0 if self.measure.is_uniform else _BELOW_ESTIMATE)
        expected /= self.measure.amplification
        return self.balanced.truncate(self.balanced.order_for(_SURROGATE_SHARE * expected))

    def target(self, order: int) -> Target:
        """Return the response that a fit of this order approximates: that of the `surrogate`."""
        surrogate = self.surrogate(order)
        if surrogate.n not in self._targets:
            self._targets = {surrogate.n: Target.of(surrogate, self.measure)}
        return self._targets[surrogate.n]

    def whole(self, model: Realization) -> Realization:
        """Return Gk + Gr for a reduced stable part Gr. The states of the kept poles come first."""
        return self.kept + model

    def error(self, model: Realization) -> Gain:
        """Return the error of Gk + `model` against the system, with the module's bound.

        The model must have no pole on the frequency axis.
        """
        gain, measure = self.stable_error(model), self.measure
        if gain.bound is None:
            return gain
        allowed = _SPLIT_SHARE * gain.bound / measure.amplification
        return with_split(gain, self.split, measure.band, measure.p, allowed, measure.amplification)

    def stable_error(self, model: Realization) -> Gain:
        """Return the error of `model` against the computed Gs: the bound's first two terms.

        The value is measured on the stable part itself, so it is attained whatever the surrogate
        misses.
        """
        if self.measure.p == 2:
            return self.measure.gain(self.stable - model)
        model = equilibrated(model)
        surrogate = self.surrogate(model.n)
        if self.stable.n <= max(_FEW_STATES, 1.2 * surrogate.n):
            surrogate = self.stable
        gain = self.measure.gain(surrogate - model)
        if gain.bound is None or surrogate is self.stable:
            return gain
        span = intervals(self.measure.band, model.top_frequency)
        probes = restrict(np.append(self.response.probes(), gain.omega or 0.0), span)
        exact = self.response(probes)
        slack = self.response.rounding(probes)
        # The tail bounds an exact truncation; the probes show what rounding did to this one.
        measured_gap = gains(exact - FrequencyResponse(surrogate, refined=True)(probes)).max()
        slack += max(self.balanced.tail(surrogate.n), _BETWEEN_PROBES * float(measured_gap))
        slack *= self.measure.amplification
        errors = self.measure.gains(exact - model.response(probes), probes)
        worst = errors.argmax()
        return replace(
            gain, value=float(errors[worst]), omega=float(probes[worst]), bound=gain.bound + slack
        )


def stable_part(model: Realization, kept: Realization) -> Realization:
    """Return Gr of a model Gk + Gr. Raise ValueError unless its first states are exactly `kept`."""
    if not kept.n:
        return model
    part = model.take(slice(kept.n, None))
    expected = kept + part
    if not all(np.array_equal(getattr(model, M), getattr(expected, M)) for M in "ABC"):
        raise ValueError("the reduced model no longer holds the poles that were kept")
    return part
