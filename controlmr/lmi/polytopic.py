"""LMI bounds on the H-infinity and H2 norms of every member of a polytope.

With one Lyapunov matrix P > 0, these are Lemmas 4.1 and 3.1 of Trofino and Coutinho (2004). The
H-infinity norm is below gamma, and the squared H2 norm below trace(W), if at every vertex::

    [ A'P + P A    P B         C'       ]           A'P + P A + C'C < 0,
    [ *            -gamma I    D'       ]  < 0;     B'P B + D'D < W.
    [ *            *           -gamma I ]

In continuous time the H2 bound needs D = 0, which the caller ensures. Each inequality is convex in
[A B; C D], so it holds on the whole polytope if it holds at the vertices. Since x'P x is then a
storage function for all members at once, the H-infinity bound also holds while the weights of the
vertices vary in time.

With a matrix P_i for each vertex the bound is tighter, but holds only for constant weights: see
`_dependent`. Nothing rests on sampling. Rounding is treated in `certificate.py` and `frame.py`.
"""

from __future__ import annotations

from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..numerics.polytopic.polytope import Polytope
from ..numerics.realization import Realization
from ..numerics.statespace.perturbed import Perturbed
from ..numerics.statespace.scaling import Units
from .blocks import Unknown, full, her, scalar, symmetric, times, trace, upper
from .certificate import NoSolution, Proof
from .frame import ScaledCoordinates
from .krasovskii import conditioned
from .size import rows
from .solve import solve


def cost(vertices: int, states: int, shape: tuple[int, ...] = (1, 1)) -> float:
    """Estimate the seconds of one solve, with `shape` = (outputs, inputs). The fit is empirical."""
    return 1.9e-10 * vertices**1.5 * rows(states, shape) ** 6 + 0.02 * vertices


def level_unknowns(p: float, inputs: int) -> dict[str, Unknown]:
    """Declare the unknown that bounds the norm: W for `p` = 2, and otherwise gamma."""
    return {"W": symmetric(inputs)} if p == 2 else {"gamma": scalar()}


def level(p: float, v: SimpleNamespace) -> Any:
    """Return the objective: gamma, or trace(W), which bounds the square of the H2 norm."""
    return trace(v.W) if p == 2 else v.gamma


def norm_inequalities(
    p: float, discrete: bool, v: SimpleNamespace, P: Any, PA: Any, PB: Any, C: Any, D: Any
) -> list[Any]:
    """Return the matrices of Lemma 3.1 or 4.1 of Trofino and Coutinho at one vertex.

    Quadratic terms are written as Schur complements, so each matrix is linear in the last five
    arguments. The condition P > 0 is left to the caller.

    Parameters
    ----------
    p : float
        2 for the H2 norm (Lemma 3.1), or infinity (Lemma 4.1).
    discrete : bool
        Whether to use the discrete-time forms, in which A'P A - P replaces A'P + P A.
    v : SimpleNamespace
        The unknowns or their values: W or gamma.
    P, PA, PB, C, D : matrix
        The Lyapunov matrix, its products with A and B, and the system's C and D.
    """
    outputs, inputs = (np.eye(k) for k in D.shape)
    if p == 2:
        if discrete:
            gramian = upper([-P, PA.T, C.T], [-P, 0], [-outputs])
        else:
            gramian = upper([her(PA), C.T], [-outputs])
        return [gramian, upper([-v.W, PB.T, D.T], [-P, 0], [-outputs])]
    if discrete:
        lmi = upper(
            [-P, 0, C.T, PA.T],
            [-v.gamma * inputs, D.T, PB.T],
            [-v.gamma * outputs, 0],
            [-P],
        )
    else:
        lmi = upper(
            [her(PA), PB, C.T],
            [-v.gamma * inputs, D.T],
            [-v.gamma * outputs],
        )
    return [lmi]


def _common(polytope: Polytope, p: float, v: SimpleNamespace) -> list[Any]:
    """Return the inequalities for one Lyapunov matrix P that all vertices share."""
    return [-v.P] + [
        M
        for s in polytope.vertices
        for M in norm_inequalities(
            p, s.discrete, v, v.P, times(v.P, s.A), times(v.P, s.B), s.C, s.D
        )
    ]


