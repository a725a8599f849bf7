"""The parameters of a controller, and the closed loop's response and derivatives in them."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from ...fitting.expansion import ResponseDerivatives
from ...fitting.parametrisation import Parametrisation
from ...numerics.poles.split import decay
from ...numerics.realization import Array, Realization, pack
from .coordinates import block_form
from .integral import parts
from .loop_samples import LoopSamples


@dataclass(frozen=True)
class Limits:
    """The restrictions on a controller during a fit.

    The poles and the rows of B of its first `kept` states are fixed, and with `keep_feedthrough` so
    is D. Every closed-loop pole must decay faster than `margin`. No pole of the controller may have
    a modulus above `greatest_size`.
    """

    kept: int
    keep_feedthrough: bool
    margin: float = 0.0
    greatest_size: float = np.inf


class InLoop(Parametrisation):
    """A controller in block-diagonal form, whose entries are the parameters.

    Its `response` is that of the closed loop. The controller itself need not be stable, but its
    loops with all the `members` must be.
    """

    def __init__(self, start: Realization, members: Sequence[LoopSamples], limits: Limits) -> None:
        self.members, self.limits = members, limits
        integrators, rest = parts(start, limits.kept)
        rest, group = block_form(rest)
        template, k, n = integrators + rest, limits.kept, start.n
        free = np.zeros(pack(template).shape, bool)
        free[k:n, k:n] = group[:, None] == group
        free[k:n, n:] = free[n:, :n] = True
        free[n:, n:] = not limits.keep_feedthrough
        super().__init__(template, free)

    def against(self, index: int) -> InLoop:
        """Return a view of this parametrisation with only one of the members."""
        view = copy(self)
        view.members = self.members[index : index + 1]
        return view

    def points(self, omega: Array) -> Array:
        return self.members[0].points(omega)

    def poles(self, theta: Array) -> Array:
        controller = self.inner(theta)
        return np.concatenate([member.poles(controller) for member in self.members])

    def admissible(self, theta: Array) -> bool:
        if np.abs(self.modes(theta).poles).max(initial=0.0) > self.limits.greatest_size:
            return False
        return bool((decay(self.poles(theta), self.template.discrete) > self.limits.margin).all())

    def _equations(self, theta: Array, points: Array) -> tuple[Array, ...]:
        """Return the loop's equations ``pencil @ [x; v] = drive @ w`` at each point.

        The plant admits [z; u; y] = ``signals @ w + basis @ v``: see `LoopSamples`. The controller,
        with the states x and the matrix K = [A B; C D], demands [s x; u] = K [x; y]. At infinite
        frequency the first n equations are divided by s, which multiplies their rows of K by 0.

        The results are `pencil`, `drive`, those factors of the rows, and the z and y rows of the
        graph.
        """
        K, n, nu = pack(self.inner(theta)), self.template.n, self.template.p
        graph, ny = points["graph"], self.template.m
        z, u, y = graph[:, : -nu - ny], graph[:, -nu - ny : -ny], graph[:, -ny:]
        nw = graph.shape[2] - nu
        finite = np.isfinite(points["at"])
        rows = np.ones((len(points), n + nu, 1))
        rows[~finite, :n] = 0
        driven = K[:, n:] @ y
        driven[:, n:] -= u
        states = np.broadcast_to(K[:, :n], (len(points), n + nu, n))
        pencil = -rows * np.concatenate([states, driven[:, :, nw:]], axis=2)
        pencil[:, range(n), range(n)] += np.where(finite, points["at"], 1.0)[:, None]
        return pencil, rows * driven[:, :, :nw], rows, z, y

    def response(self, theta: Array, points: Array) -> Array:
        pencil, drive, _, z, _ = self._equations(theta, points)
        n, nw = self.template.n, drive.shape[2]
        return z[:, :, :nw] + z[:, :, nw:] @ np.linalg.solve(pencil, drive)[:, n:]

    def expand(self, theta: Array, points: Array) -> ResponseDerivatives:
        """Return the closed loop's response, and the factors of its derivatives in K.

        A change dK changes it by ``left @ dK @ right`` to first order.
        """
        pencil, drive, rows, z, y = self._equations(theta, points)
        n, nw = self.template.n, drive.shape[2]
        inverse = np.linalg.inv(pencil)
        left = z[:, :, nw:] @ inverse[:, n:]
        middle = np.concatenate([inverse[:, :n], y[:, :, nw:] @ inverse[:, n:]], axis=1)
        right = middle @ drive
        right[:, n:] += y[:, :, :nw]
        columns = rows.transpose(0, 2, 1)
        return ResponseDerivatives(
            z[:, :, :nw] + left @ drive, left * columns, middle * columns, right
        )

    def curvature(self, expansion: ResponseDerivatives, weights: Array) -> Array:
        """Return the Hessian in the parameters of the sum of Re trace(weights* response).

        The second-order change of the response is ``left @ dK @ middle @ dK @ right``.
        """
        k, _, height = expansion.middle.shape
        outer = expansion.right @ weights.conj().transpose(0, 2, 1) @ expansion.left
        table = (outer.reshape(k, -1).T @ expansion.middle.reshape(k, -1)).real
        rows, columns = self.rows, self.columns
        half = table[columns * height + rows[:, None], columns[:, None] * height + rows]
        return half + half.T
