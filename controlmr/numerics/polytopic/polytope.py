"""The matrices of a polytope of plain systems."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph, csr_array

from ..realization import Array, Realization, pack
from ..statespace.scaling import equilibrate


@dataclass(frozen=True, eq=False)
class Polytope:
    """The convex hull of the matrices K[i] = [A_i B_i; C_i D_i], each with `n` states."""

    K: Array
    n: int
    dt: float = 0.0

    @classmethod
    def of(cls, vertices: Iterable[Realization]) -> Polytope:
        """Return the polytope whose vertices are these plain systems, which have equal sizes."""
        models = list(vertices)
        return cls(np.array([pack(model.undelayed) for model in models]), models[0].n, models[0].dt)

    def __len__(self) -> int:
        return len(self.K)

    @property
    def discrete(self) -> bool:
        """Whether the members are in discrete time."""
        return self.dt > 0

    @cached_property
    def varying(self) -> Realization:
        """Boolean matrices A, B, C and D that mark the entries which differ between vertices."""
        return self.member(np.ptp(self.K, axis=0) > 0)

    @cached_property
    def is_affine(self) -> bool:
        """Whether the response is affine in the weights, so that every norm is largest at a vertex.

        That is so if no path through the states leads from one varying entry to another, or back to
        itself. Each term of the response then contains at most one of them.
        """
        n, varies = self.n, np.ptp(self.K, axis=0) > 0
        driven, read = np.flatnonzero(varies[:n].any(axis=1)), varies[:, :n].any(axis=0)
        if not len(driven):
            return True
        links = csr_array(self.K[:, :n, :n].any(axis=0).T)
        steps = csgraph.dijkstra(links, indices=driven, unweighted=True, min_only=True)
        return bool(np.isinf(steps[read]).all())

    @cached_property
    def vertices(self) -> tuple[Realization, ...]:
        """The vertices, as systems."""
        return tuple(map(self.member, self.K))

    @cached_property
    def centre(self) -> Realization:
        """The member with equal weights."""
        return self.at(np.full(len(self), 1 / len(self)))

    def member(self, K: Array) -> Realization:
        """Return the system whose matrices are the blocks of K = [A B; C D]."""
        n = self.n
        return Realization(K[:n, :n], K[:n, n:], K[n:, :n], K[n:, n:], self.dt)

    def at(self, weights: Array) -> Realization:
        """Return the member with these weights. Vertices, and constant entries, are not rounded."""
        nearest = self.K[np.argmax(weights)]
        return self.member(nearest + np.tensordot(weights, self.K - nearest, 1))

    def map(self, change: Callable[[Realization], Realization]) -> Polytope:
        """Apply to every member a change that is affine in the matrices."""
        return Polytope.of(map(change, self.vertices))

    def equilibrated(self) -> Polytope:
        """Return the same polytope in well-scaled states."""
        scale = self.equilibrate()
        return self.map(lambda vertex: vertex.scale_states(scale))

    def equilibrate(self) -> Array:
        """Return state scales that suit every vertex, even if entries cancel at the centre."""
        centre, sizes = self.centre, self.member(np.abs(self.K).max(axis=0))
        A = np.where(centre.A < 0, -sizes.A, sizes.A)
        return equilibrate(replace(sizes, A=A))

    def __sub__(self, other: Polytope | Realization) -> Polytope:
        """Subtract from each member a fixed system, or another polytope at the same weights."""
        others = other.vertices if isinstance(other, Polytope) else [other] * len(self)
        return Polytope.of(a - b for a, b in zip(self.vertices, others, strict=True))


def describe_weights(weights: Array) -> str:
    """Return vertex weights as text that a user can pass to `PolytopicStateSpace.at`."""
    return "[" + ", ".join(f"{w:.8g}" for w in weights) + "]"
