"""Discrete-time equivalents of a system with dead time, and the matched pole-zero method."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..numerics.delay.dead_time import DeadTimes, loops
from ..numerics.delay.discretisation import delayed_channels, in_samples, zero_order_hold
from ..numerics.realization import Realization
from ..numerics.scalars import is_real
from ..numerics.statespace.scaling import equilibrated
from ..numerics.warning import warn
from .conversion.convert import realize, state_space
from .conversion.transfer import realize_factors

_METHODS = "zoh foh tustin bilinear matched impulse euler forward_diff backward_diff gbt".split()  # noqa: SIM905
_INFINITE = 1e8  # times the fastest pole or the sampling rate: a zero that only rounding has made


def sampled(model: Realization, Ts: Any, method: str, **settings: Any) -> Realization:
    """Return the discrete-time equivalent of a continuous system whose delays lie in no loop.

    Parameters
    ----------
    model : Realization
    Ts : float
        The sample time.
    method : str
        "zoh" is exact at the sampling instants. The others round each dead time to whole samples.
    **settings
        As for `control.StateSpace.sample`.
    """
    if model.discrete:
        raise ValueError("sys is discrete already: only a continuous system can be sampled")
    if not is_real(Ts) or not 0 < Ts < np.inf:
        raise ValueError(f"Ts must be a sample time above 0; got {Ts!r}")
    if method not in _METHODS:
        raise ValueError(f"method must be one of {', '.join(_METHODS)}; got {method!r}")
    if loops(model.merged()).delays:
        raise TypeError(
            "sys has a delay inside a loop, so no finite system has its samples: sample the parts "
            "and close the loop in discrete time, or sample the approximation sys.pade(n)"
        )
    channels, dt = delayed_channels(model), float(Ts)
    times = in_samples(channels.times, dt)
    if method == "zoh":
        if settings.get("prewarp_frequency") is not None:
            warn('prewarp_frequency is ignored: it belongs to method="tustin"')
        core = zero_order_hold(channels.core, DeadTimes(times.inputs % 1, times.outputs % 1), dt)
        return channels.around(core, DeadTimes(times.inputs // 1, times.outputs // 1))
    if method == "matched" and model.D.size > 1:
        raise ValueError('method="matched" needs one input and one output: use "tustin" or "zoh"')
    whole = DeadTimes(np.floor(times.inputs + 0.5), np.floor(times.outputs + 0.5))
    changes = np.add.outer(whole.outputs - times.outputs, whole.inputs - times.inputs)
    if changes.any():
        warn(
            f'method="{method}" rounds each dead time to whole samples, which changes it by up to '
            f'{np.abs(changes).max() * dt:.3g}: method="zoh" keeps it exactly'
        )
    if method == "matched":
        return channels.around(_matched(channels.core, dt), whole)
    plain = state_space(channels.core, 0)
    return channels.around(realize(plain.sample(dt, method, **settings)), whole)


def _matched(model: Realization, dt: float) -> Realization:
    """Discretise a SISO system by matching its poles and zeros.

    Each factor s - a becomes (z - exp(a dt)) a / (exp(a dt) - 1), which keeps the DC gain. At a = 0
    that is (z - 1) / dt, so an integrator keeps its rate.
    """
    if model.D.size > 1:
        raise ValueError(
            'method="matched" needs one dead time, and the paths of sys have several: use "zoh"'
        )
    model = equilibrated(model)
    plain = state_space(model, 0)
    poles, zeros = plain.poles(), plain.zeros()
    zeros = zeros[np.abs(zeros) < _INFINITE * np.abs(poles).max(initial=1 / dt)]
    roots, powers = np.append(zeros, poles), np.repeat([1, -1], [len(zeros), len(poles)])
    # The gain is read where the response is far from rounding: next to the slowest root.
    point = np.exp(1j) * np.abs(roots[np.abs(roots) * dt > 1 / _INFINITE]).min(initial=1 / dt)
    slopes = np.divide(roots, np.expm1(roots * dt), out=0j * roots + 1 / dt, where=roots != 0)
    gain = model.evaluate(point).item() * np.exp(powers @ np.log(slopes / (point - roots)))
    return realize_factors(np.exp(zeros * dt), np.exp(poles * dt), gain.real, dt, "sys")
