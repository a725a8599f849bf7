"""Vector fitting: a stable sum of partial fractions near some samples, by linear least squares.

Each round solves for a scalar function sigma and a matrix function N, both with the present poles,
such that sigma G is near N at the samples. Then G is near N / sigma, so the zeros of sigma are the
next poles (Gustavsen and Semlyen 1999; with the relaxed normalisation of Gustavsen 2006). Unstable
ones are mirrored. All entries of G share the poles.

Outside the samples, a weak penalty on the logarithm of the gain keeps a fit from growing unless
that lowers its residual markedly, as it does for an integrator. `tamed` applies a strong one.
"""

from __future__ import annotations

import time
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ...numerics.frequency.grids import in_s_plane
from ...numerics.frequency.response import FrequencyResponse, gains
from ...numerics.realization import Array, Realization, triangular_factor
from ...systems.frequency_data import nearest
from .envelope import Gaps

_COUNTS = (1, 2, 3, 4, 6, 8, 11, 14, 18, 24, 32, 42, 54, 70, 90, 116, 150, 200)  # of poles
_MOST_SAMPLES = 1500  # a start needs no more, if they are well chosen
_MOST_CHANNELS = 10  # combinations of the entries that place the poles, which all entries share
_QUICK = 1e6  # multiplications in a round, up to which a fit takes a few hundredths of a second
_ROUNDS = 20
_PROGRESS = 0.98  # a round that leaves more of the residual than this is the last
_EXACT = 1e-12  # of the samples: a residual that is rounding
_PATIENCE = 3  # counts of poles in a row that bring nothing
_WHITE = 0.8  # of a residual: with a greater white part, more poles seldom help
_PRIOR = 0.05  # the share of the squared residual that e times the squared gain in a gap must save
_WORTH_THE_GAIN = 2.0  # a penalty that multiplies the residual by more than this is lifted
_FASTEST = 1e3  # times the top frequency: a faster pole is a constant to the samples
_LEAST_DECAY = 1e-7  # of a pole's frequency, or of the lowest sample's
_BROAD = 0.3  # the damping ratio of a new resonance outside the samples
_SEEN = 2.0  # times the residual near it: what a sharp pole must add to a third sample
_MOST_STATES = 400  # of a realisation, which then takes about a second to balance
_AMPLE = 1e-3  # of the samples: with a smaller residual, a fit beyond that limit is the last
_TAME = 1.1  # times the samples' peak: a gain outside them that needs no penalty
_PRICES = (1.0, 3.0, 10.0, 30.0)  # times the residual: what a gain like the samples' costs there
_FAINT = 0.1  # of the residual: a direction of a residue that adds less is left out


@dataclass(frozen=True, eq=False)
class Fractions:
    """A sum of partial fractions and a constant.

    The `poles` are real or in the upper half-plane. `rows` has the coefficients of the functions of
    `_basis`, with a column for each entry of G. `residual` is the root mean square, over the
    samples, of the Frobenius norm of the weighted error.
    """

    poles: Array
    rows: Array
    residual: float

    @property
    def count(self) -> int:
        """The number of poles, with both of each complex pair."""
        return len(self.rows) - 1

    @property
    def residues(self) -> Array:
        """The residue at each of the `poles`, as a row."""
        residues = self.rows[: len(self.poles)].astype(complex)
        residues[self.poles.imag > 0] += 1j * self.rows[len(self.poles) : -1]
        return residues


def _basis(points: Array, poles: Array) -> Array:
    """Evaluate the real-rational functions: one for each real pole, two for a pair, and 1."""
    own = 1 / (points[:, None] - poles)
    pairs = poles.imag > 0
    mirrored = 1 / (points[:, None] - poles[pairs].conj())
    second = 1j * (own[:, pairs] - mirrored)
    own[:, pairs] += mirrored
    return np.hstack([own, second, np.ones((len(points), 1))])


def _real(rows: Array) -> Array:
    return np.vstack([rows.real, rows.imag])


