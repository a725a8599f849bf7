"""The first stage of `modal_reduce` for a symmetric pencil, as of heat conduction or an RC net.

The system is M x' + K x = B u, y = C x + D u, with M = E and K = -A symmetric and semidefinite. Its
modes solve K q = v M q, and each adds c b / (s + v) to the response, where b = q'B and c = C q. The
slowest are computed as those of a structure are, with a Sturm count, so that none is missed.

The other modes make up the same system with deflated ports B0 = B - M Q Q'B and C0 = C - C Q Q'M,
where Q holds the computed shapes. The ordinary first stage reduces that system, and bounds its
error. So the intermediate model is the computed modes plus that model.

The bound adds what the residuals r = K q - v M q of the modes cause. With Z = s M + K, the identity
Z^-1 M q = (q - Z^-1 r) / (s + v) shows that the response differs from the sum of the two parts by

    rc' Z^-1 rb - C0 Z^-1 rb - rc' Z^-1 B0,  with rb = sum r b / (s + v), rc = sum r c' / (s + v).

On the frequency axis |s + v| >= v, and |x' Z^-1 y| <= |x| |y| in the norm of K^-1, since
Re x* Z x = x* K x. Those steps are proved. The rounding of the eigenvalues is allowed for to first
order. Poles at 0 are not deflated: the ordinary first stage keeps them exactly.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...analysis.plain import peak_gain
from ...fitting.request import Request
from ...numerics.bands import intervals
from ...numerics.factorization.sparse_solver import SparseSolver
from ...numerics.frequency.response import sampler
from ...numerics.poles.split import EPS, split_poles
from ...numerics.realization import Array, Realization
from ...numerics.structures.normal_modes import is_symmetric
from ...numerics.structures.rigid_body import energy_terms
from ...numerics.structures.sparse_modes import Eigenproblem, NormalModes
from ...numerics.warning import warn
from ...systems.equations.sparse import SparseSystem
from ...wording import Stage
from .first_stage import first_stage
from .modal_bound import VALUE_NOISE
from .stage import FirstStage, SampledResponse

# These constants tune speed or accuracy. No guarantee rests on them.
_FEWEST, _MOST = 30, 400  # The least and the greatest number of modes that are computed.
_WORK = 2e7  # Their number times that of the states stays below this.
_AT_ZERO = 8 * EPS  # Assembly leaves an eigenvalue that is 0 at most this share of |q|'|K||q|.
_DOMINANT = 3.0  # The user is warned if the other modes have this many times the computed gain.


def pencil_stage(sys: SparseSystem, request: Request) -> FirstStage | None:
    """Return the slowest modes of a symmetric pencil, plus a model of all the others.

    The result is None for another system, or if the request needs too many modes.
    """
    M, K = sys.E, -sys.A
    if sys.dt or sys.delays or not (is_symmetric(M) and is_symmetric(K)):
        return None
    try:
        problem = Eigenproblem((M + M.T) / 2, (K + K.T) / 2, SparseSolver(M, K))
        if (found := _slowest_modes(problem, sys, request)) is None:
            return None
    except np.linalg.LinAlgError:
        return None
    computed, edge, expected = found
    modes = computed[computed.values > _AT_ZERO * energy_terms(K, computed.shapes)]
    Q, momenta = modes.shapes, problem.M @ modes.shapes
    part = Realization(np.diag(-modes.values), Q.T @ sys.B, sys.C @ Q, 0 * sys.D)
    others = replace(sys, B=sys.B - momenta @ part.B, C=sys.C - part.C @ momenta.T)
    rest = first_stage(others, replace(request, orders=None, tol=expected))
    kept, stable = split_poles(rest.model, alpha=-modes.values.min(initial=edge) / 2)
    # Rounding leaves traces of the computed modes in that model, which must not pass for modes.
    traces, fast = split_poles(stable, alpha=-edge)
    added = _inexact_modes(problem, modes, sys, others) + (peak_gain(traces).bound or 0.0)
    if intervals(request.measure.band, np.inf)[-1][1] > edge and (
        peak_gain(replace(fast, D=0 * fast.D)).value > _DOMINANT * peak_gain(part).value
    ):
        warn(
            f"the modes above {edge:.4g} rad/s were not computed, and have far more gain than the "
            "slower ones, which alone can be kept: use balred or hinf_reduce, or pass a band"
        )

    def response(omega: Array) -> Array:
        return rest.samples.source(omega) + sampler(part)(omega)

    omega, exact = np.array(rest.samples.span[:1]), ((0.0, edge),)
    return replace(
        rest,
        model=kept + part + fast,
        error=rest.error + added,
        samples=SampledResponse(omega, response(omega), response, rest.samples.span),
        method=Stage.MODES(count=len(computed), band=exact),
        floors=None,
        bound=None if rest.bound is None else rest.bound + added,
        h2_bound=None,
        exact=exact,
    )


def _slowest_modes(
    problem: Eigenproblem, sys: SparseSystem, request: Request
) -> tuple[NormalModes, float, float] | None:
    """Return every mode below some eigenvalue, that value, and a guess at the final error.

    They cover a band whose modes are all wanted. Otherwise their number is doubled while one of
    the last third is strong enough to be kept, since then a later one may be too. The guess is
    the peak of the strongest mode that must go. The result is None if too many modes are needed.
    """
    order, top = max(request.orders or [0]), intervals(request.measure.band, np.inf)[-1][1]
    most = min(_MOST, max(_WORK / sys.nstates, _FEWEST))
    wanted = problem.count(top) + 1 if top < np.inf else np.inf
    if order > most or (request.tol == np.inf and wanted > most):
        return None
    count, modes = int(max(_FEWEST, order, wanted if wanted <= most else 0)), None
    while True:
        modes, edge = problem.lowest(count, modes)
        b, c = (np.linalg.norm(X @ modes.shapes, axis=0) for X in (sys.B.T, sys.C))
        rates = np.maximum(np.abs(modes.values), EPS * np.abs(modes.values).max())
        peaks = b * c / rates * (np.minimum(top / rates, 1.0) if request.match_dc else 1.0)
        weakest = np.sort(peaks)[-min(order, len(peaks))] if order else (request.tol or np.inf) / 10
        count *= 2
        if count > most or edge == np.inf or peaks[2 * len(peaks) // 3 :].max() < weakest:
            dropped = np.sort(peaks)[:-order] if order else peaks[modes.values > top]
            expected = min(dropped.max(initial=0.0) or np.inf, request.tol or np.inf, peaks.max())
            modes, _, edge = problem.between(-np.inf, edge, problem.base, modes)
            return modes, edge, float(expected)


def _inexact_modes(
    problem: Eigenproblem, modes: NormalModes, sys: SparseSystem, others: SparseSystem
) -> float:
    """Bound what the residuals of the deflated modes add: see the top of this module.

    The factors at hand are those of K - shift M. Apart from the poles at 0, a norm in K^-1 is at
    most `stretch` times that in their inverse. The residuals are those of the user's own matrices,
    so any slight asymmetry counts. It also couples the computed modes to each other, which `moved`
    holds.
    """
    values, Q, base = modes.values, modes.shapes, problem.base
    stretch = np.sqrt(1 - base.shift / values.min(initial=np.inf))
    skew = (sys.A + problem.K) @ Q, (sys.E - problem.M) @ Q * values

    def norms(X: Array) -> Array:
        return stretch * np.sqrt(np.abs(np.einsum("ik,ik->k", X, base.solve(X))))

    residuals = norms(problem.forces(values, Q)) + norms(skew[0]) + norms(skew[1])
    b, c = (np.linalg.norm(X @ Q, axis=0) / values for X in (sys.B.T, sys.C))
    rb, rc = residuals @ b, residuals @ c
    B0, C0 = (np.linalg.norm(norms(X)) for X in (others.B, others.C.T))
    moved = np.diag(VALUE_NOISE * (values - base.shift)) + sum(np.abs(Q.T @ X) for X in skew)
    return float(rc * rb + C0 * rb + rc * B0 + c @ moved @ b)
