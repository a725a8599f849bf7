"""Stable positive models from which a fit can start."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.balancing.truncation import residualise
from ...numerics.realization import Array, Realization
from .structure import clipped


class Compartments:
    """A stable positive system, seen through its steady flows.

    `mass` is each state's level under unit inputs, and `worth` what a unit of it adds to the
    outputs. diag(mass / worth) and its inverse are diagonal Gramians (Sootla and Rantzer).
    `features` says when and from where each state fills, and when and to where it drains.
    """

    def __init__(self, model: Realization) -> None:
        self.model, closed = model, model.at_zero_delay()
        inverse = np.maximum(np.linalg.inv(model.discrete * np.eye(model.n) - closed.A), 0.0)
        filled, drained = inverse @ closed.B, (closed.C @ inverse).T
        self.mass, self.worth = _lifted(filled.sum(axis=1)), _lifted(drained.sum(axis=1))
        self.share = filled.sum(axis=1) * drained.sum(axis=1)
        arrival, stay = inverse @ self.mass / self.mass, self.worth @ inverse / self.worth
        shares = filled / self.mass[:, None], drained / self.worth[:, None]
        self.features = np.column_stack([np.log(arrival), np.log(stay), *shares])

    def strongest_first(self) -> Realization:
        return self.model.take(np.argsort(-self.share, kind="stable"))

    def aggregated(self, order: int, rng: np.random.Generator) -> Realization:
        """Lump states that behave alike. The result is stable and keeps the total DC gain."""
        features = self.features * np.exp(rng.normal(0, 0.7, self.features.shape[1]))
        weights = _lifted(self.share) ** rng.choice([0.3, 1.0])
        member = _clusters(features, weights, order, rng)[:, None] == np.arange(order)
        right, left = member * self.mass[:, None], member.T * self.worth
        return clipped(self.model.project(left / np.diag(left @ right)[:, None], right))


def _lifted(values: Array) -> Array:
    """Non-negative values with the zeros made tiny, so that they can divide."""
    return np.where(values > 0, values, 1e-12 * (values[values > 0].min() if values.any() else 1))


def _clusters(features: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Weighted k-means from a k-means++ seeding; no cluster is empty."""
    seeds: list[int] = []
    nearest = np.ones(len(features))
    for _ in range(count):
        odds = weights * (nearest + 1e-12)
        odds[seeds] = 0
        seeds.append(int(rng.choice(len(odds), p=odds / odds.sum())))
        distance = ((features - features[seeds[-1]]) ** 2).sum(axis=1)
        nearest = distance if len(seeds) == 1 else np.minimum(nearest, distance)
    centres = features[seeds]
    for _ in range(8):
        labels = ((features[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
        labels[seeds] = np.arange(count)
        shares = (labels[:, None] == np.arange(count)) * weights[:, None]
        centres = shares.T @ features / shares.sum(axis=0)[:, None]
    return labels


def lumped_starts(
    model: Realization, order: int, rng: np.random.Generator, count: int
) -> list[Realization]:
    """Diagonal-Gramian truncation and residualisation, and `count` aggregations."""
    compartments = Compartments(model)
    ranked = compartments.strongest_first()
    starts = [ranked.take(slice(order))]
    if not model.delays:
        starts.append(clipped(residualise(ranked, order)))
    return starts + [compartments.aggregated(order, rng) for _ in range(count if order else 0)]


def network_starts(guide: Realization, rng: np.random.Generator, count: int) -> list[Realization]:
    """Positive models with about the time constants and the DC gain of a plain reduced model.

    They are the guide itself in two sets of states that often make it positive, then chains,
    parallel compartments, and random mixtures of the two.
    """
    n, m, p = guide.n, guide.m, guide.p
    if n == 0:
        return [clipped(guide)]
    poles, V = np.linalg.eig(guide.A)
    # The reflection that turns the dominant balanced state into an even mixture of all.
    mirror = np.eye(n)[0] * (1 if guide.B[0].sum() >= 0 else -1) - np.ones(n) / np.sqrt(n)
    Q = np.eye(n) - 2 * np.outer(mirror, mirror) / (mirror @ mirror or np.inf)
    starts = [clipped(guide.project(Q, Q))]
    if np.isrealobj(poles) and np.linalg.cond(V) < 1e8:
        V = V * np.where((guide.C @ V).sum(axis=0) < 0, -1, 1)
        starts.append(clipped(guide.project(np.linalg.inv(V), V)))

    rates = np.sort(np.abs(poles - guide.discrete))
    links = [np.ones(n - 1), np.zeros(n - 1)] + [rng.random(n - 1) < 0.6 for _ in range(count)]
    for i, linked in enumerate(links[:count]):
        own = rates if i < 2 else rng.permutation(rates) * np.exp(rng.normal(0, 0.5, n))
        own = np.minimum(own, 1.0) if guide.discrete else own
        A = np.diag(guide.discrete - own) + np.diag(linked * own[1:], -1)
        heads, tails = np.append(1, 1 - linked), np.append(1 - linked, 1)
        B = (own * (heads + 0.01))[:, None] * rng.random((n, m)) ** 2
        C = (tails + 0.05) * rng.random((p, n)) ** 2
        starts.append(_with_dc_gain(Realization(A, B, C, np.maximum(guide.D, 0), guide.dt), guide))
    return starts


def _with_dc_gain(model: Realization, guide: Realization) -> Realization:
    """Scale the inputs and outputs so that the DC gain has the guide's row and column sums."""
    wanted = np.abs(guide.dc_gain() - model.D)
    for _ in range(3):
        have = _lifted((model.dc_gain() - model.D).sum(axis=0))
        model = replace(model, B=model.B * (wanted.sum(axis=0) / have))
        have = _lifted((model.dc_gain() - model.D).sum(axis=1))
        model = replace(model, C=model.C * (wanted.sum(axis=1) / have)[:, None])
    return model


def _duplicated(model: Realization, source: Array) -> Realization:
    """State i becomes a copy of state `source[i]`, and the copies of a state share its inflow."""
    inflow = 1 / np.bincount(source)[source, None]
    copied = model.take(source)
    A = np.where(source[:, None] == source, np.diag(np.diag(copied.A)), inflow * copied.A)
    return replace(copied, A=A, B=inflow * copied.B, Ad=tuple(inflow * Ad for Ad in copied.Ad))


def with_duplicated_states(model: Realization, order: int) -> Realization:
    """A positive model of a higher order with the same response."""
    return _duplicated(model, np.sort(np.arange(order) % model.n))


def with_idle_state_reused(
    model: Realization, rng: np.random.Generator, count: int
) -> list[Realization]:
    """Variations of a positive model: an idle state becomes a twin or a stage of another."""
    n = model.n
    if n < 2:
        return []
    share = Compartments(model).share
    variations = []
    for i in range(count):
        idle = int(share.argmin() if i % 2 == 0 else rng.integers(n))
        odds = np.sqrt(_lifted(share)) * (np.arange(n) != idle)
        twin = int(rng.choice(n, p=odds / odds.sum()))
        source = np.where(np.arange(n) == idle, twin, np.arange(n))
        copied = _duplicated(model, source)
        A = copied.A.copy()
        leave = (model.discrete - np.diag(A)) * np.exp(rng.normal(0, 0.6, n) * (source == twin))
        leave = np.minimum(leave, 1.0) if model.discrete else leave
        A[idle, twin] = rng.choice([0.0, 0.5]) * leave[twin]
        np.fill_diagonal(A, model.discrete - leave)
        variations.append(replace(copied, A=A, B=copied.B * rng.uniform(0.5, 1.5, copied.B.shape)))
    return variations
