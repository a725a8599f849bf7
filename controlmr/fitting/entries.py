"""The parametrisation in which every entry of the matrices is a parameter."""

from __future__ import annotations

import numpy as np

from ..numerics.poles.split import decay
from ..numerics.realization import Array, Realization, pack, unpack
from .parametrisation import Parametrisation

FULL_ORDER = 14
"""Above this order, a positive A varies only in its strongest flows and three diagonals."""


class Entries(Parametrisation):
    """Models with free entries. Stability is kept by refusing any step that would lose it.

    A system with delays needs a subclass whose `poles` are its rightmost roots.

    Parameters
    ----------
    start : Realization
        The model at which the fit starts.
    keep_feedthrough : bool
        Whether D stays as it is.
    positive : bool
        Whether the entries are bounded below by 0, apart from the diagonal of a continuous-time A.
    margin : float
        The least distance of a pole from the stability boundary.
    """

    def __init__(
        self,
        start: Realization,
        *,
        keep_feedthrough: bool = False,
        positive: bool = False,
        margin: float = 0.0,
    ) -> None:
        free = np.ones(pack(start).shape, bool)
        unpack(free, start).D[:] = not keep_feedthrough
        n = start.n
        if positive and n > FULL_ORDER:
            flows = start.A - np.diag(np.diag(start.A))
            strong = flows > np.sort(flows, axis=None)[-3 * n]
            free[:n, :n] = strong | (np.abs(np.subtract.outer(range(n), range(n))) <= 1)
        super().__init__(start, free)
        self.margin = margin
        if positive:
            signless = (self.rows == self.columns) & (self.rows < start.n) & (not start.discrete)
            self.lower = np.where(signless, -np.inf, 0.0)
            self.theta = np.maximum(self.theta, self.lower)

    def poles(self, theta: Array) -> Array:
        return self.modes(theta).poles

    def admissible(self, theta: Array) -> bool:
        return bool((decay(self.poles(theta), self.template.discrete) > self.margin).all())
