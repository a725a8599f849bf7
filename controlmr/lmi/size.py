"""Limits on the size of an LMI.

An interior-point solver needs time like the sixth power of the number of rows, and memory like the
fourth. Clarabel splits a sparse LMI into smaller ones (chordal decomposition), so sizes are given
here as the rows of a dense LMI that would cost as much.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..numerics.realization import Array

MAX_ROWS = 115
"""Clarabel needs 14 rows^4 bytes, here 2.5 GB, and aborts Python if it cannot get them."""

ROW_LIMIT = 105
"""The limit for a method's main inequality. It leaves room for conditions such as P > 0."""

# The solver merges small blocks again, up to 1.7 times the rows that they share. This factor on
# their cost allows for that.
_MERGING_COST = 12


def rows(states: int, shape: tuple[int, ...]) -> float:
    """Return the equivalent dense rows of an LMI with these states and (outputs, inputs)."""
    return _dense_rows(states + sum(shape), max(shape))


def _dense_rows(count: int, uncoupled: int) -> float:
    """Return the equivalent dense rows of an LMI of `count` rows.

    `uncoupled` of them meet in a diagonal block, such as -gamma I. The solver splits the LMI into
    one block for each of those, and the blocks share all the other rows.
    """
    shared = count - uncoupled + 1
    return float(min(count, (shared**4 + _MERGING_COST * uncoupled * shared**3) ** 0.25))


def total_rows(matrices: Sequence[Array]) -> float:
    """Return the equivalent dense rows of several LMIs together, from their sparsity patterns.

    The uncoupled rows are chosen greedily, the sparsest first. A complex row counts twice.
    """
    total = 0.0
    for matrix in map(np.atleast_2d, matrices):
        coupled, free, uncoupled = matrix != 0, np.ones(len(matrix), bool), 0
        for row in np.argsort(coupled.sum(axis=0)):
            if free[row]:
                free, uncoupled = free & ~coupled[row], uncoupled + 1
        total += (_dense_rows(len(matrix), uncoupled) * (1 + np.iscomplexobj(matrix))) ** 4
    return float(total**0.25)


def require_size(states: int, limit: int, remedy: str = 'use method="auto"') -> None:
    """Raise ValueError if an LMI has more states than `limit`, and so would take minutes."""
    if states > limit:
        raise ValueError(
            f"sys is too large for this LMI: it would have {states} states, and the limit is "
            f"{limit}. Reduce it first, or {remedy}"
        )


def require_rows(states: int, shape: tuple[int, ...], limit: float = ROW_LIMIT) -> None:
    """Raise ValueError if an LMI has too many rows, counting one for each input and output too."""
    if rows(states, shape) > limit:
        raise ValueError(
            f"sys is too large for this LMI: with {shape[1]} inputs and {shape[0]} outputs it "
            f"would have {states + sum(shape)} rows, and the limit is {limit:.0f}. Select fewer "
            'inputs or outputs, or use method="auto"'
        )
