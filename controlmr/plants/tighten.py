"""`Report.tighten` for a plain system: a higher floor from `fitting/relaxation.py`.

Both functions take the plant and the model without the kept poles, which the two share. So where
poles are kept, the floor applies to the models that keep the same ones, and the report says so.
"""

from __future__ import annotations

import numpy as np

from ..analysis.gain import Gain
from ..fitting import relaxation
from ..numerics.realization import Realization
from ..report.internals import internals
from ..report.report import Report, amended
from ..wording import Finding, FloorClass


def tightened(plant: Realization, model: Realization, report: Report) -> Report:
    """Return the report with the relaxation's floor, or with a remark that it is no higher."""
    if internals(report).measure.p == 2:
        raise ValueError(f"tighten needs an H-infinity error; this report's is {report.norm}")
    if (count := relaxation.unknowns(model)) > relaxation.MAX_UNKNOWNS:
        raise ValueError(
            f"the sharper floor needs {count} unknowns, (2 order + 1) inputs outputs, and the "
            f"limit is {relaxation.MAX_UNKNOWNS}: tighten a lower order, or fewer channels"
        )
    low, found = report.lower_bound or 0.0, None
    measure = internals(report).measure.about(report.original)
    if model.n < plant.n and 0 < report.error < np.inf:
        found = relaxation.sharpest(plant, model, measure, low, report.error)
    if found is None:
        return amended(report, Finding.NO_SHARPER_FLOOR(), without=(Finding.NO_SHARPER_FLOOR,))
    report = amended(report, infeasibility=found)
    floor = Gain(report.error, report.bound).consistent_floor(sharper_floor(plant, model, report))
    kept = [FloorClass.SAME_KEPT()] if model.n < report.order else []
    return amended(report, *kept, without=(FloorClass.SAME_KEPT,), lower_bound=floor)


def sharper_floor(plant: Realization, model: Realization, report: Report) -> float:
    """Return the floor that the report's certificate proves for this plant and this model's order.

    It is 0 if there is no certificate, or if the certificate is for a lower order.
    """
    found = internals(report).infeasibility
    if found is None or model.n > len(found.poles):
        return 0.0
    return found.level(plant, internals(report).measure.about(report.original))
