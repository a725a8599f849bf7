"""Normal modes of a large sparse structure, by shift-invert Lanczos with a Sturm sequence check.

By Sylvester's law of inertia, the number of eigenvalues of K q = v M q below a shift equals the
number of negative pivots of K - shift M. That is the Sturm count. Lanczos' method can miss modes,
repeated ones above all, so it runs again, with the modes found so far deflated, until they are as
many as the count. See Grimes, Lewis and Simon, "A shifted block Lanczos algorithm for solving
sparse symmetric generalized eigenproblems" (1994).

The bounds of a large structure rest on the count. It is exact for a matrix within rounding of K -
shift M, so the shift is kept clear of every mode. They also use each mode's residual, which is
formed with accurate products.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigsh

from ..factorization.sparse_solver import SparseFactorization, SparseSolver
from ..poles.split import EPS
from ..realization import Array
from ..running import tick
from .accurate_product import AccurateProduct
from .normal_modes import normal_modes
from .rigid_body import energy_terms

# The bound rests on these constants.
_APART = 1e-8  # A Sturm count's shift keeps this relative distance from every eigenvalue.

# These constants tune speed or accuracy. No guarantee rests on them.
_FEW_MASSES = 300  # Up to this many degrees of freedom with mass, dense methods find all modes.
# The trial shifts below 0, over a typical K[i, i] / M[i, i]. A rounded K needs the larger ones.
_SHIFTS = 10.0 ** np.arange(-11, -2, 2)
_LANCZOS = 1e-10  # ARPACK's tolerance, and the share of diag(M) that makes M definite for it.
_RESTARTS = 60  # After this many restarts, a Lanczos run gives the modes that have converged.
_SWEEPS = 8  # The most steps of subspace iteration, and of iterative refinement.
_CONVERGED = 1e-9  # A relative residual this small needs no further step.
_SPURIOUS = 1e-4  # A vector with a larger relative residual is no mode.
SPARE_MODES = 6  # This many further modes are computed, to find a gap for the Sturm count.


@dataclass(frozen=True, eq=False)
class NormalModes:
    """Some modes, which can be indexed by a mask, and joined with `+`.

    Attributes
    ----------
    values : ndarray
        The squared frequencies, in rising order.
    shapes : ndarray
        The shapes of unit mass, as columns.
    residuals : ndarray
        The norm of K q - v M q in (K - shift M)^-1, divided by sqrt(v - shift). The shift is that
        of `Eigenproblem.base`.
    """

    values: Array
    shapes: Array
    residuals: Array

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: Array | slice) -> NormalModes:
        return NormalModes(self.values[which], self.shapes[:, which], self.residuals[which])

    def __add__(self, other: NormalModes) -> NormalModes:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        both = NormalModes(*map(np.hstack, pairs))
        return both[np.argsort(both.values, kind="stable")]

    def between(self, low: float, high: float) -> NormalModes:
        """Return the modes whose squared frequency lies in [low, high)."""
        return self[(self.values >= low) & (self.values < high)]


@dataclass(frozen=True, eq=False)
class ShiftInvert:
    """The inverse of K - shift M, held as its sparse factors."""

    problem: Eigenproblem
    shift: float
    factors: SparseFactorization

    def solve(self, loads: Array) -> Array:
        """Return (K - shift M)^-1 loads, by iterative refinement with accurate residuals."""
        x = self.factors.solve(loads)
        for _ in range(_SWEEPS):
            tick()
            step = self.factors.solve(loads - self.problem.forces(self.shift, x))
            x += step
            if (np.linalg.norm(step, axis=0) <= _CONVERGED**0.75 * np.linalg.norm(x, axis=0)).all():
                break
        return x


class Eigenproblem:
    """The eigenproblem K q = v M q, for symmetric sparse matrices in the pattern of `solver`.

    `base` is the inverse for a negative shift below every eigenvalue. The constructor raises
    LinAlgError if there is none, as when M is indefinite or a motion has neither mass nor
    stiffness. `stiffness @ X` is an accurate K X, and `rates` holds K[i, i] / M[i, i] where there
    is mass.
    """

    def __init__(self, M: Any, K: Any, solver: SparseSolver) -> None:
        self.M, self.K, self.solver, self.stiffness = M, K, solver, AccurateProduct(K)
        self.massive = M.diagonal() > 0
        if M.diagonal().min() < 0 or not self.massive.any():
            raise np.linalg.LinAlgError("M is not semidefinite, or is zero")
        self.rates = np.abs(K.diagonal()[self.massive]) / M.diagonal()[self.massive]
        self._counts: dict[float, int] = {-np.inf: 0}
        self._random = np.random.default_rng(0)
        self.base = self._below_the_spectrum()

    def _below_the_spectrum(self) -> ShiftInvert:
        """Return the inverse for the first trial shift that makes K - shift M definite."""
        for shift in -_SHIFTS * float(np.median(self.rates) or self.rates.max() or 1.0):
            if factors := self.solver.factor_definite(self.K - shift * self.M):
                return ShiftInvert(self, shift, factors)
        raise np.linalg.LinAlgError("K is far from semidefinite, or the pencil is singular")

    def forces(self, value: float | Array, X: Array) -> Array:
        """Return (K - value M) X without cancellation, for one value or one for each column."""
        return self.stiffness @ X - self.M @ X * value

    def inverse(self, shift: float) -> ShiftInvert:
        """Factor K - shift M."""
        return ShiftInvert(self, shift, self.solver.factor(self.K - shift * self.M))

    @property
    def is_small(self) -> bool:
        """Whether there are so few masses that dense methods find every mode."""
        return len(self.rates) <= _FEW_MASSES

    @cached_property
    def every_mode(self) -> NormalModes:
        """All modes, by dense methods after static condensation of the nodes without mass."""
        basis = sparse.eye_array(len(self.massive), format="csc")[:, self.massive].toarray()
        if (massless := ~self.massive).any():
            block = self.K[massless][:, massless]
            basis[massless] = -SparseSolver(block).factor(block).solve((self.K @ basis)[massless])
        values, shapes = self._rayleigh_ritz(basis)
        if massless.any():  # once more, since the condensed stiffness was rounded
            values, shapes = self._rayleigh_ritz(shapes)
        return NormalModes(values, shapes, self._corrections(values, shapes, self.base)[1])

    def count(self, value: float) -> int:
        """Return the Sturm count: the number of eigenvalues below `value`."""
        if self.is_small:
            return int((self.every_mode.values < value).sum())
        if value not in self._counts:
            try:
                self._counts[value] = self.solver.count_negative(self.K - value * self.M)
            except np.linalg.LinAlgError:  # a pivot is exactly zero
                return self.count(value * (1 + _APART / 7) + np.finfo(float).tiny)
        return self._counts[value]

    def lowest(self, count: int, known: NormalModes | None = None) -> tuple[NormalModes, float]:
        """Return at least `count` low modes, and a value in the widest gap just after them.

        Some modes below that value may be missing, and `between` then finds them. The `known` modes
        are not computed again. The value is infinite if the structure has no further mode.
        """
        modes = self._more(known, count + SPARE_MODES - len(known or ()), self.base)
        if len(modes) <= count:
            return modes, np.inf
        last = modes.values[count - 1 : count + SPARE_MODES]
        gap = int(np.diff(last).argmax())
        return modes, float(last[gap : gap + 2].mean())

    def between(
        self, low: float, high: float, inverse: ShiftInvert, known: NormalModes | None = None
    ) -> tuple[NormalModes, float, float]:
        """Return every mode between two squared frequencies, or raise LinAlgError.

        Parameters
        ----------
        low, high : float
            The ends of the interval.
        inverse : ShiftInvert
            For Lanczos' method. Its shift lies midway, or below every mode.
        known : NormalModes, optional
            Modes that need not be computed again.

        Returns
        -------
        modes : NormalModes
            As many as the Sturm counts at the ends differ by.
        low, high : float
            The ends, moved outward from any mode that was too near for a reliable count.
        """
        if high == np.inf:
            return self.every_mode, low, high
        modes, stalls = known or self._more(None, 0, inverse), 0
        while stalls < 3:
            clearance = _APART * np.abs(modes.values) + 4 * EPS * energy_terms(self.K, modes.shapes)
            while (hit := np.abs(modes.values - low) < clearance).any():
                low -= 2 * clearance[hit].max()
            while (hit := np.abs(modes.values - high) < clearance).any():
                high += 2 * clearance[hit].max()
            inside, expected = modes.between(low, high), self.count(high) - self.count(low)
            if len(inside) == expected:
                return inside, low, high
            if len(inside) > expected:
                break
            modes = self._more(modes, expected - len(inside) + 2 + SPARE_MODES * stalls, inverse)
            stalls += len(modes.between(low, high)) <= len(inside)
        raise np.linalg.LinAlgError(
            f"the Sturm count is {expected} modes below {high**0.5:.6g} rad/s, and "
            f"{len(inside)} were found"
        )

    def _more(self, known: NormalModes | None, count: int, inverse: ShiftInvert) -> NormalModes:
        """Return the `known` modes together with `count` others, the nearest to the shift."""
        shapes = np.zeros((len(self.massive), 0)) if known is None else known.shapes
        if self.is_small or 2 * (count + shapes.shape[1] + SPARE_MODES) >= len(self.rates):
            return self.every_mode
        if count <= 0:
            return known or NormalModes(np.zeros(0), shapes, np.zeros(0))
        return self._refined(np.hstack([shapes, self._lanczos(shapes, count, inverse)]), inverse)

    def _lanczos(self, known: Array, count: int, inverse: ShiftInvert) -> Array:
        """Return `count` approximate shapes that are M-orthogonal to the `known` ones, from ARPACK.

        The iteration runs in the degrees of freedom with mass alone. In the others, rounding errors
        would grow without showing in the M-norm. A last solve gives the whole shapes.
        """
        mass = self.M[self.massive][:, self.massive]
        momenta = self.M @ known

        def deflected(forces: Array) -> Array:
            tick()
            loads = np.zeros((len(known), *forces.shape[1:]))
            loads[self.massive] = forces
            x = inverse.factors.solve(loads - momenta @ (known.T @ loads))
            return x - known @ (momenta.T @ x)

        operator = LinearOperator(mass.shape, lambda f: deflected(f)[self.massive], dtype=float)
        try:
            vectors = eigsh(
                operator,
                count,
                mass + _LANCZOS * sparse.diags_array(mass.diagonal()),
                inverse.shift,
                v0=self._random.standard_normal(len(self.rates)),
                ncv=min(2 * count + 12, len(self.rates)),
                maxiter=_RESTARTS,
                tol=_LANCZOS,
                OPinv=operator,
            )[1]
        except ArpackNoConvergence as partial:
            vectors = partial.eigenvectors
        except ArpackError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        return deflected(mass @ vectors)

    def _refined(self, shapes: Array, inverse: ShiftInvert) -> NormalModes:
        """Refine shapes by subspace iteration, and drop those that turn out to be no modes.

        The residuals are accurate, so this removes the error that the rounding of the factors has
        caused.
        """
        if not shapes.size:
            raise np.linalg.LinAlgError("Lanczos' method did not converge")
        before = np.inf
        for _ in range(_SWEEPS):
            values, shapes = self._rayleigh_ritz(shapes)
            steps, residuals = self._corrections(values, shapes, inverse)
            modes = NormalModes(values, shapes, residuals)
            if not _CONVERGED < residuals.max() < before / 2:
                break
            shapes, before = shapes - steps, residuals.max()
        return modes[modes.residuals < _SPURIOUS]

    def _rayleigh_ritz(self, basis: Array) -> tuple[Array, Array]:
        """Return the modes of the structure when it is confined to the columns of `basis`."""
        mass, stiffness = (basis.T @ (matrix @ basis) for matrix in (self.M, self.stiffness))
        values, shapes, _ = normal_modes(mass, (stiffness + stiffness.T) / 2)
        return values, basis @ shapes

    def _corrections(
        self, values: Array, shapes: Array, inverse: ShiftInvert
    ) -> tuple[Array, Array]:
        """Return the steps of inverse iteration, and the residuals of `NormalModes`."""
        tick()
        residual = self.forces(values, shapes)
        steps = self.base.factors.solve(residual)
        energy = np.abs(np.einsum("ik,ik->k", residual, steps) / (values - self.base.shift))
        return steps if inverse is self.base else inverse.factors.solve(residual), np.sqrt(energy)
