"""The weighted Hankel-norm problem (Latham and Anderson 1985): a floor, and an approximant.

Replace each weight by an antistable one with the same gain, which leaves the error unchanged. For a
stable model Gr of order r, the stable part of Wo Gr Wi then has only the poles of Gr, so its order
is at most r. The peak gain of a system is at least the Hankel norm of its stable part (Nehari's
theorem), and no system of order r is nearer in that norm than singular value r + 1 (Glover 1984).
Hence

    peak gain of Wo (G - Gr) Wi >= Hankel singular value r + 1 of the stable part of Wo G Wi.

G must be stable, and the error must count at all frequencies. A discrete system is treated through
its bilinear image.

- Proved: the inequality, and that W(-s) has the gain of a diagonal weight W(s).
- Sampled: for a weight that couples channels, `stable_equivalent` checks the gain on a grid.

`Weighting.floors` subtracts the allowances for that and for rounding.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_sylvester

from ...numerics.balancing.gramians import Balanced, balance
from ...numerics.balancing.truncation import hankel_approximant
from ...numerics.realization import Realization
from ...numerics.statespace.bilinear import to_continuous, to_discrete
from .rational import is_diagonal, split_minimal, stable_equivalent

# These constants tune speed or accuracy. No guarantee rests on them.
_MAX_STATES = 40  # of a weight that couples channels, each of whose poles has to be mirrored
_MAX_COND = 1e8  # of the feedthrough of a weight that is inverted to mirror its zeros


@dataclass(frozen=True, eq=False)
class WeightedHankel:
    """The weighted Hankel-norm problem of one plant.

    Attributes
    ----------
    plant : Realization
        The plant G.
    sides : list of Realization
        The antistable, continuous weights: Wo, and the transpose of Wi.
    balanced : Balanced
        The balanced stable part of Wo G Wi, in continuous time.
    """

    plant: Realization
    sides: list[Realization]
    balanced: Balanced

    @classmethod
    def of(
        cls, plant: Realization, left: Realization | None, right: Realization | None
    ) -> WeightedHankel | None:
        """Set up the problem for a stable, well-scaled, plain system and stable weights.

        The result is None if a weight cannot be made antistable.
        """
        model, sides = to_continuous(plant), []
        for weight in (left, right and right.transpose()):
            side = _antistable(weight or Realization.static(np.eye(model.p)))
            if side is None:
                return None
            sides.append(side)
            model = _stable_part(side, model).transpose()
        return cls(plant, sides, balance(model))

    def approximant(self, order: int) -> Realization:
        """Return the model with the least weighted Hankel-norm error, and the plant's D."""
        model = hankel_approximant(self.balanced.model, self.balanced.hsv, order)
        for side in self.sides:
            model = _unweighted(side, model).transpose()
        return replace(to_discrete(model, self.plant.dt), D=self.plant.D)


def _stable_part(side: Realization, model: Realization) -> Realization:
    """Return the stable part, without feedthrough, of an antistable weight times a stable system.

    It has the system's A and B. Its C follows from a Sylvester equation.
    """
    C = side.D @ model.C
    if side.n and model.n:
        C = C + side.C @ solve_sylvester(-side.A, model.A, side.B @ model.C)
    return Realization(model.A, model.B, C, np.zeros((side.p, model.m)))


def _unweighted(side: Realization, model: Realization) -> Realization:
    """Return the system whose `_stable_part` under this weight is `model`.

    That map is linear in C. If it has no inverse, the result is the least-squares solution.
    """
    C = np.zeros((side.m, model.n))
    plain = Realization(model.A, model.B, C, np.zeros((side.m, model.m)))
    if not model.n:
        return plain
    units = np.eye(C.size).reshape(-1, *C.shape)
    images = np.array([_stable_part(side, replace(plain, C=unit)).C.ravel() for unit in units])
    return replace(plain, C=np.linalg.lstsq(images.T, model.C.ravel())[0].reshape(C.shape))


def _antistable(weight: Realization) -> Realization | None:
    """Return a continuous, antistable output weight with the gain of a stable one, or None.

    The floor is highest if its zeros are antistable too. W(-s) achieves that for a diagonal weight
    of minimum phase. If the weight couples channels, W(-s) has another gain, so all-pass factors
    mirror first its poles and then its zeros.
    """
    if weight.delays:
        return None
    weight = to_continuous(weight)
    if not weight.n or is_diagonal(weight):
        return weight.mirrored()
    if weight.n > _MAX_STATES:
        return None
    equivalent = stable_equivalent(*split_minimal(weight.mirrored())[:2], None)
    if equivalent and equivalent.p == equivalent.m and np.linalg.cond(equivalent.D) < _MAX_COND:
        kept, stable, undamped = split_minimal(equivalent.inverse().transpose())
        if not len(undamped) and (inverse := stable_equivalent(kept, stable, None)):
            equivalent = inverse.transpose().inverse()
    return equivalent and equivalent.mirrored()
