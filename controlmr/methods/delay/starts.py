"""Starts for the fit of a model with delays."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import orth

from ...fitting.target import Target
from ...numerics.balancing.gramians import balance
from ...numerics.delay.sampling import sampled_factors
from ...numerics.realization import Array, Realization, pack, unpack

_RANK_TOLERANCE = 1e-7  # for least squares: nearly equal delays give nearly equal regressors


def projections(model: Realization, grid: Array, order: int) -> list[Realization]:
    """Return projections of a delay system to `order`, which keep its delayed terms.

    One is by balancing, and one is onto the dominant subspace of each Gramian. The Gramians are
    sums over `grid`, which must resolve the response. The system must be small and well scaled.
    """
    factors = sampled_factors(model, grid)
    starts = [balance(model, factors).truncate(order)]
    for factor in factors:
        basis = orth(factor)[:, :order]
        starts.append(model.project(basis.T, basis))
    return [start for start in starts if start.n == order]


def perturbed(model: Realization, rng: np.random.Generator, count: int) -> list[Realization]:
    """Return `count` random variations of a model that have its DC gain.

    Each moves random shares of the rows of A, and of the columns of C, into the delayed terms.
    """
    variations = []
    for _ in range(count):
        dynamics = model.A + sum(model.Ad) - model.discrete * np.eye(model.n)
        shifts = [
            rng.normal(0, 0.4 / len(model.Ad) ** 0.5, (model.n, 1)) * dynamics for _ in model.Ad
        ]
        moved = [rng.normal(0, 0.5, model.n) * (model.C + sum(model.Cd)) for _ in model.Cd]
        variations.append(
            replace(
                model,
                A=model.A - sum(shifts),
                C=model.C - sum(moved),
                Ad=tuple(Ad + shift for Ad, shift in zip(model.Ad, shifts, strict=True)),
                Cd=tuple(Cd + part for Cd, part in zip(model.Cd, moved, strict=True)),
            )
        )
    return variations


def with_best_outputs(model: Realization, target: Target, keep_feedthrough: bool) -> Realization:
    """Return the model with C, Cd and D refitted by linear least squares on the target's grid."""
    finite, n, m = np.isfinite(target.grid), model.n, model.m
    points = model.points(target.grid[finite])
    pencil, B, _, D = model.matrices_at(points)
    try:
        states = np.linalg.solve(pencil, B)
    except np.linalg.LinAlgError:  # a root on the axis
        return model
    inputs = np.broadcast_to(np.eye(m) * (not keep_feedthrough), (len(points), m, m))
    past = model.delay_factors(points).T[:, :, None, None] * states
    scale = target.measure.gains(np.ones(target.values.shape), target.grid)[finite, None, None]
    design = _real_rows(scale * np.concatenate([states, inputs, *past], axis=1))
    sizes = np.linalg.norm(design, axis=0) + 1e-300
    wanted = _real_rows(scale * (target.values[finite] - D))
    outputs = np.linalg.lstsq(design / sizes, wanted, _RANK_TOLERANCE)[0].T / sizes
    outputs[:, n : n + m] = model.D + (0 if keep_feedthrough else outputs[:, n : n + m])
    K = pack(model)
    K[n:, : outputs.shape[1]] = outputs
    return unpack(K, model)


def _real_rows(values: Array) -> Array:
    """Return the transposes of a stack of complex matrices, one below the other, as real rows."""
    rows = values.swapaxes(1, 2).reshape(-1, values.shape[1])
    return np.vstack([rows.real, rows.imag])
