"""The result of a norm computation: an attained value, an upper bound, and its conditions.

The value and the bound come from separate computations. If they contradict each other, the bound is
withheld with a warning. Neither is ever adjusted to agree with the other.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from ..numerics.bands import Band
from ..numerics.realization import Realization
from ..numerics.warning import DisagreementWarning, warn
from ..wording import Condition, Fact, Facts, NoBound, in_words

# The bound rests on these constants.
# A bound is raised by this fraction, which covers the rounding of the few sums and products that
# form it from its terms.
_LAST_DIGITS = 1e-9

# These constants tune speed or accuracy. No guarantee rests on them.
# An error that has no bound comes from a search, which may stop just short of the worst case. A
# floor contradicts such an error only if it exceeds it by this factor.
_SEARCH_GAP = 1.001


@dataclass(frozen=True)
class Gain:
    """A norm, enclosed from both sides.

    Attributes
    ----------
    value : float
        The largest gain found. It is attained, so the norm is at least this.
    bound : float or None
        A guaranteed upper bound, or None where none could be established.
    facts : tuple
        The conditions of `bound`, or why there is none, as data. `covers` has them in words.
    omega : float or None
        The frequency of the peak in rad/s, for the H-infinity norm.
    worst : ndarray or None
        For an uncertain system, the F or the vertex weights that attain `value`.
    certificate : mapping or None
        The matrices behind a bound that comes from an LMI.
    looseness : Fact or None
        Why `bound` may lie well above `value`, where that is known. `slack` has it in words.
    gap : float
        The distance from a pole on the axis, in rad/s, within which `bound` does not hold.
    """

    value: float
    bound: float | None
    facts: Facts = field(default=(), compare=False)
    omega: float | None = None
    worst: Any = None
    certificate: Any = None
    looseness: Fact | None = field(default=None, compare=False)
    gap: float = 0.0

    @property
    def covers(self) -> str:
        """The conditions under which `bound` holds, or the reason why there is none, in words."""
        return in_words(self.facts, self.bound is not None)["covers"]

    @property
    def slack(self) -> str:
        """The reason why `bound` may lie well above `value`, in words; empty if none is known."""
        return str(self.looseness or "")

    def noting(self, *facts: Fact) -> Gain:
        """Return this result with further conditions on its bound."""
        return replace(self, facts=(*self.facts, *facts))

    def unbounded(self, *reasons: Fact) -> Gain:
        """Return this result without a bound, and with the reasons for that."""
        return replace(self, bound=None, facts=reasons, certificate=None)

    def with_bound(self, bound: float, facts: Facts, certificate: Any = None) -> Gain:
        """Return this result with a bound that was proved separately, and that bound's conditions.

        A bound below `value` reveals a fault. It is withheld, with a warning.
        """
        bound = float(bound) * (1 + _LAST_DIGITS)
        if bound >= self.value:
            return replace(self, bound=bound, facts=facts, certificate=certificate)
        disagree(f"a bound of {bound:.6g} lies below the measured value {self.value:.6g}")
        return self.unbounded(NoBound.BELOW_VALUE())

    def checked(self) -> Gain:
        """Return this result, with its bound withheld if that lies below the value."""
        if self.bound is None or self.bound >= self.value:
            return self
        return self.with_bound(self.bound, self.facts, self.certificate)

    def consistent_floor(self, floor: float | None) -> float | None:
        """Return `floor`, or None with a warning if a model with this error would lie below it."""
        if floor is None:
            return None
        if floor <= (self.value * _SEARCH_GAP if self.bound is None else self.bound):
            return float(floor)
        disagree(f"a floor of {floor:.6g} lies above the error {self.value:.6g} of a model")
        return None


def scope(model: Realization, band: Band | None) -> Facts:
    """Return the conditions of a bound that holds on `band`, at the delays that `model` has."""
    if not model.delays:
        return (Condition.BAND(band=band),)
    delays = Condition.DELAYS(delays=model.delays)
    return (delays, Condition.BAND(band=band)) if band else (delays,)


def disagree(finding: str) -> None:
    """Warn that a figure is withheld, since another contradicts it."""
    warn(
        f"{finding}, so it is withheld. This is a bug in controlmr: please report it",
        DisagreementWarning,
    )


# The two infinite norms: of an unstable system, and the H2 norm of one with a feedthrough.
UNSTABLE = Gain(float("inf"), float("inf"), (Condition.UNSTABLE_SYSTEM(),))
WHITE_NOISE = Gain(float("inf"), float("inf"), (Condition.FEEDTHROUGH(),))
