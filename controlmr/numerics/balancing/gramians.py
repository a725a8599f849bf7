"""Square-root balancing, the error bound of balanced truncation, and the Hankel floor.

The Gramians of a stable system are computed as factors, P = Lc Lc' and Q = Lo Lo', by Hammarling's
method. With the SVD Lo' Lc = U S V', the Hankel singular values s_1 >= s_2 >= ... are the diagonal
of S. The balancing projection is S^(-1/2) U' Lo' from the left and Lc V S^(-1/2) from the right.

Two classical results hold for a stable G in the H-infinity norm (Enns 1984; Glover 1984)::

    |G - Gr| <= 2 (s_(r+1) + ... + s_n)    for the balanced truncation Gr of order r,
    |G - Gr| >= s_(r+1)                    for every stable Gr of order r.

Both need the true Gramians: neither holds for frequency-limited or weighted ones. `Balanced.tail`
is the first, with no allowance for rounding. `Balanced.floor` is the second, less two first-order
allowances: one for the rounding of the SVD, and one for the error of the Gramians, which is found
from the residuals of their Lyapunov equations.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import slycot
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov, svd
from slycot.exceptions import SlycotError, SlycotWarning

from ..bands import Band
from ..frequency.grids import quadrature
from ..frequency.response import FrequencyResponse
from ..poles.split import EPS, decay, schur_poles
from ..realization import Array, Realization, triangular_factor
from ..statespace.exact import residual
from ..warning import filtered

# The bound rests on these constants.
# Forming Lo' Lc and its SVD moves a singular value by a few eps times the sum over the states of
# |row of Lc| |row of Lo|. This multiple of that sum is taken from the floor.
_PRODUCT_ERROR = 16 * EPS
# At least this fraction is taken from it too, for the error of the Gramians. That error is measured
# unless an estimate from the norm of A already puts it below this.
_GRAMIAN_ERROR = 1e-9
# The measurement is itself uncertain by a few eps |pole| / (its decay rate), which matters for a
# lightly damped pole. This multiple of that ratio is added.
_DAMPING_ERROR = 4 * EPS


def gramian_factors(model: Realization, band: Band | None = None) -> tuple[Array, Array]:
    """Return Lc and Lo such that the Gramians are Lc Lc' and Lo Lo'.

    The system must be plain, stable and well scaled. With a band, the Gramians are the
    frequency-limited ones of Gawronski and Juang.
    """
    if model.n == 0:
        return np.zeros((0, 0)), np.zeros((0, 0))
    if band is not None:
        return _limited_factor(model, band), _limited_factor(model.transpose(), band)
    T, Z = model.schur
    Lc = _hammarling(T[::-1, ::-1].T, (model.B.T @ Z)[:, ::-1], model.discrete)[::-1]
    return Z @ Lc, Z @ _hammarling(T, model.C @ Z, model.discrete)


def _hammarling(T: Array, C: Array, discrete: bool) -> Array:
    """Return a factor of the observability Gramian of (T, C), for T in real Schur form."""
    n = len(T)
    size, gain = 1.0 if discrete else np.abs(T).max(), np.abs(C).max()
    if not gain:
        return np.zeros((n, n))
    # sb03od wants an n-by-n right-hand side with at most n rows in use, and overwrites its inputs.
    rows = triangular_factor(C / gain)
    padded = np.zeros((n, n), order="F")
    padded[: len(rows)] = rows
    try:
        with filtered("error", SlycotWarning):
            U, scale, _ = slycot.sb03od(
                n,
                len(rows),
                np.array(T / size, order="F"),
                np.eye(n, order="F"),
                padded,
                "D" if discrete else "C",
                fact="F",
            )
    except (SlycotError, SlycotWarning):
        raise ValueError(
            "sys has poles too close to the stability boundary for its Gramians to be computed: "
            "pass alpha to keep the slowest poles as they are"
        ) from None
    return np.triu(U).T * (gain / (scale * np.sqrt(size)))


def _limited_factor(model: Realization, band: Band) -> Array:
    """Return a factor of the controllability Gramian on a band, by quadrature.

    That Gramian is the integral of X X* over the band, where X = (sI - A)^-1 B. The weighted
    samples of X are compressed by QR factorisations, so the Gramian itself is never formed.
    """
    response = FrequencyResponse(model)
    omega, weights = quadrature(response.poles, model.dt, band, nodes=6)
    factor = np.zeros((model.n, model.n))
    for chunk in np.array_split(np.arange(len(omega)), 1 + len(omega) * model.m // 4000):
        states = response.states(omega[chunk]) * np.sqrt(weights[chunk])[:, None]
        rows = states.reshape(model.n, -1).T
        factor = triangular_factor(np.vstack([factor, rows.real, rows.imag]))
    return factor.T


@dataclass(frozen=True, eq=False)
class Balanced:
    """A balanced realisation of the numerically minimal part of a system.

    `hsv` has one value for each state of the original; `model` keeps those above rounding level.
    `left` and `right` are the projection that gives `model`. `noise` is about the rounding error
    of a singular value. `source` is the original with its factors Lc and Lo, if those are of its
    true Gramians.
    """

    model: Realization
    hsv: Array
    left: Array
    right: Array
    noise: float = 0.0
    source: tuple[Realization, Array, Array] | None = None

    def truncate(self, order: int) -> Realization:
        """Return the balanced truncation, which keeps the first `order` states."""
        return self.model.take(slice(order))

    def tail(self, order: int) -> float:
        """Return the error bound of balanced truncation: twice the sum of the discarded values."""
        return 2 * float(self.hsv[order:].sum())

    def floor(self, order: int) -> float:
        """Return the Hankel floor: the first discarded singular value, less its rounding."""
        if order >= self.model.n:
            return 0.0
        share = 1 - _GRAMIAN_ERROR - self._gramian_errors[order]
        return max(0.0, float(self.hsv[order] * share - self.noise))

    @cached_property
    def drift(self) -> float:
        """Estimate the peak change of the response that rounding in the projection has caused.

        It matters only in a stiff system, whose slow poles it moves. The change is sampled at 0 and
        at the least damped poles, and doubled for what lies between the samples.
        """
        if self.source is None or not self._gramian_errors.any():
            return 0.0
        exact, own = (FrequencyResponse(M, refined=True) for M in (self.source[0], self.model))
        omega = own.probes()
        omega = omega[np.isfinite(omega)]
        change = np.linalg.norm(exact(omega) - own(omega), axis=(1, 2))
        return 2 * float((change + exact.roundings(omega)).max())

    @cached_property
    def _gramian_errors(self) -> Array:
        """For each singular value, the relative error that the Gramians' errors can cause.

        The Schur form moves every pole by about eps |A|, which for a slow pole is a large relative
        change. In balanced states, let the true Gramians be S + dP and S + dQ. To first order, the
        k-th singular value falls by at most the fraction (|EP| + |EQ|) / 2, where EP and EQ are the
        leading k by k blocks of S^(-1/2) dP S^(-1/2) and S^(-1/2) dQ S^(-1/2). Twice that is
        returned, for the terms of higher order.
        """
        small, norm = self.model, np.linalg.norm
        if self.source is None:
            return np.zeros(small.n)
        model, Lc, Lo = self.source
        poles = schur_poles(model.schur[0])
        rates, root = decay(poles, model.discrete), np.sqrt(self.hsv[: small.n])
        condition = (norm(self.left, axis=1) * norm(self.right, axis=0)).max()
        if EPS * norm(model.A) * condition < _GRAMIAN_ERROR * rates.min():
            return np.zeros(small.n)
        dP = _gramian_error(model, Lc, self.left, small)
        dQ = _gramian_error(model.transpose(), Lo, self.right.T, small.transpose())
        squares = np.cumsum(np.cumsum((np.array([dP, dQ]) / np.outer(root, root)) ** 2, 1), 2)
        measured = np.sqrt(squares.diagonal(axis1=1, axis2=2)).sum(axis=0)
        return measured + _DAMPING_ERROR * (np.abs(poles) / rates).max()

    def order_for(self, error: float) -> int:
        """Return the least order whose `tail` is at most `error`, or else the minimal order."""
        tails = 2 * np.cumsum(self.hsv[::-1])[::-1]
        return min(int((tails > error).sum()), self.model.n)


def _gramian_error(model: Realization, factor: Array, left: Array, small: Realization) -> Array:
    """Return the error of the controllability Gramian factor factor', in the states of `small`.

    It solves the Lyapunov equation whose constant term is the Gramian's residual. left A is formed
    in extended precision, since its rows for slow states are the result of cancellation.
    """
    F, AF = left @ factor, residual(left, model.A, left[:, :0], model.A[:0]) @ factor
    with filtered():
        if model.discrete:
            return solve_discrete_lyapunov(small.A, AF @ AF.T - F @ F.T + small.B @ small.B.T)
        return solve_continuous_lyapunov(small.A, -AF @ F.T - F @ AF.T - small.B @ small.B.T)


def balance(model: Realization, factors: tuple[Array, Array] | None = None) -> Balanced:
    """Balance a system with the given Gramian factors, by default those of `gramian_factors`."""
    Lc, Lo = factors or gramian_factors(model)
    if model.n == 0:
        return Balanced(model, np.zeros(0), Lc, Lo)
    product = Lo.T @ Lc
    try:
        U, hsv, Vt = np.linalg.svd(product, full_matrices=False)
    except np.linalg.LinAlgError:
        U, hsv, Vt = svd(product, full_matrices=False, lapack_driver="gesvd")
    size = float(np.linalg.norm(Lc, axis=1) @ np.linalg.norm(Lo, axis=1))
    k = _numerical_order(hsv, size)
    root = np.sqrt(hsv[:k])
    left, right = (Lo @ U[:, :k] / root).T, Lc @ Vt[:k].T / root
    # Fix each state's sign by its largest input weight, so that the result is canonical.
    B = left @ model.B
    signs = np.where(B[np.arange(k), np.abs(B).argmax(axis=1)] < 0, -1.0, 1.0)
    left, right = left * signs[:, None], right * signs
    left = np.linalg.solve(left @ right, left)  # restores left @ right = I, which rounding spoils
    source = None if factors else (model, Lc, Lo)
    return Balanced(model.project(left, right), hsv, left, right, _PRODUCT_ERROR * size, source)


def _numerical_order(hsv: Array, size: float) -> int:
    """Return the number of singular values that are not rounding noise.

    `size` bounds the norm of Lo' Lc. A value is noise if it is at the rounding level of that
    product, or if it is below 1e-12 `size` and follows a drop by a factor of 1e7.
    """
    before = np.append(size, hsv[:-1])
    noise = hsv <= EPS * max(len(hsv) * hsv[0], 4 * size)
    noise |= (hsv < 1e-12 * size) & (hsv < 1e-7 * before)
    return int(noise.argmax()) if noise.any() else len(hsv)
