"""One step: a convex quadratic programme with bounds and penalised linear constraints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ...numerics.realization import Array


@dataclass(frozen=True, eq=False)
class Penalty:
    """The linearised constraints `values + jacobian @ step`, with their weights included.

    Those marked `equality` should be 0, and the others at least 0. The penalty is half the sum of
    the squared violations.
    """

    values: Array
    jacobian: Array
    equality: Array

    def active(self, values: Array) -> Array:
        """Return a mask of the constraints that contribute to the penalty at these values."""
        return self.equality | (values < 0)

    def scaled(self, size: float) -> Penalty:
        """Return the same constraints, each scaled to have a gradient of norm `size`."""
        norms = np.linalg.norm(self.jacobian, axis=1)
        factor = size / np.where(norms > 0, norms, np.inf)
        return Penalty(self.values * factor, self.jacobian * factor[:, None], self.equality)

    def cost(self, values: Array) -> float:
        if not len(values):
            return 0.0
        return float((values[self.active(values)] ** 2).sum() / 2)


def solve_step(
    hessian: Array, gradient: Array, lower: Array, upper: Array, penalty: Penalty
) -> Array | None:
    """Minimise g'd + d'H d / 2 plus the penalty, within bounds, by an active-set method.

    The step d is always within the bounds, and is the exact minimiser if the active sets stop
    changing. The result is None if the problem is not convex in the variables that are free.

    Parameters
    ----------
    hessian, gradient : ndarray
        H and g.
    lower, upper : ndarray
        The bounds on d, which may be infinite.
    penalty : Penalty
        The linearised constraints.
    """
    at_lower, at_upper = (lower >= 0) & (gradient > 0), (upper <= 0) & (gradient < 0)
    if not (len(penalty.values) or at_lower.any() or at_upper.any()):
        _, step, failed = lapack.dposv(hessian.T, -gradient, lower=True)
        if failed:
            return None
        at_lower, at_upper = step < lower, step > upper
        if not (at_lower.any() or at_upper.any()):
            return step
    active = penalty.active(penalty.values)
    for attempt in range(25):
        J = penalty.jacobian[active]
        H = hessian + J.T @ J if len(J) else hessian
        g = gradient + penalty.values[active] @ J
        step = np.where(at_lower, lower, np.where(at_upper, upper, 0.0))
        free = ~(at_lower | at_upper)
        if free.any():
            block = H if free.all() else H[free][:, free]
            _, solution, failed = lapack.dposv(block.T, -(g + H @ step)[free], lower=True)
            if failed:
                return None
            step[free] = solution
        multipliers = g + H @ step
        now_lower, now_upper = at_lower | (step < lower), at_upper | (step > upper)
        now_active = penalty.active(penalty.values + penalty.jacobian @ step)
        if attempt < 10:  # later the sets only grow, which rules out cycles
            now_lower &= ~(at_lower & (multipliers < 0))
            now_upper &= ~(at_upper & (multipliers > 0))
        else:
            now_active |= active
        settled = (now_lower == at_lower) & (now_upper == at_upper)
        if settled.all() and (now_active == active).all():
            break
        at_lower, at_upper, active = now_lower, now_upper, now_active
    return step.clip(lower, upper)
