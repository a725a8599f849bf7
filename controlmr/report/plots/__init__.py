"""The plots of a report: `error.py`, `bode.py`, `step.py` and `poles.py` draw one kind each.

`comparison.py` takes the two systems from a report, `curves.py` computes their responses, and
`panels.py` has the axes, legends and units that every figure shares.
"""

from __future__ import annotations

from typing import Any

import control
import matplotlib.pyplot as plt

from .bode import plot_bode
from .error import plot_error
from .poles import plot_poles
from .step import plot_step

_KINDS = {"error": plot_error, "bode": plot_bode, "step": plot_step, "poles": plot_poles}


def plot_report(report: Any, ax: Any, kind: str) -> control.ControlPlot:
    """Check the arguments of `Report.plot`, and draw the plot in python-control's style."""
    if not isinstance(kind, str) or kind not in _KINDS:
        raise ValueError(f"kind must be one of {', '.join(map(repr, _KINDS))}; got {kind!r}")
    if isinstance(ax, str):
        raise TypeError(f'ax must be a matplotlib Axes: to choose the plot, pass kind="{ax}"')
    with plt.rc_context(control.rcParams):
        return _KINDS[kind](report, ax)
