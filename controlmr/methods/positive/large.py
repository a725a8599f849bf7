"""Starts for the positive reduction of a large sparse system.

The fit is made to the intermediate model of the first stage, whose states are not positive. So the
starts come from a second, coarse model, which lumps the states and stays positive.
"""

from __future__ import annotations

from dataclasses import replace

import control
import numpy as np
from scipy import sparse
from scipy.cluster.vq import vq

from ...analysis.norms import is_stable
from ...fitting.request import Request
from ...numerics.realization import Array, Realization
from ...plants.choose import core_plant
from ...plants.fitted import FittedPlant
from ...systems.equations.sparse import SparseSystem, operator, quiet_pymor, solve
from .structure import REMEDY

_LUMPS = 120  # the most compartments of the coarse model
_NEGLIGIBLE = 1e-12  # an entry below this fraction of its matrix's largest counts as zero
_UNSTABLE = "sys is not asymptotically stable, and positive_reduce needs that: use coprime_balred"


def coarse_model(sys: SparseSystem, request: Request) -> Realization:
    """Check the request, and return the positive model from which the starts are made."""
    if request.method != "auto":
        raise ValueError(
            f"method={request.method!r} needs all {sys.nstates} states of the positive system, "
            'which are too many: use method="auto"'
        )
    coarse = lumped(sys)
    if max(request.orders or [0]) > coarse.n:
        raise ValueError(
            f"orders must be at most {coarse.n} for this large system: the positive starts are "
            "made from that many compartments"
        )
    return coarse


def intermediate_plant(sys: control.StateSpace, request: Request) -> FittedPlant:
    """Return the plant of the intermediate model. Raise ValueError if that is unstable."""
    if not is_stable(sys):
        raise ValueError(_UNSTABLE)
    return core_plant(sys, request)


def lumped(sys: SparseSystem) -> Realization:
    """Return a positive model of about a hundred compartments.

    States with similar `features` are merged, as `starts.Compartments` explains for a dense system.
    Each state joins the nearest of some randomly drawn ones. The result is good enough for starts,
    but too coarse to be the target of the fit.
    """
    diagonal_mass = not _off_diagonal(sys.E).count_nonzero()
    if diagonal_mass:
        _require_signs(sys)
    B, C = sys.B, sys.C.T
    with quiet_pymor():
        steady = operator(sys.pencil(0.0))
        try:
            filled, drained = solve(steady, B), solve(steady, C, adjoint=True)
        except np.linalg.LinAlgError:
            raise ValueError(_UNSTABLE) from None
        mass, worth = _lifted(filled.sum(axis=1)), _lifted(drained.sum(axis=1))
        arrival = solve(steady, sys.E @ mass[:, None]) / mass[:, None]
        stay = solve(steady, sys.E.T @ worth[:, None], adjoint=True) / worth[:, None]
    if not diagonal_mass:
        _require_steady_gain(sys.C @ filled + sys.D)
    shares = [filled / mass[:, None], drained / worth[:, None]]
    features = np.hstack([np.log(_lifted(arrival)), np.log(_lifted(stay)), *shares])
    odds = np.sqrt(mass * worth)
    seeds = np.random.default_rng(0).choice(len(odds), _LUMPS, replace=False, p=odds / odds.sum())
    labels = np.unique(vq(features, features[seeds])[0], return_inverse=True)[1]
    return _merged(sys, labels, mass, worth)


def _merged(sys: SparseSystem, labels: Array, mass: Array, worth: Array) -> Realization:
    """Return the model with one state for each label, scaled to be 1 under unit constant inputs."""
    places = (np.arange(len(labels)), labels)
    right, left = (sparse.csr_array((weights, places)) for weights in (mass, worth))
    left = (left / _lifted(left.T @ abs(sys.E @ mass))).T
    A, *Ad = (np.maximum((left @ matrix @ right).toarray(), 0.0) for matrix in (sys.A, *sys.Ad))
    B, C = np.maximum(left @ sys.B, 0.0), np.maximum(sys.C @ right, 0.0)
    # Each outflow balances the inflows, so the model is stable even if signs had to be clipped.
    np.fill_diagonal(A, 0.0)
    outflow = _lifted((A + sum(Ad)).sum(axis=1) + B.sum(axis=1)) * (1 + 1e-9)
    if sys.dt:
        A, B = (matrix / np.maximum(outflow, 1.0)[:, None] for matrix in (A, B))
        outflow = np.minimum(outflow, 1.0)
    np.fill_diagonal(A, (sys.dt > 0) - outflow)
    Cd = tuple(np.zeros_like(C) for _ in Ad)
    return replace(sys.frame, A=A, B=B, C=C, D=np.maximum(sys.D, 0.0), Ad=tuple(Ad), Cd=Cd)


def _lifted(values: Array) -> Array:
    """Return the values raised to a tiny positive minimum, so that they can be divided by."""
    return np.maximum(values, _NEGLIGIBLE * (values.max() if values.max() > 0 else 1.0))


def _off_diagonal(matrix: sparse.sparray) -> sparse.sparray:
    return matrix - sparse.diags_array(matrix.diagonal())


def _require_signs(sys: SparseSystem) -> None:
    """Raise ValueError unless a system with a diagonal E has the signs of a positive one."""
    signs = sparse.diags_array(np.sign(sys.E.diagonal()))
    matrices = {"A": signs @ (sys.A if sys.dt else _off_diagonal(sys.A)), "B": signs @ sys.B}
    matrices |= {"C": sys.C, "D": sys.D} | {f"Ad[{k}]": signs @ M for k, M in enumerate(sys.Ad)}
    for name, matrix in matrices.items():
        if matrix.min() < -_NEGLIGIBLE * abs(matrix).max():
            i, j = np.unravel_index(matrix.argmin(), matrix.shape)
            raise ValueError(
                f"sys is not positive: {name}[{i}, {j}] = {matrix.min():.6g} is negative. {REMEDY}"
            )


def _require_steady_gain(gain: Array) -> None:
    """Raise ValueError if the DC gain has a negative entry.

    With a full mass matrix, a finite-element model of a positive process has entries of both signs.
    So only this necessary condition is tested.
    """
    if gain.min() < -1e-8 * abs(gain).max():
        i, j = np.unravel_index(gain.argmin(), gain.shape)
        raise ValueError(
            f"sys is not positive: its steady-state gain from input {j} to output {i} is "
            f"{gain.min():.6g}. {REMEDY}"
        )
