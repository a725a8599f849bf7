"""One stage of a minimax fit: minimise a p-norm of the errors on a fixed working set.

That p-norm of all singular values is the soft maximum. It is minimised by damped Newton steps. With
many parameters and channels a Hessian costs as much as dozens of gradients, so each Newton step is
then followed by L-BFGS steps that start from its Hessian. With very many parameters no Hessian is
formed, and only L-BFGS steps are taken.
"""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..numerics.realization import Array
from .optimiser.bfgs import LimitedMemoryBfgs
from .optimiser.levenberg_marquardt import Iterate, LevenbergMarquardt, Watched
from .optimiser.soft_maximum import LocalModel, SoftMaximum
from .parametrisation import Parametrisation
from .target import WorkingSet

_BFGS_PARAMETERS = 150  # from this many parameters, a gradient is much cheaper than a Hessian
# The same for the number of inputs times outputs, since each pair adds a row to the Jacobian.
_BFGS_CHANNELS = 6
_NO_HESSIAN = 1500  # from this many parameters, a Hessian takes seconds and gigabytes
# A finer tolerance doubles the time of a large fit, to gain 0.1% of its error.
_BFGS_TOLERANCE = 1e-4
_BFGS_STEPS = 60  # the most L-BFGS steps after one Newton step
_BFGS_PATIENCE = 5  # this many steps together must gain the tolerance, or the run ends


@dataclass(frozen=True, eq=False)
class _MinimaxIterate(Iterate):
    soft: SoftMaximum


class Descent(LevenbergMarquardt[_MinimaxIterate]):
    """The Levenberg-Marquardt iteration whose cost is the soft maximum of the errors.

    Parameters
    ----------
    model_set : Parametrisation
        The models. The descent starts at its `theta`.
    samples : WorkingSet
        The frequencies, with the plant's response and the weights there.
    watched : sequence of (Constraint, ndarray)
        The constraints, each with the points at which it is imposed.
    level : float
        The worst error at the start. Errors are divided by it, and each parameter is scaled so that
        a unit step moves the response by about this much.
    power : float
        The exponent p of the soft maximum.
    damping : float
        The initial damping.
    """

    def __init__(
        self,
        model_set: Parametrisation,
        samples: WorkingSet,
        watched: Watched,
        level: float,
        power: float,
        damping: float,
    ) -> None:
        super().__init__(model_set, watched, level, power, damping)
        self.samples, self.points = samples, samples.points(model_set)
        size = len(self.theta)
        costly = size >= _BFGS_PARAMETERS and samples.plant[0].size >= _BFGS_CHANNELS
        self._uses_bfgs = size >= _NO_HESSIAN or (costly and not model_set.template.delays)
        if self._uses_bfgs:
            self._patience = 1
        self._rescale()

    def _rescale(self) -> None:
        """Compute the scale of each parameter at the current point."""
        sensitivity = self.model_set.sensitivity(self.theta, self.points, self.samples.weights)
        self._unit = self.level / np.where(sensitivity > 0, sensitivity, np.inf)

    def run(self, steps: int, tolerance: float, deadline: float) -> bool:
        least = _BFGS_TOLERANCE if self._uses_bfgs else 0.0
        return super().run(steps, max(tolerance, least), deadline)

    def _evaluate(self, theta: Array) -> _MinimaxIterate:
        try:
            errors = self.samples.errors(self.model_set.response(theta, self.points)) / self.level
        except np.linalg.LinAlgError:  # a pole landed on a sample
            errors = np.full((1, 1, 1), np.inf)
        soft = SoftMaximum(errors, self.power)
        return _MinimaxIterate(theta, soft.value, soft)

    def _iterate(
        self, here: _MinimaxIterate, count: int, tolerance: float, deadline: float
    ) -> _MinimaxIterate | None:
        """Take one Newton step and any L-BFGS steps. Return None at a stationary point."""
        if count % 4 == 3:
            self._rescale()
        if count and self.watched:
            self._penalty = self._linearised(here.theta)
        there = here if here.soft.value else None
        if there and len(here.theta) < _NO_HESSIAN:
            weights, soft = self.samples.weights, here.soft
            local = LocalModel(self.model_set, here.theta, self.points, weights, soft, self.level)
            there = self._step(
                here,
                (local.gradient, local.gauss, local.curvature),
                lambda step, trial: local.missed(step, trial.soft.errors - soft.errors),
            )
        return self._bfgs(there, tolerance, deadline) if there and self._uses_bfgs else there

    def _bfgs(self, here: _MinimaxIterate, tolerance: float, deadline: float) -> _MinimaxIterate:
        """Take L-BFGS steps in the parameters that are not held at a bound."""
        model_set, penalty, gradient = self.model_set, self._penalty, self._gradient(here)
        free = np.where(gradient > 0, here.theta > model_set.lower, here.theta < model_set.upper)
        bfgs = LimitedMemoryBfgs(lambda vector: vector)
        if self._hessian is not None:
            J = penalty.jacobian[penalty.active(here.violations)]
            hessian = self._hessian + J.T @ J if len(J) else self._hessian
            factor, failed = lapack.dpotrf(hessian[free][:, free].T, lower=True)
            if failed or not free.any():
                return here
            bfgs = LimitedMemoryBfgs(lambda vector: lapack.dpotrs(factor, vector, lower=True)[0])
        costs = [here.cost]
        while len(costs) <= _BFGS_STEPS and time.time() < deadline:
            step = np.zeros(len(free))
            step[free] = bfgs.step(gradient[free])
            if (there := self._line_search(here, step, float(gradient @ step))) is None:
                break
            earlier, gradient = gradient, self._gradient(there)
            taken = (there.theta - here.theta) / np.where(self._unit > 0, self._unit, 1.0)
            bfgs.update(taken[free], (gradient - earlier)[free])
            here = there
            costs.append(here.cost)
            before = costs[-_BFGS_PATIENCE - 1] if len(costs) > _BFGS_PATIENCE else np.inf
            if here.cost > (1 - tolerance) * before:
                break
        return here

    def _line_search(
        self, here: _MinimaxIterate, step: Array, slope: float
    ) -> _MinimaxIterate | None:
        """Shorten a step by quadratic interpolation until Armijo's condition holds."""
        length = 1.0
        if not slope < 0:
            return None
        for _ in range(6):
            there = self._trial(here.theta + length * step * self._unit)
            rise = there.cost - here.cost
            if rise < 1e-4 * length * slope:
                return there if self.model_set.admissible(there.theta) else None
            length *= np.clip(length * slope / (2 * (length * slope - rise)), 0.1, 0.5)
        return None

    def _gradient(self, here: _MinimaxIterate) -> Array:
        """Return the scaled gradient of the cost. The constraints' Jacobian is not recomputed."""
        samples, penalty = here.soft.samples, self._penalty
        slopes = self.samples.weights[samples].adjoint(here.soft.slopes() / self.level)
        gradient = self.model_set.gradient(here.theta, self.points[samples], slopes) * self._unit
        return gradient + (here.violations * penalty.active(here.violations)) @ penalty.jacobian
