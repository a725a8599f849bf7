"""Generalised plants, with inputs (w, u) and outputs (z, y), and the loops that u = K y closes.

The control inputs u and the measurements y are the plant's last signals, and the shape of the
controller gives their numbers. The closed loop is the lower linear fractional transformation P11 +
P12 K (I - P22 K)^-1 P21. A plant may have delays, and where the type says so norm-bounded
uncertainty.
"""

from __future__ import annotations

from typing import TypeVar

import numpy as np
from scipy.linalg import block_diag

from ...numerics.realization import Array, Realization
from ...numerics.statespace.perturbed import Perturbed, connect
from ...numerics.statespace.wiring import Wiring, stacked, wired

Generalised = TypeVar("Generalised", Realization, Perturbed)


def _joined(plant: Generalised, other: Realization, wiring: Wiring) -> Generalised:
    """Return `plant` and `other` side by side, connected by `wiring`."""
    if isinstance(plant, Perturbed):
        return connect([plant, Perturbed.exact(other)], wiring)
    return wired(stacked(plant, other), wiring)


def _shape(plant: Realization | Perturbed) -> tuple[int, ...]:
    return (plant.nominal if isinstance(plant, Perturbed) else plant).D.shape


def _transformed(plant: Generalised, left: Array, right: Array, direct: Array) -> Generalised:
    """Return left P right + direct, for the plant P and three constant matrices."""
    p, m = direct.shape
    wiring = Wiring(np.vstack([right, np.eye(m)]), np.hstack([left, np.eye(p)]))
    return _joined(plant, Realization.static(direct), wiring)


def tracking(plant: Generalised, sign: float) -> Generalised:
    """Return the generalised plant whose closed loop is T, from the reference to the output.

    It has z = G u and y = w + sign G u, where G is `plant`.
    """
    p, m = _shape(plant)
    left = np.vstack([np.eye(p), sign * np.eye(p)])
    direct = np.pad(np.eye(p), ((p, 0), (0, m)))
    return _transformed(plant, left, np.eye(m, p + m, p), direct)


def with_disturbances(plant: Generalised, controller: Realization) -> Generalised:
    """Return the generalised plant whose closed loop maps (w, d, n) to (z, u, y).

    Here u = K (y + n) + d. The part from (d, n) to (u, y) is the "gang of four", which is stable
    exactly if the loop is internally stable. Only the shape of `controller` is used.
    """
    (p, m), (nu, ny) = _shape(plant), controller.D.shape
    nz, nw = p - ny, m - nu
    z, y = np.split(np.eye(p), [nz])
    w, d, n, command = np.split(np.eye(m + ny + nu), [nw, m, m + ny])
    left = np.vstack([z, np.zeros((nu, p)), y, y])
    direct = np.vstack([np.zeros((nz, w.shape[1])), d + command, 0 * n, n])
    return _transformed(plant, left, np.vstack([w, d + command]), direct)


def inner(plant: Realization, controller: Realization) -> Realization:
    """Return P22, the part of the generalised plant from u to y."""
    nu, ny = controller.D.shape
    return plant.between(np.eye(plant.p)[-ny:], np.eye(plant.m)[:, -nu:])


def closed(plant: Generalised, controller: Realization) -> Generalised:
    """Return the closed loop from w to z. The controller's states come last."""
    (p, m), (nu, ny) = _shape(plant), controller.D.shape
    loop = block_diag(np.zeros((m - nu, p - ny)), np.roll(np.eye(nu + ny), ny, axis=1))
    wiring = Wiring(np.eye(m + ny, m - nu), np.eye(p - ny, p + nu), loop)
    return _joined(plant, controller, wiring)


def sensitivity_plant(plant: Realization, controller: Realization) -> Realization:
    """Return the generalised plant whose closed loop is the sensitivity S = (I - P22 K)^-1."""
    ny = controller.m
    both = tracking(inner(plant, controller), 1.0)
    return both.between(np.tile(np.eye(2 * ny)[ny:], (2, 1)), np.eye(both.m))


def sensitivities(plant: Realization, controller: Realization) -> tuple[Realization, Realization]:
    """Return the sensitivity S = (I - P22 K)^-1 and its complement T = I - S."""
    S = closed(sensitivity_plant(plant, controller), controller)
    return S, Realization.static(np.eye(S.p), S.dt) - S


def loop_poles(plant: Realization, controller: Realization) -> Array:
    """Return the closed-loop poles, given P22 as a plain system. This is faster than `closed`."""
    G, K = plant, controller
    u = np.linalg.solve(np.eye(K.p) - K.D @ G.D, np.hstack([K.D @ G.C, K.C]))
    A = np.vstack([G.B, K.B @ G.D]) @ u
    A[: G.n, : G.n] += G.A
    A[G.n :] += np.hstack([K.B @ G.C, K.A])
    return np.linalg.eigvals(A).astype(complex)
