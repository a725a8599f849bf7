"""The frequencies at which G + G*, or j(G - G*), is positive semidefinite.

The first is the positive-real condition and the second the negative-imaginary one. Either matrix is
called the Popov function here. One of its eigenvalues can change sign only at a pole on the axis or
at an imaginary zero of the function, and the zeros are eigenvalues of its Rosenbrock pencil. So a
sample between each two zeros decides the sign on the whole axis. A grid that resolves the poles is
sampled too, in case rounding has moved a zero far from the axis.

The test is to a tolerance. The matrix counts as semidefinite if it becomes so when a diagonal
matrix is added, which holds `TOLERANCE` times each port's gain, and the first-order effect of
`ROUNDINGS` rounding errors in each entry of A, B and D. Frequencies more than a million times below
the slowest pole, or a billion times above the fastest, take the sign of the nearest sample.

Both conditions hold for G exactly if they hold for S G S with S diagonal, which is a change of the
ports' units. `port_scales` chooses S so that the tolerance treats all ports alike.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...numerics.bands import Band
from ...numerics.frequency.grids import pole_grid
from ...numerics.frequency.peaks import find_peaks
from ...numerics.frequency.response import FrequencyResponse
from ...numerics.poles.split import EPS
from ...numerics.realization import Array, Realization
from ...numerics.running import tick
from ...numerics.statespace.scaling import Units, equilibrated
from .norms import InvertedPencil, finite_eigenvalues

# The bound rests on these constants.
# How negative an eigenvalue may be, relative to its ports' gain at that frequency.
TOLERANCE = 1e-10
ROUNDINGS = 32  # how many rounding errors each entry of a given matrix is assumed to carry

# These constants tune speed or accuracy. No guarantee rests on them.
_AT_ZERO = 1e-13  # a pole this much slower than the fastest one counts as an integrator
_OFFSET = 1e-14  # added to D, just above the rounding error of a pencil whose entries are about 1
_MAX_QZ_STATES = 150  # above this order QZ takes seconds, and shift and invert a tenth of that
_BATCH_ENTRIES = 2_000_000  # complex entries that are held at once


def port_scales(model: Realization) -> Array:
    """Return powers of two S such that all ports of S G S have about the same gain.

    The gain of an entry is taken as its geometric mean at five points that span the range of the
    poles. The points lie off the frequency axis, so that no undamped pole or zero is hit.
    """
    if model.m == 1:
        return np.ones(1)
    response = FrequencyResponse(equilibrated(model), refined=True)
    rates = np.abs(response.poles - model.discrete)
    rates = rates[rates > _AT_ZERO * rates.max(initial=0.0)]
    if not len(rates):  # integrators alone: take the frequency at which they meet D
        slopes, direct = np.abs(np.diag(model.C @ model.B)), np.abs(np.diag(model.D))
        rates = slopes[slopes * direct > 0] / direct[slopes * direct > 0]
    rates = np.geomspace(rates.min(), rates.max(), 5) if len(rates) else np.ones(1)
    states = response.states_at(model.discrete + np.exp(1j) * rates)
    values = np.abs(np.tensordot(response.model.C, states, 1).swapaxes(0, 1) + model.D)
    gains = np.prod(np.maximum(values, values.swapaxes(1, 2)) ** (1 / len(rates)), axis=0)
    own = np.diag(gains)
    # A port with no gain of its own, as a gyrator's, is scaled by those that it is coupled to.
    coupled = (gains * (gains / np.where(own > 0, own, np.inf))).max(axis=1)
    sizes = np.select([own > 0, coupled > 0, gains.any(axis=1)], [own, coupled, gains.max(1)], 1.0)
    return np.exp2(-np.round(np.log2(sizes) / 2))


def scale_ports(model: Realization, scales: Array) -> Realization:
    """Return S G S, where S is the diagonal matrix of `scales`."""
    return model.between(np.diag(scales), np.diag(scales))


def entry_tolerance(matrix: Array) -> Array:
    """Return, for each entry of a gain matrix, the error that is put down to rounding."""
    sizes = np.abs(matrix)
    return TOLERANCE * np.maximum(sizes, sizes.T) + ROUNDINGS * EPS * sizes.max()


def is_hermitian(matrix: Array, noise: Array) -> bool:
    """Return whether a matrix is Hermitian, up to an error of `noise` in each entry."""
    return bool((np.abs(matrix - matrix.conj().T) <= noise + noise.T).all())


def is_semidefinite(matrix: Array, noise: Array) -> bool:
    """Return whether a matrix is Hermitian and positive semidefinite, up to `noise` in each entry.

    By Gershgorin's theorem, the row sums of the errors, added to the diagonal, outweigh them.
    """
    allowed = (noise + noise.T).sum(axis=1) / 2
    return is_hermitian(matrix, noise) and bool(_eigenvalues(matrix / 2, allowed)[0] >= -1)


def _eigenvalues(matrices: Array, allowed: Array) -> Array:
    """Return the eigenvalues of T^-1/2 (M + M*) T^-1/2, with T = diag(allowed), for each matrix M.

    The smallest is at least -1 exactly when M + M* + T is positive semidefinite.
    """
    root = np.sqrt(allowed + 1e-300)
    with np.errstate(all="ignore"):
        scaled = (
            (matrices + matrices.conj().swapaxes(-1, -2)) / root[..., None] / root[..., None, :]
        )
    return np.linalg.eigvalsh(np.nan_to_num(scaled))


def uncovered(band: Band, bands: Band) -> Band:
    """Return the parts of `band` that lie outside `bands`."""
    gaps = []
    for low, high in band:
        for start, end in bands:
            if start > low * (1 + 1e-12) and low < high:
                gaps.append((low, min(start, high)))
            low = max(low, end)
        if low < high * (1 - 1e-12):
            gaps.append((low, high))
    return tuple(gaps)


class PopovFunction:
    """The Hermitian matrix T(jw) + T(jw)*, where T is `factor` times a continuous system.

    Parameters
    ----------
    model : Realization
        The plain system G, with as many inputs as outputs.
    factor : complex
        1 for the positive-real condition, and j for the negative-imaginary one.
    noise : float
        The rounding error that D already has.
    uncertainty : callable, optional
        If `model` was computed as a part of another system: the error of its response, as a
        function of frequency.
    """

    def __init__(
        self,
        model: Realization,
        factor: complex,
        noise: float = 0.0,
        uncertainty: Callable[[Array], Array] | None = None,
    ) -> None:
        self.model, self.factor = equilibrated(model), factor
        self.noise, self.uncertainty = noise, uncertainty
        self.right = FrequencyResponse(self.model, refined=True)
        self.left = FrequencyResponse(self.model.transpose())

    def _extremes(self, omega: Array) -> tuple[Array, Array]:
        """Return the smallest eigenvalue, and the largest modulus, in units of the tolerance."""
        batches = 1 + len(omega) * (self.model.n + self.model.m) * self.model.m // _BATCH_ENTRIES
        eigenvalues = np.concatenate([*map(self._eigenvalues, np.array_split(omega, batches))])
        return eigenvalues[:, 0], np.abs(eigenvalues).max(axis=1)

    def _eigenvalues(self, omega: Array) -> Array:
        """Return all eigenvalues at each frequency, in units of the tolerance.

        With x = (sI - A)^-1 B and y = C (sI - A)^-1, a relative error e in each entry moves the
        response by at most e (|y| ((|A| + w) |x| + |B|) + |D|) to first order, entry by entry.
        """
        tick()
        model, norm = self.model, np.linalg.norm
        right, left = self.right.states(omega), np.abs(self.left.states(omega))
        values = self.factor * (np.tensordot(model.C, right, 1).swapaxes(0, 1) + model.D)
        right = norm(right, axis=2)
        terms = np.abs(model.A) @ right + omega * right + norm(model.B, axis=1)[:, None]
        rounding = (norm(left, axis=2) * terms).sum(axis=0) + norm(model.D)
        allowed = TOLERANCE * np.maximum(norm(values, axis=1), norm(values, axis=2))
        allowed += ROUNDINGS * EPS * rounding[:, None] + self.noise
        eigenvalues = _eigenvalues(values, allowed)
        if self.uncertainty and (fails := eigenvalues[:, 0] < -1).any():
            more = ROUNDINGS * self.uncertainty(omega[fails])
            eigenvalues[fails] = _eigenvalues(values[fails], allowed[fails] + more[:, None])
        return eigenvalues

    def _crossings(self) -> Array:
        """Return frequencies that include those at which an eigenvalue is just below zero."""
        model = self.model
        A, B, C = (np.abs(M).max() for M in (model.A, model.B, model.C))
        A = A or 1.0
        scaled = Units(A, B * C / A).apply(model)
        # G(-s)' equals G* on the axis. An offset in D keeps the pencil regular.
        sign, eye = (self.factor**2).real, np.eye(model.m)
        both = scaled + Realization(-scaled.A.T, scaled.C.T, -sign * scaled.B.T, sign * scaled.D.T)
        if model.n <= _MAX_QZ_STATES:
            D = both.D + _OFFSET / self.factor * eye if model.m > 1 else both.D
            pencil = np.block([[both.A, both.B], [both.C, D]])
            roots = A * finite_eigenvalues(pencil, both.n, 1e-13)
        else:
            sizes = np.abs(self.right.poles) / A
            sizes = sizes[sizes > _AT_ZERO] if sizes.max() > _AT_ZERO else np.ones(1)
            centre = np.sqrt(sizes.min() * sizes.max())
            offset = TOLERANCE * np.abs(scaled.evaluate(centre)).max()
            pencil = np.block([[both.A, both.B], [both.C, both.D + offset * eye]])
            roots = A * InvertedPencil(pencil, both.n, sizes, centre).eigenvalues()
        return np.abs(roots.imag[np.abs(roots.real) <= 0.3 * np.abs(roots)])

    def bands(self) -> Band:
        """Return the intervals of frequency on which the matrix is positive semidefinite."""
        model = self.model
        if not (model.B.any() and model.C.any()):
            return ((0.0, np.inf),)
        poles = self.right.poles
        sizes = np.abs(poles[poles != 0]) if poles.any() else np.ones(1)
        damped = poles - 1e-7 * np.abs(poles) * (poles.real > -1e-12 * np.abs(poles))
        grid = pole_grid(np.append(damped[poles != 0], -sizes.min()), 0.0, None, 0.7)[1:-1]
        ends = np.append(
            sizes.min() * np.geomspace(1e-6, 1, 13), sizes.max() * np.geomspace(1, 1e6, 13)
        )
        crossings = self._crossings()
        crossings = np.unique(crossings[(crossings > ends[0]) & (crossings < 1e3 * ends[-1])])
        omega = np.concatenate(
            [grid, ends, (crossings[1:] + crossings[:-1]) / 2, 0.99 * crossings, 1.01 * crossings]
        )
        omega = np.unique(omega[np.abs(1j * omega[:, None] - poles).min(axis=1) > 1e-9 * omega])
        with np.errstate(all="ignore"):
            least, largest = self._extremes(omega)
            dips = find_peaks(
                lambda w: -self._extremes(w)[0],
                omega,
                -least,
                ((0.0, np.inf),),
                rounds=4,
                max_peaks=20,
            )[0]
            omega, order = np.unique(np.append(omega, dips), return_index=True)
            least, largest = np.hstack([[least, largest], self._extremes(dips)])[:, order]
            # Where the whole matrix is lost in rounding, as in a roll-off, neighbours decide.
            known = largest > 1
            omega, holds = omega[known], least[known] >= -1
            changes = np.flatnonzero(holds[1:] != holds[:-1])
            edges = self._edges(
                omega[changes + holds[changes + 1]], omega[changes + holds[changes]]
            )
        if not len(holds):
            return ((0.0, np.inf),)
        points = ([0.0] if holds[0] else []) + edges.tolist() + ([np.inf] if holds[-1] else [])
        return tuple(
            (low, high) for low, high in zip(points[::2], points[1::2], strict=True) if low < high
        )

    def _edges(self, inside: Array, outside: Array) -> Array:
        """Locate the edge between each frequency `inside` a band and its neighbour `outside`.

        Each round cuts the bracket into 16 parts. The result is the end that still lies inside.
        """
        if not len(inside):
            return inside
        for _ in range(11):
            trials = np.geomspace(inside, outside, 17, axis=1)
            fails = self._extremes(trials.ravel())[0].reshape(trials.shape) < -1
            fails[:, 0], fails[:, -1] = False, True
            first, rows = fails.argmax(axis=1), np.arange(len(trials))
            inside, outside = trials[rows, first - 1], trials[rows, first]
        return inside
