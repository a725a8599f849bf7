"""Scaling of states, time and gain, so that results do not depend on a model's units.

A system is called well scaled after `equilibrated`. The state scales are powers of two, so they
change no digit of the matrices and leave the response exactly as it was. The heuristics that choose
them affect only the size of later rounding errors.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import LinAlgWarning, lapack, lu_factor, lu_solve

from ..bands import Band
from ..realization import Array, Realization
from ..warning import filtered

# The ratio of the damping block to the stiffness block of a balanced A above which the stiffness
# would lose digits.
_HEAVY_DAMPING = 16.0


def equilibrate(model: Realization) -> Array:
    """Return positive powers of two for `model.scale_states` that make the matrices well scaled.

    Balancing rows against columns cannot see a scaling that grows slowly along a chain of states.
    So between two such balancings, each state is made about as controllable as it is observable.
    """
    n = model.n
    if n == 0:
        return np.ones(0)
    coupling = np.abs(model.A) + sum(np.abs(Ad) for Ad in model.Ad)
    inputs = (np.abs(model.B) + sum(np.abs(Bd) for Bd in model.Bd)).sum(axis=1)
    outputs = (np.abs(model.C) + sum(np.abs(Cd) for Cd in model.Cd)).sum(axis=0)
    for sizes in (coupling, inputs, outputs):
        sizes[sizes < np.finfo(float).tiny] = 0.0  # balancing a subnormal number would overflow
    scale = _balance(coupling, inputs, outputs, np.ones(n))
    scale = scale * _gramian_scales(model.scale_states(scale))
    scale = _balance(coupling, inputs, outputs, scale)
    return scale * _for_heavy_damping(coupling * (scale / scale[:, None]))


def equilibrated(model: Realization) -> Realization:
    """Return the same system in well-scaled states."""
    return model.scale_states(equilibrate(model))


def _for_heavy_damping(sizes: Array) -> Array:
    """Return further scales if A = [0 I; -K -D] is heavily damped; `sizes` has the moduli of A.

    With Rayleigh damping on a fine mesh, D far outweighs K in the balanced matrix. A Schur form
    makes an error of eps |D| in every block, which would swamp the low modes of K. So the positions
    are scaled until K is as large as D. For any other A the scales are 1.
    """
    n, scale = len(sizes) // 2, np.ones(len(sizes))
    velocities = sizes[:n, n:]
    if len(sizes) % 2 or sizes[:n, :n].any() or not np.array_equal(velocities != 0, np.eye(n)):
        return scale
    stiffness, damping = sizes[n:, :n].max(), sizes[n:, n:].max()
    if 0 < _HEAVY_DAMPING * stiffness < damping:
        scale[:n] = _power_of_two(damping / stiffness)
    return scale


def _power_of_two(values: Array) -> Array:
    return np.exp2(np.round(np.log2(values)))


def _balance(coupling: Array, inputs: Array, outputs: Array, scale: Array) -> Array:
    """Improve `scale` by balancing the rows against the columns of [A b; c 0], with LAPACK.

    `coupling`, `inputs` and `outputs` are the moduli of A, b and c. The vectors are first brought
    to the size of a typical row of A, so that the units of the inputs and outputs have no effect.
    """
    n = len(scale)
    for _ in range(8):
        graph = np.zeros((n + 1, n + 1))
        graph[:n, :n] = coupling * (scale / scale[:, None])
        sizes = np.sqrt(graph.sum(axis=0)) * np.sqrt(graph.sum(axis=1))
        typical = np.exp(np.log(sizes[sizes > 0]).mean()) if sizes.any() else graph.max() or 1.0
        b, c = inputs / scale, outputs * scale
        graph[:n, n] = b * (typical / (b.max() or 1.0))
        graph[n, :n] = c * (typical / (c.max() or 1.0))
        np.fill_diagonal(graph, 0.0)
        # A state that nothing drives, or that drives nothing, could be scaled without limit.
        graph[:n, n][~graph[:n].any(axis=1)] = typical
        graph[n, :n][~graph[:, :n].any(axis=0)] = typical
        step = lapack.dgebal(graph, scale=1, permute=0)[3]
        scale = scale * step[:n] / step[n]
        if step[:n].max() <= 4 * step[:n].min():
            break
    top_b, top_c = (inputs / scale).max(), (outputs * scale).max()
    return scale * _power_of_two(np.sqrt(top_b) / np.sqrt(top_c)) if top_b and top_c else scale


def _gramian_scales(model: Realization) -> Array:
    """Return scales that make the diagonals of the two Gramians about equal.

    The diagonals are estimated from (sI - A)^-1 B and C (sI - A)^-1 at three real s, which needs no
    stability.
    """
    n = model.n
    A = model.A + sum(model.Ad) - model.discrete * np.eye(n)
    B, C = np.hstack([model.B, *model.Bd]), model.C + sum(model.Cd)
    size = np.linalg.norm(A, 1)
    if not (size and B.any() and C.any()):
        return np.ones(n)
    controllability, observability = np.zeros(n), np.zeros(n)
    with filtered("ignore", LinAlgWarning), np.errstate(all="ignore"):
        for shift in (0.1371, 1.371e-3, 1.371e-6):
            lu = lu_factor(shift * np.eye(n) - A / size, check_finite=False)
            right = np.abs(lu_solve(lu, B, check_finite=False)).sum(axis=1)
            left = np.abs(lu_solve(lu, C.T, trans=1, check_finite=False)).sum(axis=1)
            controllability += np.sqrt(shift) * right
            observability += np.sqrt(shift) * left
        ratio = np.sqrt(controllability / observability)
    known = np.isfinite(ratio) & (ratio > 0)
    if not known.any():
        return np.ones(n)
    ratio = np.where(known, ratio / np.median(ratio[known]), 1.0)
    return _power_of_two(np.clip(ratio, 1e-30, 1e30))


@dataclass(frozen=True)
class Units:
    """A unit of frequency and a unit of gain: G(s) becomes G(frequency * s) / gain."""

    frequency: float = 1.0
    gain: float = 1.0

    @classmethod
    def of(cls, model: Realization, gain: float = 1.0) -> Units:
        """Return units with this gain, and the geometric mean of the extreme poles as frequency."""
        sizes = np.abs(np.linalg.eigvals(model.A + sum(model.Ad)))
        if model.discrete or not sizes.any():
            return cls(1.0, gain or 1.0)
        sizes = sizes[sizes > 1e-14 * sizes.max()]
        return cls(float(np.sqrt(sizes.min() * sizes.max())), gain or 1.0)

    @property
    def inverse(self) -> Units:
        """The units that undo these."""
        return Units(1 / self.frequency, 1 / self.gain)

    def apply(self, model: Realization) -> Realization:
        """Return the model in these units. In discrete time only the gain changes."""
        frequency = 1.0 if model.discrete else self.frequency
        root = np.sqrt(frequency * self.gain)
        scaled = model.mapped(
            A=lambda A: A / frequency,
            B=lambda B: B / root,
            C=lambda C: C / root,
            D=lambda D: D / self.gain,
        )
        return replace(scaled, delays=tuple(d * frequency for d in model.delays))

    def undo(self, model: Realization) -> Realization:
        """Return the model in the original units. Its delays may differ in the last bit."""
        return self.inverse.apply(model)

    def band(self, band: Band | None) -> Band | None:
        """Return the band in these units."""
        if band is None:
            return None
        return tuple((low / self.frequency, high / self.frequency) for low, high in band)
