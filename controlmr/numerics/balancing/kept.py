"""The additive decomposition G = Gk + Gs into kept and stable poles, and its rounding error.

An ordered Schur form and a Sylvester equation make A block diagonal. In floating point the two
blocks are not exactly similar to the given system. The defect dK of [A B; C D] is computed by
residuals in extended precision. To first order it changes the response by::

    dG(s) = [C (sI - A)^-1, I] dK [(sI - A)^-1 B; I],

and the product of the absolute values of the three factors bounds that entry by entry.

`AdditiveDecomposition.rounding` turns this into the term that a report adds to its bound. That term
holds to first order in dK. Its peak over frequency rests on sampling: the grid closes in
geometrically on each kept pole, includes the sharpest stable resonances, and the result is doubled.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from ..bands import Band, enclosing_samples, intervals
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

# The bound rests on these constants.
# The sampled effect of the split is multiplied by this, for what lies between the samples.
_BETWEEN_SAMPLES = 2
# The distances of the samples from a kept pole, relative to the fastest pole: three to a decade.
_OFFSETS = np.append(0.0, np.logspace(-18, 1, 58))
# At most this many poles are sampled, for the stable part's peaks or the coupling of the parts.
_MAX_POLES = 24
# A pole within this many rounding errors of the axis cannot be told from one on it.
_ON_AXIS = 16.0

# These constants tune speed or accuracy. No guarantee rests on them.
# An entry of the kept block within this many rounding errors of zero is set to zero. A conversion,
# as from a singular E, leaves that much.
_CANCELLED = 32.0
# A kept pole above this fraction of the slowest stable pole is never taken for a rounding error.
_MAX_UNCERTAINTY = 1e-7
# Poles that move by 100 times the size of a change of the matrix belong to a Jordan block.
_DEFECTIVE = 0.01
# Ranks are decided at these fractions of the noise in turn, until the response confirms the result.
_NOISE_SHARES = (1.0, 1e-2, 1e-4)
# The frequencies of that test, relative to the slowest stable pole. They avoid round numbers.
_TEST_FREQUENCIES = np.array([0.371, 0.913])
# Hidden modes may add this fraction of the gain there, since the data are seldom exact.
_CONFIRMED = 1e-6


class AdditiveDecomposition:
    """The split of a plain system into `kept` + `stable`, both in well-scaled states.

    `kept` has the unstable and marginal poles, and those at or beyond `alpha`. `stable` has the
    other poles and the feedthrough. Kept poles that no input reaches or no output sees are left
    out, and listed in `hidden`. A pole that only rounding keeps off the axis is put on it.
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
        """Make A block diagonal, with the poles marked `first` in the leading block."""
        whole, k = self._whole, self._k
        T, left, right = separating(*whole.schur, first)
        cluster = np.flatnonzero(scattered_integrators(T, whole.discrete)[:k])
        marginal = ~stable_poles(T, whole.discrete)[:k]
        # The Schur form moves every pole by eps times the largest one, which for a slow pole is a
        # large change of gain. One correction by an exact residual restores the kept block.
        change = left[:k] @ residual(whole.A, right[:, :k], right[:, :k], T[:k, :k])
        T[:k, :k] += np.where(np.abs(change) > 8 * EPS**2 * np.linalg.norm(T), change, 0.0)
        limit = _MAX_UNCERTAINTY * np.abs(schur_poles(T[k:, k:]) - whole.discrete).min()
        self._normwise = _normwise_rounding(whole.A, right[:, :k]).clip(max=limit)
        # An integrator that rounding has moved is put back. Once it is apart from the fast poles,
        # nothing would show that its offset is only rounding, and it would count as unstable.
        integrators = whole.discrete * np.eye(k)
        entrywise = EPS * np.abs(left[:k]) @ np.abs(whole.A) @ np.abs(right[:, :k])
        rounding = np.maximum(_CANCELLED * self._normwise, entrywise.clip(max=limit))
        cancelled = np.abs(T[:k, :k] - integrators) <= rounding
        cancelled &= ~np.diag(~marginal)
        block = np.ix_(cluster, cluster)
        self._normwise[block] += _distance_to_nilpotent((T[:k, :k] - integrators)[block])
        A = block_diag(np.where(cancelled, integrators, T[:k, :k]), T[k:, k:])
        self._blocks = replace(whole, A=A, B=left @ whole.B, C=whole.C @ right)
        self._basis = left, right

    def _without_hidden(self) -> tuple[Realization, Array, Array]:
        """Return the `minimal_part` of the kept block: the system, its basis and the hidden poles.

        In a badly scaled block, a mode that matters can look no larger than the noise. So a result
        is accepted only if it has the block's response at two frequencies. If none has, nothing is
        removed.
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
        """The pair (left, right) for which `model.project(left, right)` is `kept + stable`."""
        left, right = self._basis or (np.eye(self._whole.n),) * 2
        visible = block_diag(self._minimal_basis, np.eye(self.stable.n))
        return visible.T @ left / self._scale, self._scale[:, None] * right @ visible

    @cached_property
    def _residual(self) -> Array:
        """|dK|, entry by entry: how far the two blocks are from being similar to the model."""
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
        """|dK| plus the effect on the blocks of one rounding error in each entry of the model."""
        whole, k, n = self._whole, self._k, self._whole.n
        K = EPS * np.abs(np.block([[whole.A, whole.B], [whole.C, 0 * whole.D]]))
        if self._basis is not None:
            K[:n] = np.abs(self._basis[0]) @ K[:n]
            K[:, :n] = K[:, :n] @ np.abs(self._basis[1])
            K[:k, :k] = np.maximum(K[:k, :k], self._normwise)
        return K + self._residual

    @cached_property
    def noise(self) -> Noise:
        """The norms by which rounding, in the data and the split, can move the kept A, B and C."""
        K, k, n = self._perturbation, self._k, self._whole.n
        if self._basis is None:
            return Noise(*(float(np.linalg.norm(M)) for M in (K[:n, :n], K[:n, n:], K[n:, :n])))
        # An error in an off-diagonal block of A acts on the kept part like an error in B or C. Its
        # size is that of the block times the stable part's resolvent at a kept pole.
        poles = np.linalg.eigvals(self._all_kept.A)
        points = poles[np.linspace(0, k - 1, min(k, _MAX_POLES)).astype(int)]
        left, right = (side.max(axis=0) for side in _resolvents(self.stable, points))
        B, C = K[:k, n:] + K[:k, k:n] @ right, K[n:, :k] + left @ K[k:n, :k]
        return Noise(*(float(np.linalg.norm(M)) for M in (K[:k, :k], B, C)))

    def uncertainty(self, omega: Array) -> Array:
        """Return how far rounding can move the response of either part, to first order.

        It counts the rounding of the data and that of the split, at each frequency of `omega`.
        """
        change, kept = self._response_change(self._perturbation, omega), self._all_kept
        if not kept.n:
            return change
        # An error in a kept pole's residue cancels in the sum of the parts, but not in each part.
        distance = np.abs(kept.points(omega)[:, None] - np.linalg.eigvals(kept.A)).min(axis=1)
        distance = distance.clip(min=1e-100)
        change += self.noise.of_residue(kept) / distance
        if len(self.hidden):  # taking them out has spread the error over the whole block
            residue = np.linalg.norm(self.kept.B) * np.linalg.norm(self.kept.C)
            change += self.noise.A * residue / distance**2
        return change

    def _response_change(self, sizes: Array, omega: Array) -> Array:
        """Return the first-order bound on |dG| at each frequency, given |dK| <= `sizes`."""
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
        """Sampled frequencies, their distances from poles on the axis, and the bound on |dG|."""
        blocks, dt = self._blocks, self._blocks.dt
        own = np.linalg.eigvals(self.kept.A).astype(complex)
        poles, rest = s_plane(own, dt), s_plane(np.linalg.eigvals(self.stable.A), dt)
        rate = np.pi / dt if dt else np.abs(np.append(poles, rest)).max(initial=0.0) or 1.0
        marginal = own[_on_axis(self.kept, own, self.noise)] if len(own) else own
        axis = np.unique(s_plane(marginal, dt).imag)
        nearest = np.unique(poles.imag[np.argsort(np.abs(poles.real))])
        offsets = rate * _OFFSETS[:: 1 + len(nearest) // _MAX_POLES]
        near = np.add.outer(nearest, np.append(offsets, -offsets)).ravel()
        peaks = rest.imag[np.argsort(-rest.real)[:_MAX_POLES]]
        omega = np.unique(np.abs(np.concatenate([near, peaks, rate * _OFFSETS])))
        omega = omega[omega <= blocks.top_frequency]
        distance = np.abs(omega[:, None] - axis).min(axis=1, initial=np.inf)
        sizes = self._residual
        if len(self.hidden):  # removing hidden modes rounds every entry once more
            sizes = sizes + EPS * np.abs(pack(blocks))
        return omega, distance, _BETWEEN_SAMPLES * self._response_change(sizes, omega)

    @cached_property
    def _slowest(self) -> float:
        """The least modulus of a stable pole, in rad/s."""
        poles = s_plane(np.linalg.eigvals(self.stable.A), self.stable.dt)
        return float(np.abs(poles).min(initial=self.stable.top_frequency))

    def rounding(self, band: Band | None, p: float, allowed: float) -> tuple[float, float]:
        """Return what the split adds to the norm of an error, and the gap that this leaves out.

        Next to a pole on the axis the gain is unbounded, and so is the effect of one rounding
        error. So the first result holds only at frequencies that are at least `gap` rad/s from
        every such pole. The gap is the smallest for which the result is at most `allowed`.

        Parameters
        ----------
        band : Band or None
            The frequencies that count.
        p : float
            2 for the H2 norm, or infinity.
        allowed : float
            The addition that the caller regards as negligible.
        """
        if not (len(self.hidden) or (self._basis and self._residual.any())):
            return 0.0, 0.0
        omega, distance, effect = self._split_errors
        inside = enclosing_samples(omega, intervals(band, self._blocks.top_frequency))
        omega, distance, effect = omega[inside], distance[inside], effect[inside]

        def size(gap: float) -> float:
            counted = np.where(distance >= gap, effect, 0.0)
            if p != 2:
                return float(counted.max())
            energy = np.diff(omega) @ np.maximum(counted[1:], counted[:-1]) ** 2
            return float(np.sqrt(energy * (self._blocks.dt or 1.0) / np.pi))

        gaps = np.unique(np.append(0.0, distance[np.isfinite(distance)]))
        # The gap need never exceed a tenth of the slowest stable pole, even if `allowed` is 0.
        enough = max(allowed, size(min(self._slowest / 10, gaps[-1])))
        gap = next(gap for gap in gaps if size(gap) <= enough)
        return size(gap), float(gap)

    @property
    def hides_growth(self) -> bool:
        """Whether a hidden pole is unstable by more than rounding can explain."""
        # A root of a polynomial at z = 1 keeps only half its digits, as other roots lie close by.
        discrete = self._whole.discrete
        growing = self.hidden[decay(self.hidden, discrete) < -discrete * np.sqrt(EPS)]
        return bool(len(growing)) and not _on_axis(self._all_kept, growing, self.noise).all()


def _normwise_rounding(A: Array, basis: Array) -> Array:
    """Return the size of the rounding errors of A, as seen on an orthonormal basis.

    A computed entry of A is often a difference of large terms. So each irreducible block of A is
    taken to err by eps times its norm. The zeros that decouple the blocks are taken as exact, so
    that a slow pole in series with a fast one stays precise.
    """
    count, block = connected_components(A != 0, connection="strong")
    members = 1.0 * (block == np.arange(count)[:, None])
    norms = np.sqrt(((members @ A**2) * members).sum(axis=1))
    shares = np.sqrt(members @ basis**2)
    return EPS * (shares.T * norms) @ shares


def _distance_to_nilpotent(T: Array) -> float:
    """Estimate the norm of the change that would move all poles of T to 0.

    The estimate comes from the coefficients of the characteristic polynomial. It is returned only
    if it is far smaller than the poles, as for a Jordan block that rounding has split. Otherwise
    the result is 0.
    """
    if not T.any():
        return 0.0
    norm = float(np.linalg.norm(T))
    poles = np.linalg.eigvals(T / norm)
    distance = np.abs(np.poly(poles)[1:]).max()
    return norm * distance if distance < _DEFECTIVE * np.abs(poles).max() else 0.0


def _on_axis(kept: Realization, poles: Array, noise: Noise) -> Array:
    """Return which of these poles a change of A at the level of the noise can put on the axis.

    A pole of multiplicity k moves by the k-th root of the change, which `reaches_boundary` detects.
    """
    radius = _ON_AXIS * noise.A
    near = np.abs(decay(poles, kept.discrete)) <= radius
    if kept.n <= _MAX_POLES:
        near |= reaches_boundary(kept.A, poles, kept.discrete, radius)
    return near


def _resolvents(model: Realization, points: Array) -> tuple[Array, Array]:
    """Return |C (sI - A)^-1| and |(sI - A)^-1 B|, entry by entry, stacked over the points s."""
    if not model.n:
        return np.zeros((len(points), model.p, 0)), np.zeros((len(points), 0, model.m))
    left, right = (FrequencyResponse(side).states_at(points) for side in (model.transpose(), model))
    return np.abs(left).transpose(1, 2, 0), np.abs(right).transpose(1, 0, 2)
