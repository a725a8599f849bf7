"""Static interconnections of systems, in which every delay stays exact.

Each matrix of a delay system is a polynomial in the factors exp(-s d_i). Closing u = L y + feed r
round y = C(s) x + D(s) u needs the inverse of I - L D(s). The undelayed part is inverted directly.
The delayed part is expanded in a Neumann series, which ends after finitely many terms unless the
loop is of neutral type.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse.csgraph import shortest_path

from ..realization import Array, Realization, pack, paired, unpack

_CANCELLED = 1e-14  # a sum below this fraction of its terms' sizes is zero but for rounding

Polynomial = dict[tuple[int, ...], Array]
"""A matrix polynomial in the delay factors. The key (0, 0, 2) stands for exp(-s (2 d_0 + d_2))."""


@dataclass(frozen=True, eq=False)
class Wiring:
    """A static connection round a system from u to y, with the new input r.

    The system's input is u = `loop` y + `feed` r, and the new output is `read` y.
    """

    feed: Array
    read: Array
    loop: Array | None = None


def stacked(first: Realization, second: Realization) -> Realization:
    """Return the block-diagonal system diag(first, second), in which equal delays are shared."""

    def beside(a: Realization, b: Realization) -> Realization:
        A, B, C, D = (block_diag(getattr(a, name), getattr(b, name)) for name in "ABCD")
        return Realization(A, B, C, D, a.dt or b.dt)

    return paired(beside, first, second)


def wired(model: Realization, wiring: Wiring) -> Realization:
    """Return the system from r to the new output that results from closing the connection.

    The system's delays keep their places in the list. Where a signal passes two delays in turn,
    their sum is appended as a further delay. Raises ValueError if the loop is not well posed, or is
    of neutral type in continuous time.
    """
    n, m, width = model.n, model.m, wiring.feed.shape[1]
    loop = np.zeros((m, model.p)) if wiring.loop is None else wiring.loop
    parts: dict[tuple[int, ...], Realization] = {(): model.undelayed}
    parts |= {(i,): term for i, term in enumerate(model.terms)}
    closure = _closure(loop @ model.D)
    delayed_loop = {
        key: closure @ loop @ part.D for key, part in parts.items() if key and part.D.any()
    }
    if _is_neutral(delayed_loop):
        if model.discrete:
            return wired(_registered(model.merged()), wiring)
        raise ValueError(
            "the loop passes a dead time with no lag on the way, so it would be a neutral system, "
            "whose jumps recur for ever: make one system in the loop strictly proper, as by a "
            "filter on a derivative, or close the loop on .pade(n)"
        )
    # `passed` is the current term of the Neumann series for u, as a matrix that acts on [x; r].
    passed = {
        key: closure @ np.hstack([loop @ part.C, 0 * wiring.feed if key else wiring.feed])
        for key, part in parts.items()
    }
    K = {key: np.pad(pack(part)[:, :n], ((0, 0), (0, width))) for key, part in parts.items()}
    driven = {key: pack(part)[:, n:] for key, part in parts.items()}
    for _ in range(m):
        for key, block in _times(driven, passed).items():
            K[key] = K.get(key, 0) + block
        passed = _times(delayed_loop, passed)
    like = Realization(model.A, model.B, model.C, np.zeros((len(wiring.read), width)), model.dt)
    first, *terms = (unpack(np.vstack([M[:n], wiring.read @ M[n:]]), like) for M in K.values())
    return first.with_terms(terms, [sum(model.delays[i] for i in key) for key in K if key])


def _closure(gain: Array) -> Array:
    """Return the inverse of I - gain, with exact zeros between signals that no path connects."""
    closure = np.eye(len(gain)) - gain
    if np.abs(np.linalg.eigvals(closure)).min(initial=1.0) < 1e-13:
        raise ValueError("the feedback loop is not well posed: I - sign * D2 * D1 is singular")
    return np.linalg.inv(closure) * np.isfinite(shortest_path(np.ascontiguousarray(gain != 0)))


def _product(M: Array, N: Array) -> Array:
    """Return M N, with the entries that cancel to rounding error set to exactly zero."""
    block = M @ N
    return np.where(np.abs(block) <= _CANCELLED * (np.abs(M) @ np.abs(N)), 0.0, block)


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    """Return the product of two matrix polynomials."""
    result: Polynomial = {}
    left, right = ({key: M for key, M in side.items() if M.any()} for side in (left, right))
    for (a, M), (b, N) in product(left.items(), right.items()):
        if (block := _product(M, N)).any():
            key = tuple(sorted(a + b))
            result[key] = result.get(key, 0) + block
    return result


def _is_neutral(delayed_loop: Polynomial) -> bool:
    """Return whether a signal can circle through delayed feedthroughs without end.

    That is so unless the polynomial is nilpotent, which is tested at one generic point by repeated
    squaring.
    """
    if not delayed_loop:
        return False
    power = np.sum([np.sqrt(k + 1.5) * M for k, M in enumerate(delayed_loop.values())], axis=0)
    for _ in range(len(power).bit_length()):
        power = _product(power, power)
        power /= np.abs(power).max() or 1.0
    return bool(power.any())


def _registered(model: Realization) -> Realization:
    """Return a discrete system with the same response and no delayed feedthrough Dd.

    New states hold the inputs of the previous sample, so Dd u[k - d] becomes a term in Cd with the
    delay d - 1.
    """
    used = np.eye(model.m)[np.any(model.Dd, axis=(0, 1))] if model.Dd else np.zeros((0, model.m))
    n, k, p = model.n, len(used), model.p
    register = Realization(np.zeros((k, k)), used, np.zeros((p, k)), 0 * model.D, model.dt)
    whole = model + register
    terms, later = [], []
    for term in whole.terms:
        terms.append(Realization(term.A, term.B, term.C, 0 * term.D))
        C = np.hstack([np.zeros((p, n)), term.D @ used.T])
        later.append(Realization(0 * term.A, 0 * term.B, C, 0 * term.D))
    delays = [*model.delays, *(d - 1 for d in model.delays)]
    return whole.with_terms(terms + later, delays).merged()
