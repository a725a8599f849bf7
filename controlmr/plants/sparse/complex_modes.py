"""A basis for the complex modes of a large structure with dashpots, or of a rotor.

Where damping couples the normal modes, the poles solve (s^2 M + s D + K + N) q = 0. They are found
by the nonlinear Arnoldi method of Voss, "An Arnoldi method for nonlinear eigenvalue problems"
(2004). The structure is projected on the normal modes and a basis, the small quadratic eigenproblem
is solved, and the preconditioned residuals of its eigenvectors and of two forced responses join the
basis. That is repeated until they are small. No bound comes of it.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from ...numerics.factorization.sparse_solver import SparseSolver
from ...numerics.realization import Array
from ...numerics.warning import warn
from .residual_vectors import ComputedModes, ResidualVectors

_ROUNDS = 12  # The most times that the basis is extended.
_SETTLED = 1e-6  # The relative residual that is sought. A pole errs by about its square.
_UNSETTLED = 1e-3  # With a larger relative residual at the end, the user is warned.
_MOST_VECTORS = 240  # The second stage is dense, and each vector gives it two states.
# More real poles than this belong to the fast modes, which all have one near -1 / beta.
_CLUSTER = 8
_AT_REST = 1e-4  # A pole below this share of the top frequency belongs to a rigid-body mode.


def converged_vectors(
    computed: ComputedModes, basis: Array, low: float, top: float
) -> ResidualVectors:
    """Return residual vectors with which the poles in a range have converged, or else warn.

    Parameters
    ----------
    computed : ComputedModes
        The normal modes.
    basis : ndarray
        The first basis beside them, orthonormal in the strain energy.
    low, top : float
        The range of the moduli of the poles, in rad/s.
    """
    K = computed.structure.problem.stiffness
    for round_ in range(_ROUNDS + 1):
        vectors = ResidualVectors.of(computed, basis, token_mass=True)
        residuals = computed.unbalanced(_residuals(vectors, low, top))
        steps = computed.deflated(computed.inverses[-1].factors.solve(residuals))
        # What the basis already spans is the trace of the token mass, and cannot be mended.
        steps -= basis @ (basis.T @ (K @ steps))
        gram = steps.T @ (K @ steps)
        sizes, directions = eigh(gram)
        new = min(int((sizes > _SETTLED**2).sum()), _MOST_VECTORS - basis.shape[1])
        if new <= 0 or round_ == _ROUNDS:
            break
        basis = computed.extended(basis, steps @ directions[:, -new:])
    if (residual := np.sqrt(np.abs(gram.diagonal()).max(initial=0.0))) > _UNSETTLED:
        warn(
            f"the complex modes of sys below {top:.4g} rad/s converged only to a residual of "
            f"{residual:.1g}: pass a narrower band"
        )
    return vectors


def _residuals(vectors: ResidualVectors, low: float, top: float) -> Array:
    """Return the forces that the projected eigenvectors and forced responses leave unbalanced.

    Each is divided by the root of its solution's energy. Real and imaginary parts are separate
    columns.
    """
    structure, model = vectors.computed.structure, vectors.whole()
    values, shapes = vectors.with_modes
    poles, states = np.linalg.eig(model.A)
    wanted = (
        (poles.imag >= 0) & (np.abs(poles) >= max(low, _AT_REST * top)) & (np.abs(poles) <= top)
    )
    if (real := wanted & (poles.imag == 0)).sum() > _CLUSTER:
        wanted &= ~real | (np.abs(poles) < np.median(np.abs(poles[real])) / 2)
    points = (0.01 + 1j) * np.linspace(low, top, 3)[1:]
    forced = [np.linalg.solve(s * np.eye(model.n) - model.A, model.B) for s in points]
    s = np.append(poles[wanted], np.repeat(points, model.m))
    q = np.hstack([states[:, wanted], *forced])[: len(values)]
    forces = structure.forces(s, shapes @ q)
    forces[:, wanted.sum() :] -= np.tile(structure.B, len(points))
    energy = (np.abs(q) ** 2 * (np.abs(values)[:, None] + np.abs(s) ** 2)).sum(axis=0)
    forces /= np.sqrt(np.where(energy, energy, 1.0))
    return np.hstack([forces.real, forces.imag])


def misses_whirl(vectors: ResidualVectors, omega: float) -> bool:
    """Return whether a rotor has a whirl mode below `omega` that the projection lacks.

    Gyroscopic forces, the skew part G of D, can bring a mode far down from its frequency at rest.
    Without losses, the whirl frequencies below omega are as many as the negative eigenvalues of the
    Hermitian matrix K - omega^2 M + j omega G. Its real form, of twice the size, has each of them
    twice.
    """
    structure, shapes = vectors.computed.structure, vectors.with_modes[1]
    problem, G = structure.problem, omega * (structure.D - structure.D.T) / 2
    Z = problem.K - omega**2 * problem.M
    real_form = sparse.block_array([[Z, -G], [G, Z]], format="csc")
    projected = np.linalg.eigvalsh(shapes.T @ (Z @ shapes + 1j * (G @ shapes)))
    return bool(SparseSolver(real_form).count_negative(real_form) > 2 * (projected < 0).sum())
