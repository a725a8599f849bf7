"""A smooth approximation of the H-infinity error, with its gradient and Hessian.

For samples E_k of the error, the soft maximum is the p-norm of all their singular values::

    f = (sum over k and i of sigma_i(E_k)^p)^(1/p).

It is at least the largest of them, and tends to that as the power p grows.
"""

from __future__ import annotations

import numpy as np

from ...numerics.frequency.response import singular_values
from ...numerics.realization import Array
from ..parametrisation import Parametrisation
from ..weighting import SampledWeights

_NEGLIGIBLE = 1e-5  # the Hessian omits entries below this fraction of the greatest weight
_WEIGHTLESS = 1e-7  # the derivatives omit samples whose term is below this fraction of the largest
# The Gauss-Newton matrix uses at most this many entries, or if that is more, this many for each
# parameter.
_ENTRIES, _PER_PARAMETER = 3000, 5


class SoftMaximum:
    """The soft maximum `value` of a stack of matrices, for the given `power`.

    `samples` holds the indices of the matrices that contribute noticeably to it.
    """

    def __init__(self, errors: Array, power: float) -> None:
        self.errors, self.power = errors, power
        sizes = np.einsum("kij,kij->k", errors.real, errors.real)
        sizes += np.einsum("kij,kij->k", errors.imag, errors.imag)
        top = sizes.max()
        self.samples = np.arange(len(errors))
        self._squares: list[tuple[Array, Array]] = []
        if not 0 < top < np.inf:
            self.value = 0.0 if top == 0 else np.inf
            return
        rank = min(errors.shape[1:])
        if rank > 2 and np.log2(power).is_integer():
            self._by_squaring(sizes / top, np.sqrt(top))
            return
        squares = sizes[:, None] if rank == 1 else singular_values(errors) ** 2
        top = squares.max()
        shares = np.exp(np.log(np.maximum(squares / top, 1e-100 ** (2 / power))) * (power / 2))
        self.samples = np.flatnonzero(shares[:, 0] > _WEIGHTLESS)
        self.value = float(np.sqrt(top) * shares.sum() ** (1 / power))

    def _by_squaring(self, sizes: Array, scale: float) -> None:
        """Compute the sum as that of trace (E E*)^(p/2), by repeated squaring.

        For a power of two that takes a few products, which is far cheaper than an SVD.
        """
        unit = _wide(self.errors) / scale
        product, reached = unit @ unit.conj().transpose(0, 2, 1), 2
        rank = min(unit.shape[1:])
        while reached < self.power:
            # A trace lies between the top eigenvalue and `rank` times that.
            counts = sizes * rank > (_WEIGHTLESS / 100) ** (reached / self.power)
            if not counts.all():
                product, self.samples = product[counts], self.samples[counts]
            self._squares.append((product, self.samples))
            product, reached = product @ product, 2 * reached
            sizes = np.einsum("kii->k", product).real
            top = sizes.max()
            sizes, scale = sizes / top, scale * top ** (1 / reached)
            product *= 1 / top
        self.samples = self.samples[sizes > _WEIGHTLESS]
        self.value = float(scale * sizes.sum() ** (1 / self.power))

    def slopes(self) -> Array:
        """Return the gradient of `value` in each matrix of `samples`: U (S / f)^(p - 1) V*."""
        errors = self.errors[self.samples]
        if not self._squares:
            U, sigma, Vh = np.linalg.svd(errors, full_matrices=False)
            return (U * (sigma[:, None] / self.value) ** (self.power - 1)) @ Vh
        slopes = _wide(errors)
        for product, samples in self._squares:
            slopes = product[np.searchsorted(samples, self.samples)] @ slopes
        slopes = slopes if slopes.shape == errors.shape else slopes.swapaxes(1, 2)
        return slopes * (self.value / np.vdot(slopes, errors).real)


def _wide(errors: Array) -> Array:
    """Return the matrices, transposed if they have more rows than columns."""
    return errors.swapaxes(1, 2) if errors.shape[1] > errors.shape[2] else errors


