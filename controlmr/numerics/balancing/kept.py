"""The additive decomposition G = kept + stable, with a first-order bound on its rounding error.

An ordered Schur form and a Sylvester equation make A block diagonal. A perturbation dK of
[A B; C D] then changes the response by [C (sI - A)^-1, I] dK [(sI - A)^-1 B; I].
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from ..bands import Band, in_band, intervals
from ..frequency.grids import s_plane
from ..frequency.response import FrequencyResponse, gains
from ..poles.hidden import Noise, minimal_part
from ..poles.split import (
    EPS,
    decay,
    reaches_boundary,
    scattered_integrators,
    schur_poles,
    separating,
    stable_poles,
    to_keep,
)
from ..realization import Array, Realization, pack
from ..statespace.exact import residual
from ..statespace.scaling import equilibrate

_MOST_POLES = 24  # at which the coupling of the two parts, or the stable part's peaks, are sampled
_ON_AXIS = 16.0  # roundings within which a pole cannot be told from one on the axis
_CANCELLED = 32.0  # roundings: what is left of a 0 after a conversion, as from a singular E
_MOST_UNCERTAIN = 1e-7  # of the slowest stable pole: a faster kept one is not taken for rounding
_DEFECTIVE = 0.01  # a change that moves poles by 100 times its size shows a Jordan block
_NOISE_SHARES = (1.0, 1e-2, 1e-4)  # at which ranks are decided, until the response confirms one
_TEST_FREQUENCIES = np.array([0.371, 0.913])  # over the slowest stable pole; no round numbers
_CONFIRMED = 1e-6  # of the gain: hidden modes may add so much, since the data are seldom exact
_OFFSETS = np.append(0.0, np.logspace(-18, 1, 58))  # from a kept pole, over the system's rate


class AdditiveDecomposition:
    """`kept` + `stable` has the transfer matrix of the model. Both are well scaled.

    `kept` has the unstable and marginal poles, those at or beyond `alpha`, and no feedthrough. Of
    these, the `hidden` ones, which no input reaches or no output sees, are left out. A pole that
    only rounding keeps off the axis is put on it.
    """

    def __init__(self, model: Realization, alpha: float | None = None) -> None:
        self._scale = equilibrate(model)
        self._whole = whole = model.scale_states(self._scale)
        first = to_keep(whole, alpha)
        k, n = int(first.sum()), model.n
        self._k, self._blocks = k, whole
        self._basis: tuple[Array, Array] | None = None
        self._normwise = np.zeros((k, k))
        if 0 < k < n:
            self._separate(first)
        self.stable = self._blocks.take(slice(k, n)) if k else whole
        self._all_kept = replace(self._blocks.take(slice(k)), D=np.zeros_like(model.D))
        self.kept, self.hidden, self._minimal_basis = self._all_kept, np.zeros(0), np.eye(k)
        if k:
            self.kept, self._minimal_basis, self.hidden = self._without_hidden()

    def _separate(self, first: Array) -> None:
        whole, k = self._whole, self._k
        T, left, right = separating(*whole.schur, first)
        cluster = np.flatnonzero(scattered_integrators(T, whole.discrete)[:k])
        marginal = ~stable_poles(T, whole.discrete)[:k]
        # The Schur form moves every pole by a rounding of the largest, which for a slow pole is a
        # large change of gain. An exact residual gives the kept block its own precision back.
        change = left[:k] @ residual(whole.A, right[:, :k], right[:, :k], T[:k, :k])
        T[:k, :k] += np.where(np.abs(change) > 8 * EPS**2 * np.linalg.norm(T), change, 0.0)
        most = _MOST_UNCERTAIN * np.abs(schur_poles(T[k:, k:]) - whole.discrete).min()
        self._normwise = _normwise_rounding(whole.A, right[:, :k]).clip(max=most)
        # Without the fast poles beside it, an integrator that rounding has moved would be unstable.
        integrators = whole.discrete * np.eye(k)
        entrywise = EPS * np.abs(left[:k]) @ np.abs(whole.A) @ np.abs(right[:, :k])
        rounding = np.maximum(_CANCELLED * self._normwise, entrywise.clip(max=most))
        cancelled = np.abs(T[:k, :k] - integrators) <= rounding
        cancelled &= ~np.diag(~marginal)
        block = np.ix_(cluster, cluster)
        self._normwise[block] += _distance_to_nilpotent((T[:k, :k] - integrators)[block])
        A = block_diag(np.where(cancelled, integrators, T[:k, :k]), T[k:, k:])
        self._blocks = replace(whole, A=A, B=left @ whole.B, C=whole.C @ right)
        self._basis = left, right

    def _without_hidden(self) -> tuple[Realization, Array, Array]:
        """The `minimal_part` of the kept block, with its ranks confirmed by the response.

        In a badly scaled block, a mode that matters can look no larger than the norm of the noise.
        """
        kept, noise = self._all_kept, self.noise
        for share in _NOISE_SHARES:
            found = minimal_part(kept, Noise(share * noise.A, share * noise.B, share * noise.C))
            if not (len(found[2]) and self.stable.n):
                return found
            omega = self._slowest * _TEST_FREQUENCIES
            values = kept.response(omega)
            allowed = _CONFIRMED * gains(values + self.stable.response(omega))
            allowed += _CANCELLED * self._response_change(self._perturbation, omega)
            if (gains(values - found[0].response(omega)) <= allowed).all():
                return found
        return kept, np.eye(kept.n), np.zeros(0)

    @cached_property
    def coordinates(self) -> tuple[Array, Array]:
        """(left, right), with which the model's `project` gives `kept + stable`."""
        left, right = self._basis or (np.eye(self._whole.n),) * 2
        visible = block_diag(self._minimal_basis, np.eye(self.stable.n))
        return visible.T @ left / self._scale, self._scale[:, None] * right @ visible

    @cached_property
    def _residual(self) -> Array:
        """The sizes of what [A B; C D] of the two parts lack to be exactly similar to the model."""
        whole, blocks = self._whole, self._blocks
        if self._basis is None:
            return 0 * pack(whole)
        left, right = self._basis
        A = left @ residual(whole.A, right, right, blocks.A)
        B = left @ residual(whole.B, np.eye(whole.m), right, blocks.B)
        C = residual(whole.C, right, blocks.C, np.eye(whole.n))
        return np.abs(np.block([[A, B], [C, 0 * whole.D]]))

    @cached_property
    def _perturbation(self) -> Array:
        """The sizes of the errors in [A B; C D] of the two parts: the data's, and the split's."""
        whole, k, n = self._whole, self._k, self._whole.n
        K = EPS * np.abs(np.block([[whole.A, whole.B], [whole.C, 0 * whole.D]]))
        if self._basis is not None:
            K[:n] = np.abs(self._basis[0]) @ K[:n]
            K[:, :n] = K[:, :n] @ np.abs(self._basis[1])
            K[:k, :k] = np.maximum(K[:k, :k], self._normwise)
        return K + self._residual

    @cached_property
    def noise(self) -> Noise:
        """How far rounding, of the model's entries and in the split, can move the kept block."""
        K, k, n = self._perturbation, self._k, self._whole.n
        if self._basis is None:
            return Noise(*(float(np.linalg.norm(M)) for M in (K[:n, :n], K[:n, n:], K[n:, :n])))
        # A coupling to the stable states acts on the kept ones as their response at a kept pole.
        poles = np.linalg.eigvals(self._all_kept.A)
        points = poles[np.linspace(0, k - 1, min(k, _MOST_POLES)).astype(int)]
        left, right = (side.max(axis=0) for side in _resolvents(self.stable, points))
        B, C = K[:k, n:] + K[:k, k:n] @ right, K[n:, :k] + left @ K[k:n, :k]
        return Noise(*(float(np.linalg.norm(M)) for M in (K[:k, :k], B, C)))

    def uncertainty(self, omega: Array) -> Array:
        """How far rounding, in the data and in the split, can move the response of either part."""
        change, kept = self._response_change(self._perturbation, omega), self._all_kept
        if not kept.n:
            return change
        # An error in a kept pole's residue is offset by one in the stable part, at any frequency.
        distance = np.abs(kept.points(omega)[:, None] - np.linalg.eigvals(kept.A)).min(axis=1)
        distance = distance.clip(min=1e-100)
        change += self.noise.of_residue(kept) / distance
        if len(self.hidden):  # taking them out has spread the error over the whole block
            residue = np.linalg.norm(self.kept.B) * np.linalg.norm(self.kept.C)
            change += self.noise.A * residue / distance**2
        return change

    def _response_change(self, sizes: Array, omega: Array) -> Array:
        """The first-order effect of errors of these sizes in [A B; C D] of the two parts."""
        n, points = self._blocks.n, self._blocks.points(omega)
        with np.errstate(all="ignore"):
            (a, b), (c, d) = (_resolvents(part, points) for part in (self.kept, self.stable))
            left = np.concatenate([a @ np.abs(self._minimal_basis.T), c], axis=2)
            right = np.concatenate([np.abs(self._minimal_basis) @ b, d], axis=1)
            change = (left @ sizes[:n, :n] + sizes[n:, :n]) @ right + left @ sizes[:n, n:]
            effect = np.linalg.norm(change, axis=(1, 2))
        return np.where(np.isfinite(effect), effect, np.inf)

    @cached_property
    def _split_errors(self) -> tuple[Array, Array, Array]:
        """Frequencies, their distance from a kept pole on the axis, and the split's error there."""
        blocks, dt = self._blocks, self._blocks.dt
        own = np.linalg.eigvals(self.kept.A).astype(complex)
        poles, rest = s_plane(own, dt), s_plane(np.linalg.eigvals(self.stable.A), dt)
        rate = np.pi / dt if dt else np.abs(np.append(poles, rest)).max(initial=0.0) or 1.0
        marginal = own[_on_axis(self.kept, own, self.noise)] if len(own) else own
        axis = np.unique(s_plane(marginal, dt).imag)
        nearest = np.unique(poles.imag[np.argsort(np.abs(poles.real))])
        offsets = rate * _OFFSETS[:: 1 + len(nearest) // _MOST_POLES]
        near = np.add.outer(nearest, np.append(offsets, -offsets)).ravel()
        peaks = rest.imag[np.argsort(-rest.real)[:_MOST_POLES]]
        omega = np.unique(np.abs(np.concatenate([near, peaks, rate * _OFFSETS])))
        omega = omega[omega <= blocks.top_frequency]
        distance = np.abs(omega[:, None] - axis).min(axis=1, initial=np.inf)
        sizes = self._residual + bool(len(self.hidden)) * EPS * np.abs(pack(blocks))
        # Twice the effect, for what lies between the samples.
        return omega, distance, 2 * self._response_change(sizes, omega)

    @cached_property
    def _slowest(self) -> float:
        poles = s_plane(np.linalg.eigvals(self.stable.A), self.stable.dt)
        return float(np.abs(poles).min(initial=self.stable.top_frequency))

    def rounding(self, band: Band | None, p: float, allowed: float) -> tuple[float, float]:
        """What the split adds to the norm `p` of an error, and a gap in rad/s that this leaves.

        Next to a pole on the axis the gain has no limit, and so neither has the effect of one
        rounding. The gap is the least distance from such poles at which that is `allowed`.
        """
        if not (len(self.hidden) or (self._basis and self._residual.any())):
            return 0.0, 0.0
        omega, distance, effect = self._split_errors
        span = intervals(band, self._blocks.top_frequency)
        # A band's ends are no samples, so the samples on both sides of each count.
        inside = in_band(omega, span)
        ends = np.searchsorted(omega, np.ravel(span))
        inside[np.append(ends - 1, ends).clip(0, len(omega) - 1)] = True
        omega, distance, effect = omega[inside], distance[inside], effect[inside]

        def size(gap: float) -> float:
            counted = np.where(distance >= gap, effect, 0.0)
            if p != 2:
                return float(counted.max())
            energy = np.diff(omega) @ np.maximum(counted[1:], counted[:-1]) ** 2
            return float(np.sqrt(energy * (self._blocks.dt or 1.0) / np.pi))

        gaps = np.unique(np.append(0.0, distance[np.isfinite(distance)]))
        # Even an exact model has this much, at a tenth of the system's slowest rate from the axis.
        enough = max(allowed, size(min(self._slowest / 10, gaps[-1])))
        gap = next(gap for gap in gaps if size(gap) <= enough)
        return size(gap), float(gap)

    @property
    def hides_growth(self) -> bool:
        """Whether a hidden pole is unstable, beyond doubt."""
        # A polynomial's root at z = 1 has half its digits, as the other roots crowd round it.
        discrete = self._whole.discrete
        growing = self.hidden[decay(self.hidden, discrete) < -discrete * np.sqrt(EPS)]
        return bool(len(growing)) and not _on_axis(self._all_kept, growing, self.noise).all()


def _normwise_rounding(A: Array, basis: Array) -> Array:
    """The rounding of A on an orthonormal basis, where each irreducible block errs as a whole.

    A computed entry is often a difference of terms as large as the block's greatest. Zeros that
    decouple the blocks are taken as exact: a slow pole in series with a fast one stays precise.
    """
    count, block = connected_components(A != 0, connection="strong")
    members = 1.0 * (block == np.arange(count)[:, None])
    norms = np.sqrt(((members @ A**2) * members).sum(axis=1))
    shares = np.sqrt(members @ basis**2)
    return EPS * (shares.T * norms) @ shares


def _distance_to_nilpotent(T: Array) -> float:
    """About the change that makes a Jordan block of T; 0 if that is not far below its poles."""
    if not T.any():
        return 0.0
    norm = float(np.linalg.norm(T))
    poles = np.linalg.eigvals(T / norm)
    distance = np.abs(np.poly(poles)[1:]).max()
    return norm * distance if distance < _DEFECTIVE * np.abs(poles).max() else 0.0


def _on_axis(kept: Realization, poles: Array, noise: Noise) -> Array:
    """Which of these poles rounding can put on the axis. A multiple one moves by its root."""
    radius = _ON_AXIS * noise.A
    near = np.abs(decay(poles, kept.discrete)) <= radius
    if kept.n <= _MOST_POLES:
        near |= reaches_boundary(kept.A, poles, kept.discrete, radius)
    return near


def _resolvents(model: Realization, points: Array) -> tuple[Array, Array]:
    """|C (sI - A)^-1| and |(sI - A)^-1 B| at complex points, along the first axis."""
    if not model.n:
        return np.zeros((len(points), model.p, 0)), np.zeros((len(points), 0, model.m))
    left, right = (FrequencyResponse(side).states_at(points) for side in (model.transpose(), model))
    return np.abs(left).transpose(1, 2, 0), np.abs(right).transpose(1, 0, 2)
