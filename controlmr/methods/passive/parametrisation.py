"""A parametrisation in which every model is passive, and passivity as a constraint on others.

An impedance is parametrised in port-Hamiltonian form, and a scattering matrix as the Cayley
transform of such an impedance. The fit needs first and second derivatives of both maps.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, polar, schur

from ...fitting.modal import ContinuousImage, PoleRange
from ...numerics.realization import Array, Realization, pack, unpack
from ...numerics.statespace.bilinear import to_continuous
from ..ports.frequency_inequality import FrequencyInequality
from .structure import PassivityTest


@dataclass(frozen=True, eq=False)
class Cayley:
    """The Cayley transform S = turn (Z - I) (Z + I)^-1 of an impedance Z to a scattering matrix S.

    S is bounded real exactly when Z is positive real, with the same storage function. Z would be
    improper if turn' S had an eigenvalue 1 at infinite frequency, so the orthogonal matrix `turn`
    is chosen to make turn' S negative semidefinite there.
    """

    turn: Array

    @classmethod
    def of(cls, model: Realization) -> Cayley:
        """Return the transform that suits this scattering matrix."""
        return cls(-polar(model.D)[0])

    def impedance(self, model: Realization) -> Realization:
        """Return Z, given S."""
        C, D = self.turn.T @ model.C, self.turn.T @ model.D
        F = np.linalg.inv(np.eye(model.m) - D)
        B, root = model.B @ F, np.sqrt(2)
        return Realization(model.A + B @ C, root * B, root * F @ C, 2 * F - np.eye(model.m))

    def scattering(self, model: Realization) -> Realization:
        """Return S, given Z."""
        F = np.linalg.inv(np.eye(model.m) + model.D)
        B, root, turn = model.B @ F, np.sqrt(2), self.turn
        return Realization(
            model.A - B @ model.C, root * B, root * turn @ F @ model.C, turn - 2 * turn @ F
        )

    def derivative(self, model: Realization) -> tuple[Array, Array, Array]:
        """Return U, E and V of the transform's Taylor series at an impedance.

        With K = [A B; C D], a change dK of Z changes the K of S by U dK V - U dK E dK V, to second
        order.
        """
        F, eye = np.linalg.inv(np.eye(model.m) + model.D), np.eye(model.n)
        U = np.block([[eye, -model.B @ F], [0 * model.C, np.sqrt(2) * self.turn @ F]])
        V = np.block([[eye, 0 * model.B], [-F @ model.C, np.sqrt(2) * F]])
        return U, block_diag(0 * eye, F), V


class PortHamiltonian(ContinuousImage):
    """The models with [-A -B; C D] = J + L L', where J is skew and L has a column for each port.

    By the positive-real lemma with P = I every such model is passive. Every minimal passive model
    has this form in suitable states, and the start must be in those already. An orthogonal change
    of states makes the skew part of A tridiagonal. The parameters are the remaining entries of J,
    and those of L: about as many as a model without the structure has.

    Parameters
    ----------
    start : Realization
        A passive model from `passive_starts`.
    limits : PoleRange
        Where the poles may lie.
    keep_feedthrough : bool
        Whether D is held, in continuous time.
    scattering : bool
        Whether the models are the Cayley transforms of such impedances.
    offset : ndarray
        It is added to the feedthrough.
    """

    def __init__(
        self,
        start: Realization,
        limits: PoleRange,
        *,
        keep_feedthrough: bool,
        scattering: bool,
        offset: Array,
    ) -> None:
        self.dt, self.limits, self._offset = start.dt, limits, offset
        keep = keep_feedthrough and not start.discrete
        image = to_continuous(replace(start, D=start.D - offset))
        n, m = image.n, image.m
        self._cayley = Cayley.of(image) if scattering else None
        model = self._cayley.impedance(image) if self._cayley else image
        turn = schur(model.A - model.A.T)[1] if n else np.eye(0)
        model = model.project(turn.T, turn)
        self._signs = np.append(-np.ones(n), np.ones(m))[:, None]
        M = self._signs * pack(model)
        self._skew, self._L = (M - M.T) / 2, _dissipation((M + M.T) / 2, model)

        free = np.ones(M.shape, bool)
        free[n:, n:] = not keep
        super().__init__(replace(image, D=image.D + offset), free)
        varies = np.triu(free, 1)
        varies[:n, :n] = np.eye(n, k=1)
        self._skew[:n, :n] *= varies[:n, :n] | varies[:n, :n].T
        self._in_skew, self._rows_of_L = np.nonzero(varies), n if keep else n + m
        self.theta = np.append(self._skew[self._in_skew], self._L[: self._rows_of_L])
        self.lower, self.upper = (np.full(len(self.theta), limit) for limit in (-np.inf, np.inf))

    def _impedance(self, theta: Array) -> tuple[Realization, Array]:
        """Return the impedance that has these parameters, and its L."""
        (i, j), skew, L = self._in_skew, self._skew.copy(), self._L.copy()
        skew[i, j], skew[j, i] = theta[: len(i)], -theta[: len(i)]
        L[: self._rows_of_L] = theta[len(i) :].reshape(-1, L.shape[1])
        return unpack(self._signs * (skew + L @ L.T), self.template), L

    def _changes(self, L: Array) -> Array:
        """Return the derivative of the impedance's [A B; C D] in each parameter, along axis 0."""
        (i, j), size = self._in_skew, len(L)
        skew = np.zeros((len(i), size, size))
        skew[range(len(i)), i, j], skew[range(len(i)), j, i] = 1, -1
        half = np.eye(size)[: self._rows_of_L, None, :, None] * L.T[:, None]
        half = half.reshape(-1, size, size)
        return self._signs * np.concatenate([skew, half + half.swapaxes(1, 2)])

    def entries(self, theta: Array) -> Array:
        model = self._impedance(theta)[0]
        model = self._cayley.scattering(model) if self._cayley else model
        return pack(replace(model, D=model.D + self._offset))[self.rows, self.columns]

    def entry_jacobian(self, theta: Array) -> Array:
        model, L = self._impedance(theta)
        changes = self._changes(L)
        if self._cayley:
            U, _, V = self._cayley.derivative(model)
            changes = U @ changes @ V
        return changes[:, self.rows, self.columns].T

    def entry_curvature(self, theta: Array, slope: Array) -> Array:
        model, L = self._impedance(theta)
        count, rows = len(self.theta), self._rows_of_L
        half = np.zeros((count, count))
        if self._cayley:
            U, E, V = self._cayley.derivative(model)
            slope, changes = U.T @ slope @ V.T, self._changes(L)
            pulled = (changes @ E).swapaxes(1, 2) @ slope
            half -= pulled.reshape(count, -1) @ changes.reshape(count, -1).T
        first = len(self._in_skew[0])
        half[first:, first:] += np.kron((self._signs * slope)[:rows, :rows], np.eye(L.shape[1]))
        return half + half.T

    def admissible(self, theta: Array) -> bool:
        poles, limits = self.modes(theta).poles, self.limits
        return bool(
            ((poles.real < -limits.least_decay) & (abs(poles) < limits.greatest_size)).all()
        )


