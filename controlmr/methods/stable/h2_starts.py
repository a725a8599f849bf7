"""Stable plain models from which an H2 fit can start."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from ...analysis.plain import is_stable
from ...fitting.exchange import assembled, modes_of
from ...fitting.measure import PEAK, Measure
from ...numerics.balancing.gramians import Balanced, balance, gramian_factors
from ...numerics.bands import intervals
from ...numerics.frequency.grids import quadrature
from ...numerics.poles.split import complex_schur
from ...numerics.realization import Array, Realization
from ...numerics.statespace.scaling import equilibrated
from ..balanced.starts import stabilised, stable_starts


def h2_starts(balanced: Balanced, order: int, rng: np.random.Generator) -> list[Realization]:
    """Return starts for an H2 fit, with the balanced truncation first.

    The second keeps the balanced states with the greatest shares hsv[i] |C[:, i]|^2 of the squared
    H2 norm. The others keep the strongest modes of larger truncations.
    """
    model = balanced.model
    makers = [partial(balanced.truncate, order)]
    if 0 < order < model.n:
        energy = balanced.hsv[: model.n] * (model.C**2).sum(axis=0)
        makers.append(partial(model.take, np.sort(np.argsort(-energy, kind="stable")[:order])))
        for size in sorted({order + 2, 2 * order + 2, 4 * order + 8}):
            makers.append(partial(strongest_modes, balanced.truncate(size), order))
    return stable_starts(makers, order, rng)


def exchanges(
    plant: Realization, model: Realization, measure: Measure, rng: np.random.Generator
) -> list[Realization]:
    """Return copies of a model with one mode replaced by a strong mode of its error.

    Parameters
    ----------
    plant : Realization
        A stable plain system.
    model : Realization
        Its fitted model. The weakest mode is given up, and in one copy a random one.
    measure : Measure
        The band and the weights under which the modes are ranked.
    rng : numpy.random.Generator
        The source of randomness.
    """
    order = model.n
    try:
        error = equilibrated(plant - model)
        error = balance(error, measure.weighted_factors(error)).truncate(2 * order + 8)
        own, missed = _modes(model, measure), _modes(stabilised(error), measure)
    except (np.linalg.LinAlgError, ValueError):
        return []
    shuffled = [own[i] for i in rng.permutation(len(own))]
    makers = [
        partial(assembled, [added, *kept], order, model)
        for added, kept in zip([*missed[:3], *missed[:1]], [own, own, own, shuffled], strict=False)
    ]
    return stable_starts(makers, order, rng)


def strongest_modes(model: Realization, order: int) -> Realization:
    """Return the modal truncation that keeps the modes with the most H2 energy per state."""
    return assembled(_modes(stabilised(model)), order, model)


def _modes(model: Realization, measure: Measure = PEAK) -> list[Realization]:
    """Split a stable model into strictly proper modes, sorted by falling H2 energy per state."""
    parts = modes_of(model)
    energy = [_energy(part, measure) / part.n for part in parts]
    return [parts[i] for i in np.argsort(energy)[::-1]]


def _energy(part: Realization, measure: Measure) -> float:
    """Return the squared H2 norm of a mode, under the band and the weights."""
    if measure.is_uniform:
        return float(np.linalg.norm(part.C @ gramian_factors(part)[0]) ** 2)
    span = intervals(measure.band, part.top_frequency)
    omega, widths = quadrature(np.linalg.eigvals(part.A), part.dt, span, nodes=2)
    return float(widths @ np.linalg.norm(measure.at(omega)(part.response(omega)), axis=(1, 2)) ** 2)


def interpolated(plant: Realization, model: Realization, rounds: int = 12) -> Realization:
    """Improve a model by IRKA (Gugercin, Antoulas and Beattie 2008).

    Each round projects the plant so that the new model interpolates it tangentially at the mirror
    images of the old model's poles. The last stable model is returned.
    """
    if not model.n:
        return model
    T, Z = complex_schur(*plant.schur)
    B, C = Z.conj().T @ plant.B, plant.C @ Z
    current = model
    with np.errstate(all="ignore"):
        try:
            for _ in range(rounds):
                poles, V = np.linalg.eig(current.A)
                upper = poles.imag >= 0
                inputs, outputs = np.linalg.solve(V, current.B)[upper], (current.C @ V).T[upper]
                right, left = [], []
                for pole, b, c in zip(poles[upper], inputs, outputs, strict=True):
                    pencil = T * pole if plant.discrete else T.copy()
                    pencil.flat[:: plant.n + 1] += -1 if plant.discrete else pole
                    right.append(solve_triangular(pencil, B @ b, check_finite=False))
                    left.append(solve_triangular(pencil, c @ C, "T", check_finite=False))
                pairs = poles[upper].imag > 0
                span = _real_basis(Z @ np.transpose(right), pairs)
                dual = _real_basis(Z.conj() @ np.transpose(left), pairs).T
                current = plant.project(np.linalg.solve(dual @ span, dual), span)
                if is_stable(current):
                    model = current
                else:
                    current = stabilised(current)
        except (np.linalg.LinAlgError, ValueError):  # the projection broke down
            pass
    return model


def _real_basis(vectors: Array, pairs: Array) -> Array:
    """Return a real orthonormal basis of the vectors and the conjugates of those in `pairs`."""
    return np.linalg.qr(np.hstack([vectors.real, vectors.imag[:, pairs]]))[0]
