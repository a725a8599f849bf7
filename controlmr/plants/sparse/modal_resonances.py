"""The search for tall resonances above the modes that were computed.

A residual vector usually stands for many modes, whose resonances lie apart. Its own peak is then
false, and the first stage damps it away. But it may as well stand for one local mode, such as that
of a light probe on a heavy frame, whose peak is real and may be the tallest of all.

Only a solve at that frequency can tell. So the structure is solved at the tallest peak of the
vectors, the solution joins their basis, and that is repeated. A false peak dissolves into lower
ones, and a real one converges. This is a greedy rational Krylov method. It proves nothing: the
samples that it takes enter the measured error and the estimate, and no bound rests on them.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...numerics.bands import Band, in_band
from ...numerics.realization import Array
from .residual_vectors import ResidualVectors

# The solves are this over the degrees of freedom, as each costs a complex factorisation.
_WORK = 2e5
_SOLVES = (3, 36)  # The least and the greatest number of them. Many inputs lower the latter.
# A sample within this share of a resonance's width misses its height by under 0.5%.
_ON_PEAK = 0.05


class ResonanceSearch:
    """The structure's response `values` at the frequencies `omega`, and the refined `vectors`."""

    def __init__(self, vectors: ResidualVectors) -> None:
        self.vectors, self.structure = vectors, vectors.computed.structure
        self.omega, self.values = np.zeros(0), np.zeros((0, *self.structure.sys.D.shape), complex)

    def run(self, band: Band, negligible: float) -> None:
        """Sample the peaks in the band that exceed `negligible`, the tallest first."""
        n, inputs = self.structure.B.shape
        with suppress(MemoryError, np.linalg.LinAlgError):  # too large, or exactly at a pole
            for _ in range(int(max(min(_WORK / n, _SOLVES[1] / inputs**0.5), _SOLVES[0]))):
                modes = self.vectors.as_modes
                omega, peaks = np.sqrt(modes.values), self.structure.peaks(modes)
                resonant = self.structure.losses(modes) < omega
                peaks[~(resonant & in_band(omega, band)) | self.sampled().any(axis=1)] = 0.0
                if peaks.max(initial=0.0) <= negligible:
                    break
                self.sample(omega[peaks.argmax()])

    def sampled(self) -> Array:
        """Return a matrix that says, for each vector and sample, if the sample is on its peak."""
        distances = np.abs(np.sqrt(self.vectors.values)[:, None] - self.omega)
        return distances <= _ON_PEAK * self.structure.losses(self.vectors.as_modes)[:, None]

    def sample(self, omega: float) -> None:
        """Solve the structure at one frequency, and add the solution to the vectors.

        A modal ratio z has no damping matrix. As a function of the eigenvalue v, a mode's response
        1 / (v - omega^2 + 2j z omega sqrt(v)) has one pole, and is smooth otherwise. With the
        solution of (K - pole M) X = B in their basis, the vectors give that pole's term exactly,
        and the smooth rest, which is z times smaller, as closely as any Galerkin projection does.
        """
        structure, computed, ratio = self.structure, self.vectors.computed, self.structure.sys.ratio
        if ratio:
            problem, pole = structure.problem, (omega * (np.sqrt(1 - ratio**2) - 1j * ratio)) ** 2
            X = problem.solver.factor(problem.K - pole * problem.M).solve(structure.B + 0j)
        else:
            X = structure.displacements(1j * omega)
        basis = computed.extended(self.vectors.basis, np.hstack([X.real, X.imag]))
        self.vectors = ResidualVectors.of(computed, basis, token_mass=structure.modal is None)
        if ratio:
            value = self.vectors.response(np.array([omega]))
        else:
            value = ((structure.C + 1j * omega * structure.Cv) @ X + structure.sys.D)[None]
        self.omega, self.values = np.append(self.omega, omega), np.vstack([self.values, value])
