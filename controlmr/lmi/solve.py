"""Solve LMIs with a margin, and recheck the answer in NumPy. Every SDP goes through here.

An LMI is given as a function from named unknowns to the matrices that must be negative definite,
built with `blocks.py`. The same function poses the problem and rechecks the solution. Its data must
be scaled to about 1 (see `frame.py`). A homogeneous LMI must be normalised, for example by I - P <
0, since the margin is absolute.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..numerics.warning import filtered
from .blocks import Unknown, her, is_numeric
from .certificate import Certificate, Inequalities, NoSolution
from .size import MAX_ROWS, total_rows

# These constants tune speed or accuracy. No guarantee rests on them.
MARGINS = (1e-7, 1e-5, 1e-3)
"""M < 0 is posed as M <= -margin I, with each margin in turn until the recheck passes."""


def solve(
    unknowns: Mapping[str, Unknown],
    inequalities: Inequalities,
    objective: Callable[[SimpleNamespace], Any] | None = None,
    *,
    equalities: Callable[[SimpleNamespace], Sequence[Any]] | None = None,
    solver: str = "CLARABEL",
    deadline: float = np.inf,
    margins: Sequence[float] = MARGINS,
    recheck: bool = True,
) -> Certificate:
    """Minimise an objective subject to strict LMIs, or raise `NoSolution`.

    Parameters
    ----------
    unknowns : mapping of str to Unknown
        The matrices and scalars to solve for.
    inequalities : callable
        Maps a namespace of the unknowns to the matrices that must be negative definite.
    objective : callable, optional
        Maps the namespace to the expression to minimise. Without it, any solution is returned.
    equalities : callable, optional
        Maps the namespace to expressions that must be zero. They hold only to the solver's
        accuracy, so no bound may rest on them.
    solver : str
        The name of an SDP solver of CVXPY.
    deadline : float
        The value of `time.time()` at which to give up.
    margins : sequence of float
        The margins to try, smallest first.
    recheck : bool
        Whether the answer must pass the recheck. Use False only for an intermediate step of an
        iteration, on which no bound rests.
    """
    import cvxpy

    solver = _installed(solver)
    samples = {name: unknown.sample() for name, unknown in unknowns.items()}
    if (size := total_rows(inequalities(SimpleNamespace(**samples)))) > MAX_ROWS:
        raise NoSolution(f"the LMIs have some {size:.0f} rows, and the limit is {MAX_ROWS}")
    for margin in margins:
        variables = {name: _variable(unknown) for name, unknown in unknowns.items()}
        named = SimpleNamespace(**variables)
        constraints = [c for M in inequalities(named) for c in _below(M, margin)]
        constraints += [
            e == 0 for e in (equalities(named) if equalities else ()) if not is_numeric(e)
        ]
        for name, unknown in unknowns.items():
            if unknown.nonnegative is not None and unknown.nonnegative.any():
                constraints.append(variables[name][unknown.nonnegative] >= 0)
        goal = cvxpy.Minimize(objective(named) if objective else 0)
        status = _run(cvxpy.Problem(goal, constraints), solver, deadline)
        if status.startswith("infeasible") and margin == margins[0]:
            raise NoSolution("the LMIs are infeasible", infeasible=True)
        if status in ("optimal", "optimal_inaccurate", "user_limit"):
            values = {name: _value(variables[name], unknowns[name]) for name in unknowns}
            certificate = Certificate(values, inequalities)
            finite = all(np.isfinite(value).all() for value in values.values())
            if finite and (not recheck or certificate.holds()):
                return certificate
        if time.time() > deadline:
            raise NoSolution("time_limit ran out before the LMIs were solved: allow more time")
    raise NoSolution("the solver found no solution of the LMIs that passes the recheck")


def _installed(solver: str) -> str:
    """Return CVXPY's name of an installed SDP solver, or raise ValueError."""
    import cvxpy
    from cvxpy.reductions.solvers.defines import INSTALLED_CONIC_SOLVERS, SOLVER_MAP_CONIC

    if solver.upper() == cvxpy.CLARABEL:
        return cvxpy.CLARABEL
    names = [
        name
        for name in INSTALLED_CONIC_SOLVERS
        if any("PSD" in kind.__name__ for kind in SOLVER_MAP_CONIC[name].SUPPORTED_CONSTRAINTS)
    ]
    if solver.upper() not in names:
        raise ValueError(
            f"solver must be an installed SDP solver of CVXPY ({', '.join(names)}); got {solver!r}"
        )
    return solver.upper()


def _variable(unknown: Unknown) -> Any:
    """Return the CVXPY variable for an unknown, or an empty array, as CVXPY has no empty ones."""
    import cvxpy

    if 0 in unknown.shape:
        return np.zeros(unknown.shape)
    if unknown.kind == "full" or (unknown.shape == (1, 1) and unknown.kind != "complex"):
        return cvxpy.Variable(unknown.shape)
    if unknown.kind == "diagonal":
        return cvxpy.diag(cvxpy.Variable(unknown.shape[0]))
    kind: dict[str, Any] = {unknown.kind: True}
    return cvxpy.Variable(unknown.shape, **kind)


def _below(matrix: Any, margin: float) -> list[Any]:
    """Return the constraint matrix <= -margin I. A constant matrix is left to the recheck."""
    import cvxpy

    if is_numeric(matrix):
        return []
    if matrix.size == 1:
        return [(cvxpy.real(matrix) if matrix.is_complex() else matrix) <= -margin]
    return [her(matrix) / 2 << -margin * np.eye(matrix.shape[0])]


def _run(problem: Any, solver: str, deadline: float) -> str:
    """Run the solver, and return CVXPY's status, or "failed" if it raised an error of its own."""
    options: dict[str, Any] = {}
    if solver == "CLARABEL":
        options["max_threads"] = 1  # so that the same call gives the same bits
        options["accept_unknown"] = True  # a stalled run is often good, and the recheck decides
        if np.isfinite(deadline):
            options["time_limit"] = max(deadline - time.time(), 1e-3)
    try:
        with filtered():
            problem.solve(solver=solver, warm_start=False, **options)
    except BaseException as error:  # a panic in Clarabel is not an Exception
        kind = type(error).__name__
        if kind not in ("SolverError", "PanicException") and not isinstance(error, ValueError):
            raise
        return "failed"
    return str(problem.status)


def _value(variable: Any, unknown: Unknown) -> Any:
    """Return the solved value as an array, with entries that must be nonnegative clipped at 0."""
    value = variable if is_numeric(variable) else variable.value
    if value is None:  # an unknown that nothing uses
        return np.zeros(unknown.shape)
    value = np.array(value.toarray() if hasattr(value, "toarray") else value)
    if unknown.nonnegative is not None:
        value = np.where(unknown.nonnegative, np.maximum(value, 0.0), value)
    return value
