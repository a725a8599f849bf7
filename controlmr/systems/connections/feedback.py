"""The function `feedback`, which closes a loop between systems of any class."""

from __future__ import annotations

from typing import Any

import control

from ..improper import IMPROPER, ImproperProduct
from ..operators import StructuredStateSpace, operand
from ..types import SystemOrGain


def feedback(sys1: SystemOrGain, sys2: SystemOrGain = 1, sign: float = -1, **kw: Any) -> Any:
    """Close a loop, keeping the delays and the uncertainty of either system.

    `control.feedback` does so only for the system in the forward path.

    Parameters
    ----------
    sys1, sys2 : LTI system, array_like or number
        The forward path and the feedback path.
    sign : float
        -1 for negative feedback, 1 for positive.
    **kw
        `name`, `inputs`, `outputs` and `states` of the result.

    Returns
    -------
    LTI system
        For two plain systems, what `control.feedback` returns.

    Examples
    --------
    >>> import control, controlmr as mr
    >>> plant = mr.DelayStateSpace(0, 1, 1, Ad=-1, delay=1)
    >>> float(mr.feedback(control.tf(3, [1, 1]), plant).dcgain())
    0.75
    """
    if isinstance(sys1, ImproperProduct) or isinstance(sys2, ImproperProduct):
        raise ValueError(IMPROPER)
    owner = next((sys for sys in (sys1, sys2) if isinstance(sys, StructuredStateSpace)), None)
    if owner is None:
        return control.feedback(sys1, sys2, sign, **kw)
    if owner is sys1:
        loop = owner.feedback(sys2, sign)
    else:
        loop = owner._loop(operand(sys1, "sys1"), owner, sign)
    loop.update_names(**kw)
    return loop
