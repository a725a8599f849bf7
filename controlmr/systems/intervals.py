"""Make and check the vertices of a polytope, from a list of systems or from parameter intervals.

A function that is multi-affine (affine in each parameter while the others are fixed) maps a box
into the convex hull of its values at the corners. So those values are the vertices.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from numbers import Real
from typing import Any

import control
import numpy as np

from ..numerics.polytopic.polytope import Polytope
from ..numerics.realization import Array
from ..numerics.words import a_class
from .conversion.convert import as_system, plain_system, realize
from .conversion.transfer import companion

MAX_VERTICES = 256
"""Eight independent intervals. Work grows at least in proportion to the number of vertices."""


def check_vertices(vertices: Any) -> tuple[list[control.StateSpace], Any]:
    """Check a list of vertices. Return them as plain systems of one size, with their time base."""
    if isinstance(vertices, control.LTI | str) or not np.iterable(vertices):
        raise TypeError(f"vertices must be a list of systems, not {type(vertices).__name__}")
    vertices = list(vertices)
    if not vertices:
        raise ValueError("vertices is empty: pass at least one system")
    _check_count(len(vertices), "vertices has")
    systems = [_vertex(vertex, f"vertices[{i}]") for i, vertex in enumerate(vertices)]
    return systems, _common_time_base(systems, [f"vertices[{i}]" for i in range(len(systems))])


def corners(function: Callable[..., Any], intervals: Any) -> tuple[list[control.StateSpace], bool]:
    """Return the systems at the corners of a box, and whether the function seems multi-affine.

    A multi-affine function equals the multilinear interpolation of its corners. That is tested at
    three points inside the box.
    """
    if not callable(function):
        raise TypeError(f"function must be callable, not {type(function).__name__}")
    ends = _ends(intervals)
    _check_count(2 ** sum(len(pair) - 1 for pair in ends.values()), "intervals gives")
    points = list(product(*ends.values()))
    count = len(points)
    # Irrational shares, so that no periodic or symmetric function passes by chance.
    shares = np.outer([1, 2, 3], np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])) % 1
    spans = [i for i, pair in enumerate(ends.values()) if len(pair) == 2]
    weights = np.array([_corner_weights(share[: len(spans)]) for share in shares])
    inside = np.array(points[0]) + weights @ (np.array(points) - points[0])
    arguments = [dict(zip(ends, point, strict=True)) for point in [*points, *inside.tolist()]]
    names = [f"function({', '.join(f'{k}={v:g}' for k, v in kw.items())})" for kw in arguments]
    systems = [_vertex(function(**kw), name) for kw, name in zip(arguments, names, strict=True)]
    _common_time_base(systems, names)
    K = Polytope.of(map(realize, systems)).K
    return systems[:count], _agree(K[count:], np.tensordot(weights, K[:count], 1), K)


def _agree(first: Array, second: Array, K: Array) -> bool:
    """Return whether two stacks of matrices are equal, to the rounding of the entries of K."""
    sizes = np.abs(K).max(axis=0)
    scale = np.minimum(sizes.max(axis=0), sizes.max(axis=1)[:, None])
    return bool((np.abs(first - second) <= 1e-10 * sizes + 1e-14 * scale).all())


def _corner_weights(shares: Array) -> Array:
    """Return the weights of the corners in multilinear interpolation at a point of the unit box."""
    weights = np.ones(1)
    for share in shares:
        weights = np.kron(weights, [1 - share, share])
    return weights


def _check_count(count: int, subject: str) -> None:
    if count > MAX_VERTICES:
        raise ValueError(
            f"{subject} {count} vertices, and the limit is {MAX_VERTICES}: fix the parameters that "
            "matter least, or describe the family by an UncertainStateSpace"
        )


def _ends(intervals: Any) -> dict[str, tuple[float, ...]]:
    """Check the argument `intervals`, and return the distinct ends of each interval."""
    form = 'intervals must map each name to (low, high), as in {"k": (1, 2)}'
    if not isinstance(intervals, Mapping) or not all(isinstance(name, str) for name in intervals):
        raise TypeError(f"{form}; got {intervals!r}")
    if not intervals:
        raise ValueError(f"{form}; it is empty")
    ends = {}
    for name, interval in intervals.items():
        pair = list(interval) if np.iterable(interval) else []
        if len(pair) != 2 or not all(
            isinstance(end, Real) and np.isfinite(float(end)) for end in pair
        ):
            raise ValueError(f"{form}, with finite ends; {name!r} has {interval!r}")
        if pair[0] > pair[1]:
            raise ValueError(f"intervals[{name!r}] is reversed, {interval!r}: use low <= high")
        ends[name] = tuple(dict.fromkeys(map(float, pair)))
    return ends


def _vertex(vertex: Any, name: str) -> control.StateSpace:
    """Check one vertex, and return it as a StateSpace.

    A transfer function becomes its unscaled companion form, so that all vertices share their
    states.
    """
    if isinstance(vertex, tuple | list) and len(vertex) == 4:
        if any(np.iscomplexobj(matrix) for matrix in vertex):
            raise ValueError(f"{name} has a complex matrix: pass a real realisation")
        try:
            vertex = control.StateSpace(*vertex, dt=None, remove_useless_states=False)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{name} is not a valid (A, B, C, D): {error}") from None
    system = as_system(vertex, name)
    if any(hasattr(system, field) for field in ("delays", "M1", "vertices")):
        raise TypeError(
            f"{name} is {a_class(system)}, and a vertex has no delay or uncertainty of its "
            "own: pass a plain system, such as its .nominal or .pade(n)"
        )
    if hasattr(vertex, "A") or not system.nstates:
        return system
    if not system.issiso():
        raise TypeError(
            f"{name} is a transfer matrix, whose states are arbitrary: pass state-space systems "
            "in common coordinates"
        )
    if isinstance(vertex, control.TransferFunction):
        numerator, denominator = vertex.num_list[0][0], vertex.den_list[0][0]
    else:
        numerator, denominator = vertex.to_tf().num, vertex.to_tf().den
    model = companion(np.asarray(numerator, float), np.asarray(denominator, float), 0.0)
    return plain_system(model, system)


def _common_time_base(systems: Sequence[control.StateSpace], names: Sequence[str]) -> Any:
    """Check that the systems have one size and one time base, and return that time base."""
    sizes = [(system.nstates, system.ninputs, system.noutputs) for system in systems]
    dt = None
    for system, size, name in zip(systems, sizes, names, strict=True):
        if size != sizes[0]:
            raise ValueError(
                f"{name} has (states, inputs, outputs) = {size}, and {names[0]} has {sizes[0]}: "
                "all vertices must have the same size"
            )
        try:
            dt = control.common_timebase(dt, system.dt)
        except ValueError:
            raise ValueError(
                f"{name} has dt={system.dt}, and an earlier one has dt={dt}: all vertices must "
                "have the same time base"
            ) from None
    return dt
