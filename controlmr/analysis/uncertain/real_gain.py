"""A test of robust performance that uses the fact that the matrix F is real.

Let H map (u, w) to (y, z) at one frequency, scaled so that the level to be proved is 1. Since F is
real, w = F z holds for the real parts and for the imaginary parts separately, so the two may have
different scalings d1 and d2. With S = diag(I, d1 I, I, d2 I), form the real matrix

    M = S [Re H, -Im H; Im H, Re H] S^-1.

If the second largest singular value of M is below 1, every member has a gain below 1 there. For
suppose that some F has signals with |y| >= |u|. Then M does not shorten the vector of their scaled
real and imaginary parts. The same holds for the signals times any complex number, and those vectors
fill a plane. So two singular values of M are at least 1. This is the argument of Qiu, Bernhardsson,
Rantzer, Davison, Young and Doyle (1995) for the real stability radius, with the channel from u to y
added.

- Proved: the test, and its extension from samples to a whole interval in `_holds_for`.
- First order: the rounding allowance in the remainder of each Taylor polynomial.

Any scalings are valid, so no guarantee rests on the searches for the best ones.
"""

from __future__ import annotations

from itertools import pairwise, product

import numpy as np
from numpy.polynomial import polynomial

from ...numerics.delay.taylor import ResponseEnclosures
from ...numerics.frequency.response import gains, singular_values
from ...numerics.realization import Array, Realization

# The bound rests on these constants.
_BELOW_ONE = 1 - 1e-9  # a gain must stay below this, which leaves room for the rounding of an SVD

# These constants tune speed or accuracy. No guarantee rests on them.
# The nine moves of the pattern search.
_STENCIL = np.array(list(product((0, -1, 1), repeat=2)))[:, None]
_MAX_PIECES = 400  # of an interval, each with its own polynomial: a resonance takes about ten
# A polynomial's remainder must be small: the scalings magnify it, and the margins are often 1e-3.
_MAX_REMAINDER = 1e-6
_MAX_SAMPLES = 4000  # on one piece at once. More are needed only where the test nearly fails


def channel_weights(
    shape: tuple[int, ...], channels: tuple[int, int], logs: Array
) -> tuple[Array, Array]:
    """Return the diagonals of the scalings S of the outputs and of the inputs, for each sample.

    `shape` is that of H, and `channels` has the numbers of outputs y and inputs u, whose scale is
    1. Each row of `logs` has log d for one sample, or log d1 and log d2 for its real form.
    """
    rows, columns = (
        np.exp(logs[:, :, None] * (np.arange(size) >= free)).reshape(len(logs), -1)
        for size, free in zip(shape, channels, strict=True)
    )
    return rows, columns


def scaled_real_form(H: Array, channels: tuple[int, int], logs: Array) -> Array:
    """Return the matrix M for each sample of H, given log d1 and log d2 in the rows of `logs`."""
    rows, columns = channel_weights(H.shape[1:], channels, logs)
    return rows[:, :, None] * np.block([[H.real, -H.imag], [H.imag, H.real]]) / columns[:, None]


def _balancing_scaling(H: Array, channels: tuple[int, int]) -> Array:
    """Return for each sample the log d that gives the scaled H12 and H21 the same gain."""
    p, m = channels
    out, into = gains(H[:, :p, m:]), gains(H[:, p:, :m])
    tiny = 1e-9 * (max(out.max(), into.max()) or 1.0)
    return np.log((out + tiny) / (into + tiny)) / 2


def best_complex_scaling(H: Array, channels: tuple[int, int]) -> tuple[Array, Array]:
    """Return for each sample the best log d of the small-gain test, and the gain that it gives."""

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
    """Return for each sample the best (log d1, log d2) found, and the second singular value of M.

    The method is a pattern search in the mean and the difference of the two logarithms.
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
    """Return whether the test is proved at every frequency of a finite interval.

    Parameters
    ----------
    model : Realization
        The well-scaled LFT H, with the level scaled to 1.
    channels : (int, int)
        The numbers of outputs y and of inputs u.
    low, high : float
        The ends of the interval, in rad/s.
    """
    encloser, pending = ResponseEnclosures(model), [(low, high)]
    for _ in range(_MAX_PIECES):
        if not pending:
            return True
        low, high = pending.pop()
        taylor = encloser.exact(low, high).taylor
        if taylor is None or taylor.remainder > _MAX_REMAINDER + 10 * taylor.rounding:
            pending += pairwise(np.linspace(low, high, 3))
        elif not _holds_for(taylor.polynomials[0], taylor.remainder, channels):
            return False
    return False


def _holds_for(coefficients: Array, remainder: float, channels: tuple[int, int]) -> bool:
    """Return whether the test holds for everything within `remainder` of a polynomial on [-1, 1].

    The range is cut into steps, each with the scalings that are best at its centre. By the
    Courant-Fischer theorem, the second singular value of M is at most the gain of M on any
    hyperplane. The hyperplane is fixed as the best one at the centre. That gain is convex in M, so
    along the tangent of the polynomial it is largest at an end of the step. The curvature and the
    remainder are added, times the most by which the scalings can magnify them. A step that fails is
    halved.
    """
    slopes = polynomial.polyder(coefficients)
    curvature = np.linalg.norm(polynomial.polyder(slopes), axis=(1, 2)).sum()
    centres, half_step = np.linspace(-0.875, 0.875, 8), 0.125
    while 0 < len(centres) <= _MAX_SAMPLES and half_step > 1e-6:
        H, slope = (
            np.moveaxis(polynomial.polyval(centres, c), -1, 0) for c in (coefficients, slopes)
        )
        logs = best_real_scaling(H, channels)[0]
        here, change = (scaled_real_form(M, channels, logs) for M in (H, half_step * slope))
        _, sigma, Vt = np.linalg.svd(here)
        magnification = np.exp(np.ptp(np.c_[logs, np.zeros(len(logs))], axis=1))
        if (sigma[:, 1] + magnification * remainder >= 1).any():
            return False
        plane = Vt[:, 1:].swapaxes(1, 2)
        ends = np.maximum(gains((here + change) @ plane), gains((here - change) @ plane))
        highest = ends + magnification * (remainder + curvature * half_step**2 / 2)
        centres = centres[highest >= _BELOW_ONE]
        half_step /= 2
        centres = np.append(centres - half_step, centres + half_step)
    return not len(centres)
