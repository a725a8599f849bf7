"""An estimate of the H2 norm of a stable delay system, by adaptive quadrature over frequency.

The squared norm is the integral of |G(jw)|_F^2 / pi. The delays make the integrand ripple at all
frequencies, so no finite rule resolves it. But at high frequency

    G(jw) ~ sum over k of G_k(jw) exp(-j w d_k),

where the rational G_k collects the paths with the total delay d_k that pass no term Ad. The mean of
|G|_F^2 over the ripple is then the sum of the |G_k|_F^2, which is smooth. The integrand is blended
from the one into the other by a smooth step, so the ripple that is left out integrates to almost 0.

The result has about eight digits, and is not a bound. `h2_bound` gives a guarantee, to about five
digits: for eight it would take several times as long as this does.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import erfc

from ...numerics.bands import Band, restrict
from ...numerics.delay.sampling import dominant_poles
from ...numerics.frequency.grids import gauss_panels, pole_grid, steps
from ...numerics.realization import SAME_DELAY, Array, Realization
from ...numerics.warning import warn

_ACCURACY = 1e-8  # the relative accuracy that is sought for the squared norm
_MAX_PANELS = 40_000  # in one integral
_NODES = 8  # Gauss nodes in each panel


def delay_energy(model: Realization, span: Band) -> float:
    """Return the squared H2 norm over the intervals `span`.

    The frequency of the blend is doubled until the result settles. A warning says if it does not.
    """
    lags = np.unique(np.append(_paths(model)[0], [0.0, *model.delays])) * (model.dt or 1.0)
    poles = dominant_poles(model)
    grid = pole_grid(poles, model.dt, span, 0.7)
    ringing = np.abs(poles.imag[np.abs(poles.real) * lags[-1] < 20]).max(initial=0.0)
    blend_at = max(
        40 / np.diff(lags)[np.diff(lags) > SAME_DELAY * lags[-1]].min(),
        3 * ringing,
        *(3 * low for low, _ in span),
    )
    blend_at = min(blend_at, _MAX_PANELS / 2 / lags[-1])
    earlier = np.inf
    while True:
        no_blend = model.discrete or span[-1][1] <= 2 * blend_at or np.any([model.D, *model.Dd])
        energy = _blended(model, grid, span, np.inf if no_blend else blend_at, lags[-1])
        change = abs(energy - earlier)
        if no_blend or change <= 10 * _ACCURACY * energy or blend_at * lags[-1] > _MAX_PANELS:
            break
        earlier, blend_at = energy, 2 * blend_at
    if not no_blend and change > 1e-4 * energy:
        warn(
            f"the H2 norm is accurate only to about {change / energy:.0e}: the delays of sys are "
            "very long for its speed"
        )
    return energy * (model.dt or 1.0) / np.pi


def _paths(model: Realization) -> tuple[Array, Realization]:
    """Return the distinct total delays d_k, and a plain system whose outputs stack the G_k."""
    inputs = [(d, part.B) for d, part in model.parts if part.B.any()]
    outputs = [(d, part.C) for d, part in model.parts if part.C.any()]
    lags = np.unique([first + second for first, _ in inputs for second, _ in outputs])
    lags = lags[np.diff(lags, prepend=-np.inf) > SAME_DELAY * lags]
    mean = Realization.static(np.zeros((model.p * len(lags), model.m)), model.dt)
    if not outputs:
        return lags, mean
    for first, B in inputs:
        C = np.zeros((len(lags), *model.C.shape))
        for second, out in outputs:
            C[np.abs(lags - first - second).argmin()] += out
        mean += replace(mean, A=model.A, B=B, C=C.reshape(-1, model.n))
    return lags, mean


def _blended(model: Realization, grid: Array, span: Band, blend_at: float, longest: float) -> float:
    """Integrate the squared response, blended into its mean round the frequency `blend_at`.

    The panels start from `grid`, and are also short beside the period of the `longest` delay.
    """
    mean = _paths(model)[1]

    def integrand(omega: Array) -> Array:
        share = erfc(6 * (omega / blend_at - 1)) / 2
        total = np.zeros(len(omega))
        for system, weight in ((model, share), (mean, 1 - share)):
            used = weight > 1e-15
            total[used] += (
                weight[used] * np.linalg.norm(system.response(omega[used]), axis=(1, 2)) ** 2
            )
        return total

    end = min(2 * blend_at, span[-1][1])
    grid = restrict(np.concatenate([grid, np.arange(0, end, 4 / longest), [end]]), span)
    energy = _integral(integrand, *steps(grid, span))
    if np.isinf(grid[-1]):
        last = grid[-2]
        energy += _integral(lambda u: integrand(last / u) * last / u**2, np.zeros(1), np.ones(1))
    return energy


def _integral(function: Callable[[Array], Array], low: Array, high: Array) -> float:
    """Integrate over the panels from `low` to `high` by adaptive Gauss quadrature.

    A panel is halved until the sum over its halves agrees with its own value.
    """

    def panels(low: Array, high: Array) -> Array:
        omega, weights = gauss_panels(low, high - low, _NODES)
        return (weights * function(omega)).reshape(-1, _NODES).sum(axis=1)

    done, coarse = 0.0, panels(low, high)
    for _ in range(45):
        middle = (low + high) / 2
        left, right = panels(low, middle), panels(middle, high)
        fine = left + right
        halve = np.abs(fine - coarse) > _ACCURACY * (fine + 1e-3 * (done + fine.sum()))
        done += fine[~halve].sum()
        low, high = np.append(low[halve], middle[halve]), np.append(middle[halve], high[halve])
        coarse = np.append(left[halve], right[halve])
        if not 0 < len(coarse) <= _MAX_PANELS:
            break
    return float(done + coarse.sum())
