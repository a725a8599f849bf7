"""Polynomials that enclose the frequency response of a delay system on an interval.

Both kinds of enclosure take a polynomial X for the states, and bound what it misses through its
residual: G - C X = C P^-1 (B - P X), where P is the characteristic matrix. So cancellation inside
G, as in an error system, stays inside the polynomial.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from scipy.special import factorial

from ..frequency.response import gains
from ..poles.split import EPS
from ..realization import Array, Realization
from .phases import Phases

_DEGREE = 24
_POWERS = np.arange(2 * _DEGREE + 2)  # of an exponential's series; the rest is far below 1%
_LONGEST_TURN = 8.0  # radians of a delay in half an interval, for which that holds
_LARGE = 200  # states from which a matrix norm is bounded by sums, and products are spared
_MOST_TERMS = 60  # in an envelope: their number grows quickly with that of the delays
_NEAR_ONE = 0.9  # the greatest ratio of a geometric series that is worth summing
_norm = np.linalg.norm


@dataclass(frozen=True, eq=False)
class ResponseSeries:
    """The response is within `remainder` of the sum of polynomials[k] exp(-j w lags[k]).

    The polynomials' variable runs from -1 to 1 over an interval. The remainder is a Frobenius norm,
    and no splitting of the interval removes its part `rounding`.
    """

    lags: Array
    polynomials: Array
    remainder: float
    rounding: float


@dataclass(frozen=True)
class Enclosure:
    """The gain on an interval is at most `bound`, of which `rounding` no splitting removes.

    It is about `value` at the frequency `omega`. Where the series does not converge, `bound` is
    infinite, and `pieces` says into how many the interval should be cut. The `taylor` series has
    one polynomial, whose lag is 0.
    """

    bound: float
    value: float = 0.0
    omega: float = 0.0
    rounding: float = 0.0
    pieces: int = 2
    taylor: ResponseSeries | None = None


class ResponseEnclosures:
    """Encloses the gain of one well-scaled system."""

    def __init__(self, model: Realization) -> None:
        self.model, terms = model, model.terms
        self.lags = np.array(model.delays) * (model.dt or 1.0)
        self.Ad, self.Bd, self.Cd, self.Dd = (
            np.reshape([getattr(t, name) for t in terms], (len(terms), *getattr(model, name).shape))
            for name in "ABCD"
        )

    @cached_property
    def radius(self) -> float:
        """A frequency above which the characteristic matrix is regular, in continuous time."""
        return sum(_spectral(M) for M in (self.model.A, *self.Ad))

    @cached_property
    def _phases(self) -> Phases:
        return Phases(self.lags)

    @cached_property
    def _direct(self) -> float:
        values = np.array([self.model.D, *self.Dd])[:, None]
        return self._phases.greatest(values, np.append(0.0, self.lags), 0.0)

    def beyond(self, omega: float) -> float:
        """A bound on the gain at all higher frequencies, in continuous time."""
        if omega <= self.radius:
            return np.inf
        into = sum(map(_spectral, (self.model.B, *self.Bd)))
        out = sum(map(_spectral, (self.model.C, *self.Cd)))
        return self._direct + out * into / (omega - self.radius)

    def exact(self, low: float, high: float) -> Enclosure:
        """By a Taylor polynomial, for an interval short beside the delays' ripple."""
        model, centre, h = self.model, (low + high) / 2, (high - low) / 2
        if h * self.lags.max(initial=0.0) > _LONGEST_TURN:
            return Enclosure(np.inf, pieces=4)
        series = np.exp(-1j * centre * self.lags) * _exponentials(-h * self.lags)
        try:
            at = _ResolventSeries(self, centre, h, series)
        except np.linalg.LinAlgError:
            return Enclosure(np.inf)
        output_gain, growth = at.inverse_bounds()
        if np.isinf(output_gain):
            return Enclosure(np.inf, pieces=int(min(growth / 0.45, 3.0)) + 1 + (growth < 0.45))

        own = series[: _DEGREE + 1]
        drives = np.tensordot(own, self.Bd, 1)
        drives[0] += model.B
        images = np.array(list(at.solution(drives)))
        X, seen = images[:, 0], self.Cd @ images[:, :1]
        E = model.C @ X + np.tensordot(own, self.Dd, 1)
        E[0] += model.D
        steps = np.subtract.outer(_POWERS[: _DEGREE + 1], _POWERS[: _DEGREE + 1])
        E += np.tensordot(series[steps] * (steps >= 0)[..., None], seen, 2)

        tails = at.tails[:, 1:]
        missed = at.residual(_sizes(images)) + tails[_DEGREE + 1] @ _sizes(self.Bd)
        remainder = output_gain * missed + tails[_DEGREE + 1] @ _sizes(self.Dd)
        remainder += np.sum(tails[_DEGREE + 1 : 0 : -1] * _sizes(seen))
        rounding = at.rounding(drives[0])
        tau = np.linspace(-1, 1, 129)
        values = gains(_sampled(E, tau))
        top, slack = values.max(), float(remainder + rounding * growth**2)
        omega = centre + h * tau[values.argmax()]
        taylor = ResponseSeries(np.zeros(1), E[None], slack, rounding)
        return Enclosure(top + _bulge(E, tau) + slack, top - slack, omega, rounding, taylor=taylor)

    def envelope(self, low: float, high: float, enough: float) -> Enclosure:
        """For every phase of the delays, by a series in the delayed terms: for many ripples.

        A quick bound that is at most `enough` is not refined.
        """
        if (series := self.neumann_series(low, high, enough)) is None:
            return Enclosure(np.inf)
        E, tau = series.polynomials, np.linspace(-1, 1, 33)
        slack = series.remainder + sum(_bulge(term, tau) for term in E)
        values = _sampled(E.swapaxes(0, 1), tau).swapaxes(0, 1)
        bound = self._phases.greatest(values, series.lags, enough - slack)
        return Enclosure(bound + slack, rounding=series.rounding)

    def neumann_series(self, low: float, high: float, gain: float) -> ResponseSeries | None:
        """The response in powers of the delayed terms, until they are small beside `gain`.

        None where that series may diverge.
        """
        model, centre, h = self.model, (low + high) / 2, (high - low) / 2
        try:
            at = _ResolventSeries(self, centre, h, np.zeros((len(_POWERS), len(self.lags))))
        except np.linalg.LinAlgError:
            return None
        if np.isinf(growth := at.growth_at_any_phase()):
            return None
        output_gain = growth * sum(_spectral(C @ at.inverse) for C in (model.C, *self.Cd))

        # A term belongs to a sum of delays, and is a polynomial in the frequency.
        lags, constant = np.append(0.0, self.lags), np.eye(_DEGREE + 1)[0, :, None, None]
        terms = {d: constant * D + 0j for d, D in zip(lags, (model.D, *self.Dd), strict=True)}
        drives = {
            d: constant * B for d, B in zip(lags, (model.B, *self.Bd), strict=True) if B.any()
        }
        residual = left_over = 0.0
        for _ in range(_DEGREE):
            if not drives:
                break
            images = np.array(list(at.solution(np.concatenate(list(drives.values()), axis=-1))))
            later: dict[float, Array] = {}
            for lag, part in zip(drives, np.split(images, len(drives), axis=-1), strict=True):
                residual += at.residual(_sizes(part))
                terms[lag] = terms.get(lag, 0) + model.C @ part[:, 0]
                for i, total in enumerate(self._phases.sums(lag)):
                    terms[total] = terms.get(total, 0) + self.Cd[i] @ part[:, 0]
                    later[total] = later.get(total, 0) + part[:, 1 + i]
            drives = {lag: drive for lag, drive in later.items() if drive.any()}
            left_over = sum(_sizes(drive).sum() for drive in drives.values())
            if output_gain * left_over < 1e-5 * gain or len(terms) > _MOST_TERMS:
                break
        rounding = sum(at.rounding(B) for B in (model.B, *model.Bd))
        remainder = output_gain * (residual + left_over) + rounding * growth**2
        polynomials = np.array(list(terms.values()))
        return ResponseSeries(np.array(list(terms)), polynomials, remainder, rounding)


