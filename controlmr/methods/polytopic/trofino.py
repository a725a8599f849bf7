"""The convex synthesis of Trofino and Coutinho: Theorem 5.1, with Remarks 5.1 and 5.2.

The paper's S is Q + Z here, and its inequalities (11) and (19) are taken after the congruence that
makes their Lyapunov matrix diag(Q, Z).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...lmi.blocks import full, stack, symmetric, times
from ...lmi.polytopic import level, level_unknowns, norm_inequalities
from ...lmi.solve import solve
from ...numerics.polytopic.polytope import Polytope
from ...numerics.realization import Array, Realization


@dataclass(frozen=True, eq=False)
class Synthesis:
    """The problem for a well-scaled polytope, a norm `p`, an order and the paper's T0.

    The pseudo-model always depends on the vertex; with `parametric`, the reduced model does too.
    """

    polytope: Polytope
    p: float
    order: int
    T0: Array
    parametric: bool
    keep_feedthrough: bool

    def _model(self, v: SimpleNamespace, i: int) -> tuple[Any, Any, Any, Any]:
        """A_m1, the first rows of B_m, C_m1 and D_f at a vertex."""
        A, B, C = (getattr(v, f"{name}{i * self.parametric}") for name in "ABC")
        plant = self.polytope.vertices[i] if self.parametric else self.polytope.centre
        return A, B, C, plant.D if self.keep_feedthrough else getattr(v, f"D{i * self.parametric}")

    def _inequalities(self, v: SimpleNamespace) -> list[Any]:
        r, inverse = self.order, np.linalg.inv(self.T0)
        P = stack([[v.Q, 0], [0, v.Z]])
        inequalities = [-v.Q, -v.Z]
        for i, s in enumerate(self.polytope.vertices):
            A, B, C, D = self._model(v, i)
            Am = stack([[times(A, inverse[:r])], [getattr(v, f"Ag{i}")]])
            Bm = stack([[B], [getattr(v, f"Bg{i}")]])
            Cm = times(C, inverse[:r])
            PA = stack([[Am, v.Q @ s.A - Am], [0, v.Z @ s.A]])
            PB = stack([[v.Q @ s.B + Bm], [v.Z @ s.B]])
            output = stack([[-Cm, s.C + Cm]])
            inequalities += norm_inequalities(self.p, s.discrete, v, P, PA, PB, output, s.D - D)
        return inequalities

    def solve(self, solver: str, deadline: float) -> Polytope:
        """The reduced model at each vertex; raises `NoSolution`. `least_norm` certifies it."""
        centre, q, r = self.polytope.centre, len(self.polytope), self.order
        n, m, p = centre.n, centre.m, centre.p
        unknowns = {"Q": symmetric(n), "Z": symmetric(n), **level_unknowns(self.p, m)}
        for i in range(q):
            unknowns |= {f"Ag{i}": full(n - r, n), f"Bg{i}": full(n - r, m)}
        for i in range(q if self.parametric else 1):
            unknowns |= {f"A{i}": full(r, r), f"B{i}": full(r, m), f"C{i}": full(p, r)}
            unknowns |= {} if self.keep_feedthrough else {f"D{i}": full(p, m)}
        found = solve(
            unknowns,
            self._inequalities,
            partial(level, self.p),
            equalities=lambda v: [v.Q[:r] @ self.T0[:, r:]] if 0 < r < n else [],
            solver=solver,
            deadline=deadline,
            margins=(1e-6, 1e-4),
            recheck=False,
        )
        inverse = np.linalg.pinv(found["Q"][:r] @ self.T0[:, :r], 1e-14)
        models = (self._model(SimpleNamespace(**found), i) for i in range(q))
        return Polytope.of(
            Realization(inverse @ A, inverse @ B, C, D, centre.dt) for A, B, C, D in models
        )
