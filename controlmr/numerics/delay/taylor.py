"""Polynomials that enclose the frequency response of a delay system on an interval.

The response is G = C P^-1 B + D. The characteristic matrix P = sI - A - sum of Ad_i exp(-s d_i)
depends on the frequency, and so do B, C and D through their delayed terms. For any approximation X
of the states P^-1 B, the identity

    G - (C X + D) = C P^-1 (B - P X)

bounds the error by |C P^-1| times the norm of the residual B - P X. The polynomial C X + D is
formed before any norm is taken. So where the terms of G cancel, as in an error system, they cancel
in the polynomial too, and only the small residual is overestimated.

The frequency is w = centre + h tau, with tau from -1 to 1, so the norm of a polynomial in tau is at
most the sum of the norms of its coefficients. There are three enclosures:

- `exact`: X is the Taylor polynomial in tau. The interval must be short beside 1 / d_i.
- `neumann_series`: the delay factors are not expanded, and X is a series in them whose coefficients
  are polynomials. The interval may hold many ripples, but the loop through the delays must have a
  gain below 1.
- `beyond`: the roll-off above the norm of A, up to infinity.

The steps are of these kinds:

- Proved: the residuals, the bounds on |C P^-1|, which also show that P is regular on the interval,
  and the rise of a polynomial between its samples.
- First order and sampled: the rounding error. It is computed at the centre, and multiplied by the
  square of the factor by which P^-1 can grow over the interval, since that matrix enters it twice.
  The rounding of the phases w d_i is not counted: it amounts to changing a delay in its last digit.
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

# The bound rests on these constants.
_DEGREE = 24  # of the polynomials. The Gauss rule of `analysis.delay.h2_bound` is exact up to it.
_POWERS = np.arange(2 * _DEGREE + 2)  # the powers that are kept of an exponential's series
_LONGEST_TURN = 8.0  # the largest h d_i, in radians, for which `exact` gives a bound
# With those three, the powers that are dropped are below 1e-14 of any tail of the series that is
# used. This factor covers them.
_SERIES_TAIL = 1.01

# These constants tune speed or accuracy. No guarantee rests on them.
_MANY_STATES = 200  # from this order on, norms are bounded cheaply and fewer products are formed
_MAX_TERMS = 60  # of a Neumann series, whose length grows quickly with the number of delays
_MAX_RATIO = 0.9  # the largest ratio of a geometric series that is worth summing

_norm = np.linalg.norm


@dataclass(frozen=True, eq=False)
class ResponseSeries:
    """An enclosure: G(jw) is within `remainder` of the sum of polynomials[k] exp(-j w lags[k]).

    Attributes
    ----------
    lags : ndarray
        The delay of each term, in the unit of time.
    polynomials : ndarray, shape (terms, degree + 1, p, m)
        The coefficients, lowest power first. The variable runs from -1 to 1 over the interval.
    remainder : float
        A bound on the error, in the Frobenius norm.
    rounding : float
        The rounding error at the centre. Splitting the interval cannot take the remainder below it.
    """

    lags: Array
    polynomials: Array
    remainder: float
    rounding: float


@dataclass(frozen=True)
class Enclosure:
    """A bound on the gain over an interval of frequencies.

    Attributes
    ----------
    bound : float
        The bound, which is infinite if the series does not converge.
    value, omega : float
        A gain that is reached or exceeded at the frequency `omega`.
    rounding : float
        The part of the bound that splitting the interval cannot remove.
    pieces : int
        The number of parts into which the interval should be cut, if it is cut.
    taylor : ResponseSeries or None
        The Taylor polynomial, as a series with one term whose lag is 0.
    """

    bound: float
    value: float = 0.0
    omega: float = 0.0
    rounding: float = 0.0
    pieces: int = 2
    taylor: ResponseSeries | None = None


class ResponseEnclosures:
    """The enclosures of the response of one well-scaled system.

    `lags` has the delays in the unit of time. For `neumann_series` and `envelope` they must be
    distinct and positive, as after `Realization.merged`.
    """

    def __init__(self, model: Realization) -> None:
        self.model, terms = model, model.terms
        self.lags = np.array(model.delays) * (model.dt or 1.0)
        self.Ad, self.Bd, self.Cd, self.Dd = (
            np.reshape([getattr(t, name) for t in terms], (len(terms), *getattr(model, name).shape))
            for name in "ABCD"
        )

    @cached_property
    def radius(self) -> float:
        """|A| + sum of |Ad_i|. In continuous time, |P(jw)^-1| <= 1 / (w - radius) above it."""
        return sum(_spectral(M) for M in (self.model.A, *self.Ad))

    @cached_property
    def _phases(self) -> Phases:
        return Phases(self.lags)

    @cached_property
    def _direct(self) -> float:
        """A bound on the gain of D + sum of Dd_i exp(-j w d_i) at every frequency."""
        values = np.array([self.model.D, *self.Dd])[:, None]
        return self._phases.greatest(values, np.append(0.0, self.lags), 0.0)

    def beyond(self, omega: float) -> float:
        """Bound the gain of a continuous system above `omega`, by |D| + |C| |B| / (omega - radius).

        The norms of B, C and D include their delayed terms.
        """
        if omega <= self.radius:
            return np.inf
        into = sum(map(_spectral, (self.model.B, *self.Bd)))
        out = sum(map(_spectral, (self.model.C, *self.Cd)))
        return self._direct + out * into / (omega - self.radius)

    def exact(self, low: float, high: float) -> Enclosure:
        """Enclose the response on an interval by its Taylor polynomial E, with the exact phases.

        The remainder has four terms: |C P^-1| times the powers of P X and of B above the degree,
        the powers of D above the degree, and those of C X. The bound on the gain is the highest
        sample of E, plus its rise between samples, the remainder and the rounding error.
        """
        model, centre, h = self.model, (low + high) / 2, (high - low) / 2
        if h * self.lags.max(initial=0.0) > _LONGEST_TURN:
            return Enclosure(np.inf, pieces=4)
        series = np.exp(-1j * centre * self.lags) * _exponentials(-h * self.lags)
        try:
            resolvent = _ResolventSeries(self, centre, h, series)
        except np.linalg.LinAlgError:
            return Enclosure(np.inf)
        output_gain, growth = resolvent.inverse_bounds()
        if np.isinf(output_gain):
            return Enclosure(np.inf, pieces=int(min(growth / 0.45, 3.0)) + 1 + (growth < 0.45))

        # The Taylor coefficients of B, of the states X, and of the response E.
        truncated = series[: _DEGREE + 1]
        drives = np.tensordot(truncated, self.Bd, 1)
        drives[0] += model.B
        images = np.array(list(resolvent.solution(drives)))
        X, delayed_outputs = images[:, 0], self.Cd @ images[:, :1]
        E = model.C @ X + np.tensordot(truncated, self.Dd, 1)
        E[0] += model.D
        steps = np.subtract.outer(_POWERS[: _DEGREE + 1], _POWERS[: _DEGREE + 1])
        E += np.tensordot(series[steps] * (steps >= 0)[..., None], delayed_outputs, 2)

        # tails[k, i] bounds the powers from k on in the series of delay i.
        tails = resolvent.tails[:, 1:]
        residual = resolvent.residual(_frobenius(images)) + tails[_DEGREE + 1] @ _frobenius(self.Bd)
        remainder = output_gain * residual + tails[_DEGREE + 1] @ _frobenius(self.Dd)
        remainder += np.sum(tails[_DEGREE + 1 : 0 : -1] * _frobenius(delayed_outputs))
        rounding = resolvent.rounding(drives[0])
        tau = np.linspace(-1, 1, 129)
        values = gains(_sampled(E, tau))
        top, slack = values.max(), float(remainder + rounding * growth**2)
        omega = centre + h * tau[values.argmax()]
        taylor = ResponseSeries(np.zeros(1), E[None], slack, rounding)
        bound = top + _rise_between_samples(E, tau) + slack
        return Enclosure(bound, top - slack, omega, rounding, taylor=taylor)

    def envelope(self, low: float, high: float, enough: float) -> Enclosure:
        """Bound the gain on an interval that holds many ripples, over all phases of the delays.

        The terms of the Neumann series are sampled in tau, and `Phases.greatest` bounds their sum
        at each sample. A coarse bound that is at most `enough` is not refined.
        """
        if (series := self.neumann_series(low, high, enough)) is None:
            return Enclosure(np.inf)
        E, tau = series.polynomials, np.linspace(-1, 1, 33)
        slack = series.remainder + sum(_rise_between_samples(term, tau) for term in E)
        values = _sampled(E.swapaxes(0, 1), tau).swapaxes(0, 1)
        bound = self._phases.greatest(values, series.lags, enough - slack)
        return Enclosure(bound + slack, rounding=series.rounding)

    def neumann_series(self, low: float, high: float, gain: float) -> ResponseSeries | None:
        """Enclose the response by a series in the delay factors; None if that may diverge.

        Each pass solves (sI - A) X = drive by a polynomial, and Ad_i X is then a drive of the next
        pass, with its lag longer by d_i. So B - P X is the sum of the residuals of all the solves,
        and of the drives that are left over. The passes stop when those are small beside `gain`.
        """
        model, centre, h = self.model, (low + high) / 2, (high - low) / 2
        try:
            resolvent = _ResolventSeries(self, centre, h, np.zeros((len(_POWERS), len(self.lags))))
        except np.linalg.LinAlgError:
            return None
        if np.isinf(growth := resolvent.growth_at_any_phase()):
            return None
        output_gain = growth * sum(_spectral(C @ resolvent.inverse) for C in (model.C, *self.Cd))

        # `terms` and `drives` map a total lag to the coefficients of a polynomial.
        lags, constant = np.append(0.0, self.lags), np.eye(_DEGREE + 1)[0, :, None, None]
        terms = {d: constant * D + 0j for d, D in zip(lags, (model.D, *self.Dd), strict=True)}
        drives = {
            d: constant * B for d, B in zip(lags, (model.B, *self.Bd), strict=True) if B.any()
        }
        residual = left_over = 0.0
        for _ in range(_DEGREE):
            if not drives:
                break
            images = np.array([*resolvent.solution(np.concatenate([*drives.values()], axis=-1))])
            later: dict[float, Array] = {}
            for lag, part in zip(drives, np.split(images, len(drives), axis=-1), strict=True):
                residual += resolvent.residual(_frobenius(part))
                terms[lag] = terms.get(lag, 0) + model.C @ part[:, 0]
                for i, total in enumerate(self._phases.sums(lag)):
                    terms[total] = terms.get(total, 0) + self.Cd[i] @ part[:, 0]
                    later[total] = later.get(total, 0) + part[:, 1 + i]
            drives = {lag: drive for lag, drive in later.items() if drive.any()}
            left_over = sum(_frobenius(drive).sum() for drive in drives.values())
            if output_gain * left_over < 1e-5 * gain or len(terms) > _MAX_TERMS:
                break
        rounding = sum(resolvent.rounding(B) for B in (model.B, *model.Bd))
        remainder = output_gain * (residual + left_over) + rounding * growth**2
        polynomials = np.array(list(terms.values()))
        return ResponseSeries(np.array(list(terms)), polynomials, remainder, rounding)


class _ResolventSeries:
    """The power series of P in tau about the centre of an interval, and solves with it.

    Parameters
    ----------
    encloser : ResponseEnclosures
        Holds the system.
    centre, h : float
        The middle of the interval, and half its width.
    series : ndarray
        The series of each delay factor, one in each column. Zeros leave the delayed terms out of P.
    """

    def __init__(
        self, encloser: ResponseEnclosures, centre: float, h: float, series: Array
    ) -> None:
        model = self.model = encloser.model
        self.Ad, self.Cd, point = encloser.Ad, encloser.Cd, model.points(centre)
        if model.discrete:
            own = point * _exponentials(np.array([h * model.dt]))
        else:
            own = np.where(_POWERS == 1, 1j * h, 0)[:, None]
        # For k > 0, coefficient k of -P combines I, Ad_1, Ad_2 ... with the factors weights[k].
        # tails[k] sums the moduli of those factors from power k on.
        self.weights = np.hstack([-own, series])
        self.tails = _SERIES_TAIL * np.cumsum(np.abs(self.weights)[::-1], axis=0)[::-1]
        self.pencil = point * np.eye(model.n) - model.A - np.tensordot(series[0], self.Ad, 1)
        self.output = model.C + np.tensordot(series[0], self.Cd, 1)
        self.inverse = np.linalg.inv(self.pencil)

    def solution(self, drives: Array | None) -> Iterator[Array]:
        """Yield the Taylor coefficients X_k of P^-1 times the polynomial `drives`, or of P^-1.

        Each is stacked with its products, as [X_k, Ad_1 X_k, Ad_2 X_k ...]. They follow from
        equating the powers of tau in P X = drives.
        """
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
        """Bound the residual of a truncated `solution`, given the norms of what it has yielded.

        The residual consists of the powers of P X above the degree of X.
        """
        return float(np.sum(self.tails[len(sizes) : 0 : -1] * sizes))

    def inverse_bounds(self) -> tuple[float, float]:
        """Return a bound on |C P^-1| over the interval, and on |P^-1| relative to the centre.

        If a polynomial Y has |I - P Y| <= q < 1, then P is regular, and
        |C P^-1| <= |C Y| / (1 - q). Y is the Taylor polynomial of P^-1, and its degree rises until
        q < 1/2. So the interval may reach almost to the nearest root, even if A is far from normal.
        If no Y is found, the bound is infinite, and the second figure is the ratio of the last two
        terms of the series.
        """
        sizes: list[Array] = []
        output_gain = 0.0
        for image in islice(self.solution(None), 20 if self.model.n < _MANY_STATES else 5):
            sizes.append(_frobenius(image))
            delayed = self.tails[1, 1:] @ _frobenius(self.Cd @ image[0])
            output_gain += float(_norm(self.output @ image[0]) + delayed)
            if (missed := self.residual(np.array(sizes))) < 0.5:
                growth = sum(size[0] for size in sizes) / (sizes[0][0] or 1.0)
                return float(output_gain / (1 - missed)), float(growth / (1 - missed))
            if not sizes[-1][0] <= 0.75 ** (len(sizes) - 1) * 4 * sizes[0][0]:
                break
        return np.inf, float(np.nan_to_num(sizes[-1][0] / sizes[-2][0])) if sizes[1:] else 0.0

    def growth_at_any_phase(self) -> float:
        """Return g such that P^-1 = R Z with |Z| <= g, on the interval and for all phases z_i.

        R is (sI - A)^-1 at the centre. With L = sum of z_i Ad_i R, the identity

            (I - L)^-1 = (I + L + ... + L^(k-1)) (I - L^k)^-1

        bounds that inverse as soon as some power of L has a norm below 1. High powers show the true
        gain of a loop, and vanish for a dead time between two parts in series. If the best such
        bound is b, then g = b / (1 - b |s - centre| |R|). It is infinite if there is none.
        """
        moved = self.tails[1, 0] * _spectral(self.inverse)
        loops = products = self.Ad @ self.inverse
        best, partial_sum = np.inf, 1.0
        for _ in range(12 if self.model.n < _MANY_STATES else 2):
            if partial_sum * moved > _MAX_RATIO or partial_sum > best or len(products) > _MAX_TERMS:
                break
            if (size := sum(map(_spectral, products))) < _MAX_RATIO:
                best = min(best, partial_sum / (1 - size))
            if size < 0.3:
                break
            partial_sum, products = partial_sum + size, np.concatenate(loops[:, None] @ products)
        return best / (1 - best * moved) if best * moved < _MAX_RATIO else np.inf

    def rounding(self, B: Array) -> float:
        """Bound the rounding error of C P^-1 B + D at the centre, to first order.

        It is twice the error that the residual of the solve shows, plus the effect of four
        roundings in each entry of P and D.
        """
        states, left = self.inverse @ B, self.output @ self.inverse
        entries = np.abs(left) @ (np.abs(self.pencil) @ np.abs(states))
        seen = left @ (B - self.pencil @ states)
        direct = sum(_norm(D) for D in (self.model.D, *self.model.Dd))
        return float(2 * _norm(seen) + 4 * EPS * (_norm(entries) + direct))


def _exponentials(turns: Array) -> Array:
    """Return the Taylor coefficients of exp(j turn tau), in one column for each of `turns`."""
    return (1j * turns) ** _POWERS[:, None] / factorial(_POWERS)[:, None]


def _frobenius(stack: Array) -> Array:
    """Return the Frobenius norm of each matrix of a stack."""
    return np.sqrt((stack.real**2 + stack.imag**2).sum(axis=(-2, -1)))


def _spectral(matrix: Array) -> float:
    """Return the spectral norm, or for a large matrix an upper bound on it.

    That bound is the smaller of the Frobenius norm and sqrt(|M|_1 |M|_inf).
    """
    if min(matrix.shape) < _MANY_STATES:
        return float(_norm(matrix, 2)) if matrix.size else 0.0
    sizes = np.abs(matrix)
    return float(min(_norm(sizes), np.sqrt(sizes.sum(axis=0).max() * sizes.sum(axis=1).max())))


def _sampled(coefficients: Array, tau: Array) -> Array:
    """Evaluate a matrix polynomial at each point of `tau`."""
    return np.tensordot(np.vander(tau, len(coefficients), increasing=True), coefficients, 1)


def _rise_between_samples(coefficients: Array, tau: Array) -> float:
    """Bound how far the norm of a polynomial on [-1, 1] can exceed its samples at the even `tau`.

    Over a step, a function is within step^2 / 8 times its second derivative of its chord. The norm
    is convex, so along the chord it is largest at an end.
    """
    k = np.arange(len(coefficients))
    return float((tau[1] - tau[0]) ** 2 / 8 * (k * (k - 1)) @ _frobenius(coefficients))