class _ResolventSeries:
    """P as a series about the centre of an interval, given those of the delay factors."""

    def __init__(
        self, encloser: ResponseEnclosures, centre: float, h: float, series: Array
    ) -> None:
        model = self.model = encloser.model
        self.Ad, self.Cd, point = encloser.Ad, encloser.Cd, model.points(centre)
        if model.discrete:
            own = point * _exponentials(np.array([h * model.dt]))
        else:
            own = np.where(_POWERS == 1, 1j * h, 0)[:, None]
        # The coefficient k of -P is weights[k] applied to I, Ad_1, Ad_2 ..., for k > 0.
        self.weights = np.hstack([-own, series])
        self.tails = 1.01 * np.cumsum(np.abs(self.weights)[::-1], axis=0)[::-1]
        self.pencil = point * np.eye(model.n) - model.A - np.tensordot(series[0], self.Ad, 1)
        self.output = model.C + np.tensordot(series[0], self.Cd, 1)
        self.inverse = np.linalg.inv(self.pencil)

    def solution(self, drives: Array | None) -> Iterator[Array]:
        """The coefficients X_k of P^-1 times a polynomial, or of P^-1: each with every Ad X_k."""
        n, count = self.model.n, len(self.Ad)
        width = n if drives is None else drives.shape[-1]
        images = np.empty((_DEGREE + 1, count + 1, n, width), complex)
        rows = images.reshape((_DEGREE + 1) * (count + 1), n * width)
        backwards = self.weights[_DEGREE:0:-1].ravel()
        for k, image in enumerate(images):
            used = k * (count + 1)
            drive = (backwards[len(backwards) - used :] @ rows[:used]).reshape(n, width)
            if drives is not None:
                drive += drives[k]
            image[0] = self.inverse @ drive if k or drives is not None else self.inverse
            np.matmul(self.Ad, image[0].view(float), out=image[1:].view(float))
            yield image

    def residual(self, sizes: Array) -> float:
        """What P X holds above the degree of X, given the norms of a `solution`."""
        return float(np.sum(self.tails[len(sizes) : 0 : -1] * sizes))

    def inverse_bounds(self) -> tuple[float, float]:
        """A bound on C P^-1 over the interval, and how much P^-1 grows from the centre.

        A polynomial Y with |I - P Y| < 1 gives them. Its degree rises until that holds, so the
        interval may reach as far as the roots allow, however skewed the states are. If none is
        found, the bound is infinite, and the second figure is the ratio of the last two terms.
        """
        sizes: list[Array] = []
        output_gain = 0.0
        for image in islice(self.solution(None), 20 if self.model.n < _LARGE else 5):
            sizes.append(_sizes(image))
            delayed = self.tails[1, 1:] @ _sizes(self.Cd @ image[0])
            output_gain += float(_norm(self.output @ image[0]) + delayed)
            if (missed := self.residual(np.array(sizes))) < 0.5:
                growth = sum(size[0] for size in sizes) / (sizes[0][0] or 1.0)
                return float(output_gain / (1 - missed)), float(growth / (1 - missed))
            if not sizes[-1][0] <= 0.75 ** (len(sizes) - 1) * 4 * sizes[0][0]:
                break
        return np.inf, float(np.nan_to_num(sizes[-1][0] / sizes[-2][0])) if sizes[1:] else 0.0

    def growth_at_any_phase(self) -> float:
        """How much P^-1 can exceed the undelayed inverse R at the centre.

        With L = sum z Ad R, (I - L)^-1 = (I + L + ... + L^(k-1)) (I - L^k)^-1. The higher powers
        show the true gain of a loop, and none for a dead time between two parts.
        """
        moved = self.tails[1, 0] * _spectral(self.inverse)
        loops = products = self.Ad @ self.inverse
        least, earlier = np.inf, 1.0
        for _ in range(12 if self.model.n < _LARGE else 2):
            if earlier * moved > _NEAR_ONE or earlier > least or len(products) > _MOST_TERMS:
                break
            if (size := sum(map(_spectral, products))) < _NEAR_ONE:
                least = min(least, earlier / (1 - size))
            if size < 0.3:
                break
            earlier, products = earlier + size, np.concatenate(loops[:, None] @ products)
        return least / (1 - least * moved) if least * moved < _NEAR_ONE else np.inf

    def rounding(self, B: Array) -> float:
        """The rounding error of the response at the centre, to first order."""
        states, left = self.inverse @ B, self.output @ self.inverse
        entries = np.abs(left) @ (np.abs(self.pencil) @ np.abs(states))
        seen = left @ (B - self.pencil @ states)
        direct = sum(_norm(D) for D in (self.model.D, *self.model.Dd))
        return float(2 * _norm(seen) + 4 * EPS * (_norm(entries) + direct))


def _exponentials(turns: Array) -> Array:
    """The series of exp(j turn tau), one in each column."""
    return (1j * turns) ** _POWERS[:, None] / factorial(_POWERS)[:, None]


def _sizes(stack: Array) -> Array:
    """The Frobenius norm of each matrix."""
    return np.sqrt((stack.real**2 + stack.imag**2).sum(axis=(-2, -1)))


def _spectral(matrix: Array) -> float:
    """The spectral norm, or for a large matrix a cheap bound on it."""
    if min(matrix.shape) < _LARGE:
        return float(_norm(matrix, 2)) if matrix.size else 0.0
    sizes = np.abs(matrix)
    return float(min(_norm(sizes), np.sqrt(sizes.sum(axis=0).max() * sizes.sum(axis=1).max())))


def _sampled(coefficients: Array, tau: Array) -> Array:
    return np.tensordot(np.vander(tau, len(coefficients), increasing=True), coefficients, 1)


def _bulge(coefficients: Array, tau: Array) -> float:
    """How far the norm of a polynomial can rise between samples, by its second derivative."""
    k = np.arange(len(coefficients))
    return float((tau[1] - tau[0]) ** 2 / 8 * (k * (k - 1)) @ _sizes(coefficients))
