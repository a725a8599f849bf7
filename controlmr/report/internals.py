"""What a report holds for the rest of the package, and does not show to users.

Other modules read it with `internals(report)`, and change it with `report.amended`. Neither is an
attribute of the report, so none of this is public.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..fitting.measure import PEAK
from ..numerics.realization import Array
from ..wording import Condition, Fact, Phrase


@dataclass(frozen=True, eq=False)
class Internals:
    """The data from which a report is worded, plotted and checked again.

    Attributes
    ----------
    certifier : Certifier
        Makes the plant afresh, for `Report.verify` and `Report.tighten`.
    measure : Measure or SampledMeasure
        The norm, the band and the weights of the error.
    facts : tuple of Fact
        The data behind the report's text: `covers`, `structure`, `floor_class` and `notes`.
    peak_omega : float or None
        The frequency at which the error is attained, in rad/s.
    worst : ndarray or None
        The F, or the vertex weights, of the member of a family that attains the error. None
        stands for the nominal member, or for a fixed system.
    gap : float
        The distance from a kept pole on the axis, in rad/s, within which the bound does not hold.
    top : float
        The frequency above which it does not hold, since a conversion dropped very fast poles.
    rigid_shift : StateSpace or None
        What a structure's stored K adds to its response, where rigid-body modes were put at 0.
    infeasibility : object
        The certificate of a floor from `Report.tighten`.
    """

    certifier: Any
    measure: Any = PEAK
    facts: tuple[Fact, ...] = ()
    peak_omega: float | None = None
    worst: Array | None = None
    gap: float = 0.0
    top: float = float("inf")
    rigid_shift: Any = None
    infeasibility: Any = None

    def find(self, kind: Phrase) -> Fact | None:
        """Return the first fact of this kind, or None."""
        return next((fact for fact in self.facts if fact.kind is kind), None)

    @property
    def side(self) -> str | None:
        """Whether the error is that of the "right" or the "left" coprime factors; else None."""
        fact = self.find(Condition.COPRIME_FACTORS)
        return None if fact is None else fact.values["side"]


def internals(report: Any) -> Internals:
    """Return the `Internals` of a report."""
    return report._internals
