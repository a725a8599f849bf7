"""Balancing of a delay system, or of its coprime factors, by generalized Gramians.

The source is Yoo, "A fractional model reduction for linear systems with state delay" (2004), whose
equation numbers are used here. Generalized Gramians P and Q satisfy the Lyapunov inequalities (6)
and (5), which `yoo.py` states. Let s_1 >= ... >= s_n be the square roots of the eigenvalues of P Q.
In states where P = Q = diag(s), truncation to order r gives a stable Gr with::

    |G - Gr| <= 2 (s_(r+1) + ... + s_n)

in the induced L2 norm (the result after equation (10), and Lemma 4 for factors). It holds for all
delays with d'(t) <= rate < 1, provided that G and Gr have the same delays at each instant.

The inequalities are rechecked on the plant, and nothing rests on sampling. The rounding of the
balancing transformation has a fixed allowance. The Gramians are not unique, so an iteration lowers
trace(P Q), the sum of the s_i^2. The bound holds whether or not that converges.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...analysis import delay
from ...lmi.alternation import alternate
from ...lmi.certificate import NoSolution, Proof, joined, part
from ...lmi.frame import ScaledCoordinates
from ...lmi.krasovskii import SIZE_LIMIT, Signals, conditioned
from ...lmi.size import require_size
from ...numerics.balancing.coprime import factors_for, normalized_factors
from ...numerics.balancing.gramians import Balanced, balance
from ...numerics.delay.sampling import response_grid
from ...numerics.realization import Array, Realization
from ...numerics.statespace.perturbed import Perturbed
from ...numerics.statespace.scaling import equilibrated
from ...systems.conversion.convert import realize, require_undelayed_inputs
from . import yoo

# The bound rests on these constants.
# This fraction of s_1 is added to the bound, for the rounding of the balancing transformation.
_BALANCING_ALLOWANCE = 1e-9

# These constants tune speed or accuracy. No guarantee rests on them.
_MIN_DECREASE = 1e-5  # the iteration stops when a round lowers trace(P Q) by a smaller fraction

Values = Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class DelayBalance:
    """A stable delay system with the `values` that solve (5) and (6) for it.

    `rate` is the upper limit on the derivative of its delays. The values include the scaled
    coordinates in which the LMIs were solved.
    """

    plant: Realization
    rate: float
    values: Values
    converged: bool = True

    @cached_property
    def v(self) -> SimpleNamespace:
        return SimpleNamespace(**self.values)

    @cached_property
    def sides(self) -> tuple[Realization, Realization]:
        """The scaled plant and its transpose, on which the two LMIs are posed."""
        return _sides(ScaledCoordinates.of(self.v).model(self.plant))

    def inequalities(self) -> list[Any]:
        """Return the matrices that must be negative definite for the bound to hold."""
        return self._on_both_sides(yoo.observability, "observability", "controllability")

    def _on_both_sides(self, inequalities: Callable[..., list[Any]], *names: str) -> list[Any]:
        pairs = zip(self.sides, names, strict=True)
        return [
            M for side, name in pairs for M in inequalities(side, self.rate, part(self.v, name))
        ]

    def _with_gramians(self) -> tuple[Realization, Array, Array]:
        """Return the scaled system that is to be balanced, and its Gramians P and Q."""
        return self.sides[0], self.v.controllability_X, self.v.observability_X

    def _restored(self, scaled: Realization) -> Realization:
        """Return a scaled system in the user's units, with the plant's exact delays."""
        return replace(ScaledCoordinates.of(self.v).units.undo(scaled), delays=self.plant.delays)

    @cached_property
    def balanced(self) -> Balanced:
        """The balanced realisation (7) and (9), with the projection from the plant's own states."""
        frame, (scaled, P, Q) = ScaledCoordinates.of(self.v), self._with_gramians()
        balanced = balance(scaled, (np.linalg.cholesky(P), np.linalg.cholesky(Q)))
        left, right = balanced.left @ frame.T, frame.inverse @ balanced.right
        return Balanced(
            self._restored(balanced.model), balanced.hsv * frame.units.gain, left, right
        )

    def proof(self, order: int) -> Proof:
        """Return the proof of the bound for the truncation (10), or raise `NoSolution`."""
        return Proof(self.values, partial(_truncation, type(self)), self.plant, self.rate, order)


class FactorBalance(DelayBalance):
    """The contractive right factors [N; M] of Theorem 2, whose `values` solve (15) and (16).

    With Z1 and Z2 from those inequalities, Lemma 3 gives the generalized Gramians of the factors as
    Q = Z1^-1 and P = (Z1^-1 + Z2)^-1.
    """

    def inequalities(self) -> list[Any]:
        return self._on_both_sides(yoo.riccati, "right", "left")

    def _with_gramians(self) -> tuple[Realization, Array, Array]:
        Q = np.linalg.inv(self.v.right_Z)
        return _contractive(self.sides[0], self.v.right_Z), np.linalg.inv(Q + self.v.left_Z), Q

    def stacks(self) -> tuple[Realization, Realization]:
        """Return [N; M] of the plant and of its transpose, in mutually dual states."""
        right, left = map(_contractive, self.sides, (self.v.right_Z, self.v.left_Z))
        return self._restored(right), self._restored(left)


def _sides(model: Realization) -> tuple[Realization, Realization]:
    """Return the system and its transpose.

    The transpose omits the delayed output terms, on which controllability does not depend.
    """
    return model, replace(model, Cd=tuple(0 * Cd for Cd in model.Cd)).transpose()