def _dependent(polytope: Polytope, p: float, v: SimpleNamespace) -> list[Any]:
    """Return the inequalities for a Lyapunov matrix P_i at each vertex.

    The dissipation inequality is written as a quadratic form in [x; x'; u], with x' as a free
    variable. The term 2 [x; x'; u]' G (A x + B u - x') is added, which is zero along every
    trajectory (Finsler's lemma). P_i then multiplies no matrix of the system, so a convex
    combination of the vertices satisfies the inequality with the same combination of the P_i.

    For the H2 norm the slack matrix H does the same for B'P B + D'D < W. That inequality follows
    from [D'D - W, B'H'; H B, P - H - H'] < 0 on multiplying by [I; B] from both sides.
    """
    inequalities = []
    for i, s in enumerate(polytope.vertices):
        P, inputs, outputs = getattr(v, f"P{i}"), 0 if p == 2 else s.m, np.eye(s.p)
        x, derivative, u = np.vsplit(np.eye(2 * s.n + inputs), [s.n, 2 * s.n])
        storage = (
            derivative.T @ P @ derivative - x.T @ P @ x if s.discrete else her(x.T @ P @ derivative)
        )
        storage = storage + her(v.G @ (s.A @ x + s.B[:, :inputs] @ u - derivative))
        y = s.C @ x + s.D[:, :inputs] @ u
        if p == 2:
            inequalities.append(storage + y.T @ y)
            inequalities.append(upper([s.D.T @ s.D - v.W, (v.H @ s.B).T], [P - her(v.H)]))
        else:
            inequalities.append(upper([storage - v.gamma * (u.T @ u), y.T], [-v.gamma * outputs]))
        inequalities.append(-P)
    return inequalities


def units_for(centre: Realization, p: float, estimate: float) -> Units:
    """Return units in which a norm of about `estimate` becomes about 1."""
    frequency = Units.of(centre).frequency
    return Units(frequency, (estimate or 1.0) / (np.sqrt(frequency) if p == 2 else 1.0))


def _in_frame(polytope: Polytope, frame: ScaledCoordinates, dual: bool) -> Polytope:
    return polytope.map(lambda vertex: frame.model(vertex.transpose() if dual else vertex))


def _lemma(
    p: float, common: bool, dual: bool, v: SimpleNamespace, polytope: Polytope
) -> tuple[list[Any], float]:
    """The `Theorem` behind `least_norm`: return its matrices and the bound, in the user's units.

    The H2 norm of G is sqrt(f) times that of G(f s), which explains the factor of frequency.
    """
    frame = ScaledCoordinates.of(v)
    matrices = (_common if common else _dependent)(_in_frame(polytope, frame, dual), p, v)
    value = np.sqrt(abs(np.trace(v.W)) * frame.units.frequency) if p == 2 else v.gamma
    return matrices, frame.level(value)


def least_norm(
    polytope: Polytope,
    p: float,
    estimate: float,
    *,
    common: bool,
    solver: str,
    dual: bool = False,
    deadline: float = np.inf,
) -> Proof:
    """Minimise the bound on a norm over a polytope, and return its proof, or raise `NoSolution`.

    Parameters
    ----------
    polytope : Polytope
        The systems.
    p : float
        2 or infinity.
    estimate : float
        The approximate norm, which is used only for scaling.
    common : bool
        Whether all vertices share one Lyapunov matrix. The bound then holds however fast the
        weights vary.
    solver : str
        The name of an SDP solver of CVXPY.
    dual : bool
        Whether to pose the LMI for the transposed systems. They have the same norms, but the bound
        can differ.
    deadline : float
        The value of `time.time()` at which to give up.
    """
    n, widened = polytope.n, _widened_centre(polytope)
    gain = units_for(polytope.centre, p, estimate).gain
    frame = conditioned(Perturbed.exact(widened.transpose() if dual else widened), gain)
    scaled, common = _in_frame(polytope, frame, dual), common or not n
    m = scaled.centre.m
    unknowns = level_unknowns(p, m)
    if common:
        unknowns["P"] = symmetric(n)
    else:
        unknowns |= {f"P{i}": symmetric(n) for i in range(len(polytope))}
        unknowns |= {"G": full(2 * n, n), "H": full(n, n)} if p == 2 else {"G": full(2 * n + m, n)}
    inequalities = partial(_common if common else _dependent, scaled, p)
    found = solve(unknowns, inequalities, partial(level, p), solver=solver, deadline=deadline)
    return Proof({**found, **frame.entries}, partial(_lemma, p, common, dual), polytope)


def _widened_centre(polytope: Polytope) -> Realization:
    """Return the centre with the inputs and outputs of several vertices, for use in scaling.

    The centre alone could hide a state that some vertex excites.
    """
    some = polytope.vertices[:: max(1, len(polytope) // 4)]
    B, C = np.hstack([s.B for s in some]), np.vstack([s.C for s in some])
    return Realization(polytope.centre.A, B, C, np.zeros((len(C), B.shape[1])), polytope.dt)


def proves_stability(polytope: Polytope, solver: str) -> bool:
    """Return whether a parameter-dependent Lyapunov matrix proves every member stable.

    The answer is False without an attempt if the LMI would take more than about 20 seconds.
    """
    if cost(len(polytope), 2 * polytope.n) > 20:
        return False
    n = polytope.n
    autonomous = polytope.map(
        lambda s: Realization(s.A, np.zeros((n, 1)), np.zeros((1, n)), np.zeros((1, 1)), s.dt)
    )
    try:
        return least_norm(autonomous, np.inf, 1.0, common=False, solver=solver).holds()
    except NoSolution:
        return False
