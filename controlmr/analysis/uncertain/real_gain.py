"""The real structured singular value of a full block F, as a test of robust performance.

At one frequency, w = F z holds for the real parts and for the imaginary parts apart, so the two may
be weighted differently. Write the weighted H as a real matrix of twice the size. If some F reached
a gain of 1, that matrix would shrink no phase of the signals that do it. Those phases span a plane,
so its *second* singular value would be at least 1. This is the argument of Qiu, Bernhardsson,
Rantzer, Davison, Young and Doyle for the real stability radius, with the channel from u to y added.
"""

from __future__ import annotations

from itertools import pairwise, product

import numpy as np
from numpy.polynomial import polynomial

from ...numerics.delay.taylor import ResponseEnclosures
from ...numerics.frequency.response import gains, singular_values
from ...numerics.realization import Array, Realization

_STENCIL = np.array(list(product((0, -1, 1), repeat=2)))[:, None]
_MOST_PIECES = 400  # of a band, each with a polynomial: a resonance takes about ten
_SLACK = 1e-6  # that a polynomial may leave: the weights magnify it, and the margins are 1e-3
_MOST_SAMPLES = 4000  # on one piece at once; more are needed only where the test all but fails


def channel_weights(
    shape: tuple[int, ...], channels: tuple[int, int], logs: Array
) -> tuple[Array, Array]:
    """The diagonals of the scalings of outputs and inputs: one copy for each column of `logs`.

    The first `channels` rows and columns are y and u, with weight 1. The others are z and w.
    """
    rows, columns = (
        np.exp(logs[:, :, None] * (np.arange(size) >= free)).reshape(len(logs), -1)
        for size, free in zip(shape, channels, strict=True)
    )
    return rows, columns


def scaled_real_form(H: Array, channels: tuple[int, int], logs: Array) -> Array:
    """[Re H, -Im H; Im H, Re H], given the logarithms of the weights of the two parts."""
    rows, columns = channel_weights(H.shape[1:], channels, logs)
    return rows[:, :, None] * np.block([[H.real, -H.imag], [H.imag, H.real]]) / columns[:, None]


def _balancing_scaling(H: Array, channels: tuple[int, int]) -> Array:
    """The logarithm of the d that gives the ways from u to z and from w to y the same gain."""
    p, m = channels
    out, into = gains(H[:, :p, m:]), gains(H[:, p:, :m])
    tiny = 1e-9 * (max(out.max(), into.max()) or 1.0)
    return np.log((out + tiny) / (into + tiny)) / 2


def best_complex_scaling(H: Array, channels: tuple[int, int]) -> tuple[Array, Array]:
    """For each sample, the logarithm of the best D-scaling d, and the gain that it gives."""

    def scaled_gains(logs: Array) -> Array:
        rows, columns = channel_weights(H.shape[1:], channels, logs[:, None])
        return gains(rows[:, :, None] * H / columns[:, None])

    centre, width = _balancing_scaling(H, channels), 2.0
    for _ in range(9):  # the gain is convex in the logarithm
        trials = centre + width * np.array([[-1], [0], [1]])
        found = np.array([*map(scaled_gains, trials)])
        centre, width = np.choose(found.argmin(axis=0), trials), width / 2
    return centre, found.min(axis=0)


def best_real_scaling(H: Array, channels: tuple[int, int]) -> tuple[Array, Array]:
    """For each sample, the best two logarithms found and their second singular value.

    Below 1, no real F gives gain 1. The pattern search is in their mean and half difference.
    """
    logs = _balancing_scaling(H, channels)[:, None] + [1.0, -1.0]
    moves = _STENCIL @ [[1.0, 1.0], [0.5, -0.5]]
    for _ in range(11):
        trials = logs + moves
        forms = scaled_real_form(np.tile(H, (len(trials), 1, 1)), channels, np.vstack(trials))
        found = singular_values(forms)[:, 1].reshape(len(trials), -1)
        logs, moves = trials[found.argmin(axis=0), np.arange(len(H))], 0.6 * moves
    return logs, found.min(axis=0)


def stays_below_one(model: Realization, channels: tuple[int, int], low: float, high: float) -> bool:
    """Whether the test holds at every frequency of a finite band, for a well-scaled system."""
    encloser, pending = ResponseEnclosures(model), [(low, high)]
    for _ in range(_MOST_PIECES):
        if not pending:
            return True
        low, high = pending.pop()
        taylor = encloser.exact(low, high).taylor
        if taylor is None or taylor.remainder > _SLACK + 10 * taylor.rounding:
            pending += pairwise(np.linspace(low, high, 3))
        elif not _holds_for(taylor.polynomials[0], taylor.remainder, channels):
            return False
    return False


def _holds_for(coefficients: Array, slack: float, channels: tuple[int, int]) -> bool:
    """The test for everything within `slack` of a polynomial on [-1, 1], by halving its steps.

    A second singular value is at most the gain on any hyperplane, and that gain is convex. So along
    the tangent it is greatest at an end of the step.
    """
    slopes = polynomial.polyder(coefficients)
    bend = np.linalg.norm(polynomial.polyder(slopes), axis=(1, 2)).sum()
    centres, half = np.linspace(-0.875, 0.875, 8), 0.125
    while 0 < len(centres) <= _MOST_SAMPLES and half > 1e-6:
        H, slope = (
            np.moveaxis(polynomial.polyval(centres, c), -1, 0) for c in (coefficients, slopes)
        )
        logs = best_real_scaling(H, channels)[0]
        here, change = (scaled_real_form(M, channels, logs) for M in (H, half * slope))
        _, sigma, Vt = np.linalg.svd(here)
        magnification = np.exp(np.ptp(np.c_[logs, np.zeros(len(logs))], axis=1))
        if (sigma[:, 1] + magnification * slack >= 1).any():
            return False
        plane = Vt[:, 1:].swapaxes(1, 2)
        ends = np.maximum(gains((here + change) @ plane), gains((here - change) @ plane))
        centres = centres[ends + magnification * (slack + bend * half**2 / 2) >= 1 - 1e-9]
        half /= 2
        centres = np.append(centres - half, centres + half)
    return not len(centres)
