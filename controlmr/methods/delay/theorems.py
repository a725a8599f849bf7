"""Theorems 1 to 4 and Corollaries 1 and 2 of Xu, Lam, Huang and Yang (2001), as printed.

The plant is continuous, with one constant delay and the uncertainty [dA dAd; dC dCd] = [M1; M2] F
[N1 N2], where |F| <= 1. Theorem 3 says that a model of order r with an error below gamma exists if
(56) and (57) hold, X - Y >= 0, and rank(X - Y) <= r. The other results leave terms out: the
epsilons if nothing is uncertain (Theorems 1 and 2), the terms in X - Y for a model without delay
(Theorems 2 and 4), and Y = X at order 0 (the corollaries).

The reported bound does not rely on that existence proof. `proved` rechecks inequality (67) for the
model that is returned. That is the bounded real inequality (28) of `lmi/krasovskii.py`, with::

    P = [ X     X12 ]      Q = [ Z     X12 ]
        [ X12'  X22 ],         [ X12'  X22 ],

and with each of the four uncertain terms bounded by 2 a'F b <= a'a / epsilon + epsilon b'b. It
holds for every length of the delay and every F. Nothing rests on sampling.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...lmi.blocks import Unknown, her, scalar, symmetric, times, upper
from ...lmi.frame import ScaledCoordinates
from ...numerics.realization import Array, Realization
from ...numerics.statespace.perturbed import Perturbed


@dataclass(frozen=True, eq=False)
class Theorem:
    """The inequalities for a continuous family with at most one delay, and no uncertain B or D.

    `keep` says that the model has the delay too. The paper packs the model as G = [D C Cd; B A Ad].
    """

    family: Perturbed
    keep: bool

    @property
    def _matrices(self) -> tuple[Array, ...]:
        """Ad, Cd, M1, M2, N1 and N2. Without a delay, Ad, Cd and N2 have no columns."""
        plant, M, N = self.family.nominal, self.family.M, self.family.N
        Ad, Cd = (*plant.Ad, *plant.Cd) or (plant.A[:, :0], plant.C[:, :0])
        return Ad, Cd, M[: plant.n], M[plant.n :], N[:, : plant.n], N[:, plant.n + plant.m :]

    def unknowns(self) -> dict[str, Unknown]:
        """Declare the unknowns X, Z and the epsilons. The caller adds Y and gamma."""
        plant = self.family.nominal
        unknowns = {"X": symmetric(plant.n), "Z": symmetric(plant.n * len(plant.delays))}
        return unknowns | {f"epsilon{i}": scalar() for i in (1, 2, 3, 4) if self._uncertain}

    @property
    def _uncertain(self) -> bool:
        return 0 not in self.family.shape

    def _epsilons(self, v: SimpleNamespace) -> list[Any]:
        return [getattr(v, f"epsilon{i}") if self._uncertain else 1.0 for i in (1, 2, 3, 4)]

    def _weights(self, v: SimpleNamespace) -> tuple[Any, Any]:
        """Return the diagonal blocks that weigh the present and the delayed state.

        They are Z + (epsilon1 + epsilon3) N1'N1, which is Z + U by (60), and -Z + (epsilon2 +
        epsilon4) N2'N2.
        """
        (*_, N1, N2), (e1, e2, e3, e4) = self._matrices, self._epsilons(v)
        if not N2.shape[1]:
            return (e1 + e3) * (N1.T @ N1), v.Z
        return v.Z + (e1 + e3) * (N1.T @ N1), (e2 + e4) * (N2.T @ N2) - v.Z

    def conditions(self, v: SimpleNamespace, Y: Any, gamma: Any) -> list[Any]:
        """Return the matrices of (56), (57) and Y > 0, which imply Z > 0 and each epsilon > 0."""
        plant, (Ad, Cd, M1, M2, _, _), X = self.family.nominal, self._matrices, v.X
        A, B, C = plant.A, plant.B, plant.C
        present, delayed = self._weights(v)
        E1, E2, E3, E4 = (e * np.eye(M1.shape[1]) for e in self._epsilons(v))
        lmi_56 = upper(
            [her(X @ A) + present, times(X, Ad), C.T, times(X, M1), times(X, M1), 0, 0],
            [delayed, Cd.T, 0, 0, 0, 0],
            [-gamma * np.eye(plant.p), 0, 0, M2, M2],
            [-E1, 0, 0, 0],
            [-E2, 0, 0],
            [-E3, 0],
            [-E4],
        )
        if self.keep:
            present, delayed = present + Y - X, delayed + X - Y
        lmi_57 = upper(
            [her(Y @ A) + present, times(Y, Ad), Y @ B, times(Y, M1), times(Y, M1)],
            [delayed, 0, 0, 0],
            [-gamma * np.eye(plant.m), 0, 0],
            [-E1, 0],
            [-E2],
        )
        return [lmi_56, lmi_57, -Y]

    def affine(self, v: SimpleNamespace) -> tuple[Array, Array, Array]:
        """Return Omega, Psi and Phi of inequality (67): Omega + her(Psi G Phi) < 0.

        The rows are those of the states x and xr, their delayed values, the input u and the error
        y. Each of those names stands for the matrix that selects its rows.
        """
        plant, (Ad, Cd, M1, M2, _, _) = self.family.nominal, self._matrices
        (present, delayed), (e1, e2, e3, e4) = self._weights(v), self._epsilons(v)
        r, k = len(v.X22), len(v.X22) * self.keep
        x, xr, xd, xrd, u, y = np.vsplit(
            np.eye(plant.n + r + len(delayed) + k + plant.m + plant.p),
            np.cumsum([plant.n, r, len(delayed), k, plant.m]),
        )
        Px, Pxr = v.X @ x + v.X12 @ xr, v.X12.T @ x + v.X22 @ xr
        V, J = (1 / e1 + 1 / e2) * M1 @ M1.T, (1 / e3 + 1 / e4) * M2 @ M2.T
        Omega = (
            her(Px.T @ (plant.A @ x + Ad @ xd + plant.B @ u))
            + her(y.T @ (plant.C @ x + Cd @ xd + plant.D @ u))
            + x.T @ present @ x
            + xd.T @ delayed @ xd
            + Px.T @ V @ Px
            + y.T @ J @ y
            - v.gamma * (u.T @ u + y.T @ y)
        )
        if self.keep:
            # The other blocks of Q. The paper's (25) prints -X12. That is a misprint: with it, (13)
            # would need Z + 3 (X - Y) in place of Z + Y - X.
            Omega += xr.T @ v.X22 @ xr + her(x.T @ v.X12 @ xr)
            Omega -= xrd.T @ v.X22 @ xrd + her(xd.T @ v.X12 @ xrd)
        return Omega, np.hstack([-y.T, Pxr.T]), np.vstack([u, xr, xrd])

    def model(self, v: SimpleNamespace, W: Array) -> Realization | None:
        """Return the model of the explicit formula with L = 0, or None unless Lambda > 0.

        The formula is G = -W^-1 Psi' Lambda Phi' (Phi Lambda Phi')^-1, where Lambda = (Psi W^-1
        Psi' - Omega)^-1.
        """
        (Omega, Psi, Phi), inv = self.affine(v), np.linalg.inv
        if np.linalg.eigvalsh(inverse := Psi @ inv(W) @ Psi.T - Omega)[0] <= 0:
            return None
        Lambda = inv(inverse)
        G = -inv(W) @ Psi.T @ Lambda @ Phi.T @ inv(Phi @ Lambda @ Phi.T)
        plant, r = self.family.nominal, len(v.X22)
        (D, C, Cd), (B, A, Ad) = (
            np.hsplit(rows, [plant.m, plant.m + r]) for rows in np.vsplit(G, [plant.p])
        )
        model = Realization(A, B, C, D)
        return replace(model, Ad=(Ad,), Cd=(Cd,), delays=plant.delays) if self.keep else model


def proved(
    keep: bool, v: SimpleNamespace, errors: Perturbed, rate: float = 0.0
) -> tuple[list[Any], float]:
    """Return the inequalities that prove the bound for an error system, and that bound.

    This is the theorem of a `Proof`. It raises ValueError for terms that the paper does not cover.

    Parameters
    ----------
    keep : bool
        Whether the model has the delay.
    v : SimpleNamespace
        The certificate's values.
    errors : Perturbed
        The plant minus the model, with the plant's states first. Its feedthrough is assigned to the
        plant, since only the difference matters.
    rate : float
        The limit on the derivative of the delay, which must be 0.
    """
    frame, n, whole = ScaledCoordinates.of(v), len(v.X), errors.nominal
    model = frame.units.apply(-whole.take(slice(n, None)))
    Ad, Cd = (*model.Ad, *model.Cd) if keep else (model.A[:, :0], model.C[:, :0])
    N3 = errors.N[:, whole.n : whole.n + whole.m]
    uncovered = rate or whole.discrete or whole.delays_inputs or N3.any()
    if uncovered or (not keep and any(M.any() for M in (*model.Ad, *model.Cd))):
        raise ValueError("they have terms that the theorem does not cover")
    theorem = Theorem(frame.family(errors.with_lft(errors.lft().take(slice(n)))), keep)
    Omega, Psi, Phi = theorem.affine(v)
    G = np.block([[0 * model.D, model.C, Cd], [model.B, model.A, Ad]])
    P = np.block([[v.X, v.X12], [v.X12.T, v.X22]])
    matrices = [*theorem.conditions(v, v.Y, v.gamma), Omega + her(Psi @ G @ Phi), -P]
    return matrices, frame.level(v.gamma)
