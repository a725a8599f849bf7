"""The part of a controller that gives it integral action, and is therefore kept."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.frequency.grids import rates
from ...numerics.poles.split import EPS, schur_form, schur_poles, separate, split_poles
from ...numerics.realization import Realization
from ...numerics.statespace.scaling import equilibrated
from .connections import sensitivities
from .loop import Loop

_ON_AXIS = 1e-5  # of the bandwidth: as far as rounding scatters a multiple integrator
_SLOW = 1 / 30  # of the bandwidth: a slower pole acts as an integrator wherever the loop moves
_NYQUIST = 1e-3  # of that frequency: how far rounding spreads a multiple pole at z = -1
_FOLLOWS = 0.5  # the gain of S below which the loop follows a signal
_MOVED = 2.0  # times its modulus: a pole that the loop moves less far is cancelled by a zero


def integrators_first(controller: Realization, loop: Loop) -> tuple[Realization, int]:
    """The same controller as the sum of its integrators and a rest, and their number.

    Undamped resonators count as integrators. So do slow lags where the error is the change of T,
    which alone would not hold them; the weights of a generalised plant do.
    """
    model = schur_form(controller)
    poles = rates(schur_poles(model.A), model.dt)
    sizes = np.abs(poles)
    kept = np.abs(poles.real) <= _ON_AXIS * np.maximum(np.abs(poles.imag), loop.bandwidth)
    fast = kept & (np.abs(poles.imag) > loop.bandwidth)
    kept[fast] = [_is_internal_model(loop, omega) for omega in np.abs(poles.imag[fast])]
    if loop.change:
        others = loop.poles(loop.plant, loop.controller)
        moved = np.abs(poles[:, None] - others).min(axis=1, initial=np.inf) > _MOVED * sizes
        kept |= moved & (sizes < _SLOW * loop.bandwidth)
    integrators, rest = separate(model, kept)
    exact = model.discrete * np.eye(integrators.n)
    if np.abs(integrators.A - exact).max(initial=0.0) <= 16 * EPS * np.linalg.norm(model.A):
        integrators = replace(integrators, A=exact)
    return integrators + rest, integrators.n


def kept_first(
    controller: Realization, loop: Loop, alpha: float | None
) -> tuple[Realization, int, int]:
    """The same with any poles beyond `alpha` next; and the number of both kinds together."""
    model, count = integrators_first(controller, loop)
    if alpha is None:
        return model, count, count
    integrators, rest = parts(model, count)
    slow, rest = split_poles(rest, alpha)
    return integrators + slow + rest, count, count + slow.n


def _is_internal_model(loop: Loop, omega: float) -> bool:
    """Whether a pole of the controller at this frequency makes the loop follow a sinusoid.

    Tustin's method puts a very fast pole next to z = -1. That one rejects nothing.
    """
    if omega > (1 - _NYQUIST) * loop.plant.top_frequency:
        return False
    T = equilibrated(sensitivities(loop.plant, loop.controller)[1])
    return bool(np.abs(1 - np.linalg.eigvals(T.response(omega)[0])).min() < _FOLLOWS)


def parts(controller: Realization, kept: int) -> tuple[Realization, Realization]:
    """A controller whose first `kept` states are uncoupled: those, and the rest with D."""
    integrators = replace(controller.take(slice(kept)), D=0 * controller.D)
    return integrators, controller.take(slice(kept, None))
