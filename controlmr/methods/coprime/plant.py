"""The plant of `coprime_balred`, which reduces the stable system [N; M] in place of G."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import control
import numpy as np

from ...analysis.gain import Gain
from ...fitting.request import Request
from ...numerics.balancing.coprime import numerator_and_denominator, quotient
from ...numerics.realization import Realization
from ...plants.plain import PlainPlant
from ...plants.plant import Plant, Proposal
from ...report.report import Certifier, Report, amended
from ...systems.build import build
from ...systems.conversion.convert import realize
from ...wording import Condition, Finding, Tested
from .balancer import BalancedDelayPlant, is_alike, require_truncation, require_yoo
from .factors import factorise


class CoprimePlant(Plant):
    """A plant whose `inner` plant is the stack of its coprime factors.

    The error, the bound and the floor of a report are those of the stack. The model that is
    returned is the quotient Nr Mr^-1 of the reduced factors.
    """

    follows = False

    def __init__(self, sys: control.StateSpace, request: Request, side: str) -> None:
        super().__init__(sys, request)
        require_yoo(sys, request)
        if getattr(sys, "delays", ()):
            require_truncation(request)
        self.factors = factors = factorise(sys, side, request.solved, request.method == "paper")
        stack = build(factors.stack, sys, inputs=factors.stack.m, outputs=factors.stack.p)
        self.inner = (
            BalancedDelayPlant(stack, request, factors.balance)
            if factors.balance
            else PlainPlant(stack, request)
        )
        if self.core.kept.n:
            raise ValueError(
                "the coprime factors of sys are only marginally stable: sys is nearly not "
                "stabilisable or not detectable. Remove its hidden modes, or rescale its gain"
            )

    def system(self, model: Realization) -> control.StateSpace:
        """Return Nr Mr^-1 for the reduced stack `model`, or raise ValueError if it is improper."""
        M = numerator_and_denominator(model)[1]
        if (
            np.linalg.cond(M.D) > 1e13
            or np.abs(M.D).max() < 1e-13 * np.abs(self.factors.stack.D[-M.m :]).max()
        ):
            raise ValueError(
                f'method="matchdc" gives an improper model at order {model.n}, as it must for an '
                'integrator at order 0: use "truncate", or another order'
            )
        reduced = build(self.factors.oriented(quotient(model)), self.sys)
        if model.delays and model.n:  # contractive factors are not unique; ncf_margin needs these
            reduced._denominator = self.factors.side, M
        return reduced

    def report(self, proposal: Proposal, certifier: Certifier) -> Report:
        """Return the inner plant's report, restated for G and with the factors attached."""
        factors, inner = self.factors, self.inner.report(proposal, certifier)
        stack, projection = realize(inner.reduced), inner.projection
        if projection and factors.side == "left":  # it is that of the transpose
            projection = projection[1].T, projection[0].T
        return amended(
            inner,
            Condition.COPRIME_FACTORS(side=factors.side),
            Tested.COPRIME(),
            Finding.COPRIME(normalized=not factors.balance),
            projection=projection,
            original=self.sys,
            reduced=self.system(stack),
            factors=(factors.systems(factors.stack), factors.systems(stack)),
        )

    def _stacked(self, pair: Sequence[control.StateSpace]) -> Realization:
        """Return the stack [N; M] of a pair of factors that a report holds."""
        N, M = (self.factors.oriented(realize(factor)) for factor in pair)
        Cd = tuple(np.vstack(terms) for terms in zip(N.Cd, M.Cd, strict=True))
        return replace(N, C=np.vstack([N.C, M.C]), D=np.vstack([N.D, M.D]), Cd=Cd)

    def recheck(self, report: Report) -> Gain:
        """Check that the report's factors belong to its two systems, then recheck their error."""
        whole, stack = map(self._stacked, report.factors)
        quotient = realize(self.system(stack))
        if not (
            is_alike(self.factors.stack, whole) and is_alike(quotient, realize(report.reduced))
        ):
            raise ValueError("the reduced model is not the truncation of the original's factors")
        return self.inner.recheck(replace(report, reduced=self.inner.system(stack)))

    def tightened(self, report: Report) -> Report:
        raise ValueError("tighten needs the error between two systems; this report's is of factors")
