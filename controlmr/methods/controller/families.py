"""The error of a reduced controller, and its bound, when the plant is a family.

The bound must hold for the loop with every member of the plant's family. Those loops, or their
changes, do not always form a family of a kind that `analysis` can bound. They are then enclosed in
a larger family that does, and its bound is a bound for them:

- For a norm-bounded plant, the change of the loop contains the same F twice. It is enclosed by
  letting diag(F, F) be any matrix of norm at most 1.
- For a polytope, the closed-loop matrices can be quadratic in the weights. They are enclosed in the
  convex hull of their Bernstein coefficients.

Both enclosures are exact inclusions, apart from rounding, and neither rests on sampling. The larger
family also suggests members of the plant at which to measure. The reported `error` is always that
of a true member, never that of the enclosure.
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

# The bound rests on these constants.
# An edge of a polytope counts as affine if its second difference is below this fraction of each
# entry's size, which is what rounding leaves. The bound does not count that remainder.
_AFFINE = 1e-12

# These constants tune speed or accuracy. No guarantee rests on them.
_FIRST_MEMBERS = 4  # a fit begins with these and the nominal one; others join when they are worst
# The range of a scalar F is halved this often. Within each piece the two copies of F can differ
# only a little, so the enclosure is tighter.
_HALVINGS = 3


class PerturbedLoop(Loop):
    """The loop round a norm-bounded plant. A member is identified by its matrix F."""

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

    def require_analysable(self, controller: Realization) -> None:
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
        errors = self.measure.weigh(self._change(self.family, controller))
        F = worst_peak(errors, self.measure.band, copies=2)
        return replace(self.member_error(F, controller), bound=None)

    def bounded(self, gain: Gain, controller: Realization) -> Gain:
        """Return `gain` with a bound for every F: the largest of the bounds on the pieces."""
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
        bounds = [self._bound(gain, self._change(piece, controller), proved) for piece in pieces]
        return max(bounds, key=lambda found: np.inf if found.bound is None else found.bound)

    def _change(self, family: Perturbed, controller: Realization) -> Perturbed:
        """Return the change of the closed loop, as a family whose uncertainty is diag(F, F).

        Let the full loop have the signals u1 and y1. The differences between the two loops' signals
        then obey the reduced loop, with w = 0 and the disturbances n = y1 and d = -u1. Those cancel
        as far as the controllers agree, since they enter as Kr y1 - u1 = (Kr - K) y1. So in this
        realisation, unlike in a plain difference of two loops, the change stays small even if the
        two copies of F differ.
        """
        (nu, ny), (i, j) = controller.D.shape, family.shape
        disturbed = with_disturbances(family, controller)
        nz, nw = self.plant.p - ny, self.plant.m - nu
        both = stacked(*(closed(disturbed, K).lft() for K in (self.controller, controller)))
        w, _, _, F1, _, d, n, F2 = np.split(np.eye(both.m), np.cumsum([nw, nu, ny, i] * 2)[:-1])
        _, u, y, N1, z, _, _, N2 = np.split(np.eye(both.p), np.cumsum([nz, nu, ny, j] * 2)[:-1])
        wiring = Wiring(np.vstack([w, F1, F2]).T, np.vstack([z, N1, N2]), n.T @ y - d.T @ u)
        return Perturbed.from_lft(wired(both, wiring), nz, nw).equilibrated()

    def _bound(self, gain: Gain, change: Perturbed, proved: bool) -> Gain:
        """Bound the change of the loop, with diag(F, F) widened to one full matrix.

        Scaling the two copies against each other changes no true member, but weakens the
        off-diagonal blocks that the widening adds. Any scale gives a valid bound. The first one
        tried balances the two cross terms, and larger ones follow until one gives a bound.
        """
        (p, m), (i, j), wide = change.nominal.D.shape, self.family.shape, change.lft()
        H = wide.response(response_grid(wide, self.measure.band))
        first = gains(H[:, :p, m : m + i]) * gains(H[:, p + j :, :m])
        second = gains(H[:, :p, m + i :]) * gains(H[:, p : p + j, :m])
        even = np.sqrt(first.max() / second.max()) if first.any() and second.any() else 1.0
        for scale in even * np.array([1, 5, 25]):
            M, N = np.repeat([1, scale], i), np.repeat([1, scale], j)[:, None]
            scaled = Perturbed(change.nominal, change.M * M, change.N / N).with_balanced_loop()
            if (found := self.measure.bounded(gain, scaled, proved, None)).bound is not None:
                break
        return replace(gain, bound=found.bound, facts=found.facts)


class PolytopeLoop(Loop):
    """The loop round a polytopic plant. A member is identified by the weights of the vertices."""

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

    def require_analysable(self, controller: Realization) -> None:
        """Refuse a loop whose matrices are rational in the weights, through (I - D22 Dk)^-1."""
        nu, ny = controller.D.shape
        if controller.D.any() and self.polytope.varying.D[-ny:, -nu:].any():
            raise ValueError(
                "controller has a feedthrough and that of plant varies, so their loops lie in no "
                "polytope: make one of the two strictly proper, as by a fast lag"
            )
        super().require_analysable(controller)

    def _enclosure(self, system: Any) -> tuple[Polytope, Array]:
        """Return a polytope that contains `system(member)` for every member, and some weights.

        A controller's feedthrough Dk gives terms such as B2 Dk C2, so the matrices K(w) are
        quadratic in the weights w if both factors vary. Then K(w) = sum of w_a^2 K_a + sum over a <
        b of 2 w_a w_b K_ab. Those coefficients are nonnegative and add up to 1, so K(w) lies in the
        convex hull of the vertices K_a and the Bernstein coefficients K_ab = 2 K(midpoint) - (K_a +
        K_b) / 2.

        Row i of the weights is the member of the plant that corresponds to vertex i of the result:
        a vertex, or the midpoint of an edge.
        """
        eye = np.eye(len(self.polytope))
        corners = [system(vertex) for vertex in self.polytope.vertices]
        K, (rows, columns) = np.array([*map(pack, corners)]), self.controller.D.shape
        varying = pack(self.polytope.varying)
        affine = not (varying[:, -rows:].any() and varying[-columns:].any())
        vertices, weights = list(corners), list(eye)
        for a, b in () if affine else combinations(range(len(eye)), 2):
            middle = (eye[a] + eye[b]) / 2
            curvature = pack(system(self.at(middle))) - (K[a] + K[b]) / 2
            if (np.abs(curvature) > _AFFINE * np.abs(K).max(axis=0)).any():
                vertices.append(unpack((K[a] + K[b]) / 2 + 2 * curvature, corners[0]))
                weights.append(middle)
        return Polytope.of(vertices).equilibrated(), np.array(weights)

    def stability(self, controller: Realization) -> tuple[bool, Gain | None]:
        """Test the enclosure. An unstable point of it counts only if the true member is too."""
        loops, weights = self._enclosure(lambda plant: closed(plant, controller))
        verdict = stability(loops)
        if verdict.unstable is None:
            return verdict.proved, None
        member = verdict.unstable @ weights
        is_stable = self.is_stable(member, controller)
        return False, None if is_stable else replace(UNSTABLE, worst=member)

    def worst(self, controller: Realization) -> Gain:
        """Return the worst error among the members that the enclosure suggests."""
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
        """Return the worst error found so far, with the bound of the enclosure if it has one."""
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
