"""The first stage by rational interpolation, for any large sparse system.

If the basis V spans (sE - A)^-1 B and (sE - A)^-* C' at a point s, the Galerkin projection on V
matches the transfer matrix and its derivative there. That also holds with delays, which the
projection keeps (Beattie and Gugercin, "Interpolatory projection methods for structure-preserving
model reduction"). The projection need not be stable, and its error is known only at the samples. No
guarantee rests on this module.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...analysis.norms import is_stable
from ...numerics.descriptor.mass import divided
from ...numerics.descriptor.pencil import band_limited_form
from ...numerics.frequency.response import gains
from ...numerics.poles.split import decay, schur_form, schur_poles, separate, split_poles
from ...numerics.realization import Array, Realization
from ...numerics.running import tick
from ...systems.equations.sparse import SparseSystem, operator, solve
from ...wording import Stage
from .stage import AIM, MOST_STATES, FirstStage, SampledResponse, StageClock, measured

_ROUNDS = 80  # the most interpolation points
_RETRIES = 3  # rounds after which an accurate but unstable delay model is believed


def interpolate(sys: SparseSystem, samples: SampledResponse, clock: StageClock) -> FirstStage:
    """Return a projection that interpolates the system at greedily chosen frequencies.

    Each round adds the sampled frequency at which the error is largest. The rounds end when the
    model is accurate at fresh samples too, when it can grow no more, or when the `clock` runs out.
    """
    from pymor.algorithms.gram_schmidt import gram_schmidt

    method = Stage.INTERPOLATION()
    basis = operator(sys.A).source.empty()
    used, retries = [samples.span[0]], 0
    while True:
        pencil, known = operator(sys.pencil(used[-1])), len(basis)
        states = np.hstack([solve(pencil, sys.B), solve(pencil, sys.C.T, adjoint=True)])
        basis.append(basis.space.from_numpy(np.hstack([states.real, states.imag])))
        gram_schmidt(basis, atol=0, rtol=1e-11, offset=known, check=False, copy=False)
        if not len(basis):
            return FirstStage(sys.frame, 0.0, samples, method)
        E, projection = sys.project(basis.to_numpy())
        errors = _errors(E, projection, samples)
        last = len(basis) == known or len(basis) >= MOST_STATES or len(used) == _ROUNDS
        last = last or clock.expired()
        if last or _is_accurate(E, projection, samples):
            # The samples have shaped the model, so it is judged on fresh ones.
            samples = samples.including(_between(used))
            model = (
                proper_model(E, projection, samples) if sys.algebraic else divided(E, projection)
            )
            stage = measured(_without_spurious_poles(sys, model, samples.span[0]), samples, method)
            if last or (sys.algebraic and _is_accurate(E, projection, stage.samples)):
                return stage
            if stage.share <= 10 * AIM:
                # With delays there is no splitting off a spurious pole, but more points remove it.
                if not sys.delays or retries == _RETRIES or is_stable(sys.build(model)):
                    return stage
                retries += 1
            samples, errors = stage.samples, stage.samples.errors(stage.model)
        used.append(samples.omega[np.where(np.isin(samples.omega, used), -1.0, errors).argmax()])
        tick()


def _is_accurate(E: Array, projection: Realization, samples: SampledResponse) -> bool:
    """Return whether a projection follows the samples to about the aim of a first stage."""
    gain = gains(samples.values - projection.D).max()
    return bool(_errors(E, projection, samples).max() <= 10 * AIM * gain)


def _errors(E: Array, model: Realization, samples: SampledResponse) -> Array:
    """Return the errors at the samples of a projection with this E, which may be singular."""
    points = model.points(samples.omega)
    pencils = points[:, None, None] * E - model.A
    for Ad, factor in zip(model.Ad, model.delay_factors(points).T, strict=True):
        pencils -= factor[:, None, None] * Ad
    return gains(samples.values - model.C @ np.linalg.solve(pencils, model.B[None]) - model.D)


def proper_model(E: Array, model: Realization, samples: SampledResponse) -> Realization:
    """Return a proper state-space model that follows a pencil at the frequencies of the samples."""
    top = 2.0 if model.discrete else samples.omega.max()
    found = band_limited_form(E, model, top, 10 * AIM * gains(samples.values).max())
    return found.model if samples.span[1] == np.inf or model.discrete else found.proper_up_to(top)


def _between(omega: list[float]) -> Array:
    """Return a frequency between each two neighbours: their geometric mean, or half way from 0."""
    points = np.unique(omega)
    return np.where(points[:-1] > 0, np.sqrt(points[:-1] * points[1:]), points[1:] / 2)


def _without_spurious_poles(sys: SparseSystem, model: Realization, lowest: float) -> Realization:
    """Drop each unstable pole of the model that the system itself does not have.

    Where algebraic equations may give a feedthrough, the static gain of those poles stays. Poles
    slower than `lowest` are dropped too.
    """
    if sys.delays:
        return model
    if lowest:  # the poles at 0 were split off, and rounding may have brought one back
        model = schur_form(model)
        distance = abs(schur_poles(model.A) - model.discrete) / (sys.dt or 1.0)
        model = separate(model, distance < lowest)[1]
    kept, stable = split_poles(model)
    poles = schur_poles(kept.A)
    radius = np.maximum(-0.5 * decay(poles, model.discrete), 1e-8 * abs(poles))
    upper = poles.real + 1j * abs(poles.imag)
    nearest = {pole: distance_to_poles(sys, pole) for pole in set(upper)}
    genuine, spurious = separate(kept, np.array([nearest[pole] for pole in upper]) < radius)
    if sys.algebraic:
        stable = replace(stable, D=stable.D + spurious.dc_gain())
    return genuine + stable


def distance_to_poles(sys: SparseSystem, point: complex) -> float:
    """Estimate the distance from a value of s or z to the nearest pole, by inverse iteration.

    The result is not finite if the system has no finite pole.
    """
    pencil = operator(sys.pencil_at(point))
    vector = np.random.default_rng(0).standard_normal((sys.nstates, 1))
    try:
        for _ in range(8):
            vector = solve(pencil, sys.E @ (vector / np.linalg.norm(vector)))
    except np.linalg.LinAlgError:
        return 0.0
    return float(1 / np.linalg.norm(vector))
