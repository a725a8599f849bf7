"""The LMIs of Li, Yu, Gao and Zhang for the reduction of positive systems.

The source is Theorem 2 of "A new approach to H-infinity model reduction for positive systems"
(2014). Pack a model as K = [Ar Br; Cr Dr], and treat [xr'; yr] as free variables. For a fixed
stable model K0, inequality (13) is the quadratic form::

    d/dt ([x; xr]' P [x; xr]) + |y - yr|^2 - gamma^2 |u|^2 - 2 U'V < 0,
    U = K0 [xr; u] - [xr'; yr],    V = L [xr; u] - X [xr'; yr],

with P > 0 and a diagonal X > 0. Along the trajectories of the model K = X^-1 L we have V = 0, and
what remains is the bounded real inequality. So that model's error is below gamma. It is positive if
L has the signs of a positive model, since X only scales its rows.

The proof of a step also rechecks the bounded real lemma (their Lemma 2) on the error system of the
model that is returned. So the bound does not rest on the rounding of X^-1 L, nor on an equality
constraint. Nothing rests on sampling.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...lmi.blocks import diagonal, full, her, scalar, symmetric, times, trace
from ...lmi.certificate import Proof
from ...lmi.frame import ScaledCoordinates
from ...lmi.krasovskii import Signals, analysis
from ...lmi.solve import solve
from ...numerics.realization import Array, Realization, pack, unpack
from ...numerics.statespace.perturbed import Perturbed
from ...numerics.statespace.scaling import Units


def _inequalities(plant: Realization, known: Array, v: SimpleNamespace) -> list[Any]:
    """Return the matrices of (13), P > 0 and X > 0, on [x; xr; u; xr'; yr]. `known` is K0."""
    n, m, p = plant.n, plant.m, plant.p
    r = len(known) - p
    x, xr, u, derivative_r, yr = np.vsplit(np.eye(n + 2 * r + m + p), np.cumsum([n, r, m, r]))
    state, derivative = np.vstack([x, xr]), np.vstack([plant.A @ x + plant.B @ u, derivative_r])
    error = plant.C @ x + plant.D @ u - yr
    arguments, results = np.vstack([xr, u]), np.vstack([derivative_r, yr])
    if plant.discrete:
        storage = times(derivative.T, times(v.P, derivative)) - times(state.T, times(v.P, state))
    else:
        storage = her(times(state.T, times(v.P, derivative)))
    U = known @ arguments - results
    V = v.L @ arguments - v.X @ results
    return [storage + error.T @ error - v.gamma_squared * (u.T @ u) - her(U.T @ V), -v.P, -v.X]


def _theorem(dual: bool, v: SimpleNamespace, errors: Perturbed) -> tuple[list[Any], float]:
    """Return the matrices of (13) and of Lemma 2 for an error system, and the bound gamma.

    The error system has only the difference of the feedthroughs. The plant's is restored for (13).
    """
    frame, gamma = ScaledCoordinates.of(v), np.sqrt(abs(v.gamma_squared))
    scaled = frame.model(errors.nominal.transpose() if dual else errors.nominal)
    r = len(v.K) - scaled.p
    D = scaled.D + (v.L / np.diag(v.X)[:, None])[r:, r:]
    plant = replace(scaled.take(slice(scaled.n - r)), D=D)
    lemma = analysis(
        Signals.of(Perturbed.exact(scaled)), 0.0, SimpleNamespace(P=v.P / gamma, gamma=gamma)
    )
    return [*_inequalities(plant, v.K, v), *lemma], frame.level(gamma)


def primal_step(
    plant: Realization,
    model: Realization,
    units: Units,
    *,
    dual: bool,
    keep_feedthrough: bool,
    solver: str,
    deadline: float,
) -> tuple[Realization, Proof]:
    """Return a positive model and the proof of its error, or raise `NoSolution`.

    This minimises gamma in (13), which is problem (16). The proof's entry K is the fixed model.

    Parameters
    ----------
    plant : Realization
        The stable plain system.
    model : Realization
        The fixed stable model K0, which need not be positive.
    units : Units
        The units in which to solve.
    dual : bool
        Whether to solve for the transposed systems, which is the dual step (17).
    keep_feedthrough : bool
        Whether the model must have the plant's D.
    solver : str
        The name of an SDP solver of CVXPY.
    deadline : float
        The value of `time.time()` at which to give up.
    """
    scaled, fixed = (units.apply(s.transpose() if dual else s) for s in (plant, model))
    known, r = pack(fixed), model.n
    signed = np.ones(known.shape, bool)
    signed[range(r), range(r)] = plant.discrete
    unknowns = {
        "P": symmetric(plant.n + r),
        "X": diagonal(len(known)),
        "L": full(len(known), known.shape[1], nonnegative=signed),
        "gamma_squared": scalar(),
    }
    found = solve(
        unknowns,
        partial(_inequalities, scaled, known),
        lambda v: v.gamma_squared,
        equalities=lambda v: [v.L[r:, r:] - v.X[r:, r:] @ scaled.D] if keep_feedthrough else [],
        solver=solver,
        deadline=deadline,
    )
    better = units.undo(unpack(found["L"] / np.diag(found["X"])[:, None], fixed))
    better = better.transpose() if dual else better
    better = replace(better, D=np.maximum(plant.D, 0)) if keep_feedthrough else better
    # The transposed error has its minus sign at the model's input, and (13) at its output.
    T = np.diag(np.repeat([1.0, -1.0 if dual else 1.0], [plant.n, r]))
    values = {**found, "K": known, **ScaledCoordinates(T, units).entries}
    return better, Proof(values, partial(_theorem, dual), Perturbed.exact(plant) - better)


def diagonal_gramian(model: Realization, weights: Array, solver: str) -> Array:
    """Return the diagonal of a generalized observability Gramian, or raise `NoSolution`.

    It is the diagonal Q > 0 with A'Q + Q A + C'C < 0, or in discrete time A'Q A - Q + C'C < 0, that
    has the least weighted trace. The model must be stable, positive and well scaled.
    """
    A, C = model.A, model.C

    def inequalities(v: SimpleNamespace) -> list[Any]:
        return [(A.T @ v.Q @ A - v.Q if model.discrete else her(v.Q @ A)) + C.T @ C, -v.Q]

    weight = np.diag(weights / weights.max())
    found = solve(
        {"Q": diagonal(model.n)}, inequalities, lambda v: trace(weight @ v.Q), solver=solver
    )
    return np.diag(found["Q"])
