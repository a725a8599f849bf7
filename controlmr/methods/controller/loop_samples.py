"""One plant as the fit uses it: samples of its response, and a rational model for the poles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...fitting.measure import Measure
from ...fitting.target import Target
from ...numerics.delay.sampling import krylov_surrogate, response_grid
from ...numerics.frequency.response import sampler
from ...numerics.realization import Array, Realization
from ...numerics.statespace.scaling import equilibrated
from .connections import closed, inner, loop_poles, with_disturbances


class LoopSamples:
    """A generalised plant, sampled through its loop with the full controller.

    That loop is stable, so its samples are finite even at the poles of the plant. At each frequency
    they describe the plant's graph: all triples (z, u, y) that the plant admits for an input w. The
    matrix ``[signals | basis]`` gives them as ``signals @ w + basis @ v`` for any vector v.
    `signals` is the response of the full loop, and `basis` spans the triples for w = 0.

    Parameters
    ----------
    plant : Realization
        The generalised plant, with any delays.
    rational : Realization
        The same without delays, from which the loop's poles are computed.
    controller : Realization
        The full controller.
    change : bool
        Whether the full loop's z is subtracted, so that the fit sees the change of the loop.
    measure : Measure
        The band and the weights.
    shift : float
        The samples are taken on the line Re s = `shift`, and a loop counts as stable if its poles
        lie to the left of that line.
    """

    def __init__(
        self,
        plant: Realization,
        rational: Realization,
        controller: Realization,
        change: bool,
        measure: Measure,
        shift: float = 0.0,
    ) -> None:
        self.shift, self.dt, self.rational = shift, plant.dt, rational
        self.inner = inner(rational, controller)
        nu, ny = controller.D.shape
        shape = plant.p - ny, plant.m - nu
        loop = equilibrated(closed(with_disturbances(plant, controller), controller))
        if shift and plant.discrete:
            radius = np.exp(shift * plant.dt)
            loop = replace(loop, A=loop.A / radius, B=loop.B / radius)
        elif shift:
            loop = replace(loop, A=loop.A - shift * np.eye(loop.n))
        loop = krylov_surrogate(loop) if loop.delays else loop
        response = sampler(loop)
        graph = partial(_graph, response, shape, nu, change)
        grid = response_grid(loop, measure.band)
        self.target = Target(partial(_zeros, shape), grid, plant.dt, measure)
        self.graph = Target(graph, grid, plant.dt, measure)

    def points(self, omega: Array) -> Array:
        """Return a record for each frequency, with the point s or z and the plant's graph there."""
        graph = self.graph.at(omega)
        points = np.empty(len(omega), [("at", complex), ("graph", complex, graph.shape[1:])])
        finite = np.isfinite(omega)
        s = self.shift + 1j * np.where(finite, omega, 0.0)
        points["at"] = np.where(finite, np.exp(s * self.dt) if self.dt else s, np.inf)
        points["graph"] = graph
        return points

    def poles(self, controller: Realization) -> Array:
        """Return the closed-loop poles, relative to the shifted axis."""
        poles = loop_poles(self.inner, controller)
        return poles / np.exp(self.shift * self.dt) if self.dt else poles - self.shift


def _zeros(shape: tuple[int, int], omega: Array) -> Array:
    return np.zeros((len(omega), *shape), complex)


def _graph(
    loop: Callable[[Array], Array], shape: tuple[int, int], nu: int, change: bool, omega: Array
) -> Array:
    """Return [signals | basis] at each frequency, from the loop of `with_disturbances`."""
    nz, nw = shape
    signals, others = np.split(loop(omega), [nw], axis=2)
    if change:
        signals[:, :nz] = 0
    # The responses to d and n span the triples for w = 0, a space with the dimension of u.
    directions = np.linalg.svd(others[:, nz:], full_matrices=False)[2][:, :nu]
    return np.concatenate([signals, others @ directions.conj().transpose(0, 2, 1)], axis=2)
