"""A small model of a sparse dissipative system, with a guaranteed bound on its error.

The system is split as G = kept + rest, where `kept` has the feedthrough and the poles at 0
(`numerics/dissipative/exact_part.py`). The rest is projected on a rational Krylov basis
(`numerics/dissipative/krylov.py`), and `residual_bound.py` bounds the error of that. The bound on
the whole is the sum of the terms of both steps: for the H2 norm too, by the triangle inequality.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.bands import Band, intervals
from ...numerics.dissipative.exact_part import ExactPart, exact_part
from ...numerics.dissipative.krylov import RationalKrylov
from ...numerics.dissipative.pencil import Dissipative, NotDissipative
from ...numerics.frequency.grids import s_plane
from ...numerics.poles.split import EPS
from ...numerics.realization import Array, Realization
from ...systems.equations.sparse import SparseSystem
from ...wording import Condition, Facts
from .residual_bound import ErrorTerm, certified_projection

# These constants tune speed or accuracy. No guarantee rests on them.
_FINE = 3e-13  # of the peak gain: the bound that is sought while the basis is small
_SMALL = 100  # basis vectors that cost the dense methods next to nothing
_COARSE = 5e-7  # of the peak gain: the bound that is sought at any size
_REVIEW = 1.3  # by which the basis grows before the goal, which depends on it, is reviewed
_VECTORS, _PER_PORT = (400, 1000), 25  # the largest basis, which grows with the inputs and outputs
_ENTRIES = 2.5e8  # of the basis: 2 GB, and the bound holds two more arrays of its size
_GAPS = np.logspace(-8, -1, 29)  # of the slowest stable pole: the gaps round a pole at 0 to try
_LOWEST = 1e-3  # of that pole: beside a pole at 0, no sample of the large system is taken lower


@dataclass(frozen=True, eq=False)
class Projection:
    """A small model of `system`, and a bound on its error in the band.

    Attributes
    ----------
    system : Dissipative
        The large system, without its matrix D.
    D : ndarray
        That matrix.
    kept, stable : Realization
        The two parts of the model: the poles at 0, and the projection with the feedthrough.
    band : Band or None
        The frequencies at which the bound holds.
    terms : list of ErrorTerm
        Their sum bounds the error.
    gap : float
        The distance from a pole at 0, in rad/s, within which the bound does not hold.
    lowest : float
        The lowest frequency at which `response` may be asked for.
    peak, peak_frequency : float
        About the peak gain of `stable` in the band, without the feedthrough, and its frequency.
    """

    system: Dissipative
    D: Array
    kept: Realization
    stable: Realization
    band: Band | None
    terms: list[ErrorTerm]
    gap: float = 0.0
    lowest: float = 0.0
    peak: float = 0.0
    peak_frequency: float = 0.0

    @property
    def model(self) -> Realization:
        """The poles at 0, followed by the stable part."""
        return self.kept + self.stable

    def response(self, omega: Array) -> Array:
        """Return the frequency response of the large system itself."""
        return self.system.response(omega) + self.D

    def bound(self, p: float = np.inf) -> float:
        """Bound the H-infinity norm of the error in the band, or for p = 2 its H2 norm."""
        return float(sum(term.norm(p, self.band, self.stable) for term in self.terms))

    @property
    def conditions(self) -> Facts:
        """What the bound assumes, apart from the `gap`."""
        Z = self.system.massless
        return (Condition.SINGULAR_MASS(),) if Z.count_nonzero() > Z.shape[1] else ()


def project(
    sys: SparseSystem,
    band: Band | None,
    needed: Callable[[Realization], float],
    p: float = np.inf,
    expired: Callable[[float], bool] = lambda _: False,
) -> Projection:
    """Grow a rational Krylov basis until the bound is what is needed, or can fall no further.

    Parameters
    ----------
    sys : SparseSystem
        The large system. If it is not dissipative, `NotDissipative` names the condition that fails.
    band : Band or None
        The frequencies that count.
    needed : callable
        Takes the model so far, once that is accurate enough to judge by, and returns the bound
        below which more vectors are of no use.
    p : 2 or inf
        The norm in which `needed` is meant.
    expired : callable
        Tells whether time is up, given the seconds to reserve for dense methods. The basis then
        grows no more, and the bound is that of the basis so far.
    """
    if sys.delays:
        raise NotDissipative("the model has delays")
    system = Dissipative.of(sys.E, sys.A, sys.B, sys.C, sys.dt)
    split = exact_part(system)
    rest, kept, D = split.rest, replace(split.kept, D=0 * sys.D), sys.D + split.kept.D
    found = Projection(system, sys.D, kept, Realization.static(D, sys.dt), band, [])
    if rest.B.any() and rest.C.any():
        unit = ErrorTerm(1.0, system.corner).norm(p, band, kept)
        krylov = _basis(
            rest, band, lambda model: needed(kept + replace(model, D=D)) / unit, expired
        )
        basis, peak, omega = krylov.release(), krylov.peak, krylov.peak_frequency
        del krylov
        model, terms = certified_projection(rest, basis, band)
        found = replace(found, stable=replace(model, D=D), terms=terms)
        found = replace(found, peak=peak, peak_frequency=omega)
    # The H2 norm takes the feedthrough as exact, since any error in it would count as infinite.
    feedthrough = ErrorTerm(split.feedthrough_error, np.inf if sys.dt else 0.0)
    loads = ErrorTerm(split.load_error, system.corner)
    found = replace(found, terms=[*found.terms, feedthrough, loads])
    if not len(system.dissipation.grounded):
        return found
    allowed = needed(found.model)
    if p != 2:
        allowed = min(allowed, _COARSE * found.peak)
    return _clear_of_zero(found, split, allowed, p)


def _basis(
    system: Dissipative,
    band: Band | None,
    needed: Callable[[Realization], float],
    expired: Callable[[float], bool],
) -> RationalKrylov:
    """Grow the basis until its estimate of the product of the residuals is small enough."""
    ports = system.B.shape[1] + len(system.C)
    max_size = min(int(np.clip(_PER_PORT * ports, *_VECTORS)), int(_ENTRIES / system.n))
    krylov = RationalKrylov(system, band, max_size)
    # Below this, the rounding of the projection or of each residual decides the bound.
    least = krylov.scale * max(EPS, EPS**2 / system.dissipation.least**1.5)
    while True:
        goal = max(krylov.peak * (_FINE if krylov.size < _SMALL else _COARSE), least)
        if least < krylov.estimate <= goal:
            goal = max(needed(krylov.model), least)
        if krylov.estimate <= goal or not krylov.grow(goal, _REVIEW * krylov.size, expired):
            return krylov


def _clear_of_zero(found: Projection, split: ExactPart, allowed: float, p: float) -> Projection:
    """Add the error from the poles at 0, outside the least gap that makes it `allowed`."""
    stable, (low, high) = found.stable, intervals(found.band, found.stable.top_frequency)[0]
    rates = np.abs(s_plane(np.linalg.eigvals(stable.A), stable.dt))
    slowest = rates.min(initial=min(high, found.system.corner or 1.0))
    if not stable.n:  # that was about the fastest rate
        slowest *= found.system.dissipation.least
    for gap in np.maximum(slowest * _GAPS, low):
        # Above the gap, 1 / |s| and 1 / |z - 1| fall at least like 2 gap / w.
        term = ErrorTerm(split.pole_error(gap), 2 * gap)
        if term.norm(p, found.band, stable) <= allowed:
            break
    lowest, gap = max(gap, _LOWEST * slowest), gap if gap > low and term.height else 0.0
    return replace(found, terms=[*found.terms, term], gap=float(gap), lowest=float(lowest))
