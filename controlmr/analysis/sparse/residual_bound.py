"""A guaranteed bound on the error of a Galerkin projection of a dissipative system.

Let K = jwE - A, and let x and z be the states of the projection on V and of its dual. With the
residuals r = B - K V x and d = C' - K* V z,

    C K^-1 B - C V x = d* K^-1 r + z* V'r,    and    |d* K^-1 r| <= |d| |r|

in the norm of Q^-1. Each residual is the output of a small system, so its peak is an H-infinity
norm. V'r would vanish but for rounding: it is computed and bounded, as is every other rounding
error, to first order. Nothing is assumed of V.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import qr

from ...numerics.bands import Band
from ...numerics.dissipative.pencil import Dissipative
from ...numerics.poles.split import EPS
from ...numerics.realization import Array, Realization
from ...numerics.running import tick
from ...numerics.statespace.exact import leading_bits
from ...numerics.statespace.scaling import equilibrated
from ..plain import peak_gain

_ROWS, _BITS = 1024, 21  # a sum of so many products of numbers of so many bits is exact
_ENTRIES = 2**23  # of the blocks of columns that are worked on, to save memory
_EXTENDED = float(np.finfo(np.longdouble).eps)


def certified_projection(
    system: Dissipative, basis: Array, band: Band | None
) -> tuple[Realization, float]:
    """The projection on a basis that is about orthonormal in E, and a bound on its error."""
    k = basis.shape[1]
    (E, E_error), (A, A_error) = (_projected(M, basis) for M in (system.E, system.A))
    B, C = (_inner(basis, ports) for ports in (system.B, system.C.T))
    primal = _Residual.of(system, basis, E, A, B)
    dual = _Residual.of(system.dual, basis, E.T, A.T, C)
    model = replace(primal.model, C=C.T.astype(float), D=np.zeros((C.shape[1], B.shape[1])))

    # V'r = ([V'A V, V'B] - V'E V [Ar Br]) [x; u], where V'E V is about the identity.
    small, near = np.hstack([model.A, model.B]), (E - np.eye(k)).astype(float)
    defect = np.abs(np.hstack([A, B]) - small - near @ small) + k * EPS * abs(near) @ abs(small)
    errors = np.append(A_error, _inner_error(system.B)) + E_error @ np.abs(small)
    rounding = dual.peaks[:k] @ (defect + np.outer(_lengths(basis), errors)) @ primal.peaks
    rounding += np.linalg.norm(_inner_error(system.C.T)) * _lengths(basis) @ primal.peaks[:k]
    return model, float(system.sector * primal.peak(band) * dual.peak(band) + rounding)


@dataclass(frozen=True, eq=False)
class _Residual:
    """r = R [x; u] with R = [A V - E V Ar, B - E V Br], where x' = Ar x + Br u is the projection.

    The length of the output of `model`, plus `slack`, bounds the norm of r for a unit input.
    `peaks` bounds each entry of [x; u] at every frequency.
    """

    model: Realization
    slack: float
    peaks: Array

    @classmethod
    def of(cls, system: Dissipative, V: Array, E: Array, A: Array, B: Array) -> _Residual:
        """From the basis, and the projections V'E V, V'A V and V'B."""
        (n, k), proof = V.shape, system.dissipation
        small = np.linalg.solve(E.astype(float), np.hstack([A, B]).astype(float))
        peaks = np.append(_state_peaks(small[:, :k], small[:, k:]), np.ones(B.shape[1]))
        R = np.empty((n, len(peaks)), order="F")
        for block in _blocks(R):
            R[:, block] = system.E @ (V @ -small[:, block])
        R[:, k:] += system.B
        for block in _blocks(V):
            R[:, block] += system.A @ V[:, block]
        errors = (k + _terms(system.E)) * _moduli(system.E, V) @ np.abs(small)
        errors += np.append(_terms(system.A) * _moduli(system.A, V), _lengths(system.B))
        for block in _blocks(R):
            R[:, block] = proof.whiten(R[:, block])
            tick()
        T = qr(R, overwrite_a=True, mode="raw", check_finite=False)[1]
        root = np.sqrt(proof.least)
        slack = EPS * errors / root + (2 * proof.rounding / root + n * k * EPS) * _lengths(T)
        model = Realization(small[:, :k], small[:, k:], T[:, :k], T[:, k:])
        return cls(model, float(slack @ peaks), peaks)

    def peak(self, band: Band | None) -> float:
        """A bound on the norm of r over the band; infinite if there is none."""
        if not np.isfinite(self.slack):
            return np.inf
        # The residuals of a Krylov basis span few directions: the others join the slack.
        model = self.model
        outputs = np.hstack([model.C, model.D])
        U, values, _ = np.linalg.svd(outputs * self.peaks, full_matrices=False)
        values *= np.sqrt(len(self.peaks))
        rank = max(1, int((values > self.slack).sum()))
        model = replace(model, C=U.T[:rank] @ model.C, D=U.T[:rank] @ model.D)
        bound = peak_gain(equilibrated(model), band).bound
        return np.inf if bound is None else bound + self.slack + values[rank:].max(initial=0.0)


