"""Turn the variables of a file into real, finite matrices of the right size."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..numerics.descriptor.mass import dense
from ..numerics.realization import Array
from ..systems.conversion.matrices import size_in_words
from ..systems.equations.descriptor import MOST_ENTRIES
from .variables import Roles, Unusable, Variables, describe, is_matrix

# A few bytes can declare a sparse matrix of any size, so sizes are checked before any arithmetic.
MAX_ROWS = 20_000_000  # even the index of a sparse matrix has an entry for each column
_MAX_PAGES = 100_000  # of a 3-D array, which takes no memory if its pages are empty
_MAX_SIGNALS = 100_000  # python-control makes a name for each


def mirrored(triangle: Any, sign: float = 1.0) -> Any:
    """Complete a symmetric matrix from one triangle. With `sign` = -1 it is skew-symmetric."""
    if not sparse.issparse(triangle):
        return triangle + sign * (triangle.T - np.diag(triangle.diagonal()))
    half = sparse.coo_array(triangle)
    off = half.row != half.col
    places = np.append(half.row, half.col[off]), np.append(half.col, half.row[off])
    return sparse.coo_array((np.append(half.data, sign * half.data[off]), places), half.shape)


@dataclass(frozen=True)
class Fields:
    """The variables of one system, looked up by their roles, such as "A" or "Ts".

    Each method checks the value that it returns. Its errors name the file's variable, and say what
    to pass to `load`.
    """

    found: Variables
    roles: Roles

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def name(self, role: str) -> str:
        """Return the variable's name for a message, and its role if the name does not show it."""
        name = self.roles[role]
        tells = name.lower().endswith((role.lower(), f"[{role.lower()!r}]"))
        return name if tells else f"{name}, taken as {role},"

    def numbers(self, role: str) -> Array:
        """Return all entries of a variable as a vector, column by column as in MATLAB."""
        return np.concatenate([self.dense(role, page).ravel("F") for page in self.pages(role)])

    def number(self, role: str) -> float:
        """Return a variable that must be one number."""
        values = self.numbers(role)
        if values.size != 1:
            raise ValueError(f"{self.name(role)} must be one number. {self._or_ignore(role)}")
        return float(values[0])

    def text(self, role: str) -> list[str]:
        """Return the strings of a variable that must be text, or an empty list if it is absent."""
        value = self.found[self.roles[role]] if role in self else []
        if not isinstance(value, list):
            raise ValueError(f"{self.name(role)} must be text. {self._or_ignore(role)}")
        return value

    def pages(self, role: str) -> list[Any]:
        """Return the matrices of a variable that is one matrix, a 3-D array or a cell array."""
        value = self.found[self.roles[role]]
        if isinstance(value, tuple):
            pages = list(value)
        elif isinstance(value, Unusable) and value.reason:
            optional = role not in ("A", "B", "C", "M", "K") and not value.needs_extra
            error = ImportError if value.needs_extra else ValueError
            raise error(value.reason + (f". {self._or_ignore(role)}" if optional else ""))
        elif not is_matrix(value):
            raise ValueError(f"{describe(self.roles[role], value)} cannot be used as {role}")
        elif value.ndim == 3 and value.shape[2] > _MAX_PAGES:
            raise ValueError(f"{self.name(role)} holds over {_MAX_PAGES:,} matrices. Save one")
        else:
            pages = list(np.moveaxis(value, 2, 0)) if value.ndim == 3 else [value]
        return [self._real(role, page) for page in pages]

    def matrix(self, role: str, rows: int | None = None, columns: int | None = None) -> Any:
        """Return a variable that must be one matrix, dense or sparse. None allows any size."""
        pages = self.pages(role)
        if len(pages) != 1:
            raise ValueError(
                f"{self.name(role)} holds {len(pages)} matrices. Save the one that you want"
            )
        return self.sized(role, pages[0], rows, columns)

    def sized(self, role: str, matrix: Any, rows: int | None, columns: int | None) -> Any:
        """Check the size of a matrix and return it. A vector is transposed if only that fits.

        Parameters
        ----------
        role : str
            The role of the matrix, for the error message.
        matrix : ndarray or sparse array
            One page of that variable.
        rows, columns : int or None
            The size that it must have. None allows any number.
        """
        is_vector = 1 in matrix.shape and max(rows or 0, columns or 0) > 1
        for candidate in (matrix, matrix.T) if is_vector else (matrix,):
            if rows in (None, candidate.shape[0]) and columns in (None, candidate.shape[1]):
                return candidate
        raise ValueError(
            f"{self.name(role)} is {matrix.shape[0]}x{matrix.shape[1]}, but the other matrices "
            f"call for {size_in_words(rows, columns)}. {self._or_ignore(role)}"
        )

    def square(self, role: str) -> Any:
        """Return a variable that must be one square matrix."""
        matrix = self.matrix(role)
        if matrix.shape[0] != matrix.shape[1]:
            size = f"{matrix.shape[0]}x{matrix.shape[1]}"
            raise ValueError(f"{self.name(role)} is {size}, not square. {self._or_ignore(role)}")
        return matrix

    def dense(self, role: str, matrix: Any) -> Array:
        """Return a matrix as a dense array, and refuse a sparse one that is too large for that."""
        rows, columns = matrix.shape
        if sparse.issparse(matrix) and rows * columns > MOST_ENTRIES:
            raise ValueError(
                f"{self.name(role)} is {rows}x{columns}, and a matrix that is held dense may have "
                f"{MOST_ENTRIES:,} entries. Pass the rows or columns that matter, as "
                f"variables={{{role!r}: <array>}}"
            )
        return dense(matrix)

    def check_signals(self, p: int, m: int) -> None:
        """Raise if there are no outputs or no inputs, or too many to hold."""
        if not p or not m:
            raise ValueError(
                "B or C is empty. The system needs at least one input and one output: pass "
                "variables={'B': <array>, 'C': <array>}"
            )
        if max(p, m) > _MAX_SIGNALS or p * m > MOST_ENTRIES:
            raise ValueError(
                f"B and C give {m} inputs and {p} outputs, and the limit is {_MAX_SIGNALS:,} of "
                f"each and {MOST_ENTRIES:,} pairs. Pass those that matter, as "
                "variables={'B': <array>, 'C': <array>}"
            )

    def _real(self, role: str, matrix: Any) -> Any:
        """Return a matrix as floats, and refuse one that is complex, not finite or too large."""
        if matrix.ndim > 2:
            raise ValueError(f"{self.name(role)} has too many dimensions. Save a single matrix")
        if max(matrix.shape, default=0) > MAX_ROWS:
            raise ValueError(
                f"{describe(self.roles[role], matrix)} is too large: the limit is {MAX_ROWS:,} "
                "rows and as many columns"
            )
        matrix = sparse.csc_array(matrix) if sparse.issparse(matrix) else np.atleast_2d(matrix)
        entries = matrix.data if sparse.issparse(matrix) else matrix
        if entries.imag.any():
            raise ValueError(f"{self.name(role)} is complex. Save a real realisation of the system")
        if not np.isfinite(entries).all():
            raise ValueError(f"{self.name(role)} holds NaN or inf. Every entry must be finite")
        return matrix.real.astype(float)

    def _or_ignore(self, role: str) -> str:
        """Return the remedy for a faulty variable: replace it, or leave an optional one out."""
        if role in ("A", "B", "C", "M", "K"):
            return f"Correct it, or pass variables={{{role!r}: <name>}} to use another variable"
        return f"If it is no part of the system, pass variables={{{role!r}: None}}"
