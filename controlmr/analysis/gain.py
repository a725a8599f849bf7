"""The result of a norm computation."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from ..numerics.bands import Band
from ..numerics.realization import Realization
from ..numerics.warning import DisagreementWarning, warn
from ..wording import Condition, Fact, Facts, NoBound, in_words

_SEARCH_GAP = 1.001  # by which the worst case that a search found may fall short of a floor
_ROUNDING = 1e-9  # relative: what forming a bound in floating point may have lost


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
        """What `bound` holds for, or why there is none."""
        return in_words(self.facts, self.bound is not None)["covers"]

    @property
    def slack(self) -> str:
        return str(self.looseness or "")

    def noting(self, *facts: Fact) -> Gain:
        """This result with more conditions."""
        return replace(self, facts=(*self.facts, *facts))

    def unbounded(self, *reasons: Fact) -> Gain:
        """This value with no bound."""
        return replace(self, bound=None, facts=reasons, certificate=None)

    def with_bound(self, bound: float, facts: Facts, certificate: Any = None) -> Gain:
        """This value with a bound from another argument, which must not contradict it."""
        bound = float(bound) * (1 + _ROUNDING)
        if bound >= self.value:
            return replace(self, bound=bound, facts=facts, certificate=certificate)
        disagree(f"a bound of {bound:.6g} lies below the measured value {self.value:.6g}")
        return self.unbounded(NoBound.BELOW_VALUE())

    def checked(self) -> Gain:
        """This result, without its bound if that lies below the value."""
        if self.bound is None or self.bound >= self.value:
            return self
        return self.with_bound(self.bound, self.facts, self.certificate)

    def consistent_floor(self, floor: float | None) -> float | None:
        """A floor, unless a model with this error is known to beat it."""
        if floor is None:
            return None
        if floor <= (self.value * _SEARCH_GAP if self.bound is None else self.bound):
            return float(floor)
        disagree(f"a floor of {floor:.6g} lies above the error {self.value:.6g} of a model")
        return None


def scope(model: Realization, band: Band | None) -> Facts:
    """The conditions of a bound at this system's own delays, on this band."""
    if not model.delays:
        return (Condition.BAND(band=band),)
    return Condition.DELAYS(delays=model.delays), *[Condition.BAND(band=band)] * bool(band)


def disagree(finding: str) -> None:
    """Warn that a figure is withheld, since another contradicts it."""
    warn(
        f"{finding}, so it is withheld. This is a bug in controlmr: please report it",
        DisagreementWarning,
    )


UNSTABLE = Gain(float("inf"), float("inf"), (Condition.UNSTABLE_SYSTEM(),))
WHITE_NOISE = Gain(float("inf"), float("inf"), (Condition.FEEDTHROUGH(),))