def _state_peaks(A: Array, B: Array) -> Array:
    """A bound on each row of (jwI - A)^-1 B at every frequency, from the dissipation of A."""
    rates = -np.diag(A)
    if not rates.min() > 0:
        return np.full(len(A), np.inf)
    weights = rates**-0.5
    least = np.linalg.eigvalsh(-weights[:, None] * (A + A.T) / 2 * weights)[0]
    if not least > 0.5:
        return np.full(len(A), np.inf)
    energy = np.linalg.norm(weights[:, None] * B, 2) / least
    coupling = np.linalg.norm((A + np.diag(rates)) * weights, axis=1) * energy
    return np.minimum(weights * energy, (np.linalg.norm(B, axis=1) + coupling) / rates)


def _projected(matrix: Any, V: Array) -> tuple[Array, Array]:
    """V'M V in extended precision, and e: the error of entry (i, j) is at most |V_i| e_j.

    A slow mode's terms cancel in A V, by as much as the system is stiff.
    """
    products, errors = [], []
    for block in _blocks(V):
        image = (matrix @ V[:, block].astype(np.longdouble, order="C")).astype(float)
        products.append(_inner(V, image))
        errors.append(_inner_error(image))
    cancelled = _terms(matrix) * _EXTENDED * _moduli(matrix, V)
    return np.hstack(products), np.concatenate(errors) + cancelled


def _inner(left: Array, right: Array) -> Array:
    """left' right in extended precision: the products of the leading bits have no rounding."""
    total = np.zeros((left.shape[1], right.shape[1]), np.longdouble)
    for start in range(0, len(left), _ROWS):
        X, Y = left[start : start + _ROWS], right[start : start + _ROWS]
        X1, Y1 = (leading_bits(M, np.abs(M).max(axis=0), _BITS) for M in (X, Y))
        total += X1.T @ Y1
        total += X1.T @ (Y - Y1) + (X - X1).T @ Y
    return total


def _inner_error(right: Array) -> Array:
    """The error of `_inner` for each column, if the left one has length 1. One rounding of the
    column, or of the result, is included."""
    return (0.6 * EPS + (2 + len(right) / _ROWS) * _EXTENDED) * _lengths(right)


def _moduli(matrix: Any, V: Array) -> Array:
    """The lengths of the columns of |M| |V|."""
    moduli = abs(matrix)
    return np.concatenate([_lengths(moduli @ np.abs(V[:, block])) for block in _blocks(V)])


def _blocks(matrix: Array) -> list[slice]:
    step, count = max(1, _ENTRIES // len(matrix)), matrix.shape[1]
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def _lengths(columns: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", columns, columns))


def _terms(matrix: Any) -> int:
    """The most entries in a row."""
    return int(np.diff(matrix.tocsr().indptr).max())
