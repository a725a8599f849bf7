"""The squared H2 norm of a stable delay system, by quadrature along the frequency axis.

This gives the value to about eight digits. `h2_bound` adds a guarantee, at about five: for eight it
would take several times as long as this does.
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

_ACCURACY = 1e-8
_MOST_PANELS = 40_000
_NODES = 8  # in a panel


def delay_energy(model: Realization, span: Band) -> float:
    """The integral of the squared response over the band, divided by pi.

    The delays' ripple never ends, so it is faded out smoothly, which leaves its integral almost
    unchanged. Beyond the fade the integrand is its mean over the ripple. The fade moves outward
    until the result settles.
    """
    lags = np.unique(np.append(_paths(model)[0], [0.0, *model.delays])) * (model.dt or 1.0)
    poles = dominant_poles(model)
    grid = pole_grid(poles, model.dt, span, 0.7)
    ringing = np.abs(poles.imag[np.abs(poles.real) * lags[-1] < 20]).max(initial=0.0)
    fade = max(
        40 / np.diff(lags)[np.diff(lags) > SAME_DELAY * lags[-1]].min(),
        3 * ringing,
        *(3 * low for low, _ in span),
    )
    fade = min(fade, _MOST_PANELS / 2 / lags[-1])
    earlier = np.inf
    while True:
        whole = model.discrete or span[-1][1] <= 2 * fade or np.any([model.D, *model.Dd])
        energy = _faded(model, grid, span, np.inf if whole else fade, lags[-1])
        change = abs(energy - earlier)
        if whole or change <= 10 * _ACCURACY * energy or fade * lags[-1] > _MOST_PANELS:
            break
        earlier, fade = energy, 2 * fade
    if not whole and change > 1e-4 * energy:
        warn(
            f"the H2 norm is accurate only to about {change / energy:.0e}: the delays of sys are "
            "very long for its speed"
        )
    return energy * (model.dt or 1.0) / np.pi


def _paths(model: Realization) -> tuple[Array, Realization]:
    """The delays of the paths that pass no Ad, and a plain system with an output for each."""
    inputs = [(d, part.B) for d, part in model.parts if part.B.any()]
    outputs = [(d, part.C) for d, part in model.parts if part.C.any()]
    lags = np.unique([first + second for first, _ in inputs for second, _ in outputs])
    lags = lags[np.diff(lags, prepend=-np.inf) > SAME_DELAY * lags]
    mean = Realization.static(np.zeros((model.p * len(lags), model.m)), model.dt)
    for first, B in inputs if outputs else ():
        C = np.zeros((len(lags), *model.C.shape))
        for second, out in outputs:
            C[np.abs(lags - first - second).argmin()] += out
        mean += replace(mean, A=model.A, B=B, C=C.reshape(-1, model.n))
    return lags, mean


def _faded(model: Realization, grid: Array, span: Band, fade: float, longest: float) -> float:
    mean = _paths(model)[1]

    def integrand(omega: Array) -> Array:
        share = erfc(6 * (omega / fade - 1)) / 2
        total = np.zeros(len(omega))
        for system, weight in ((model, share), (mean, 1 - share)):
            used = weight > 1e-15
            total[used] += (
                weight[used] * np.linalg.norm(system.response(omega[used]), axis=(1, 2)) ** 2
            )
        return total

    end = min(2 * fade, span[-1][1])
    grid = restrict(np.concatenate([grid, np.arange(0, end, 4 / longest), [end]]), span)
    energy = _integral(integrand, *steps(grid, span))
    if np.isinf(grid[-1]):
        last = grid[-2]
        energy += _integral(lambda u: integrand(last / u) * last / u**2, np.zeros(1), np.ones(1))
    return energy


def _integral(function: Callable[[Array], Array], low: Array, high: Array) -> float:
    """Gauss panels, each halved until that no longer changes its share."""

    def panels(low: Array, high: Array) -> Array:
        omega, weights = gauss_panels(low, high - low, _NODES)
        return (weights * function(omega)).reshape(-1, _NODES).sum(axis=1)

    done, coarse = 0.0, panels(low, high)
    for _ in range(45):
        middle = (low + high) / 2
        left, right = panels(low, middle), panels(middle, high)
        fine = left + right
        rough = np.abs(fine - coarse) > _ACCURACY * (fine + 1e-3 * (done + fine.sum()))
        done += fine[~rough].sum()
        low, high = np.append(low[rough], middle[rough]), np.append(middle[rough], high[rough])
        coarse = np.append(left[rough], right[rough])
        if not 0 < len(coarse) <= _MOST_PANELS:
            break
    return float(done + coarse.sum())
