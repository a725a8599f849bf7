"""An LMI bound on the gain of a system with delays and norm-bounded uncertainty.

The source is Lemma 1 of Xu, Lam, Huang and Yang, "H-infinity model reduction for linear time-delay
systems: continuous-time case" (2001), in the form of their inequality (28). The system x' = A x +
Ad x(t - d) + B u, y = C x + Cd x(t - d) + D u is stable, with a gain below gamma, if some P > 0 and
Q > 0 satisfy::

    [ A'P + P A + Q    P Ad    P B         C'       ]
    [ *                -Q      0           Cd'      ]  < 0.
    [ *                *       -gamma I    D'       ]
    [ *                *       *           -gamma I ]

Without the delay this is the bounded real lemma. The code extends it to several delays, delayed
inputs, delays that vary in time, uncertainty w = F z with |F(t)| <= 1, and discrete time.

Proof. Let a_i be the signal that enters delay i, and b_i(t) = a_i(t - d_i(t)) the one that leaves
it, where d_i'(t) <= rate < 1. Take the Lyapunov-Krasovskii functional V = x'P x + the sum of the
integrals of a_i'Q_i a_i from t - d_i(t) to t. By a Schur complement, the LMI says that::

    d/dt (x'P x) + sum of (a_i'Q_i a_i - (1 - rate) b_i'Q_i b_i)
                 + epsilon (z'z - w'w) + y'y / gamma - gamma u'u  <  0

for all x, b_i, w and u. The first line is at least dV/dt, and z'z >= w'w (the S-procedure). So V
falls when u = 0, and integration from zero initial conditions gives |y| <= gamma |u|. In discrete
time, where delays are constant, differences and sums replace derivatives and integrals.

The lengths of the delays do not occur, so the bound holds for every length. Nothing rests on
sampling. Rounding is treated in `certificate.py` and `frame.py`.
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

# These constants tune speed or accuracy. No guarantee rests on them.
SIZE_LIMIT = 70
"""The largest number of states and delayed signals, counted together."""


@dataclass(frozen=True, eq=False)
class Signals:
    """The signals of a system, each as the matrix that gives it from [x; delayed signals; w; u].

    For example `x` is [I 0 0 0], and `derivative`, which is x' or the next state, is [A Ad Bw B].
    So `x.T @ P @ derivative` is the first block row of the LMI, whatever the number of delays. The
    uncertainty closes the loop w = F z. `lines` has a pair for each delay: the signal that enters
    it, and the one that leaves it.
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
        """Return the signals of a family.

        Each delayed term is factored as F G with the least inner dimension, and only the signal G
        [x; u] is delayed. That keeps the LMI small.
        """
        wide, model = family.lft(), family.nominal
        n, factors = model.n, delayed_signals(wide)
        # Scale each delayed signal so that its column of F and its row of G have equal norms.
        weights = [
            np.sqrt(np.linalg.norm(F, axis=0) / np.linalg.norm(G, axis=1)) for F, G in factors
        ]
        factors = [(F / k, G * k[:, None]) for (F, G), k in zip(factors, weights, strict=True)]
        widths = [n, *(len(G) for _, G in factors), family.shape[0], model.m]
        x, *delayed, w, u = np.vsplit(np.eye(sum(widths)), np.cumsum(widths)[:-1])
        arguments, pairs = np.vstack([x, u, w]), list(zip(factors, delayed, strict=True))
        results = pack(wide.undelayed) @ arguments + sum(F @ out for (F, _), out in pairs)
        lines = [(G @ arguments[: G.shape[1]], out) for (_, G), out in pairs]
        derivative, y, z = np.vsplit(results, [n, n + model.p])
        return cls(x, derivative, y, u, z, w, lines, model.discrete)

    @property
    def size(self) -> int:
        """The number of states and delayed signals."""
        return len(self.x) + sum(len(out) for _, out in self.lines)

    @property
    def inner_rows(self) -> int:
        """The rows of the inequality, apart from those of the inputs and outputs."""
        return self.size + len(self.w) + len(self.x) * self.discrete

    def multipliers(self) -> dict[str, Unknown]:
        """Declare the unknowns Q0, Q1, ... of the delays, and epsilon of the uncertainty."""
        unknowns = {f"Q{i}": symmetric(len(out)) for i, (_, out) in enumerate(self.lines)}
        return unknowns | ({"epsilon": scalar()} if len(self.w) else {})