def _contractive(model: Realization, Z: Array) -> Realization:
    """Return the factors of Theorem 2, with the feedback (17): K = -D1^-1 (B'Z^-1 + D'C)."""
    D1 = np.eye(model.m) + model.D.T @ model.D
    K = -np.linalg.solve(D1, np.linalg.solve(Z, model.B).T + model.D.T @ model.C)
    return factors_for(model, K, D1)


def _truncation(
    kind: type[DelayBalance], v: SimpleNamespace, plant: Realization, rate: float, order: int
) -> tuple[list[Any], float]:
    """The `Theorem` behind `DelayBalance.proof`: return the LMIs and the bound of Lemma 4."""
    found = kind(plant, rate, vars(v))
    allowance = _BALANCING_ALLOWANCE * found.balanced.hsv[0]
    return found.inequalities(), found.balanced.tail(order) + allowance


def _trace_iteration(
    step: Callable[[bool, Array], Values],
    name: str,
    cost: Callable[[Array, Array], float],
    size: int,
    start: Array,
) -> tuple[Values, Values, bool]:
    """Lower a cost of two matrices by solving for each in turn, with the other fixed.

    Returns the two solutions of the best round, and whether the iteration converged.

    Parameters
    ----------
    step : callable
        step(dual, other) solves the first LMI, or if `dual` the second, given the other's matrix.
    name : str
        The name of that matrix in a solution.
    cost : callable
        The cost of the first and the second matrix.
    size : int
        The number of states and delayed signals. Above 25, fewer than 12 further rounds are run.
    start : ndarray
        The initial second matrix.
    """
    rounds: list[tuple[float, Values, Values]] = []

    def iterate(other: Array) -> float:
        first = step(False, other)
        second = step(True, first[name])
        rounds.append((cost(first[name], second[name]), first, second))
        return rounds[-1][0]

    steps = (iterate(rounds[-1][2][name]) for _ in range(int(min(12 * (25 / size) ** 3, 12))))
    run = alternate(steps, _MIN_DECREASE, np.inf, before=[iterate(start)], are_errors=False)
    return *min(rounds, key=lambda each: each[0])[1:], run.converged


def _checked_size(model: Realization) -> int:
    """Return the number of states and delayed signals, or raise ValueError if it is too large."""
    require_size(model.n, SIZE_LIMIT, "use hinf_reduce, or sys.pade(n)")
    size = Signals.of(Perturbed.exact(model)).size
    require_size(size, SIZE_LIMIT, "use hinf_reduce, or sys.pade(n)")
    return size


def balance_stable(plant: Realization, rate: float) -> DelayBalance:
    """Find generalized Gramians (Definition 2) of a stable delay system with a small trace(P Q)."""
    require_undelayed_inputs(plant, "balancing by generalized Gramians")
    size, model = _checked_size(plant), equilibrated(plant)
    if not delay.is_stable(model):
        raise ValueError("sys is unstable, so it has no Gramians: use coprime_balred")
    gain = float(np.abs(model.response(response_grid(model)) - model.D).max())
    try:
        frame = conditioned(Perturbed.exact(plant), 0.1 * gain)
        sides = _sides(frame.model(plant))
        Q, P, converged = _trace_iteration(
            lambda dual, other: yoo.gramian(sides[dual], rate, other / np.abs(other).max()),
            "X",
            lambda Q, P: float(np.trace(P @ Q)),
            size,
            np.eye(plant.n),
        )
    except NoSolution as failure:
        raise ValueError(
            f"the LMIs for the Gramians of sys are {failure.verdict}. They ask for stability at "
            "every delay, and sys may be stable only for some: use hinf_reduce, or coprime_balred"
        ) from None
    values = joined(observability=Q, controllability=P) | frame.entries
    return DelayBalance(plant, rate, values, converged)


def balance_factors(plant: Realization, rate: float, as_printed: bool = False) -> FactorBalance:
    """Find the factors of Theorem 2 by the iteration of Section V, or raise `NoSolution`.

    The iteration starts from Z2 = I. With `as_printed` that is in the given states. Otherwise it is
    in balanced states, so that the result does not depend on the given ones.
    """
    size, eye = _checked_size(plant), np.eye(plant.n)
    # The closed loop of the undelayed part shows in which states and time the LMIs are well scaled.
    guide = normalized_factors(plant.undelayed)
    if guide is None:
        raise NoSolution("the LMIs are infeasible", infeasible=True)
    guide = replace(
        guide, Ad=plant.Ad, Cd=tuple(np.zeros(guide.C.shape) for _ in plant.Ad), delays=plant.delays
    )
    frame = conditioned(Perturbed.exact(guide), 1.0)
    sides = _sides(frame.model(plant))
    first, second, converged = _trace_iteration(
        lambda dual, other: yoo.riccati_solution(sides[dual], rate, other),
        "Z",
        lambda Z1, Z2: float(np.trace(np.linalg.inv(eye + Z1 @ Z2))),
        size,
        frame.inverse.T @ frame.inverse if as_printed else eye,
    )
    return FactorBalance(plant, rate, joined(right=first, left=second) | frame.entries, converged)


def delay_hsv(sys: Any) -> Array:
    """Return the generalized Hankel singular values of a stable delay system."""
    return balance_stable(realize(sys), sys.delay_rate).balanced.hsv
