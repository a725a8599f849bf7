"""The LMIs of Yoo, "A fractional model reduction for linear systems with state delay" (2004).

The system is x' = A x + F G x(t - d(t)) + B u, y = C x + D u, with d'(t) <= rate < 1. The paper
writes m for the rate. With several delays, each has its own F, G and multiplier R. The code calls
the multipliers Q0, Q1, ... Each controllability inequality is posed as the observability inequality
of the transposed system. `gramians.py` states the bound that follows.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...lmi.blocks import her, symmetric, times, trace, upper
from ...lmi.certificate import Certificate
from ...lmi.krasovskii import Signals, supply
from ...lmi.solve import solve
from ...numerics.balancing.coprime import inverse_root
from ...numerics.realization import Array, Realization, triangular_factor
from ...numerics.statespace.perturbed import Perturbed

# These constants tune speed or accuracy. No guarantee rests on them.
# The cost (33) is often least where Z is singular, and the feedback B'Z^-1 infinite. This multiple
# of trace(Z^-1) is added to it, which keeps the feedback near 100 times the undelayed one.
_INVERSE_PENALTY = 1e-4
# This multiple of trace(Z) is added too. Where a state is nearly hidden, nothing else limits Z.
_SIZE_PENALTY = 1e-9


def _unforced(model: Realization) -> Signals:
    """Return the signals of the system with its inputs removed."""
    return Signals.of(Perturbed.exact(replace(model, B=model.B[:, :0], D=model.D[:, :0])))


def observability(model: Realization, rate: float, v: SimpleNamespace) -> list[Any]:
    """Return the matrices of inequality (5) for the Gramian X, and of X > 0 and R > 0.

    By a Schur complement, (5) is::

        [ A'X + X A + C'C + G'R G    X F           ]
        [ *                          -(1 - rate) R ]  < 0.

    A delayed output term enters through y'y, and in discrete time the change of x'X x in one step
    replaces its derivative. For the transposed system this is (6).
    """
    s = _unforced(model)
    extra, signs = supply(s, rate, v)
    storage = (
        s.derivative.T @ v.X @ s.derivative - s.x.T @ v.X @ s.x
        if s.discrete
        else her(s.x.T @ v.X @ s.derivative)
    )
    return [storage + extra + s.y.T @ s.y, -v.X, *signs]


def gramian(model: Realization, rate: float, weight: Array) -> Certificate:
    """Return the solution of (5) with the least trace(weight X), or raise `NoSolution`."""
    unknowns = {"X": symmetric(model.n), **_unforced(model).multipliers()}
    return solve(unknowns, partial(observability, model, rate), lambda v: trace(weight @ v.X))


def riccati(model: Realization, rate: float, v: SimpleNamespace) -> list[Any]:
    """Return the matrices of the Riccati inequality (15) of Theorem 2, and of Z > 0.

    With D1 = I + D'D, D2 = I + D D' and A1 = A - B D1^-1 D'C, its Schur complement form is::

        [ A1 Z + Z A1' - B D1^-1 B' + F R F' / (1 - rate)    Z G'    Z C' D2^(-1/2) ]
        [ *                                                  -R      0              ]  < 0.
        [ *                                                  *       -I             ]

    D2^(-1/2) C is replaced by its triangular factor, which has at most n rows. For the transposed
    system this is (16).
    """
    s = _unforced(model)
    B, C, D = model.B, model.C, model.D
    D1_inverse = np.linalg.inv(np.eye(model.m) + D.T @ D)
    corner = her((model.A - B @ D1_inverse @ D.T @ C) @ v.Z) - B @ D1_inverse @ B.T
    G = np.vstack([into @ s.x.T for into, _ in s.lines])
    R: Any = np.zeros((len(G), len(G)))
    places = np.vsplit(np.eye(len(G)), np.cumsum([len(out) for _, out in s.lines])[:-1])
    for i, ((_, out), place) in enumerate(zip(s.lines, places, strict=True)):
        F, own = s.derivative @ out.T, getattr(v, f"Q{i}")
        corner = corner + times(F, times(own, F.T)) / (1 - rate)
        R = R + times(place.T, times(own, place))
    weighted = triangular_factor(inverse_root(np.eye(model.p) + D @ D.T) @ C)
    lmi = upper(
        [corner, times(v.Z, G.T), v.Z @ weighted.T],
        [-R, 0],
        [-np.eye(len(weighted))],
    )
    return [lmi, -v.Z]


def riccati_solution(model: Realization, rate: float, other: Array) -> dict[str, Array]:
    """Return Z and the multipliers that solve (15) at the least cost, or raise `NoSolution`.

    The cost is (33): trace (I + S Z S)^-1, where S is the square root of `other`, the solution of
    (16). For the transposed system the two inequalities change places.
    """
    values, vectors = np.linalg.eigh(other)
    root, eye = vectors * np.sqrt(np.abs(values)) @ vectors.T, np.eye(model.n)
    own = {"Z": symmetric(model.n), **_unforced(model).multipliers()}

    def inequalities(v: SimpleNamespace) -> list[Any]:
        """Return (15), J > (I + S Z S)^-1 and W > Z^-1 / 100. The last implies Z > 0."""
        cost = upper([-v.J, eye], [-eye - root @ v.Z @ root])
        return [riccati(model, rate, v)[0], cost, upper([-v.W, 0.1 * eye], [-v.Z])]

    found = solve(
        own | {"J": symmetric(model.n), "W": symmetric(model.n)},
        inequalities,
        lambda v: trace(v.J) + 100 * _INVERSE_PENALTY * trace(v.W) + _SIZE_PENALTY * trace(v.Z),
    )
    return {name: found[name] for name in own}
