"""Gain and phase margins of a loop, with its delays treated exactly.

`crossovers` passes the loop to the search that suits it, and `margin` picks the crossovers that lie
nearest to the critical point -1.
"""

from __future__ import annotations

from collections.abc import Callable

import control
import numpy as np
from scipy import signal

from ..numerics.delay.dead_time import factor_dead_time
from ..systems.conversion.convert import as_system, is_uncertain, realize
from ..systems.frequency_data import from_network
from .crossovers.crossing import TIE, Crossovers
from .crossovers.delayed import delayed_crossovers
from .crossovers.measured import measured_crossovers
from .crossovers.rational import rational_crossovers


def margin(loop: control.LTI | signal.lti | signal.dlti) -> tuple[float, float, float, float]:
    """Compute the gain and phase margins of a negative feedback loop, with exact delays.

    Of several crossovers, those nearest to the critical point count, as in `control.margin`. A loop
    that is negative at 0, at the Nyquist frequency or at infinity has a phase crossover there.
    Margins do not show whether the closed loop is stable: ask ``is_stable(feedback(loop))``.

    Parameters
    ----------
    loop : LTI system
        The open loop, with one input and one output, plain or with delays. Frequency data, or a
        scikit-rf `Network`, is interpolated.

    Returns
    -------
    gm : float
        The gain margin, as a factor; infinite if the phase never reaches 180 degrees.
    pm : float
        The phase margin in degrees; infinite if the gain never passes 1.
    wcg, wcp : float
        The frequencies of the two, in rad/s, or NaN.

    Examples
    --------
    >>> import control, controlmr as mr
    >>> loop = mr.delayed(control.tf(1, [1, 0]), 0.5)
    >>> [round(value, 4) for value in mr.margin(loop)]
    [3.1416, 61.3521, 3.1416, 1.0]
    """
    loop = from_network(loop)
    if is_uncertain(loop):
        raise TypeError("loop is uncertain, and margin needs one fixed system: pass loop.nominal")
    sys = loop if isinstance(loop, control.LTI) else as_system(loop, "loop")
    if not sys.issiso():
        raise ValueError(f"loop has shape {sys.shape}, and margins need one input and one output")
    if isinstance(sys, control.TransferFunction) and sys.num[0][0].size > sys.den[0][0].size:
        gm, pm, wcg, wcp = margin(1 / sys)  # which is proper, and has the same crossovers
        return 1 / gm if gm < np.inf else gm, -pm if pm < np.inf else pm, wcg, wcp
    found = crossovers(sys)
    gm = pm = np.inf
    wcg = wcp = np.nan
    if found.phase:
        wcg, value = _nearest(found.phase, lambda L: np.log(abs(L)))
        gm = 1 / abs(value)
    if found.gain:
        wcp, value = _nearest(found.gain, lambda L: np.angle(-L))
        pm = float(np.degrees(np.angle(-value))) + 0.0  # never -0
    return float(gm), pm, float(wcg), float(wcp)


@np.errstate(all="ignore")
def crossovers(sys: control.LTI) -> Crossovers:
    """Return the gain and phase crossovers of a proper system with one input and one output."""
    if isinstance(sys, control.FrequencyResponseData):
        return measured_crossovers(sys.omega, sys.frdata[0, 0])
    model = realize(as_system(sys, "loop")).merged()
    if (factors := factor_dead_time(model)) is None:
        return delayed_crossovers(model)
    rational, times = factors
    return rational_crossovers(rational, (times.inputs[0] + times.outputs[0]) * (model.dt or 1.0))


def _nearest(
    points: list[tuple[float, complex]], offset: Callable[[complex], float]
) -> tuple[float, complex]:
    """Return the crossover with the smallest |offset|, and among ties the lowest in frequency."""
    least = min(abs(offset(value)) for _, value in points)
    tied = [point for point in points if abs(offset(point[1])) <= least + TIE]
    return min(tied, key=lambda point: point[0])
