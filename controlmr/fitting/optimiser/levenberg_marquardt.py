"""Newton's method with Levenberg-Marquardt damping, under bounds and linearised constraints.

A step d minimises g'd + d'(H + damping I)d / 2 plus the constraints' penalty. H is the Hessian, or
its Gauss-Newton part where that problem is not convex. The damping follows the gain ratio: the
fall of the cost over the fall that this quadratic model predicts.
"""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

import numpy as np

from ...numerics.realization import Array
from ..constraints import Constraint
from ..parametrisation import Parametrisation
from .quadratic_programme import Penalty, solve_step

Watched = Sequence[tuple[Constraint, Array]]
"""Constraints, each with the points at which it is imposed."""

_STIFFNESS = 30.0  # the weight of the constraints' penalty is this times the stage's power
_GOOD, _POOR = 0.7, 0.25  # the damping falls above the first gain ratio, and rises below the second
_CORRECTIONS = 2  # the most second-order corrections of one step, which follow a curved valley
_STATIONARY = 1e-9  # the descent ends if the predicted fall is below this fraction of the cost
_RESTORATIONS = 12  # the most Newton steps onto the constraints; a few suffice, or none do


@dataclass(frozen=True, eq=False)
class Iterate:
    """Parameters, their cost, and the weighted values of the constraints that it includes."""

    theta: Array
    cost: float
    violations: Array = field(default_factory=lambda: np.zeros(0), kw_only=True)


Point = TypeVar("Point", bound=Iterate)


