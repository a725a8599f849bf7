"""The public functions `coprime_factors` and `ncf_margin`.

The factors of a plain system come from `numerics/balancing/coprime.py`, and those of a delay system
from `gramians.py`.

The margin gives a robustness guarantee. Let K stabilise Gr = Nr Mr^-1, and let the factors of G
differ from those of Gr by at most e in the H-infinity norm. By the small-gain theorem, K also
stabilises G if e |Mr^-1 (I + K Gr)^-1 [K I]| < 1 (Yoo, the remark after Lemma 4). For normalized
factors that norm equals |[I; K] (I + Gr K)^-1 [I Gr]| (Glover and McFarlane 1989). `ncf_margin` is
the reciprocal of an upper bound on the norm, so it errs on the safe side. Where the norm has no
bound, it uses the measured peak.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, overload

import control
import numpy as np

from ...analysis import delay
from ...lmi.certificate import NoSolution
from ...numerics.balancing.coprime import (
    bezout_pair,
    hidden_mode,
    normalized_factors,
    numerator_and_denominator,
    rank_fault,
)
from ...numerics.delay.roots import characteristic_matrix, characteristic_roots
from ...numerics.realization import Realization
from ...numerics.statespace.scaling import equilibrated
from ...numerics.statespace.wiring import Wiring, stacked, wired
from ...numerics.words import counted
from ...pipeline.keywords import Side
from ...pipeline.options import flag
from ...plants.dead_time.factoring import factored
from ...systems.build import build
from ...systems.conversion.convert import (
    as_system,
    realize,
    require_fixed,
    require_undelayed_inputs,
)
from ...systems.operators import operand
from ...systems.types import DenseSystem, No, SystemOrGain, Yes
from .gramians import FactorBalance, Values, balance_factors

_DEAD_TIME = (
    "pass sys.pade(n). Dead time goes into N only round a rational system, if it is the same at "
    'all inputs (side="right") or all outputs ("left"), and never in a doubly coprime factorisation'
)


class DoublyCoprime(NamedTuple):
    """Stable systems with G = N M^-1 = Ml^-1 Nl and [X Y; Ml -Nl] [N Yl; M -Xl] = I."""

    N: control.StateSpace
    M: control.StateSpace
    X: control.StateSpace
    Y: control.StateSpace
    Nl: control.StateSpace
    Ml: control.StateSpace
    Xl: control.StateSpace
    Yl: control.StateSpace


@dataclass(frozen=True, eq=False)
class CoprimeFactors:
    """The coprime factors of `sys`.

    `stack` is [N; M] for the right factors of `sys`, or if `side` is "left" for those of its
    transpose. For a delay system, `balance` holds the solutions of the LMIs.
    """

    sys: control.StateSpace
    side: str
    stack: Realization
    balance: FactorBalance | None = None

    def oriented(self, model: Realization) -> Realization:
        """Transpose a system if the factors are left ones. Applied twice, this changes nothing."""
        return model.transpose() if self.side == "left" else model

    def systems(self, stack: Realization) -> tuple[control.StateSpace, control.StateSpace]:
        """Return N and M of `stack` as labelled systems. The signal between them is called v."""
        sys, v = self.sys, [f"v[{i}]" for i in range(stack.m)]
        N, M = map(self.oriented, numerator_and_denominator(stack))
        if self.side == "right":
            return build(N, sys, inputs=v), build(M, sys, inputs=v, outputs=sys.input_labels)
        return build(N, sys, outputs=v), build(M, sys, inputs=sys.output_labels, outputs=v)

    def doubly(self) -> DoublyCoprime:
        """Return the doubly coprime factorisation of Yoo's Lemma 1.

        The right factors supply the state feedback K, and the left ones the observer gain L.
        """
        if self.balance:
            own, other = self.balance.stacks()
        else:
            own, other = self.stack, _normalized(self.oriented(realize(self.sys)).transpose())
        right, left = (own, other) if self.side == "right" else (other, own)
        u, y = self.sys.input_labels, self.sys.output_labels
        v, w = ([f"v[{i}]" for i in range(len(signals))] for signals in (u, y))
        duals = [*numerator_and_denominator(left), *bezout_pair(left, right)]
        models = [*numerator_and_denominator(right), *bezout_pair(right, left)]
        models += [model.transpose() for model in duals]
        labels = [(v, y), (v, u), (y, v), (u, v), (u, w), (y, w), (w, u), (w, y)]
        return DoublyCoprime(
            *(
                build(model, self.sys, inputs=inputs, outputs=outputs)
                for model, (inputs, outputs) in zip(models, labels, strict=True)
            )
        )


def factorise(
    sys: control.StateSpace, side: Any, values: Values | None = None, as_printed: bool = False
) -> CoprimeFactors:
    """Return the coprime factors of a system, or raise a ValueError that says why it has none.

    Parameters
    ----------
    sys : StateSpace
        A plain or delay system that has passed `as_system`.
    side : {"right", "left"}
        Which factorisation. It is checked here.
    values : mapping, optional
        For a delay system, the matrices of an earlier certificate, to use in place of a solver.
    as_printed : bool
        Whether to start the LMI iteration as the paper does: see `balance_factors`.
    """
    if not isinstance(side, str) or side not in ("right", "left"):
        raise ValueError(f'side must be "right" or "left"; got {side!r}')
    require_fixed(sys, "a coprime factorisation", needs="coprime factors")
    require_undelayed_inputs(sys, "a coprime factorisation", _DEAD_TIME)
    model = realize(sys)
    if model.delays and (model.discrete or any(Cd.any() for Cd in model.Cd)):
        cause = "is discrete" if model.discrete else "has a delayed output term Cd"
        raise ValueError(
            f"sys has a delay and {cause}, which Yoo's factorisation does not cover: pass "
            "sys.pade(n), which in discrete time is exact"
        )
    oriented = model.transpose() if side == "left" else model
    if model.delays:
        try:
            found = (
                FactorBalance(oriented, sys.delay_rate, values)
                if values
                else balance_factors(oriented, sys.delay_rate, as_printed)
            )
        except NoSolution as failure:
            _refuse_hidden_mode(_hidden_root(equilibrated(model)))
            raise ValueError(
                f"the LMIs of the factorisation are {failure.verdict}. They need a state feedback "
                "and an observer that work at every delay: pass sys.pade(n) to use the actual delay"
            ) from None
        return CoprimeFactors(sys, side, found.balanced.model, found)
    _refuse_hidden_mode(hidden_mode(model))
    return CoprimeFactors(sys, side, _normalized(oriented))


def _normalized(model: Realization) -> Realization:
    stack = normalized_factors(model)
    if stack is None:
        raise ValueError(
            "the Riccati equation of sys has no stabilising solution to working accuracy: sys is "
            "nearly not stabilisable or not detectable. Remove hidden modes, or rescale its gain"
        )
    return stack


def _refuse_hidden_mode(hidden: tuple[str, complex] | None) -> None:
    if hidden is not None:
        cause = "no input reaches" if hidden[0] == "not stabilisable" else "no output sees"
        raise ValueError(
            f"sys is {hidden[0]}: {cause} its pole at {hidden[1]:.6g}, so it has no coprime "
            "factors. Remove that mode, or add an actuator or a sensor for it"
        )


def _hidden_root(model: Realization) -> tuple[str, complex] | None:
    """Find a hidden mode of a delay system that is not stable, as `hidden_mode` does."""
    size = sum(np.linalg.norm(M, 1) for M in (model.A, *model.Ad)) or 1.0
    for root in characteristic_roots(model):
        pencil = characteristic_matrix(model, root)[0] / size
        if root.real >= -1e-12 * size and (fault := rank_fault(pencil, model.B, model.C, model)):
            return fault, complex(root)
    return None


@overload
def coprime_factors(
    sys: DenseSystem, side: Side = ..., *, full_output: No = ...
) -> tuple[control.StateSpace, control.StateSpace]: ...
@overload
def coprime_factors(
    sys: DenseSystem, side: Side = ..., *, full_output: Yes
) -> tuple[control.StateSpace, control.StateSpace, DoublyCoprime]: ...
@overload
def coprime_factors(sys: DenseSystem, side: Side = ..., *, full_output: bool) -> Any: ...
def coprime_factors(
    sys: DenseSystem, side: Side = "right", *, full_output: bool = False
) -> tuple[Any, ...]:
    """Compute a coprime factorisation, G = N M^-1 (right) or G = M^-1 N (left), with stable N, M.

    For a plain system they are normalized: [N; M], or for the left side [N M], has all singular
    values 1 at every frequency. For a delay system they are contractive, with none above 1, by
    Yoo's Theorem 2; they have its delays, and stay stable if those have other lengths, or vary at a
    rate up to its `delay_rate`.

    Parameters
    ----------
    sys : LTI system
        Stabilisable and detectable. A plain system may be discrete. Without `full_output`, dead
        time goes into N, as for `coprime_balred`.
    side : {"right", "left"}
        Which factorisation.
    full_output : bool
        Also return the doubly coprime factorisation of Yoo's Lemma 1.

    Returns
    -------
    N, M : StateSpace or DelayStateSpace
    both : named tuple
        With `full_output`: eight stable systems. `N` and `M` are the right factors, with
        ``X N + Y M = I``; `Nl` and `Ml` are the left ones, with ``Nl Xl + Ml Yl = I``; and
        ``X Yl = Y Xl``. The pair of the chosen `side` is the one returned first.

    Examples
    --------
    >>> import control, controlmr as mr
    >>> N, M = mr.coprime_factors(control.tf(4, [1, -3]))
    >>> N.poles().real.round(6), round(float(N.dcgain() / M.dcgain()), 4)
    (array([-5.]), -1.3333)
    >>> N, M, both = mr.coprime_factors(mr.gallery.yoo_example(), full_output=True)
    >>> round(abs(complex(both.X(2j) * N(2j) + both.Y(2j) * M(2j))), 9)
    1.0
    """
    full_output = flag(full_output, "full_output")
    sys = as_system(sys)
    if not full_output and (found := factored(sys, side)):
        N, M = coprime_factors(found.core, side)
        return build(found.times.around(realize(N)), N), M
    factors = factorise(sys, side)
    pair = factors.systems(factors.stack)
    if not full_output:
        return pair
    names = ("N", "M") if side == "right" else ("Nl", "Ml")
    return *pair, factors.doubly()._replace(**dict(zip(names, pair, strict=True)))


def ncf_margin(sys: DenseSystem, controller: SystemOrGain) -> float:
    """Compute the normalized coprime factor stability margin of a negative feedback loop.

    It is 1 / ||[I; K] (I + G K)^-1 [I G]||, which lies between 0 and 1, and is 0 if the loop is
    unstable. If the margin of a model from `coprime_balred` exceeds that reduction's `bound`, the
    controller stabilises the full plant.

    For a delay model from `coprime_balred` the margin is taken against its contractive factors, as
    that guarantee needs, and so is somewhat lower. Delays count as constant.

    Parameters
    ----------
    sys : LTI system
        The plant G, plain or with delays.
    controller : LTI system, array_like or number
        K, with u = -K y, as in ``control.feedback(sys, controller)``.

    Returns
    -------
    float

    Examples
    --------
    >>> import control, controlmr as mr
    >>> round(mr.ncf_margin(control.tf(1, [1, 0]), 1), 4)
    0.7071
    """
    sys, controller = as_system(sys), operand(controller, "controller")
    require_fixed(sys, "ncf_margin")
    require_fixed(controller, "ncf_margin", "controller")
    plant, K = realize(sys), realize(controller)
    if K.D.shape != plant.D.shape[::-1]:
        raise ValueError(
            f"controller must have {counted(plant.p, 'input')} and {counted(plant.m, 'output')} "
            f"to close the loop around sys; it has {K.m} and {K.p}"
        )
    unspecified = plant.discrete and K.discrete and (sys.dt is True or controller.dt is True)
    if plant.n and K.n and plant.dt != K.dt and not unspecified:
        raise ValueError(f"controller has dt={controller.dt}: it must have that of sys, {sys.dt}")
    side, M = getattr(sys, "_denominator", None) or ("right", None)
    if side == "left":
        plant, K = plant.transpose(), K.transpose()
    gain = delay.hinf_norm(_sensitivities(plant, K, M))
    return 1 / (gain.bound or gain.value)


def _sensitivities(plant: Realization, K: Realization, M: Realization | None) -> Realization:
    """Return the closed loop whose H-infinity norm is the reciprocal of the margin.

    Its inputs are disturbances on y and u, and its output is [y; u]. If M is given, in the plant's
    states, the output is M^-1 u instead.
    """
    p, m = plant.D.shape
    if M is None:
        watched = plant.between(np.eye(2 * p + m, p) + np.eye(2 * p + m, p, -p), np.eye(m))
        rows, direct = np.zeros((m, plant.n)), np.eye(m)
    else:
        watched, direct = plant.between(np.eye(p + m, p), np.eye(m)), np.linalg.inv(M.D)
        rows = -direct @ M.C
    C, D = np.vstack([watched.C[:-m], rows]), np.vstack([watched.D[:-m], direct])
    watched = replace(watched, C=C, D=D, dt=plant.dt if plant.n else K.dt)
    y, read, Ky = np.vsplit(np.eye(watched.p + m), [p, watched.p])
    return wired(stacked(watched, K), Wiring(np.eye(m + p), read, np.vstack([-Ky, y])))
