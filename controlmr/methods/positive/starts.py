"""Starts for the fit of a positive model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.balancing.truncation import residualise
from ...numerics.realization import Array, Realization
from .structure import clipped


class Compartments:
    """The steady flows of a stable positive system, by which its states are ranked and lumped.

    Let R = (-A)^-1, or (I - A)^-1 in discrete time, with all delays set to 0. R is nonnegative.

    Attributes
    ----------
    mass : ndarray
        R B 1, the steady value of each state under unit inputs.
    worth : ndarray
        1'C R, what a unit inflow into each state adds to the sum of the outputs. diag(mass / worth)
        and its inverse are diagonal Gramians (Sootla and Rantzer).
    share : ndarray
        mass * worth, which ranks the states.
    features : ndarray
        A row for each state: the logarithms of its mean times from the inputs and to the outputs,
        and the fractions of its mass and worth that belong to each input and output.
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
        """Return the system with its states sorted by falling `share`."""
        return self.model.take(np.argsort(-self.share, kind="stable"))

    def aggregated(self, order: int, rng: np.random.Generator) -> Realization:
        """Return a model that lumps states with similar features, which are weighted at random.

        The model is stable and positive, and keeps the sum of the entries of the DC gain.
        """
        features = self.features * np.exp(rng.normal(0, 0.7, self.features.shape[1]))
        weights = _lifted(self.share) ** rng.choice([0.3, 1.0])
        member = _clusters(features, weights, order, rng)[:, None] == np.arange(order)
        right, left = member * self.mass[:, None], member.T * self.worth
        return clipped(self.model.project(left / np.diag(left @ right)[:, None], right))


def _lifted(values: Array) -> Array:
    """Return nonnegative values with the zeros made tiny, so that they can be divided by."""
    return np.where(values > 0, values, 1e-12 * (values[values > 0].min() if values.any() else 1))


def _clusters(features: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Return a label for each row, by weighted k-means with k-means++ seeds. No label is unused."""
    seeds: list[int] = []
    nearest = np.ones(len(features))
    for _ in range(count):
        probability = weights * (nearest + 1e-12)
        probability[seeds] = 0
        seeds.append(int(rng.choice(len(probability), p=probability / probability.sum())))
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
    """Return the truncation and residualisation by diagonal Gramians, and random aggregations.

    Parameters
    ----------
    model : Realization
        A stable positive system. With delays it is not residualised.
    order : int
        The order of the starts.
    rng : Generator
        The source of the aggregations.
    count : int
        Their number.
    """
    compartments = Compartments(model)
    ranked = compartments.strongest_first()
    starts = [ranked.take(slice(order))]
    if not model.delays:
        starts.append(clipped(residualise(ranked, order)))
    return starts + [compartments.aggregated(order, rng) for _ in range(count if order else 0)]


def network_starts(guide: Realization, rng: np.random.Generator, count: int) -> list[Realization]:
    """Return positive models with about the time constants and the DC gain of `guide`.

    `guide` is a reduced model that need not be positive. The first starts are the guide itself with
    its negative entries set to 0, in two choices of states that often leave few of them. Then
    follow `count` networks: a chain, parallel compartments, and random mixtures of the two.
    """
    n, m, p = guide.n, guide.m, guide.p
    if n == 0:
        return [clipped(guide)]
    poles, V = np.linalg.eig(guide.A)
    # The reflection that turns the dominant balanced state into an even mixture of all.
    normal = np.eye(n)[0] * (1 if guide.B[0].sum() >= 0 else -1) - np.ones(n) / np.sqrt(n)
    Q = np.eye(n) - 2 * np.outer(normal, normal) / (normal @ normal or np.inf)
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
    """Return the model whose state i is a copy of state `source[i]`. Copies share the inflow."""
    inflow = 1 / np.bincount(source)[source, None]
    copied = model.take(source)
    A = np.where(source[:, None] == source, np.diag(np.diag(copied.A)), inflow * copied.A)
    return replace(copied, A=A, B=inflow * copied.B, Ad=tuple(inflow * Ad for Ad in copied.Ad))


def with_duplicated_states(model: Realization, order: int) -> Realization:
    """Return a positive model of a higher order with the same response."""
    return _duplicated(model, np.sort(np.arange(order) % model.n))


def with_idle_state_reused(
    model: Realization, rng: np.random.Generator, count: int
) -> list[Realization]:
    """Return `count` variations of a positive model, in which one state is put to a new use.

    That state is the least important one, or a random one. It becomes a copy of another state,
    either in parallel with it or fed by it, with perturbed rates.
    """
    n = model.n
    if n < 2:
        return []
    share = Compartments(model).share
    variations = []
    for i in range(count):
        idle = int(share.argmin() if i % 2 == 0 else rng.integers(n))
        probability = np.sqrt(_lifted(share)) * (np.arange(n) != idle)
        twin = int(rng.choice(n, p=probability / probability.sum()))
        source = np.where(np.arange(n) == idle, twin, np.arange(n))
        copied = _duplicated(model, source)
        A = copied.A.copy()
        outflow = (model.discrete - np.diag(A)) * np.exp(rng.normal(0, 0.6, n) * (source == twin))
        outflow = np.minimum(outflow, 1.0) if model.discrete else outflow
        A[idle, twin] = rng.choice([0.0, 0.5]) * outflow[twin]
        np.fill_diagonal(A, model.discrete - outflow)
        variations.append(replace(copied, A=A, B=copied.B * rng.uniform(0.5, 1.5, copied.B.shape)))
    return variations
