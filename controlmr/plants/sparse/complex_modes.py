"""A basis for the complex modes of a large structure with dashpots, or of a rotor.

The nonlinear Arnoldi method: project on the basis, solve the small quadratic eigenproblem, and add
the preconditioned residuals of its eigenvectors and of its forced responses, until they are small.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from ...numerics.factorization.sparse_solver import SparseSolver
from ...numerics.realization import Array
from ...numerics.warning import warn
from .residual_vectors import ComputedModes, ResidualVectors

_ROUNDS = 12
_SETTLED = 1e-6  # a relative residual, in the strain energy; a pole errs by about its square
_UNSETTLED = 1e-3  # the relative residual of a complex mode that the user should hear of
_MOST_VECTORS = 240  # the second stage is dense, with two states for each
_CLUSTER = 8  # more real poles are those that every fast mode has near -1 / beta, without end
_AT_REST = 1e-4  # of the top frequency: a pole that belongs to a rigid-body mode


def converged_vectors(
    computed: ComputedModes, basis: Array, low: float, top: float
) -> ResidualVectors:
    """Vectors that resolve the poles of a modulus from `low` to `top`, or else a warning."""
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
    """The real and imaginary parts of the forces that the projected solutions leave unbalanced."""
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
    """Whether gyroscopic forces bring a mode below `omega` that the projection does not have.

    Without losses, the whirl frequencies below omega are as many as the negative eigenvalues of the
    Hermitian K - omega^2 M + j omega G. Its real form, of twice the size, has each of them twice.
    """
    structure, shapes = vectors.computed.structure, vectors.with_modes[1]
    problem, G = structure.problem, omega * (structure.D - structure.D.T) / 2
    Z = problem.K - omega**2 * problem.M
    real_form = sparse.block_array([[Z, -G], [G, Z]], format="csc")
    projected = np.linalg.eigvalsh(shapes.T @ (Z @ shapes + 1j * (G @ shapes)))
    return bool(SparseSolver(real_form).count_negative(real_form) > 2 * (projected < 0).sum())
