"""The public function `hsv_plot`: a bar chart of the Hankel singular values.

The curve of the bound is twice the sum of the discarded values, and that of the floor is the first
discarded value (Glover 1984). For a sparse model, the first stage's error widens both.
"""

from __future__ import annotations

from typing import Any

import control
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...report.plots.curves import DECADES
from ...report.plots.panels import finished, panels_for
from ...systems.types import BandLike, System, SystemOrGain
from .hsvd import hankel_values

_MOST_BARS = 100


def hsv_plot(
    sys: System,
    *,
    ax: Axes | None = None,
    band: BandLike | None = None,
    output_weight: SystemOrGain | None = None,
    input_weight: SystemOrGain | None = None,
    relative: bool | float = False,
) -> control.ControlPlot:
    """Plot the Hankel singular values, and what they say about the error at each order.

    Bar k is the k-th singular value. At order r, no model has an H-infinity error below the
    floor, and `balred` has none above the bound. Unstable and marginal states, which every
    reduced model keeps, are hatched. The plot ends at 100 stable states, or at rounding level.

    Parameters
    ----------
    sys : LTI system
        A plain system or a stable delay system, for which there is no floor. Or a sparse pyMOR
        model: its floor and bound allow for the error of the first stage, and the legend says so if
        that is only estimated.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.
    band, output_weight, input_weight, relative : optional
        Show the values that `hsvd` gives with these options, and the floor of that error where one
        is known. There is then no bound.

    Returns
    -------
    control.ControlPlot
        Its ``lines``, ``axes`` and ``figure``.

    Examples
    --------
    >>> import controlmr as mr
    >>> picture = mr.hsv_plot(mr.gallery.heat_chain())
    >>> [line.get_label() for line in picture.lines[0, 0]]
    ['error bound of truncation', 'error floor of any model']
    """
    found = hankel_values(sys, "hsv_plot", band, output_weight, input_weight, relative)
    hsv, prepared = found.hsv, found.prepared
    uniform = prepared is None or prepared.measure.is_uniform
    kept = int(np.isinf(hsv).sum())
    values = hsv[kept:]
    top = values.max(initial=0.0) or 1.0
    shown = min(int((values > top * 10.0**-DECADES).sum()), _MOST_BARS, found.count - kept)
    orders = kept + np.arange(shown)
    bound = 2 * np.cumsum(values[::-1])[::-1][:shown] + found.distance
    floor = np.array([(prepared and prepared.floor(k)) or np.nan for k in range(shown)])
    floor = np.where(floor > found.distance, floor - found.distance, np.nan)
    estimated = "" if found.proved else " (estimated)"
    limits = values[:shown].min(initial=top) / 3, 3 * (bound.max(initial=top) if uniform else top)
    with plt.rc_context(control.rcParams):
        (panel,) = panels_for(ax, 1)
        panel.set(yscale="log", ylim=limits, xlim=(-0.6, kept + shown + 0.6))
        if kept:
            style: dict[str, Any] = {"facecolor": "none", "edgecolor": "C3", "hatch": "///"}
            panel.bar(1 + np.arange(kept), limits[1], label="unstable or marginal state", **style)
        if shown:
            panel.bar(orders + 1, values[:shown], alpha=0.5, label="Hankel singular value")
            if uniform:
                panel.plot(orders, bound, "C1.-", label=f"error bound of truncation{estimated}")
            if np.isfinite(floor).any():
                panel.plot(orders, floor, "k.--", label=f"error floor of any model{estimated}")
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.set(xlabel="Order (number of states)", ylabel="Magnitude")
        kind = "" if prepared is None else prepared.measure.kind
        title = f"Hankel singular values, {kind}" if kind else "Hankel singular values"
        if prepared is not None and prepared.measure.band is not None:
            title += " in the band"
        panel.set_title(title)
        return finished([panel])
