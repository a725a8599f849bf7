"""The result of a norm computation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from ..numerics.warning import DisagreementWarning, warn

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
    covers : str
        What `bound` holds for, or why there is none.
    omega : float or None
        The frequency of the peak in rad/s, for the H-infinity norm.
    worst : ndarray or None
        For an uncertain system, the F or the vertex weights that attain `value`.
    certificate : mapping or None
        The matrices behind a bound that comes from an LMI.
    slack : str
        Why `bound` may lie well above `value`, where that is known.
    gap : float
        The distance from a pole on the axis, in rad/s, within which `bound` does not hold.
    """

    value: float
    bound: float | None
    covers: str
    omega: float | None = None
    worst: Any = None
    certificate: Any = None
    slack: str = ""
    gap: float = 0.0

    def with_bound(self, bound: float, covers: str, certificate: Any = None) -> Gain:
        """This value with a bound from another argument, which must not contradict it."""
        bound = float(bound) * (1 + _ROUNDING)
        if bound >= self.value:
            return replace(self, bound=bound, covers=covers, certificate=certificate)
        disagree(f"a bound of {bound:.6g} lies below the measured value {self.value:.6g}")
        reason = "no bound: the one that was found contradicts the measured value"
        return replace(self, bound=None, covers=reason, certificate=None)

    def checked(self) -> Gain:
        """This result, without its bound if that lies below the value."""
        if self.bound is None or self.bound >= self.value:
            return self
        return self.with_bound(self.bound, self.covers, self.certificate)

    def consistent_floor(self, floor: float | None) -> float | None:
        """A floor, unless a model with this error is known to beat it."""
        if floor is None:
            return None
        if floor <= (self.value * _SEARCH_GAP if self.bound is None else self.bound):
            return float(floor)
        disagree(f"a floor of {floor:.6g} lies above the error {self.value:.6g} of a model")
        return None


def disagree(finding: str) -> None:
    """Warn that a figure is withheld, since another contradicts it."""
    warn(
        f"{finding}, so it is withheld. This is a bug in controlmr: please report it",
        DisagreementWarning,
    )


UNSTABLE = Gain(float("inf"), float("inf"), "an unstable system")
WHITE_NOISE = Gain(float("inf"), float("inf"), "a continuous-time system with feedthrough")
