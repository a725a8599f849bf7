"""The last steps of every report, and the means by which a finished one checks itself again.

`checked_report` carries a plant's figures over to the system as the user gave it, and
`spot_checked` compares them with direct solves. `Recertifier` does the work of `Report.verify` and
`Report.tighten`. A report holds one, since the report's package may not import the plants.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..analysis.gain import Gain, disagree
from ..fitting.request import Request
from ..lmi.certificate import NoSolution
from ..numerics.bands import intervals
from ..plants.plant import Plant, PlantMaker, Proposal
from ..report.conversion import Allowance, conversion_allowance, remeasured
from ..report.internals import internals
from ..report.report import Report, amended
from ..report.spot_check import spot_check
from ..systems.conversion.convert import realize
from ..wording import Condition, NoBound
from .arguments import checked_system
from .reducer import Property, require_properties


@dataclass(frozen=True, eq=False)
class Recertifier:
    """Builds a report's plant anew, from its original and the matrices of its certificate.

    Attributes
    ----------
    make : callable
        Makes the plant from a system and a request.
    request : Request
        The checked arguments of the call that made the report.
    properties : tuple of Property
        The structure that the reduced model must have, such as passivity.
    """

    make: PlantMaker
    request: Request
    properties: tuple[Property, ...]

    def _plant(self, report: Report) -> Plant:
        request = replace(self.request, init=None, solved=report.certificate)
        try:
            return self.make(checked_system(report.original, samples=True), request)
        except (AttributeError, TypeError, NoSolution, np.linalg.LinAlgError):
            raise ValueError(
                "the original is not the system that was reduced, or its certificate does not hold"
            ) from None

    def recheck(self, report: Report) -> tuple[Gain, float]:
        """Test the model's structure, and measure its error and the provable floor anew."""
        require_properties(realize(report.reduced), self.properties)
        plant = self._plant(report)
        return plant.recheck(report), plant.proved_floor(report) if report.lower_bound else 0.0

    def behind(self, make: PlantMaker) -> Recertifier:
        """Return the recertifier for the intermediate model of a sparse system."""
        return replace(self, make=make)

    def tighten(self, report: Report) -> Report:
        """Return the report with the floor of the relaxation, less a conversion's change."""
        sharper = self._plant(report).tightened(report)
        slack = conversion_allowance(report).slack
        if not (slack and sharper.lower_bound) or sharper.lower_bound == report.lower_bound:
            return sharper
        floor = max(sharper.lower_bound - slack, report.lower_bound or 0.0)
        return amended(sharper, lower_bound=floor)


def checked_report(plant: Plant, certifier: Recertifier, proposal: Proposal) -> Report:
    """Return the plant's report, with figures that hold for the system as the user gave it.

    The allowance of `report/conversion.py` is added to the bound and taken off the floor.
    Frequencies at which the allowance does not hold are taken out of `covers`.
    """
    report = plant.report(proposal, certifier)
    allowance = conversion_allowance(report)
    if allowance == Allowance():
        return report
    facts, outdated, gap = list(allowance.facts), [], max(allowance.gap, internals(report).gap)
    if gap > internals(report).gap:
        facts.append(Condition.CLEAR_OF_POLES(gap=gap))
        outdated.append(Condition.CLEAR_OF_POLES)
    if (top := allowance.top) < np.inf:
        band = tuple((low, min(high, top)) for low, high in intervals(report.band, np.inf))
        facts.append(Condition.BAND(band=band))
        outdated.append(Condition.BAND)
    error, peak = remeasured(report, allowance._replace(gap=gap))
    bound = None if report.bound is None else report.bound + allowance.slack
    if bound is not None and error > bound:
        disagree(f"the given equations have an error of {error:.6g}, above bound {bound:.6g}")
        facts.append(NoBound.CONTRADICTED())
        bound, report = None, amended(report, lower_bound=None, certificate=None)
    return amended(
        report,
        *facts,
        without=tuple(outdated),
        error=error,
        bound=bound,
        lower_bound=report.lower_bound and max(report.lower_bound - allowance.slack, 0.0),
        peak_omega=peak,
        gap=gap,
        top=top,
    )


def spot_checked(report: Report) -> Report:
    """Compare a report with direct solves, and return what remains of it.

    If they show a greater error below the bound, that becomes the error. If they contradict the
    bound, then the bound, the floor and the certificate are withheld, with a warning.
    """
    direct = spot_check(report)
    if direct.fault is None and direct.error <= report.error:
        return report
    report = amended(report, error=direct.error, peak_omega=direct.omega)
    if direct.fault is None:
        return report
    disagree(direct.fault)
    return amended(report, NoBound.CONTRADICTED(), bound=None, lower_bound=None, certificate=None)
