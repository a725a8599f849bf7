"""The loops round a norm-bounded plant and a polytope.

Their errors are not always a family of the same kind. Each is then enclosed in one, which gives the
bound, and suggests members of the plant at which to measure the error.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from ...analysis import uncertain
from ...analysis.gain import UNSTABLE, Gain
from ...analysis.polytopic.stability import stability
from ...analysis.uncertain.scalar import halves
from ...analysis.uncertain.worst_perturbation import trial_values, worst_peak
from ...fitting.measure import Measure
from ...numerics.delay.sampling import response_grid
from ...numerics.frequency.response import gains
from ...numerics.polytopic.polytope import Polytope, describe_weights
from ...numerics.realization import Array, Realization, pack, unpack
from ...numerics.statespace.perturbed import Perturbed
from ...numerics.statespace.wiring import Wiring, stacked, wired
from ...wording import Condition, NoBound
from .connections import closed, with_disturbances
from .loop import Loop

_FIRST_MEMBERS = 4  # beside the nominal one; the others join when they are the worst
_HALVINGS = 3  # of a scalar F: within a piece, the two loops may then differ only a little in F
_AFFINE = 1e-12  # of an entry's size, what rounding leaves of a second difference


class PerturbedLoop(Loop):
    """A member is named by its F."""

    def __init__(
        self, family: Perturbed, controller: Realization, change: bool, measure: Measure
    ) -> None:
        super().__init__(family.nominal, controller, change, measure)
        self.family = family

    def first_members(self) -> list[Any]:
        shape = self.family.shape
        return [np.zeros(shape), *trial_values(shape, 2 if shape == (1, 1) else _FIRST_MEMBERS)]

    def at(self, member: Any) -> Realization:
        return self.family.at(member)

    def describe(self, member: Any) -> str:
        return f"plant.at({member.round(6).tolist()})"

    def require_served(self, controller: Realization) -> None:
        closed(self.family, controller)

    def stability(self, controller: Realization) -> tuple[bool, Gain | None]:
        proved, F = uncertain.stability(closed(self.family, controller))
        return proved, None if F is None else replace(UNSTABLE, worst=F)

    def worst(self, controller: Realization) -> Gain:
        if failure := self.stability(controller)[1]:
            return failure
        if not self.change:
            return self.measure.worst(closed(self.family, controller).equilibrated())
        if self.is_full(controller):
            return self.member_error(np.zeros(self.family.shape), controller)
        errors = self.measure.weigh(self._twice(self.family, controller))
        F = worst_peak(errors, self.measure.band, copies=2)
        return replace(self.member_error(F, controller), bound=None)

    def bounded(self, gain: Gain, controller: Realization) -> Gain:
        proved = all(self.stability(K)[0] for K in (controller, self.controller))
        if not self.change:
            errors = closed(self.family, controller).equilibrated()
            return self.measure.bounded(gain, errors, proved, None)
        if self.is_full(controller):
            return gain.noting(Condition.CONSTANT_F())
        pieces = [self.family]
        if self.family.shape == (1, 1):
            for _ in range(_HALVINGS):
                pieces = [half for piece in pieces for half in halves(piece)]
        bounds = [self._bound(gain, self._twice(piece, controller), proved) for piece in pieces]
        return max(bounds, key=lambda found: np.inf if found.bound is None else found.bound)

    def _twice(self, family: Perturbed, controller: Realization) -> Perturbed:
        """The change of the loop, where the family's F is diag(F, F).

        The full loop's u and y drive the reduced loop as disturbances, which cancel as far as the
        controllers agree. So the change stays small even if the two copies of F differ.
        """
        (nu, ny), (i, j) = controller.D.shape, family.shape
        taps = with_disturbances(family, controller)
        nz, nw = self.plant.p - ny, self.plant.m - nu
        both = stacked(*(closed(taps, K).lft() for K in (self.controller, controller)))
        w, _, _, F1, _, d, n, F2 = np.split(np.eye(both.m), np.cumsum([nw, nu, ny, i] * 2)[:-1])
        _, u, y, N1, z, _, _, N2 = np.split(np.eye(both.p), np.cumsum([nz, nu, ny, j] * 2)[:-1])
        wiring = Wiring(np.vstack([w, F1, F2]).T, np.vstack([z, N1, N2]), n.T @ y - d.T @ u)
        return Perturbed.from_lft(wired(both, wiring), nz, nw).equilibrated()

    def _bound(self, gain: Gain, twice: Perturbed, proved: bool) -> Gain:
        """Let the two copies of F be one full matrix, scaled so that its other blocks do little."""
        (p, m), (i, j), wide = twice.nominal.D.shape, self.family.shape, twice.lft()
        H = wide.response(response_grid(wide, self.measure.band))
        first = gains(H[:, :p, m : m + i]) * gains(H[:, p + j :, :m])
        second = gains(H[:, :p, m + i :]) * gains(H[:, p : p + j, :m])
        even = np.sqrt(first.max() / second.max()) if first.any() and second.any() else 1.0
        for scale in even * np.array([1, 5, 25]):
            M, N = np.repeat([1, scale], i), np.repeat([1, scale], j)[:, None]
            scaled = Perturbed(twice.nominal, twice.M * M, twice.N / N).with_balanced_loop()
            if (found := self.measure.bounded(gain, scaled, proved, None)).bound is not None:
                break
        return replace(gain, bound=found.bound, facts=found.facts)


class PolytopeLoop(Loop):
    """A member is named by its weights."""

    def __init__(
        self, polytope: Polytope, controller: Realization, change: bool, measure: Measure
    ) -> None:
        super().__init__(polytope.centre, controller, change, measure)
        self.polytope = polytope

    def first_members(self) -> list[Any]:
        q = len(self.polytope)
        return [np.full(q, 1 / q), *np.eye(q)[:: -(-q // _FIRST_MEMBERS)]]

    def at(self, member: Any) -> Realization:
        return self.polytope.at(member)

    def describe(self, member: Any) -> str:
        return f"plant.at({describe_weights(member)})"

    def require_served(self, controller: Realization) -> None:
        nu, ny = controller.D.shape
        if controller.D.any() and self.polytope.varying.D[-ny:, -nu:].any():
            raise ValueError(
                "controller has a feedthrough and that of plant varies, so their loops lie in no "
                "polytope: make one of the two strictly proper, as by a fast lag"
            )
        super().require_served(controller)

    def _enclosure(self, system: Any) -> tuple[Polytope, Array]:
        """A polytope that holds `system(member)` for every member, and its vertices' weights.

        Through a controller's feedthrough the matrices are quadratic in the weights. They then lie
        in the hull of their Bernstein coefficients, which has a further vertex for each edge.
        """
        eye = np.eye(len(self.polytope))
        corners = [system(vertex) for vertex in self.polytope.vertices]
        K, (rows, columns) = np.array([*map(pack, corners)]), self.controller.D.shape
        varying = pack(self.polytope.varying)
        affine = not (varying[:, -rows:].any() and varying[-columns:].any())
        vertices, weights = list(corners), list(eye)
        for a, b in () if affine else combinations(range(len(eye)), 2):
            middle = (eye[a] + eye[b]) / 2
            bend = pack(system(self.at(middle))) - (K[a] + K[b]) / 2
            if (np.abs(bend) > _AFFINE * np.abs(K).max(axis=0)).any():
                vertices.append(unpack((K[a] + K[b]) / 2 + 2 * bend, corners[0]))
                weights.append(middle)
        return Polytope.of(vertices).equilibrated(), np.array(weights)

    def stability(self, controller: Realization) -> tuple[bool, Gain | None]:
        loops, weights = self._enclosure(lambda plant: closed(plant, controller))
        verdict = stability(loops)
        if verdict.unstable is None:
            return verdict.proved, None
        member = verdict.unstable @ weights
        is_stable = self.is_stable(member, controller)
        return False, None if is_stable else replace(UNSTABLE, worst=member)

    def worst(self, controller: Realization) -> Gain:
        if self.change and self.is_full(controller):
            return self.member_error(self.first_members()[0], controller)
        errors, weights = self._enclosure(lambda plant: self.errors(plant, controller))
        members = [top.weights @ weights for top in self.measure.worst_members(errors, ())[:2]]
        if len(weights) > len(self.polytope):
            members += list(weights)
        found = max(
            (self.member_error(member, controller) for member in members), key=lambda g: g.value
        )
        return found if np.isinf(found.value) else replace(found, bound=None)

    def bounded(self, gain: Gain, controller: Realization) -> Gain:
        proved, failure = self.stability(controller)
        if failure or (self.change and self.is_full(controller)):
            return failure or gain.noting(Condition.CONSTANT_PARAMETERS())
        proved = proved and (not self.change or self.stability(self.controller)[0])
        errors, weights = self._enclosure(lambda plant: self.errors(plant, controller))
        found = self.measure.bounded(self.measure.worst(errors), errors, proved, None)
        other = self.member_error(found.worst @ weights, controller)
        gain = max(gain, other, key=lambda g: g.value)
        if found.bound is None or not np.isfinite(found.bound + gain.value):
            return gain.unbounded(*([NoBound.UNSTABLE_ENCLOSURE()] if found.bound else found.facts))
        return gain.with_bound(found.bound, found.facts)