def white_part(misfit: Array) -> float:
    """Estimate the root mean square of the white noise in a sequence.

    The second differences of white noise have six times its variance, and those of a smooth curve
    are small.
    """
    second = np.diff(misfit, 2, axis=0)
    return float(np.linalg.norm(second) / np.sqrt(6 * max(len(second), 1)))


class VectorFitting:
    """Vector fits of one set of samples.

    Parameters
    ----------
    gaps : Gaps
        The frequencies of the samples, and the pieces of the axis that they leave open.
    values : ndarray
        The samples, with shape (len(omega), p, m).
    weights : ndarray
        A weight for each sample.
    scales : pair of ndarray
        Weights for the rows and for the columns of G.
    direct : bool
        Whether the fits have a feedthrough.
    stable : bool
        Whether unstable poles are mirrored.
    deadline : float
        A value of `time.time()`, after which only quick fits are made.
    """

    def __init__(
        self,
        gaps: Gaps,
        values: Array,
        weights: Array,
        scales: tuple[Array, Array],
        direct: bool = True,
        stable: bool = True,
        deadline: float = np.inf,
    ) -> None:
        self.stable, self.deadline, self._price = stable, deadline, 0.0
        self.gaps, self.dt, self.scales, self.direct = gaps, gaps.dt, scales, direct
        flat = (values * np.outer(*scales)).reshape(len(values), -1)
        chosen = _representative(gaps.omega, flat * weights[:, None])
        self.omega, self.values, self.weights = gaps.omega[chosen], flat[chosen], weights[chosen]
        self.points, weighted = self._points(self.omega), self.values * self.weights[:, None]
        self._mixing = np.linalg.svd(_real(weighted), full_matrices=False)[2][:_MOST_CHANNELS].T
        self.size = float(np.linalg.norm(weighted) / np.sqrt(len(chosen)))
        self._peak = float(np.linalg.norm(flat, axis=1).max()) or 1.0
        self._lowest = self.omega[self.omega > 0][0]

    def _points(self, omega: Array) -> Array:
        if self.dt:
            return np.exp(1j * omega * self.dt)
        return 1j * np.minimum(omega, 30 * _FASTEST * self.omega[-1])

    def response(self, fit: Fractions, omega: Array) -> Array:
        """Return the frequency response of a fit, with shape (len(omega), p, m)."""
        values = _basis(self._points(omega), fit.poles) @ fit.rows
        return values.reshape(len(omega), *map(len, self.scales)) / np.outer(*self.scales)

    @cached_property
    def constant(self) -> Fractions:
        """The fit without poles."""
        return self._solved(np.zeros(0, complex), None)

    @cached_property
    def ladder(self) -> list[Fractions]:
        """Fits with ever more poles. The last is the best by the Bayesian information criterion."""
        fits, last, least, idle = [self.constant], self.constant, np.inf, 0
        for count in _COUNTS:
            if count >= len(self.omega) or self.is_exact(fits[-1]) or self.is_late(count):
                break
            if last.residual < _AMPLE * self.size and self.states(fits[-1]) > _MOST_STATES:
                break
            last = self.grown(last, count)
            fits.append(self._pruned(last))
            score = min(self._criterion(last), self._criterion(fits[-1]))
            least, idle = min(least, score), 0 if score < least else idle + 1
            if idle >= _PATIENCE * (1 if self.is_white(last) else 2):
                break
        return fits[: 1 + int(np.argmin([*map(self._criterion, fits)]))]

    def is_late(self, count: int) -> bool:
        """Return whether time has run out for a fit with so many poles, unless it is quick."""
        work = count * (self.values.size + _MOST_CHANNELS * count * len(self.omega))
        return work > _QUICK and time.time() > self.deadline

    def is_exact(self, fit: Fractions) -> bool:
        """Return whether the residual is no more than rounding."""
        return fit.residual <= _EXACT * self.size

    def _criterion(self, fit: Fractions) -> float:
        """Return that criterion for noise alike in all entries, corrected for few samples."""
        channels = self.values.shape[1]
        known, unknown = 2 * self.values.size, fit.count * (channels + 1) + channels
        price = unknown * np.log(known) / max(known - unknown, 1)
        return float(2 * np.log(max(fit.residual, _EXACT * self.size, 1e-300)) + price)

    def _misfit(self, fit: Fractions) -> Array:
        return (_basis(self.points, fit.poles) @ fit.rows - self.values) * self.weights[:, None]

    def is_white(self, fit: Fractions) -> bool:
        """Return whether the residual is mostly white noise."""
        return white_part(self._misfit(fit)) > _WHITE * fit.residual

    def with_count(self, count: int) -> list[Fractions]:
        """Return fits with so many poles: the best found, then starts for other local minima."""
        lower = [fit for fit in self.ladder if fit.count <= count]
        if not 0 < count < len(self.omega) or self.is_exact(lower[-1]):
            return []
        fits = [self.grown(lower[-1], count)]
        if count > 1:  # two of them are a resonance below or above all samples
            fewer = self.grown([fit for fit in lower if fit.count <= count - 2][-1], count - 2)
            ends = self._lowest / 2, min(2 * self.omega[-1], 0.9 * self.gaps.top)
            for s in np.multiply(ends, 1j - _BROAD):
                pole = np.exp(s * self.dt) if self.dt else s
                fits.append(self._solved(np.append(fewer.poles, pole), fits[0]))
        return fits

    def grown(self, fit: Fractions, count: int) -> Fractions:
        """Add poles to a fit, up to `count`, where its residual is greatest, and relocate all."""
        pairs, single = divmod(count - fit.count, 2)
        energy = np.cumsum(np.linalg.norm(self._misfit(fit), axis=1) ** 2)
        shares = (np.arange(pairs + single) + 0.5) / max(pairs + single, 1)
        index = np.searchsorted(energy, shares * energy[-1]).clip(max=len(energy) - 1)
        omega, steps = self.omega[index].clip(self._lowest), np.gradient(self.omega)[index]
        new = 1j * omega * (1 - 1e-3 * shares) - (1 + shares) * np.minimum(2 * steps, omega / 2)
        new[:single] = -0.9 * omega[:single]
        return self.settled(np.append(fit.poles, np.exp(new * self.dt) if self.dt else new), fit)

    def settled(self, poles: Array, earlier: Fractions) -> Fractions:
        """Relocate these poles until the residual stops falling, and return the best fit."""
        best = fit = self._solved(poles, earlier)
        for count in range(_ROUNDS if len(poles) else 0):
            try:
                fit = self._solved(self._relocated(fit), fit)
                free = fit if self._price else self._solved(fit.poles, None)
                if free.residual * _WORTH_THE_GAIN < fit.residual:
                    fit = self._solved(fit.poles, free)
            except np.linalg.LinAlgError:
                break
            stalled = not fit.residual < _PROGRESS * best.residual
            best = fit if fit.residual < best.residual or not count else best
            if (stalled and count > 1) or self.is_exact(best) or self.is_late(best.count):
                break
        return best

    def peak_outside(self, fit: Fractions) -> float:
        """Return the greatest gain of a fit in the gaps and beyond the ends of the samples."""
        omega = self.gaps.probes(fit.poles, between=False)
        return float(gains(self.response(fit, omega)).max(initial=0.0))

    def tamed(self, fit: Fractions, peak: float) -> Fractions:
        """Return a fit with as many poles, whose gain outside the samples is nearer to `peak`.

        The penalty on that gain is made quadratic, and is raised until the gain is low enough.
        """
        fitting, residual = copy(self), fit.residual
        for price in _PRICES:
            if self.peak_outside(fit) > _TAME * peak:
                fitting._price = price * residual
                fit = fitting.settled(fit.poles, fit)
        return fit

    def residual_of(self, model: Realization) -> float:
        """Return the `residual` that a state-space model has."""
        values = FrequencyResponse(model, fast=True)(self.omega) * np.outer(*self.scales)
        misfit = (values.reshape(self.values.shape) - self.values) * self.weights[:, None]
        return float(np.linalg.norm(misfit) / np.sqrt(len(misfit)))

    def _equations(self, poles: Array, earlier: Fractions | None) -> tuple[Array, Array]:
        """Return the weighted basis with columns of unit length, and their former lengths.

        The rows for the samples come first. With an `earlier` fit, rows for the penalty on the gain
        follow. Dividing them by that fit's gain makes the penalty logarithmic.
        """
        basis = _basis(self.points, poles) * self.weights[:, None]
        if earlier is not None and len(omega := self.gaps.probes(poles, (0.0,), between=False)):
            points = self._points(omega)
            reached = np.linalg.norm(_basis(points, earlier.poles) @ earlier.rows, axis=1)
            weights = np.sqrt(_PRIOR) * earlier.residual / np.maximum(reached, self._peak)
            weights = np.maximum(weights, self._price / self._peak)
            weights *= np.sqrt(len(self.omega) / len(omega))
            basis = np.vstack([basis, _basis(points, poles) * weights[:, None]])
        lengths = np.linalg.norm(basis, axis=0)
        return basis / lengths, lengths

    def _solved(self, poles: Array, earlier: Fractions | None) -> Fractions:
        """Return the fit with these poles, by linear least squares in the residues."""
        basis, lengths = self._equations(poles, earlier)
        wanted = np.zeros((len(basis), self.values.shape[1]), complex)
        wanted[: len(self.omega)] = self.values * self.weights[:, None]
        rows, used = np.zeros((len(lengths), wanted.shape[1])), len(lengths) - (not self.direct)
        rows[:used] = np.linalg.lstsq(_real(basis[:, :used]), _real(wanted), 1e-14)[0]
        misfit = (basis @ rows - wanted)[: len(self.omega)]
        residual = float(np.linalg.norm(misfit) / np.sqrt(len(misfit)))
        return Fractions(poles, rows / lengths[:, None], residual)

    def _relocated(self, fit: Fractions) -> Array:
        """Return the next poles: the zeros of sigma, which is scaled to a mean real part of 1."""
        poles, count = fit.poles, fit.count
        basis, lengths = self._equations(poles, fit)
        span = np.linalg.qr(_real(basis[:, : count + self.direct]))[0]
        factor, products = np.zeros((0, count + 1)), np.zeros(basis.shape, complex)
        for channel in (self.values @ self._mixing).T / self._peak:
            products[: len(channel)] = basis[: len(channel)] * channel[:, None]
            rows = _real(products)
            factor = triangular_factor(np.vstack([factor, rows - span @ (span.T @ rows)]))
        mean = _basis(self.points, poles).real.mean(axis=0) / lengths
        rows = np.vstack([factor, mean / np.linalg.norm(mean)])
        sigma = np.linalg.lstsq(rows, np.eye(len(rows))[-1], 1e-15)[0] / lengths
        constant = np.copysign(max(abs(sigma[-1]), 1e-8 * abs(mean @ (sigma * lengths))), sigma[-1])
        pairs = np.flatnonzero(poles.imag > 0)
        seconds = np.arange(len(poles), count)
        A = np.diag(np.append(poles.real, poles.real[pairs]))
        A[pairs, seconds], A[seconds, pairs] = poles.imag[pairs], -poles.imag[pairs]
        b = np.append(1.0 + (poles.imag > 0), np.zeros(len(pairs)))
        with np.errstate(all="ignore"):
            zeros = np.linalg.eigvals(A - np.outer(b, sigma[:-1] / constant)).astype(complex)
        return self._limited(zeros[zeros.imag >= 0])

    def _limited(self, poles: Array) -> Array:
        """Return the poles mirrored to be stable, clear of the axis, and not too fast."""
        s = in_s_plane(poles, self.dt)
        decay = np.maximum(np.abs(s.real), _LEAST_DECAY * np.maximum(s.imag, self._lowest))
        decay = decay if self.stable else np.copysign(decay, -s.real)
        if self.dt:
            turn = np.where(poles.imag, np.exp(1j * np.angle(poles)), np.copysign(1, poles.real))
            return np.exp(-decay * self.dt) * turn
        s = 1j * s.imag - decay
        return s * np.minimum(1.0, _FASTEST * self.omega[-1] / np.abs(s))

    def _pruned(self, fit: Fractions) -> Fractions:
        """Remove the poles that are narrower than a step and explain only one or two samples."""
        s = in_s_plane(fit.poles, self.dt)
        index = nearest(self.omega, s.imag)
        sharp = (abs(s.real) < np.gradient(self.omega)[index] / 2) & (len(self.omega) > 2)
        misfit, keep = np.linalg.norm(self._misfit(fit), axis=1), np.ones(len(s), bool)
        for i in np.flatnonzero(sharp):
            adds = np.linalg.norm(fit.residues[i]) * self.weights / abs(self.points - fit.poles[i])
            near = misfit[max(index[i] - 8, 0) : index[i] + 9]
            keep[i] = np.sort(adds)[-3] > _SEEN * np.sqrt(np.mean(near**2))
        return fit if keep.all() else self._solved(fit.poles[keep], fit)

    def _terms(self, fit: Fractions) -> list[tuple[complex, Array, Array]]:
        """Split the residues into terms c b' of rank one, and return (pole, b, c) for each.

        The highest peak at the samples comes first. Terms far below the residual are left out.
        """
        shape, terms = tuple(map(len, self.scales)), []
        for pole, residue in zip(fit.poles, fit.residues, strict=True):
            U, sigma, Vh = np.linalg.svd((residue if pole.imag else residue.real).reshape(shape))
            reach = (self.weights / np.abs(self.points - pole)).max()
            roots = np.sqrt(sigma * (2 if pole.imag else 1))
            terms += [(sigma[k] * reach, pole, r * Vh[k], r * U[:, k]) for k, r in enumerate(roots)]
        least = _FAINT * max(fit.residual, _EXACT * self.size)
        return [term[1:] for term in sorted(terms, key=lambda term: -term[0]) if term[0] > least]

    def states(self, fit: Fractions) -> int:
        """Return how many states the whole fit needs."""
        return sum(2 if pole.imag else 1 for pole, _, _ in self._terms(fit))

    def realised(self, fit: Fractions) -> Realization:
        """Return Gilbert's realisation, with the greatest terms that fit in 400 states."""
        (rows, columns), room = self.scales, _MOST_STATES
        blocks, B, C = [np.zeros((0, 0))], [np.zeros((0, len(columns)))], [np.zeros((len(rows), 0))]
        for pole, b, c in self._terms(fit):
            size = 2 if pole.imag else 1
            if (room := room - size) < 0:
                break
            blocks.append(np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])[:size, :size])
            B.append(np.array([b.real, b.imag])[:size])
            C.append(np.column_stack([c.real, -c.imag])[:, :size])
        D = fit.rows[-1].reshape(len(rows), len(columns))
        model = Realization(block_diag(*blocks), np.vstack(B), np.hstack(C), D, self.dt)
        return model.between(np.diag(1 / rows), np.diag(1 / columns))


def _representative(omega: Array, values: Array) -> Array:
    """Return at most 1500 indices, spread evenly, logarithmically, and along the Nyquist curve."""
    if len(omega) <= _MOST_SAMPLES:
        return np.arange(len(omega))
    arc = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(values, axis=0), axis=1)))
    shares, last = np.linspace(0, 1, _MOST_SAMPLES * 2 // 5), len(omega) - 1
    chosen = [shares * last, last ** shares[::2], np.searchsorted(arc, shares * arc[-1])]
    return np.unique(np.concatenate(chosen).round().astype(int))
