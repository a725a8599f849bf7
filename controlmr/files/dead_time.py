"""Apply MATLAB's InternalDelay, InputDelay, OutputDelay and IODelay to a loaded system."""

from __future__ import annotations

from typing import Any

import numpy as np
from control import StateSpace

from ..numerics.delay.dead_time import DeadTimes
from ..numerics.realization import Array, Realization
from ..numerics.statespace.wiring import Wiring, stacked, wired
from ..systems.build import build
from ..systems.connections.dead_time import delayed
from ..systems.conversion import matrices
from ..systems.conversion.convert import realize
from .guessing.names import SIGNAL_DELAYS
from .matrices import Fields


def has_signal_delays(fields: Fields) -> bool:
    """Return whether an input, an output or an entry has a dead time that is not zero."""
    return any(role in fields and fields.numbers(role).any() for role in SIGNAL_DELAYS)


def with_internal_delays(system: StateSpace, fields: Fields) -> StateSpace:
    """Close the loops of MATLAB's internal delays.

    MATLAB stores a model with k internal delays as one without delays that has k further outputs z
    and k further inputs w. The model is the result of connecting w[i](t) = z[i](t -
    InternalDelay[i]).
    """
    if "InternalDelay" not in fields:
        return system
    model = realize(system)
    times = np.array(matrices.delays(fields.numbers("InternalDelay"), model.discrete), float)
    k = len(times)
    p, m = model.p - k, model.m - k
    lines = DeadTimes(times, 0 * times).around(Realization.static(np.eye(k), model.dt))
    loop = np.zeros((m + 2 * k, p + 2 * k))
    loop[m:, p:] = np.roll(np.eye(2 * k), k, axis=1)
    wiring = Wiring(np.eye(m + 2 * k, m), np.eye(p, p + 2 * k), loop)
    closed = wired(stacked(model, lines), wiring).merged()
    return build(closed, StateSpace([], [], [], closed.D, system.dt))


def with_signal_delays(system: Any, fields: Fields) -> Any:
    """Return the system with the file's dead times at its inputs, outputs and entries."""
    if not has_signal_delays(fields):
        return system
    if not isinstance(system, StateSpace):
        raise ValueError(
            "it is improper and has dead time, which no class holds. Add a roll-off and save it "
            "again, or pass variables={'InputDelay': None, 'OutputDelay': None, 'ioDelay': None}"
        )
    return delayed(system, *signal_delays(fields, system.noutputs, system.ninputs, system.dt))


def signal_delays(fields: Fields, p: int, m: int, dt: Any) -> list[Array]:
    """Return the dead times of the inputs, of the outputs and of the entries, as three arrays.

    Parameters
    ----------
    fields : Fields
        The variables of the system. A delay that is absent is zero.
    p, m : int
        The numbers of outputs and inputs.
    dt : float, True or None
        The time base. In discrete time the delays are whole numbers of samples.
    """
    times = []
    for role, shape in zip(SIGNAL_DELAYS, ((m,), (p,), (p, m)), strict=True):
        values = fields.numbers(role) if role in fields else np.zeros(1)
        if values.size == np.prod(shape):
            values = values.reshape(shape, order="F")
        value = values.item() if values.size == 1 else values
        times.append(matrices.dead_times(value, fields.roles.get(role, role), shape, dt))
    return times
