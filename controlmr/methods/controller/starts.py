"""Starts for a reduced controller: balanced reduction in the closed loop, and added states."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...fitting.measure import PEAK, Measure
from ...fitting.request import Request
from ...numerics.balancing.gramians import balance
from ...numerics.balancing.truncation import residualise
from ...numerics.realization import Realization, triangular_factor
from ...numerics.statespace.scaling import equilibrate
from .connections import closed
from .coordinates import block_form
from .integral import kept_first, parts
from .loop import Loop

_SPREAD = 20.0  # added poles lie within this factor of the crossover, where they affect the loop
_OMITTED = 5  # each of this many weak states is tried as the one to remove


class ClosedLoopBalancing:
    """Reductions of a controller that take its loop into account.

    `full` is the full controller, with its `kept` states first, and first among those its
    `integrators`. Every controller that is passed in or returned has that layout.
    """

    def __init__(self, loop: Loop, request: Request) -> None:
        self.loop, self._alpha = loop, request.alpha
        self.full, self.integrators, self.kept = kept_first(loop.controller, loop, self._alpha)
        self.keep_feedthrough = request.keep_feedthrough or not loop.allows_feedthrough
        self._plant = loop.rational(loop.plant)

    def classical(self, order: int) -> list[Realization]:
        """Return the truncations and residualisations of the full controller."""
        return self._cut(self._rankings_of_full, self.full, order)

    def reductions(self, controller: Realization, order: int) -> list[Realization]:
        """Return the truncations and residualisations of any controller.

        If only one state is to be removed, each of the weakest few is tried in turn.
        """
        ranked = self._rankings(controller)
        if controller.n == order + 1:
            ranked += [other for model in ranked[1:] for other in _last_exchanged(model)]
        return self._cut(ranked, controller, order)

    def random_lags(self, count: int, strength: float, rng: np.random.Generator) -> Realization:
        """Return `count` random first-order lags, with poles near the crossover.

        The gain of each is about `strength` times that of the full controller at the crossover.
        """
        K, loop = self.full, self.loop
        speeds = loop.crossover * _SPREAD ** rng.uniform(-1, 1, count)
        poles = np.exp(-speeds * K.dt) if K.discrete else -speeds
        size = np.sqrt(strength * loop.crossover_gain * np.abs(poles - K.discrete))
        B, C = (size * rng.standard_normal((width, count)) / np.sqrt(width) for width in (K.m, K.p))
        return Realization(np.diag(poles), B.T, C, 0 * K.D, K.dt)

    def given(self, init: Realization) -> Realization:
        """Return the user's `init` with its kept states first. Raise if their number differs."""
        model = replace(init, dt=self.full.dt)
        start, _, kept = kept_first(model, self.loop, self._alpha) if self.kept else (model, 0, 0)
        if kept != self.kept or init.delays:
            raise ValueError(
                f"init must be a plain controller with the same integral action as controller, "
                f"which has {self.kept} poles that are integrating, undamped or beyond alpha"
            )
        return self._with_feedthrough(start)

    def _with_feedthrough(self, controller: Realization) -> Realization:
        return replace(controller, D=self.full.D) if self.keep_feedthrough else controller

    @cached_property
    def _rankings_of_full(self) -> list[Realization]:
        return self._rankings(self.full)

    def _rankings(self, controller: Realization) -> list[Realization]:
        """Return up to three realisations of the free states, each with the most important first.

        The first is modal, with the slowest first. The second is balanced for the error's closed
        loop, and the third for the gang of four.
        """
        modal = block_form(parts(controller, self.kept)[1])[0]
        speeds = np.linalg.norm(modal.A - modal.discrete * np.eye(modal.n), axis=1)
        ranked = [modal.take(np.argsort(speeds))]
        views = (self._plant, self.loop.measure), (self.loop.gang_of_four(self._plant), PEAK)
        for plant, measure in views:
            with suppress(ValueError):  # the loop is at the edge of stability
                ranked.append(_balanced_in_loop(plant, controller, self.kept, measure))
        return ranked

    def _cut(self, ranked: list[Realization], like: Realization, order: int) -> list[Realization]:
        """Truncate and residualise each ranking, and put the kept states of `like` in front.

        A result with too few states is filled up with states that have no effect.
        """
        count, rng = order - self.kept, np.random.default_rng(0)
        rests = [model.take(slice(count)) for model in ranked]
        for model in ranked:
            with suppress(np.linalg.LinAlgError):
                if count < model.n:
                    rests.append(residualise(model, count))
        integrators = parts(like, self.kept)[0]
        whole = (integrators + rest + self.random_lags(count - rest.n, 0.0, rng) for rest in rests)
        return [self._with_feedthrough(K) for K in whole if K.is_finite()]


def _balanced_in_loop(
    plant: Realization, controller: Realization, kept: int, measure: Measure
) -> Realization:
    """Return the controller's free states, balanced by their blocks of the loop's Gramians.

    For a stable controller this is Enns' weighted balancing, with weights from the loop on both
    sides. Unlike that, it needs only the loop to be stable.
    """
    loop = closed(plant, controller)
    scale = equilibrate(loop)
    controllability, observability = measure.weighted_factors(loop.scale_states(scale))
    own = slice(loop.n - controller.n + kept, None)
    factors = triangular_factor(controllability[own].T).T, triangular_factor(observability[own].T).T
    return balance(parts(controller, kept)[1].scale_states(scale[own]), factors).model


def _last_exchanged(model: Realization) -> list[Realization]:
    """Return copies of the model, each with a different one of its weak states moved to the end."""
    states = np.arange(model.n)
    return [model.take(np.append(np.delete(states, i), i)) for i in states[:-1][-_OMITTED:]]
