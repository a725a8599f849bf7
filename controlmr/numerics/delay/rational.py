"""Plain systems that approximate a delay system, or in discrete time equal it.

Each delayed term is factored as F G, so that only the few signals G x need to be delayed. The delay
line is then replaced by a rational filter: a Pade approximant (`pade`), a Chebyshev collocation
(`collocated`), or in discrete time a shift register, which is exact (`lifted`).
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..realization import Array, Realization, pack
from ..statespace.bilinear import to_discrete

_MAX_STATES = 5000  # of a result: A then takes 200 MB, and building a system copies it a few times


def delayed_signals(model: Realization) -> list[tuple[Array, Array]]:
    """Return for each delay the factors (F, G) of [Ad; Cd] = F G, with the fewest rows in G.

    If the system has delayed inputs, then [Ad Bd; Cd Dd] = F G, and the delayed signal is G [x; u].
    """
    return [_factored([block]) for block in _blocks(model)]


def _blocks(model: Realization) -> list[Array]:
    """Return for each delay the matrix [Ad; Cd], or [Ad Bd; Cd Dd] if inputs are delayed."""
    if model.delays_inputs:
        return [pack(term) for term in model.terms]
    return [np.vstack(term) for term in zip(model.Ad, model.Cd, strict=True)]


def _factored(blocks: list[Array]) -> tuple[Array, Array]:
    """Return [F_1 F_2 ...] and one G with the fewest rows such that block i is F_i G.

    Rows and columns are scaled before the rank is decided, so that small ones are not lost.
    """
    rows = np.vstack(blocks)
    rows, used = rows[rows.any(axis=1)], rows.any(axis=0)
    G = inverse = np.eye(rows.shape[1])[used]
    if len(G) > 1:
        rows = rows[:, used] / np.abs(rows).max(axis=1)[:, None]
        scale = np.abs(rows).max(axis=0)
        _, values, Vt = np.linalg.svd(rows / scale, full_matrices=False)
        if (rank := int((values > 1e-14 * values[0]).sum())) < len(G):
            G, inverse = Vt[:rank] * scale @ G, Vt[:rank] / scale @ G
    return np.hstack([block @ inverse.T for block in blocks]), G


def _closed(model: Realization, lines: list[tuple[Array, Array, Realization]]) -> Realization:
    """Return the undelayed system with a filter in place of each delay line.

    Each entry (F, G, line) of `lines` adds F line(G [x; u]) to [x'; y], with one copy of the filter
    `line` for each row of G.
    """
    n, m = model.n, model.m
    total = n + sum(len(G) * line.n for _, G, line in lines)
    K = np.zeros((total + model.p, total + m))
    rows, columns = np.r_[:n, total : total + model.p], np.r_[:n, total : total + m]
    K[np.ix_(rows, columns)] = pack(model.undelayed)
    at = n
    for F, G, line in lines:
        eye, read = np.eye(len(G)), columns[: G.shape[1]]
        own = slice(at, at := at + len(G) * line.n)
        K[own, own], K[own, read] = _kron(line.A, eye), _kron(line.B, G)
        K[rows, own] = F @ _kron(line.C, eye)
        K[np.ix_(rows, read)] += F @ _kron(line.D, G)
    A, B, C, D = K[:total, :total], K[:total, total:], K[total:, :total], K[total:, total:]
    return Realization(A, B, C, D, model.dt)


def _kron(M: Array, N: Array) -> Array:
    """Return the Kronecker product. The overhead of `np.kron` would dominate the steps of a fit."""
    return (M[:, None, :, None] * N[:, None]).reshape(len(M) * len(N), M.shape[1] * N.shape[1])


def pade_line(delay: float, order: int) -> Realization:
    """Return the all-pass Pade approximant of exp(-s delay) that has `order` states.

    It is realised from the continued fraction of tanh(s delay / 2), which is a lossless ladder
    network. Unlike a companion form, that stays well conditioned at high orders.
    """
    if not (delay and order):
        return Realization.static(np.ones((1, 1)))
    weights = (2 * np.arange(order, 0, -1) - 1.0) ** -0.5
    links = np.diag(weights[:-1] * weights[1:], 1)
    last = np.eye(order)[-1:]
    inverse = np.linalg.inv(links - links.T - last.T @ last)
    rate = 2 / delay
    B, C = inverse @ last.T, last @ inverse
    root = np.sqrt(2 * rate)
    return Realization(rate * inverse, root * B, root * C, 1 + 2 * last @ B)


def pade(model: Realization, order: int) -> Realization:
    """Replace each delay by its Pade approximant. In discrete time, return the `lifted` system."""
    if model.discrete:
        return lifted(model)
    terms = list(zip(delayed_signals(model), model.delays, strict=True))
    _require_size(model, order * sum(len(G) for (_, G), delay in terms if delay), _MAX_STATES)
    return _closed(model, [(F, G, pade_line(delay, order)) for (F, G), delay in terms if len(G)])


def approximated(model: Realization, order: int) -> Realization:
    """Replace each delay by a filter of at most `order` states.

    This differs from `pade` in discrete time, where a longer delay is approximated too.
    """
    if not model.discrete:
        return pade(model, order)

    def line(delay: float) -> Realization:
        if delay <= order:
            return _register((delay,))
        return to_discrete(pade_line(2 * delay, order), model.dt)  # z^-d is about exp(-2 d w)

    terms = zip(delayed_signals(model), model.delays, strict=True)
    return _closed(model, [(F, G, line(delay)) for (F, G), delay in terms])


def _require_size(model: Realization, added: int, limit: int) -> None:
    """Raise ValueError if the states that the delays add would take the order above `limit`."""
    if added and model.n + added > limit:
        remedy = "the functions of controlmr keep them exact" if model.discrete else "lower n"
        raise ValueError(
            f"with its delays as states, sys has {model.n + added} states, and the limit is "
            f"{limit}: {remedy}"
        )


def shared_line(model: Realization) -> tuple[Array, Array]:
    """Return F = [F_1 F_2 ...] and one G such that the term of delay i is F_i G."""
    return _factored(_blocks(model))


def delayed_rank(model: Realization) -> int:
    """Return the number of signals that are delayed, which is the number of rows of that G."""
    return len(shared_line(model)[1]) if model.delays else 0


def lifted(model: Realization, limit: int = _MAX_STATES) -> Realization:
    """Return the plain system that equals a discrete delay system, with past samples as states."""
    if not (rank := delayed_rank(model)):
        return model.undelayed
    _require_size(model, rank * int(max(model.delays)), limit)
    return _closed(model, [(*shared_line(model), _register(model.delays))])


def _register(delays: tuple[float, ...]) -> Realization:
    """Return a shift register with one input, and one output for each delay."""
    depth = int(max(delays))
    taps = 1.0 * (np.array(delays)[:, None] == np.arange(depth + 1))
    return Realization(np.eye(depth, k=-1), np.eye(depth, 1), taps[:, 1:], taps[:, :1])


def collocated(model: Realization, nodes: int) -> Realization:
    """Approximate a continuous system by holding its past at Chebyshev nodes.

    This is the pseudospectral method of Breda, Maset and Vermiglio. It is accurate while |s| times
    the longest delay is below about the number of nodes.
    """
    return _closed(model, [(*shared_line(model), _chebyshev_line(tuple(model.delays), nodes))])


@lru_cache(maxsize=16)
def _chebyshev_line(delays: tuple[float, ...], nodes: int) -> Realization:
    """Return a filter with one input, and one output that approximates each delay.

    Its states are the past input at the nodes, and its A is Chebyshev's differentiation matrix. Its
    outputs interpolate between the nodes, by the barycentric formula.
    """
    longest = max(delays)
    k = np.arange(nodes + 1)
    theta = longest * (np.cos(np.pi * k / nodes) - 1) / 2
    weights = (-1.0) ** k / np.where(k % nodes, 1, 2)
    slope = weights / weights[:, None] / (theta[:, None] - theta + np.eye(nodes + 1))
    slope -= np.diag(slope.sum(axis=1))
    gaps = -np.array(delays)[:, None] - theta
    taps = weights / np.where(gaps == 0, 1e-100 * longest, gaps)
    taps /= taps.sum(axis=1, keepdims=True)
    return Realization(slope[1:, 1:], slope[1:, :1], taps[:, 1:], taps[:, :1])
