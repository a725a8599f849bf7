"""Find the poles of a controller that must be kept: its integrators, and those beyond `alpha`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.frequency.grids import rates
from ...numerics.poles.split import EPS, schur_form, schur_poles, separate, split_poles
from ...numerics.realization import Realization
from ...numerics.statespace.scaling import equilibrated
from .connections import sensitivities
from .loop import Loop

_ON_AXIS = 1e-5  # rounding scatters a multiple integrator by up to this fraction of the bandwidth
_SLOW = 1 / 30  # a pole below this fraction of the bandwidth acts as an integrator
_NYQUIST = 1e-3  # rounding spreads a multiple pole at z = -1 by this fraction of its frequency
_FOLLOWS = 0.5  # the loop follows a signal if the gain of S is below this
# If the loop has a pole within this many times a slow pole's modulus of it, a zero cancels it.
_MOVED = 2.0


def integrators_first(controller: Realization, loop: Loop) -> tuple[Realization, int]:
    """Return the controller with its integrators as the first, uncoupled states, and their number.

    An undamped resonator counts as an integrator if it lies within the bandwidth, or makes the loop
    follow a sinusoid. If the error is the change of T, a slow lag counts too, since that error
    would not preserve it. The weights of a generalised plant do preserve it.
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
    """Return the controller ordered as integrators, poles beyond `alpha`, and the other poles.

    The second result is the number of integrators, and the third that of both kept kinds together.
    """
    model, count = integrators_first(controller, loop)
    if alpha is None:
        return model, count, count
    integrators, rest = parts(model, count)
    slow, rest = split_poles(rest, alpha)
    return integrators + slow + rest, count, count + slow.n


def _is_internal_model(loop: Loop, omega: float) -> bool:
    """Return whether a pole of the controller at this frequency makes the loop follow a sinusoid.

    Tustin's method puts a very fast pole next to z = -1. That pole rejects nothing, and is
    excluded.
    """
    if omega > (1 - _NYQUIST) * loop.plant.top_frequency:
        return False
    T = equilibrated(sensitivities(loop.plant, loop.controller)[1])
    return bool(np.abs(1 - np.linalg.eigvals(T.response(omega)[0])).min() < _FOLLOWS)


def parts(controller: Realization, kept: int) -> tuple[Realization, Realization]:
    """Split a controller whose first `kept` states are uncoupled into those and the rest.

    The feedthrough goes with the rest.
    """
    integrators = replace(controller.take(slice(kept)), D=0 * controller.D)
    return integrators, controller.take(slice(kept, None))
