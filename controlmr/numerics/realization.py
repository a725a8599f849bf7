"""The matrices of one linear system, with or without delays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import block_diag, schur

Array = NDArray[Any]

_BATCH_ENTRIES = 2_000_000  # complex entries held at once by a batched solve
SAME_DELAY = 1e-13  # relative: sums of delays, such as 0.1 + 0.2 and 0.3, differ by rounding


@dataclass(frozen=True, eq=False)
class Realization:
    """The matrices of the system [x'; y] = [A B; C D] [x; u](t) + delayed terms.

    The term of delay d_i is [Ad_i Bd_i; Cd_i Dd_i] [x; u](t - d_i). A system without such terms is
    called plain. Everything below the public classes works on this type. The arrays are real and
    two-dimensional, and are never written to.

    `dt` is 0 in continuous time. Otherwise it is the sample time, x' is the next state, and the
    delays count samples. `Ad`, `Cd` and `delays` have one item for each delay. So have `Bd` and
    `Dd`, unless no input is delayed, and then both are empty. Two delays of equal length remain two
    delays, since they may vary independently.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float = 0.0
    Ad: tuple[Array, ...] = ()
    Cd: tuple[Array, ...] = ()
    delays: tuple[float, ...] = ()
    Bd: tuple[Array, ...] = ()
    Dd: tuple[Array, ...] = ()

    def __post_init__(self) -> None:
        if self.Bd or self.Dd:  # so that a `replace` which forgets them cannot pass
            shapes = [(self.n, self.m)] * len(self.delays) + [self.D.shape] * len(self.delays)
            if [M.shape for M in (*self.Bd, *self.Dd)] != shapes:
                raise ValueError("Bd and Dd must fit B and D, with one of each for every delay")

    @classmethod
    def static(cls, D: Array, dt: float = 0.0) -> Realization:
        """The system of order 0 with gain `D`."""
        p, m = D.shape
        return cls(np.zeros((0, 0)), np.zeros((0, m)), np.zeros((p, 0)), D, dt)

    @property
    def n(self) -> int:
        """Number of states."""
        return self.A.shape[0]

    @property
    def m(self) -> int:
        """Number of inputs."""
        return self.D.shape[1]

    @property
    def p(self) -> int:
        """Number of outputs."""
        return self.D.shape[0]

    @property
    def discrete(self) -> bool:
        return self.dt > 0

    @property
    def top_frequency(self) -> float:
        """The end of the frequency axis: the Nyquist frequency, or infinity."""
        return np.pi / self.dt if self.discrete else np.inf

    @property
    def delays_inputs(self) -> bool:
        """Whether there are terms Bd and Dd."""
        return bool(self.Bd)

    @property
    def undelayed(self) -> Realization:
        """The plain system (A, B, C, D), without the delayed terms."""
        return Realization(self.A, self.B, self.C, self.D, self.dt)

    @property
    def terms(self) -> list[Realization]:
        """For each delay, its Ad, Bd, Cd and Dd as the A, B, C and D of a plain system."""
        Bd = self.Bd or (np.zeros((self.n, self.m)),) * len(self.delays)
        Dd = self.Dd or (np.zeros(self.D.shape),) * len(self.delays)
        return [Realization(*M, self.dt) for M in zip(self.Ad, Bd, self.Cd, Dd, strict=True)]

    @property
    def parts(self) -> list[tuple[float, Realization]]:
        """The pairs (delay, term), beginning with (0, `undelayed`)."""
        return [(0.0, self.undelayed), *zip(self.delays, self.terms, strict=True)]

    def with_terms(self, terms: Sequence[Realization], delays: Sequence[float]) -> Realization:
        """Return the system with these delayed `terms` in place of its own.

        Bd and Dd are left out if they are all zero.
        """
        Ad, Bd, Cd, Dd = (tuple(getattr(term, name) for term in terms) for name in "ABCD")
        if not any(M.any() for M in Bd + Dd):
            Bd = Dd = ()
        return replace(self, Ad=Ad, Bd=Bd, Cd=Cd, Dd=Dd, delays=tuple(map(float, delays)))

    def placed(self, places: Sequence[int], delays: Sequence[float]) -> Realization:
        """Return the same system on a longer list of `delays`.

        Its i-th term goes to position `places[i]`, and the other terms are zero.
        """
        none = Realization(0 * self.A, 0 * self.B, 0 * self.C, 0 * self.D)
        own = dict(zip(places, self.terms, strict=True))
        return self.with_terms([own.get(i, none) for i in range(len(delays))], delays)

    def merged(self) -> Realization:
        """Return the system with the terms of equal delays added, and zero terms dropped.

        Terms with a delay of 0 go into A, B, C and D. The response at constant delays is unchanged.
        """
        sums = {0.0: pack(self.undelayed)}
        for delay, term in zip(self.delays, self.terms, strict=True):
            delay = next((d for d in sums if abs(d - delay) <= SAME_DELAY * d), delay)
            sums[delay] = sums.get(delay, 0) + pack(term)
        delays = sorted(d for d in sums if d and sums[d].any())
        first, *terms = (unpack(sums[d], self.undelayed) for d in (0.0, *delays))
        return first.with_terms(terms, delays)

    def at_zero_delay(self) -> Realization:
        """The plain system that results if every delay is 0. It has the same DC gain."""
        A, B = self.A + sum(self.Ad), self.B + sum(self.Bd)
        return Realization(A, B, self.C + sum(self.Cd), self.D + sum(self.Dd), self.dt)

    @cached_property
    def schur(self) -> tuple[Array, Array]:
        """T and Z of the real Schur form A = Z T Z', computed once."""
        return schur(self.A) if self.n else (self.A, self.A)

    def is_finite(self) -> bool:
        matrices = (self.A, self.B, self.C, self.D, *self.Ad, *self.Bd, *self.Cd, *self.Dd)
        return all(np.isfinite(M).all() for M in matrices)

    def same_as(self, other: Realization) -> bool:
        """Return whether the matrices are equal, and the delays too unless they act on nothing."""
        return np.array_equal(pack(self), pack(other)) and (
            self.delays == other.delays or not (self.n or self.Dd)
        )

    def points(self, omega: ArrayLike) -> Array:
        """The values of s or z at finite frequencies in rad/s."""
        omega = np.asarray(omega, float)
        return np.exp(1j * omega * self.dt) if self.discrete else 1j * omega

    def delay_factors(self, points: Array) -> Array:
        """exp(-s d) or z^-d, with shape (len(points), len(delays))."""
        delays = np.asarray(self.delays, float)
        if self.discrete:
            return points[:, None] ** -delays
        return np.exp(-points[:, None] * delays)

    def matrices_at(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """Return sI - A(s), B(s), C(s) and D(s), where A(s) = A + sum of Ad_i exp(-s d_i), etc.

        Each is stacked over the points. A matrix without delayed terms is a stack of one.
        """
        factors = self.delay_factors(points)

        def at(M: Array, delayed: tuple[Array, ...]) -> Array:
            if not delayed:
                return M[None]
            sums = factors @ np.reshape(delayed, (len(delayed), M.size))
            return M + sums.reshape(len(points), *M.shape)

        pencil = points[:, None, None] * np.eye(self.n) - at(self.A, self.Ad)
        return pencil, at(self.B, self.Bd), at(self.C, self.Cd), at(self.D, self.Dd)

    def evaluate(self, points: ArrayLike) -> Array:
        """Return the transfer matrix at complex points, with shape (len(points), p, m).

        Each point costs a dense solve. For many points `FrequencyResponse` is faster.
        """
        points = np.atleast_1d(np.asarray(points, complex))
        values = np.empty((len(points), self.p, self.m), complex)
        step = max(1, _BATCH_ENTRIES // max(1, self.n**2))
        for start in range(0, len(points), step):
            pencil, B, C, D = self.matrices_at(points[start : start + step])
            values[start : start + step] = C @ np.linalg.solve(pencil, B) + D
        return values

    def response(self, omega: ArrayLike) -> Array:
        """Return the frequency response, with shape (len(omega), p, m).

        An infinite frequency gives D. With terms Dd the response has no limit there. D is then its
        mean value at high frequency, so the gain of D is still at most the peak gain.
        """
        omega = np.atleast_1d(np.asarray(omega, float))
        finite = np.isfinite(omega)
        values = np.empty((len(omega), self.p, self.m), complex)
        values[~finite] = self.merged().D if self.Dd else self.D
        values[finite] = self.evaluate(self.points(omega[finite]))
        return values

    def dc_gain(self) -> Array:
        return self.response(0.0)[0].real

    def mapped(self, **changes: Callable[[Array], Array]) -> Realization:
        """Return the system with a function applied to each named matrix and its delayed terms.

        For example `mapped(C=f)` replaces C by f(C), and each Cd by f(Cd).
        """
        fields: dict[str, Any] = {}
        for name, change in changes.items():
            fields[name] = change(getattr(self, name))
            fields[name + "d"] = tuple(map(change, getattr(self, name + "d")))
        return replace(self, **fields)

    def project(self, left: Array, right: Array) -> Realization:
        """Return (left A right, left B, C right, D): the system in the states z = left x."""
        return self.mapped(
            A=lambda A: left @ A @ right, B=lambda B: left @ B, C=lambda C: C @ right
        )

    def between(self, left: Array, right: Array) -> Realization:
        """Return left G right, for constant matrices that mix, scale or select the signals."""
        return self.mapped(
            B=lambda B: B @ right, C=lambda C: left @ C, D=lambda D: left @ D @ right
        )

    def take(self, states: slice | Array) -> Realization:
        """The system with only the given states."""
        return self.mapped(
            A=lambda A: A[states][:, states], B=lambda B: B[states], C=lambda C: C[:, states]
        )

    def scale_states(self, scale: Array) -> Realization:
        """The system in the states z, with x = diag(scale) z."""
        ratio = scale[None, :] / scale[:, None]
        return self.mapped(
            A=lambda A: A * ratio, B=lambda B: B / scale[:, None], C=lambda C: C * scale
        )

    def transpose(self) -> Realization:
        """The dual system, in which delayed outputs become delayed inputs."""
        dual = Realization(self.A.T, self.C.T, self.B.T, self.D.T, self.dt)
        return dual.with_terms([term.transpose() for term in self.terms], self.delays)

    def mirrored(self) -> Realization:
        """Return G(-s), or in discrete time G(-z), for a plain system."""
        return replace(self, A=-self.A, C=-self.C)

    def inverse(self) -> Realization:
        """Return G^-1, for a plain system whose D is invertible."""
        D = np.linalg.inv(self.D)
        return Realization(self.A - self.B @ D @ self.C, self.B @ D, -D @ self.C, D, self.dt)

    def __neg__(self) -> Realization:
        return self.mapped(C=np.negative, D=np.negative)

    def __add__(self, other: Realization) -> Realization:
        """The parallel connection, with the states of `self` first. The delays are `paired`."""
        return paired(_parallel, self, other)

    def __sub__(self, other: Realization) -> Realization:
        return self + -other


def _parallel(a: Realization, b: Realization) -> Realization:
    A, B, C = block_diag(a.A, b.A), np.vstack([a.B, b.B]), np.hstack([a.C, b.C])
    return Realization(A, B, C, a.D + b.D, a.dt)


def paired(
    join: Callable[[Realization, Realization], Realization], first: Realization, second: Realization
) -> Realization:
    """Combine two systems by applying `join` to their undelayed parts and to each pair of terms.

    The k-th delay of a given length in one system is paired with the k-th of that length in the
    other, or with a zero term. So a plant and its reduced model share each delay, and two delays of
    one system are never merged.
    """
    ours, theirs = (
        [(d, model.delays[:i].count(d)) for i, d in enumerate(model.delays)]
        for model in (first, second)
    )
    keys = list(dict.fromkeys(ours + theirs))
    whole, delays = join(first.undelayed, second.undelayed), [d for d, _ in keys]
    if not keys:
        return whole
    first = first.placed([keys.index(key) for key in ours], delays)
    second = second.placed([keys.index(key) for key in theirs], delays)
    return whole.with_terms(list(map(join, first.terms, second.terms)), delays)


def pack(model: Realization) -> Array:
    """The matrix K = [A B Ad_1 Ad_2 ... Bd_1 Bd_2 ...; C D Cd_1 Cd_2 ... Dd_1 Dd_2 ...]."""
    top, bottom = (model.A, model.B, *model.Ad, *model.Bd), (model.C, model.D, *model.Cd, *model.Dd)
    return np.vstack([np.hstack(top), np.hstack(bottom)])


def unpack(K: Array, like: Realization) -> Realization:
    """Invert `pack`. The sizes, the delays and the sample time are those of `like`."""
    n, m, count = like.n, like.m, len(like.delays)
    end = n + m + count * n
    states = [K[:, n + m + i * n : n + m + (i + 1) * n] for i in range(count)]
    inputs = [K[:, end + i * m : end + (i + 1) * m] for i in range(len(like.Bd))]
    return replace(
        like,
        A=K[:n, :n],
        B=K[:n, n : n + m],
        C=K[n:, :n],
        D=K[n:, n : n + m],
        Ad=tuple(term[:n] for term in states),
        Bd=tuple(term[:n] for term in inputs),
        Cd=tuple(term[n:] for term in states),
        Dd=tuple(term[n:] for term in inputs),
    )


def triangular_factor(rows: Array) -> Array:
    """Return the upper triangular R with R'R = M'M, where M is `rows`, by a QR factorisation."""
    return np.asarray(np.linalg.qr(rows, mode="r"))
