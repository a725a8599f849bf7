"""The checks of the options that only a polytope takes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...fitting.request import Request
from ...numerics.realization import Array
from ...numerics.words import a_class
from ...pipeline.options import flag
from ...systems.polytopic import PolytopicStateSpace


@dataclass(frozen=True, eq=False)
class PolytopeOptions:
    """The options of `hinf_reduce` and `h2_reduce` that have these names, after their checks."""

    T0: Array | None = None
    parametric: bool = False
    time_varying: bool = False

    @classmethod
    def of(cls, sys: Any, request: Request, T0: Any, **flags: Any) -> PolytopeOptions:
        """Check the options against the system and the request.

        Parameters
        ----------
        sys, request
            The two results of `arguments.parse`.
        T0 : array_like or None
            The user's value.
        **flags
            The user's values of `parametric` and `time_varying`.
        """
        for name, value in flags.items():
            if flag(value, name) and not isinstance(sys, PolytopicStateSpace):
                raise ValueError(
                    f"{name}=True concerns the parameters of a PolytopicStateSpace, and sys is "
                    f"{a_class(sys)}: leave it out"
                )
        if flags["time_varying"] and request.measure.band is not None:
            raise ValueError(
                "a system whose parameters vary in time has no frequency response: "
                "pass band or time_varying=True, not both"
            )
        return cls(_coordinates(T0, sys.nstates or 0, request.method), **flags)


def _coordinates(T0: Any, n: int, method: str) -> Array | None:
    """Check that T0 is a real, nonsingular n by n matrix, and return it as an array.

    Its rank is taken after scaling its rows and columns, so that the units of the states do not
    matter.
    """
    if T0 is None:
        return None
    if method == "auto":
        raise ValueError(
            'T0 belongs to the LMI of Trofino and Coutinho: pass method="lmi" or "paper" with it'
        )
    form = f"T0 must be a real, nonsingular {n} by {n} matrix"
    try:
        matrix = np.array(T0)
    except ValueError:
        raise ValueError(f"{form}; its rows differ in length") from None
    if matrix.dtype.kind not in "iuf":
        raise TypeError(f"{form}; got {T0!r}")
    if matrix.shape != (n, n):
        raise ValueError(f"{form}; got shape {matrix.shape}")
    if not np.isfinite(matrix).all():
        raise ValueError(f"{form}; it holds NaN or inf")
    scaled = matrix = matrix.astype(float)
    for axis in (1, 0):
        sizes = np.abs(scaled).max(axis=axis, keepdims=True, initial=0.0)
        scaled = scaled / np.where(sizes > 0, sizes, 1.0)
    if n and np.linalg.matrix_rank(scaled) < n:
        raise ValueError(f"{form}; it is singular")
    return matrix
