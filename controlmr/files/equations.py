"""Collect the matrices of a file's equations, and check their sizes against each other."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..numerics.descriptor.mass import dense
from ..numerics.realization import Array
from .matrices import Fields
from .variables import DOF_ROWS

_FIXED = 1e36  # what Abaqus puts on the diagonal of K for a boundary condition


@dataclass(frozen=True)
class FirstOrder:
    """E x' = A x + B u, y = C x + D u. E and A may be sparse, and E is None for the identity."""

    E: Any
    A: Any
    B: Array
    C: Array
    D: Array


def first_order(fields: Fields) -> FirstOrder:
    """Return the matrices of a first-order model. With an empty A, it is the static gain D."""
    A = fields.square("A")
    n = A.shape[0]
    if n == 0 and "D" in fields:
        D = fields.dense("D", fields.matrix("D"))
        return FirstOrder(None, A, np.zeros((0, D.shape[1])), np.zeros((D.shape[0], 0)), D)
    B, C = fields.matrix("B", n, None), fields.matrix("C", None, n)
    D = feedthrough(fields, C.shape[0], B.shape[1], "D" in fields)
    E = fields.matrix("E", n, n) if "E" in fields else None
    return FirstOrder(E, A, fields.dense("B", B), fields.dense("C", C), D)


def structure(fields: Fields, damping: Any, notes: list[str]) -> tuple[dict[str, Any], Array]:
    """Return the arguments of `second_order` for M q'' + D q' + K q = B u, and the feedthrough.

    The role D is the damping, unless the file also has an E. Then E is the damping and D is the
    feedthrough. A C with twice as many columns as M is split into [C Cv], for q and q'. `damping`
    is the argument of `load`.
    """
    if any(role in fields for role in ("delay", "M1")):
        raise ValueError("delays and uncertainty need a first-order model: save A, B and C")
    M = fields.square("M")
    n = M.shape[0]
    role = "E" if "E" in fields else "D"
    if role in fields and not _is_scalar_zero(fields.matrix(role)):
        stored = fields.matrix(role, n, n)
        if damping is not None and abs(stored).max():
            raise ValueError(
                f"damping is given, and the file has the damping matrix {fields.roles[role]}. "
                f"Leave damping out, or also pass variables={{{role!r}: None}}"
            )
        damping = stored if damping is None else damping
    B = fields.matrix("B", n, None)
    if "Cv" not in fields and fields.matrix("C").shape[1] == 2 * n:
        outputs = {"C": fields.matrix("C")[:, :n], "Cv": fields.matrix("C")[:, n:]}
    else:
        p = fields.matrix("C" if "C" in fields else "Cv", None, n).shape[0]
        outputs = {key: fields.matrix(key, p, n) for key in ("C", "Cv") if key in fields}
    p = next(iter(outputs.values())).shape[0]
    D = feedthrough(fields, p, B.shape[1], role == "E" and "D" in fields)
    held = {k: fields.dense(k if k in fields else "C", X) for k, X in (outputs | {"B": B}).items()}
    arguments = held | {"M": M, "K": fields.matrix("K", n, n), "damping": damping}
    from_abaqus = fields.roles["K"] + DOF_ROWS in fields.found
    return _without_fixed(arguments, notes) if from_abaqus else arguments, D


def _without_fixed(arguments: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    """Remove the degrees of freedom that Abaqus holds still with a penalty stiffness."""
    n = arguments["K"].shape[0]
    free = np.flatnonzero(arguments["K"].diagonal() < _FIXED)
    if not len(free):
        raise ValueError("all its degrees of freedom are fixed")
    kept = dict(arguments)
    for key, value in arguments.items():
        if key in ("B", "C", "Cv"):
            along, signal = (0, "input") if key == "B" else (1, "output")
            kept[key] = np.take(value, free, along)
            if len(lost := np.flatnonzero(value.any(along) & ~kept[key].any(along))):
                notes.append(f"{key} gives {signal} {lost[0]} only fixed degrees of freedom")
        elif np.shape(value) == (n, n):
            kept[key] = sparse.csr_array(value)[free][:, free]
    return kept


def feedthrough(fields: Fields, p: int, m: int, stored: bool) -> Array:
    """Return the feedthrough D as a dense matrix. The number 0 stands for a zero matrix.

    Parameters
    ----------
    fields : Fields
        The variables of the system.
    p, m : int
        The numbers of outputs and inputs.
    stored : bool
        Whether the role D holds the feedthrough. If not, the result is zero.
    """
    fields.check_signals(p, m)
    if not stored or _is_scalar_zero(fields.matrix("D")):
        return np.zeros((p, m))
    if fields.matrix("D").shape == (1, 1) != (p, m):
        raise ValueError(
            f"{fields.name('D')} is one number other than 0, which for {m} inputs and {p} outputs "
            f"may mean every entry or the diagonal. Save it as a {p}x{m} matrix or, if it is no "
            "part of the system, pass variables={'D': None}"
        )
    return dense(fields.matrix("D", p, m))


def delayed_terms(fields: Fields, role: str, rows: int, columns: int) -> list[Any]:
    """Return the matrices of a delayed term, one for each delay, or an empty list if it is absent.

    Parameters
    ----------
    fields : Fields
        The variables of the system.
    role : str
        "Ad", "Bd", "Cd" or "Dd".
    rows, columns : int
        The size that each matrix must have.
    """
    if role not in fields:
        return []
    pages, delays = fields.pages(role), fields.numbers("delay")
    if len(pages) != len(delays) or (delays < 0).any():
        raise ValueError(
            f"{fields.name('delay')} must hold one positive delay for each of the {len(pages)} "
            f"matrices in {fields.name(role)}; it holds {delays[:8].tolist()}"
        )
    return [fields.sized(role, page, rows, columns) for page in pages]


def _is_scalar_zero(matrix: Any) -> bool:
    return matrix.shape == (1, 1) and not dense(matrix).any()
