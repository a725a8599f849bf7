"""Limited-memory BFGS (Nocedal 1980), with a preconditioner as the initial inverse Hessian."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

from ...numerics.realization import Array

_MEMORY = 40  # the number of steps remembered; the recursion then costs far less than a gradient


class LimitedMemoryBfgs:
    """An estimate of the inverse Hessian: the function `solve`, corrected by the recent steps."""

    def __init__(self, solve: Callable[[Array], Array]) -> None:
        self._solve, self._scale = solve, 1.0
        self._pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)

    def update(self, step: Array, change: Array) -> None:
        """Record a step and the change of the gradient over it, if its curvature is positive."""
        curvature = float(step @ change)
        if curvature > 0 and (size := float(change @ self._solve(change))) > 0:
            self._pairs.append((step, change, curvature))
            self._scale = curvature / size

    def step(self, gradient: Array) -> Array:
        """Return the quasi-Newton step, -H^-1 gradient, by the two-loop recursion."""
        alphas = []
        for step, change, curvature in reversed(self._pairs):
            alphas.append(step @ gradient / curvature)
            gradient = gradient - alphas[-1] * change
        result = self._scale * self._solve(gradient)
        for (step, change, curvature), alpha in zip(self._pairs, reversed(alphas), strict=True):
            result = result + (alpha - change @ result / curvature) * step
        return -result
