"""Frequency-weighted and stochastic Gramians, as factors for square-root balancing.

All systems here are stable, plain and well scaled. A Gramian is L L' for its factor L.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from ...numerics.balancing.gramians import gramian_factors
from ...numerics.bands import Band
from ...numerics.realization import Array, Realization, triangular_factor
from ...numerics.statespace.scaling import equilibrate
from .rational import in_series


def enns_factors(
    model: Realization, left: Realization | None, right: Realization | None, band: Band | None
) -> tuple[Array, Array]:
    """Return square factors of the frequency-weighted Gramians of Enns (1984).

    They are the plant's blocks of the controllability Gramian of G Wi and of the observability
    Gramian of Wo G.

    Parameters
    ----------
    model : Realization
        The plant G.
    left, right : Realization or None
        The weights Wo and Wi.
    band : Band or None
        If given, the Gramians count only these frequencies.
    """
    dual = None if right is None else right.transpose()
    Lc, Lo = (
        _cascade(system, weight, band)[2][: model.n]
        for system, weight in ((model.transpose(), dual), (model, left))
    )
    return triangular_factor(Lc.T).T, triangular_factor(Lo.T).T


def _cascade(
    model: Realization, weight: Realization | None, band: Band | None
) -> tuple[Realization, Array, Array]:
    """Return W G, with the plant's states first, and the factors of its two Gramians."""
    both = in_series([model, weight]).nominal
    scale = equilibrate(both)
    Lc, Lo = gramian_factors(both.scale_states(scale), band)
    return both, Lc * scale[:, None], Lo / scale[:, None]


def stochastic_factors(model: Realization, weight: Realization, eps: float) -> tuple[Array, Array]:
    """Return the factors that balance [G, eps I] stochastically (Desai and Pal 1984, Green 1988).

    `weight` is the inverse of the outer spectral factor of G G* + eps^2 I. So it whitens the output
    of [G, eps I] under white noise. The method needs the controllability Gramian of G, and the
    solution of a Riccati equation. That equation is not solved directly. Let Y be Enns'
    observability Gramian for the weight, and P the covariance of the state that is predicted from
    the output's past. Then the solution is (P + Y^-1)^-1, which is formed from the factors without
    an inverse of Y.
    """
    n, p, m = model.n, model.p, model.m
    noisy = model.between(np.eye(p), np.eye(m, m + p))
    noisy += Realization.static(eps * np.eye(p, m + p, m), model.dt)
    both, Lc, Lo = _cascade(noisy, weight, None)
    ahead = both.A[:n] @ Lc if model.discrete else Lc[:n]
    gain = ahead @ (both.C @ Lc).T + both.B[:n] @ both.D.T
    predicted = gramian_factors(Realization(model.A, gain, model.C, np.zeros((p, p)), model.dt))[0]
    Y = triangular_factor(Lo[:n].T)
    middle = triangular_factor(np.vstack([np.eye(n), predicted.T @ Y.T]))
    return triangular_factor(Lc[:n].T).T, solve_triangular(middle, Y, trans="T").T


def lyapunov_factor(model: Realization, Lo: Array) -> Array:
    """Return a factor of an ordinary observability Gramian that is near the weighted one, Lo Lo'.

    A weighted Gramian solves a Lyapunov equation whose constant term is indefinite. With the
    negative part of that term dropped, the truncated model is stable (Varga and Anderson 2001,
    after Wang, Sreeram and Liu).
    """
    A, Q = model.A, Lo @ Lo.T
    values, vectors = np.linalg.eigh(Q - A.T @ Q @ A if model.discrete else -A.T @ Q - Q @ A)
    C = (vectors * np.sqrt(values.clip(min=0.0))).T
    return gramian_factors(Realization(A, model.B, C, np.zeros((len(C), model.m)), model.dt))[1]
