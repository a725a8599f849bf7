"""The synthesis LMI of Trofino and Coutinho (2004): Theorem 5.1, with Remarks 5.1 and 5.2.

A model of full order can be found by a convex problem in the variables Am, Bm and Cm of their (12).
To get order r, that model is made a cascade of the reduced model and a "pseudo-model" that the
output does not see. For a fixed matrix T0 this structure is the linear constraint (24).

The paper's S is Q + Z here. Its inequalities (11) and (19) are taken after the congruence that
makes their Lyapunov matrix diag(Q, Z). They are then those of `norm_inequalities`, with::

    P A = [ Am    Q A - Am ]      P B = [ Q B + Bm ]      C = [ -Cm    C + Cm ].
          [ 0     Z A      ],           [ Z B      ],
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
    """The synthesis problem for a well-scaled polytope, the norm `p`, an order and T0.

    The pseudo-model, with the unknowns Ag and Bg, differs between vertices (Remark 5.1). With
    `parametric` the reduced model does too (Remark 5.2).
    """

    polytope: Polytope
    p: float
    order: int
    T0: Array
    parametric: bool
    keep_feedthrough: bool

    def _model(self, v: SimpleNamespace, i: int) -> tuple[Any, Any, Any, Any]:
        """Return the paper's A_m1, the first r rows of B_m, C_m1 and D_f at vertex i."""
        index = i if self.parametric else 0
        A, B, C = (getattr(v, f"{name}{index}") for name in "ABC")
        plant = self.polytope.vertices[i] if self.parametric else self.polytope.centre
        return A, B, C, plant.D if self.keep_feedthrough else getattr(v, f"D{index}")

    def _inequalities(self, v: SimpleNamespace) -> list[Any]:
        """Return the LMIs at every vertex. Am and Cm are built so that they satisfy (24)."""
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
        """Return the reduced model at each vertex, by equation (27), or raise `NoSolution`.

        The solution is not rechecked. The caller proves a bound with `least_norm`.
        """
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
