"""The LMIs of Yu and Xiong for systems that are negative imaginary (NI) on a band.

The source is "H-infinity model reduction for interval frequency negative imaginary systems" (2019).
Everything rests on the generalized KYP lemma of Iwasaki and Hara (2005). For each interval of the
band, take Hermitian P and Q > 0, and the quadratic form in x and its derivative v::

    f = 2 Re x*P v  +  [v; x]* (Psi kron Q) [v; x],

with Psi from the paper's Table I. At v = j w x the first term is 0, and the second is x*Q x times::

    high^2 - w^2,    (w - low) (high - w),    or    w^2 - low^2,

for a low, a middle or a high interval. So f >= 0 at every frequency of the interval.

The bound is their Lemma 2, inequality (6): if f + |y|^2 / gamma - gamma |u|^2 < 0 for all x and u,
with v = A x + B u, then the gain is below gamma on the interval. It says nothing about stability,
which the caller tests. Nothing rests on sampling, and `lmi/certificate.py` treats the rounding.

Lemma 1, inequality (5), does the same for w j(G - G*) >= 0. It is relaxed by `EPSILON`, so it is
not what proves a model NI: `phase.py` does that.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...lmi.blocks import Unknown, full, her, hermitian, scalar, symmetric, times, upper
from ...lmi.certificate import Certificate, Proof
from ...lmi.frame import ScaledCoordinates
from ...lmi.solve import solve
from ...numerics.bands import Band
from ...numerics.realization import Array, Realization
from ...numerics.statespace.perturbed import Perturbed

# These constants tune speed or accuracy. No guarantee rests on them.
EPSILON = 1e-5
"""Lemma 1 is relaxed by this times I, as in (21). It cannot be strict, as w j(G - G*) = 0 at DC."""
_MAX_S = 5e2  # a larger S ties the new model so closely to the last that the solver stalls
_PHASE_MARGIN = 3e-3  # the synthesis tightens the phase condition by this, to outweigh EPSILON


def multipliers(name: str, n: int, band: Band) -> dict[str, Unknown]:
    """Declare P and Q of each interval i, under the names P{name}{i} and Q{name}{i}.

    They are complex for a middle interval. The whole axis needs no Q.
    """
    unknowns = {}
    for i, (low, high) in enumerate(band):
        kind = hermitian if low > 0 and high < np.inf else symmetric
        unknowns[f"P{name}{i}"] = kind(n)
        if (low, high) != (0, np.inf):
            unknowns[f"Q{name}{i}"] = kind(n)
    return unknowns


def on_band(
    name: str, band: Band, derivative: Array, state: Array, v: SimpleNamespace
) -> tuple[list[Any], list[Any]]:
    """Return the matrix of the form f for each interval, and each -Q, which must be < 0.

    Parameters
    ----------
    name : str
        The name under which `multipliers` declared P and Q.
    band : Band
        The intervals.
    derivative, state : ndarray
        The matrices that give v and x from the vector on which the LMI acts.
    v : SimpleNamespace
        The unknowns or their values.
    """
    forms, signs = [], []
    for i, (low, high) in enumerate(band):
        form = her(times(state.T, times(getattr(v, f"P{name}{i}"), derivative)))
        if (low, high) != (0, np.inf) and len(state):
            Q = getattr(v, f"Q{name}{i}")
            vQv, xQx = derivative.T @ Q @ derivative, state.T @ Q @ state
            if low == 0:
                form = form - vQv + high**2 * xQx
            elif high == np.inf:
                form = form + vQv - low**2 * xQx
            else:
                cross = her(0.5j * (low + high) * (derivative.T @ Q @ state))
                form = form - vQv + cross - low * high * xQx
            signs.append(-Q)
        forms.append(form)
    return forms, signs


def _lemma(model: Realization, band: Band, v: SimpleNamespace) -> list[Any]:
    """Return the matrices of inequality (5): f - 2 u'C (A x + B u) < 0, relaxed by `EPSILON`."""
    x, u = np.vsplit(np.eye(model.n + model.m), [model.n])
    derivative = model.A @ x + model.B @ u
    forms, signs = on_band("", band, derivative, x, v)
    return [
        form - her(u.T @ model.C @ derivative) - EPSILON * np.eye(x.shape[1]) for form in forms
    ] + signs


def phase_certificate(model: Realization, band: Band, solver: str = "CLARABEL") -> Certificate:
    """Return the P and Q of Lemma 1 for a well-scaled model, or raise `NoSolution`."""
    unknowns = multipliers("", model.n, band)
    return solve(unknowns, partial(_lemma, model, band), solver=solver, margins=(1e-7, 5e-6))


