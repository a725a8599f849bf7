"""The function `delayed`, which adds dead time at the inputs, outputs or entries of a system.

If the delay of entry (i, j) is a sum a_i + b_j, the system only gets delay lines at its outputs and
inputs, and keeps its states. Otherwise groups of its columns, or of its rows, need copies of the
states.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import control
import numpy as np

from ...numerics.delay.dead_time import DeadTimes, connected, connected_entries, factor_entries
from ...numerics.realization import Array, Realization
from ...numerics.statespace.perturbed import Perturbed
from ..build import build
from ..conversion import matrices
from ..conversion.convert import is_uncertain, realize, realize_family, sample_time, signal_names
from ..conversion.transfer import realize_transfer, without_repeats
from ..delay import DelayedSystem
from ..improper import is_improper
from ..operators import operand
from ..types import MatrixLike, SystemOrGain

_MOST_ENTRIES = 2e7  # in all delayed terms: 160 MB, of which building a system holds four copies
_FEW_DELAYS = 8  # which are never refused, as they cost little more than the system itself


def delayed(
    sys: SystemOrGain,
    input_delay: MatrixLike = 0,
    output_delay: MatrixLike = 0,
    io_delay: MatrixLike = 0,
) -> DelayedSystem | Any:
    """Add dead time to a system.

    Entry (i, j) is delayed by ``input_delay[j] + output_delay[i] + io_delay[i][j]``. A number
    applies to every channel. The times are in the system's unit; in discrete time, whole samples.

    Parameters
    ----------
    sys : LTI system, array_like or number
        A plain, delay or norm-bounded system, or a gain: ``delayed(1, 2)`` is exp(-2 s).
    input_delay, output_delay : float or sequence of float
        One for each input, and one for each output.
    io_delay : float or array_like
        One for each entry. Where these do not factor into the inputs and outputs, the entries
        need states of their own, so the order can grow.

    Returns
    -------
    DelayStateSpace
        Or an `UncertainStateSpace` if `sys` is one; a StateSpace if nothing is delayed.

    Examples
    --------
    >>> import control, controlmr as mr
    >>> column = control.tf(
    ...     [[[12.8], [-18.9]], [[6.6], [-19.4]]], [[[16.7, 1], [21, 1]], [[10.9, 1], [14.4, 1]]]
    ... )
    >>> plant = mr.delayed(column, io_delay=[[1, 3], [7, 3]])
    >>> plant.nstates, plant.dcgain().round(1).tolist()
    (4, [[12.8, -18.9], [6.6, -19.4]])
    """
    return _delayed(sys, input_delay, output_delay, io_delay)


def _delayed(sys: Any, input_delay: Any, output_delay: Any, io_delay: Any) -> Any:
    """Do the work of `delayed`. It is untyped, since the class of `sys` changes on the way."""
    if is_improper(sys) and sys.issiso():
        line = delayed(control.ss([], [], [], 1, sys.dt), input_delay, output_delay, io_delay)
        return line * sys if isinstance(line, DelayedSystem) else sys
    # A transfer matrix is realised only once it is known which entries can share their states.
    is_matrix = isinstance(sys, control.TransferFunction) and not sys.issiso()
    sys = sys if is_matrix else operand(sys, "sys")
    (p, m), discrete = sys.shape, bool(sys.dt)
    inputs = matrices.dead_times(input_delay, "input_delay", (m,), discrete)
    outputs = matrices.dead_times(output_delay, "output_delay", (p,), discrete)
    entries = matrices.dead_times(io_delay, "io_delay", (p, m), discrete)
    if not (inputs.any() or outputs.any() or entries.any()):
        return operand(sys, "sys").copy(name=sys.name)
    if hasattr(sys, "vertices"):
        raise TypeError(
            "no class holds both a polytope and a dead time: delay each of sys.vertices, or "
            "sys.nominal"
        )
    every = np.ones((p, m), bool)
    if times := factor_entries(entries, every) or factor_entries(entries, _nonzero_entries(sys)):
        sys = operand(sys, "sys")
        _require_room(sys.nstates, p, m, len(np.unique([*times.inputs, *times.outputs])))
        result = (
            _delay_line(outputs + times.outputs, sys)
            * sys
            * _delay_line(inputs + times.inputs, sys)
        )
        result.set_states(sys.state_labels)
    elif is_uncertain(sys) or getattr(sys, "delay_rate", None):
        raise ValueError(
            "io_delay does not factor into the inputs and outputs, so it would take copies of the "
            "uncertainty or of the varying delays of sys: delay one fixed system, such as "
            "sys.nominal with delay_rate=0"
        )
    else:
        result = build(_entry_by_entry(sys, DeadTimes(inputs, outputs), entries), sys)
    result.update_names(name=sys.name, **signal_names(sys))
    return result


def _nonzero_entries(sys: control.LTI) -> Array:
    """Return which entries of the transfer matrix can be nonzero, for any F."""
    if isinstance(sys, control.TransferFunction):
        return np.array([[np.any(entry) for entry in row] for row in sys.num_list])
    family = realize_family(sys)
    return connected_entries(family.at(np.full(family.shape, 1 / np.pi)))


def _delay_line(times: Array, like: control.StateSpace) -> control.StateSpace:
    """Return a pure dead time on each channel, with the time base and delay rate of `like`."""
    unit = Realization.static(np.eye(len(times)), sample_time(like))
    family = Perturbed.exact(DeadTimes(times, 0 * times).around(unit))
    return DelayedSystem._holding(family, getattr(like, "delay_rate", 0.0), dt=like.dt)


def _entry_by_entry(sys: control.LTI, times: DeadTimes, entries: Array) -> Realization:
    """Realise delays of the entries that do not factor, as a sum of copies of the system.

    There is one copy for each group of inputs or for each group of outputs, whichever takes fewer
    states.
    """
    ways, refusals = [], []
    for is_dual in (False, True):
        sides = DeadTimes(times.outputs, times.inputs) if is_dual else times
        try:
            parts = _by_columns(_columns(sys, is_dual), sides, entries.T if is_dual else entries)
            ways.append((sum(part.n for part, _ in parts), is_dual, parts))
        except ValueError as refusal:
            refusals.append(refusal)
    if not ways:
        raise refusals[0]
    _, is_dual, parts = min(ways, key=lambda way: way[:2])
    model = _total([sides.around(part) for part, sides in parts]).merged()
    return model.transpose() if is_dual else model


def _columns(sys: control.LTI, is_dual: bool) -> Callable[[Array], Realization]:
    """Return a function that realises the system with all but the marked inputs set to zero.

    With `is_dual`, it does so for the transpose.
    """
    if not isinstance(sys, control.TransferFunction):
        model = realize(sys).transpose() if is_dual else realize(sys)

        def of_states(marked: Array) -> Realization:
            part = connected(model.between(np.eye(model.p), np.diag(1.0 * marked)))
            return without_repeats(part) if part.n and not part.delays else part

        return of_states
    num, den = (M.T if is_dual else M for M in (sys.num_array, sys.den_array))

    def of_polynomials(marked: Array) -> Realization:
        part = realize_transfer(num[:, marked], den[:, marked], sample_time(sys), "sys")
        return part.between(np.eye(part.p), np.eye(len(marked))[marked])

    return of_polynomials


def _by_columns(
    columns: Callable[[Array], Realization], times: DeadTimes, entries: Array
) -> list[tuple[Realization, DeadTimes]]:
    """Return a part of the system, with its dead times, for each group of inputs.

    Two inputs are in one group if their columns of `entries` differ by a constant.
    """
    least = entries.min(axis=0)
    patterns, groups = np.unique(entries - least, axis=1, return_inverse=True)
    delays = np.union1d(least + times.inputs, patterns.T + times.outputs)
    totals = times.outputs[:, None] + entries + times.inputs
    parts, states = [], 0
    for k, pattern in enumerate(patterns.T):
        part = columns(groups.ravel() == k)
        parts.append((part, DeadTimes(least + times.inputs, pattern + times.outputs)))
        states += part.n
        delays = np.union1d(delays, totals[np.any([part.D, *part.Dd], axis=0)])
        _require_room(states, part.p, part.m, len(delays) * (1 + len(part.delays)))
    return parts


def _total(parts: list[Realization]) -> Realization:
    """Add up the parts by halves. Adding them in turn would copy every term once for each part."""
    half = len(parts) // 2
    return _total(parts[:half]) + _total(parts[half:]) if half else parts[0]


def _require_room(n: int, p: int, m: int, delays: int) -> None:
    """Raise if the matrices of this many delays would take too much memory."""
    if delays > _FEW_DELAYS and delays * (n + p) * (n + m) > _MOST_ENTRIES:
        raise ValueError(
            f"io_delay needs {delays} different delays and at least {n} states, and each delay has "
            f"matrices of its own: together over the limit of {_MOST_ENTRIES:.0e} numbers. Round "
            "io_delay to a few distinct values, use input_delay and output_delay, or take fewer "
            "channels at a time"
        )
