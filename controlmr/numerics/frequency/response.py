"""Frequency responses, their singular values, and the rounding errors of their samples.

With the complex Schur form A = Z T Z*, each sample of C (sI - A)^-1 B + D costs one triangular
solve. The rounding allowances of the plain norms come from `FrequencyResponse.roundings`, which is
an a posteriori bound to first order in the machine precision.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from ..poles.split import EPS, complex_schur
from ..realization import Array, Realization
from ..statespace.scaling import equilibrated
from .grids import s_plane

# The bound rests on these constants.
# The factor on the error that a sample's residual shows. It allows for the rounding of the residual
# itself, and for the samples at nearby frequencies.
_SAFETY = 2

# These constants tune speed or accuracy. No guarantee rests on them.
_BATCH_ENTRIES = 2_000_000  # complex entries that are held at once
_BLOCK = 32  # rows in each block of the back substitution


def sampler(model: Realization, fast: bool = False) -> Callable[[Array], Array]:
    """Return a function that evaluates the frequency response of any `Realization`.

    The function maps frequencies in rad/s, infinity included, to an array of shape (len(omega), p,
    m). The states may be badly scaled. A plain system is factored once, as a `FrequencyResponse`
    with the option `fast`. Delayed terms cannot be made triangular together with A, so with delays
    each sample is a dense solve.
    """
    model = equilibrated(model)
    return model.response if model.delays else FrequencyResponse(model, fast)


class FrequencyResponse:
    """The frequency response of a plain system. Calling it with frequencies gives the samples.

    The samples come from a complex Schur form, which is backward stable. `poles` has its diagonal.

    Parameters
    ----------
    model : Realization
        The system, which should be well scaled.
    fast : bool
        Use poles and residues if the eigenvectors are well conditioned. That is accurate enough for
        a search, but not for a bound.
    refined : bool
        Give each solve one step of iterative refinement. It costs three times as much, and removes
        most of the error that stiffness causes.
    """

    def __init__(self, model: Realization, fast: bool = False, refined: bool = False) -> None:
        self.model, self._refined = model, refined
        self._T, self._Z = complex_schur(*model.schur)
        self._B, self._C = self._Z.conj().T @ model.B, model.C @ self._Z
        self.poles = np.diag(self._T).copy()
        self._residues: Array | None = None
        if fast and model.n:
            poles, V = np.linalg.eig(self._T)
            if lapack.ztrcon(V)[0] > 1e-6 and np.array_equal(poles, self.poles):
                left, right = self._C @ V, np.linalg.solve(V, self._B)
                self._residues = np.einsum("pn,nm->npm", left, right).reshape(model.n, -1)

    def __call__(self, omega: ArrayLike) -> Array:
        omega = np.atleast_1d(np.asarray(omega, float))
        model = self.model
        values = np.zeros((len(omega), model.p, model.m), complex)
        finite = np.flatnonzero(np.isfinite(omega))
        step = max(1, _BATCH_ENTRIES // max(1, model.n * model.m))
        for start in range(0, len(finite) if model.n else 0, step):
            chunk = finite[start : start + step]
            points = model.points(omega[chunk])
            if self._refined:
                values[chunk] = np.tensordot(model.C, self.states(omega[chunk]), 1).swapaxes(0, 1)
            elif self._residues is None:
                states = _back_substitute(self._T, self._B, points)
                values[chunk] = np.tensordot(self._C, states, 1).transpose(1, 0, 2)
            else:
                flat = (1 / (points[:, None] - self.poles)) @ self._residues
                values[chunk] = flat.reshape(-1, model.p, model.m)
        return values + model.D

    def states(self, omega: Array) -> Array:
        """Return (sI - A)^-1 B at finite frequencies, with shape (n, len(omega), m)."""
        return self.states_at(self.model.points(omega))

    def states_at(self, points: Array) -> Array:
        """Return (sI - A)^-1 B at complex values of s or z, with shape (n, len(points), m)."""
        states = np.tensordot(self._Z, _back_substitute(self._T, self._B, points), 1)
        if self._refined:
            residual = np.tensordot(self._Z.conj().T, self._residual(points, states), 1)
            states += np.tensordot(self._Z, _back_substitute(self._T, residual, points), 1)
        return states

    def _residual(self, points: Array, states: Array) -> Array:
        """Return B - (sI - A) X for the computed states X."""
        model = self.model
        return model.B[:, None] - points[:, None] * states + np.tensordot(model.A, states, 1)

    def probes(self) -> Array:
        """Return 0 and the frequencies of the least damped poles, where rounding matters most."""
        poles = s_plane(self.poles, self.model.dt)
        return np.unique(np.append(poles[np.argsort(-poles.real)[:24]].imag, 0.0))

    def rounding(self, omega: Array) -> float:
        """Return the largest of the `roundings` at these frequencies, and at least that of D."""
        static = 4 * EPS * float(np.linalg.norm(self.model.D))
        return float(self.roundings(omega[np.isfinite(omega)]).max(initial=static))

    def roundings(self, omega: Array) -> Array:
        """Bound the rounding error of the response at each finite frequency, to first order.

        Let X be the computed states, R = B - (sI - A) X their residual, and Y = C (sI - A)^-1. The
        solve has put the error Y R into the sample. One rounding of s and of each entry of the
        matrices adds at most

            eps (|Y| (|A| |X| + |s X| + |B|) + |C| |X| + |D|),

        where the moduli are taken entry by entry. The result is the Frobenius norm of the sum.
        """
        model = self.model
        if not (model.n and len(omega)):
            return np.zeros(len(omega))
        points = model.points(omega)
        s = points[:, None, None]
        flipped = np.ascontiguousarray(self._T.T[::-1, ::-1])
        dual = _back_substitute(flipped, self._C.T[::-1], points)[::-1]
        left = np.tensordot(self._Z.conj(), dual, 1).transpose(1, 2, 0)
        states = self.states(omega)
        right = states.transpose(1, 0, 2)
        residual = self._residual(points, states).transpose(1, 0, 2)
        through_A = np.tensordot(np.abs(model.A), np.abs(states), 1).transpose(1, 0, 2)
        entries = np.abs(left) @ (through_A + np.abs(s * right) + np.abs(model.B))
        entries += np.abs(model.C) @ np.abs(right) + np.abs(model.D)
        return np.linalg.norm(_SAFETY * np.abs(left @ residual) + EPS * entries, axis=(1, 2))


def _back_substitute(T: Array, B: Array, points: Array) -> Array:
    """Solve (sI - T) X = B for an upper triangular T, at every s of `points` at once.

    X has shape (n, len(points), m). B has that shape too, or is one matrix for all points.
    """
    n, m = len(B), B.shape[-1]
    X: Array = np.empty((n, len(points), m), complex)
    X[:] = B if B.ndim == 3 else B[:, None]
    X = X.reshape(n, len(points) * m)
    with np.errstate(divide="ignore", invalid="ignore"):
        pivots = np.repeat(1 / (points - np.diag(T)[:, None]), m, axis=1)
    for end in range(n, 0, -_BLOCK):
        start = max(0, end - _BLOCK)
        X[start:end] += T[start:end, end:] @ X[end:]
        for i in range(end - 1, start - 1, -1):
            X[i] = (X[i] + T[i, i + 1 : end] @ X[i + 1 : end]) * pivots[i]
    return X.reshape(n, len(points), m)


def singular_values(values: Array) -> Array:
    """Return the singular values of each matrix M of a stack, largest first.

    They are the roots of the eigenvalues of M M*. That is fast, but values below 1e-8 of the
    largest have no correct digits.
    """
    if min(values.shape[1:]) == 1:
        return np.linalg.norm(values, axis=(1, 2))[:, None]
    if values.shape[1] > values.shape[2]:
        values = values.transpose(0, 2, 1)
    if values.shape[1] == 2:
        a, b = (values.real**2 + values.imag**2).sum(axis=2).T
        cross = np.abs((values[:, 0] * values[:, 1].conj()).sum(axis=1))
        mean, half_gap = (a + b) / 2, np.hypot((a - b) / 2, cross)
        squares = np.stack([mean + half_gap, mean - half_gap], axis=1)
    else:
        squares = np.linalg.eigvalsh(values @ values.conj().transpose(0, 2, 1))[:, ::-1]
    return np.sqrt(np.maximum(squares, 0.0))


def gains(values: Array) -> Array:
    """Return the largest singular value of each matrix of a stack."""
    return singular_values(values)[:, 0]
