"""Partition the convex hull of some matrices into cells, and bisect the cells.

The bounds of a polytope rest on the cells' covering it. The vertices are written in as few
coordinates as their affine hull needs. If they are the corners of a box there, the box is the one
cell. Otherwise the cells are the simplices of a Delaunay triangulation, or in many dimensions the
hull of all vertices as one cell.

Halving keeps the cover. For any two corners a and b with midpoint c, a point of the hull has either
less weight on a than on b, or more. So it lies in the hull with a replaced by c, or in the hull
with b replaced by c. The cover is exact up to the three tolerances below, which move a member by
about 1e-12 of its entries at most. That is not counted in any bound.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import Delaunay, QhullError

from ..realization import Array

# The bound rests on these constants.
_FLAT = 1e-13  # a direction of the hull below this fraction of each entry's size is rounding
_OFF_CORNER = 1e-12  # a vertex this near to the corner of a box, in units of its size, lies on it
_DEGENERATE = 1e-13  # a simplex below this fraction of the largest volume is a face of the others

# These constants tune speed or accuracy. No guarantee rests on them.
_MAX_TRIANGULATED = 4  # dimensions, above which a triangulation has too many simplices


@dataclass(frozen=True, eq=False)
class CellPartition:
    """Cells whose union is a polytope of matrices.

    A point is a vector of coordinates, and stands for the matrix ``centre + point @ directions``.

    Attributes
    ----------
    cells : ndarray, shape (cells, corners, coordinates)
        The corners of each cell.
    cuts : ndarray, shape (cuts, pairs, 2)
        The ways to halve a cell. Each lists the pairs of corners between which it passes: all
        parallel edges of a box, or one edge of a simplex.
    vertices : ndarray
        The point of each vertex of the polytope.
    centre, directions : ndarray
        The mean of the vertices, and one matrix for each coordinate.
    """

    cells: Array
    cuts: Array
    vertices: Array
    centre: Array
    directions: Array

    @classmethod
    def of(cls, matrices: Array) -> CellPartition:
        """Partition the hull of a stack of matrices, of which at least two differ."""
        centre = matrices[0] + (matrices - matrices[0]).mean(axis=0)
        vertices, directions = _affine_basis(matrices, centre)
        first: dict[bytes, int] = {}
        for i, matrix in enumerate(matrices + 0.0):  # the sum turns -0.0 into 0.0
            first.setdefault(matrix.tobytes(), i)
        points = vertices[list(first.values())]
        if _is_box(points):
            corner, bits = np.arange(len(points)), 2 ** np.arange(len(directions))
            cuts = np.array([corner[corner & bit == 0, None] + [0, bit] for bit in bits])
            edges = points[bits] - points[0]  # as directions, so that a cut shortens one alone
            along = np.linalg.inv(edges)
            directions = np.tensordot(edges, directions, 1)
            return cls((points @ along)[None], cuts, vertices @ along, centre, directions)
        corners = _simplices(points)
        cuts = np.array(list(combinations(range(corners.shape[1]), 2)))[:, None]
        return cls(points[corners], cuts, vertices, centre, directions)

    def weights(self, point: Array) -> Array:
        """Return vertex weights that give a point, by non-negative least squares."""
        rows = np.vstack([self.vertices.T, np.ones(len(self.vertices))])
        weights = nnls(rows, np.append(point, 1.0), maxiter=50 * sum(rows.shape))[0]
        return weights / weights.sum()

    def lengths(self, effects: Array) -> Array:
        """Return for each cell and cut the largest distance between the `effects` of a pair.

        `effects` has a vector for each cell and corner, which measures what matters to the caller.
        """
        change = effects[:, self.cuts[..., 0]] - effects[:, self.cuts[..., 1]]
        return np.linalg.norm(change, axis=3).max(axis=2)

    def halve(self, cells: Array, cuts: Array) -> Array:
        """Halve each cell by the cut of the given number. Return all lower halves, then the upper.

        Any affine function of the corners may take the place of `cells`.
        """
        index = np.arange(len(cells))[:, None]
        low, high = self.cuts[cuts].transpose(2, 0, 1)
        lower, upper = cells.copy(), cells.copy()
        lower[index, high] = upper[index, low] = (cells[index, low] + cells[index, high]) / 2
        return np.concatenate([lower, upper])


def _affine_basis(matrices: Array, centre: Array) -> tuple[Array, Array]:
    """Return orthonormal coordinates of the vertices, and the matrix of each coordinate.

    Each entry is measured against its own size, so the variation of a small entry is not lost.
    """
    offsets = (matrices - centre).reshape(len(matrices), -1)
    moving = offsets.any(axis=0)
    sizes = np.abs(matrices).max(axis=0).ravel()
    U, sigma, _ = np.linalg.svd(offsets[:, moving] / sizes[moving], full_matrices=False)
    points = U[:, : max(1, (sigma > _FLAT * np.sqrt(moving.sum())).sum())]
    return points, (points.T @ offsets).reshape(-1, *centre.shape)


def _is_box(points: Array) -> bool:
    """Return whether the points are the corners of a parallelotope, in binary counting order."""
    q, d = points.shape
    if q != 2**d:
        return False
    bits = np.arange(q)[:, None] >> np.arange(d) & 1
    edges = points[2 ** np.arange(d)] - points[0]
    return bool(np.abs(points[0] + bits @ edges - points).max() < _OFF_CORNER)


def _simplices(points: Array) -> Array:
    """Return cells that cover the hull of the points, as rows of their indices.

    If no triangulation is made, there is one row with all the points.
    """
    q, d = points.shape
    if d == 1:
        return np.array([[points.argmin(), points.argmax()]])
    if d + 1 < q and d <= _MAX_TRIANGULATED:
        try:
            simplices = Delaunay(points).simplices
        except QhullError:
            return np.arange(q)[None]
        volumes = np.abs(np.linalg.det(np.diff(points[simplices], axis=1)))
        return simplices[volumes > _DEGENERATE * volumes.max()]
    return np.arange(q)[None]
