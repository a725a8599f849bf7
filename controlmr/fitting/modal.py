"""The parametrisation of stable plain models by a block-diagonal A with A + A' < 0.

Such a model is stable, since x'x is a Lyapunov function. Conversely, let a stable block have the
Gramian P, with A P + P A' = -I. In the states P^(-1/2) x its symmetric part is -P^-1 / 2, and a
rotation makes that diagonal. So every stable model has this form, and stability needs only bounds
on the diagonal of A.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import slycot
from scipy import sparse
from scipy.linalg import schur, solve_continuous_lyapunov

from ..numerics.realization import Array, Realization, pack
from ..numerics.statespace.bilinear import to_continuous, to_discrete, warp
from ..numerics.statespace.scaling import equilibrated
from .parametrisation import Parametrisation


@dataclass(frozen=True)
class PoleRange:
    """Limits on the poles of a fitted model: a least decay rate, and a greatest modulus.

    They are needed because an error that counts only in a band does not stop a pole from running to
    the axis or to infinity. In discrete time they apply to the bilinear transform.
    """

    least_decay: float
    greatest_size: float

    @classmethod
    def around(cls, poles: Array, discrete: bool) -> PoleRange:
        """Return limits that lie two to three decades beyond the poles of a stable plant."""
        if discrete:
            poles = (poles - 1) / (poles + 1)
        if not len(poles):
            return cls(1e-3, 1e3)
        return cls(1e-2 * float(np.abs(poles.real).min()), 1e3 * float(np.abs(poles).max()))


class ContinuousImage(Parametrisation):
    """A parametrisation whose `inner` realisation is always in continuous time.

    A discrete model is represented by its bilinear transform, with s = (z - 1) / (z + 1).
    """

    dt: float

    def model(self, theta: Array) -> Realization:
        return to_discrete(self.inner(theta), self.dt)

    def points(self, omega: Array) -> Array:
        return super().points(warp(omega, self.dt))

    def inner_points(self, points: Array) -> Array:
        if not self.dt:
            return points
        return np.array([1.0 if np.isinf(z) else (z - 1) / (z + 1) for z in points], complex)

    def poles(self, theta: Array) -> Array:
        poles = self.modes(theta).poles
        return (1 + poles) / (1 - poles) if self.dt else poles


class Modal(ContinuousImage):
    """Models in which each diagonal block of A is a skew matrix minus a positive diagonal.

    A 2 by 2 block holds a complex pair, two real poles or a double pole, and passes smoothly
    between these. Poles that are too close to separate share a larger block. Each entry below the
    diagonal is minus the one above it, and is no parameter.

    A discrete model is held as its bilinear transform, whose D is not the model's. So its
    feedthrough can be kept only by an `Interpolation`.
    """

    def __init__(
        self, start: Realization, limits: PoleRange, *, keep_feedthrough: bool = False
    ) -> None:
        self.dt = start.dt
        template, group = dissipative_blocks(to_continuous(start))
        n = template.n
        free = np.ones(pack(template).shape, bool)
        free[:n, :n] = group[:, None] == group
        free[n:, n:] = start.discrete or not keep_feedthrough
        super().__init__(template, free)

        rows, columns = self.rows, self.columns
        in_A = (rows < n) & (columns < n)
        mirrored = in_A & (rows > columns)
        owner = np.zeros(free.shape, int)
        owner[rows[~mirrored], columns[~mirrored]] = np.arange((~mirrored).sum())
        owner[rows[mirrored], columns[mirrored]] = owner[columns[mirrored], rows[mirrored]]
        self._owner, self._sign = owner[rows, columns], np.where(mirrored, -1.0, 1.0)
        self._own, self._mirrored = np.flatnonzero(~mirrored), np.flatnonzero(mirrored)
        self.entry_map = sparse.csr_array(
            (self._sign, self._owner, np.arange(len(rows) + 1)), shape=(len(rows), len(self._own))
        )
        self.theta = self.theta[~mirrored]
        size = np.where(in_A, limits.greatest_size, np.inf)[~mirrored]
        diagonal = (in_A & (rows == columns))[~mirrored]
        self.lower = np.minimum(-size, self.theta)
        self.upper = np.maximum(np.where(diagonal, -limits.least_decay, size), self.theta)

    def entries(self, theta: Array) -> Array:
        return theta[self._owner] * self._sign

    def chain(self, theta: Array, by_entry: Array) -> Array:
        by_parameter = by_entry.T[self._own]
        by_parameter[self._owner[self._mirrored]] -= by_entry.T[self._mirrored]
        return by_parameter.T

    def admissible(self, theta: Array) -> bool:
        return bool((np.diag(self.inner(theta).A) < 0).all())


def dissipative_blocks(model: Realization) -> tuple[Realization, Array]:
    """Transform a stable continuous model to the form that `Modal` needs.

    The real Schur form is made block diagonal by the method of Bavely and Stewart (SLICOT's
    MB03RD). The limit on the condition of that transformation is raised until the blocks are small.
    Each block is then made dissipative, and scaled so that its parts of B and C have equal norms.

    Returns the model, and for each state a label of its block.
    """
    n = model.n
    if n == 0:
        return model, np.zeros(0, int)
    symmetric = model.A + model.A.T
    if not np.array_equal(symmetric != 0, np.eye(n)):  # a model in the form is well scaled
        model = equilibrated(model)
    size = np.abs(model.A).max()
    T, Z = schur(model.A / size)
    for bound in (10.0, 1e2, 1e4, 1e8):  # the greatest multiplier that may separate two blocks
        blocks, X, sizes, _ = slycot.mb03rd(n, T.copy(), Z.copy(), "U", "N", bound)
        if (sizes**2).sum() <= max(400, 8 * n):
            break
    starts = np.cumsum(sizes) - sizes
    A, right = np.zeros((n, n)), np.zeros((n, n))
    group = np.repeat(starts, sizes)
    for count in np.unique(sizes):
        states = starts[sizes == count, None] + np.arange(count)
        within = states[:, :, None], states[:, None]
        basis, triangle = np.linalg.qr(X[:, states].swapaxes(0, 1))
        A[within], change = _dissipative(triangle @ blocks[within] @ np.linalg.inv(triangle))
        right[:, states] = (basis @ change).swapaxes(0, 1)
    B, C = np.linalg.solve(right, model.B), model.C @ right
    input_norm = np.sqrt(np.bincount(group, (B**2).sum(axis=1))[group])
    output_norm = np.sqrt(np.bincount(group, (C**2).sum(axis=0))[group])
    scale = np.sqrt(
        np.divide(input_norm, output_norm, out=np.ones(n), where=input_norm * output_norm > 0)
    )
    _pair_real_poles(starts[sizes == 1], np.diag(A), group)
    return replace(model, A=A * size, B=B / scale[:, None], C=C * scale), group


def _dissipative(A: Array) -> tuple[Array, Array]:
    """Make each stable matrix of a stack skew, apart from a negative diagonal.

    Returns the new matrices T^-1 A T and the transformations T, where T T' is a multiple of the
    solution P of A P + P A' = -I.
    """
    eye = np.eye(A.shape[1])
    if len(eye) == 1:
        return A, np.ones(A.shape)
    unit = A / np.abs(A).max(axis=(1, 2), keepdims=True)
    if len(eye) == 2:  # the solution of the Lyapunov equation, up to a positive factor
        adjugate = np.trace(unit, axis1=1, axis2=2)[:, None, None] * eye - unit
        gramians = np.linalg.det(unit)[:, None, None] * eye + adjugate @ adjugate.swapaxes(1, 2)
    else:
        gramians = np.array([solve_continuous_lyapunov(block, -eye) for block in unit])
    squares, U = np.linalg.eigh(gramians)
    change = U * np.sqrt(np.abs(squares / squares[:, -1:]))[:, None]
    A = np.linalg.solve(change, A @ change)  # its symmetric part is already diagonal
    return (A - A.swapaxes(1, 2)) / 2 - np.abs(A) * eye, change


def _pair_real_poles(single: Array, diagonal: Array, group: Array) -> None:
    """Give neighbouring real poles one label in `group`, so that they can become complex.

    The closest are paired first. `single` has the indices of the 1 by 1 blocks.
    """
    single = single[np.argsort(diagonal[single])]
    taken: set[int] = set()
    for i in np.argsort(diagonal[single[:-1]] / diagonal[single[1:]]):
        if not taken & {i, i + 1}:
            taken |= {i, i + 1}
            group[single[i + 1]] = group[single[i]]
