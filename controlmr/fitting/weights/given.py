"""Check a user's weight, and replace it by a stable, well-scaled one with the same gain.

The norm of W E depends on an output weight W only through W* W. So W may be multiplied from the
left by any all-pass factor, and outside the band it may be changed at will. Three changes are made:

- An improper weight gets the poles of a Butterworth filter far above the band. That lowers its gain
  on the band by a fraction of at most 1 / (2 _ROLL_OFF^2), which is proved. In discrete time it
  gets a delay, which is exact.
- Unstable poles, and undamped ones outside the band, are made stable by `stable_equivalent`. That
  the gain stays the same is checked on a grid.
- Dead time that acts as an all-pass factor on the left is dropped, which is exact.

`rational.ALLOWANCE` covers the first two.
"""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from itertools import chain
from typing import Any

import control
import numpy as np
from scipy import signal

from ...analysis import delay
from ...numerics.bands import Band, intervals
from ...numerics.delay.dead_time import DeadTimes, factor_dead_time
from ...numerics.realization import Realization
from ...numerics.statespace.scaling import equilibrated
from ...numerics.statespace.wiring import stacked
from ...numerics.words import counted
from ...systems.conversion.convert import (
    as_system,
    is_uncertain,
    realize,
    require_fixed,
    sample_time,
)
from ...systems.conversion.matrices import real_array
from ...wording import Condition, Fact, Facts
from .rational import is_diagonal, split_minimal, stable_equivalent, within_band

# The bound rests on these constants.
# A filter of order k has its corner at this factor, to the power 1 / k, above the band. Its gain on
# the band is then within 5e-9 of 1.
_ROLL_OFF = 1e4


def given_weight(value: Any, name: str, sys: Any, band: Band | None) -> Realization | None:
    """Check a user's weight, and return it as a stable system with the same gain.

    Parameters
    ----------
    value : LTI system, array_like or None
        The weight. A vector stands for a diagonal matrix.
    name : str
        "output_weight" or "input_weight".
    sys : LTI system
        The plant.
    band : Band or None
        The frequencies on which the gain must stay the same.

    Returns
    -------
    Realization or None
        The weight, or None if there is none. A single channel is not yet repeated: see `for_each`.
    """
    if value is None:
        return None
    on_inputs = name == "input_weight"
    model = _as_realization(value, name, sample_time(sys), band)
    weighed_channels(model.D.shape, name, sys)
    weight = _stable(model.transpose() if on_inputs else model, name, band)
    if weight.delays and (hasattr(sys, "vertices") or bool(getattr(sys, "delay_rate", 0))):
        raise ValueError(
            f"the gain of {name} depends on its delays, which cannot be combined with a polytope "
            f"or with delay_rate: pass {name}.pade(n)"
        )
    if not weight.evaluate(np.array([0.83 + 1.1j, 2.9j])).any():
        raise ValueError(f"{name} is zero, so every model has the error 0: pass one that is not")
    return weight.transpose() if on_inputs else weight


def weighed_channels(shape: tuple[int, ...], name: str, sys: Any) -> int:
    """Return the number of channels of `sys` on a weight's side. Raise if `shape` does not fit."""
    on_inputs = name == "input_weight"
    size, signal = (sys.ninputs, "input") if on_inputs else (sys.noutputs, "output")
    if shape[0 if on_inputs else 1] != size and shape != (1, 1):
        raise ValueError(
            f"{name} is {shape[0]} by {shape[1]}, and sys has {counted(size, signal)}: pass a "
            f"weight with {counted(size, 'row' if on_inputs else 'column')}, "
            f"{counted(size, 'scale')}, or a single channel"
        )
    return size


def for_each(weight: Realization | None, size: int) -> Realization | None:
    """Repeat a single-channel weight for `size` channels. Any other is returned unchanged."""
    if weight is None or weight.D.shape != (1, 1):
        return weight
    return reduce(stacked, [weight] * size)


