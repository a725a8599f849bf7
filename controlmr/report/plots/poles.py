"""The pole plot: the poles of both models, and which of the original's were kept or dropped."""

from __future__ import annotations

from typing import Any

import control
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from scipy.optimize import linear_sum_assignment

from ...numerics.delay.dead_time import loops
from ...numerics.delay.roots import characteristic_roots, polished_root
from ...numerics.realization import Array, Realization
from ...numerics.statespace.scaling import equilibrated
from .comparison import compared
from .curves import are_integrators
from .panels import control_plot, finished, panels_for

_KEPT = 0.01  # of a pole's distance from s = 0 or z = 1: most methods move even a dominant one
_SAME_POLE = 1e-6  # of a pole, or for one at 0 of the median pole: less is no difference
_WIDE = 300.0  # a ratio of the largest coordinate to the least that a linear axis cannot show


def plot_poles(report: Any, ax: Any) -> control.ControlPlot:
    """Draw crosses for the original, as `control.pole_zero_plot` does, and rings for the model."""
    pair = compared(report)
    discrete = pair.reduced.nominal.discrete
    families = [[_poles(member) for member in each.members] for each in pair.systems]
    (panel,) = panels_for(ax, 1)
    title, reduced = pair.title("poles"), families[-1][0]
    if len(families) == 1:
        title += " (samples have none)"
    else:
        original = families[0][0] = _completed(families[0][0], pair.systems[0].nominal, reduced)
        kept = _kept(original - discrete, reduced - discrete)
        title += f": {pair.original.label}"
        _mark(panel, original[~kept], "x", f"dropped or moved: {(~kept).sum()}", color="0.55")
        _mark(panel, original[kept], "x", f"kept, within {_KEPT:.0%}: {kept.sum()}", color="C0")
    _mark(panel, reduced, "o", pair.reduced.label, color="C1", fillstyle="none", markersize=9)
    for family, colour in zip(families[::-1], ("C1", "C0"), strict=False):
        if len(family) > 1:
            label = "sampled uncertainty, reduced" if colour == "C1" else "sampled uncertainty"
            _mark(panel, np.concatenate(family[1:]), ".", label, color=colour, alpha=0.3, zorder=1)
    if not discrete and any(loops(each.nominal).delays for each in pair.systems):
        title += "\nA delay in a loop gives infinitely many: these are some of the rightmost"
    _frame(panel, np.concatenate([family[0] for family in families]), discrete)
    panel.set(title=title, xlabel="Real", ylabel="Imaginary")
    if not discrete:
        panel.set(xlabel="Real [rad/s]", ylabel="Imaginary [rad/s]")
    if ax is not None:
        return finished([panel])
    legend = panel.figure.legend(loc="outside lower center", ncols=3, fontsize="small")
    return control_plot(np.array([[panel]], object), legend)


def _poles(model: Realization) -> Array:
    """Return the poles, or with a delay in a loop the rightmost roots. Integrators are exact."""
    if loops(model).delays:
        return characteristic_roots(model, thorough=True)
    poles = np.linalg.eigvals(equilibrated(loops(model)).A).astype(complex)
    return np.where(are_integrators(poles - model.discrete), complex(model.discrete), poles)


def _completed(roots: Array, model: Realization, reduced: Array) -> Array:
    """Add to a delay system's computed roots any others that lie next to the reduced model's.

    Only some of its infinitely many roots are computed, and a kept one might not be among them.
    """
    if model.discrete or not (model := equilibrated(loops(model))).delays:
        return roots
    for start in reduced:
        root = polished_root(model, start)
        if root is not None and not np.isclose(roots, root, rtol=_SAME_POLE, atol=0).any():
            roots = np.append(roots, root)
    return roots


def _kept(original: Array, reduced: Array) -> Array:
    """Return which poles of the original have a pole of the reduced model next to them.

    The poles are paired one to one, by a linear assignment.
    """
    kept = np.zeros(len(original), bool)
    if len(original):
        reach = _KEPT * abs(original) + _SAME_POLE * np.median(abs(original)) + np.finfo(float).tiny
        gaps = np.minimum(abs(original[:, None] - reduced), 2 * reach[:, None]) / reach[:, None]
        rows, columns = linear_sum_assignment(gaps)
        kept[rows] = gaps[rows, columns] <= 1
    return kept


def _mark(panel: Axes, poles: Array, marker: str, label: str, **look: Any) -> None:
    panel.plot(poles.real, poles.imag, marker, label=label, **look)


def _frame(panel: Axes, poles: Array, discrete: bool) -> None:
    """Draw the boundary of stability, and use logarithmic scales if the poles span decades."""
    if discrete:
        panel.add_artist(Circle((0, 0), 1, fill=False, color="0.3", linewidth=0.8))
        panel.update_datalim([(1, 0)])
        panel.set_aspect("equal", adjustable="datalim")
        panel.autoscale_view()
        return
    panel.axvline(0, color="0.3", linewidth=0.8)
    noise = _SAME_POLE * np.median(abs(poles)) if len(poles) else 0.0
    # Rounding splits a multiple real pole by far more than it moves a simple one.
    for axis, parts, share in (("x", poles.real, _SAME_POLE), ("y", poles.imag, _KEPT)):
        sizes = abs(parts)[abs(parts) > np.maximum(noise, share * abs(poles))]
        if not len(sizes):  # all lie on an axis, and rounding must not set the scale
            width = abs(poles).max(initial=0.0) or 1.0
            panel.set(**{f"{axis}lim": (-width / 4, width / 4)})
        elif sizes.max() > _WIDE * sizes.min():
            least = 10 ** np.floor(np.log10(sizes.min()))
            getattr(panel, f"set_{axis}scale")("symlog", linthresh=least)
            getattr(panel, f"{axis}axis").get_major_locator().set_params(numticks=9)
            ends = min(2 * parts.min(), -least / 2), max(2 * parts.max(), least / 2)
            panel.set(**{f"{axis}lim": ends})
