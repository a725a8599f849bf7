"""A floor on the worst weighted error at the samples, from the singular values of a Loewner matrix.

Split the sampled values of s or z into two sets x_i and y_j, each with its conjugates. The Loewner
matrix of a response G has the blocks

    L(G)_ij = (G(x_i) - G(y_j)) / (x_i - y_j).

For a model Gr with r states, stable or not, L(Gr) is a product of a generalised observability and
controllability matrix, so its rank is at most r (Mayo and Antoulas, "A framework for the solution
of the generalized realization problem", 2007). L is linear. With E = G - Gr, the Eckart-Young
theorem therefore gives sigma_(r+1)(L(G)) <= |L(E)|, in the spectral norm.

With the Cauchy matrix K_ij = 1 / (x_i - y_j), L(E) = diag(E(x)) K - K diag(E(y)). Let e be the
worst weighted error, and w the least factor by which a sample's weights magnify an error, so that
|E| <= e / w there. Then

    e >= sigma_(r+1)(L(G)) / (|diag(1 / w(x)) K| + |K diag(1 / w(y))|).

This holds for any subset of the samples, and for any scaling of the rows and columns of K and L
together. It assumes only that the model is real, rational and proper. Every step is proved, but for
the allowance for rounding, which is an estimate to first order.
"""

from __future__ import annotations

import numpy as np

from ...numerics.poles.split import EPS
from ...numerics.realization import Array
from .measure import SampledMeasure

# The bound rests on these constants.
_ROUNDINGS_PER_ENTRY = 8  # in forming an entry of L, and for each row in its SVD

# These constants tune speed or accuracy. No guarantee rests on them.
_MOST_ROWS = 900  # of L, whose singular values then take a fraction of a second
_MOST_SAMPLES = 400  # any subset gives a floor, and more samples hardly raise it


def loewner_floors(values: Array, measure: SampledMeasure) -> Array:
    """Return the floor for each order from 0, for as long as it is above 0.

    `values` are the samples at `measure.omega`. The result is empty if a weight is singular.
    """
    count = min(len(values), _MOST_SAMPLES, max(_MOST_ROWS // max(values.shape[1:]), 2))
    chosen = np.linspace(0, len(values) - 1, count).round().astype(int)
    omega, values, dt = measure.omega[chosen], values[chosen], measure.dt
    least = np.ones(count)  # w: the least factor by which the weights magnify an error
    weights = measure.factors[chosen]
    for W, size in zip((weights.left, weights.right), values.shape[1:], strict=True):
        if W is not None:
            least = least * np.linalg.svd(W, compute_uv=False)[:, -1] * (min(W.shape[1:]) == size)
    if not least.all():
        return np.zeros(0)
    points = np.exp(1j * omega * dt) if dt else 1j * omega / omega[-1]
    steps = np.abs(np.diff(points))
    # Scaled by the root of its spacing, K is near the Hilbert transform, whose norm is small.
    scales = np.sqrt(np.minimum(np.append(steps, np.inf), np.append(np.inf, steps)) * least)
    x, y = slice(0, None, 2), slice(1, None, 2)
    # A real model takes the conjugate values at the conjugate points, which doubles the samples.
    sides = (points[y], points[y].conj())
    cauchy = [np.outer(scales[x], scales[y]) / (points[x, None] - side) for side in sides]
    loewner = [
        _blocks(K[:, :, None, None] * (values[x, None] - side))
        for K, side in zip(cauchy, (values[y], values[y].conj()), strict=True)
    ]
    cauchy_norms = sum(
        np.linalg.norm(_real_form(*(K / divisor for K in cauchy)), 2)
        for divisor in (least[x, None], least[y])
    )
    sigma = np.linalg.svd(_real_form(*loewner), compute_uv=False)
    # Each entry of K has lost as many digits as two neighbouring points share.
    cancellation = (np.abs(points[1:]) / steps).max()
    lost = _ROUNDINGS_PER_ENTRY * EPS * (len(sigma) + cancellation) * np.sqrt(len(sigma))
    floors = sigma / cauchy_norms - lost * (least * np.linalg.norm(values, axis=(1, 2))).max()
    return floors[floors > 0]


def _blocks(stack: Array) -> Array:
    """Return the block matrix of an array with shape (rows, columns, p, m)."""
    rows, columns, p, m = stack.shape
    return stack.swapaxes(1, 2).reshape(rows * p, columns * m)


def _real_form(a: Array, b: Array) -> Array:
    """Return a real matrix that has the singular values of [a, b; conj(b), conj(a)]."""
    return np.block([[(a + b).real, (b - a).imag], [(a + b).imag, (a - b).real]])