class LocalModel:
    """The gradient and the Hessian of the soft maximum in the parameters, at one point.

    The Hessian is `gauss` + `curvature`. The Gauss-Newton matrix `gauss` treats the response as
    linear in the parameters, and is positive semidefinite. `curvature` holds the terms from the
    second derivatives of the response.

    Parameters
    ----------
    model_set : Parametrisation
        The models.
    theta : ndarray
        The parameters at which to differentiate.
    points : ndarray
        The sample points.
    weights : SampledWeights
        The weights of the error at those points.
    soft : SoftMaximum
        That of the weighted (model - plant) / level at the points.
    level : float
        The size of the error, by which it was divided.
    """

    def __init__(
        self,
        model_set: Parametrisation,
        theta: Array,
        points: Array,
        weights: SampledWeights,
        soft: SoftMaximum,
        level: float,
    ) -> None:
        self._samples, power = soft.samples, soft.power
        at = model_set.expand(theta, points[self._samples]).weighted(weights[self._samples])
        U, sigma, Vh = _svd(soft.errors[self._samples])
        sigma = sigma / soft.value
        rank = sigma.shape[1]
        self._Uh, self._V = U.conj().transpose(0, 2, 1), Vh.conj().transpose(0, 2, 1)
        self._slope = (U[:, :, :rank] * sigma[:, None] ** (power - 1)) @ Vh[:, :rank]
        whole = at.gradient(self._slope / level)
        rows, columns = model_set.rows, model_set.columns
        self.gradient = model_set.chain(theta, whole[rows, columns])
        by_entry = model_set.curvature(at, self._slope / level)
        self.curvature = model_set.chain(theta, model_set.chain(theta, by_entry).T)
        self.curvature += model_set.entry_curvature(theta, whole)

        limit = max(_ENTRIES, _PER_PARAMETER * len(theta))
        self._entries = _HessianEntries(sigma, soft.errors.shape[1:], power, limit)
        k, i, j = self._entries.places
        left, right = (self._Uh @ at.left)[k, i], (at.right @ self._V)[k, :, j]
        changes = np.ascontiguousarray(left.T)[rows]
        changes *= np.ascontiguousarray(right.T / (level * np.sqrt(soft.value)))[columns]
        self._jacobian = model_set.chain(theta, self._entries.mixed(changes).T)
        self._radial, self._value = (power - 1) / soft.value, soft.value
        self.gauss = self._jacobian.T @ self._jacobian
        self.gauss -= self._radial * self.gradient[:, None] * self.gradient

    def missed(self, step: Array, change: Array) -> Array:
        """Return the change of the gradient that is due to the nonlinearity of the response.

        `change` is the true change of the error samples over `step`. Only its difference from the
        linear prediction contributes. The result is used for second-order corrections.
        """
        change = change[self._samples]
        X = (self._Uh @ change @ self._V)[self._entries.places] / np.sqrt(self._value)
        nonlinear = self._entries.mixed(X) - self._jacobian @ step
        along = np.vdot(self._slope, change).real - self.gradient @ step
        return nonlinear @ self._jacobian - self._radial * along * self.gradient


def _svd(errors: Array) -> tuple[Array, Array, Array]:
    if errors.shape[1:] != (1, 1):
        return np.linalg.svd(errors)
    sizes = np.abs(errors)
    return errors / sizes, sizes[:, 0], np.ones(errors.shape)


class _HessianEntries:
    """The entries of U* dE V, for all samples E = U S V*, that matter most to the Hessian.

    At most about `limit` are kept. `places` holds their indices (sample, row, column). First come
    the entries without a partner: those on the diagonal or outside the square part. Then come those
    above the diagonal, and last their partners below it.
    """

    def __init__(self, sigma: Array, shape: tuple[int, ...], power: float, limit: int) -> None:
        symmetric, skew = _entry_weights(sigma, shape, power)
        weight = symmetric + skew
        cut = np.partition(weight, -limit, axis=None)[-limit] if weight.size > limit else 0.0
        k, i, j = np.nonzero(weight >= max(cut, _NEGLIGIBLE * weight.max()))
        alone = (i == j) | (np.maximum(i, j) >= min(shape))
        above = ~alone & (i < j)
        self._alone, self._pairs = int(alone.sum()), int(above.sum())
        self.places = tuple(
            np.concatenate([a[alone], a[above], b[above]]) for a, b in ((k, k), (i, j), (j, i))
        )
        roots = np.sqrt(np.stack([symmetric[self.places], skew[self.places]], axis=1))
        roots[self._alone :] /= np.sqrt(2)
        roots[self._alone + self._pairs :] = roots[self._alone + self._pairs :, ::-1]
        self._roots = roots.ravel()

    def mixed(self, changes: Array) -> Array:
        """Map changes of the entries to real numbers whose sum of squares is the Hessian's form.

        The entries are along the last axis. Each pair is replaced by its sum and difference, and
        scaled by the square roots of the weights. `changes` is overwritten.
        """
        if self._pairs:
            above, below = changes[..., self._alone : -self._pairs], changes[..., -self._pairs :]
            above += below
            below *= -2
            below += above
        real = changes.view(float)
        real *= self._roots
        return real


def _entry_weights(sigma: Array, shape: tuple[int, ...], power: float) -> tuple[Array, Array]:
    """Return the Hessian of sum(sigma^p) / p in the singular bases, where it is diagonal.

    With g(s) = s^(p - 1), entry (i, j) of the Hermitian part of a change has the weight (g(s_i) -
    g(s_j)) / (s_i - s_j), and that of the skew-Hermitian part (g(s_i) + g(s_j)) / (s_i + s_j).
    Equal singular values are the rule near an optimum. There the first quotient becomes a
    derivative, so the weights stay finite.
    """
    p, m = shape
    if p == m == 1:
        skew = sigma[:, None] ** (power - 2)
        return (power - 1) * skew, skew
    padded = np.zeros((len(sigma), max(p, m)))
    padded[:, : sigma.shape[1]] = sigma
    a, b = padded[:, :p, None], padded[:, None, :m]
    slopes = padded ** (power - 1)
    fa, fb = slopes[:, :p, None], slopes[:, None, :m]
    close = np.abs(a - b) < 1e-9
    secant = (fa - fb) / np.where(close, 1.0, a - b)
    symmetric = np.where(close, (power - 1) * fa / np.maximum(a, 1e-9), secant)
    return symmetric, (fa + fb) / np.maximum(a + b, 1e-9)
