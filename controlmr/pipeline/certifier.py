"""What serves `Report.verify` and `Report.tighten`, and the check with which every report ends."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..analysis.gain import Gain, disagree
from ..fitting.request import Request
from ..lmi.certificate import NoSolution
from ..plants.plant import Plant, PlantMaker
from ..report.report import Report, amended
from ..report.spot_check import spot_check
from ..systems.convert import realize
from ..wording import NoBound
from .arguments import checked_system
from .reducer import Property, require_properties


@dataclass(frozen=True, eq=False)
class Recertifier:
    """Makes a report's plant afresh, from its original and the matrices of its certificate."""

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
        require_properties(realize(report.reduced), self.properties)
        plant = self._plant(report)
        return plant.recheck(report), plant.proved_floor(report) if report.lower_bound else 0.0

    def behind(self, make: PlantMaker) -> Recertifier:
        return replace(self, make=make)

    def tighten(self, report: Report) -> Report:
        return self._plant(report).tightened(report)


def spot_checked(report: Report) -> Report:
    """The report with any greater error that direct solves show, and no figure that they refute."""
    direct = spot_check(report)
    if direct.fault is None:
        return replace(report, error=max(report.error, direct.error))
    disagree(direct.fault)
    withheld: dict[str, Any] = {"bound": None, "lower_bound": None, "certificate": None}
    return amended(report, NoBound.CONTRADICTED(), error=direct.error, **withheld)