def supply(s: Signals, rate: float, v: SimpleNamespace) -> tuple[Any, list[Any]]:
    """Return the terms that the delays and the uncertainty add to a dissipation inequality.

    The first result is the matrix of the quadratic form sum of (a_i'Q_i a_i - (1 - rate) b_i'Q_i
    b_i) + epsilon (z'z - w'w). The second lists each -Q_i and -epsilon, which must be negative
    definite too.
    """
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
    s: Signals, rate: float, v: SimpleNamespace, P: Any, P_derivative: Any, y: Any
) -> list[Any]:
    """Return the matrices of inequality (28) of Xu et al., and of P > 0, Q_i > 0, epsilon > 0.

    Parameters
    ----------
    s : Signals
        The signals of the system.
    rate : float
        The upper limit on the derivative of each delay.
    v : SimpleNamespace
        The unknowns or their values: gamma, and those of `Signals.multipliers`.
    P : matrix
        The Lyapunov matrix.
    P_derivative, y : matrix
        P @ s.derivative and s.y. They are arguments so that a method which also solves for the
        reduced model can substitute expressions that are linear in its own unknowns.
    """
    extra, signs = supply(s, rate, v)
    extra = extra - v.gamma * (s.u.T @ s.u)
    output = -v.gamma * np.eye(len(s.y))
    if s.discrete:
        lmi = upper(
            [extra - times(s.x.T, times(P, s.x)), y.T, P_derivative.T],
            [output, 0],
            [-P],
        )
    else:
        lmi = upper(
            [extra + her(times(s.x.T, P_derivative)), y.T],
            [output],
        )
    return [lmi, -P, *signs]


def analysis(s: Signals, rate: float, v: SimpleNamespace) -> list[Any]:
    """Return the matrices of `bounded_real` for a known system, with the unknown `v.P`."""
    return bounded_real(s, rate, v, v.P, times(v.P, s.derivative), s.y)


def conditioned(family: Perturbed, gain: float) -> ScaledCoordinates:
    """Return states and units in which an LMI for this family is well scaled.

    `gain` becomes the unit of gain. The states balance the undelayed system, with every delayed and
    uncertain signal counted as an input and an output. If that system is unstable, no LMI that
    holds for every delay is feasible, and `NoSolution` is raised.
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
    """The `Theorem` behind `least_gain`: return its matrices and the bound, in the user's units."""
    frame = ScaledCoordinates.of(v)
    return analysis(Signals.of(frame.family(family)), rate, v), frame.level(v.gamma)


def least_gain(
    family: Perturbed, rate: float, estimate: float, solver: str, deadline: float = np.inf
) -> Proof:
    """Minimise gamma, and return the proof of that bound on the gain, or raise `NoSolution`.

    Parameters
    ----------
    family : Perturbed
        The system, with any delays and norm-bounded uncertainty.
    rate : float
        The upper limit on the derivative of each delay. The proof's subject is (family, rate).
    estimate : float
        The approximate gain, which is used only for scaling.
    solver : str
        The name of an SDP solver of CVXPY.
    deadline : float
        The value of `time.time()` at which to give up.
    """
    frame = conditioned(family, estimate)
    s = Signals.of(frame.family(family))
    unknowns = {"P": symmetric(len(s.x)), "gamma": scalar(), **s.multipliers()}
    found = solve(
        unknowns, partial(analysis, s, rate), lambda v: v.gamma, solver=solver, deadline=deadline
    )
    return Proof({**found, **frame.entries}, lemma, family, rate)


def fits(family: Perturbed) -> bool:
    """Return whether the LMI for this family is small enough to be solved."""
    if family.nominal.n > SIZE_LIMIT:
        return False
    s = Signals.of(family)
    return s.size <= SIZE_LIMIT and rows(s.inner_rows, family.nominal.D.shape) <= ROW_LIMIT


def proves_stability(family: Perturbed, rate: float) -> bool:
    """Return whether the LMI proves stability for all delays of this rate and every F."""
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
    """Return the conditions under which a bound from this LMI holds, for `Report.covers`.

    `shared` says that the reduced model has the plant's delays. The bound then needs the two to
    vary together.
    """
    facts = [] if 0 in family.shape else [Condition.VARYING_F()]
    if count := len(family.nominal.delays):
        kind = Condition.VARYING_DELAYS if rate else Condition.CONSTANT_DELAYS
        facts.append(kind(rate=rate, count=count))
        if shared:
            facts.append(Condition.DELAYS_FOLLOW())
    return tuple(facts) or (Condition.BAND(band=None),)
