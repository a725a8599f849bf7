"""The plain method for samples, whose models the search starts from and never loses to.

It is vector fitting, then Hankel-norm approximation or balanced truncation to the order, and then
least squares in C and D under a limit on the gain. The plant supplies the first two steps. A
passive form adds passivity enforcement, which is the last step again with another limit.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from ..analysis.gain import UNSTABLE
from ..fitting.held_poles import HeldPoles, Limit
from ..fitting.least_squares import Integrand
from ..fitting.modal import dissipative_blocks
from ..fitting.request import Request
from ..numerics.realization import Realization
from ..numerics.statespace.bilinear import to_continuous, to_discrete
from ..plants.fitted import FittedPlant
from ..plants.samples.plant import SampledPlant

_MOST_FREQUENCIES = 1000  # of the plant's own grid: more would hardly change a least-squares fit
_GRACE = 0.2  # of the time limit, by which the last step may overrun it


def last_call(request: Request) -> float:
    """Return the time at which even the textbook's steps stop. Call it when a reduction begins."""
    return request.deadline + _GRACE * max(request.time_left, 0.0)


def textbook_models(plant: SampledPlant, order: int, deadline: float) -> list[Realization]:
    """Return a stable model of this order for each vector fit that the plant proposes."""
    chosen = []
    for reductions, gain in plant.surrogate.reductions(order):
        models, limit = [], Limit(gain, plant.kept)
        for model in reductions:
            with suppress(np.linalg.LinAlgError, ValueError):
                padded = with_idle_states(plant, model, order)
                models.append(refitted(plant, padded, limit, True, deadline))
        chosen += sorted(models, key=lambda model: (plant.error(model) or UNSTABLE).value)[:1]
    return chosen


def with_idle_states(plant: SampledPlant, model: Realization, order: int) -> Realization:
    """Return the model with stable states that no output sees, up to this order."""
    omega, count = plant.measure.omega, order - model.n
    top = min(omega[-1], (plant.request.fastest or np.inf) / 2)
    rates = np.geomspace(min(omega[omega > 0][0], top / 2), top, count)
    poles = np.exp(-rates * model.dt) if model.discrete else -rates
    B = np.eye(model.m)[np.arange(count) % model.m] * (model.discrete - poles)[:, None]
    return model + Realization(np.diag(poles), B, np.zeros((model.p, count)), 0 * model.D, model.dt)


def refitted(
    plant: FittedPlant, model: Realization, limit: Limit, follow_plant: bool, deadline: float
) -> Realization:
    """Return a stable model with new C and D that meet a limit, and the request's equalities.

    Parameters
    ----------
    plant : FittedPlant
        It gives the frequencies and weights, and any DC gain or feedthrough to keep.
    model : Realization
        A stable model of the part of the plant that is approximated. Its poles are held.
    limit : Limit
        The result may still break it, if it cannot be met or time runs out.
    follow_plant : bool
        Whether to minimise the squared error against the plant, or else the change of the model.
    deadline : float
        A value of `time.time()`.
    """
    held = HeldPoles(to_discrete(dissipative_blocks(to_continuous(model))[0], model.dt))
    model, poles, target = held.model, held.response.poles, plant.target(None, model.n)
    if plant.keeps_feedthrough:
        held.require(held.basis(np.array([np.inf]))[0].real, plant.nominal.D)
        direct = plant.nominal.D + plant.nominal.D.T if limit.gain is None else None
        if direct is not None and not (model.discrete or direct.any()):
            # G(jw) tends to D + C B / jw, which is positive real only if C B is symmetric.
            slope = model.C @ model.B
            values, V = np.linalg.eigh(slope + slope.T)
            held.require(np.vstack([model.B, 0 * model.D]), V * np.abs(values) / 2 @ V.T)
    if plant.request.match_dc:
        held.require(held.basis(np.zeros(1))[0].real, plant.dc_gain())
    if plant.measure.p == 2:
        samples = cast(Integrand, target).coarse_rule(held.response, poles)
    else:
        some = target.grid[:: 1 + len(target.grid) // _MOST_FREQUENCIES]
        omega = target.working_set(some, poles, some)
        samples = omega, np.ones(len(omega)), target.at(omega)
    model = held.fitted(samples, plant.measure, limit, follow_plant, deadline)
    return replace(model, D=plant.nominal.D) if plant.keeps_feedthrough else model
