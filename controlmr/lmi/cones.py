"""The second-order cone problem of `fitting/relaxation.py`, passed directly to Clarabel.

It has hundreds of small cones, for which CVXPY's set-up would take longer than the solver.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event
from typing import Any

import numpy as np
from scipy import sparse

from ..numerics.realization import Array

_POLL_SECONDS = 0.1  # between checks for Ctrl-C, which on Windows does not end a wait


def least_excess(rows: Array, total: Array) -> tuple[float, Array, Array] | None:
    """Minimise t subject to total @ x = 1 and |y_k[1:]| <= y_k[0] + t, where y_k = rows[k] @ x.

    Returns t, x and the Lagrange multipliers of the cones, one row for each, or None if the solver
    fails. Nothing is rechecked here: the caller derives its floor from the multipliers in NumPy.
    """
    import clarabel

    count, size, unknowns = rows.shape
    excess = np.tile(np.eye(size, 1), (count, 1))
    A = np.block([[total, 0.0], [-rows.reshape(-1, unknowns), -excess]])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    try:
        solver = clarabel.DefaultSolver(
            sparse.csc_matrix((unknowns + 1, unknowns + 1)),
            np.eye(unknowns + 1)[-1],
            sparse.csc_matrix(A),
            np.eye(1, len(A))[0],
            [clarabel.ZeroConeT(1), *[clarabel.SecondOrderConeT(size)] * count],
            settings,
        )
        solution = _interruptible(solver)
    except BaseException as error:  # a panic in Clarabel is not an Exception
        if type(error).__name__ != "PanicException":
            raise
        return None
    x, multipliers = np.array(solution.x), np.array(solution.z[1:]).reshape(count, size)
    finite = np.isfinite(x).all() and np.isfinite(multipliers).all()
    return (float(x[-1]), x[:-1], multipliers) if finite else None


def _interruptible(solver: Any) -> Any:
    """Run the solver in a second thread, so that the main thread still responds to Ctrl-C."""
    stop, pool = Event(), ThreadPoolExecutor(1)
    if hasattr(solver, "set_termination_callback"):  # from Clarabel 0.11 on
        solver.set_termination_callback(lambda info: stop.is_set())
    try:
        future = pool.submit(solver.solve)
        while not wait([future], _POLL_SECONDS).done:
            pass
        return future.result()
    finally:
        stop.set()
        pool.shutdown(wait=False)
