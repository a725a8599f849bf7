"""Check the matrices and the delays from which the system classes are built.

Each function takes the argument's `name`, so that its error message can say what to correct.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...numerics.realization import Array
from ...numerics.scalars import is_integer, is_real


def real_array(value: Any, name: str) -> Array:
    """Return a copy of an argument as an array of floats. Raise unless it is real and finite."""
    try:
        array = np.array(value.toarray() if sparse.issparse(value) else value)
    except ValueError:
        raise ValueError(f"{name} must be a matrix, and its rows differ in length") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be a matrix of numbers; got {value!r}")
    if np.imag(array).any():
        raise ValueError(f"{name} is complex: pass a real realisation of the system")
    if len(bad := np.argwhere(~np.isfinite(np.atleast_2d(array)))):
        raise ValueError(
            f"{name}{bad[0].tolist()} is {np.atleast_2d(array)[tuple(bad[0])]}: every entry must "
            "be finite, so replace each NaN and inf"
        )
    return np.real(array).astype(float)


def matrix(value: Any, name: str, rows: int | None, columns: int | None) -> Array:
    """Check a matrix of a given size, and return a copy.

    Parameters
    ----------
    value : array_like or None
        A plain 0 or None gives zeros. A vector becomes a row or a column, whichever fits.
    name : str
    rows, columns : int or None
        The size that it must have. None leaves one free.
    """
    array = real_array(0 if value is None else value, name)
    if rows is not None and columns is not None:
        plain_zero = array.ndim == 0 and array == 0
        if plain_zero or array.size == rows * columns == 0:
            return np.zeros((rows, columns))
    if array.ndim < 2:
        is_column = columns == 1 or (columns is None and rows == array.size)
        array = array.reshape((-1, 1) if is_column else (1, -1))
    if array.ndim != 2 or rows not in (None, len(array)) or columns not in (None, array.shape[-1]):
        wanted = size_in_words(rows, columns)
        raise ValueError(
            f"{name} has shape {array.shape}, and must have {wanted} to fit the system"
        )
    return array


def size_in_words(rows: int | None, columns: int | None) -> str:
    """Return a text such as "2 rows and 3 columns". None leaves a size out."""
    sizes = {"rows": rows, "columns": columns}
    return " and ".join(f"{size} {word}" for word, size in sizes.items() if size is not None)


def per_delay(value: Any, name: str, count: int, rows: int, columns: int) -> tuple[Array, ...]:
    """Check the matrices of the delayed terms, and return one for each delay.

    Parameters
    ----------
    value : array_like, a sequence of them, or None
        With one delay, a single matrix will do. None gives zeros.
    name : str
    count : int
        The number of delays.
    rows, columns : int
        The size of each matrix.
    """
    if value is None:
        return tuple(np.zeros((rows, columns)) for _ in range(count))
    is_sequence = isinstance(value, list | tuple) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )
    is_list = is_sequence and (
        not len(value) or any(M is None or sparse.issparse(M) or _depth(M) == 2 for M in value)
    )
    if count == 1 and not is_list:
        return (matrix(value, name, rows, columns),)
    if not is_sequence or len(value) != count or not (is_list or rows == 1 or columns == 1):
        raise ValueError(
            f"{name} must be a list of {count} matrices of shape {(rows, columns)}, one for each "
            "entry of delay"
        )
    return tuple(matrix(M, f"{name}[{i}]", rows, columns) for i, M in enumerate(value))


def gain_shape(D: Array, Dd: Any) -> tuple[int, ...]:
    """Return the shape of a system without states. If D is a plain 0, Dd decides it."""
    if D.ndim or D or Dd is None or _depth(Dd) < 2:
        return np.atleast_2d(D).shape
    return real_array(Dd[0] if _depth(Dd) > 2 else Dd, "Dd").shape


def _depth(value: Any) -> int:
    """Return the number of dimensions of nested lists, which may be ragged."""
    if isinstance(value, list | tuple):
        return 1 + (_depth(value[0]) if value else 0)
    return np.ndim(value)


def delays(delay: Any, discrete: bool) -> tuple[float, ...]:
    """Check the argument `delay`, and return a tuple. In discrete time it counts whole samples."""
    values = np.atleast_1d(real_array(delay, "delay"))
    if values.ndim != 1 or not len(values):
        raise ValueError(f"delay must be a number or a sequence of numbers; got {delay!r}")
    values = _lengths(values, "delay", delay, discrete)
    return tuple(map(int if discrete else float, values))


def dead_times(value: Any, name: str, shape: tuple[int, ...], discrete: bool) -> Array:
    """Check dead times, and return one for each channel or entry.

    Parameters
    ----------
    value : float or array_like
        One number for all, or an array of the given shape.
    name : str
    shape : tuple of int
    discrete : bool
        Whether they must be whole numbers of samples.
    """
    values = real_array(value, name)
    if values.size != 1 and values.squeeze().shape != tuple(k for k in shape if k != 1):
        each = f"{shape[0]}, one for each channel" if len(shape) == 1 else f"a {shape} matrix"
        raise ValueError(f"{name} must be one number, or {each}; its shape is {values.shape}")
    return _lengths(np.resize(values, shape), name, value, discrete)


def _lengths(values: Array, name: str, given: Any, discrete: bool) -> Array:
    """Check that delays are not negative, and in discrete time that they are whole."""
    if (values < 0).any():
        raise ValueError(f"{name} must not be negative; got {given!r}")
    if discrete and np.abs(values - values.round()).max() > 1e-9:
        raise ValueError(
            f"in discrete time, {name} is a whole number of samples, not seconds; got {given!r}"
        )
    return values.round() if discrete else values


def rate(delay_rate: Any, discrete: bool, has_delay: bool) -> float:
    """Check the argument `delay_rate`, which bounds |d'(t)|."""
    if not is_real(delay_rate):
        raise TypeError(f"delay_rate must be a number; got {delay_rate!r}")
    value = float(delay_rate)
    if not 0 <= value < 1:
        raise ValueError(
            f"delay_rate bounds |d'(t)|: it must be at least 0 and below 1, not {value}"
        )
    if value and (discrete or not has_delay):
        cause = (
            "a discrete delay is a constant number of samples" if discrete else "there is no delay"
        )
        raise ValueError(f"delay_rate is {value}, but {cause}: leave delay_rate out")
    return value


def member_count(k: Any) -> int:
    """Check the argument `k`, the number of random members."""
    if not is_integer(k) or k < 0:
        raise ValueError(f"k must be a number of members: 0, 1, 2 ...; got {k!r}")
    return int(k)