def _dissipation(symmetric: Array, model: Realization) -> Array:
    """Return L, with a column for each port, such that L L' is near a symmetric matrix.

    The last block of L L', which gives D + D', is exact if that block is semidefinite.
    """
    n, m = model.n, model.m
    rate = np.abs(model.A).max(initial=0.0) or 1.0
    gain = max(np.abs(model.D).max(), np.abs(model.B).max(initial=0.0) ** 2 / rate) or 1.0
    scale = np.sqrt(np.append(np.full(n, rate), np.full(m, gain)))[:, None]
    values, vectors = np.linalg.eigh(symmetric / scale / scale.T)
    L = scale * vectors[:, n:] * np.sqrt(values[n:].clip(min=0))
    values, vectors = np.linalg.eigh(symmetric[n:, n:])
    L = L @ polar(L[n:], side="left")[0].T
    L[n:] = vectors * np.sqrt(values.clip(min=0)) @ vectors.T
    return L


class Dissipation(FrequencyInequality):
    """The constraint G + G* >= 0, or for a scattering matrix I - G* G >= 0, at every frequency."""

    def __init__(self, fixed: Realization, corners: tuple[float, float], scattering: bool) -> None:
        super().__init__(fixed, ((0.0, fixed.top_frequency),), corners)
        self.scattering = scattering

    def matrices(self, values: Array, omega: Array) -> tuple[Array, Array]:
        adjoint, eye = values.conj().swapaxes(1, 2), np.eye(values.shape[1])
        if self.scattering:
            return eye - adjoint @ values, -values
        return values + adjoint, np.broadcast_to(eye, values.shape)

    def holds_exactly(self, model: Realization) -> bool:
        return PassivityTest(self.fixed + model, self.scattering).holds
