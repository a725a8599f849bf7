"""Enclose a large polytope's response over a box, at a cost at most quadratic in its order.

With Z = sI - A, any matrices X and Y satisfy the primal-dual identity

    G = D + C X + Y (B - Z X) + (C - Y Z) Z^-1 (B - Z X).

X and Y are held fixed over the box. All but the last term is then affine in s and the weights, and
is returned by its values at the corners. The last term has both residuals as factors, so it is of
second order if X and Y are near Z^-1 B and C Z^-1.

In the modal basis of a nearby member, Z is nearly diagonal, and a few Jacobi steps give X and Y.
Let the comparison matrix M have lower bounds on the moduli of Z's diagonal, and minus upper bounds
on those of its other entries. Let `right` bound the norms of the rows of B - Z X, and `left` those
of the columns of C - Y Z. If some positive x has M x >= right > 0, then M is an M-matrix, Z is
regular, and Ostrowski's inequality gives |Z^-1| <= M^-1 entry by entry. Hence

    |last term|_F <= left' x.

- Proved: the identity and this inequality, for any X and Y. So no guarantee rests on the Jacobi
  steps, or on the choice of the basis. Weak couplings are dropped for speed, and counted as noise.
- First order: the rounding of the change of basis, which is counted as noise in every entry.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ..poles.split import EPS, decay
from ..realization import Array
from .enclosure import ResponseEnclosure, in_basis, modal_basis
from .polytope import Polytope

# The bound rests on these constants.
_ROUNDINGS = 4  # the rounding errors that each product in a change of basis is taken to have

# These constants tune speed or accuracy. No guarantee rests on them.
FEW_STATES = 50  # up to this order, the dense solves of `ResponseEnclosure` are quick enough
_MAX_CONDITION = 1e4  # of the basis: Jacobi's method needs small blocks more than a good basis
_JACOBI_STEPS = 6  # at most. What they leave of the two residuals enters the bound as a product
# If s - pole changes by more than this fraction over a box, that mode's X is set to 0.
_RESOLVED = 0.7
# A coupling below this fraction of the two modes' decay rates is moved to the noise.
_NEGLIGIBLE = 1e-11
_COUPLED = 0.01  # two modes whose coupling exceeds this fraction belong to one block
_SPARSE = 0.05  # the fraction of nonzero entries up to which sparse products are quicker
# The steps that seek x, and the factor by which each overshoots. They succeed up to a spectral
# radius of about 0.85.
_NEUMANN_STEPS, _MARGIN = 25, 1.05
_DRIFT = 0.5  # a box gets a new basis if its distance from the old one alone gives this loop gain


class ModalEnclosure(ResponseEnclosure):
    """The enclosures of a large polytope, each in the nearest of several modal bases.

    A basis is added where the eigenvectors have turned too far. The method is useful only if the
    centre `is_nearly_diagonal` in its modal basis, which fails if A is far from normal.
    """

    def __init__(self, polytope: Polytope) -> None:
        super().__init__(polytope)
        self._bases: list[_ModalForm] = []
        first = self._add_basis(np.zeros(len(self.partition.directions)))
        self.is_nearly_diagonal = first.largest_block <= _JACOBI_STEPS
        n, width = polytope.n, polytope.centre.m + polytope.centre.p
        corners, d = self.partition.cells.shape[1:]
        self._entries = 4 * (corners + d) * n * width
        self.cost = 3e-5 + 3e-8 * self._entries + first.product_cost * (2 + width)

    def _add_basis(self, point: Array) -> _ModalForm:
        """Compute and keep the modal form of the member at this point."""
        self.work += 0.01 + 1.5e-9 * (3 + len(point)) * self.polytope.n**3
        self._bases.append(_ModalForm(self, point))
        return self._bases[-1]

    def _enclose(self, ends: Array, cells: Array) -> tuple[Array, Array, Array]:
        """Return the fields of `BoxEnclosures`, and add a basis for later boxes if needed."""
        middle, model = cells.mean(axis=1), self.polytope.centre
        corners = np.zeros((len(ends), 2, cells.shape[1], model.p, model.m), complex)
        slack, basis_drift = np.zeros(len(ends)), np.zeros(len(ends))
        sensitivities = np.zeros((len(ends), 1 + len(self.partition.cuts)))
        points = np.array([basis.point for basis in self._bases])
        nearest = (np.abs(middle[:, None] - points) @ self._bases[0].coupling_norms).argmin(axis=1)
        for index in np.unique(nearest):
            own = nearest == index
            found = self._in_basis(self._bases[index], ends[own], cells[own])
            corners[own], slack[own], sensitivities[own], basis_drift[own] = found
        if basis_drift.max() > _DRIFT:
            self._add_basis(middle[basis_drift.argmax()])
        return corners, slack, sensitivities

    def _in_basis(
        self, form: _ModalForm, ends: Array, cells: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Return the fields of `BoxEnclosures`, and how much each box needs a basis of its own."""
        s, tangent, sag = self._arcs(ends)
        radius = np.abs(tangent)
        # Each matrix is the sum of `form`'s terms times these coefficients: (box, corner, term).
        coefficients = np.dstack([np.ones(cells.shape[:2]), cells - form.point])
        centre, extent = coefficients.mean(axis=1), np.abs(coefficients).max(axis=1)
        poles = coefficients @ form.poles
        z = s[:, None] - poles.mean(axis=1)
        moved = np.abs(poles - poles.mean(axis=1, keepdims=True)).max(axis=1) + radius[:, None]
        inverse = np.where(moved < _RESOLVED * np.abs(z), 1 / z, 0.0)
        X, primal = form.primal.solve(s, centre, inverse)
        Y, dual = form.dual.solve(s, centre, inverse)

        # The affine part, D + C X + Y (B - Z X), at the corners.
        by_term = Y.swapaxes(1, 2)[:, None] @ primal + form.dual.B.swapaxes(1, 2) @ X[:, None]
        along = Y.swapaxes(1, 2) @ X
        affine = _combined(coefficients, by_term + form.D)[:, None]
        corners = (
            affine + np.stack([tangent, -tangent], 1)[..., None, None, None] * along[:, None, None]
        )

        # The last term: each residual is largest at a corner, and then moves with s by the radius.
        x, y = _row_norms(X), _row_norms(Y)
        into, out, rounding = form.rounding(x, y)
        right = _row_norms(_combined(coefficients, primal)).max(axis=1) + radius[:, None] * x + into
        left = _row_norms(_combined(coefficients, dual)).max(axis=1) + radius[:, None] * y + out
        diagonal = self._least_distance(s, tangent, sag, poles)
        states, holds = form.primal.majorant(extent, diagonal, right, _NEUMANN_STEPS)
        slack = (left * states).sum(axis=1) + sag * np.linalg.norm(along, axis=(1, 2)) + rounding
        holds &= np.isfinite(slack)

        # The derivatives of the slack in the size of the box, along frequency and each direction.
        costates = form.dual.majorant(extent, diagonal, left, 4)[0]
        both = costates * states
        loops = np.stack([(costates * (M @ states.T).T).sum(1) for M in form.primal.sizes[1:]], 1)
        by_direction = loops + both @ np.abs(form.poles[1:]).T
        for residuals, weights in ((primal, costates), (dual, states)):
            by_direction += (_row_norms(residuals[:, 1:]) * weights[:, None]).sum(axis=2)
        interval = 2 * radius * (costates * x + states * y + both).sum(axis=1)
        sensitivities = np.c_[interval, self.partition.lengths(cells * by_direction[:, None])]
        offset = (np.abs(centre[:, 1:]) * loops).sum(axis=1)
        basis_drift = offset / (both * np.abs(diagonal)).sum(axis=1)
        basis_drift *= offset > (np.ptp(cells, axis=1) * loops).sum(axis=1)
        return (
            np.where(holds[:, None, None, None, None], corners, 0.0),
            np.where(holds, slack, np.inf),
            np.nan_to_num(sensitivities / sensitivities.max(axis=1, keepdims=True), nan=1.0),
            np.nan_to_num(basis_drift),
        )

    def _least_distance(self, s: Array, tangent: Array, sag: Array, poles: Array) -> Array:
        """Bound |s - pole| from below over each box, given the poles at the corners of its cell.

        Two bounds hold, and the larger is used. One is the pole's decay rate. The other is the
        component of s - pole along its direction at the centre. Both are concave over the box, so
        they are smallest at a corner.
        """
        z = s[:, None, None] - poles
        unit = np.exp(-1j * np.angle(z.mean(axis=1)))
        ahead = (z * unit[:, None]).real.min(axis=1) - np.abs((tangent[:, None] * unit).real)
        return np.maximum(ahead - sag[:, None], decay(poles, self.polytope.discrete).min(axis=1))


