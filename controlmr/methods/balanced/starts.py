"""Starts for a fit: stable plain models that come from a balanced realisation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...analysis.plain import is_stable
from ...fitting.engine import POLISH, SCREEN, Engine
from ...fitting.entries import Entries
from ...fitting.modal import dissipative_blocks
from ...fitting.target import Target
from ...numerics.balancing.gramians import Balanced
from ...numerics.balancing.truncation import hankel_approximant, residualise
from ...numerics.frequency.grids import refine_grid
from ...numerics.frequency.response import FrequencyResponse, gains
from ...numerics.realization import Realization
from ...numerics.statespace.bilinear import to_continuous, to_discrete

EXACT = (SCREEN + POLISH)[1::2]
"""The powers of the soft maximum that optimise D, for a model that is returned as it is."""
_ONE_POWER = EXACT[:1]  # enough for a start, since the fit moves D again
_FINENESS = 0.4  # the step of a grid over its distance from a pole: no peak then hides in a step
_BROAD = 0.7  # a decay rate of this fraction of a mode's frequency removes its resonance
_LAWSON_ROUNDS = 6  # enough to rank starts, though the iteration converges only linearly
# If one round over all modes takes more multiplications than this, the fit itself is quicker.
_MAX_WORK = 1e8


def hankel_model(
    balanced: Balanced,
    order: int,
    target: Target,
    powers: Sequence[float] = _ONE_POWER,
    deadline: float = np.inf,
) -> Realization:
    """Return the optimal Hankel-norm approximant, with the D that minimises its peak error.

    Parameters
    ----------
    balanced : Balanced
        The balanced system.
    order : int
        The order of the model.
    target : Target
        The response and the measure against which D is optimised.
    powers : sequence of float
        The powers of the soft maximum to use in turn. Higher ones give a more accurate D.
    deadline : float
        The value of `time.time()` at which the optimisation of D stops.
    """
    model = hankel_approximant(balanced.model, balanced.hsv, order)
    if order >= balanced.model.n:
        return model
    return with_best_feedthrough(model, target, powers, deadline)


def with_best_feedthrough(
    model: Realization, target: Target, powers: Sequence[float] = EXACT, deadline: float = np.inf
) -> Realization:
    """Return the model with the D that minimises its peak error.

    The problem is convex in D, so its minimum is at least as good as Glover's choice of D.
    """
    response = FrequencyResponse(model, fast=True)
    grid = refine_grid(target.grid, response.poles, model.dt, target.band, _FINENESS)
    rest = Target(lambda omega: target.at(omega) - response(omega), grid, model.dt, target.measure)
    engine = Engine([rest], Entries)
    fit = engine.begin(Realization.static(np.zeros_like(model.D), model.dt))
    best = engine.advance(fit, powers, deadline=deadline).model if fit else None
    return model if best is None else replace(model, D=model.D + best.D)


def stable_starts(
    makers: Iterable[Callable[[], Realization]], order: int, rng: np.random.Generator
) -> list[Realization]:
    """Call each maker, mirror the unstable poles of its model, and pad that to the order.

    A maker that fails is skipped.
    """
    starts = []
    for make in makers:
        try:
            model = make()
            if model.is_finite():
                starts.append(padded(stabilised(model), order, rng))
        except (np.linalg.LinAlgError, ValueError):  # equal singular values at the cut
            continue
    return starts


def balanced_starts(balanced: Balanced, order: int, rng: np.random.Generator) -> list[Realization]:
    """Return the balanced truncation and the residualisation as starts."""
    makers = [partial(balanced.truncate, order), partial(residualise, balanced.model, order)]
    return stable_starts(makers, order, rng)


def relative_starts(
    weighted: Balanced, order: int, target: Target, rng: np.random.Generator
) -> list[Realization]:
    """Return a start for a relative error: the weighted truncation with one resonance damped.

    Truncation puts a lightly damped pole beside each notch of the response. A well damped one is
    often better, but a descent does not find it, since the error rises on the way. So each mode is
    damped in turn, and C and D are refitted. The list is empty unless that beats the truncation.

    Parameters
    ----------
    weighted : Balanced
        The system, balanced with the weights of the relative error.
    order : int
        The order of the start.
    target : Target
        The response to fit, with its measure.
    rng : Generator
        The source of random numbers for `padded`.
    """
    if target.measure.relative is False or not 2 <= order < weighted.model.n:
        return []
    p, m = weighted.model.D.shape
    if len(target.grid) * p * m * (p * (order + m)) ** 2 * order / 2 > _MAX_WORK:
        return []

    def best_damped() -> Realization:
        blocks, group = dissipative_blocks(to_continuous(stabilised(weighted.truncate(order))))
        candidates = [blocks]
        for mode in (group == label for label in np.unique(group)):
            if omega := np.linalg.eigvals(blocks.take(mode).A).imag.max():
                candidates.append(replace(blocks, A=blocks.A - np.diag(_BROAD * omega * mode)))
        fits = [_with_best_residues(to_discrete(each, target.dt), target) for each in candidates]
        if (best := min(fits, key=lambda fit: fit[1])) is fits[0]:
            raise ValueError("no resonance is better damped")
        return best[0]

    return stable_starts([best_damped], order, rng)


def _with_best_residues(model: Realization, target: Target) -> tuple[Realization, float]:
    """Refit C and D for the least peak error, and return the model and its error on the grid.

    The method is Lawson's: weighted least squares, with each weight multiplied by its last error.
    """
    response, n, (p, m) = FrequencyResponse(model), model.n, model.D.shape
    grid = refine_grid(target.grid, response.poles, model.dt, target.band, _FINENESS)
    weights, finite = target.measure.at(grid), np.isfinite(grid)
    signals = np.zeros((n + m, len(grid), m), complex)
    signals[:n, finite], signals[n:] = response.states(grid[finite]), np.eye(m)[:, None]
    basis = weights(np.einsum("ij,nkm->inkjm", np.eye(p), signals).reshape(-1, len(grid), p, m))
    wanted, shares = weights(target.at(grid)), np.ones(len(grid))
    for _ in range(_LAWSON_ROUNDS):
        rows = np.vstack([basis, wanted[None]]) * np.sqrt(shares)[:, None, None]
        rows = rows.reshape(len(rows), -1).view(float)
        sizes = np.linalg.norm(rows[:-1], axis=1).clip(min=1e-300)
        entries = np.linalg.lstsq(rows[:-1].T / sizes, rows[-1])[0] / sizes
        errors = gains(np.tensordot(entries, basis, 1) - wanted)
        shares *= errors / ((shares * errors).max() or 1.0)
    C, D = np.hsplit(entries.reshape(p, n + m), [n])
    return replace(model, C=C, D=D), float(errors.max())


def stabilised(model: Realization) -> Realization:
    """Return the model with each unstable pole mirrored in the stability boundary."""
    if is_stable(model):
        return model
    image = to_continuous(model)
    poles, V = np.linalg.eig(image.A)
    poles = -np.maximum(np.abs(poles.real), 1e-3 * np.abs(poles).mean() or 1.0) + 1j * poles.imag
    return to_discrete(replace(image, A=((V * poles) @ np.linalg.inv(V)).real), model.dt)


def padded(model: Realization, order: int, rng: np.random.Generator) -> Realization:
    """Return the model with weakly coupled states added up to `order`.

    Their poles are real, and drawn at random from about the range of the model's own.
    """
    extra = order - model.n
    if extra <= 0:
        return model
    image = to_continuous(model)
    sizes = np.abs(np.linalg.eigvals(image.A)) if model.n else np.ones(1)
    rates = np.exp(rng.uniform(np.log(sizes.min() / 2), np.log(sizes.max() * 2), extra))
    gain = np.abs(image.response(np.append(sizes, 0.0))).max()
    weights = 1e-5 * np.sqrt(gain * rates)
    B = weights[:, None] * rng.standard_normal((extra, model.m))
    C = weights * rng.standard_normal((model.p, extra))
    return to_discrete(image + Realization(-np.diag(rates), B, C, 0 * model.D), model.dt)
