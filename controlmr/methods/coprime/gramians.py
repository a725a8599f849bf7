"""Balancing of delay systems by generalized Gramians (Yoo), for the system or for its factors."""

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
from ...systems.convert import realize, require_undelayed_inputs
from . import yoo

_SETTLED = 1e-5  # the gain of one round at which the trace iteration stops
_ROUNDING = 1e-9  # of the largest singular value: what the balancing transformation may lose

Values = Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class DelayBalance:
    """A stable delay system, balanced by the `values` that solve (5) and (6)."""

    plant: Realization
    rate: float
    values: Values
    converged: bool = True

    @cached_property
    def v(self) -> SimpleNamespace:
        return SimpleNamespace(**self.values)

    @cached_property
    def sides(self) -> tuple[Realization, Realization]:
        return _sides(ScaledCoordinates.of(self.v).model(self.plant))

    def inequalities(self) -> list[Any]:
        return self._both(yoo.observability, "observability", "controllability")

    def _both(self, inequalities: Callable[..., list[Any]], *names: str) -> list[Any]:
        pairs = zip(self.sides, names, strict=True)
        return [
            M for side, name in pairs for M in inequalities(side, self.rate, part(self.v, name))
        ]

    def _with_gramians(self) -> tuple[Realization, Array, Array]:
        """The scaled system that is balanced, with P and Q."""
        return self.sides[0], self.v.controllability_X, self.v.observability_X

    def _restored(self, scaled: Realization) -> Realization:
        return replace(ScaledCoordinates.of(self.v).units.undo(scaled), delays=self.plant.delays)

    @cached_property
    def balanced(self) -> Balanced:
        """Equations (7) and (9). The projection is from the plant's own states."""
        frame, (scaled, P, Q) = ScaledCoordinates.of(self.v), self._with_gramians()
        balanced = balance(scaled, (np.linalg.cholesky(P), np.linalg.cholesky(Q)))
        left, right = balanced.left @ frame.T, frame.inverse @ balanced.right
        return Balanced(
            self._restored(balanced.model), balanced.hsv * frame.units.gain, left, right
        )

    def proof(self, order: int) -> Proof:
        """That the truncation (10) is within twice the tail; raises `NoSolution`."""
        return Proof(self.values, partial(_truncation, type(self)), self.plant, self.rate, order)


class FactorBalance(DelayBalance):
    """The right factors [N; M] of Theorem 2, balanced by Lemma 3. `values` solve (15) and (16)."""

    def inequalities(self) -> list[Any]:
        return self._both(yoo.riccati, "right", "left")

    def _with_gramians(self) -> tuple[Realization, Array, Array]:
        Q = np.linalg.inv(self.v.right_Z)
        return _contractive(self.sides[0], self.v.right_Z), np.linalg.inv(Q + self.v.left_Z), Q

    def stacks(self) -> tuple[Realization, Realization]:
        """[N; M] of the plant and of its transpose, in states that are dual to each other."""
        right, left = map(_contractive, self.sides, (self.v.right_Z, self.v.left_Z))
        return self._restored(right), self._restored(left)


def _sides(model: Realization) -> tuple[Realization, Realization]:
    """The system, and the dual of what its inputs reach."""
    return model, replace(model, Cd=tuple(0 * Cd for Cd in model.Cd)).transpose()


def _contractive(model: Realization, Z: Array) -> Realization:
    """The factors (16) with the gain (17)."""
    D1 = np.eye(model.m) + model.D.T @ model.D
    K = -np.linalg.solve(D1, np.linalg.solve(Z, model.B).T + model.D.T @ model.C)
    return factors_for(model, K, D1)


def _truncation(
    kind: type[DelayBalance], v: SimpleNamespace, plant: Realization, rate: float, order: int
) -> tuple[list[Any], float]:
    """The `Theorem` behind `DelayBalance.proof`: Lemma 4."""
    found = kind(plant, rate, vars(v))
    return found.inequalities(), found.balanced.tail(order) + _ROUNDING * found.balanced.hsv[0]


def _trace_iteration(
    step: Callable[[bool, Array], Values],
    name: str,
    cost: Callable[[Array, Array], float],
    size: int,
    start: Array,
) -> tuple[Values, Values, bool]:
    """`step(dual, other)` improves one matrix for the other, in turn. The flag is convergence."""
    rounds: list[tuple[float, Values, Values]] = []

    def both(other: Array) -> float:
        first = step(False, other)
        second = step(True, first[name])
        rounds.append((cost(first[name], second[name]), first, second))
        return rounds[-1][0]

    steps = (both(rounds[-1][2][name]) for _ in range(int(min(12 * (25 / size) ** 3, 12))))
    run = alternate(steps, _SETTLED, np.inf, before=[both(start)], are_errors=False)
    return *min(rounds, key=lambda each: each[0])[1:], run.converged


def _size(model: Realization) -> int:
    require_size(model.n, SIZE_LIMIT, "use hinf_reduce, or sys.pade(n)")
    size = Signals.of(Perturbed.exact(model)).size
    require_size(size, SIZE_LIMIT, "use hinf_reduce, or sys.pade(n)")
    return size


def balance_stable(plant: Realization, rate: float) -> DelayBalance:
    """Definition 2, with trace(PQ) made small."""
    require_undelayed_inputs(plant, "balancing by generalized Gramians")
    size, model = _size(plant), equilibrated(plant)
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
    """Theorem 2, by the iteration of Section V; raises `NoSolution`.

    It starts from the identity: `as_printed` in the given states, and otherwise in balanced ones.
    """
    size, eye = _size(plant), np.eye(plant.n)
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
    """The generalized Hankel singular values of a stable delay system."""
    return balance_stable(realize(sys), sys.delay_rate).balanced.hsv
