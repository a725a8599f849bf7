"""Theorem 1 of Yu and Xiong (2019) as printed, and its problems (39), (40), (42) and (43).

The theorem has three inequalities: (17) for the stability of the error system, (18) for its gain on
the band, and (19) for the model's phase. They are bilinear in U = [Ar Br] and a slack matrix S.
With U fixed at an earlier model, which the paper calls U~, they are linear in M = S U, V = Cr and
the multipliers. The problems relax the first two by mu I and the third by epsilon I.

The theorem is applied to the stable part, so that n1 = 0 and the paper's U1, M1 and V1 are blocks
of U, M and V. Each inequality is written as a quadratic form, on a vector that holds the state's
derivative as a free variable. Nothing here is rechecked, and no guarantee rests on it: see
`lmi.py`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...lmi.blocks import (
    Unknown,
    adjoint,
    complex_full,
    diagonal,
    full,
    her,
    scalar,
    stack,
    symmetric,
    trace,
    upper,
)
from ...lmi.solve import solve
from ...numerics.bands import Band
from ...numerics.realization import Array, Realization
from .yu import multipliers, on_band

_LARGEST_S = 1e3  # a limit on S, since the least mu and epsilon are reached only as S grows
_ANY_EPSILON = 1e2  # Algorithm 2 leaves epsilon free; one this large does not restrict the phase


@dataclass(frozen=True, eq=False)
class Step:
    """The LMIs for a well-scaled plant and a level `gamma`, with U~ fixed at [Ar Br] of `known`.

    Each method that solves them raises `NoSolution` if the solver fails.
    """

    plant: Realization
    known: Realization
    band: Band
    gamma: float
    solver: str

    def _unknowns(self) -> dict[str, Unknown]:
        n, m, r = self.plant.n, self.plant.m, self.known.n
        unknowns = {
            "Q": symmetric(n + r),
            "S1": diagonal(r),
            "S2": symmetric(n),
            "M": full(r, r + m),
            "V": full(m, r),
        }
        for i, (low, high) in enumerate(self.band):
            kind = complex_full if low > 0 and high < np.inf else full
            unknowns |= {f"X{i}": kind(n + r, 2 * (n + r)), f"Y{i}": kind(r, 2 * r)}
        return unknowns | multipliers("e", n + r, self.band) | multipliers("r", r, self.band)

    def _inequalities(self, fixed: dict[str, float], v: SimpleNamespace) -> list[Any]:
        """Return the matrices of W - mu I < 0, L - mu I < 0 and Z < 0, with their side conditions.

        `fixed` gives mu or epsilon a value. X is the paper's [X1 X2], and Y is [Y1 Y2].
        """
        v = SimpleNamespace(**vars(v), **fixed)
        plant, n, m, r = self.plant, self.plant.n, self.plant.m, self.known.n
        known, S = np.hstack([self.known.A, self.known.B]), stack([[v.S2, 0], [0, v.S1]])
        last = np.eye(n + r)[:, n:]

        def terms_in_U(xr: Array, u: Array) -> tuple[Any, Any]:
            """Return a'S1 a - her(a'b), and b, where a = U~ [xr; u] and b = M [xr; u]."""
            arguments = np.vstack([xr, u])
            derivative, new = known @ arguments, v.M @ arguments
            return derivative.T @ v.S1 @ derivative - her(derivative.T @ new), new

        # (17): the error system is stable.
        x, xr = np.vsplit(np.eye(n + r), [n])
        terms, new = terms_in_U(xr, np.zeros((m, n + r)))
        corner = her(v.Q @ x.T @ plant.A @ x) + terms - v.mu * np.eye(n + r)
        inequalities = [upper([corner, -v.Q - (last @ new).T], [-S]), -v.Q]

        # (18): its gain is below gamma on each interval.
        derivative, state, u = np.vsplit(np.eye(2 * (n + r) + m), [n + r, 2 * (n + r)])
        forms, signs = on_band("e", self.band, derivative, state, v)
        terms, new = terms_in_U(state[n:], u)
        terms = terms - self.gamma**2 * u.T @ u - v.mu * (state.T @ state + u.T @ u)
        defect = x.T @ (plant.A @ state[:n] + plant.B @ u) - derivative
        error = plant.C @ state[:n] - v.V @ state[n:]
        for i, form in enumerate(forms):
            X = getattr(v, f"X{i}") @ np.vstack([derivative, state])
            inequalities.append(
                upper(
                    [form + her(defect.T @ X) + terms, error.T, adjoint(X + last @ new)],
                    [-np.eye(m), 0],
                    [-S],
                )
            )

        # (19): the model is negative imaginary on each interval.
        derivative, state, u = np.vsplit(np.eye(2 * r + m), [r, 2 * r])
        forms, phase_signs = on_band("r", self.band, derivative, state, v)
        terms, new = terms_in_U(state, u)
        terms = terms - her(u.T @ v.V @ derivative) - v.epsilon * (state.T @ state + u.T @ u)
        for i, form in enumerate(forms):
            Y = getattr(v, f"Y{i}") @ np.vstack([derivative, state])
            inequalities.append(
                upper([form - her(derivative.T @ Y) + terms, adjoint(Y + new)], [-v.S1])
            )
        return [*inequalities, *signs, *phase_signs, -v.epsilon, S - _LARGEST_S * np.eye(n + r)]

    def _solve(self, objective: Any, **fixed: float) -> dict[str, Array]:
        free = {name: scalar() for name in ("mu", "epsilon") if name not in fixed}
        unknowns, lmis = self._unknowns() | free, partial(self._inequalities, fixed)
        found = solve(unknowns, lmis, objective, solver=self.solver, margins=(1e-8,), recheck=False)
        return dict(found)

    def least_mu(self) -> float:
        """Solve problem (42): return the least mu for which (17) and (18) hold."""
        return float(self._solve(lambda v: v.mu, epsilon=_ANY_EPSILON)["mu"])

    def least_epsilon(self) -> tuple[float, Realization]:
        """Solve problem (39) with mu = 0: return the least epsilon, and the model (41)."""
        found = self._solve(lambda v: v.epsilon, mu=0.0)
        return float(found["epsilon"]), replace(self.known, C=found["V"])

    def moved(self, mu: float, epsilon: float = _ANY_EPSILON) -> Realization:
        """Solve problem (40) or (43), which minimises trace(S1). Return the next U~ = S1^-1 M."""
        found = self._solve(lambda v: trace(v.S1), mu=mu, epsilon=epsilon)
        A, B = np.hsplit(found["M"] / np.diag(found["S1"])[:, None], [self.known.n])
        return replace(self.known, A=A, B=B, C=found["V"])
