"""The error of a model, and its guaranteed bound, under a band and weights.

The error is the H-infinity or H2 norm of Wo (G - Gr) Wi over the band, and for a family the worst
over its members. This module forms the weighted system and passes it to the function of `analysis/`
that suits its kind. Those functions state their own inequalities and hypotheses.

One step is added here. The analysis needs stable rational weights, `left` and `right`, and the true
weights are not always of that kind: the weight of a relative error is one example. `Weighting` then
supplies rational ones, with a factor `allowance` such that, for every E,

    norm of E under the true weights <= allowance * norm of (left E right).

So the bound of the analysis is multiplied by `allowance`, and there is no bound if that is
infinite. `weighting.py` and `weights/` derive that factor. The reported error is evaluated
separately under the true weights, on a grid. That rests on sampling, and never enters the bound.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..analysis import delay, plain, polytopic, uncertain
from ..analysis.delay.h2_bound import h2_gain
from ..analysis.delay.varying import covering_rate
from ..analysis.gain import Gain
from ..analysis.polytopic.worst_member import LocalMaximum, norm_at, worst_members
from ..analysis.uncertain.h2_bound import with_h2_bound, worst_h2
from ..numerics.bands import intervals, restrict
from ..numerics.delay.sampling import dominant_poles, krylov_surrogate, response_grid
from ..numerics.frequency.grids import quadrature, refine_grid
from ..numerics.frequency.peaks import find_peaks
from ..numerics.frequency.response import sampler
from ..numerics.polytopic.polytope import Polytope
from ..numerics.realization import Array, Realization
from ..numerics.statespace.perturbed import Perturbed
from ..wording import NoBound
from .weighting import SampledWeights as SampledWeights
from .weighting import Weighting
from .weights.rational import in_series

System = TypeVar("System", Realization, Perturbed, Polytope)

_UNMEASURED = Gain(0.0, None)  # a placeholder, whose value `_attained` fills in

# These constants tune speed or accuracy. No guarantee rests on them.
_FINENESS = 0.3  # the greatest step of a grid, over its distance from a pole of a weight
# A measured H2 error follows the ripple of a delay in quadrature panels of up to this many radians
# of its phase, and averages the ripple in longer ones.
_RESOLVED = 1e3


@dataclass(frozen=True, eq=False)
class Measure(Weighting):
    """A `Weighting` that can also measure and bound errors.

    The fit, the report and the plots all take their definition of the error from one such object.
    An argument named `errors` is the unweighted difference G - Gr, for one system or a family.
    """

    def weigh(self, errors: System) -> System:
        """Return the system `left` (G - Gr) `right`, in well-scaled states."""
        if not self.is_weighted:
            return errors
        assert self.relative is False or self.divisor, "a relative error needs `about`"
        if isinstance(errors, Polytope):
            vertices = (in_series([self.right, vertex, self.left]) for vertex in errors.vertices)
            return Polytope.of(vertex.nominal for vertex in vertices).equilibrated()
        weighted = in_series([self.right, errors, self.left]).equilibrated()
        return weighted.nominal if isinstance(errors, Realization) else weighted

    def described(self, gain: Gain) -> Gain:
        """Turn the bound on `weigh(errors)` into one for the true weights, with its conditions.

        Apply this once only, to a final result, since it multiplies the bound by `allowance`.
        """
        if np.isinf(self.allowance):
            return gain.unbounded(NoBound.SHAPED_BY_DELAYS())
        if gain.bound is None:
            return gain
        return replace(gain, bound=gain.bound * self.allowance).noting(*self.facts)

    def _attained(self, gain: Gain, errors: Realization) -> Gain:
        """Replace the value of `gain` by the error under the true weights, if those differ.

        The H2 error is found by quadrature. For the H-infinity error a peak is located on a small
        surrogate, and `errors` itself is evaluated there, so the value is attained.
        """
        if self.is_rational or np.isinf(gain.value):
            return gain
        small, span = krylov_surrogate(errors), intervals(self.band, errors.top_frequency)
        response = sampler(small)
        if self.p == 2:
            poles, delays = np.append(dominant_poles(small), self.poles), small.delays + self.delays
            omega, widths = quadrature(poles, errors.dt, span, 8, delays, _RESOLVED)
            sizes = np.linalg.norm(self.at(omega)(response(omega)), axis=(1, 2))
            return replace(gain, value=float(np.sqrt(widths @ sizes**2)))
        grid = restrict(np.append(response_grid(small, self.band), gain.omega or 0.0), span)
        grid = refine_grid(grid, self.poles, errors.dt, span, _FINENESS)

        def curve(omega: Array) -> Array:
            return self.gains(response(omega), omega)

        omega = find_peaks(curve, grid, curve(grid), span, rounds=12, max_peaks=8)[0][:1]
        value = self.gains(errors.response(omega), omega)[0]
        return replace(gain, value=float(value), omega=float(omega[0]))

    def gain(self, errors: Realization) -> Gain:
        """Return the error and its bound for a single system.

        `errors` must be well scaled, and have no pole on the frequency axis.
        """
        if np.isinf(self.allowance):
            return self.described(self._attained(_UNMEASURED, errors))
        weighted = self.weigh(errors)
        if self.p == 2:
            norm = h2_gain if weighted.delays else plain.h2_norm
        else:
            norm = delay.peak_gain if weighted.delays else plain.peak_gain
        return self.described(self._attained(norm(weighted, self.band), errors))

    def worst(self, errors: Perturbed | Polytope, hints: Sequence[Array] = ()) -> Gain:
        """Return the error of the worst member of a family that a search finds.

        `bounded` then bounds all members. The nominal member of a norm-bounded family must be
        stable. For a polytope, `hints` are vertex weights from which the search also starts.
        """
        if isinstance(errors, Polytope):
            return polytopic.worst_gain(self.weigh(errors), self.p, self.band, hints)
        if errors.is_exact and not self.is_rational:  # `bounded` makes the proof
            return self._attained(_UNMEASURED, errors.nominal)
        if self.p == 2:
            gain = worst_h2(self.weigh(errors), self.band)
        else:
            gain = uncertain.worst_gain(self.weigh(errors), self.band, stable=True)
        return self._attained(gain, errors.nominal if gain.worst is None else errors.at(gain.worst))

    def bounded(
        self,
        gain: Gain,
        errors: Perturbed | Polytope,
        proved: bool,
        solver: str | None,
        rate: float = 0.0,
        shared: bool = True,
    ) -> Gain:
        """Add to a result of `worst` a bound that holds for every member of the family.

        Parameters
        ----------
        gain : Gain
            The result of `worst`.
        errors : Perturbed or Polytope
            The difference G - Gr.
        proved : bool
            Whether every member is known to be stable.
        solver : str or None
            The CVXPY solver. If it is None, no LMI is solved, so a bound may be looser or missing.
        rate : float
            The greatest rate at which the delays may vary. It is 0 for constant delays.
        shared : bool
            Whether the reduced model has the same delays as the plant.
        """
        value = gain.value
        if np.isinf(self.allowance):
            return self.described(gain)
        if isinstance(errors, Perturbed):
            if self.p == 2 and (rate or not (proved or errors.is_exact)):
                return gain.unbounded(NoBound.VARYING_H2() if rate else NoBound.UNDECIDED_F())
            if errors.is_exact and not (self.is_rational or (rate and solver)):
                return self.gain(errors.nominal)
        if not self.is_rational:
            # The analysis bounds the error under the rational weights, which may be lower.
            gain = replace(gain, value=value / self.allowance)
        if isinstance(errors, Polytope):
            gain = polytopic.bounded(gain, self.weigh(errors), self.p, self.band, proved, solver)
        elif self.p == 2:
            gain = with_h2_bound(gain, self.weigh(errors), self.band, solver)
        elif rate and solver:
            gain = covering_rate(gain, self.weigh(errors), rate, solver, shared)
        else:
            gain = uncertain.with_bound(gain, self.weigh(errors), self.band, proved)
        return self.described(gain if self.is_rational else replace(gain, value=value))

    def at_member(self, errors: Polytope, weights: Array) -> float:
        """Estimate the error of the member of a polytope that has these vertex weights."""
        member = Polytope.of([errors.at(weights)])
        return norm_at(self.weigh(member), self.p, self.band, np.ones(1))

    def worst_members(self, errors: Polytope, hints: Sequence[Array]) -> list[LocalMaximum]:
        """Return the local maxima of the error over a polytope, highest first."""
        return worst_members(self.weigh(errors), self.p, self.band, hints)


PEAK = Measure()
"""The H-infinity norm over the whole axis."""
