"""One synthesis step for a delay system, after Xu, Lam, Huang and Yang (2001).

Their Theorems 1 to 4 ask for X - Y >= 0 of rank at most r, which is not convex. Write X - Y = V W
V', where V is fixed and has r columns. In the states x and xr + V'x, the paper's Lyapunov matrix P
is then diag(Y, W). So its inequality (28) is linear in Y, W, L = W [Ar Br Adr] and [Cr Dr Cdr], and
one LMI gives the least gamma and the model together. At order 0 this is Corollary 1 or 2.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...lmi.blocks import full, scalar, stack, symmetric, times
from ...lmi.krasovskii import Signals, bounded_real
from ...lmi.solve import solve
from ...numerics.realization import Array, Realization, unpack
from ...numerics.statespace.perturbed import Perturbed


def _joined(plant: Signals, V: Array, keep_delay: bool) -> tuple[Signals, Array]:
    """Return the signals of the plant and the model together, and the model's arguments.

    The joint state is [x; xr + V'x]. The arguments are [xr; u; delayed xr], on which the model's
    matrices act. The signals `derivative` and `y` are still those of the plant alone.
    """
    r, width = V.shape[1], plant.x.shape[1]
    count = len(plant.lines) * keep_delay
    own, shifted, *delayed = np.vsplit(
        np.eye(width + r * (1 + count)), width + r * np.arange(count + 1)
    )
    x, derivative, y, u, z, w = (
        M @ own for M in (plant.x, plant.derivative, plant.y, plant.u, plant.z, plant.w)
    )
    xr = shifted - V.T @ x
    lines = [(into @ own, out @ own) for into, out in plant.lines]
    if keep_delay:
        pairs = zip(lines, delayed, strict=True)
        lines = [(np.vstack([into, xr]), np.vstack([out, past])) for (into, out), past in pairs]
    signals = Signals(np.vstack([x, shifted]), derivative, y, u, z, w, lines, plant.discrete)
    return signals, np.vstack([xr, u, *delayed])


def _inequalities(
    s: Signals, arguments: Array, V: Array, D: Array | None, rate: float, v: SimpleNamespace
) -> list[Any]:
    """Return inequality (28) for the error system. `D` is the model's feedthrough, if fixed."""
    P = stack([[v.Y, 0], [0, v.W]])
    P_derivative = stack(
        [[times(v.Y, s.derivative)], [times(v.W, V.T @ s.derivative) + times(v.L, arguments)]]
    )
    error = s.y - times(v.output, _seen_by_output(arguments, V, s, D))
    return bounded_real(s, rate, v, P, P_derivative, error if D is None else error - D @ s.u)


def _seen_by_output(arguments: Array, V: Array, s: Signals, D: Array | None) -> Array:
    """Return the arguments of the free output matrices, which omit u if D is fixed."""
    r = V.shape[1]
    return arguments if D is None else np.delete(arguments, np.s_[r : r + len(s.u)], axis=0)


def synthesise(
    family: Perturbed,
    V: Array,
    *,
    rate: float,
    keep_delay: bool,
    keep_feedthrough: bool,
    solver: str,
    deadline: float,
) -> Realization:
    """Return the model with the least bound for the directions V, or raise `NoSolution`.

    The solution is not rechecked. The caller proves a bound with `krasovskii.least_gain`.

    Parameters
    ----------
    family : Perturbed
        The plant, in well-scaled states and units.
    V : ndarray
        A basis for the range of X - Y, with one column for each state of the model.
    rate : float
        The upper limit on the derivative of each delay.
    keep_delay, keep_feedthrough : bool
        Whether the model has the plant's delays, and its D.
    solver : str
        The name of an SDP solver of CVXPY.
    deadline : float
        The value of `time.time()` at which to give up.
    """
    plant, (n, r) = family.nominal, V.shape
    s, arguments = _joined(Signals.of(family), V, keep_delay)
    D = plant.D if keep_feedthrough else None
    unknowns = {
        "Y": symmetric(n),
        "W": symmetric(r),
        "L": full(r, len(arguments)),
        "output": full(plant.p, len(_seen_by_output(arguments, V, s, D))),
        "gamma": scalar(),
        **s.multipliers(),
    }
    inequalities = partial(_inequalities, s, arguments, V, D, rate)
    found = solve(
        unknowns, inequalities, lambda v: v.gamma, solver=solver, deadline=deadline, recheck=False
    )
    output = found["output"]
    if D is not None:
        output = np.hstack([output[:, :r], D, output[:, r:]])
    like = replace(plant.take(slice(r)), delays=plant.delays if keep_delay else ())
    return unpack(np.vstack([np.linalg.pinv(found["W"], 1e-14) @ found["L"], output]), like)
