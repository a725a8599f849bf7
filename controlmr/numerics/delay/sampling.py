"""Grids, surrogates and sampled Gramians for a system that may have delays.

Everything here is an approximation that guides a search or a fit. No guarantee rests on it.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lu_factor, lu_solve, orth

from ..bands import Band, intervals, restrict
from ..frequency.grids import pole_grid
from ..realization import Array, Realization, triangular_factor
from .dead_time import loops
from .rational import collocated, delayed_rank, lifted

_FEW_STATES = 24  # up to this order, a surrogate would save no time
_ACCURACY = 1e-10  # of a surrogate, relative to the largest gain that was sampled
# The further error that is allowed, relative to the terms of C x. In an error system these cancel,
# and no surrogate can be more accurate than their rounding.
_CANCELLATION = 1e-13


def dominant_poles(model: Realization) -> Array:
    """Return poles that show where the response varies quickly.

    They are the slow characteristic roots, from a coarse collocation, and the fast eigenvalues of
    A.
    """
    model = loops(model)
    own = np.linalg.eigvals(model.A).astype(complex)
    rank, longest = delayed_rank(model), max(model.delays, default=0.0)
    if not (rank and longest):
        return own
    if model.discrete:
        return np.linalg.eigvals(lifted(model).A) if rank * longest <= 300 else own
    nodes = int(np.clip(100 // rank, 8, 16))
    roots = np.linalg.eigvals(collocated(model, nodes).A)
    return np.append(roots[np.abs(roots) * longest < nodes], own[np.abs(own) * longest > nodes / 2])


def response_grid(model: Realization, band: Band | None = None) -> Array:
    """Return frequencies that resolve the poles, and thirty periods of the delays' ripple.

    Those periods start at the lower end of each interval of the band.
    """
    poles = dominant_poles(model)
    longest = max(model.delays, default=0.0) * (model.dt or 1.0)
    grid = pole_grid(poles, model.dt, band, 0.4)
    if not longest:
        return grid
    span = intervals(band, model.top_frequency)
    ripple = np.arange(400) * 0.47 / longest
    return restrict(np.concatenate([grid, *(low + ripple for low, _ in span)]), span)


def sampled_factors(model: Realization, omega: Array) -> tuple[Array, Array]:
    """Return factors of the two Gramians for `balance`, by the trapezoidal rule on a grid.

    The controllability Gramian is the integral of Re(X X*) / pi over frequency, where X is the
    response of the states. The observability Gramian is its dual.
    """
    omega = omega[np.isfinite(omega)]
    widths = np.diff(omega, prepend=omega[0], append=omega[-1])
    roots = np.sqrt(np.minimum(widths[1:] + widths[:-1], 4 * np.maximum(widths[1:], widths[:-1])))
    factors = [np.zeros((model.n, model.n))] * 2
    for chunk in np.array_split(np.arange(len(omega)), 1 + len(omega) * model.n**2 // 2_000_000):
        pencils, inputs, outputs, _ = model.matrices_at(model.points(omega[chunk]))
        inverses = np.linalg.inv(pencils) * roots[chunk, None, None]
        for i, rows in enumerate([(inverses @ inputs).swapaxes(1, 2), outputs @ inverses]):
            rows = rows.reshape(-1, model.n)
            factors[i] = triangular_factor(np.vstack([factors[i], rows.real, rows.imag]))
    scale = np.sqrt((model.dt or 1.0) / (2 * np.pi))
    return scale * factors[0].T, scale * factors[1].T


def krylov_surrogate(model: Realization) -> Realization:
    """Return a smaller system with the same delays and, as far as samples show, the same response.

    It is a greedy rational Krylov projection of a well-scaled system. Each step adds the states and
    the adjoint states at the frequency where the residual is largest, so that the surrogate
    interpolates the response there. It stops when the surrogate was already accurate at two such
    frequencies in a row. The result need not be stable. If it would not be much smaller, `model`
    itself is returned.
    """
    if model.n <= _FEW_STATES:
        return model
    size = np.linalg.norm(model.A + sum(model.Ad), 1) or 1.0
    decades = restrict(size * np.geomspace(1e-9, 1e2, 120), intervals(None, model.top_frequency))
    basis, omega, agreements, scale = np.zeros((model.n, 0)), 0.0, 0, 0.0
    surrogate = None
    while basis.shape[1] < 0.7 * model.n:
        pencil, B, output, D = (M[0] for M in model.matrices_at(model.points([omega])))
        lu = lu_factor(pencil)
        right, left = lu_solve(lu, B), lu_solve(lu, output.T, trans=1)
        value = output @ right + D
        scale = max(scale, float(np.linalg.norm(value - D)))
        if surrogate is not None:
            allowed = _ACCURACY * scale + _CANCELLATION * np.linalg.norm(abs(output) @ abs(right))
            good = np.linalg.norm(surrogate.response(omega)[0] - value) <= allowed
            if (agreements := agreements + 1 if good else 0) == 2:
                return surrogate
        fresh = np.hstack([right.real, right.imag, left.real, left.imag])
        fresh = fresh[:, fresh.any(axis=0)]
        fresh /= np.linalg.norm(fresh, axis=0)
        basis = orth(np.hstack([basis, fresh]), _CANCELLATION) if fresh.size else np.eye(model.n, 1)
        if surrogate is not None and basis.shape[1] <= surrogate.n:  # nothing was added
            return surrogate
        surrogate = model.project(basis.T, basis)
        fast = np.linalg.eigvals(surrogate.A).astype(complex)
        peaks = np.abs(np.angle(fast) / model.dt if model.discrete else fast.imag)
        trials = np.concatenate([decades[np.isfinite(decades)], peaks])
        try:
            omega = trials[_residuals(model, surrogate, basis, trials).argmax()]
        except np.linalg.LinAlgError:
            break
    return model


def _residuals(model: Realization, surrogate: Realization, basis: Array, omega: Array) -> Array:
    """Return an indicator of the surrogate's error at each frequency.

    It is the squared residual of the full state equation, times the norm of the states.
    """
    points = surrogate.points(omega)
    pencils, inputs, _, _ = surrogate.matrices_at(points)
    factors = [1.0, *surrogate.delay_factors(points).T[:, :, None, None]]
    states = np.linalg.solve(pencils, inputs)
    unit = np.broadcast_to(np.eye(model.m), (len(omega), model.m, model.m))
    drives = [f * states for f in factors] + [f * unit for f in factors[: 1 + len(model.Bd)]]
    images = np.hstack([M @ basis for M in (model.A, *model.Ad)] + [model.B, *model.Bd])
    dropped = triangular_factor(images - basis @ (basis.T @ images))
    residuals = dropped @ np.concatenate(drives, axis=1)
    return np.linalg.norm(residuals, axis=(1, 2)) ** 2 * np.linalg.norm(states, axis=(1, 2))