def _theorem(
    plant: Realization, known: Array, band: Band, keep_feedthrough: bool, v: SimpleNamespace
) -> list[Any]:
    """Return our form of (17) to (19): the model's stability, the error's gain and the phase.

    The model's derivative xr' is a free variable, and `known` is the last [Ar Br]. Each inequality
    subtracts `tie` = 2 (known [xr; u] - xr')' (M [xr; u] - S xr'). That term vanishes along the new
    model [Ar Br] = S^-1 M, so the three conditions hold for it, and yet they are linear in M and S.
    """
    n, m, r = plant.n, plant.m, len(known)

    def tie(xr: Array, u: Array, derivative_r: Array) -> Any:
        arguments = np.vstack([xr, u])
        return her((known @ arguments - derivative_r).T @ (v.M @ arguments - v.S @ derivative_r))

    xr, derivative_r = np.vsplit(np.eye(2 * r), [r])
    stable = her(xr.T @ v.Q @ derivative_r) - tie(xr, np.zeros((m, 2 * r)), derivative_r)

    xr, derivative_r, u = np.vsplit(np.eye(2 * r + m), [r, 2 * r])
    forms, phase_signs = on_band("r", band, derivative_r, xr, v)
    rest = (
        _PHASE_MARGIN * derivative_r.T @ derivative_r
        - EPSILON * u.T @ u
        - her(u.T @ v.C @ derivative_r)
        - tie(xr, u, derivative_r)
    )
    phase = [form + rest for form in forms]

    x, xr, derivative_r, u = np.vsplit(np.eye(n + 2 * r + m), np.cumsum([n, r, r]))
    derivative = np.vstack([plant.A @ x + plant.B @ u, derivative_r])
    forms, gain_signs = on_band("e", band, derivative, np.vstack([x, xr]), v)
    error = plant.C @ x - v.C @ xr + (0 if keep_feedthrough else (plant.D - v.D) @ u)
    rest = -v.gamma * (u.T @ u) - tie(xr, u, derivative_r)
    gain = [upper([form + rest, error.T], [-v.gamma * np.eye(m)]) for form in forms]
    return [stable, -v.Q, her(v.S) - _MAX_S * np.eye(r), *phase, *phase_signs, *gain, *gain_signs]


def step(
    plant: Realization,
    model: Realization,
    band: Band,
    *,
    keep_feedthrough: bool,
    solver: str,
    deadline: float,
) -> tuple[Realization, float]:
    """Solve one synthesis step. Return the new model and its gamma, or raise `NoSolution`.

    The solution is not rechecked. The caller tests the phase exactly, and calls `least_gain`.

    Parameters
    ----------
    plant : Realization
        The stable, well-scaled system.
    model : Realization
        The last model, which is stable and has at least one state.
    band : Band
        The intervals, in the plant's scaled units.
    keep_feedthrough : bool
        Whether the model keeps the plant's D. Otherwise its D is any symmetric matrix.
    solver : str
        The name of an SDP solver of CVXPY.
    deadline : float
        The value of `time.time()` at which to give up.
    """
    r, m = model.n, plant.m
    unknowns = {
        "gamma": scalar(),
        "Q": symmetric(r),
        "S": full(r, r),
        "M": full(r, r + m),
        "C": full(m, r),
        **({} if keep_feedthrough else {"D": symmetric(m)}),
        **multipliers("r", r, band),
        **multipliers("e", plant.n + r, band),
    }
    inequalities = partial(_theorem, plant, np.hstack([model.A, model.B]), band, keep_feedthrough)
    options: dict[str, Any] = {"solver": solver, "deadline": deadline, "margins": (1e-8,)}
    found = solve(unknowns, inequalities, lambda v: v.gamma, recheck=False, **options)
    A, B = np.hsplit(np.linalg.pinv(found["S"], 1e-14) @ found["M"], [r])
    better = replace(model, A=A, B=B, C=found["C"], D=found.get("D", plant.D))
    return better, float(found["gamma"])


def _gain(model: Realization, band: Band, v: SimpleNamespace) -> list[Any]:
    """Return the matrices of inequality (6), with |y|^2 / gamma as a Schur complement."""
    x, u = np.vsplit(np.eye(model.n + model.m), [model.n])
    forms, signs = on_band("", band, model.A @ x + model.B @ u, x, v)
    y, output = model.C @ x + model.D @ u, -v.gamma * np.eye(model.p)
    return [upper([form - v.gamma * (u.T @ u), y.T], [output]) for form in forms] + signs


def _gain_lemma(band: Band, v: SimpleNamespace, errors: Perturbed) -> tuple[list[Any], float]:
    """The `Theorem` behind `least_gain`: return its matrices and the bound, in the user's units."""
    frame = ScaledCoordinates.of(v)
    matrices = _gain(frame.model(errors.nominal), frame.units.band(band) or band, v)
    return matrices, frame.level(v.gamma)


def least_gain(errors: Perturbed, band: Band, frame: ScaledCoordinates, solver: str) -> Proof:
    """Minimise the bound of Lemma 2, and return its proof, or raise `NoSolution`.

    Parameters
    ----------
    errors : Perturbed
        The error system, which must be stable, with no delay and no uncertainty.
    band : Band
        The intervals, in rad/s.
    frame : ScaledCoordinates
        The states and units in which to solve.
    solver : str
        The name of an SDP solver of CVXPY.
    """
    model, scaled_band = frame.model(errors.nominal), frame.units.band(band) or band
    unknowns = {"gamma": scalar(), **multipliers("", model.n, scaled_band)}
    found = solve(unknowns, partial(_gain, model, scaled_band), lambda v: v.gamma, solver=solver)
    return Proof({**found, **frame.entries}, partial(_gain_lemma, band), errors)
