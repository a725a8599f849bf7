"""The bounded-real inequality of a Lyapunov-Krasovskii functional (Xu et al., Lemma 1).

It is widened to several delays that may vary in time, to delayed inputs, to norm-bounded
uncertainty in every matrix, and to discrete time. It holds for every length of each delay. Without
delay and uncertainty it is the bounded real lemma.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..numerics.balancing.gramians import balance
from ..numerics.delay.rational import delayed_signals
from ..numerics.poles.split import stable_poles
from ..numerics.realization import Array, Realization, pack
from ..numerics.statespace.perturbed import Perturbed
from ..numerics.statespace.scaling import Units, equilibrate
from ..wording import Condition, Facts
from .blocks import Unknown, her, scalar, symmetric, times, upper
from .certificate import NoSolution, Proof
from .frame import ScaledCoordinates
from .size import ROW_LIMIT, rows
from .solve import solve

SIZE_LIMIT = 70
"""The most states and delayed signals, counted together."""


@dataclass(frozen=True, eq=False)
class Signals:
    """The signals of a system, each as a matrix on the vector [x; delayed signals; w; u].

    `derivative` is x' or the next state, and w = F z. For each delay, `lines` has the signal that
    goes in and the one that comes out.
    """

    x: Array
    derivative: Array
    y: Array
    u: Array
    z: Array
    w: Array
    lines: Sequence[tuple[Array, Array]]
    discrete: bool

    @classmethod
    def of(cls, family: Perturbed) -> Signals:
        wide, model = family.lft(), family.nominal
        n, factors = model.n, delayed_signals(wide)
        # Each delayed signal gets the scale at which it weighs the same going in and coming out.
        weights = [
            np.sqrt(np.linalg.norm(F, axis=0) / np.linalg.norm(G, axis=1)) for F, G in factors
        ]
        factors = [(F / k, G * k[:, None]) for (F, G), k in zip(factors, weights, strict=True)]
        widths = [n, *(len(G) for _, G in factors), family.shape[0], model.m]
        x, *delayed, w, u = np.vsplit(np.eye(sum(widths)), np.cumsum(widths)[:-1])
        read, pairs = np.vstack([x, u, w]), list(zip(factors, delayed, strict=True))
        written = pack(wide.undelayed) @ read + sum(F @ out for (F, _), out in pairs)
        lines = [(G @ read[: G.shape[1]], out) for (_, G), out in pairs]
        derivative, y, z = np.vsplit(written, [n, n + model.p])
        return cls(x, derivative, y, u, z, w, lines, model.discrete)

    @property
    def size(self) -> int:
        return len(self.x) + sum(len(out) for _, out in self.lines)

    @property
    def inner_rows(self) -> int:
        """The rows of the inequality, apart from those of the inputs and outputs."""
        return self.size + len(self.w) + len(self.x) * self.discrete

    def multipliers(self) -> dict[str, Unknown]:
        """A Q for each delay, and an epsilon for the uncertainty."""
        unknowns = {f"Q{i}": symmetric(len(out)) for i, (_, out) in enumerate(self.lines)}
        return unknowns | ({"epsilon": scalar()} if len(self.w) else {})


def supply(s: Signals, rate: float, v: SimpleNamespace) -> tuple[Any, list[Any]]:
    """What the delays and the uncertainty add to the inequality, and their sign conditions."""
    total: Any = np.zeros((s.x.shape[1],) * 2)
    signs = []
    for i, (into, out) in enumerate(s.lines):
        if len(out):
            Q = getattr(v, f"Q{i}")
            total = total + into.T @ Q @ into - (1 - rate) * (out.T @ Q @ out)
            signs.append(-Q)
    if len(s.w):
        total = total + v.epsilon * (s.z.T @ s.z - s.w.T @ s.w)
        signs.append(-v.epsilon)
    return total, signs


def bounded_real(
    s: Signals, rate: float, v: SimpleNamespace, P: Any, P_motion: Any, y: Any
) -> list[Any]:
    """Inequality (28), given P, P times `derivative`, and the output; and P > 0, Q > 0."""
    extra, signs = supply(s, rate, v)
    extra = extra - v.gamma * (s.u.T @ s.u)
    output = -v.gamma * np.eye(len(s.y))
    if s.discrete:
        lmi = upper(
            [extra - times(s.x.T, times(P, s.x)), y.T, P_motion.T],
            [output, 0],
            [-P],
        )
    else:
        lmi = upper(
            [extra + her(times(s.x.T, P_motion)), y.T],
            [output],
        )
    return [lmi, -P, *signs]


def analysis(s: Signals, rate: float, v: SimpleNamespace) -> list[Any]:
    """The inequalities for a given system."""
    return bounded_real(s, rate, v, v.P, times(v.P, s.derivative), s.y)


def conditioned(family: Perturbed, gain: float) -> ScaledCoordinates:
    """The units and states in which an LMI is well scaled; raises `NoSolution`.

    The states balance the undelayed system, with every delayed and uncertain signal counted as an
    input and an output.
    """
    units = Units.of(family.nominal, gain)
    family = family.in_units(units)
    n = family.nominal.n
    scale = equilibrate(family.nominal)
    family = family.with_lft(family.lft().scale_states(scale)).with_balanced_loop()
    s = Signals.of(family)
    C = np.vstack([s.y, s.z, *(into for into, _ in s.lines)])[:, :n]
    B = s.derivative[:, n:]
    opened = Realization(family.nominal.A, B, C, np.zeros((len(C), B.shape[1])), family.nominal.dt)
    if not stable_poles(opened.schur[0], opened.discrete).all():
        raise NoSolution("the LMIs are infeasible", infeasible=True)
    # A small input and output on every state keeps the transformation square.
    small = [1e-5 * (np.abs(M).max(initial=0.0) or 1.0) * np.eye(n) for M in (B, C)]
    opened = replace(opened, B=np.hstack([B, small[0]]), C=np.vstack([C, small[1]]))
    balanced = balance(opened)
    return ScaledCoordinates((balanced.left if balanced.model.n == n else np.eye(n)) / scale, units)


def lemma(v: SimpleNamespace, family: Perturbed, rate: float = 0.0) -> tuple[list[Any], float]:
    """The `Theorem` behind `least_gain`."""
    frame = ScaledCoordinates.of(v)
    return analysis(Signals.of(frame.family(family)), rate, v), frame.level(v.gamma)


def least_gain(
    family: Perturbed, rate: float, estimate: float, solver: str, deadline: float = np.inf
) -> Proof:
    """The proof of the least gain that the inequality gives; raises `NoSolution`.

    `estimate` is the gain's rough size. The subject of the proof is (family, rate).
    """
    frame = conditioned(family, estimate)
    s = Signals.of(frame.family(family))
    unknowns = {"P": symmetric(len(s.x)), "gamma": scalar(), **s.multipliers()}
    found = solve(
        unknowns, partial(analysis, s, rate), lambda v: v.gamma, solver=solver, deadline=deadline
    )
    return Proof({**found, **frame.entries}, lemma, family, rate)


def fits(family: Perturbed) -> bool:
    """Whether the inequality is small enough to be solved."""
    if family.nominal.n > SIZE_LIMIT:
        return False
    s = Signals.of(family)
    return s.size <= SIZE_LIMIT and rows(s.inner_rows, family.nominal.D.shape) <= ROW_LIMIT


def proves_stability(family: Perturbed, rate: float) -> bool:
    """Whether the inequality shows stability for every delay of this rate and every F."""
    wide, (p, m), (i, j) = family.lft(), family.nominal.D.shape, family.shape
    # One zero input and one zero output stand for those of the system.
    left = block_diag(np.zeros((1, p)), np.eye(j))
    right = block_diag(np.zeros((m, 1)), np.eye(i))
    autonomous = Perturbed.from_lft(wide.between(left, right), 1, 1)
    try:
        return fits(autonomous) and least_gain(autonomous, rate, 1.0, "CLARABEL").holds()
    except NoSolution:
        return False


def conditions(family: Perturbed, rate: float, shared: bool) -> Facts:
    """What a bound from this inequality holds for. `shared`: a reduced model has the delays too."""
    facts = [Condition.VARYING_F()] * (0 not in family.shape)
    if count := len(family.nominal.delays):
        kind = Condition.VARYING_DELAYS if rate else Condition.CONSTANT_DELAYS
        facts += [kind(rate=rate, count=count), *[Condition.DELAYS_FOLLOW()] * shared]
    return tuple(facts) or (Condition.BAND(band=None),)