class _ModalForm:
    """The terms of [A B; C D] in the modal basis of the member at `point`.

    The first term is that member, and the others are the directions of the partition. `poles` has
    the diagonal of each term's A. `noise` bounds, entry by entry, what rounding and the dropped
    couplings add to the matrices of any member. `primal` and `dual` are the equations for X and for
    Y'.
    """

    def __init__(self, enclosure: ResponseEnclosure, point: Array) -> None:
        partition, polytope, n = enclosure.partition, enclosure.polytope, enclosure.polytope.n
        own = partition.centre + np.tensordot(point, partition.directions, 1)
        basis = modal_basis(polytope.member(own), _MAX_CONDITION)
        K = in_basis(np.array([own, *partition.directions]), basis)
        extent = np.append(1.0, np.abs(partition.vertices - point).max(axis=0))
        self.point, self.poles, self.D = point, K[:, range(n), range(n)], K[:, n:, n:]

        sizes, inverse = np.abs(polytope.K).max(axis=0), np.abs(np.linalg.inv(basis))
        sizes[:, :n] = sizes[:, :n] @ np.abs(basis)
        sizes[:n] = inverse @ (sizes[:n] + np.abs(basis) @ np.abs(K[0, :n]))
        rates = np.sqrt(np.abs(decay(self.poles[0], polytope.discrete))) + 1e-150
        couplings = K[:, :n, :n] * (1 - np.eye(n))
        strengths = np.abs(couplings) / np.outer(rates, rates)
        weak = strengths <= _NEGLIGIBLE
        self.noise = _ROUNDINGS * EPS * sizes
        self.noise[:n, :n] += np.tensordot(extent, np.abs(couplings) * weak, 1)
        couplings[weak] = 0.0

        self.coupling_norms = np.linalg.norm(strengths[1:], axis=(1, 2)) + _NEGLIGIBLE
        linked = connected_components(csr_array(strengths[0] > _COUPLED), directed=False)[1]
        self.largest_block = int(np.bincount(linked).max())
        counts = np.count_nonzero(couplings, axis=(1, 2))
        self.product_cost = 1.2e-9 * np.minimum(counts / _SPARSE, n * n).sum()
        noise = self.noise[:n, :n]
        self.primal = _StateEquation.of(couplings, self.poles, K[:, :n, n:], noise)
        self.dual = _StateEquation.of(
            couplings.swapaxes(1, 2), self.poles, K[:, n:, :n].swapaxes(1, 2), noise.T
        )

    def rounding(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """Bound what `noise` adds to the two residuals and to the affine part.

        `x` and `y` are the norms of the rows of X and of the columns of Y.
        """
        n, (p, m) = x.shape[1], self.D.shape[1:]
        x, y = np.c_[x, np.ones((len(x), m))], np.c_[y, np.ones((len(y), p))]
        into = x @ self.noise.T
        return into[:, :n], y @ self.noise[:, :n], (y * into).sum(axis=1)


@dataclass(frozen=True, eq=False)
class _StateEquation:
    """The equation (sI - A) X = B, where A and B are combinations of terms.

    For each term, A is diag(`poles`) plus `couplings`, whose moduli are `sizes`. The outer product
    of the two vectors in `noise` bounds the error of A, entry by entry.
    """

    couplings: list[Array | csr_array]
    sizes: list[Array | csr_array]
    poles: Array
    B: Array
    noise: tuple[Array, Array]

    @classmethod
    def of(cls, couplings: Array, poles: Array, B: Array, noise: Array) -> _StateEquation:
        """Set up the equation, with sparse couplings where few are nonzero.

        Entry (i, j) of `noise` is at most the geometric mean of the maxima of its row and its
        column.
        """
        stored = [
            csr_array(M) if np.count_nonzero(M) < _SPARSE * M.size else M.copy() for M in couplings
        ]
        outer = np.sqrt(noise.max(axis=1)), np.sqrt(noise.max(axis=0))
        return cls(stored, [abs(M) for M in stored], poles, B, outer)

    def solve(self, s: Array, centre: Array, inverse: Array) -> tuple[Array, Array]:
        """Return X at each box's centre by Jacobi's method, and each term's part of its residual.

        `centre` has the coefficients of the terms, and `inverse` approximates the inverse of the
        diagonal. The axes of the residuals are (box, term, state, input).
        """
        B, inverse = np.tensordot(centre, self.B, 1), inverse[..., None]
        X = inverse * B
        for step in range(_JACOBI_STEPS):
            flat = X.swapaxes(0, 1).reshape(X.shape[1], -1)
            products = np.array([M @ flat for M in self.couplings])
            products = products.reshape(len(products), -1, *X.shape[::2]).transpose(2, 0, 1, 3)
            better = inverse * (B + _combined(centre[:, None], products)[:, 0])
            change, size = (_row_norms(M).max(axis=1) for M in (better - X, X))
            if step == _JACOBI_STEPS - 1 or (change <= 1e-4 * size).all():
                break
            X = better
        residuals = products + self.B + self.poles[..., None] * X[:, None]
        residuals[:, 0] -= s[:, None, None] * X
        return X, residuals

    def majorant(
        self, extent: Array, diagonal: Array, right: Array, steps: int
    ) -> tuple[Array, Array]:
        """Return for each box a positive x with M x >= right, and whether one was found.

        M is diag(`diagonal`) minus the noise, and minus the `sizes` times `extent`, which bounds
        the coefficients of the terms. Each of the `steps` is a Jacobi step that overshoots a
        little, and the inequality is checked before x is accepted.
        """
        usable = (diagonal > 0).all(axis=1)
        diagonal, right = np.abs(diagonal), right + 1e-12 * right.max(axis=1)[:, None] + 1e-150
        x, holds = _MARGIN * right / diagonal, np.zeros(len(right), bool)
        rest = np.arange(len(right))
        for _ in range(steps):
            own = x[rest].T
            coupled = sum(r * (M @ own) for r, M in zip(extent[rest].T, self.sizes, strict=True))
            needed = (coupled + np.outer(self.noise[0], self.noise[1] @ own)).T + right[rest]
            needed /= diagonal[rest]
            holds[rest] = done = (needed <= own.T).all(axis=1)
            x[rest] = np.where(done[:, None], needed, _MARGIN * needed)
            # A series that has grown this much diverges, and has shown along which modes.
            rest = rest[~done & ((needed * diagonal[rest]).max(1) < 1e12 * right[rest].max(1))]
            if not len(rest):
                break
        return x, holds & usable


def _combined(coefficients: Array, terms: Array) -> Array:
    """Return for each box the combinations of its terms that the rows of `coefficients` give."""
    flat = coefficients @ terms.reshape(*terms.shape[:2], -1)
    return flat.reshape(*coefficients.shape[:2], *terms.shape[2:])


def _row_norms(matrices: Array) -> Array:
    """Return the Euclidean norm of each row of a stack of complex matrices."""
    parts = np.ascontiguousarray(matrices).view(float)
    return np.sqrt(np.einsum("...i,...i", parts, parts))
