"""A sharper floor for a finished report on a plain system, from `fitting.relaxation`.

Both functions take the system and the model without the kept poles that they share.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..analysis.gain import Gain
from ..fitting import relaxation
from ..numerics.realization import Realization
from ..report.report import Report, amended
from ..wording import Finding, FloorClass


def tightened(plant: Realization, model: Realization, report: Report) -> Report:
    """Serve `Report.tighten`."""
    if report._measure.p == 2:
        raise ValueError(f"tighten needs an H-infinity error; this report's is {report.norm}")
    if (count := relaxation.unknowns(model)) > relaxation.MOST_UNKNOWNS:
        raise ValueError(
            f"the sharper floor needs {count} unknowns, (2 order + 1) inputs outputs, and the "
            f"limit is {relaxation.MOST_UNKNOWNS}: tighten a lower order, or fewer channels"
        )
    low, found, measure = report.lower_bound or 0.0, None, report._measure.about(report.original)
    if model.n < plant.n and 0 < report.error < np.inf:
        found = relaxation.sharpest(plant, model, measure, low, report.error)
    if found is None:
        return amended(report, Finding.NO_SHARPER_FLOOR(), without=(Finding.NO_SHARPER_FLOOR,))
    report = replace(report, _infeasibility=found)
    floor = Gain(report.error, report.bound).consistent_floor(sharper_floor(plant, model, report))
    kept = [FloorClass.SAME_KEPT()] * (model.n < report.order)
    return amended(report, *kept, without=(FloorClass.SAME_KEPT,), lower_bound=floor)


def sharper_floor(plant: Realization, model: Realization, report: Report) -> float:
    """What a report's certificate proves for this system and this order; 0 without one."""
    found = report._infeasibility
    if found is None or model.n > len(found.poles):
        return 0.0
    return found.level(plant, report._measure.about(report.original))
