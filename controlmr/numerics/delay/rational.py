"""Systems without delay that stand for a delay system: Pade, collocation and exact lifting."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..realization import Array, Realization, pack
from ..statespace.bilinear import to_discrete

_MOST_STATES = 5000  # A is then 200 MB, and building a system copies it a few times


def delayed_signals(model: Realization) -> list[tuple[Array, Array]]:
    """For each delay, [Ad; Cd] as F G at its true rank: only G x needs to be delayed.

    If the system delays its inputs, [Ad Bd; Cd Dd] = F G, and the signal is G [x; u].
    """
    return [_factored([block]) for block in _blocks(model)]


def _blocks(model: Realization) -> list[Array]:
    if model.delays_inputs:
        return [pack(term) for term in model.terms]
    return [np.vstack(term) for term in zip(model.Ad, model.Cd, strict=True)]


def _factored(blocks: list[Array]) -> tuple[Array, Array]:
    """[F_1 F_2 ...] and one G with block i = F_i G, however small some rows or columns are."""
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
    """Put a filter in each delayed path: (F, G, line) adds F line(G [x; u]) to [x'; y]."""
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
    """`np.kron`, whose overhead would dominate the steps of a fit."""
    return (M[:, None, :, None] * N[:, None]).reshape(len(M) * len(N), M.shape[1] * N.shape[1])


def pade_line(delay: float, order: int) -> Realization:
    """The all-pass Pade approximant of exp(-s delay), in a tridiagonal, well-conditioned form."""
    if not (delay and order):
        return Realization.static(np.ones((1, 1)))
    # The continued fraction of tanh(s delay / 2) is a lossless ladder.
    weights = (2 * np.arange(order, 0, -1) - 1.0) ** -0.5
    links = np.diag(weights[:-1] * weights[1:], 1)
    last = np.eye(order)[-1:]
    inverse = np.linalg.inv(links - links.T - last.T @ last)
    rate = 2 / delay
    B, C = inverse @ last.T, last @ inverse
    root = np.sqrt(2 * rate)
    return Realization(rate * inverse, root * B, root * C, 1 + 2 * last @ B)


def pade(model: Realization, order: int) -> Realization:
    """Each delay replaced by its Pade approximant; in discrete time, the exact `lifted` system."""
    if model.discrete:
        return lifted(model)
    terms = list(zip(delayed_signals(model), model.delays, strict=True))
    _require_size(model, order * sum(len(G) for (_, G), delay in terms if delay), _MOST_STATES)
    return _closed(model, [(F, G, pade_line(delay, order)) for (F, G), delay in terms if len(G)])


def approximated(model: Realization, order: int) -> Realization:
    """Like `pade`, but a discrete delay of more than `order` samples is approximated too."""
    if not model.discrete:
        return pade(model, order)

    def line(delay: float) -> Realization:
        if delay <= order:
            return _register((delay,))
        return to_discrete(pade_line(2 * delay, order), model.dt)  # z^-d is about exp(-2 d w)

    terms = zip(delayed_signals(model), model.delays, strict=True)
    return _closed(model, [(F, G, line(delay)) for (F, G), delay in terms])


def _require_size(model: Realization, added: int, limit: int) -> None:
    if added and model.n + added > limit:
        remedy = "the functions of controlmr keep them exact" if model.discrete else "lower n"
        raise ValueError(
            f"with its delays as states, sys has {model.n + added} states, and the limit is "
            f"{limit}: {remedy}"
        )


def shared_line(model: Realization) -> tuple[Array, Array]:
    """F = [F_1 F_2 ...] and one G, with the term of delay i equal to F_i G."""
    return _factored(_blocks(model))


def delayed_rank(model: Realization) -> int:
    """How many signals are delayed."""
    return len(shared_line(model)[1]) if model.delays else 0


def lifted(model: Realization, limit: int = _MOST_STATES) -> Realization:
    """A discrete system with the past samples that it needs as further states."""
    if not (rank := delayed_rank(model)):
        return model.undelayed
    _require_size(model, rank * int(max(model.delays)), limit)
    return _closed(model, [(*shared_line(model), _register(model.delays))])


def _register(delays: tuple[float, ...]) -> Realization:
    """A shift register with one output for each delay."""
    depth = int(max(delays))
    taps = 1.0 * (np.array(delays)[:, None] == np.arange(depth + 1))
    return Realization(np.eye(depth, k=-1), np.eye(depth, 1), taps[:, 1:], taps[:, :1])


def collocated(model: Realization, nodes: int) -> Realization:
    """A continuous system with its past held at Chebyshev nodes (Breda, Maset and Vermiglio).

    It is accurate for |s| times the longest delay up to about the number of nodes.
    """
    return _closed(model, [(*shared_line(model), _chebyshev_line(tuple(model.delays), nodes))])


@lru_cache(maxsize=16)
def _chebyshev_line(delays: tuple[float, ...], nodes: int) -> Realization:
    """A filter with one output for each delay."""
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
