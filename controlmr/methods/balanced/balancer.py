"""Balanced truncation, residualisation and Hankel-norm approximation of a plain system.

G = Gk + Gs, where Gk has the kept poles, and only Gs is reduced. With a band or weights, Gs is
balanced by frequency-limited or weighted Gramians, and the reduced model can then be unstable. This
module only proposes models: the plant measures and bounds their errors.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ...analysis.plain import is_stable
from ...fitting.target import Target
from ...fitting.weights.gramians import lyapunov_factor
from ...numerics.balancing.gramians import Balanced, balance
from ...numerics.balancing.truncation import residualise
from ...numerics.realization import Array, Realization
from ...numerics.warning import warn
from ...pipeline.reducer import Reducer
from ...plants.decomposition import BalancedDecomposition
from ...plants.plain import PlainPlant
from ...plants.plant import Proposal
from ...wording import Finding
from .starts import EXACT, hankel_model, with_best_feedthrough

_UNSTABLE = (
    "frequency-limited balancing gave an unstable model at order {}: try another order, or "
    "hinf_reduce with the same band, whose result is always stable"
)


def measure_hsv(prepared: BalancedDecomposition) -> Array:
    """Return the Hankel singular values with the measure's band and weights, one for each state."""
    hsv = prepared.limited.hsv
    return prepared.whole_hsv(np.pad(hsv, (0, prepared.stable.n - len(hsv))))


class Balancer(Reducer):
    """The reducer for the methods "truncate", "matchdc" and "hankel" of `balred`."""

    cheap = True

    def __init__(self, plant: PlainPlant) -> None:
        super().__init__(plant)
        self.prepared = plant.prepared
        self.max_order = self.min_order + self.prepared.limited.model.n
        self.hsv = measure_hsv(self.prepared)
        self.hankel = None
        if self.request.method == "hankel" and not self.measure.is_uniform:
            self.hankel = self.measure.hankel_problem(self.prepared.balanced.model)
            if self.hankel is None:
                raise ValueError(
                    'method="hankel" takes no band, no weight with delays, and no large weight '
                    'that couples channels, as a relative one does: use "truncate" or "matchdc", '
                    "or hinf_reduce"
                )

    def propose(self, order: int) -> Proposal:
        model, used = self._stable_part(order)
        facts = () if used is self.prepared.limited else (Finding.MODIFIED_GRAMIANS(),)
        projection = self._projection(used, model.n)
        return Proposal(self.plant.whole(model), facts=facts, projection=projection, hsv=self.hsv)

    def _projection(self, used: Balanced, order: int) -> tuple[Array, Array] | None:
        """Return the (left, right) that project the system onto its truncation, if it is one."""
        if self.request.method != "truncate" or not self.request.full_output:
            return None
        left, right = used.left[:order], used.right[:, :order]
        if used is not (first := self.prepared.balanced):  # `used` starts from `first.model`
            left, right = left @ first.left, first.right @ right
        kept, (outer_left, outer_right) = np.eye(self.min_order), self.prepared.coordinates
        return block_diag(kept, left) @ outer_left, outer_right @ block_diag(kept, right)

    def _stable_part(self, order: int) -> tuple[Realization, Balanced]:
        """Return the reduction of Gs, and the balanced realisation from which it came.

        A cut between equal singular values can give an unstable or undefined model, and the order
        is then lowered until it does not. An unstable model from a band without weights is returned
        as it is, with a warning.
        """
        asked = order - self.min_order
        searching = self.request.orders is None
        for size in range(asked, -1, -1):
            try:
                used = self.prepared.limited
                model = self._closed_form(used, size)
                if is_stable(model):
                    break
                if stable := self._stabilised(size):
                    model, used = stable
                    break
            except np.linalg.LinAlgError:
                continue
            if self.measure.band is not None and not self.measure.is_weighted:
                if not searching:
                    warn(_UNSTABLE.format(order))
                break
        if model.n < asked and not searching:
            warn(
                f"order {order} cuts between equal Hankel singular values, where this method is "
                f"not defined: returning order {self.min_order + model.n}. Use hinf_reduce for it"
            )
        return model, used

    @cached_property
    def _modified(self) -> list[Balanced]:
        """Three balanced realisations from modified weighted Gramians.

        A weighted Gramian need not satisfy a Lyapunov inequality of the system, which is why
        truncation can lose stability. `lyapunov_factor` replaces it by one that does. That is done
        for the controllability Gramian, for the observability Gramian, and for both.
        """
        model = self.prepared.balanced.model
        controllability, observability = self.measure.weighted_factors(model)
        true = (
            lyapunov_factor(model.transpose(), controllability),
            lyapunov_factor(model, observability),
        )
        return [
            balance(model, pair)
            for pair in ((true[0], observability), (controllability, true[1]), true)
        ]

    def _stabilised(self, order: int) -> tuple[Realization, Balanced] | None:
        """Return the stable model of least error from the modified Gramians, or None."""
        if not self.measure.is_weighted or self.hankel:
            return None
        pairs = [(self._closed_form(each, order), each) for each in self._modified]
        stable = [pair for pair in pairs if is_stable(pair[0])]
        return min(stable, key=lambda pair: self.prepared.error(pair[0]).value, default=None)

    def _closed_form(self, balanced: Balanced, order: int) -> Realization:
        """Apply the requested method to a balanced realisation."""
        if self.request.method == "truncate":
            return balanced.truncate(order)
        if self.request.method == "hankel":
            target = Target.of(self.prepared.surrogate(order), self.measure)
            if self.hankel is None:
                return hankel_model(balanced, order, target, EXACT)
            return with_best_feedthrough(self.hankel.approximant(order), target)
        model = residualise(balanced.model, order)
        if self.measure.is_uniform:
            return model
        # States that the measure does not see were dropped, and they may carry DC gain.
        return replace(model, D=model.D + self.prepared.stable.dc_gain() - model.dc_gain())