class LevenbergMarquardt(ABC, Generic[Point]):
    """One descent from the parameters of `model_set`.

    A subclass defines the error, and sets `_unit`, the scale of each parameter. The cost adds a
    quadratic penalty on the constraints, and `restored` afterwards meets them exactly. `theta`
    holds the current parameters, and `gained` the sum of the relative falls of the cost.

    Parameters
    ----------
    model_set : Parametrisation
        The models, with the start and the bounds on the parameters.
    watched : sequence of (Constraint, ndarray)
        The constraints, each with the points at which it is imposed.
    level : float
        The size of the error, in the plant's unit of gain.
    power : float
        The power of the cost's p-norm. The weight of the penalty grows with it.
    damping : float
        The initial damping. The attribute is updated, so that the next descent can inherit it.
    """

    _unit: Array
    _patience = 3  # this many slow steps in a row end the descent
    _relief = 0.25  # a good step multiplies the damping by this

    def __init__(
        self,
        model_set: Parametrisation,
        watched: Watched,
        level: float,
        power: float,
        damping: float,
    ) -> None:
        self.model_set, self.watched, self.level = model_set, watched, level
        self.power, self.damping = power, damping
        self._weights = np.full(len(watched), np.sqrt(_STIFFNESS * power) / level)
        self.theta, self.gained = model_set.theta, 0.0
        self._gauss: Array | None = None
        self._hessian: Array | None = None
        self._checks_stability = True

    @abstractmethod
    def _evaluate(self, theta: Array) -> Point:
        """Return the iterate with its cost, without the penalty. The cost may be infinite."""

    @abstractmethod
    def _iterate(self, here: Point, count: int, tolerance: float, deadline: float) -> Point | None:
        """Perform iteration number `count` by way of `_step`. Return None at a stationary point."""

    def run(self, steps: int, tolerance: float, deadline: float) -> bool:
        """Take at most `steps` steps, and return whether the descent converged.

        It has converged at a stationary point, or when several steps in a row each lower the cost
        by less than the fraction `tolerance`.
        """
        if not len(self.theta):
            return True
        # With delays the test of stability costs more than a step, and seldom fails. So it is
        # left to the end. If it then fails, bisection finds a last stable iterate, and the descent
        # resumes from there with a test at each step.
        is_stable, trail = self.model_set.admissible, [self.theta]
        self._checks_stability = not self.model_set.template.delays
        converged = self._run(trail, steps, tolerance, deadline)
        if not (self._checks_stability or is_stable(self.theta)):
            good, bad = 0, len(trail) - 1
            while bad - good > 1:
                middle = (good + bad) // 2
                good, bad = (middle, bad) if is_stable(trail[middle]) else (good, middle)
            self.theta, self.damping = trail[good], max(self.damping, 1e-4)
            self._checks_stability = True
            converged = self._run([], steps - good, tolerance, deadline)
        return converged

    def _run(self, trail: list[Array], steps: int, tolerance: float, deadline: float) -> bool:
        """Perform the steps of `run`, and append the parameters after each to `trail`."""
        self._penalty = self._linearised(self.theta)
        here, slow_steps = self._trial(self.theta), 0
        for count in range(steps):
            if time.time() > deadline or not np.isfinite(here.cost):
                return False
            if not here.cost or not (there := self._iterate(here, count, tolerance, deadline)):
                return True
            slow_steps = slow_steps + 1 if there.cost > (1 - tolerance) * here.cost else 0
            self.gained += 1 - there.cost / here.cost
            here, self.theta = there, there.theta
            trail.append(self.theta)
            if slow_steps == self._patience:
                return True
        return False

    def _trial(self, theta: Array) -> Point:
        """Clip the parameters to their bounds, and return that iterate with the penalised cost."""
        model_set = self.model_set
        theta = np.minimum(np.maximum(theta, model_set.lower), model_set.upper)
        point = self._evaluate(theta)
        if not (self.watched and np.isfinite(point.cost)):
            return point
        try:
            values = [c.values(model_set, theta, at, self.level) for c, at in self.watched]
        except np.linalg.LinAlgError:  # a pole landed on a watched point
            return replace(point, cost=np.inf)
        violations = np.concatenate([w * v for w, v in zip(self._weights, values, strict=True)])
        cost = point.cost + self._penalty.cost(violations)
        return replace(point, cost=cost if np.isfinite(cost) else np.inf, violations=violations)

    def _step(
        self,
        here: Point,
        derivatives: tuple[Array, Array, Array],
        missed: Callable[[Array, Point], Array] | None = None,
    ) -> Point | None:
        """Raise the damping until a step lowers the cost. Return None at a stationary point.

        `derivatives` holds the gradient, the Gauss-Newton matrix and the rest of the Hessian. A
        step that falls short of its prediction gets second-order corrections: it is solved again,
        with the constraints' values at its end. If `missed` is given, it supplies the matching
        correction of the gradient, for the nonlinearity of the error along the step.
        """
        unit, step_bounds, penalty = self._unit, self._step_bounds(here.theta), self._penalty
        units = unit[:, None] * unit
        gradient, self._gauss = derivatives[0] * unit, derivatives[1] * units
        newton = self._gauss + derivatives[2] * units
        while self.damping < 1e6:
            for hessian in (newton, self._gauss):
                self._hessian = damped = _shifted(hessian, self.damping)
                if (step := solve_step(damped, gradient, *step_bounds, penalty)) is not None:
                    break
            if step is None:
                self.damping *= 10
                continue
            linear = penalty.values + penalty.jacobian @ step
            predicted = penalty.cost(penalty.values) - penalty.cost(linear)
            predicted -= float(gradient @ step + step @ hessian @ step / 2)
            if 0 <= predicted < _STATIONARY * here.cost and self.damping < 1:
                break
            there = self._trial(here.theta + step * unit)
            for _ in range(_CORRECTIONS if missed or self.watched else 0):
                if not here.cost - _GOOD * predicted < there.cost < np.inf:
                    break
                shifted = replace(penalty, values=there.violations - penalty.jacobian @ step)
                slope = gradient + missed(step * unit, there) * unit if missed else gradient
                if (step := solve_step(damped, slope, *step_bounds, shifted)) is None:
                    break
                if not (corrected := self._trial(here.theta + step * unit)).cost < there.cost:
                    break
                there = corrected
            if there.cost < here.cost and (
                not self._checks_stability or self.model_set.admissible(there.theta)
            ):
                ratio = (here.cost - there.cost) / max(predicted, 1e-300)
                self.damping *= self._relief if ratio > _GOOD else 1.0 if ratio > _POOR else 2.0
                self.damping = max(self.damping, 1e-13)
                return there
            self.damping *= 5
        self.damping = min(self.damping, 1e-2)
        return None

    def _linearised(self, theta: Array) -> Penalty:
        """Return the penalty of the weighted constraints, linearised at `theta`."""
        values, equality = [np.zeros(0)], [np.zeros(0, bool)]
        jacobian = [np.zeros((0, len(theta)))]
        for (constraint, points), weight in zip(self.watched, self._weights, strict=True):
            value, slope = constraint.linearise(self.model_set, theta, points, self.level)
            values.append(weight * value)
            jacobian.append(weight * slope * self._unit)
            equality.append(np.full(len(value), constraint.equality))
        return Penalty(np.concatenate(values), np.vstack(jacobian), np.concatenate(equality))

    def _step_bounds(self, theta: Array) -> tuple[Array, Array]:
        """Return the lower and upper bounds on a step from `theta`, in multiples of `_unit`."""
        unit = np.where(self._unit > 0, self._unit, 1.0)
        return (self.model_set.lower - theta) / unit, (self.model_set.upper - theta) / unit

    def restored(self, theta: Array) -> Array | None:
        """Return nearby parameters that meet the constraints exactly, or None.

        Each Newton step is the shortest in the Gauss-Newton metric, so it raises the error least.
        """
        model_set = self.model_set
        for _ in range(_RESTORATIONS):
            if not model_set.admissible(theta):
                return None
            model = model_set.model(theta)
            if all(constraint.holds(model) for constraint, _ in self.watched):
                return theta
            self.watched = [(c, c.watch(model, points)) for c, points in self.watched]
            gauss = np.zeros((len(theta),) * 2) if self._gauss is None else self._gauss
            metric = _shifted(gauss, max(self.damping, 1e-3))
            penalty = self._linearised(theta).scaled(1e4 * np.sqrt(np.abs(metric).max(initial=0.0)))
            step = solve_step(metric, np.zeros(len(metric)), *self._step_bounds(theta), penalty)
            if step is None or not np.isfinite(step).all():
                return None
            theta = (theta + step * self._unit).clip(model_set.lower, model_set.upper)
        return None


def _shifted(matrix: Array, shift: float) -> Array:
    """Return matrix + shift I."""
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] += shift
    return shifted