def _as_realization(value: Any, name: str, dt: float, band: Band | None) -> Realization:
    """Convert a user's weight to a proper `Realization` with the sample time `dt` of the plant."""
    if not isinstance(value, control.InputOutputSystem | signal.lti | signal.dlti):
        if isinstance(value, bool) or np.asarray(value, object).ndim > 2:
            raise TypeError(f"{name} must be an LTI system, a matrix or a vector; got {value!r}")
        gain = real_array(value, name)
        if not gain.size:
            raise ValueError(f"{name} is empty: leave it out to count every channel alike")
        return Realization.static(gain if gain.ndim == 2 else np.diag(gain.ravel()), dt)
    if isinstance(value, control.TransferFunction):
        value = _proper(value, name, band)
    weight = as_system(value, name)
    if is_uncertain(weight) or bool(getattr(weight, "delay_rate", 0)):
        require_fixed(weight, "a weight", name)
        raise ValueError(f"{name} has delays that vary, so it has no gain: set its delay_rate to 0")
    model = realize(weight)
    unspecified = weight.dt is None or (weight.dt is True and dt > 0)
    if (model.n or model.delays) and not (unspecified or np.isclose(model.dt, dt, 1e-9, 0)):
        remedy = f': pass {name}.sample({dt:g}, "tustin")' if dt and not model.dt else ""
        raise ValueError(
            f"{name} has dt={weight.dt}, and must have the time base of sys, dt={dt:g}{remedy}"
        )
    return replace(model, dt=dt)


def _proper(weight: control.TransferFunction, name: str, band: Band | None) -> Any:
    """Add as many poles as make a weight proper, placed so that its gain on the band stays."""
    entries = zip(chain(*weight.num_list), chain(*weight.den_list), strict=True)
    excess = max(len(numerator) - len(denominator) for numerator, denominator in entries)
    if excess <= 0:
        return weight
    top = intervals(band, np.inf)[-1][1]
    if sample_time(weight):
        poles = np.eye(1, excess + 1)[0]
    elif np.isinf(top):
        raise ValueError(
            f"{name} is improper, so its gain is infinite at high frequency: add a roll-off, such "
            "as 1 / (s / w + 1) for each zero too many, or pass a band that ends"
        )
    else:
        poles = signal.butter(excess, top * _ROLL_OFF ** (1 / excess), analog=True)[1]
        poles /= poles[-1]
    denominators = [[np.polymul(entry, poles) for entry in row] for row in weight.den_list]
    return control.tf(weight.num_list, denominators, weight.dt)


def _stable(weight: Realization, name: str, band: Band | None) -> Realization:
    """Return a stable output weight that has the same gain on the band, or raise ValueError."""
    factored = factor_dead_time(weight)
    if factored is None:
        if not delay.is_stable(weight):
            raise ValueError(f"{name} has delays and is not stable: pass {name}.pade(n)")
        return equilibrated(weight.merged())
    rational, times = factored
    kept, stable, undamped = split_minimal(rational)
    if len(omega := within_band(undamped, intervals(band, weight.top_frequency))):
        raise ValueError(
            f"{name} has a pole on the frequency axis at {omega[0]:.6g} rad/s, where the error "
            "counts, so its gain is infinite there: damp that pole, as in 1 / (s + 1e-3) for "
            "1 / s, or pass a band that leaves it out. match_dc=True makes the error 0 at DC"
        )
    if (equivalent := stable_equivalent(kept, stable, band)) is None:
        raise ValueError(
            f"no stable weight with the gain of {name} was found, as happens with poles that "
            "nearly cancel or nearly lie in the band: pass a stable, minimal one"
        )
    # Dead time at the weight's outputs changes no gain. Dead time at its inputs can be moved there
    # if all inputs share it, or if the weight is diagonal.
    lags = times.inputs - times.inputs.min()
    if is_diagonal(equivalent) or not lags.any():
        return equivalent
    return DeadTimes(lags, 0 * times.outputs).around(equivalent)


def weighted_sides(left: object, right: object) -> Facts:
    """Return the condition that says which sides have a weight; empty if both are None."""
    on_output, on_input = left is not None, right is not None
    fact = Condition.WEIGHTED(output=on_output, input=on_input, both=on_output and on_input)
    return (fact,) if on_output or on_input else ()


def relative_to(sides: Facts, reference: Fact, eps: float) -> Facts:
    """Return the conditions `sides`, followed by the one that says the error is relative."""
    return *sides, Condition.RELATIVE(weighted=bool(sides), reference=reference, eps=eps)


def several_channels(tall: bool) -> ValueError:
    """Return the error for a weight with several channels on the side that `relative` weighs."""
    side, other = ("input", "output") if tall else ("output", "input")
    return ValueError(
        f"relative already weighs the {side}s of sys against each other, so {side}_weight must "
        f"have a single channel: use {other}_weight, or scale the {side}s of sys"
    )
