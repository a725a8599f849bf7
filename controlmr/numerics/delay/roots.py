"""Characteristic roots of a delay system, by Chebyshev collocation and Newton's method.

The roots are the zeros of det(sI - A - sum of Ad_i exp(-s d_i)). There are infinitely many, but
only finitely many to the right of any vertical line. The eigenvalues of a collocation approximate
the rightmost ones, and Newton's method refines each on the exact equation. The number of nodes
comes from an estimate, so nothing guaranteed rests on this: `analysis.delay.stability` decides
stability without the roots.
"""

from __future__ import annotations

import numpy as np

from ..realization import Array, Realization
from ..statespace.scaling import equilibrated
from .dead_time import loops
from .rational import collocated, delayed_rank, lifted

LARGEST_EIGENPROBLEM = 3000


def characteristic_matrix(model: Realization, s: complex) -> tuple[Array, Array]:
    """Return sI - A - sum of Ad_i exp(-s d_i), and its derivative in s, in continuous time."""
    eye = np.eye(model.n)
    terms = [Ad * np.exp(-s * d) for Ad, d in zip(model.Ad, model.delays, strict=True)]
    slopes = (d * term for d, term in zip(model.delays, terms, strict=True))
    return s * eye - model.A - sum(terms), eye + sum(slopes)


def unstable_radius(model: Realization) -> float:
    """Estimate the largest modulus that a root in the closed right half-plane can have.

    Such a root is an eigenvalue of A + sum of Ad_i z_i for some |z_i| <= 1. So the eigenvalues for
    samples z_i of the unit circle show how far the roots can reach. For a stiff system that is far
    less than the norm of A.
    """
    count = len(model.delays)
    phases = np.pi * np.linspace(0, 1, 7 if model.n > 30 else 13)[:, None]
    if count > 1:
        scattered = np.arange(1, 25)[:, None] * np.sqrt(np.arange(2, count + 2) + 0.5) * 7
        phases = np.vstack([phases * np.ones(count), scattered])
    frozen = (model.A + np.tensordot(np.exp(1j * phase), model.Ad, 1) for phase in phases)
    spectra = np.array([np.linalg.eigvals(A) for A in frozen])
    # An eigenvalue may cross the axis between samples, so count those within one move of it.
    ordered = np.sort(spectra.real, axis=1)
    excursion = (
        np.ptp(ordered, axis=0).max() if count > 1 else np.abs(np.diff(ordered, axis=0)).max()
    )
    return float(np.abs(spectra[spectra.real >= -excursion]).max(initial=0.0))


def characteristic_roots(model: Realization, thorough: bool = False) -> Array:
    """Return the rightmost roots, rightmost first; in discrete time all roots, largest first.

    They include every root in the closed right half-plane. If many states are delayed, some stable
    roots may be missing between those returned, unless `thorough` asks for a finer collocation.
    """
    memory = model.discrete * delayed_rank(model) * int(max(model.delays, default=0))
    model = equilibrated(loops(model))
    rank, longest = delayed_rank(model), max(model.delays, default=0.0)
    if model.discrete or not (rank and longest):
        _require_size(model.n + rank * int(longest))
        plain = lifted(model) if model.discrete else model.at_zero_delay()
        roots: Array = np.linalg.eigvals(plain.A)
        roots = np.pad(roots, (0, max(0, model.n + memory - len(roots))))  # dead time: z = 0
        return roots[np.argsort(-np.abs(roots) if model.discrete else -roots.real)].astype(complex)
    min_nodes = int(np.clip((1000 if thorough else 120) / rank, 4, 16))
    nodes = min_nodes + int(0.8 * unstable_radius(model) * longest)
    _require_size(model.n + rank * nodes)
    roots = np.linalg.eigvals(collocated(model, nodes).A).astype(complex)
    roots = roots[roots.imag >= 0]
    resolved = np.abs(roots) * longest <= max(nodes - 3, 1.25 * (nodes - min_nodes) + 1)
    found = [polished_root(model, root) for root in _rightmost(roots, resolved, model.n)]
    return _with_conjugates(np.array([root for root in found if root is not None], complex))


def _require_size(size: int) -> None:
    """Raise ValueError if an eigenvalue problem of this size would take too long."""
    if size > LARGEST_EIGENPROBLEM:
        raise ValueError(
            f"the characteristic roots of sys need an eigenvalue problem of size {size}, and the "
            f"limit is {LARGEST_EIGENPROBLEM}: it has too many delayed states, or delays too long "
            "for its speed. controlmr.is_stable and controlmr.norm do not need the roots"
        )


def _rightmost(roots: Array, resolved: Array, n: int) -> Array:
    """Select the starts for Newton's method: every unstable root, and the rightmost of the rest.

    `resolved` marks the roots for which the collocation is accurate.
    """
    count = (roots.real >= 0).sum() + (60 if n <= 40 else 12)
    # A fast, lightly damped mode is not resolved, but its eigenvalue is a start near enough.
    rightmost = np.argsort(-roots.real, kind="stable")
    return roots[np.union1d(rightmost[resolved[rightmost]][:count], rightmost[:count])]


def polished_root(model: Realization, start: complex) -> complex | None:
    """Refine a root and its eigenvector by Newton's method; None if no root is near `start`."""
    s = start.real if start.imag == 0 else start
    vector = np.cos(np.arange(model.n) + 1.0)
    size = abs(start) + 1 / max(model.delays)
    with np.errstate(all="ignore"):
        for attempt in range(12):
            matrix, slope = characteristic_matrix(model, s)
            try:
                image = np.linalg.solve(matrix, slope @ vector)
                if attempt == 0:  # inverse iteration, for a first eigenvector
                    vector = image / np.linalg.norm(image)
                    image = np.linalg.solve(matrix, slope @ vector)
            except np.linalg.LinAlgError:
                return complex(s)
            step = 1 / np.vdot(vector, image)
            s, vector = s - step, image / np.linalg.norm(image)
            if not abs(s - start) <= 0.02 * size:
                return None
            if abs(step) <= 1e-13 * size:
                break
    if abs(step) <= 1e-9 * size:
        return complex(s)
    # At a multiple root Newton's method converges slowly, and the start is just as accurate.
    return start if abs(s - start) < 1e-4 * size else None


def _with_conjugates(roots: Array) -> Array:
    """Add the conjugate of each complex root, and sort them all, rightmost first."""
    roots = np.append(roots, roots[roots.imag != 0].conj())
    return roots[np.lexsort((-roots.imag, -roots.real))]
