"""Starts for the search among port-Hamiltonian models, made from any stable model.

A positive-real model has a storage function x' P x / 2, where P solves the Riccati equation of the
positive-real lemma. In the states P^(1/2) x it has the form that `PortHamiltonian` needs, and any
orthogonal projection of those states keeps it passive.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_continuous_are

from ...analysis.plain import hinf_norm
from ...numerics.balancing.gramians import balance, gramian_factors
from ...numerics.frequency.grids import pole_grid
from ...numerics.frequency.peaks import find_peaks
from ...numerics.frequency.response import FrequencyResponse, gains
from ...numerics.realization import Array, Realization
from ...numerics.statespace.bilinear import to_continuous, to_discrete
from ...numerics.statespace.scaling import Units, equilibrated
from ...numerics.warning import filtered
from .parametrisation import Cayley

_LOSSES = (1e-11, 1e-8, 1e-5, 1e-2)  # of the gain: added in turn, until the Riccati solver succeeds
_INSIDE = 1.02  # times the violation: a Riccati equation on the very boundary has no solution


def with_loss(model: Realization, scattering: bool) -> Realization:
    """Return a stable model made passive by a loss that is the same at all frequencies.

    A scattering matrix is scaled down, and an impedance gets a resistance in series with each port.
    """
    if scattering:
        shrink = 1 / max(1.0, 1 + _INSIDE * (hinf_norm(model).value - 1) + _LOSSES[1])
        return replace(model, C=shrink * model.C, D=shrink * model.D)
    shortfall, size = _shortfall(equilibrated(to_continuous(model)))
    return replace(model, D=model.D + (_INSIDE * shortfall + _LOSSES[0] * size) * np.eye(model.m))


def passive_starts(model: Realization, order: int, scattering: bool) -> list[Realization]:
    """Add just enough loss to make a stable model passive, and truncate it to `order` states.

    The truncation is that of the spectral factor (Breiten and Unger, "Passivity preserving model
    reduction via spectral factorization"). It gives one start for the model and one for its dual. A
    start for which the Riccati equation has no solution is left out.
    """
    image, cayley = to_continuous(model), None
    if scattering:
        image = with_loss(image, scattering)
        cayley = Cayley.of(image)
        image = cayley.impedance(image)
    starts = []
    for dual in (False, True) if model.n > order else (False,):
        try:
            start = _in_energy_states(image.transpose() if dual else image)
            if start.n > order:
                basis = np.linalg.svd(gramian_factors(start)[0])[0][:, :order]
                start = start.project(basis.T, basis)
        except (np.linalg.LinAlgError, ValueError):
            continue
        start = start.transpose() if dual else start
        starts.append(to_discrete(cayley.scattering(start) if cayley else start, model.dt))
    return starts


def _in_energy_states(model: Realization) -> Realization:
    """Add a resistance to an impedance, and change to the states of its least storage function."""
    model = equilibrated(model)
    if (balanced := balance(model).model).n == model.n:
        model = balanced
    shortfall, size = _shortfall(model)
    units = Units.of(model, size)
    for loss in _LOSSES:
        lossy = replace(model, D=model.D + (_INSIDE * shortfall + loss * size) * np.eye(model.m))
        if not model.n:
            return lossy
        A, B, C, D = (getattr(units.apply(lossy), name) for name in "ABCD")
        try:
            with filtered():
                storage = -solve_continuous_are(A, B, 0 * A, D + D.T, s=C.T)
        except (np.linalg.LinAlgError, ValueError):
            continue
        values, vectors = np.linalg.eigh(storage)
        if values[0] > -1e-6 * values[-1]:
            roots = np.sqrt(values.clip(min=1e-14 * values[-1]))
            return lossy.project(roots[:, None] * vectors.T, vectors / roots)
    raise np.linalg.LinAlgError("no storage function was found")


def _shortfall(model: Realization) -> tuple[float, float]:
    """Return how far an eigenvalue of (G + G*) / 2 falls below 0, and the peak gain, on a grid."""
    response = FrequencyResponse(model)
    grid = pole_grid(response.poles, 0.0)

    def depth(omega: Array) -> Array:
        values = response(omega)
        return -np.linalg.eigvalsh(values + values.conj().swapaxes(1, 2))[:, 0] / 2

    depths = find_peaks(depth, grid, depth(grid), ((0.0, np.inf),), rounds=6, max_peaks=12)[1]
    return max(float(depths[0]), 0.0), float(gains(response(grid)).max()) or 1.0
